"""One thread's share of a tree: its open nodes, their memory, and the calls into the loop."""

import math
from collections.abc import Callable

import numpy as np

from qbb.binary.bounds.hooks import no_hooks
from qbb.binary.bounds.node import ChrBudget
from qbb.binary.bounds.terms import NodeTerms
from qbb.binary.log.spill import ChoiceTreeLog
from qbb.binary.tree.loop import FULLEST, NO_DIVES, Dives, search
from qbb.binary.tree.moving import push_all, squeeze, take, transfer
from qbb.binary.tree.queue import Queue, new_queue
from qbb.binary.tree.store import MOST_WORDS, Store, new_store, over
from qbb.binary.tree.worker import BinaryWorker
from qbb.compiled.jit import Record, record
from qbb.model.arrays import Flags, Floats, Ints
from qbb.tree.tasks import NodeBatch

_FIRST_NODES = 2**12
_FIRST_WORDS = 2**17
_GROWTH = 1.1 / FULLEST
_FEW = 64  # nodes in the heap, below which the stack is emptied into it, for others to share


class Frontier:
    """The nodes wait in a heap. While it is `depth_first`, their children go on a stack instead,
    which takes no more memory however long the search runs."""

    def __init__(
        self,
        worker: BinaryWorker,
        chr_budget: ChrBudget,
        terms: NodeTerms,
        thread: int,
        spill: ChoiceTreeLog | None,
    ) -> None:
        """That of thread 0 adds the root when it first advances. The others start empty."""
        self._worker, self.chr_budget, self.w = worker, chr_budget, worker.w.on(terms)
        self._log, model = spill, worker.form.model
        self._silent = self.w._replace(hooks=no_hooks())  # for dives, which nobody hears of
        if spill is not None:
            log, self._flusher = spill.new_log(model, worker.meter)
            self.w = self.w._replace(log=log)
        self.queue, self.store = new_queue(_FIRST_NODES), new_store(model, _FIRST_WORDS)
        self._stack = new_queue(self.w.child.size + 1)
        self._arena = new_store(model, (model.groups.start.size + 2) * self.store.state.largest)
        self._tally: Record = record(
            nodes=0, root_opened=thread > 0, thread=thread, depth_first=False
        )
        self._crowd = 0  # the heap's nodes when it could grow no more

    @property
    def nodes(self) -> int:
        return int(self._tally.nodes)

    @property
    def open_nodes(self) -> int:
        return int(self.queue.state.length + self._stack.state.length)

    @property
    def open_bound(self) -> float:
        top = float(self.queue.bound[0]) if self.queue.state.length else math.inf
        stacked = self._stack.state.length
        return min(top, float(self._stack.bound[:stacked].min())) if stacked else top

    @property
    def bytes(self) -> int:
        return int(16 * self.queue.node.size + self.store.words.nbytes)

    @property
    def depth_first(self) -> bool:
        return bool(self._tally.depth_first)

    def go_depth_first(self, for_good: bool = False) -> None:
        self._tally.depth_first, self._crowd = True, 0 if for_good else int(self.queue.state.length)

    def skip_the_root(self) -> None:
        self._tally.root_opened = True

    def advance(
        self,
        budget: int,
        most_nodes: int,
        busy: Flags,
        quota: Callable[[], float] = lambda: math.inf,
    ) -> None:
        """Search on for about `budget` units of work, and `most_nodes` nodes at most. `busy` has a
        flag for each thread. `quota` gives the bytes that the heap may grow to."""
        worker, tally = self._worker, self._tally
        tally.depth_first &= 2 * self.queue.state.length >= self._crowd
        ends = self.nodes + most_nodes, int(worker.meter.work) + budget
        try:
            while not search(
                self.w, self.chr_budget, *self._places(), tally, *ends, busy, NO_DIVES
            ):
                if not self._grow(0, 0, quota()):
                    self.go_depth_first()
        finally:
            busy[tally.thread] = False
        if self._log is not None:
            self._log.take(self.w.log)
            self._flusher.check()
        worker.check()

    def _places(self) -> tuple[Queue, Store, Queue, Store]:
        return self.queue, self.store, self._stack, self._arena

    def dive(self, nodes: Ints, budget: int) -> Floats:
        """Estimate the work under each of these nodes of the heap, as far as `budget` goes."""
        dives, alone = Dives(nodes, np.full(nodes.size, np.nan)), np.zeros(1, dtype=bool)
        ends = 0, int(self._worker.meter.work) + budget
        search(self._silent, self.chr_budget, *self._places(), self._tally, *ends, alone, dives)
        self._worker.check()
        return dives.sizes[~np.isnan(dives.sizes)]

    def unstack(self, always: bool = False) -> None:
        """Empty the stack into the heap, if that is nearly empty or `always`."""
        if self._stack.state.length and (always or self.queue.state.length < _FEW):
            self.absorb(_batch(self._stack, self._arena))
            self._stack.state.length = 0

    def give(self, other: "Frontier", most: int) -> None:
        transfer(self.queue, self.store, other.queue, other.store, most)

    def export(self, most: int) -> NodeBatch:
        """Take out the best node, unless memory is short, and some that should soon be closed."""
        self.unstack()
        queue = new_queue(most)
        store = new_store(self._worker.form.model, (most + 1) * self.store.state.largest)
        first = Queue(queue.state, queue.bound[:1], queue.node[:1])
        take(self.queue, self.store, first, store, not (self.depth_first and self._crowd))
        take(self.queue, self.store, queue, store, False)
        return {name: array.copy() for name, array in _batch(queue, store).items()}

    def batches(self) -> list[NodeBatch]:
        """All the open nodes. The arrays are good only until the search goes on."""
        squeeze(self.queue, self.store)
        both = (self.queue, self.store), (self._stack, self._arena)
        return [_batch(queue, store) for queue, store in both if queue.state.length]

    def absorb(self, batch: NodeBatch, quota: float = math.inf) -> None:
        """Add these nodes. If the heap then takes more than its `quota`, the search goes deep."""
        words, count = batch["words"], batch["node"].size
        if self.store.state.used + words.size > self.store.words.size:
            squeeze(self.queue, self.store)
            full = self.store.state.used + words.size > FULLEST * self.store.words.size
        else:
            full = False
        if full or self.queue.state.length + count > self.queue.node.size:
            if not self._grow(
                count, words.size, math.inf, 1.0 if self.open_nodes == 0 else _GROWTH
            ):
                raise MemoryError
            if self.bytes > quota:
                self.go_depth_first()
        start = int(self.store.state.used)
        self.store.words[start : start + words.size] = words
        self.store.state.used += words.size
        bounds, nodes = (
            np.require(batch[name], requirements=["C", "W"]) for name in ("bound", "node")
        )
        push_all(self.queue, bounds, nodes, start)

    def clear(self) -> None:
        self.queue.state.length = self._stack.state.length = self.store.state.used = 0

    def _grow(
        self, more_nodes: int, more_words: int, quota: float, growth: float = _GROWTH
    ) -> bool:
        """Resizing in place lets the system move the pages, so that no second copy is needed."""
        queue, store = self.queue, self.store
        nodes = int(growth * (queue.state.length + more_nodes)) + self.w.child.size
        wanted = 2 * int(growth * (store.state.used + more_words + store.state.largest) / 2)
        nodes, words = max(queue.node.size, nodes), max(store.words.size, min(wanted, MOST_WORDS))
        stuck = nodes == queue.node.size and words == store.words.size and not more_nodes
        if stuck or 16 * nodes + 2 * words > quota or store.state.used + more_words > words:
            return False
        try:
            store.words.resize(words, refcheck=False)
            queue.bound.resize(nodes, refcheck=False)
            queue.node.resize(nodes, refcheck=False)  # the loop goes by this one's size
        except MemoryError:
            return False
        finally:
            self.store = over(store.state, store.words)  # the other views point at the old place
        return True


def _batch(queue: Queue, store: Store) -> NodeBatch:
    count = queue.state.length
    return {
        "bound": queue.bound[:count],
        "node": queue.node[:count],
        "words": store.words[: store.state.used],
    }
