"""Ever smaller versions of a 0-1 problem whose products all pull variables together.

Under a balance row, such a problem is a graph partition. Annealing leaves it in many patches, which
no small move joins. So pairs of variables are merged again and again, and the point of a small
version is the start of the next larger one, as in multilevel partitioning.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Floats, Ints
from qbb.model.feasibility import by_row
from qbb.model.problem import Problem, all_binary, rows

_COARSEST = 60  # variables
_MOST_ROWS = 4
_SMALLER_SIDE = 0.1  # the least share of a row's weight that it has to allow on either side
_SHRINKING = 0.8  # the most that a version may keep of the variables of the one before
_MATCHINGS = 4  # rounds in which variables pair up
_SMALLEST = 150  # variables of a problem that gains from smaller versions


class Coarser(NamedTuple):
    """A smaller `problem`, and which of its variables each of the larger one's is merged into."""

    problem: Problem
    merged_into: Ints


def is_partition(problem: Problem) -> bool:
    """Return whether every product is a gain, and a few rows leave room for two large sides."""
    if not (0 < problem.lower.size <= _MOST_ROWS and problem.c.size >= _SMALLEST):
        return False
    least = problem.A.minimum(0).sum(axis=1)
    most = problem.A.maximum(0).sum(axis=1)
    margin = _SMALLER_SIDE * (most - least)
    if ((problem.upper < least + margin) | (problem.lower > most - margin)).any():
        return False
    gains = _gains(problem).data
    return bool(gains.size and gains.min() > 0.0) and all_binary(problem)


def coarser_versions(problem: Problem, random: np.random.Generator) -> list[Coarser]:
    """Return the versions from the largest down. Their sides are widened by half of their largest
    coefficient, so that large clusters can still meet them."""
    versions = []
    lower, upper = problem.lower, problem.upper
    sizes = np.ones(problem.c.size)
    while (n := problem.c.size) > _COARSEST:
        merged_into = _matched(_gains(problem), sizes, random)
        count = merged_into.max() + 1
        if count > _SHRINKING * n:
            break
        merge = sp.csr_array((np.ones(n), (np.arange(n), merged_into)), (n, count))
        A = problem.A @ merge
        leeway = 0.5 * by_row(np.maximum, A, np.abs(A.data))
        sides = rows(A, lower - leeway, upper + leeway)
        Q = merge.T @ problem.Q @ merge
        problem = Problem(Q, problem.c @ merge, sides, maximize=problem.maximize)
        sizes = sizes @ merge
        versions.append(Coarser(problem, merged_into))
    return versions


def _gains(problem: Problem) -> sp.coo_array:
    """Return what each product gains, above the diagonal."""
    return sp.triu(problem.Q + problem.Q.T, 1, "coo") * (1.0 if problem.maximize else -1.0)


def _matched(gains: sp.coo_array, sizes: Floats, random: np.random.Generator) -> Ints:
    """Number the pairs of a matching, and the variables that it leaves alone. It takes the products
    that are heaviest for their variables' `sizes`."""
    n = sizes.size
    first, second = gains.row, gains.col
    rating = gains.data / (sizes[first] * sizes[second]) * random.uniform(1.0, 1.5, first.size)
    leader = np.arange(n)
    is_single = np.ones(n, bool)
    for _ in range(_MATCHINGS):
        best = np.zeros(n)
        np.maximum.at(best, np.append(first, second), np.tile(rating, 2))
        is_mutual = (rating == best[first]) & (rating == best[second])
        leader[second[is_mutual]] = first[is_mutual]
        is_single[first[is_mutual]] = is_single[second[is_mutual]] = False
        left = is_single[first] & is_single[second]
        first, second, rating = first[left], second[left], rating[left]
    return np.unique(leader, return_inverse=True)[1]
