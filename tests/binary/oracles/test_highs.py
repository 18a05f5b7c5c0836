"""When the oracle for any rows makes do with the LP, and when it turns to the MILP."""

from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest

from qbb.binary.oracles.highs_milp import Milp
from tests.binary.oracles.asking import ask, linear_case
from tests.support.inside import PLENTY, engine_for

pytestmark = pytest.mark.xdist_group("inside")  # so that one process compiles their kernels
INF = np.inf
# At most one of each two of three variables: the LP takes a half of each.
TRIANGLE = linear_case(1.0 - np.eye(3), [-INF] * 3, [1.0] * 3)


@pytest.fixture
def milps(monkeypatch):
    solves, solve = [], Milp.solve
    monkeypatch.setattr(Milp, "solve", lambda self: solves.append(solve(self)))
    return solves


def answer(engine, c, ceiling=INF, budget=PLENTY):
    cost = np.zeros(engine.form.expand.shape[0])
    cost[engine.form.position] = c
    bound, z = ask(engine, cost, ceiling, budget, np.random.default_rng(0))
    return bound, None if z is None else z @ cost


@pytest.mark.parametrize(
    ("c", "ceiling", "budget", "expected", "solves"),
    [
        pytest.param([-5, -1, -1], INF, PLENTY, (-5, -5), 0, id="an integral point"),
        pytest.param([-2, -2, -2], -3.5, PLENTY, (-3, None), 0, id="the LP's bound decides"),
        pytest.param([-2, -2, -2], -2.5, 10**6, (-3, None), 0, id="no budget for the MILP"),
        pytest.param([-2, -2, -2], -1.0, 10**6, (-3, -2), 0, id="rounding finds a vertex"),
        pytest.param([-2, -2, -2], -2.5, PLENTY, (-2, None), 1, id="only the MILP decides"),
    ],
)
def test_the_milp_runs_only_where_it_decides(milps, c, ceiling, budget, expected, solves):
    with engine_for(TRIANGLE) as engine:
        assert answer(engine, c, ceiling, budget) == pytest.approx(expected)
    assert len(milps) == solves


def test_a_ray_proves_a_region_empty(milps):
    case = linear_case(np.array([[2.0, 3, 4, 1], [3, 3, 5, 1]]), [7, -INF], [INF, 6])
    with engine_for(case) as engine:
        assert answer(engine, [1, -2, 3, 1]) == (INF, None)
    assert not milps


def test_oracles_on_several_threads_answer_as_they_do_alone():
    def answers(seed):
        rng = np.random.default_rng(seed)
        A = rng.integers(1, 30, (3, 12)).astype(float)
        with engine_for(linear_case(A, [-INF] * 3, A.sum(axis=1) // 2)) as engine:
            return [answer(engine, c) for c in rng.normal(size=(4, 12))]

    alone = [answers(seed) for seed in range(3)]
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(answers, range(3))) == alone


def test_the_caller_may_still_choose_its_own_highs_threads():
    def after_a_solve():
        with engine_for(TRIANGLE) as engine:
            answer(engine, [-2, -2, -2])
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 2)
        highs.addVars(1, np.zeros(1), np.ones(1))
        return highs.run()

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(after_a_solve).result() == highspy.HighsStatus.kOk
