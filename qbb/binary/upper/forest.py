"""The upper tree as the driver sees it: best-first over subtrees, one for each thread."""

import heapq
import itertools
import math
import threading
from collections import Counter

import numpy as np

from qbb.binary.tree.threads import ThreadPool
from qbb.binary.upper.nodes import UpperNode, pack
from qbb.binary.upper.root import Ending, ForestRoot
from qbb.binary.upper.subtree import Subtree, depths_below_root
from qbb.compiled.meter import MILLISECOND
from qbb.model.arrays import Floats
from qbb.proof.spill import SpillBuffer
from qbb.tree.depths import taken
from qbb.tree.memory import MemoryPolicy
from qbb.tree.tasks import NodeBatch

_SHARED_SLICE = 100 * MILLISECOND  # an iteration of a large SDP is longer than a usual slice
_MOST_STARTS = 2**30  # bytes of warm starts, however much memory there is


class Forest:
    """A node stays open, with the bound that it inherited, until its subtree is done.

    Siblings share their parent's SDP as a warm start. Once those take too much memory, new nodes go
    on a stack, which is searched first and holds only the starts along one path for each thread.
    """

    def __init__(self, root: ForestRoot, threads: ThreadPool, records: SpillBuffer | None) -> None:
        self.root = root
        self.records = records  # of the nodes that are done, if the run writes a proof
        self.depth_first = False  # whatever the memory allows
        self.nodes = 0
        self.work = 0  # of one thread
        self.sdps = 0
        self._threads = threads
        self._heap: list[tuple[float, int, UpperNode]] = []
        self._stack: list[UpperNode] = []
        self._order = itertools.count()
        self._running: dict[int, Subtree] = {}  # by thread
        self._users = Counter[int]()  # of each start, by its `id`
        self._held = 0  # bytes of starts
        self._memory = MemoryPolicy(root.options.memory_limit)
        self._lock = threading.Lock()  # for all of these

    @property
    def waiting(self) -> list[UpperNode]:
        return [node for _, _, node in self._heap] + self._stack

    @property
    def open_nodes(self) -> int:
        return len(self._heap) + len(self._stack) + len(self._running)

    @property
    def open_bound(self) -> float:
        others = [*self._stack, *(subtree.node for subtree in self._running.values())]
        lowest = min((node.bound for node in others), default=math.inf)
        return min(lowest, self._heap[0][0]) if self._heap else lowest

    def batches(self) -> list[NodeBatch]:
        nodes = self.waiting + [subtree.node for subtree in self._running.values()]
        return [pack(nodes)] if nodes else []

    def take_depths(self) -> Floats:
        return np.sum([taken(budget.depths) for budget in self._threads.chr_budgets], axis=0)

    def count_remote(self, nodes: int, work: int) -> None:
        self.nodes += nodes
        self.work += work

    def add(self, nodes: list[UpperNode]) -> None:
        allowance = min(self._memory.measure(self._held), _MOST_STARTS)
        is_short = self._held >= 0.5 * allowance
        for node in sorted(nodes, key=lambda one: -one.bound):
            if self._held >= allowance:
                node = node._replace(start=None)
            self._count_start(node, 1)
            if is_short or self.depth_first:
                self._stack.append(node)
            else:
                heapq.heappush(self._heap, (node.bound, -next(self._order), node))

    def take_in(self, ending: Ending) -> None:
        if self.records is not None:
            self.records.add(ending.record)
        self.add(ending.children)
        self._threads.workers[0].note_pruned(ending.pruned_bound)

    def drop_pruned(self) -> int:
        """Drop the nodes at the front that hold no better point. Return how many nodes wait."""
        if (node := self.take()) is not None:
            self.add([node])
        return len(self._heap) + len(self._stack)

    def take(self) -> UpperNode | None:
        """Remove and return the next node that may hold a better point."""
        worker = self._threads.workers[0]
        while self._stack or self._heap:
            node = self._stack.pop() if self._stack else heapq.heappop(self._heap)[2]
            self._count_start(node, -1)
            if node.bound < worker.pool.cutoff:
                return node
            worker.note_pruned(node.bound)
        return None

    def advance(self, budget: int, most_nodes: float) -> None:
        """Search on for about `budget` units of work a thread, and `most_nodes` nodes at most."""
        threads = self._threads
        threads.spawn(threads.size)
        count = int(min(len(threads.workers), max(most_nodes, 1)))
        if count > 1:
            budget = max(budget, _SHARED_SLICE)
        allowed = most_nodes / count if most_nodes == math.inf else most_nodes // count
        spent = [0] * count
        busy = [True] * count

        members = sorted(range(len(threads.workers)), key=lambda k: k not in self._running)

        def job(place: int) -> None:
            k = members[place]
            nodes = 0
            try:
                while any(busy) and nodes < allowed and not threads.workers[k].limits.reached():
                    if (subtree := self._subtree_of(k)) is None:
                        return
                    work, before = subtree.work, subtree.nodes
                    subtree.step(allowed - nodes)
                    spent[place] += subtree.work - work
                    nodes += subtree.nodes - before
                    with self._lock:
                        self.nodes += subtree.nodes - before
                        if subtree.ending is not None:
                            self._settle(k)
                    busy[place] = spent[place] < budget
            finally:
                busy[place] = False

        threads.run(job, count)
        self.work += max(spent)

    def wind_up(self) -> None:
        """End the running subtrees. Those whose trees have begun are split, and the others wait."""
        for k, subtree in list(self._running.items()):
            subtree.cut_short()
            if subtree.ending is not None:
                self._settle(k)
            else:
                self._running.pop(k).close()
                self.add([subtree.node])

    def close(self) -> None:
        for subtree in self._running.values():
            subtree.close()

    def _subtree_of(self, k: int) -> Subtree | None:
        with self._lock:
            if k not in self._running and (node := self.take()) is not None:
                self._running[k] = Subtree(self.root, node, self._threads.workers[k])
            return self._running.get(k)

    def _settle(self, k: int) -> None:
        """Take in the subtree of thread k, which is done."""
        with self._running[k] as subtree:
            assert subtree.ending is not None
            self.take_in(subtree.ending)
            del self._running[k]
            if (search := subtree.search) is not None:
                budget = self._threads.chr_budgets[k]
                self._threads.workers[k].w.oracle.state.calls += search.worker.w.oracle.state.calls
                budget.state.pruned += search.threads.chr_budgets[0].state.pruned
                budget.depths[:] += depths_below_root(search, subtree.node, len(budget.depths))
                self.sdps += 1

    def _count_start(self, node: UpperNode, change: int) -> None:
        if node.start is not None:
            before = self._users[id(node.start)]
            self._users[id(node.start)] += change
            if not (before and before + change):
                self._held += change * node.start.bytes
            if not before + change:
                del self._users[id(node.start)]
