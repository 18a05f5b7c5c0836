"""The continuous bound: the node's objective over its groups' simplices and its rows.

Pairwise descent moves weight inside one group at a time, and an augmented Lagrangian prices the
rows. The bound is the Lagrangian of the tangent plane, which holds at any point and any prices, so
the descent may stop whenever it likes.
"""

from typing import NamedTuple

import numpy as np

from qbb.binary.bounds.objective import (
    NodeObjective,
    find_gradient,
    hessian_entry,
    hessian_row,
    tangent,
)
from qbb.binary.form.standard import Model
from qbb.binary.form.subproblem import Region, add_column, lagrangian, priced
from qbb.compiled.jit import Record, dot, inlined, kernel, record
from qbb.compiled.meter import halted
from qbb.model.arrays import Floats

_OVERSHOOT = 1.3  # of each step
_REFRESH = 32  # sweeps between fresh gradients, which keeps their drift inside the margin


class Continuous(NamedTuple):
    """`warm_x` and `warm_prices` are in the standard form's numbers; the rest is local."""

    state: Record  # `plane`: the bound that `reduced` adds to; `value`; `converged`
    warm_x: Floats
    warm_prices: Floats
    x: Floats
    gradient: Floats
    reduced: Floats
    stiffness: Floats  # the curvature that the penalty adds along each variable
    prices: Floats
    pressure: Floats  # the price that each row would get at the current point
    penalty: Floats
    activity: Floats


def new_continuous(model: Model) -> Continuous:
    N, m = model.groups.of.size, model.rows.lower.size
    return Continuous(
        record(plane=0.0, value=0.0, converged=False),
        np.zeros(N),
        np.zeros(m),
        *(np.zeros(N) for _ in range(4)),
        *(np.zeros(m) for _ in range(4)),
    )


@kernel
def warm_start(g: NodeObjective, region: Region, relaxed: Continuous, meter: Record) -> None:
    """Take the point and the prices of the last solve, as far as the region still has them."""
    x = relaxed.x
    for group in range(region.size.groups):
        first, end = region.start[group], region.start[group + 1]
        total = 0.0
        for i in range(first, end):
            x[i] = relaxed.warm_x[region.variable[i]]
            total += x[i]
        for i in range(first, end):
            x[i] = x[i] / total if total > 1e-9 else 1.0 / (end - first)
    for r in range(region.size.rows):
        relaxed.prices[r] = relaxed.warm_prices[region.source_row[r]]
    find_gradient(g, x, relaxed.gradient, meter)


@kernel
def descend(
    g: NodeObjective,
    region: Region,
    relaxed: Continuous,
    cutoff: float,
    precision: float,
    sweeps: int,
    meter: Record,
) -> float:
    """Return a lower bound. Stop at `cutoff`, or when what could still be gained is less than
    `precision` times the room that is left below `cutoff`."""
    choose_penalties(g, region, relaxed)
    bound = -np.inf
    for done in range(0, sweeps, _REFRESH):
        if done:
            find_gradient(g, relaxed.x, relaxed.gradient, meter)
        load_rows(region, relaxed)
        more = min(sweeps - done, _REFRESH)
        bound = max(bound, iterate(g, region, relaxed, cutoff, precision, more, meter))
        if relaxed.state.converged or meter.stopped:
            break
    for i in range(region.size.n):
        relaxed.warm_x[region.variable[i]] = relaxed.x[i]
    for r in range(region.size.rows):
        relaxed.warm_prices[region.source_row[r]] = relaxed.prices[r]
    meter.work += 12 * region.size.n
    return bound


@kernel
def iterate(
    g: NodeObjective,
    region: Region,
    relaxed: Continuous,
    cutoff: float,
    precision: float,
    sweeps: int,
    meter: Record,
) -> float:
    """`descend`, once the penalties are chosen and the rows loaded."""
    x, state, bound = relaxed.x, relaxed.state, -np.inf
    for _ in range(sweeps):
        _sweep(g, region, relaxed, meter)
        misfit = _update_prices(region, relaxed)
        state.value, intercept = tangent(g, x, relaxed.gradient)
        state.plane = intercept + lagrangian(
            region, relaxed.gradient, relaxed.prices, relaxed.reduced
        )
        bound = max(bound, state.plane)
        meter.work += 100 + 4 * region.size.n + 3 * region.column_start[region.size.n]
        doubt = dot(relaxed.reduced, x, region.size.n) + misfit
        state.converged = bound >= cutoff or doubt <= precision * (cutoff - bound)
        if state.converged or halted(meter):
            break
    return bound


