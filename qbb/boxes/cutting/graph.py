"""A 0-1 problem as a linear one in the edges of a graph.

Vertex j is variable j, and vertex n is the constant 0. An edge is 1 if its two ends differ. So the
edge from j to n is x[j], and any other linearises a product: x[i] x[j] = (x[i] + x[j] - edge) / 2.
Costs and rows are whole numbers, so that every bound is exact.
"""

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from qbb.model.arrays import Flags, Floats, Ints, Sparse
from qbb.model.feasibility import Feasibility
from qbb.model.problem import Problem

_BITS = 50  # of the sum of the costs' sizes, which leaves room for duals in 64 bits
_NOISE = 2.0**-48  # of a variable's costs: an edge to the constant that is only their rounding


class Graph:
    """As for a minimum and without the offset, a point's value is within `scale * slack` of
    `scale * cost @ edges`. It is feasible if `rows @ edges >= sides`. The graph is connected."""

    def __init__(self, problem: Problem, wanted: Flags | bool = False) -> None:
        """The `wanted` variables get an edge to the constant, so that the tree can split them."""
        self.n = n = problem.c.size
        sense = -1.0 if problem.maximize else 1.0
        Q, c = sp.coo_array(sense * problem.Q), sense * problem.c
        total = float(np.abs(Q.data).sum() * 1.5 + np.abs(c).sum())
        self.scale = 2.0 ** (math.frexp(total)[1] - _BITS)
        apart = Q.row != Q.col
        given = np.append(Q.data * np.where(apart, 0.5, 1.0), c) / self.scale
        whole = np.rint(given).astype(np.int64)
        self.slack = int((whole != given).sum())  # each is off by up to 1/2, and counts twice
        halves, diagonal = whole[: Q.nnz][apart], whole[: Q.nnz][~apart]
        ends = np.sort([Q.row[apart], Q.col[apart]], axis=0)
        pairs = sp.csr_array((halves, tuple(ends)), (n, n))
        pairs.eliminate_zeros()
        single = whole[Q.nnz :] + (pairs + pairs.T).sum(axis=1)
        single[Q.row[~apart]] += diagonal
        if self.slack:
            noise = np.abs(single) <= _NOISE * total / self.scale + np.diff(
                (pairs + pairs.T).indptr
            )
            self.slack += int(np.abs(single[noise]).sum())
            single[noise] = 0
        rules = Feasibility(problem)
        tied = (single != 0) | wanted | (np.bincount(rules.A.indices, minlength=n) > 0)
        count, component = connected_components(pairs, directed=False)
        loose = np.bincount(component, tied, count) == 0
        tied[np.unique(component, return_index=True)[1][loose]] = True
        self.variables, pairs = np.flatnonzero(tied), sp.coo_array(pairs)  # of the first edges
        self.first = np.append(self.variables, pairs.row).astype(np.int64)
        self.second = np.append(np.full(self.variables.size, n), pairs.col).astype(np.int64)
        self.cost: Ints = np.append(single[tied], -pairs.data)
        self.size = self.cost.size
        plain = (int(np.minimum(costs, 0).sum()) for costs in (self.cost, self._monomials()))
        self.lowest = self.value(max(plain))  # a bound that needs no cut
        self.row_sides, self.rows, self.sides = self._one_sided(rules)

    def _one_sided(self, rules: Feasibility) -> tuple[Ints, Sparse, Ints]:
        """Each side that a point can break, numbered 2r if it is row r's lower and else 2r + 1."""
        A = sp.csr_array(rules.A[:, self.variables]).astype(np.int64)
        A.resize((A.shape[0], self.size))
        order = np.arange(2 * A.shape[0]).reshape(2, -1).T.ravel()
        both, sides = sp.vstack([A, -A], "csr")[order], np.append(rules.lower, -rules.upper)[order]
        least, most = both.minimum(0).sum(axis=1), both.maximum(0).sum(axis=1)
        kept = np.flatnonzero(sides > least)
        return kept, both[kept], np.minimum(sides, most + 1)[kept].astype(np.int64)

    def edges_at(self, x: Floats) -> Ints:
        ends = np.append(x, 0.0)
        return (ends[self.first] != ends[self.second]).astype(np.int64)

    def value(self, whole: int) -> float:
        """A bound on the objective, from one on `cost @ edges`. It is exact."""
        return float(self.values(np.array(whole)))

    def values(self, whole: Ints) -> Floats:
        return (np.clip(whole, -(2**51), 2**51) - self.slack).astype(np.float64) * self.scale

    def unit(self) -> float:
        """The step between the values of points."""
        return float(np.gcd.reduce(self._monomials())) * self.scale

    def _monomials(self) -> Ints:
        """The costs of the variables and of the products."""
        alone = np.zeros(self.n + 1, np.int64)
        np.add.at(alone, np.append(self.first, self.second), np.tile(self.cost, 2))
        return np.append(alone[:-1], -2 * self.cost[self.variables.size :])
