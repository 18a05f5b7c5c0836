"""A group of two choices as one entry, for the projection on the cone.

The two choices add up to the constant, so the lifted vector has one direction for both, and one for
the constant and all such sums. In those directions a graph's matrix has half the order. The limits
on single entries stay with the whole matrix, where each is one comparison.
"""

from typing import Any, NamedTuple

import numpy as np

from qbb.binary.form.standard import Groups
from qbb.compiled.jit import dot, entry
from qbb.model.arrays import Floats, Ints

_LEAST_SHARE = 0.15  # of the order that folding has to save
_MOST_LOST = 0.05  # of the columns' squared lengths, by rounding


class Folding(NamedTuple):
    """Orthonormal directions. The first is `constant`. Direction p is `own` on the entries from
    `start[p]` up to `start[p + 1]`, which are one or two."""

    start: Ints
    direction: Ints  # of each entry
    own: Any
    constant: Any
    row: Any  # spare
    column: Any  # spare

    def of_basis(self, V: Floats) -> Floats | None:
        """Return these orthonormal columns in the folded directions, or None if those do not span
        them. That is so if a pair's row is among the surplus equations, which the SDP omits."""
        folded = np.add.reduceat(self.own[:, None] * V, self.start[:-1])
        folded[0] = self.constant @ V
        lost = V.shape[1] - np.square(folded).sum(dtype=np.float64)
        return np.asarray(folded) if lost < _MOST_LOST else None


def folding_of(groups: Groups, stretch: Floats, dtype: Any) -> Folding | None:
    """Return the folding of a lifted vector with this stretch, unless too few groups are pairs."""
    first = 1 + groups.start[:-1][np.diff(groups.start) == 2]
    second = first + 1
    if first.size < _LEAST_SHARE * stretch.size:
        return None
    length = np.hypot(stretch[first], stretch[second])
    own = np.ones(stretch.size)
    own[0] = 0.0
    own[first] = stretch[first] / length
    own[second] = -stretch[second] / length
    constant = np.zeros(stretch.size)
    constant[0] = stretch[0]
    constant[first] = stretch[first] * own[second] ** 2
    constant[second] = stretch[second] * own[first] ** 2
    constant /= np.linalg.norm(constant)
    start = np.delete(np.arange(stretch.size + 1), second)
    direction = np.repeat(np.arange(start.size - 1), np.diff(start))
    spare = np.zeros((2, stretch.size), dtype)
    return Folding(start, direction, own.astype(dtype), constant.astype(dtype), *spare)


@entry
def fold(f: Folding, M: Any, out: Any) -> None:
    """Write M in the folded directions. Both are lower triangles."""
    own, constant, row, column = f.own, f.constant, f.row, f.column
    for p in range(len(out)):
        first, end = f.start[p], f.start[p + 1]
        for j in range(end):
            row[j] = 0.0
        for i in range(first, end):
            source, factor, share = M[i], own[i], constant[i]
            for j in range(i):
                row[j] += factor * source[j]
                column[j] += share * source[j]
            for k in range(first, i + 1):
                row[i] += own[k] * source[k]
            column[i] = dot(source, constant, i + 1)
        target = out[p]
        for q in range(1, p + 1):
            a, b = np.uint64(f.start[q]), np.uint64(f.start[q + 1] - 1)
            target[q] = own[a] * row[a] + (own[b] * row[b] if b > a else 0.0)
    out[0, 0] = dot(constant, column, len(M))
    for p in range(1, len(out)):
        out[p, 0] = 0.0
        for i in range(f.start[p], f.start[p + 1]):
            out[p, 0] += own[i] * column[i]


@entry
def unfold(f: Folding, folded: Any, out: Any) -> None:
    """Write a folded matrix entry by entry. Both are lower triangles."""
    own, constant, row, column = f.own, f.constant, f.row, f.column
    for i in range(len(out)):
        column[i] = own[i] * folded[f.direction[i], 0] + 0.5 * constant[i] * folded[0, 0]
    for p in range(len(folded)):
        source = folded[p]
        for j in range(f.start[p + 1]):
            row[j] = own[j] * source[np.uint64(f.direction[j])]
        for i in range(f.start[p], f.start[p + 1]):
            target, factor, share, level = out[i], own[i], constant[i], column[i]
            for j in range(i + 1):
                target[j] = factor * row[j] + level * constant[j] + share * column[j]
