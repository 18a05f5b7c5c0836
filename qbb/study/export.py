"""The reformulated problem, for another solver: convex, and with every feasible value as it was."""

import numpy as np
import scipy.sparse as sp

from qbb.compiled.blas import blas_threads
from qbb.model.errors import InputError
from qbb.model.problem import Problem, with_fields
from qbb.model.units import in_units
from qbb.model.variables import domains
from qbb.presolve.affine import AffineTransform
from qbb.presolve.binarisation import expanded_at
from qbb.presolve.scaling import scale_columns
from qbb.runtime.limits import Limits
from qbb.solver.stages import simplified, suits_binary
from qbb.study.quadratic import Quadratic

_MARGIN = 1e-7  # of the matrix's size, so that every solver's test finds it convex


def convexified(problem: Problem, name: str, seconds: float) -> tuple[Problem, str]:
    """Return the same variables and rows with the new objective, and the reformulation used."""
    if problem.logic is not None:  # values that are equal without it are equal with it
        convex, used = convexified(with_fields(problem, logic=None), name, seconds)
        return with_fields(convex, logic=problem.logic), used
    transform = simplified(problem)
    limits = Limits(seconds)
    with blas_threads(1):
        if suits_binary(problem):
            found, used = _binary(problem, name, limits)
        elif transform is not None and _leaves_two_values(transform):
            found, used = _binary(transform.problem, name, limits)
            found = found.before(transform)
        else:
            found, used = _mixed_in_units(_without_constants(problem), name, limits)
    return found.of(problem), used


def _leaves_two_values(transform: AffineTransform) -> bool:
    """Return whether each variable that elimination leaves is a 0-1 variable, but for a shift."""
    has_variables = transform.source.size > 0
    return has_variables and not transform.has_expansion and suits_binary(transform.problem)


def _without_constants(problem: Problem) -> Problem:
    """Return the problem with the values of its fixed variables put into the objective. They would
    otherwise take part in the shift of the diagonal, in whatever units they have."""
    d = domains(problem.lb, problem.ub, problem.integrality)
    fixed = d.lo == d.hi
    if not fixed.any():
        return problem
    around = expanded_at(problem, np.where(fixed, d.lo, 0.0))
    moving = np.where(fixed, 0.0, 1.0)
    Q = in_units(problem.Q, moving, moving).copy()
    Q.eliminate_zeros()
    return with_fields(problem, Q=Q, c=moving * around.slopes, offset=around.value)


def _mixed_in_units(problem: Problem, name: str, limits: Limits) -> tuple[Quadratic, str]:
    """Reformulate in the variables' units."""
    if (scaling := scale_columns(problem)) is None:
        return _mixed(problem, name, limits)
    found, used = _mixed(scaling.problem, name, limits)
    return found.before(scaling), used


def _binary(problem: Problem, name: str, limits: Limits) -> tuple[Quadratic, str]:
    """Return the reformulation of a 0-1 problem, with a margin of convexity."""
    from qbb.binary.form.standard import standardise
    from qbb.binary.sdp.affine import affine_set
    from qbb.binary.sdp.methods import reformulations

    form = standardise(problem)
    found = next(reformulations(form, name, limits.seconds_left))
    dual_solution = found.convex.dual_solution
    constant = 0.0
    assert dual_solution is not None
    Q = form.Q + np.diag(dual_solution.shift)
    c = form.c - dual_solution.shift
    margin = _MARGIN * float(np.linalg.norm(Q))
    if dual_solution.on_equations:  # evaluate at the nearest point that obeys them
        space = affine_set(form.rows)
        P = space.directions @ space.directions.T
        origin = space.origin
        constant = float(origin @ (Q @ origin + c))
        c = P @ (c + 2.0 * Q @ origin)
        Q = P @ Q @ P
    Q = 0.5 * (Q + Q.T) + margin * np.eye(c.size)
    c = c - margin
    offset = form.user_value(constant)
    return Quadratic(sp.csr_array(form.scale * Q), form.scale * c, offset), found.name


def _mixed(problem: Problem, name: str, limits: Limits) -> tuple[Quadratic, str]:
    """Return the objective of the box search's root, if it has the problem's values."""
    from qbb.boxes.form import tuning
    from qbb.boxes.form.convex import BoxObjective
    from qbb.boxes.form.model import BoxModel
    from qbb.boxes.reformulation.convexify import convexify
    from qbb.boxes.search.prepare import RootSetup, prepare
    from qbb.boxes.search.root import BoxRoot
    from qbb.boxes.tree.incumbent import BoxPool
    from qbb.boxes.tree.tree import BoxWorker

    if not prepare(limits, False):
        raise KeyboardInterrupt
    model = BoxModel(problem)
    box = RootSetup(model, limits).box

    def inexact(convex: BoxObjective) -> list[int]:
        """Return the variables of the products that are not 0 at every feasible point."""
        pairs = [product.variables for product in convex.products]
        return sorted({j for j, k in pairs if j != k or box.hi[j] - box.lo[j] > 1.0})

    convex = convexify(model, *box)  # and not repaired, which would change its values
    if variables := inexact(convex):
        raise InputError(
            f"no convex objective in the same variables has these values, because of the terms in "
            f"{model.named(variables)}; only those in 0-1 variables can be reformulated"
        )
    root = BoxRoot(BoxWorker(BoxPool(model), limits, "continuous", tuning.BOXES), convex, box)
    if name != "eigenvalue" and (box.lo <= box.hi).all():
        better = root.strongest(root.new_strengthener(limits), limits)
        if not inexact(better.convex):
            root = better
    return Quadratic.at_root(root), root.convex.name
