"""The point that annealing moves, and its moves.

A *shift* changes one group's choice. In a *swap* two groups trade their sites, and in an *exchange*
two sites trade all their groups. Most shifts and swaps are refused, so they are first valued from
their sites' rows alone, as if they also mended all the other rows.
"""

from typing import NamedTuple

import numpy as np

from qbb.binary.form.standard import KernelModel
from qbb.binary.heuristics.amounts import Amounts, amounts_of, write_digits
from qbb.binary.heuristics.sites import Sites, sites_of
from qbb.binary.heuristics.soft_rows import SoftRows, add_to_row, owed_at, settle, soft_rows
from qbb.binary.heuristics.tabu import TabuState, add_column, choose, start_from
from qbb.compiled.jit import Record, inlined, kernel, random_below, random_share, record
from qbb.model.arrays import Ints

_SWAPS_A_CHOICE = 2  # that a sweep tries
_SITES_AN_EXCHANGE = 3  # a sweep tries one exchange for so many sites


class Walk(NamedTuple):
    """`state.cost` is that of the point with every amount at 0. `state.lowest` is the value of
    `best`, and `state.uphill` counts the moves that were made although they lose."""

    state: Record
    sites: Sites
    amounts: Amounts
    soft: SoftRows
    movable: Ints  # the groups that are no amount's digits
    move: Ints  # the choices that the move in hand would make
    best: Ints  # (G,): the best feasible point since `state.lowest` was set to inf


def new_walk(model: KernelModel) -> Walk:
    sites = sites_of(model)
    amounts = amounts_of(model)
    is_movable = np.ones(model.groups.start.size - 1, bool)
    is_movable[model.groups.of[amounts.on]] = False
    return Walk(
        record(cost=0.0, lowest=np.inf, uphill=0),
        sites,
        amounts,
        soft_rows(model.rows, sites, amounts),
        np.flatnonzero(is_movable),
        np.zeros(is_movable.size, np.int64),
        np.zeros(is_movable.size, np.int64),
    )


@kernel
def place(model: KernelModel, tabu: TabuState, walk: Walk, point: Ints, meter: Record) -> None:
    """Put the walk at the point, which may break rows."""
    for g in range(point.size):
        walk.best[g] = point[g]
    for k in range(walk.amounts.price.size):
        walk.soft.needed[k] = 0.0
        write_digits(walk.amounts, k, 0.0, model.groups.of, walk.best)
    start_from(model, tabu, walk.best, meter)
    for r in range(walk.soft.activity.size):
        walk.soft.activity[r] = 0.0
    walk.state.cost = 0.0
    for j in tabu.point:
        add_column(model.rows, walk.soft.activity, j, 1.0)
        walk.state.cost += 0.5 * (model.costs.single[j] + tabu.marginal[j])
    settle(walk.soft, model.rows, walk.amounts)


@kernel
def go_to(model: KernelModel, tabu: TabuState, walk: Walk, point: Ints, meter: Record) -> None:
    """Shift each group that differs from the point."""
    for g in walk.movable:
        if tabu.point[g] != point[g]:
            walk.move[0] = point[g]
            _try(model, tabu, walk, 1, np.inf, meter)


@inlined
def tolerated(temperature: float, meter: Record) -> float:
    """Draw the largest loss that is accepted at this temperature."""
    return -temperature * np.log(1.0 - random_share(meter))


