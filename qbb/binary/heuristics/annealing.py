"""Simulated annealing on the true objective, for any rows.

A broken row costs a fine that adapts, so the walk crosses infeasible points. Where capacities are
tight, the feasible ones are too far apart for tabu search. A move changes one group's choice, or
lets two groups trade the rows that their choices lie in.
"""

from typing import NamedTuple

import numpy as np

from qbb.binary.form.rows import Rows
from qbb.binary.form.standard import KernelModel
from qbb.binary.heuristics.tabu import TabuState, set_out, shift, step
from qbb.compiled.jit import Record, inlined, kernel, random_below, random_share
from qbb.compiled.meter import must_stop
from qbb.model.arrays import Floats, Ints

_FIRST_HEAT = 0.15  # as a share of a typical move's change
# After that the heat is steered by the uphill moves that a sweep makes for each group.
_FIRST_UPHILL, _LAST_UPHILL = 0.25, 0.015
_PENALTY_RISE = 0.1  # the rise of a broken row's price after each sweep


class AnnealingState(NamedTuple):
    lane: Ints  # (N,): each variable's first row, or -1
    penalty: Floats  # (m,)


def new_annealer(model: KernelModel) -> AnnealingState:
    rows = model.rows
    first_row = np.append(rows.row, -1)[rows.column_start[:-1]]
    lane = np.where(np.diff(rows.column_start) > 0, first_row, -1)
    return AnnealingState(lane, np.zeros(rows.lower.size))


@kernel
def anneal(
    model: KernelModel,
    tabu: TabuState,
    annealer: AnnealingState,
    point: Ints,
    budget: int,
    meter: Record,
) -> bool:
    """Cool down from `point`, which may break rows, and replace it by the best feasible point met.
    False if there was none."""
    rows, penalty, started = model.rows, annealer.penalty, meter.work
    set_out(model, tabu, point, meter)
    typical = _typical_change(model, tabu)
    for r in range(rows.lower.size):
        penalty[r], tabu.activity[r] = typical, 0.0
    for g in range(point.size):
        shift(rows, tabu.activity, point[g], 1.0)
    value, lowest, heat, allowed = 0.0, np.inf, _FIRST_HEAT * typical, 0.0
    while not must_stop(meter, started + budget):
        fines, uphill = _update_penalties(rows, tabu.activity, penalty, typical), 0
        meter.work += 50 + 4 * rows.lower.size + 25 * tabu.field.size
        for draw in range(tabu.field.size):
            if draw % 8 == 0:
                allowed = -heat * np.log(1.0 - random_share(meter))
            first, second = _draw(model, tabu, annealer.lane, meter)
            if first < 0:
                continue
            change = _change(model, tabu, first, second)
            if change - fines > allowed:
                continue
            fine = _trade(model, tabu, penalty, first, second, 1.0, meter)
            if change + fine > allowed:
                _trade(model, tabu, penalty, first, second, -1.0, meter)
                continue
            for j in (first, second):
                if j >= 0:
                    step(model, tabu, j, meter)
            value, fines, uphill = value + change, fines + fine, uphill + (change + fine > 0.0)
            if value < lowest and fines < 1e-6 * typical and _obeys(rows, tabu.activity):
                lowest = value
                for g in range(point.size):
                    point[g] = tabu.point[g]
        wanted = _FIRST_UPHILL * (_LAST_UPHILL / _FIRST_UPHILL) ** ((meter.work - started) / budget)
        heat *= np.exp(0.1 * max((wanted * point.size - uphill) / (wanted * point.size + 1), -3.0))
        heat = min(heat, 10.0 * typical)
    return lowest < np.inf


@kernel
def _update_penalties(rows: Rows, activity: Floats, penalty: Floats, typical: float) -> float:
    """Raise each broken row's price and lower the others'. Return the fines at the new prices."""
    fines, fall = 0.0, 1.0 - 3.0 * _PENALTY_RISE / max(rows.lower.size, 3)
    for r in range(rows.lower.size):
        miss = _miss(rows, r, activity[r])
        penalty[r] *= 1.0 + _PENALTY_RISE if miss > 0.0 else fall
        penalty[r] = min(max(penalty[r], 1e-3 * typical), 1e6 * typical)
        fines += penalty[r] * miss
    return fines


@kernel
def _obeys(rows: Rows, activity: Floats) -> bool:
    missed = 0.0
    for r in range(rows.lower.size):
        missed += _miss(rows, r, activity[r])
    return missed == 0.0


@kernel
def _typical_change(model: KernelModel, tabu: TabuState) -> float:
    total = 1e-30
    for j in range(tabu.field.size):
        total += abs(tabu.field[j] - tabu.field[tabu.point[model.groups.of[j]]])
    return total / max(tabu.field.size - tabu.point.size, 1)


@inlined
def _miss(rows: Rows, r: int, activity: float) -> float:
    return max(max(activity - rows.upper[r], rows.lower[r] - activity), 0.0)


@inlined
def _draw(model: KernelModel, tabu: TabuState, lane: Ints, meter: Record) -> tuple[int, int]:
    """The one or two variables that a random move chooses, with -1 for none."""
    start, point = model.groups.start, tabu.point
    if random_below(meter, 3) == 0 or model.rows.lower.size == 0:
        j = random_below(meter, tabu.field.size)
        return (j if j != point[model.groups.of[j]] else -1), -1
    g, h = random_below(meter, point.size), random_below(meter, point.size)
    if lane[point[g]] == lane[point[h]]:
        return -1, -1
    first = _in_lane(start, lane, g, point[h] - start[h], lane[point[h]])
    return first, _in_lane(start, lane, h, point[g] - start[g], lane[point[g]])


@inlined
def _in_lane(start: Ints, lane: Ints, g: int, likely: int, wanted: int) -> int:
    """Group g's variable in the `wanted` lane, or -1. Its `likely` one is looked at first."""
    if start[g] + likely < start[g + 1] and lane[start[g] + likely] == wanted:
        return start[g] + likely
    for j in range(start[g], start[g + 1]):
        if lane[j] == wanted:
            return j
    return -1


@inlined
def _change(model: KernelModel, tabu: TabuState, first: int, second: int) -> float:
    pair, left = model.costs.pair, tabu.point[model.groups.of[first]]
    change = tabu.field[first] - tabu.field[left]
    if second >= 0:
        old = tabu.point[model.groups.of[second]]
        change += tabu.field[second] - tabu.field[old]
        change += pair[first, second] - pair[first, old] - pair[left, second] + pair[left, old]
    return change


@inlined
def _trade(
    model: KernelModel,
    tabu: TabuState,
    penalty: Floats,
    first: int,
    second: int,
    sign: float,
    meter: Record,
) -> float:
    """Apply the move to the rows, or with a `sign` of -1 undo it. Return the rise in the fines."""
    rows, activity, rise = model.rows, tabu.activity, 0.0
    for side in range(2 if second < 0 else 4):
        j = first if side < 2 else second
        j, times = (j, sign) if side % 2 == 0 else (tabu.point[model.groups.of[j]], -sign)
        for k in range(rows.column_start[j], rows.column_start[j + 1]):
            r = rows.row[k]
            rise -= penalty[r] * _miss(rows, r, activity[r])
            activity[r] += times * rows.column_weight[k]
            rise += penalty[r] * _miss(rows, r, activity[r])
            meter.work += 5
    return rise
