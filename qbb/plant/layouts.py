"""A plant's layout as people read it: by name, with its loads, and beside the layout before."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qbb.model.arrays import Floats
from qbb.model.assignment import Move
from qbb.model.feasibility import Feasibility
from qbb.model.problem import Problem, objective_at
from qbb.plant import costs
from qbb.plant.gqap import Gqap
from qbb.plant.plant import Plant
from qbb.plant.rule_words import rule_words

_MOST_BROKEN = 10


class SiteLoad(NamedTuple):
    """A site's facilities, with its load and its capacity in each resource."""

    site: str
    facilities: list[str]
    loads: list[float]
    capacities: list[float]


@dataclass(frozen=True)
class Change:
    """The change from a starting layout to the answer.

    The start has no `objective` unless each facility has one site. `breaks` are the first few of
    the capacities and rules that it breaks, in words.
    """

    objective: float | None
    saving: float | None
    breaks: list[str]
    moves: list[Move]

    @property
    def moved(self) -> int:
        """How many facilities leave a site. The other `moves` place one that had none."""
        return sum(move.before is not None for move in self.moves)


class ShownNames(NamedTuple):
    facilities: list[str]
    sites: list[str]


def shown_names(plant: Plant) -> ShownNames:
    """Return the names that files and reports use. Things without names count from 1."""
    n, m = plant.installation.shape
    facilities = plant.facility_names or range(1, n + 1)
    sites = plant.site_names or range(1, m + 1)
    return ShownNames(list(map(str, facilities)), list(map(str, sites)))


def site_of_each(problem: Gqap, x: Floats) -> list[int]:
    """Return each facility's site, or -1 if x gives it none or several."""
    placed = problem.placed(x) > 0.5
    return np.where(placed.sum(axis=1) == 1, placed.argmax(axis=1), -1).tolist()


def site_loads(problem: Gqap, x: Floats) -> list[SiteLoad]:
    plant = problem.plant
    at = np.array(site_of_each(problem, x))
    facilities, sites = shown_names(plant)
    return [
        SiteLoad(
            site,
            [facilities[i] for i in np.flatnonzero(at == k)],
            [math.fsum(weights[at == k, k]) for weights in plant.weights],
            plant.capacities[:, k].tolist(),
        )
        for k, site in enumerate(sites)
    ]


def cost_parts(problem: Gqap, x: Floats) -> dict[str, float]:
    return costs.cost_parts(problem.plant, problem.placed(x))


def moves_between(problem: Gqap, start: Floats, x: Floats) -> list[Move]:
    facilities, sites = shown_names(problem.plant)
    places = zip(facilities, site_of_each(problem, start), site_of_each(problem, x), strict=True)
    return [
        Move(facility, sites[before] if before >= 0 else None, sites[after])
        for facility, before, after in places
        if before != after
    ]


def change_from(problem: Problem, start: Floats | None, x: Floats | None) -> Change | None:
    """Return the change from `start` to x, or None unless both are layouts of a plant. Without a
    start, it is the change from the plant's current layout."""
    if x is None or not isinstance(problem, Gqap):
        return None
    if start is None and (start := problem.current_point()) is None:
        return None
    start = problem.point((problem.placed(start) > 0.5).astype(float))
    breaks = _breaks(problem, start)
    moves = moves_between(problem, start, x)
    if -1 in site_of_each(problem, start):
        return Change(None, None, breaks, moves)
    before = objective_at(problem, start)
    after = objective_at(problem, x)
    saving = after - before if problem.maximize else before - after
    return Change(before, saving, breaks, moves)


def _breaks(problem: Gqap, x: Floats) -> list[str]:
    """Return the first few of the capacities and rules that x breaks, in words."""
    feasibility = Feasibility(problem)
    unchecked = np.array([rule.kind != "place" for rule in problem.rules])
    breaks = []
    for _ in range(_MOST_BROKEN):
        r = feasibility.missed_row(x, unchecked)
        if r is None:
            break
        unchecked[r] = False
        breaks.append(rule_words(problem.plant, problem.rules[r], *shown_names(problem.plant)))
    return list(dict.fromkeys(breaks))
