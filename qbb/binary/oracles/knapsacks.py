"""The knapsack Lagrangian of an assignment: relax "one choice a group", and pack each site alone.

Each knapsack is a dynamic program on a grid. Loads are rounded down onto it, which is exact for
small whole numbers and a relaxation otherwise.
"""

from typing import NamedTuple

import numpy as np

from qbb.binary.form.standard import KernelModel
from qbb.binary.form.subproblem import Subproblem
from qbb.binary.oracles.assignment import Packing
from qbb.compiled.jit import Record, kernel
from qbb.model.arrays import Flags, Floats, Ints

_CELLS = 1024  # of a grid; the proof format fixes this number


class Knapsacks(NamedTuple):
    start: Ints  # (m + 2,) into `member`; the last site is that of the variables in no row
    member: Ints  # (N,)
    cells: Ints  # (N,): each variable's load on its site's grid
    grid: Floats  # (m + 1,): the load of one cell
    items: Ints  # the profitable members of the site at hand
    table: Floats  # (items + 1, cells): the most profit from the first items, by capacity
    taken: Flags  # (N,)
    reduced: Floats  # (N,): what choosing each variable adds to the bound, at least


def new_knapsacks(model: KernelModel) -> Knapsacks:
    N, m = model.groups.of.size, model.rows.lower.size
    longest = int(np.diff(model.rows.start).max(initial=0))
    return Knapsacks(
        start=np.zeros(m + 2, dtype=np.int64),
        member=np.zeros(N, dtype=np.int64),
        cells=np.zeros(N, dtype=np.int64),
        grid=np.zeros(m + 1),
        items=np.zeros(N, dtype=np.int64),
        table=np.zeros((longest + 1, _CELLS + 1)),
        taken=np.zeros(N, dtype=bool),
        reduced=np.zeros(N),
    )


@kernel
def arrange(k: Knapsacks, p: Packing, sub: Subproblem) -> None:
    """List the variables by site, and give each site the coarsest grid that is exact, if any is."""
    n, sites = sub.size.n, sub.size.rows
    for r in range(sites + 2):
        k.start[r] = 0
    for i in range(n):
        k.start[p.site[i]] += 1
    for r in range(sites + 1):
        k.start[r + 1] += k.start[r]
    for i in range(n):
        k.start[p.site[i]] -= 1
        k.member[k.start[p.site[i]]] = i
    for r in range(sites):
        grid = 2.0 ** np.ceil(np.log2(max(sub.upper[r], 1e-30) / (_CELLS - 1)))
        bits = _CELLS
        for a in range(k.start[r], k.start[r + 1]):
            bits |= int(min(p.load[k.member[a]] / grid, 2.0 * _CELLS))
        k.grid[r] = grid * (bits & -bits)
        for a in range(k.start[r], k.start[r + 1]):
            k.cells[k.member[a]] = int(min(p.load[k.member[a]] / k.grid[r], 2.0 * _CELLS))


@kernel
def evaluate(
    k: Knapsacks, p: Packing, sub: Subproblem, gain: Floats, free: Flags, meter: Record
) -> float:
    """The most `gain` that the `free` variables can bring, with each site packed alone."""
    sites, total = sub.size.rows, 0.0
    for a in range(k.start[sites], k.start[sites + 1]):
        i = k.member[a]
        k.taken[i], k.reduced[i] = free[i] and gain[i] > 0.0, max(-gain[i], 0.0)
        total += gain[i] if k.taken[i] else 0.0
    for r in range(sites):
        capacity, count = int(p.slack[r] / k.grid[r]), 0
        for a in range(k.start[r], k.start[r + 1]):
            i = k.member[a]
            k.taken[i] = False
            if free[i] and gain[i] > 0.0:
                _add_item(k.table[count], k.table[count + 1], k.cells[i], gain[i], capacity)
                k.items[count] = i
                count += 1
        best = k.table[count]
        total += best[capacity]
        for a in range(k.start[r], k.start[r + 1]):
            i = k.member[a]
            if free[i]:
                k.reduced[i] = max(best[capacity] - best[capacity - k.cells[i]] - gain[i], 0.0)
        meter.work += count * (20 + capacity // 3)
        for b in range(count - 1, -1, -1):
            if k.table[b + 1, capacity] > k.table[b, capacity]:
                k.taken[k.items[b]] = True
                capacity -= k.cells[k.items[b]]
    meter.work += 8 * sub.size.n
    return total


@kernel
def _add_item(before: Floats, after: Floats, cells: int, gain: float, capacity: int) -> None:
    for c in range(cells):
        after[c] = before[c]
    without, out = before[cells:], after[cells:]
    for c in range(capacity + 1 - cells):
        packed = before[c] + gain
        out[c] = packed if packed > without[c] else without[c]
