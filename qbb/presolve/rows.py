"""The rows as a list of entries, and how far each may be trusted in floating point."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Flags, Floats, Ints, Sparse
from qbb.model.feasibility import by_row, side_slip
from qbb.model.tolerances import EPSILON, ROW_TOLERANCE

_LARGEST_EXACT = 2.0**50  # of a row's total, so that its sums and quotients lose nothing


class InfeasibleError(Exception):
    """No point obeys the rows."""


@dataclass(frozen=True)
class RowList:
    """The entries are sorted by row and then by column."""

    row: Ints
    column: Ints
    weight: Floats
    lower: Floats
    upper: Floats
    slack: Floats  # more than any accepted point misses the row by; 0 for whole numbers

    @cached_property
    def lengths(self) -> Ints:
        return np.bincount(self.row, minlength=self.lower.size)

    @cached_property
    def starts(self) -> Ints:
        return self.lengths.cumsum() - self.lengths

    @cached_property
    def least(self) -> Floats:
        """The lowest activity of each row."""
        return self.total(np.minimum(self.weight, 0.0))

    @cached_property
    def most(self) -> Floats:
        return self.total(np.maximum(self.weight, 0.0))

    def total(self, values: Any) -> Floats:
        """Each row's sum of a value for each entry."""
        return np.bincount(self.row, values, self.lower.size).astype(float, copy=False)

    def select(self, kept: Flags) -> "RowList":
        entries = kept[self.row]
        row = (kept.cumsum() - 1)[self.row[entries]]
        sides = self.lower[kept], self.upper[kept], self.slack[kept]
        return RowList(row, self.column[entries], self.weight[entries], *sides)

    def matrix(self, n: int) -> Sparse:
        starts = np.append(self.starts, self.row.size)
        return sp.csr_array((self.weight, self.column, starts), (self.lower.size, n))

    def with_matrix(self, A: Sparse) -> "RowList":
        row, column, weight = _entries(A)
        return replace(self, row=row, column=column, weight=weight)

    def choices(self) -> tuple[Flags, Flags]:
        """The rows that say "exactly one of these", and those that say "at most one"."""
        if not self.row.size:
            return self.lengths < 0, self.lengths < 0
        first = self.weight[np.minimum(self.starts, self.row.size - 1)]
        alike = self.total(self.weight != first[self.row]) == 0.0
        none, one, two = (self._allows(k * first) for k in range(3))
        packing = alike & one & ~two & (self.slack == 0.0) & (self.lengths > 1)
        return packing & ~none, packing & none

    def pairs(self, allowed: tuple[bool, bool, bool, bool]) -> tuple[Ints, Ints, Ints]:
        """The whole rows of two variables that allow just these of 00, 01, 10 and 11, and their
        first and second variables."""
        rows = np.flatnonzero((self.lengths == 2) & (self.slack == 0.0))
        if rows.size:
            a, b = self.weight[self.starts[rows]], self.weight[self.starts[rows] + 1]
            activity = np.array([0.0 * a, b, a, a + b])
            fits = (self.lower[rows] <= activity) & (activity <= self.upper[rows])
            rows = rows[np.equal(fits.T, allowed).all(axis=1)]
        return rows, self.column[self.starts[rows]], self.column[self.starts[rows] + 1]

    def _allows(self, activity: Floats) -> Flags:
        return (self.lower <= activity) & (activity <= self.upper)


def read_rows(A: Sparse, lower: Floats, upper: Floats) -> tuple[RowList, Flags]:
    """The rows, with the sides of whole ones rounded inwards, and those whose rounding is so large
    against their tolerance that they have to stay as they are."""
    row, column, weight = _entries(A)
    sizes, m = np.abs(weight), lower.size
    total = np.bincount(row, sizes, m)
    whole = np.bincount(row, weight != np.rint(weight), m) == 0
    exact = whole & (total < _LARGEST_EXACT)
    slack, delicate = np.zeros(m), ~exact
    smallest = by_row(np.minimum, A, np.where(A.data == 0.0, np.inf, np.abs(A.data)), np.inf)
    if delicate.any():
        allowed = ROW_TOLERANCE * smallest
        rounding = (np.bincount(row, minlength=m) + 1) * EPSILON * total
        slack = np.where(exact, 0.0, np.maximum(2.0 * allowed + 4.0 * rounding, 1e-300))
        delicate &= whole | (4.0 * rounding > allowed)
    lower = np.where(exact, np.ceil(lower - side_slip(smallest, lower)), lower)
    upper = np.where(exact, np.floor(upper + side_slip(smallest, upper)), upper)
    return RowList(row, column, weight, lower, upper, slack), delicate


def _entries(A: Sparse) -> tuple[Ints, Ints, Floats]:
    if not A.has_sorted_indices:
        A = A.sorted_indices()
    row = np.repeat(np.arange(A.shape[0]), A.indptr[1:] - A.indptr[:-1])
    kept = A.data != 0.0
    return row[kept], A.indices[kept].astype(np.int64), A.data[kept]
