"""A cheap vertex for any rows: start from each group's best choice and repair what that breaks."""

import numpy as np

from qbb.binary.form.subproblem import Subproblem, add_column
from qbb.compiled.jit import Record, kernel, random_below
from qbb.compiled.meter import halted
from qbb.model.arrays import Floats, Ints

_MOVES_A_GROUP = 4  # a repair that takes more is likely to be going in circles
_NO_PROGRESS = 1e-13  # a fall in the violation up to this may be rounding alone


@kernel
def complete(
    sub: Subproblem, cost: Floats, vertex: Ints, activity: Floats, patience: int, meter: Record
) -> bool:
    """Make `vertex` obey the rows, choosing for each group whose entry is -1. False on failure.

    Each move lowers the rows' violation the most for its cost. Where no move helps, a random one
    is made and held while the others adjust, `patience` times at most.
    """
    groups = sub.size.groups
    for r in range(sub.size.rows):
        activity[r] = 0.0
    for g in range(groups):
        if vertex[g] < 0:
            vertex[g] = sub.start[g]
            for i in range(sub.start[g] + 1, sub.start[g + 1]):
                if cost[i] < cost[vertex[g]]:
                    vertex[g] = i
        add_column(sub, vertex[g], 1.0, activity)
    meter.work += 20 + sub.size.n + 5 * groups
    locked = -1
    for _ in range(_MOVES_A_GROUP * (groups + patience)):
        broken, short = False, False
        for r in range(sub.size.rows):
            broken = broken or _violation(sub, r, activity[r]) > 0.0
            short = short or activity[r] < sub.lower[r]
        if not broken:
            return True
        if halted(meter):
            break
        move = _best_move(sub, cost, vertex, activity, short, locked, meter)
        if move < 0:
            if patience == 0 or groups == 0:
                break
            move, patience = _random_move(sub, vertex, activity, meter), patience - 1
            locked = sub.group[move]
        add_column(sub, vertex[sub.group[move]], -1.0, activity)
        add_column(sub, move, 1.0, activity)
        vertex[sub.group[move]] = move
    return False


@kernel
def complete_afresh(
    sub: Subproblem, cost: Floats, vertex: Ints, activity: Floats, patience: int, meter: Record
) -> bool:
    """`complete`, with every group still to choose."""
    for g in range(sub.size.groups):
        vertex[g] = -1
    return complete(sub, cost, vertex, activity, patience, meter)


@kernel
def _random_move(sub: Subproblem, vertex: Ints, activity: Floats, meter: Record) -> int:
    """A random move, if possible of a group whose choice helps to break a row."""
    g = 0
    for _ in range(2 * sub.size.groups):
        g = random_below(meter, sub.size.groups)
        if _violation_removed(sub, vertex[g], -1.0, activity) > 0.0:
            break
    move = sub.start[g] + random_below(meter, sub.start[g + 1] - sub.start[g] - 1)
    meter.work += 100
    return move + 1 if move >= vertex[g] else move


@kernel
def _violation(sub: Subproblem, r: int, activity: float) -> float:
    return max(activity - sub.upper[r], 0.0) + max(sub.lower[r] - activity, 0.0)


@kernel
def _violation_removed(sub: Subproblem, i: int, sign: float, activity: Floats) -> float:
    """How much less the rows are violated once `sign` times column i is added."""
    removed = 0.0
    for k in range(sub.column_start[i], sub.column_start[i + 1]):
        r = sub.row[k]
        removed += _violation(sub, r, activity[r])
        removed -= _violation(sub, r, activity[r] + sign * sub.weight[k])
    return removed


@kernel
def _best_move(
    sub: Subproblem,
    cost: Floats,
    vertex: Ints,
    activity: Floats,
    short: bool,
    locked: int,
    meter: Record,
) -> int:
    """Look first at the groups whose own choice breaks a row: mostly one of them can repair it."""
    move, best = -1, np.inf
    for everyone in (short, True):
        for g in range(sub.size.groups):
            now, first, end = vertex[g], sub.start[g], sub.start[g + 1]
            leaving = _violation_removed(sub, now, -1.0, activity)
            meter.work += 8
            if g == locked or (leaving <= 0.0 and not everyone):
                continue
            add_column(sub, now, -1.0, activity)
            for i in range(first, end):
                removed = leaving + _violation_removed(sub, i, 1.0, activity)
                if i != now and removed > _NO_PROGRESS and cost[i] - cost[now] < best * removed:
                    move, best = i, (cost[i] - cost[now]) / removed
            add_column(sub, now, 1.0, activity)
            meter.work += 10 + 3 * (end - first + sub.column_start[end] - sub.column_start[first])
        if move >= 0 or everyone:
            break
    return move
