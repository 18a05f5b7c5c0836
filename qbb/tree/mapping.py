"""Fractional points and boxes on their way back through a transform."""

import numpy as np

from qbb.model.arrays import Floats
from qbb.presolve.affine import AffineTransform
from qbb.presolve.transform import Transform

_SLIP = 1e-9  # the share by which rounding may move a variable that a row defines


def relaxed_point_before(transform: Transform, z: Floats) -> Floats:
    """Return the point that a fractional z stands for. `postsolve` alone would round a variable
    that a row of whole numbers defines."""
    x = transform.postsolve(z)
    if isinstance(transform, AffineTransform) and transform.defined:
        defined = [one.variable for one in transform.defined]
        x[defined] = (transform.T @ z + transform.shift)[defined]
    return x


def box_before(transform: Transform, lo: Floats, hi: Floats) -> tuple[Floats, Floats]:
    """Return a box that holds every point for which one between `lo` and `hi` stands.

    Unless the transform is affine, each variable before it must follow one variable after it.
    """
    if not isinstance(transform, AffineTransform):
        ends = transform.postsolve(lo), transform.postsolve(hi)
        return np.minimum(*ends), np.maximum(*ends)
    rising, falling = transform.T.maximum(0.0), transform.T.minimum(0.0)
    least = rising @ lo + falling @ hi + transform.shift
    most = rising @ hi + falling @ lo + transform.shift
    slacks = [one.variable for one in transform.slacks]
    least[slacks] = -np.inf
    most[slacks] = np.inf
    defined = [one.variable for one in transform.defined]  # they hold only up to rounding
    least[defined] -= _SLIP * (1.0 + np.abs(least[defined]))
    most[defined] += _SLIP * (1.0 + np.abs(most[defined]))
    return least, most
