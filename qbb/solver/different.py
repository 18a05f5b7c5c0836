"""A list of solutions that differ from each other: one search for the best, and one for each next.

A search may use the run's time and nodes, but for a reserve in which the later ones can find their
points. So a problem that is too hard to close still gets a whole list, of the best that were found.
"""

import math
from dataclasses import replace

import numpy as np

from qbb.model.options import Options, most_solutions
from qbb.model.problem import gap_floor
from qbb.model.result import Progress, Status
from qbb.model.tolerances import TIE
from qbb.runtime.outcome import ListedPoint, Outcome
from qbb.solver.attempts import Conclusion, solve_until_settled
from qbb.solver.differences import Differences
from qbb.tree.context import RunContext
from qbb.tree.run import Run

_RESERVE = 0.1  # the least share of what is left
_MOST_RESERVE = 0.5
_MOST_PROVIDED_FOR = 10  # later searches
_LEAST_SECONDS = 0.25  # that a search is taken to need for a point
_CAUTION = 4.0  # a later search is taken to need so many times as long for its first point
_CLOSED = (Status.OPTIMAL, Status.INFEASIBLE)
_GOES_ON = (Status.OPTIMAL, Status.TIME_LIMIT, Status.NODE_LIMIT, Status.MEMORY_LIMIT)


class _Turn:
    """What one search may use of the run's limits. It is a listener to that search, whose time is
    shortened only once it has a point, since the list would end without one."""

    def __init__(self, context: RunContext, later: int, is_exact: bool) -> None:
        """So many searches come `later`. The list `is_exact` while every search has closed."""
        self._later = later
        self._is_exact = is_exact
        # A large plant's search can seldom close, and each of its layouts gains from more time.
        self._reserve = _RESERVE if context.run.problem.unformed is None else _MOST_RESERVE
        self._has_point = False
        nodes = context.options.node_limit
        if nodes is not None:
            nodes = self._nodes_of(max(nodes - context.run.nodes, 0))
        context = context.with_options(solutions=None, differ=None, node_limit=nodes)
        self.context = replace(context, limits=context.limits.portion(1.0))

    def __call__(self, now: Progress) -> None:
        if now.objective is None or self._has_point:
            return
        self._has_point = True
        limits = self.context.limits
        need = max(_CAUTION * limits.seconds(), _LEAST_SECONDS)
        limits.time_limit = self._part_of(limits.time_limit, need)

    def _nodes_of(self, left: int) -> int | None:
        return None if left == math.inf else math.ceil(self._part_of(left, need=1))

    def _part_of(self, left: float, need: float) -> float:
        """Return its part of the seconds or the nodes, if a search needs so many for a point."""
        if not self._later or left == math.inf:
            return left
        if not self._is_exact:
            return left / (self._later + 1)
        reserve = max(self._reserve * left, min(self._later, _MOST_PROVIDED_FOR) * need)
        return left - min(reserve, _MOST_RESERVE * left)


def solve_for_different(context: RunContext, asked: Options, apart: Differences) -> Conclusion:
    """Return the conclusion of the first search, with the list and the totals of them all. Its
    status is that of the first search that was not closed, if there is one."""
    run = context.run
    wanted = asked.solutions
    most = 1 + most_solutions(run.problem.c.size)
    count = min(wanted, most) if isinstance(wanted, int) else most

    def next_turn(found: int, is_exact: bool) -> _Turn:
        # Only a search that closes can tell that a point is optimal, so each of those gets all.
        return _Turn(context, 0 if wanted == "optimal" else count - found - 1, is_exact)

    turn = next_turn(0, is_exact=True)
    run.add_listener(turn)
    first = solve_until_settled(turn.context, asked)
    outcome = latest = first.outcome
    trouble = first.trouble
    points: list[ListedPoint] = []
    while latest.x is not None and latest.last.objective is not None:
        point = ListedPoint(latest.last.objective, latest.x[: run.problem.c.size])
        if context.hooks is not None:
            context.hooks.rule_out(point.x, point.value)
        if wanted == "optimal" and points and _is_worse(run, point.value):
            break
        points.append(point)
        if len(points) == count or latest.status not in _GOES_ON:
            break
        if (stop := context.limits.reached()) is not None:
            outcome = _with_status(outcome, stop)
            break
        turn = next_turn(len(points), is_exact=outcome.status == Status.OPTIMAL)
        conclusion = _search_away(turn, asked, apart, points)
        latest = conclusion.outcome
        trouble = conclusion.trouble
        outcome = _with_status(_with_totals(run, outcome, latest), latest.status)
    points.sort(key=lambda point: run.incumbent.sense * point.value)
    if wanted == "optimal":  # a search that was stopped may have been beaten by a later one
        points = [point for point in points if not _is_worse(run, point.value)]
    return Conclusion(replace(outcome, listed=points), trouble, first.strongest)


def _search_away(
    turn: _Turn, asked: Options, apart: Differences, points: list[ListedPoint]
) -> Conclusion:
    """Search for the best point that differs from these. The run hears only of its nodes."""
    context = turn.context
    run = context.run

    def report(now: Progress) -> None:
        seconds = run.limits.seconds()
        blank = run.blank_report()
        run.report(replace(blank, seconds=seconds, nodes=now.nodes, open_nodes=now.open_nodes))

    problem = apart.away_from([point.x for point in points])
    own = Run(problem, context.limits, [turn, report])
    own.depths = run.depths
    priorities = context.priorities
    if priorities is not None:
        added = problem.c.size - priorities.size
        priorities = np.pad(priorities, (0, added), "minimum")
    context = replace(context, run=own, priorities=priorities, forecast=False)
    conclusion = solve_until_settled(context.with_options(proof=None, checkpoint=None), asked)
    run.node_sdps += own.node_sdps
    run.work += own.work
    return conclusion


def _with_totals(run: Run, outcome: Outcome, later: Outcome) -> Outcome:
    """Return the run's outcome with the counts of a later search, and its point if that is better.
    Its bound is left out, since that holds only for the points that it searched."""
    incumbent = run.incumbent
    value = later.last.objective
    if later.x is not None and value is not None and incumbent.sense * value < incumbent.value:
        incumbent.keep(later.x[: run.problem.c.size], value)
    nodes_alone = replace(run.blank_report(), nodes=later.last.nodes)
    total = run.end_attempt(replace(later, x=None, last=nodes_alone))
    last = replace(total.last, gap=min(total.last.gap, outcome.last.gap))
    return replace(
        outcome, x=total.x, last=last, oracle_calls=total.oracle_calls, chr_pruned=total.chr_pruned
    )


def _with_status(outcome: Outcome, later: Status | None) -> Outcome:
    """Return the outcome with the status that it has after a later search ended so."""
    if later in _CLOSED or (later in _GOES_ON and outcome.status != Status.OPTIMAL):
        return outcome
    return replace(outcome, status=later)


def _is_worse(run: Run, value: float) -> bool:
    """Return whether a point of this value does not tie with the best."""
    best = run.incumbent.value
    return run.incumbent.sense * value > best + TIE * max(abs(best), gap_floor(run.problem))