@kernel
def sweep(
    model: KernelModel, tabu: TabuState, walk: Walk, temperature: float, meter: Record
) -> None:
    """Offer each group a shift and a swap, and some sites an exchange."""
    sites = walk.sites.row.size
    for g in walk.movable:
        _shift(model, tabu, walk, g, tolerated(temperature, meter), meter)
        if sites > 1:
            _swap(model, tabu, walk, g, tolerated(temperature, meter), meter)
    for _ in range(min(sites, walk.movable.size) // _SITES_AN_EXCHANGE):
        exchange(model, tabu, walk, tolerated(temperature, meter), meter)


@inlined
def _shift(
    model: KernelModel, tabu: TabuState, walk: Walk, g: int, loss: float, meter: Record
) -> None:
    """Try a random one of group g's shifts that may lose no more than `loss`."""
    soft, sites = walk.soft, walk.sites
    left = tabu.point[g]
    here = sites.row[sites.of[left]]
    relief = soft.owed[here] - owed_at(soft, here, soft.activity[here] - sites.load[left])
    most = loss + tabu.marginal[left] + relief + soft.total.elsewhere
    first, end = model.groups.start[g], model.groups.start[g + 1]
    count = 0
    for j in range(first, end):
        there = sites.row[sites.of[j]]
        cost = tabu.marginal[j] - soft.owed[there]
        if cost > most or j == left:
            continue
        if cost + owed_at(soft, there, soft.activity[there] + sites.load[j]) <= most:
            count += 1
            if random_below(meter, count) == 0:
                walk.move[0] = j
    meter.work += 20 + 4 * (end - first)
    if count:
        _try(model, tabu, walk, 1, loss, meter)


@inlined
def _swap(
    model: KernelModel, tabu: TabuState, walk: Walk, g: int, loss: float, meter: Record
) -> None:
    """Make the first swap of group g that loses no more than `loss`, among a few."""
    soft, sites, movable, pair = walk.soft, walk.sites, walk.movable, model.costs.pair
    left = tabu.point[g]
    site = sites.of[left]
    here = sites.row[site]
    most = loss + tabu.marginal[left] + soft.owed[here] + soft.total.elsewhere
    choices = model.groups.start[g + 1] - model.groups.start[g]
    at = random_below(meter, movable.size)
    meter.work += 20
    for _ in range(min(_SWAPS_A_CHOICE * choices, movable.size)):
        at = at + 1 if at + 1 < movable.size else 0
        old = tabu.point[movable[at]]
        first = int(sites.choice[g, sites.of[old]])
        second = int(sites.choice[movable[at], site])
        meter.work += 3
        if sites.of[old] == site or first < 0 or second < 0:
            continue
        there = sites.row[sites.of[old]]
        cost = tabu.marginal[first] + tabu.marginal[second] - tabu.marginal[old] - soft.owed[there]
        cost += pair[first, second] - pair[first, old] - pair[left, second] + pair[left, old]
        meter.work += 6
        if cost > most:
            continue
        cost += owed_at(soft, here, soft.activity[here] + sites.load[second] - sites.load[left])
        cost += owed_at(soft, there, soft.activity[there] + sites.load[first] - sites.load[old])
        meter.work += 10
        if cost <= most:
            walk.move[0] = first
            walk.move[1] = second
            if _try(model, tabu, walk, 2, loss, meter):
                return


@kernel
def exchange(model: KernelModel, tabu: TabuState, walk: Walk, loss: float, meter: Record) -> None:
    """Let two random sites trade their groups, if that loses no more than `loss`. Among two sites
    that would only give the mirror image."""
    sites = walk.sites
    one = random_below(meter, sites.row.size)
    other = random_below(meter, sites.row.size)
    if one == other or sites.row.size <= 2:
        return
    count = 0
    for g in walk.movable:
        site = sites.of[tabu.point[g]]
        if site in (one, other) and sites.choice[g, one + other - site] >= 0:
            walk.move[count] = sites.choice[g, one + other - site]
            count += 1
    meter.work += 20 + 2 * walk.movable.size
    if count:
        _try(model, tabu, walk, count, loss, meter)


@kernel
def _try(
    model: KernelModel, tabu: TabuState, walk: Walk, count: int, loss: float, meter: Record
) -> bool:
    """Make the first `count` choices of the move, unless that loses more than `loss`."""
    move, state, pair = walk.move, walk.state, model.costs.pair
    change = 0.0
    for a in range(count):
        new = move[a]
        old = tabu.point[model.groups.of[new]]
        change += tabu.marginal[new] - tabu.marginal[old]
        for b in range(a):
            left = tabu.point[model.groups.of[move[b]]]
            change += pair[new, move[b]] - pair[new, left] - pair[old, move[b]] + pair[old, left]
    meter.work += 20 + 2 * count * count
    rise = change + _apply_to_rows(model, tabu, walk, count, 1.0, meter)
    if rise > loss:
        _apply_to_rows(model, tabu, walk, count, -1.0, meter)
        return False
    for a in range(count):
        choose(model, tabu, move[a], meter)
    state.cost += change
    state.uphill += rise > 0.0
    value = state.cost + settle(walk.soft, model.rows, walk.amounts)
    meter.work += 25 * walk.amounts.row.size
    if value < state.lowest and not walk.soft.total.broken:
        state.lowest = value
        for g in range(walk.best.size):
            walk.best[g] = tabu.point[g]
        for k in range(walk.soft.needed.size):
            write_digits(walk.amounts, k, walk.soft.needed[k], model.groups.of, walk.best)
    return True


@inlined
def _apply_to_rows(
    model: KernelModel, tabu: TabuState, walk: Walk, count: int, sign: float, meter: Record
) -> float:
    """Apply the move to the rows, or with a `sign` of -1 undo it. Return the change in what they
    owe."""
    change = 0.0
    for a in range(count):
        new = walk.move[a]
        change += _add_choice(model, walk.soft, new, sign, meter)
        change += _add_choice(model, walk.soft, tabu.point[model.groups.of[new]], -sign, meter)
    return change


@inlined
def _add_choice(model: KernelModel, soft: SoftRows, j: int, sign: float, meter: Record) -> float:
    rows = model.rows
    change = 0.0
    for k in range(rows.column_start[j], rows.column_start[j + 1]):
        change += add_to_row(soft, rows.row[k], sign * rows.column_weight[k])
    meter.work += 7 * (rows.column_start[j + 1] - rows.column_start[j])
    return change
