"""The tree of boxes over a part's edges. Its bounds are whole numbers, or inf."""

import math
from fractions import Fraction

import numpy as np

from qbb.checker.edges import EdgePart
from qbb.checker.reader import Reader, UnreadableError, index, require
from qbb.model.arrays import Flags, Ints

END, SPLIT, PLANE, RAY, FIXINGS, POINT = range(6)
_ROOM = 2.0**62  # for the sizes of a bound's terms, so that no sum overflows
_MOST_NUMBERS = 2**26  # in one step


def check_edge_tree(reader: Reader, part: EdgePart) -> tuple[Fraction | None, int]:
    """The part's bound, or None if it has no point, and the number of leaves."""
    waiting: list[tuple[Flags, Flags, float]] = [
        (np.zeros(part.size, bool), np.ones(part.size, bool), part.lowest)
    ]
    lowest, leaves = math.inf, 0
    while waiting:
        (lo, hi, bound), plane = waiting.pop(), None
        while (code := reader.whole(1)) not in (END, SPLIT):
            if code == PLANE:
                plane = _plane(reader, part, part.cost, lo, hi)
                bound = max(bound, plane[0])
            elif code == RAY:
                bound = math.inf if _plane(reader, part, 0 * part.cost, lo, hi)[0] > 0 else bound
            elif code == POINT:
                bound = max(bound, part.value_of_point(lo, hi))
            elif code == FIXINGS and plane is not None:
                lowest = min(lowest, max(bound, _fix(reader, *plane, lo, hi)))
            else:
                raise UnreadableError("a step is of no known kind, or fixes edges without a plane")
        if code == END:
            lowest, leaves = min(lowest, bound), leaves + 1
            continue
        edge = index(reader.whole(4), part.size)
        require(reader.numbers(1)[0] == 0.5 and lo[edge] < hi[edge], "a split leaves nothing out")
        raised, lowered = lo.copy(), hi.copy()
        raised[edge], lowered[edge] = True, False
        waiting += [(raised, hi, bound), (lo, lowered, bound)]
    if lowest == math.inf:
        return None, leaves
    return -(-int(lowest) // part.unit) * part.unit * Fraction(part.scale) - part.loss, leaves


def _plane(reader: Reader, part: EdgePart, cost: Ints, lo: Flags, hi: Flags) -> tuple[int, Ints]:
    """The least of the cost in the box under these duals, and the reduced costs."""
    lengths = reader.integers(index(reader.whole(4), _MOST_NUMBERS), "<u4")
    numbers = reader.integers(index(int(lengths.sum()), _MOST_NUMBERS), "<i4")
    duals, (matrix, sides) = (
        reader.integers(lengths.size, "<i8"),
        part.inequalities(lengths, numbers),
    )
    require((duals >= 0).all(), "a dual is negative")
    sizes = abs(matrix.astype(float)).sum(axis=1) + np.abs(sides.astype(float))
    require((duals * sizes).sum() < _ROOM, "the duals are too large")
    reduced = cost - matrix.T @ duals
    return int(duals @ sides) + int(reduced[np.where(reduced > 0, lo, hi)].sum()), reduced


def _fix(reader: Reader, least: int, reduced: Ints, lo: Flags, hi: Flags) -> float:
    """Each edge goes to its cheaper end. Return the bound of what that cuts off."""
    edges = reader.integers(index(reader.whole(4), lo.size + 1), "<u4")
    index(int(edges.max(initial=-1)) + 1, lo.size + 1)
    require((lo[edges] < hi[edges]).all(), "a step fixes an edge twice")
    lo[edges] = hi[edges] = reduced[edges] < 0
    return least + int(np.abs(reduced[edges]).min()) if edges.size else math.inf
