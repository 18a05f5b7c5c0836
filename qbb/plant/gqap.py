"""The generalized quadratic assignment problem, as a `Problem` that remembers its plant."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from qbb.model.arrays import Flags, Floats, Sparse, real_array
from qbb.model.assignment import Assignment, Details, Move, Rental
from qbb.model.errors import InputError
from qbb.model.labels import Labels, in_order_of
from qbb.model.names import NameIndex
from qbb.model.problem import MAX_DENSE, Problem, Unformed, gap_floor, rows, units_of
from qbb.plant import costs
from qbb.plant.binding import binding_rules
from qbb.plant.plant import Plant, require_plant_size
from qbb.plant.rows import plant_rows, row_names
from qbb.plant.variables import plant_variables

FAMILIES = ("original", "squared", "random")


@dataclass(frozen=True)
class GqapData:
    """The numbers of a GQAP file: a `Plant` with one resource, and no names and no rules."""

    unit_cost: float
    flow: Floats  # (facilities, facilities)
    distance: Floats  # (sites, sites)
    installation: Floats  # (facilities, sites)
    weights: Floats  # (facilities,)
    capacities: Floats  # (sites,)

    def plant(self) -> Plant:
        weights = np.repeat(self.weights[None, :, None], len(self.distance), axis=2)
        return Plant(
            flow=self.flow,
            distance=self.distance,
            installation=self.installation,
            weights=weights,
            capacities=self.capacities[None, :],
            unit_cost=self.unit_cost,
        )


class Gqap(Problem):
    """Variable i * sites + k is 1 when facility i is at site k. After those placements come one
    variable for each of the plant's openings, and one for each overflow. Row r stands for
    `rules[r]`. Above `MAX_DENSE` placements, Q is never formed."""

    def __init__(
        self,
        data: GqapData | Plant,
        one_each: bool = False,
        labels: tuple[Labels, Labels] | None = None,
    ) -> None:
        """Build the problem. With `one_each`, and for a `Plant` that is a square QAP, every site is
        full."""
        plant = data if isinstance(data, Plant) else data.plant()
        facilities, sites = plant.installation.shape
        require_plant_size(facilities, sites)
        is_square_qap = isinstance(data, Plant) and plant.one_to_a_site and facilities == sites
        constraints = plant_rows(plant, full=one_each or is_square_qap)
        self.data = data
        self.plant = plant
        self.rules = constraints.rules
        variables = plant_variables(plant)
        is_large = facilities * sites > MAX_DENSE
        super().__init__(
            None if is_large else products_of(plant, np.ones((facilities, sites), bool)),
            variables.cost,
            rows(constraints.A, constraints.lower, constraints.upper),
            bounds=(np.zeros(variables.cost.size), variables.ub),
            integrality=variables.integrality,
            names=variables.names,
            row_names=row_names(plant, self.rules),
        )
        if is_large:
            terms = partial(_traffic_terms, plant)
            floor = min(gap_floor(self) if self.c.any() else math.inf, _least_traffic(plant))
            self.unformed = Unformed(terms, floor, units_of(self))
            del self.Q
        if labels:
            self.labels = (*product(*labels), *variables.names[facilities * sites :])

    @cached_property
    def Q(self) -> Sparse:
        """Only a plant that is too large for the matrix gets here, and is refused."""
        raise InputError(too_large_for(self.plant, "the matrix Q, which bounds and exports need"))

    def placed(self, x: NDArray[Any]) -> NDArray[Any]:
        """Return the placements of a point, as a matrix of facilities by sites."""
        installation = self.plant.installation
        return x[: installation.size].reshape(installation.shape)

    def point(self, placed: Floats) -> Floats:
        """Return the point with these placements that opens and rents only what they need."""
        plant = self.plant
        is_open = [placed[:, opening.site].any() for opening in plant.openings]
        return np.concatenate([placed.ravel(), is_open, costs.rented(plant, placed)])

    def current_point(self) -> Floats | None:
        """Return today's layout as a point, if the plant has one."""
        if not self.plant.current:
            return None
        placed = np.zeros(self.plant.installation.shape)
        placed[tuple(zip(*self.plant.current, strict=True))] = 1.0
        return self.point(placed)

    def assignment(self, x: Floats) -> Assignment:
        plant = self.plant
        placed = self.placed(x)
        sites = placed.argmax(axis=1)
        facility = plant.facility_names or range(len(plant.flow))
        site = plant.site_names or range(len(plant.distance))
        resource = plant.resource_names or plant.resources

        def by_resource(amounts: Floats) -> Any:
            values = [tuple(row) for row in amounts.tolist()]
            return dict(zip(resource, values, strict=True)) if plant.resource_names else values[0]

        amounts = zip(plant.overflows, costs.rented(plant, placed).tolist(), strict=True)
        details = Details(
            by_name={facility[i]: site[k] for i, k in enumerate(sites.tolist())},
            costs=costs.cost_parts(plant, placed),
            moves=tuple(
                Move(facility[i], site[k], site[int(sites[i])])
                for i, k in sorted(plant.current)
                if sites[i] != k
            ),
            rented=tuple(
                Rental(resource[one.resource], site[one.site], amount, amount * one.price)
                for one, amount in amounts
                if amount
            ),
            open_sites=tuple(site[k] for k in np.unique(sites).tolist()),
            find_binding=partial(binding_rules, plant, sites),
        )
        loads = by_resource(costs.loads(plant, placed))
        return Assignment(tuple(sites.tolist()), loads, by_resource(plant.capacities), details)

    def as_point(self, name: str, given: Any) -> Any:
        """Return an assignment as a point. A facility that it leaves out is at no site.

        An `Assignment` may be another plant's, so what this one lacks is left out of it.
        """
        plant = self.plant
        n, m = plant.installation.shape
        facility = NameIndex.or_positions("facility", plant.facility_names, n)
        site = NameIndex.or_positions("site", plant.site_names, m)
        if isinstance(given, Assignment):
            pairs = [
                (one, at) for one, at in given.by_name.items() if one in facility and at in site
            ]
            if not pairs:
                raise InputError(f"{name} is an assignment of other facilities or to other sites")
        elif (placements := self._placements(given, facility)) is not None:
            pairs = placements
        elif self.c.size > n * m and np.shape(given) == (n * m,):
            placements_alone = in_order_of(name, given, self.labels and self.labels[: n * m])
            return self.point(real_array(name, placements_alone).reshape(n, m))
        else:
            return super().as_point(name, given)
        x = np.zeros((n, m))
        for one, at in pairs:
            i = facility.find(one, name)
            if x[i].any():
                raise InputError(f"{name} places {plant.facilities[i]!r} twice")
            x[i, site.find(at, name)] = 1.0
        return self.point(x)

    def _placements(self, given: Any, facility: NameIndex) -> list[tuple[Any, Any]] | None:
        """Return the pairs of a facility and its site in a dict, a Series or a list of sites.

        Return None for anything else, such as a value for each variable.
        """
        if isinstance(given, Mapping):
            return list(given.items())
        if not isinstance(given, list | tuple) and getattr(given, "ndim", 0) != 1:
            return None
        has_values = len(given) in (self.c.size, self.plant.installation.size)
        if has_values and not any(isinstance(one, str) for one in given):
            return None
        if hasattr(given, "iloc") and any(one in facility for one in given.index):
            return list(given.items())
        if len(given) != len(facility):
            return None
        return list(zip(facility.names, given, strict=True))


