"""Simulated annealing on the true objective, for any rows.

A broken row costs a penalty that adapts, so the search crosses infeasible points. Where capacities
are tight, the feasible ones are too far apart for tabu search. A move changes one group's choice,
or lets two groups swap the rows that their choices lie in.
"""

from typing import NamedTuple

import numpy as np

from qbb.binary.form.rows import Rows
from qbb.binary.form.standard import KernelModel
from qbb.binary.heuristics.tabu import TabuState, add_column, choose, start_from
from qbb.compiled.jit import Record, inlined, kernel, random_below, random_share
from qbb.compiled.meter import must_stop
from qbb.model.arrays import Floats, Ints

_FIRST_TEMPERATURE, _MOST_TEMPERATURE = 0.15, 10.0  # as multiples of a typical move's change
# The temperature is steered by the uphill moves that a sweep makes for each group, so that it needs
# no tuning to the costs. Their target falls from the first to the last.
_FIRST_UPHILL, _LAST_UPHILL = 0.25, 0.015
_STEERING, _MOST_COOLING = 0.1, 3.0  # the gain of that control, and the largest error it acts on
_DRAWS_A_THRESHOLD = 8  # moves that share one acceptance threshold, which costs a logarithm
_PENALTY_GROWTH = 0.1  # of a broken row's weight after each sweep
_BROKEN_ROWS = 3  # the others' weights fall at a rate that leaves about so many rows broken
_LEAST_WEIGHT, _MOST_WEIGHT = 1e-3, 1e6  # in typical changes; a weight can soon return from either
_NO_PENALTY = 1e-6  # in typical changes; the running total drifts, so below it the rows are tested


class AnnealingState(NamedTuple):
    row_of: Ints  # (N,): each variable's first row, or -1
    penalty: Floats  # (m,): the weight of each row's violation


def new_annealer(model: KernelModel) -> AnnealingState:
    rows = model.rows
    first_row = np.append(rows.row, -1)[rows.column_start[:-1]]
    row_of = np.where(np.diff(rows.column_start) > 0, first_row, -1)
    return AnnealingState(row_of, np.zeros(rows.lower.size))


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
    start_from(model, tabu, point, meter)
    typical = _typical_change(model, tabu)
    for r in range(rows.lower.size):
        penalty[r], tabu.activity[r] = typical, 0.0
    for g in range(point.size):
        add_column(rows, tabu.activity, point[g], 1.0)
    value, lowest, temperature, threshold = 0.0, np.inf, _FIRST_TEMPERATURE * typical, 0.0
    while not must_stop(meter, started + budget):
        total_penalty, uphill = _update_penalties(rows, tabu.activity, penalty, typical), 0
        meter.work += 50 + 4 * rows.lower.size + 25 * tabu.marginal.size
        for draw in range(tabu.marginal.size):
            if draw % _DRAWS_A_THRESHOLD == 0:
                threshold = -temperature * np.log(1.0 - random_share(meter))
            first, second = _draw(model, tabu, annealer.row_of, meter)
            if first < 0:
                continue
            change = _change(model, tabu, first, second)
            if change - total_penalty > threshold:
                continue
            penalty_change = _apply_to_rows(model, tabu, penalty, first, second, 1.0, meter)
            if change + penalty_change > threshold:
                _apply_to_rows(model, tabu, penalty, first, second, -1.0, meter)
                continue
            for j in (first, second):
                if j >= 0:
                    choose(model, tabu, j, meter)
            value, total_penalty, uphill = (
                value + change,
                total_penalty + penalty_change,
                uphill + (change + penalty_change > 0.0),
            )
            if (
                value < lowest
                and total_penalty < _NO_PENALTY * typical
                and _obeys(rows, tabu.activity)
            ):
                lowest = value
                for g in range(point.size):
                    point[g] = tabu.point[g]
        wanted = _FIRST_UPHILL * (_LAST_UPHILL / _FIRST_UPHILL) ** ((meter.work - started) / budget)
        temperature *= np.exp(
            _STEERING
            * max((wanted * point.size - uphill) / (wanted * point.size + 1), -_MOST_COOLING)
        )
        temperature = min(temperature, _MOST_TEMPERATURE * typical)
    return lowest < np.inf


