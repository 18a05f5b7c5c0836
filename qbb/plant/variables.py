"""A plant's variables: its placements, then one for each opening, then one for each overflow."""

from typing import NamedTuple

import numpy as np

from qbb.model.arrays import Floats, Ints
from qbb.model.variables import CONTINUOUS, INTEGER
from qbb.plant.plant import Overflow, Plant


class Variables(NamedTuple):
    """Each is at least 0."""

    names: list[str]
    cost: Floats
    ub: Floats
    integrality: Ints


def plant_variables(plant: Plant) -> Variables:
    binary = plant.installation.size + len(plant.openings)
    opening_costs = [opening.cost for opening in plant.openings]
    prices = [overflow.price for overflow in plant.overflows]
    return Variables(
        names=_names(plant),
        cost=np.concatenate([plant.installation.ravel(), opening_costs, prices]),
        ub=np.append(np.ones(binary), [_most_rented(plant, one) for one in plant.overflows]),
        integrality=np.repeat([INTEGER, CONTINUOUS], [binary, len(prices)]),
    )


def _most_rented(plant: Plant, overflow: Overflow) -> float:
    """Return a finite limit, even for an offer that has none."""
    r, k, most, _ = overflow
    return min(most, float(np.abs(plant.weights[r, :, k]).sum() + abs(plant.capacities[r, k])))


def _names(plant: Plant) -> list[str]:
    """Return names such as `x[oven,north]`, or `x_2_1` where those are lacking or not distinct."""
    sites = plant.sites
    resources = plant.resources
    names = [f"x[{one},{site}]" for one in plant.facilities for site in sites]
    names += [f"open[{sites[one.site]}]" for one in plant.openings]
    names += [f"rented[{sites[one.site]},{resources[one.resource]}]" for one in plant.overflows]
    if plant.facility_names and plant.site_names and len(set(names)) == len(names):
        return names
    names = [f"x_{i + 1}_{k + 1}" for i, k in np.ndindex(plant.installation.shape)]
    names += [f"open_{one.site + 1}" for one in plant.openings]
    return names + [f"rented_{one.site + 1}_{one.resource + 1}" for one in plant.overflows]
