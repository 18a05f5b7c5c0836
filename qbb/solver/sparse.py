"""Which parts of a 0-1 problem get branch and cut."""

from collections.abc import Callable, Container
from dataclasses import replace
from functools import partial

from qbb.binary.form.standard import standardise
from qbb.binary.sdp.stored import widened
from qbb.binary.search import checkpoint
from qbb.boxes.cutting import trial
from qbb.boxes.cutting.cutter import Cutter
from qbb.boxes.cutting.search import NAME, CutSearch, key_of
from qbb.local_search import annealer
from qbb.model.options import Options
from qbb.model.problem import MAX_DENSE, MAX_SDP_VARIABLES, Problem
from qbb.presolve.reduce import Reduction
from qbb.runtime.loading import load_kernels
from qbb.solver.race import Race, may_race
from qbb.solver.sparsity import suits_branch_and_cut, suits_simplex
from qbb.tree.components import SearchFactory
from qbb.tree.context import RunContext

_TINY = 32  # variables of a part that either search closes at once


def choose_branch_and_cut(
    parts: list[Problem],
    reduction: Reduction | None,
    context: RunContext,
    gap_floor: float,
    by_sdp: Callable[[Problem], SearchFactory],
) -> list[SearchFactory | None] | None:
    """Return branch and cut for each part that it may suit, and None for each that is left to the
    SDP. Where it can, it races with the search `by_sdp`. Otherwise a saved tree settles the choice,
    or else a trial. Return None for all if a checkpoint's trees are those of another search."""
    options, limits, file = context.options, context.limits, context.checkpoint
    loaders = [partial(annealer.load_kernels, annealer.only_flips(part)) for part in parts]
    if not load_kernels(limits, options.verbose, trial.load_kernels, *loaders):
        raise KeyboardInterrupt
    trees = file.trees() if file else {}
    cutters: list[Cutter | None] = []
    has_saved_part = False
    with limits.timing("root"):
        for k, part in enumerate(parts):
            priorities = context.priorities
            if priorities is not None and reduction is not None:
                priorities = priorities[reduction.variables[k]]
            cutter = Cutter(part, options, gap_floor, priorities) if _may_suit(part) else None
            if trees and cutter and (saved := _of_saved_tree(cutter, options, trees)):
                has_saved_part = True
                cutter = saved
            elif trees and part.c.size <= MAX_DENSE and _sdp_key(part, options.proving) in trees:
                has_saved_part = True
                cutter = None
            elif cutter and _has_rival(part) and not may_race(context):
                cutter = cutter if trial.passes_trial(cutter, limits, bool(file)) else None
            cutters.append(cutter)
    if file and file.has_unclaimed_trees and not has_saved_part and NAME not in trees.values():
        return None
    if not all(cutters) and all(cutter.graph.n <= _TINY for cutter in cutters if cutter):
        return [None] * len(parts)
    return [_factory(cutter, context, by_sdp) if cutter else None for cutter in cutters]


def _of_saved_tree(cutter: Cutter, options: Options, trees: Container[str]) -> Cutter | None:
    """Return the cutter whose graph a saved tree was made on, which may have no conflicts."""
    if key_of(cutter) in trees:
        return cutter
    tuning = replace(cutter.tuning, uses_conflicts=False)
    model = cutter.model
    plain = Cutter(model.problem, options, model.smallest, cutter.priorities, tuning)
    return plain if key_of(plain) in trees else None


def _may_suit(part: Problem) -> bool:
    n = part.c.size
    return n > MAX_DENSE or (suits_simplex(part) if n <= _TINY else suits_branch_and_cut(part))


def _has_rival(part: Problem) -> bool:
    return _TINY < part.c.size <= min(MAX_SDP_VARIABLES, MAX_DENSE)


def _factory(
    cutter: Cutter, context: RunContext, by_sdp: Callable[[Problem], SearchFactory]
) -> SearchFactory:
    part = cutter.model.problem
    if _has_rival(part) and may_race(context):
        return SearchFactory(partial(Race, cutter, partial(by_sdp, part)), cutter.graph.lowest)
    return SearchFactory(partial(CutSearch, cutter), cutter.graph.lowest)


def _sdp_key(part: Problem, proving: bool) -> str:
    form = standardise(part)
    return checkpoint.key_of(widened(form) if proving else form)
