"""The state of one solve, from its first moment to its last."""

import math
from dataclasses import replace
from functools import cached_property

from qbb.local_search.schedule import AnnealingProgress, AnnealingSchedule
from qbb.model.arrays import Floats
from qbb.model.problem import Problem, gap_floor
from qbb.model.result import Progress, Status
from qbb.model.signs import bound_by_signs
from qbb.runtime.limits import Limits
from qbb.runtime.outcome import Outcome
from qbb.runtime.reporter import Listeners, Reporter, RunListener
from qbb.tree.checkpoint import CheckpointFile, RunningSearch, SavedRun
from qbb.tree.depths import DepthTable
from qbb.tree.incumbent import RunIncumbent


class Run:
    """Owns the clock, the incumbent, the totals, the history and the checkpoint.

    A run may make several attempts. Each reports only its own nodes, point and bound, and the run
    adds what it knows from before. Only the thread that called `solve` touches it.
    """

    def __init__(
        self,
        problem: Problem,
        limits: Limits,
        listeners: Listeners = (),
        checkpoint: CheckpointFile | None = None,
        x0: Floats | None = None,
    ) -> None:
        self.problem = problem
        self.limits = limits
        self.checkpoint = checkpoint
        self.incumbent = RunIncumbent(problem)
        self.depths = DepthTable()
        self.node_sdps = 0  # the nodes that got an SDP of their own
        self.work = 0  # of all its trees
        self.annealing = checkpoint.saved.annealing if checkpoint else AnnealingProgress()
        self.heuristic: AnnealingSchedule | None = None
        self.x0 = x0
        self._sense = self.incumbent.sense
        self._reporter = Reporter(limits, listeners)
        # Of the attempts that have ended. The bound is that of a minimum.
        self.attempts = 0
        self.nodes = 0
        self._oracle_calls = 0
        self._chr_pruned = 0
        self._bound = -math.inf
        self.first_bound = -math.inf  # of a minimum, from before any attempt
        self._latest = self.blank_report()  # of the running attempt
        self.incumbent.offer(x0)
        if checkpoint is not None:
            self.incumbent.offer(checkpoint.saved.incumbent)

    @property
    def history(self) -> list[Progress]:
        return self._reporter.history

    @property
    def start(self) -> Floats | None:
        """The point that an attempt starts from. Presolve looks at it, and saved nodes need the
        same presolve, so a run with a checkpoint always starts from the user's."""
        if self.checkpoint is None and self.incumbent.x is not None:
            return self.incumbent.x
        return self.x0

    @property
    def resumed_nodes(self) -> int:
        """The nodes of the runs before this one, once a search has taken up their tree."""
        return self.checkpoint.earlier_nodes if self.checkpoint else 0

    def add_listener(self, listener: RunListener) -> None:
        self._reporter.listeners.append(listener)

    def blank_report(self) -> Progress:
        """Return the report of an attempt that knows nothing yet."""
        return Progress(0.0, 0, 0, None, -self._sense * math.inf, math.inf)

    def report(self, now: Progress, milestone: bool = False) -> None:
        """Take a report of the running attempt, and tell the listeners where the run stands."""
        self._latest = now
        self._reporter.tell(self._overall(now), milestone)

    def offer(self, x: Floats) -> None:
        """Take a heuristic's point, and report it if it is the best so far."""
        if self.incumbent.offer(x):
            self.report(replace(self._latest, seconds=self.limits.seconds()))

    def end_attempt(self, outcome: Outcome) -> Outcome:
        """Take in an attempt that has passed through the last check. Return the outcome that the
        whole run has if it ends here."""
        last = outcome.last
        if outcome.x is not None and last.objective is not None:
            self.incumbent.keep(outcome.x, last.objective)
        # The ray that shows a problem to be unbounded starts from the search's own point.
        is_unbounded = outcome.status == Status.UNBOUNDED
        overall = (
            replace(last, nodes=self._all_nodes(last)) if is_unbounded else self._overall(last)
        )
        self.attempts += 1
        self.nodes += last.nodes
        self._oracle_calls += outcome.oracle_calls
        self._chr_pruned += outcome.chr_pruned
        self._bound = max(self._bound, self._sense * last.bound)
        self._latest = self.blank_report()
        return replace(
            outcome,
            x=outcome.x if is_unbounded else self.incumbent.x,
            last=overall,
            oracle_calls=self._oracle_calls,
            chr_pruned=self._chr_pruned,
        )

    def is_strongest(self, bound: float) -> bool:
        """Return whether no attempt that has ended showed more than this bound."""
        return self._sense * bound >= self._bound

    def forget_bounds(self) -> None:
        """Distrust every bound so far, in the history too, after numerical trouble."""
        self._bound = -math.inf
        unknown = -self._sense * math.inf
        self.history[:] = [replace(now, bound=unknown, gap=math.inf) for now in self.history]

    def save_if_due(self, running: RunningSearch | None = None) -> None:
        """Write the checkpoint if it is time. A search that holds nodes must be given."""
        if self.checkpoint is not None and self.checkpoint.due:
            self.checkpoint.save_along_the_way(self.saved(), running)

    def saved(self) -> SavedRun:
        """Return what a checkpoint keeps beside its searches."""
        return SavedRun(self.nodes + self._latest.nodes, self.incumbent.x, self.annealing)

    @cached_property
    def _gap_floor(self) -> float:
        return gap_floor(self.problem)

    @cached_property
    def _bound_by_signs(self) -> float:
        """The bound below which no report goes, whichever search makes it. A large plant has no
        matrix to take it from."""
        return bound_by_signs(self.problem) if self.problem.unformed is None else -math.inf

    def _all_nodes(self, now: Progress) -> int:
        return self.resumed_nodes + self.nodes + now.nodes

    def _overall(self, now: Progress) -> Progress:
        """Return a report of the running attempt as one of the whole run."""
        sense, nodes = self._sense, self._all_nodes(now)
        own_value = math.inf if now.objective is None else sense * now.objective
        known = max(self._bound, self.first_bound, self._bound_by_signs)
        if own_value <= self.incumbent.value and sense * now.bound >= known:
            return now if nodes == now.nodes else replace(now, nodes=nodes)
        value = min(own_value, self.incumbent.value)
        bound = min(max(known, sense * now.bound), value)
        if value == math.inf:
            return replace(now, nodes=nodes, bound=sense * bound + 0.0)
        gap = min((value - bound) / max(abs(value), self._gap_floor), now.gap)
        objective = sense * value + 0.0
        return replace(now, nodes=nodes, objective=objective, bound=sense * bound + 0.0, gap=gap)
