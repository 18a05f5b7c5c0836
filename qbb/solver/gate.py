"""The last check: a search's outcome against the problem as the user gave it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qbb.model.arrays import Floats
from qbb.model.options import Options
from qbb.model.problem import (
    Problem,
    cost_sizes,
    gap_floor,
    is_countable,
    objective_at,
    objective_terms,
    units_of,
)
from qbb.model.result import Progress, Status
from qbb.model.tolerances import DEFAULT_GAP, EPSILON, FINEST_GAP, ROUNDING
from qbb.presolve.affine import AffineTransform
from qbb.presolve.transform import Transform, postsolve_all
from qbb.runtime.outcome import Outcome
from qbb.solver.listing import check_list
from qbb.tree.incumbent import RunIncumbent

_FINISHED = (Status.OPTIMAL, Status.UNBOUNDED, None)
_FAR = 1e3  # units from 0, up to which the rounding of a slope counts against a bound
_SUM_ROUNDING = 8.0 * EPSILON  # of a value in the search, as a share of its terms' sizes


@dataclass(frozen=True)
class Trouble:
    cause: str
    is_only_the_gap: bool = False


UNRESOLVED = Trouble("rounding kept the search from closing some nodes")
GAP_TOO_WIDE = Trouble("rounding left the gap wider than the one asked for", is_only_the_gap=True)
WRONG_VALUE = Trouble("the best point's value is not what the search took it for")
REFUTED = Trouble("the search's bound lies beyond a point that is feasible")


@dataclass(frozen=True)
class GateResult:
    """`outcome` is in the user's variables, and its point is feasible. With `trouble`, its status
    is `numerical_error`. `near` is the search's point, whether that is feasible or not."""

    outcome: Outcome
    trouble: Trouble | None
    near: Floats | None

    @property
    def is_refuted(self) -> bool:
        return self.trouble is REFUTED


def check_outcome(
    seen: RunIncumbent, transforms: Sequence[Transform], outcome: Outcome, options: Options
) -> GateResult:
    """Map the outcome back through the `transforms`, and hold it against the user's problem and
    against the best point that the run has `seen`."""
    problem = seen.problem
    near = None
    trouble = UNRESOLVED if outcome.status is None else None
    if outcome.x is not None:
        affine = _up_to_last_affine(transforms)
        z = postsolve_all(transforms[len(affine) :], outcome.x)
        near = postsolve_all(affine, z)
        if cause := seen.rules.violation(near):
            has_finished = outcome.status in _FINISHED
            trouble = Trouble(f"the best point of the search {cause}") if has_finished else None
            last = replace(outcome.last, objective=None, gap=math.inf)
            outcome = replace(outcome, x=None, last=last)
        else:
            last, error = _valued(problem, affine, replace(outcome, x=z), near)
            searched = affine[-1].problem if affine else problem
            outcome = replace(outcome, x=near, last=last)
            if outcome.status is None:
                outcome = _closed_but_for_rounding(problem, searched, z, outcome, options)
            trouble = _check_gap(problem, outcome, error, options)
    if _refutes(seen, outcome.last.bound):
        trouble = REFUTED
        last = replace(outcome.last, bound=-seen.sense * math.inf, gap=math.inf)
        outcome = replace(outcome, last=last)
    if trouble is not None:
        outcome = replace(outcome, status=Status.NUMERICAL_ERROR)
    return GateResult(check_list(seen.rules, transforms, outcome), trouble, near)


def _up_to_last_affine(transforms: Sequence[Transform]) -> Sequence[Transform]:
    """Return the transforms up to the last that changes the sizes of the objective's terms."""
    ends = [k + 1 for k, one in enumerate(transforms) if isinstance(one, AffineTransform)]
    return transforms[: max(ends, default=0)]


