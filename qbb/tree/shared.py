"""The roots that one run leaves for others, so that a comparison starts every arm alike."""

from dataclasses import dataclass, field
from typing import Any

from qbb.model.arrays import Floats


@dataclass(frozen=True)
class SharedRoot:
    objective: Any  # the convex one, with whatever else its kind of search needs to use it
    x: Floats | None  # the incumbent when the root was bounded


@dataclass
class SharedRoots:
    """By the key of each search. A run takes the `given` ones, and notes those that it `made`."""

    given: dict[str, SharedRoot] = field(default_factory=dict)
    made: dict[str, SharedRoot] = field(default_factory=dict)

    def hand_on(self) -> None:
        self.given, self.made = self.made | self.given, {}
