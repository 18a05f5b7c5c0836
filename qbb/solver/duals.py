"""The rows' duals at a solution, with its integers fixed.

They are read from the optimality conditions at the point, in the user's own rows. So they do not
depend on which transforms and which search found it.
"""

from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Floats
from qbb.model.cases import case_at
from qbb.model.errors import InputError, NumericalError
from qbb.model.feasibility import by_row
from qbb.model.options import Options
from qbb.model.problem import Problem, gradient_at, units_of, with_fields
from qbb.model.variables import CONTINUOUS, domains

_ACTIVE = 1e-7  # the share of its terms' sizes within which a row or a bound counts as binding
_STATIONARY = 1e-7  # the share of the gradient that the binding rows may leave unexplained


class _Fit(NamedTuple):
    duals: Floats
    misfit: float  # the share of the gradient that they leave unexplained


def deferred_duals(problem: Problem, x: Floats | None) -> Callable[[], Floats] | None:
    """Return what computes the duals at x, or None without a point or with an oracle, whose rows
    are unknown. It keeps no function of the user's, so that a result can be pickled."""
    if x is None or problem.oracle is not None:
        return None
    if (problem.integrality % 2 == 1).all() or not problem.lower.size:
        return partial(np.zeros, problem.lower.size)
    # The caller may change a side for another solve before reading these duals.
    vectors = {name: getattr(problem, name).copy() for name in ("c", "lower", "upper", "lb", "ub")}
    problem = with_fields(problem, **vectors)
    if problem.logic is not None:
        return partial(_duals_in_case, problem, x.copy())
    if problem.unformed is not None:
        return None
    if problem.gradient is None:
        return partial(_duals_at_optimum, problem, x.copy())
    c = problem.c + np.asarray(problem.gradient(x.copy()), np.float64).ravel()
    tangent = with_fields(problem, c=c, function=None, gradient=None, hessian=None)
    return partial(_duals_at, tangent, x.copy())


def _duals_in_case(problem: Problem, x: Floats) -> Floats:
    """Return the duals with the indicators and the special ordered sets as x has settled them."""
    return _duals_at_optimum(case_at(problem, x), x)[: problem.lower.size]


def _duals_at(problem: Problem, x: Floats) -> Floats:
    return _fit(_with_choices_fixed(problem, x), x).duals


def _duals_at_optimum(problem: Problem, x: Floats) -> Floats:
    """Return the duals at x, or at the best point with x's integers if x is not that. A limit or a
    wide gap may have left its continuous part unpolished."""
    from qbb.solver.solve import run

    fixed = _with_choices_fixed(problem, x)
    fit = _fit(fixed, x)
    if fit.misfit > _STATIONARY:
        with suppress(InputError, NumericalError):
            best = run(fixed, Options(threads=1))[0].x
            if best is not None and (refit := _fit(fixed, best)).misfit < fit.misfit:
                return refit.duals
    return fit.duals


def _with_choices_fixed(problem: Problem, x: Floats) -> Problem:
    """Return the continuous problem that is left with x's integers, and with each semi-continuous
    variable on x's side of its hole."""
    d = domains(problem.lb, problem.ub, problem.integrality)
    fixed = d.integer | (d.holed & (x == 0.0))
    lb = np.where(fixed, x, np.where(d.holed, problem.lb, d.lo))
    ub = np.where(fixed, x, np.where(d.holed, problem.ub, d.hi))
    return with_fields(problem, lb=lb, ub=ub, integrality=np.full(x.size, CONTINUOUS))


def _fit(problem: Problem, x: Floats) -> _Fit:
    """Write the gradient as a sum of the binding rows and bounds, each with its proper sign.

    Of several ways, the one with the smallest duals is taken. That gives a row such as x <= M b at
    b = 0 the rate at which loosening it pays.
    """
    sense = -1.0 if problem.maximize else 1.0
    free = problem.lb < problem.ub
    units = units_of(problem)
    gradient = sense * (gradient_at(problem, x) * units)[free]
    terms = (np.abs(problem.c) + (abs(problem.Q) + abs(problem.Q.T)) @ np.abs(x)) * units
    size = float(np.abs(gradient).max(initial=0.0))
    if size == 0.0:
        return _Fit(np.zeros(problem.lower.size), 0.0)

    A = sp.vstack([problem.A, sp.eye_array(x.size)], format="csr")  # the bounds are rows too
    normals = sp.csr_array(A[:, free] @ sp.diags_array(units[free]))
    lengths = by_row(np.maximum, normals, np.abs(normals.data))
    activity = A @ x
    near = _ACTIVE * (abs(A) @ np.abs(x) + lengths)
    at_lower = activity - np.append(problem.lower, problem.lb) <= near
    at_upper = np.append(problem.upper, problem.ub) - activity <= near
    lower_sides = np.flatnonzero(at_lower & (lengths > 0.0))
    upper_sides = np.flatnonzero(at_upper & (lengths > 0.0))
    sides = np.append(lower_sides, upper_sides)
    factors = np.append(1.0 / lengths[lower_sides], -1.0 / lengths[upper_sides])

    columns = sp.csr_array(normals[sides].T @ sp.diags_array(factors))
    costs = np.where(sides < problem.lower.size, 1.0, 0.0)
    weights, left = _least_weights(columns, gradient / size, costs)
    duals = np.zeros(A.shape[0])
    np.add.at(duals, sides, sense * size * factors * weights)
    return _Fit(duals[: problem.lower.size] + 0.0, left * size / float(terms[free].max()))


def _least_weights(columns: sp.csr_array, target: Floats, costs: Floats) -> tuple[Floats, float]:
    """Return the cheapest of the nonnegative weights whose columns come nearest to the target, and
    the largest entry of what they leave of it."""
    from qbb.qp.highs import SIMPLEX, Ending, HighsSession

    n, count = columns.shape
    total = count + 2 * n
    options = {**SIMPLEX, "primal_feasibility_tolerance": 1e-10}
    with closing(HighsSession(np.zeros(total), np.full(total, np.inf), options)) as highs:
        misses = sp.eye_array(n)
        highs.add_rows(sp.hstack([columns, misses, -misses], format="csr"), target, target)
        highs.set_costs(np.append(np.zeros(count), np.ones(2 * n)))
        if highs.run() is not Ending.OPTIMAL:
            raise NumericalError("numerical trouble: rounding kept qbb from finding the duals")
        weights = highs.lp_solution().x
        left = weights[count:].clip(0.0)
        highs.set_bounds(np.zeros(2 * n), left, np.arange(count, total))
        highs.set_costs(np.append(costs, np.zeros(2 * n)))
        if highs.run() is Ending.OPTIMAL:
            weights = highs.lp_solution().x
    return weights[:count].clip(0.0), float(left.max())
