"""The rules among the arguments of `qbb.gqap`, by position and not by name."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from qbb.model.arrays import Floats, real_array
from qbb.model.assignment import Assignment
from qbb.model.checks import is_real, require_number, require_whole
from qbb.model.errors import InputError
from qbb.model.labels import Labels, labels_of, numbered
from qbb.model.names import NameIndex
from qbb.plant.plant import (
    ONE_RESOURCE,
    Allowance,
    Constraint,
    Opening,
    Overflow,
    Pairs,
    Requirement,
    Spacing,
    Term,
)


def placements(name: str, given: Any, facilities: NameIndex, sites: NameIndex) -> Pairs:
    """Return the pairs of a facility and a site in the argument `name`."""
    pairs = []
    for item in _items(name, given, "(facility, site)"):
        if len(item) != 2:
            raise InputError(f"{name} must be a list of (facility, site), but it has {item!r}")
        facility, site = item
        pairs.append((facilities.find(facility, name), sites.find(site, name)))
    return distinct(pairs)


def kept_apart(given: Any, facilities: NameIndex) -> Pairs:
    groups = _groups("apart", given, facilities)
    return distinct(pair for group in groups for pair in combinations(group, 2))


def kept_together(given: Any, facilities: NameIndex) -> Pairs:
    groups = _groups("together", given, facilities)
    return distinct(pair for group in groups for pair in pairwise(group))


def distinct(pairs: Iterable[Any]) -> Pairs:
    return tuple(dict.fromkeys((int(first), int(second)) for first, second in pairs))


def requirements(
    requires: Any, offers: Any, facilities: NameIndex, sites: NameIndex
) -> tuple[Requirement, ...]:
    """Return what the facilities require, each with what the sites offer of it.

    A facility that is left out requires nothing, and a site that is left out offers 0.
    """
    required = _by_quality("requires", requires, "facility")
    offered = _by_quality("offers", offers, "site")
    qualities = NameIndex("key of offers", list(offered))
    found = []
    for name, levels in required.items():
        if not offered:
            raise InputError("requires is given, so offers must be too")
        offer = qualities.names[qualities.find(name, "requires")]
        least = _levels(f"requires[{name!r}]", levels, facilities, default=-np.inf)
        most = _levels(f"offers[{offer!r}]", offered[offer], sites, default=0.0)
        found.append(Requirement(str(name), least, most))
    return tuple(found)


def allowances(given: Any, facilities: NameIndex, sites: NameIndex) -> tuple[Allowance, ...]:
    """Return the sites of each facility that `allow` names, in a dict or in a list of pairs."""
    allowed: dict[int, set[int]] = {}
    if hasattr(given, "items") and not hasattr(given, "columns"):
        for facility, where in given.items():
            is_one = isinstance(where, str) or not isinstance(where, Iterable)
            is_one = is_one or (isinstance(where, tuple) and where in sites)
            found = {sites.find(site, "allow") for site in ([where] if is_one else where)}
            if not found:
                raise InputError(f"allow gives {facility!r} no site; leave it out to allow all")
            allowed.setdefault(facilities.find(facility, "allow"), set()).update(found)
    else:
        for i, k in placements("allow", given, facilities, sites):
            allowed.setdefault(i, set()).add(k)
    return tuple(Allowance(i, tuple(sorted(own))) for i, own in allowed.items())


def spacings(given: Any, facilities: NameIndex) -> tuple[Spacing, ...]:
    form = "(facility, facility, least, most)"
    found = []
    for item in _items("spacing", given, form):
        if len(item) != 4:
            raise InputError(f"spacing must be a list of {form}, but it has {item!r}")
        first, second = (facilities.find(one, "spacing") for one in item[:2])
        where = f"spacing of {item[0]!r} and {item[1]!r}"
        if first == second:
            raise InputError(f"{where}: they must be two different facilities")
        least, most = _limits(where, ("least", "most"), *item[2:])
        if most < 0.0 or -np.inf < least < 0.0:
            raise InputError(f"{where}: a distance cannot be negative")
        found.append(Spacing(first, second, least, most))
    return tuple(dict.fromkeys(found))


def openings(given: Any, sites: NameIndex) -> tuple[Opening, ...]:
    """Return the sites that cost something to open."""
    if given is None:
        return ()
    costs = _levels("opening", given, sites, default=0.0)
    for site, cost in zip(sites.names, costs.tolist(), strict=True):
        _require_price(f"the opening cost of {site!r}", cost)
    return tuple(Opening(k, cost) for k, cost in enumerate(costs.tolist()) if cost)


def overflows(
    given: Any, resources: Labels | None, capacities: Floats, sites: NameIndex
) -> tuple[Overflow, ...]:
    """Return what may be rented. Nothing is, where the capacity has no limit."""
    found: dict[tuple[int, int], Overflow] = {}
    for r, offers in _offers_by_resource(given, resources):
        for site, offer in offers.items():
            k = sites.find(site, "overflow")
            where = f"overflow at {site!r}"
            if not isinstance(offer, tuple | list | np.ndarray) or np.shape(offer) != (2,):
                raise InputError(f"{where} must be (the most, the price a unit), not {offer!r}")
            if (r, k) in found:
                raise InputError(f"{where} is given twice")
            most = np.inf if offer[0] is None else offer[0]
            require_number(f"{where}: the most that may be rented", most, infinite=True)
            _require_price(f"{where}: the price", offer[1])
            found[r, k] = Overflow(r, k, float(most), float(offer[1]))
    return tuple(one for at, one in sorted(found.items()) if one.most and capacities[at] < np.inf)


def current_layout(given: Any, facilities: NameIndex, sites: NameIndex) -> Pairs:
    """Return today's layout, from sites by facility, pairs, a list of sites or an assignment."""
    if isinstance(given, Assignment):
        given = given.by_name
    elif _is_list_of_sites(given, sites):
        if len(given) != len(facilities):
            raise InputError(f"current must be a dict by facility, or have {len(facilities)} sites")
        given = list(zip(facilities.names, given, strict=True))
    pairs = placements("current", given, facilities, sites)
    for i, count in Counter(i for i, _ in pairs).items():
        if count > 1:
            raise InputError(f"current places {facilities.names[i]!r} twice")
    return pairs


