"""A few continuous or wide integer variables, put on grids so that the 0-1 search can take them.

A variable x becomes `step` times a whole number, plus a remainder that the rows treat as a slack.
The step has the sign of the variable's slope, so dropping the remainder never raises the cost, and
the problem on the grids is a relaxation. Where the data are whole it is the same problem.
Otherwise each of its points is *settled*: the variables get their best values beside the others.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Flags, Floats, Ints
from qbb.model.feasibility import Feasibility
from qbb.model.problem import Problem, all_binary, in_variables, rows, with_fields
from qbb.model.variables import domains
from qbb.presolve.affine import AffineTransform
from qbb.presolve.binarisation import exact, rounded_up
from qbb.presolve.elimination import MOST_DIGITS, WIDEST, eliminate_variables
from qbb.presolve.inherited import settle_sides
from qbb.presolve.mixed_symmetry import mirrored_variables
from qbb.presolve.slopes import Course, Sides, course_of, sides_of

_MOST_VARIABLES = 40
_FEWEST_DIGITS = 6  # of one variable
_DIGITS_A_VARIABLE = 0.25  # for each of the other variables, as far as the limits on digits allow
_LONGEST_LEAD = 2.0**-12  # as a share of a step
_FARTHEST = 2.0**30  # steps from 0


class Axis(NamedTuple):
    """A variable's grid has the points `step` times `low` to `high`. Each stands for the values
    from `lead` before it to that much before the next, which covers the rows' tolerance."""

    variable: int
    step: float
    lead: float
    low: int
    high: int


@dataclass(frozen=True)
class Grid:
    """In `problem`, each variable of the `axes` counts its steps. The `expansion` writes that
    problem in 0-1 variables."""

    rules: Feasibility  # of the original
    problem: Problem
    axes: list[Axis]
    sides: Sides
    reach: Floats  # by which a point within the grids may miss each row
    expansion: AffineTransform

    @property
    def original(self) -> Problem:
        return self.rules.problem

    @cached_property
    def variables(self) -> Ints:
        return np.array([axis.variable for axis in self.axes])

    @cached_property
    def _steps(self) -> Floats:
        return np.array([axis.step for axis in self.axes])

    @cached_property
    def _coupling(self) -> Floats:
        """The rows of Q + Q' of the variables."""
        Q = self.original.Q
        return np.asarray((Q[self.variables] + Q[:, self.variables].T).toarray())

    @cached_property
    def is_exact(self) -> bool:
        """Whether every point on the grids is feasible as it is."""
        own, given = Feasibility(self.problem), self.rules
        d = given.domains
        ends = self._steps * np.array([(axis.low, axis.high) for axis in self.axes]).T
        in_range = (d.lo[self.variables] <= ends) & (ends <= d.hi[self.variables])
        in_rows = (given.outer_lower <= own.outer_lower) & (own.outer_upper <= given.outer_upper)
        return bool(in_range.all() and in_rows.all())

    @cached_property
    def _slopes(self) -> Floats:
        """The most that each variable's slope can be, in size."""
        z = np.maximum(np.abs(self.problem.lb), np.abs(self.problem.ub))
        z[self.variables] = (z[self.variables] + 1.0) * np.abs(self._steps)
        return np.abs(self.original.c[self.variables]) + np.abs(self._coupling) @ z

    @property
    def most_surcharge(self) -> float:
        """More than settling adds to the cost of a point that it leaves within one step."""
        return 2.0 * float(self._slopes @ np.abs(self._steps))

    @property
    def tolerance_gain(self) -> float:
        """More than the rows' tolerance can take off a settled point's cost."""
        return 2.0 * float(self._slopes @ np.array([axis.lead for axis in self.axes]))

    def postsolve(self, z: Floats) -> Floats:
        x = self._on_grid(z)
        return x if self.is_exact else self._settled(x)

    def project(self, x: Floats) -> Floats:
        z = x.copy()
        for j, step, lead, low, high in self.axes:
            z[j] = min(max(math.floor(x[j] / step + lead / abs(step)), low), high)
        return z

    def inherit(self, priorities: Floats) -> Floats:
        return priorities

    def surcharge(self, digits: Floats) -> float:
        """Return what settling adds to the cost of a point of the expansion, or inf if it is then
        infeasible."""
        x = self._on_grid(self.expansion.T @ digits + self.expansion.shift)
        settled = self._settled(x)
        if not self.rules.accepts(settled):
            return math.inf
        move = (settled - x)[self.variables]
        slopes = self.original.c[self.variables] + self._coupling @ (0.5 * (x + settled))
        return float(-slopes @ move if self.original.maximize else slopes @ move)

    def _on_grid(self, z: Floats) -> Floats:
        x = z.copy()
        x[self.variables] *= self._steps
        return x + 0.0

    def _settled(self, x: Floats) -> Floats:
        """Return x with each variable at the cheapest value that its bounds and rows allow."""
        d, sides = self.rules.domains, self.sides
        signs = np.sign(self._steps)
        settled = x.copy()
        settled[self.variables] = 0.0
        pushes = sides.weight * signs[sides.place] < 0.0
        excess = sides.sign * (self.rules.A @ settled)[sides.row] - sides.limit
        is_integer = d.integer[self.variables]
        excess -= np.where(is_integer[sides.place], self.reach[sides.row], 0.0)
        ends = signs * d.lo[self.variables], signs * d.hi[self.variables]
        least = np.minimum(*ends)
        np.maximum.at(least, sides.place[pushes], (excess / np.abs(sides.weight))[pushes])
        least = np.minimum(np.where(is_integer, np.ceil(least), least), np.maximum(*ends))
        settled[self.variables] = signs * least + 0.0
        return settled


