"""The reductions of a sparse graph, which remove variables that are in no row.

The objective is written as the weight of a cut. Vertex j is variable j, one more vertex is the
constant 0, and an edge costs its weight if its ends differ. A vertex can go if the least that its
edges cost, given its neighbours, is again the weight of a cut among those.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Floats, Ints
from qbb.model.feasibility import by_row
from qbb.model.problem import Problem, in_variables, rows
from qbb.model.tolerances import EPSILON
from qbb.presolve.inherited import settle_sides

Star = dict[int, float]  # the weights of a vertex's edges, by their other ends
_LOOK = 1024  # vertices between two looks at the clock


@dataclass(frozen=True)
class Contraction:
    problem: Problem
    kept: Ints
    removed: list[tuple[int, Star]]  # in their order, with the edges that they had then

    def postsolve(self, z: Floats) -> Floats:
        """Give each removed variable the value that is best beside its neighbours'."""
        x = np.zeros(self.kept.size + len(self.removed) + 1)
        x[self.kept] = z
        values = x.tolist()
        for v, star in reversed(self.removed):
            values[v] = float(sum(-w if values[u] else w for u, w in star.items()) < 0.0)
        return np.array(values[:-1])

    def project(self, x: Floats) -> Floats:
        return x[self.kept]

    inherit = project


def contract(problem: Problem, stop: Callable[[], object]) -> Contraction | None:
    """Remove what variables of a 0-1 problem can go, but for one. Return None if none can."""
    problem = settle_sides(problem).problem
    n = problem.c.size
    sense = -1.0 if problem.maximize else 1.0
    weights = _weights(problem)
    weights.data *= sense
    free = np.bincount(problem.A.indices, minlength=n + 1) == 0
    free[n] = False
    sizes = np.abs(weights.data)
    dominated = 2.0 * by_row(np.maximum, weights, sizes) >= by_row(np.add, weights, sizes)
    waiting = np.flatnonzero(free & (dominated | (np.diff(weights.indptr) <= 3))).tolist()
    if not waiting or stop():
        return None
    removed: list[tuple[int, Star]] = []
    graph = _Graph(weights)
    constants = [sense * problem.offset]
    while waiting and len(removed) < n - 1 and (len(waiting) % _LOOK or not stop()):
        v = waiting.pop()
        if free[v] and (least := graph.remove(v, star := graph.star(v))) is not None:
            free[v] = False
            removed.append((v, star))
            constants.append(least)
            waiting += star
    kept = np.setdiff1d(np.arange(n), [v for v, _ in removed])
    left = sense * graph.matrix()[kept]
    sides = rows(problem.A[:, kept], problem.lower, problem.upper)
    offset = sense * math.fsum(constants)
    smaller = in_variables(problem, -left[:, kept], left.sum(axis=1), sides, offset)
    return Contraction(smaller, kept, removed)


def _weights(problem: Problem) -> sp.csr_array:
    """Return the edges' weights, without any to the constant that is only the rounding of a sum."""
    n = problem.c.size
    halves = problem.Q + problem.Q.T
    halves.data *= 0.5 * (halves.tocoo().row != halves.indices)
    halves.eliminate_zeros()
    single = problem.c + problem.Q.diagonal() + by_row(np.add, halves, halves.data)
    noise = 4.0 * EPSILON * by_row(np.add, halves, np.abs(halves.data))
    tied = np.flatnonzero(np.abs(single) > noise)
    first, second = halves.tocoo().coords
    constant = np.full(tied.size, n)
    ends = np.concatenate([first, tied, constant]), np.concatenate([second, constant, tied])
    weights = np.concatenate([-halves.data, single[tied], single[tied]])
    return sp.csr_array((weights, ends), (n + 1, n + 1))


class _Graph:
    """A vertex's edges stay in the matrix until they are first asked for."""

    def __init__(self, weights: sp.csr_array) -> None:
        self._weights = weights
        self._starts = weights.indptr.tolist()
        self._stars: dict[int, Star] = {}

    def star(self, v: int) -> Star:
        if v not in self._stars:
            own = slice(self._starts[v], self._starts[v + 1])
            matrix = self._weights
            ends = matrix.indices[own].tolist()
            self._stars[v] = dict(zip(ends, matrix.data[own].tolist(), strict=True))
        return self._stars[v]

    def remove(self, v: int, star: Star) -> float | None:
        """Take v out, and return what its edges cost where its neighbours are all equal. Return
        None if v has to stay."""
        sizes = [abs(w) for w in star.values()]
        total = sum(star.values())
        if star and 2.0 * max(sizes) >= sum(sizes):  # the heaviest edge decides v's value
            a, heaviest = max(star.items(), key=lambda edge: abs(edge[1]))
            new = [(a, u, w if heaviest > 0.0 else -w) for u, w in star.items() if u != a]
        elif len(star) == 3:  # a star becomes a triangle
            a, b, c = star
            alone = {u: min(w, total - w) - min(total, 0.0) for u, w in star.items()}
            half = 0.5 * sum(alone.values())
            new = [(a, b, half - alone[c]), (a, c, half - alone[b]), (b, c, half - alone[a])]
        elif star:
            return None
        else:
            new = []
        for u in star:
            del self.star(u)[v]
        self._stars[v] = {}
        for a, b, w in new:
            self._add(a, b, w)
        return min(total, 0.0)

    def _add(self, a: int, b: int, weight: float) -> None:
        one, other = self.star(a), self.star(b)
        one[b] = other[a] = one.get(b, 0.0) + weight
        if not one[b]:
            del one[b], other[a]

    def matrix(self) -> sp.csr_array:
        old = sp.coo_array(self._weights)
        stars = self._stars
        same = ~np.isin(old.row, list(stars))
        first = np.repeat(np.array(list(stars), int), [len(star) for star in stars.values()])
        second = np.array([u for star in stars.values() for u in star], int)
        data = np.append(old.data[same], [w for star in stars.values() for w in star.values()])
        ends = np.append(old.row[same], first), np.append(old.col[same], second)
        return sp.csr_array((data, ends), old.shape)
