"""Telling when a solution lies so far from 0 that the search should measure from there."""

import numpy as np

from qbb.boxes.form.indicators import NO_INDICATOR, direct_indicators
from qbb.boxes.form.model import BoxModel
from qbb.model.arrays import Floats
from qbb.model.problem import Problem

_FAR = 100.0  # a smaller value is never worth moving
_FARTHEST = 2.0**50  # that the proof format allows
_CANCELLED = 1e5  # terms this many times the value leave too few digits for a gap of 1e-6
_OFFSET = 1e4  # a variable whose range starts this far from 0 loses digits in every row


def origin_near(problem: Problem, x: Floats) -> Floats:
    """Return x's large values, rounded. A switched variable keeps its 0, for the perspective
    bound."""
    model = BoxModel(problem)
    plain = direct_indicators(model, model.domains.lo, model.domains.hi).indicator == NO_INDICATOR
    return origin_at(problem, np.where(plain & (np.abs(x) > _FAR), np.rint(x), 0.0))


def origin_at(problem: Problem, x: Floats) -> Floats:
    """Return as much of x as can be an origin: a semi-continuous variable keeps its 0."""
    x = np.where(problem.integrality == 1, np.rint(x), x)
    return np.where((problem.integrality < 2) & (np.abs(x) < _FARTHEST), x, 0.0)


def is_far(model: BoxModel, x: Floats, lo: Floats, hi: Floats) -> bool:
    """Return whether large terms cancel at x, the relaxed point of this box."""
    if not np.abs(x).max() > _FAR:
        return False
    value, size = model.estimate(x)
    cancels = size > _CANCELLED * max(abs(model.user_value(value)), model.smallest)
    far = cancels or np.maximum(lo, -hi).max() > _OFFSET
    return bool(far and origin_near(model.problem, x).any())
