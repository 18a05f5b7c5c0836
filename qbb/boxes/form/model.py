"""A problem as a minimisation, and what makes a point feasible."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.boxes.form.function import Function
from qbb.model.arrays import Flags, Floats, Sparse
from qbb.model.feasibility import Feasibility, by_row
from qbb.model.problem import Problem, gap_floor, objective_terms
from qbb.model.tolerances import ROW_TOLERANCE
from qbb.model.variables import listed
from qbb.presolve.sides import reachable_sides

_AIM = 0.1  # the share of a row's tolerance that a QP's point should stay within


class Box(NamedTuple):
    """The range of each variable."""

    lo: Floats
    hi: Floats

    def copy(self) -> "Box":
        return Box(self.lo.copy(), self.hi.copy())


class Estimate(NamedTuple):
    """A value in floating point, and the sum of the sizes of its terms."""

    value: float
    size: float


def end_of_part(
    at: float, upper_part: bool, is_integer: bool, hole_lo: float, hole_hi: float
) -> float:
    """Return a variable's last value up to `at`, or else its first one above that. The node loop
    compiles this too."""
    if is_integer:
        at = np.floor(at) + 1.0 if upper_part else np.floor(at)
    if hole_lo < at < hole_hi:
        at = hole_hi if upper_part else hole_lo
    return at + 0.0


class BoxModel:
    """Minimise x'Qx + c'x + function(x). The user's value is `sense` times that, plus the offset.

    `lower` and `upper` are the rows' sides, rounded inwards where only multiples can occur. A box
    counts as empty only if no point of it is within `allowed` of them. Bounds on the objective
    cover a miss of `covered`, which is 0 for a row with a continuous variable.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.sense = -1.0 if problem.maximize else 1.0
        self.Q = self.sense * problem.Q
        self.c = self.sense * problem.c
        self.rules = rules = Feasibility(problem)
        self.A: Sparse = rules.A
        self.m, self.n = self.A.shape
        self.domains = rules.domains
        self.integer = rules.domains.integer
        self.discrete = np.flatnonzero(self.integer | self.domains.holed)
        self.function = None if problem.function is None else Function(problem)
        self.row_of = np.repeat(np.arange(self.m), np.diff(self.A.indptr))
        self.lower, self.upper = reachable_sides(rules)
        self.allowed = rules.allowed
        self.covered = np.where(rules.continuous, 0.0, rules.allowed)
        self.widest_inexact_row = int(np.diff(self.A.indptr)[~rules.whole].max(initial=0))

    @property
    def shape(self) -> str:
        """The word for what the user's objective has to be, for the model's to be convex."""
        return "concave" if self.problem.maximize else "convex"

    def has_no_point(self, lo: Floats, hi: Floats) -> bool:
        """Return whether the box is empty, or the sides of some row cross."""
        crossed = (self.rules.whole & (self.lower > self.upper)).any()
        return bool((lo > hi).any() or crossed or self.rules.has_impossible_row)

    @cached_property
    def hessian(self) -> Sparse:
        """Q + Q', which nobody may change."""
        H = sp.csr_array(self.Q + self.Q.T)
        H.eliminate_zeros()
        H.sort_indices()
        return H

    @cached_property
    def aim(self) -> Floats:
        """The miss that a QP should stay within, by variable and then by row."""
        rows = np.where(self.rules.continuous, self.rules.scale, np.inf)
        return _AIM * ROW_TOLERANCE * np.concatenate([np.ones(self.n), rows])

    def highest_terms(self, signs: Floats | float, lo: Floats, hi: Floats) -> Floats:
        """Return the most that each entry's term can be in the box, with these signs."""
        weights = signs * self.A.data
        return weights * np.where(weights > 0.0, hi[self.A.indices], lo[self.A.indices])

    def idle_rows(self, lo: Floats, hi: Floats, miss: Floats | float = 0.0) -> Flags:
        """Return the rows that no point of the box misses by more than so much."""
        most = by_row(np.add, self.A, self.highest_terms(1.0, lo, hi))
        least = -by_row(np.add, self.A, self.highest_terms(-1.0, lo, hi))
        return (most <= self.upper + miss) & (least >= self.lower - miss)

    def rows_with_box(self, lo: Floats, hi: Floats) -> tuple[Sparse, Floats, Floats]:
        """Return the rows and their sides, with a further row for each variable's range."""
        A = sp.vstack([self.A, sp.eye_array(self.n)], format="csr")
        return A, np.concatenate([self.lower, lo]), np.concatenate([self.upper, hi])

    def nearest(self, x: Floats, lo: Floats, hi: Floats) -> Floats:
        """Return the nearest point of the box whose variables have values that they may take."""
        d = self.domains
        x = np.clip(x, lo, hi)
        inside = (d.hole_lo < x) & (x < d.hole_hi)
        x = np.where(inside, np.where(x - d.hole_lo < d.hole_hi - x, d.hole_lo, d.hole_hi), x)
        return np.where(self.integer | self.rules.implied, np.rint(x), x) + 0.0

    def with_choices_of(self, x: Floats, lo: Floats, hi: Floats) -> tuple[Floats, Floats]:
        """Return the part of the box that agrees with x in its integers, and in its side of each
        hole."""
        d = self.domains
        lo = np.where(self.integer, x, np.where(d.holed & (x >= d.hole_hi), d.hole_hi, lo))
        hi = np.where(self.integer, x, np.where(d.holed & (x <= d.hole_lo), d.hole_lo, hi))
        return lo, hi

    def narrow(self, lo: Floats, hi: Floats, j: int, at: float, upper_part: bool) -> None:
        """Keep the values of variable j up to `at`, or else those above it."""
        d = self.domains
        end = end_of_part(at, upper_part, self.integer[j], d.hole_lo[j], d.hole_hi[j])
        if upper_part:
            lo[j] = max(lo[j], end)
        else:
            hi[j] = min(hi[j], end)

    def estimate(self, x: Floats) -> Estimate:
        """Return the quadratic part of x's value, in floating point."""
        sizes = np.abs(x)
        value = x @ (self.Q @ x + self.c)
        return Estimate(float(value), float(sizes @ (self._q_sizes @ sizes + abs(self.c))))

    @cached_property
    def _q_sizes(self) -> Sparse:
        return abs(self.Q)

    def exact(self, x: Floats) -> float:
        """Return the quadratic part of x's value, correctly rounded."""
        return self.sense * math.fsum(objective_terms(self.problem, x)[:-1].data)

    @cached_property
    def unit(self) -> float:
        """A number that every value is a multiple of, or 0 if none is known."""
        Q = self.Q
        used = (self.c != 0.0) | (np.diff(Q.indptr) > 0)
        used[Q.indices] = True
        if self.function or not self.integer[used].all():
            return 0.0
        in_32nds = 32.0 * np.abs(np.concatenate([Q.data, self.c]))
        if (in_32nds != np.rint(in_32nds)).any():
            return 0.0
        return math.gcd(*map(int, np.unique(in_32nds))) / 32.0

    @cached_property
    def smallest(self) -> float:
        """The least that a relative gap is a share of."""
        return gap_floor(self.problem)

    def user_value(self, value: float) -> float:
        return float(self.sense * value + self.problem.offset)

    def named(self, variables: Iterable[int]) -> str:
        """Return these variables' names, for a message."""
        return listed(self.problem.names, variables)
