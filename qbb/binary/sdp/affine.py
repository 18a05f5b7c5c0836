"""The affine set that the equality rows define."""

from dataclasses import dataclass

import numpy as np

from qbb.binary.form.rows import CleanRows
from qbb.model.arrays import Floats, Ints
from qbb.model.tolerances import EPSILON

INDEPENDENT = 1e-6  # rows that are closer to dependent are left out, which only enlarges the set


@dataclass(frozen=True)
class AffineSet:
    """The points `origin + directions @ t`. Every feasible x lies within `distance` of one."""

    origin: Floats  # (n,), the point nearest to 0
    directions: Floats  # (n, d), orthonormal
    normals: Floats  # (n, n - d), orthonormal
    distance: float


def whole_space(n: int) -> AffineSet:
    return AffineSet(np.zeros(n), np.eye(n), np.zeros((n, 0)), 0.0)


def equations(rows: CleanRows) -> Ints:
    """The places of the equality rows. A surplus is nearly always dependent, and costs time."""
    return np.flatnonzero(rows.equalities())[: 2 * rows.A.shape[1]]


def affine_set(rows: CleanRows) -> AffineSet:
    n = rows.A.shape[1]
    chosen = equations(rows)
    equalities, m = rows.select(chosen), chosen.size
    if not equalities.A.nnz:
        return whole_space(n)
    left, values, right = np.linalg.svd(equalities.A.toarray(), full_matrices=m < n)
    rank = int((values > INDEPENDENT * values[0]).sum())
    origin = right[:rank].T @ (left[:, :rank].T @ equalities.lower / values[:rank])
    miss = np.linalg.norm(equalities.tolerance()) + 8.0 * EPSILON * values[0] * np.sqrt(n)
    return AffineSet(origin, right[rank:].T, right[:rank].T, float(miss / values[rank - 1]))
