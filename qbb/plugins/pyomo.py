"""qbb as a Pyomo solver. Importing this module registers it: `SolverFactory("qbb")`."""

import datetime
import math
from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common import base, config, factory, results, solution_loader, util
from pyomo.repn import generate_standard_repn

import qbb
from qbb.formats.sheet import Sheet
from qbb.model.errors import InputError

__all__ = ["Qbb"]
_End = results.TerminationCondition
_ENDS = {
    "optimal": _End.convergenceCriteriaSatisfied,
    "infeasible": _End.provenInfeasible,
    "unbounded": _End.unbounded,
    "time_limit": _End.maxTimeLimit,
    "node_limit": _End.iterationLimit,
    "memory_limit": _End.interrupted,
    "interrupted": _End.interrupted,
}
_SETTINGS = {
    "time_limit": "time_limit",
    "threads": "threads",
    "rel_gap": "gap",
    "abs_gap": "abs_gap",
}
_HARMLESS = {
    pyo.Block,
    pyo.Constraint,
    pyo.Objective,
    pyo.Suffix,
    pyo.Var,
    pyo.Param,
    pyo.Expression,
}
_HARMLESS |= {
    pyo.Set,
    pyo.SetOf,
    pyo.RangeSet,
    pyo.BuildAction,
    pyo.BuildCheck,
    pyo.ExternalFunction,
}


class _Loader(solution_loader.SolutionLoader):  # type: ignore[misc]
    def __init__(self, values: Any) -> None:
        self._values = values

    def get_number_of_solutions(self) -> int:
        return int(self._values is not None)

    def get_vars(self, vars_to_load: Iterable[Any] | None = None) -> Any:
        if self._values is None:
            raise util.NoSolutionError()
        if vars_to_load is None:
            return self._values
        return ComponentMap((v, self._values[v]) for v in vars_to_load if v in self._values)

    def load_import_suffixes(self) -> None:
        """There are no duals."""


@factory.SolverFactory.register("qbb", doc="qbb, an exact solver for mixed-integer QPs")
class Qbb(base.SolverBase):  # type: ignore[misc]
    """`solver_options` go to `qbb.solve`. `results.extra_info.qbb` is its result."""

    CONFIG = config.BranchAndBoundConfig()

    def available(self) -> Any:
        return base.Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in qbb.__version__.split(".") if part.isdigit())

    def solve(self, model: Any, **given: Any) -> Any:
        answer, settings = results.Results(), self.config(value=given, preserve_implicit=True)
        answer.timing_info.start_timestamp = started = datetime.datetime.now(datetime.UTC)
        options = {
            ours: settings[name] for name, ours in _SETTINGS.items() if settings[name] is not None
        }
        options |= {"verbose": bool(settings.tee)} | settings.solver_options.value()
        reader = _Reader()
        problem = reader.problem(model)
        if isinstance(limit := options.get("time_limit"), int | float) and limit > 0.0:
            spent = (datetime.datetime.now(datetime.UTC) - started).total_seconds()
            options["time_limit"] = max(limit - spent, 0.5 * limit)
        result = qbb.solve(problem, **options)

        values = (
            None
            if result.x is None
            else ComponentMap(zip(reader.variables, result.x.tolist(), strict=False))
        )
        status = (
            "noSolution"
            if values is None
            else "optimal"
            if result.status == "optimal"
            else "feasible"
        )
        answer.termination_condition, answer.solution_loader = _ENDS[result.status], _Loader(values)
        answer.solution_status = results.SolutionStatus[status]
        answer.incumbent_objective, answer.objective_bound = result.objective, result.bound
        answer.solver_name, answer.solver_version, answer.solver_config = (
            "qbb",
            self.version(),
            settings,
        )
        answer.extra_info.qbb = result
        answer.timing_info.wall_time = (
            datetime.datetime.now(datetime.UTC) - started
        ).total_seconds()
        if settings.raise_exception_on_nonoptimal_result and result.status != "optimal":
            raise util.NoOptimalSolutionError()
        if settings.load_solutions and values is not None:
            answer.solution_loader.load_vars()
        return answer


class _Reader:
    def __init__(self) -> None:
        self._sheet, self._places = Sheet(), dict[int, int]()
        self.variables: list[Any] = []

    def problem(self, model: Any) -> qbb.Problem:
        sheet = self._sheet
        for kind in model.collect_ctypes(active=True) - _HARMLESS:
            for part in model.component_data_objects(kind, active=True):
                if hasattr(part, "deactivate"):  # a port or the like constrains nothing
                    raise InputError(f"{part.name!r} is a {kind.__name__}, which qbb does not take")
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) > 1:
            raise InputError(f"qbb takes one objective, and {objectives[1].name!r} is a second")
        for objective in objectives:
            terms = self._terms(objective, objective.expr, "quadratic")
            sheet.maximize, sheet.offset = objective.sense == pyo.maximize, float(terms.constant)
            for variable, weight in zip(terms.linear_vars, terms.linear_coefs, strict=True):
                sheet.c[self._place(variable)] += weight
            for (a, b), weight in zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True):
                sheet.Q.add(self._place(a), self._place(b), weight)
        for row in model.component_data_objects(pyo.Constraint, active=True):
            lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
            terms, r = self._terms(row, body, "linear"), sheet.row("")
            sheet.lower[r] = -math.inf if lower is None else lower - terms.constant
            sheet.upper[r] = math.inf if upper is None else upper - terms.constant
            for variable, weight in zip(terms.linear_vars, terms.linear_coefs, strict=True):
                sheet.A.add(r, self._place(variable), weight)
        if not self.variables:  # all are fixed
            sheet.ub[sheet.variable("none")] = 0.0
        return sheet.problem()

    def _terms(self, owner: Any, expression: Any, most: str) -> Any:
        terms = generate_standard_repn(expression, quadratic=True)
        if terms.nonlinear_expr is not None or (most == "linear" and any(terms.quadratic_coefs)):
            kind = "rows" if most == "linear" else "objectives"
            raise InputError(f"{owner.name!r} is not {most}, and qbb takes {most} {kind} only")
        return terms

    def _place(self, variable: Any) -> int:
        if id(variable) not in self._places:
            sheet, name, (lb, ub) = self._sheet, variable.name, variable.bounds
            if not (variable.is_integer() or variable.is_continuous()):
                raise InputError(f"the domain of {name!r} is neither an interval nor its integers")
            j = sheet.variable(f"{name} ({len(self.variables)})" if name in sheet.index else name)
            sheet.lb[j], sheet.ub[j] = (
                -math.inf if lb is None else lb,
                math.inf if ub is None else ub,
            )
            sheet.kinds[j], self._places[id(variable)] = variable.is_integer(), j
            self.variables.append(variable)
        return self._places[id(variable)]
