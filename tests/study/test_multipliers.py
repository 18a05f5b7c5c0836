"""The best factor and the climb, against a grid and against one SDP over the whole hull."""

import cvxpy as cp
import numpy as np
import pytest

import qbb
from tests.support.cases import make_case
from tests.support.problems import squared_gqap


def squared(seed):
    return squared_gqap(7, 3, seed)


@pytest.mark.parametrize("seed", range(6))
def test_the_bound_is_concave_in_the_factor_and_the_search_finds_its_top(seed):
    problem = squared(seed)
    grid = [qbb.bounds(problem, reformulation="qcr", factor=t) for t in np.linspace(0, 1, 9)]
    values = np.array([one.chr for one in grid])
    assert values[0] == pytest.approx(grid[0].before.chr, rel=1e-6)
    assert (np.diff(values, 2) <= 1e-6 * values[0]).all()
    best = qbb.bounds(problem, reformulation="qcr", factor="best")
    assert best.chr >= values.max() - max(2e-3 * (best.best - best.chr), 2e-6 * best.chr)
    again = qbb.bounds(problem, reformulation="qcr", factor=best.factor)
    assert again.chr == pytest.approx(best.chr, rel=1e-6)


def test_a_factor_below_one_can_win():
    runs = [qbb.bounds(squared(seed), reformulation="qcr", factor="best") for seed in range(6)]
    assert min(one.factor for one in runs) < 0.9


def highest_chr_bound(case):
    """The paper's SDP with x held in the hull of all the feasible points."""
    points, equal = case.points(), case.lower == case.upper
    Y, weights = cp.Variable((1 + case.c.size,) * 2, PSD=True), cp.Variable(len(points))
    x, X = Y[0, 1:], Y[1:, 1:]
    constraints = [Y[0, 0] == 1, cp.diag(X) == x, x == points.T @ weights, weights >= 0]
    constraints += [cp.sum(weights) == 1, case.A[equal] @ X == cp.outer(case.upper[equal], x)]
    value = cp.sum(cp.multiply(case.Q, X)) + case.c @ x + case.offset
    problem = cp.Problem((cp.Maximize if case.maximize else cp.Minimize)(value), constraints)
    return problem.solve(solver=cp.SCS, eps=1e-7, max_iters=50_000)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_climb_nears_the_highest_chr_bound_of_any_multipliers():
    feasible = (make_case(seed, scale="real", row_scale="real") for seed in range(60))
    open_before, open_after = 0.0, 0.0
    for case in [case for case in feasible if len(case.points()) > 8][:8]:
        top, sense = highest_chr_bound(case), case.sense()
        plain, climbed = (
            qbb.bounds(case.problem(), reformulation="qcr", climb=steps) for steps in (0, 10)
        )
        assert sense * plain.chr <= sense * climbed.chr <= sense * top + 5e-3
        open_before += sense * (top - plain.chr)
        open_after += sense * (top - climbed.chr)
    assert open_before > 0.5
    assert open_after < 0.05 * open_before
