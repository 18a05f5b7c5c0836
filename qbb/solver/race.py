"""Branch and cut that calls in the SDP when it is slow, and then shares the work with it.

No test of a problem's shape tells for sure which of the two will close it first. So neither is
given up: they take turns, share their points, and the one with the smaller gap gets nearly all the
work. The run ends when either has closed its tree.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from qbb.binary.sdp.cone import eigen_work
from qbb.binary.search import warmup
from qbb.boxes.cutting.cutter import Cutter
from qbb.boxes.cutting.search import CutSearch
from qbb.boxes.cutting.trial import Trial
from qbb.model.arrays import Floats
from qbb.model.result import Progress, RootBounds, Status
from qbb.runtime.outcome import CertifiedPart, Forecast, Outcome
from qbb.tree.components import SearchFactory
from qbb.tree.context import RunContext
from qbb.tree.driver import Search
from qbb.tree.pool import SolutionPool

_ITERATION = 3  # eigendecompositions of the order of Q, for all that a root does in one iteration


def may_race(context: RunContext) -> bool:
    """Return whether two searches may run side by side. A checkpoint, a list and Dask's workers
    each belong to one tree."""
    return context.checkpoint is None and context.client is None and not context.options.listing


class Race(CutSearch):
    """The SDP's search, the *rival*, runs inside this one, and gives it a turn after each step."""

    def __init__(
        self,
        cutter: Cutter,
        new_rival: Callable[[], SearchFactory],
        context: RunContext,
        to_optimality: bool = True,
    ) -> None:
        super().__init__(cutter, context, to_optimality)
        self._tuning = cutter.tuning
        self._new_rival = new_rival
        self._trial = Trial(cutter, self.pool, self.limits.portion(self._tuning.trial_time_share))
        self._own_steps: Iterator[None] = iter(())
        self._rival: Search | None = None
        self._rival_outcome: Outcome | None = None
        self._rival_bound = -math.inf
        self._rival_work = 0.0  # as far as this search has had its share of it
        self._credit = 0.0  # the work that this search may still do

    def run(self, start: Floats | None) -> None:
        self._own_steps = self.steps(start)
        for _ in self._own_steps:
            if self._rival is None and self._is_too_slow():
                self._run_rival()
            if self._rival_has_won:
                return

    def _is_too_slow(self) -> bool:
        if self.closed or self.limits.reached():
            return False
        return self._trial.has_failed(self._own_bound, self.work, self._root_facts is not None)

    def _run_rival(self) -> None:
        """Run the SDP's search until one of the two ends."""
        options = self.options
        if not warmup.prepare(self.limits, options.verbose, options.proving):
            raise KeyboardInterrupt
        context = replace(
            self.context,
            limits=self.limits.branch(),
            listener=self._hear,
            between_steps=self._take_turn,
        )
        with self.limits.timing("root"):
            rival = self._rival = self._new_rival().new_search(context, True)
        rival.driver.nodes = self.driver.nodes
        outcome = self._rival_outcome = rival.solve(self.pool.x)
        self._learn_from(rival)
        if outcome.status in (Status.NODE_LIMIT, Status.MEMORY_LIMIT):
            self.limits.stop(outcome.status)

    def _learn_from(self, rival: Search) -> None:
        """Take the rival's point, bound and count of nodes."""
        pool = rival.pool
        own_value = self.pool.user_value(self.pool.value)
        if pool.user_value(pool.value) != own_value and (x := pool.x) is not None:
            self.pool.offer(x)
        if (bound := rival.bound) >= pool.value:  # which then needs no rounding to other units
            self._rival_bound = math.inf
        else:
            model = self.model
            self._rival_bound = model.sense * (pool.user_value(bound) - model.problem.offset)
        self.driver.nodes = rival.driver.nodes

    def _hear(self, _now: Progress, _pool: SolutionPool, milestone: bool) -> None:
        assert self._rival is not None
        self._learn_from(self._rival)
        self.driver.report(milestone)

    def _take_turn(self) -> None:
        """Search for as long as the rival's last step has earned, and hand it any better point."""
        rival = self._rival
        assert rival is not None
        work = rival.work + rival.root_bounds.sdp_iterations * _ITERATION * eigen_work(self.size)
        if work <= self._rival_work or rival.closed:
            return
        self._learn_from(rival)
        self._credit += (work - self._rival_work) * self._odds(work)
        self._rival_work = work
        value = self.pool.value
        end = self.work + self._credit
        if self._credit > 0.0:
            for _ in self._own_steps:
                if self.work >= end:
                    break
        self._credit = end - self.work
        rival.driver.nodes = self.driver.nodes
        if self.exhausted:
            rival.limits.stop(Status.INTERRUPTED)
        elif self.pool.value < value and (x := self.pool.x) is not None:
            rival.pool.offer(x)

    def _odds(self, rival_work: float) -> float:
        """Return the work that this search gets for one unit of the rival's. The SDP's first bounds
        are weak, so they count against it only as its work grows."""
        tuning = self._tuning
        own_gap = self.pool.value - self._own_bound
        ratio = 1.0
        if 0.0 < own_gap < math.inf:
            ratio = max(self.pool.value - self._rival_bound, 0.0) / own_gap
        odds = min(ratio, tuning.race_odds) ** tuning.race_power
        odds = min(odds, (rival_work / max(self._trial.first_work, 1)) ** 2, tuning.race_odds)
        return max(odds, 1.0 / tuning.race_odds)

    @property
    def _own_bound(self) -> float:
        return super().bound

    @property
    def _rival_has_won(self) -> bool:
        outcome = self._rival_outcome
        return outcome is not None and outcome.status in (Status.OPTIMAL, Status.INFEASIBLE)

    @property
    def _rival_leads(self) -> bool:
        return self._rival_has_won or (self._rival_bound > self._own_bound and not self.exhausted)

    @property
    def bound(self) -> float:
        return min(max(self._own_bound, self._rival_bound), self.pool.value)

    @property
    def closed(self) -> bool:
        return self._rival_has_won or self.exhausted

    @property
    def open_nodes(self) -> int:
        if self._rival is not None and self._rival_leads:
            return self._rival.open_nodes
        return self.driver.open_nodes

    @property
    def root_bounds(self) -> RootBounds:
        if self._rival is not None and self._rival_leads:
            return self._rival.root_bounds
        return super().root_bounds

    @property
    def counts(self) -> tuple[int, int]:
        return super().counts if self._rival is None else self._rival.counts

    def estimate(self, seconds: float) -> Forecast | None:
        if self._rival_outcome is not None and self._rival_leads:
            return self._rival_outcome.forecast
        return super().estimate(seconds)

    def certify(self) -> list[CertifiedPart]:
        parts = super().certify()
        if self._rival_outcome is not None:
            parts += self._rival_outcome.certified
        return [max(parts, key=lambda part: part.least)]
