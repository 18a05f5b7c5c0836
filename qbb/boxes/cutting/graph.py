"""A 0-1 problem as a linear one in the edges of a graph.

Vertex j is variable j, and vertex n is the constant 0. An edge is 1 if its two ends differ. So the
edge from j to n is x[j], and any other linearises a product: x[i] x[j] = (x[i] + x[j] - edge) / 2.
Costs and rows are whole numbers, so that every bound is exact.

A conflict is an edge too. Its ends never have one pair of values, which makes it a linear function
of those two. So it needs no *column* in the linear program, where every other edge has one.
Literal 2v + a says that vertex v is a.
"""

import math
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from qbb.model.arrays import Flags, Floats, Ints, Sparse
from qbb.model.feasibility import Feasibility, by_row
from qbb.model.problem import Problem
from qbb.presolve.clashes import BY_COST, Conflicts, all_conflicts, are_settled, sides_of

_BITS = 50  # of the sum of the costs' sizes, which leaves room for duals in 64 bits
_NOISE = 2.0**-48  # of a variable's costs: an edge to the constant that is only their rounding


class Source(Enum):
    """Where a graph takes its conflicts from. Those from the costs rule out feasible points."""

    NOWHERE = auto()
    ROWS = auto()
    ROWS_AND_COSTS = auto()


class _IntegerCosts(NamedTuple):
    scale: float
    slack: int
    single: Ints  # of each variable's edge to the constant
    pairs: Sparse  # half of each product's cost, above the diagonal
    alone: Ints  # what each variable costs while all others are 0
    products: Sparse  # each product's cost, on both sides of the diagonal


def _integer_costs(problem: Problem) -> _IntegerCosts:
    """Return the costs of the edges, rounded to whole multiples of one power of two."""
    n = problem.c.size
    sense = -1.0 if problem.maximize else 1.0
    Q = problem.Q.tocoo(copy=True)
    Q.data *= sense
    c = sense * problem.c
    total = float(np.abs(Q.data).sum() * 1.5 + np.abs(c).sum())
    _, exponent = math.frexp(total)
    scale = 2.0 ** (exponent - _BITS)
    apart = Q.row != Q.col
    given = np.append(Q.data * np.where(apart, 0.5, 1.0), c) / scale
    rounded = np.rint(given).astype(np.int64)
    slack = int((rounded != given).sum())  # each is off by up to 1/2, and counts twice
    of_q, of_c = np.split(rounded, [Q.nnz])
    ends = np.sort([Q.row[apart], Q.col[apart]], axis=0)
    pairs = sp.csr_array((of_q[apart], tuple(ends)), (n, n))
    pairs.eliminate_zeros()
    both_ways = pairs + pairs.T
    halves = by_row(np.add, both_ways, both_ways.data).astype(np.int64)
    single = of_c + halves
    single[Q.row[~apart]] += of_q[~apart]
    if slack:
        noise = np.abs(single) <= _NOISE * total / scale + np.diff(both_ways.indptr)
        slack += int(np.abs(single[noise]).sum())
        single[noise] = 0
    both_ways.data *= 2
    return _IntegerCosts(scale, slack, single, pairs, single - halves, both_ways)


class Adjacency(NamedTuple):
    """For each node in turn, the `neighbour` at the far end of each `link` that it has."""

    start: Ints
    neighbour: Ints
    link: Ints


def adjacency(first: Ints, second: Ints, nodes: int) -> Adjacency:
    ends = np.append(first, second)
    order = np.argsort(ends, kind="stable")
    start = np.append(0, np.cumsum(np.bincount(ends, minlength=nodes)))
    return Adjacency(start, np.append(second, first)[order], order % max(first.size, 1))


