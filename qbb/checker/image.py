"""The 0-1 problem that a mixed one becomes once its continuous variables are solved for."""

import math
from collections import defaultdict
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp

from qbb.checker.mixed import Mixed
from qbb.checker.original import EPSILON
from qbb.checker.reader import index, require
from qbb.model.arrays import Sparse
from qbb.model.problem import MAX_DENSE, Problem, rows

Expression = dict[int, Fraction]  # weights of (1, z), by place
Side = Fraction | float  # a float only if it is infinite


def unfold(problem: Problem, slacks: Any, defined: Any) -> tuple[Problem, Fraction]:
    """Every feasible point is the image of a feasible point of the 0-1 problem, whose value is at
    most the loss worse. Return that problem and the loss."""
    mixed = Mixed(problem)
    d, n = mixed.domains, mixed.n
    sides = [[_exact(lo), _exact(hi)] for lo, hi in zip(mixed.lower, mixed.upper, strict=True)]
    known: dict[int, Expression] = {}
    columns, squares = (
        sp.csc_array(mixed.A),
        np.diff((abs(mixed.Q) + abs(mixed.Q.T)).tocsr().indptr),
    )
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
    size = 0
    for j in (j for j in range(n) if j not in known and (d.integer[j] or d.lo[j] == d.hi[j])):
        require(0.0 <= d.hi[j] - d.lo[j] < 2.0**30, f"variable {j} has no narrow range")
        known[j], span = {0: Fraction(d.lo[j])}, int(d.hi[j] - d.lo[j])
        powers = [2**k for k in range(span.bit_length() - 1)]
        for weight in sorted([*powers, span - sum(powers)]) if span else []:
            size += 1
            known[j][size] = Fraction(weight)
    require(size <= MAX_DENSE, "the 0-1 problem is too large")
    limits = []
    for j, r in ((index(j, n), index(r, mixed.m)) for j, r in defined):
        row = dict(zip(*(part.tolist() for part in mixed.row(r)), strict=True))
        a, side = row.pop(j, 0.0), sides[r][0]
        ready = a and j not in known and all(k in known for k in row)
        require(
            ready and side == sides[r][1] and math.isfinite(side),
            f"row {r} does not give variable {j}",
        )
        rest = _combination(row, known)
        rest[0] -= Fraction(side)
        known[j] = {place: -weight / Fraction(a) for place, weight in rest.items()}
        limits.append((known[j], [_exact(d.lo[j]), _exact(d.hi[j])]))
    require(len(known) == n, "a continuous variable is left")
    given = [
        dict(zip(*(part.tolist() for part in mixed.row(r)), strict=True)) for r in range(mixed.m)
    ]
    limits[:0] = [(_combination(row, known), both) for row, both in zip(given, sides, strict=True)]
    size = max(size, 1)
    M, loss = _objective(mixed, [known[j] for j in range(n)], size)
    M = mixed.sense * M
    linear = (M[[0], 1:].toarray() + M[1:, [0]].toarray().T).ravel()
    return Problem(M[1:, 1:], linear, _rows(limits, size), M[0, 0], problem.maximize), loss


def _exact(side: float) -> Side:
    return Fraction(side) if math.isfinite(side) else float(side)


def _combination(row: dict[int, float], known: dict[int, Expression]) -> Expression:
    total: Expression = defaultdict(Fraction)
    for j, a in row.items():
        for place, weight in known[j].items():
            total[place] += Fraction(a) * weight
    return total


def _matrix(expressions: list[Expression], size: int) -> Sparse:
    entries = [(i, k, float(w)) for i, one in enumerate(expressions) for k, w in one.items() if w]
    table = np.array(entries).reshape(-1, 3)
    return sp.csr_array(
        (table[:, 2], table[:, :2].T.astype(np.int64)), (len(expressions), 1 + size)
    )


def _rows(limits: list[tuple[Expression, list[Side]]], size: int) -> Any:
    """The weights are rounded, and the sides move out by all that this can change."""
    lower, upper = [], []
    for expression, (lo, hi) in limits:
        slip = sum(abs(w - Fraction(float(w))) for place, w in expression.items() if place)
        constant = expression.get(0, Fraction(0))
        lower.append(_rounded(lo - constant - slip, -math.inf))
        upper.append(_rounded(hi - constant + slip, math.inf))
    return rows(_matrix([expression for expression, _ in limits], size)[:, 1:], lower, upper)


def _rounded(side: Side, towards: float) -> float:
    near = float(side)
    return (
        near if near == side or (near < side) == (towards < 0.0) else math.nextafter(near, towards)
    )


def _objective(mixed: Mixed, expressions: list[Expression], size: int) -> tuple[Sparse, Fraction]:
    """M with the objective at (1, z)' M (1, z), and the most that rounding adds to that."""
    T = _matrix([{0: Fraction(1)}, *expressions], size)
    top = sp.csr_array(np.append(float(mixed.offset), mixed.c)[None, :])
    whole = sp.vstack([top, sp.hstack([sp.csr_array((mixed.n, 1)), mixed.Q])], format="csr")
    weights = abs(T).sum(axis=1)
    sizes = float(weights @ (abs(whole) @ weights))
    grain = max((w.denominator for one in expressions for w in one.values()), default=1)
    dyadic = all(256 % w.denominator == 0 for one in expressions for w in one.values())
    exact = dyadic and (whole.data % 2.0**-8 == 0.0).all() and sizes * 256 * grain**2 < 2.0**52
    return sp.csr_array(T.T @ (whole @ T)), Fraction(
        0 if exact else (2 * mixed.n + 16) * EPSILON * sizes
    )
