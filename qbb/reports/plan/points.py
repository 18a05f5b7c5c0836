"""Where the sites lie on the plan: at their positions, or so as to fit their distances."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from qbb.model.arrays import Floats, Ints
from qbb.plant.plant import Plant

_FITTING_STEPS = 80
_NUDGE = 1e-3  # of the longest distance


class Points(NamedTuple):
    """`misfit` is None if these are the user's positions. Otherwise it is the mean error of the
    distances between the points, as a share of the mean distance."""

    xy: Floats  # (sites, 2), with y upwards
    misfit: float | None


def site_points(plant: Plant, sites: Ints) -> Points:
    """Return the points of these sites. A third coordinate is left out, as in a view from above."""
    if plant.positions is not None:
        return Points(np.pad(plant.positions[sites], ((0, 0), (0, 1)))[:, :2], None)
    distance = np.abs(plant.distance[np.ix_(sites, sites)])
    np.fill_diagonal(distance, 0.0)
    if not distance.any():
        return Points(np.zeros((sites.size, 2)), 0.0)
    distance = distance / distance.max()
    distance = (distance + distance.T) / 2.0
    xy = _fitted(distance)
    drawn = cdist(xy, xy)
    return Points(xy, float(np.abs(drawn - distance).sum() / distance.sum()))


def _fitted(distance: Floats) -> Floats:
    """Return points by multidimensional scaling: the classical one, and then Guttman's steps."""
    count = len(distance)
    centring = np.eye(count) - 1.0 / count
    values, vectors = np.linalg.eigh(-0.5 * centring @ distance**2 @ centring)
    xy = (vectors * np.sqrt(np.maximum(values, 0.0)))[:, [-1, -2]]
    xy *= np.where(xy[0] * [1.0, -1.0] > 0.0, -1.0, 1.0)  # the first site goes to the upper left
    if values[-2] <= _NUDGE**2 * values[-1]:
        return xy * [1.0, 0.0]  # the sites lie on a line
    angles = 2.0 * np.pi * np.arange(count) / count
    xy += _NUDGE * np.c_[np.cos(angles), np.sin(angles)]  # no step parts points that coincide
    for _ in range(_FITTING_STEPS):
        drawn = cdist(xy, xy)
        pull = np.divide(distance, drawn, out=np.zeros_like(drawn), where=drawn > 0.0)
        xy = (pull.sum(axis=1, keepdims=True) * xy - pull @ xy) / count
    return xy
