"""`assert_optimal`."""

from typing import Any

import numpy as np

from qbb.api import solve
from qbb.conversion import convert
from qbb.model.arrays import Floats
from qbb.model.checks import require_number
from qbb.model.errors import NumericalError
from qbb.model.problem import (
    Problem,
    gradient_at,
    is_countable,
    objective_at,
    objective_terms,
    units_of,
    with_fields,
)
from qbb.model.result import Progress, Status
from qbb.model.tolerances import DEFAULT_GAP, EPSILON, FINEST_GAP, ROUNDING, ROW_TOLERANCE
from qbb.model.variables import SEMI_CONTINUOUS, listed
from qbb.testing.enumeration import best_point, can_enumerate, excess, has_integral_costs
from qbb.testing.point import flaw, read_point
from qbb.testing.source import literal

_PATIENCE = 1.0  # seconds to look for the optimum, where a better point than x is known already
_UNBOUNDED = "x is not optimal: the problem is unbounded"


def assert_optimal(
    problem: Any,
    x: Any,
    *,
    gap: float = 0.0,
    tolerance: float = ROW_TOLERANCE,
    time_limit: float | None = 60.0,
) -> None:
    """Raise AssertionError unless x is shown to be an optimum. The message has the broken row or
    a better point.

    problem     a `qbb.Problem`, or a model that `qbb.convert` takes
    x           a vector, or a dict or a Series by name. None claims that there is no feasible point
    gap         accept a point that is worse than the optimum by this share of its own value
    tolerance   how far a value may be from a whole number or a bound, and how far a row with
                continuous variables may be missed, as a share of one unit of a variable
    time_limit  seconds. If they do not settle the question, the assertion fails
    """
    __tracebackhide__ = True  # pytest then shows the caller's line
    problem = convert(problem)
    require_number("gap", gap)
    require_number("tolerance", tolerance)
    if time_limit is not None:
        require_number("time_limit", time_limit, infinite=True)
    if x is None:
        failure = _against_none(problem, time_limit)
    else:
        point = read_point(problem, x, tolerance)
        if cause := flaw(problem, point, tolerance):
            failure = f"x is infeasible: {cause}\n  x = {literal(point)}"
        else:
            failure = _against(problem, point, gap, tolerance, time_limit)
    if failure:
        raise AssertionError(failure)


def _against_none(problem: Problem, time_limit: float | None) -> str | None:
    if can_enumerate(problem):
        found = best_point(problem)
        status = Status.INFEASIBLE.value
    else:
        nothing = {"function": None, "gradient": None, "hessian": None}
        Q = type(problem.Q)(problem.Q.shape)
        flat = with_fields(problem, Q=Q, c=np.zeros(problem.c.size), **nothing)
        found, status, _ = _search(flat, time_limit, settled=lambda _: False)
    if found is not None:
        return f"x is None, but the problem is feasible\n  a feasible point = {literal(found)}"
    return None if status == Status.INFEASIBLE else _undecided("the problem is infeasible", status)


def _against(
    problem: Problem, x: Floats, gap: float, tolerance: float, time_limit: float | None
) -> str | None:
    """Judge the continuous values first, and then the integers with their best continuous values.
    So what is allowed for the first cannot hide a wrong choice of the second."""
    allowed = gap * abs(_value(problem, x))
    polished = x
    if not is_countable(problem):
        found, status, _ = _search_around(_with_choices_of(problem, x), x, 0.0, time_limit)
        if status == Status.UNBOUNDED:
            return _UNBOUNDED
        if found is not None:
            polished = found
        elif status != Status.INFEASIBLE:  # as it may be, if x needs a wider tolerance than qbb's
            return _undecided("x is optimal", status)
    near = _moved_towards(problem, x, polished, tolerance)
    is_unpolished = excess(problem, near, polished) > _continuous_noise(
        problem, polished, tolerance
    )

    reference = near if is_unpolished else polished
    if can_enumerate(problem):
        best = best_point(problem)
        status = Status.OPTIMAL.value
        bound = 0.0
    else:
        best, status, bound = _search_around(problem, reference, allowed, time_limit)
    if status == Status.UNBOUNDED:
        return _UNBOUNDED
    if best is not None and excess(problem, reference, best) > max(
        allowed, _rounding(problem, reference, best)
    ):
        what = "the optimum" if status == Status.OPTIMAL else "a better point"
        return _beaten(problem, x, best, what)
    if is_unpolished and excess(problem, near, polished) > allowed:
        return _beaten(problem, x, polished, "a better point")
    if status != Status.INFEASIBLE and -bound <= max(
        allowed, _unresolved(problem, reference, status)
    ):
        return None
    return _undecided("x is optimal", status)


def _beaten(problem: Problem, x: Floats, better: Floats, what: str) -> str:
    return (
        f"x is not optimal: its objective is {literal(_value(problem, x))}, and {what} has "
        f"{literal(_value(problem, better))}\n  x      = {literal(x)}\n  better = {literal(better)}"
        f"\n  they differ in {listed(problem.names, np.flatnonzero(x != better))}"
    )


