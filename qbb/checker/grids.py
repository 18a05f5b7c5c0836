"""A mixed problem with some variables on grids, and the points of it that are settled."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.checker.mixed import Mixed, rounded
from qbb.checker.reader import UnreadableError, index, number, power_of_two, require
from qbb.model.arrays import Floats
from qbb.model.problem import Problem, rows


class _Axis(NamedTuple):
    """The cost rises with u, which is `sign` times the variable. Point d stands for the values of u
    from `step * d - lead` to `step * d + last`."""

    variable: int
    sign: int
    step: Fraction
    lead: Fraction
    last: Fraction
    low: int
    high: int


class _Side(NamedTuple):
    """`sign` times a row is at most `limit`, but for the row's tolerance."""

    row: int
    sign: int
    limit: Fraction
    weight: Fraction  # of one variable's u in that


class Grids:
    """Every feasible point has a point of `problem` that agrees with it off the grids, and is worse
    by at most `tolerance_loss`."""

    def __init__(self, mixed: Mixed, listed: Any) -> None:
        self._mixed = mixed
        self._columns = sp.csc_array(mixed.A)
        self._axes = [self._read(*entry) for entry in listed]
        self._variables = {axis.variable for axis in self._axes}
        require(len(self._variables) == len(self._axes), "a variable has two grids")
        d = mixed.domains
        self._sizes = np.maximum(np.abs(d.lo), np.abs(d.hi))
        for axis in self._axes:
            self._require_range(axis)
            self._sizes[axis.variable] = axis.step * (max(-axis.low, axis.high) + 1)
        costs = (abs(Fraction(mixed.c[one.variable])) * one.lead for one in self._axes)
        self.tolerance_loss = sum(costs, Fraction(0))
        self.problem = self._in_steps()

    def is_settled(self, level: float, z: Floats) -> bool:
        """Return whether no feasible point within the grids' ranges that agrees with z off the
        grids has a value below `level`."""
        mixed = self._mixed
        x = [Fraction(value) for value in z.tolist()]
        for axis in self._axes:
            x[axis.variable] = Fraction(0)
        value = mixed.value(np.array(x, np.float64))
        least = [self._least(axis, x) for axis in self._axes]
        for axis, u in zip(self._axes, least, strict=True):
            x[axis.variable] = axis.sign * u
            value += Fraction(mixed.c[axis.variable]) * x[axis.variable]
        for axis, u in zip(self._axes, least, strict=True):
            held = [side for side in self._sides(axis) if side.weight > 0]
            if u > self._ends(axis)[1] or any(self._excess(side, x) > 0 for side in held):
                return True
        return value >= level

    def require_separate(self) -> None:
        """Verify that no side which one variable eases has another of them."""
        for axis in self._axes:
            for side in self._sides(axis):
                shared = len(self._variables.intersection(self._mixed.row(side.row)[0].tolist()))
                require(side.weight > 0 or shared == 1, f"row {side.row} has two grids")

    def _read(self, j: Any, step: Any, lead: Any, low: Any, high: Any) -> _Axis:
        mixed = self._mixed
        j = index(j, mixed.n)
        step = Fraction(power_of_two(step))
        lead = Fraction(number(lead))
        if type(low) is not int or type(high) is not int:
            raise UnreadableError("the ends of a grid are not whole numbers")
        is_usual = -(2**31) < low <= high < 2**31 and 2.0**-100 <= abs(step) <= 2.0**100
        require(is_usual, f"the grid of variable {j} is empty or extreme")
        is_linear = not mixed.Q[[j]].nnz and not mixed.Q[:, [j]].nnz
        require(is_linear and mixed.c[j] * step >= 0, f"the cost of variable {j} may fall")
        require(not mixed.domains.holed[j], f"variable {j} has a hole")
        if mixed.domains.integer[j]:
            require(abs(step) >= 1 and lead == 0, f"the grid of integer {j} is not whole")
            last = abs(step) - 1
        else:
            require(0 <= lead <= abs(step) / 4096, f"the grid of variable {j} has a long lead")
            last = abs(step) - lead
        return _Axis(j, 1 if step > 0 else -1, abs(step), lead, last, low, high)

    def _ends(self, axis: _Axis) -> list[float]:
        d = self._mixed.domains
        return sorted(axis.sign * float(end[axis.variable]) for end in (d.lo, d.hi))

    def _sides(self, axis: _Axis) -> list[_Side]:
        columns, rules = self._columns, self._mixed.rules
        entries = slice(columns.indptr[axis.variable], columns.indptr[axis.variable + 1])
        return [
            _Side(r, sign, sign * Fraction(side[r]), sign * axis.sign * Fraction(a))
            for r, a in zip(columns.indices[entries].tolist(), columns.data[entries], strict=True)
            for sign, side in ((1, rules.upper), (-1, rules.lower))
            if math.isfinite(side[r])
        ]

    def _rest(self, side: _Side, axis: _Axis) -> tuple[Fraction, Fraction, Fraction] | None:
        """Return the least and the most that the other variables add to a side, and the most that
        their terms' sizes do. Return None if one of them has an infinite bound."""
        d = self._mixed.domains
        least = most = sizes = Fraction(0)
        for k, a in zip(*(part.tolist() for part in self._mixed.row(side.row)), strict=True):
            if k == axis.variable:
                continue
            if not math.isfinite(d.hi[k] - d.lo[k]):
                return None
            ends = [side.sign * Fraction(a) * Fraction(end[k]) for end in (d.lo, d.hi)]
            least += min(ends)
            most += max(ends)
            sizes += max(map(abs, ends))
        return least, most, sizes

    def _is_missed(self, side: _Side, axis: _Axis, u: Fraction) -> bool:
        """Return whether every point with this u misses the side by more than its tolerance."""
        if (rest := self._rest(side, axis)) is None:
            return False
        rules, term = self._mixed.rules, side.weight * u
        reach = Fraction(rules.allowed[side.row]) * 2
        reach += Fraction(rules.rounding[side.row]) * (rest[2] + abs(term) + abs(side.limit))
        return rest[0] + term - side.limit > reach

    def _is_met(self, side: _Side, axis: _Axis, u: Fraction) -> bool:
        rest = self._rest(side, axis)
        return rest is not None and rest[1] + side.weight * u <= side.limit

    def _require_range(self, axis: _Axis) -> None:
        """Verify that no feasible point lies before the grid, and that one beyond it stays feasible
        when it moves back to the last point."""
        lo, hi = self._ends(axis)
        sides = self._sides(axis)
        eased = [side for side in sides if side.weight < 0]
        held = [side for side in sides if side.weight > 0]
        is_integer = self._mixed.domains.integer[axis.variable]
        first = axis.step * axis.low - axis.lead
        before = first - 1 if is_integer else first
        is_first = lo >= first or any(self._is_missed(side, axis, before) for side in eased)
        require(is_first, f"variable {axis.variable} may lie before its grid")
        top = axis.step * axis.high
        beyond = top + axis.last + 1 if is_integer else top + axis.last
        is_last = hi <= top + axis.last or any(self._is_missed(s, axis, beyond) for s in held)
        is_enough = top >= lo and all(self._is_met(side, axis, top) for side in eased)
        require(is_last or is_enough, f"variable {axis.variable} may lie beyond its grid")

    def _reach(self, r: int) -> Fraction:
        """Return the most by which a feasible point within the grids' ranges misses row r."""
        rules = self._mixed.rules
        places, weights = self._mixed.row(r)
        terms = math.fsum(np.abs(weights) * self._sizes[places])
        return Fraction(rules.allowed[r] + 2.0 * rules.rounding[r] * terms)

    def _excess(self, side: _Side, x: list[Fraction]) -> Fraction:
        """Return by how much x misses a side, beyond the row's reach."""
        entries = zip(*(part.tolist() for part in self._mixed.row(side.row)), strict=True)
        activity = sum(Fraction(a) * x[k] for k, a in entries if x[k])
        return side.sign * activity - side.limit - self._reach(side.row)

    def _least(self, axis: _Axis, x: list[Fraction]) -> Fraction:
        """Return the least u that is allowed beside x, in which the variable is 0."""
        least = axis.step * axis.low - axis.lead
        if (lo := self._ends(axis)[0]) > least:
            least = Fraction(lo)
        for side in self._sides(axis):
            if side.weight < 0:
                least = max(least, self._excess(side, x) / -side.weight)
        is_integer = self._mixed.domains.integer[axis.variable]
        return Fraction(math.ceil(least)) if is_integer else least

    def _in_steps(self) -> Problem:
        mixed = self._mixed
        given, rules = mixed.problem, mixed.rules
        steps = np.ones(mixed.n)
        lb, ub, kinds = given.lb.copy(), given.ub.copy(), given.integrality.copy()
        room: dict[tuple[int, int], Fraction] = {}  # that each side gives up
        for axis in self._axes:
            j = axis.variable
            steps[j], lb[j], ub[j], kinds[j] = axis.sign * axis.step, axis.low, axis.high, 1
            for r, sign, _, weight in self._sides(axis) if axis.last else []:
                taken = max(weight * axis.lead, -weight * axis.last)
                room[r, sign] = room.get((r, sign), self._reach(r)) + taken
        lower, upper = given.lower.copy(), given.upper.copy()
        for (r, sign), amount in room.items():
            new, old = (upper, rules.upper) if sign > 0 else (lower, rules.lower)
            new[r] = rounded(Fraction(old[r]) + sign * amount, sign * math.inf)
        A = sp.csr_array(given.A @ sp.diags_array(steps))
        c = steps * given.c
        back = A @ sp.diags_array(1.0 / steps)
        require(not (back != given.A).nnz and (c / steps == given.c).all(), "a step underflows")
        sides = rows(A, lower, upper)
        return Problem(
            given.Q, c, sides, given.offset, given.maximize, bounds=(lb, ub), integrality=kinds
        )