class Graph:
    """The connected graph of a problem. Its edges are those to the constant, then the products,
    and last the conflicts. The first `size` have columns.

    As for a minimum and without the offset, the value of a point that obeys the conflicts is within
    `scale * slack` of `scale * (cost @ columns + constant)`. It is feasible if `rows @ columns >=
    sides.lower`.
    """

    def __init__(
        self, problem: Problem, wanted: Flags | bool = False, source: Source = Source.ROWS_AND_COSTS
    ) -> None:
        """The `wanted` variables get an edge to the constant, so that the tree can split them."""
        self.n = n = problem.c.size
        self.scale, self.slack, single, pairs, alone, products = _integer_costs(problem)
        rules = Feasibility(problem)
        self.sides = sides_of(rules)
        tied = (single != 0) | wanted | (np.bincount(rules.A.indices, minlength=n) > 0)
        count, component = connected_components(pairs, directed=False)
        loose = np.bincount(component, tied, count) == 0
        _, first_of_component = np.unique(component, return_index=True)
        tied[first_of_component[loose]] = True
        self.variables = np.flatnonzero(tied)  # those of the edges to the constant
        self.column_of = np.full(n + 1, -1)  # that edge, for each vertex that has one
        self.column_of[self.variables] = np.arange(self.variables.size)

        found = all_conflicts(alone, products, self.sides)
        usable = tied[found.one // 2] & tied[found.other // 2]
        if source is not Source.ROWS_AND_COSTS:
            usable &= (found.reason != BY_COST) & (source is Source.ROWS)
        self.conflicts = Conflicts(*(field[usable] for field in found))
        self._list_edges(single[tied], pairs)
        matrix = self.sides.matrix
        entries = matrix.data, self.column_of[matrix.indices], matrix.indptr
        self.rows = sp.csr_array(entries, (matrix.shape[0], self.size))
        self._fold_conflicts()
        by_edges = int(np.minimum(self.edge_cost, 0).sum())
        by_monomials = int(np.minimum(self._monomials(), 0).sum())
        self.lowest = self.value(max(by_edges, by_monomials))  # a bound that needs no cut

    def _list_edges(self, singles: Ints, pairs: Sparse) -> None:
        """Set each edge's ends and cost. Of several conflicts between two variables, the first has
        their product's cost."""
        products = pairs.tocoo()
        kept = ~are_settled(products.row, products.col, self.conflicts)
        self.size = singles.size + int(kept.sum())
        lower, upper = np.sort([self.conflicts.one, self.conflicts.other], axis=0)
        self.forbidden = 2 * (lower % 2) + upper % 2  # the values of each conflict's two ends
        lower //= 2
        upper //= 2
        _, bearers = np.unique(lower * self.n + upper, return_index=True)
        borne = np.zeros(lower.size, np.int64)
        if bearers.size:
            borne[bearers] = pairs[lower[bearers], upper[bearers]]
        to_constant = np.full(singles.size, self.n)
        self.first = np.concatenate([self.variables, products.row[kept], lower])
        self.second = np.concatenate([to_constant, products.col[kept], upper])
        self.edge_cost: Ints = np.concatenate([singles, -products.data[kept], -borne])

    def _fold_conflicts(self) -> None:
        """Write each conflict, and so the objective, in the columns. With the forbidden values a
        and b, a conflict is 2 (1 - a) (1 - b) + (2b - 1) x[first] + (2a - 1) x[second]."""
        a, b = np.divmod(self.forbidden, 2)
        self._slopes = np.array([2 * b - 1, 2 * a - 1])
        self._levels = 2 * (1 - a) * (1 - b)
        self._ends = self.column_of[np.array([self.first, self.second])[:, self.size :]]
        self._is_held = np.zeros(self.size, bool)  # whether a row or a conflict holds the column
        self._is_held[self._ends] = True
        self._is_held[self.rows.indices] = True
        self.cost, borne = np.split(self.edge_cost.copy(), [self.size])
        np.add.at(self.cost, self._ends.ravel(), (self._slopes * borne).ravel())
        self.constant = int(self._levels @ borne)

    @cached_property
    def leanings(self) -> Ints:
        """For each edge 1 if it is best at 0, -1 if it is best at 1, and 0 if that depends."""
        a, b = np.divmod(self.forbidden, 2)
        return np.append(np.where(self._is_held, 0, np.sign(self.cost)), np.where(a == b, -1, 1))

    @cached_property
    def is_balanced(self) -> bool:
        """Whether every variable has an edge to the constant, and one point gives all other edges
        their best values. McCormick's inequalities then describe the objective's convex hull."""
        inner = slice(self.variables.size, None)
        differ = self.leanings[inner] < 0
        a, b = 2 * self.first[inner], 2 * self.second[inner]
        links = np.append(a, a + 1), np.append(b + differ, b + ~differ)
        implied = sp.csr_array((np.ones(2 * a.size), links), (2 * self.n, 2 * self.n))
        zeros, ones = connected_components(implied, directed=False)[1].reshape(-1, 2).T
        return self.variables.size == self.n and bool((zeros != ones).all())

    def with_conflicts(self, z: Floats) -> Floats:
        """Return the value of every edge, given those of the columns."""
        if not self.forbidden.size:
            return z
        conflicts = self._levels + (self._slopes * z[self._ends]).sum(axis=0)
        return np.append(z, np.clip(conflicts, 0.0, 1.0))

    def literals_at(self, z: Floats) -> Floats:
        """Return how true each literal is at z. Those of a vertex without a column are no use."""
        x = np.where(self.column_of < 0, 0.0, z[self.column_of])
        return np.column_stack([1.0 - x, x]).ravel()

    def edges_at(self, x: Floats) -> Ints:
        """Return the value of each edge at the point x."""
        ends = np.append(x, 0.0)
        return (ends[self.first] != ends[self.second]).astype(np.int64)

    def value(self, least: int) -> float:
        """Return the exact bound on the objective that one on `cost @ columns + constant` gives."""
        return float(self.values(np.array(least)))

    def values(self, least: Ints) -> Floats:
        return (np.clip(least, -(2**51), 2**51) - self.slack).astype(np.float64) * self.scale

    def unit(self) -> float:
        """Return the step between the values of points."""
        return float(np.gcd.reduce(self._monomials())) * self.scale

    def _monomials(self) -> Ints:
        """Return the costs of the variables and of the products."""
        alone = np.zeros(self.n + 1, np.int64)
        np.add.at(alone, np.append(self.first, self.second), np.tile(self.edge_cost, 2))
        return np.append(alone[:-1], -2 * self.edge_cost[self.variables.size :])
