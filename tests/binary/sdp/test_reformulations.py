import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import qbb
from qbb.binary.form.standard import standardise
from qbb.binary.sdp import methods, qcr
from qbb.binary.sdp.affine import affine_set
from qbb.binary.sdp.basis import null_basis
from qbb.binary.sdp.lift import lift
from qbb.binary.sdp.repair import dominant_shift, from_diagonal, from_products
from tests.support.cases import TAME, cases, convex_cases, make_case
from tests.support.inside import convex_for, convex_values, lifted_points, true_continuous_bound
from tests.support.problems import gqap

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


@settings(max_examples=60)
@given(case=cases(**TAME))
def test_the_bounds_are_ordered(case):
    assume(case.optimum() is not None)
    form = standardise(case.problem(), tighten=False)
    eigenvalue, diagonal, alpha_form, v_form, strong = (
        true_continuous_bound(case, form, convex_for(form, name))
        for name in ("eigenvalue", "diagonal", "qcr", "qcr-uv", "strong")
    )
    assert eigenvalue <= diagonal + 1e-3
    assert diagonal <= alpha_form + 1e-3
    assert alpha_form == pytest.approx(v_form, abs=1e-3)
    assert alpha_form <= strong + 1e-3
    assert strong <= lifted_points(case, form)[1].min() + 1e-6


@given(case=convex_cases(**TAME))
def test_the_eigenvalue_shift_never_lowers_a_convex_bound(case):
    assume(case.optimum() is not None)
    form = standardise(case.problem(), tighten=False)
    as_it_is, shifted = (
        true_continuous_bound(case, form, convex_for(form, name)) for name in ("none", "eigenvalue")
    )
    assert as_it_is <= shifted + 1e-6


def lifted_sdp_by_scs(case, name):
    """The SDPs of an assignment case, written straight from their definitions."""
    n, equal = case.c.size, case.lower == case.upper
    A, b, weights, room = case.A[equal], case.upper[equal], case.A[~equal], case.upper[~equal]
    slacks = len(room) if name == "strong" else 0
    Y = cp.Variable((1 + n + slacks,) * 2, PSD=True)
    x, X = Y[0, 1 : 1 + n], Y[1 : 1 + n, 1 : 1 + n]
    constraints = [Y[0, 0] == 1, cp.diag(X) == x, A @ x == b, weights @ x <= room]
    if name == "qcr":
        constraints += [cp.outer(b, x) == A @ X]
    elif name == "qcr-uv":
        constraints += [cp.trace(A.T @ A @ X) - 2 * b @ A @ x + b @ b == 0]
    elif name == "strong":
        rows = np.column_stack([-b, A, np.zeros((b.size, slacks))])
        rows = np.vstack([rows, np.column_stack([-room, weights, np.diag(room)]) / room[:, None]])
        zero = A.T @ A > 0
        for a, side in zip(weights, room, strict=True):
            zero |= (np.add.outer(a, a) > side) & (np.outer(a, a) > 0)
        np.fill_diagonal(zero, False)
        constraints += [Y >= 0, cp.multiply(zero, X) == 0, rows @ Y == 0]
    value = cp.sum(cp.multiply(case.Q, X)) + case.c @ x + case.offset
    problem = cp.Problem((cp.Maximize if case.maximize else cp.Minimize)(value), constraints)
    return problem.solve(solver=cp.SCS, eps=1e-7, max_iters=50_000)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("name", ["diagonal", "qcr", "qcr-uv", "strong"])
@pytest.mark.parametrize("seed", range(12))
def test_the_root_bound_equals_the_sdp_by_scs(seed, name):
    feasible = (make_case(100 * seed + k, scale="real", row_scale="real") for k in range(100))
    case = next(case for case in feasible if len(case.points()) > 3)
    truth = lifted_sdp_by_scs(case, name)
    # SCS is slow on the (u, v) form as the paper writes it, which has no interior.
    tolerance = 5e-2 if name == "qcr-uv" else 5e-3
    for root in (
        qbb.solve(case.problem(), reformulation=name).root,
        qbb.bounds(case.problem(), reformulation=name),
    ):
        assert root.reformulation == name
        assert root.continuous == pytest.approx(truth, abs=tolerance)


@pytest.mark.parametrize("function", [qbb.solve, qbb.bounds])
@pytest.mark.parametrize(
    ("Q", "maximize", "needed"),
    [
        ([[1, 2], [2, 1]], False, "a convex Q"),
        ([[1, 3], [0, 1]], False, "a convex Q"),
        ([[1e9, 0], [0, -1e-6]], False, "a convex Q"),
        ([[1, 0], [0, 1]], True, "a concave Q"),
    ],
)
def test_none_is_refused_for_a_nonconvex_problem(function, Q, maximize, needed):
    with pytest.raises(qbb.InputError, match=f"'none' needs {needed}.*nonconvex"):
        function(qbb.Problem(Q, maximize=maximize), reformulation="none")


@given(seed=seeds, rows=st.integers(0, 6), density=st.sampled_from([0.2, 1.0]))
def test_the_sparse_basis_is_orthonormal_and_whole(seed, rows, density):
    rng = np.random.default_rng(seed)
    A = rng.integers(-3, 4, (rows, 13)) * (rng.random((rows, 13)) < density)
    normals = scipy.linalg.orth(A.T) if A.any() else np.zeros((13, 0))
    both = np.column_stack([normals, null_basis(normals, rng.permutation(13)).toarray()])
    assert both.T @ both == pytest.approx(np.eye(13), abs=1e-9)


def test_the_basis_of_one_long_row_is_short():
    basis = null_basis(np.full((256, 1), 1 / 16), np.arange(256))
    assert basis.nnz == 256 * 8


def test_the_eigenvalue_shift_stands_in_when_scs_fails(monkeypatch):
    failed = qcr.QcrSolution(None, 7)
    monkeypatch.setattr(methods, "solve_qcr", lambda *_: failed)
    result = qbb.solve(gqap(6, 3), reformulation="qcr")
    assert result.root.reformulation == "eigenvalue"
    assert (result.status, result.objective) == ("optimal", qbb.solve(gqap(6, 3)).objective)


@pytest.mark.parametrize("iterations", [1, 30])
def test_scs_cut_short_still_gives_the_optimum(monkeypatch, iterations):
    monkeypatch.setattr(qcr, "_MOST_ITERATIONS", iterations)
    result = qbb.solve(gqap(6, 3), reformulation="qcr")
    assert result.root.continuous <= result.objective == qbb.solve(gqap(6, 3)).objective
    bounds = qbb.bounds(gqap(6, 3), reformulation="qcr")
    assert bounds.reformulation == "eigenvalue" or not bounds.sdp_converged


def test_a_problem_too_large_for_the_sdp(monkeypatch):
    monkeypatch.setattr(methods, "MAX_SDP_VARIABLES", 10)
    assert qbb.solve(gqap(6, 3)).root.reformulation == "eigenvalue"
    with pytest.raises(ValueError, match="takes up to 10 variables"):
        qbb.solve(gqap(6, 3), reformulation="strong")
