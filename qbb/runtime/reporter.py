"""Who is told of a run's progress, how often, and what its history keeps."""

from collections.abc import Callable, Sequence

from qbb.model.result import Progress, Status
from qbb.runtime.limits import Limits

RunListener = Callable[[Progress], object]
Listeners = Sequence[RunListener]

_HEARTBEAT = 0.1  # seconds between reports when the incumbent stands still
_SPACING = 1.02  # the ratio of the times of two such in the history, to keep a long run's short


def is_due(last: Progress | None, objective: float | None, seconds: float) -> bool:
    """Return whether a search has something to tell since its `last` report."""
    return last is None or objective != last.objective or seconds >= last.seconds + _HEARTBEAT


class Reporter:
    """Tells the listeners of each report. One that returns true stops the run."""

    def __init__(self, limits: Limits, listeners: Listeners) -> None:
        self._limits = limits
        self.listeners = list(listeners)
        self.history: list[Progress] = []

    def tell(self, now: Progress, milestone: bool) -> None:
        """Pass a report on. The history keeps every `milestone` and every new incumbent."""
        history = self.history
        is_news = milestone or not history or now.objective != history[-1].objective
        if is_news or now.seconds > _SPACING * history[-1].seconds:
            history.append(now)
        for listener in self.listeners:
            if listener(now):
                self._limits.stop(Status.INTERRUPTED)
