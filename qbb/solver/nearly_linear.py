"""Which 0-1 problems are left to the search over boxes.

Where the costs are mostly linear and each variable is in many general rows, the gap comes from
those rows. No SDP closes it, and an active-set solver bounds the nodes far sooner than the 0-1
search's gradient steps do.
"""

from dataclasses import dataclass

import numpy as np

from qbb.model.feasibility import by_row
from qbb.model.problem import Problem
from qbb.presolve.transform import SameVariables

_FEWEST_VARIABLES = 30  # below this, either search takes a moment
_GENERAL_ROWS = 6.0  # that a mean variable is in, at least
_MOST_PRODUCTS = 0.5  # their sizes' sum at a mean variable, over the spread of the linear costs


@dataclass(frozen=True)
class NearlyLinear(SameVariables):
    """A 0-1 problem, as it was, that is to get the search over boxes."""

    problem: Problem


def nearly_linear(problem: Problem) -> NearlyLinear | None:
    """Return the mark of a 0-1 problem that is nearly linear and has many general rows."""
    n, Q = problem.c.size, problem.Q
    if n < _FEWEST_VARIABLES or _general_entries(problem) < _GENERAL_ROWS * n:
        return None
    squares = Q.diagonal()
    products = 2.0 * (np.abs(Q.data).sum() - np.abs(squares).sum())
    low, high = np.quantile(problem.c + squares, [0.25, 0.75])
    return NearlyLinear(problem) if products < _MOST_PRODUCTS * n * (high - low) else None


def _general_entries(problem: Problem) -> int:
    """Return the entries of the rows that are neither a choice among variables nor a pair."""
    A = problem.A
    lengths = np.diff(A.indptr)
    weight = by_row(np.minimum, A, A.data)
    limit = np.where(weight > 0.0, problem.upper, -problem.lower)
    is_choice = (weight == by_row(np.maximum, A, A.data)) & (limit < 2.0 * np.abs(weight))
    return int(lengths[~is_choice & (lengths > 2)].sum())
