"""Which 0-1 problems are worth a trial of branch and cut. It is quick, and loads nothing."""

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Flags, Ints
from qbb.model.feasibility import Feasibility
from qbb.model.options import Options
from qbb.model.problem import MAX_DENSE, Problem, all_binary, has_callables, rows

FEWEST_VARIABLES = 80  # below this, the SDP takes a moment whatever the graph
_FEWEST_PRODUCTS, _MOST_PRODUCTS = 4.0, 10.0  # for each variable, at 100 and at 700 or more
_WIDEST_COSTS = 1e6  # the largest cost over a typical one, for the simplex's tolerances
_LARGEST_WEIGHT = 2.0**20  # in a row


def has_sparse_part(problem: Problem, options: Options) -> bool:
    n = problem.c.size
    if n < FEWEST_VARIABLES or options.reformulation != "auto" or options.cuts != "auto":
        return False
    if options.bound not in ("chr", "continuous"):  # the others are asked for to study CHR
        return False
    few = (np.diff(problem.Q.indptr) <= 4 * _most_products(n)) & ~_in_equations(problem)
    if few.sum() < FEWEST_VARIABLES // 2 or not all_binary(problem) or has_callables(problem):
        return False
    if (whole := is_sparse(problem)) or n > MAX_DENSE:
        return whole
    degree = np.diff(problem.Q.indptr) + np.bincount(problem.Q.indices, minlength=n)
    if (few & (degree <= 4 * _most_products(n))).sum() < FEWEST_VARIABLES // 2:
        return False
    parts = [one for one in components(problem) if FEWEST_VARIABLES <= one.size < n]
    return any(is_sparse(restricted(problem, one)) for one in parts)


def is_sparse(problem: Problem) -> bool:
    large = problem.c.size >= FEWEST_VARIABLES
    return large and has_few_products(problem) and suits_simplex(problem)


def has_few_products(problem: Problem) -> bool:
    """The linear program is weak where equations assign most of the variables, and where the
    problem is hard for its rows alone. Those are left to the SDP if it can take them."""
    n, Q = problem.c.size, problem.Q
    if Q.nnz > (2 * _most_products(n) + 1) * n:
        return False
    products = ((Q + Q.T).nnz - np.count_nonzero(Q.diagonal())) // 2
    if products > _most_products(n) * n:
        return False
    return n > MAX_DENSE or bool(2 * products >= n and 2 * _in_equations(problem).sum() <= n)


def suits_simplex(problem: Problem) -> bool:
    """Whether its rows are whole, and its numbers within the simplex's tolerances."""
    costs = np.abs(np.append(problem.Q.data, problem.c[problem.c != 0.0]))
    if costs.size and not 1e-100 < costs.max() <= min(_WIDEST_COSTS * np.median(costs), 1e100):
        return False
    small = np.abs(problem.A.data).max(initial=0.0) <= _LARGEST_WEIGHT
    return bool(small and Feasibility(problem).whole.all())


def components(problem: Problem) -> list[Ints]:
    """The sets of variables that share neither a product nor a row, from the smallest up."""
    from scipy.sparse.csgraph import connected_components

    links = sp.block_array(
        [[problem.Q, None], [problem.A, sp.csr_array((problem.lower.size,) * 2)]]
    )
    label = connected_components(links, directed=False)[1][: problem.c.size]
    order = np.argsort(label, kind="stable")
    return sorted(np.split(order, np.flatnonzero(np.diff(label[order])) + 1), key=len)


def restricted(problem: Problem, variables: Ints) -> Problem:
    """The problem in some of its components, without the offset."""
    A = problem.A[:, variables]
    own = np.diff(A.indptr) > 0
    sides = rows(A[own], problem.lower[own], problem.upper[own])
    Q = problem.Q[variables][:, variables]
    return Problem(Q, problem.c[variables], sides, maximize=problem.maximize)


def _most_products(n: int) -> float:
    """The larger a problem is, the dearer is its SDP."""
    return float(np.interp(n, (100, 700), (_FEWEST_PRODUCTS, _MOST_PRODUCTS)))


def _in_equations(problem: Problem) -> Flags:
    A, found = problem.A, np.zeros(problem.c.size, bool)
    found[A.indices[np.repeat(problem.lower == problem.upper, np.diff(A.indptr))]] = True
    return found & (problem.c.size <= MAX_DENSE)
