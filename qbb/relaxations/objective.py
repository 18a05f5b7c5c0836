"""The convex objective of a node, in the local numbers of its region."""

from typing import NamedTuple

import numpy as np

from qbb.compiled.jit import Record, dot, kernel, record
from qbb.model.arrays import Floats
from qbb.reformulate.repair import Convex
from qbb.standard.region import Region


class NodeObjective(NamedTuple):
    """g(x) = shape.constant + linear @ x + x @ H @ x / 2. Row i of H starts at i * shape.n."""

    shape: Record
    linear: Floats
    hessian: Floats


def new_objective(size: int) -> NodeObjective:
    return NodeObjective(record(n=0, constant=0.0), np.zeros(size), np.zeros(size * size))


@kernel
def restrict_objective(convex: Convex, region: Region, g: NodeObjective, meter: Record) -> None:
    """Put in the fixed variables, and add the nonnegative products that those at 1 release."""
    n, variable = region.size.n, region.variable
    for i in range(n):
        g.linear[i] = convex.linear[variable[i]]
        source, row = convex.hessian[variable[i]], g.hessian[i * n :]
        for j in range(n):
            row[j] = source[np.uint64(variable[j])]  # an unsigned index needs no wrap-around test
    constant = convex.constant
    for a in range(region.size.ones):
        one = region.ones[a]
        hessian, pair, slack = convex.hessian[one], convex.pair[one], convex.slack[one]
        for i in range(n):
            k = np.uint64(variable[i])
            g.linear[i] += hessian[k] + pair[k] + slack[k]
        part = convex.linear[one]
        for b in range(region.size.ones):
            k = np.uint64(region.ones[b])
            part += 0.5 * (hessian[k] + pair[k]) + slack[k]
        constant += part
    g.shape.n, g.shape.constant = n, constant
    meter.work += n * n + 2 * region.size.ones * (n + region.size.ones)


@kernel
def add_row(g: NodeObjective, i: int, times: float, out: Floats) -> None:
    row = g.hessian[i * g.shape.n :]
    for j in range(g.shape.n):
        out[j] += times * row[j]


@kernel
def find_gradient(g: NodeObjective, x: Floats, gradient: Floats, meter: Record) -> None:
    n = g.shape.n
    for i in range(n):
        gradient[i] = g.linear[i]
    for i in range(n):
        if x[i] != 0.0:
            add_row(g, i, x[i], gradient)
            meter.work += 5 + n // 4


@kernel
def tangent(g: NodeObjective, x: Floats, gradient: Floats) -> tuple[float, float]:
    """g(x), and the value at 0 of the plane that touches g at x. By convexity g is above it."""
    slope, linear = dot(gradient, x, g.shape.n), dot(g.linear, x, g.shape.n)
    return g.shape.constant + 0.5 * (linear + slope), g.shape.constant + 0.5 * (linear - slope)
