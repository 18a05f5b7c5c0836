import cvxpy as cp
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import qbb
from qbb.reformulate import methods, qcr
from qbb.reformulate.affine import affine_set
from qbb.reformulate.lift import lift
from qbb.reformulate.repair import dominant_shift, from_diagonal, from_products
from qbb.standard.form import standardise
from tests.support.cases import cases, make_case
from tests.support.inside import convex_for, convex_values, lifted_points, true_continuous_bound
from tests.support.problems import gqap

TAME = {"scales": ["whole", "real", "tiny", "huge"], "row_scales": ["real"]}
seeds = st.integers(0, 2**32)


def assert_convex(form, convex):
    used = np.ix_(form.position, form.position)
    assert np.linalg.eigvalsh(convex.hessian[used])[0] >= 0.0
    assert np.count_nonzero(convex.hessian) == np.count_nonzero(convex.hessian[used])


@given(case=cases(), seed=seeds, size=st.sampled_from([1e-3, 1.0, 1e3]))
def test_any_multipliers_give_a_convex_objective_that_is_never_above(case, seed, size):
    form, rng = standardise(case.problem()), np.random.default_rng(seed)
    lifted = lift(form, 100)
    weights = size * rng.normal(size=(lifted.matrix.shape[0],) * 2)
    convex = from_products(form, affine_set(form.rows), lifted, weights)
    assert_convex(form, convex)
    Z, values = lifted_points(case, form)
    fixed = Z * (rng.random(Z.shape) < rng.random())
    released = np.einsum("pi,ij,pj->p", fixed, convex.slack + convex.pair, Z)
    released -= 0.5 * np.einsum("pi,ij,pj->p", fixed, convex.pair, fixed)
    assert (convex_values(convex, Z) <= values).all()
    assert (convex_values(convex, Z) + released <= values).all()


@given(case=cases(row_scales=["whole", "real"]), seed=seeds)
def test_the_papers_reformulations_equal_the_objective_where_feasible(case, seed):
    form = standardise(case.problem())
    Z, values = lifted_points(case, form)
    u = np.random.default_rng(seed).normal(size=case.c.size)
    for convex in (
        from_diagonal(form, affine_set(form.rows), u),
        convex_for(form, "eigenvalue"),
        dominant_shift(form),
    ):
        assert_convex(form, convex)
        assert (convex_values(convex, Z) <= values).all()
        assert convex_values(convex, Z) == pytest.approx(values, abs=1e-6)


@settings(max_examples=40)
@given(case=cases(**TAME))
def test_the_bounds_are_ordered(case):
    assume(case.optimum() is not None)
    form = standardise(case.problem())
    eigenvalue, paper, strong = (
        true_continuous_bound(case, form, convex_for(form, name))
        for name in ("eigenvalue", "qcr", "strong")
    )
    assert eigenvalue <= paper + 1e-3
    assert paper <= strong + 1e-3
    assert strong <= lifted_points(case, form)[1].min() + 1e-6


def lifted_sdp_by_scs(case, strong):
    """Both SDPs for an assignment case, written straight from their definitions."""
    n, equal = case.c.size, case.lower == case.upper
    weights, room = case.A[~equal], case.upper[~equal]
    slacks = len(room) if strong else 0
    Y = cp.Variable((1 + n + slacks,) * 2, PSD=True)
    x, X = Y[0, 1 : 1 + n], Y[1 : 1 + n, 1 : 1 + n]
    rows = np.column_stack([-case.upper[equal], case.A[equal], np.zeros((equal.sum(), slacks))])
    constraints = [Y[0, 0] == 1, cp.diag(X) == x, weights @ x <= room]
    if strong:
        rows = np.vstack([rows, np.column_stack([-room, weights, np.diag(room)]) / room[:, None]])
        zero = case.A[equal].T @ case.A[equal] > 0
        for a, side in zip(weights, room, strict=True):
            zero |= (np.add.outer(a, a) > side) & (np.outer(a, a) > 0)
        np.fill_diagonal(zero, False)
        constraints += [Y >= 0, cp.multiply(zero, X) == 0]
    value = cp.sum(cp.multiply(case.Q, X)) + case.c @ x + case.offset
    sense = cp.Maximize if case.maximize else cp.Minimize
    problem = cp.Problem(sense(value), [*constraints, rows @ Y == 0])
    return problem.solve(solver=cp.SCS, eps=1e-7, max_iters=50_000)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("name", ["qcr", "strong"])
@pytest.mark.parametrize("seed", range(12))
def test_the_root_bound_equals_the_sdp_by_scs(seed, name):
    feasible = (make_case(100 * seed + k, scale="real", row_scale="real") for k in range(100))
    case = next(case for case in feasible if len(case.points()) > 3)
    root = qbb.solve(case.problem(), reformulation=name).root
    assert root.reformulation == name
    assert root.continuous == pytest.approx(lifted_sdp_by_scs(case, name == "strong"), abs=5e-3)


def test_the_eigenvalue_shift_stands_in_when_scs_fails(monkeypatch):
    failed = qcr.Multipliers(None, np.nan, 7, interrupted=False)
    monkeypatch.setattr(methods, "solve_qcr", lambda *_: failed)
    result = qbb.solve(gqap(6, 3), reformulation="qcr")
    assert result.root.reformulation == "eigenvalue"
    assert (result.status, result.objective) == ("optimal", qbb.solve(gqap(6, 3)).objective)


@pytest.mark.parametrize("iterations", [1, 30])
def test_scs_cut_short_still_gives_the_optimum(monkeypatch, iterations):
    monkeypatch.setattr(qcr, "_MOST_ITERATIONS", iterations)
    result = qbb.solve(gqap(6, 3), reformulation="qcr")
    assert result.root.continuous <= result.objective == qbb.solve(gqap(6, 3)).objective


def test_a_problem_too_large_for_the_sdp(monkeypatch):
    monkeypatch.setattr(methods, "MAX_SDP_VARIABLES", 10)
    assert qbb.solve(gqap(6, 3)).root.reformulation == "eigenvalue"
    with pytest.raises(ValueError, match="takes up to 10 variables"):
        qbb.solve(gqap(6, 3), reformulation="strong")
