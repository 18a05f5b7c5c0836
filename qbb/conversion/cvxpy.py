"""A CVXPY problem as a `Problem`, by way of the form that CVXPY gives a QP solver."""

import copy
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import cvxpy
import cvxpy.settings as s
import numpy as np
import scipy.sparse as sp
from cvxpy.error import DCPError, SolverError
from cvxpy.reductions.cvx_attr2constr import lower_value
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver

from qbb.conversion.common import rows_with_constants, usable_names
from qbb.conversion.cvxpy_cones import may_state_squares, move_cones_to_objective
from qbb.conversion.cvxpy_refusal import refusal
from qbb.conversion.points import Converted, value_in
from qbb.model.arrays import Floats
from qbb.model.errors import InputError
from qbb.model.problem import Problem, negated
from qbb.model.version import VERSION


class Translator(QpSolver):  # type: ignore[misc]
    """All of a CVXPY solver but the solving."""

    MIP_CAPABLE = True
    BOUNDED_VARIABLES = True
    SUPPORTED_CONSTRAINTS = (*QpSolver.SUPPORTED_CONSTRAINTS, cvxpy.SOC)

    def name(self) -> str:
        return "QBB"

    def import_solver(self) -> None:
        """Do nothing, since qbb is imported already."""

    def cite(self, data: Any) -> str:
        return f"@software{{qbb, title = {{qbb}}, version = {{{VERSION}}}}}"

    def can_solve(self, problem_form: Any) -> bool:
        """Raise in place of returning false, since CVXPY's own error gives no cause."""
        problem = problem_form._problem
        plain = copy.copy(self)
        plain.SUPPORTED_CONSTRAINTS = QpSolver.SUPPORTED_CONSTRAINTS

        def takes(part: Any) -> bool:
            return bool(QpSolver.can_solve(plain, type(problem_form)(part)))

        rows = dict(enumerate(problem.constraints))
        rows = {k: row for k, row in rows.items() if not may_state_squares(row, problem)}
        if len(rows) < len(problem.constraints):
            problem_form = type(problem_form)(cvxpy.Problem(problem.objective, [*rows.values()]))
        if not QpSolver.can_solve(plain, problem_form):
            raise SolverError(refusal(problem, rows, takes))
        return True

    def accepts(self, problem: Any) -> bool:
        """Return true, since `can_solve` has refused what qbb cannot take."""
        return True

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        data, inverse = super().apply(problem)
        data[s.OFFSET] = inverse[s.OFFSET]  # a relative gap depends on it
        move_cones_to_objective(data)
        return data, inverse

    def solve_via_data(self, *arguments: Any, **keywords: Any) -> Any:
        raise NotImplementedError

    def invert(self, solution: Any, inverse_data: Any) -> Any:
        raise NotImplementedError


class Placed(NamedTuple):
    """A variable of the user's, and its first column in CVXPY's form."""

    variable: Any
    start: int

    def write(self, value: Any, x: Floats) -> None:
        """Put a value of the variable into x. A symmetric or sparse matrix has fewer columns."""
        variable = self.variable
        array = np.asarray(value.toarray() if sp.issparse(value) else value)
        if array.size != variable.size:
            raise InputError(f"{variable.name()} has {variable.size} entries, not {array.size}")
        if variable.is_complex():
            raise InputError(f"qbb takes no point for the complex variable {variable.name()}")
        entries = np.ravel(lower_value(variable, array.reshape(variable.shape)), order="F")
        x[self.start : self.start + entries.size] = entries


def converted(model: Any) -> Problem:
    if not isinstance(model, cvxpy.Problem):
        raise InputError(f"qbb takes a cvxpy.Problem, not a {type(model).__name__}")
    if not model.variables():
        raise InputError("the problem has no variables")
    try:
        problem, places = translated(model.objective, model.constraints)
    except (SolverError, DCPError) as error:
        raise InputError(str(error)) from None
    if isinstance(model.objective, cvxpy.Maximize):
        problem = negated(problem)
    return Converted.of(problem, partial(_read_point, places, problem.names, problem.c.size))


