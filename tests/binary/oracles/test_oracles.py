"""One promise, held against enumeration for every oracle."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from qbb.binary.form.standard import standardise
from qbb.binary.oracles.assignment import is_assignment
from tests.binary.oracles.asking import SHAPES, ask, shaped
from tests.support.cases import cases, make_case
from tests.support.inside import PLENTY, engine_for, lifted_points, narrow, within
from tests.support.problems import gqap

seeds = st.integers(0, 2**32)
ORACLES = {
    "plain": {"plain_work": PLENTY},
    "knapsacks": {"plain_work": 0},
    "both stages": {"plain_work": 30},
    "highs": {"highs": True},
}


@pytest.mark.parametrize("budget", [0, 1500, PLENTY])
@pytest.mark.parametrize("name", [*ORACLES, *SHAPES])
@given(data=st.data(), seed=seeds, size=st.sampled_from([1e-7, 1.0, 1e9]), capped=st.booleans())
def test_the_bound_is_valid_even_when_cut_short(name, budget, data, seed, size, capped):
    rng = np.random.default_rng(seed)
    if name in SHAPES:
        case = shaped(name, seed)
    else:
        case = data.draw(cases() if name == "highs" else cases(rows=["assignment"]))
    with engine_for(case, **ORACLES.get(name, {})) as engine:
        narrow(engine, rng, 0.15)
        assume((engine.w.domain.choices > 1).any())
        Z, _ = lifted_points(case, engine.form)
        Z = Z[within(Z, engine.w.domain)]
        cost = size * rng.normal(size=Z.shape[1])
        cost = size * np.round(cost / size) if seed % 4 == 0 else cost  # ties
        ceiling = size * rng.normal(-1.0) if capped else np.inf
        bound, z = ask(engine, cost, ceiling, budget, rng)
        truth = (Z @ cost).min(initial=np.inf)
        assert bound <= truth + 1e-12 * size
        assert z is None or z @ cost < ceiling
        assert z is None or (z == Z).all(axis=1).any()
        if budget == PLENTY:
            assert min(bound, ceiling) == pytest.approx(min(truth, ceiling), abs=1e-7 * size)
            assert (z is not None) == (truth < ceiling)


class Generated:
    def __init__(self, *arguments):
        self.problem = lambda: gqap(*arguments)


@pytest.mark.parametrize("tightness", [0.7, 0.95])
@pytest.mark.parametrize("seed", range(10))
def test_the_compiled_oracle_equals_highs_beyond_enumeration(seed, tightness):
    answers = []
    for settings in ORACLES.values():
        rng = np.random.default_rng(seed)
        cost = rng.normal(size=14 * 5)
        with engine_for(Generated(14, 5, seed, tightness), **settings) as engine:
            bound, z = ask(engine, cost, np.inf, PLENTY, rng)
        answers += [bound, z @ cost]
    assert answers == pytest.approx([answers[0]] * len(answers), abs=1e-7)


def test_assignment_structure_is_detected_from_the_matrix_alone():
    case = make_case(3)  # its variables are shuffled
    assert is_assignment(standardise(case.problem()).model.rows)
    case.A, case.lower, case.upper = -3 * case.A[::-1], -3 * case.upper[::-1], -3 * case.lower[::-1]
    assert is_assignment(standardise(case.problem()).model.rows)
    assert not is_assignment(standardise(make_case(3, rows="permutation").problem()).model.rows)
