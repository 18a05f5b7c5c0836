"""The 0-1 problem that a mixed one becomes once its continuous variables are solved for."""

import math
from collections import defaultdict
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.checker.mixed import Mixed, rounded
from qbb.checker.reader import index, require
from qbb.model.arrays import Floats, Sparse
from qbb.model.feasibility import Feasibility
from qbb.model.problem import MAX_DENSE, Problem, rows
from qbb.model.tolerances import EPSILON

# Weights by place. Place 0 is the constant, and k > 0 is digit k. Place -1 - r is a number from -1
# to 1, which stands for how a feasible point misses the defining row r.
Expression = dict[int, Fraction]
Side = Fraction | float  # a float only if it is infinite
_SAFE = 1.0 + 1e-6  # covers the rounding of a sum of sizes


class BinaryExpansion(NamedTuple):
    """Every feasible point has a feasible point of the 0-1 `problem` whose value is at most `loss`
    worse, plus `tolerance_loss` if it misses a defining row."""

    problem: Problem
    loss: Fraction
    tolerance_loss: Fraction
    widened: bool  # whether some side moved out for the tolerance of the problem's rows
    values: list[Expression]  # of the problem's variables

    def point(self, digits: Floats) -> Floats:
        """Return the values that these digits give, if no variable was solved for."""
        places = np.append(1.0, digits)
        return np.array([sum(w for k, w in one.items() if places[k]) for one in self.values], float)


def expand_to_binary(mixed: Mixed, slacks: Any, defined: Any) -> BinaryExpansion:
    d, n, rules = mixed.domains, mixed.n, mixed.rules
    sides = [[_exact(lo), _exact(hi)] for lo, hi in zip(mixed.lower, mixed.upper, strict=True)]
    known: dict[int, Expression] = {}
    largest, ends = np.zeros(n), np.zeros((mixed.m, 2))  # of each value, and of the slacks' terms
    columns = sp.csc_array(mixed.A)
    squares = np.diff((abs(mixed.Q) + abs(mixed.Q.T)).tocsr().indptr)
    for j in (index(j, n) for j in slacks):
        entries = slice(columns.indptr[j], columns.indptr[j + 1])
        require(j not in known and not squares[j] and not mixed.c[j], f"variable {j} is no slack")
        known[j] = {}
        for r, a in zip(
            columns.indices[entries].tolist(), columns.data[entries].tolist(), strict=True
        ):
            least, most = sorted(Fraction(a) * _exact(end) for end in (d.lo[j], d.hi[j]))
            lo, hi = sides[r]
            sides[r] = [lo if lo == -math.inf else lo - most, hi if hi == math.inf else hi - least]
            ends[r] += [abs(float(end)) if math.isfinite(end) else 0.0 for end in (most, least)]

    def reach(r: int, more: float) -> float:
        """More than the tolerance of row r, where the known values are up to `largest`."""
        places, weights = mixed.row(r)
        terms = math.fsum([*(np.abs(weights) * largest[places]).tolist(), more])
        return float(_SAFE * (rules.allowed[r] + 4.0 * rules.rounding[r] * terms))

    size = 0
    for j in (j for j in range(n) if j not in known and (d.integer[j] or d.lo[j] == d.hi[j])):
        require(0.0 <= d.hi[j] - d.lo[j] < 2.0**30, f"variable {j} has no narrow range")
        known[j], span = {0: Fraction(d.lo[j])}, int(d.hi[j] - d.lo[j])
        largest[j], powers = abs(d.lo[j]) + span, [2**k for k in range(span.bit_length() - 1)]
        for weight in sorted([*powers, span - sum(powers)]) if span else []:
            size += 1
            known[j][size] = Fraction(weight)
    require(size <= MAX_DENSE, "the 0-1 problem is too large")
    given = [
        dict(zip(*(part.tolist() for part in mixed.row(r)), strict=True)) for r in range(mixed.m)
    ]
    limits = []
    for j, r in ((index(j, n), index(r, mixed.m)) for j, r in defined):
        row = dict(given[r])
        a, side = row.pop(j, 0.0), sides[r][0]
        ready = a and j not in known and all(k in known for k in row)
        require(
            ready and side == sides[r][1] and math.isfinite(side),
            f"row {r} does not give variable {j}",
        )
        rest = _combination(row, known)
        rest[0] -= Fraction(side)
        rest[-1 - r] += Fraction(reach(r, abs(float(side)) + 2.0 * ends[r].max()))
        known[j] = {place: -weight / Fraction(a) for place, weight in rest.items()}
        largest[j] = math.fsum(abs(float(weight)) for weight in known[j].values())
        limits.append((known[j], [_exact(d.lo[j]), _exact(d.hi[j])]))
    require(len(known) == n, "a continuous variable is left")
    limits[:0] = [(_combination(row, known), both) for row, both in zip(given, sides, strict=True)]
    needed = np.array([[_deviation(expression)] * 2 for expression, _ in limits]).reshape(-1, 2)
    digits_only = d.integer & (d.lo == 0.0) & (d.hi > 0.0) & np.isin(range(n), slacks, invert=True)
    for r in range(mixed.m):
        if not digits_only[mixed.row(r)[0]].all():  # otherwise the new row has the same tolerance
            needed[r] += [reach(r, end) for end in ends[r]]
    needed[[r for _, r in defined]] = 0.0  # nothing is left of those rows
    size = max(size, 1)
    values = [known[j] for j in range(n)]
    M, loss, tolerance_loss = _objective(mixed, values, size)
    M = mixed.sense * M
    linear = (M[[0], 1:].toarray() + M[1:, [0]].toarray().T).ravel()
    binary = Problem(M[1:, 1:], linear, _rows(limits, size), M[0, 0], mixed.problem.maximize)
    return BinaryExpansion(binary, loss, tolerance_loss, _widen(binary, needed), values)


