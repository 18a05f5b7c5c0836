"""Why qbb cannot take a CVXPY problem, and what to write instead."""

import textwrap
from collections.abc import Callable
from typing import Any

import cvxpy as cp

_OTHER_SOLVER = "use a solver with cones, such as SCIP"
_FOR_A_ROW = (
    "Move it to the objective as a penalty such as sum_squares, bound norm1 or norm_inf instead, "
    f"or {_OTHER_SOLVER}"
)
_FOR_A_NORM = (
    "Write sum_squares(r) in place of norm(r, 2)**2, or in place of norm(r, 2) if that is the "
    f"whole objective: the best point is the same. Otherwise {_OTHER_SOLVER}"
)
_FOR_A_FUNCTION = (
    "Give a smooth convex objective to qbb.Problem(function=..., gradient=...) directly, "
    f"or {_OTHER_SOLVER}"
)


def refusal(problem: Any, rows: dict[int, Any], takes: Callable[[Any], bool]) -> str:
    """Say which part of the problem qbb refuses. `rows` are the constraints that have to be linear,
    by their places, and `takes` says whether qbb can solve a part."""
    for k, row in rows.items():
        if not takes(cp.Problem(cp.Minimize(0), [row])):
            return (
                f"qbb takes linear constraints only, and constraints[{k}] is not linear: "
                f"{_short(row)}. {_FOR_A_ROW}."
            )
    for variable in problem.variables():
        if not takes(cp.Problem(cp.Minimize(cp.sum(variable)))):
            return f"qbb takes no semidefinite variable, such as {variable}; {_OTHER_SOLVER}."
    term = _innermost(problem.objective.expr, takes)
    if term is None:
        return f"qbb takes a quadratic objective and linear constraints only; {_OTHER_SOLVER}."
    two_norm = isinstance(term, cp.atoms.Pnorm) and term.p == 2
    return (
        "qbb takes a quadratic or piecewise linear objective only, and this term is neither: "
        f"{_short(term)}. {_FOR_A_NORM if two_norm else _FOR_A_FUNCTION}."
    )


def _innermost(expression: Any, takes: Callable[[Any], bool]) -> Any:
    """Return a part of the expression that is refused although its arguments are taken, or None."""
    if expression.is_constant() or takes(cp.Problem(cp.Minimize(cp.sum(cp.real(expression))))):
        return None
    parts = (_innermost(argument, takes) for argument in expression.args)
    return next((part for part in parts if part is not None), expression)


def _short(part: Any) -> str:
    return textwrap.shorten(str(part), 80, placeholder=" ...")
