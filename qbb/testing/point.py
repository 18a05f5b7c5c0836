"""Another solver's answer: how it is read, and what is wrong with it, in words."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qbb.conversion.points import Converted
from qbb.model.arrays import Floats
from qbb.model.errors import InputError
from qbb.model.feasibility import Feasibility
from qbb.model.problem import Problem, all_rows, by_label, nearest_allowed, units_of, with_fields
from qbb.model.tolerances import ROW_TOLERANCE
from qbb.model.variables import SEMI_CONTINUOUS, listed
from qbb.plant.gqap import Gqap
from qbb.reports.algebra import row_label, row_text
from qbb.reports.logic import logic_line
from qbb.testing.source import literal


def read_point(problem: Problem, given: Any, tolerance: float) -> Floats:
    """Return the point, with each value that is within the tolerance of an allowed one put
    there."""
    __tracebackhide__ = True
    n = problem.c.size
    reads_itself = isinstance(problem, Converted)
    if isinstance(given, Mapping) and not reads_itself and not _is_layout(problem, given):
        keys = problem.names if problem.names and 0 not in given else range(n)
        if missing := [key for key in keys if key not in given]:
            raise AssertionError(f"x has no value for the variable {missing[0]!r}")
        given = [given[key] for key in keys]
    try:
        x = np.array(by_label(problem, "x", given), dtype=np.float64)
    except InputError as error:
        raise AssertionError(f"x is not a point of the problem: {error}") from None
    except (TypeError, ValueError) as error:
        raise AssertionError(f"x is not a vector of numbers: {error}") from None
    if x.shape != (n,):
        raise AssertionError(f"x must have {n} entries, but its shape is {x.shape}")
    if not np.isfinite(x).all():
        j = int(np.isfinite(x).argmin())
        raise AssertionError(f"x is infeasible: {listed(problem.names, [j])} is {x[j]}")
    reach = tolerance * units_of(problem)
    for one in problem.logic.sets if problem.logic else ():
        if not one.holds_at(x):
            x[one.members] *= (np.abs(x) > reach)[one.members]
    near = nearest_allowed(problem, x)
    return np.where(np.abs(near - x) <= reach, near, x) + 0.0


def _is_layout(problem: Problem, given: Mapping[Any, Any]) -> bool:
    """Return whether the dict gives each facility's site, and not each variable's value. With one
    site the two are equally long."""
    if not isinstance(problem, Gqap):
        return False
    if len(given) != problem.c.size:
        return True
    if problem.plant.installation.shape[1] > 1 or set(given) == set(problem.names or ()):
        return False
    return set(given) != set(range(len(given))) or any(value != 1 for value in given.values())


def _values(problem: Problem, j: int) -> str:
    """Describe the values that variable j may take."""
    words = f"from {literal(problem.lb[j])} to {literal(problem.ub[j])}".replace("np.inf", "inf")
    if problem.integrality[j] % 2:
        words = f"a whole number {words}"
    return f"0 or {words}" if problem.integrality[j] >= SEMI_CONTINUOUS else words


def _widened(problem: Problem, share: float) -> Problem:
    """Return the problem with the sides of each row with continuous variables moved outwards."""
    A, lower, upper = all_rows(problem)
    rule = Feasibility(with_fields(problem, A=A, lower=lower, upper=upper, logic=None))
    more = share * np.minimum(rule.coarsest_step, rule.integer_step)
    lower = lower - more
    upper = upper + more
    m = problem.lower.size
    logic = problem.logic
    if logic is not None:
        indicators = logic.indicators._replace(lower=lower[m:], upper=upper[m:])
        logic = replace(logic, indicators=indicators)
    return with_fields(problem, lower=lower[:m], upper=upper[:m], logic=logic)


def flaw(problem: Problem, x: Floats, tolerance: float) -> str | None:
    """Return why x is not feasible, or None if it is."""
    rule = Feasibility(problem)
    if (j := rule.forbidden_value(x)) is not None:
        return f"{listed(problem.names, [j])} is {literal(x[j])}, but must be {_values(problem, j)}"
    if tolerance > ROW_TOLERANCE:
        rule = Feasibility(_widened(problem, tolerance - ROW_TOLERANCE))
    if (r := rule.missed_row(x)) is not None:
        activity = literal((problem.A @ x)[r])
        return (
            f"it breaks {row_label(problem, r)}: {row_text(problem, r)}, with a sum of {activity}"
        )
    if (k := rule.broken_logic(x)) is not None:
        return f"it breaks the {logic_line(problem, k)}"
    if problem.oracle is not None:
        reach = np.where(rule.domains.integer, 0.0, tolerance * rule.units)
        if problem.oracle(np.zeros(x.size), x - reach, x + reach) is None:
            return "the problem's oracle does not know it"
    return None
