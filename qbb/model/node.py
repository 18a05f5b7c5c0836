"""What the user's own bound and branching rule are told of a node."""

from collections.abc import Callable
from dataclasses import dataclass

from qbb.model.arrays import Floats


@dataclass(frozen=True, eq=False)
class Node:
    """A node of the tree, in the user's variables and sense. The arrays are the caller's to keep.

    Its points lie between `lb` and `ub`. `x` is its relaxed point, and `bound` the best that qbb
    has for it. It is pruned once its bound reaches `cutoff`, which is infinite while no point is
    known. The root has `depth` 0.
    """

    lb: Floats
    ub: Floats
    x: Floats
    bound: float
    cutoff: float
    depth: int


BoundFunction = Callable[[Node], float | None]
BranchFunction = Callable[[Node], int | None]
