"""Several threads on one tree of boxes.

Each has its own relaxation and its own plunge, and all take their nodes from one heap. Python's
share of the loop runs in one thread at a time, so threads are added only where its turns are long.
"""

import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

from qbb.boxes.tree.loop import BoxLoop
from qbb.compiled.meter import MILLISECOND
from qbb.model.arrays import Floats
from qbb.tree.tasks import NodeBatch

_TWIN_STEP = 2 * MILLISECOND  # between two looks at whether the slice has ended
_POLL = 0.001  # seconds for which a thread with no node waits


class BoxThreads:
    """A tree as the driver sees it, which advances on several threads where that pays.

    The caller's thread runs the tree itself, and each further one a twin. Between two slices the
    twins hold nothing.
    """

    def __init__(self, tree: BoxLoop, new_twin: Callable[[], BoxLoop], threads: int) -> None:
        """`new_twin` makes a tree like this one, with the same pool and no nodes."""
        self._tree = tree
        self._new_twin = new_twin
        self._most_twins = threads - 1
        self._twins: list[BoxLoop] = []
        self._first_work = tree.work

    @property
    def nodes(self) -> int:
        return self._tree.nodes

    @property
    def work(self) -> int:
        return self._tree.work

    @property
    def open_nodes(self) -> int:
        return self._tree.open_nodes

    @property
    def open_bound(self) -> float:
        return self._tree.open_bound

    def count_remote(self, nodes: int, work: int) -> None:
        self._tree.count_remote(nodes, work)

    def take_depths(self) -> Floats:
        return self._tree.take_depths()

    def batches(self) -> list[NodeBatch]:
        return self._tree.batches()

    def advance(self, budget: int, most_nodes: float) -> None:
        tree = self._tree
        tuning = tree.tuning
        work = tree.work - self._first_work
        turn_work = work // max(tree.turns, 1)
        count = min(
            self._most_twins,
            work // tuning.tree_work_by_thread,
            turn_work // tuning.node_work_by_thread,
            len(tree.open) - 1,
        )
        if count < 1 or most_nodes < count + 1 or tree.open.depth_first:
            tree.advance(budget, most_nodes)
            return
        while len(self._twins) < count:
            self._twins.append(self._new_twin())
        wanted = max(tuning.least_threaded_slice, tuning.least_threaded_nodes * turn_work)
        nodes_each = most_nodes // (count + 1) if most_nodes < math.inf else math.inf
        self._advance_with(
            self._twins[:count], min(wanted, tuning.longest_threaded_slice), nodes_each
        )

    def _advance_with(self, twins: list[BoxLoop], budget: int, nodes_each: float) -> None:
        """Let the twins help until the tree's own thread has spent its budget."""
        tree = self._tree
        ended = threading.Event()

        def assist(twin: BoxLoop) -> None:
            while not ended.is_set() and twin.nodes < nodes_each:
                before = twin.nodes
                twin.advance(_TWIN_STEP, nodes_each - twin.nodes)
                if twin.nodes == before:
                    ended.wait(_POLL)

        for twin in twins:
            twin.join(tree)
        try:
            with ThreadPoolExecutor(len(twins), "qbb tree") as executor:
                try:
                    futures = [executor.submit(assist, twin) for twin in twins]
                    tree.advance(budget, nodes_each)
                finally:
                    ended.set()
                for future in wait(futures).done:
                    future.result()
        finally:
            for twin in twins:
                tree.take_over(twin)

    def close(self) -> None:
        """Close the twins. The tree is its maker's to close."""
        for twin in self._twins:
            twin.close()
        self._twins.clear()
