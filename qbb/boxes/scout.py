"""Where variables lack bounds: a first point, the bounds that its value gives, or a ray."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from qbb.boxes.convexify import NeedsBoundsError
from qbb.boxes.course import SLICE, Course
from qbb.boxes.prepare import first_objective
from qbb.boxes.rays import nearly_a_ray, whole_ray
from qbb.boxes.relaxation import Relaxation
from qbb.boxes.root import BoxRoot
from qbb.boxes.tightening import BoundTightener
from qbb.model.arrays import Floats
from qbb.model.errors import InputError
from qbb.model.result import Status
from qbb.runtime.outcome import Outcome

_SCOUTING = 20_000  # nodes for a tree that may have no end
_LEVEL_SOLVES = 64  # QPs for the bounds of continuous variables, unless a proof needs them all


def scout(course: Course, root: BoxRoot, tightener: BoundTightener) -> BoxRoot | None:
    """Return the root to go on from, or None if there is nothing to go on with."""
    model, limits, strict = course.model, course.limits, course.strict
    tree = course.plant(root, scouting=True)
    course.describe(root)
    while course.best.x is None and course.nodes < _SCOUTING and course.advance(SLICE // 10):
        pass
    if tree.ray is not None or (course.closed and not strict):
        return None
    with limits.timing("root"):
        found = _tighten_by_level(course, root, tightener)
    tree.disturb()
    open_integers = np.flatnonzero(tightener.unbounded & model.integer)
    if open_integers.size:
        while course.nodes < _SCOUTING and course.advance():
            pass
        if not (course.closed or limits.reached()):
            raise NeedsBoundsError(
                f"the integer {model.named(open_integers)} has no bounds, neither the rows nor "
                "the objective give any, and the search did not end without; give it bounds"
            )
        if not strict:
            return None
    if not (found or strict):
        return root
    with limits.timing("root"):
        convex = first_objective(model, tightener, course.options.reformulation, strict)
        root = BoxRoot(course.tools, convex, (tightener.lo, tightener.hi), strict)
    if strict and (root.continuous == -math.inf or open_integers.size) and not limits.reached():
        names = model.named(np.flatnonzero(tightener.unbounded))
        raise NeedsBoundsError(f"a proof needs bounds on {names}, and qbb could derive none")
    return root


def _tighten_by_level(course: Course, root: BoxRoot, tightener: BoundTightener) -> bool:
    model, best, strict = course.model, course.best, course.strict
    if best.x is None or model.function:
        return strict and tightener.from_all_rows(tightener.unbounded)
    g, count = root.g, int(2 * model.integer.sum()) + _LEVEL_SOLVES
    if strict:
        convex = first_objective(model, tightener, course.options.reformulation, True)
        g, count = Relaxation(model, convex, course.limits), 2 * model.n + 1
    level = best.value + 1e-6 * (model.estimate(best.x)[1] + model.smallest)
    found = tightener.from_level(g, level, count)
    root.g.load(root.saved)
    return found


def follow(course: Course, direction: Floats, search: Callable[[Course, None], Outcome]) -> None:
    """The relaxation has no minimum. Then the problem has none either, if it has a point."""
    model, best = course.model, course.best
    if best.x is None:
        _find_any_point(course, search)
    if best.x is not None:
        course.certificate.ray = whole_ray(model, best.x, direction)
        if course.certificate.ray is None and not nearly_a_ray(model, direction):
            names = model.named(np.flatnonzero(np.abs(direction) > 1e-9 * np.abs(direction).max()))
            raise InputError(f"qbb can show neither a bound nor that there is none; bound {names}")
        course.unbounded = True


def _find_any_point(course: Course, search: Callable[[Course, None], Outcome]) -> None:
    """If there is none, a proof needs a second search that is recorded."""
    blank = copy.copy(course.model.problem)
    blank.Q, blank.c, blank.offset = sp.csr_array(blank.Q.shape), np.zeros(blank.c.size), 0.0
    blank.maximize, blank.function, blank.oracle = False, None, None
    for proof in dict.fromkeys([None, course.options.proof]):
        inner = Course(blank, replace(course.options, proof=proof, keeper=None), course.limits, [])
        outcome = search(inner, None)
        if outcome.status != Status.INFEASIBLE:
            break
    course.nodes += outcome.last.nodes
    if outcome.x is not None:
        course.best.offer(outcome.x)
    elif outcome.status == Status.INFEASIBLE:
        course.certificate = replace(inner.certificate, convex=None)
