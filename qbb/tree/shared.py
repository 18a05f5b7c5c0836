"""The roots that one run leaves for others, so that a comparison starts every arm alike."""

from dataclasses import dataclass, field, replace

from qbb.model.arrays import Floats


@dataclass(frozen=True)
class SharedRoot:
    objective: object  # the convex one, in a form that only its own kind of search reads
    x: Floats | None  # the incumbent when the root was bounded


@dataclass
class SharedRoots:
    """The roots by their searches' keys. A run uses the `given` ones, and notes those it `made`."""

    given: dict[str, SharedRoot] = field(default_factory=dict)
    made: dict[str, SharedRoot] = field(default_factory=dict)

    def without_points(self) -> "SharedRoots":
        """Return the same objectives for a run that has to find its own points."""
        return SharedRoots({key: replace(root, x=None) for key, root in self.given.items()})

    def hand_on(self) -> None:
        """Give the next run the roots that this one made."""
        self.given = self.made | self.given
        self.made = {}
