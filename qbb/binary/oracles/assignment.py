"""The oracle for assignment with capacities.

It applies when every side row is a capacity: nonnegative weights, an upper side only, and no
variable in two of them. The search is depth-first. Under the capacities' duals, a vertex costs the
Lagrangian bound, plus its reduced costs, plus each dual times the capacity that is left unused.
"""

from typing import NamedTuple

import numpy as np

from qbb.binary.form.rows import Rows
from qbb.binary.form.standard import KernelModel
from qbb.binary.form.subproblem import Subproblem, lagrangian
from qbb.binary.oracles.found import Found, keep
from qbb.compiled.jit import Record, kernel
from qbb.compiled.meter import must_stop
from qbb.model.arrays import Floats, Ints

_GAP_SHARE = 0.1  # of the gap to the ceiling, added to every regret so that load breaks ties
LEAST_LOAD = 0.01  # keeps the branching score of a group that weighs nothing above 0


class Packing(NamedTuple):
    """Work space. A variable in no row has one more site, whose capacity is infinite."""

    site: Ints  # (N,)
    load: Floats  # (N,)
    reduced: Floats  # (N,)
    ranked: Ints  # (N,): each group's variables, by reduced cost
    slack: Floats  # (m + 1,): each site's unused capacity
    demand: Floats  # (m + 1,): the most load that the undecided groups could still bring
    order: Ints  # (G,): the groups, those already decided first
    cursor: Ints  # (G,), by depth: the choice being tried, as a place in `ranked`
    spent: Floats  # (G + 1,), by depth: the bound from the choices made
    rest: Floats  # (G,), by depth: the least that the later groups add
    slack_before: Floats  # (G,), by depth


def is_assignment(rows: Rows) -> bool:
    return bool(
        (rows.weight >= 0.0).all()
        and (rows.lower <= 0.0).all()
        and (np.diff(rows.column_start) <= 1).all()
    )


def new_packing(model: KernelModel) -> Packing:
    N, G, m = model.groups.of.size, model.groups.start.size - 1, model.rows.lower.size
    return Packing(
        site=np.zeros(N, dtype=np.int64),
        load=np.zeros(N),
        reduced=np.zeros(N),
        ranked=np.zeros(N, dtype=np.int64),
        slack=np.zeros(m + 1),
        demand=np.zeros(m + 1),
        order=np.zeros(G, dtype=np.int64),
        cursor=np.zeros(G, dtype=np.int64),
        spent=np.zeros(G + 1),
        rest=np.zeros(G),
        slack_before=np.zeros(G),
    )


@kernel
def pack(
    p: Packing,
    sub: Subproblem,
    cost: Floats,
    duals: Floats,
    deadline: int,
    vertex: Ints,
    found: Found,
    meter: Record,
) -> float:
    """Look for the cheapest vertex below the ceiling, and return a bound on every vertex."""
    groups, ceiling = sub.size.groups, found.state.ceiling
    p.spent[0] = root_bound = lagrangian(sub, cost, duals, p.reduced)
    if not _prepare(p, sub, meter):
        return np.inf
    depth, fresh = 0, True
    while depth >= 0:
        if fresh:
            if must_stop(meter, min(deadline, found.state.deadline)):
                return min(root_bound, ceiling)
            bound = _bound_completions(p, sub, duals, depth, ceiling, meter)
            if bound >= ceiling or depth == groups:
                if bound < ceiling:
                    for d in range(groups):
                        vertex[p.order[d]] = p.ranked[p.cursor[d]]
                    keep(found, vertex, bound, groups, meter)
                    ceiling = bound
                depth, fresh = depth - 1, False
                continue
            k = sub.start[p.order[depth]]
        else:
            p.slack[p.site[p.ranked[p.cursor[depth]]]] = p.slack_before[depth]
            k = p.cursor[depth] + 1
        end = sub.start[p.order[depth] + 1]
        while k < end and p.load[p.ranked[k]] > p.slack[p.site[p.ranked[k]]]:
            k += 1
        fresh = k < end and p.spent[depth] + p.rest[depth] + p.reduced[p.ranked[k]] < ceiling
        if fresh:
            i = p.ranked[k]
            p.cursor[depth], p.slack_before[depth] = k, p.slack[p.site[i]]
            p.slack[p.site[i]] -= p.load[i]
            p.spent[depth + 1] = p.spent[depth] + p.reduced[i]
        depth += 1 if fresh else -1
    return ceiling


@kernel
def _prepare(p: Packing, sub: Subproblem, meter: Record) -> bool:
    no_row = sub.size.rows
    p.slack[no_row] = np.inf
    for r in range(sub.size.rows):
        p.slack[r] = sub.upper[r]
        if p.slack[r] < 0.0:
            return False
    for g in range(sub.size.groups):
        p.order[g] = g
        for i in range(sub.start[g], sub.start[g + 1]):
            k = sub.column_start[i]
            in_row = k < sub.column_start[i + 1]
            p.site[i] = sub.row[k] if in_row else no_row
            p.load[i] = sub.weight[k] if in_row else 0.0
            place = i
            while place > sub.start[g] and p.reduced[p.ranked[place - 1]] > p.reduced[i]:
                p.ranked[place] = p.ranked[place - 1]
                place -= 1
            p.ranked[place] = i
    meter.work += 50 + 20 * sub.size.n
    return True


@kernel
def _bound_completions(
    p: Packing, sub: Subproblem, duals: Floats, depth: int, ceiling: float, meter: Record
) -> float:
    """Bound the completions of the first `depth` choices. The group to branch on next is the one
    with the most regret (its second-best reduced cost less its best) times load."""
    gap = ceiling - p.spent[depth]
    for r in range(sub.size.rows):
        p.demand[r] = 0.0
    total, next_place, best_score, next_least, scanned = 0.0, depth, -1.0, 0.0, 0
    for d in range(depth, sub.size.groups):
        g = p.order[d]
        least, second, load = np.inf, np.inf, 0.0
        for k in range(sub.start[g], sub.start[g + 1]):
            i = p.ranked[k]
            scanned += 1
            if total + p.reduced[i] >= gap:
                break
            if p.load[i] <= p.slack[p.site[i]]:
                p.demand[p.site[i]] += p.load[i]
                if least == np.inf:
                    least, load = p.reduced[i], p.load[i]
                elif second == np.inf:
                    second = p.reduced[i]
        total += least
        if least == np.inf:
            break
        score = (second - least + _GAP_SHARE * min(gap, 1e30)) * (load + LEAST_LOAD)
        if score > best_score:
            next_place, best_score, next_least = d, score, least
    meter.work += 40 + 4 * scanned + 2 * sub.size.rows
    if total == np.inf:
        return total
    if depth < sub.size.groups:
        p.order[depth], p.order[next_place] = p.order[next_place], p.order[depth]
        p.rest[depth] = total - next_least
    for r in range(sub.size.rows):
        total += duals[r] * max(p.slack[r] - p.demand[r], 0.0)
    return p.spent[depth] + total
