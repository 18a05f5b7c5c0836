"""Large constants, badly scaled rows and far-off points change no answer."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import qbb
from tests.proof.editing import proved
from tests.support.mixed import portfolio
from tests.support.scaled import HARDSHIPS, judge

INF = np.inf


@pytest.fixture(params=["plain", "proved"])
def solve(request, tmp_path):
    """Each answer is asked for twice, since a run with a proof takes another way."""

    def run(problem, **options):
        if request.param == "plain":
            return qbb.solve(problem, **options)
        result, verdict = proved(problem, tmp_path / "p", **options)
        assert (verdict.status == "infeasible") == (result.status == "infeasible")
        return result

    return run


@pytest.mark.parametrize("hardship", HARDSHIPS)
@settings(max_examples=max(settings().max_examples // 4, 1))
@given(seed=st.integers(0, 10**6), with_proof=st.booleans())
def test_scaling_rows_and_shifting_variables_change_no_answer(
    tmp_path_factory, hardship, seed, with_proof
):
    judge(seed, hardship, tmp_path_factory.getbasetemp() / "hard.proof" if with_proof else None)


@pytest.mark.parametrize("constant", [1e4, 1e7, 1e9, 1e11])
@pytest.mark.parametrize("both", [False, True])
def test_a_removed_variable_leaves_its_row_s_tolerance(solve, constant, both):
    rows = [LinearConstraint([-0.1, -0.2, 1], constant + 0.07, constant + 0.07)]
    rows += [LinearConstraint([1, 1, 0], 2, 2)] * both
    bounds = [0, 0, -INF], [1, 1, constant + 0.37]
    problem = qbb.Problem(None, [1, 1, 0], rows, 0, True, bounds=bounds, integrality=[1, 1, 0])
    result = solve(problem)
    assert (result.status, result.objective) == ("optimal", 2)


def test_equations_of_very_different_sizes_are_solved_together():
    rows = np.array([[1, 2, -1, 0], [1, -1, 0, -1]]) * [[1e8], [1e-8]]
    bounds = [-INF, -INF, 0, 0], [INF, INF, 1, 1]
    problem = qbb.Problem(
        None, [-3, 0, 0, 0], LinearConstraint(rows, 0, 0), bounds=bounds, integrality=[0, 0, 1, 1]
    )
    assert qbb.solve(problem).x == pytest.approx([1, 0, 1, 1])
    assert qbb.bounds(problem).x == pytest.approx([1, 0, 1, 1])


@pytest.mark.parametrize("far", [1e9, 1e12, 1e18])
@pytest.mark.parametrize("apart", [1, 1e-3])
def test_a_far_off_start_does_not_stretch_the_tolerance(far, apart):
    rows = LinearConstraint([[1, -1], [1, -1]], [apart, -INF], [INF, 0])
    problem = qbb.Problem(None, [-1, 0], rows, bounds=(0, far), integrality=0)
    assert qbb.solve(problem, x0=[far, far]).status == "infeasible"


def test_large_values_still_balance(solve):
    row = LinearConstraint([1.07, -1, -0.3], 0, 0)
    problem = qbb.Problem(
        None, [-1, 0, 1], row, bounds=([0, 0, 1], [1e10 / 3, 1e11, 9]), integrality=0
    )
    assert solve(problem).objective == pytest.approx(1 - 1e10 / 3)


@pytest.mark.parametrize("centre", [1e3, 1e5, 1e7])
def test_terms_that_cancel_do_not_widen_the_gap(solve, centre):
    row, bounds = LinearConstraint([1, 1], 2 * centre + 1), (0, 2 * centre)
    problem = qbb.Problem(
        np.eye(2), [-2 * centre] * 2, row, 2 * centre**2, bounds=bounds, integrality=[1, 0]
    )
    result = solve(problem)
    assert result.status == "optimal"
    assert 1 - 1e-6 <= result.bound <= result.objective == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize(
    ("weights", "side", "optimum"),
    [([-8, 9, 4], 3, 3), ([6, 10, -15], 1, 3), ([12, -17, 0], 1, 74)],
)
@pytest.mark.parametrize("bound", [INF, 1e5])
def test_a_first_point_is_found_among_free_integers(solve, weights, side, optimum, bound):
    row = LinearConstraint(weights, side, side)
    assert solve(qbb.Problem(np.eye(3), None, row, bounds=(-bound, bound))).objective == optimum


@pytest.mark.parametrize("big", [1e3, 1e8, 1e9, 1e12])
@pytest.mark.parametrize("seed", range(3))
def test_the_size_of_a_switch_does_not_matter(big, seed):
    """The best single regressor, as CVXPY writes it: weights, switches and residuals."""
    rng = np.random.default_rng(seed)
    X, y, eye, zeros = rng.normal(size=(8, 4)), rng.normal(size=8), np.eye(4), np.zeros((4, 8))
    rows = [
        LinearConstraint(np.hstack([X, 0 * X, -np.eye(8)]), y, y),
        LinearConstraint(np.block([[eye, -big * eye, zeros], [-eye, -big * eye, zeros]]), ub=0),
        LinearConstraint(np.repeat([0, 1, 0], [4, 4, 8]), ub=1),
    ]
    switch, Q = np.repeat([0, 1, 0], [4, 4, 8]), np.diag(np.repeat([0, 1], 8))
    bounds = np.where(switch, 0, -INF), np.where(switch, 1, INF)
    result = qbb.solve(qbb.Problem(Q, None, rows, bounds=bounds, integrality=switch))
    assert result.objective == pytest.approx(y @ y - max((y @ X) ** 2 / (X**2).sum(axis=0)))


@pytest.mark.parametrize("decimals", [11, 10])
@pytest.mark.parametrize("seed", range(6))
def test_a_covariance_that_rounding_made_indefinite_is_solved(solve, decimals, seed):
    factors = np.random.default_rng(seed).normal(size=(3, 2)) * 2e-3
    S = np.round(factors @ factors.T, decimals)
    best = INF
    for i, j in [(0, 1), (0, 2), (1, 2)]:
        share = np.clip((S[j, j] - S[i, j]) / (S[i, i] + S[j, j] - 2 * S[i, j]), 0, 1)
        weights = np.eye(3)[i] * share + np.eye(3)[j] * (1 - share)
        best = min(best, weights @ S @ weights)
    assert solve(portfolio(S, 2)).objective == pytest.approx(best, rel=2e-6, abs=1e-14)


def test_a_side_that_scaling_moved_off_a_whole_number_counts_as_it(solve):
    side = (0.1 + 0.2) * 1e8
    assert Fraction(side) != 3 * 10**7
    assert solve(qbb.Problem(None, [1, 1], LinearConstraint([1e7, 2e7], side, side))).objective == 2


def test_large_whole_coefficients_buy_no_fraction_of_a_unit(solve):
    assert solve(qbb.Problem(None, [-1], LinearConstraint([1e12], ub=1e12 - 0.5))).objective == 0


@pytest.mark.parametrize("size", [1e-6, 1, 1e6, 1e9])
@pytest.mark.parametrize("rest", [0, 1e-9])
def test_an_optimum_at_or_near_0_is_closed(solve, size, rest):
    """size * ((y - 0.5)^2 + (n - 1)^2 + rest), with a tiny ridge on a third variable."""
    Q, offset = size * np.diag([1, 1, 1e-12]), size * (1.25 + rest)
    row = LinearConstraint([1, 1, 1], ub=2)
    problem = qbb.Problem(
        Q, [-size, -2 * size, 0], row, offset, bounds=(0, 3), integrality=[0, 1, 0]
    )
    result = solve(problem)
    assert (result.status, result.gap <= 1e-6) == ("optimal", True)
    assert result.objective == pytest.approx(size * rest, abs=1e-12 * size)
