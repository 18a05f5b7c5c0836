"""`qbb.gqap`: a plant from arrays, pandas tables, dicts, from-to lists and graphs."""

from collections import Counter
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from qbb.model.arrays import Floats, real_array
from qbb.model.errors import InputError
from qbb.model.from_to import FromTo, from_to
from qbb.model.labels import (
    Labelled,
    Labels,
    Table,
    align,
    has_labels,
    label_key,
    labels_of,
    numbered,
    same_set,
)
from qbb.model.names import NameIndex
from qbb.model.problem import Problem
from qbb.plant import rules
from qbb.plant.checks import (
    ADDS_UP,
    find_summary,
    is_unused_cost,
    says_it_adds_up,
    unfilled_distance,
    why_no_amount,
)
from qbb.plant.gqap import Gqap
from qbb.plant.plant import Plant, require_plant_size
from qbb.plant.positions import coordinates, distances_between, require_distance_or_positions


class _Resources(NamedTuple):
    """The weights and the capacities of each resource, under the names that messages use."""

    names: Labels | None
    weights: dict[str, Any]
    capacities: dict[str, Any]


class _Order(NamedTuple):
    """The facilities or the sites, in the order that the plant gives them."""

    names: Labels | None
    size: int
    labels: Labels  # as pandas would have them


def gqap(
    flow: Any,
    distance: Any = None,
    installation: Any = None,
    weights: Any = None,
    capacities: Any = None,
    facilities: Any = None,
    sites: Any = None,
    *,
    pin: Any = None,
    forbid: Any = None,
    apart: Any = None,
    together: Any = None,
    requires: Any = None,
    offers: Any = None,
    positions: Any = None,
    metric: str | None = None,
    allow: Any = None,
    spacing: Any = None,
    opening: Any = None,
    overflow: Any = None,
    current: Any = None,
    most_moves: int | None = None,
    constraints: Any = None,
) -> Problem:
    """Put each facility at a site. The result's `assignment` says where.

    flow          facilities i and j at sites k and l cost `flow[i, j] * distance[k, l]`, for each
                  ordered pair. A matrix, a list of (from, to, amount), or a networkx graph, whose
                  undirected edges flow both ways
    distance      likewise. A pair that is listed one way is as far the other way
    installation  the cost of facility i at site k; `inf` forbids it
    weights       what each facility needs, or each facility at each site. Weights add up
    capacities    what each site has; `inf` for no limit. For several resources, these two are dicts
                  with the same keys. Both are 1 by default, which makes it a QAP
    facilities    their names; by default the tables' labels, as for the `sites`
    pin           {facility: site}
    forbid        [(facility, site), ...]
    apart         [(facility, facility), ...] that may not share a site
    together      [(facility, facility), ...] that must
    requires      {"height": {facility: 6}}: what a facility's site must offer at least. It is
                  compared, and never added up as weights are
    offers        {"height": {site: 9}}. A site that is left out offers 0
    positions     {site: (x, y)}, in place of `distance`
    metric        "manhattan" or "euclidean", which turns the positions into distances
    allow         {facility: [site, ...]}: the only sites that it may be at
    spacing       [(facility, facility, least, most), ...]: limits on the distance between the two,
                  with None for no limit
    opening       {site: cost}, which is paid if the site holds anything
    overflow      {resource: {site: (most, price)}}: what may be rented beyond the capacity, and its
                  cost a unit
    current       {facility: site}: today's layout. A facility that is left out is new
    most_moves    how many facilities may leave their `current` sites
    constraints   [({(facility, site): weight, ...}, lower, upper), ...], or a dict of such rows by
                  name. The weights of the placements that are made add up to within the sides

    pandas tables and dicts are aligned by label. Without names, the facilities take the order of
    `flow`'s rows, and the sites that of `distance`'s.
    """
    resources = _by_resource(weights, capacities)
    facilities = _given_names("facilities", facilities)
    sites = _given_names("sites", sites)
    given = {"installation": installation, **resources.weights, **resources.capacities}
    tables = {name: _labelled(name, table) for name, table in given.items()}
    tables["flow"] = _square("flow", flow, facilities)
    require_distance_or_positions(distance, positions, metric)
    if metric is None:
        tables["distance"] = _square("distance", distance, sites)
    else:
        tables["positions"] = coordinates(positions)
    rows, columns = _align_tables(tables, resources, facilities, sites)
    n = rows.size
    m = columns.size
    require_plant_size(n, m)
    facility_index = NameIndex.or_positions("facility", rows.names, n)
    site_index = NameIndex.or_positions("site", columns.names, m)

    costs = _filled("installation", tables["installation"], 0.0, [(n, m)], infinite=True)
    forbids = rules.placements("forbid", forbid, facility_index, site_index)
    needs = [_filled(name, tables[name], 1.0, [(n, m), (n,)]) for name in resources.weights]
    rooms = [_filled(name, tables[name], 1.0, [(m,)], True) for name in resources.capacities]
    points = None if metric is None else np.asarray(tables["positions"])
    today = rules.current_layout(current, facility_index, site_index)
    plant = Plant(
        flow=_flows(tables["flow"], facility_index),
        distance=_distances(tables, metric, site_index),
        installation=np.where(costs == np.inf, 0.0, costs),
        weights=np.array(needs),
        capacities=np.array(rooms),
        facility_names=rows.names,
        site_names=columns.names,
        resource_names=resources.names,
        pins=rules.placements("pin", pin, facility_index, site_index),
        forbids=rules.distinct([*forbids, *np.argwhere(costs == np.inf)]),
        apart=rules.kept_apart(apart, facility_index),
        together=rules.kept_together(together, facility_index),
        requirements=rules.requirements(requires, offers, facility_index, site_index),
        positions=points,
        metric=metric,
        allowances=rules.allowances(allow, facility_index, site_index),
        spacings=rules.spacings(spacing, facility_index),
        openings=rules.openings(opening, site_index),
        overflows=rules.overflows(overflow, resources.names, np.array(rooms), site_index),
        current=today,
        most_moves=rules.move_limit(most_moves, today),
        constraints=rules.constraints(constraints, facility_index, site_index),
    )
    _require_amounts(plant, resources, facility_index, site_index)
    if facilities is None:
        _refuse_summary_of_facilities(plant, tables, resources, facility_index)
    if sites is None and metric is None and not isinstance(tables["distance"], FromTo):
        _refuse_summary_of_sites(plant)
    return Gqap(plant, labels=(rows.labels, columns.labels))


