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


class _Scale(NamedTuple):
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
        self._scales = [self._read(*entry) for entry in listed]
        self._variables = {scale.variable for scale in self._scales}
        require(len(self._variables) == len(self._scales), "a variable has two grids")
        d = mixed.domains
        self._sizes = np.maximum(np.abs(d.lo), np.abs(d.hi))
        for scale in self._scales:
            self._require_range(scale)
            self._sizes[scale.variable] = scale.step * (max(-scale.low, scale.high) + 1)
        costs = (abs(Fraction(mixed.c[one.variable])) * one.lead for one in self._scales)
        self.tolerance_loss = sum(costs, Fraction(0))
        self.problem = self._in_steps()

    def is_settled(self, level: float, z: Floats) -> bool:
        """Return whether no feasible point within the grids' ranges that agrees with z off the
        grids has a value below `level`."""
        mixed = self._mixed
        x = [Fraction(value) for value in z.tolist()]
        for scale in self._scales:
            x[scale.variable] = Fraction(0)
        value = mixed.value(np.array(x, np.float64))
        least = [self._least(scale, x) for scale in self._scales]
        for scale, u in zip(self._scales, least, strict=True):
            x[scale.variable] = scale.sign * u
            value += Fraction(mixed.c[scale.variable]) * x[scale.variable]
        for scale, u in zip(self._scales, least, strict=True):
            held = [side for side in self._sides(scale) if side.weight > 0]
            if u > self._ends(scale)[1] or any(self._excess(side, x) > 0 for side in held):
                return True
        return value >= level

    def require_separate(self) -> None:
        """Verify that no side which one variable eases has another of them."""
        for scale in self._scales:
            for side in self._sides(scale):
                shared = len(self._variables.intersection(self._mixed.row(side.row)[0].tolist()))
                require(side.weight > 0 or shared == 1, f"row {side.row} has two grids")

    def _read(self, j: Any, step: Any, lead: Any, low: Any, high: Any) -> _Scale:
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
        return _Scale(j, 1 if step > 0 else -1, abs(step), lead, last, low, high)

    def _ends(self, scale: _Scale) -> list[float]:
        d = self._mixed.domains
        return sorted(scale.sign * float(end[scale.variable]) for end in (d.lo, d.hi))

    def _sides(self, scale: _Scale) -> list[_Side]:
        columns, rules = self._columns, self._mixed.rules
        entries = slice(columns.indptr[scale.variable], columns.indptr[scale.variable + 1])
        return [
            _Side(r, sign, sign * Fraction(side[r]), sign * scale.sign * Fraction(a))
            for r, a in zip(columns.indices[entries].tolist(), columns.data[entries], strict=True)
            for sign, side in ((1, rules.upper), (-1, rules.lower))
            if math.isfinite(side[r])
        ]

    def _rest(self, side: _Side, scale: _Scale) -> tuple[Fraction, Fraction, Fraction] | None:
        """Return the least and the most that the other variables add to a side, and the most that
        their terms' sizes do. Return None if one of them has an infinite bound."""
        d = self._mixed.domains
        least = most = sizes = Fraction(0)
        for k, a in zip(*(part.tolist() for part in self._mixed.row(side.row)), strict=True):
            if k == scale.variable:
                continue
            if not math.isfinite(d.hi[k] - d.lo[k]):
                return None
            ends = [side.sign * Fraction(a) * Fraction(end[k]) for end in (d.lo, d.hi)]
            least += min(ends)
            most += max(ends)
            sizes += max(map(abs, ends))
        return least, most, sizes

    def _is_missed(self, side: _Side, scale: _Scale, u: Fraction) -> bool:
        """Return whether every point with this u misses the side by more than its tolerance."""
        if (rest := self._rest(side, scale)) is None:
            return False
        rules, term = self._mixed.rules, side.weight * u
        reach = Fraction(rules.allowed[side.row]) * 2
        reach += Fraction(rules.rounding[side.row]) * (rest[2] + abs(term) + abs(side.limit))
        return rest[0] + term - side.limit > reach

    def _is_met(self, side: _Side, scale: _Scale, u: Fraction) -> bool:
        rest = self._rest(side, scale)
        return rest is not None and rest[1] + side.weight * u <= side.limit

    def _require_range(self, scale: _Scale) -> None:
        """Verify that no feasible point lies before the grid, and that one beyond it stays feasible
        when it moves back to the last point."""
        lo, hi = self._ends(scale)
        sides = self._sides(scale)
        eased = [side for side in sides if side.weight < 0]
        held = [side for side in sides if side.weight > 0]
        is_integer = self._mixed.domains.integer[scale.variable]
        first = scale.step * scale.low - scale.lead
        before = first - 1 if is_integer else first
        is_first = lo >= first or any(self._is_missed(side, scale, before) for side in eased)
        require(is_first, f"variable {scale.variable} may lie before its grid")
        top = scale.step * scale.high
        beyond = top + scale.last + 1 if is_integer else top + scale.last
        is_last = hi <= top + scale.last or any(self._is_missed(s, scale, beyond) for s in held)
        is_enough = top >= lo and all(self._is_met(side, scale, top) for side in eased)
        require(is_last or is_enough, f"variable {scale.variable} may lie beyond its grid")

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

    def _least(self, scale: _Scale, x: list[Fraction]) -> Fraction:
        """Return the least u that is allowed beside x, in which the variable is 0."""
        least = scale.step * scale.low - scale.lead
        if (lo := self._ends(scale)[0]) > least:
            least = Fraction(lo)
        for side in self._sides(scale):
            if side.weight < 0:
                least = max(least, self._excess(side, x) / -side.weight)
        is_integer = self._mixed.domains.integer[scale.variable]
        return Fraction(math.ceil(least)) if is_integer else least

    def _in_steps(self) -> Problem:
        mixed = self._mixed
        given, rules = mixed.problem, mixed.rules
        steps = np.ones(mixed.n)
        lb, ub, kinds = given.lb.copy(), given.ub.copy(), given.integrality.copy()
        room: dict[tuple[int, int], Fraction] = {}  # that each side gives up
        for scale in self._scales:
            j = scale.variable
            steps[j], lb[j], ub[j], kinds[j] = scale.sign * scale.step, scale.low, scale.high, 1
            for r, sign, _, weight in self._sides(scale) if scale.last else []:
                taken = max(weight * scale.lead, -weight * scale.last)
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
