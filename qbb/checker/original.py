"""The problem as the checker sees it: a minimisation, and which points its bound has to cover."""

import copy
import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from qbb.checker.reader import require
from qbb.model.arrays import Flags, Floats, Ints
from qbb.model.feasibility import Feasibility
from qbb.model.problem import MAX_DENSE, Problem
from qbb.model.tolerances import EPSILON
from qbb.model.verdict import Verdict, proved, without_bound, without_end

FREE = -1  # in an array of fixed values


def exact_sum(terms: Iterable[float]) -> Fraction:
    """`fsum` rounds once, so summing what it left out, again and again, ends at 0."""
    rest, total = list(terms), Fraction(0)
    while part := math.fsum(rest):
        total += Fraction(part)
        rest.append(-part)
    return total


def upper_sum(sizes: Floats) -> Fraction:
    """At least the exact sum of up to 10^8 numbers, each nonnegative and rounded once."""
    return Fraction(float(sizes.sum()) * (1.0 + 1e-7))


def for_maximum(verdict: Verdict) -> Verdict:
    """Return the verdict on a minimum as that on the maximum of its negative."""
    if verdict.status in ("rejected", "infeasible"):
        return verdict
    value = None if verdict.objective is None else -verdict.objective
    if verdict.bound is not None:
        return proved(
            verdict.x, value, -verdict.bound, True, verdict.leaves, verdict.used_tolerance
        )
    restate = without_end if verdict.status == "unbounded" else without_bound
    return restate(verdict.x, value, verdict.used_tolerance)


class Original:
    """A point is *covered* if it is feasible: each row's exact activity is within `allowed` of
    `lower` and `upper`, plus what rounding could do to its sum. `slip` is more than that and the
    checker's own rounding together."""

    def __init__(self, problem: Problem) -> None:
        self.sense = -1 if problem.maximize else 1
        self.sparse, self.c = self.sense * problem.Q, self.sense * problem.c
        self.offset, self.n = self.sense * problem.offset, problem.c.size
        self.rules = rules = Feasibility(problem)
        self.A, self.m, lengths = rules.A, problem.lower.size, np.diff(rules.A.indptr)
        self.row_of = np.repeat(np.arange(self.m), lengths)
        self.whole, self.allowed = rules.whole, rules.allowed
        self.lower, self.upper, total = rules.lower, rules.upper, self.by_row(np.abs(self.A.data))
        self.slip = np.where(self.whole, 0.0, (lengths + 8) * EPSILON * total + 1e-320)
        self.is_settled: Callable[[Floats], bool] | None = None  # such a point is not covered

    @cached_property
    def Q(self) -> Floats:
        """Dense. Only a part that is written in edges does without it."""
        require(self.n <= MAX_DENSE, "the problem is too large for one of its steps")
        return self.sparse.toarray()

    def capped(self, cap: float) -> "Original":
        """With no cost of one variable, or of two together, above `cap`. A rounded sum is above it
        only if the exact one is, so whatever the cap, no point's value rises."""
        alone, together = self.c + self.Q.diagonal() > cap, cap < self.Q + self.Q.T
        require(2.0 * (0.5 * cap) == cap, "the cap underflows")
        lowered = copy.copy(self)
        lowered.Q, lowered.c = np.where(together, 0.5 * cap, self.Q), np.where(alone, cap, self.c)
        np.fill_diagonal(lowered.Q, np.where(alone, 0.0, self.Q.diagonal()))
        lowered.sparse = sp.csr_array(lowered.Q)
        return lowered

    def covers(self, fixed: Ints) -> bool:
        """Return whether the fixed variables obey every row that has no free one, in exact
        arithmetic, and are not a whole point that is settled."""
        x = 1.0 * (fixed == 1)
        if self.rules.missed_row(x, self.by_row(fixed[self.A.indices] == FREE) == 0) is not None:
            return False
        return self.is_settled is None or bool((fixed == FREE).any()) or not self.is_settled(x)

    def by_row(self, entries: Floats) -> Floats:
        return np.bincount(self.row_of, entries, self.m).astype(float)

    def row(self, r: int) -> tuple[Ints, Floats]:
        entries = slice(self.A.indptr[r], self.A.indptr[r + 1])
        return self.A.indices[entries], self.A.data[entries]

    def outer_sides(self, fixed: Ints) -> tuple[Floats, Floats]:
        """The sides for the free variables, so wide that rounding loses no covered point."""
        used, reach = self.A @ (fixed == 1).astype(float), self.allowed + self.slip
        return self.lower - used - reach, self.upper - used + reach

    def breakable(self, fixed: Ints) -> tuple[Flags, Flags]:
        """The rows whose lower side, and those whose upper, the free variables may still break."""
        used = self.A @ (fixed == 1).astype(float)
        weights = np.where(fixed[self.A.indices] == FREE, self.A.data, 0.0)
        least = used + self.by_row(np.minimum(weights, 0.0)) - self.slip
        most = used + self.by_row(np.maximum(weights, 0.0)) + self.slip
        return least < self.lower - self.allowed, most > self.upper + self.allowed

    def choice(self, r: int, fixed: Ints, lower: float, upper: float) -> tuple[Ints, bool]:
        """The free variables of an at-most-one row with these outer sides, and whether all of them
        may be 0."""
        columns, weights = self.row(r)
        free = fixed[columns] == FREE
        weights = weights[free]
        alike = weights.size and (weights == weights[0]).all()
        require(alike, f"row {r} does not count its variables")
        activity = weights[0] * np.arange(weights.size + 1)
        fits = (lower <= activity) & (activity <= upper)
        require(not fits[2:].any(), f"row {r} allows two of its variables")
        return columns[free], bool(fits[0])

    def pairs(self, rows: Ints, columns: Ints) -> tuple[Floats, Floats]:
        """What each two variables cost together: the rounded sum, and exactly what it left out."""
        a, b = self.Q[np.ix_(rows, columns)], self.Q[np.ix_(columns, rows)].T
        total = a + b
        part = total - a
        return total, (a - (total - part)) + (b - part)

    def alone(self, j: int, ones: Ints) -> list[float]:
        """The terms that variable j costs beside these."""
        return [self.c[j], self.Q[j, j], *self.Q[j, ones].tolist(), *self.Q[ones, j].tolist()]

    def value(self, ones: Ints) -> Fraction:
        pairs = self.sparse[ones][:, ones].data
        return exact_sum([self.offset, *self.c[ones].tolist(), *pairs.tolist()])
