"""The points that a search has found, and what the best of them says of a bound."""

import math
from abc import ABC, abstractmethod
from typing import Any

from qbb.model.arrays import Floats
from qbb.model.gap import GapRule
from qbb.model.result import RootBounds
from qbb.tree.listing import SolutionList


class SolutionPool(ABC):
    """Keeps a search's best point. A search minimises, and `scale * value + offset` is the user's.

    With a `listing`, it puts every good point there too, and takes its cutoff from that.
    """

    listing: SolutionList | None = None

    def __init__(self, rule: GapRule, scale: float, offset: float) -> None:
        self.rule = rule
        self._scale = scale
        self._offset = offset

    @property
    @abstractmethod
    def x(self) -> Floats | None:
        """The incumbent, in the variables of the problem that is searched."""

    @property
    @abstractmethod
    def value(self) -> float:
        """The incumbent's value, or inf without one."""

    @property
    def cutoff(self) -> float:
        """A node is pruned once its bound reaches this."""
        return self.rule.cutoff(self.value) if self.has_point else math.inf

    @abstractmethod
    def offer(self, x: Floats) -> object:
        """Keep x if it obeys the rows and is the best so far. Each of its values is one that the
        variable may take."""

    def offer_near(self, x: Floats) -> None:
        """Offer the point nearest to x whose values the variables may take."""
        self.offer(x)

    @property
    def has_point(self) -> bool:
        return self.value < math.inf

    def user_value(self, value: float) -> float:
        return float(self._scale * value + self._offset)

    def search_value(self, user_value: float) -> float:
        return float((user_value - self._offset) / self._scale)

    def gap(self, bound: float) -> float:
        return self.rule.relative(self.value, bound)

    def proven(self, bound: float) -> float:
        """Return what a bound on the points that were not offered says of all points."""
        return min(self.rule.rounded_up(bound), self.value)

    def root_bounds(
        self, continuous: float, chr_bound: float | None, value: float, **rest: Any
    ) -> RootBounds:
        """Return a root's two bounds in the user's terms, with their gaps to a point's `value`."""
        rule = self.rule
        found = value < math.inf
        return RootBounds(
            continuous=self.user_value(continuous),
            chr=None if chr_bound is None else self.user_value(chr_bound),
            incumbent=self.user_value(value) if found else None,
            continuous_gap=rule.relative(value, continuous) if found else None,
            chr_gap=rule.relative(value, chr_bound) if found and chr_bound is not None else None,
            gap_improvement=None
            if chr_bound is None
            else rule.share_closed(continuous, chr_bound, value),
            **rest,
        )
