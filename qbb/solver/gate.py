"""The last check: a search's outcome against the problem as the user gave it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qbb.model.arrays import Floats
from qbb.model.feasibility import Feasibility
from qbb.model.options import Options
from qbb.model.problem import Problem, gap_floor, is_countable, objective_at, objective_terms
from qbb.model.result import Progress, Status
from qbb.model.tolerances import EPSILON, FINEST_GAP
from qbb.presolve.transform import Transform
from qbb.runtime.outcome import Outcome
from qbb.solver.listing import checked_list

_FINISHED = (Status.OPTIMAL, Status.UNBOUNDED, None)
_SUM_ROUNDING = 8.0 * EPSILON  # of a value in the search, as a share of its terms' sizes
_NEAR_ZERO = 1e-3  # of a coefficient: a smaller objective has its gap measured against this
_ZERO = 1e-12  # of the largest coefficient: a smaller objective is 0 but for rounding
UNRESOLVED = "rounding kept the search from closing some nodes"
GAP_TOO_WIDE = "rounding left the gap wider than the one asked for"


@dataclass(frozen=True)
class Checked:
    """`outcome` is in the user's variables, and its point is feasible. With `trouble`, its status
    is `numerical_error`. `near` is the search's point, whether that is feasible or not."""

    outcome: Outcome
    trouble: str | None
    near: Floats | None


def checked(
    problem: Problem, transforms: Sequence[Transform], outcome: Outcome, options: Options
) -> Checked:
    """Each of the `transforms` is of the one before it, and the search was of the last."""
    x, last, trouble = outcome.x, outcome.last, UNRESOLVED if outcome.status is None else None
    for transform in reversed(transforms):
        x = None if x is None else transform.postsolve(x)
    near = x
    if x is not None and (cause := Feasibility(problem).violation(x)):
        x, last = None, replace(last, objective=None, gap=math.inf)
        trouble = f"the best point of the search {cause}" if outcome.status in _FINISHED else None
    elif x is not None:
        last, error = _valued(problem, transforms, outcome, x)
        asked = options.gap if is_countable(problem) else max(options.gap, FINEST_GAP)
        distance = abs((last.objective or 0.0) - last.bound)
        if outcome.status is None and (gap := _gap_near_zero(problem, last)) <= asked:
            outcome, trouble = replace(outcome, status=Status.OPTIMAL), None
            last = replace(last, gap=gap, open_nodes=0)
        if outcome.status == Status.OPTIMAL and last.gap > asked and distance > options.abs_gap:
            trouble = GAP_TOO_WIDE
        elif outcome.status == Status.OPTIMAL and error > max(asked, FINEST_GAP):
            trouble = "the best point's value is not what the search took it for"
    status = Status.NUMERICAL_ERROR if trouble else outcome.status
    outcome = replace(checked_list(problem, transforms, outcome), status=status, x=x, last=last)
    return Checked(outcome, trouble, near)


def _gap_near_zero(problem: Problem, last: Progress) -> float:
    """No rounding is small beside an objective of 0. So where the search could not close the gap
    there, it is measured against the largest coefficient instead of the smallest."""
    value = abs(last.objective or 0.0)
    largest = float(np.abs(np.append(problem.Q.data, problem.c)).max())
    is_zero = value <= _ZERO * largest
    floor = _NEAR_ZERO * (largest if is_zero else min(largest, 1.0))
    return abs((last.objective or 0.0) - last.bound) / max(value, floor, gap_floor(problem))


def _valued(
    problem: Problem, transforms: Sequence[Transform], outcome: Outcome, x: Floats
) -> tuple[Progress, float]:
    """The last report with x's exact value, and the relative error of the search's own."""
    last, searched = outcome.last, transforms[-1].problem if transforms else problem
    assert last.objective is not None
    assert outcome.x is not None
    value = last.objective if problem.function else objective_at(problem, x)
    floor = max(gap_floor(problem), min(gap_floor(searched), 1.0))
    if not transforms and 0.0 < last.gap < math.inf and last.objective != last.bound:
        floor = abs(last.objective - last.bound) / last.gap
    divisor, error = max(abs(value), floor), abs(value - last.objective)
    if error:
        terms = float(np.abs(objective_terms(searched, outcome.x)).sum())
        error *= error > max(FINEST_GAP * divisor, _SUM_ROUNDING * x.size * terms)
    bound = (max if problem.maximize else min)(last.bound, value) if last.gap or error else value
    gap = abs(value - bound) / divisor
    return replace(last, objective=value, bound=bound, gap=gap), error / divisor
