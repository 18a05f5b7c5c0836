"""The most that can be taken from a matrix's diagonal: a small SDP by a barrier method, or for a
large matrix a bisection."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dpbtrf, dposv, dpotrf, dpotri
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qbb.model.arrays import Floats, Sparse

_STEPS = 60
_PRECISION = 3e-3  # of the last barrier weight, over the first
_BAND_WORK = 4e9  # the most operations of one factorisation in a bisection
_BAND_ENTRIES = 2e7
_HALVINGS = 9
_MARGIN = 1e-8  # of the diagonal, by which a band has to be definite


def largest_diagonal(
    S: Floats, weights: Floats, floor: Floats, cap: Floats, stop: Callable[[], object]
) -> Floats:
    """Return about the d between `floor` and `cap` that maximises `weights @ d`, with S - diag(d)
    positive definite. Where the floor is finite, it must be 0 and S definite. Every iterate is
    feasible, so it may `stop` at any."""
    values = np.linalg.eigvalsh(S)
    spread = float(np.abs(values).max()) or 1.0
    below = np.minimum(values[0], cap) - 0.1 * spread
    d = np.where(np.isfinite(floor), 0.5 * values[0], below)
    inverse = _inverse(S - np.diag(d))
    mu = float(weights @ (1.0 / inverse.diagonal())) / len(S)
    last = _PRECISION * mu
    for _ in range(_STEPS):
        slope = weights / mu - inverse.diagonal() + 1.0 / (d - floor) - 1.0 / (cap - d)
        curvature = inverse**2 + np.diag((d - floor) ** -2.0 + (cap - d) ** -2.0)
        _, move, failed = dposv(curvature, slope, lower=True)
        if failed:
            break
        decrement = float(np.sqrt(max(move @ slope, 0.0)))
        if stop() or (decrement < 1.0 and mu <= last):
            break
        for share in 0.5 ** np.arange(20):
            further = d + 1.25 * share * move  # so that the step stays clear of the boundary
            if ((floor < further) & (further < cap)).all() and is_definite(S - np.diag(further)):
                d = d + share * move
                inverse = _inverse(S - np.diag(d))
                break
        if decrement < 1.0 + 0.1 * np.sqrt(len(S)):
            mu = max(0.25 * mu, last)
    return d


def least_share(Q: Sparse, base: Floats, step: Floats) -> float | None:
    """Return about the least t up to 1 for which Q is definite with `base + t * step` added to its
    diagonal. Return None if there is none, or if no order gives Q a narrow enough band."""
    order = reverse_cuthill_mckee(Q, symmetric_mode=True)
    entries = Q[order][:, order].tocoo()
    depth = entries.row - entries.col
    rows = int(depth.max()) + 1
    if order.size * rows**2 > _BAND_WORK or order.size * rows > _BAND_ENTRIES:
        return None
    band = np.zeros((rows, order.size), order="F")
    band[depth[depth >= 0], entries.col[depth >= 0]] = entries.data[depth >= 0]
    diagonal = Q.diagonal() + base

    def is_enough(share: float) -> bool:
        band[0] = (1.0 - _MARGIN) * (diagonal + share * step)[order]
        factor, failed = dpbtrf(band, lower=True)
        return not failed and bool(np.isfinite(factor[0]).all())

    if not is_enough(1.0):
        return None
    share = 1.0
    for cut in 0.5 ** np.arange(1, _HALVINGS + 1):
        if is_enough(share - cut):
            share -= float(cut)
    return share


def _inverse(matrix: Floats) -> Floats:
    """Return the inverse's lower triangle. LAPACK is called directly, since SciPy's checks cost as
    much again."""
    factor, failed = dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    inverse: Floats = dpotri(factor, lower=True, overwrite_c=True)[0]
    return inverse


def is_definite(matrix: Floats) -> bool:
    """Return whether a symmetric matrix is positive definite."""
    factor, failed = dpotrf(matrix.T, lower=True, clean=False)
    return not failed and bool(np.isfinite(factor.diagonal()).all())