class GridPlan(NamedTuple):
    """The grids of a problem, before it is written in them."""

    rules: Feasibility
    axes: list[Axis]
    sides: Sides
    reach: Floats


def on_grids(problem: Problem, proving: bool) -> Grid | None:
    """Return the problem with all its continuous and wide variables on grids, or None if
    `plan_grids` has none for it, or the result is no problem for the 0-1 search."""
    if (plan := plan_grids(problem, proving)) is None:
        return None
    in_steps = _in_steps(plan.rules, plan.axes)
    if (expansion := _expansion(in_steps, proving)) is None:
        return None
    return Grid(plan.rules, in_steps, plan.axes, plan.sides, plan.reach, expansion)


def plan_grids(problem: Problem, proving: bool) -> GridPlan | None:
    """Return a grid for each continuous or wide variable, or None unless they are few beside
    integers that have products, and the cost of each only rises or only falls.

    A proof needs those costs to be linear.
    """
    d = domains(problem.lb, problem.ub, problem.integrality)
    chosen = np.where(d.integer, d.hi - d.lo > WIDEST, d.lo < d.hi)
    variables = np.flatnonzero(chosen)
    others = int(np.count_nonzero(~chosen & (d.lo < d.hi)))
    if not 0 < variables.size <= min(_MOST_VARIABLES, others // _FEWEST_DIGITS):
        return None
    if d.holed.any() or (d.lo > d.hi).any():
        return None
    Q = sp.coo_array(problem.Q)
    touches = chosen[Q.row] | chosen[Q.col]
    is_product = Q.row != Q.col
    if not (is_product & ~touches).any() or (is_product & chosen[Q.row] & chosen[Q.col]).any():
        return None
    if proving and touches.any():
        return None
    rules = Feasibility(problem)
    sides = sides_of(rules, variables)
    courses = [course_of(rules, sides, variables, place) for place in range(variables.size)]
    known = [course for course in courses if course is not None]
    if len(known) < variables.size or sides.is_shared(np.array([one.sign for one in known])):
        return None
    reach = _reach(rules, variables, known)
    digits = np.clip(int(_DIGITS_A_VARIABLE * others / len(known)), _FEWEST_DIGITS, MOST_DIGITS)
    axes = []
    for place, course in enumerate(known):
        own = sides.where(sides.place == place)
        axis = _axis(rules, own, reach, chosen, int(variables[place]), course, int(digits))
        if axis is None:
            return None
        axes.append(axis)
    return GridPlan(rules, axes, sides, reach)


def without_mirror_images(grid: Grid, stop: Callable[[], object]) -> Grid:
    """Return the grid with the choices at 0 that a symmetry takes to others. The 0-1 reductions
    cannot find those for an inexact grid, since they do not see what settling adds."""
    mirrored = mirrored_variables(grid.original, grid.expansion, stop)
    if not mirrored.size:
        return grid
    fixed = with_fields(grid.problem, ub=grid.problem.ub.copy())
    fixed.ub[mirrored] = 0.0
    expansion = _expansion(fixed, proving=False)
    return grid if expansion is None else replace(grid, problem=fixed, expansion=expansion)


def _expansion(problem: Problem, proving: bool) -> AffineTransform | None:
    found = eliminate_variables(problem, proving)
    return found if found is not None and all_binary(found.problem) else None


def _reach(rules: Feasibility, variables: Ints, courses: list[Course]) -> Floats:
    """Return the most by which a point within these courses may miss each row."""
    sizes = np.maximum(np.abs(rules.domains.lo), np.abs(rules.domains.hi))
    sizes[variables] = [2.0 * max(abs(one.least), abs(one.most)) + 1.0 for one in courses]
    return np.asarray(rules.allowed + 2.0 * rules.rounding * (rules.sizes @ sizes))


def _axis(
    rules: Feasibility,
    sides: Sides,
    reach: Floats,
    chosen: Flags,
    j: int,
    course: Course,
    digits: int,
) -> Axis | None:
    """Return the grid of variable j, which has these sides, or None if their tolerance would blur
    the steps."""
    weights = np.abs(sides.weight)
    span = course.most - course.least
    is_integer = rules.domains.integer[j]
    doubt = _power_of_two_above(8.0 * (reach[sides.row] / weights).max(initial=1e-12))
    is_whole = (weights == 1.0).all() and _are_whole(rules, sides.row, chosen)
    if span <= WIDEST - 2 and (is_whole or is_integer):
        step = 1.0
    else:
        step = max(_power_of_two_above(span / (2**digits - 3)), 1.0 if is_integer else 0.0)
    if doubt > _LONGEST_LEAD * step or max(-course.least, course.most) > _FARTHEST * step:
        return None
    low = math.floor((course.least + 0.5 * doubt) / step)
    enough = np.ceil((course.most + doubt) / step)
    high = int(min(enough, np.floor((course.bound + 2.0 * doubt) / step)))
    return Axis(j, course.sign * step, 0.0 if is_integer else doubt, low, high)


def _are_whole(rules: Feasibility, numbers: Ints, chosen: Flags) -> bool:
    """Return whether these rows have whole weights and sides, on integers and chosen variables."""
    A = rules.A[numbers]
    data = np.concatenate([A.data, rules.lower[numbers], rules.upper[numbers]])
    return bool((data == np.rint(data)).all() and (rules.domains.integer | chosen)[A.indices].all())


def _power_of_two_above(size: float) -> float:
    return math.ldexp(1.0, math.frexp(size)[1])


def _in_steps(rules: Feasibility, axes: list[Axis]) -> Problem:
    """Return the problem on the grids, to the last bit as docs/proof-format.md defines it."""
    given, d = rules.problem, rules.domains
    steps = np.ones(given.c.size)
    lb, ub, kinds = given.lb.copy(), given.ub.copy(), given.integrality.copy()
    sizes = np.maximum(np.abs(d.lo), np.abs(d.hi))
    for j, step, _, low, high in axes:
        steps[j], lb[j], ub[j], kinds[j] = step, low, high, 1
        sizes[j] = abs(step) * (max(-low, high) + 1)
    remainders: dict[int, list[Fraction]] = {}  # the least and the most that they add to a row
    columns = sp.csc_array(rules.A)
    for j, step, lead, _, _ in axes:
        last = abs(Fraction(step)) - (1 if d.integer[j] else Fraction(lead))
        entries = slice(columns.indptr[j], columns.indptr[j + 1] if last else 0)
        for r, a in zip(columns.indices[entries], columns.data[entries], strict=True):
            weight = Fraction(a if step > 0.0 else -a)
            total = remainders.setdefault(int(r), [Fraction(0), Fraction(0)])
            total[0] += min(-weight * Fraction(lead), weight * last)
            total[1] += max(-weight * Fraction(lead), weight * last)
    settled = settle_sides(given).problem
    lower, upper = settled.lower.copy(), settled.upper.copy()
    for r, (least, most) in remainders.items():
        entries = slice(rules.A.indptr[r], rules.A.indptr[r + 1])
        terms = math.fsum(np.abs(rules.A.data[entries]) * sizes[rules.A.indices[entries]])
        reach = Fraction(rules.allowed[r] + 2.0 * rules.rounding[r] * terms)
        lower[r] = -rounded_up(most + reach - exact(rules.lower[r]))
        upper[r] = rounded_up(exact(rules.upper[r]) + reach - least)
    S = sp.diags_array(steps)
    sides = rows(given.A @ S, lower, upper)
    Q, c = S @ given.Q @ S, steps * given.c
    return in_variables(given, Q, c, sides, given.offset, bounds=(lb, ub), integrality=kinds)
