"""The sites' positions, and the distances that a metric makes of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qbb.model.arrays import Floats, real_array
from qbb.model.checks import require_choice
from qbb.model.errors import InputError
from qbb.model.labels import Labelled
from qbb.model.names import name_key

METRICS = ("manhattan", "euclidean")
_AXES = ("x", "y", "z")
_FORM = "positions must give each site the same 1, 2 or 3 coordinates, as in {'north': (0, 40)}"


def require_distance_or_positions(distance: Any, positions: Any, metric: Any) -> None:
    """Refuse anything but distances alone, or positions with a metric."""
    if positions is None:
        if distance is None:
            raise InputError("give either distance, or positions and a metric")
        if metric is not None:
            raise InputError("metric is for positions; distance is taken as it is")
    elif distance is not None:
        raise InputError("give either distance or positions, not both")
    elif metric is None:
        raise InputError(
            "positions need a metric: 'manhattan' along aisles at right angles, or 'euclidean' "
            "in a straight line"
        )
    else:
        require_choice("metric", metric, METRICS)


def coordinates(given: Any) -> Labelled | Floats:
    """Return a row of coordinates for each site, with the sites' labels if they have any."""
    labels = None
    if hasattr(given, "columns"):
        labels = tuple(given.index)
        given = given[_axis_titles(list(given.columns))]
    elif hasattr(given, "items"):
        labels = tuple(site for site, _ in given.items())
        given = [_one_position(site, position) for site, position in given.items()]
        if len({position.size for position in given}) > 1:
            raise InputError(_FORM)
    points = real_array("positions", given)
    if points.ndim == 1:
        points = points[:, None]
    if points.ndim != 2 or not points.size or points.shape[1] > len(_AXES):
        raise InputError(_FORM)
    return points if labels is None else Labelled(points, (labels,))


def distances_between(points: Floats, metric: str) -> Floats:
    combine = np.add if metric == "manhattan" else np.hypot
    distance = np.zeros((len(points), len(points)))
    for axis in points.T:
        combine(distance, np.abs(axis[:, None] - axis), out=distance)
    return distance


def _one_position(site: Any, position: Any) -> Floats:
    if isinstance(position, Mapping):
        position = [position[title] for title in _axis_titles(list(position))]
    return np.atleast_1d(real_array(f"positions[{site!r}]", position))


def _axis_titles(titles: list[Any]) -> list[Any]:
    """Return the titles in the order of the axes. Any others might be no lengths, such as an area
    or a latitude."""
    ordered = sorted(titles, key=name_key)
    keys = tuple(map(name_key, ordered))
    if keys not in (_AXES[: len(keys)], ("0", "1", "2")[: len(keys)]):
        raise InputError(
            f"positions must have the columns x and y, and perhaps z, in one unit of length, "
            f"not {titles}"
        )
    return ordered
