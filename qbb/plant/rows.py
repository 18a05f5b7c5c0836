"""A plant's capacities and rules as linear rows."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Floats, Ints, Sparse
from qbb.model.problem import MAX_ENTRIES, MAX_ROWS, require_size
from qbb.plant.plant import Plant

Kind: TypeAlias = Literal[
    "place",
    "capacity",
    "pin",
    "forbid",
    "require",
    "allow",
    "apart",
    "together",
    "spacing",
    "moves",
    "constraint",
    "opens",
    "empty",
]
_FELT = 1e-6  # the least share of a capacity that its row's tolerance can never hide


class Rule(NamedTuple):
    """What one row stands for. With x[i, k] for "facility i is at site k":

    place       (i,)    no site         the sum over k of x[i, k] is 1
    capacity    ()      k, resource r   the sum over i of weights[r, i, k] x[i, k], less what is
                                        rented, is at most the capacity, or 0 unless k is open; in a
                                        square QAP it is exactly that
    pin         (i,)    k               the sum of x[i, l] over the other sites is at most 0
    forbid      (i,)    k               x[i, k] is at most 0
    require     (i,)    k, requirement  x[i, k] is at most 0, since k offers less than i requires
    allow       (i,)    number          the sum of x[i, l] over the other sites is at most 0
    apart       (i, j)  k               x[i, k] + x[j, k] is at most 1; a row for each site
    together    (i, j)  k               x[i, k] - x[j, k] is 0; a row for each site
    spacing     (i, j)  k, number       x[i, k], plus x[j, l] for each l that is too near to k or
                                        too far, is at most 1; a row for each site
    moves       ()      no site         enough of the current placements are made
    constraint  ()      number          the user's own row
    opens       (i,)    k               x[i, k] is at most open[k], where no capacity says so
    empty       ()      k               open[k] is at most the sum over i of x[i, k]

    `number` is the rule's place among the plant's allowances, spacings or constraints. No rule is a
    bound on a placement.
    """

    kind: Kind
    facilities: tuple[int, ...]
    site: int | None = None
    resource: int | None = None
    requirement: int | None = None
    number: int | None = None

    def whole(self) -> "Rule":
        """Return the rule as the user stated it, which may have a row for each site."""
        has_many_rows = self.kind in ("apart", "together", "spacing", "require")
        return self._replace(site=None) if has_many_rows else self


class Row(NamedTuple):
    rule: Rule
    columns: Any
    weights: Any
    lower: float
    upper: float


class PlantRows(NamedTuple):
    """The rows `lower <= A x <= upper`, each with the rule that it stands for."""

    rules: tuple[Rule, ...]
    A: Sparse
    lower: Floats
    upper: Floats


def plant_rows(plant: Plant, full: bool) -> PlantRows:
    """Return the plant's rows. If `full`, no capacity may be left unused."""
    found = []
    entries = 0
    for row in _rows(plant, full):
        found.append(row)
        entries += len(row.columns)
        require_size(len(found), MAX_ROWS, "or more rows")
        require_size(entries, MAX_ENTRIES, "or more entries in its rows")
    rules, columns, weights, lower, upper = zip(*found, strict=True)
    starts = np.cumsum([0, *map(len, columns)])
    shape = len(rules), plant.installation.size + len(plant.openings) + len(plant.overflows)
    A = sp.csr_array((np.concatenate(weights), np.concatenate(columns), starts), shape)
    return PlantRows(rules, A, np.array(lower, float), np.array(upper, float))


def row_names(plant: Plant, rules: tuple[Rule, ...]) -> list[str]:
    """Return names such as `capacity[north,area]` and `apart[oven,paint,north]`."""
    facilities = plant.facilities
    sites = plant.sites
    resources = plant.resources
    names = []
    for rule in rules:
        parts = [facilities[i] for i in rule.facilities]
        if rule.site is not None:
            parts.append(sites[rule.site])
        if rule.resource is not None and plant.resource_names:
            parts.append(resources[rule.resource])
        if rule.requirement is not None:
            parts.append(plant.requirements[rule.requirement].name)
        if rule.kind == "constraint" and rule.number is not None:
            parts.append(plant.constraints[rule.number].name)
        names.append(f"{rule.kind}[{','.join(parts)}]" if parts else rule.kind)
    return names


