"""Each pair of a solve's routes, with all that a run may be asked for, against enumeration."""

import functools
import itertools
import math
import signal

import numpy as np
import pytest
import scipy.sparse as sp

import qbb
from qbb.model.feasibility import Feasibility
from qbb.model.logic import Indicators, Logic, Sos
from qbb.model.problem import objective_at, rows, with_fields
from qbb.runtime.limits import Limits
from qbb.solver import attempts
from qbb.tree.components import ComponentSearch
from qbb.tree.driver import Driver
from tests.support.inside import count_looks_as_seconds, lower_max_dense
from tests.support.mixed import with_constant_and_slacks
from tests.support.sparse import points_of, values_of
from tests.support.tuning import tune_cuts

ROUTES = ("cap", "sparse", "elimination", "components", "large", "logic")
PAIRS = [*itertools.combinations(ROUTES, 2), ROUTES[:-1]]  # logic rules out the annealer
HALF = 8  # variables

pytestmark = pytest.mark.parametrize("routes", PAIRS, ids="+".join)


@pytest.fixture(autouse=True)
def _small_thresholds(routes, monkeypatch):
    """Sixteen variables are enough for every route."""
    monkeypatch.setattr("qbb.solver.sparsity.FEWEST_VARIABLES", 6)
    monkeypatch.setattr("qbb.solver.sparsity._FEWEST_PRODUCTS", 2.5)
    monkeypatch.setattr("qbb.solver.sparse._TINY", 3)
    monkeypatch.setattr("qbb.presolve.components._MERGED_SIZE", 1)
    tune_cuts(monkeypatch, trial_gap=1.0)
    if "large" in routes:
        monkeypatch.setattr("qbb.local_search.schedule._LARGE", 10)
        lower_max_dense(monkeypatch, 2 * HALF - 1)


