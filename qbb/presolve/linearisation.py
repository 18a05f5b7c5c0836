"""Indicators and special ordered sets as linear rows.

Each says that some row a'x <= b must hold where a *guard* y, a sum of 0-1 variables, is 0. That
becomes a'x - M y <= b. Where the row counts, M is multiplied by 0 and the row is exactly as it was
written, so nothing leaks through however large M is. docs/proof-format.md has the layout.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Floats, Ints, Sparse
from qbb.model.errors import InputError
from qbb.model.exact import exact_dot
from qbb.model.feasibility import Feasibility
from qbb.model.logic import Logic, Sos
from qbb.model.problem import Presolved, Problem, gap_floor, in_variables, rows, with_fields
from qbb.model.variables import INTEGER, Domains, domains, listed
from qbb.presolve.affine import AffineTransform
from qbb.presolve.implied_bounds import ImpliedBounds, Step, ends_of, rounded_up

# The least M of a row with continuous variables, as a share of the row's scale. A smaller one would
# shrink the row's tolerance as much. On integers alone, M is at least the scale itself.
_LEAST_SHARE = 2.0**-7


class _Guarded(NamedTuple):
    """`A @ x <= upper` must hold where the `guards` of a row are all 0."""

    A: Sparse
    upper: Floats
    guards: list[range]  # columns of the linear problem
    owner: list[int]  # each row's logical constraint


class _Link(NamedTuple):
    """The sum of these columns is from `lower` to 1."""

    columns: list[int]
    lower: float


class _Layout:
    """The 0-1 variables that follow the problem's own: 1 - z for each free switch z that acts at 1,
    and one for each window of a set. The `links` are the rows that give them that meaning."""

    def __init__(self, logic: Logic, d: Domains) -> None:
        self._logic = logic
        self._domains = d
        self.size = d.lo.size
        self.complements: dict[int, int] = {}  # by switch
        self.windows: dict[int, range] = {}  # by the set's number among the logical constraints
        self.links: list[_Link] = []
        given = logic.indicators
        for switch in np.unique(given.switch[given.value == 1]).tolist():
            if d.lo[switch] < d.hi[switch]:
                self.complements[switch] = self._add(1).start
                self.links.append(_Link([switch, self.complements[switch]], 1.0))
        for k, one in enumerate(logic.sets, len(given.names)):
            if one.windows == 1:
                continue
            if self._is_choice(one):
                self.links.append(_Link(one.members.tolist(), -np.inf))
            else:
                self.windows[k] = self._add(one.windows)
                self.links.append(_Link(list(self.windows[k]), 1.0))

    def _add(self, count: int) -> range:
        self.size += count
        return range(self.size - count, self.size)

    def _is_choice(self, one: Sos) -> bool:
        """Return whether the set only says that at most one of some 0-1 variables is 1."""
        d = self._domains
        return one.level == 1 and bool((d.integer & (d.lo >= 0) & (d.hi <= 1))[one.members].all())

    def sets(self) -> list[tuple[int, Sos, range]]:
        """Return the number, the set and the columns of each set that has windows."""
        first = len(self._logic.indicators.names)
        return [(k, self._logic.sets[k - first], columns) for k, columns in self.windows.items()]

    def guarded_rows(self) -> _Guarded:
        """Return the sides of the indicators that can count, and x <= 0 and -x <= 0 for each member
        of a set with windows."""
        d = self._domains
        sides = self._logic.sides
        can_count = (d.lo[sides.switch] <= sides.value) & (sides.value <= d.hi[sides.switch])
        guards = [self._guard(sides.switch[k], sides.value[k]) for k in np.flatnonzero(can_count)]
        owner = sides.indicator[can_count].tolist()
        members = []
        for k, one, columns in self.sets():
            for place, member in enumerate(one.members.tolist()):
                holding = columns[max(place - one.level + 1, 0) : place + 1]
                members += [member, member]
                guards += [holding, holding]
                owner += [k, k]
        count = len(members)
        signs = np.resize([1.0, -1.0], count)
        zero = sp.csr_array((signs, members, np.arange(count + 1)), (count, d.lo.size))
        A = sp.vstack([sides.A[can_count], zero], format="csr")
        return _Guarded(A, np.append(sides.upper[can_count], np.zeros(count)), guards, owner)

    def _guard(self, switch: int, value: int) -> range:
        if self._domains.lo[switch] == self._domains.hi[switch]:
            return range(0)
        column = self.complements[switch] if value else switch
        return range(column, column + 1)


@dataclass(kw_only=True)
class Linearisation(AffineTransform):
    """`problem` has the original's variables and rows first. A proof lists the `steps` that gave
    the bounds, and each guarded row's M, which is None if the given bounds keep that row."""

    layout: _Layout
    steps: list[Step] = field(default_factory=list)
    big_m: list[float | None] = field(default_factory=list)

    @cached_property
    def _sets(self) -> list[tuple[int, Sos, range]]:
        return self.layout.sets()

    @cached_property
    def _own_rules(self) -> Feasibility:
        return Feasibility(self.problem)

    def _accepts(self, z: Floats) -> bool:
        """The linear rows must hold too, or `postsolve` could make z a point of another value."""
        return self._own_rules.missed_row(z) is None and super()._accepts(z)

    def postsolve(self, z: Floats) -> Floats:
        """Return the original's variables, with exact zeros where a set asks for them."""
        x = z[: self.shift.size] + 0.0
        for _, one, columns in self._sets:
            windows = z[columns.start : columns.stop]
            if (windows == np.rint(windows)).all():  # a relaxed point may have several
                x[one.outside(int(windows.argmax()))] = 0.0
        return x

    def project(self, x: Floats) -> Floats:
        z = np.append(x, np.zeros(self.layout.size - x.size))
        for switch, column in self.layout.complements.items():
            z[column] = 1.0 - x[switch]
        for _, one, columns in self._sets:
            z[columns[one.window_of(x)]] = 1.0
        return z

    def inherit(self, priorities: Floats) -> Floats:
        inherited = np.append(priorities, np.zeros(self.layout.size - priorities.size))
        for switch, column in self.layout.complements.items():
            inherited[column] = priorities[switch]
        for _, one, columns in self._sets:
            inherited[columns] = priorities[one.members].max()
        return inherited


