"""A Pyomo model as a `Problem`. The constraints of a `Disjunct` become indicators."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr.visitor import identify_variables
from pyomo.gdp import Disjunct, Disjunction
from pyomo.repn import generate_standard_repn

from qbb.conversion.common import padded, rows_with_constants, usable_names
from qbb.conversion.points import Converted, value_in
from qbb.formats.builder import Coefficients
from qbb.formats.logic import LogicBuilder, Switch
from qbb.formats.stand_in import Rows
from qbb.model.arrays import Floats
from qbb.model.errors import InputError
from qbb.model.problem import Problem, nearest_allowed, require_size, rows
from qbb.model.variables import INFINITE

_IN_ANY_BLOCK = {pyo.Block, pyo.Constraint, Disjunct, Disjunction, pyo.Suffix, pyo.Var, pyo.Param}
_IN_ANY_BLOCK |= {pyo.Expression, pyo.Set, pyo.SetOf, pyo.RangeSet}
_IN_ANY_BLOCK |= {pyo.BuildAction, pyo.BuildCheck, pyo.ExternalFunction}
_OUTSIDE_DISJUNCTS = _IN_ANY_BLOCK | {pyo.Objective, pyo.SOSConstraint}
_FIXED_WITHIN = 1e-5  # a variable is often fixed at another solver's answer, which is no closer


def converted(model: Any) -> Problem:
    translation = Translation(model)
    names = [variable.name for variable in translation.variables]
    return Converted.of(translation.problem, partial(_read_point, names))


def _read_point(names: list[str], given: Any) -> Any:
    """Read a model's current values, or a mapping by variable or by name."""
    if isinstance(given, BlockData):
        variables = given.component_data_objects(pyo.Var, descend_into=(pyo.Block, Disjunct))
        given = {variable.name: variable.value for variable in variables}
    if not isinstance(given, Mapping):
        return given
    values = {getattr(key, "name", key): value for key, value in given.items()}
    return padded([value_in(values, name, name) for name in names])


class Translation:
    """`variables` has each unfixed variable that the objective or an active row mentions, even if
    its terms cancel: Pyomo needs a value for it to evaluate them. `constraints` has what each of
    the problem's rows stands for, or None.

    A fixed variable is a constant. But for `explaining`, which ignores the objective, it is a
    variable with a row that fixes it, and `fixings` has its column by that row. Where a constraint
    would then not be linear, it stays a constant, and is among the `factors` by that one's name.
    """

    def __init__(self, model: Any, explaining: bool = False) -> None:
        if not isinstance(model, BlockData) or not model.parent_component().is_constructed():
            raise InputError(f"qbb takes a concrete Pyomo model, not this {type(model).__name__}")
        _require_solvable(model, _OUTSIDE_DISJUNCTS)
        self.variables: list[Any] = []
        self.constraints: list[Any] = []
        self.fixings: dict[int, int] = {}
        self.factors: dict[str, list[Any]] = {}
        self._explaining = explaining
        self._places: dict[int, int] = {}
        self._A = Coefficients()
        self._sides: list[tuple[float, float, float]] = []  # each row's constant, lower and upper
        self._row_names: list[str] = []
        self._logic = LogicBuilder()
        objectives = [] if explaining else _active(model, pyo.Objective)
        if len(objectives) > 1:
            raise InputError(f"qbb takes one objective, and {objectives[1].name!r} is a second")
        Q = Coefficients()
        c = Coefficients()
        offset = 0.0
        for objective in objectives:
            terms = self._terms(objective.name, objective.expr, "quadratic")
            offset = self._add_linear(terms, c, 0)
            for (a, b), weight in zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True):
                Q.add(self._places[id(a)], self._places[id(b)], weight)
        self._add_block(model, None)
        for special in _active(model, pyo.SOSConstraint):
            members = self._logic.open_set(special.name, special.level)
            for variable, weight in special.get_items():
                members.add(self._place(variable), variable.name, pyo.value(weight))
        if explaining:
            self._add_fixings()
        maximize = any(objective.sense == pyo.maximize for objective in objectives)
        self.problem = self._assembled(Q, c, offset, maximize)

    def current_point(self) -> Floats:
        """Return the model's values, moved into their domains. A missing one counts as 0."""
        x = padded([v.value or 0.0 for v in self.variables])
        return nearest_allowed(self.problem, np.nan_to_num(x, posinf=0.0, neginf=0.0))

    def _assembled(
        self, Q: Coefficients, c: Coefficients, offset: float, maximize: bool
    ) -> Problem:
        n = max(len(self.variables), 1)
        sides = np.reshape(self._sides, (-1, 3)).T
        every = rows_with_constants(self._A.matrix((len(self._sides), n)), *sides)
        plain = [r for r in range(len(self._sides)) if r not in self._logic.switches]
        bounds = [self._bounds(variable) for variable in self.variables]
        problem = Problem(
            Q.matrix((n, n)),
            c.matrix((1, n)),
            rows(every.A[plain], every.lb[plain], every.ub[plain]),
            offset,
            maximize,
            bounds=(padded([lb for lb, _ in bounds]), padded([ub for _, ub in bounds])),
            integrality=padded([v.is_integer() for v in self.variables]),
            names=usable_names([v.name for v in self.variables]) or None,
            row_names=[self._row_names[r] for r in plain],
        )
        problem.logic = self._logic.logic(Rows(every.A, every.lb, every.ub), self._row_names)
        return problem

    def _bounds(self, variable: Any) -> tuple[float, float]:
        if variable.fixed and not self._explaining:  # it is in a special ordered set
            return _fixed_value(variable), _fixed_value(variable)
        lb, ub = variable.bounds
        return -math.inf if lb is None else lb, math.inf if ub is None else ub

    def _add_block(self, block: Any, switch: Any) -> None:
        """Add the constraints of the model, or those of a disjunct with its 0-1 variable."""
        is_settled = switch is None or (switch.fixed and not self._explaining)
        holds = switch is None or (is_settled and _fixed_value(switch) == 1.0)
        for row in _active(block, pyo.Constraint) if holds or not is_settled else ():
            lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
            if not is_settled:
                self._logic.switches[len(self._sides)] = Switch(self._place(switch), 1)
            self._add_row(row.name, body, lower, upper, row)
        parent = 1 if switch is None else switch
        for disjunction in _active(block, Disjunction):
            chosen = sum(_switch_of(disjunct) for disjunct in disjunction.disjuncts)
            self._add_row(disjunction.name, chosen - parent, 0, 0 if disjunction.xor else None)
        for disjunct in _active(block, Disjunct):
            _require_solvable(disjunct, _IN_ANY_BLOCK)
            if switch is not None:
                self._add_row(disjunct.name, _switch_of(disjunct) - switch, None, 0)
            self._add_block(disjunct, _switch_of(disjunct))

    def _add_row(self, name: str, body: Any, lower: Any, upper: Any, owner: Any = None) -> None:
        r = len(self._sides)
        constant = self._add_linear(self._terms(name, body, "linear"), self._A, r)
        lower = -math.inf if lower is None or lower <= -INFINITE else lower
        upper = math.inf if upper is None or upper >= INFINITE else upper
        self._sides.append((constant, lower, upper))
        self._row_names.append(name)
        if r not in self._logic.switches:
            self.constraints.append(owner)

    def _add_fixings(self) -> None:
        for j, variable in enumerate(self.variables):
            if variable.fixed:
                self.fixings[len(self.constraints)] = j
                value = _fixed_value(variable, strict=False)
                self._add_row(f"fixing {variable.name}", variable, value, value)

    def _add_linear(self, terms: Any, entries: Coefficients, r: int) -> float:
        """Add the linear terms, and return the constant."""
        for variable, weight in zip(terms.linear_vars, terms.linear_coefs, strict=True):
            entries.add(r, self._place(variable), weight)
        return float(terms.constant)

    def _terms(self, name: str, expression: Any, most: str) -> Any:
        fixed = []
        for variable in identify_variables(expression, include_fixed=True):
            if variable.fixed:
                _fixed_value(variable, strict=not self._explaining)
                fixed.append(variable)
            else:
                self._place(variable)
        if self._explaining and fixed:
            with _set_free(fixed):
                terms = generate_standard_repn(expression, quadratic=False)
            if terms.nonlinear_expr is None:
                return terms
            self.factors[name] = fixed
        terms = generate_standard_repn(expression, quadratic=True)
        if terms.nonlinear_expr is not None or (most == "linear" and any(terms.quadratic_coefs)):
            kind = "rows" if most == "linear" else "objectives"
            raise InputError(f"{name!r} is not {most}, and qbb takes {most} {kind} only")
        return terms

    def _place(self, variable: Any) -> int:
        """Return the variable's column. A new variable gets the next one."""
        if id(variable) not in self._places:
            if not (variable.is_integer() or variable.is_continuous() or variable.fixed):
                name = variable.name
                raise InputError(f"the domain of {name!r} is neither an interval nor its integers")
            self._places[id(variable)] = len(self.variables)
            self.variables.append(variable)
            require_size(len(self.variables), what="variables or more")
        return self._places[id(variable)]


