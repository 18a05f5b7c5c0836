"""A problem as a minimisation, and what makes a point feasible."""

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from qbb.mixed.function import Function
from qbb.model.arrays import Floats, Sparse
from qbb.model.problem import Problem, objective_terms
from qbb.model.variables import domains, listed

EPSILON = float(np.finfo(float).eps)
TOLERANCE = 1e-9


class Model:
    """Minimise x'Qx + c'x + function(x). The user's value is `sense` times that, plus the offset.

    `lower` and `upper` are the rows' sides, rounded inwards where only multiples can occur. Bounds
    hold for every point that misses them by no more than `covered`.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.sense = problem, -1.0 if problem.maximize else 1.0
        self.Q, self.c = self.sense * problem.Q, self.sense * problem.c
        self.A: Sparse = problem.A.sorted_indices()
        self.m, self.n = self.A.shape
        self.domains = domains(problem.lb, problem.ub, problem.integrality)
        self.integer = self.domains.integer
        self.discrete = np.flatnonzero(self.integer | self.domains.holed)
        self.function = None if problem.function is None else Function(problem)
        self.row_of = np.repeat(np.arange(self.m), np.diff(self.A.indptr))
        self._read_rows()

    def _read_rows(self) -> None:
        A, sizes = self.A, np.abs(self.A.data)
        smallest, self._continuous = np.full(self.m, np.inf), np.zeros(self.m)
        np.minimum.at(smallest, self.row_of, sizes)
        np.maximum.at(self._continuous, self.row_of, sizes * ~self.integer[A.indices])
        odd = ~self.integer[A.indices] | (sizes != np.rint(sizes)) | (sizes > 2.0**40)
        self._whole = whole = np.bincount(self.row_of, odd, self.m) == 0
        divisor = np.zeros(self.m, np.int64)
        np.gcd.at(divisor, self.row_of, np.where(odd, 0.0, sizes).astype(np.int64))
        step, lower, upper = np.maximum(divisor, 1), self.problem.lower, self.problem.upper
        low, high = np.ceil(lower - TOLERANCE), np.floor(upper + TOLERANCE)
        self.lower = np.where(whole & (abs(low) < 2.0**52), np.ceil(low / step) * step, lower)
        self.upper = np.where(whole & (abs(high) < 2.0**52), np.floor(high / step) * step, upper)
        self.covered = np.where(whole | (self._continuous > 0.0), 0.0, TOLERANCE * smallest)
        rounding = np.where(whole, 0.0, (np.diff(A.indptr) + 1) * EPSILON)
        self._share = np.where(self._continuous > 0.0, TOLERANCE, rounding)

    @property
    def has_impossible_row(self) -> bool:
        low, high = self.lower - self.covered, self.upper + self.covered
        blank = (np.diff(self.A.indptr) == 0) & ((low > 0.0) | (high < 0.0))
        return bool(((low > high) | (low == np.inf) | (high == -np.inf) | blank).any())

    @cached_property
    def aim(self) -> Floats:
        """The miss that a QP should stay within, by variable and then by row."""
        rows = np.where(self._continuous > 0.0, 0.1 * TOLERANCE * self._continuous, np.inf)
        return np.concatenate([np.full(self.n, 0.1 * TOLERANCE), rows])

    @cached_property
    def _sizes(self) -> Sparse:
        return abs(self.A)

    def missed_row(self, x: Floats) -> int | None:
        activity, sizes = self.A @ x, self._sizes @ np.abs(x)
        for r in np.flatnonzero(self._whole & (sizes >= 2.0**53)):
            entries = slice(self.A.indptr[r], self.A.indptr[r + 1])
            terms = zip(self.A.data[entries], x[self.A.indices[entries]], strict=True)
            activity[r] = sum(int(a) * int(v) for a, v in terms)
        reach = self.covered + TOLERANCE * self._continuous + self._share * sizes
        missed = np.flatnonzero(
            ~((activity + reach >= self.lower) & (activity - reach <= self.upper))
        )
        return int(missed[0]) if missed.size else None

    def rows_with_box(self, lo: Floats, hi: Floats) -> tuple[Sparse, Floats, Floats]:
        A = sp.vstack([self.A, sp.eye_array(self.n)], format="csr")
        return A, np.concatenate([self.lower, lo]), np.concatenate([self.upper, hi])

    def nearest(self, x: Floats, lo: Floats, hi: Floats) -> Floats:
        """The nearest point of the box whose variables all have values that they may take."""
        d, x = self.domains, np.clip(x, lo, hi)
        inside = (d.hole_lo < x) & (x < d.hole_hi)
        x = np.where(inside, np.where(x - d.hole_lo < d.hole_hi - x, d.hole_lo, d.hole_hi), x)
        return np.where(self.integer, np.rint(x), x) + 0.0

    def with_choices_of(self, x: Floats, lo: Floats, hi: Floats) -> tuple[Floats, Floats]:
        """The part of the box that agrees with x in its integers, and in its side of each hole."""
        d = self.domains
        lo = np.where(self.integer, x, np.where(d.holed & (x >= d.hole_hi), d.hole_hi, lo))
        hi = np.where(self.integer, x, np.where(d.holed & (x <= d.hole_lo), d.hole_lo, hi))
        return lo, hi

    def narrow(self, lo: Floats, hi: Floats, j: int, at: float, upper_part: bool) -> None:
        """Keep the values of variable j up to `at`, or else those above it."""
        d = self.domains
        at = math.floor(at) + upper_part if self.integer[j] else at
        if d.hole_lo[j] < at < d.hole_hi[j]:
            at = d.hole_hi[j] if upper_part else d.hole_lo[j]
        if upper_part:
            lo[j] = max(lo[j], at)
        else:
            hi[j] = min(hi[j], at)

    def estimate(self, x: Floats) -> tuple[float, float]:
        """The quadratic part of the value in floating point, and the sum of its terms' sizes."""
        size = np.abs(x)
        return float(x @ (self.Q @ x + self.c)), float(size @ (self._q_sizes @ size + abs(self.c)))

    @cached_property
    def _q_sizes(self) -> Sparse:
        return abs(self.Q)

    def exact(self, x: Floats) -> float:
        """That part, correctly rounded."""
        return self.sense * math.fsum(objective_terms(self.problem, x)[:-1].data)

    @cached_property
    def unit(self) -> float:
        """Every value is a multiple of it. 0 if none is known."""
        Q = sp.coo_array(self.Q)
        whole = 32.0 * np.abs(np.concatenate([Q.data, self.c]))
        used = np.concatenate([Q.row, Q.col, np.flatnonzero(self.c)])
        if self.function or not self.integer[used].all():
            return 0.0
        if (whole != np.rint(whole)).any() or whole.max() > 2.0**45:
            return 0.0
        return float(np.gcd.reduce(whole.astype(np.int64))) / 32.0

    @cached_property
    def smallest(self) -> float:
        """The least that a relative gap is a share of: the smallest cost, but never above 1 where
        a variable can take less than a whole step."""
        sizes = np.abs(np.concatenate([self.Q.data, self.c[self.c != 0.0]]))
        smallest = float(sizes.min()) if sizes.size else 1.0
        return smallest if self.integer.all() and not self.function else min(smallest, 1.0) * 1e-3

    def user_value(self, value: float) -> float:
        return float(self.sense * value + self.problem.offset)

    def named(self, variables: Iterable[int]) -> str:
        return listed(self.problem.names, variables)
