"""The search of a 0-1 problem with its huge costs capped: under rising caps until the best point
pays no capped cost, and last under none. Whoever listens hears only of true values."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qbb.binary.form.standard import standardise
from qbb.binary.sdp.methods import Series
from qbb.binary.search.search import BinarySearch
from qbb.binary.search.solve import search_binary
from qbb.model.arrays import Floats
from qbb.model.problem import Problem, gap_floor, objective_at, objective_terms
from qbb.model.result import Progress, Status
from qbb.presolve.cap import cap_levels, capped, ordinary_limits
from qbb.presolve.reduce import Reduction
from qbb.runtime.limits import Limits
from qbb.runtime.outcome import Outcome
from qbb.runtime.reporter import Reporter
from qbb.tree.context import RunContext

_PATIENCE = 20_000  # nodes, after which a cap is given up if the incumbent still pays it


@dataclass(frozen=True)
class Searched:
    """The outcome's point has its true value. Its bound was shown for the `relaxed` problem, which
    has the `cap`, and which presolve `reduced`."""

    outcome: Outcome
    relaxed: Problem
    reduced: Reduction | None
    cap: float | None = None


def search_capped(
    problem: Problem,
    context: RunContext,
    start: Floats | None,
    series: Series | None,
    presolve: bool,
) -> Searched:
    options = context.options  # a cap could make sites alike that are not
    wanted = presolve and options.reformulation == "auto" and not options.up_to_symmetry
    with context.limits.timing("root"):
        caps = caps_for(problem) if wanted else []
    if not caps:
        outcome, reduced = search_binary(problem, context, start, series, presolve)
        return Searched(outcome, problem, reduced)
    return _RisingCaps(problem, context, series).solve(caps, start)


def caps_for(problem: Problem) -> list[float]:
    if not (limits := ordinary_limits(problem)):
        return []
    form = standardise(problem)
    single, pair = (abs(form.scale) * part for part in form.model.costs)
    return cap_levels(problem, limits, single, pair, form.model.groups.start[:-1])


class _StageLimits(Limits):
    """Those of the run, on its clock, for a search that can be stopped while the run goes on."""

    def __init__(self, run: Limits) -> None:
        super().__init__(run.time_limit, run)
        self.stages, self._started = run.stages, run._started


class _RisingCaps:
    def __init__(self, problem: Problem, context: RunContext, series: Series | None) -> None:
        self._problem, self._context, self._series = problem, context, series
        self._sense, self._floor = -1.0 if problem.maximize else 1.0, gap_floor(problem)
        self._reporter = Reporter(context.limits, context.listeners)
        self._x: Floats | None = None
        self._value, self._bound = math.inf, -math.inf  # the best so far, as for a minimum
        self._nodes = self._oracle_calls = self._chr_pruned = 0  # of the searches that have ended
        self._running: BinarySearch | None = None

    def solve(self, caps: list[float], start: Floats | None) -> Searched:
        context, strongest = self._context, None
        for cap in (*caps, None):
            searched, settled = self._search(cap, start)
            outcome = searched.outcome
            last = self._true(outcome.last)
            self._nodes = last.nodes
            self._oracle_calls += outcome.oracle_calls
            self._chr_pruned += outcome.chr_pruned
            if strongest is None or self._sense * outcome.last.bound >= self._bound:
                strongest = searched
            if settled or context.limits.reached():
                break
            if context.checkpoint:  # saved nodes need the same start, since presolve looks at it
                context.checkpoint.offer_incumbent(context.postsolve(self._x))
            elif self._x is not None:
                start = self._x
        assert strongest is not None
        final = replace(
            outcome,
            status=outcome.status if settled else context.limits.reached(),
            x=self._x,
            last=last,
            history=self._reporter.history,
            oracle_calls=self._oracle_calls,
            chr_pruned=self._chr_pruned,
            certified=strongest.outcome.certified,
        )
        return replace(strongest, outcome=final)

    def _search(self, cap: float | None, start: Floats | None) -> tuple[Searched, bool]:
        """With the values of the capped problem, and whether its status is the true problem's."""
        context, limits = self._context, _StageLimits(self._context.limits)
        with limits.timing("root"):
            relaxed = self._problem if cap is None else capped(self._problem, cap)
        heard: float | None = None
        pays = given_up = False

        def listen(now: Progress) -> bool:
            nonlocal heard, pays, given_up
            if now.objective != heard and (x := self._incumbent()) is not None:
                heard, pays = now.objective, self._offer(x, relaxed)
            self._reporter.tell(self._true(now), always=not now.nodes)
            resumed = context.checkpoint.earlier_nodes if context.checkpoint else 0
            given_up |= pays and now.nodes + resumed > _PATIENCE
            return given_up

        most = context.options.node_limit
        own = context.with_options(node_limit=None if most is None else max(most - self._nodes, 0))
        own = replace(own, limits=limits, listeners=[listen])
        outcome, reduced = search_binary(relaxed, own, start, self._series, watch=self._watch)
        self._running = None
        pays = outcome.x is not None and self._offer(outcome.x, relaxed)
        if pays:  # the root's gaps are then to a value that no point has
            root = outcome.root
            root = replace(root, incumbent=None, continuous_gap=None, chr_gap=None)
            outcome = replace(outcome, root=replace(root, gap_improvement=None))
        if any(self._offer(x, relaxed) for _, x in reversed(outcome.listed)):
            pays, ties = True, context.options.solutions == "optimal"
            outcome = replace(outcome, listed=[] if ties else outcome.listed)
        stopped = outcome.status not in (Status.OPTIMAL, Status.INFEASIBLE, None)
        if (cause := outcome.status if stopped else limits.reached()) and not given_up:
            context.limits.stop(cause)
        return Searched(outcome, relaxed, reduced, cap), not (pays or stopped)

    def _watch(self, search: BinarySearch) -> None:
        self._running = search

    def _incumbent(self) -> Floats | None:
        """That of the running search, which may be of one component of what presolve left."""
        if (search := self._running) is None:
            return None
        inner = search.context.transforms[len(self._context.transforms) :]
        return replace(search.context, transforms=inner).postsolve(search.pool.x)

    def _offer(self, x: Floats, relaxed: Problem) -> bool:
        """Keep x if it is the best so far. Return whether it pays a capped cost."""
        if (value := self._sense * objective_at(self._problem, x)) < self._value:
            self._x, self._value = x.copy(), value
        difference = np.append(objective_terms(self._problem, x), -objective_terms(relaxed, x))
        return math.fsum(difference) != 0.0

    def _true(self, now: Progress) -> Progress:
        """The running search's report as one of the whole run."""
        self._bound = max(self._bound, self._sense * now.bound)
        value, bound = self._value, min(self._bound, self._value)
        found = self._x is not None
        gap = (value - bound) / max(abs(value), self._floor) if found else math.inf
        return replace(
            now,
            nodes=self._nodes + now.nodes,
            objective=self._sense * value + 0.0 if found else None,
            bound=self._sense * bound + 0.0,
            gap=min(gap, now.gap) if now.objective == self._sense * value else gap,
        )
