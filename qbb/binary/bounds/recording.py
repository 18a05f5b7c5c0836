"""Recording a continuous bound. The point and the prices are rounded to what the proof stores, no
finer than the bound needs, and the bound is then taken again from those."""

import numpy as np

from qbb.binary.bounds.continuous import Continuous
from qbb.binary.bounds.objective import NodeObjective, add_row, hessian_entry, tangent
from qbb.binary.form.rows import Rows
from qbb.binary.form.standard import Model
from qbb.binary.form.subproblem import Region, lagrangian
from qbb.binary.log.steps import PLANE, Trail, put, put_exponent, put_multiplier, round_off
from qbb.compiled.jit import Record, kernel
from qbb.model.arrays import Floats
from qbb.model.tolerances import EPSILON

_OF_EXCESS, _OF_ROOM = 0.5, 0.03  # what rounding may cost a bound above the cutoff, and one below


@kernel
def affordable(bound: float, cutoff: float) -> float:
    """What rounding may take from the bound."""
    return _OF_EXCESS * (bound - cutoff) if bound >= cutoff else _OF_ROOM * (cutoff - bound)


@kernel
def record_plane(
    trail: Trail,
    g: NodeObjective,
    region: Region,
    relaxed: Continuous,
    released: int,
    tolerance: float,
    meter: Record,
) -> float:
    """Record the tangent plane at the relaxed point, and return its value at 0. `released` is a
    free group that the objective already takes for fixed, or -1."""
    x, curvature, bits, last = relaxed.x, 0.0, 7, -1
    for i in range(region.size.n):
        if 0.0 < x[i] < 1.0:
            curvature += hessian_entry(g, i, i)
    while bits < 42 and not 0.25 * curvature <= tolerance * (1 << bits):
        bits += 7
    put(trail, PLANE)
    put(trail, bits)
    for group in range(region.size.groups):
        first, end, whole = region.start[group], region.start[group + 1], 1 << bits
        total, running, given = 0.0, 0.0, 0
        for i in range(first, end):
            total += x[i]
        for i in range(first, end):
            if x[i] == 0.0:
                continue
            running += x[i]
            weight = min(max(int(running / total * whole + 0.5) - given, 0), whole - given)
            given += weight
            if weight / whole != x[i]:
                add_row(g, i, weight / whole - x[i], relaxed.gradient, meter)
                x[i] = weight / whole
            if weight > 0 and group != released:
                put(trail, 2 * (region.variable[i] - last) + (given < whole))
                last = region.variable[i]
                if given < whole:
                    put(trail, weight)
    put(trail, 0)
    meter.work += 100 + 6 * region.size.n
    state = relaxed.state
    state.value, intercept = tangent(g, x, relaxed.gradient)
    return intercept


@kernel
def record_prices(
    trail: Trail,
    step: int,
    rows: Rows,
    region: Region,
    cost: Floats,
    prices: Floats,
    reduced: Floats,
    tolerance: float,
) -> float:
    """`lagrangian`, for the prices as they are recorded."""
    exponent = round_off(prices, region.size.rows, tolerance / (1 + region.size.groups))
    put_exponent(trail, step, exponent)
    last, size = -1, 0.0
    for local in range(region.size.rows):
        r, price = region.source_row[local], prices[local]
        last = put_multiplier(trail, last, r, price, exponent)
        if price != 0.0:  # no weight is above 2
            side = rows.upper[r] if price > 0.0 else rows.lower[r]
            size += abs(price) * (abs(side) + 2.0 * (rows.start[r + 1] - rows.start[r]))
    put(trail, 0)
    return lagrangian(region, cost, prices, reduced) - trail.state.rounding * size


@kernel
def record_bound(
    trail: Trail,
    step: int,
    rows: Rows,
    g: NodeObjective,
    region: Region,
    relaxed: Continuous,
    released: int,
    tolerance: float,
    meter: Record,
) -> float:
    """Record the plane and the prices. Their bound is returned, and is `relaxed.state.plane`."""
    intercept = record_plane(trail, g, region, relaxed, released, tolerance, meter)
    relaxed.state.plane = intercept + record_prices(
        trail, step, rows, region, relaxed.gradient, relaxed.prices, relaxed.reduced, tolerance
    )
    return float(relaxed.state.plane)


@kernel
def record_point(trail: Trail, model: Model, region: Region, value: float) -> None:
    """A node is one feasible point. The checker sums its value again, and allows for rounding."""
    size, ones = 0.0, region.ones
    for a in range(region.size.ones):
        size += abs(model.costs.single[ones[a]])
        for b in range(a):
            size += abs(model.costs.pair[ones[a], np.uint64(ones[b])])
    lowest = value - 4.0 * (region.size.ones + 5) * EPSILON * size
    trail.state.leaves = min(trail.state.leaves, lowest)
