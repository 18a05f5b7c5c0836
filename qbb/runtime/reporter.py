"""Who is told of a run's progress, how often, and what its history keeps."""

from collections.abc import Callable, Sequence

from qbb.model.result import Progress, Status
from qbb.runtime.limits import Limits

Listeners = Sequence[Callable[[Progress], object]]

_HEARTBEAT = 0.1  # seconds between reports when the incumbent stands still
_SPACING = 1.02  # the ratio of the times of two such in the history, to keep a long run's short


class Reporter:
    def __init__(self, limits: Limits, listeners: Listeners) -> None:
        """A listener that returns true stops the run."""
        self._limits, self._listeners = limits, listeners
        self._told: Progress | None = None
        self.history: list[Progress] = []

    def is_due(self, objective: float | None, seconds: float) -> bool:
        told = self._told
        return told is None or objective != told.objective or seconds >= told.seconds + _HEARTBEAT

    def tell(self, now: Progress, always: bool) -> None:
        if not (always or self.is_due(now.objective, now.seconds)):
            return
        news = always or self._told is None or now.objective != self._told.objective
        self._told = now
        if news or now.seconds > _SPACING * self.history[-1].seconds:
            self.history.append(now)
        for listener in self._listeners:
            if listener(now):
                self._limits.stop(Status.INTERRUPTED)
