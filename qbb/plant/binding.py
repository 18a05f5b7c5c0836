"""Which of a plant's capacities and rules bind at a layout.

A rule binds if it alone forbids a cheaper *step*, which moves one facility or exchanges two. A rule
with a number in it also binds if the layout is at that limit.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Flags, Floats, Ints
from qbb.model.assignment import Binding
from qbb.plant import costs
from qbb.plant.plant import Plant
from qbb.plant.rows import PlantRows, Rule, plant_rows
from qbb.plant.rule_words import rule_words

_MOST_STEPS = 20_000  # those that save the most are held against the rules
_MOST_EXCHANGED = 1000  # facilities, of those that would gain the most by moving
_SLIP = 1e-9  # the share of a limit, or of the cost, that counts as nothing
_NOBODY = -1


class _Steps(NamedTuple):
    """Each takes `facility` from its site `origin` to `target`, and `other` the opposite way."""

    facility: Ints
    other: Ints  # or _NOBODY
    origin: Ints
    target: Ints
    saving: Floats

    def select(self, chosen: Ints) -> "_Steps":
        return _Steps._make(part[chosen] for part in self)


def binding_rules(plant: Plant, sites: Ints) -> tuple[Binding, ...]:
    """Return the rules that bind when each facility is at its one of the `sites`."""
    placed = np.zeros(plant.installation.shape)
    placed[np.arange(sites.size), sites] = 1.0
    loads = costs.loads(plant, placed)
    rows = _rule_rows(plant)
    activity = rows.A @ placed.ravel()

    steps = _steps(plant, sites, placed, loads)
    least = _SLIP * sum(map(abs, costs.cost_parts(plant, placed).values()))
    gaining = np.flatnonzero(steps.saving > least)
    steps = steps.select(gaining[np.argsort(-steps.saving[gaining])[:_MOST_STEPS]])
    broken = defaultdict(set)
    for step, rule in (*_overfilled(plant, loads, steps), *_broken(plant, rows, activity, steps)):
        broken[step].add(rule)

    savings = dict.fromkeys(_at_their_limits(plant, sites, loads, rows, activity), 0.0)
    for step, rules in broken.items():
        if len(rules) == 1:
            (rule,) = rules
            savings[rule] = max(savings.get(rule, 0.0), float(steps.saving[step]))
    names = plant.facilities, plant.sites
    found = [
        Binding(rule.kind, rule_words(plant, rule, *names), saving)
        for rule, saving in savings.items()
        if rule.kind != "capacity" or not plant.one_to_a_site  # that says nothing of a QAP
    ]
    return tuple(sorted(found, key=lambda binding: -binding.saving))


def _rule_rows(plant: Plant) -> PlantRows:
    """Return the rows of the user's rules, over the placements alone."""
    rules, A, lower, upper = plant_rows(plant, full=False)
    others = ("place", "capacity", "opens", "empty")
    kept = np.flatnonzero([rule.kind not in others for rule in rules])
    A = A[kept][:, : plant.installation.size]
    return PlantRows(tuple(rules[r].whole() for r in kept), A, lower[kept], upper[kept])