def _by_resource(weights: Any, capacities: Any) -> _Resources:
    if weights is not None and capacities is None:
        raise InputError("weights are given, so capacities must be too")
    if isinstance(weights, Mapping) and isinstance(capacities, Mapping):
        are_several = bool(weights) and weights.keys() == capacities.keys()
    else:
        have_columns = same_set(labels_of(weights, 1), labels_of(capacities, 1))
        are_several = have_columns and set(weights) == set(capacities)
    if are_several:
        return _Resources(
            tuple(weights),
            {f"weights[{key!r}]": weights[key] for key in weights},
            {f"capacities[{key!r}]": capacities[key] for key in weights},
        )
    if isinstance(capacities, Mapping) and not all(map(np.isscalar, capacities.values())):
        has = f"the keys {list(weights)}" if isinstance(weights, Mapping) else "none"
        raise InputError(
            "for several resources, weights and capacities must be dicts with the same keys, but "
            f"capacities has the keys {list(capacities)}, and weights has {has}"
        )
    return _Resources(None, {"weights": weights}, {"capacities": capacities})


def _flows(table: Any, facilities: NameIndex) -> Floats:
    return real_array("flow", table.summed(facilities) if isinstance(table, FromTo) else table)


def _distances(tables: dict[str, Any], metric: str | None, sites: NameIndex) -> Floats:
    if metric is not None:
        return distances_between(np.asarray(tables["positions"]), metric)
    table = tables["distance"]
    if isinstance(table, FromTo):
        distance = table.mirrored(sites)
        if not table.is_unrolled_matrix(len(sites)):
            return distance
    else:
        distance = real_array("distance", table)
    if unfilled := unfilled_distance(distance):
        origin, destination = (sites.names[k] for k in unfilled)
        raise InputError(
            f"distance is filled in for one direction only: from {origin!r} to {destination!r} it "
            "is 0. Fill in both, as in distance + distance.T; if those trips are free, give the "
            "pairs of different sites as a dict such as {(0, 1): 5, (1, 0): 0}"
        )
    return distance


def _require_amounts(
    plant: Plant, resources: _Resources, facilities: NameIndex, sites: NameIndex
) -> None:
    """Refuse a resource that seems to be something else than an amount that adds up."""
    names = resources.names
    if not names:
        return
    given = [*resources.weights.values(), *resources.capacities.values()]
    if all(map(np.isscalar, given)) and all(one in facilities and one in sites for one in names):
        raise InputError(
            "the keys of weights and capacities may name resources, or the facilities and the "
            "sites; pass lists or Series for one resource, or dicts of them for several"
        )
    for name, weights, rooms in zip(
        names, plant.weights, resources.capacities.values(), strict=True
    ):
        kind = why_no_amount(name)
        has = list(rooms.values()) if isinstance(rooms, Mapping) else rooms
        if np.asarray(has).dtype == bool and not says_it_adds_up(name):
            kind = "a yes or a no"
        if kind:
            raise InputError(
                f"the resource {name!r} seems to be {kind}, but weights are added up at each site. "
                "To have it compared, give it as requires= and offers=; if it is an amount, "
                f"name it {f'{name} {ADDS_UP}'!r}"
            )
        if is_unused_cost(name, weights):
            raise InputError(
                f"no facility needs any {name!r}, and a capacity is no cost; leave it out"
            )


