"""Tabu search over feasible points, on the true objective and for any rows.

A move changes one group's choice. If that breaks a row, a second change that repairs the row goes
with it, which covers swaps and exchanges.
"""

from typing import NamedTuple

import numpy as np

from qbb.binary.form.rows import Rows
from qbb.binary.form.standard import KernelModel
from qbb.compiled.jit import Record, inlined, kernel, random_below, record
from qbb.compiled.meter import must_stop
from qbb.model.arrays import Floats, Ints

# A choice that was left stays tabu for a random number of moves, which breaks cycles. The range of
# that tenure grows by one for every so many groups.
_LEAST_TENURE, _TENURE_SPREAD, _GROUPS_A_TENURE = 2, 12, 10
_ROUNDING = 1e-12  # a gain below this share of the move's terms may be rounding alone


class TabuState(NamedTuple):
    move: Record  # the best one seen: the `first` and `second` variable chosen, and the `change`
    point: Ints  # (G,)
    marginal: Floats  # (N,): what each variable would cost beside the point's other choices
    activity: Floats  # (m,)
    tabu_until: Ints  # (N,)


def new_tabu(model: KernelModel) -> TabuState:
    N, G = model.groups.of.size, model.groups.start.size - 1
    return TabuState(
        record(first=0, second=0, change=0.0, iteration=0, aspiration=0.0),
        np.zeros(G, dtype=np.int64),
        np.zeros(N),
        np.zeros(model.rows.lower.size),
        np.zeros(N, dtype=np.int64),
    )


@kernel
def start_from(model: KernelModel, tabu: TabuState, point: Ints, meter: Record) -> None:
    N = tabu.marginal.size
    for j in range(N):
        tabu.marginal[j], tabu.tabu_until[j] = model.costs.single[j], 0
    for g in range(point.size):
        tabu.point[g] = point[g]
        for j in range(N):
            tabu.marginal[j] += model.costs.pair[point[g], j]
    meter.work += point.size * N // 3


@inlined
def choose(model: KernelModel, tabu: TabuState, j: int, meter: Record) -> int:
    """Choose variable j, and return the one that it replaces."""
    g = model.groups.of[j]
    old, tabu.point[g] = tabu.point[g], j
    gained, lost = model.costs.pair[j], model.costs.pair[old]
    for k in range(tabu.marginal.size):
        tabu.marginal[k] += gained[k] - lost[k]
    meter.work += 20 + tabu.marginal.size // 4
    return old


@kernel
def improve(
    model: KernelModel, tabu: TabuState, point: Ints, patience: int, deadline: int, meter: Record
) -> None:
    """Replace the feasible `point` by the best one met. Stop after `patience` moves without a
    better one; with 0 this is plain descent."""
    move = tabu.move
    start_from(model, tabu, point, meter)
    # `aspiration` is the best value less the current one. A tabu move has to change it by less.
    move.iteration, move.aspiration, idle = 0, 0.0, 0
    while not must_stop(meter, deadline):
        move.first, move.change = -1, np.inf if idle < patience else move.aspiration
        _find_move(model, tabu, meter)
        if move.first < 0:
            break
        move.iteration += 1
        for j in (move.first, move.second):
            if j >= 0:
                tenure = _LEAST_TENURE + random_below(
                    meter,
                    _LEAST_TENURE
                    + min(point.size, _TENURE_SPREAD + point.size // _GROUPS_A_TENURE),
                )
                tabu.tabu_until[choose(model, tabu, j, meter)] = move.iteration + tenure
        move.aspiration -= move.change
        idle += 1
        if move.aspiration > _ROUNDING * (abs(move.change) + abs(tabu.marginal[move.first])):
            move.aspiration, idle = 0.0, 0
            for g in range(point.size):
                point[g] = tabu.point[g]


@kernel
def _find_move(model: KernelModel, tabu: TabuState, meter: Record) -> None:
    rows, move = model.rows, tabu.move
    for r in range(rows.lower.size):
        tabu.activity[r] = 0.0
    for g in range(tabu.point.size):
        add_column(rows, tabu.activity, tabu.point[g], 1.0)
    for j in range(tabu.marginal.size):
        old = tabu.point[model.groups.of[j]]
        if j == old:
            continue
        change = tabu.marginal[j] - tabu.marginal[old]
        add_column(rows, tabu.activity, old, -1.0)
        add_column(rows, tabu.activity, j, 1.0)
        broken = max(_broken(rows, tabu.activity, j), _broken(rows, tabu.activity, old))
        if broken >= 0:
            _find_partner(model, tabu, j, change, broken, meter)
        elif change < move.change and (
            tabu.tabu_until[j] <= move.iteration or change < move.aspiration
        ):
            move.first, move.second, move.change = j, -1, change
        add_column(rows, tabu.activity, j, -1.0)
        add_column(rows, tabu.activity, old, 1.0)
    meter.work += 10 * tabu.marginal.size + 20 * rows.weight.size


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
        base = change - tabu.marginal[old] - gained[old] + lost[old]
        start, end = (
            (groups.start[g], groups.start[g + 1]) if member == old else (member, member + 1)
        )
        meter.work += 5 + 3 * (end - start)
        for j in range(start, end):
            total = base + tabu.marginal[j] + gained[j] - lost[j]
            if j == old or total >= move.change:
                continue
            is_tabu = max(tabu.tabu_until[first], tabu.tabu_until[j]) > move.iteration
            if is_tabu and total >= move.aspiration:
                continue
            add_column(rows, tabu.activity, old, -1.0)
            add_column(rows, tabu.activity, j, 1.0)
            broken = -1
            for touched in (j, old, first, left):
                broken = max(broken, _broken(rows, tabu.activity, touched))
            if broken < 0:
                move.first, move.second, move.change = first, j, total
            add_column(rows, tabu.activity, j, -1.0)
            add_column(rows, tabu.activity, old, 1.0)
            meter.work += 10 + 12 * (rows.column_start[j + 1] - rows.column_start[j])
    meter.work += 2 * (rows.start[r + 1] - rows.start[r])


@inlined
def add_column(rows: Rows, activity: Floats, j: int, sign: float) -> None:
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