def move_limit(given: Any, current: Pairs) -> int | None:
    if given is None:
        return None
    require_whole("most_moves", given, 0)
    if not current:
        raise InputError("most_moves is given, so current, which is today's layout, must be too")
    return int(given)


def constraints(given: Any, facilities: NameIndex, sites: NameIndex) -> tuple[Constraint, ...]:
    """Return the user's own rows. Those of a list are named by their numbers, from 1."""
    form = "({(facility, site): weight, ...}, lower, upper)"
    is_named = isinstance(given, Mapping)
    items = list(_items("constraints", given.values() if is_named else given, form))
    found = []
    for name, item in zip(given if is_named else range(1, len(items) + 1), items, strict=True):
        where = f"constraint {name!r}"
        if len(item) != 3 or not hasattr(item[0], "items"):
            raise InputError(f"{where} must be {form}")
        terms = _terms(where, item[0], facilities, sites)
        found.append(Constraint(str(name), terms, *_limits(where, ("lower", "upper"), *item[1:])))
    return tuple(found)


def _terms(where: str, given: Any, facilities: NameIndex, sites: NameIndex) -> tuple[Term, ...]:
    weights: dict[tuple[int, int], float] = {}
    for key, weight in given.items():
        if not isinstance(key, tuple) or len(key) != 2:
            raise InputError(f"{where}: the key {key!r} must be (facility, site)")
        placement = facilities.find(key[0], where), sites.find(key[1], where)
        if placement in weights:
            raise InputError(f"{where} has {key!r} twice")
        number = real_array(f"{where}: the weight of {key!r}", weight)
        if number.ndim:
            raise InputError(f"{where} must have one number for {key!r}")
        weights[placement] = float(number)
    if not weights:
        raise InputError(f"{where} has no terms")
    return tuple(Term(i, k, weight) for (i, k), weight in weights.items())


