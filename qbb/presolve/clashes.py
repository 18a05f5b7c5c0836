"""Conflicts in sparse matrices: pairs of values that no optimum of a 0-1 problem needs together.

Literal 2j + a says that x[j] is a. A conflict comes from a row, or from a product that is too dear
ever to be paid.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Flags, Floats, Ints, Sparse
from qbb.model.feasibility import Feasibility, by_row

MOST_CONFLICTS = 30  # for each variable, that rows of three or more variables may give
BY_COST = -1  # the reason of a conflict in which giving up the first literal never costs anything


class Sides(NamedTuple):
    """The whole rows as `matrix @ x >= lower`, without the sides that no point can break. Row r's
    lower side has the number 2r, and its upper one 2r + 1."""

    numbers: Ints
    matrix: Sparse
    lower: Ints
    room: Ints  # by which each side's highest activity is above it

    @property
    def burdens(self) -> Ints:
        """For each entry, the literal that takes the entry's size from the room."""
        return 2 * self.matrix.indices.astype(np.int64) + (self.matrix.data < 0)


class Conflicts(NamedTuple):
    one: Ints
    other: Ints
    reason: Ints  # the place among the sides of the one that the two literals break, or BY_COST


def sides_of(rules: Feasibility) -> Sides:
    A = rules.A
    order = np.arange(2 * A.shape[0]).reshape(2, -1).T.ravel()
    gains = by_row(np.add, A, np.maximum(A.data, 0)).astype(np.int64)
    losses = by_row(np.add, A, np.minimum(A.data, 0)).astype(np.int64)
    least = np.append(losses, -gains)[order]
    most = np.append(gains, -losses)[order]
    lower = np.append(rules.lower, -rules.upper)[order]
    kept = np.flatnonzero(lower > least)
    lengths = np.diff(A.indptr)[kept // 2]
    starts = np.append(0, lengths.cumsum())
    entries = np.arange(starts[-1]) + np.repeat(A.indptr[kept // 2] - starts[:-1], lengths)
    weights = A.data[entries].astype(np.int64) * np.repeat(1 - 2 * (kept % 2), lengths)
    matrix = sp.csr_array((weights, A.indices[entries], starts), (kept.size, A.shape[1]))
    reachable = np.minimum(lower, most + 1)[kept].astype(np.int64)
    return Sides(kept, matrix, reachable, most[kept] - reachable)


def row_conflicts(sides: Sides) -> Conflicts:
    """Return the pairs of literals that break a side between them. Where those are too many, the
    sides with the fewest come first."""
    matrix = sides.matrix
    m, n = matrix.shape
    side = np.repeat(np.arange(m), np.diff(matrix.indptr))
    sizes = np.abs(matrix.data)
    room = sides.room[side]
    entries = np.flatnonzero(sizes + by_row(np.maximum, matrix, sizes)[side] > room)
    counts = np.bincount(side[entries], minlength=m)
    order = np.argsort(counts, kind="stable")
    pairs = np.where(counts > 2, counts * (counts - 1) // 2, 0)
    counts[order[pairs[order].cumsum() > MOST_CONFLICTS * n]] = 0
    entries = entries[counts[side[entries]] > 0]

    later = counts.cumsum()[side[entries]] - 1 - np.arange(entries.size)  # in the entry's side
    first = np.repeat(np.arange(entries.size), later)
    second = first + 1 + np.arange(first.size) - np.repeat(later.cumsum() - later, later)
    a, b = entries[first], entries[second]
    found = sizes[a] + sizes[b] > room[a]
    burdens = sides.burdens
    return Conflicts(burdens[a[found]], burdens[b[found]], side[a[found]])


def dear_products(singles: Floats | Ints, products: Sparse, sides: Sides) -> Conflicts:
    """Return the conflicts that some minimum obeys all at once. `products` is symmetric, has no
    diagonal, and holds each product's full cost on both sides. Whole costs give an exact answer if
    their sizes sum to less than 2^53.

    While the second literal holds, giving up the first breaks no side, and either lowers the cost,
    or keeps it and turns a 1 into a 0. So a point can be mended in a finite number of such steps.
    """
    n = singles.size
    may_give_up: Flags = np.ones(2 * n, bool)
    may_give_up[sides.burdens ^ 1] = False
    costs = products.data
    variable = np.repeat(np.arange(n), np.diff(products.indptr))
    partner = 2 * products.indices.astype(np.int64)
    # The least and the most that a rise from 0 to 1 can cost.
    lowest = singles + by_row(np.add, products, np.minimum(costs, 0))
    highest = singles + by_row(np.add, products, np.maximum(costs, 0))
    falls = may_give_up[2 * variable + 1] & (lowest[variable] + np.abs(costs) >= 0)
    rises = may_give_up[2 * variable] & (highest[variable] - np.abs(costs) < 0)
    one = np.append(2 * variable[falls] + 1, 2 * variable[rises])
    other = np.append((partner + (costs > 0))[falls], (partner + (costs < 0))[rises])
    return Conflicts(one, other, np.full(one.size, BY_COST))


def all_conflicts(singles: Floats | Ints, products: Sparse, sides: Sides) -> Conflicts:
    """Return the conflicts of the rows and of the `products`, each once."""
    both = zip(row_conflicts(sides), dear_products(singles, products, sides), strict=True)
    one, other, reason = (np.append(*halves) for halves in both)
    pairs = np.minimum(one, other) * 2 * singles.size + np.maximum(one, other)
    _, first = np.unique(pairs, return_index=True)
    return Conflicts(one[first], other[first], reason[first])


def are_settled(first: Ints, second: Ints, conflicts: Conflicts) -> Flags:
    """Return for each pair of variables, the lower one first, whether they have a conflict."""
    lower, upper = np.sort([conflicts.one // 2, conflicts.other // 2], axis=0)
    return np.isin(first.astype(np.int64) << 32 | second, lower << 32 | upper)
