"""What presolve makes of a problem: another problem, and the ways between their points."""

from typing import Protocol

from qbb.model.arrays import Floats
from qbb.model.problem import Problem


class Transform(Protocol):
    @property
    def problem(self) -> Problem:
        """The transformed one."""

    def postsolve(self, z: Floats, /) -> Floats:
        """The original's point that a point of the transformed problem stands for."""

    def project(self, x: Floats, /) -> Floats:
        """A point of the transformed problem that agrees with x where it can. It may be infeasible
        even if x is feasible, since presolve keeps only some of the optimal points."""

    def inherit(self, priorities: Floats, /) -> Floats:
        """For each new variable, the highest priority among those that it stands for."""
