"""The oracle for no rows, and for rows that all count the same variables.

Each group takes its cheapest variable. If that counts too many or too few, the groups that lose
least by it change sides, and selection finds those.
"""

from typing import NamedTuple

import numpy as np

from qbb.binary.form.standard import KernelModel
from qbb.binary.form.subproblem import Subproblem
from qbb.binary.oracles.found import Found, keep, rounding
from qbb.compiled.jit import Record, kernel
from qbb.model.arrays import Floats, Ints


class Changes(NamedTuple):
    variable: Ints  # (G,): a group's cheapest variable on the other side
    loss: Floats  # (G,)


def new_changes(model: KernelModel) -> Changes:
    groups = model.groups.start.size - 1
    return Changes(np.zeros(groups, dtype=np.int64), np.zeros(groups))


@kernel
def count_limits(sub: Subproblem, units: Floats, r: int) -> tuple[int, int]:
    """The fewest and most variables that row r allows. `units` has each row's one weight."""
    unit, groups = units[sub.source_row[r]], sub.size.groups
    a, b = sub.lower[r] / unit, sub.upper[r] / unit
    if unit < 0.0:
        a, b = b, a
    return int(np.ceil(min(max(a, 0.0), groups + 1.0))), int(np.floor(max(min(b, groups), -1.0)))


@kernel
def select(
    changes: Changes,
    units: Floats,
    sub: Subproblem,
    cost: Floats,
    vertex: Ints,
    found: Found,
    meter: Record,
) -> float:
    """Find the cheapest vertex, and return a bound on every vertex."""
    groups, columns = sub.size.groups, sub.column_start
    meter.work += 40 + 3 * sub.size.n + 4 * groups
    fewest, most, count = 0, groups, 0
    for r in range(sub.size.rows):
        low, high = count_limits(sub, units, r)
        fewest, most = max(fewest, low), min(most, high)
    for g in range(groups):
        best = sub.start[g]
        for i in range(best + 1, sub.start[g + 1]):
            if cost[i] < cost[best]:
                best = i
        vertex[g] = best
        count += columns[best + 1] > columns[best]
    wanted, surplus, offers = max(fewest - count, count - most, 0), count > most, 0
    for g in range(groups if wanted > 0 else 0):
        now, other = vertex[g], -1
        if (columns[now + 1] > columns[now]) == surplus:
            for i in range(sub.start[g], sub.start[g + 1]):
                if (columns[i + 1] > columns[i]) != surplus and (
                    other < 0 or cost[i] < cost[other]
                ):
                    other = i
        if other >= 0:
            changes.variable[offers], changes.loss[offers] = other, cost[other] - cost[now]
            offers += 1
    if fewest > most or offers < wanted:
        return np.inf
    _smallest_first(changes, offers, wanted)
    meter.work += 25 * offers
    size = 0.0
    for a in range(wanted):
        vertex[sub.group[changes.variable[a]]] = changes.variable[a]
        size += changes.loss[a]
    total = 0.0
    for g in range(groups):
        total, size = total + cost[vertex[g]], size + abs(cost[vertex[g]])
    if total < found.state.ceiling:
        keep(found, vertex, total, groups, meter)
    return total - rounding(groups, size)


@kernel
def _smallest_first(changes: Changes, count: int, wanted: int) -> None:
    """Bring the `wanted` smallest of the first `count` losses to the front, by quickselect."""
    variable, loss = changes.variable, changes.loss
    left, right = 0, count - 1
    while left < wanted <= right:
        pivot, a, b = loss[(left + right) // 2], left, right
        while a <= b:
            while loss[a] < pivot:
                a += 1
            while loss[b] > pivot:
                b -= 1
            if a <= b:
                loss[a], loss[b] = loss[b], loss[a]
                variable[a], variable[b] = variable[b], variable[a]
                a, b = a + 1, b - 1
        if wanted <= b:
            right = b
        else:
            left = a
