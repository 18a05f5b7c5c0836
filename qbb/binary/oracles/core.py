"""The oracle for one knapsack row, with weights of either sign: a dynamic program on a core.

It starts from a vertex that is cheapest under the row's LP dual, and frees the groups one at a
time, those whose cost per weight is nearest to that dual first. A state is a vertex that differs
only in the freed groups. It is kept while no other is both lighter and cheaper, and while the other
groups, at their best rates, could still bring it within the row and below the ceiling. A list that
grows too long loses every second state, and the bound is then no higher than those states' bounds.
"""

from typing import NamedTuple

import numpy as np

from qbb.binary.form.standard import KernelModel
from qbb.binary.form.subproblem import Subproblem
from qbb.binary.oracles.found import Found, keep, rounding
from qbb.binary.oracles.structure import knapsack_sign
from qbb.compiled.jit import Record, kernel
from qbb.compiled.meter import must_stop
from qbb.model.arrays import Floats, Ints

_MOST_STATES, _MOST_LINKS = 2**16, 2**20  # they bound the memory of each thread
_DUAL_STEPS = 40  # of the search for the LP dual; stopping early costs time, and no validity
# `over` is the weight less the row's side, and `link` the last change from the starting vertex.
_STATE = np.dtype([("over", float), ("cost", float), ("link", np.int64)])
_LINK = np.dtype([("variable", np.int32), ("earlier", np.int32)])
# The most that a group saves for each unit of weight it adds, and the least it pays to shed one.
_GROUP = np.dtype([("chosen", np.int64), ("saves", float), ("pays", float)])


class Core(NamedTuple):
    weight: Floats  # (N,), by the standard form's numbers, turned so that the row is a <=
    sign: float  # -1 if it was turned
    groups: Record  # (G,) of _GROUP
    states: Record  # (3, most) of _STATE: lists by rising weight and falling cost
    links: Record  # of _LINK


def new_core(model: KernelModel, used: bool) -> Core:
    sign, weight = knapsack_sign(model) if used else 0.0, np.zeros(model.groups.of.size)
    weight[model.rows.variable] = sign * model.rows.weight
    return Core(
        weight,
        sign,
        np.zeros(model.groups.start.size - 1, dtype=_GROUP),
        np.empty((3, _MOST_STATES if used else 1), dtype=_STATE),
        np.empty(_MOST_LINKS if used else 1, dtype=_LINK),
    )


@kernel
def expand(
    core: Core, sub: Subproblem, cost: Floats, vertex: Ints, found: Found, meter: Record
) -> tuple[float, bool]:
    """Look for the cheapest vertex below the ceiling. Return a bound on every vertex, and whether
    the search had the memory that it needed."""
    groups, start = sub.size.groups, core.states[0, 0]
    if not _start(core, sub, cost, meter):
        return np.inf, True
    error = rounding(4 * groups, _rate(core, sub, cost, meter))
    cutoff, bound, thinned_bound = found.state.ceiling + 2.0 * error, -np.inf, np.inf
    now, count, links, g = 0, 1, 0, -1
    start.link = -1
    for stage in range(groups + 1):
        saves, pays, saver, payer = 0.0, np.inf, -1, -1
        for h in range(groups):
            if core.groups[h].saves > saves:
                saves, saver = core.groups[h].saves, h
            if core.groups[h].pays < pays:
                pays, payer = core.groups[h].pays, h
        if g >= 0:
            first, chosen, size = now, core.groups[g].chosen, count
            for i in range(sub.start[g], sub.start[g + 1]):
                if i == chosen:
                    continue
                if count + size > core.states.shape[1] or links + size > core.links.size:
                    return min(bound, thinned_bound) - error, False
                meter.work += 20 + 6 * (count + size)
                out = (first + 1) % 3 if now == first else 3 - first - now
                heavier = core.weight[sub.variable[i]] - core.weight[sub.variable[chosen]]
                change = (i, heavier, cost[i] - cost[chosen])
                lists = (core.states[now, :count], core.states[first, :size], core.states[out])
                count, links = _merge(lists, change, (saves, pays, cutoff), core.links, links)
                now = out
        if 4 * count > core.states.shape[1]:
            thinned_bound = min(thinned_bound, _thin(core.states[now, :count], saves, pays))
            count = (count + 1) // 2
        least, fitting = np.inf, -1
        for a in range(count):
            state = core.states[now, a]
            least = min(least, _state_bound(state.over, state.cost, saves, pays))
            fitting = a if state.over <= 0.0 else fitting
        meter.work += 30 + 2 * (groups + count)
        if fitting >= 0 and core.states[now, fitting].cost < cutoff:
            cutoff = core.states[now, fitting].cost
            if cutoff < found.state.ceiling:
                _trace(core, sub, core.states[now, fitting].link, vertex)
                keep(found, vertex, cutoff, groups, meter)
                meter.work += 3 * groups
        bound = min(least, cutoff)
        if bound >= cutoff or must_stop(meter, found.state.deadline):
            break
        g = saver if payer < 0 or (saver >= 0 and stage % 2 == 0) else payer
        core.groups[g].saves, core.groups[g].pays = 0.0, np.inf
    return min(bound, thinned_bound) - error, thinned_bound >= cutoff