def _exact(side: float) -> Side:
    return Fraction(side) if math.isfinite(side) else float(side)


def _combination(row: dict[int, float], known: dict[int, Expression]) -> Expression:
    total: Expression = defaultdict(Fraction)
    for j, a in row.items():
        for place, weight in known[j].items():
            total[place] += Fraction(a) * weight
    return total


def _deviation(expression: Expression) -> float:
    """The most that it changes by where defining rows are missed."""
    return _SAFE * math.fsum(abs(float(w)) for place, w in expression.items() if place < 0)


def _matrix(expressions: list[Expression], size: int) -> Sparse:
    """The weights of the digits, after an empty column for the constant."""
    entries = [
        (i, k, float(w)) for i, one in enumerate(expressions) for k, w in one.items() if w and k > 0
    ]
    table = np.array(entries).reshape(-1, 3)
    return sp.csr_array(
        (table[:, 2], table[:, :2].T.astype(np.int64)), (len(expressions), 1 + size)
    )


def _rows(limits: list[tuple[Expression, list[Side]]], size: int) -> Any:
    """The weights are rounded, and the sides move out by all that this can change."""
    lower, upper = [], []
    for expression, (lo, hi) in limits:
        slip = sum(abs(w - Fraction(float(w))) for place, w in expression.items() if place > 0)
        constant = expression.get(0, Fraction(0))
        lower.append(rounded(lo - constant - slip, -math.inf))
        upper.append(rounded(hi - constant + slip, math.inf))
    return rows(_matrix([expression for expression, _ in limits], size)[:, 1:], lower, upper)


def _widen(binary: Problem, needed: Floats) -> bool:
    """Move each side out by what its own tolerance lacks. Return whether any moved."""
    lacking = np.maximum(needed.T - Feasibility(binary).allowed, 0.0)
    for side, amount, sign in ((binary.lower, lacking[0], -1.0), (binary.upper, lacking[1], 1.0)):
        moves = (amount > 0.0) & np.isfinite(side)
        side[moves] = np.nextafter(side + sign * amount, sign * np.inf)[moves]
    return bool(lacking.any())


def _objective(
    mixed: Mixed, expressions: list[Expression], size: int
) -> tuple[Sparse, Fraction, Fraction]:
    """M with the objective at (1, z)' M (1, z), the most that rounding adds to that, and the most
    that a point gains by missing defining rows. The constants are multiplied out exactly."""
    constants = [one.get(0, Fraction(0)) for one in expressions]
    slopes = mixed.gradient(constants)
    halves = zip(constants, slopes, mixed.c.tolist(), strict=True)
    offset = mixed.offset + sum(x * (slope + Fraction(c)) / 2 for x, slope, c in halves)
    c, corner = np.array([*map(float, slopes)]), sp.csr_array(([1.0], ([0], [0])), (1, 1 + size))
    T = sp.vstack([corner, _matrix(expressions, size)], format="csr")
    top = sp.csr_array(np.append(0.0, c)[None, :])
    whole = sp.vstack([top, sp.hstack([sp.csr_array((mixed.n, 1)), mixed.Q])], format="csr")
    weights = abs(T).sum(axis=1)
    sizes = float(weights @ (abs(whole) @ weights))
    granularity = max((w.denominator for one in expressions for w in _settled(one)), default=1)
    dyadic = all(256 % w.denominator == 0 for one in expressions for w in _settled(one))
    dyadic = dyadic and all(256 * granularity % slope.denominator == 0 for slope in slopes)
    exact = (
        dyadic and (mixed.Q.data % 2.0**-8 == 0.0).all() and sizes * 256 * granularity**2 < 2.0**52
    )
    loss = Fraction(0 if exact else (2 * mixed.n + 16) * EPSILON * sizes + 1e-100)
    moves, Q = np.array([*map(_deviation, expressions)]), abs(mixed.Q)
    gain = _SAFE * float(moves @ (np.abs(c) + (Q + Q.T) @ (weights[1:] + moves)))
    M = sp.csr_array(T.T @ (whole @ T) + float(offset) * (corner.T @ corner))
    return M, loss + Fraction(float(offset)) - offset, Fraction(gain)


def _settled(expression: Expression) -> list[Fraction]:
    return [weight for place, weight in expression.items() if place >= 0]
