"""Indicators and special ordered sets as people write them."""

from qbb.model.problem import Problem, with_fields
from qbb.model.variables import listed
from qbb.reports.algebra import row_text


def logic_line(problem: Problem, k: int) -> str:
    """Return the label of logical constraint k, and what it says."""
    logic = problem.logic
    assert logic is not None
    if (one := logic.set_at(k)) is not None:
        allowed = "one" if one.level == 1 else f"{one.level} neighbours"
        members = listed(problem.names, one.members)
        return f"{logic.label(k)}: at most {allowed} of {members} may differ from 0"
    given = logic.indicators
    row = row_text(with_fields(problem, A=given.A, lower=given.lower, upper=given.upper), k)
    switch = listed(problem.names, [given.switch[k]])
    return f"{logic.label(k)}: if {switch} = {given.value[k]}, then {row}"
