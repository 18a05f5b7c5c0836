"""The bound that needs no search: each term of the objective at its best, whatever the rows say."""

import math

import numpy as np

from qbb.model.arrays import Floats, Ints
from qbb.model.feasibility import EXACT_SUMS
from qbb.model.problem import Problem
from qbb.model.tolerances import EPSILON
from qbb.model.variables import Domains, domains

_ROUNDINGS = 64.0  # more than a term and a pairwise sum of any length can have


def bound_by_signs(problem: Problem) -> float:
    """Return a bound on the objective, as for a minimum and with the offset. A term is a product
    of two variables, or a variable's own cost with its square."""
    d = domains(problem.lb, problem.ub, problem.integrality)
    if problem.function is not None or (d.lo > d.hi).any():
        return -math.inf
    sense = -1.0 if problem.maximize else 1.0
    both = problem.Q + problem.Q.T
    row = np.repeat(np.arange(d.lo.size), np.diff(both.indptr))
    pairs = row < both.indices
    squares = sense * problem.Q.diagonal()
    c = sense * problem.c
    with np.errstate(all="ignore"):
        alone = _best_alone(squares, c, d)
        products = _least_products(sense * both.data[pairs], row[pairs], both.indices[pairs], d)
        least = float(products.sum() + (alone * (squares * alone + c)).sum())
        size = float(
            np.abs(products).sum() + (np.abs(squares) * alone**2 + np.abs(c * alone)).sum()
        )
    if not size < math.inf:
        return -math.inf
    offset = sense * problem.offset
    numbers = np.concatenate([problem.Q.data, c, d.lo, d.hi, alone, [offset]])
    if not size or (size + abs(offset) < EXACT_SUMS and (numbers == np.rint(numbers)).all()):
        return least + offset
    return least + offset - _ROUNDINGS * EPSILON * (size + abs(offset))


def _best_alone(squares: Floats, c: Floats, d: Domains) -> Floats:
    """Return the value at which each variable's own term is least, which may be infinite."""
    vertex = -0.5 * c / squares
    vertex = np.clip(np.where(d.integer, np.rint(vertex), vertex), d.lo, d.hi)
    slope = c + np.where(squares == 0.0, 0.0, squares * (d.lo + d.hi))  # from end to end
    end = np.where(slope > 0.0, d.lo, d.hi)
    return np.where(squares > 0.0, vertex, np.where((squares == 0.0) & (c == 0.0), 0.0, end))


def _least_products(costs: Floats, i: Ints, j: Ints, d: Domains) -> Floats:
    """Return the least of each product, which lies at a corner. There, 0 times infinity is 0."""
    least = np.full(costs.size, np.inf)
    for one in (d.lo[i], d.hi[i]):
        for other in (d.lo[j], d.hi[j]):
            corner = costs * one * other
            np.minimum(least, np.where(np.isnan(corner), 0.0, corner), out=least)
    return least
