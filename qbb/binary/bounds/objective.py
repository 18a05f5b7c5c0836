"""The convex objective of a node, in the local numbers of its region."""

from typing import NamedTuple

import numpy as np

from qbb.binary.bounds.terms import NodeTerms, no_terms
from qbb.binary.form.subproblem import Subproblem
from qbb.compiled.jit import Record, dot, inlined, kernel, record
from qbb.model.arrays import Flags, Floats, Ints

_MOST_UPDATES = 100  # between fresh sums, which keeps their drift inside the margin


class NodeObjective(NamedTuple):
    """g(x) = shape.constant + linear @ x + x @ H @ x / 2.

    A node needs few of H's rows, so `hessian_row` copies each when it is first asked for.
    """

    shape: Record
    linear: Floats
    hessian: Floats  # row i starts at i * shape.n
    copied: Flags  # (n,)
    variable: Ints  # the region's
    terms: NodeTerms


class FixedSums(NamedTuple):
    """The rows of the variables at 1, added up. They follow from one node to the next."""

    state: Record  # `updates` since the sums were fresh
    one: Ints  # (G,): the variable of each group that is in the sums, or -1
    wanted: Ints  # (G,), spare
    linear: Floats  # (N,): of the Hessian and the released products
    charged: Floats  # (N,)


def new_objective(sub: Subproblem) -> NodeObjective:
    N = sub.variable.size
    shape = record(n=0, constant=0.0)
    return NodeObjective(
        shape, np.zeros(N), np.zeros(N * N), np.zeros(N, dtype=bool), sub.variable, no_terms()
    )


def new_sums(size: int, groups: int) -> FixedSums:
    one, wanted = np.full((2, groups), -1, dtype=np.int64)
    return FixedSums(record(updates=0), one, wanted, np.zeros(size), np.zeros(size))


@kernel
def restrict_objective(
    g: NodeObjective, sums: FixedSums, group_of: Ints, sub: Subproblem, meter: Record
) -> None:
    """Put in the fixed variables, and add the nonnegative products that those at 1 release."""
    n, terms = sub.size.n, g.terms
    _follow(sums, terms, group_of, sub, meter)
    for i in range(n):
        j = np.uint64(sub.variable[i])
        g.linear[i], g.copied[i] = terms.linear[j] + sums.linear[j], False
    constant = terms.constant
    for a in range(sub.size.ones):
        one = sub.ones[a]
        constant += terms.linear[one] + 0.5 * (sums.linear[one] + sums.charged[one])
    g.shape.n, g.shape.constant = n, constant
    meter.work += 20 + n + 4 * sums.one.size


@kernel
def _follow(
    sums: FixedSums, terms: NodeTerms, group_of: Ints, sub: Subproblem, meter: Record
) -> None:
    one, wanted = sums.one, sums.wanted
    for group in range(one.size):
        wanted[group] = -1
    for a in range(sub.size.ones):
        wanted[group_of[sub.ones[a]]] = sub.ones[a]
    leaving = 0
    for group in range(one.size):
        leaving += one[group] != wanted[group] and one[group] >= 0
    sums.state.updates += leaving
    if 2 * leaving >= sub.size.ones or sums.state.updates > _MOST_UPDATES:
        sums.state.updates = 0
        for group in range(one.size):
            one[group] = -1
        for j in range(sums.linear.size):
            sums.linear[j] = sums.charged[j] = 0.0
    for group in range(one.size):
        if one[group] != wanted[group]:
            for j, sign in ((one[group], -1.0), (wanted[group], 1.0)):
                if j >= 0:
                    _add_table_row(terms.fixed, j, sign, sums.linear, meter)
                    _add_table_row(terms.charged, j, sign, sums.charged, meter)
            one[group] = wanted[group]


@kernel
def _add_table_row(table: Floats, j: int, sign: float, total: Floats, meter: Record) -> None:
    for k in range(table.shape[0]):
        total[k] += sign * table[np.uint64(j), k]
    meter.work += 10 + table.shape[0] // 3


@inlined
def hessian_row(g: NodeObjective, i: int, meter: Record) -> int:
    """Where row i starts in `g.hessian`."""
    n = g.shape.n
    if not g.copied[i]:
        g.copied[i] = True
        source, row = g.terms.hessian[g.variable[i]], g.hessian[i * n :]
        for j in range(n):
            row[j] = source[np.uint64(g.variable[j])]  # unsigned, it needs no wrap-around test
        meter.work += 40 + 2 * n // 3
    return i * n


@inlined
def hessian_entry(g: NodeObjective, i: int, j: int) -> float:
    return g.terms.hessian[np.uint64(g.variable[i]), np.uint64(g.variable[j])]


@inlined
def add_row(g: NodeObjective, i: int, times: float, out: Floats, meter: Record) -> None:
    row = g.hessian[hessian_row(g, i, meter) :]
    for j in range(g.shape.n):
        out[j] += times * row[j]
    meter.work += 10 + g.shape.n // 8


@kernel
def find_gradient(g: NodeObjective, x: Floats, gradient: Floats, meter: Record) -> None:
    n = g.shape.n
    for i in range(n):
        gradient[i] = g.linear[i]
    for i in range(n):
        if x[i] != 0.0:
            add_row(g, i, x[i], gradient, meter)


@inlined
def tangent(g: NodeObjective, x: Floats, gradient: Floats) -> tuple[float, float]:
    """g(x), and the value at 0 of the plane that touches g at x. By convexity g is above it."""
    slope, linear = dot(gradient, x, g.shape.n), dot(g.linear, x, g.shape.n)
    return g.shape.constant + 0.5 * (linear + slope), g.shape.constant + 0.5 * (linear - slope)
