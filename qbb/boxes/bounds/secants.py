"""The QP in which the squares of integers are raised to their secants between whole values.

For an integer, (x - k)(x - k - 1) is never negative, so x² is at least its secant from k to k + 1.
Each such variable is written as a whole value, plus a few steps of up to 1 with those secants'
slopes, plus or minus a tail on which the square stays as it is. The new variables and rows are
hidden from the caller, whose bound comes from the point and the duals alone.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from qbb.boxes.form.convex import STEPS, Square
from qbb.boxes.form.model import BoxModel
from qbb.model.arrays import Sparse
from qbb.qp.program import Hidden, Program


def secant_program(model: BoxModel, H: Sparse, squares: Sequence[Square]) -> Program:
    """Return the QP over the model's rows, for an objective with this Hessian and these squares."""
    variables, weights, first = np.array(squares).T
    variables = variables.astype(np.int64)
    count = variables.size
    # The new columns of each variable: its steps, the upper tail and the lower tail.
    signs = np.append(np.ones(STEPS + 1), -1.0)
    is_tail = np.arange(STEPS + 2) >= STEPS
    rises = np.append(2.0 * np.arange(STEPS) + 1.0, [2.0 * STEPS, 0.0])
    cost = (weights[:, None] * signs * (2.0 * first[:, None] + rises)).ravel()
    hi = np.tile(np.where(is_tail, np.inf, 1.0), count)
    n = model.n + cost.size
    new = np.arange(model.n, n)
    tails = new[np.tile(is_tail, count)]

    curved = np.append(variables, tails)
    change = 2.0 * np.append(-weights, np.repeat(weights, 2))
    H = H.copy()
    H.resize((n, n))
    H = H + sp.csr_array((change, (curved, curved)), (n, n))
    A = model.A.tocoo()
    links = model.m + np.arange(count)
    values = np.concatenate([A.data, np.ones(count), np.tile(-signs, count)])
    down = np.concatenate([A.row, links, np.repeat(links, STEPS + 2)])
    across = np.concatenate([A.col, variables, new])
    allowed = np.concatenate(
        [
            model.aim[: model.n],
            np.full(cost.size, np.inf),
            model.aim[model.n :],
            np.full(count, np.inf),
        ]
    )
    return Program(
        H,
        sp.coo_array((values, (down, across)), (model.m + count, n)),
        np.append(model.lower, first),
        np.append(model.upper, first),
        allowed,
        np.append(model.c, cost),
        Hidden(hi, count, float(weights @ first**2)),
    )
