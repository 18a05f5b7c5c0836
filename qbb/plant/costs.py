"""What a layout loads, rents and costs. `placed` is its 0-1 matrix of facilities by sites."""

import math

import numpy as np

from qbb.model.arrays import Floats
from qbb.model.tolerances import EPSILON
from qbb.plant.plant import Plant


def loads(plant: Plant, placed: Floats) -> Floats:
    """Return the loads by resource and site."""
    return np.array([[*map(math.fsum, (weights * placed).T.tolist())] for weights in plant.weights])


def rented(plant: Plant, placed: Floats) -> Floats:
    """Return the amount that each of the plant's overflows has to supply, as far as it can."""
    amounts = []
    for r, k, most, _ in plant.overflows:
        terms = np.append(plant.weights[r, :, k] * placed[:, k], -plant.capacities[r, k])
        excess = math.fsum(terms.tolist())
        is_rounding = excess <= EPSILON * np.abs(terms).sum()  # as in 0.1 + 0.2 - 0.3
        amounts.append(0.0 if is_rounding else min(excess, most))
    return np.array(amounts)


def traffic_terms(plant: Plant, placed: Floats) -> Floats:
    """Return the cost of each flow, rounded as the entries of the problem's Q are."""
    facilities, sites = placed.nonzero()
    flow = plant.flow[np.ix_(facilities, facilities)]
    first, second = flow.nonzero()
    terms = plant.unit_cost * (flow[first, second] * plant.distance[sites[first], sites[second]])
    shares = placed[facilities, sites]
    return terms * shares[first] * shares[second]


def cost_parts(plant: Plant, placed: Floats) -> dict[str, float]:
    """Return the parts of the cost. Opening and overflow are there if the plant has any."""
    parts = {
        "traffic": math.fsum(traffic_terms(plant, placed).data),
        "installation": math.fsum(plant.installation[placed > 0.0]),
    }
    if plant.openings:
        parts["opening"] = math.fsum(cost for k, cost in plant.openings if placed[:, k].any())
    if plant.overflows:
        prices = [overflow.price for overflow in plant.overflows]
        parts["overflow"] = math.fsum(rented(plant, placed) * prices)
    return parts
