"""The passes over the matrices in one iteration of ADMM, each compiled into one loop.

The matrices are symmetric, so a pass reads and writes only their lower triangles.
"""

import math
from typing import Any, NamedTuple

from qbb.compiled.jit import dot, entry
from qbb.model.arrays import Ints


class EntryLimits(NamedTuple):
    """The constraints on single entries of the stretched matrix Y."""

    open: Any  # 0 where an entry has to be 0, and otherwise 1
    corner: float  # the constant's stretch
    own: Any  # the choices' stretch
    cuts: Ints  # the places of the slacks of cuts, whose first entries are free
    first_row: Any  # spare
    squares: Any  # spare


@entry
def aim(Y: Any, U: Any, cost: Any, ratio: Any, step: Any, out: Any) -> None:
    """Multiply U by `ratio`, and write Y - U - step * cost, for the projection on the cone."""
    for i in range(len(Y)):
        y, u, c, target = Y[i], U[i], cost[i], out[i]
        for j in range(i + 1):
            u[j] *= ratio
            target[j] = y[j] - u[j] - step * c[j]


@entry
def relax(X: Any, Y: Any, U: Any, factor: Any) -> float:
    """Move X further away from Y by this factor, and add it to U. Return the length of the move
    over that of Y, from a sample of the rows."""
    moved = size = 0.0
    for i in range(len(Y)):
        x, y, u = X[i], Y[i], U[i]
        for j in range(i + 1):
            x[j] = factor * (x[j] - y[j])
        if i % 4 == 0:
            moved += dot(x, x, i + 1)
            size += dot(y, y, i + 1)
        for j in range(i + 1):
            x[j] += y[j]
            u[j] += x[j]
    return math.sqrt(moved / size)


@entry
def project_entries(limits: EntryLimits, target: Any, Y: Any, U: Any) -> None:
    """Set Y to the matrix nearest to `target` that obeys the limits, and take it off U. The target
    may be U itself."""
    first_row, squares, own, corner = limits.first_row, limits.squares, limits.own, limits.corner
    for j in range(len(Y)):
        first_row[j] = max(target[j, 0], 0.0)
    first_row[0] = corner * corner
    for k in range(own.size):
        j = 1 + k
        total = own[k] * target[j, j] + 2.0 * corner * target[j, 0]
        value = max(total / (own[k] * own[k] + 2.0 * corner * corner), 0.0)
        first_row[j] = corner * value
        squares[k] = own[k] * value
    for j in limits.cuts:
        first_row[j] = target[j, 0]
    for i in range(len(Y)):
        source, y, u, allowed = target[i], Y[i], U[i], limits.open[i]
        for j in range(i + 1):
            y[j] = source[j] * allowed[j] if source[j] > 0 else allowed[j] - allowed[j]
        y[0] = first_row[i]
        if 0 < i <= own.size:
            y[i] = squares[i - 1]
        for j in range(i + 1):
            u[j] -= y[j]


@entry
def mirror(M: Any) -> None:
    """Copy the lower triangle to the upper."""
    for i in range(len(M)):
        for j in range(i):
            M[j, i] = M[i, j]
