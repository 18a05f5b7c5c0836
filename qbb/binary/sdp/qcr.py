"""The multipliers u of the paper's reformulations, from their SDPs by CVXPY and SCS.

    maximise t  such that  f(x) + u @ (x * x - x) + mu @ (A x - b) - t  is a sum of squares,

with mu >= 0 on the inequalities. This is the dual of the paper's program. Its forms differ in what
else the equality rows may add:

    diagonal  nothing (Billionnet and Elloumi)
    qcr       (alpha @ x) @ (A x - b). Some alpha makes it a sum of squares everywhere if it is one
              on the rows, so it is written on the rows alone. That gives the primal an interior.
    qcr-uv    v * |A x - b|^2
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from qbb.binary.form.standard import StandardForm
from qbb.binary.sdp.affine import AffineSet
from qbb.binary.sdp.basis import null_basis
from qbb.model.arrays import Floats, Sparse
from qbb.runtime.signals import relayed_as_sigint

_ACCURACY = 1e-6
_MOST_ITERATIONS = 20_000
_MOST_ENTRIES = 2e7
_OFF_THE_ROWS = 1e-4  # the best v is infinite; short steps off the rows let SCS reach a large one
_SCS_SOLVED, _SCS_INTERRUPTED = 1, -5


@dataclass(frozen=True)
class QcrSolution:
    u: Floats | None  # None if SCS gave nothing usable
    iterations: int = 0
    converged: bool = False


def solve_qcr(
    form: StandardForm,
    name: str,
    space: AffineSet,
    seconds_left: Callable[[], float],
    cuts: Sequence[Floats] = (),
) -> QcrSolution:
    """`space` is where the result has to be convex. A cut is one more row, cut @ (1, x) <= 0."""
    rows, equal = form.rows, form.rows.equalities()
    above = _rows_less(rows.A, rows.upper)
    equalities = above[np.flatnonzero(equal & np.isfinite(rows.upper))]
    inequalities = sp.vstack(
        [
            above[np.flatnonzero(~equal & np.isfinite(rows.upper))],
            -_rows_less(rows.A, rows.lower)[np.flatnonzero(~equal & np.isfinite(rows.lower))],
            sp.csr_array(np.reshape(cuts, (-1, 1 + form.c.size))),
        ],
        format="csr",
    )
    V = _basis(form, space)
    if name == "qcr-uv":
        V = _leave_the_rows(V, equalities[:, 1:], space)
    x, one = V[1:], V[[0]]
    if (np.diff(x.indptr) ** 2.0).sum() > _MOST_ENTRIES:
        return QcrSolution(None)

    def times_one(linear: Sparse) -> Sparse:
        return sp.csr_array(sp.kron(one, linear))

    free = [_squares(x) - times_one(x)]
    if name != "qcr":
        misses = _tidy(equalities @ V)
        free.append(_unit_rows(times_one(misses)))
        if name == "qcr-uv":
            free.append(_unit_rows(sp.csr_array((misses.T @ misses).reshape((1, -1)))))
    signed = _unit_rows(times_one(_tidy(inequalities @ V)))
    C = np.block([[np.zeros((1, 1)), 0.5 * form.c[None, :]], [0.5 * form.c[:, None], form.Q]])
    C = V.T @ (V.T @ C).T
    return _maximise(C, sp.vstack(free), signed, float(V[0, 0]) ** 2, form.c.size, seconds_left)


def _maximise(
    C: Floats, free: Sparse, signed: Sparse, corner: float, n: int, seconds: Callable[[], float]
) -> QcrSolution:
    """The largest t for which C, plus multiples of the flattened terms, less `corner * t` in its
    first entry, is positive semidefinite. The first n multiples are u."""
    import cvxpy as cp  # takes a second, which only these reformulations should pay

    scale = float(np.abs(C).max()) or 1.0
    terms = sp.vstack([free, signed, -corner * sp.eye_array(1, C.size)])
    y = cp.Variable(terms.shape[0])
    matrix = C / scale + cp.reshape(terms.T @ y, C.shape, order="C")
    signs = [y[free.shape[0] : -1] >= 0] if signed.shape[0] else []
    problem = cp.Problem(cp.Maximize(y[-1]), [matrix >> 0, *signs])
    data, chain, _ = problem.get_problem_data(cp.SCS)
    if (left := seconds()) <= 0.0:
        return QcrSolution(None)
    settings = {"eps_abs": _ACCURACY, "eps_rel": _ACCURACY, "max_iters": _MOST_ITERATIONS}
    if math.isfinite(left):
        settings["time_limit_secs"] = left
    with relayed_as_sigint():
        answer = chain.solve_via_data(problem, data, solver_opts=settings)
    u, status = scale * np.asarray(answer["x"])[:n], answer["info"]["status_val"]
    if status == _SCS_INTERRUPTED:  # SCS catches Ctrl-C itself
        raise KeyboardInterrupt
    return QcrSolution(
        u if status > 0 and np.abs(u).max() < 1e12 else None,
        answer["info"]["iter"],
        converged=status == _SCS_SOLVED,
    )


def _basis(form: StandardForm, space: AffineSet) -> Sparse:
    """The columns span the vectors (1, x) on `space`. The first is its centre, scaled so that the
    constant weighs as much in the primal matrix as all the directions together."""
    groups = form.model.groups
    centre = form.centre()[form.position]
    centre += space.origin - space.normals @ (space.normals.T @ centre)
    first = np.concatenate([[1.0], centre]) / math.sqrt(groups.start.size - 1)
    return _widen(
        sp.csr_array(first[:, None]), null_basis(space.normals, np.argsort(form.position))
    )


def _leave_the_rows(V: Sparse, A: Sparse, space: AffineSet) -> Sparse:
    """Add independent rows of A as directions, so that the columns span everything."""
    rank = space.normals.shape[1]
    if rank == 0:
        return V
    independent = scipy.linalg.qr((A @ space.normals).T, mode="r", pivoting=True)[1][:rank]
    return _widen(V, _OFF_THE_ROWS * _unit_rows(A[independent]).T)


def _widen(V: Sparse, directions: Sparse) -> Sparse:
    constant = sp.csr_array((1, directions.shape[1]))
    return sp.hstack([V, sp.vstack([constant, directions])], format="csr")


def _rows_less(A: Sparse, sides: Floats) -> Sparse:
    """A x - sides, as rows on (1, x)."""
    return sp.hstack([sp.csr_array(-sides[:, None]), A], format="csr")


def _tidy(rows: Sparse) -> Sparse:
    """Without the entries that are rounding, which scaling a row would blow up."""
    return sp.csr_array(rows.multiply(abs(rows) > 1e-12))


def _unit_rows(rows: Sparse) -> Sparse:
    lengths = np.sqrt(rows.multiply(rows).sum(axis=1))
    return sp.csr_array(rows.multiply(1.0 / np.where(lengths > 0.0, lengths, 1.0)[:, None]))


def _squares(rows: Sparse) -> Sparse:
    """Row k is the outer product of row k with itself, flattened."""
    order = rows.shape[1]
    places = np.split(rows.indices.astype(np.int64), rows.indptr[1:-1])
    columns = np.concatenate([np.add.outer(order * row, row).ravel() for row in places])
    values = [np.outer(row, row).ravel() for row in np.split(rows.data, rows.indptr[1:-1])]
    start = np.cumsum([0, *map(len, values)])
    return sp.csr_array((np.concatenate(values), columns, start), (rows.shape[0], order * order))
