"""Annealing on flows and distances. A step moves one unit, or exchanges the sites of two.

A step may break rows. Each row's penalty rises while it is broken and sinks while it is met, so the
walk stays near the edge of what is feasible, and can pass between two tight packings.
"""

import numpy as np

from qbb.compiled.jit import entry, inlined, kernel, random_below
from qbb.large_plants.walk import NOBODY, SoftRows, Walk
from qbb.model.arrays import Floats

_RAISE = 1.03  # a broken row's penalty, at each review
_LEAST_MISS = 0.1  # in mean weights, added to every miss so that a tiny one is mended too
_MOST_PENALTY = 1e250


@inlined
def _miss(rows: SoftRows, r: int, activity: float) -> float:
    miss = max(rows.lower[r] - activity, activity - rows.upper[r])
    return miss * rows.norm[r] + _LEAST_MISS if miss > 0.0 else 0.0


@inlined
def _rent(rows: SoftRows, r: int, activity: float) -> float:
    return rows.price[r] * max(activity - rows.rented_from[r], 0.0)


@inlined
def _burden(rows: SoftRows, r: int, activity: float) -> float:
    """Return the row's penalty and rent. Under a penalty that rose only in proportion, all the
    units would gather at one site, since each that arrives draws the others more."""
    miss = _miss(rows, r, activity)
    return rows.penalty[r] * miss * (1.0 + miss) + _rent(rows, r, activity)


@inlined
def _touch(w: Walk, unit: int, site: int, sign: float) -> None:
    """Add a placement's column, times the sign, to the change in the rows."""
    rows = w.rows
    columns = rows.columns
    j = np.uint64(unit * w.counts.size + site)
    for e in range(columns.start[j], columns.start[j + np.uint64(1)]):
        r = columns.place[e]
        if not rows.is_touched[r]:
            rows.is_touched[r] = True
            rows.touched[w.state.touched] = r
            rows.change[r] = 0.0
            w.state.touched += 1
        rows.change[r] += sign * columns.weight[e]


@inlined
def _added_burden(w: Walk, i: int, j: int, origin: int, target: int) -> float:
    """Note what the step does to the rows, and return what that adds to penalties and rents."""
    rows = w.rows
    w.state.touched = 0
    _touch(w, i, origin, -1.0)
    _touch(w, i, target, 1.0)
    if j != NOBODY:
        _touch(w, j, target, -1.0)
        _touch(w, j, origin, 1.0)
    added = 0.0
    for t in range(w.state.touched):
        r = rows.touched[t]
        rows.is_touched[r] = False
        before = rows.activity[r]
        added += _burden(rows, r, before + rows.change[r]) - _burden(rows, r, before)
    w.state.work += 15 + 12 * w.state.touched
    return added


@inlined
def _added_cost(w: Walk, i: int, j: int, origin: int, target: int) -> float:
    """Return what the step adds to traffic and installation."""
    added = w.cost_at[i, target] - w.cost_at[i, origin]
    if j != NOBODY:
        added += w.cost_at[j, origin] - w.cost_at[j, target]
        d = w.traffic.distance
        for t in range(d.shape[0]):
            there_and_back = d[t, origin, target] + d[t, target, origin]
            within = d[t, origin, origin] + d[t, target, target]
            added += w.traffic.flow[t, i, j] * (there_and_back - within)
    return added


@inlined
def _felt_opening(w: Walk, origin: int, target: int) -> float:
    """Return what a move adds to the opening costs, as the walk feels them."""
    here = w.counts[origin]
    there = w.counts[target]
    saved = w.opening[origin] * (w.paid[here] - w.paid[here - 1])
    return w.opening[target] * (w.paid[there + 1] - w.paid[there]) - saved


