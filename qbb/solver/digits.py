"""The order in which the 0-1 search branches on the digits of an integer."""

import numpy as np

from qbb.model.arrays import Floats
from qbb.presolve.affine import AffineTransform


def digits_last(expansion: AffineTransform, given: Floats | None) -> Floats | None:
    """Return the priorities of an expansion's variables, from the ones that they have inherited.

    An integer that is in no product with another variable, such as rented space, mostly follows
    from the others. So its digits come after those, from the largest down, unless the user has
    ranked it above some variable.
    """
    source = expansion.source
    if not expansion.has_expansion:
        return given
    Q = expansion.original.Q.tocoo()
    is_product = Q.row != Q.col
    follows = np.bincount(source)[source] > 1
    follows &= ~np.isin(source, np.append(Q.row[is_product], Q.col[is_product]))
    priorities = np.zeros(source.size) if given is None else given
    follows &= priorities == priorities.min()
    if follows.all() or not follows.any():
        return given
    larger = np.searchsorted(source, source, side="right") - 1 - np.arange(source.size)
    return np.where(follows, priorities.min() - 1.0 - larger, priorities)
