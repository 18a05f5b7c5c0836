"""The best point so far, and the cutoff that follows from it."""

import math

from qbb.boxes.model import BoxModel
from qbb.model.arrays import Floats
from qbb.model.problem import is_countable
from qbb.model.tolerances import DEFAULT_GAP, FINEST_GAP


class BoxPool:
    def __init__(self, model: BoxModel, gap: float = DEFAULT_GAP, abs_gap: float = 0.0) -> None:
        self._model, self._abs_gap = model, abs_gap
        self._gap = min(gap if is_countable(model.problem) else max(gap, FINEST_GAP), 1.0)
        if model.unit and gap <= DEFAULT_GAP:
            self._gap = 0.0
        self.x: Floats | None = None
        self.value = self.cutoff = math.inf

    def offer(self, x: Floats) -> float:
        """x has values that its variables may take. Return a number that is at most its value,
        and that is the value itself if it is the best so far. inf if x breaks a row."""
        model = self._model
        if not model.obeys_rows(x):
            return math.inf
        value, size = model.estimate(x)
        added = model.function.value(x) if model.function else 0.0
        if value + added - 1e-10 * size >= self.value:
            return value + added - 1e-10 * size
        value = model.exact(x) + added
        if value < self.value:
            self.x, self.value = x.copy(), value
            allowed = 0.999 * max(self._gap * self.divisor, self._abs_gap)
            self.cutoff = value - max(allowed, model.unit * (1.0 - 1e-6))
        return value

    @property
    def divisor(self) -> float:
        return max(abs(self._model.user_value(self.value)), self._model.smallest)

    def proven(self, bound: float) -> float:
        """What a bound on the points that were not offered says of all points."""
        unit = self._model.unit
        if unit and abs(bound) < 2.0**52 * unit:
            bound = math.ceil(bound / unit) * unit
        return min(bound, self.value)

    def gap(self, bound: float) -> float:
        return max(self.value - bound, 0.0) / self.divisor if self.x is not None else math.inf
