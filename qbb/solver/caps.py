"""Searching a problem with its huge costs capped, while the run hears only of true values."""

import math
from dataclasses import replace

import numpy as np

from qbb.model.arrays import Floats, Ints
from qbb.model.problem import MAX_DENSE, Problem
from qbb.model.result import Progress, Status
from qbb.presolve.cap import Cap, cap_levels, ordinary_limits
from qbb.presolve.transform import postsolve_all
from qbb.runtime.limits import Limits
from qbb.runtime.outcome import Outcome
from qbb.tree.context import RunContext
from qbb.tree.pool import SolutionPool

_NOT_STOPPED = (Status.OPTIMAL, Status.INFEASIBLE, None)


def caps_for(problem: Problem, limits: Limits) -> tuple[float, ...]:
    """Return the caps to try, rising. Nearly every problem has none."""
    if not (sizes := ordinary_limits(problem)):
        return ()
    return tuple(cap_levels(problem, sizes, *_groups(problem), limits.reached))


def _groups(problem: Problem) -> tuple[list[Ints], list[Ints]]:
    """Return the variables of the rows that take exactly one, and of those that take at most one.
    Only the 0-1 search has such groups."""
    if problem.c.size > MAX_DENSE:
        return [], []
    from qbb.binary.form.rows import choice_rows, clean_rows

    rows = clean_rows(problem, True)
    exactly_one, at_most_one = choice_rows(rows, True)
    members = np.split(rows.A.indices, rows.A.indptr[1:-1])
    return [members[r] for r in exactly_one], [members[r] for r in at_most_one]


class CappedSearch:
    """Stands between a search under a cap and the run, which values each point for itself.

    The search has to be made with its `context`.
    """

    def __init__(self, cap: Cap, context: RunContext) -> None:
        self.cap = cap
        self._run = context.run
        self._outer_limits = context.limits
        place = next(k for k, transform in enumerate(context.transforms) if transform is cap)
        self._before = context.transforms[:place]
        self._after = context.transforms[place + 1 :]
        self._limits = context.limits.branch()
        self.context = replace(context, limits=self._limits, listener=self._listen)
        self._heard: float | None = None
        self._pays = False  # whether the search's incumbent pays a capped cost
        self._given_up = False
        self.needs_higher_cap = False

    def true_outcome(self, outcome: Outcome) -> Outcome:
        """Return the search's outcome without any value that is not the true one."""
        if outcome.status == Status.UNBOUNDED:  # perhaps only for want of the full costs
            self.needs_higher_cap = True
            return replace(outcome, status=None, x=None, last=_without_point(outcome.last))
        pays = outcome.x is not None and self._is_paid(outcome.x)
        if outcome.x is not None and pays:
            self._offer(outcome.x)
            root = replace(  # its gaps are to a value that no point has
                outcome.root,
                incumbent=None,
                continuous_gap=None,
                chr_gap=None,
                gap_improvement=None,
            )
            outcome = replace(outcome, x=None, last=_without_point(outcome.last), root=root)
        if any(self._is_paid(point.x) for point in outcome.listed):
            pays = True
            if self.context.options.solutions == "optimal":
                outcome = replace(outcome, listed=[])
        was_stopped = outcome.status not in _NOT_STOPPED
        cause = outcome.status if was_stopped else self._limits.reached()
        if cause is not None and not self._given_up:
            self._outer_limits.stop(cause)
        if not (pays or was_stopped):
            return outcome
        status = self._outer_limits.reached()
        self.needs_higher_cap = status is None
        return replace(outcome, status=status)

    def _listen(self, now: Progress, pool: SolutionPool, milestone: bool) -> None:
        if now.objective != self._heard and (x := pool.x) is not None:
            self._heard = now.objective
            self._pays = self._is_paid(x)
            self._offer(x)
        self._run.report(_without_point(now) if self._pays else now, milestone)
        if self._pays and now.nodes + self._run.resumed_nodes > self.cap.patience:
            self._given_up = True
            self._limits.stop(Status.INTERRUPTED)

    def _is_paid(self, x: Floats) -> bool:
        return self.cap.is_paid_at(postsolve_all(self._after, x))

    def _offer(self, x: Floats) -> None:
        self._run.incumbent.offer(postsolve_all((*self._before, *self._after), x))


def _without_point(now: Progress) -> Progress:
    return replace(now, objective=None, gap=math.inf)
