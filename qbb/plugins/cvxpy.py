"""qbb as a CVXPY solver. Importing this module registers it: `problem.solve(solver="QBB")`."""

import sys
import threading
from contextlib import suppress
from typing import Any, NamedTuple
from weakref import WeakSet

import cvxpy
import cvxpy.settings as s
import numpy as np
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import defines, utilities

import qbb
from qbb.conflicts.explanation import Explanation
from qbb.conversion.cvxpy import Translator, places_of, problem_of, translated
from qbb.conversion.cvxpy_cones import NORMS
from qbb.conversion.points import completed
from qbb.model.arrays import Floats
from qbb.model.errors import InputError, NumericalError

__all__ = ["QBB", "solutions"]
_STATUS = {"optimal": s.OPTIMAL, "infeasible": s.INFEASIBLE, "unbounded": s.UNBOUNDED}
_START_SHARE = 0.1  # of the time limit, to give a start the variables that CVXPY added
_LEAST_SECONDS = 1.0  # for that
# The user's problems. CVXPY shows one to a solver only in `can_solve`, which it skips when it
# solves that problem again.
_MODELS: WeakSet[Any] = WeakSet()
_MODELS_LOCK = threading.Lock()


class _NumericalSolverError(NumericalError, SolverError):  # type: ignore[misc]
    """CVXPY reports numerical trouble as a `SolverError`. This one has qbb's `result` too."""


class Listed(NamedTuple):
    """One solution of a list. `values` has an array for each of the problem's variables."""

    objective: float
    values: dict[Any, Any]


class QBB(Translator):
    """The options of `qbb.solve` go to `problem.solve`. `problem.solver_stats.extra_stats` is the
    `qbb.Result`, for the problem as a minimisation.

    CVXPY refuses a nonconvex objective before any solver sees it. Write it as a minimisation, with
    `cp.quad_form(x, P, assume_PSD=True)`: qbb makes no such assumption.
    """

    def can_solve(self, problem_form: Any) -> bool:
        with _MODELS_LOCK:
            _MODELS.add(problem_form._problem)
        for variable in problem_form._problem.variables():
            if isinstance(value := variable._value, np.ndarray) and np.isnan(value).any():
                variable.save_value(None)  # a limit left it so, and CVXPY could not rewrite abs
        return super().can_solve(problem_form)

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> tuple[qbb.Result, int]:
        problem = problem_of(data)
        with _MODELS_LOCK:
            model = next((one for one in _MODELS if one._solver_cache is solver_cache), None)
        options = {k: v for k, v in solver_opts.items() if k != "use_quad_obj"}
        # A checkpoint's tree needs the start that it was made with, and the values have moved on.
        if warm_start and model is not None and options.keys().isdisjoint({"x0", "checkpoint"}):
            options["x0"] = _start(problem, _values(model, data), options.get("time_limit"))
        try:
            result = qbb.solve(problem, verbose=verbose, **options)
        except NumericalError as error:
            raise _NumericalSolverError(str(error), error.result) from None
        for norm in data[NORMS] if result.x is not None else ():
            for x in (result.x, *(one.x for one in result.solutions)):
                norm.fill(x)
        for constraint in model.constraints if model is not None else ():
            for dual in constraint.dual_variables:
                dual.save_value(None)  # CVXPY would keep another solver's where qbb has none
        return result, data["n_var"]

    def explain(self, problem: Any, **options: Any) -> Explanation:
        """Return `qbb.explain`'s conflict. A row is named by its constraint's label or place."""
        nothing = cvxpy.Minimize(sum(0 * cvxpy.sum(variable) for variable in problem.variables()))
        return qbb.explain(translated(nothing, problem.constraints)[0], **options)

    def invert(self, solution: tuple[qbb.Result, int], inverse_data: Any) -> Any:
        result, n = solution
        status = _STATUS.get(result.status, s.USER_LIMIT)
        about = {s.SOLVE_TIME: result.seconds, s.NUM_ITERS: result.nodes, s.EXTRA_STATS: result}
        if status in s.INF_OR_UNB:
            return failure_solution(status, about)
        # CVXPY has no status for a limit without a point, and needs an array.
        x = np.full(n, np.nan) if result.x is None else result.x
        value = np.nan if result.objective is None else result.objective
        duals = None
        with suppress(NumericalError):  # the point stands without them
            if result.duals is not None:
                rows = [*inverse_data[self.EQ_CONSTR], *inverse_data[self.NEQ_CONSTR]]
                extract = utilities.extract_dual_value
                duals = utilities.get_dual_values(0.0 - result.duals, extract, rows)
        return Solution(status, value, {inverse_data[self.VAR_ID]: x}, duals, about)


def solutions(problem: Any) -> list[Listed]:
    """Return the solutions of the problem's last solve, the best first, in its own variables and
    sense. Ask for a list with `problem.solve(solver="QBB", solutions=5)`."""
    result = getattr(problem.solver_stats, "extra_stats", None)
    chain = problem._cache.solving_chain
    if not isinstance(result, qbb.Result) or not isinstance(getattr(chain, "solver", None), QBB):
        raise InputError("the problem's last solver was not qbb")
    # These lack the solver's own step. CVXPY keeps none for a problem that it always rewrites.
    steps = problem._cache.inverse_data or chain.apply(problem)[1][:-1]
    listed = []
    for one in result.solutions:
        back = chain.invert(Solution(s.OPTIMAL, one.objective, {0: one.x.copy()}, {}, {}), steps)
        values = {variable: back.primal_vars[variable.id] for variable in problem.variables()}
        listed.append(Listed(float(back.opt_val), values))
    return listed


def _values(model: Any, data: dict[str, Any]) -> Floats:
    """Return the variables' current values, with NaN for the missing ones."""
    x = np.full(data["n_var"], np.nan)
    for place in places_of(model, model._cache.solving_chain, data):
        variable = place.variable
        if not variable.is_complex() and variable.sparse_idx is None and variable.value is not None:
            place.write(variable.value, x)
    return x


def _start(problem: qbb.Problem, x: Floats, time_limit: Any) -> Floats | None:
    """Return the start for these values. A problem without integers gains nothing from one."""
    if np.isnan(x).all() or not problem.integrality.any():
        return None
    is_limited = isinstance(time_limit, int | float) and time_limit > 0.0
    seconds = max(_START_SHARE * time_limit, _LEAST_SECONDS) if is_limited else None
    return completed(problem, x, seconds=seconds)


def _register() -> None:
    """Make the name known to CVXPY, and to the libraries that have copied its list already."""
    solver = QBB()
    name = solver.name()
    defines.SOLVER_MAP_QP[name] = solver
    lists = [defines.QP_SOLVERS, defines.MI_SOLVERS]
    lists += [defines.INSTALLED_SOLVERS, defines.INSTALLED_MI_SOLVERS]
    lists.append(defines.COMMERCIAL_SOLVERS)  # CVXPY never falls back on one of these unasked
    skfolio = sys.modules.get("skfolio.optimization.convex._base")
    lists.append(getattr(skfolio, "INSTALLED_SOLVERS", []))
    for names in lists:
        if name not in names:
            names.append(name)
    with suppress(KeyError, AttributeError):
        regressor = sys.modules["sparselm.model._base"].CVXRegressor
        regressor._parameter_constraints["solver"][0].options.add(name)


_register()