def translated(objective: Any, constraints: list[Any]) -> tuple[Problem, list[Placed]]:
    """Return the minimisation, with rows named by the constraints, and the variables' places."""
    model = cvxpy.Problem(objective, constraints)  # the user's would lose its cached form
    data, chain, _ = model.get_problem_data(Translator())
    names = _row_names(constraints, data[s.PARAM_PROB].constraints)
    return problem_of(data, names), places_of(model, chain, data)


def places_of(model: Any, chain: Any, data: dict[str, Any]) -> list[Placed]:
    renamed = chain.compose_var_id_map()
    columns = data[s.PARAM_PROB].var_id_to_col
    keys = ((one, renamed.get(one.id, [one.id])[0]) for one in model.variables())
    return [Placed(one, columns[key]) for one, key in keys if key in columns]


def problem_of(data: dict[str, Any], row_names: list[str] | None = None) -> Problem:
    n = data["n_var"]
    lb, ub = (
        np.full(n, absent) if data.get(key) is None else np.array(data[key], dtype=float)
        for key, absent in ((s.LOWER_BOUNDS, -np.inf), (s.UPPER_BOUNDS, np.inf))
    )
    booleans = data[s.BOOL_IDX]
    integrality = np.zeros(n)
    lb[booleans], ub[booleans] = np.maximum(lb[booleans], 0.0), np.minimum(ub[booleans], 1.0)
    integrality[[*booleans, *data[s.INT_IDX]]] = 1
    return Problem(
        0.5 * data[s.P],
        data[s.Q],
        [_rows(data[s.A], data[s.B], data[s.B]), _rows(data[s.F], -np.inf, data[s.G])],
        data[s.OFFSET],
        bounds=(lb, ub),
        integrality=integrality,
        names=_names(n, data[s.PARAM_PROB]),
        row_names=row_names,
    )


def _read_point(places: list[Placed], names: Sequence[str] | None, n: int, given: Any) -> Any:
    """Read a solved problem, a dict by variable or by name, or the value of the only variable."""
    if isinstance(given, cvxpy.Problem):
        given = {one: one.value for one in given.variables()}
    elif not isinstance(given, Mapping):
        if len(places) != 1 or np.shape(given) == (n,):
            return given
        given = {places[0].variable: given}
    values = {getattr(key, "id", key): value for key, value in given.items()}
    x = np.array([_number(values.get(name)) for name in names or [""] * n])  # as in "x[2]"
    for place in places:
        variable = place.variable
        key = variable.id if variable.id in values else variable.name()
        if key in values or np.isnan(x[place.start : place.start + variable.size]).any():
            value = value_in(values, key, variable.name())
            if np.isnan(value.data if sp.issparse(value) else value).any():
                raise InputError(f"{variable.name()} is NaN")
            place.write(value, x)
    return x


def _number(value: Any) -> float:
    return float(value) if value is not None and np.ndim(value) == 0 else np.nan


def _row_names(written: list[Any], rewritten: list[Any]) -> list[str]:
    """Return a name for each row. CVXPY keeps a constraint's id as it rewrites it."""
    names = {
        one.id: getattr(one, "label", None) or f"constraints[{k}]" for k, one in enumerate(written)
    }
    return [
        _entry_name(names.get(one.id, f"added by CVXPY {k}"), entry, one.size)
        for k, one in enumerate(rewritten)
        if not isinstance(one, cvxpy.SOC)
        for entry in range(one.size)
    ]


def _entry_name(name: str, entry: int, size: int) -> str:
    return f"{name}[{entry}]" if size > 1 else name


def _rows(A: Any, lower: Any, upper: Any) -> Any:
    return rows_with_constants(A, np.zeros(A.shape[0]), lower, upper)


def _names(n: int, form: Any) -> Sequence[str] | None:
    names = [f"x[{j}]" for j in range(n)]
    for variable in form.variables:
        start = form.var_id_to_col[variable.id]
        for k in range(variable.size):
            names[start + k] = _entry_name(variable.name(), k, variable.size)
    return usable_names(names)
