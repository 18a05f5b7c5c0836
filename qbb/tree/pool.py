"""The points that a search has found, and what the best of them says of a bound."""

import math
from abc import ABC, abstractmethod
from typing import Any

from qbb.model.arrays import Floats
from qbb.model.gap import GapRule
from qbb.model.result import RootBounds
from qbb.tree.listing import SolutionList


class SolutionPool(ABC):
    """It keeps the best point. A search minimises, and `scale * value + offset` is the user's.

    With a `listing`, it puts every good point there too, and takes its cutoff from that.
    """

    listing: SolutionList | None = None

    def __init__(self, rule: GapRule, scale: float, offset: float) -> None:
        self.rule, self._scale, self._offset = rule, scale, offset

    @property
    @abstractmethod
    def x(self) -> Floats | None:
        """The incumbent, in the variables of the problem that is searched."""

    @property
    @abstractmethod
    def value(self) -> float:
        """The incumbent's, or inf."""

    @property
    def cutoff(self) -> float:
        """A node is pruned once its bound reaches this."""
        return self.rule.cutoff(self.value) if self.has_point else math.inf

    @abstractmethod
    def offer(self, x: Floats) -> object:
        """Keep x if it obeys the rows and is the best so far. Each of its values is one that the
        variable may take."""

    def offer_near(self, x: Floats) -> None:
        """`offer`, for a point with any values."""
        self.offer(x)

    @property
    def has_point(self) -> bool:
        return self.value < math.inf

    def user_value(self, value: float) -> float:
        return float(self._scale * value + self._offset)

    def gap(self, bound: float) -> float:
        return self.rule.relative(self.value, bound)

    def proven(self, bound: float) -> float:
        """What a bound on the points that were not offered says of all points."""
        return min(self.rule.rounded_up(bound), self.value)

    def root_bounds(
        self, continuous: float, hull: float | None, value: float, **rest: Any
    ) -> RootBounds:
        """A root's two bounds in the user's terms, with their gaps to the incumbent's `value`."""
        rule, found = self.rule, value < math.inf
        return RootBounds(
            continuous=self.user_value(continuous),
            chr=None if hull is None else self.user_value(hull),
            incumbent=self.user_value(value) if found else None,
            continuous_gap=rule.relative(value, continuous) if found else None,
            chr_gap=rule.relative(value, hull) if found and hull is not None else None,
            gap_improvement=None if hull is None else rule.share_closed(continuous, hull, value),
            **rest,
        )
