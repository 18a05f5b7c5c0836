"""The linear problem that stands for one with indicators and special ordered sets."""

import math
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.checker.reader import UnreadableError, index, number, require
from qbb.model.arrays import Sparse
from qbb.model.feasibility import Feasibility
from qbb.model.logic import Logic
from qbb.model.problem import Presolved, Problem, rows
from qbb.model.verdict import Verdict

Terms = dict[int, Any]  # a coefficient by variable


class _Row(NamedTuple):
    terms: Terms
    lower: float
    upper: float


class _Guarded(NamedTuple):
    """The terms are at most `upper` where all the `guards` are 0."""

    terms: Terms
    upper: float
    guards: list[int]


def linear_form(problem: Problem, header: Any) -> Problem:
    """Return the linear problem. Each feasible point extends to one of its points."""
    logic = problem.logic
    assert logic is not None
    rules = Feasibility(problem)
    given = _Ends(rules, logic)
    implied = _Ends(rules, logic)
    for step in header["bounds"]:
        implied.apply(*step)
    guarded, links, size = _layout(rules, logic)
    if len(header["big_m"]) != len(guarded):
        raise UnreadableError("big_m does not have a value for each guarded row")
    added = []
    for (terms, upper, guards), stated in zip(guarded, header["big_m"], strict=True):
        if stated is None:
            require(given.most_of(terms) <= upper, "a row of a logical constraint is left out")
            continue
        big_m = number(stated)
        is_enough = big_m >= 0.0 and implied.most_of(terms) <= Fraction(upper) + Fraction(big_m)
        require(is_enough or not guards, "a big M is too small")
        added.append(_Row(terms | dict.fromkeys(guards, -big_m), -math.inf, upper))
    return _extended(rules, [*added, *links], size)


def held_to_logic(problem: Problem, verdict: Verdict) -> Verdict:
    """Return the linear problem's verdict with its point in the problem's own variables. That point
    has to obey the logical constraints as they were written."""
    if verdict.x is None:
        return verdict
    x = verdict.x[: problem.c.size]
    cause = Feasibility(problem).violation(x)
    require(cause is None, f"the incumbent {cause}")
    return replace(verdict, x=x)


def _terms(A: Sparse, r: int) -> Terms:
    entries = slice(A.indptr[r], A.indptr[r + 1])
    return dict(zip(A.indices[entries].tolist(), A.data[entries].tolist(), strict=True))


class _Ends:
    """The most that each variable can be at a feasible point, and then that for its negative."""

    def __init__(self, rules: Feasibility, logic: Logic) -> None:
        self._domains = d = rules.domains
        self._sides = logic.sides
        self._n = d.lo.size
        self._most: list[float] = np.append(d.hi, -d.lo).tolist()
        lower, upper = rules.widest_sides()
        self._A = sp.vstack([rules.A, -rules.A, logic.sides.A], format="csr")
        self._upper = np.concatenate([upper, -lower, rules.of_indicators.widest_sides()[1]])
        self._plain = 2 * lower.size

    def most_of(self, terms: Terms) -> Fraction | float:
        """Return the exact maximum of a sum, which may be infinite."""
        pairs = [(a, self._most[j if a > 0 else self._n + j]) for j, a in terms.items() if a]
        if any(most == math.inf for _, most in pairs):
            return math.inf
        return sum((abs(Fraction(a)) * Fraction(most) for a, most in pairs), Fraction(0))

    def apply(self, end: Any, value: Any, switch: Any, sums: Any) -> None:
        """Verify that a step lowers an end to this value, and lower it."""
        d = self._domains
        end = index(end, 2 * self._n)
        cases: list[tuple[int, int] | None] = [None]
        if switch is not None:
            j = index(switch, self._n)
            require(d.integer[j] and d.lo[j] >= 0 and d.hi[j] <= 1, "a switch is not 0-1")
            cases = [(j, one) for one in (0, 1) if d.lo[j] <= one <= d.hi[j]]
        for case, listed in zip(cases, sums, strict=True):
            require(self._shown(end, listed, case) <= number(value), "a bound does not follow")
        self._most[end] = min(self._most[end], number(value))

    def _shown(self, end: int, listed: Any, case: tuple[int, int] | None) -> Fraction | float:
        """Return what a sum of rows makes of the end, where a switch has the value of the case."""
        total: Terms = defaultdict(Fraction)
        room = Fraction(0)
        for row, numerator, denominator in listed:
            k = index(row, self._upper.size) - self._plain
            holds = k < 0 or case == (self._sides.switch[k], self._sides.value[k])
            weight = Fraction(numerator, denominator)
            require(holds and weight >= 0, "a sum has a row that need not hold")
            require(math.isfinite(self._upper[row]), "a sum has a row without a side")
            room += weight * Fraction(self._upper[row])
            for j, a in _terms(self._A, row).items():
                total[j] += weight * Fraction(a)
        variable = end % self._n
        own = total.pop(variable, 0) * (1 if end < self._n else -1)
        rest = self.most_of({j: -a for j, a in total.items()})
        if own <= 0 or rest == math.inf:
            return math.inf
        most = (room + rest) / own
        return math.floor(most) if self._domains.integer[variable] else most