def linearise(problem: Problem) -> Linearisation | None:
    """Return the problem with linear rows in place of its logical constraints, if it has any."""
    logic = problem.logic
    if logic is None:
        return None
    rules = Feasibility(problem)
    layout = _Layout(logic, rules.domains)
    guarded = layout.guarded_rows()
    written = rules.of_rows(guarded.A, guarded.upper)
    bounds = ImpliedBounds(rules, logic.sides)
    kept = [k for k in range(guarded.upper.size) if _may_break(written, k, bounds.most)]
    with_guards = [k for k in kept if guarded.guards[k]]
    needs = guarded.A[with_guards]
    if (end := bounds.find(np.unique(ends_of(needs)))) is not None:
        row = np.searchsorted(needs.indptr, (ends_of(needs) == end).argmax(), side="right") - 1
        raise _without_bound(problem, logic.label(guarded.owner[with_guards[row]]), end)
    big_m: list[float | None] = [None] * guarded.upper.size
    for k in kept:
        big_m[k] = _big_m(written, k, bounds.most) if guarded.guards[k] else 0.0

    n = problem.c.size
    terms = [(guarded.guards[k], -(big_m[k] or 0.0)) for k in kept]
    switched = _widened(guarded.A[kept], layout.size) + _sums(terms, layout.size)
    links = _sums([(link.columns, 1.0) for link in layout.links], layout.size)
    more = [
        rows(switched, -np.inf, written.upper[kept]),
        rows(links, [link.lower for link in layout.links], 1.0),
    ]
    return Linearisation(
        problem,
        _extended(problem, rules.units, layout.size, more),
        sp.eye_array(n, layout.size, format="csr"),
        np.zeros(n),
        source=np.arange(n),
        layout=layout,
        steps=bounds.steps,
        big_m=big_m,
    )


def adds_windows(problem: Problem) -> bool:
    """Return whether the linear problem has 0-1 variables that the problem's own do not settle."""
    if problem.logic is None:
        return False
    d = domains(problem.lb, problem.ub, problem.integrality)
    return bool(_Layout(problem.logic, d).windows)


def _excess(written: Feasibility, k: int, most: Floats) -> Fraction | None:
    """Return the most by which row k can pass its side within these ends, or None for no limit."""
    A = written.A
    entries = slice(A.indptr[k], A.indptr[k + 1])
    weights = A.data[entries]
    ends = most[A.indices[entries] + np.where(weights > 0.0, 0, A.shape[1])]
    if np.isinf(ends).any():
        return None
    return exact_dot(np.abs(weights), ends)[0] - Fraction(written.upper[k])


def _may_break(written: Feasibility, k: int, most: Floats) -> bool:
    excess = _excess(written, k, most)
    return excess is None or excess > 0


def _big_m(written: Feasibility, k: int, most: Floats) -> float:
    excess = _excess(written, k, most)
    assert excess is not None
    least = written.scale[k] * (_LEAST_SHARE if written.continuous[k] else 1.0)
    return max(rounded_up(excess), float(least))


def _without_bound(problem: Problem, constraint: str, end: int) -> InputError:
    n = problem.c.size
    name = listed(problem.names, [end % n])
    bound = "an upper bound" if end < n else "a lower bound"
    return InputError(
        f"the {constraint} needs {bound} on {name}, and qbb finds none in the bounds or the rows; "
        f"give {name} {bound}"
    )


def _widened(matrix: Sparse, columns: int) -> Sparse:
    return sp.csr_array((matrix.data, matrix.indices, matrix.indptr), (matrix.shape[0], columns))


def _sums(terms: Sequence[tuple[Sequence[int], float]], size: int) -> Sparse:
    """Return a row for each pair of some columns and the coefficient that they all have."""
    counts = [len(columns) for columns, _ in terms]
    indices: Ints = np.array([j for columns, _ in terms for j in columns], np.int64)
    data = np.repeat([weight for _, weight in terms], counts)
    return sp.csr_array((data, indices, np.cumsum([0, *counts])), (len(terms), size))


def _extended(problem: Problem, units: Floats, size: int, more: list[object]) -> Problem:
    """Return the problem with further 0-1 variables and rows, and no logical constraints."""
    added = size - problem.c.size
    zeros = np.zeros(added)
    ones = np.ones(added)
    linear = in_variables(
        with_fields(problem, logic=None),
        sp.block_diag([problem.Q, sp.csr_array((added, added))], format="csr"),
        np.append(problem.c, zeros),
        [rows(_widened(problem.A, size), problem.lower, problem.upper), *more],
        problem.offset,
        bounds=(np.append(problem.lb, zeros), np.append(problem.ub, ones)),
        integrality=np.append(problem.integrality, np.full(added, INTEGER)),
        names=problem.names and [*problem.names, *(f"added by qbb {k}" for k in range(added))],
    )
    if (problem.integrality % 2 == 1).all():
        return linear
    presolved = Presolved.of(linear)
    presolved.units = np.append(units, ones)  # a large M must not change them, or the tolerances
    presolved.gap_floor = gap_floor(problem)
    return presolved
