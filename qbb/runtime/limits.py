"""Why a run ends early: the clock, Ctrl-C, or the caller's wish."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from qbb.model.result import Status
from qbb.runtime import signals


class Limits:
    def __init__(self, time_limit: float | None, whole: "Limits | None" = None) -> None:
        self.time_limit = math.inf if time_limit is None else float(time_limit)
        self.stages: defaultdict[str, float] = defaultdict(float)
        self._started = time.perf_counter()
        self._status: Status | None = None
        self._whole = whole

    def portion(self, share: float) -> "Limits":
        """Limits for a stage that gets this share of the time left, and ends when the run does."""
        return Limits(share * self.seconds_left(), self)

    def seconds(self) -> float:
        return time.perf_counter() - self._started - self.stages["compile"]

    def seconds_left(self, share: float = 1.0) -> float:
        """What is left of this share of the time limit; 0 once the run has to end."""
        return 0.0 if self.reached() else max(share * self.time_limit - self.seconds(), 0.0)

    @contextmanager
    def lifted(self) -> Iterator[None]:
        """No time limit for a while, in a run that has ended. Ctrl-C still stops it."""
        kept = self.time_limit, self._status, self._whole
        self.time_limit, self._status, self._whole = math.inf, None, None
        try:
            yield
        finally:
            self.time_limit, self._status, self._whole = kept

    def stop(self, status: Status) -> None:
        self._status = self._status or status

    def reached(self) -> Status | None:
        if self._status is None and self._whole is not None:
            self._status = self._whole.reached()
        if self._status is None and self.seconds() >= self.time_limit:
            self._status = Status.TIME_LIMIT
        return self._status

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        started = time.perf_counter()
        try:
            yield
        finally:
            self.stages[stage] += time.perf_counter() - started

    def catching_interrupts(self, fatal: int | None = None) -> AbstractContextManager[None]:
        """Turn Ctrl-C, or a `fatal` signal, into an orderly stop, unless the caller handles it."""
        return signals.calling(lambda: self.stop(Status.INTERRUPTED), fatal)