@kernel
def _take(w: Walk, i: int, j: int, origin: int, target: int) -> None:
    """Take the step whose change in the rows was noted last."""
    state = w.state
    rows = w.rows
    state.value += _added_cost(w, i, j, origin, target)
    for t in range(state.touched):
        r = rows.touched[t]
        before = rows.activity[r]
        after = before + rows.change[r]
        rows.activity[r] = after
        state.broken += int(_miss(rows, r, after) > 0.0) - int(_miss(rows, r, before) > 0.0)
        state.value += _rent(rows, r, after) - _rent(rows, r, before)
    w.site[i] = target
    if j != NOBODY:
        w.site[j] = origin
    else:
        w.counts[origin] -= 1
        if w.counts[origin] == 0:
            state.value -= w.opening[origin]
        if w.counts[target] == 0:
            state.value += w.opening[target]
        w.counts[target] += 1
    if state.exclusive:
        w.occupant[origin] = j
        w.occupant[target] = i
    _reprice(w, i, j, origin, target)


@kernel
def _reprice(w: Walk, i: int, j: int, origin: int, target: int) -> None:
    """Bring `cost_at` up to date with a step."""
    flow = w.traffic.flow
    distance = w.traffic.distance
    units, sites = w.cost_at.shape
    for t in range(flow.shape[0]):
        for k in range(sites):
            w.shift[k] = distance[t, target, k] - distance[t, origin, k]
        changed = 0
        for h in range(units):
            amount = flow[t, i, h] if j == NOBODY else flow[t, i, h] - flow[t, j, h]
            if amount != 0.0:
                changed += 1
                costs = w.cost_at[h]
                for k in range(sites):
                    costs[k] += amount * w.shift[k]
        w.state.work += 30 + sites + 3 * units + changed * (12 + sites // 3)


@kernel
def _keep_if_best(w: Walk) -> None:
    if w.state.broken == 0 and w.state.value < w.state.best_value:
        w.state.best_value = w.state.value
        for i in range(w.site.size):
            w.best[i] = w.site[i]


@kernel
def _review(w: Walk, raising: float, sinking: float, least: float) -> None:
    """Scale the penalties, and count afresh the broken rows and the most that a step could save
    in penalties and rents."""
    rows = w.rows
    state = w.state
    state.broken = 0
    state.relief = 0.0
    for r in range(rows.penalty.size):
        is_broken = _miss(rows, r, rows.activity[r]) > 0.0
        penalty = rows.penalty[r] * (raising if is_broken else sinking)
        rows.penalty[r] = min(max(penalty, least), _MOST_PENALTY)
        state.broken += int(is_broken)
        state.relief += _burden(rows, r, rows.activity[r])
    state.work += 5 * rows.penalty.size


@entry
def anneal(w: Walk, rises: Floats, least_penalty: float, leniency: float, work: int) -> None:
    """Try random steps for this much work, and take each that costs less than a random one of the
    `rises`. The penalties settle where a tight row is broken `leniency` times as long as it is
    met."""
    state = w.state
    end = state.work + work
    sinking = _RAISE**-leniency
    _review(w, 1.0, 1.0, least_penalty)
    _keep_if_best(w)
    while state.work < end and w.movable.size > 0:
        state.work += 20
        state.trials += 1
        if state.work >= state.reviewed + state.period:
            state.reviewed = state.work
            _review(w, _RAISE, sinking, least_penalty)
        i = w.movable[random_below(state, w.movable.size)]
        origin = w.site[i]
        if state.exclusive or state.trials % 3 == 0:
            target = w.choices[i, random_below(state, w.choice_counts[i])]
            j = w.occupant[target]
        else:
            j = w.movable[random_below(state, w.movable.size)]
            target = w.site[j]
        if target == origin or not w.allowed[i, target]:
            continue
        if j != NOBODY and not w.allowed[j, origin]:
            continue
        spare = rises[random_below(state, rises.size)] - _added_cost(w, i, j, origin, target)
        if j == NOBODY:
            spare -= _felt_opening(w, origin, target)
        if spare + state.relief <= 0.0:
            continue
        added = _added_burden(w, i, j, origin, target)
        if added < spare:
            state.relief = max(state.relief + added, 0.0)
            _take(w, i, j, origin, target)
            _keep_if_best(w)
    state.work = max(state.work, end)
