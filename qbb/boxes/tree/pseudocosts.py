"""What splits have gained so far, as a guide to the next ones."""

from typing import NamedTuple

import numpy as np

from qbb.compiled.jit import kernel
from qbb.model.arrays import Floats

INTEGRAL = 1e-6  # a value this near to one that its variable may take is not fractional


class Pseudocosts(NamedTuple):
    """For each direction and candidate, the sum of the bound's rises for a move of 1, and their
    number. Row 0 is for the lower part of a split, and row 1 for the upper.

    The threads of a tree share the arrays without a lock, since a lost update does no harm.
    """

    sums: Floats
    counts: Floats

    def learn(self, place: int, upper_part: bool, move: float, rise: float) -> None:
        """Note that moving the candidate at this place so far raised the bound so much."""
        _add_rise(self, place, int(upper_part), move, rise)

    def load(self, other: "Pseudocosts") -> None:
        self.sums[:] = other.sums
        self.counts[:] = other.counts


def _add_rise(pseudocosts: Pseudocosts, place: int, part: int, move: float, rise: float) -> None:
    if move > INTEGRAL and rise < np.inf:
        pseudocosts.sums[part, place] += max(rise, 0.0) / move
        pseudocosts.counts[part, place] += 1.0


add_rise = kernel(_add_rise)  # `Pseudocosts.learn`, for kernels


def new_pseudocosts(candidates: int) -> Pseudocosts:
    return Pseudocosts(np.zeros((2, candidates)), np.zeros((2, candidates)))
