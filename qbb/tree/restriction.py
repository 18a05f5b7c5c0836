"""The transform from a problem to one of its independent components."""

from dataclasses import dataclass

from qbb.model.arrays import Floats, Ints
from qbb.model.problem import Problem


@dataclass(frozen=True)
class Restriction:
    """The other components keep their incumbents, which do not change during this one's turn."""

    problem: Problem
    variables: Ints
    whole: Floats  # the components' points side by side, with NaN where one has no point
    rest: float  # what the others and the offset add to the user's objective; infinite without them

    def postsolve(self, z: Floats) -> Floats:
        x = self.whole.copy()
        x[self.variables] = z
        return x

    def project(self, x: Floats) -> Floats:
        return x[self.variables]

    inherit = project
