"""A plant's further resources and rules keep the compiled oracle, which keeps its promises."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import qbb
from qbb.binary.form.standard import standardise
from qbb.binary.oracles.structure import EXTRA_ROWS, GENERAL, structure
from qbb.binary.sdp.lift import lift
from tests.binary.oracles.asking import ask, linear_case
from tests.support.inside import PLENTY, engine_for, narrow, within
from tests.support.plants import layouts, random_plant

PLAIN_WORK = [PLENTY, 30, 0]


def engine_of(plant, **settings):
    return engine_for(SimpleNamespace(problem=lambda: qbb.gqap(**plant)), **settings)


@pytest.mark.parametrize("plain_work", PLAIN_WORK)
@given(seed=st.integers(0, 2**32), budget=st.sampled_from([0, 1500, PLENTY, PLENTY]))
def test_the_oracle_against_every_layout(plain_work, seed, budget):
    rng, plant = np.random.default_rng(seed), random_plant(seed, 5, 3)
    X = np.eye(3)[np.array([*layouts(plant)], int)].reshape(-1, 15)
    with engine_of(plant, plain_work=plain_work) as engine:
        assume(engine.w.oracle.state.structure == EXTRA_ROWS)
        narrow(engine, rng, 0.15)
        assume((engine.w.domain.choices > 1).any())
        Z = np.column_stack([np.ones(len(X)), X]) @ engine.form.expand.T
        Z, cost = Z[within(Z, engine.w.domain)], rng.normal(size=Z.shape[1])
        ceiling = rng.choice([np.inf, rng.normal(-1.0)])
        bound, z = ask(engine, cost, ceiling, budget, rng)
    truth = (Z @ cost).min(initial=np.inf)
    assert bound <= truth + 1e-12
    assert z is None or (z @ cost < ceiling and (z == Z).all(axis=1).any())
    if budget == PLENTY:
        assert min(bound, ceiling) == pytest.approx(min(truth, ceiling), abs=1e-7)
        assert (z is not None) == (truth < ceiling)


@pytest.mark.parametrize("seed", range(6))
def test_the_oracle_equals_highs_beyond_enumeration(seed):
    plant, bounds = random_plant(seed, 14, 5) | {"apart": [("f0", "f1", "f2", "f3")]}, []
    for settings in [{"highs": True}, *({"plain_work": work} for work in PLAIN_WORK[1:])]:
        rng = np.random.default_rng(seed)
        with engine_of(plant, **settings) as engine:
            assert structure(engine.form.model) == EXTRA_ROWS
            bounds.append(ask(engine, rng.normal(size=70), np.inf, PLENTY, rng)[0])
    assert bounds == pytest.approx([bounds[0]] * 3, abs=1e-6)


def test_pairs_kept_apart_are_exclusive_and_add_no_slack_to_the_sdp():
    plant = [np.ones((4, 4)), 1 - np.eye(3), None, [2, 3, 3, 4], 8]
    plain, apart = (lift(standardise(qbb.gqap(*plant, apart=p)), 99) for p in ([], [(0, 1)]))
    assert len(apart.slacks) == len(plain.slacks) == 3
    assert apart.exclusive.sum() == plain.exclusive.sum() + 2 * 3


def test_several_knapsacks_are_no_assignment():
    case = linear_case(np.array([[3.0, 4, 5, 6], [6, 5, 4, 3]]), [-np.inf] * 2, [10, 10])
    assert structure(standardise(case.problem()).model) == GENERAL
