"""`assert_optimal`."""

import math
from typing import Any

import numpy as np

from qbb.api import solve
from qbb.model.arrays import Floats
from qbb.model.checks import require_number
from qbb.model.errors import InputError, NumericalError
from qbb.model.problem import (
    Problem,
    gradient_at,
    is_countable,
    objective_at,
    objective_terms,
    with_fields,
)
from qbb.model.result import Progress, Status
from qbb.model.tolerances import DEFAULT_GAP, EPSILON, ROW_TOLERANCE
from qbb.model.variables import domains, listed
from qbb.testing.enumeration import best_point, can_enumerate, excess, has_whole_costs
from qbb.testing.point import flaw, read_point
from qbb.testing.source import literal

_PATIENCE = 1.0  # seconds to look for the optimum, where a better point than x is known already
_BOUND_ROUNDING = 1e-12  # what the box search cannot resolve, as a share of the terms' sizes


def assert_optimal(
    problem: Problem,
    x: Any,
    *,
    gap: float = 0.0,
    tolerance: float = ROW_TOLERANCE,
    time_limit: float | None = 60.0,
) -> None:
    """Raise AssertionError unless x is shown to be an optimum. The message has the broken row or
    a better point.

    x           a vector, or a dict or a Series by name. None claims that there is no feasible point
    gap         accept a point that is worse than the optimum by this share of its own value
    tolerance   how far a value may be from a whole number or a bound, and how far a row with
                continuous variables may be missed, as a share of their largest coefficient
    time_limit  seconds. If they do not settle the question, the assertion fails
    """
    __tracebackhide__ = True  # pytest then shows the caller's line
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a qbb.Problem, not {type(problem).__name__}")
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
        found, status = best_point(problem), Status.INFEASIBLE.value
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
    value, sign = _value(problem, x), -1.0 if problem.maximize else 1.0
    noise = 0.0 if is_countable(problem) else _continuous_noise(problem, x, tolerance)
    allowed = max(gap * abs(value), noise)
    if can_enumerate(problem):
        best, status, bound = best_point(problem), Status.OPTIMAL.value, -math.inf
    else:
        # Measured from x, so that no constant in the objective can widen a relative gap.
        centred = with_fields(problem, offset=-_value(with_fields(problem, offset=0.0), x))

        def settled(now: Progress) -> bool:
            beaten = now.objective is not None and sign * now.objective < -2.0 * allowed
            return (beaten and now.seconds > _PATIENCE) or sign * now.bound > -allowed

        best, status, bound = _search(centred, time_limit, settled, x0=x, abs_gap=0.1 * noise)
        bound *= sign
    if status == Status.UNBOUNDED:
        return "x is not optimal: the problem is unbounded"
    if best is not None and excess(problem, x, best) > max(allowed, _rounding(problem, x, best)):
        what = "the optimum" if status == Status.OPTIMAL else "a better point"
        return (
            f"x is not optimal: its objective is {literal(value)}, and {what} has "
            f"{literal(_value(problem, best))}\n  x      = {literal(x)}\n  better = {literal(best)}"
            f"\n  they differ in {listed(problem.names, np.flatnonzero(x != best))}"
        )
    if status == Status.OPTIMAL or (status != Status.INFEASIBLE and bound > -allowed):
        return None
    return _undecided("x is optimal", status)


def _search(
    problem: Problem, time_limit: float | None, settled: Any, **options: Any
) -> tuple[Floats | None, str, float]:
    """The best point, the status and the bound. A solve swallows Ctrl-C, and a test must not."""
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
    advice = "; raise time_limit, or draw smaller problems" * (status == Status.TIME_LIMIT)
    return f"qbb could not decide whether {claim}: its search ended with {status}{advice}"


def _value(problem: Problem, x: Floats) -> float:
    function = 0.0 if problem.function is None else float(problem.function(x.copy()))
    return objective_at(problem, x) + function


def _size(problem: Problem, x: Floats) -> float:
    return float(np.abs(objective_terms(problem, x)[:-1]).sum())


def _rounding(problem: Problem, x: Floats, other: Floats) -> float:
    """Costs of 0.1 and 0.2 tie with one of 0.3. Only the terms that differ can add to this."""
    if has_whole_costs(problem):
        return 0.0
    shared = _size(problem, np.where(x == other, x, 0.0))
    return EPSILON * max(_size(problem, x) + _size(problem, other) - 2.0 * shared, 0.0)


def _continuous_noise(problem: Problem, x: Floats, tolerance: float) -> float:
    """What an error in the sixth digit of each continuous variable may do to the objective. The
    offset and the integers' costs add only their rounding, however large they are."""
    d = domains(problem.lb, problem.ub, problem.integrality)
    gradient = gradient_at(problem, x)
    if problem.gradient is not None:
        gradient = gradient + np.asarray(problem.gradient(x.copy()), np.float64)
    reach = np.where(d.integer, 0.0, np.minimum(d.hi - d.lo, np.maximum(np.abs(x), 1.0)))
    change = np.abs(gradient) @ reach + np.abs(problem.Q.diagonal()) @ np.minimum(reach, 1.0) ** 2
    costs = np.abs(np.concatenate([problem.Q.data, problem.c]))
    smallest = costs[costs > 0.0].min(initial=1.0)
    share = max(DEFAULT_GAP, tolerance)
    return float(share * (change + smallest) + _BOUND_ROUNDING * _size(problem, x))
