"""What a solve does: one attempt, from the user's problem to the outcome of a search."""

import sys
from dataclasses import dataclass, replace

from qbb.model.arrays import Floats
from qbb.model.problem import MAX_SDP_VARIABLES
from qbb.model.result import Status
from qbb.presolve.cap import Cap
from qbb.reports.progress import announce_cheaper_root
from qbb.runtime.outcome import Outcome
from qbb.solver.caps import CappedSearch
from qbb.solver.conditions import Condition
from qbb.solver.listing import with_symmetry
from qbb.solver.plants import large_plant_search
from qbb.solver.stages import (
    CAP,
    ELIMINATION,
    KNAPSACK_CUTS,
    ORIGIN,
    SPARSE_FORM,
    STAGES,
    AttemptSettings,
    Draft,
    suits_binary,
)
from qbb.tree.context import RunContext
from qbb.tree.driver import Search
from qbb.tree.run import Run


@dataclass(frozen=True)
class Attempt:
    """The `outcome` is in the variables of the `draft`'s last problem."""

    draft: Draft
    outcome: Outcome
    instead: AttemptSettings | None = None  # if the attempt found that it should have had these
    search: Search | None = None  # if a proof is to be written from it


def solve_once(context: RunContext, settings: AttemptSettings) -> Attempt:
    """Transform the problem, split it into parts, choose a search for each, and drive them."""
    draft = Draft(context, settings)
    try:
        for stage in STAGES:
            with context.limits.timing("root"):
                draft.go_through(stage)
            context.run.save_if_due()
            if _is_too_late_to_search(context):
                return Attempt(draft, _unsearched(context.run, Status.TIME_LIMIT))
        _announce_size(draft)
        cap = draft.of(CAP)
        capped = CappedSearch(cap, draft.context) if cap else None
        search = _choose_search(draft, capped.context if capped else draft.context)
    except KeyboardInterrupt:  # the driver handles those that come later
        context.limits.stop(Status.INTERRUPTED)
        return Attempt(draft, _unsearched(context.run, Status.INTERRUPTED))
    if search is None:
        return Attempt(draft, _unsearched(context.run, None), _without_branch_and_cut(draft))
    outcome = search.solve(draft.start)
    if capped is not None:
        outcome = capped.true_outcome(outcome)
    if (cuts := draft.of(KNAPSACK_CUTS)) is not None:
        outcome = replace(outcome, root=replace(outcome.root, cuts=len(cuts.listed)))
    if capped is not None and capped.needs_higher_cap:
        return Attempt(draft, outcome, _with_higher_cap(draft, capped.cap))
    if search.far_point is not None:
        return Attempt(draft, outcome, _with_nearer_origin(draft, search.far_point))
    return Attempt(draft, outcome, search=search if context.options.proving else None)


def _is_too_late_to_search(context: RunContext) -> bool:
    """Return whether the time is up and the annealer's point is all that the run has to give. A
    search of a problem that is annealed can take a second to set up."""
    run = context.run
    if run.heuristic is None or run.incumbent.x is None:
        return False
    needs_search = context.checkpoint is not None or context.options.listing or context.forecast
    return not needs_search and context.limits.reached() is Status.TIME_LIMIT


def _choose_search(draft: Draft, context: RunContext) -> Search | None:
    """Return the search of the draft's problem, or None if branch and cut was prepared in vain."""
    if draft.problem.unformed is not None:
        return large_plant_search(draft.problem, context)
    if draft.is_for_boxes:
        with context.limits.timing("compile"):
            from qbb.boxes.search.prepare import prepare
            from qbb.boxes.search.search import BoxSearch
        if not prepare(context.limits, context.options.verbose):
            raise KeyboardInterrupt
        may_move = draft.settings.moves > 0 and draft.conditions.isdisjoint(ORIGIN.never_with)
        return BoxSearch(context, draft.problem, may_move)
    with context.limits.timing("compile"):
        from qbb.solver.parts import choose_searches, join_searches
    if (factories := choose_searches(draft)) is None:
        return None
    if context.options.up_to_symmetry and suits_binary(draft.problem):
        context = with_symmetry(context, draft.of(ELIMINATION))
    return join_searches(draft, context, factories)


def _without_branch_and_cut(draft: Draft) -> AttemptSettings:
    conditions = draft.settings.conditions | {Condition.NO_BRANCH_AND_CUT}
    return replace(draft.settings, conditions=conditions, kept=draft.made_before(SPARSE_FORM))


def _with_higher_cap(draft: Draft, paid: Cap) -> AttemptSettings:
    return replace(draft.settings, caps=paid.higher, kept=draft.made_before(CAP))


def _with_nearer_origin(draft: Draft, far_point: Floats) -> AttemptSettings:
    from qbb.boxes.search.far import origin_near

    if (moved := draft.of(ORIGIN)) is not None:
        far_point = far_point + moved.shift
    return replace(
        draft.settings,
        origin=origin_near(draft.problem_before(ORIGIN), far_point),
        moves=draft.settings.moves - 1,
        kept=draft.made_before(ORIGIN),
    )


def _announce_size(draft: Draft) -> None:
    options = draft.context.options
    if not options.verbose or options.reformulation != "auto" or draft.context.run.attempts:
        return
    size = draft.problem_before(CAP).c.size
    if size > MAX_SDP_VARIABLES and draft.problem.unformed is None:
        announce_cheaper_root(sys.stderr, size)


def _unsearched(run: Run, status: Status | None) -> Outcome:
    """Return the outcome of an attempt without a search."""
    return Outcome(status, None, run.blank_report())
