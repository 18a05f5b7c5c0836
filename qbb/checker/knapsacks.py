"""Cuts of the integer hull of one row, which a tree of boxes uses as rows of its own."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from qbb.checker.mixed import Mixed
from qbb.checker.reader import index, require
from qbb.model.problem import MAX_ROWS, with_fields

_LARGEST, _LONGEST = 1023, 128  # of a coefficient's size, and of a row
_NEVER = 2**60  # the weight of a sum that no point has


def with_knapsack_cuts(mixed: Mixed, cuts: Any) -> Mixed:
    """The problem with the cuts after its rows. It has the same feasible points."""
    index(len(cuts), MAX_ROWS)
    starts, columns, entries, limits = [0], [], [], []
    for r, upper, coefficients, limit in cuts:
        variables, weights = mixed.row(index(r, mixed.m))
        d = mixed.domains
        binary = d.integer[variables] & (d.lo[variables] >= 0.0) & (d.hi[variables] <= 1.0)
        fits = mixed.rules.whole[r] and binary.all() and variables.size <= _LONGEST
        require(fits, "a cut is not of a short whole row of 0-1 variables")
        require(len(coefficients) == variables.size, "a cut does not match its row")
        own = [index(value + _LARGEST, 2 * _LARGEST + 1) - _LARGEST for value in coefficients]
        sign, side = (1, mixed.upper[r]) if index(upper, 2) else (-1, mixed.lower[r])
        most = _most(own, [sign * int(weight) for weight in weights], sign * float(side))
        require(most <= index(limit + 2**30, 2**31) - 2**30, "a cut removes a point")
        starts.append(starts[-1] + variables.size)
        columns += variables.tolist()
        entries += own
        limits.append(limit)
    rows = sp.csr_array((np.array(entries, float), columns, starts), (len(limits), mixed.n))
    rows.eliminate_zeros()
    given = mixed.problem
    lower, upper = np.append(given.lower, [-np.inf] * len(limits)), np.append(given.upper, limits)
    return Mixed(with_fields(given, A=sp.vstack([given.A, rows], "csr"), lower=lower, upper=upper))


def _most(coefficients: list[int], weights: list[int], capacity: float) -> float:
    """The highest sum of coefficients among the 0-1 points that weigh at most the capacity."""
    zero = -sum(min(value, 0) for value in coefficients)
    least = np.full(1 + sum(map(abs, coefficients)), _NEVER)  # weight, by the sum plus `zero`
    least[zero] = 0
    for value, weight in zip(coefficients, weights, strict=True):
        least = np.minimum(least, np.roll(np.where(least < _NEVER, least + weight, _NEVER), value))
    reached = np.flatnonzero((least < _NEVER) & (least <= capacity))
    return int(reached.max()) - zero if reached.size else -np.inf
