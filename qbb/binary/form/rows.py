"""What the rows allow: their tolerance, the choice groups among them, and the rest as arrays."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra

from qbb.model.arrays import Flags, Floats, Ints, Sparse
from qbb.model.feasibility import by_row, side_slip
from qbb.model.problem import Problem
from qbb.model.tolerances import EPSILON, ROW_TOLERANCE


class CleanRows(NamedTuple):
    """The user's rows, scaled by powers of two so that the largest coefficient is about 1.

    A point obeys row r when its activity is within `allowed[r]` of the sides, plus half of
    `rounding[r]` times the sum of the sizes of its terms. Both are 0 for an integral row.
    """

    A: Sparse
    lower: Floats
    upper: Floats
    allowed: Floats
    rounding: Floats
    scale: Floats  # what the user's row was divided by

    def select(self, chosen: Ints) -> "CleanRows":
        if np.array_equal(chosen, np.arange(self.lower.size)):
            return self
        return CleanRows(*(part[chosen] for part in self))

    def tolerance(self) -> Floats:
        """The most by which any accepted point misses each row."""
        return self.allowed + 2.0 * self.rounding * by_row(np.add, self.A, np.abs(self.A.data))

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
    A, lower, upper = problem.A.copy(), problem.lower, problem.upper
    sizes, lengths = np.abs(A.data), np.diff(A.indptr)
    total = by_row(np.add, A, sizes)
    # A side that no activity can reach is moved in, so that it is finite or absent.
    beyond = np.where(total > 0.0, 2.0 * total, 1.0)
    lo = np.where(lower < -beyond, -np.inf, np.minimum(lower, beyond))
    hi = np.where(upper > beyond, np.inf, np.maximum(upper, -beyond))
    integral = (total < 2.0**53) & (by_row(np.maximum, A, np.abs(sizes - np.rint(sizes))) == 0.0)
    smallest = by_row(np.minimum, A, sizes, np.inf)
    below, above = side_slip(smallest, lo), side_slip(smallest, hi)
    whole = np.ceil(lo - below), np.floor(hi + above)
    lo = np.where(integral & (tighten | (whole[0] <= lo + below)), whole[0], lo)
    hi = np.where(integral & (tighten | (whole[1] >= hi - above)), whole[1], hi)
    allowed = np.where(integral, 0.0, ROW_TOLERANCE * smallest)
    rounding = np.where(integral, 0.0, (lengths + 1) * EPSILON)

    largest, turned = by_row(np.maximum, A, sizes), hi == np.inf
    size = np.where(largest > 0.0, np.ldexp(0.5, np.frexp(largest)[1]), 1.0)  # `power_of_two`
    scale = np.where(turned, -size, size)
    lo, hi = np.where(turned, hi, lo), np.where(turned, lo, hi)
    A.data /= np.repeat(scale, lengths)
    return CleanRows(A, lo / scale, hi / scale, allowed / size, rounding, scale)


def power_of_two(size: float) -> float:
    """The largest power of two up to `size`, or 1 for 0. Dividing by it loses no digit."""
    return math.ldexp(0.5, math.frexp(size)[1]) if size else 1.0


def choice_rows(rows: CleanRows, tighten: bool) -> tuple[list[int], list[int]]:
    """Rows with no variable in common that say "exactly one of these", and "at most one". Unless
    `tighten`, they have to say it of fractional points too."""
    A, lengths = rows.A, np.diff(rows.A.indptr)
    weight = by_row(np.minimum, A, A.data)
    alike = (lengths > 0) & (weight == by_row(np.maximum, A, A.data))
    if not alike.any():
        return [], []
    tolerance = rows.tolerance()
    lower, upper = rows.lower - tolerance, rows.upper + tolerance
    none, one, two = ((lower <= k * weight) & (k * weight <= upper) for k in range(3))
    choice = alike & one & ~(two & (lengths > 1))
    # A group's points are never tested against its row, so the row has to allow them beyond doubt.
    low, high = rows.lower - rows.allowed, rows.upper + rows.allowed
    choice &= np.maximum(low - weight, weight - high) <= 0.5 * rows.rounding * np.abs(weight)
    choice &= ~none | ((low <= 0.0) & (high >= 0.0))
    if not tighten:
        least, most = np.sort(np.array([rows.lower, rows.upper]) / np.where(choice, weight, 1.0), 0)
        choice &= (np.minimum(most, lengths) == 1.0) & ((least <= 0.0) | (least == 1.0))
    exactly, at_most = (np.flatnonzero(choice & kind).tolist() for kind in (~none, none))
    if np.bincount(A.indices[np.repeat(choice, lengths)]).max(initial=0) < 2:
        return exactly, at_most
    columns, overlapped = A.tocsc(), np.zeros(lengths.size, dtype=bool)

    def disjoint(candidates: list[int]) -> list[int]:
        kept = []
        for r in candidates:
            if not overlapped[r]:
                kept.append(r)
                for j in A.indices[A.indptr[r] : A.indptr[r + 1]].tolist():
                    overlapped[columns.indices[columns.indptr[j] : columns.indptr[j + 1]]] = True
        return kept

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
    start, variable = rows.A.indptr.astype(np.int64), position[rows.A.indices]
    row, tolerance = np.repeat(np.arange(rows.lower.size), np.diff(start)), rows.tolerance()
    across, down = np.argsort(row * size + variable), np.argsort(variable, kind="stable")
    return Rows(
        start,
        variable[across],
        rows.A.data[across],
        np.searchsorted(variable[down], np.arange(size + 1)),
        row[down],
        rows.A.data[down],
        rows.lower - tolerance,
        rows.upper + tolerance,
        rows.lower - rows.allowed,
        rows.upper + rows.allowed,
        rows.rounding,
    )
