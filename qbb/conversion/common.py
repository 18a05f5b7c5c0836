"""What the conversions share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Floats, Sparse
from qbb.model.problem import rows

_ROUNDING = 1e-9  # of a row's constant, which the library has summed in floating point


def rows_with_constants(A: Sparse, constants: Any, lower: Any, upper: Any) -> Any:
    """Return the rows lower <= A x + constants <= upper.

    Fixing variables can leave a row such as 0.1 + 0.2 <= 0.3. It holds if only rounding is against
    it, which qbb could no longer see once the constant had moved to the other side.
    """
    A = sp.csr_array(A)
    constants = np.asarray(constants, dtype=float)
    lower = np.asarray(lower) - constants
    upper = np.asarray(upper) - constants
    slack = _ROUNDING * np.maximum(1.0, np.abs(constants))
    holds = (abs(A).sum(axis=1) == 0.0) & (lower <= slack) & (upper >= -slack)
    return rows(A, np.where(holds, -np.inf, lower), np.where(holds, np.inf, upper))


def usable_names(names: Sequence[str]) -> Sequence[str] | None:
    """Return the names, or None unless all are distinct. They serve only in messages."""
    return names if len(set(names)) == len(names) and all(names) else None


def padded(values: Sequence[Any] | Floats) -> Floats:
    """Give a model with no variable one that is fixed at 0, since qbb needs one."""
    return np.array(values if len(values) else [0.0], dtype=float)
