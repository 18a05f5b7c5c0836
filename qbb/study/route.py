"""`qbb.bounds`: picks the study that suits the problem."""

import math
from dataclasses import replace

import numpy as np

from qbb.model.errors import NumericalError
from qbb.model.feasibility import Feasibility
from qbb.model.options import BoundOptions
from qbb.model.problem import Problem, gap_floor, objective_terms
from qbb.model.result import Bounds
from qbb.model.tolerances import DEFAULT_GAP, EPSILON
from qbb.presolve.elimination import eliminate_without_expansion
from qbb.presolve.linearisation import linearise
from qbb.presolve.scaling import scale_columns
from qbb.presolve.transform import Transform
from qbb.solver.stages import simplified, suits_binary

_SUM_ROUNDINGS = 8.0  # the studies scale and sum the terms in another order than the check does


def run(problem: Problem, options: BoundOptions) -> Bounds:
    """Study the problem after elimination, or as it is written if that spoils the best point."""
    if (linear := linearise(problem)) is not None:
        return _postsolved(run(linear.problem, options), linear)
    transform = simplified(problem)
    if transform is not None and transform.has_expansion:
        # In bits, the relaxations would not be those of the problem.
        transform = eliminate_without_expansion(problem)
    if transform is None:
        bounds = _study(problem, options)
    else:
        bounds = _postsolved(_study(transform.problem, options), transform)
        if _trouble(problem, bounds) and not bounds.interrupted:
            left = options.time_limit and max(options.time_limit - bounds.seconds, 0.0)
            bounds = _study(problem, replace(options, time_limit=left))
    if trouble := _trouble(problem, bounds):
        raise NumericalError(f"numerical trouble: the best point {trouble}; scale the problem")
    return bounds


def _postsolved(bounds: Bounds, transform: Transform) -> Bounds:
    return bounds if bounds.x is None else replace(bounds, x=transform.postsolve(bounds.x))


def _study(problem: Problem, options: BoundOptions) -> Bounds:
    if suits_binary(problem):
        from qbb.study import stages

        return stages.run(problem, options).bounds
    from qbb.study import boxes

    if (scaling := scale_columns(problem)) is None:
        return boxes.run(problem, options)
    return _postsolved(boxes.run(scaling.problem, options), scaling)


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