def _layout(rules: Feasibility, logic: Logic) -> tuple[list[_Guarded], list[_Row], int]:
    """Return the guarded rows, the rows that tie the added variables, and the count of all."""
    d = rules.domains
    size = d.lo.size
    links = []
    complement = {}
    given = logic.indicators
    for j in sorted(set(given.switch[given.value == 1].tolist())):
        if d.lo[j] < d.hi[j]:
            complement[j] = size
            links.append(_Row({j: 1.0, size: 1.0}, 1.0, 1.0))
            size += 1
    guarded = []
    sides = logic.sides
    for k, (j, value) in enumerate(zip(sides.switch.tolist(), sides.value.tolist(), strict=True)):
        if d.lo[j] <= value <= d.hi[j]:
            guards = [] if d.lo[j] == d.hi[j] else [complement[j] if value else j]
            guarded.append(_Guarded(_terms(sides.A, k), rules.of_indicators.upper[k], guards))
    binary = d.integer & (d.lo >= 0.0) & (d.hi <= 1.0)
    for _, level, members in logic.sets:
        count = members.size - level + 1
        if count < 2:
            continue
        if level == 1 and binary[members].all():
            links.append(_Row(dict.fromkeys(members.tolist(), 1.0), -math.inf, 1.0))
            continue
        links.append(_Row(dict.fromkeys(range(size, size + count), 1.0), 1.0, 1.0))
        for place, j in enumerate(members.tolist()):
            guards = [size + w for w in range(place - level + 1, place + 1) if 0 <= w < count]
            guarded += [_Guarded({j: sign}, 0.0, guards) for sign in (1.0, -1.0)]
        size += count
    return guarded, links, size


def _extended(rules: Feasibility, added: list[_Row], size: int) -> Problem:
    """Return the problem with these rows, and 0-1 variables up to this count. The others keep
    their units, and so the problem's rows keep their tolerances."""
    problem = rules.problem
    more = (0, size - problem.c.size)
    entries = [(r, j, a) for r, row in enumerate(added) for j, a in row.terms.items()]
    down, across, values = np.reshape(entries, (-1, 3)).T
    below = sp.csr_array((values, (down.astype(int), across.astype(int))), (len(added), size))
    Q = problem.Q.copy()
    Q.resize((size, size))
    A = problem.A.copy()
    A.resize((problem.lower.size, size))
    linear = Problem(
        Q,
        np.pad(problem.c, more),
        [
            rows(A, problem.lower, problem.upper),
            rows(below, [row.lower for row in added], [row.upper for row in added]),
        ],
        problem.offset,
        problem.maximize,
        bounds=(np.pad(problem.lb, more), np.pad(problem.ub, more, constant_values=1.0)),
        integrality=np.pad(problem.integrality, more, constant_values=1),
    )
    in_units = Presolved.of(linear)
    in_units.inherited = np.zeros(1)  # nothing, for however many rows its cuts add
    in_units.units = np.pad(rules.units, more, constant_values=1.0)
    return in_units
