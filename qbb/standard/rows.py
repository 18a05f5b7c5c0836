"""What the rows allow: their tolerance, the choice groups among them, and the rest as arrays."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra

from qbb.model.arrays import Flags, Floats, Ints, Sparse
from qbb.model.problem import Problem

EPSILON = float(np.finfo(float).eps)
ROW_TOLERANCE = 1e-9  # as a share of the row's smallest coefficient


class CleanRows(NamedTuple):
    """The user's rows, scaled by powers of two so that the largest coefficient is about 1.

    A point obeys row r when its activity is within `allowed[r]` of the sides, plus
    `rounding[r]` times the sum of the sizes of its terms. Both are 0 for an integral row.
    """

    A: Sparse
    lower: Floats
    upper: Floats
    allowed: Floats
    rounding: Floats
    scale: Floats  # what the user's row was divided by

    def select(self, chosen: Ints) -> "CleanRows":
        return CleanRows(*(part[chosen] for part in self))

    def tolerance(self) -> Floats:
        """The most by which any accepted point misses each row."""
        return self.allowed + 2.0 * self.rounding * abs(self.A).sum(axis=1)

    def equalities(self) -> Flags:
        return self.lower == self.upper


class Rows(NamedTuple):
    """Side rows for the kernels, by row and by column. Every accepted point has an activity
    between `lower` and `upper`; the strict sides and `rounding` decide which are accepted."""

    start: Ints  # (m + 1,) into variable and weight, in the order of the variables
    variable: Ints
    weight: Floats
    column_start: Ints  # (N + 1,) into row and column_weight
    row: Ints
    column_weight: Floats
    lower: Floats
    upper: Floats
    strict_lower: Floats
    strict_upper: Floats
    rounding: Floats


def clean_rows(problem: Problem, tighten: bool) -> CleanRows:
    """Scale the rows, and turn each >= row into a <= row. The sides of an integral row are rounded
    inwards if `tighten`, and otherwise only where they are all but whole."""
    A, lower, upper = problem.A.copy(), problem.lower.copy(), problem.upper.copy()
    allowed, rounding, scales = np.zeros((3, lower.size))
    for r in range(lower.size):
        a = A.data[A.indptr[r] : A.indptr[r + 1]]
        sizes = np.abs(a)
        total = float(sizes.sum())
        # A side that no activity can reach is moved in, so that it is finite or absent.
        beyond = 2.0 * total if total else 1.0
        lo = -np.inf if lower[r] < -beyond else min(lower[r], beyond)
        hi = np.inf if upper[r] > beyond else max(upper[r], -beyond)
        if total < 2.0**53 and np.array_equal(a, np.round(a)):
            whole = np.ceil(lo - ROW_TOLERANCE), np.floor(hi + ROW_TOLERANCE)
            lo = whole[0] if tighten or whole[0] <= lo + ROW_TOLERANCE else lo
            hi = whole[1] if tighten or whole[1] >= hi - ROW_TOLERANCE else hi
        else:
            allowed[r], rounding[r] = ROW_TOLERANCE * sizes.min(), (a.size + 1) * EPSILON
        scale = power_of_two(sizes.max(initial=0.0))
        if hi == np.inf:
            scale, lo, hi = -scale, hi, lo
        a /= scale
        scales[r] = scale
        lower[r], upper[r], allowed[r] = lo / scale, hi / scale, allowed[r] / abs(scale)
    return CleanRows(A, lower, upper, allowed, rounding, scales)


def power_of_two(size: float) -> float:
    """The largest power of two up to `size`, or 1 for 0. Dividing by it loses no digit."""
    return math.ldexp(0.5, math.frexp(size)[1]) if size else 1.0


def choice_rows(rows: CleanRows, tighten: bool) -> tuple[list[int], list[int]]:
    """Rows with no variable in common that say "exactly one of these", and "at most one". Unless
    `tighten`, they have to say it of fractional points too."""
    A, tolerance = rows.A, rows.tolerance()
    says: dict[tuple[int, ...], list[int]] = {(1,): [], (0, 1): []}
    for r in range(rows.lower.size):
        a = A.data[A.indptr[r] : A.indptr[r + 1]]
        if a.size and (a == a[0]).all():
            activity = a[0] * np.arange(a.size + 1)
            fits = (activity >= rows.lower[r] - tolerance[r]) & (
                activity <= rows.upper[r] + tolerance[r]
            )
            counts = tuple(np.flatnonzero(fits).tolist())
            least, most = sorted([rows.lower[r] / a[0], rows.upper[r] / a[0]])
            if tighten or (min(most, a.size) == 1.0 and (least <= 0.0 or least == 1.0)):
                says.get(counts, []).append(r)
    taken = np.zeros(A.shape[1], dtype=bool)

    def disjoint(candidates: list[int]) -> list[int]:
        kept = []
        for r in candidates:
            members = A.indices[A.indptr[r] : A.indptr[r + 1]]
            if not taken[members].any():
                taken[members] = True
                kept.append(r)
        return kept

    exactly, at_most = says[(1,)], says[(0, 1)]
    near = _near_side(A, exactly + at_most)
    first = [disjoint([r for r in kind if r in near]) for kind in (exactly, at_most)]
    return first[0] + disjoint(exactly), first[1] + disjoint(at_most)


def _near_side(A: Sparse, candidates: list[int]) -> set[int]:
    """The rows an even number of overlaps away from the first that they are connected to. Of an
    assignment's rows, those are one side."""
    pattern = abs(A[candidates])
    if np.bincount(pattern.indices).max(initial=0) != 2:
        return set(candidates)
    overlaps = pattern @ pattern.T
    _, firsts = np.unique(connected_components(overlaps)[1], return_index=True)
    steps = dijkstra(overlaps, indices=firsts, unweighted=True, min_only=True)
    return {r for r, step in zip(candidates, steps, strict=True) if step % 2 == 0}


def kernel_rows(rows: CleanRows, position: Ints, size: int) -> Rows:
    """The rows over `size` variables, among which the user's variable j is `position[j]`."""
    A = sp.csr_array(
        (rows.A.data, position[rows.A.indices], rows.A.indptr), (rows.lower.size, size), copy=True
    )
    A.sort_indices()
    columns, tolerance = A.tocsc(), rows.tolerance()
    return Rows(
        A.indptr.astype(np.int64),
        A.indices.astype(np.int64),
        A.data,
        columns.indptr.astype(np.int64),
        columns.indices.astype(np.int64),
        columns.data,
        rows.lower - tolerance,
        rows.upper + tolerance,
        rows.lower - rows.allowed,
        rows.upper + rows.allowed,
        rows.rounding,
    )
