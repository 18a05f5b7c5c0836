"""A reformulation's terms, laid out so that a node reads whole rows of them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qbb.model.arrays import Floats, Ints
from qbb.reformulate.repair import Convex

LANES = 16  # rows in single precision are padded to a multiple of this


class Terms(NamedTuple):
    """See `Convex`. A matrix that would hold only zeros has no rows."""

    constant: float
    linear: Floats  # (N,)
    hessian: Floats  # (N, N)
    released: Floats  # (N, N): row i is what fixing i to 1 adds to the linear term
    charged: Floats  # (N, N): row j is what j, at 1, pays in the slack products of each variable
    # Row j is what j adds to the bound of each variable outside its group, rounded down: without
    # the slack products, and with them.
    plain: NDArray[np.float32]
    loaded: NDArray[np.float32]


def padded(size: int) -> int:
    return -(-size // LANES) * LANES


def no_terms() -> Terms:
    double, single = np.zeros((0, 0)), np.zeros((0, 0), np.float32)
    return Terms(0.0, np.zeros(0), double, double, double, single, single)


def node_terms(convex: Convex, group_of: Ints) -> Terms:
    terms = no_terms()._replace(
        constant=float(convex.constant), linear=convex.linear, hessian=convex.hessian
    )
    if convex.slack.any():
        released = convex.pair + convex.slack
        return terms._replace(
            released=released,
            charged=np.ascontiguousarray(convex.slack.T),
            plain=_rounded_down(convex.pair, group_of),
            loaded=_rounded_down(released.T, group_of),
        )
    if convex.pair.any():
        return terms._replace(released=convex.pair, plain=_rounded_down(convex.pair, group_of))
    return terms


def _rounded_down(matrix: Floats, group_of: Ints) -> NDArray[np.float32]:
    size = group_of.size
    table = np.zeros((size, padded(size)), np.float32)
    table[:, :size] = (matrix - 1e-7 * np.abs(matrix)) * (group_of[:, None] != group_of)
    return table
