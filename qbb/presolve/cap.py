"""Huge costs, with which people forbid a choice, and the levels to cap them at.

A *cost* is what a 0-1 variable adds alone, c[j] + Q[j, j], or what two add together, Q[i, j] +
Q[j, i], with the sign of a minimisation. Lowering one raises no point's value. So a bound for the
capped problem holds for the true one, and an optimum that pays no capped cost is the true optimum.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Flags, Floats, Ints, Sparse
from qbb.model.problem import Problem, with_fields
from qbb.presolve.transform import SameVariables

_GAP = 4  # powers of two in a row that hold no cost, between the ordinary ones and the huge
_SPREAD = 2.0**10  # without such a gap, costs of up to this many times the median are ordinary
_LEVELS = (1.0, 32.0)  # the caps, in multiples of the most that one choice otherwise costs or gains
_WORTHWHILE = 32.0  # a cap has to lower the largest cost by this factor
_RISE = 8.0  # the least ratio of a cap to the one before it
_MOST_CAPS = 4
_PATIENCE = 20_000  # nodes, or ...
_MILD, _MILD_PATIENCE = 2.0**12, 500  # ... these, if no cost is lowered by more than this factor
_SLIP = 1e-6  # as a share of a row's range: more than its tolerance
_EXPONENTS = 1100  # of a double: none is further from 0


def ordinary_limits(problem: Problem) -> list[float]:
    """Return sizes that may part the ordinary costs from huge ones, rising. No gain is above any.
    Nearly every problem has none, which a few passes over its entries show."""
    sense = -1.0 if problem.maximize else 1.0
    entries = sense * np.concatenate([problem.Q.data, problem.c[problem.c != 0.0]])
    largest = float(entries.max(initial=0.0))
    gain = -float(entries.min(initial=0.0))
    if largest <= _WORTHWHILE * gain:
        return []
    counts = np.bincount(np.frexp(entries)[1] + _EXPONENTS)
    held = np.flatnonzero(counts) - _EXPONENTS
    median = int(np.searchsorted(counts.cumsum(), entries.size / 2)) - _EXPONENTS
    limits = np.ldexp(1.0, held[:-1][np.diff(held) > _GAP]).tolist()
    if largest / _SPREAD**2 > math.ldexp(0.5, median):
        limits.append(max(math.ldexp(_SPREAD, median), gain))
    return sorted(limit for limit in limits if gain <= limit < largest / _WORTHWHILE)


class _Costs:
    """The costs of a problem in which a point takes at most one variable from each group."""

    def __init__(self, problem: Problem, exactly_one: list[Ints], at_most_one: list[Ints]) -> None:
        sense = -1.0 if problem.maximize else 1.0
        n = problem.c.size
        self._problem = problem
        self.groups = len(exactly_one) + len(at_most_one)
        self.group_of = np.full(n, -1)  # for a variable that is in none
        for g, members in enumerate(exactly_one + at_most_one):
            self.group_of[members] = g
        # Which variables are in each of the groups where one has to be chosen.
        forced = np.flatnonzero((self.group_of >= 0) & (self.group_of < len(exactly_one)))
        places = (self.group_of[forced], forced)
        self.members = sp.csr_array((np.ones(forced.size), places), (len(exactly_one), n))
        self.single = sense * (problem.c + problem.Q.diagonal())
        self.pair: Sparse = sense * problem.Q + sense * problem.Q.T
        self.row_of = np.repeat(np.arange(n, dtype=np.int32), np.diff(self.pair.indptr))
        own = np.where(self.group_of >= 0, self.group_of, self.groups + np.arange(n))
        self.pair.data[own[self.row_of] == own[self.pair.indices]] = 0.0  # no point pays these

    def cannot_avoid(self, size: float) -> bool:
        """Return whether a row needs a variable that costs more, or all pairs from two groups
        do."""
        problem, members = self._problem, self.members
        is_cheap = 1.0 * (self.single <= size)
        most = problem.A.maximum(0.0) @ is_cheap
        least = problem.A.minimum(0.0) @ is_cheap
        slip = _SLIP * (most - least)
        if (most + slip < problem.lower).any() or (least - slip > problem.upper).any():
            return True
        if not members.shape[0]:
            return False
        counts = np.diff(members.indptr)
        dear = sp.coo_array(members @ (self.pair > size) @ members.T)
        return bool((dear.data == counts[dear.row] * counts[dear.col]).any())

    def most_of_one_choice(self, alone: Floats, together: Floats) -> float:
        """Return the most that one variable adds to any point, with these sizes for its costs."""
        group = self.group_of[self.pair.indices]
        grouped = group >= 0
        dearest = np.zeros((alone.size, self.groups))
        np.maximum.at(dearest, (self.row_of[grouped], group[grouped]), together[grouped])
        others = np.bincount(self.row_of, np.where(grouped, 0.0, together), alone.size)
        return float((alone + others + dearest.sum(axis=1)).max())


def cap_levels(
    problem: Problem,
    limits: list[float],
    exactly_one: list[Ints],
    at_most_one: list[Ints],
    stop: Callable[[], object],
) -> list[float]:
    """Return the caps to try, rising, or those found before `stop` was true. The two lists hold the
    variables of the problem's groups."""
    sense = -1.0 if problem.maximize else 1.0
    largest = max(float((sense * part).max(initial=0.0)) for part in (problem.Q.data, problem.c))
    costs = _Costs(problem, exactly_one, at_most_one)
    levels: list[float] = []
    for limit in limits:
        if stop():
            break
        ordinary = 2.0 * limit  # a cost is the sum of two entries
        if costs.cannot_avoid(ordinary):
            continue
        alone = np.where(costs.single > ordinary, 0.0, np.abs(costs.single))
        together = np.where(costs.pair.data > ordinary, 0.0, np.abs(costs.pair.data))
        most = costs.most_of_one_choice(alone, together)
        step = _step(np.append(alone, together[costs.row_of < costs.pair.indices]), limit)
        for factor in _LEVELS:
            level = float(np.ceil(factor * max(most, limit) / step)) * step
            if _RISE * max(levels, default=0.0) <= level <= largest / _WORTHWHILE:
                levels.append(level)
    return levels[:_MOST_CAPS]


