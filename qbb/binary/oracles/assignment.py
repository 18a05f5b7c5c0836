"""The oracle for assignment with capacities.

The sites are side rows with nonnegative weights, an upper side only, and no variable in common.
The search is depth-first. Under the rows' duals, a vertex costs the Lagrangian bound, plus its
reduced costs, plus each dual times the capacity that is left unused. Any extra rows limit the
choices too, but what is unused of them is not counted.
"""

from typing import NamedTuple

import numpy as np

from qbb.binary.form.rows import Rows
from qbb.binary.form.standard import KernelModel
from qbb.binary.form.subproblem import Subproblem, lagrangian
from qbb.binary.oracles.extra_rows import ExtraRows, are_capacities, extra_rows
from qbb.binary.oracles.found import Found, keep
from qbb.compiled.jit import Record, inlined, kernel
from qbb.compiled.meter import must_stop
from qbb.model.arrays import Floats, Ints

_GAP_SHARE = 0.1  # of the gap to the ceiling, added to every regret so that load breaks ties
LEAST_LOAD = 0.01  # keeps the branching score of a group that weighs nothing above 0


class Packing(NamedTuple):
    """Work space. A variable at no site has one more, whose capacity is infinite. An extra row
    counts as a site with no variable and no capacity."""

    site: Ints  # (N,)
    load: Floats  # (N,)
    reduced: Floats  # (N,)
    ranked: Ints  # (N,): each group's variables, by reduced cost
    capacity: Floats  # (m,)
    slack: Floats  # (m + 1,): each site's unused capacity
    demand: Floats  # (m + 1,): the most load that the undecided groups could still bring
    order: Ints  # (G,): the groups, those already decided first
    cursor: Ints  # (G,), by depth: the choice being tried, as a place in `ranked`
    spent: Floats  # (G + 1,), by depth: the bound from the choices made
    rest: Floats  # (G,), by depth: the least that the later groups add
    slack_before: Floats  # (G,), by depth
    extra: ExtraRows
    spare: Floats  # what is unused of each extra row
    spare_before: Floats  # by the extra rows' entries


def is_assignment(rows: Rows) -> bool:
    return bool(are_capacities(rows).all() and (np.diff(rows.column_start) <= 1).all())


def new_packing(model: KernelModel, has_extras: bool) -> Packing:
    extra = extra_rows(model, has_extras)
    N, G, m = model.groups.of.size, model.groups.start.size - 1, model.rows.lower.size
    return Packing(
        site=np.zeros(N, dtype=np.int64),
        load=np.zeros(N),
        reduced=np.zeros(N),
        ranked=np.zeros(N, dtype=np.int64),
        capacity=np.zeros(m),
        slack=np.zeros(m + 1),
        demand=np.zeros(m + 1),
        order=np.zeros(G, dtype=np.int64),
        cursor=np.zeros(G, dtype=np.int64),
        spent=np.zeros(G + 1),
        rest=np.zeros(G),
        slack_before=np.zeros(G),
        extra=extra,
        spare=np.zeros(extra.upper.size),
        spare_before=np.zeros(extra.load.size),
    )


@inlined
def fits(p: Packing, sub: Subproblem, i: int) -> bool:
    room = p.load[i] <= p.slack[p.site[i]]
    if room and p.spare.size > 0:
        k, end = p.extra.start[sub.variable[i]], p.extra.start[sub.variable[i] + 1]
        while k < end and p.extra.load[k] <= p.spare[p.extra.row[k]]:
            k += 1
        room = k == end
    return bool(room)


@inlined
def use_extras(p: Packing, j: int) -> None:
    """For variable j of the standard form."""
    for k in range(p.extra.start[j], p.extra.start[j + 1]):
        p.spare_before[k] = p.spare[p.extra.row[k]]
        p.spare[p.extra.row[k]] -= p.extra.load[k]


@kernel
def empty_sites(p: Packing, sub: Subproblem) -> None:
    """Undo every choice of the subproblem's groups."""
    for r in range(sub.size.rows):
        p.slack[r] = p.capacity[r]
    for r in range(p.spare.size):
        p.spare[r] = p.extra.upper[r]
    for a in range(sub.size.ones if p.spare.size > 0 else 0):
        use_extras(p, sub.ones[a])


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
                    total = 0.0
                    for d in range(groups):
                        vertex[p.order[d]] = p.ranked[p.cursor[d]]
                        total += cost[vertex[p.order[d]]]
                    bound = total if p.spare.size > 0 else bound
                if bound < ceiling:
                    keep(found, vertex, bound, groups, meter)
                    ceiling = bound
                depth, fresh = depth - 1, False
                continue
            k = sub.start[p.order[depth]]
        else:
            i = p.ranked[p.cursor[depth]]
            p.slack[p.site[i]] = p.slack_before[depth]
            for e in range(p.extra.start[sub.variable[i]], p.extra.start[sub.variable[i] + 1]):
                p.spare[p.extra.row[e]] = p.spare_before[e]
            k = p.cursor[depth] + 1
        end = sub.start[p.order[depth] + 1]
        while k < end and not fits(p, sub, p.ranked[k]):
            k += 1
        fresh = k < end and p.spent[depth] + p.rest[depth] + p.reduced[p.ranked[k]] < ceiling
        if fresh:
            i = p.ranked[k]
            p.cursor[depth], p.slack_before[depth] = k, p.slack[p.site[i]]
            p.slack[p.site[i]] -= p.load[i]
            use_extras(p, sub.variable[i])
            p.spent[depth + 1] = p.spent[depth] + p.reduced[i]
        depth += 1 if fresh else -1
    return ceiling


@kernel
def _prepare(p: Packing, sub: Subproblem, meter: Record) -> bool:
    no_row = sub.size.rows
    p.slack[no_row] = np.inf
    for r in range(sub.size.rows):
        p.capacity[r] = sub.upper[r] if p.extra.is_site[sub.source_row[r]] else 0.0
        if p.capacity[r] < 0.0:
            return False
    empty_sites(p, sub)
    for r in range(p.spare.size):
        if p.spare[r] < 0.0:
            return False
    for g in range(sub.size.groups):
        p.order[g] = g
        for i in range(sub.start[g], sub.start[g + 1]):
            p.site[i], p.load[i] = no_row, 0.0
            for k in range(sub.column_start[i], sub.column_start[i + 1]):
                if p.extra.is_site[sub.source_row[sub.row[k]]]:
                    p.site[i], p.load[i] = sub.row[k], sub.weight[k]
            place = i
            while place > sub.start[g] and p.reduced[p.ranked[place - 1]] > p.reduced[i]:
                p.ranked[place] = p.ranked[place - 1]
                place -= 1
            p.ranked[place] = i
    meter.work += 50 + 20 * sub.size.n + p.extra.load.size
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
            if fits(p, sub, i):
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
    meter.work += 40 + (8 if p.spare.size > 0 else 4) * scanned + 2 * sub.size.rows
    if total == np.inf:
        return total
    if depth < sub.size.groups:
        p.order[depth], p.order[next_place] = p.order[next_place], p.order[depth]
        p.rest[depth] = total - next_least
    for r in range(sub.size.rows):
        total += duals[r] * max(p.slack[r] - p.demand[r], 0.0)
    return p.spent[depth] + total