def binary_problem(routes):
    """Two halves, each with a knapsack row over all but two of its variables."""
    random = np.random.default_rng(3)
    half = np.arange(2 * HALF) // HALF
    place = np.arange(2 * HALF) % HALF
    distance = place - place[:, None]
    linked = half == half[:, None]
    if "sparse" in routes:
        linked &= np.isin(distance, (1, 2))
    else:
        linked &= distance > 0
    linked[0, HALF] = "components" not in routes
    Q = linked * random.choice([-9, -7, -4, 5, 6, 8], linked.shape)
    c = random.integers(-12, 0, 2 * HALF).astype(float)
    if "cap" in routes:
        Q = Q.astype(float)
        Q[2, 3] = Q[HALF + 1, HALF + 3] = 1e12
    inner = (place > 0) & (place < HALF - 1)
    A = np.array([(half == k) * inner * random.integers(2, 6, 2 * HALF) for k in (0, 1)])
    return qbb.Problem(Q, c, rows(A, -np.inf, A.sum(axis=1) // 2 + 2))


def with_logic(routes, problem):
    """On that route, x[3] + x[4] is 0 if x[1] is 1, and x[9], x[11] and x[12] are an SOS2."""
    if "logic" not in routes:
        return problem
    row = sp.csr_array(([1.0, 1.0], ([0, 0], [3, 4])), (1, problem.c.size))
    one = np.ones(1, np.int64)
    gate = Indicators(("gate",), one, one, row, np.array([-np.inf]), np.zeros(1))
    return with_fields(problem, logic=Logic(gate, (Sos("pick", 2, np.array([9, 11, 12])),)))


def values_with_logic(problem):
    X = points_of(problem)
    X = X[(X[:, 1] * (X[:, 3] + X[:, 4]) == 0) & (X[:, 9] * X[:, 12] == 0)]
    return np.sort(((X @ problem.Q + problem.c) * X).sum(axis=1))


@functools.cache
def case(routes):
    """The problem, and the values of all its points from the best up."""
    problem = binary_problem(routes)
    values = values_with_logic(problem) if "logic" in routes else values_of(problem)
    if "elimination" not in routes:
        return with_logic(routes, problem), values
    return with_logic(routes, with_constant_and_slacks(problem)), values + 7


def solve(routes, problem=None, **given):
    """Whatever ends the run, each report is true and the best point reported is returned."""
    usual, values = case(routes)
    problem = problem or usual
    result = qbb.solve(problem, threads=1, **given)
    for now in result.history:
        assert now.bound <= values[0] + 1e-6
        assert now.objective is None or np.isclose(values, now.objective, rtol=1e-12).any()
        assert now.objective is None or result.objective <= now.objective + 1e-6
    if result.x is not None:
        assert Feasibility(problem).violation(result.x) is None
        assert result.objective == objective_at(problem, result.x)
    if result.status == "optimal":
        assert result.objective == values[0]
    return result


def test_the_problem_takes_its_routes(routes, monkeypatch):
    made, searches = [], []
    solve_once, drive = attempts.solve_once, Driver.run
    monkeypatch.setattr(attempts, "solve_once", lambda *a: made.append(solve_once(*a)) or made[-1])
    monkeypatch.setattr(Driver, "run", lambda *a: searches.append(type(a[1])) or drive(*a))
    assert solve(routes).status == "optimal"
    draft = made[-1].draft
    taken = {
        "cap": draft.made["cap"] is not None,
        "sparse": draft.made["sparse form"] is not None,
        "elimination": draft.made["elimination"] is not None,
        "components": ComponentSearch in searches,
        "large": draft.is_for_boxes if "logic" in routes else draft.context.run.heuristic,
        "logic": draft.made["linearisation"] is not None,
    }
    # A large problem is split only if a contraction has made it small enough.
    is_split = "large" not in routes or "sparse" in routes
    expected = {route for route in routes if route != "components" or is_split}
    assert {route for route, is_taken in taken.items() if is_taken} >= expected


@pytest.mark.parametrize("sdp_at_any_size", [True, False], indirect=True)
def test_with_a_proof(routes, tmp_path):
    problem, values = case(routes)
    assert solve(routes, proof=tmp_path / "proof").status == "optimal"
    verdict = qbb.check(problem, tmp_path / "proof")
    assert verdict, verdict.statement
    assert float(verdict.bound) == pytest.approx(values[0])


@pytest.mark.parametrize("sdp_at_any_size", [True, False], indirect=True)
def test_with_a_list(routes):
    problem, values = case(routes)
    if "elimination" in routes:  # a list needs integers, so only the fixed column stays
        n = 2 * HALF + 1
        sides = rows(problem.A[:, :n], -np.inf, problem.upper)
        bounds = (problem.lb[:n], problem.ub[:n])
        problem = qbb.Problem(problem.Q[:n, :n], problem.c[:n], sides, bounds=bounds)
        problem = with_logic(routes, problem)
    result = solve(routes, problem, solutions=6)
    assert result.solutions_complete
    assert [one.objective for one in result.solutions] == values[:6].tolist()


def out_of_time(routes, looks, **given):
    """The time runs out at this look at the clock."""
    with pytest.MonkeyPatch.context() as patch:
        count_looks_as_seconds(patch)
        return solve(routes, time_limit=looks, **given)


def test_with_a_limit(routes):
    results = [out_of_time(routes, looks) for looks in (0, 5, 20, 60, 150)]
    assert results[0].status == "time_limit"
    assert {result.status for result in results} <= {"time_limit", "optimal"}
    assert solve(routes, node_limit=1).nodes <= 1


@pytest.mark.parametrize("proving", [False, True])
def test_with_a_checkpoint(routes, proving, tmp_path):
    given = {"checkpoint": tmp_path / "saved", "proof": tmp_path / "proof" if proving else None}
    pieces = [out_of_time(routes, looks, **given) for looks in (3, 30)]
    pieces += [solve(routes, node_limit=2, **given), solve(routes, **given)]
    values = [math.inf if piece.x is None else piece.objective for piece in pieces]
    assert values == sorted(values, reverse=True)
    assert pieces[-1].status == "optimal"
    assert solve(routes, **given).nodes == pieces[-1].nodes
    assert not proving or qbb.check(case(routes)[0], tmp_path / "proof")


@pytest.mark.parametrize("looks", [1, 4, 15, 50])
def test_with_ctrl_c(routes, looks, tmp_path, monkeypatch, ctrl_c):
    ticks, seconds = itertools.count(1), Limits.seconds

    def interrupting(limits):
        if next(ticks) == looks:
            signal.raise_signal(signal.SIGINT)
        return seconds(limits)

    monkeypatch.setattr(Limits, "seconds", interrupting)
    result = solve(routes, proof=tmp_path / "proof")
    assert result.status in (["interrupted"] if looks == 1 else ["interrupted", "optimal"])
    assert qbb.check(case(routes)[0], tmp_path / "proof")
