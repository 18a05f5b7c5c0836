"""The tree of boxes over a part's edges. Its bounds are integers, or inf.

One box serves every node, so memory does not grow with the depth times the edges.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qbb.checker.edge_cuts import EdgeCuts
from qbb.checker.edges import EdgePart
from qbb.checker.reader import Reader, UnreadableError, index, require
from qbb.model.arrays import Flags, Ints

END, SPLIT, PLANE, RAY, FIXINGS, POINT = range(6)
_ROOM = 2.0**62  # for the sizes of a bound's terms, so that no sum overflows
_MOST_NUMBERS = 2**26  # inequalities in a plane, and integers in all of them
_LONGEST_CUT = 2**18  # an odd cycle passes each of up to 100,001 vertices at most twice
_BATCH = 2**16  # integers of a plane that are read, or worked on, at once


class _Plane(NamedTuple):
    bound: int
    reduced_costs: Ints


class _SecondChild(NamedTuple):
    """The node that sets `edge` to 1, once the box is back at its parent's `fixed` edges."""

    fixed: int
    edge: int
    bound: float


class _Box:
    """The range of each edge in the current node, and the order in which edges were fixed."""

    def __init__(self, size: int) -> None:
        self.lo = np.zeros(size, bool)
        self.hi = np.ones(size, bool)
        self.fixed = 0
        self._trail = np.zeros(size, np.int64)

    def fix(self, edges: Ints, values: Flags | bool) -> None:
        """Fix these edges, which are free and distinct."""
        self.lo[edges] = self.hi[edges] = values
        self._trail[self.fixed : self.fixed + edges.size] = edges
        self.fixed += edges.size

    def backtrack(self, fixed: int) -> None:
        """Free all edges but the first `fixed` ones."""
        edges = self._trail[fixed : self.fixed]
        self.lo[edges] = False
        self.hi[edges] = True
        self.fixed = fixed


def check_edge_tree(reader: Reader, part: EdgePart) -> tuple[Fraction | None, int]:
    """Return the part's bound, or None if it has no point, and the number of leaves."""
    cuts = EdgeCuts(part, reader.version)
    box = _Box(part.size)
    waiting: list[_SecondChild] = []
    bound: float = part.lowest  # of the current node
    plane: _Plane | None = None  # its last one
    lowest = math.inf  # of the leaves
    leaves = 0
    while True:
        code = reader.whole(1)
        if code == PLANE:
            plane = _read_plane(reader, cuts, part.cost, part.constant, box)
            bound = max(bound, plane.bound)
        elif code == RAY:
            if _read_plane(reader, cuts, np.zeros_like(part.cost), 0, box).bound > 0:
                bound = math.inf
        elif code == POINT:
            bound = max(bound, part.value_of_point(box.lo, box.hi))
        elif code == FIXINGS and plane is not None:
            lowest = min(lowest, max(bound, _fix_by_reduced_costs(reader, plane, box)))
        elif code == SPLIT:
            edge = _read_split(reader, box)
            waiting.append(_SecondChild(box.fixed, edge, bound))
            box.fix(np.array([edge]), False)
            plane = None
        elif code == END:
            lowest = min(lowest, bound)
            leaves += 1
            if not waiting:
                return _bound_of_part(part, lowest), leaves
            child = waiting.pop()
            box.backtrack(child.fixed)
            box.fix(np.array([child.edge]), True)
            bound = child.bound
            plane = None
        else:
            raise UnreadableError("a step is of no known kind, or fixes edges without a plane")


def _bound_of_part(part: EdgePart, lowest: float) -> Fraction | None:
    if lowest == math.inf:
        return None
    units = math.ceil(Fraction(int(lowest), part.unit))
    return units * part.unit * Fraction(part.scale) - part.loss


def _read_split(reader: Reader, box: _Box) -> int:
    edge = index(reader.whole(4), box.lo.size)
    require(
        reader.numbers(1)[0] == 0.5 and box.lo[edge] < box.hi[edge], "a split leaves nothing out"
    )
    return edge


def _read_plane(reader: Reader, cuts: EdgeCuts, cost: Ints, constant: int, box: _Box) -> _Plane:
    """Read inequalities and duals, and return the Lagrangian bound of an objective on the box."""
    reduced = cost.copy()
    size = 0.0
    for lengths, numbers in _read_inequalities(reader):
        duals = reader.integers(lengths.size, "<i8")
        require((duals >= 0).all(), "a dual is negative")
        total = cuts.weighted_sum(lengths.astype(np.int64), numbers.astype(np.int64), duals)
        size += total.size
        require(size < _ROOM, "the duals are too large")
        reduced -= total.coefficients
        constant += total.side
    return _Plane(constant + int(reduced[np.where(reduced > 0, box.lo, box.hi)].sum()), reduced)


def _read_inequalities(reader: Reader) -> list[tuple[NDArray[np.int32], NDArray[np.int32]]]:
    """Return a plane's lengths and integers in batches. They are kept in 32 bits, so that they
    take no more memory than they take bytes in the stream."""
    count = reader.whole(4)
    require(count < _MOST_NUMBERS, "a plane has more inequalities than the format allows")
    groups = []
    total = 0
    for first in range(0, count, _BATCH):
        lengths = reader.integers(min(_BATCH, count - first), "<u4")
        total += int(lengths.sum())
        require(lengths.min() > 0, "a cut does not have an odd number of odd edges")
        require(lengths.max() <= _LONGEST_CUT, "a cut is longer than the format allows")
        require(total < _MOST_NUMBERS, "a plane has more integers than the format allows")
        batch = (np.cumsum(lengths) - lengths) // _BATCH  # in which each inequality starts
        groups += np.split(lengths.astype(np.int32), 1 + np.flatnonzero(np.diff(batch)))
    return [(one, reader.integers(int(one.sum()), "<i4").astype(np.int32)) for one in groups]


def _fix_by_reduced_costs(reader: Reader, plane: _Plane, box: _Box) -> float:
    """Move each listed edge to its cheaper end. Return the bound of what that cuts off."""
    size = box.lo.size
    edges = np.unique(reader.integers(index(reader.whole(4), size + 1), "<u4"))
    if not edges.size:
        return math.inf
    index(int(edges[-1]), size)
    require((box.lo[edges] < box.hi[edges]).all(), "a step fixes an edge twice")
    box.fix(edges, plane.reduced_costs[edges] < 0)
    return plane.bound + int(np.abs(plane.reduced_costs[edges]).min())
