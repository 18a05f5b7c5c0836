"""The paper's QCR multipliers, from its semidefinite program by CVXPY and SCS.

    maximise t  over u, and mu >= 0 on the inequalities, such that
    f(x) + u @ (x * x - x) + mu @ (A x - b) - t  is a sum of squares on the equality rows

This is the dual of the paper's program. Working on the equality rows replaces the multipliers of
their products, and gives the primal an interior.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from qbb.model.arrays import Floats, Sparse
from qbb.reformulate.affine import AffineSet
from qbb.standard.form import StandardForm

_ACCURACY = 1e-6
_MOST_ITERATIONS = 20_000
_SCS_INTERRUPTED = -5


@dataclass(frozen=True)
class Multipliers:
    u: Floats | None  # None if SCS gave nothing usable
    value: float  # SCS's own figure, which is no bound
    iterations: int
    interrupted: bool  # SCS catches Ctrl-C itself


def solve_qcr(
    form: StandardForm, space: AffineSet, seconds_left: Callable[[], float]
) -> Multipliers:
    import cvxpy as cp  # takes a second, which only this reformulation should pay

    n = form.c.size
    V = _sparse_basis(space)
    order = V.shape[1]
    C = np.block([[np.zeros((1, 1)), 0.5 * form.c[None, :]], [0.5 * form.c[:, None], form.Q]])
    C = V.T @ (V.T @ C).T
    scale = float(np.abs(C).max()) or 1.0
    x = V[1:]
    sides = _inequalities(form)
    terms = sp.vstack(
        [
            _products(x, x - V[np.zeros(n, dtype=int)]),
            _products(sides @ V, V[np.zeros(sides.shape[0], dtype=int)]),
            -_products(V[[0]], V[[0]]),
        ]
    )
    y = cp.Variable(terms.shape[0])
    matrix = C / scale + cp.reshape(terms.T @ y, (order, order), order="C")
    signs = [y[n:-1] >= 0] if sides.shape[0] else []
    problem = cp.Problem(cp.Maximize(y[-1]), [matrix >> 0, *signs])
    data, chain, _ = problem.get_problem_data(cp.SCS)
    if (seconds := seconds_left()) <= 0.0:
        return Multipliers(None, math.nan, 0, False)
    settings = {"eps_abs": _ACCURACY, "eps_rel": _ACCURACY, "max_iters": _MOST_ITERATIONS}
    if math.isfinite(seconds):
        settings["time_limit_secs"] = seconds
    answer = chain.solve_via_data(problem, data, solver_opts=settings)
    found, info = scale * np.asarray(answer["x"]), answer["info"]
    usable = info["status_val"] > 0 and np.abs(found).max() < 1e12
    interrupted = info["status_val"] == _SCS_INTERRUPTED
    return Multipliers(found[:n] if usable else None, found[-1], info["iter"], interrupted)


def _sparse_basis(space: AffineSet) -> Sparse:
    """(1, x) = V @ (1, t) on the affine set, where t is a subset of x."""
    n, rank = space.normals.shape
    V = np.zeros((1 + n, 1 + n - rank))
    V[0, 0] = 1.0
    order = scipy.linalg.qr(space.normals.T, pivoting=True)[2] if rank else np.arange(n)
    basic, free = order[:rank], order[rank:]
    V[1 + free, 1 + np.arange(free.size)] = 1.0
    right = np.column_stack([space.normals.T @ space.origin, -space.normals[free].T])
    V[1 + basic] = np.linalg.solve(space.normals[basic].T, right)
    return sp.csr_array(np.where(np.abs(V) > 1e-11, V, 0.0))


def _inequalities(form: StandardForm) -> Sparse:
    """Rows (-b, a) such that a @ x - b <= 0."""
    rows = form.rows.select(~form.rows.equalities())
    blocks = []
    for sign, side in ((1.0, rows.upper), (-1.0, rows.lower)):
        finite = np.flatnonzero(np.isfinite(side))
        blocks.append(sign * sp.hstack([sp.csr_array(-side[finite, None]), rows.A[finite]]))
    return sp.vstack(blocks, format="csr")


def _products(left: Sparse, right: Sparse) -> Sparse:
    """Row k is the outer product of the two rows k, flattened. CVXPY takes its symmetric part."""
    ones = sp.csr_array(np.ones((1, left.shape[1])))
    return sp.csr_array(sp.kron(left, ones, "csr").multiply(sp.kron(ones, right, "csr")))
