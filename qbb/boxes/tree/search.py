"""What every search over a tree of boxes does with it: threads, workers, memory, saving, dives."""

import time
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from qbb.boxes.form.model import BoxModel
from qbb.boxes.tree.distributed import BoxNodeSource
from qbb.boxes.tree.incumbent import BoxPool
from qbb.boxes.tree.log import BoxTreeLog
from qbb.boxes.tree.loop import BoxLoop, ChrCounts
from qbb.boxes.tree.nodes import Node, unpack
from qbb.boxes.tree.pseudocosts import Pseudocosts
from qbb.boxes.tree.threads import BoxThreads
from qbb.files.output import folder_for
from qbb.model.result import RootBounds
from qbb.runtime.cores import cores
from qbb.runtime.outcome import Forecast
from qbb.tree.checkpoint import SavedSearch
from qbb.tree.context import RunContext
from qbb.tree.driver import Search
from qbb.tree.memory import MemoryPolicy

Loop = TypeVar("Loop", bound=BoxLoop)

_LEAST_SECONDS = 0.2  # for the dives of an estimate, which are slow beside the compiled loop
_HEAVIEST = 1e30  # the most nodes that one of a dive stands for, so that no sum overflows


class LoopSearch(Search, Generic[Loop]):
    """The base of the search over boxes and of branch and cut."""

    pool: BoxPool

    def __init__(self, context: RunContext, model: BoxModel) -> None:
        super().__init__(context)
        self.model = model
        self.size = model.n
        self.pool = BoxPool(model, self.options.gap, self.options.abs_gap)
        self.pool.listing = context.new_list(self.pool.rule)
        self.tree: Loop | None = None
        self.log: BoxTreeLog | None = None  # the tree's
        self._root_bounds = RootBounds()
        self._threads: BoxThreads | None = None
        self._memory = MemoryPolicy(self.options.memory_limit)

    @property
    def root_bounds(self) -> RootBounds:
        return self._root_bounds

    @property
    def counts(self) -> tuple[int, int]:
        return ChrCounts()

    @property
    def exhausted(self) -> bool:
        """Whether there is a tree, and none of its open nodes can hold a point that is wanted."""
        return self.tree is not None and self.driver.open_bound >= self.pool.cutoff

    def _new_log(self) -> BoxTreeLog | None:
        """Return the log for a new tree, if the run writes a proof."""
        proof = self.options.proof
        return None if proof is None else BoxTreeLog(folder_for(proof))

    def _adopt(
        self,
        tree: Loop,
        nodes: list[Node],
        new_twin: Callable[[], BoxLoop] | None,
        new_remote: Callable[[], BoxLoop] | None,
    ) -> None:
        """Make this tree, with these nodes, the one that the driver advances.

        `new_twin` makes the tree of a further thread, and `new_remote` that of one of Dask's
        workers, to which it is sent. Without them, the tree gets no such help.
        """
        tree.open.add(nodes)
        self._end_threads()
        if new_twin is not None:
            self._threads = BoxThreads(tree, new_twin, int(self.options.threads or cores()))
        source = None if new_remote is None else BoxNodeSource(tree, new_remote, self.options)
        self.driver.start_tree(self._threads or tree, source)
        self.tree = tree

    def after_slice(self) -> None:
        assert self.tree is not None
        self.tree.fit_memory(self._memory)

    def close(self) -> None:
        self._end_threads()

    def _end_threads(self) -> None:
        if self._threads is not None:
            self._threads.close()
            self._threads = None

    def save_tree(self, pseudocosts: Pseudocosts) -> SavedSearch:
        """Return what the tree knows beside its open nodes, under a checkpoint's names."""
        tree = self.tree
        assert tree is not None
        metadata = {
            "dropped": tree.pruned_bound,
            "unsettled": tree.unresolved_bound,
            "numbered": tree.numbered,
            "tolerance_gain": tree.tolerance_gain,
        }
        saved = SavedSearch(metadata)
        saved.arrays |= {"sums": pseudocosts.sums, "counts": pseudocosts.counts}
        if self.log is not None:
            saved.arrays["table"] = np.array(self.log.table)
            saved.steps = self.log.spill.chunks
        return saved

    def take_saved_nodes(self, saved: SavedSearch, pseudocosts: Pseudocosts) -> list[Node] | None:
        """Load the pseudocosts, and return the saved nodes or None if the tree has to start again.

        A root that is still open loses nothing by that, and a proof has to record it as it is now.
        """
        pseudocosts.load(Pseudocosts(saved.arrays["sums"], saved.arrays["counts"]))
        if (batches := self.driver.take_nodes(saved)) is None:
            return None
        nodes = [node for batch in batches for node in unpack(batch)]
        return None if any(node.parent is None for node in nodes) else nodes

    def restore_tree(self, saved: SavedSearch) -> None:
        """Tell the tree, which was started with the saved nodes, of those that were closed."""
        tree = self.tree
        assert tree is not None
        tree.numbered = saved.metadata["numbered"]
        tree.tolerance_gain = saved.metadata["tolerance_gain"]
        tree.pruned_bound = saved.metadata["dropped"]
        tree.unresolved_bound = saved.metadata["unsettled"]
        self.driver.resumed = True
        if self.log is not None:
            self.log.table.frombytes(saved.arrays["table"].astype(np.int64).tobytes())
            for chunk in saved.steps():
                self.log.spill.add(chunk)

    def estimate(self, seconds: float) -> Forecast | None:
        """Estimate what is left by random dives (Knuth's method), which spoil the tree."""
        tree = self.tree
        if tree is None:
            return None
        limits = self.limits
        nodes = [node for node in tree.open.listed() if node.bound < self.pool.cutoff]
        random = np.random.default_rng(int(self.options.seed))
        seconds_a_node = limits.stages["tree"] / max(self.driver.nodes, 1)
        started = time.perf_counter()
        nodes_before = tree.nodes
        # The driver has lifted the limit, and puts it back.
        limits.time_limit = limits.seconds() + max(seconds, _LEAST_SECONDS)
        sizes = []
        while nodes and not limits.reached():
            if (size := _dive(tree, nodes, random)) is not None:
                sizes.append(size)
        if not sizes:
            return None
        if not seconds_a_node:
            seconds_a_node = (time.perf_counter() - started) / (tree.nodes - nodes_before)
        nodes_left = float(np.mean(sizes))
        return Forecast(nodes_left, seconds_a_node * nodes_left)


def _dive(tree: BoxLoop, nodes: list[Node], random: np.random.Generator) -> float | None:
    """Return the size of the trees below the nodes as one random path has it, or None if a limit
    cut the path short."""
    node = nodes[random.integers(len(nodes))]
    weight = float(len(nodes))
    size = 0.0
    while (child := tree.expand(node)) is not node:
        size += weight
        if child is None:
            return size
        node = child.sibling() if random.integers(2) else child
        weight = min(2.0 * weight, _HEAVIEST)
    return None
