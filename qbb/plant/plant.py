"""A plant: its facilities and sites, what they cost and need, and its rules."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qbb.model.arrays import Flags, Floats
from qbb.model.errors import InputError

Pairs: TypeAlias = tuple[tuple[int, int], ...]
ONE_RESOURCE = "capacity"  # the name of a resource that was given none
MAX_PLACEMENTS = 100_000  # facilities times sites
MAX_ORDER = 5000  # facilities, and sites: each has a dense square matrix
_SAME_DISTANCE = 1e-12  # the share by which rounding may put a distance beyond a limit


class Requirement(NamedTuple):
    """A quality, such as height, that is compared and never added up. Facility i may be at site k
    only if `requires[i] <= offers[k]`."""

    name: str
    requires: Floats  # (facilities,), -inf for nothing
    offers: Floats  # (sites,)


class Allowance(NamedTuple):
    """The only sites that a facility may be at."""

    facility: int
    sites: tuple[int, ...]


class Spacing(NamedTuple):
    """The distance between two facilities' sites lies within these limits, in both directions."""

    first: int
    second: int
    least: float  # -inf for none
    most: float  # inf for none

    def allows(self, distance: Floats) -> Flags:
        """Return which pairs of sites are within the limits."""
        slip = _SAME_DISTANCE * np.abs(distance)
        within = (self.least <= distance + slip) & (distance - slip <= self.most)
        return within & within.T


class Opening(NamedTuple):
    """A cost that is paid if the site holds any facility."""

    site: int
    cost: float


class Overflow(NamedTuple):
    """Up to `most` of a resource may be rented beyond a site's capacity, at `price` a unit."""

    resource: int
    site: int
    most: float  # inf for no limit
    price: float


class Term(NamedTuple):
    facility: int
    site: int
    weight: float


class Constraint(NamedTuple):
    """The user's own row: the weights of the placements that are made add up to within its
    sides."""

    name: str
    terms: tuple[Term, ...]
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Plant:
    """Facility i at site a[i] costs installation[i, a[i]], and each ordered pair of facilities
    costs unit_cost * flow[i, j] * distance[a[i], a[j]]. The `openings` and `overflows` add to that.

    The names are as the user gave them, and None where there are none. The rules hold positions,
    counted from 0. A placement whose cost was infinite is among the `forbids`, and costs 0.
    """

    flow: Floats  # (facilities, facilities)
    distance: Floats  # (sites, sites)
    installation: Floats  # (facilities, sites)
    weights: Floats  # (resources, facilities, sites)
    capacities: Floats  # (resources, sites), inf for none
    unit_cost: float = 1.0
    facility_names: tuple[Any, ...] | None = None
    site_names: tuple[Any, ...] | None = None
    resource_names: tuple[Any, ...] | None = None
    pins: Pairs = ()  # (facility, site)
    forbids: Pairs = ()  # (facility, site)
    apart: Pairs = ()  # (facility, facility)
    together: Pairs = ()  # (facility, facility)
    requirements: tuple[Requirement, ...] = ()
    positions: Floats | None = None  # (sites, 1 to 3), if the distances come from them
    metric: str | None = None  # by which they do
    allowances: tuple[Allowance, ...] = ()
    spacings: tuple[Spacing, ...] = ()
    openings: tuple[Opening, ...] = ()
    overflows: tuple[Overflow, ...] = ()
    current: Pairs = ()  # (facility, site) today. A facility that is left out is new.
    most_moves: int | None = None  # of the facilities in `current`
    constraints: tuple[Constraint, ...] = ()

    @property
    def facilities(self) -> tuple[str, ...]:
        """The facilities' names as text for a person."""
        return _texts(self.facility_names, "facility", len(self.flow))

    @property
    def sites(self) -> tuple[str, ...]:
        return _texts(self.site_names, "site", len(self.distance))

    @property
    def resources(self) -> tuple[str, ...]:
        return tuple(map(str, self.resource_names or [ONE_RESOURCE]))

    @property
    def named(self) -> bool:
        return self.facility_names is not None or self.site_names is not None

    @property
    def one_to_a_site(self) -> bool:
        """Whether every weight and every capacity is 1, as in a QAP."""
        are_ones = (self.weights == 1.0).all() and (self.capacities == 1.0).all()
        return bool(are_ones) and not self.overflows

    @cached_property
    def room(self) -> Floats:
        """The capacities with all that may be rented, by resource and site."""
        room = self.capacities.copy()
        for overflow in self.overflows:
            room[overflow.resource, overflow.site] += overflow.most
        return room


def require_plant_size(facilities: int, sites: int) -> None:
    """Refuse a plant that is too large, before its tables are made."""
    if facilities * sites > MAX_PLACEMENTS:
        raise InputError(
            f"the plant has {facilities * sites:,} placements (facilities times sites); "
            f"the limit is {MAX_PLACEMENTS:,}"
        )
    for count, things in ((facilities, "facilities"), (sites, "sites")):
        if count > MAX_ORDER:
            raise InputError(f"the plant has {count:,} {things}; the limit is {MAX_ORDER:,}")


def _texts(names: tuple[Any, ...] | None, thing: str, count: int) -> tuple[str, ...]:
    return tuple(map(str, names)) if names else tuple(f"{thing} {k}" for k in range(count))
