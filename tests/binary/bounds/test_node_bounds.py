import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from qbb.binary.bounds.node import new_chr_budget
from tests.support.cases import TAME, cases, make_case
from tests.support.inside import (
    PLENTY,
    call_bound_node,
    convex_for,
    engine_for,
    lifted_points,
    narrow,
    true_chr_bound,
    true_continuous_bound,
    within,
)

pytestmark = pytest.mark.xdist_group("inside")  # so that one process compiles their kernels
seeds = st.integers(0, 2**32)
names = st.sampled_from(["auto", "eigenvalue"])


def both_bounds(engine, convex, budget=PLENTY):
    continuous = engine.continuous_bound(convex, 1e-10, budget // 100)
    return continuous, engine.chr_bound(-np.inf, budget)


@given(case=cases(), name=names, seed=seeds, budget=st.sampled_from([0, 3000, 10**8]))
def test_both_bounds_are_valid_at_any_node_even_when_cut_short(case, name, seed, budget):
    with engine_for(case) as engine:
        narrow(engine, np.random.default_rng(seed), 0.25)
        Z, values = lifted_points(case, engine.form)
        optimum = values[within(Z, engine.w.domain)].min(initial=np.inf)
        continuous, hull = both_bounds(engine, convex_for(engine.form, name), budget)
        assert continuous <= optimum
        assert hull.bound <= optimum


@given(case=cases(**TAME), name=names, seed=seeds)
def test_chr_is_at_least_the_continuous_bound_at_any_node(case, name, seed):
    with engine_for(case) as engine:
        narrow(engine, np.random.default_rng(seed), 0.2)
        continuous, hull = both_bounds(engine, convex_for(engine.form, name))
        assert hull.converged
        assert continuous <= hull.bound + 1e-5


@settings(max_examples=60)
@given(case=cases(scales=TAME["scales"], row_scales=["real"]), name=names)
def test_both_bounds_equal_their_definitions(case, name):
    assume(case.optimum() is not None)
    with engine_for(case) as engine:
        form = engine.form
        convex = convex_for(form, name)
        continuous, hull = both_bounds(engine, convex)
        assert continuous == pytest.approx(true_continuous_bound(case, form, convex), abs=1e-4)
        Z, _ = lifted_points(case, form)
        assert hull.bound == pytest.approx(true_chr_bound(convex, Z), abs=1e-5)


@given(case=cases(**TAME), name=names, seed=seeds)
def test_a_start_from_the_parents_vertices_gives_the_cold_bound(case, name, seed):
    with engine_for(case) as engine:
        convex = convex_for(engine.form, name)
        both_bounds(engine, convex)
        assume(engine.w.active_set.state.count > 0)
        narrow(engine, np.random.default_rng(seed), 0.2)
        warm = both_bounds(engine, convex)[1]
        engine.w.active_set.state.count = 0
        assert warm.bound == pytest.approx(both_bounds(engine, convex)[1].bound, abs=1e-5)


@given(case=cases(rows=["assignment"], **TAME))
def test_the_compiled_oracle_and_highs_give_one_chr_bound(case):
    bounds = []
    for highs in (False, True):
        with engine_for(case, highs) as engine:
            bounds.append(both_bounds(engine, convex_for(engine.form, "eigenvalue"))[1].bound)
    assert bounds[0] == pytest.approx(bounds[1], abs=1e-5)


@settings(max_examples=150)
@given(case=cases(), name=names, seed=seeds, hull=st.booleans())
def test_fixing_and_probing_lose_no_point_below_the_cutoff(case, name, seed, hull):
    rng = np.random.default_rng(seed)
    with engine_for(case) as engine:
        w = engine.w
        narrow(engine, rng, 0.15)
        Z, values = lifted_points(case, engine.form)
        Z, values = Z[within(Z, w.domain)], values[within(Z, w.domain)]
        assume(values.size)
        w.best.state.value = -np.inf  # nothing can become the incumbent and move the cutoff
        w.best.state.cutoff = np.sort(values)[rng.integers(min(values.size, 4))] + 1e-9
        chr_budget = new_chr_budget(engine.form.model, "chr" if hull else "continuous")
        chr_budget.balance[:] = 10**8
        engine.use(convex_for(engine.form, name))
        bound = call_bound_node(engine.w, chr_budget)
        wanted = values < w.best.state.cutoff
        assert within(Z[wanted], w.domain).all()
        if (w.domain.choices > 1).any():
            assert bound <= values.min()
            for z, value in zip(Z[wanted], values[wanted], strict=True):
                assert (w.child[z == 1] <= value).all()


@pytest.mark.parametrize("seed", range(8))
def test_no_point_that_probing_drops_is_below_the_bound_kept_for_it(seed):
    """Under a wide gap the optimum is dropped too. Two choices that are each too dear must not
    raise each other's bound."""
    case = make_case(seed, rows="permutation" if seed % 2 else "assignment")
    with engine_for(case) as engine:
        w, convex = engine.w, convex_for(engine.form, "auto")
        Z, values = lifted_points(case, engine.form)
        for _ in range(60):
            engine.open_domain()
            narrow(engine, engine.random, 0.1)
            inside = within(Z, w.domain)
            floor = engine.continuous_bound(convex, 1e-3, 0)
            least = values[inside].min(initial=floor + 1e3)
            w.best.state.value, w.best.state.pruned_bound = -np.inf, np.inf
            w.best.state.cutoff = floor + engine.random.random() * (least - floor)
            call_bound_node(engine.w, new_chr_budget(engine.form.model, "continuous"))
            assert (w.best.state.pruned_bound <= values[inside & ~within(Z, w.domain)]).all()
