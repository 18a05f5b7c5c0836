"""qbb as a Pyomo solver. Importing this module registers it: `SolverFactory("qbb")`."""

import ast
import datetime
import shlex
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr
from dataclasses import replace
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import Bool, ConfigValue, Path
from pyomo.common.tee import TeeStream
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common import base, config, factory, results, solution_loader, util
from pyomo.core import Objective
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt.results.solution import Solution, SolutionSet, SolutionStatus

import qbb
from qbb.conflicts.explanation import Explanation
from qbb.conversion.pyomo import Translation
from qbb.model.arrays import Floats
from qbb.model.errors import InputError
from qbb.model.problem import gradient_at
from qbb.plugins.common import solve_to_status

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
    "numerical_error": _End.error,
}
_SETTINGS = {"time_limit": "time_limit", "rel_gap": "gap", "abs_gap": "abs_gap"}
# Classic keywords about a solver's program, its files and what it writes there. qbb has neither.
_NO_EFFECT = {"executable", "validate", "solver_io", "keepfiles", "solnfile", "suffixes"}
_NO_EFFECT |= {"io_options", "file_determinism", "skip_trivial_constraints", "save_results"}
_NO_EFFECT |= {"output_fixed_variable_bounds", "writer_config"}


class _Loader(solution_loader.SolutionLoader):  # type: ignore[misc]
    """The solutions' ids count from 0, which is the best."""

    def __init__(self, model: Any, translation: Translation, result: qbb.Result) -> None:
        self._pyomo_model = model
        self._translation = translation
        self._result = result
        self._id: int | None = None

    def get_number_of_solutions(self) -> int:
        return len(self._result.solutions)

    def get_solution_ids(self) -> list[int]:
        return list(range(self.get_number_of_solutions()))

    def _set_solution_id(self, solution_id: int | None) -> int | None:
        if solution_id is not None and solution_id not in self.get_solution_ids():
            count = self.get_number_of_solutions()
            raise InputError(f"there is no solution {solution_id!r}; qbb has {count}, from 0 up")
        previous = self._id
        self._id = solution_id
        return previous

    def get_vars(self, vars_to_load: Iterable[Any] | None = None) -> Any:
        values = zip(self._translation.variables, self._point().tolist(), strict=False)
        return _chosen(ComponentMap(values), vars_to_load)

    def get_duals(self, cons_to_load: Iterable[Any] | None = None) -> dict[Any, float]:
        duals = zip(self._translation.constraints, self._duals().tolist(), strict=True)
        return dict(_chosen(ComponentMap(one for one in duals if one[0] is not None), cons_to_load))

    def get_reduced_costs(self, vars_to_load: Iterable[Any] | None = None) -> Any:
        """A variable in an indicator's row gets none, since that row has no dual."""
        problem = self._translation.problem
        costs = (gradient_at(problem, self._point()) - problem.A.T @ self._duals()).tolist()
        unknown = set(problem.logic.indicators.A.indices.tolist()) if problem.logic else set()
        numbered = enumerate(self._translation.variables)
        found = ComponentMap((v, costs[j]) for j, v in numbered if j not in unknown)
        return _chosen(found, vars_to_load)

    def load_import_suffixes(self) -> None:
        """Without a point, only clear what another solver left in the suffixes."""
        if self._result.solutions:
            super().load_import_suffixes()
        else:
            self._collect_and_clear_import_suffixes()

    def _point(self) -> Floats:
        if not self._result.solutions:
            raise util.NoSolutionError()
        return self._result.solutions[self._id or 0].x

    def _duals(self) -> Floats:
        from qbb.solver.duals import deferred_duals

        find = deferred_duals(self._translation.problem, self._point())
        assert find is not None  # a model has no oracle
        return find()


def _chosen(values: Any, keys: Iterable[Any] | None) -> Any:
    return values if keys is None else ComponentMap((k, values[k]) for k in keys if k in values)


def _declared() -> Any:
    settings = config.BranchAndBoundConfig()
    start = "Start from the values that the model's variables have."
    for name in ("warmstart", "warmstart_discrete_vars"):  # Pyomo's solvers use both
        settings.declare(name, ConfigValue(False, Bool, start))
    settings.declare("logfile", ConfigValue(None, Path(), "A file for the progress table."))
    return settings