def _active(block: Any, kind: type) -> list[Any]:
    """Return the block's active parts of one kind, without those inside its disjuncts."""
    return list(block.component_data_objects(kind, active=True))


def _switch_of(disjunct: Any) -> Any:
    switch = disjunct.binary_indicator_var
    if not disjunct.active and not (switch.fixed and not switch.value):
        raise InputError(f"{disjunct.name!r} is deactivated, so fix its indicator_var at False")
    return switch


@contextmanager
def _set_free(variables: list[Any]) -> Iterator[None]:
    try:
        for variable in variables:
            variable.fixed = False
        yield
    finally:
        for variable in variables:
            variable.fixed = True


def _fixed_value(variable: Any, strict: bool = True) -> float:
    """Return a fixed variable's value, moved into its domain if it is nearly there. If `strict`,
    any other is refused: some of Pyomo's solvers take it, and others call the model infeasible."""
    value = variable.value
    if value is None:
        raise InputError(f"{variable.name!r} is fixed, and has no value")
    lb, ub = variable.bounds
    whole = round(value) if variable.is_integer() else value
    near = min(max(whole, -math.inf if lb is None else lb), math.inf if ub is None else ub)
    slack = _FIXED_WITHIN * max(1.0, abs(value))
    if abs(whole - value) <= _FIXED_WITHIN and abs(near - value) <= slack:
        return float(near)
    if strict:
        raise InputError(
            f"{variable.name!r} is fixed at {value:g}, outside its bounds or its domain; "
            "fix it within them, or widen them"
        )
    return float(value)


def _require_solvable(block: Any, kinds: set[type]) -> None:
    for kind in block.collect_ctypes(active=True) - kinds:
        for part in _active(block, kind):
            if hasattr(part, "deactivate"):  # a port or the like constrains nothing
                place = " inside a Disjunct" if kind in _OUTSIDE_DISJUNCTS else ""
                cause = f"is a {kind.__name__}{place}, which qbb does not take"
                raise InputError(f"{part.name!r} {cause}")
