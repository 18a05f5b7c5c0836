"""The one loop around the pipeline, which calls it with other settings until the answer stands.

An attempt asks for another itself if it needs a higher cap, a nearer origin or another search. The
last check asks for another after numerical trouble.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from qbb.local_search.schedule import (
    AnnealingSchedule,
    annealing_leads,
    needs_annealing,
    set_up_work,
)
from qbb.model.errors import InputError
from qbb.model.options import Options
from qbb.runtime.loading import load_kernels
from qbb.runtime.outcome import Outcome
from qbb.solver.conditions import Condition, conditions_of
from qbb.solver.gate import GateResult, Trouble, check_outcome
from qbb.solver.pipeline import Attempt, solve_once
from qbb.solver.plants import plant_annealer
from qbb.solver.stages import ANNEALING_NEVER_WITH, AttemptSettings
from qbb.tree.context import RunContext

if TYPE_CHECKING:
    from qbb.local_search.annealer import Annealer

_NARROWER = 0.1  # the share of the gap that a second attempt aims for, to leave room for rounding


@dataclass(frozen=True)
class Conclusion:
    """The `outcome` is that of the whole run, in the user's variables."""

    outcome: Outcome
    trouble: Trouble | None
    strongest: Attempt | None  # the one whose bound the run has, to write a proof from


def solve_until_settled(context: RunContext, asked: Options) -> Conclusion:
    """Return the run's answer, which is the same whether or not it writes a proof.

    A bound that a checker accepts leaves more room for rounding. Where that keeps the gap open, a
    search without a proof settles the answer, and the proof shows a slightly weaker bound.
    """
    conclusion = _make_attempts(context, asked)
    if conclusion.trouble is None or not context.options.proving or conclusion.strongest is None:
        return conclusion
    run = context.run
    plain = _for_attempt(context, AttemptSettings()).with_options(proof=None).aside(run.problem)
    plain.run.incumbent.offer(run.incumbent.x)
    settled = _make_attempts(plain, asked)
    return Conclusion(run.end_attempt(settled.outcome), settled.trouble, conclusion.strongest)


def _make_attempts(context: RunContext, asked: Options) -> Conclusion:
    """Make attempts until one needs no other. The last check holds each to the `asked` gap."""
    run = context.run
    _start_annealing(context)
    settings = AttemptSettings()
    strongest: Attempt | None = None
    troubled: Conclusion | None = None
    while True:
        try:
            attempt = solve_once(_for_attempt(context, settings), settings)
        except InputError:
            if troubled is None:
                raise
            return troubled  # only presolve brought the problem within qbb's reach
        transforms = attempt.draft.context.transforms
        checked = check_outcome(run.incumbent, transforms, attempt.outcome, asked)
        if checked.is_refuted:
            run.forget_bounds()
            strongest = None
        elif run.is_strongest(checked.outcome.last.bound):
            strongest = attempt
        conclusion = Conclusion(run.end_attempt(checked.outcome), checked.trouble, strongest)
        if attempt.instead is not None and not checked.is_refuted:
            settings = attempt.instead
        elif (retry := _after_trouble(attempt, checked)) is not None:
            run.forget_bounds()
            strongest = None
            troubled = conclusion
            settings = retry
        else:
            return conclusion


def _start_annealing(context: RunContext) -> None:
    """Give the run its heuristic and a first point, if its problem needs them."""
    run, limits = context.run, context.limits
    if run.annealing.ended or limits.reached():
        return
    conditions = conditions_of(context)
    if not conditions.isdisjoint(ANNEALING_NEVER_WITH):
        return
    if (walker := plant_annealer(context) or _general_annealer(context)) is None:
        return
    with limits.timing("root"):
        leads = run.problem.unformed is not None or annealing_leads(run.problem)
        run.heuristic = AnnealingSchedule(walker, run.annealing, limits, run.offer, leads)
        run.heuristic.start(run.x0 if run.incumbent.x is None else run.incumbent.x)
        # The arms of a comparison have to start from the same point, so theirs is all done now.
        work = math.inf if Condition.COMPARISON in conditions else set_up_work(run.problem)
        run.heuristic.take_turn(work, run.save_if_due)


def _general_annealer(context: RunContext) -> "Annealer | None":
    problem, options, limits = context.run.problem, context.options, context.limits
    if problem.unformed is not None or not needs_annealing(problem):
        return None
    with limits.timing("compile"):
        from qbb.local_search import annealer
    loader = partial(annealer.load_kernels, annealer.only_flips(problem))
    if not load_kernels(limits, options.verbose, loader):
        return None
    with limits.timing("root"):
        return annealer.Annealer(problem, options.seed)


def _for_attempt(context: RunContext, settings: AttemptSettings) -> RunContext:
    """Return the context with this attempt's gap, and the nodes that the earlier ones left."""
    options, run = context.options, context.run
    if not run.attempts:
        return context
    limit = options.node_limit
    return context.with_options(
        node_limit=None if limit is None else max(limit - run.nodes, 0),
        gap=settings.gap_share * options.gap,
        abs_gap=settings.gap_share * options.abs_gap,
    )


def _after_trouble(attempt: Attempt, checked: GateResult) -> AttemptSettings | None:
    """Return the settings of a retry: a narrower gap if that is all it was, and last the problem
    as it is written, measured from the point that was found."""
    draft = attempt.draft
    if checked.trouble is None or draft.conditions & {Condition.AS_WRITTEN, Condition.CALLABLES}:
        return None
    gap_share = _NARROWER if checked.trouble.is_only_the_gap else 1.0
    if gap_share < draft.settings.gap_share:
        return AttemptSettings(gap_share=gap_share)
    as_written = AttemptSettings(frozenset({Condition.AS_WRITTEN}), gap_share=gap_share)
    if checked.near is None:
        return as_written
    return replace(as_written, near=checked.near, moves=0)
