"""The tolerance that the rows of a transform inherit from the rows that they came from.

Taking t out of t = 1e7 + 0.1 a leaves a row of small numbers, whose side still has the rounding
of 1e7. Without what it inherits, that row would cut off a feasible point.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu, spsolve

from qbb.model.arrays import Floats, Sparse
from qbb.model.feasibility import Feasibility, by_row
from qbb.model.problem import Presolved, Problem, in_variables, rows
from qbb.presolve.affine import AffineTransform
from qbb.presolve.transform import SameVariables

_MARGIN = 1.01  # over what the proof format asks for
_ROUNDINGS = 4.0  # the row's own tolerance, that of its side, and the arithmetic of the elimination
_MOST_INVERTED = 3000  # defining rows; with more, their errors are taken never to cancel


def inherited_tolerance(transform: AffineTransform, rounding_only: bool) -> tuple[Floats, Floats]:
    """Return how far a feasible point, projected, may miss the lower and the upper side of each row
    of the original, and each variable's bounds. With `rounding_only`, it is only as far as the
    rounding of the numbers can explain."""
    rules = Feasibility(transform.original)
    smaller = transform.problem
    A, d = rules.A, rules.domains
    n = A.shape[1]
    widest = np.maximum(np.abs(smaller.lb), np.abs(smaller.ub))
    units = rules.units[transform.source] if transform.source.size else 1.0
    largest = np.abs(transform.shift) + abs(transform.T) @ np.where(
        smaller.integrality == 1, np.minimum(widest, 1e3), units
    )
    is_slack = np.isin(np.arange(n), [j for j, _ in transform.slacks])
    terms = np.tile(rules.sizes @ np.where(is_slack, 0.0, largest), (2, 1))
    for side, ends in enumerate(((d.hi, d.lo), (d.lo, d.hi))):
        end = np.where(
            A.data > 0.0, *(np.nan_to_num(one, posinf=0, neginf=0)[A.indices] for one in ends)
        )
        terms[side] += by_row(np.add, A, np.abs(A.data * end) * is_slack[A.indices])
    variables, defining = np.array(transform.defined, np.int64).reshape(-1, 2).T
    terms[:, defining] += np.abs(rules.upper[defining])
    allowed = 0.0 if rounding_only else rules.allowed
    own = _MARGIN * (allowed + _ROUNDINGS * rules.rounding * terms)
    moves = np.zeros(n)
    if defining.size:
        moves[variables] = _MARGIN * _sensitivity(A[defining][:, variables], own[0, defining])
    unchanged = d.integer & (d.lo == 0.0) & (d.hi > 0.0)
    own[:, by_row(np.add, A, ~unchanged[A.indices]) == 0.0] = 0.0  # the new row has its own
    return own + rules.sizes @ moves, moves


def _sensitivity(block: Sparse, misses: Floats) -> Floats:
    """Return the most that the solution of these equations moves, if each is missed by so much."""
    scale = abs(block).max(axis=1).toarray().ravel()
    block = sp.csc_array(sp.diags_array(1.0 / scale) @ block)
    misses = misses / scale
    if block.nnz == misses.size:
        return misses / np.abs(block.diagonal())
    if misses.size <= _MOST_INVERTED:
        return np.abs(splu(block).solve(np.diag(misses))).sum(axis=1)
    return np.abs(spsolve(2.0 * sp.diags_array(abs(block).diagonal()) - abs(block), misses))


def widen(problem: Problem, amounts: Floats) -> None:
    """Move the lower and the upper sides out, in place."""
    for side, amount, sign in zip((problem.lower, problem.upper), amounts, (-1, 1), strict=True):
        moved = np.flatnonzero((amount > 0.0) & np.isfinite(side))
        side[moved] = np.nextafter(side[moved] + sign * amount[moved], sign * np.inf)


@dataclass(frozen=True)
class SettledSides(SameVariables):
    """A problem whose rows need no inherited tolerance, since their sides have taken it in."""

    problem: Problem


def settle_sides(problem: Problem) -> SettledSides:
    """Move the sides of a problem so that its rows allow the same points without what they
    inherit. The stages and searches that follow then need to know nothing of that."""
    if not isinstance(problem, Presolved):
        return SettledSides(problem)
    sides = rows(problem.A, problem.lower, problem.upper)
    domain = {"bounds": (problem.lb, problem.ub), "integrality": problem.integrality}
    settled = in_variables(problem, problem.Q, problem.c, sides, problem.offset, **domain)
    rules, plain = Feasibility(problem), Feasibility(settled)
    settled.lower = np.where(rules.lower == plain.lower, problem.lower, rules.lower)
    settled.upper = np.where(rules.upper == plain.upper, problem.upper, rules.upper)
    widen(settled, np.tile(np.where(rules.whole, 0.0, problem.inherited), (2, 1)))
    return SettledSides(settled)
