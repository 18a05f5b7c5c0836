"""The state of a run in the user's terms: its proven bound, its history, and who is told."""

import math
from collections.abc import Callable, Sequence

from qbb.heuristics.incumbent import proven_bound, relative_gap
from qbb.model.result import Progress, Status
from qbb.search.engine import Engine

_HEARTBEAT = 0.1  # seconds between reports when the incumbent stands still


class Monitor:
    def __init__(self, engine: Engine, listeners: Sequence[Callable[[Progress], object]]) -> None:
        """A listener that returns true stops the run."""
        self._engine, self._listeners = engine, listeners
        self._open_bound = engine.form.lowest
        self._bound = -math.inf
        self._told: Progress | None = None
        self.nodes = self.open_nodes = 0
        self.history: list[Progress] = []

    @property
    def closed(self) -> bool:
        """Whether no point that matters is left to find."""
        return bool(self._open_bound >= self._engine.best.state.cutoff)

    def raise_bound(self, open_bound: float) -> None:
        """`open_bound` holds for every point that has not been dropped or tried."""
        self._open_bound = max(self._open_bound, open_bound)

    def progress(self) -> Progress:
        best, form = self._engine.best, self._engine.form
        found = best.state.value < math.inf
        bound = proven_bound(best, math.inf if self.closed and not found else self._open_bound)
        self._bound = min(max(self._bound, bound), float(best.state.value))
        return Progress(
            seconds=self._engine.limits.seconds(),
            nodes=self.nodes,
            open_nodes=self.open_nodes,
            objective=form.user_value(best.state.value) if found else None,
            bound=form.user_value(self._bound),
            gap=relative_gap(best, self._bound),
        )

    def report(self, always: bool = False) -> None:
        now, told = self.progress(), self._told
        news = always or told is None or now.objective != told.objective
        if not news and told is not None and now.seconds < told.seconds + _HEARTBEAT:
            return
        self._told = now
        if news or now.seconds > 1.02 * self.history[-1].seconds:  # keeps a long run's list short
            self.history.append(now)
        for listener in self._listeners:
            if listener(now):
                self._engine.limits.stop(Status.INTERRUPTED)