def _limits(where: str, words: tuple[str, str], low: Any, high: Any) -> tuple[float, float]:
    """Return two limits as numbers. None is no limit, and so is NaN, a DataFrame's blank."""
    limits = []
    for word, given, absent in zip(words, (low, high), (-np.inf, np.inf), strict=True):
        if given is not None and (not is_real(given) or given == -absent):
            raise InputError(f"{where}: {word} must be a finite number or None, not {given!r}")
        limits.append(absent if given is None or math.isnan(given) else float(given))
    lower, upper = limits
    if lower > upper:
        raise InputError(f"{where}: {words[0]} is {lower:g}, which is above {words[1]}, {upper:g}")
    return lower, upper


def _require_price(name: str, given: Any) -> None:
    require_number(name, given)
    real_array(name, given)  # refuses huge numbers


def _offers_by_resource(given: Any, resources: Labels | None) -> list[tuple[int, Any]]:
    """Return each resource's position with its offers by site. A lone resource needs no key, and
    one without a name takes any."""
    if given is None:
        return []
    if isinstance(given, Mapping):
        are_nested = [hasattr(offers, "items") for offers in given.values()]
        if all(are_nested) and resources:
            index = NameIndex("resource", resources)
            return [(index.find(name, "overflow"), offers) for name, offers in given.items()]
        if all(are_nested) and len(given) == 1:
            return [(0, offers) for offers in given.values()]
        if not any(are_nested) and len(resources or ()) <= 1:
            return [(0, given)]
    example = f"{{{resources[0] if resources else ONE_RESOURCE!r}: {{site: (most, price)}}}}"
    raise InputError(f"overflow must be a dict by the plant's resources, such as {example}")


def _is_list_of_sites(given: Any, sites: NameIndex) -> bool:
    if not isinstance(given, list | tuple | np.ndarray) or not np.iterable(given):
        return False
    return len(given) > 0 and all(np.isscalar(one) or one in sites for one in given)


def _by_quality(name: str, given: Any, thing: str) -> dict[Any, Any]:
    if given is None:
        return {}
    is_table = isinstance(given, Mapping) or hasattr(given, "columns")
    if not is_table or any(np.isscalar(levels) for _, levels in given.items()):
        raise InputError(f"{name} must be a dict such as {{'height': {{{thing}: 6}}}}")
    return dict(given.items())


def _levels(name: str, given: Any, things: NameIndex, default: float) -> Floats:
    """Return a number for each of the things, from a dict or a Series by name, or from a list."""
    labels = labels_of(given)
    is_labelled = labels is not None and (
        labels != numbered(len(labels)) or all(label in things for label in labels)
    )
    if not isinstance(given, Mapping) and not is_labelled:
        levels = real_array(name, given, infinite=True)
        if levels.shape != (len(things),):
            raise InputError(f"{name} must be a dict by name, or have {len(things)} entries")
        return levels
    levels = np.full(len(things), np.nan)
    for thing, given_level in given.items():
        place = things.find(thing, name)
        level = real_array(f"{name}[{thing!r}]", given_level, infinite=True)
        if level.ndim or not np.isnan(levels[place]):
            raise InputError(f"{name} must have one number for {thing!r}")
        levels[place] = level
    return np.where(np.isnan(levels), default, levels)


def _items(name: str, given: Any, form: str) -> Iterator[tuple[Any, ...]]:
    if given is None:
        return
    if hasattr(given, "itertuples"):
        given = given.itertuples(index=False, name=None)
    elif hasattr(given, "items"):
        given = [
            (key, one)
            for key, value in given.items()
            for one in (value if isinstance(value, list | set) else [value])
        ]
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"{name} must be a list of {form}, not {given!r}")
    for item in given:
        if isinstance(item, str) or not isinstance(item, Iterable):
            raise InputError(f"{name} must be a list of {form}, but it has {item!r}")
        yield tuple(item)


def _groups(name: str, given: Any, facilities: NameIndex) -> Iterator[list[int]]:
    for item in _items(name, given, "(facility, facility)"):
        members = sorted({facilities.find(one, name) for one in item})
        if len(members) < max(len(item), 2):
            raise InputError(f"{name}: {item!r} must be two or more different facilities")
        yield members
