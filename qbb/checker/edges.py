"""A part that is written in the edges of a graph, where its objective is linear.

An edge is 1 if its two ends differ. The last vertex is the constant 0, and the others are the
part's variables. Costs, rows and duals are whole numbers, so nothing here is rounded.

The last edges may be *conflicts*, whose ends never have one pair of values. Each is then a linear
function of its ends, and only the other edges, the *columns*, are left in an inequality. Literal
2v + a says that vertex v is a. A *form* is a linear function of the columns, with its constant
last.
"""

import itertools
import math
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from qbb.checker.original import FREE, upper_sum
from qbb.checker.reader import Reader, index, indices, power_of_two, require
from qbb.checker.reductions import Reductions
from qbb.model.arrays import Flags, Ints, Sparse

_SPARE_EDGES = 100_000  # beyond one for each of the part's variables and each entry of Q
_CONFLICTS_BY_VARIABLE = 30  # beyond one for each entry of the rows and two for each of Q
_MOST_COST = 2.0**52  # the sum of the costs' sizes
_FIRST_END = -1  # the reasons of a conflict that comes from the costs
_SECOND_END = -2


class EdgePart:
    """A point's value is at least `scale * h - loss`, and it obeys `rows @ columns >= sides`. The
    values of h are multiples of `unit`, and at least `lowest`. Its least is at a point that obeys
    the conflicts, and at those it is `cost @ columns + constant`."""

    def __init__(self, header: Any, reader: Reader, reductions: Reductions) -> None:
        self._original = reductions.original
        self._fixed = reductions.fixed
        self.variables = indices(header["variables"], self._original.n)
        require(self.variables.size, "a part has no variable")
        require((self._fixed[self.variables] == FREE).all(), "a part holds a fixed variable")
        self.n = self.variables.size
        self.size = index(header["edges"], 2**63)
        most = self.n + self._original.sparse.nnz + _SPARE_EDGES
        require(
            self.size <= most, f"a graph has more than the {most:,} edges that its problem allows"
        )
        conflicts = index(header["conflicts"], 2**63) if reader.version >= 7 else 0
        most = (
            _CONFLICTS_BY_VARIABLE * self.n + 2 * self._original.sparse.nnz + self._original.A.nnz
        )
        require(conflicts <= most, f"a graph has more than the {most:,} conflicts that it may")
        edges = self.size + conflicts
        self._vertex = np.full(self._original.n, -1)
        self._vertex[self.variables] = np.arange(self.n)
        self.first, self.second = reader.integers(2 * edges, "<u4").reshape(2, -1)
        in_order = (self.first < self.second) & (self.second <= self.n)
        require(in_order.all(), "an edge does not join two of the part's vertices")
        self._edge_cost = reader.integers(edges, "<i8")
        forbidden, reasons = reader.integers(2 * conflicts, "<i4").reshape(2, -1)
        self.column_of = np.full(self.n + 1, -1)  # of each variable's last edge to the constant
        to_constant = np.flatnonzero(self.second[: self.size] == self.n)
        self.column_of[self.first[to_constant]] = to_constant
        self.scale = power_of_two(header["scale"])
        require(
            np.abs(self._edge_cost.astype(float)).sum() <= _MOST_COST, "the costs are too large"
        )
        require(2.0**-900 < self.scale < 2.0**900, "the scale is out of range")
        self._read_costs()
        self.rows, self.sides = self._read_rows(indices(header["sides"], 2 * self._original.m))
        self._read_conflicts(forbidden, reasons)

    def _read_costs(self) -> None:
        """Set `unit`, `lowest` and `loss`. An edge is x[i] + x[j] - 2 x[i] x[j], and any excess of
        the costs that this gives over the true ones is a loss."""
        n = self.n
        inner = self.second < n  # the edges between two variables
        alone = np.zeros(n + 1, np.int64)
        np.add.at(alone, np.append(self.first, self.second), np.tile(self._edge_cost, 2))
        stated = np.append(alone[:n], -2 * self._edge_cost[inner])
        self._alone = alone[:n]
        self.unit = int(np.gcd.reduce(stated)) or 1
        self.lowest = max(int(np.minimum(costs, 0).sum()) for costs in (self._edge_cost, stated))
        places = [np.arange(n) * (n + 1), (self.first * n + self.second)[inner]]
        terms = [stated * self.scale, -self._original.c[self.variables]]
        places.append(places[0])
        by_row = self._original.sparse[self.variables], self._original.sparse.T[self.variables]
        outside = (self._fixed == FREE) & (self._vertex < 0)
        shared = sp.csr_array(by_row[0] + by_row[1])[:, outside]
        require(not shared.count_nonzero(), "two parts share a product")
        for transposed, entries in enumerate(map(sp.coo_array, by_row)):
            i = entries.row.astype(np.int64)
            j = self._vertex[entries.col]
            counts = self._fixed[entries.col] == 1
            if not transposed:  # a product within the part counts once
                counts |= j >= 0
            j = np.where(j < 0, i, j)
            places.append((np.minimum(i, j) * n + np.maximum(i, j))[counts])
            terms.append(-entries.data[counts])
        order = np.argsort(place := np.concatenate(places), kind="stable")
        starts = np.flatnonzero(np.diff(place[order], prepend=-1, append=-1)).tolist()
        listed = np.concatenate(terms)[order].tolist()
        excess = np.array([math.fsum(listed[a:b]) for a, b in itertools.pairwise(starts)])
        self.loss: Fraction = upper_sum(np.maximum(excess, 0.0))

    def _read_rows(self, listed: Ints) -> tuple[Sparse, Ints]:
        """Return `rows` and `sides`. Number 2r is row r's lower side, and 2r + 1 its upper one."""
        original = self._original
        r = listed // 2
        upper = listed % 2 == 1
        require(original.whole[r].all(), "a row of a graph's part is not whole")
        entries = sp.coo_array(original.A[r])
        free = self._fixed[entries.col] == FREE
        edges = self.column_of[self._vertex[entries.col[free]]]  # -1 outside the part too
        row = entries.row[free]
        require((edges >= 0).all(), "a row has a variable with no edge to the constant")
        weights = np.where(upper[row], -1, 1) * entries.data[free].astype(np.int64)
        rows = sp.csr_array((weights, (row, edges)), (listed.size, self.size))
        used = (original.A @ (self._fixed == 1).astype(float))[r].astype(np.int64)
        given = np.where(upper, -original.upper[r], original.lower[r])
        sides = np.clip(given, -(2.0**55), 2.0**55).astype(np.int64) + np.where(upper, used, -used)
        return rows, np.minimum(sides, rows.maximum(0).sum(axis=1) + 1)

    def _read_conflicts(self, forbidden: Ints, reasons: Ints) -> None:
        """Verify the conflicts. Set them as pairs of literals, the forms of all literals and
        edges, and the objective in the columns."""
        size = self.size
        require(((forbidden >= 0) & (forbidden < 4)).all(), "a conflict forbids no pair of values")
        ends = np.array([self.first[size:], self.second[size:]])
        require((self.column_of[ends] >= 0).all(), "a conflict's end has no edge to the constant")
        values = np.array(np.divmod(forbidden, 2))
        self.conflicts = 2 * ends + values
        if forbidden.size:
            by_rows = reasons >= 0
            self._require_broken(self.conflicts[:, by_rows], reasons[by_rows])
            require((reasons >= _SECOND_END).all(), "a conflict has no known reason")
            first_yields = self.conflicts[:, reasons == _FIRST_END]
            second_yields = self.conflicts[::-1, reasons == _SECOND_END]
            self._require_dear(*np.hstack([first_yields, second_yields]))

        units = sp.eye_array(size + 1, dtype=np.int64, format="csr")
        has_column = sp.diags_array((self.column_of >= 0).astype(np.int64), dtype=np.int64)
        self.literal_forms = _with_negations(has_column @ units[self.column_of])[
            np.arange(2 * self.n + 2) ^ 1
        ]
        # The sum of a conflict's literals is 1 where just one holds.
        one, other = self.conflicts
        alike = values[0] == values[1]
        just_one = _with_negations(self.literal_forms[one] + self.literal_forms[other])
        edges = sp.vstack([units[:size], just_one[2 * np.arange(one.size) + ~alike]], "csr")
        self.edge_forms = _with_negations(edges)  # 2e for edge e, 2e + 1 for 1 less it
        objective = edges.T @ self._edge_cost
        self.cost = objective[:-1]
        self.constant = int(objective[-1])

    def _require_broken(self, pairs: Ints, sides: Ints) -> None:
        """Reject a pair of literals with which its side can still be met."""
        if not sides.size:
            return
        index(int(sides.max()), self.sides.size)
        most = self.rows.maximum(0).sum(axis=1)[sides]
        for literals in pairs:
            weights = self.rows[sides, self.column_of[literals // 2]]
            most += weights * (literals % 2) - np.maximum(weights, 0)
        require((most < self.sides[sides]).all(), "a conflict does not break its row")

    def _require_dear(self, yielding: Ints, staying: Ints) -> None:
        """Reject a pair unless giving up its `yielding` literal breaks no side, and beside the
        other literal either lowers h, or keeps it and turns a 1 into a 0."""
        if not yielding.size:
            return
        variables, falls = yielding // 2, yielding % 2 == 1
        is_held = np.zeros((self.size, 2), bool)  # whether a side may break if it leaves 0, or 1
        is_held[self.rows.indices, (self.rows.data > 0).astype(int)] = True
        held = is_held[self.column_of[variables], yielding % 2]
        require(not held.any(), "a row may break when a conflict is resolved")
        inner = self.second < self.n
        entries = -2 * self._edge_cost[inner], (self.first[inner], self.second[inner])
        upper = sp.csr_array(entries, (self.n, self.n))
        products = upper + upper.T
        own = products[variables, staying // 2]
        rise = self._alone[variables] + own * (staying % 2)
        least = rise + products.minimum(0).sum(axis=1)[variables] - np.minimum(own, 0)
        most = rise + products.maximum(0).sum(axis=1)[variables] - np.maximum(own, 0)
        require(np.where(falls, least >= 0, most < 0).all(), "a conflict may be worth its cost")

    def value_of_point(self, lo: Flags, hi: Flags) -> float:
        """Return the value of the one point in the box, or inf if the box has none."""
        fixed = lo == hi
        vertices = self.n + 1
        a, b = self.first[: self.size][fixed], self.second[: self.size][fixed]
        differ = lo[fixed].astype(np.int64)
        # Node 2v says that vertex v is 0, and 2v + 1 that it is 1. Linked nodes imply each other.
        links = np.append(2 * a, 2 * a + 1), np.append(2 * b + differ, 2 * b + 1 - differ)
        both = sp.csr_array((np.ones(2 * a.size), links), (2 * vertices, 2 * vertices))
        with_zero, with_one = connected_components(both, directed=False)[1].reshape(-1, 2).T
        if (with_zero == with_one).any():
            return math.inf
        x = with_one == with_zero[-1]
        require((x | (with_zero == with_zero[-1])).all(), "a leaf is more than one point")
        edges = (x[self.first] != x[self.second]).astype(np.int64)
        is_feasible = (self.rows @ edges[: self.size] >= self.sides).all()
        return int(self._edge_cost @ edges) if is_feasible else math.inf


def _with_negations(forms: Sparse) -> Sparse:
    """Return each form, and after it 1 less that form."""
    count, width = forms.shape
    places = np.arange(count), np.full(count, width - 1)
    ones = sp.csr_array((np.ones(count, np.int64), places), forms.shape)
    order = np.arange(2 * count).reshape(2, -1).T.ravel()
    return sp.vstack([forms, ones - forms], "csr")[order]
