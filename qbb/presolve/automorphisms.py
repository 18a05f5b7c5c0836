"""Permutations of the variables that leave the objective and the rows as they are.

A colour is a hash of all that is known to tell a variable from the others. Refining adds the
colours of its neighbours. To map one variable to another, each gets the same new colour in a
colouring of its own, and the two colourings are refined and matched.
"""

from collections.abc import Callable

import numpy as np

from qbb.model.arrays import Floats, Ints
from qbb.presolve.hashing import Hashes, hashed, mix, short
from qbb.presolve.state import PresolveState

_EFFORT = 2_000_000_000  # in entries of the Hessian, each under a nanosecond
_STEP = 300_000  # what a step costs whatever the size
_ROW_ENTRY = 60
_BLOCK = 64  # rows of the Hessian that are hashed between two looks at the clock


class Automorphisms:
    def __init__(self, state: PresolveState, stop: Callable[[], object]) -> None:
        self._rows, self._singles, self._stop = state.rows, state.singles(), stop
        self.pairs = state.hessian.copy()
        np.fill_diagonal(self.pairs, 0.0)
        self._pair_hashes = np.zeros_like(self.pairs)
        for first in range(0, len(self.pairs), _BLOCK):
            if stop():  # and then nothing is refined
                break
            block = slice(first, first + _BLOCK)
            self._pair_hashes[block] = short(hashed(self.pairs[block]))
        self._weights = hashed(state.rows.weight) | np.uint64(1)
        self._sides = hashed(state.rows.lower, state.rows.upper)
        self.renew()

    def renew(self) -> None:
        """Allow the whole effort again."""
        self._left = _EFFORT

    @property
    def exhausted(self) -> bool:
        return self._left <= 0 or bool(self._stop())

    def refine(self, colours: Hashes) -> Hashes:
        rows, count = self._rows, _distinct(colours)
        while count < colours.size and not self.exhausted:
            self._spend()
            around = hashed(self._pair_hashes @ short(colours))
            row_colours = self._row_hashes(colours[rows.column])
            np.add.at(around, rows.column, self._weights * row_colours[rows.row])
            colours = mix(mix(colours) + around)
            before, count = count, _distinct(colours)
            if count <= before:
                break
        return colours

    def single_out(self, colours: Hashes, variables: list[int]) -> Hashes:
        colours = colours.copy()
        colours[variables] = mix(colours[variables] + hashed(np.arange(len(variables))))
        return self.refine(colours)

    def match(self, left: Hashes, right: Hashes, depth: int = 0) -> Ints | None:
        """A symmetry that probably turns one colouring into the other, if one is found."""
        if depth > 100 or not np.array_equal(np.sort(left), np.sort(right)):
            return None
        image, moved = np.arange(left.size), np.flatnonzero(left != right)
        origins, targets = (moved[np.argsort(side[moved], kind="stable")] for side in (left, right))
        image[origins] = targets
        if self._holds(image):
            return image
        _, kind, counts = np.unique(left, return_inverse=True, return_counts=True)
        unsure = counts[kind] > 1
        if not unsure.any():
            return None
        a = int((unsure * (1 + (left != right))).argmax())
        finer = self.single_out(left, [a])
        for b in np.flatnonzero(right == left[a]).tolist():
            if self.exhausted:
                break
            if (found := self.match(finer, self.single_out(right, [b]), depth + 1)) is not None:
                return found
        return None

    def _holds(self, image: Ints) -> bool:
        """Whether the permutation is a symmetry, by exact comparison."""
        self._spend()
        moved = np.flatnonzero(image != np.arange(image.size))
        self._left -= 10 * moved.size * image.size
        return (
            np.array_equal(self._singles[image], self._singles)
            and np.array_equal(self.pairs[image[moved]].take(image, axis=1), self.pairs[moved])
            and np.array_equal(self._listed(image), self._listed(np.arange(image.size)))
        )

    def _row_hashes(self, entries: Hashes) -> Hashes:
        sums = self._sides.copy()
        np.add.at(sums, self._rows.row, self._weights * entries)  # a row may be empty
        return mix(sums)

    def _listed(self, image: Ints) -> Floats:
        """All numbers of the rows after the permutation, in an order that ignores the rows' own."""
        rows, column = self._rows, image[self._rows.column]
        order = np.argsort(self._row_hashes(hashed(column)))
        entries = np.argsort(np.argsort(order)[rows.row] * image.size + column)
        by_row = (part[order] for part in (rows.lengths, rows.lower, rows.upper))
        return np.concatenate([*by_row, column[entries], rows.weight[entries]])

    def _spend(self) -> None:
        self._left -= _STEP + self.pairs.size + _ROW_ENTRY * self._rows.row.size


def _distinct(colours: Hashes) -> int:
    ordered = np.sort(colours)
    return 1 + int(np.count_nonzero(ordered[1:] != ordered[:-1]))
