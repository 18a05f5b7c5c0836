"""Which 0-1 problems are worth a trial of branch and cut. It is quick, and loads nothing."""

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Flags, Ints
from qbb.model.feasibility import Feasibility, by_row
from qbb.model.problem import MAX_DENSE, Problem, all_binary, in_variables, rows
from qbb.presolve.clashes import Sides, all_conflicts, are_settled, sides_of
from qbb.presolve.components import connected_sets

FEWEST_VARIABLES = 80  # below this, the SDP takes a moment whatever the graph
_FEWEST_PRODUCTS = 4.0  # allowed for each variable, in a problem of 100
_MOST_PRODUCTS = 10.0  # in one of 700 or more
_ATTRACTING = 1.5  # times as many, if every product is a gain
_MOST_CONFLICTS = 20.0  # for each variable; they need no column, so they count apart
_FEW_ROWS = 4  # such as a cardinality and a budget, which leave the problem that of its graph
_WIDEST_COSTS = 1e6  # the largest cost over a typical one, for the simplex's tolerances
_LARGEST_WEIGHT = 2.0**20  # in a row


def has_sparse_part(problem: Problem) -> bool:
    """Return whether the problem, or one of its larger components, is a sparse 0-1 problem."""
    n = problem.c.size
    if n < FEWEST_VARIABLES:
        return False
    most_neighbours = 2 * (_most_products(n) + _MOST_CONFLICTS)
    few = (np.diff(problem.Q.indptr) <= most_neighbours) & ~_in_equations(problem)
    if few.sum() < FEWEST_VARIABLES // 2 or not all_binary(problem):
        return False
    if is_sparse(problem):
        return True
    if n > MAX_DENSE:
        return False
    degree = np.diff(problem.Q.indptr) + np.bincount(problem.Q.indices, minlength=n)
    if (few & (degree <= most_neighbours)).sum() < FEWEST_VARIABLES // 2:
        return False
    parts = [one for one in _components(problem) if FEWEST_VARIABLES <= one.size < n]
    return any(is_sparse(_restricted(problem, one)) for one in parts)


def is_sparse(problem: Problem) -> bool:
    return problem.c.size >= FEWEST_VARIABLES and suits_branch_and_cut(problem)


def suits_branch_and_cut(problem: Problem) -> bool:
    """Return whether the products are few enough for a linear program. That is weak where
    equations assign most of the variables, and where the problem is hard for rows other than
    conflicts. Such problems are left to the SDP if it can take them."""
    n, Q = problem.c.size, problem.Q
    most = _most_products(n) * n
    if Q.nnz > 2 * (most + _MOST_CONFLICTS * n) + n or 2 * _in_equations(problem).sum() > n:
        return False
    if not suits_simplex(problem):
        return False
    sense = -1.0 if problem.maximize else 1.0
    products = Q + Q.T
    first = np.repeat(np.arange(n), np.diff(products.indptr))
    products.data *= sense * (first != products.indices)
    is_upper = first < products.indices
    count = np.count_nonzero(is_upper)
    if (products.data <= 0.0).all():
        most *= _ATTRACTING
    if count <= most and (2 * count >= n or n > MAX_DENSE):
        return True
    second = products.indices[is_upper]
    products.eliminate_zeros()
    sides = sides_of(Feasibility(problem))
    conflicts = all_conflicts(sense * (problem.c + Q.diagonal()), products, sides)
    columns = count - are_settled(first[is_upper], second, conflicts).sum()
    if columns > most or not n / 2 <= conflicts.one.size <= _MOST_CONFLICTS * n:
        return False
    return bool(2 * count >= n) or _has_few_other_rows(sides)


def _has_few_other_rows(sides: Sides) -> bool:
    """Return whether nearly every side says that at most one of its literals holds."""
    lightest = by_row(np.minimum, sides.matrix, np.abs(sides.matrix.data))
    return bool((sides.room >= 2 * lightest).sum() <= 2 * _FEW_ROWS)


def suits_simplex(problem: Problem) -> bool:
    """Return whether the rows are whole, and the numbers within the simplex's tolerances."""
    costs = np.abs(np.append(problem.Q.data, problem.c[problem.c != 0.0]))
    if costs.size and not 1e-100 < costs.max() <= min(_WIDEST_COSTS * np.median(costs), 1e100):
        return False
    if not problem.lower.size:
        return True
    small = np.abs(problem.A.data).max(initial=0.0) <= _LARGEST_WEIGHT
    return bool(small and Feasibility(problem).whole.all())


def _components(problem: Problem) -> list[Ints]:
    """Return the sets of variables that share neither a product nor a row."""
    Q, A = abs(problem.Q), abs(problem.A)
    return connected_sets(sp.block_array([[Q + Q.T, A.T], [A, None]], format="csr"), problem.c.size)


def _restricted(problem: Problem, variables: Ints) -> Problem:
    """Return the problem in some of its components, without the offset."""
    rules = Feasibility(problem)
    A = problem.A[:, variables]
    own = np.diff(A.indptr) > 0
    sides = rows(A[own], rules.lower[own], rules.upper[own])
    return in_variables(problem, problem.Q[variables][:, variables], problem.c[variables], sides)


def _most_products(n: int) -> float:
    """Return the products allowed for each variable. The larger a problem, the dearer its SDP."""
    return float(np.interp(n, (100, 700), (_FEWEST_PRODUCTS, _MOST_PRODUCTS)))


def _in_equations(problem: Problem) -> Flags:
    """Return the variables that equations assign, in a problem that the SDP's search can take."""
    A = problem.A
    is_equation = problem.lower == problem.upper
    found = np.zeros(problem.c.size, bool)
    if problem.c.size <= MAX_DENSE and is_equation.sum() > _FEW_ROWS:
        found[A.indices[np.repeat(is_equation, np.diff(A.indptr))]] = True
    return found
