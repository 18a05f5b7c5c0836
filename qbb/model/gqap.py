"""The generalized quadratic assignment problem, as a `Problem` that remembers its sites."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Floats
from qbb.model.problem import Problem, rows


@dataclass(frozen=True)
class GqapData:
    """Facility i at site a[i] costs installation[i, a[i]], and each ordered pair of facilities
    costs unit_cost * flow[i, j] * distance[a[i], a[j]]."""

    unit_cost: float
    flow: Floats  # (facilities, facilities)
    distance: Floats  # (sites, sites)
    installation: Floats  # (facilities, sites)
    weights: Floats  # (facilities,)
    capacities: Floats  # (sites,)


@dataclass(frozen=True)
class Assignment:
    """Facility i is at `sites[i]`, counted from 0. Site k carries `loads[k]` of `capacities[k]`."""

    sites: tuple[int, ...]
    loads: tuple[float, ...]
    capacities: tuple[float, ...]


class Gqap(Problem):
    """Variable i * sites + k is 1 when facility i is at site k."""

    def __init__(self, data: GqapData) -> None:
        facilities, sites = data.installation.shape
        one_site_each = sp.kron(sp.eye_array(facilities), np.ones((1, sites)))
        loads = sp.kron(data.weights[None, :], sp.eye_array(sites))
        super().__init__(
            data.unit_cost * np.kron(data.flow, data.distance),
            data.installation.ravel(),
            [rows(one_site_each, 1.0, 1.0), rows(loads, -np.inf, data.capacities)],
        )
        self.data = data

    def assignment(self, x: Floats) -> Assignment:
        placed = x.reshape(self.data.installation.shape)
        return Assignment(
            sites=tuple(placed.argmax(axis=1).tolist()),
            loads=tuple(math.fsum(self.data.weights * column) for column in placed.T),
            capacities=tuple(self.data.capacities.tolist()),
        )


def random_gqap(facilities: int, sites: int, tightness: float, seed: int) -> GqapData:
    """A feasible instance whose weights fill about the share `tightness` of the capacity."""
    rng = np.random.RandomState(seed)  # NumPy keeps this stream the same in every release
    flow = np.triu(rng.randint(0, 100, (facilities, facilities)), 1)
    places = rng.randint(0, 50, (sites, 2))
    distance = np.abs(places[:, None] - places[None, :]).sum(axis=2)
    installation = rng.randint(0, 5000 * facilities, (facilities, sites))
    weights = rng.randint(10, 100, facilities)
    planted = rng.permutation(facilities) % sites
    loads = np.bincount(planted, weights, sites)
    return GqapData(
        unit_cost=1.0,
        flow=(flow + flow.T).astype(float),
        distance=distance.astype(float),
        installation=installation.astype(float),
        weights=weights.astype(float),
        capacities=np.ceil(loads / tightness),
    )
