"""One independent part of what presolve left: its choices, its rows and its costs."""

import itertools
import math
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp

from qbb.checker.original import FREE, exact_sum, upper_sum
from qbb.checker.reader import Reader, index, indices, number, power_of_two, require
from qbb.checker.reductions import Reductions
from qbb.checker.rules import new_space
from qbb.model.arrays import Floats, Ints, Sparse
from qbb.model.tolerances import EPSILON


class Part:
    """A part with the objective `scale * (x @ Q @ x + c @ x)` in the problem's `variables`. That is
    at most `loss` above the true one, beyond roundings that the tree's margins allow for.

    A point makes one choice in each group. Choice `position[j]` is x[j] = 1, and any other is that
    of "none" in its group. It costs `single` for each choice and `pair` for each two.
    """

    def __init__(self, header: Any, reader: Reader, reductions: Reductions, give: float) -> None:
        """Without a unit, the part's bound is lowered by the share `give` of its size."""
        self.original = reductions.original
        self._fixed = reductions.fixed
        self.give = give
        self._lower, self._upper = self.original.outer_sides(self._fixed)
        start = self._lay_out(header["groups"])
        reductions.require_apart(self.variables, "two parts share a product")
        self._require_few_rows(header["rows"])
        self.A, lower, upper = self.rows(header["rows"])
        self.whole_rows = [bool(self.original.whole[entry[0]]) for entry in header["rows"]]
        self.space = new_space(start, self.A, self.position, lower, upper)
        self.scale = abs(power_of_two(header["scale"]))
        self.unit = number(header["unit"])
        self.rounding = (start.size + 4) * EPSILON  # of a point's value, by its terms' sizes
        self._read_costs(reader.numbers(self.variables.size), reductions.ones)
        self._set_bound(number(header["bound"]))

    def _set_bound(self, claimed: float) -> None:
        """Set the `bound`, the `threshold` above which a value shows it, and the amount that was
        `given` away of the claimed one."""
        bound = claimed
        if self.give and not self.unit:
            bound -= self.give * (abs(bound) + self.variables.size)
        self.given = (Fraction(claimed) - Fraction(bound)) * Fraction(self.scale)
        self.bound = Fraction(bound)
        self.threshold = math.nextafter(bound, -math.inf)
        if self.unit:  # above the last multiple of it that is below the bound, is enough
            self.bound = math.ceil(self.bound / Fraction(self.unit)) * Fraction(self.unit)
            below = self.bound - Fraction(self.unit)
            if float(below) == below:
                self.threshold = float(below)

    def rows(self, listed: Any) -> tuple[Sparse, Floats, Floats]:
        """Return rows of the problem, each divided by its scale, with their outer sides."""
        numbers = np.array([index(entry[0], self.original.m) for entry in listed], dtype=np.int64)
        scales = np.array([power_of_two(entry[1]) for entry in listed])
        rows = self.original.A[numbers]
        outside = self._fixed == FREE
        outside[self.variables] = False
        require(not outside[rows.indices].any(), "two parts share a row")
        rows = sp.csr_array(rows[:, self.variables])
        rows.data = rows.data / np.repeat(scales, np.diff(rows.indptr))
        require((np.abs(rows.data) <= 2.0).all(), "a row's scale is too small")
        whole = self.original.whole[numbers]
        require((np.abs(scales[whole]) <= 2.0**53).all(), "a row's scale is too large")
        ends = (self._lower[numbers], self._upper[numbers])
        underflow = np.where(whole, 0, 1e-300)
        lower, upper = np.where(scales > 0.0, ends, ends[::-1]) / scales
        return rows, lower - underflow, upper + underflow

    def extreme(self, sign: float) -> Fraction:
        """Return an upper bound on every point's value, or with a `sign` of -1 a lower one."""
        start = self.space.start
        twice = 2.0 * sign * self.single
        sizes = 2.0 * np.abs(self.single)
        for first, end in itertools.pairwise(start):
            partner = (sign * self.pair[first:end]).max(axis=0)
            twice = twice + partner
            sizes = sizes + np.abs(partner)
        most = np.maximum.reduceat(twice + self.rounding * sizes, start[:-1])
        return int(sign) * exact_sum(most) / 2

    def is_covered(self, choices: Ints) -> bool:
        fixed = self._fixed.copy()
        fixed[self.variables] = np.isin(self.position, choices)
        return self.original.covers(fixed)

    def _require_few_rows(self, listed: Any) -> None:
        """Each listed row is copied, so a long one that is listed often would fill the memory."""
        A = self.original.A
        m = self.original.m
        require(len(listed) <= m, "a part has more rows than the problem")
        entries = np.diff(A.indptr)[[index(entry[0], m) for entry in listed]].sum()
        require(entries <= 2 * A.nnz, "a part's rows have over twice the problem's entries")

    def _lay_out(self, groups: Any) -> Ints:
        """Verify the groups, set `variables` and `position`, and return where each group starts."""
        original = self.original
        start = [0]
        variables = []
        places: list[int] = []
        for row, none, listed in groups:
            members = indices(listed, original.n)
            may_be_empty = True
            if row is None:
                require(members.size == 1, "a group of several variables names no row")
            else:
                sides = self._lower[index(row, original.m)], self._upper[row]
                found, may_be_empty = original.choice(row, self._fixed, *sides)
                require(np.array_equal(found, np.sort(members)), f"a group differs from row {row}")
            require(none or not may_be_empty, "a group leaves out the choice of no variable")
            variables += members.tolist()
            places += range(start[-1], start[-1] + members.size)
            start.append(start[-1] + members.size + bool(none))
        order = np.argsort(indices(variables, original.n))
        require(order.size, "a part has no variable")
        self.variables = np.array(variables)[order]
        self.position = np.array(places)[order]
        require((self._fixed[self.variables] == FREE).all(), "a part holds a fixed variable")
        return np.array(start, dtype=np.int64)

    def _read_costs(self, c: Floats, ones: Ints) -> None:
        """Set the costs. `c` comes from the proof, and any excess over the true ones is a loss."""
        sums, left_out = self.original.pairs(self.variables, self.variables)
        self.Q = 0.5 * (sums / self.scale)
        self.c = c
        scale = self.scale
        require(np.abs(self.Q).max() <= 4.0 and np.abs(c).max() <= 4.0, "a scale is too small")
        size = self.space.group.size
        group = self.space.group[self.position]
        single = c + self.Q.diagonal()
        apart = group[:, None] != group
        self.single = np.zeros(size)
        self.pair = np.zeros((size, size))
        self.single[self.position] = single
        self.pair[np.ix_(self.position, self.position)] = np.where(apart, 2.0 * self.Q, 0.0)
        self.loss = upper_sum(np.abs(2.0 * self.Q * scale - sums))  # nothing, short of underflow
        given = np.column_stack([single] if self.unit else [c, self.Q.diagonal()]) * scale
        exact = np.array_equal(given[:, 0] / scale, single if self.unit else c)
        require(exact, "a cost underflows")
        for j, terms in zip(self.variables.tolist(), (-given).tolist(), strict=True):
            self.loss += max(-exact_sum(self.original.alone(j, ones) + terms), Fraction(0))
        if self.unit:
            self._require_unit(np.append(single, 2.0 * self.Q[np.triu(apart)]))
            self.loss += upper_sum(np.abs(left_out[apart]))

    def _require_unit(self, costs: Floats) -> None:
        """Verify that the unit divides the costs, and drop `rounding` if their sums are exact."""
        divides = self.unit > 0.0 and not np.fmod(costs, self.unit).any()
        require(divides, "a cost is not a multiple of the unit")
        numerator = self.unit.as_integer_ratio()[0]
        odd_factor = numerator // (numerator & -numerator)
        if np.abs(costs).sum() / self.unit * odd_factor < 2.0**52:
            self.rounding = 0.0
