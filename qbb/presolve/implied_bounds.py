"""Bounds that the rows and the indicators imply, each with a reason that a proof can give.

A variable has two *ends*. End j is the most that x[j] can be, and end n + j the most for -x[j].
"""

import math
from collections import defaultdict
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Floats, Ints, Sparse
from qbb.model.feasibility import Feasibility
from qbb.model.logic import IndicatorSides
from qbb.model.tolerances import EPSILON
from qbb.model.variables import INFINITE
from qbb.qp.highs import SIMPLEX, Ending, HighsSession

_ROUNDS = 8  # of propagation, after the last that made an end finite
_WORTH = 0.1  # the share of its size, or of its range, that a finite end must fall by
_DENOMINATOR = 10**6  # a free variable's terms must cancel exactly, as those of simple fractions do


class Step(NamedTuple):
    """The `end` is at most `value`. That follows from one sum of rows, or else from one for each
    value that the `switch` may take. A sum lists rows, each with a numerator and a denominator."""

    end: int
    value: float
    switch: int | None
    sums: list[list[tuple[int, int, int]]]


def ends_of(A: Sparse) -> Ints:
    """Return for each entry the end at which its term is largest."""
    return A.indices + np.where(A.data > 0.0, 0, A.shape[1])


def rounded_up(number: Fraction) -> float:
    near = float(number)
    return near if near >= number else math.nextafter(near, math.inf)


class ImpliedBounds:
    """`most` has the ends, which hold for every feasible point, and `steps` how they came about.

    Its rows are `A @ x <= upper`: the problem's upper sides, then its lower sides, and then the
    indicators' sides.
    """

    def __init__(self, rules: Feasibility, sides: IndicatorSides) -> None:
        self._domains = d = rules.domains
        self._sides = sides
        self._n = d.lo.size
        self._plain = 2 * rules.lower.size  # the number of rows that always hold
        lower, upper = rules.widest_sides()
        self._A = sp.vstack([rules.A, -rules.A, sides.A], format="csr")
        self._upper = np.concatenate([upper, -lower, rules.of_indicators.widest_sides()[1]])
        self._row = np.repeat(np.arange(self._upper.size), np.diff(self._A.indptr))
        self._end = ends_of(self._A)
        self.most = np.append(d.hi, -d.lo)
        self.steps: list[Step] = []

    def find(self, needed: Ints) -> int | None:
        """Tighten the ends. Return one that is `needed` and stays infinite, if there is one."""
        self._propagate(needed)
        for end in needed.tolist():
            if self.most[end] == math.inf:
                if (step := self._by_lp(end)) is None:
                    return int(end)
                self._take(step)
                self._propagate(needed)
        return None

    def _take(self, step: Step) -> None:
        if step.value < self.most[step.end]:
            self.most[step.end] = step.value
            self.steps.append(step)

    def _propagate(self, needed: Ints) -> None:
        rounds_left = _ROUNDS
        while rounds_left and (steps := self._from_single_rows()):
            infinite = np.isinf(self.most).sum()
            for step in steps:
                self._take(step)
            is_on_its_way = np.isinf(self.most).sum() < infinite
            rounds_left -= 1
            if is_on_its_way and np.isinf(self.most[needed]).any():
                rounds_left = _ROUNDS

    def _from_single_rows(self) -> list[Step]:
        """Return a step for each end that a row, or a row for each value of a switch, lowers."""
        values = self._by_entry()
        with np.errstate(invalid="ignore"):
            width = np.abs(self.most + np.roll(self.most, self._n))
            wanted = np.fmin(self.most - _WORTH * np.minimum(np.abs(self.most), width), INFINITE)
        entries = np.flatnonzero((values < wanted[self._end]) & (values > -INFINITE))
        steps = []
        cases: defaultdict[tuple[int, int], dict[int, Step]] = defaultdict(dict)
        for entry in entries[np.argsort(values[entries], kind="stable")].tolist():
            row = int(self._row[entry])
            step = Step(int(self._end[entry]), float(values[entry]), None, [[(row, 1, 1)]])
            if (k := row - self._plain) < 0:
                steps.append(step)
            else:
                found = cases[int(self._sides.switch[k]), step.end]
                found.setdefault(int(self._sides.value[k]), step)
        for (switch, end), found in cases.items():
            possible = range(int(self._domains.lo[switch]), int(self._domains.hi[switch]) + 1)
            if possible and all(value in found for value in possible):
                most = max(found[value].value for value in possible)
                steps.append(Step(end, most, switch, [found[value].sums[0] for value in possible]))
        return steps

    def _by_entry(self) -> Floats:
        """Return what each entry's row makes of its end, with the other terms at their least."""
        row = self._row
        count = self._upper.size
        sizes = np.abs(self._A.data)
        least = -sizes * np.roll(self.most, self._n)[self._end]
        is_open = np.isinf(least)
        least[is_open] = 0.0
        terms = np.bincount(row, np.abs(least), count) + np.abs(self._upper)
        error = (np.diff(self._A.indptr) + 4) * EPSILON * terms
        with np.errstate(invalid="ignore", over="ignore"):
            room = self._upper - np.bincount(row, least, count) + error
            values = (room[row] + least) / sizes
        values[np.bincount(row, is_open, count)[row] > is_open] = np.inf
        return np.where(self._domains.integer[self._A.indices], np.floor(values), values)

    def _by_lp(self, end: int) -> Step | None:
        """Return the step for an end that only several rows together limit. HiGHS suggests their
        weights, and exact arithmetic gives the value."""
        n = self._n
        rows = np.flatnonzero(np.isfinite(self._upper[: self._plain]))
        session = HighsSession(-self.most[n:], self.most[:n], SIMPLEX)
        session.add_rows(self._A[rows], np.full(rows.size, -np.inf), self._upper[rows])
        session.set_costs(np.where(np.arange(n) == end % n, -1.0 if end < n else 1.0, 0.0))
        try:
            if session.run() is not Ending.OPTIMAL:
                return None
            duals = session.lp_solution().duals
        finally:
            session.close()
        used = np.flatnonzero(duals < 0.0)
        shares = duals[used] / duals.min(initial=0.0)
        weights = {
            int(row): Fraction(share).limit_denominator(_DENOMINATOR)
            for row, share in zip(rows[used], shares, strict=True)
        }
        if (value := self._by_sum(end, weights)) >= INFINITE:
            return None
        listed = [(row, *weight.as_integer_ratio()) for row, weight in weights.items() if weight]
        return Step(end, value, None, [listed])

    def _by_sum(self, end: int, weights: dict[int, Fraction]) -> float:
        """Return what this sum of rows makes of the end."""
        n = self._n
        A = self._A
        total: defaultdict[int, Fraction] = defaultdict(Fraction)
        room: Any = 0
        for row, weight in weights.items():
            room += weight * Fraction(self._upper[row])
            for entry in range(A.indptr[row], A.indptr[row + 1]):
                total[int(A.indices[entry])] += weight * Fraction(A.data[entry])
        own = total.pop(end % n, Fraction(0)) * (1 if end < n else -1)
        others = [(abs(a), self.most[j + n if a > 0 else j]) for j, a in total.items() if a]
        if own <= 0 or any(most == math.inf for _, most in others):
            return math.inf
        value = (room + sum(size * Fraction(most) for size, most in others)) / own
        return rounded_up(Fraction(math.floor(value)) if self._domains.integer[end % n] else value)
