"""What "feasible" means. The solver, its final check and the checker all take it from here.

docs/solve.md states the rule. In short: bounds and integrality hold exactly, a row of whole numbers
holds exactly, and any other row has a tolerance that no far-off point can stretch beyond a cap.
An indicator's row is judged like any other, and the zeros of a special ordered set are exact.
"""

from fractions import Fraction
from functools import cached_property

import numpy as np

from qbb.model.arrays import Flags, Floats, Ints, Sparse
from qbb.model.exact import exact_dot
from qbb.model.problem import Presolved, Problem, units_of, with_fields
from qbb.model.tolerances import (
    EPSILON,
    LARGEST_SLIP,
    LARGEST_STEP_SHARE,
    LARGEST_STRETCH,
    ROW_TOLERANCE,
)
from qbb.model.units import finest_steps
from qbb.model.variables import domains, listed

EXACT_SUMS = 2.0**53  # below this, sums of whole numbers are exact in floating point
_UNDERFLOW = 1e-300  # more than a row's products can lose by being too small for a double


def by_row(reduce: np.ufunc, A: Sparse, entries: Floats | Flags, empty: float = 0.0) -> Floats:
    """Reduce one number for each entry of A to one for each row."""
    result = np.full(A.shape[0], empty)
    used = (A.indptr[1:] > A.indptr[:-1]).nonzero()[0]
    if used.size:
        result[used] = reduce.reduceat(entries.astype(np.float64, copy=False), A.indptr[used])
    return result


def side_slip(smallest: Floats, side: Floats) -> Floats:
    """Return how far a whole row's side may be from a whole number, and still count as that number.
    `smallest` is the size of the row's smallest coefficient, or inf if it has none."""
    scale = np.where(smallest < np.inf, smallest, 1.0)
    return np.minimum(ROW_TOLERANCE * scale + 4.0 * EPSILON * np.abs(side), LARGEST_SLIP)


