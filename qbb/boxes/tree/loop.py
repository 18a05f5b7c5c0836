"""The node loop of a tree of boxes: best-first, with a plunge from each node taken."""

import math
import threading
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from qbb.boxes.form.model import Box
from qbb.boxes.form.tuning import LoopTuning
from qbb.boxes.tree.incumbent import BoxPool
from qbb.boxes.tree.log import NO_CHILD, BoxLog
from qbb.boxes.tree.nodes import Node, OpenNodes, Parent, Split, pack
from qbb.model.arrays import Floats
from qbb.runtime.limits import Limits
from qbb.tree import depths
from qbb.tree.memory import MemoryPolicy
from qbb.tree.tasks import NodeBatch


class ChrCounts(NamedTuple):
    oracle_calls: int = 0
    pruned: int = 0  # the nodes that only CHR pruned

    def minus(self, other: "ChrCounts") -> "ChrCounts":
        return ChrCounts(self.oracle_calls - other.oracle_calls, self.pruned - other.pruned)


@dataclass
class _Shared:
    """What the threads of one tree have in common, beside the heap and the pool."""

    lock: threading.Lock = field(default_factory=threading.Lock)  # for the heap and `numbered`
    numbered: int = 2


class BoxLoop(ABC):
    """A tree, whose subclass bounds and splits the nodes. It has none until one is added to `open`.

    A loop's fields belong to the one thread that runs it. A *twin* is a second loop that has joined
    it from another thread. Twins share the pool, which has its own lock, and the heap and the next
    node number, which are touched only under the shared lock.
    """

    def __init__(
        self, pool: BoxPool, limits: Limits, box: Box, log: BoxLog | None, tuning: LoopTuning
    ) -> None:
        self.pool = pool
        self.limits = limits
        self.lo, self.hi = box
        self.log = log
        self.tuning = tuning
        self.open = OpenNodes(tuning, pool.model.discrete.size)
        self.nodes = 0
        self.turns = 0  # of the loop in Python, each of which takes one node or a plunge
        self.pruned_bound = math.inf  # the lowest bound of what was closed
        self.unresolved_bound = math.inf  # and of the boxes that could be neither closed nor split
        self.tolerance_gain = 0.0  # for a proof: what the rows' tolerance may take from the bounds
        self.ray: Floats | None = None
        self.keeps_warm_starts = True  # in new nodes
        self.is_twin = False
        self._work = 0  # beside that of the subclass's solvers
        self._depths = depths.DepthTable()
        self._depth = 0  # of the present node
        self._ending = 0  # the column of `_depths` that counts the present node, if it is closed
        self._shared = _Shared()

    @abstractmethod
    def expand(self, node: Node) -> Node | None:
        """Return the child to go on with, None if the node is closed, or the node if cut short."""

    @property
    @abstractmethod
    def work(self) -> int: ...

    @property
    def counts(self) -> ChrCounts:
        return ChrCounts()

    def add_counts(self, counts: ChrCounts) -> None:  # noqa: B027
        """Add the counts of a twin, or of one of Dask's workers."""

    def close(self) -> None:  # noqa: B027
        """End the threads of its solvers."""

    @property
    def numbered(self) -> int:
        """The number that the next node will get."""
        return self._shared.numbered

    @numbered.setter
    def numbered(self, number: int) -> None:
        self._shared.numbered = number

    @property
    def open_nodes(self) -> int:
        return len(self.open)

    @property
    def open_bound(self) -> float:
        return self.open.bound

    def batches(self) -> list[NodeBatch]:
        return [pack(self.open.listed())]

    def take_depths(self) -> Floats:
        return depths.taken(self._depths.counts)

    def count_remote(self, nodes: int, work: int) -> None:
        self.nodes += nodes
        self._work += work

    def advance(self, budget: int, most_nodes: float) -> None:
        """Search on this thread until the work or the nodes are spent, or nothing is left."""
        pool = self.pool
        lock = self._shared.lock
        deadline = self.work + budget
        last = self.nodes + most_nodes
        while self.work < deadline and self.nodes < last and self.ray is None:
            with lock:
                if self.open.bound >= pool.cutoff or self.limits.reached():
                    return
                node = self.open.next()
            self.turns += 1
            if node.bound >= pool.cutoff:
                self._prune(node.bound)
                with lock:
                    self.open.replace(None, pool.cutoff)
            elif not self._search_from(node, deadline - self.work, last - self.nodes):
                return

    def _search_from(self, node: Node, budget: int, most_nodes: float) -> bool:
        """Replace the next node by what is left below it. Return False if it was cut short."""
        if (child := self.expand(node)) is node:
            return False
        with self._shared.lock:
            self.open.replace(child, self.pool.cutoff)
        return True

    def join(self, owner: "BoxLoop") -> None:
        """Become a twin that works on the owner's heap, until the owner takes over."""
        self.is_twin = True
        self._shared = owner._shared
        self.open.plunges = owner.open.plunges
        self.open.heap = owner.open.heap
        self.log = None if owner.log is None else BoxLog()
        self.keeps_warm_starts = owner.keeps_warm_starts

    def take_over(self, twin: "BoxLoop") -> None:
        """Take all that a twin has done and holds. Its thread must have stopped."""
        twin.open.unstack()
        self.open.bytes += twin.open.bytes
        twin.open.bytes = 0
        self.nodes += twin.nodes
        twin.nodes = 0
        self.add_counts(twin.counts)
        twin.add_counts(ChrCounts().minus(twin.counts))
        self._depths.add(twin.take_depths())
        self.lower_bounds(twin.pruned_bound, twin.unresolved_bound, twin.tolerance_gain)
        if self.log is not None and twin.log is not None:
            for logged in twin.log.finished:
                self.log.keep(*logged)

    def lower_bounds(self, pruned: float, unresolved: float, tolerance_gain: float) -> None:
        """Take in the bounds of boxes that were closed elsewhere."""
        self._prune(pruned)
        self.unresolved_bound = min(self.unresolved_bound, unresolved)
        self.tolerance_gain = max(self.tolerance_gain, tolerance_gain)

    def fit_memory(self, memory: MemoryPolicy) -> None:
        """Drop warm starts, or go depth-first, as the open nodes near the memory's limit."""
        held = self.open.bytes
        if not memory.measured and held > self.tuning.unmeasured_bytes:
            memory.measure(held)
        self.open.depth_first = memory.goes_depth_first(held, self.open.depth_first)
        self.keeps_warm_starts = memory.keeps_warm_starts(held) or self.open.depth_first

    def _parents_box(self, parent: Parent | None) -> tuple[Floats, Floats]:
        """Return a new copy of the box that a node's parent split, or of the root's."""
        lo, hi = self.lo.copy(), self.hi.copy()
        if parent is not None:
            lo[parent.changed] = parent.lo
            hi[parent.changed] = parent.hi
        return lo, hi

    def _prune(self, bound: float) -> None:
        """Note that a box with this bound, or a part of one, has been closed."""
        self.pruned_bound = min(self.pruned_bound, bound)

    def _branch(
        self,
        split: Split,
        box: tuple[Floats, Floats],
        bound: float,
        value: float,
        saved: bytes,
        vertices: Floats | None = None,
    ) -> Node:
        """Split the box, and return the child to go on with. `value` is the bound that the node's
        own relaxation gave."""
        lo, hi = box
        changed = np.flatnonzero((lo != self.lo) | (hi != self.hi))
        if not self.keeps_warm_starts:
            saved = b""
            vertices = None
        parent = Parent(
            changed, lo[changed], hi[changed], split, value, saved, vertices, self._depth
        )
        with self._shared.lock:
            lower_number = self._shared.numbered
            self._shared.numbered += 2
        if self.log is not None:
            self.log.split(split.j, split.at)
        number = lower_number + 1 if split.upper_first else lower_number
        return Node(bound, -number, parent)

    def _finish(self, node: Node, child: Node | None) -> None:
        """Count the node, and record it for the proof."""
        self.nodes += 1
        self._depths.row(self._depth)[self._ending if child is None else depths.BRANCHED] += 1.0
        if self.log is not None:
            first_child = NO_CHILD if child is None else min(child.number, child.sibling().number)
            self.log.finish(node.number, first_child)