class Qbb(base.SolverBase):  # type: ignore[misc]
    """`solver_options` go to `qbb.solve`. `results.extra_info.qbb` is its result."""

    CONFIG = _declared()

    def available(self) -> Any:
        return base.Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in qbb.__version__.split(".") if part.isdigit())

    def explain(self, model: Any, **options: Any) -> Explanation:
        """Return `qbb.explain`'s conflict, with the names of the model's constraints and
        variables. A fixed variable that is in it is among the `variables`."""
        translation = Translation(model, explaining=True)
        return _with_fixed_variables(qbb.explain(translation.problem, **options), translation)

    def solve(self, model: Any, **given: Any) -> Any:
        answer = results.Results()
        settings = self.config(value=given, preserve_implicit=True)
        timing = answer.timing_info
        started = time.perf_counter()
        timing.start_timestamp = datetime.datetime.now(datetime.UTC)
        timing.timer = timer = settings.timer or HierarchicalTimer()
        with _timed(timer, "translate"):
            translation = Translation(model)
        options = _options(settings, translation, time.perf_counter() - started)
        with _timed(timer, "solve"), _log(settings):
            result = solve_to_status(translation.problem, options)

        status = "noSolution"
        if result.x is not None:
            status = "optimal" if result.status == "optimal" else "feasible"
        answer.termination_condition = _ENDS[result.status]
        answer.solution_status = results.SolutionStatus[status]
        answer.solution_loader = _Loader(model, translation, result)
        answer.incumbent_objective = result.objective
        answer.objective_bound = result.bound
        answer.solver_name = "qbb"
        answer.solver_version = self.version()
        answer.solver_config = settings
        answer.extra_info.qbb = result
        timing.wall_time = time.perf_counter() - started
        if settings.raise_exception_on_nonoptimal_result and result.status != "optimal":
            raise util.NoOptimalSolutionError()
        if settings.load_solutions and result.x is not None:
            answer.solution_loader.load_vars()
        if settings.load_solutions:
            answer.solution_loader.load_import_suffixes()
        return answer


class _FromZero(SolutionSet):  # type: ignore[misc]
    """Pyomo's own set counts from 1 when it is called, but `load_from` calls it from 0, and so
    would load the last solution as the first."""

    def __call__(self, index: int = 0) -> Any:
        return self[index]


class _Classic(base.LegacySolverWrapper, Qbb):  # type: ignore[misc]
    """What `pyomo.environ.SolverFactory` returns. Pyomo's own wrapper refuses several keywords that
    its classic solvers share, and lets the settings of one call stay for the next."""

    def __init__(self, **given: Any) -> None:
        super().__init__(**{key: given[key] for key in given.keys() - _NO_EFFECT})

    def warm_start_capable(self) -> bool:
        return True

    def set_options(self, options: Any) -> None:
        """Take options as text, as classic solvers do in `options_string`."""
        if isinstance(options, str):
            self.options.set_value(self.options.value() | _parsed(options))
        else:
            super().set_options(options)

    def solve(self, model: Any, *positional: Any, **given: Any) -> Any:
        given = {key: given[key] for key in given.keys() - _NO_EFFECT}
        options = self.options.value() | _parsed(given.pop("options_string", ""))
        for key in ("options", "solver_options"):
            options |= dict(given.pop(key, None) or {})
        own = {key: given.pop(key) for key in given.keys() & set(self.CONFIG) - {"tee"}}
        for key in own.keys() & {"load_solutions", "raise_exception_on_nonoptimal_result"}:
            given[key] = own.pop(key)  # the wrapper sets these, to defaults of its own
        lasting = self.config
        self.__dict__["config"] = lasting(
            value=own, preserve_implicit=True
        )  # `=` would copy into it
        try:
            answer = super().solve(model, *positional, options=options, **given)
        finally:
            self.__dict__["config"] = lasting
        answer.solver.name = "qbb"
        answer.solver.time = answer.solver.wallclock_time = answer.timing_info["wall_time"]
        del answer.timing_info["timer"]  # which would keep the results from being written as JSON
        return answer

    def _solution_handler(
        self, load_solutions: bool, model: Any, newer: Any, classic: Any, first: Any
    ) -> Any:
        """Put a list into the results, and if they are to be loaded, into `model.solutions`."""
        result = newer.extra_info.qbb
        if result.solutions_complete is None or not result.solutions:
            return super()._solution_handler(load_solutions, model, newer, classic, first)
        classic.solution.__class__ = _FromZero
        symbols = SymbolMap(labeler=lambda part: part.name)
        for k, listed in enumerate(result.solutions):
            solution = _classic_solution(model, newer.solution_loader.solution(k), symbols)
            solution.status = SolutionStatus.feasible if k else first.status
            for objective in model.component_data_objects(Objective, active=True):
                solution.objective[symbols.getSymbol(objective)] = {"Value": listed.objective}
            classic.solution.insert(solution)
        classic._smap_id = id(symbols)
        classic._smap = symbols
        classic.timing_info = newer.timing_info.value()
        if load_solutions and result.status != "numerical_error":  # which Pyomo would refuse
            model.solutions.load_from(classic, delete_symbol_map=False)
        return classic


