"""Generated plants, as the arguments of `qbb.gqap`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qbb.model.arrays import Ints

Arguments = dict[str, Any]


def plain(seed: int, facilities: int = 28, sites: int = 7, density: float = 0.15) -> Arguments:
    """Return departments in halls on a grid, 85% full. By default it is everyday.py's plant."""
    random = np.random.default_rng(seed)
    shape = facilities, facilities
    flow = np.triu(random.integers(1, 60, shape) * (random.random(shape) < density), 1)
    places = random.integers(0, max(20, 2 * sites), (sites, 2))
    areas = random.integers(20, 200, facilities)
    return {
        "flow": flow,
        "distance": np.abs(places[:, None] - places).sum(axis=2),
        "weights": areas,
        "capacities": np.round(random.uniform(0.7, 1.3, sites) * areas.sum() / sites / 0.85),
    }


def yard(facilities: int, sites: int) -> Arguments:
    """Return a large plant, in which a facility has flows to about ten others."""
    return plain(0, facilities, sites, 10.0 / facilities)


def some_layout(plant: Arguments) -> Ints:
    """Return a layout that fits and ignores the flows: the largest first, where most is left."""
    left = plant["capacities"].copy()
    sites = np.empty(plant["weights"].size, np.int64)
    for i in np.argsort(-plant["weights"], kind="stable"):
        sites[i] = left.argmax()
        left[sites[i]] -= plant["weights"][i]
    return sites


def _allow(plant: Arguments, today: Ints) -> Arguments:
    """Let every fourth facility be at three sites only."""
    m = len(plant["distance"])
    return {"allow": {i: ((today[i] + np.arange(3)) % m).tolist() for i in range(0, today.size, 4)}}


def _requires(plant: Arguments, today: Ints) -> Arguments:
    """Give the sites three heights, and make every third facility need that of its site today."""
    heights = 4 + 2 * (np.arange(len(plant["distance"])) % 3)
    needs = {i: int(heights[today[i]]) for i in range(0, today.size, 3)}
    return {"requires": {"height": needs}, "offers": {"height": dict(enumerate(heights.tolist()))}}


def _spacing(plant: Arguments, today: Ints) -> Arguments:
    """Keep the ends of the two heaviest flows at least as far apart as today, and two other pairs
    at most as far."""
    flow = plant["flow"]
    apart = plant["distance"][np.ix_(today, today)]
    heaviest = np.argsort(-(flow * (apart > 0)).ravel(), kind="stable")[:2]
    far = [divmod(int(pair), today.size) for pair in heaviest]
    least = [(i, j, int(apart[i, j]), None) for i, j in far]
    most = [(i, j, None, int(apart[i, j])) for i, j in ((0, 1), (2, 3)) if (i, j) not in far]
    return {"spacing": least + most}


def _opening(plant: Arguments, _: Ints) -> Arguments:
    return {"opening": dict.fromkeys(range(len(plant["distance"])), 300)}


def _overflow(_plant: Arguments, _today: Ints) -> Arguments:
    return {"overflow": dict.fromkeys(range(2), (200, 4))}


def _most_moves(_: Arguments, today: Ints) -> Arguments:
    return {"current": dict(enumerate(today.tolist())), "most_moves": today.size // 2}


def _constraints(plant: Arguments, today: Ints) -> Arguments:
    """Let no site hold more of the first ten facilities than the most that one holds today."""
    most = int(np.bincount(today[:10]).max())
    sites = range(len(plant["distance"]))
    return {"constraints": [({(i, k): 1 for i in range(10)}, None, most) for k in sites]}


# What each rule adds to a plant. Today's layout meets them all, so each plant has a layout.
RULES: dict[str, Callable[[Arguments, Ints], Arguments]] = {
    "allow": _allow,
    "requires": _requires,
    "spacing": _spacing,
    "opening": _opening,
    "overflow": _overflow,
    "most_moves": _most_moves,
    "constraints": _constraints,
}


def with_rule(name: str, seed: int) -> Arguments:
    plant = plain(seed)
    return plant | RULES[name](plant, some_layout(plant))
