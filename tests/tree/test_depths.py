"""The counts by depth, CHR at every node, and branching priorities."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qbb
from tests.support.cases import TAME, cases, check_answer
from tests.support.mixed import assert_right, market, mixed_cases, portfolio
from tests.support.problems import convex_gqap, gqap

PROBLEMS = [convex_gqap(10, 4), portfolio(market(12), 4)]


def total(result, name):
    return sum(getattr(depth, name) for depth in result.depths)


@pytest.mark.parametrize("problem", PROBLEMS, ids=["binary", "boxes"])
@pytest.mark.parametrize("bound", ["continuous", "chr", "chr-cold", "chr-exact"])
def test_every_node_is_counted_once(problem, bound):
    result = qbb.solve(problem, bound=bound, reformulation="none", threads=1)
    assert result.objective == pytest.approx(qbb.solve(problem).objective, rel=2e-6)
    assert [depth.depth for depth in result.depths] == list(range(len(result.depths)))
    assert total(result, "nodes") == result.nodes
    assert total(result, "pruned_chr") == result.chr_pruned
    assert total(result, "oracle_calls") <= result.oracle_calls
    for one in result.depths:
        ends = one.infeasible, one.pruned_continuous, one.pruned_chr, one.leaves, one.branched
        assert sum(ends) == one.nodes
        assert one.gap_closed is None or 0.0 <= one.gap_closed <= 1.0
    if bound == "continuous":
        assert total(result, "chr_runs") == 0
    if bound == "chr-cold":
        assert total(result, "inherited_vertices") == 0


@pytest.mark.parametrize("problem", PROBLEMS, ids=["binary", "boxes"])
def test_exact_chr_runs_wherever_the_cheaper_bounds_fail(problem):
    result = qbb.solve(problem, bound="chr-exact", reformulation="none", threads=1)
    assert total(result, "branched") > 0
    assert all(one.chr_runs >= one.branched + one.pruned_chr for one in result.depths)
    assert total(result, "inherited_vertices") > 0


@settings(max_examples=60)
@given(cases(**TAME), st.integers(0, 2**32))
def test_priorities_leave_a_binary_optimum_alone(case, seed):
    order = np.random.default_rng(seed).integers(-2, 3, case.c.size)
    check_answer(case, qbb.solve(case.problem(), priorities=order, bound="chr-exact"))


@settings(max_examples=40)
@given(mixed_cases(), st.integers(0, 2**32))
def test_priorities_leave_a_mixed_optimum_alone(case, seed):
    order = np.random.default_rng(seed).integers(-2, 3, case.c.size)
    result = qbb.solve(case.problem(), priorities=order, bound="chr-exact")
    assert_right(case, result, case.optimum())


def test_priorities_change_a_tree_of_boxes():
    problem = PROBLEMS[1]
    order = np.arange(problem.c.size)
    first, last = (qbb.solve(problem, priorities=s * order, threads=1) for s in (1, -1))
    assert first.objective == pytest.approx(last.objective, rel=2e-6)
    assert first.depths != last.depths


def test_the_root_branches_on_the_foremost_facility():
    """Facility i may go to i + 2 sites, so the root's children tell which was chosen."""
    rng, sites = np.random.default_rng(0), 6
    installation = np.where(np.arange(sites) < np.arange(5)[:, None] + 2, 0.0, np.inf)
    data = rng.integers(0, 9, (5, 5)), rng.integers(0, 9, (sites, sites)), installation
    problem = qbb.gqap(*data, np.ones(5), np.full(sites, 9), facilities=list("abcde"))
    for i, name in enumerate("abcde"):
        for order in ({name: 1}, np.arange(5) == i):
            result = qbb.solve(problem, priorities=order, solutions=720, reformulation="eigenvalue")
            assert result.depths[1].nodes == i + 2


@pytest.mark.parametrize(
    ("order", "message"),
    [([1, 2], "12 entries, or 4"), ({"oven": 1}, "'oven'"), ([np.nan] * 4, "priorities")],
)
def test_wrong_priorities_are_refused(order, message):
    with pytest.raises(qbb.InputError, match=message):
        qbb.solve(gqap(4, 3), priorities=order)
