"""The list of the k best points, or of all optimal ones, and the cutoff that it allows."""

import hashlib
import heapq
import itertools
import math
import threading
from collections.abc import Callable, Iterable
from typing import NamedTuple

from qbb.model.arrays import Floats
from qbb.model.gap import GapRule
from qbb.model.tolerances import TIE

Point = tuple[float, Floats]  # a value, and the point that has it
Identity = Callable[[Floats], bytes]  # the same for two points that count as one


def digest(x: Floats) -> bytes:
    return hashlib.blake2b((x + 0.0).tobytes(), digest_size=16).digest()


class _Entry(NamedTuple):
    """Both numbers are negated, so that the worst and newest point is at the top of a heap."""

    minus_value: float
    minus_order: int
    x: Floats
    identity: bytes


class SolutionList:
    """Values are those of a search, which minimises. Threads may add to it at once.

    It holds the `most` best points, and with `ties_only` just those as good as the best. Every
    point that belongs in it is below `cutoff`, which never rises. Of the points with one
    `identity`, such as a setting of the integers, it holds the best.
    """

    def __init__(
        self,
        rule: GapRule,
        most: float = math.inf,
        ties_only: bool = False,
        identity: Identity = digest,
    ) -> None:
        self._rule = rule
        self._most = most
        self._ties_only = ties_only
        self._identity = identity
        self._heap: list[_Entry] = []
        self._met: set[bytes] = set()
        self._values: dict[bytes, float] = {}  # the best so far of each identity
        self._order = itertools.count()
        self._lock = threading.Lock()
        self._best = self.cutoff = math.inf

    def __len__(self) -> int:
        return len(self._heap)

    @property
    def points(self) -> list[Point]:
        """The points from the best down, and equal ones in the order that they were found."""
        return [(-entry.minus_value, entry.x) for entry in sorted(self._heap, reverse=True)]

    @property
    def complete(self) -> bool:
        """Whether a search that is closed under `cutoff` has missed none of the ties."""
        return not (self._ties_only and self._heap) or self.cutoff >= self._above(self._best)

    def add(self, points: Iterable[Point]) -> None:
        """Take those of these feasible points that belong here. Their arrays are not copied."""
        with self._lock:
            for value, x in points:
                if value < max(self.cutoff, self._best) and self._is_new(x):
                    self._insert(value, x)

    def lower_cutoff(self, cutoff: float) -> None:
        self.cutoff = min(self.cutoff, cutoff)

    def take(self) -> list[Point]:
        """Hand the points on. They are forgotten, since they may never arrive."""
        points = self.points
        self._heap.clear()
        self._met.clear()
        self._values.clear()
        return points

    def _is_new(self, x: Floats) -> bool:
        if (own := digest(x)) in self._met:
            return False
        self._met.add(own)
        return True

    def _insert(self, value: float, x: Floats) -> None:
        heap = self._heap
        identity = self._identity(x)
        if (earlier := self._values.get(identity)) is not None:
            if value >= earlier:
                return
            heap[:] = [entry for entry in heap if entry.identity != identity]
            heapq.heapify(heap)
        self._values[identity] = value
        self._best = min(self._best, value)
        heapq.heappush(heap, _Entry(-value, -next(self._order), x, identity))
        ceiling = self._above(self._best) if self._ties_only else math.inf
        while len(heap) > self._most or -heap[0].minus_value >= ceiling:
            heapq.heappop(heap)
        self.lower_cutoff(ceiling)
        if len(heap) == self._most:
            self.lower_cutoff(self._rule.cutoff(-heap[0].minus_value))

    def _above(self, value: float) -> float:
        """Return the least bound that leaves no room for a point as good as this."""
        rule = self._rule
        return rule.cutoff(value + rule.unit) if rule.unit else value + TIE * rule.divisor(value)
