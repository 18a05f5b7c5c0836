"""Another solver's answer: how it is read, and what is wrong with it, in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qbb.conflicts.subsets import nearest_allowed
from qbb.model.arrays import Floats
from qbb.model.feasibility import Feasibility
from qbb.model.gqap import Gqap
from qbb.model.problem import Problem, by_label, with_fields
from qbb.model.tolerances import ROW_TOLERANCE
from qbb.model.variables import SEMI_CONTINUOUS, listed
from qbb.reports.algebra import row_label, row_text
from qbb.testing.source import literal


def read_point(problem: Problem, given: Any, tolerance: float) -> Floats:
    """With each value that is within the tolerance of an allowed one moved there."""
    __tracebackhide__ = True
    n = problem.c.size
    if isinstance(given, Mapping) and (not isinstance(problem, Gqap) or len(given) == n):
        keys = problem.names if problem.names and 0 not in given else range(n)
        for key in (key for key in keys if key not in given):
            raise AssertionError(f"x has no value for the variable {key!r}")
        given = [given[key] for key in keys]
    try:
        x = np.array(by_label(problem, "x", given), dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise AssertionError(f"x is not a vector of numbers: {error}") from None
    if x.shape != (n,):
        raise AssertionError(f"x must have {n} entries, but its shape is {x.shape}")
    for j in np.flatnonzero(~np.isfinite(x)).tolist():
        raise AssertionError(f"x is infeasible: {listed(problem.names, [j])} is {x[j]}")
    near = nearest_allowed(problem, x)
    return np.where(np.abs(near - x) <= tolerance, near, x) + 0.0


def flaw(problem: Problem, x: Floats, tolerance: float) -> str | None:
    """Why x is not feasible. None if it is."""
    rule = Feasibility(problem)
    if (j := rule.forbidden_value(x)) is not None:
        kind = int(problem.integrality[j])
        return (
            f"{listed(problem.names, [j])} is {literal(x[j])}, but must be "
            f"{'0 or ' * (kind >= SEMI_CONTINUOUS)}{'a whole number ' * (kind % 2)}"
            f"from {literal(problem.lb[j])} to {literal(problem.ub[j])}"
        ).replace("np.inf", "inf")
    if tolerance > ROW_TOLERANCE:
        more = (tolerance - ROW_TOLERANCE) * np.where(rule.continuous, rule.scale, 0.0)
        wider = with_fields(problem, lower=problem.lower - more, upper=problem.upper + more)
        rule = Feasibility(wider)
    if (r := rule.missed_row(x)) is not None:
        activity = literal((problem.A @ x)[r])
        return (
            f"it breaks {row_label(problem, r)}: {row_text(problem, r)}, with a sum of {activity}"
        )
    if problem.oracle is not None:
        lb, ub = (np.where(rule.domains.integer, x, x + s * tolerance) for s in (-1.0, 1.0))
        if problem.oracle(np.zeros(x.size), lb, ub) is None:
            return "the problem's oracle does not know it"
    return None
