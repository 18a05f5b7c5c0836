"""A cheap vertex for any rows: start from each group's best choice and mend what that breaks."""

import numpy as np

from qbb.binary.form.subproblem import Region, add_column
from qbb.compiled.jit import Record, kernel, random_below
from qbb.compiled.meter import halted
from qbb.model.arrays import Floats, Ints


@kernel
def complete(
    region: Region, cost: Floats, vertex: Ints, activity: Floats, patience: int, meter: Record
) -> bool:
    """Make `vertex` obey the rows, choosing for each group whose entry is -1. False on failure.

    Each move buys the most relief of the broken rows for its cost. Where no move helps, a random
    one is made and held while the others adjust, `patience` times at most.
    """
    groups = region.size.groups
    for r in range(region.size.rows):
        activity[r] = 0.0
    for g in range(groups):
        if vertex[g] < 0:
            vertex[g] = region.start[g]
            for i in range(region.start[g] + 1, region.start[g + 1]):
                if cost[i] < cost[vertex[g]]:
                    vertex[g] = i
        add_column(region, vertex[g], 1.0, activity)
    meter.work += 20 + region.size.n + 5 * groups
    locked = -1
    for _ in range(4 * (groups + patience)):
        broken, short = False, False
        for r in range(region.size.rows):
            broken = broken or _miss(region, r, activity[r]) > 0.0
            short = short or activity[r] < region.lower[r]
        if not broken:
            return True
        if halted(meter):
            break
        move = _best_move(region, cost, vertex, activity, short, locked, meter)
        if move < 0:
            if patience == 0 or groups == 0:
                break
            move, patience = _kick(region, vertex, activity, meter), patience - 1
            locked = region.group[move]
        add_column(region, vertex[region.group[move]], -1.0, activity)
        add_column(region, move, 1.0, activity)
        vertex[region.group[move]] = move
    return False


@kernel
def complete_afresh(
    region: Region, cost: Floats, vertex: Ints, activity: Floats, patience: int, meter: Record
) -> bool:
    """`complete`, with every group still to choose."""
    for g in range(region.size.groups):
        vertex[g] = -1
    return complete(region, cost, vertex, activity, patience, meter)


@kernel
def _kick(region: Region, vertex: Ints, activity: Floats, meter: Record) -> int:
    """A random move, if possible of a group whose choice helps to break a row."""
    g = 0
    for _ in range(2 * region.size.groups):
        g = random_below(meter, region.size.groups)
        if _relief(region, vertex[g], -1.0, activity) > 0.0:
            break
    move = region.start[g] + random_below(meter, region.start[g + 1] - region.start[g] - 1)
    meter.work += 100
    return move + 1 if move >= vertex[g] else move


@kernel
def _miss(region: Region, r: int, activity: float) -> float:
    return max(activity - region.upper[r], 0.0) + max(region.lower[r] - activity, 0.0)


@kernel
def _relief(region: Region, i: int, sign: float, activity: Floats) -> float:
    """How much less the rows are missed once `sign` times column i is added."""
    relief = 0.0
    for k in range(region.column_start[i], region.column_start[i + 1]):
        r = region.row[k]
        relief += _miss(region, r, activity[r])
        relief -= _miss(region, r, activity[r] + sign * region.weight[k])
    return relief


@kernel
def _best_move(
    region: Region,
    cost: Floats,
    vertex: Ints,
    activity: Floats,
    short: bool,
    locked: int,
    meter: Record,
) -> int:
    """Look first at the groups whose own choice breaks a row: mostly one of them can mend it."""
    move, best = -1, np.inf
    for everyone in (short, True):
        for g in range(region.size.groups):
            now, first, end = vertex[g], region.start[g], region.start[g + 1]
            leaving = _relief(region, now, -1.0, activity)
            meter.work += 8
            if g == locked or (leaving <= 0.0 and not everyone):
                continue
            add_column(region, now, -1.0, activity)
            for i in range(first, end):
                relief = leaving + _relief(region, i, 1.0, activity)
                if i != now and relief > 1e-13 and cost[i] - cost[now] < best * relief:
                    move, best = i, (cost[i] - cost[now]) / relief
            add_column(region, now, 1.0, activity)
            meter.work += 10 + 3 * (
                end - first + region.column_start[end] - region.column_start[first]
            )
        if move >= 0 or everyone:
            break
    return move
