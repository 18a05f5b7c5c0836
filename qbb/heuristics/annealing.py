"""Simulated annealing on the true objective, for any rows.

A broken row costs a price that adapts, so the walk crosses infeasible points. Where capacities are
tight, the feasible ones are too far apart for tabu search. A move changes one group's choice, or
lets two groups trade the rows that their choices lie in.
"""

from typing import NamedTuple

import numpy as np

from qbb.compiled.jit import Record, kernel, inlined, random_below
from qbb.compiled.meter import halted
from qbb.heuristics.tabu import Walk, set_out, shift, step
from qbb.model.arrays import Floats, Ints
from qbb.standard.form import Model
from qbb.standard.rows import Rows



class Lanes(NamedTuple):
    """A variable's lane is its first row. Those in no row share one."""

    of: Ints  # (N,)
    price: Floats  # (m,)


def new_lanes(model: Model) -> Lanes:
    start = model.rows.column_start
    return Lanes(np.where(np.diff(start) > 0, np.append(model.rows.row, -1)[start[:-1]], -1), np.zeros(start[:0].size + model.rows.lower.size))


@kernel
def anneal(
    model: Model, walk: Walk, lanes: Lanes, point: Ints, budget: int, meter: Record, K
) -> bool:
    """Cool down from `point`, which may break rows, and replace it by the best feasible point met.
    False if there was none."""
    rows, started = model.rows, meter.work
    set_out(model, walk, point, meter)
    typical = _typical_change(model, walk, meter)
    for r in range(rows.lower.size):
        lanes.price[r], walk.activity[r] = typical, 0.0
    for g in range(point.size):
        shift(rows, walk.activity, point[g], 1.0)
    hottest = K[20] * K[14] ** (random_below(meter, 100) / 100)
    value, record, allowed = 0.0, np.inf, 0.0
    while meter.work < started + budget and not halted(meter):
        heat = hottest * typical * (K[21] / hottest) ** ((meter.work - started) / budget)
        fines = _reprice(rows, walk.activity, lanes.price, typical, K)
        meter.work += 50 + 4 * rows.lower.size
        for draw in range(int(K[38] * walk.field.size) + 8):
            if draw % 8 == 0:
                allowed = -heat * np.log((random_below(meter, 1 << 30) + 1.0) / (1 << 30))
            first, second = _draw(model, walk, lanes, meter)
            meter.work += 20
            if first < 0:
                continue
            change = _change(model, walk, first, second)
            if change - fines > allowed:
                continue
            fine = _trade(model, walk, lanes.price, first, second, 1.0, meter)
            if change + fine > allowed:
                _trade(model, walk, lanes.price, first, second, -1.0, meter)
                continue
            for j in (first, second):
                if j >= 0:
                    step(model, walk, j, meter)
            value, fines = value + change, fines + fine
            if value < record and fines < 1e-6 * typical and _obeys(rows, walk.activity):
                record = value
                for g in range(point.size):
                    point[g] = walk.point[g]
    return record < np.inf


@kernel
def _reprice(rows: Rows, activity: Floats, price: Floats, typical: float, K) -> float:
    """Raise the price of each broken row and lower the others'. Return the fines at the new ones."""
    fines, up = 0.0, 1.0 + K[37]
    down = 1.0 - K[37] * K[22] / max(rows.lower.size, 1) * 3
    for r in range(rows.lower.size):
        miss = _miss(rows, r, activity[r])
        price[r] = min(max(price[r] * (up if miss > 0.0 else down), 1e-3 * typical), 1e6 * typical)
        fines += price[r] * miss
    return fines


@kernel
def _obeys(rows: Rows, activity: Floats) -> bool:
    for r in range(rows.lower.size):  # noqa: SIM110 (Numba has no generators)
        if _miss(rows, r, activity[r]) > 0.0:
            return False
    return True


@kernel
def _typical_change(model: Model, walk: Walk, meter: Record) -> float:
    total = 1e-30
    for j in range(walk.field.size):
        total += abs(walk.field[j] - walk.field[walk.point[model.groups.of[j]]])
    return total / max(walk.field.size - walk.point.size, 1)


@inlined
def _miss(rows: Rows, r: int, activity: float) -> float:
    return max(max(activity - rows.upper[r], rows.lower[r] - activity), 0.0)


@inlined
def _draw(model: Model, walk: Walk, lanes: Lanes, meter: Record) -> tuple[int, int]:
    """The one or two variables that a random move chooses, with -1 for none."""
    groups, point = model.groups, walk.point
    if random_below(meter, 3) == 0 or model.rows.lower.size == 0:
        j = random_below(meter, walk.field.size)
        return (j if j != point[groups.of[j]] else -1), -1
    g, h = random_below(meter, point.size), random_below(meter, point.size)
    if lanes.of[point[g]] == lanes.of[point[h]]:
        return -1, -1
    first = _in_lane(groups.start, lanes.of, g, point[h] - groups.start[h], lanes.of[point[h]])
    second = _in_lane(groups.start, lanes.of, h, point[g] - groups.start[g], lanes.of[point[g]])
    return first, second


@inlined
def _in_lane(start: Ints, lane_of: Ints, g: int, likely: int, lane: int) -> int:
    if start[g] + likely < start[g + 1] and lane_of[start[g] + likely] == lane:
        return start[g] + likely
    for j in range(start[g], start[g + 1]):
        if lane_of[j] == lane:
            return j
    return -1


@inlined
def _change(model: Model, walk: Walk, first: int, second: int) -> float:
    pair, left = model.costs.pair, walk.point[model.groups.of[first]]
    change = walk.field[first] - walk.field[left]
    if second >= 0:
        old = walk.point[model.groups.of[second]]
        change += walk.field[second] - walk.field[old]
        change += pair[first, second] - pair[first, old] - pair[left, second] + pair[left, old]
    return change


@inlined
def _trade(model: Model, walk: Walk, price: Floats, first: int, second: int, sign: float, meter: Record) -> float:
    """Apply the move to the rows, or with a `sign` of -1 undo it. Return how much more they are
    missed."""
    worse = 0.0
    for j in (first, second):
        if j >= 0:
            worse += _load(model.rows, walk.activity, price, j, sign, meter)
            worse += _load(model.rows, walk.activity, price, walk.point[model.groups.of[j]], -sign, meter)
    return worse


@inlined
def _load(rows: Rows, activity: Floats, price: Floats, j: int, sign: float, meter: Record) -> float:
    worse = 0.0
    for k in range(rows.column_start[j], rows.column_start[j + 1]):
        r = rows.row[k]
        worse -= price[r] * _miss(rows, r, activity[r])
        activity[r] += sign * rows.column_weight[k]
        worse += price[r] * _miss(rows, r, activity[r])
        meter.work += 4
    return worse
