"""The inequalities in the planes of a graph: its rows, odd cycles, cliques and implications.

Each cut is verified, and written as a form that is never negative.
"""

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.checker.edges import EdgePart
from qbb.checker.reader import index, require
from qbb.model.arrays import Floats, Ints, Sparse

_CLIQUE = -1  # the first integers of two kinds of cut
_IMPLICATION = -2


class WeightedSum(NamedTuple):
    """The inequality `coefficients @ columns >= side`. The sizes of all the terms that were added
    up to make it sum to `size`, and its integers are valid only if that is below 2^63."""

    coefficients: Ints
    side: int
    size: float


class _Terms(NamedTuple):
    """Multiples of some forms, and for each the cut that it is a part of."""

    cuts: Ints
    forms: Ints
    weights: Ints

    def summed(self, count: int, forms: Sparse) -> Sparse:
        shape = count, forms.shape[0]
        return sp.csr_array((self.weights, (self.cuts, self.forms)), shape) @ forms


class EdgeCuts:
    """Reads the inequalities of one part, in a proof of this `version`."""

    def __init__(self, part: EdgePart, version: int) -> None:
        self._part = part
        self._version = version
        self._row_sizes = _sizes(part.rows) + np.abs(part.sides.astype(float))
        self._forms = sp.vstack([part.literal_forms, part.edge_forms], "csr")
        self._one = 2 * part.n  # the literal that always holds
        self._first_edge = 2 * part.n + 2  # among the forms

    def weighted_sum(self, lengths: Ints, numbers: Ints, duals: Ints) -> WeightedSum:
        """Add up a list of inequalities, each times its dual. A row is never copied, however often
        it is listed."""
        part = self._part
        ends = np.cumsum(lengths)
        heads = numbers[ends - lengths]
        is_row = (heads < 0) & (lengths == 1)
        rows = -1 - heads[is_row]
        index(int(rows.max(initial=-1)) + 1, part.sides.size + 1)
        row_duals = np.zeros(part.sides.size, np.int64)
        np.add.at(row_duals, rows, duals[is_row])

        owner = np.repeat(np.arange(lengths.size), lengths)
        in_cycle = heads[owner] >= 0
        terms = [self._odd_cycles(owner[in_cycle], numbers[in_cycle])]
        for cut in np.flatnonzero((heads < 0) & ~is_row).tolist():
            is_known = self._version >= 7 and heads[cut] in (_CLIQUE, _IMPLICATION)
            require(is_known, "a cut has a row among its edges")
            verify = self._clique if heads[cut] == _CLIQUE else self._implication
            forms, weights = verify(numbers[ends[cut] - lengths[cut] + 1 : ends[cut]])
            terms.append(_Terms(np.full(forms.size, cut), forms, weights))
        joined = _Terms(*map(np.concatenate, zip(*terms, strict=True)))
        cuts = joined.summed(lengths.size, self._forms)
        total = cuts.T @ duals
        return WeightedSum(
            total[:-1] + part.rows.T @ row_duals,
            int(row_duals @ part.sides) - int(total[-1]),
            float(duals @ _sizes(cuts) + duals[is_row] @ self._row_sizes[rows]),
        )

    def _odd_cycles(self, cut: Ints, literals: Ints) -> _Terms:
        """Verify all cycles at once, given each literal's cut. Their literals sum to 1 or more."""
        part = self._part
        require((literals >= 0).all(), "a cut has a row among its edges")
        index(int(literals.max(initial=-1)) + 1, 2 * part.first.size + 1)
        edges, negated = np.divmod(literals, 2)
        cycles = cut[np.diff(cut, prepend=-1) > 0]
        odd = np.bincount(cut, negated)[cycles]
        require((odd % 2 == 1).all(), "a cut does not have an odd number of odd edges")
        ends = np.append(part.first[edges], part.second[edges])
        visits = np.sort(np.tile(cut, 2) * (part.n + 1) + ends)
        require((visits[::2] == visits[1::2]).all(), "a cut's edges are not a cycle")
        return _Terms(
            np.append(cut, cycles),
            np.append(self._first_edge + literals, np.full(cycles.size, self._one)),
            np.repeat([1, -1], [cut.size, cycles.size]),
        )

    @cached_property
    def _conflicts(self) -> set[tuple[int, int]]:
        return set(zip(*self._part.conflicts.tolist(), strict=True))

    def _clique(self, literals: Ints) -> tuple[Ints, Ints]:
        """Verify that at most one of the literals holds. Return the cut's forms and weights."""
        pairs = itertools.combinations(literals.tolist(), 2)
        is_clique = literals.size > 1 and all(pair in self._conflicts for pair in pairs)
        require(is_clique, "two literals of a clique have no conflict")
        return np.append(literals, self._one), np.append(np.full(literals.size, -1), 1)

    def _implication(self, numbers: Ints) -> tuple[Ints, Ints]:
        """Verify that where the root holds, the flows of the cells that hold reach the excess.
        Return the forms and weights of twice the cut."""
        part = self._part
        require(numbers.size >= 3 and numbers.size % 2, "an implication is cut short")
        require((numbers >= 0).all(), "an implication has a negative number")
        side, root, excess = numbers[:3].tolist()
        cells, flows = numbers[3::2], numbers[4::2]
        index(side, part.sides.size)
        index(root, self._one + 1)
        index(int(cells.max(initial=0)), 4 * part.first.size)
        edges = cells // 4
        a, b = cells // 2 % 2, cells % 2
        literals = np.append(2 * part.first[edges] + a, 2 * part.second[edges] + b)
        vertices = np.append(literals, root) // 2
        has_form = (part.column_of[vertices] >= 0) | (vertices == part.n)
        require(has_form.all(), "an implication's vertex has no edge to the constant")

        # A cell is at least its two literals less 1, and the row's activity is at least its side.
        surplus = part.literal_forms[literals].T @ np.tile(flows, 2)
        own = slice(*part.rows.indptr[side : side + 2])
        surplus[part.rows.indices[own]] -= part.rows.data[own]
        least = np.minimum(surplus[:-1], 0)
        if root != self._one:
            column = part.column_of[root // 2]
            least[column] = surplus[column] * (root % 2)
        reached = int(least.sum()) + int(surplus[-1]) - int(flows.sum()) + int(part.sides[side])
        require(reached >= excess, "an implication does not reach its excess")

        weights = np.minimum(flows, excess)
        just_one = self._first_edge + 2 * edges + (a ^ b)
        forms = np.concatenate([literals, just_one, [root]])
        return forms, np.concatenate([weights, weights, -weights, [-2 * excess]])


def _sizes(matrix: Sparse) -> Floats:
    """Return the sum of the sizes of each row's entries."""
    return abs(matrix.astype(float)).sum(axis=1)
