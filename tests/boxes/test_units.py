"""Neither a variable's unit, a cost that is never paid, nor a proof changes an answer."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint

import qbb
from qbb.model.feasibility import Feasibility
from qbb.model.problem import units_of
from qbb.qp.program import Program
from qbb.testing import assert_optimal
from tests.proof.editing import proved
from tests.support.mixed import MixedCase, market, portfolio
from tests.support.units import CHANGES, in_other_units, judge, with_variable

INF = np.inf


@pytest.fixture(params=["plain", "proved"])
def solve(request, tmp_path):
    def run(problem):
        if request.param == "plain":
            return qbb.solve(problem, threads=1)
        result, verdict = proved(problem, tmp_path / "p", threads=1)
        assert float(verdict.bound) == pytest.approx(result.objective, rel=1e-5, abs=1e-3)
        return result

    return run


@pytest.mark.parametrize("change", CHANGES)
@settings(max_examples=max(settings().max_examples // 5, 1))
@given(seed=st.integers(0, 10**6))
def test_the_answer_is_that_of_the_tame_twin(tmp_path_factory, change, seed):
    judge(seed, change, tmp_path_factory.getbasetemp() / "units.proof")


def regression(size, p=8, k=3):
    """The best k of p features, of which the first is in units of `size`."""
    rng = np.random.default_rng(1)
    X = rng.normal(size=(200, p))
    X[:, 0] = size * rng.lognormal(size=200)
    y = X[:, 1] - 2 * X[:, 2] + 0.5 * X[:, 3] + rng.normal(size=200)
    eye, chosen = np.eye(p), np.repeat([0, 1], p)
    rows = [
        LinearConstraint(np.block([[eye, -10 * eye], [-eye, -10 * eye]]), ub=0),
        LinearConstraint(chosen, ub=k),
    ]
    Q, c = sp.block_diag([X.T @ X, 0 * eye]), np.append(-2 * X.T @ y, np.zeros(p))
    bounds = Bounds(np.where(chosen, 0, -10), np.where(chosen, 1, 10))
    return qbb.Problem(Q, c, rows, y @ y, bounds=bounds, integrality=chosen)


@pytest.mark.parametrize("size", [1e3, 1e6, 1e8, 1e9])
def test_a_huge_feature_changes_neither_the_answer_nor_much_of_the_tree(solve, size):
    result = solve(regression(size))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(182.9497, abs=1e-4)
    assert result.nodes <= 3 * solve(regression(1)).nodes


def test_a_switched_off_feature_cannot_hide_in_the_tolerance():
    problem = regression(1e8)
    x = qbb.solve(problem).x
    assert x[8] == 0
    x[0] = 5e-10
    assert Feasibility(problem).violation(x) == "breaks row 0"


def test_assert_optimal_sees_through_a_huge_feature():
    problem = regression(1e8)
    assert_optimal(problem, qbb.solve(problem).x)
    problem.ub[11] = 0
    other = qbb.solve(problem).x
    with pytest.raises(AssertionError, match="x is not optimal"):
        assert_optimal(regression(1e8), other)


@pytest.mark.parametrize("seed", range(4))
def test_other_units_and_an_unpaid_cost_leave_the_tree_about_as_large(seed):
    case = MixedCase.of(portfolio(market(12, seed), 4))
    plain = qbb.solve(case.problem(), threads=1)
    column = np.eye(len(case.A))[0]
    for changed in (
        in_other_units(case, np.random.default_rng(seed)),
        with_variable(case, 1e15, column, INF, 0),
    ):
        result = qbb.solve(changed.problem(), threads=1)
        assert result.objective == pytest.approx(plain.objective, rel=1e-6)
        assert result.nodes <= 3 * plain.nodes + 20


def test_ordinary_variables_keep_the_user_s_unit():
    assert (units_of(portfolio(market(12), 4)) == 1).all()
    flows = LinearConstraint([[1, -1, 0], [0, 1, -1], [0, 0, 1]], [0, 0, 5], [0, 0, 5])
    with_vast_bounds = qbb.Problem(None, [1, 1, 1], flows, bounds=(0, 1e15), integrality=0)
    assert (units_of(with_vast_bounds) == 1).all()


@pytest.mark.parametrize("unpaid", [2e12, 1e18])
def test_a_huge_cost_keeps_whole_costs_exact(solve, unpaid):
    Q = np.pad([[10, 1, -14, -4], [1, 22, 3, -2], [-14, 3, 23, 7], [-4, -2, 7, 9]], (0, 1))
    c = [10000000, 10000028, 10000028, 9999976, unpaid]
    problem = qbb.Problem(Q, c, LinearConstraint(np.ones(5), 11, 11), bounds=(0, [6, 6, 6, 6, 1]))
    assert solve(problem).objective == 110000118
    assert {one.objective for one in qbb.solve(problem, solutions="optimal").solutions} == {
        110000118
    }


@pytest.mark.parametrize("big", [1e6, 1e9, 1e12])
@pytest.mark.parametrize("kind", [0, 1])
def test_no_variable_spends_the_tolerance_of_a_large_coefficient(solve, big, kind):
    row = LinearConstraint([1, 1, big], ub=1)
    problem = qbb.Problem(None, [-1, -1, 0], row, integrality=[kind, kind, 0])
    assert solve(problem).objective == pytest.approx(-1, abs=1e-8)
    assert Feasibility(problem).violation(np.array([1.0, 1.0, 0.0])) == "breaks row 0"


def test_an_optimum_of_0_among_large_terms(solve):
    rows = LinearConstraint([[1, 1, 0], [0, 1, -80]], [100, -INF], [100, 0])
    Q, c = np.diag([1000, 1000, 0]), [0, 0, 3000]
    problem = qbb.Problem(Q, c, rows, -5003000, bounds=(0, [100, 100, 1]), integrality=[0, 0, 1])
    result = solve(problem)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_large_costs_that_the_offset_cancels_buy_no_gap(seed):
    rng = np.random.default_rng(seed)
    small, n = rng.random(24), 24
    weights = rng.integers(1, 9, n)
    rows = [LinearConstraint(np.ones(n), 8, 8), LinearConstraint(weights, 44, 44)]
    plain = qbb.solve(qbb.Problem(None, small, rows))
    raised = qbb.solve(qbb.Problem(None, small + 1e7, rows, -8e7))
    assert raised.objective == pytest.approx(plain.objective, abs=1e-3)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_function_is_called_in_the_user_s_units(unit):
    """(y / unit - 1.4 + k)^2 + k / 10, where y is at most one unit."""

    def miss(x):
        return x[1] / unit - 1.4 + x[0]

    problem = qbb.Problem(
        None,
        [0.1, 0],
        bounds=(0, [1, unit]),
        integrality=[1, 0],
        function=lambda x: miss(x) ** 2,
        gradient=lambda x: 2 * miss(x) * np.array([1, 1 / unit]),
        hessian=lambda x: 2 * np.outer([1, 1 / unit], [1, 1 / unit]),
    )
    assert qbb.solve(problem).x == pytest.approx([1, 0.4 * unit], rel=1e-3)


def test_a_ray_is_proved_in_the_user_s_units(tmp_path):
    row = LinearConstraint([2.0**30, -1], 1, 1)
    problem = qbb.Problem(None, [0, -1], [row, row], bounds=(0, INF), integrality=0)
    assert units_of(problem)[0] < 1
    assert proved(problem, tmp_path / "p")[1].status == "unbounded"


def test_a_cap_does_not_make_a_problem_unbounded(solve):
    row = LinearConstraint([1, -1e-5], ub=1)
    problem = qbb.Problem(None, [-1, 1e9], [row, row], bounds=(0, INF), integrality=0)
    assert solve(problem).objective == pytest.approx(-1)


@pytest.mark.parametrize("cost", [1e7, 1e12])
def test_a_huge_cost_that_has_to_be_paid_is_paid_in_full(solve, cost):
    row = LinearConstraint([1, 1, 1], 2.5)
    problem = qbb.Problem(None, [1, 9, cost], row, bounds=(0, [1, 1, INF]), integrality=[1, 1, 0])
    assert solve(problem).objective == pytest.approx(0.5 * cost + 10, rel=1e-6)


@pytest.mark.parametrize("cost", [1e10, 1e12])
@pytest.mark.parametrize(
    "options",
    [{"without": ("presolve",)}, {"reformulation": "eigenvalue"}, {"reformulation": "qcr"}],
)
def test_a_huge_product_that_is_not_capped_does_not_drown_the_gap(options, cost):
    Q = [[0, cost, 0.3], [0, 0, 0], [0, 0, 1]]
    row = LinearConstraint([1, 1, 1], ub=1.7)
    problem = qbb.Problem(Q, [-3.1, -2.9, -2.3], row, integrality=[1, 1, 0])
    assert qbb.solve(problem, **options).objective == pytest.approx(-2.9 + 0.49 - 1.61)


def test_the_units_follow_a_change_to_the_problem_s_arrays():
    problem = qbb.Problem(None, [-1.0], integrality=0)
    assert units_of(problem)[0] == 1
    problem.ub[0] = 2.0**-20
    assert units_of(problem)[0] == 2.0**-20


def test_a_small_tree_with_a_huge_feature_needs_no_second_qp(monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 5)) * [1e8, 1, 1, 1, 1]
    y = X[:, 1] - 2 * X[:, 2] + rng.normal(size=40)
    eye, chosen = np.eye(5), np.repeat([0, 1], 5)
    rows = LinearConstraint(
        [*np.block([[eye, -10 * eye], [-eye, -10 * eye]]), chosen], ub=[0] * 10 + [2]
    )
    c = np.pad(-2 * X.T @ y, (0, 5))
    problem = qbb.Problem(
        np.pad(X.T @ X, (0, 5)),
        c,
        rows,
        bounds=(10 * chosen - 10, 10 - 9 * chosen),
        integrality=chosen,
    )
    qbb.solve(problem)  # which loads the kernels
    made = []
    monkeypatch.setattr(
        "qbb.boxes.bounds.relaxation.Program", lambda *a: made.append(a) or Program(*a)
    )
    qbb.solve(problem)
    assert len(made) == 1
