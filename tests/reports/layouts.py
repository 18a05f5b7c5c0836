"""A small plant whose figures can be worked out by hand, and results that need no search."""

from dataclasses import replace
from functools import cache

import numpy as np

import qbb
from qbb.model.problem import objective_at


def works(sites=("north", "east", "south"), **changes):
    """At best the saw joins the press in the first site, which rents 10 for 50. The oven stays
    in the second, 100 away, so the traffic costs 3,000. Today's costs 203,000."""
    north, east, south = sites
    arguments = {
        "flow": [("saw", "press", 1000), ("press", "oven", 20), ("oven", "press", 10)],
        "positions": {north: (0, 0), east: (100, 0), south: (0, -200)},
        "metric": "manhattan",
        "weights": {"area": {"saw": 50, "press": 60, "oven": 70}},
        "capacities": {"area": dict.fromkeys(sites, 100)},
        "overflow": {"area": {north: (20, 5)}},
        "current": {"saw": south, "press": north, "oven": east},
    }
    return qbb.gqap(**arguments | changes)


@cache
def _some_result():
    return qbb.solve(qbb.Problem(None, [1]))


def laid_out(problem, sites=(0, 0, 1), **fields):
    """Return a result that has each facility at its one of the `sites`."""
    x = problem.point(np.eye(len(problem.plant.distance))[list(sites)])
    objective = objective_at(problem, x)
    known = {"x": x, "objective": objective, "bound": objective, "solutions": []}
    return replace(_some_result(), assignment=problem.assignment(x), **known | fields)