@kernel
def _update_penalties(rows: Rows, activity: Floats, penalty: Floats, typical: float) -> float:
    """Raise each broken row's weight and lower the others'. Return the new total penalty."""
    total_penalty, fall = (
        0.0,
        1.0 - _BROKEN_ROWS * _PENALTY_GROWTH / max(rows.lower.size, _BROKEN_ROWS),
    )
    for r in range(rows.lower.size):
        violation = _violation(rows, r, activity[r])
        penalty[r] *= 1.0 + _PENALTY_GROWTH if violation > 0.0 else fall
        penalty[r] = min(max(penalty[r], _LEAST_WEIGHT * typical), _MOST_WEIGHT * typical)
        total_penalty += penalty[r] * violation
    return total_penalty


@kernel
def _obeys(rows: Rows, activity: Floats) -> bool:
    violation = 0.0
    for r in range(rows.lower.size):
        violation += _violation(rows, r, activity[r])
    return violation == 0.0


@kernel
def _typical_change(model: KernelModel, tabu: TabuState) -> float:
    total = 1e-30
    for j in range(tabu.marginal.size):
        total += abs(tabu.marginal[j] - tabu.marginal[tabu.point[model.groups.of[j]]])
    return total / max(tabu.marginal.size - tabu.point.size, 1)


@inlined
def _violation(rows: Rows, r: int, activity: float) -> float:
    return max(max(activity - rows.upper[r], rows.lower[r] - activity), 0.0)


@inlined
def _draw(model: KernelModel, tabu: TabuState, row_of: Ints, meter: Record) -> tuple[int, int]:
    """The one or two variables that a random move chooses, with -1 for none."""
    start, point = model.groups.start, tabu.point
    if random_below(meter, 3) == 0 or model.rows.lower.size == 0:
        j = random_below(meter, tabu.marginal.size)
        return (j if j != point[model.groups.of[j]] else -1), -1
    g, h = random_below(meter, point.size), random_below(meter, point.size)
    if row_of[point[g]] == row_of[point[h]]:
        return -1, -1
    first = _in_row(start, row_of, g, point[h] - start[h], row_of[point[h]])
    return first, _in_row(start, row_of, h, point[g] - start[g], row_of[point[g]])


@inlined
def _in_row(start: Ints, row_of: Ints, g: int, likely: int, wanted: int) -> int:
    """Group g's variable in the `wanted` row, or -1. Its `likely` one is looked at first."""
    if start[g] + likely < start[g + 1] and row_of[start[g] + likely] == wanted:
        return start[g] + likely
    for j in range(start[g], start[g + 1]):
        if row_of[j] == wanted:
            return j
    return -1


@inlined
def _change(model: KernelModel, tabu: TabuState, first: int, second: int) -> float:
    pair, left = model.costs.pair, tabu.point[model.groups.of[first]]
    change = tabu.marginal[first] - tabu.marginal[left]
    if second >= 0:
        old = tabu.point[model.groups.of[second]]
        change += tabu.marginal[second] - tabu.marginal[old]
        change += pair[first, second] - pair[first, old] - pair[left, second] + pair[left, old]
    return change


@inlined
def _apply_to_rows(
    model: KernelModel,
    tabu: TabuState,
    penalty: Floats,
    first: int,
    second: int,
    sign: float,
    meter: Record,
) -> float:
    """Apply the move to the rows, or with a `sign` of -1 undo it. Return the penalty's change."""
    rows, activity, change = model.rows, tabu.activity, 0.0
    for side in range(2 if second < 0 else 4):
        j = first if side < 2 else second
        j, times = (j, sign) if side % 2 == 0 else (tabu.point[model.groups.of[j]], -sign)
        for k in range(rows.column_start[j], rows.column_start[j + 1]):
            r = rows.row[k]
            change -= penalty[r] * _violation(rows, r, activity[r])
            activity[r] += times * rows.column_weight[k]
            change += penalty[r] * _violation(rows, r, activity[r])
            meter.work += 5
    return change
