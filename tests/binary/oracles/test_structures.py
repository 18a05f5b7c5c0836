"""Each structure gets its own oracle, which agrees with HiGHS where enumeration cannot go."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from qbb.binary.form.standard import standardise
from qbb.binary.form.subproblem import restrict
from qbb.binary.oracles.interface import needs_highs, repair_vertex
from qbb.binary.oracles.structure import (
    CAPACITIES,
    CARDINALITY,
    GENERAL,
    KNAPSACK,
    TRANSPORT,
    structure,
)
from qbb.compiled.jit import entry
from tests.binary.oracles.asking import SHAPES, ask, linear_case, shaped
from tests.support.inside import PLENTY, engine_for, lifted_points, narrow, within

INF = np.inf


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("shape", SHAPES)
def test_a_disguised_structure_is_detected_and_solved_as_highs_solves_it(shape, seed):
    case, rng = shaped(shape, seed, large=True), np.random.default_rng(seed)
    with engine_for(case) as engine:
        assert structure(engine.form.model) == SHAPES[shape]
        assert not needs_highs(engine.form.model)
        expand = engine.form.expand
        cost = rng.normal(size=expand.shape[0])
        bound, z = ask(engine, cost, INF, PLENTY, rng)
        constant, *c = cost @ expand
    size = np.abs(case.A).max(axis=1, initial=0.0)
    rows = LinearConstraint(case.A / size[:, None], case.lower / size, case.upper / size)
    truth = milp(
        c, integrality=1, bounds=Bounds(0, 1), constraints=rows, options={"mip_rel_gap": 0}
    )
    if truth.x is None:
        assert (bound, z) == (INF, None)
    else:
        assert [bound, z @ cost] == pytest.approx([constant + truth.fun] * 2, abs=1e-6)


@pytest.mark.parametrize(
    ("A", "lower", "upper", "expected"),
    [
        ([[2, 2, 2, 2], [-1, -1, -1, -1]], [4, -3], [INF, INF], CARDINALITY),
        ([[1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1]], [2, 2], [2, 2], TRANSPORT),
        ([[1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1]], [0, 0], [2, 2], CAPACITIES),
        ([[3, -4, 5, 6]], [2], [INF], KNAPSACK),
        ([[3, 4, 5, 6]], [7], [18], KNAPSACK),
        ([[3, 4, 5, 6]], [7], [17], GENERAL),
        ([[1, 1, 1, 0], [0, 1, 1, 1]], [2, 2], [2, 2], GENERAL),
    ],
)
def test_the_edges_between_structures(A, lower, upper, expected):
    case, rng = linear_case(np.array(A, float), lower, upper), np.random.default_rng(0)
    assert structure(standardise(case.problem()).model) == expected
    with engine_for(case) as engine:
        Z, _ = lifted_points(case, engine.form)
        for cost in rng.normal(size=(10, Z.shape[1])):
            assert ask(engine, cost, INF, PLENTY, rng)[0] == pytest.approx((Z @ cost).min())


def knapsack(weights, room, values, budget):
    """The oracle's bound on the most value, the value that it found, and its work."""
    with engine_for(linear_case(weights[None], [-INF], [room])) as engine:
        cost = np.zeros(2 * weights.size)
        cost[engine.form.position] = -values
        bound, z = ask(engine, cost, INF, budget, np.random.default_rng(0))
        return -bound, -z @ cost, engine.meter.work


def test_a_strongly_correlated_knapsack_takes_little_work():
    weights = np.random.default_rng(0).integers(1, 51, 300)
    room, values = weights.sum() // 2, weights + 10.0
    best = np.zeros(room + 1)
    for weight, value in zip(weights, values, strict=True):
        best[weight:] = np.maximum(best[weight:], best[:-weight] + value)
    bound, value, work = knapsack(weights.astype(float), room, values, PLENTY)
    assert [bound, value] == pytest.approx([best[-1]] * 2)
    assert work < 3e6


@pytest.mark.parametrize("sign", [1, -1])
def test_a_knapsack_with_too_many_states_keeps_a_valid_bound(sign):
    weights = np.random.default_rng(0).uniform(1, 2, 40)
    weights[0] *= sign
    room = weights[::2].sum() + 1e-12
    bound, value, _ = knapsack(weights, room, weights, 3 * 10**7)
    assert room - 1e-3 < value <= bound
    assert bound >= room - 2e-12


@entry
def call_mend(oracle, model, domain, sub, cost, meter):
    restrict(model, domain, sub, meter)
    return repair_vertex(oracle, sub, cost, 0, meter)


@pytest.mark.parametrize("shape", ["assignment", "transport"])
def test_mending_fails_only_on_an_empty_region_and_leaves_a_sound_vertex_alone(shape):
    outcomes = set()
    for seed in range(40):
        case, rng = shaped(shape, seed), np.random.default_rng(seed)
        with engine_for(case) as engine:
            w, vertex = engine.w, engine.w.oracle.vertex
            if w.oracle.state.structure != TRANSPORT:
                continue
            narrow(engine, rng, 0.3)
            Z, _ = lifted_points(case, engine.form)
            Z = Z[within(Z, w.domain)]
            vertex[:] = -1
            first, second = rng.normal(size=(2, Z.shape[1]))
            mended = call_mend(w.oracle, w.model, w.domain, w.sub, first, w.meter)
            outcomes.add(mended)
            assert mended == (len(Z) > 0)
            if mended:
                before = vertex.copy()
                chosen = w.sub.variable[vertex[: w.sub.size.groups]]
                assert Z[:, chosen].all(axis=1).any()
                assert call_mend(w.oracle, w.model, w.domain, w.sub, second, w.meter)
                assert np.array_equal(vertex, before)
    assert outcomes == {True, False}