def _refuse_summary_of_facilities(
    plant: Plant, tables: dict[str, Any], resources: _Resources, facilities: NameIndex
) -> None:
    """Refuse a label such as that of a pivot table's margins, unless a trip or a rule names it."""
    if plant.facility_names is None:
        return
    flow = tables["flow"]
    in_matrix = np.full(len(facilities), not isinstance(flow, FromTo))
    in_list = np.zeros(len(facilities), bool)
    in_list[[i for i, _ in (*plant.pins, *plant.allowances)]] = True
    in_list[[i for one in plant.spacings for i in (one.first, one.second)]] = True
    in_list[[i for pair in plant.apart + plant.together for i in pair]] = True
    numbers = [np.empty((len(facilities), 0))]
    if isinstance(flow, FromTo):
        in_list[[facilities.find(end) for end in flow.ends]] = True
    else:
        numbers.append(plant.flow)
    for name, weights in zip(resources.weights, plant.weights, strict=True):
        if dimensions := np.ndim(_plain(tables[name])):
            numbers.append(weights if dimensions == 2 else weights[:, :1])
    if np.ndim(_plain(tables["installation"])):
        numbers.append(plant.installation)
    if summary := find_summary(facilities.names, np.hstack(numbers), in_matrix, in_list):
        raise _summary_error(facilities.names[summary.place], summary.sign, "facilities")


def _refuse_summary_of_sites(plant: Plant) -> None:
    if plant.site_names is None:
        return
    everywhere = np.ones(len(plant.distance), bool)
    if summary := find_summary(plant.site_names, plant.distance, everywhere, ~everywhere):
        raise _summary_error(plant.site_names[summary.place], summary.sign, "sites")


def _summary_error(name: Any, sign: str, things: str) -> InputError:
    return InputError(
        f"{name!r} seems to be a summary of the {things}, since {sign}; drop it from the tables, "
        f"or if it is one of them, list them all as {things}=[...]"
    )


def _given_names(things: str, names: Any) -> Labels | None:
    if names is None:
        return None
    if isinstance(names, str | bytes | set | frozenset) or not isinstance(names, Iterable):
        raise InputError(f"{things} must be a list of names, not {type(names).__name__}")
    given = tuple(name.item() if isinstance(name, np.generic) else name for name in names)
    if not given or not all(isinstance(one, str | Integral | tuple) and one != "" for one in given):
        raise InputError(f"{things} must be a list of names, and none may be empty")
    commonest, count = Counter(map(label_key, given)).most_common(1)[0]
    if count > 1:
        raise InputError(f"two {things} have the name {commonest!r}")
    return given


def _labelled(name: str, table: Any) -> Any:
    """Return a dict by name, or a dict of such dicts, as a table with labels."""
    if not isinstance(table, Mapping):
        return table
    rows = list(table.values())
    if not rows or not all(isinstance(row, Mapping) for row in rows):
        return Labelled(real_array(name, rows, infinite=True), (tuple(table),))
    for key, row in table.items():
        if differing := rows[0].keys() ^ row.keys():
            title = differing.pop()
            raise InputError(f"{name}[{key!r}] and the first entry differ in the key {title!r}")
    cells = [[row[title] for title in rows[0]] for row in rows]
    return Labelled(real_array(name, cells, infinite=True), (tuple(table), tuple(rows[0])))


def _square(name: str, value: Any, names: Labels | None) -> Any:
    if (listed := from_to(name, value, len(names) if names else None)) is not None:
        return listed
    value = _labelled(name, value)
    shape = real_array(name, value).shape
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise InputError(f"{name} must be a square matrix, but its shape is {shape}")
    return value


def _plain(table: Any) -> Any:
    """Return the table as something that has a shape, even if it is ragged."""
    return table if hasattr(table, "shape") else np.array(table, dtype=object)