def products_of(plant: Plant, chosen: Flags) -> Sparse:
    """Return Q over the placements that are `chosen`, and then the openings and overflows."""
    facility, site = chosen.nonzero()
    products = plant.flow[facility][:, facility] * plant.distance[site][:, site]
    Q = sp.csr_array(plant.unit_cost * products)
    size = site.size + len(plant.openings) + len(plant.overflows)
    Q.resize((size, size))
    return Q


def too_large_for(plant: Plant, what: str) -> str:
    return (
        f"the plant has {plant.installation.size:,} placements (facilities times sites), which is "
        f"too many for {what}; the limit for that is {MAX_DENSE:,}"
    )


def _traffic_terms(plant: Plant, x: Floats) -> Floats:
    placed = x[: plant.installation.size].reshape(plant.installation.shape)
    return costs.traffic_terms(plant, placed)


def _least_traffic(plant: Plant) -> float:
    """Return the least that a flow can cost if it costs anything, or 1 if none can."""
    flow, distance = (
        np.abs(table).min(where=table != 0.0, initial=math.inf)
        for table in (plant.flow, plant.distance)
    )
    least = abs(plant.unit_cost) * float(flow) * float(distance)
    return least if 0.0 < least < math.inf else 1.0


def qap_data(flow: Floats, distance: Floats) -> GqapData:
    """Return the numbers of a QAP, in which each site holds one facility."""
    n = len(flow)
    m = len(distance)
    return GqapData(1.0, flow, distance, np.zeros((n, m)), np.ones(n), np.ones(m))


def family_member(
    problem: Gqap, family: str, seed: int = 0, span: tuple[int, int] = (15, 20)
) -> Problem:
    """Return the GQAP's rows and installation costs with the Q of one of the benchmark `FAMILIES`.

    The random one's factor is uniform between minus the first of `span` and the second.
    """
    if family == "original":
        return problem
    if problem.unformed is not None:
        raise InputError(too_large_for(problem.plant, f"the family {family!r}"))
    if family == "squared":
        C = np.kron(problem.plant.flow, problem.plant.distance)
        Q = 1e-5 * C.T @ C
    else:
        order = max(problem.c.size, 600)
        M = np.random.RandomState(seed).uniform(-span[0], span[1], (order, order))[: problem.c.size]
        Q = M @ M.T
    return Problem(Q, problem.c, rows(problem.A, problem.lower, problem.upper), names=problem.names)


def random_gqap(facilities: int, sites: int, tightness: float, seed: int) -> GqapData:
    """Return a feasible GQAP whose weights fill about the share `tightness` of the capacity."""
    rng = np.random.RandomState(seed)  # NumPy keeps this stream the same in every release
    flow = np.triu(rng.randint(0, 100, (facilities, facilities)), 1)
    places = rng.randint(0, 50, (sites, 2))
    distance = np.abs(places[:, None] - places[None, :]).sum(axis=2)
    installation = rng.randint(0, 5000 * facilities, (facilities, sites))
    weights = rng.randint(10, 100, facilities)
    feasible_sites = rng.permutation(facilities) % sites
    loads = np.bincount(feasible_sites, weights, sites)
    return GqapData(
        unit_cost=1.0,
        flow=(flow + flow.T).astype(float),
        distance=distance.astype(float),
        installation=installation.astype(float),
        weights=weights.astype(float),
        capacities=np.ceil(loads / tightness),
    )
