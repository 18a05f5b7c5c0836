"""Tabu search over feasible points, on the true objective and for any rows.

A move changes one group's choice. If that breaks a row, a second change that mends the row goes
with it, which covers swaps and exchanges.
"""

from typing import NamedTuple

import numpy as np

from qbb.binary.form.rows import Rows
from qbb.binary.form.standard import KernelModel
from qbb.compiled.jit import Record, inlined, kernel, random_below, record
from qbb.compiled.meter import must_stop
from qbb.model.arrays import Floats, Ints


class TabuState(NamedTuple):
    move: Record  # the best one seen: the `first` and `second` variable chosen, and the `change`
    point: Ints  # (G,)
    field: Floats  # (N,): what each variable would cost beside the point's other choices
    activity: Floats  # (m,)
    banned_until: Ints  # (N,)


def new_tabu(model: KernelModel) -> TabuState:
    N, G = model.groups.of.size, model.groups.start.size - 1
    return TabuState(
        record(first=0, second=0, change=0.0, turn=0, record=0.0),
        np.zeros(G, dtype=np.int64),
        np.zeros(N),
        np.zeros(model.rows.lower.size),
        np.zeros(N, dtype=np.int64),
    )


@kernel
def set_out(model: KernelModel, tabu: TabuState, point: Ints, meter: Record) -> None:
    N = tabu.field.size
    for j in range(N):
        tabu.field[j], tabu.banned_until[j] = model.costs.single[j], 0
    for g in range(point.size):
        tabu.point[g] = point[g]
        for j in range(N):
            tabu.field[j] += model.costs.pair[point[g], j]
    meter.work += point.size * N // 3


@inlined
def step(model: KernelModel, tabu: TabuState, j: int, meter: Record) -> int:
    """Choose variable j, and return the one that it replaces."""
    g = model.groups.of[j]
    old, tabu.point[g] = tabu.point[g], j
    gained, lost = model.costs.pair[j], model.costs.pair[old]
    for k in range(tabu.field.size):
        tabu.field[k] += gained[k] - lost[k]
    meter.work += 20 + tabu.field.size // 4
    return old


@kernel
def improve(
    model: KernelModel, tabu: TabuState, point: Ints, patience: int, deadline: int, meter: Record
) -> None:
    """Replace the feasible `point` by the best one met. Stop after `patience` moves without a
    better one; with 0 this is plain descent."""
    move = tabu.move
    set_out(model, tabu, point, meter)
    move.turn, move.record, idle = 0, 0.0, 0  # `record`: the best value less the current one
    while not must_stop(meter, deadline):
        move.first, move.change = -1, np.inf if idle < patience else move.record
        _find_move(model, tabu, meter)
        if move.first < 0:
            break
        move.turn += 1
        for j in (move.first, move.second):
            if j >= 0:
                tenure = 2 + random_below(meter, 2 + min(point.size, 12 + point.size // 10))
                tabu.banned_until[step(model, tabu, j, meter)] = move.turn + tenure
        move.record -= move.change
        idle += 1
        if move.record > 1e-12 * (abs(move.change) + abs(tabu.field[move.first])):
            move.record, idle = 0.0, 0
            for g in range(point.size):
                point[g] = tabu.point[g]


@kernel
def _find_move(model: KernelModel, tabu: TabuState, meter: Record) -> None:
    rows, move = model.rows, tabu.move
    for r in range(rows.lower.size):
        tabu.activity[r] = 0.0
    for g in range(tabu.point.size):
        shift(rows, tabu.activity, tabu.point[g], 1.0)
    for j in range(tabu.field.size):
        old = tabu.point[model.groups.of[j]]
        if j == old:
            continue
        change = tabu.field[j] - tabu.field[old]
        shift(rows, tabu.activity, old, -1.0)
        shift(rows, tabu.activity, j, 1.0)
        broken = max(_broken(rows, tabu.activity, j), _broken(rows, tabu.activity, old))
        if broken >= 0:
            _find_partner(model, tabu, j, change, broken, meter)
        elif change < move.change and (tabu.banned_until[j] <= move.turn or change < move.record):
            move.first, move.second, move.change = j, -1, change
        shift(rows, tabu.activity, j, -1.0)
        shift(rows, tabu.activity, old, 1.0)
    meter.work += 10 * tabu.field.size + 20 * rows.weight.size


@kernel
def _find_partner(
    model: KernelModel, tabu: TabuState, first: int, change: float, r: int, meter: Record
) -> None:
    """With `first` chosen and row r broken by it, try each second change that eases that row."""
    groups, rows, move = model.groups, model.rows, tabu.move
    own = groups.of[first]
    left = tabu.point[own]
    gained, lost = model.costs.pair[first], model.costs.pair[left]
    over = tabu.activity[r] > rows.upper[r]
    for k in range(rows.start[r], rows.start[r + 1]):
        member = rows.variable[k]
        g = groups.of[member]
        old = tabu.point[g]
        if g == own or ((rows.weight[k] > 0.0) == over) != (member == old):
            continue
        base = change - tabu.field[old] - gained[old] + lost[old]
        start, end = (
            (groups.start[g], groups.start[g + 1]) if member == old else (member, member + 1)
        )
        meter.work += 5 + 3 * (end - start)
        for j in range(start, end):
            total = base + tabu.field[j] + gained[j] - lost[j]
            if j == old or total >= move.change:
                continue
            banned = max(tabu.banned_until[first], tabu.banned_until[j]) > move.turn
            if banned and total >= move.record:
                continue
            shift(rows, tabu.activity, old, -1.0)
            shift(rows, tabu.activity, j, 1.0)
            broken = -1
            for touched in (j, old, first, left):
                broken = max(broken, _broken(rows, tabu.activity, touched))
            if broken < 0:
                move.first, move.second, move.change = first, j, total
            shift(rows, tabu.activity, j, -1.0)
            shift(rows, tabu.activity, old, 1.0)
            meter.work += 10 + 12 * (rows.column_start[j + 1] - rows.column_start[j])
    meter.work += 2 * (rows.start[r + 1] - rows.start[r])


@inlined
def shift(rows: Rows, activity: Floats, j: int, sign: float) -> None:
    for k in range(rows.column_start[j], rows.column_start[j + 1]):
        activity[rows.row[k]] += sign * rows.column_weight[k]


@inlined
def _broken(rows: Rows, activity: Floats, j: int) -> int:
    """A row of variable j that is broken, or -1."""
    for k in range(rows.column_start[j], rows.column_start[j + 1]):
        r = rows.row[k]
        if not rows.lower[r] <= activity[r] <= rows.upper[r]:
            return r
    return -1