def _align_tables(
    tables: dict[str, Any], resources: _Resources, facilities: Labels | None, sites: Labels | None
) -> tuple[_Order, _Order]:
    """Put all the `tables` in one order of the facilities and one of the sites, and return both."""
    by_both = ["installation", *resources.weights]
    geometry = "positions" if "positions" in tables else "distance"
    for name in by_both:
        by_facility = [tables[other] for other in ("flow", *resources.weights) if other != name]
        by_site = [tables[other] for other in (geometry, *resources.capacities)]
        down = labels_of(tables[name], 0)
        across = labels_of(tables[name], 1)
        upright = _fits(down, facilities, by_facility) + _fits(across, sites, by_site)
        turned = _fits(across, facilities, by_facility) + _fits(down, sites, by_site)
        if across and turned > upright:
            tables[name] = tables[name].T

    facility_axes = dict.fromkeys([*resources.weights, "installation"], 0)
    site_axes = dict.fromkeys(resources.capacities, 0)
    site_axes |= {name: 1 for name in by_both if np.ndim(_plain(tables[name])) == 2}
    return (
        _in_order("facilities", "flow", tables, facility_axes, facilities),
        _in_order("sites", geometry, tables, site_axes, sites),
    )


def _fits(labels: Labels | None, names: Labels | None, tables: list[Any]) -> bool:
    """Return whether the labels are these names, or those that one of these tables has."""
    if same_set(labels, names and label_key(names)):
        return True
    return any(_shows(table, labels) for table in tables)


def _shows(table: Any, labels: Labels | None) -> bool:
    if isinstance(table, FromTo):
        return labels is not None and set(label_key(table.ends)) <= set(labels)
    return has_labels(Table("", table, (0,) if np.ndim(_plain(table)) < 2 else (0, 1)), labels)


def _in_order(
    things: str, square: str, tables: dict[str, Any], axes: dict[str, int], names: Labels | None
) -> _Order:
    """Put the `tables` in one order along these axes, and along both of the `square` one.
    Positions take its place, with their rows alone."""
    pairs = tables[square] if isinstance(tables[square], FromTo) else None
    parts = (
        [] if pairs else [Table(square, tables[square], (0,) if square == "positions" else (0, 1))]
    )
    parts += [Table(name, tables[name], (axis,)) for name, axis in axes.items()]
    sizes = [shape[part.axes[0]] for part in parts if (shape := np.shape(_plain(part.value)))]
    labelled = [_Axis(part.value, k) for part in parts for k in part.axes if _has_own(part, k)]

    keys = label_key(names) if names else None
    if keys and labelled and all(set(keys).isdisjoint(axis.labels) for axis in labelled):
        keys = None  # the names replace the labels, by position
    labels, values = align(things, parts, keys, things)
    tables.update(zip((part.name for part in parts), values, strict=True))

    if names is None and labels is not None and _are_distinct(labels):
        first = labelled[0]
        originals = dict(zip(first.labels, first.table.axes[first.number], strict=True))
        names = tuple(originals.get(label, label) for label in labels)
    if names is None and pairs:
        if _are_positions(pairs.ends, has_size=bool(sizes)):
            sizes.append(len(pairs.ends))
        elif sizes and not pairs.ordered:
            raise InputError(
                f"{square} lists the {things} by name, and the other tables have no labels; "
                f"give their order as {things}=[...]"
            )
        else:
            names = pairs.ends
    count = len(names) if names else sizes[0]
    if not count or (not pairs and count != sizes[0]):
        raise InputError(f"there are {count} {things}, but {square} is for {sizes[0] or 'none'}")
    if names:
        labels = label_key(names)
    return _Order(names, count, labels or numbered(count))


class _Axis(NamedTuple):
    table: Any
    number: int

    @property
    def labels(self) -> Labels:
        return labels_of(self.table, self.number) or ()


def _has_own(table: Table, axis: int) -> bool:
    """Return whether the axis has other labels than those that pandas gives by default."""
    labels = labels_of(table.value, axis)
    return labels is not None and labels != numbered(len(labels))


def _are_distinct(labels: Labels) -> bool:
    return None not in labels and len(set(labels)) == len(labels)


def _are_positions(ends: Labels, has_size: bool) -> bool:
    """Return whether a list's ends count from 0. They may leave gaps if a table `has_size`."""
    if not all(isinstance(end, Integral) and int(end) >= 0 for end in ends):
        return False
    return has_size or set(ends) == set(range(len(ends)))


def _filled(
    name: str, value: Any, default: float, shapes: list[tuple[int, ...]], infinite: bool = False
) -> Floats:
    """Return an array of the first of the `shapes`. A shorter value holds for every column."""
    array = real_array(name, default if value is None else value, infinite=infinite)
    real_array(name, np.where(array == np.inf, 0.0, array))  # refuses -inf and huge numbers
    if array.shape not in (*shapes, ()):
        wanted = " or ".join(map(str, reversed(shapes)))
        raise InputError(f"{name} must have the shape {wanted}, not {array.shape}")
    return np.broadcast_to(array.T, shapes[0][::-1]).T.copy()
