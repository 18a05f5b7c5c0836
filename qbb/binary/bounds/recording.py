"""Recording a continuous bound. The point and the duals are rounded to what the proof stores, no
finer than the bound needs, and the bound is then taken again from those."""

import numpy as np

from qbb.binary.bounds.continuous import Continuous
from qbb.binary.bounds.objective import NodeObjective, add_row, hessian_entry, tangent
from qbb.binary.form.rows import Rows
from qbb.binary.form.standard import KernelModel
from qbb.binary.form.subproblem import Subproblem, lagrangian
from qbb.binary.log.steps import PLANE, ProofLog, put, put_exponent, put_multiplier, round_off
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
    log: ProofLog,
    g: NodeObjective,
    sub: Subproblem,
    relaxed: Continuous,
    released: int,
    tolerance: float,
    meter: Record,
) -> float:
    """Record the tangent plane at the relaxed point, and return its value at 0. `released` is a
    free group that the objective already takes for fixed, or -1."""
    x, curvature, bits, last = relaxed.x, 0.0, 7, -1
    for i in range(sub.size.n):
        if 0.0 < x[i] < 1.0:
            curvature += hessian_entry(g, i, i)
    while bits < 42 and not 0.25 * curvature <= tolerance * (1 << bits):
        bits += 7
    put(log, PLANE)
    put(log, bits)
    for group in range(sub.size.groups):
        first, end, whole = sub.start[group], sub.start[group + 1], 1 << bits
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
                put(log, 2 * (sub.variable[i] - last) + (given < whole))
                last = sub.variable[i]
                if given < whole:
                    put(log, weight)
    put(log, 0)
    meter.work += 100 + 6 * sub.size.n
    state = relaxed.state
    state.value, intercept = tangent(g, x, relaxed.gradient)
    return intercept


@kernel
def record_duals(
    log: ProofLog,
    step: int,
    rows: Rows,
    sub: Subproblem,
    cost: Floats,
    duals: Floats,
    reduced: Floats,
    tolerance: float,
) -> float:
    """`lagrangian`, for the duals as they are recorded."""
    exponent = round_off(duals, sub.size.rows, tolerance / (1 + sub.size.groups))
    put_exponent(log, step, exponent)
    last, size = -1, 0.0
    for local in range(sub.size.rows):
        r, dual = sub.source_row[local], duals[local]
        last = put_multiplier(log, last, r, dual, exponent)
        if dual != 0.0:  # no weight is above 2
            side = rows.upper[r] if dual > 0.0 else rows.lower[r]
            size += abs(dual) * (abs(side) + 2.0 * (rows.start[r + 1] - rows.start[r]))
    put(log, 0)
    return lagrangian(sub, cost, duals, reduced) - log.state.rounding * size


@kernel
def record_bound(
    log: ProofLog,
    step: int,
    rows: Rows,
    g: NodeObjective,
    sub: Subproblem,
    relaxed: Continuous,
    released: int,
    tolerance: float,
    meter: Record,
) -> float:
    """Record the plane and the duals. Their bound is returned, and is `relaxed.state.plane`."""
    intercept = record_plane(log, g, sub, relaxed, released, tolerance, meter)
    relaxed.state.plane = intercept + record_duals(
        log, step, rows, sub, relaxed.gradient, relaxed.duals, relaxed.reduced, tolerance
    )
    return float(relaxed.state.plane)


@kernel
def record_point(log: ProofLog, model: KernelModel, sub: Subproblem, value: float) -> None:
    """A node is one feasible point. The checker sums its value again, and allows for rounding."""
    size, ones = 0.0, sub.ones
    for a in range(sub.size.ones):
        size += abs(model.costs.single[ones[a]])
        for b in range(a):
            size += abs(model.costs.pair[ones[a], np.uint64(ones[b])])
    lowest = value - 4.0 * (sub.size.ones + 5) * EPSILON * size
    log.state.leaves = min(log.state.leaves, lowest)
