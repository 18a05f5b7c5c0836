"""One thread's share of a tree: its open nodes, their memory, and the calls into the loop."""

import math

import numpy as np

from qbb.compiled.jit import Record, record
from qbb.model.arrays import Flags, Floats, Ints
from qbb.model.result import Status
from qbb.proof.spool import Spool
from qbb.relaxations.node import Effort
from qbb.relaxations.terms import Terms
from qbb.search.engine import Engine
from qbb.search.loop import FULLEST, NO_DIVES, Dives, hand_over, search
from qbb.search.memory import memory_allowance
from qbb.search.queue import new_queue
from qbb.search.store import MOST_WORDS, new_store, over

_FIRST_NODES = 2**12
_FIRST_WORDS = 2**17
_GROWTH = 1.1 / FULLEST
_VERTICES_UNTIL, _POINTS_UNTIL = 2**26, 2**28  # bytes of records, over all threads


class Frontier:
    def __init__(
        self, engine: Engine, effort: Effort, terms: Terms, thread: int, spool: Spool | None
    ) -> None:
        """That of thread 0 plants the root when it first advances. The others start empty."""
        self._engine, self.effort, self.w = engine, effort, engine.w.on(terms)
        self._spool, self._silent = spool, self.w
        if spool is not None:
            trail, self._flusher = spool.new_trail(engine.form.model, engine.meter)
            self.w = self.w._replace(trail=trail)
        self.queue = new_queue(_FIRST_NODES)
        self.store = new_store(engine.form.model, _FIRST_WORDS)
        self._tally: Record = record(nodes=0, planted=thread > 0, thread=thread)

    @property
    def nodes(self) -> int:
        return int(self._tally.nodes)

    @property
    def open_nodes(self) -> int:
        return int(self.queue.state.length)

    @property
    def open_bound(self) -> float:
        return float(self.queue.bound[0]) if self.open_nodes else math.inf

    def advance(self, budget: int, most_nodes: int, busy: Flags) -> None:
        """Search on for about `budget` units of work, and `most_nodes` nodes at most. `busy` has a
        flag for each thread."""
        engine, state = self._engine, self.store.state
        state.vertices = 2 * state.used * busy.size < _VERTICES_UNTIL
        state.points = 2 * state.used * busy.size < _POINTS_UNTIL
        ends = self.nodes + most_nodes, int(engine.meter.work) + budget
        try:
            while not search(
                self.w, self.effort, self.queue, self.store, self._tally, *ends, busy, NO_DIVES
            ):
                self._grow(memory_allowance() // busy.size)
        except MemoryError:
            engine.limits.stop(Status.MEMORY_LIMIT)
        finally:
            busy[self._tally.thread] = False
        if self._spool is not None:
            self._spool.take(self.w.trail)
            self._flusher.check()
        engine.check()

    def dive(self, nodes: Ints, budget: int) -> Floats:
        """Estimate the work under each of these open nodes, as far as `budget` goes."""
        dives, alone = Dives(nodes, np.full(nodes.size, np.nan)), np.zeros(1, dtype=bool)
        ends = 0, int(self._engine.meter.work) + budget
        search(self._silent, self.effort, self.queue, self.store, self._tally, *ends, alone, dives)
        self._engine.check()
        return dives.sizes[~np.isnan(dives.sizes)]

    def give(self, other: "Frontier", most: int) -> None:
        hand_over(self.queue, self.store, other.queue, other.store, most)

    def _grow(self, allowance: int) -> None:
        """Resizing in place lets the system move the pages, so that no second copy is needed."""
        queue, store = self.queue, self.store
        nodes = max(queue.node.size, int(_GROWTH * self.open_nodes) + self.w.child.size)
        wanted = 2 * int(_GROWTH * (store.state.used + store.state.largest) / 2)
        words = max(store.words.size, min(wanted, MOST_WORDS))
        stuck = nodes == queue.node.size and words == store.words.size
        if stuck or 16 * nodes + 2 * words > allowance:
            raise MemoryError
        queue.bound.resize(nodes, refcheck=False)
        queue.node.resize(nodes, refcheck=False)
        try:
            store.words.resize(words, refcheck=False)
        finally:
            self.store = over(store.state, store.words)  # the other views point at the old place
