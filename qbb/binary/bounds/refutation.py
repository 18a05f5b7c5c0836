"""The sub-proof behind a node that CHR prunes: no integer point is below the cutoff on one plane.

No oracle's word is recorded. Its answer is found again by a search whose every step the checker can
repeat: with knapsack bounds for capacities, and with priced rows for anything else.
"""

import numpy as np

from qbb.binary.bounds.objective import find_gradient
from qbb.binary.bounds.recording import record_plane, record_prices
from qbb.binary.bounds.workspace import Workspace
from qbb.binary.form.domain import Domain, choose, propagate
from qbb.binary.form.subproblem import add_column, lagrangian
from qbb.binary.log.steps import CASE, END, PRICES, begin, finish, overflowed, put
from qbb.binary.oracles.assignment import pack
from qbb.binary.oracles.lagrangian import dive
from qbb.binary.oracles.structure import CAPACITIES
from qbb.compiled.jit import kernel
from qbb.compiled.meter import must_stop
from qbb.model.arrays import Floats

_FIRST_STEPS, _LATER_STEPS = 100, 10
_EMPTY, _BELOW = -1, -2  # no point is left, or one that is below the ceiling
_DEAD = 1e60  # the cost of a choice that is gone


@kernel
def refute(w: Workspace, deadline: int) -> bool:
    """Record that the node has no point below the cutoff, by the plane that CHR ended with.
    If that is not shown by the `deadline`, record nothing and return False."""
    trail, region, at, cutoff = w.trail, w.region, w.trial.relaxed, w.best.state.cutoff
    x = w.hull.x if w.hull.state.count > 0 else w.relaxed.x
    for i in range(region.size.n):
        at.x[i] = max(x[i], 0.0)
    for r in range(region.size.rows):
        at.prices[r] = w.relaxed.prices[r]
    find_gradient(w.objective, at.x, at.gradient, w.meter)
    begin(trail)
    tolerance = 1e-4 * max(cutoff - w.relaxed.state.plane, 0.0)
    ceiling = cutoff - record_plane(trail, w.objective, region, at, -1, tolerance, w.meter)
    if w.oracle.state.structure == CAPACITIES:
        shown = _by_knapsacks(w, ceiling, deadline)
    else:
        shown = _by_prices(w, ceiling, deadline)
    if not shown or overflowed(trail):
        trail.state.used = trail.state.start
        return False
    finish(trail, -1, cutoff, 0)
    return True


@kernel
def _by_knapsacks(w: Workspace, ceiling: float, deadline: int) -> bool:
    oracle, region, meter, at = w.oracle, w.region, w.meter, w.trial.relaxed
    found, cost = oracle.found, at.gradient
    state = found.state
    state.count = state.pooled = 0
    state.ceiling, state.started, state.deadline = ceiling, meter.work, deadline
    pack(oracle.packing, region, cost, at.prices, 0, oracle.vertex, found, meter)  # only sets up
    bound = dive(oracle.dive, oracle.packing, region, cost, at.prices, found, w.trail, meter)
    return bool(state.count == 0 and bound >= ceiling)


@kernel
def _by_prices(w: Workspace, ceiling: float, deadline: int) -> bool:
    """Depth first: one case takes a choice, and the node is bounded again without it."""
    groups, region, stack, depth, steps = w.model.groups, w.region, w.stack, 0, _FIRST_STEPS
    _copy(w.domain, Domain(stack.alive[0], stack.choices[0], stack.binding))
    while not must_stop(w.meter, deadline) and not overflowed(w.trail):
        domain = Domain(stack.alive[depth], stack.choices[depth], stack.binding)
        i, steps = _branch(w, domain, ceiling, steps), _LATER_STEPS
        if i == _BELOW or (i == _EMPTY and depth == 0):
            return i == _EMPTY
        if i == _EMPTY:
            put(w.trail, END)
            depth -= 1
            continue
        j, depth = region.variable[i], depth + 1
        inner = Domain(stack.alive[depth], stack.choices[depth], stack.binding)
        _copy(domain, inner)
        choose(groups, inner, j)
        domain.alive[j] = False
        domain.choices[groups.of[j]] -= 1
        put(w.trail, CASE + j)
    return False


