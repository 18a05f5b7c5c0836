"""The split of a 0-1 problem into independent parts, and the choice of a search for each."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from qbb.binary.form.standard import StandardForm, Surcharge, standardise, with_surcharge
from qbb.binary.sdp.methods import require_fit
from qbb.binary.search import warmup
from qbb.binary.search.search import BinarySearch
from qbb.model.gap import GapRule, effective_gap
from qbb.model.problem import MAX_DENSE, MAX_SDP_VARIABLES, Problem, gap_floor
from qbb.runtime.background import OverdueError, unless_overdue
from qbb.solver.stages import CONTRACTION, GRID, REDUCTION, SPARSE_FORM, Draft
from qbb.tree.components import Component, ComponentSearch, SearchFactory
from qbb.tree.context import RunContext
from qbb.tree.driver import Search


def choose_searches(draft: Draft) -> list[SearchFactory] | None:
    """Return branch and cut or the 0-1 search for each part. Return None if the problem was made
    ready for branch and cut in vain, and is better searched as it was before."""
    context = draft.context
    reduction = draft.of(REDUCTION)
    parts = reduction.parts if reduction else [draft.problem]
    by_cuts: list[SearchFactory | None] | None = [None] * len(parts)
    if draft.of(SPARSE_FORM) is not None:
        with context.limits.timing("compile"):
            from qbb.solver.sparse import choose_branch_and_cut
        by_sdp = partial(_binary_search, draft=draft)
        by_cuts = choose_branch_and_cut(parts, reduction, context, _gap_floor(draft), by_sdp)
    if by_cuts is None or (not any(by_cuts) and _was_contracted_in_vain(draft)):
        return None
    if not all(by_cuts) and not warmup.prepare(
        context.limits, context.options.verbose, context.options.proving
    ):
        raise KeyboardInterrupt
    with context.limits.timing("root"):
        return [
            one or _binary_search(part, draft) for part, one in zip(parts, by_cuts, strict=True)
        ]


def join_searches(draft: Draft, context: RunContext, factories: list[SearchFactory]) -> Search:
    """Return the one search that covers all the parts."""
    reduction = draft.of(REDUCTION)
    if reduction is None:
        return factories[0].new_search(context, True)
    gap = effective_gap(context.options.gap, reduction.granularity.integral)
    if len(factories) == 1:
        return factories[0].new_search(context.with_options(gap=gap), True)
    parts = zip(reduction.parts, reduction.variables, factories, strict=True)
    components = [
        Component(part, variables, factory.new_search, factory.lowest)
        for part, variables, factory in parts
    ]
    rule = GapRule(gap, context.options.abs_gap, 0.0, _gap_floor(draft))
    return ComponentSearch(context, reduction.problem, components, rule)


def _was_contracted_in_vain(draft: Draft) -> bool:
    if draft.of(CONTRACTION) is None:
        return False
    return draft.problem_before(CONTRACTION).c.size <= MAX_DENSE


def _gap_floor(draft: Draft) -> float:
    """Return the least that a relative gap is a share of. No stage may raise it."""
    reduction = draft.of(REDUCTION)
    floor = reduction.granularity.smallest if reduction else gap_floor(draft.problem)
    if draft.of(CONTRACTION) is None and reduction is not None:
        return floor
    return min(floor, gap_floor(draft.problem_before(SPARSE_FORM)))


def _binary_search(part: Problem, draft: Draft) -> SearchFactory:
    form = standardise(part)
    if draft.context.options.reformulation != "auto":
        _require_fit(form, draft.context)
    if (grid := draft.of(GRID)) is not None and not grid.is_exact:
        form = with_surcharge(form, Surcharge(grid.surcharge, grid.most_surcharge))
        form = replace(form, smallest=gap_floor(grid.original) / abs(form.scale))
    reduction = draft.of(REDUCTION)
    if reduction is not None and len(reduction.parts) == 1:
        form = replace(form, smallest=_gap_floor(draft) / abs(form.scale))
    return SearchFactory(partial(BinarySearch, part, form), abs(form.scale) * form.lowest)


def _require_fit(form: StandardForm, context: RunContext) -> None:
    """Refuse a named reformulation that the problem cannot have. The eigenvalues of a large Q take
    seconds, and a run that ends first never reformulates."""
    check = partial(require_fit, form, context.options.reformulation)
    if form.c.size <= MAX_SDP_VARIABLES:
        check()
        return
    with suppress(OverdueError):
        unless_overdue(check, context.limits.reached)