factory.SolverFactory.register("qbb", doc="qbb, an exact solver for mixed-integer QPs")(
    Qbb, _Classic
)


def _classic_solution(model: Any, loader: Any, symbols: Any) -> Any:
    """Return the loader's values, with what the model's suffixes ask for."""
    solution = Solution()
    for variable, value in loader.get_vars().items():
        solution.variable[symbols.getSymbol(variable)] = {"Value": value}
    suffixes = dict(active_import_suffix_generator(model))
    for row, value in loader.get_duals().items() if "dual" in suffixes else ():
        solution.constraint[symbols.getSymbol(row)] = {"Dual": value}
    for variable, value in loader.get_reduced_costs().items() if "rc" in suffixes else ():
        solution.variable[symbols.getSymbol(variable)]["Rc"] = value
    return solution


def _with_fixed_variables(why: Explanation, translation: Translation) -> Explanation:
    """Return the explanation with each row that fixes a variable counted as its two bounds. A fixed
    variable in a product cannot be set free, so it is named whenever its row is."""
    fixings = translation.fixings
    fixed = [fixings[r] for r in why.row_indices if r in fixings]
    rows = [k for k, r in enumerate(why.row_indices) if r not in fixings]
    factors = {v.name: v.value for row in why.rows for v in translation.factors.get(str(row), ())}
    names = [*why.variables, *(translation.variables[j].name for j in fixed), *factors]
    statement = why.statement
    if factors:
        values = ", ".join(f"{name} = {value:g}" for name, value in factors.items())
        statement += f"\nThe coefficients of these rows rest on fixed variables: {values}"
    return replace(
        why,
        statement=statement,
        rows=[why.rows[k] for k in rows],
        row_indices=[why.row_indices[k] for k in rows],
        variables=list(dict.fromkeys(names)),
        lower_bounds=sorted({*why.lower_bounds, *fixed}),
        upper_bounds=sorted({*why.upper_bounds, *fixed}),
    )


def _options(settings: Any, translation: Translation, spent: float) -> dict[str, Any]:
    """Return the options of `qbb.solve`. The seconds `spent` so far count against its limit."""
    options = {ours: settings[key] for key, ours in _SETTINGS.items() if settings[key] is not None}
    options["threads"] = settings.threads or None  # 0 leaves the choice to the solver
    options["verbose"] = bool(settings.tee or settings.logfile)
    if settings.warmstart or settings.warmstart_discrete_vars:
        options["x0"] = translation.current_point()
    options |= settings.solver_options.value()
    if isinstance(limit := options.get("time_limit"), int | float) and limit > 0.0:
        options["time_limit"] = max(limit - spent, 0.5 * limit)
    return options


@contextmanager
def _timed(timer: Any, stage: str) -> Iterator[None]:
    timer.start(stage)
    try:
        yield
    finally:
        timer.stop(stage)


@contextmanager
def _log(settings: Any) -> Iterator[None]:
    """Sends what qbb prints to the streams of `tee` and to the `logfile`."""
    with ExitStack() as stack:
        streams = list(settings.tee)
        if settings.logfile:
            try:
                streams.append(stack.enter_context(open(settings.logfile, "w", encoding="utf-8")))
            except OSError as error:
                raise InputError(f"cannot write {settings.logfile}: {error.strerror}") from None
        if streams:
            stack.enter_context(redirect_stderr(stack.enter_context(TeeStream(*streams)).STDOUT))
        yield


def _parsed(text: str) -> dict[str, Any]:
    """Return the options in a text such as "gap=0.01 bound=chr"."""
    options = {}
    for item in shlex.split(text):
        name, equals, value = item.partition("=")
        if not equals:
            raise InputError(f"options_string has {item!r}, but takes only name=value")
        try:
            options[name] = ast.literal_eval(value)
        except (ValueError, SyntaxError):
            options[name] = value
    return options
