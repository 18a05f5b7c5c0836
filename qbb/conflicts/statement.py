"""A conflict in words."""

import numpy as np

from qbb.conflicts.narrowing import Narrowing
from qbb.conflicts.subsets import Subsets
from qbb.files.numbers import count_of
from qbb.model.arrays import Flags
from qbb.model.problem import Problem
from qbb.model.result import Status
from qbb.model.variables import listed
from qbb.plant.conflicts import plant_statement
from qbb.plant.gqap import Gqap
from qbb.reports.algebra import between, row_label, row_text
from qbb.reports.logic import logic_line

_MOST_LINES = 40  # of rows, and of bounds
_OBSTACLES: dict[str, str] = {
    Status.TIME_LIMIT: "the time ran out",
    Status.INTERRUPTED: "the run was interrupted",
    Status.MEMORY_LIMIT: "the memory ran out",
    Status.NUMERICAL_ERROR: "of numerical trouble",
}


def statement(subsets: Subsets, search: Narrowing, obstacle: str) -> str:
    problem = subsets.problem
    because = f"because {_OBSTACLES[obstacle]}"
    if search.x is not None:
        return "The problem is feasible, so there is no conflict to explain."
    if search.conflict is None:
        lines = [f"qbb could not decide whether the problem is feasible, {because}."]
        if search.suspect is not None:
            lines += ["It suspects this conflict, without proof:"]
            words = _in_plant_terms(subsets, search.suspect)
            lines += words or _members(subsets, search.suspect)
        return "\n".join(lines)
    if problem.oracle is not None:
        return "No point is feasible: the problem's oracle knows none within the bounds."
    if lines := _in_plant_terms(subsets, search.conflict):
        lines[0] = f"No layout is feasible: {lines[0]}"
    else:
        lines = [f"No point is feasible. The conflict has {counted(subsets, search.conflict)}:"]
        lines += _members(subsets, search.conflict) + _kinds(subsets, search.conflict)
        if search.irreducible and search.conflict.sum() > 1:
            lines += ["Without any one of these rows and bounds, the others can be met."]
    if not search.irreducible:
        lines += [f"This is not shown to be irreducible, {because}: a part of it may conflict too."]
    return "\n".join(lines)


def counted(subsets: Subsets, subset: Flags) -> str:
    rows = int(subsets.split(subset).rows.sum())
    counts = {"row": rows, "bound": int(subset.sum()) - rows}
    parts = [count_of(count, noun) for noun, count in counts.items() if count]
    return " and ".join(parts) or "no rows"


def _in_plant_terms(subsets: Subsets, subset: Flags) -> list[str]:
    problem = subsets.problem
    rows = np.flatnonzero(subsets.split(subset).rows)
    if not isinstance(problem, Gqap):
        return []
    _, has_lb, has_ub = subsets.split(subset)
    if problem.placed(has_lb | has_ub).any():  # someone has set its bounds
        return []
    return plant_statement(problem.plant, [problem.rules[r] for r in rows])


def _members(subsets: Subsets, subset: Flags) -> list[str]:
    """Return a line for each row of the subset, and for each variable that has a bound in it."""
    problem = subsets.problem
    chosen, has_lb, has_ub = subsets.split(subset)
    rows = np.flatnonzero(chosen)
    lines = [f"  {_row_line(problem, r)}" for r in rows[:_MOST_LINES]]
    if rows.size > _MOST_LINES:
        lines.append(f"  and {rows.size - _MOST_LINES:,} more rows")
    variables = np.flatnonzero(has_lb | has_ub)
    for j in variables[:_MOST_LINES]:
        name = listed(problem.names, [j])
        lb = problem.lb[j] if has_lb[j] else -np.inf
        ub = problem.ub[j] if has_ub[j] else np.inf
        text = between(lb, name, ub)
        if subsets.semi[j]:
            text += f", or {name} = 0"
        lines.append(f"  bound: {text}")
    if variables.size > _MOST_LINES:
        lines.append(f"  and the bounds of {variables.size - _MOST_LINES:,} more variables")
    return lines


def _row_line(problem: Problem, r: int) -> str:
    if r >= problem.lower.size:
        return logic_line(problem, r - problem.lower.size)
    return f"{row_label(problem, r)}: {row_text(problem, r)}"


def _kinds(subsets: Subsets, subset: Flags) -> list[str]:
    """Return lines that say which variables are integers, since a conflict may rest on that."""
    p = subsets.problem
    used = subsets.used(subset)
    kinds = {"0-1": subsets.binary, "Integer": (p.integrality % 2 == 1) & ~subsets.binary}
    return [
        f"{kind} variables: {listed(p.names, np.flatnonzero(flags & used))}"
        for kind, flags in kinds.items()
        if (flags & used).any()
    ]
