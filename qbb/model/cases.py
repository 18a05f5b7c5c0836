"""The cases of a problem's logical constraints. Within one case they are plain rows and bounds."""

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Flags, Floats, Ints
from qbb.model.logic import Indicators
from qbb.model.problem import Problem, with_fields


def case_at(problem: Problem, x: Floats) -> Problem:
    """Return the problem with x's value of each switch, and x's window of each set. It has no
    logical constraints. Its first rows are the problem's, and the indicators that count follow."""
    if problem.logic is None:
        return problem
    given = problem.logic.indicators
    case = _with_rows(problem, given, x[given.switch] == given.value)
    case = _with_values(case, given.switch, x[given.switch])
    zeros = [one.outside(one.window_of(x)) for one in problem.logic.sets]
    if zeros:
        case = _with_values(case, np.concatenate(zeros), 0.0)
    return with_fields(case, logic=None)


def cases_of(problem: Problem, k: int) -> list[Problem]:
    """Return problems that together have this one's points, and that lack logical constraint k."""
    logic = problem.logic
    assert logic is not None
    others = np.arange(len(logic.names)) != k
    rest = with_fields(problem, logic=logic.only(others))
    if (one := logic.set_at(k)) is not None:
        return [_with_values(rest, one.outside(window), 0.0) for window in range(one.windows)]
    given = logic.indicators
    switch = given.switch[[k]]
    off = _with_values(rest, switch, 1.0 - given.value[k])
    on = _with_values(rest, switch, float(given.value[k]))
    return [off, _with_rows(on, given, ~others[: len(given.names)])]


def _with_rows(problem: Problem, given: Indicators, chosen: Flags) -> Problem:
    return with_fields(
        problem,
        A=sp.vstack([problem.A, given.A[chosen]], format="csr"),
        lower=np.append(problem.lower, given.lower[chosen]),
        upper=np.append(problem.upper, given.upper[chosen]),
    )


def _with_values(problem: Problem, variables: Ints, values: Floats | float) -> Problem:
    """Return the problem with these variables fixed. A value out of range leaves crossed bounds."""
    lb = problem.lb.copy()
    ub = problem.ub.copy()
    kinds = problem.integrality.copy()
    may_be_zero = (kinds[variables] > 1) & (values == 0.0)
    lb[variables] = np.where(may_be_zero, 0.0, np.maximum(lb[variables], values))
    ub[variables] = np.where(may_be_zero, 0.0, np.minimum(ub[variables], values))
    kinds[variables] %= 2
    return with_fields(problem, lb=lb, ub=ub, integrality=kinds)