class Feasibility:
    """A point obeys row r if its exact activity is between `outer_lower[r]` and `outer_upper[r]`,
    or beyond them by at most `rounding[r]` times the sizes of its terms, up to `cap`.

    A `whole` row has whole sides `lower` and `upper`, and no tolerance. An `implied` integer is a
    continuous variable that such a row defines.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.A = A = problem.A if problem.A.has_sorted_indices else problem.A.sorted_indices()
        self.domains = d = domains(problem.lb, problem.ub, problem.integrality)
        sizes = np.abs(A.data)
        moving = (~d.integer & (d.lo < d.hi))[A.indices]
        smallest = by_row(np.minimum, A, sizes, np.inf)
        self.continuous = by_row(np.add, A, moving) > 0.0  # the rows with a continuous variable
        self.whole, self.implied = self._whole_rows(sizes, moving)
        self.units = np.where(self.implied, 1.0, units_of(problem))
        # What one step of a variable adds to a row, by entry. A constant has its value as its unit.
        steps = finest_steps(self.units * problem.scales) / problem.scales
        constant = ~d.integer & (d.lo >= d.hi)
        self._steps = sizes * np.where(constant, np.abs(d.lo), steps)[A.indices]
        finest = by_row(np.minimum, A, np.where(self._steps > 0.0, self._steps, np.inf), np.inf)
        self.scale = np.where(finest < np.inf, finest, 0.0)
        inherited = problem.inherited if isinstance(problem, Presolved) else 0.0
        lower_slip = np.maximum(side_slip(smallest, problem.lower), inherited)
        upper_slip = np.maximum(side_slip(smallest, problem.upper), inherited)
        self.lower = np.where(self.whole, np.ceil(problem.lower - lower_slip), problem.lower)
        self.upper = np.where(self.whole, np.floor(problem.upper + upper_slip), problem.upper)
        self.allowed = np.where(self.whole, 0.0, ROW_TOLERANCE * self.scale + inherited)
        self.outer_lower = self.lower - self.allowed
        self.outer_upper = self.upper + self.allowed
        self.rounding = np.where(self.whole, 0.0, 0.5 * EPSILON * (np.diff(A.indptr) + 1))

    def _whole_rows(self, sizes: Floats, moving: Flags) -> tuple[Flags, Flags]:
        """Return which rows are whole, and which variables are implied integers."""
        A = self.A
        d = self.domains
        sides = self.problem.upper
        whole = by_row(np.add, A, sizes != np.rint(sizes)) == 0.0
        whole &= by_row(np.add, A, sizes) < EXACT_SUMS
        implied = np.zeros(d.lo.size, np.bool_)
        if d.integer.all():
            return whole, implied
        whole_ends = (d.lo == np.rint(d.lo)) & (d.hi == np.rint(d.hi)) & ~d.holed
        defining = whole & (self.problem.lower == sides) & (sides == np.rint(sides))
        defining &= by_row(np.add, A, sizes * moving) == 1.0
        defining &= by_row(np.add, A, ~(d.integer | whole_ends)[A.indices]) == 0.0
        implied[A.indices[moving & np.repeat(defining, np.diff(A.indptr))]] = True
        return defining | (whole & (by_row(np.add, A, ~d.integer[A.indices]) == 0.0)), implied

    @cached_property
    def sizes(self) -> Sparse:
        return abs(self.A)

    @cached_property
    def coarsest_step(self) -> Floats:
        """The most that one unit of a continuous variable adds to each row, or 0."""
        d = self.domains
        moving = ~d.integer & (d.lo < d.hi)
        return by_row(np.maximum, self.A, self._steps * moving[self.A.indices])

    @cached_property
    def integer_step(self) -> Floats:
        """The least that one step of an integer adds to each row, or inf."""
        steps = np.where(self.domains.integer[self.A.indices], self._steps, np.inf)
        return by_row(np.minimum, self.A, steps, np.inf)

    @cached_property
    def _cap(self) -> Floats:
        stretch = LARGEST_STRETCH * np.maximum(self.coarsest_step, self.scale)
        least = np.maximum(np.maximum(self.domains.lo, -self.domains.hi), self.units)
        forced = 2.0 * self.rounding * (self.sizes @ least)
        return np.minimum(stretch, LARGEST_STEP_SHARE * self.integer_step) + forced

    def cap(self, rows: Ints | int, sides: Floats | float) -> Floats:
        """Return the most that rounding adds to the tolerance of these rows, at these sides of
        theirs. Only sizes that the problem itself forces can raise it: the side's, and the
        bounds'."""
        return self._cap[rows] + 2.0 * self.rounding[rows] * np.abs(sides)

    def widest_sides(self) -> tuple[Floats, Floats]:
        """Return the lower and the upper sides that no feasible point passes."""
        inexact = np.flatnonzero(~self.whole)
        widest = self.outer_lower.copy(), self.outer_upper.copy()
        for sign, sides in zip((-1.0, 1.0), widest, strict=True):
            r = inexact[np.isfinite(sides[inexact])]
            sides[r] = np.nextafter(sides[r] + sign * self.cap(r, sides[r]), sign * np.inf)
        return widest

    def of_rows(self, A: Sparse, upper: Floats) -> "Feasibility":
        """Return the rule for the rows `A @ x <= upper` alone, in this problem's units."""
        lower = np.full(upper.size, -np.inf)
        alone = Presolved.of(with_fields(self.problem, A=A, lower=lower, upper=upper, logic=None))
        alone.units = self.units
        return Feasibility(alone)

    @cached_property
    def of_indicators(self) -> "Feasibility":
        """The rule for the indicators' sides."""
        assert self.problem.logic is not None
        sides = self.problem.logic.sides
        return self.of_rows(sides.A, sides.upper)

    @cached_property
    def has_impossible_row(self) -> bool:
        """Whether some row's sides alone leave no point."""
        lower, upper = self.outer_lower, self.outer_upper
        blank = (np.diff(self.A.indptr) == 0) & ((lower > 0.0) | (upper < 0.0))
        if (blank | (lower == np.inf) | (upper == -np.inf)).any():
            return True
        if not (r := np.flatnonzero(lower > upper)).size:
            return False
        reach = np.where(self.whole[r], 0.0, self.cap(r, lower[r]) + self.cap(r, upper[r]))
        return bool((lower[r] - upper[r] > 1.001 * reach).any())

    def missed_row(self, x: Floats, among: Flags | bool = True) -> int | None:
        """Return the first row that x misses by more than its tolerance. The answer is exact."""
        return self._first_miss(x, self.outer_lower, self.outer_upper, self.rounding, among)

    def broken_logic(self, x: Floats) -> int | None:
        """Return a logical constraint that x breaks, by its number."""
        logic = self.problem.logic
        if logic is None:
            return None
        sides = logic.sides
        if (k := self.of_indicators.missed_row(x, x[sides.switch] == sides.value)) is not None:
            return int(sides.indicator[k])
        numbered = enumerate(logic.sets, len(logic.indicators.names))
        return next((k for k, one in numbered if not one.holds_at(x)), None)

    def accepts(self, x: Floats) -> bool:
        """Return whether x obeys the rows. Those of a presolved problem stand for the user's."""
        if isinstance(self.problem, Presolved):
            return self.problem.accepts(x)
        return self.missed_row(x) is None and self.broken_logic(x) is None

    def needs_tolerance(self, x: Floats) -> bool:
        """Return whether the feasible point x misses a side or a bound as the problem states it."""
        given = self.problem
        if (((x < given.lb) | (x > given.ub)) & ((x != 0.0) | (given.integrality < 2))).any():
            return True
        return self._first_miss(x, given.lower, given.upper, 0.0 * self.rounding, True) is not None

    def forbidden_value(self, x: Floats) -> int | None:
        """Return the first variable that has a value which it may not take."""
        d = self.domains
        wrong = ~((d.lo <= x) & (x <= d.hi) & np.isfinite(x)) | (d.integer & (x != np.rint(x)))
        wrong |= (d.hole_lo < x) & (x < d.hole_hi)
        return int(wrong.argmax()) if wrong.any() else None

    def violation(self, x: Floats) -> str | None:
        """Return why x is not feasible, in words, or None if it is."""
        if (j := self.forbidden_value(x)) is not None:
            return f"gives {listed(self.problem.names, [j])} a value that it may not take"
        if (r := self.missed_row(x)) is not None:
            return f"breaks row {r}"
        if self.problem.logic is not None and (k := self.broken_logic(x)) is not None:
            return f"breaks the {self.problem.logic.label(k)}"
        return None

    def _first_miss(
        self, x: Floats, lower: Floats, upper: Floats, rounding: Floats, among: Flags | bool
    ) -> int | None:
        """Return the first row that misses these sides. Floating point settles most rows, and
        fractions settle the rest."""
        if not lower.size:
            return None
        with np.errstate(all="ignore"):
            activity = self.A @ x
            terms = self.sizes @ np.abs(x)
            error = (np.diff(self.A.indptr) + 2) * EPSILON * terms + _UNDERFLOW
            if (x == np.rint(x))[self.implied].all():
                error[self.whole & (terms < EXACT_SUMS)] = 0.0
            miss = np.maximum(lower - activity, activity - upper)
            unsure = np.flatnonzero(~(miss <= -error) & among)
            if (surely := unsure[(miss > 2.0 * error)[unsure]]).size:
                return int(surely[0])
        for r in unsure.tolist():
            entries = slice(self.A.indptr[r], self.A.indptr[r + 1])
            total, sizes = exact_dot(self.A.data[entries], x[self.A.indices[entries]])
            reach = Fraction(rounding[r]) * sizes
            for sign, side in ((1, float(upper[r])), (-1, float(lower[r]))):
                if not sign * total > sign * side:
                    continue
                if abs(side) == np.inf:
                    return int(r)
                if abs(total - Fraction(side)) > min(reach, Fraction(float(self.cap(r, side)))):
                    return int(r)
        return None