@kernel
def choose_penalties(g: NodeObjective, region: Region, relaxed: Continuous) -> None:
    """Make the rows' curvature about the same as the objective's, which keeps steps well sized."""
    n, penalty = region.size.n, relaxed.penalty
    curvature, spread = 0.0, 0.0
    for r in range(region.size.rows):
        penalty[r] = 0.0
    for i in range(n):
        curvature += hessian_entry(g, i, i)
        spread += abs(relaxed.gradient[i] - relaxed.gradient[region.start[region.group[i]]])
        for k in range(region.column_start[i], region.column_start[i + 1]):
            penalty[region.row[k]] = max(penalty[region.row[k]], region.weight[k] ** 2)
    crowding = max(1.0, region.column_start[n] / n)
    level = max(curvature, 0.2 * spread, 1e-30) / (n * crowding)
    for r in range(region.size.rows):
        penalty[r] = level / max(penalty[r], 1e-40)
    for i in range(n):
        relaxed.stiffness[i] = 0.0
        for k in range(region.column_start[i], region.column_start[i + 1]):
            relaxed.stiffness[i] += penalty[region.row[k]] * region.weight[k] ** 2


@kernel
def load_rows(region: Region, relaxed: Continuous) -> None:
    for r in range(region.size.rows):
        relaxed.activity[r] = 0.0
    for i in range(region.size.n):
        if relaxed.x[i] != 0.0:
            add_column(region, i, relaxed.x[i], relaxed.activity)
    for r in range(region.size.rows):
        _press(region, relaxed, r)


@inlined
def _press(region: Region, relaxed: Continuous, r: int) -> None:
    price, penalty, activity = relaxed.prices[r], relaxed.penalty[r], relaxed.activity[r]
    above = price + penalty * (activity - region.upper[r])
    below = price + penalty * (activity - region.lower[r])
    relaxed.pressure[r] = max(above, 0.0) + min(below, 0.0)


@inlined
def _update_prices(region: Region, relaxed: Continuous) -> float:
    """Step the prices. Return what the rows' misses are worth at them."""
    misfit = 0.0
    for r in range(region.size.rows):
        price = relaxed.prices[r] = relaxed.pressure[r]
        if price != 0.0:
            side = region.upper[r] if price > 0.0 else region.lower[r]
            misfit += abs(price * (relaxed.activity[r] - side))
        _press(region, relaxed, r)
    return misfit


@inlined
def _sweep(g: NodeObjective, region: Region, relaxed: Continuous, meter: Record) -> None:
    """In each group, move weight from the dearest variable in use to the cheapest."""
    n, x, gradient = region.size.n, relaxed.x, relaxed.gradient
    for group in range(region.size.groups):
        first, end = region.start[group], region.start[group + 1]
        up, down, least, most = first, first, np.inf, -np.inf
        for i in range(first, end):
            slope = gradient[np.uint64(i)] + priced(region, i, relaxed.pressure)
            in_use = slope if x[np.uint64(i)] > 0.0 else -np.inf
            up, least = (i if slope < least else up), (slope if slope < least else least)
            down, most = (i if in_use > most else down), (in_use if in_use > most else most)
        if most <= least:
            continue
        rising = g.hessian[hessian_row(g, up, meter) :]
        falling = g.hessian[hessian_row(g, down, meter) :]
        curvature = rising[up] + falling[down] - 2.0 * rising[down]
        curvature += relaxed.stiffness[up] + relaxed.stiffness[down]
        step = x[down]
        if _OVERSHOOT * (most - least) < step * curvature:
            step = _OVERSHOOT * (most - least) / curvature
        x[up] += step
        x[down] -= step
        for j in range(n):
            gradient[j] += step * (rising[j] - falling[j])
        for i, change in ((up, step), (down, -step)):
            for k in range(region.column_start[i], region.column_start[i + 1]):
                relaxed.activity[region.row[k]] += change * region.weight[k]
                _press(region, relaxed, region.row[k])
        meter.work += 40 + n // 6
