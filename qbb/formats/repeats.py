"""Entries of a matrix that a file gives more than once."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from qbb.formats.notes import FileWarnings
from qbb.model.arrays import Floats, Ints


def repeated(i: Ints, j: Ints) -> tuple[Ints, Ints]:
    """For each entry whose place was given before: the entry that gave it last, and itself."""
    keys = (i.astype(np.int64) << 32) | j
    order = np.argsort(keys, kind="stable")
    twins = np.flatnonzero(np.diff(keys[order]) == 0)
    twins = twins[np.argsort(order[twins + 1])]
    return order[twins], order[twins + 1]


class Listing:
    """Entries with their lines. `name` says which entry is at a place, for a warning."""

    def __init__(
        self, entries: Sequence[ArrayLike], lines: Sequence[int], name: Callable[..., str]
    ) -> None:
        """`entries` holds the rows, the columns and the values, which are changed in place."""
        self._i: Ints = np.asarray(entries[0])
        self._j: Ints = np.asarray(entries[1])
        self._values: Floats = np.asarray(entries[2])
        self._lines, self._name = lines, name

    def warn_of_sums(self, notes: FileWarnings, symmetric: bool = False) -> None:
        """Zeros do not count: SCIP writes them in places that it has filled already."""
        self._warn(notes, *self._pairs(symmetric), "qbb adds the values up")

    def keep_one_triangle(self, notes: FileWarnings) -> None:
        """Where one triangle is due, an entry and its equal mirror image count once."""
        first, second = self._pairs(symmetric=True)
        if not first.size:
            return
        mirrored = (self._i[first] != self._i[second]) & (
            self._values[first] == self._values[second]
        )
        mirrored &= ~np.isin(first, second) & ~np.isin(second, first)
        outcome = "this section lists one triangle, so qbb counts the pair once"
        self._warn(notes, first[mirrored], second[mirrored], outcome)
        self._warn(notes, first[~mirrored], second[~mirrored], "qbb adds the values up")
        self._values[second[mirrored]] = 0.0

    def _pairs(self, symmetric: bool) -> tuple[Ints, Ints]:
        given = np.flatnonzero(self._values)
        i, j = self._i[given], self._j[given]
        first, second = repeated(*((np.minimum(i, j), np.maximum(i, j)) if symmetric else (i, j)))
        return given[first], given[second]

    def _warn(self, notes: FileWarnings, first: Ints, second: Ints, outcome: str) -> None:
        if first.size:
            k = second[0]
            more = f" (as for {first.size - 1:,} more entries)" * (first.size > 1)
            entry = self._name(self._i[k], self._j[k])
            notes.warn(
                self._lines[k], f"line {self._lines[first[0]]} gives {entry} too; {outcome}{more}"
            )
