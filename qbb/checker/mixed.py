"""A problem with general integers or continuous variables, as the checker sees it."""

import math
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp

from qbb.checker.reader import UnreadableError, number, require
from qbb.model.arrays import Floats, Sparse
from qbb.model.problem import Problem
from qbb.model.variables import domains

_TOLERANCE = Fraction(1e-9)


def times(matrix: Sparse, x: list[Any]) -> list[Fraction]:
    """The exact product."""
    result, columns = [Fraction(0)] * matrix.shape[0], sp.csc_array(matrix)
    for j, v in enumerate(x):
        entries = slice(columns.indptr[j], columns.indptr[j + 1] if v else 0)
        for i, a in zip(
            columns.indices[entries].tolist(), columns.data[entries].tolist(), strict=True
        ):
            result[i] += Fraction(a) * v
    return result


def dot(a: list[Any], b: list[Any]) -> Fraction:
    return sum((Fraction(v) * w for v, w in zip(a, b, strict=True) if v and w), Fraction(0))


class Mixed:
    """Minimise x'Qx + c'x + offset. A row of whole numbers on integers has its sides rounded."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.sense = problem, -1 if problem.maximize else 1
        self.Q, self.c = self.sense * problem.Q, self.sense * problem.c
        self.offset, self.A = Fraction(self.sense * problem.offset), problem.A.sorted_indices()
        self.m, self.n = self.A.shape
        self.domains = domains(problem.lb, problem.ub, problem.integrality)
        self.lower, self.upper = problem.lower.copy(), problem.upper.copy()
        self._whole = np.zeros(self.m, np.bool_)
        for r in range(self.m):
            columns, a = self.row(r)
            if (
                self.domains.integer[columns].all()
                and (a == np.rint(a)).all()
                and (abs(a) <= 2.0**40).all()
            ):
                step, self._whole[r] = math.gcd(*map(int, a)) or 1, True
                if abs(self.lower[r]) < 2.0**52:
                    self.lower[r] = -(-math.ceil(self.lower[r] - 1e-9) // step) * step
                if abs(self.upper[r]) < 2.0**52:
                    self.upper[r] = math.floor(self.upper[r] + 1e-9) // step * step
        blank = (np.diff(self.A.indptr) == 0) & ((self.lower > 0.0) | (self.upper < 0.0))
        endless = (self.lower == np.inf) | (self.upper == -np.inf)
        self.impossible = bool(((self.lower > self.upper) | blank | endless).any())

    def row(self, r: int) -> tuple[Any, Floats]:
        entries = slice(self.A.indptr[r], self.A.indptr[r + 1])
        return self.A.indices[entries], self.A.data[entries]

    def unit(self) -> Fraction:
        """Every value less the offset is a multiple of it, or it is 0."""
        Q = sp.coo_array(self.Q)
        whole = 32.0 * np.concatenate([Q.data, self.c])
        used = np.concatenate([Q.row, Q.col, np.flatnonzero(self.c)])
        if not self.domains.integer[used].all() or (whole != np.rint(whole)).any():
            return Fraction(0)
        return Fraction(math.gcd(*map(int, np.unique(whole))), 32)

    def value(self, x: Floats) -> Fraction:
        exact = [Fraction(v) for v in x.tolist()]
        return dot(times(self.Q, exact), exact) + dot(self.c.tolist(), exact) + self.offset

    def misses(self, x: Floats) -> dict[int, Fraction]:
        """By how much x misses each row that it does."""
        found = {}
        for r, activity in enumerate(times(self.A, [Fraction(v) for v in x.tolist()])):
            for sign, side in ((1, float(self.lower[r])), (-1, float(self.upper[r]))):
                if sign * activity < sign * side:
                    found[r] = abs(activity - Fraction(min(max(side, -1e300), 1e300)))
        return found

    def incumbent(self, header: Any) -> tuple[Fraction | None, Floats | None, bool]:
        """Its value, the point, and whether that obeys the rows without their tolerance."""
        if header["x"] is None:
            require(header["objective"] is None, "it claims a value without a point")
            return None, None, True
        x, d = np.array([number(v) for v in header["x"]]), self.domains
        if x.size != self.n:
            raise UnreadableError("the incumbent does not have a value for each variable")
        wrong = (x < d.lo) | (x > d.hi) | (d.integer & (x != np.rint(x)))
        for j in np.flatnonzero(wrong | ((d.hole_lo < x) & (x < d.hole_hi)))[:1]:
            require(False, f"the incumbent gives variable {j} a value that it may not take")
        misses = self.misses(x)
        for r, miss in misses.items():
            require(miss <= self._allowed(r, x), f"the incumbent breaks row {r}")
        value = self.value(x)
        claimed, true = number(header["objective"]), self.sense * float(value)
        require(claimed == true, f"the incumbent's value is {true!r}, not {claimed!r}")
        return value, x, not misses

    def _allowed(self, r: int, x: Floats) -> Fraction:
        columns, a = self.row(r)
        sizes, continuous = np.abs(a), ~self.domains.integer[columns]
        terms = Fraction(float(sizes @ np.abs(x[columns])))
        if self._whole[r]:
            return Fraction(0)
        if continuous.any():
            return 2 * _TOLERANCE * (Fraction(float(sizes[continuous].max())) + terms)
        return 2 * _TOLERANCE * Fraction(float(sizes.min())) + terms * (a.size + 1) / 2**50

    def require_ray(self, x: Floats | None, ray: Any) -> None:
        if x is None or len(ray) != self.n or any(type(move) is not int for move in ray):
            raise UnreadableError("a ray needs an incumbent, and a whole number for each variable")
        moves = [*zip(ray, self.domains.lo, self.domains.hi, strict=True)]
        moves += zip(times(self.A, ray), self.lower, self.upper, strict=True)
        for move, lo, hi in moves:
            free = (move >= 0 or lo == -np.inf) and (move <= 0 or hi == np.inf)
            require(free, "the ray leaves a bound or a row")
        image = [a + b for a, b in zip(times(self.Q, ray), times(self.Q.T, ray), strict=True)]
        bend, slope = dot(image, ray), dot(self.c.tolist(), ray) + dot(x.tolist(), image)
        require(bend < 0 or (bend == 0 and slope < 0), "the objective does not fall along the ray")
