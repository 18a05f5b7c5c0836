"""`qbb.bounds`: picks the study that suits the problem."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from qbb.model.errors import NumericalError
from qbb.model.feasibility import Feasibility
from qbb.model.options import BoundOptions
from qbb.model.problem import Problem, gap_floor, objective_terms
from qbb.model.result import BoundRun, Bounds
from qbb.model.tolerances import DEFAULT_GAP, EPSILON
from qbb.presolve.affine import AffineTransform
from qbb.presolve.elimination import eliminate_without_expansion
from qbb.presolve.linearisation import linearise
from qbb.presolve.scaling import Scaling, scale_columns
from qbb.presolve.transform import Transform
from qbb.solver.stages import simplified, suits_binary
from qbb.study.quadratic import Quadratic
from qbb.tree.mapping import relaxed_point_before

_SUM_ROUNDINGS = 8.0  # the studies scale and sum the terms in another order than the check does


def run(problem: Problem, options: BoundOptions) -> Bounds:
    """Study the problem after elimination, or as it is written if that spoils the best point."""
    if (linear := linearise(problem)) is not None:
        # `convex` keeps the added variables, since its objective may need them.
        return _with_points_before(run(linear.problem, options), linear)
    transform = simplified(problem)
    if transform is not None and transform.has_expansion:
        # In bits, the relaxations would not be those of the problem.
        transform = eliminate_without_expansion(problem)
    if transform is None:
        bounds = _study(problem, options)
    else:
        bounds = _postsolved(_study(transform.problem, options), transform, problem)
        if _trouble(problem, bounds) and not bounds.interrupted:
            left = options.time_limit and max(options.time_limit - bounds.seconds, 0.0)
            bounds = _study(problem, replace(options, time_limit=left))
    if trouble := _trouble(problem, bounds):
        raise NumericalError(f"numerical trouble: the best point {trouble}; scale the problem")
    return bounds


def _postsolved(bounds: Bounds, transform: AffineTransform | Scaling, problem: Problem) -> Bounds:
    """Return the bounds of the transformed problem as those of `problem`."""
    if (convex := bounds.convex) is not None:
        convex = Quadratic(convex.Q, convex.c, convex.offset).before(transform).of(problem)
    return replace(_with_points_before(bounds, transform), convex=convex)


def _with_points_before(bounds: Bounds, transform: Transform) -> Bounds:
    def relaxed_points(run: BoundRun) -> dict[str, Any]:
        points = {}
        if run.continuous_x is not None:
            points["continuous_x"] = relaxed_point_before(transform, run.continuous_x)
        if run.vertices is not None:
            points["vertices"] = np.array(
                [relaxed_point_before(transform, z) for z in run.vertices]
            )
        return points

    return replace(
        bounds,
        x=None if bounds.x is None else transform.postsolve(bounds.x),
        before=replace(bounds.before, **relaxed_points(bounds.before)),
        **relaxed_points(bounds),
    )


def _study(problem: Problem, options: BoundOptions) -> Bounds:
    if suits_binary(problem):
        from qbb.study import stages

        return stages.run(problem, options).bounds
    from qbb.study import boxes

    if (scaling := scale_columns(problem)) is None:
        return boxes.run(problem, options)
    return _postsolved(boxes.run(scaling.problem, options), scaling, problem)


def _trouble(problem: Problem, bounds: Bounds) -> str | None:
    """Return what is wrong with the best point in the user's own problem, if anything."""
    if bounds.x is None or bounds.best is None:
        return None
    if (cause := Feasibility(problem).violation(bounds.x)) or problem.function:
        return cause
    terms = objective_terms(problem, bounds.x)
    value = math.fsum(terms)
    rounding = bounds.x.size * EPSILON * float(np.abs(terms).sum())
    allowed = DEFAULT_GAP * max(abs(value), gap_floor(problem)) + _SUM_ROUNDINGS * rounding
    if abs(value - bounds.best) > allowed:
        return f"has the value {value!r}, not {bounds.best!r}"
    return None
