"""The generalized quadratic assignment problem, as a `Problem` that remembers its sites."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Floats, real_array
from qbb.model.errors import InputError
from qbb.model.labels import Labels, Table, align, has_labels, labels_of, numbered
from qbb.model.problem import MAX_DENSE, Problem, require_size, rows

FAMILIES = ("original", "squared", "random")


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

    def __init__(self, data: GqapData, one_each: bool = False) -> None:
        """With `one_each`, as in a QAP, every site is full."""
        facilities, sites = data.installation.shape
        one_site_each = sp.kron(sp.eye_array(facilities), np.ones((1, sites)))
        loads = sp.kron(data.weights[None, :], sp.eye_array(sites))
        super().__init__(
            data.unit_cost * np.kron(data.flow, data.distance),
            data.installation.ravel(),
            [
                rows(one_site_each, 1.0, 1.0),
                rows(loads, 1.0 if one_each else -np.inf, data.capacities),
            ],
            names=[f"x_{i + 1}_{k + 1}" for i in range(facilities) for k in range(sites)],
        )
        self.data = data

    def assignment(self, x: Floats) -> Assignment:
        placed = x.reshape(self.data.installation.shape)
        return Assignment(
            sites=tuple(placed.argmax(axis=1).tolist()),
            loads=tuple(math.fsum(self.data.weights * column) for column in placed.T),
            capacities=tuple(self.data.capacities.tolist()),
        )


def qap_data(flow: Floats, distance: Floats) -> GqapData:
    n, m = len(flow), len(distance)
    return GqapData(1.0, flow, distance, np.zeros((n, m)), np.ones(n), np.ones(m))


def gqap(
    flow: Any, distance: Any, installation: Any = None, weights: Any = None, capacities: Any = None
) -> Problem:
    """Put each facility at a site. The result's `assignment` says where.

    Facilities i and j at sites k and l cost `flow[i, j] * distance[k, l]`, for each ordered pair,
    and facility i at site k costs `installation[i, k]`. The `weights` at a site may not pass its
    capacity. Weights and `capacities` are 1 by default, which makes it a QAP.

    pandas tables are aligned by label. The facilities take the order of `flow`'s rows, and the
    sites that of `distance`'s.
    """
    for name, value in (("flow", flow), ("distance", distance)):
        shape = real_array(name, value).shape
        if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
            raise InputError(f"{name} must be a square matrix, but its shape is {shape}")
    facilities, (flow, weights, installation) = align(
        "facilities",
        [
            Table("flow", flow, (0, 1)),
            Table("weights", weights),
            Table("installation", _upright(installation, (flow, weights), (distance, capacities))),
        ],
    )
    sites, (distance, capacities, installation) = align(
        "sites",
        [
            Table("distance", distance, (0, 1)),
            Table("capacities", capacities),
            Table("installation", installation, (1,)),
        ],
    )
    flow, distance = real_array("flow", flow), real_array("distance", distance)
    require_size(len(flow) * len(distance), MAX_DENSE)
    if weights is not None and capacities is None:
        raise InputError("weights are given, so capacities must be too")
    data = qap_data(flow, distance)
    for name, value in (
        ("installation", installation),
        ("weights", weights),
        ("capacities", capacities),
    ):
        if value is not None:
            array, shape = real_array(name, value), getattr(data, name).shape
            if array.shape not in (shape, ()):
                raise InputError(f"{name} must have the shape {shape}, not {array.shape}")
            getattr(data, name)[...] = array
    unit = (data.weights == 1.0).all() and (data.capacities == 1.0).all()
    problem = Gqap(data, one_each=bool(unit) and len(flow) == len(distance))
    pairs = product(facilities or numbered(len(flow)), sites or numbered(len(distance)))
    problem.labels = tuple(pairs)
    return problem


def _upright(installation: Any, by_facility: tuple[Any, ...], by_site: tuple[Any, ...]) -> Any:
    """The table with a row for each facility, if its labels show that it has one for each site."""
    down, across = labels_of(installation, 0), labels_of(installation, 1)

    def fit(facilities: Labels | None, sites: Labels | None) -> int:
        return sum(
            any(has_labels(Table("", table, (0, 1)), labels) for table in tables)
            for tables, labels in ((by_facility, facilities), (by_site, sites))
        )

    return installation.T if fit(across, down) > fit(down, across) else installation


def family_member(
    problem: Gqap, family: str, seed: int = 0, span: tuple[int, int] = (15, 20)
) -> Problem:
    """The GQAP's rows and installation costs, with the Q of one of the benchmark `FAMILIES`. The
    random one's factor is uniform between minus the first of `span` and the second."""
    if family == "original":
        return problem
    if family == "squared":
        C = np.kron(problem.data.flow, problem.data.distance)
        Q = 1e-5 * C.T @ C
    else:
        order = max(problem.c.size, 600)
        M = np.random.RandomState(seed).uniform(-span[0], span[1], (order, order))[: problem.c.size]
        Q = M @ M.T
    return Problem(Q, problem.c, rows(problem.A, problem.lower, problem.upper), names=problem.names)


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
