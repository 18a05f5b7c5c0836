"""What a solve does for a plant alone: its own bound, annealer and search, and its rented space."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from qbb.model.errors import InputError
from qbb.model.feasibility import Feasibility
from qbb.model.options import Options
from qbb.model.problem import Problem, gap_floor, has_callables, objective_at
from qbb.plant.gqap import Gqap, too_large_for
from qbb.runtime.limits import Limits
from qbb.runtime.loading import load_kernels
from qbb.runtime.outcome import ListedPoint, Outcome
from qbb.tree.context import RunContext
from qbb.tree.driver import Search

if TYPE_CHECKING:
    from qbb.large_plants.annealer import PlantAnnealer
    from qbb.large_plants.restriction import AllowedPlacements

_MANY_PLACEMENTS = 1000  # above which the tree's own local search finds worse layouts
_SLOW_ROOT = 400  # placements, above which a tree may have no bound of its own for seconds
_BOUND_SHARE = 0.1  # of a time limit


def require_possible_at_its_size(
    problem: Problem, options: Options, has_hooks: bool, is_compared: bool
) -> None:
    """Refuse what a plant cannot have if it is too large for a matrix Q."""
    if not isinstance(problem, Gqap) or problem.unformed is None:
        return
    wishes = {
        "a proof": options.proving,
        "a checkpoint": options.checkpoint is not None,
        "up_to_symmetry": options.up_to_symmetry,
        f"the reformulation {options.reformulation!r}": options.reformulation != "auto",
        "your own bound or branching rule": has_hooks,
        "a comparison": is_compared,
        "a solve without heuristics": not options.uses("heuristics"),
    }
    if asked := [wish for wish, is_asked in wishes.items() if is_asked]:
        raise InputError(too_large_for(problem.plant, asked[0]))


def restricted(problem: Problem, limits: Limits) -> "AllowedPlacements | None":
    """Return a large plant in the placements that its rules allow, if a tree can take those."""
    if not isinstance(problem, Gqap) or problem.unformed is None:
        return None
    from qbb.large_plants.restriction import allowed_placements

    return allowed_placements(problem, limits.seconds_left())


def large_plant_search(problem: Problem, context: RunContext) -> Search:
    """Return the search of a plant that has no matrix Q."""
    assert isinstance(problem, Gqap)
    if context.forecast:
        raise InputError(too_large_for(problem.plant, "a tree, and so for an estimate of one"))
    if not _load_annealer(context):
        raise KeyboardInterrupt
    from qbb.large_plants.search import LargePlantSearch

    return LargePlantSearch(context, problem)


def plant_bound(context: RunContext) -> float:
    """Return the bound that a plant has before its tree, as for a minimum, or -inf. No proof
    covers it, and a run that studies the method reports only the method's bounds."""
    problem = context.run.problem
    options = context.options
    if not isinstance(problem, Gqap) or problem.plant.installation.size <= _SLOW_ROOT:
        return -math.inf
    is_studied = options.reformulation != "auto" or context.hooks or context.roots
    if options.proving or is_studied or has_callables(problem) or context.limits.reached():
        return -math.inf
    with context.limits.timing("compile"):
        from qbb.large_plants.first_bound import first_bound
    with context.limits.timing("root"):
        return first_bound(problem, context.limits.portion(_BOUND_SHARE))


def plant_annealer(context: RunContext) -> "PlantAnnealer | None":
    """Return the annealer that runs beside the tree of a plant with many placements."""
    problem = context.run.problem
    if not isinstance(problem, Gqap) or problem.plant.installation.size <= _MANY_PLACEMENTS:
        return None
    if not _load_annealer(context):
        return None
    from qbb.large_plants.annealer import PlantAnnealer
    from qbb.large_plants.form import UnitForm

    with context.limits.timing("root"):
        form = UnitForm(problem)
        has_tree = problem.unformed is None or form.suits_a_tree
        return PlantAnnealer(form, context.options.seed) if has_tree else None


def without_idle_rent(problem: Problem, outcome: Outcome) -> Outcome:
    """Return the outcome with each layout renting exactly what it needs. A search that was stopped
    may have left more, and any search a rounding error."""
    if not isinstance(problem, Gqap) or not problem.plant.overflows or problem.maximize:
        return outcome
    last = outcome.last
    if outcome.x is None or last.objective is None:
        return outcome
    rules = Feasibility(problem)

    def settled(point: ListedPoint) -> ListedPoint:
        x = problem.point(problem.placed(point.x))
        return point if rules.violation(x) else ListedPoint(objective_at(problem, x), x)

    listed = sorted(map(settled, outcome.listed), key=lambda point: point.value)
    best = settled(ListedPoint(last.objective, outcome.x))
    bound = min(last.bound, best.value) if last.gap else best.value
    gap = min(last.gap, (best.value - bound) / max(abs(best.value), gap_floor(problem)))
    last = replace(last, objective=best.value, bound=bound, gap=gap)
    return replace(outcome, x=best.x, last=last, listed=listed)


def _load_annealer(context: RunContext) -> bool:
    """Load its kernels, and return False if Ctrl-C came first."""
    with context.limits.timing("compile"):
        from qbb.large_plants import annealer
    return load_kernels(context.limits, context.options.verbose, annealer.load_kernels)
