"""Some of a problem's rows and bounds, and the problem that they make alone.

A subset is a flag for each row, then for each lower bound, then for each upper bound. Indicators
and special ordered sets count as further rows. What a variable *is* belongs to every subset: that
it is whole, or 0-1. A problem's own oracle decides alone what is feasible within the bounds, so
such a problem has only the empty subset.
"""

from typing import NamedTuple

import numpy as np

from qbb.model.arrays import Flags, Ints
from qbb.model.logic import Logic
from qbb.model.problem import Problem, rows
from qbb.model.variables import INTEGER, SEMI_CONTINUOUS, domains


class Parts(NamedTuple):
    """Views into a subset's flags."""

    rows: Flags
    lower_bounds: Flags
    upper_bounds: Flags


class Subsets:
    def __init__(self, problem: Problem) -> None:
        self.problem = p = problem
        self.binary = (p.integrality == INTEGER) & (p.lb == 0.0) & (p.ub == 1.0)
        self._logical = 0 if p.logic is None else len(p.logic.names)
        self._shape: tuple[int, int] = p.lower.size + self._logical, p.c.size
        self.semi = p.integrality >= SEMI_CONTINUOUS
        self._fixed = self.binary | (p.oracle is not None)
        self._is_switch = np.zeros(p.c.size, bool)  # one stays 0-1 when it loses a bound
        if p.logic is not None:
            self._is_switch[p.logic.indicators.switch] = True
        d = domains(p.lb, p.ub, p.integrality)
        self._empty = d.lo > d.hi
        bounds = ((np.isfinite(side) | self.semi) & ~self._fixed for side in (p.lb, p.ub))
        binding = ((p.lower > -np.inf) | (p.upper < np.inf)) & (p.oracle is None)
        self.everything = np.concatenate([binding, np.ones(self._logical, bool), *bounds])

    def split(self, subset: Flags) -> Parts:
        """Return views of the subset's rows, its lower bounds and its upper bounds."""
        m, n = self._shape
        return Parts(*np.split(subset, [m, m + n]))

    def of_rows(self, chosen: Flags) -> Flags:
        """Return the subset of these rows, with every bound and no logical constraint."""
        subset = self.everything.copy()
        self.split(subset).rows[:] &= np.pad(chosen, (0, self._logical))
        return subset

    def stages(self) -> list[Ints]:
        """Return what to try to drop, in turn: rows, both bounds of a variable, and single bounds.
        Each line of an array is dropped as one. The two bounds of a semi-continuous variable mean
        nothing apart."""
        m, n = self._shape
        pairs = np.arange(m, m + 2 * n).reshape(2, n).T
        return [np.arange(m)[:, None], pairs, pairs[~self.semi].reshape(-1, 1)]

    def used(self, subset: Flags) -> Flags:
        """Return which variables can matter to the subset."""
        used = self._empty | (self.problem.oracle is not None)
        used[self.problem.A[subset[: self.problem.lower.size]].indices] = True
        if (logic := self._logic(subset)) is not None:
            used[logic.variables()] = True
        return used

    def _logic(self, subset: Flags) -> Logic | None:
        chosen = self.split(subset).rows[self.problem.lower.size :]
        return self.problem.logic.only(chosen) if self.problem.logic and chosen.any() else None

    def trimmed(self, subset: Flags) -> Flags:
        """Return the subset without the bounds that cannot matter."""
        used = self.used(subset)
        return subset & np.concatenate([np.ones(self._shape[0], bool), used, used])

    def alone(self, subset: Flags) -> tuple[Problem, Flags]:
        """Return the subset as a problem with no objective, and which variables it has."""
        p = self.problem
        used = self.used(subset)
        _, has_lb, has_ub = self.split(subset)
        chosen = subset[: p.lower.size]
        used[0] = True  # a problem needs one
        lb = np.where(has_lb | self._fixed, p.lb, np.where(self._is_switch, 0.0, -np.inf))
        ub = np.where(has_ub | self._fixed, p.ub, np.where(self._is_switch, 1.0, np.inf))
        kinds = np.where(has_lb | self._fixed, p.integrality, p.integrality % 2)
        smaller = Problem(
            None,
            np.zeros(used.sum()),
            rows(p.A[chosen][:, used], p.lower[chosen], p.upper[chosen]),
            bounds=(lb[used], ub[used]),
            integrality=kinds[used],
            oracle=p.oracle,
        )
        if (logic := self._logic(subset)) is not None:
            smaller.logic = logic.in_order(np.flatnonzero(used))
        return smaller, used

    def frees_an_integer(self, subset: Flags) -> bool:
        _, has_lb, has_ub = self.split(self.everything & ~subset)
        return bool(
            ((has_lb | has_ub) & self.used(subset))[self.problem.integrality % 2 == 1].any()
        )
