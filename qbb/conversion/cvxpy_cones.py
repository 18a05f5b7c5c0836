"""A cone that only states a sum of squares, as skfolio's variance is stated.

With `SOC(v, r)`, and a v that is otherwise only squared in the objective, v is the norm of r at
every optimum. So the objective can have the squares of r instead, and the cone can go.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import cvxpy.settings as s
import numpy as np
import scipy.sparse as sp
from cvxpy.error import SolverError

from qbb.model.arrays import Floats, Sparse

NORMS = "norms"  # the key of the `Norm`s in CVXPY's data
_NOT_ONLY_SQUARED = (
    "qbb takes SOC(v, r) only if v has no upper bound, and is in the objective only as a multiple "
    "of square(v). In skfolio, take a variance in place of a standard deviation. Otherwise use a "
    "solver with cones, such as SCIP."
)


class Norm(NamedTuple):
    """x[column] stands for the norm of `R @ x + constants`."""

    column: int
    R: Sparse
    constants: Floats

    def fill(self, x: Floats) -> None:
        x[self.column] = np.linalg.norm(self.R @ x + self.constants)


def may_state_squares(constraint: Any, problem: Any) -> bool:
    """Return whether this is one cone on a continuous scalar that no other constraint has."""
    if not isinstance(constraint, cp.SOC) or constraint.args[0].size != 1:
        return False
    head, tail = constraint.args
    if len(variables := head.variables()) != 1 or variables[0].size != 1:
        return False
    v = variables[0]
    others = [tail, *(one for one in problem.constraints if one is not constraint)]
    is_elsewhere = any(v.id == other.id for part in others for other in part.variables())
    return not (is_elsewhere or v.attributes["integer"] or v.attributes["boolean"])


def move_cones_to_objective(data: dict[str, Any]) -> None:
    """Rewrite a QP solver's data so that its objective has what the cones said."""
    form = data[s.PARAM_PROB]
    sizes = form.cone_dims.soc
    data[NORMS] = []
    if not sizes:
        return
    *_, rows, constants = form.apply_parameters(quad_obj=True)
    rows = sp.csr_array(rows)
    start = constants.size - sum(sizes)  # the cones come last
    data[s.F] = sp.csr_array(data[s.F])[: form.cone_dims.nonneg]
    data[s.G] = data[s.G][: form.cone_dims.nonneg]
    for size in sizes:
        head = rows[[start]].toarray()[0]
        column = int(np.abs(head).argmax())
        if head[column] <= 0.0 or constants[start] or not _is_only_squared(data, column):
            raise SolverError(_NOT_ONLY_SQUARED)
        tail = slice(start + 1, start + size)
        norm = Norm(column, rows[tail] / head[column], constants[tail] / head[column])
        _replace_square(data, norm)
        data[NORMS].append(norm)
        start += size


def _is_only_squared(data: dict[str, Any], j: int) -> bool:
    costs = sp.csr_array(data[s.P])[[j]].toarray()[0]
    lower, upper = data.get(s.LOWER_BOUNDS), data.get(s.UPPER_BOUNDS)
    has_room = (lower is None or lower[j] <= 0.0) and (upper is None or upper[j] == np.inf)
    is_in_rows = any(sp.csc_array(data[rows])[:, [j]].count_nonzero() for rows in (s.A, s.F))
    is_squared = costs[j] >= 0.0 and not np.delete(costs, j).any() and not data[s.Q][j]
    return bool(has_room and is_squared and not is_in_rows)


def _replace_square(data: dict[str, Any], norm: Norm) -> None:
    """Write the objective's square of the norm in the other variables. It is x'Px / 2 + q'x."""
    j, R, constants = norm
    P = sp.csr_array(data[s.P])
    weight = P[j, j]
    data[s.P] = P - sp.csr_array(([weight], ([j], [j])), P.shape) + weight * (R.T @ R)
    data[s.Q] = data[s.Q] + weight * (R.T @ constants)
    data[s.OFFSET] = data[s.OFFSET] + 0.5 * weight * (constants @ constants)