def _check_gap(
    problem: Problem, outcome: Outcome, error: float, options: Options
) -> Trouble | None:
    """Judge the status of an outcome whose point is feasible, and was misvalued by `error`."""
    last = outcome.last
    asked = _asked_gap(problem, options)
    distance = abs((last.objective or 0.0) - last.bound)
    if outcome.status is None:
        return UNRESOLVED
    if outcome.status != Status.OPTIMAL:
        return None
    if last.gap > asked and distance > options.abs_gap:
        return GAP_TOO_WIDE
    return WRONG_VALUE if error > max(asked, FINEST_GAP) else None


def _refutes(seen: RunIncumbent, bound: float) -> bool:
    """Return whether the bound lies beyond the point by more than rounding explains. A continuous
    variable may also gain a little from the rows' tolerance, which no bound covers."""
    problem = seen.problem
    if seen.x is None or not (excess := seen.sense * bound - seen.value) > 0.0:
        return False
    share = FINEST_GAP if is_countable(problem) else DEFAULT_GAP
    terms = float(np.abs(objective_terms(problem, seen.x)).sum())
    rounding = _SUM_ROUNDING * seen.x.size * terms
    return excess > share * abs(seen.value) + DEFAULT_GAP * gap_floor(problem) + rounding


def _closed_but_for_rounding(
    problem: Problem, searched: Problem, z: Floats, outcome: Outcome, options: Options
) -> Outcome:
    """Call an outcome optimal if its tree has only nodes left that rounding kept open.

    No rounding is small beside an objective of 0. So there the gap is measured against what
    rounding may do at the search's point z.
    """
    last = outcome.last
    asked = _asked_gap(problem, options)
    rounding = _rounding_at(searched, z)
    distance = abs((last.objective or 0.0) - last.bound)
    gap = last.gap
    if 0.0 < distance <= rounding:
        gap = min(gap, asked * distance / rounding)
    if not gap <= asked:
        return outcome
    return replace(outcome, status=Status.OPTIMAL, last=replace(last, gap=gap, open_nodes=0))


def _rounding_at(problem: Problem, z: Floats) -> float:
    """Return what a bound may lose to rounding near z. That is a share of the terms at z and
    around it, and is negligible beside each cost that z pays."""
    units = units_of(problem)
    costs = cost_sizes(problem, units)
    paid = cost_sizes(problem, units * (z != 0.0))
    if not costs.size:
        return 0.0
    terms = float(np.abs(objective_terms(problem, z)[:-1]).sum())
    smallest = float((paid if paid.size else costs).min())
    reach = np.clip(np.maximum(-problem.lb, problem.ub), units, _FAR * units)
    terms += float(cost_sizes(problem, reach).sum())
    return min(ROUNDING * terms, DEFAULT_GAP * smallest)


def _asked_gap(problem: Problem, options: Options) -> float:
    return options.gap if is_countable(problem) else max(options.gap, FINEST_GAP)


def _valued(
    problem: Problem, transforms: Sequence[Transform], outcome: Outcome, x: Floats
) -> tuple[Progress, float]:
    """The last report with x's exact value, and the relative error of the search's own."""
    last, searched = outcome.last, transforms[-1].problem if transforms else problem
    assert last.objective is not None
    assert outcome.x is not None
    value = last.objective if problem.function else objective_at(problem, x)
    floor = gap_floor(problem)
    if transforms:
        floor = max(floor, min(gap_floor(searched), 1.0))
    if not transforms and 0.0 < last.gap < math.inf and last.objective != last.bound:
        floor = abs(last.objective - last.bound) / last.gap
    divisor, error = max(abs(value), floor), abs(value - last.objective)
    if error:
        terms = float(np.abs(objective_terms(searched, outcome.x)).sum())
        error *= error > max(FINEST_GAP * divisor, _SUM_ROUNDING * x.size * terms)
    bound = (max if problem.maximize else min)(last.bound, value) if last.gap or error else value
    gap = abs(value - bound) / divisor
    return replace(last, objective=value, bound=bound, gap=gap), error / divisor