def _rows(plant: Plant, full: bool) -> Iterator[Row]:
    n, m = plant.installation.shape
    x = np.arange(n * m).reshape(n, m)
    for i in range(n):
        yield Row(Rule("place", (i,)), x[i], np.ones(m), 1.0, 1.0)
    yield from _capacity_rows(plant, x, full)
    yield from _barring_rows(plant, x)
    yield from _pair_rows(plant, x)
    if plant.most_moves is not None:
        today = [x[i, k] for i, k in plant.current]
        staying = len(today) - plant.most_moves
        yield Row(Rule("moves", ()), today, np.ones(len(today)), staying, np.inf)
    for number, (_, terms, lower, upper) in enumerate(plant.constraints):
        columns = [x[term.facility, term.site] for term in terms]
        weights = [term.weight for term in terms]
        yield Row(Rule("constraint", (), number=number), columns, weights, lower, upper)
    yield from _opening_rows(plant, x)


def _at_most(rule: Rule, columns: Any, most: float) -> Row:
    return Row(rule, columns, np.ones(len(columns)), -np.inf, most)


def _capacity_rows(plant: Plant, x: Ints, full: bool) -> Iterator[Row]:
    opens = {one.site: x.size + q for q, one in enumerate(plant.openings)}
    first_rent = x.size + len(opens)
    rents = {(one.resource, one.site): first_rent + q for q, one in enumerate(plant.overflows)}
    for r, k in np.argwhere(plant.capacities < np.inf).tolist():
        columns = x[:, k].tolist()
        weights = plant.weights[r, :, k].tolist()
        most = plant.capacities[r, k]
        if k in opens and most > 0.0:
            columns.append(opens[k])
            weights.append(-most)
            most = 0.0
        if (r, k) in rents:
            columns.append(rents[r, k])
            weights.append(-1.0)
        yield Row(Rule("capacity", (), k, r), columns, weights, most if full else -np.inf, most)


def _barring_rows(plant: Plant, x: Ints) -> Iterator[Row]:
    for i, k in plant.pins:
        yield _at_most(Rule("pin", (i,), k), np.delete(x[i], k), 0.0)
    for i, k in plant.forbids:
        yield _at_most(Rule("forbid", (i,), k), [x[i, k]], 0.0)
    for q, requirement in enumerate(plant.requirements):
        for i, k in np.argwhere(requirement.requires[:, None] > requirement.offers).tolist():
            yield _at_most(Rule("require", (i,), k, requirement=q), [x[i, k]], 0.0)
    for number, (i, sites) in enumerate(plant.allowances):
        yield _at_most(Rule("allow", (i,), number=number), np.delete(x[i], sites), 0.0)


def _pair_rows(plant: Plant, x: Ints) -> Iterator[Row]:
    sites = range(x.shape[1])
    if not plant.one_to_a_site:  # where it is, the capacities keep all facilities apart
        for i, j in plant.apart:
            for k in sites:
                yield _at_most(Rule("apart", (i, j), k), x[[i, j], k], 1.0)
    for i, j in plant.together:
        for k in sites:
            yield Row(Rule("together", (i, j), k), x[[i, j], k], [1.0, -1.0], 0.0, 0.0)
    for number, spacing in enumerate(plant.spacings):
        i, j = spacing.first, spacing.second
        barred = ~spacing.allows(plant.distance)
        for k in np.flatnonzero(barred.any(axis=1)).tolist():
            columns = np.append(x[i, k], x[j, barred[k]])
            yield _at_most(Rule("spacing", (i, j), k, number=number), columns, 1.0)


def _opening_rows(plant: Plant, x: Ints) -> Iterator[Row]:
    """Yield the rows by which a site is open exactly if it holds a facility."""
    for q, (k, _) in enumerate(plant.openings):
        is_open = x.size + q
        weights = plant.weights[:, :, k]
        capacities = plant.capacities[:, k]
        shuts = (capacities > 0.0) & (plant.room[:, k] == capacities) & (weights >= 0.0).all(axis=1)
        shut_out = (weights[shuts] > _FELT * capacities[shuts, None]).any(axis=0)
        for i in np.flatnonzero(~shut_out).tolist():
            yield Row(Rule("opens", (i,), k), [x[i, k], is_open], [1.0, -1.0], -np.inf, 0.0)
        counted = np.append(np.ones(len(x)), -1.0)
        yield Row(Rule("empty", (), k), np.append(x[:, k], is_open), counted, 0.0, np.inf)
