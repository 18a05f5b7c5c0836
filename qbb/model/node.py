"""What the user's own bound and branching rule are told of a node."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeGuard

from qbb.model.arrays import Floats
from qbb.model.errors import InputError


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


def is_index(value: object) -> TypeGuard[int]:
    return isinstance(value, Integral) and not isinstance(value, bool)


def own_functions(
    bound: Any, branch: Any
) -> tuple[str, BoundFunction | None, BranchFunction | None]:
    """Return the name of a node bound, and the user's two functions as far as they are given."""
    if branch is not None and not callable(branch):
        raise InputError(f"branch must be a function, not {branch!r}")
    return ("chr", bound, branch) if callable(bound) else (bound, None, branch)