def _with_choices_of(problem: Problem, x: Floats) -> Problem:
    """Return the problem with x's integers, and with the semi-continuous variables off that x has
    off."""
    integer = problem.integrality % 2 == 1
    fixed = integer | ((problem.integrality == SEMI_CONTINUOUS) & (x == 0.0))
    lb = np.where(fixed, x, problem.lb)
    ub = np.where(fixed, x, problem.ub)
    return with_fields(problem, lb=lb, ub=ub, integrality=problem.integrality % 2)


def _moved_towards(problem: Problem, x: Floats, target: Floats, tolerance: float) -> Floats:
    """Return x with each value replaced that is within the tolerance of the target's."""
    return np.where(np.abs(target - x) <= tolerance * units_of(problem), target, x)


def _search_around(
    problem: Problem, x: Floats, allowed: float, time_limit: float | None
) -> tuple[Floats | None, str, float]:
    """Search for a point that beats x by more than is `allowed`. Return the best point, the status,
    and the bound as that of a minimum at which x has the value 0.

    Values are measured from x's, so that no constant in the objective can widen a relative gap.
    """
    sign = -1.0 if problem.maximize else 1.0
    centred = with_fields(problem, offset=-_value(with_fields(problem, offset=0.0), x))
    enough = max(allowed, _continuous_rounding(problem, x))

    def settled(now: Progress) -> bool:
        beaten = now.objective is not None and sign * now.objective < -2.0 * enough
        return (beaten and now.seconds > _PATIENCE) or (
            allowed > 0.0 and sign * now.bound > -allowed
        )

    abs_gap = 0.5 * _continuous_rounding(problem, x)
    best, status, bound = _search(centred, time_limit, settled, x0=x, abs_gap=abs_gap)
    return best, status, sign * bound


def _search(
    problem: Problem, time_limit: float | None, settled: Any, **options: Any
) -> tuple[Floats | None, str, float]:
    """Return the best point, the status and the bound. Unlike a solve, pass Ctrl-C on."""
    stops = []

    def callback(now: Progress) -> bool:
        stops.append(settled(now))
        return stops[-1]

    try:
        result = solve(
            problem, gap=0.0, threads=1, time_limit=time_limit, callback=callback, **options
        )
    except NumericalError as error:
        result = error.result
    if result.status == Status.INTERRUPTED and not any(stops):
        raise KeyboardInterrupt
    return result.x, result.status, result.bound


def _undecided(claim: str, status: str) -> str:
    message = f"qbb could not decide whether {claim}: its search ended with {status}"
    if status == Status.TIME_LIMIT:
        return f"{message}; raise time_limit, or draw smaller problems"
    return message


def _value(problem: Problem, x: Floats) -> float:
    function = 0.0 if problem.function is None else float(problem.function(x.copy()))
    return objective_at(problem, x) + function


def _size(problem: Problem, x: Floats) -> float:
    return float(np.abs(objective_terms(problem, x)[:-1]).sum())


def _rounding(problem: Problem, x: Floats, other: Floats) -> float:
    """Return the difference in value up to which two points tie, as costs of 0.1 and 0.2 do with
    one of 0.3. Of the integers' terms, only those that differ add to it."""
    continuous = _continuous_rounding(problem, x) + _continuous_rounding(problem, other)
    if has_integral_costs(problem):
        return continuous
    shared = _size(problem, np.where(x == other, x, 0.0))
    return continuous + EPSILON * max(_size(problem, x) + _size(problem, other) - 2.0 * shared, 0.0)


def _unresolved(problem: Problem, x: Floats, status: str) -> float:
    """Return how far below x's value a bound may stay through rounding alone."""
    if status != Status.OPTIMAL:
        return _continuous_rounding(problem, x)
    costs = np.abs(np.append(problem.Q.data, problem.c))
    smallest = costs[costs > 0.0].min(initial=1.0)
    return 3.0 * _continuous_rounding(problem, x) + ROUNDING * (_size(problem, x) + smallest)


def _sensitivity(problem: Problem, x: Floats) -> tuple[float, float]:
    """Return the sizes of the objective's first and second derivatives in the logarithms of the
    continuous variables. A variable at 0 adds nothing, whatever it would cost."""
    gradient = gradient_at(problem, x)
    if problem.gradient is not None:
        gradient = gradient + np.asarray(problem.gradient(x.copy()), np.float64)
    size = np.where(problem.integrality % 2 == 1, 0.0, np.abs(x))
    curvature = size @ (abs(problem.Q) @ size)
    if problem.function is not None:
        curvature += abs(float(problem.function(x.copy())))
    return float(np.abs(gradient) @ size), float(curvature)


def _continuous_rounding(problem: Problem, x: Floats) -> float:
    """Return what the rounding of a QP's solution may do to the objective near x."""
    if is_countable(problem):
        return 0.0
    slope, curvature = _sensitivity(problem, x)
    if problem.function is not None:
        return FINEST_GAP * (slope + curvature)
    return FINEST_GAP * slope + EPSILON * x.size * curvature


def _continuous_noise(problem: Problem, best: Floats, tolerance: float) -> float:
    """Return by how much continuous values may cost more than the `best` ones: as much as an error
    in their sixth digits can, and no more than the sixth digit of the objective."""
    share = max(DEFAULT_GAP, tolerance)
    slope, curvature = _sensitivity(problem, best)
    sixth_digits = share * min(slope + curvature, abs(_value(problem, best)))
    return max(sixth_digits, ROUNDING * curvature, _continuous_rounding(problem, best))