@kernel
def _start(core: Core, sub: Subproblem, cost: Floats, meter: Record) -> bool:
    """Make the first state a cheapest vertex under the LP dual. False if no vertex fits.

    Under that dual, a vertex that fits and one that does not cost the same, and none costs less.
    """
    state = core.states[0, 0]
    _choose(core, sub, cost, 0.0, 1.0, meter)
    light, light_cost = state.over, state.cost
    if light > 0.0:
        return False
    _choose(core, sub, cost, 1.0, 0.0, meter)
    heavy, heavy_cost = state.over, state.cost
    for _ in range(_DUAL_STEPS if heavy > 0.0 else 0):
        _choose(core, sub, cost, heavy - light, max(light_cost - heavy_cost, 0.0), meter)
        if not light < state.over < heavy:
            break
        if state.over > 0.0:
            heavy, heavy_cost = state.over, state.cost
        else:
            light, light_cost = state.over, state.cost
    return True


@kernel
def _choose(
    core: Core, sub: Subproblem, cost: Floats, of_cost: float, of_weight: float, meter: Record
) -> None:
    """Make the first state the vertex with the least of this blend of cost and weight."""
    total, load = 0.0, 0.0
    for g in range(sub.size.groups):
        best = sub.start[g]
        for i in range(best + 1, sub.start[g + 1]):
            heavier = core.weight[sub.variable[i]] - core.weight[sub.variable[best]]
            if of_cost * (cost[i] - cost[best]) + of_weight * heavier < 0.0:
                best = i
        core.groups[g].chosen = best
        total, load = total + cost[best], load + core.weight[sub.variable[best]]
    side = sub.upper[0] if core.sign > 0.0 else -sub.lower[0]
    core.states[0, 0].over, core.states[0, 0].cost = load - side, total
    meter.work += 20 + 3 * sub.size.n


@kernel
def _rate(core: Core, sub: Subproblem, cost: Floats, meter: Record) -> float:
    """Set the groups' rates. Return the sum of their largest costs."""
    size = 0.0
    for g in range(sub.size.groups):
        group, largest = core.groups[g], 0.0
        group.saves, group.pays = 0.0, np.inf
        for i in range(sub.start[g], sub.start[g + 1]):
            heavier = core.weight[sub.variable[i]] - core.weight[sub.variable[group.chosen]]
            if heavier > 0.0:
                group.saves = max(group.saves, (cost[group.chosen] - cost[i]) / heavier)
            elif heavier < 0.0:
                group.pays = min(group.pays, (cost[group.chosen] - cost[i]) / heavier)
            largest = max(largest, abs(cost[i]))
        size += largest
    meter.work += 6 * sub.size.n
    return size


@kernel
def _state_bound(over: float, cost: float, saves: float, pays: float) -> float:
    """The least that a state can come to cost and fit."""
    return cost + over * (pays if over > 0.0 else saves)


@kernel
def _merge(
    lists: tuple[Record, Record, Record],
    change: tuple[int, float, float],
    limits: tuple[float, float, float],
    links: Record,
    used: int,
) -> tuple[int, int]:
    """Write into the third list the states worth keeping among the first, and the second with the
    change made. Return how many they are, and how many links are in use."""
    (kept, changed, out), (variable, heavier, dearer), (saves, pays, cutoff) = lists, change, limits
    a, b, count, cheapest = 0, 0, 0, np.inf
    while a < kept.size or b < changed.size:
        fresh = a == kept.size or (b < changed.size and changed[b].over + heavier < kept[a].over)
        if fresh:
            over, cost, link = changed[b].over + heavier, changed[b].cost + dearer, changed[b].link
            b += 1
        else:
            over, cost, link = kept[a].over, kept[a].cost, kept[a].link
            a += 1
        if cost < cheapest:
            cheapest = cost
            if _state_bound(over, cost, saves, pays) < cutoff:
                if fresh:
                    links[used].variable, links[used].earlier = variable, link
                    link, used = used, used + 1
                if count > 0 and out[count - 1].over == over:
                    count -= 1
                out[count].over, out[count].cost, out[count].link = over, cost, link
                count += 1
    return count, used


@kernel
def _thin(states: Record, saves: float, pays: float) -> float:
    """Move every second state to the front. Return the least bound of the others."""
    least = np.inf
    for a in range(states.size):
        state, place = states[a], states[a // 2]
        if a % 2 == 0:
            place.over, place.cost, place.link = state.over, state.cost, state.link
        else:
            least = min(least, _state_bound(state.over, state.cost, saves, pays))
    return least


@kernel
def _trace(core: Core, sub: Subproblem, link: int, vertex: Ints) -> None:
    for g in range(sub.size.groups):
        vertex[g] = core.groups[g].chosen
    while link >= 0:
        i = core.links[link].variable
        vertex[sub.group[i]], link = i, core.links[link].earlier
