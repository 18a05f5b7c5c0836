"""Hashes of arrays. They only propose matches, each of which is then checked exactly."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qbb.model.arrays import Floats

Hashes: TypeAlias = NDArray[np.uint64]

_ODD = np.uint64(0x9E3779B97F4A7C15)


def mix(values: Hashes) -> Hashes:
    mixed = values ^ (values >> np.uint64(32))
    mixed *= _ODD
    mixed ^= mixed >> np.uint64(29)
    mixed *= _ODD
    return mixed


def hashed(*arrays: Any) -> Hashes:
    """One hash for each position of the arrays, which hold numbers."""
    result: Any = _ODD
    for array in arrays:
        result = mix(result + (array + 0.0).view(np.uint64))  # the sum turns -0.0 into 0.0
    return result


def short(hashes: Hashes) -> Floats:
    """20 bits of each, so that sums of a few thousand products are exact in any order."""
    return (hashes >> np.uint64(44)).astype(float)
