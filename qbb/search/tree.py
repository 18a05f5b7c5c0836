"""One search tree over one reformulation: its memory, and the calls into the compiled loop."""

import math
import os

from qbb.compiled.jit import Record, record
from qbb.compiled.meter import UNLIMITED
from qbb.model.result import Status
from qbb.reformulate.repair import Convex
from qbb.relaxations.node import Effort
from qbb.search.engine import Engine
from qbb.search.loop import search
from qbb.search.queue import new_queue
from qbb.search.store import MOST_WORDS, new_store

_FIRST_NODES = 2**12
_FIRST_WORDS = 2**17


def memory_allowance() -> int:
    """The bytes that the open nodes may take: a third of the memory, since growing copies them."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 3
    except (AttributeError, ValueError, OSError):
        return 2**31


class Tree:
    def __init__(self, engine: Engine, convex: Convex, effort: Effort) -> None:
        """Plant the root from the engine's workspace, with the point and vertices that it holds."""
        self._engine, self._convex, self._effort = engine, convex, effort
        self._queue = new_queue(_FIRST_NODES)
        self._store = new_store(engine.form.model, _FIRST_WORDS)
        self._tally: Record = record(nodes=0, planted=False)
        self.work = 0
        self.advance(0, 0)

    @property
    def nodes(self) -> int:
        return int(self._tally.nodes)

    @property
    def open_nodes(self) -> int:
        return int(self._queue.state.length)

    @property
    def open_bound(self) -> float:
        return float(self._queue.bound[0]) if self.open_nodes else math.inf

    def advance(self, budget: int, most_nodes: float) -> None:
        """Search on for about `budget` units of work, and `most_nodes` nodes at most."""
        engine = self._engine
        started = int(engine.meter.work)
        parts = engine.w, self._convex, self._effort, self._queue, self._store, self._tally
        has_room = search(*parts, int(min(self.nodes + most_nodes, UNLIMITED)), started + budget)
        self.work += int(engine.meter.work) - started
        engine.check()
        if not has_room:
            try:
                self._grow()
            except MemoryError:
                engine.limits.stop(Status.MEMORY_LIMIT)

    def _grow(self) -> None:
        queue, store = self._queue, self._store
        size, used = self.open_nodes, int(store.state.used)
        nodes = max(queue.node.size, 2 * size + self._engine.w.child.size)
        words = max(store.words.size, min(3 * used + 2 * int(store.state.largest), MOST_WORDS))
        stuck = nodes == queue.node.size and words == store.words.size
        if stuck or 16 * nodes + 2 * words > memory_allowance():
            raise MemoryError
        if nodes > queue.node.size:
            self._queue = new_queue(nodes)._replace(state=queue.state)
            self._queue.bound[:size], self._queue.node[:size] = (
                queue.bound[:size],
                queue.node[:size],
            )
        if words > store.words.size:
            self._store = new_store(self._engine.form.model, words)._replace(state=store.state)
            self._store.words[:used] = store.words[:used]