@kernel
def _branch(w: Workspace, domain: Domain, ceiling: float, steps: int) -> int:
    """Shrink the domain, and return the choice to take next, or _EMPTY or _BELOW."""
    groups, rows, region = w.model.groups, w.model.rows, w.region
    if not (
        propagate(groups, rows, domain, w.meter)
        and _price_out(w, domain, ceiling, steps)
        and propagate(groups, rows, domain, w.meter)
    ):
        return _EMPTY
    chosen, total = _heaviest(w, domain), 0.0
    if chosen >= 0:
        return chosen
    for i in range(region.size.n):
        total += w.trial.relaxed.gradient[i] if domain.alive[region.variable[i]] else 0.0
    return _EMPTY if total >= ceiling else _BELOW  # the checker values a lone point itself


@kernel
def _copy(source: Domain, target: Domain) -> None:
    for j in range(source.alive.size):
        target.alive[j] = source.alive[j]
    for g in range(source.choices.size):
        target.choices[g] = source.choices[g]


@kernel
def _price_out(w: Workspace, domain: Domain, ceiling: float, steps: int) -> bool:
    """Raise the Lagrangian by Polyak's steps, and remove the choices that it puts at the ceiling.
    False if that is all of them."""
    region, at, trail, cost = w.region, w.trial.relaxed, w.trail, w.trial.linear
    n, m, best, length = region.size.n, region.size.rows, -np.inf, 1.0
    for i in range(n):
        cost[i] = at.gradient[i] if domain.alive[region.variable[i]] else _DEAD
    for r in range(m):
        at.pressure[r] = at.prices[r]
    for _ in range(steps):
        bound = lagrangian(region, cost, at.pressure, at.reduced)
        w.meter.work += 100 + 6 * n + 4 * region.column_start[n]
        if bound > best:
            best = bound
            for r in range(m):
                at.prices[r] = at.pressure[r]
        else:
            length *= 0.8
        if bound >= ceiling or not _step(w, at.pressure, 1.5 * length * (ceiling - bound)):
            break
    before, tolerance = trail.state.used, 0.1 * abs(ceiling - best)
    bound = record_prices(
        trail, PRICES, w.model.rows, region, cost, at.prices, at.reduced, tolerance
    )
    if bound >= ceiling:
        return False
    removed = 0
    for i in range(n):
        j = region.variable[i]
        if domain.alive[j] and bound + at.reduced[i] >= ceiling:
            domain.alive[j], removed = False, removed + 1
            domain.choices[w.model.groups.of[j]] -= 1
    if removed == 0:
        trail.state.used = before
    return True


@kernel
def _step(w: Workspace, prices: Floats, rise: float) -> bool:
    """Move the prices along the rows' misses, far enough to gain `rise` if nothing else changed."""
    region, reduced, slope = w.region, w.trial.relaxed.reduced, w.trial.relaxed.activity
    for r in range(region.size.rows):
        slope[r] = 0.0
    for g in range(region.size.groups):
        for i in range(region.start[g], region.start[g + 1]):
            if reduced[i] == 0.0:
                add_column(region, i, 1.0, slope)
                break
    norm = 0.0
    for r in range(region.size.rows):
        above, below = slope[r] - region.upper[r], slope[r] - region.lower[r]
        if prices[r] != 0.0:
            slope[r] = above if prices[r] > 0.0 else below
        else:
            slope[r] = max(above, 0.0) + min(below, 0.0)
        norm += slope[r] ** 2
    for r in range(region.size.rows if norm > 1e-18 else 0):
        moved = prices[r] + rise / norm * slope[r]
        prices[r] = moved if moved * prices[r] >= 0.0 else 0.0
    return norm > 1e-18


@kernel
def _heaviest(w: Workspace, domain: Domain) -> int:
    """The cheapest choice of the free group that uses the rows most, or -1 if none is free."""
    region, reduced, chosen, most = w.region, w.trial.relaxed.reduced, -1, -1.0
    for g in range(region.size.groups):
        cheapest, count, use = -1, 0, 0.0
        for i in range(region.start[g], region.start[g + 1]):
            if domain.alive[region.variable[i]]:
                cheapest = i if cheapest < 0 or reduced[i] < reduced[cheapest] else cheapest
                count += 1
                for k in range(region.column_start[i], region.column_start[i + 1]):
                    use += abs(region.weight[k])
        if count > 1 and use / count > most:
            chosen, most = cheapest, use / count
    return chosen