def _steps(plant: Plant, sites: Ints, placed: Floats, loads: Floats) -> _Steps:
    """Return the moves and the exchanges, with what each saves."""
    flow = plant.unit_cost * plant.flow
    distance = plant.distance
    cost_at = plant.installation + np.outer(flow.diagonal(), distance.diagonal())
    np.fill_diagonal(flow, 0.0)
    cost_at += flow @ distance.T[sites] + flow.T @ distance[sites]
    saving_at = (cost_at * placed).sum(axis=1, keepdims=True) - cost_at

    mover, target = np.nonzero(placed == 0.0)
    opening = np.zeros(len(distance))
    for k, cost in plant.openings:
        opening[k] = cost
    counts = placed.sum(axis=0)
    moved = saving_at[mover, target] + (opening * (counts == 1))[sites[mover]]
    moved -= (opening * (counts == 0))[target]

    keenest = np.argsort(-saving_at.max(axis=1))[:_MOST_EXCHANGED]
    first, second = keenest[np.argwhere(sites[keenest, None] < sites[keenest]).T]
    here, there = sites[first], sites[second]
    round_trip = distance[here, there] + distance[there, here]
    round_trip -= distance[here, here] + distance[there, there]
    exchanged = saving_at[first, there] + saving_at[second, here]
    exchanged -= (flow[first, second] + flow[second, first]) * round_trip

    steps = _Steps(
        facility=np.append(mover, first),
        other=np.append(np.full(mover.size, _NOBODY), second),
        origin=np.append(sites[mover], here),
        target=np.append(target, there),
        saving=np.append(moved, exchanged),
    )
    prices = np.zeros(loads.shape)
    for overflow in plant.overflows:
        prices[overflow.resource, overflow.site] = overflow.price
    for at, after in _loads_after(plant, loads, steps) if plant.overflows else ():
        capacity = plant.capacities[:, at]
        less_rented = np.maximum(loads[:, at] - capacity, 0.0) - np.maximum(after - capacity, 0.0)
        steps.saving[:] += (prices[:, at] * less_rented).sum(axis=0)
    return steps


def _loads_after(plant: Plant, loads: Floats, steps: _Steps) -> Iterator[tuple[Ints, Floats]]:
    """Yield the steps' origins and then their targets, each with its new loads by resource."""
    for at, sign in ((steps.origin, -1.0), (steps.target, 1.0)):
        returned = np.where(steps.other == _NOBODY, 0.0, plant.weights[:, steps.other, at])
        yield at, loads[:, at] + sign * (plant.weights[:, steps.facility, at] - returned)


def _overfilled(plant: Plant, loads: Floats, steps: _Steps) -> Iterator[tuple[int, Rule]]:
    """Yield each step with each capacity that it breaks."""
    for at, after in _loads_after(plant, loads, steps):
        for r, step in np.argwhere(_exceeds(after, plant.room[:, at])).tolist():
            yield step, Rule("capacity", (), int(at[step]), r)


def _broken(
    plant: Plant, rows: PlantRows, activity: Floats, steps: _Steps
) -> Iterator[tuple[int, Rule]]:
    """Yield each step with each rule that it breaks."""
    m = len(plant.distance)
    columns = sp.csc_array(rows.A)
    mover = steps.facility * m
    change = columns[:, mover + steps.target] - columns[:, mover + steps.origin]
    other = np.maximum(steps.other, 0) * m
    returned = columns[:, other + steps.origin] - columns[:, other + steps.target]
    change = sp.coo_array(change + returned.multiply(steps.other != _NOBODY))
    after = activity[change.row] + change.data
    breaks = _exceeds(after, rows.upper[change.row]) | _exceeds(rows.lower[change.row], after)
    for r, step in zip(change.row[breaks].tolist(), change.col[breaks].tolist(), strict=True):
        yield step, rows.rules[r]


def _at_their_limits(
    plant: Plant, sites: Ints, loads: Floats, rows: PlantRows, activity: Floats
) -> Iterator[Rule]:
    for r, k in np.argwhere(~_exceeds(plant.room, loads) & (loads > 0.0)).tolist():
        yield Rule("capacity", (), k, r)
    has_slack = _exceeds(rows.upper, activity) & _exceeds(activity, rows.lower)
    for r in np.flatnonzero(~has_slack).tolist():
        if rows.rules[r].kind in ("moves", "constraint"):
            yield rows.rules[r]
    for number, (i, j, least, most) in enumerate(plant.spacings):
        both_ways = plant.distance[sites[[i, j]], sites[[j, i]]]
        if np.isclose(both_ways[:, None], [least or -np.inf, most], rtol=_SLIP, atol=0.0).any():
            yield Rule("spacing", (i, j), number=number)


def _exceeds(larger: Floats, smaller: Floats) -> Flags:
    return larger - smaller > _SLIP * np.minimum(np.abs(larger), np.abs(smaller))
