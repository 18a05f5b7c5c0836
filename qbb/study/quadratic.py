"""A reformulated objective, on its way back to the user's variables."""

from types import SimpleNamespace
from typing import TYPE_CHECKING, NamedTuple

import scipy.sparse as sp

from qbb.model.arrays import Floats, Sparse
from qbb.model.problem import Problem, rows
from qbb.model.units import in_units
from qbb.presolve.affine import AffineTransform
from qbb.presolve.scaling import Scaling

if TYPE_CHECKING:
    from qbb.boxes.search.root import BoxRoot


class Quadratic(NamedTuple):
    """x @ Q @ x + c @ x + offset, in the user's sense."""

    Q: Sparse
    c: Floats
    offset: float

    @classmethod
    def at_root(cls, root: "BoxRoot") -> "Quadratic":
        """Return the objective that the search over boxes has at this root."""
        model = root.g.model
        offset = model.user_value(root.g.enter(*root.box))
        return cls(0.5 * model.sense * root.g.H, model.sense * root.g.plane.cost, offset)

    def before(self, transform: AffineTransform | Scaling) -> "Quadratic":
        """Return it in the variables that were transformed. No integer may have several bits."""
        Q, c, offset = self
        if isinstance(transform, Scaling):  # units are powers of two, so this is exact
            back = 1.0 / transform.units
            return Quadratic(in_units(Q, back, back), c * back, offset)
        # z = x[source] - low. Where no variable is left, z is one that nothing depends on.
        kept = transform.source.size
        Q, c = Q[:kept, :kept], c[:kept]
        low = transform.shift[transform.source]
        pick = sp.eye_array(transform.shift.size, format="csr")[transform.source]
        offset += low @ (Q @ low - c)
        return Quadratic(pick.T @ Q @ pick, pick.T @ (c - 2.0 * Q @ low), offset)

    def of(self, problem: Problem) -> Problem:
        """Return the problem with this objective. It is no plant any more, since a plant's costs
        are those of its flows."""
        result = Problem(
            self.Q,
            self.c,
            rows(problem.A, problem.lower, problem.upper),
            self.offset,
            problem.maximize,
            bounds=SimpleNamespace(lb=problem.lb, ub=problem.ub),
            integrality=problem.integrality,
            names=problem.names,
            row_names=problem.row_names,
            function=problem.function,
            gradient=problem.gradient,
            hessian=problem.hessian,
            oracle=problem.oracle,
        )
        result.labels = problem.labels
        result.logic = problem.logic
        return result