def _step(sizes: Floats, limit: float) -> float:
    """Return the step of a cap that keeps the unit of these costs, if they have one."""
    whole = 16.0 * sizes
    if 0.0 < whole.max() < 2.0**53 and np.array_equal(whole, np.round(whole)):
        return int(np.gcd.reduce(whole.astype(np.int64))) / 16.0
    return limit


@dataclass(frozen=True)
class Cap(SameVariables):
    """The transform that lowers every cost above `level` to it. It changes some points' values."""

    problem: Problem
    level: float
    higher: tuple[float, ...]  # the levels to try if this one is paid
    alone: Flags  # the variables whose own cost was lowered
    pairs: tuple[Ints, Ints]  # and the pairs
    patience: int  # nodes, after which it is given up if the incumbent still pays it

    def is_paid_at(self, x: Floats) -> bool:
        """Return whether the point pays a lowered cost, and so has another value than before."""
        first, second = self.pairs
        return bool(x[self.alone].any() or (x[first] * x[second]).any())


def capped(problem: Problem, level: float, higher: tuple[float, ...] = ()) -> Cap:
    """Lower every cost above `level` to it."""
    sense = -1.0 if problem.maximize else 1.0
    Q, c = sense * problem.Q, sense * problem.c
    diagonal = Q.diagonal()
    is_mild = max(Q.data.max(initial=0.0), c.max()) <= _MILD * level
    patience = min(_MILD_PATIENCE, _PATIENCE) if is_mild else _PATIENCE
    large = np.flatnonzero(Q.data > 0.5 * level)  # one of the two entries of each such pair is
    first, second = np.searchsorted(Q.indptr, large, "right") - 1, Q.indices[large]
    with np.errstate(over="ignore"):
        alone = c + diagonal > level
        mirrored = Q[second, first] if large.size else 0.0
        together = (first != second) & (Q.data[large] + mirrored > level)
    first, second = first[together], second[together]
    c[alone] = level
    if first.size or diagonal[alone].any():
        one_way = sp.csr_array((np.ones(first.size), (first, second)), Q.shape)
        lowered = (one_way + one_way.T).sign()
        Q = Q - Q.multiply(lowered + sp.diags_array(1.0 * alone)) + 0.5 * level * lowered
    relaxed = with_fields(problem, Q=sp.csr_array(sense * Q), c=sense * c)
    return Cap(relaxed, level, higher, alone, (first, second), patience)
