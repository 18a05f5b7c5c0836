"""The sides that a whole row can actually reach."""

import numpy as np

from qbb.model.arrays import Floats
from qbb.model.feasibility import Feasibility

_LARGEST_SIDE = 2.0**52  # up to which the rounding below is exact


def reachable_sides(rules: Feasibility) -> tuple[Floats, Floats]:
    """A whole row's sides move in to multiples of its coefficients' greatest common divisor."""
    A, divisor = rules.A, np.zeros(rules.whole.size, np.int64)
    row = np.repeat(np.arange(divisor.size), np.diff(A.indptr))
    np.gcd.at(divisor, row, np.where(rules.whole[row], A.data, 0.0).astype(np.int64))
    step, lower, upper = np.maximum(divisor, 1), rules.lower, rules.upper
    low, high = (rules.whole & (np.abs(side) < _LARGEST_SIDE) for side in (lower, upper))
    return (
        np.where(low, np.ceil(lower / step) * step, lower),
        np.where(high, np.floor(upper / step) * step, upper),
    )
