"""A standard form with some of its variables fixed, as a smaller standard form."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from qbb.binary.form.rows import CleanRows, power_of_two
from qbb.binary.form.standard import StandardForm, assemble, with_surcharge
from qbb.model.arrays import Flags, Floats, Ints
from qbb.model.feasibility import by_row

FREE = -1
Fixings = NDArray[np.int8]  # for each variable of the root: 0, 1 or FREE


@dataclass(frozen=True)
class Restriction:
    """A point of `form` has the value `factor * value + constant` in the root's form."""

    form: StandardForm
    fixed: Fixings
    choices: Ints  # the root's choice for each of the form's
    rows: Ints  # likewise, by their places in `form.rows`
    factor: float = 1.0  # a power of two
    constant: float = 0.0

    @property
    def variables(self) -> Ints:
        """The root's variable for each of the form's."""
        return np.flatnonzero(self.fixed == FREE)

    def variables_of(self, choices: Ints) -> Ints:
        """Return the root's variables of these choices. A "none" has no variable."""
        return self.variables[np.isin(self.form.position, choices)]

    def root_point(self, x: Floats) -> Floats:
        point = self.fixed.astype(np.float64)
        point[self.fixed == FREE] = x
        return point

    def root_bound(self, bound: float) -> float:
        """Return a bound of the form's as one of the root's, rounded down."""
        if not math.isfinite(bound):
            return bound
        return _rounded(
            Fraction(bound) * Fraction(self.factor) + Fraction(self.constant), -math.inf
        )

    def own_level(self, level: float) -> float:
        """Return the least bound of the form's that shows this one of the root's."""
        if not math.isfinite(level):
            return level
        return _rounded(
            (Fraction(level) - Fraction(self.constant)) / Fraction(self.factor), math.inf
        )

    def fixings_for(self, active: Flags) -> Fixings:
        """Return the root's fixings that leave these of the form's choices, and every "none"."""
        groups = self.form.model.groups
        left = np.add.reduceat(active, groups.start[:-1], dtype=np.int64)
        own = np.where(active, np.where(left[groups.of] == 1, 1, FREE), 0)
        fixed = self.fixed.copy()
        fixed[self.fixed == FREE] = own[self.form.position]
        return fixed


def _rounded(exact: Fraction, towards: float) -> float:
    near = float(exact)
    is_safe = near == exact or (near < exact) == (towards < 0.0)
    return near if is_safe else math.nextafter(near, towards)


def can_restrict(form: StandardForm) -> bool:
    """Return whether fixings leave the costs exact wherever the form has a unit. They do not if
    only the sum of a linear cost and a square's is a multiple of it."""
    return not form.unit or not np.fmod(form.c, 0.5 * form.unit).any()


def unrestricted(form: StandardForm) -> Restriction:
    fixed = np.full(form.c.size, FREE, np.int8)
    return Restriction(
        form, fixed, np.arange(form.model.groups.of.size), np.arange(form.rows.lower.size)
    )


def restrict_form(root: StandardForm, fixed: Fixings) -> Restriction:
    """Return the form of the free variables, of which there must be one. Groups and choices keep
    their order. In a group that has a variable at 1, the others must be at 0."""
    free, ones = np.flatnonzero(fixed == FREE), np.flatnonzero(fixed == 1)
    kept, rows = _rows_left(root, fixed)
    place = np.full(root.rows.lower.size, -1)
    place[kept] = np.arange(kept.size)
    is_variable = np.zeros(root.model.groups.of.size, np.bool_)
    is_variable[root.position] = True
    has_none = ~is_variable[root.model.groups.start[1:] - 1]
    group_rows = [
        (int(place[r]), has_none[g]) for g, r in enumerate(root.group_rows) if place[r] >= 0
    ]
    exactly_one = [r for r, none in group_rows if not none]
    at_most_one = [r for r, none in group_rows if none]

    Q = root.Q[np.ix_(free, free)]
    c = root.c[free] + 2.0 * root.Q[np.ix_(free, ones)].sum(axis=1)
    constant = math.fsum([*root.c[ones].tolist(), *root.Q[np.ix_(ones, ones)].ravel().tolist()])
    factor = power_of_two(max(np.abs(Q).max(), np.abs(c).max()))
    form = assemble(
        rows,
        exactly_one,
        at_most_one,
        Q / factor,
        c / factor,
        root.scale * factor,
        root.unit / factor,
    )
    form = replace(
        form,
        offset=root.user_value(constant),
        smallest=root.smallest / factor,
        priorities=None if root.priorities is None else root.priorities[free],
    )
    own = Restriction(form, fixed, _root_choices(root, form, free), kept, factor, constant)
    if (whole := root.surcharge) is None:
        return own
    surcharge = whole._replace(at=lambda x: whole.at(own.root_point(x)))
    return replace(own, form=with_surcharge(form, surcharge))


def _rows_left(root: StandardForm, fixed: Fixings) -> tuple[Ints, CleanRows]:
    """Return the numbers of the rows that the free variables can break or that are groups, and
    those rows. Each keeps the allowance for the rounding of the terms that it loses."""
    rows = root.rows
    used = rows.A @ (fixed == 1).astype(np.float64)
    A = rows.A[:, np.flatnonzero(fixed == FREE)]
    lower, upper = rows.lower - used, rows.upper - used
    can_break = by_row(np.add, A, np.minimum(A.data, 0.0)) < lower
    can_break |= by_row(np.add, A, np.maximum(A.data, 0.0)) > upper
    can_break[root.group_rows] = True
    kept = np.flatnonzero(can_break & (np.diff(A.indptr) > 0))
    lost = by_row(np.add, rows.A, np.abs(rows.A.data) * (fixed != FREE)[rows.A.indices])
    allowed = rows.allowed + 3.0 * rows.rounding * lost
    return kept, CleanRows(A, lower, upper, allowed, rows.rounding, rows.scale).select(kept)


def _root_choices(root: StandardForm, form: StandardForm, free: Ints) -> Ints:
    groups, own = root.model.groups, form.model.groups
    choices = np.full(own.of.size, -1)
    choices[form.position] = root.position[free]
    nones = np.flatnonzero(choices < 0)
    choices[nones] = groups.start[1 + groups.of[choices[nones - 1]]] - 1
    return choices
