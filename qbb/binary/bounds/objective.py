"""The convex objective of a node, in the local numbers of its subproblem."""

from typing import NamedTuple

import numpy as np

from qbb.binary.bounds.terms import HalfCliques, NodeTerms, no_terms
from qbb.binary.form.subproblem import Subproblem
from qbb.binary.sdp.hypermetric import WIDEST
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
    variable: Ints  # the subproblem's
    terms: NodeTerms


class FixedSums(NamedTuple):
    """The rows of the variables at 1, added up. They follow from one node to the next."""

    state: Record  # `updates` since the sums were fresh
    one: Ints  # (G,): the variable of each group that is in the sums, or -1
    wanted: Ints  # (G,), spare
    linear: Floats  # (N,): of the Hessian and the released products
    charged: Floats  # (N,)
    beyond: Ints  # for each half of a clique: its literals at 1, less its m
    slopes: Floats  # by literal: what the halves release, with `state.constant`
    spare: Floats  # by literal


def new_objective(sub: Subproblem) -> NodeObjective:
    N = sub.variable.size
    shape = record(n=0, constant=0.0)
    return NodeObjective(
        shape, np.zeros(N), np.zeros(N * N), np.zeros(N, dtype=bool), sub.variable, no_terms()
    )


def new_sums(size: int, groups: int, terms: NodeTerms) -> FixedSums:
    one, wanted = np.full((2, groups), -1, dtype=np.int64)
    sizes = (terms.cliques.members >= 0).sum(axis=1)
    is_opposite = 2 * np.arange(sizes.size) >= sizes.size
    beyond = -((sizes - 1 + is_opposite) // 2)
    linear, charged = np.zeros((2, size))
    slopes, spare = np.zeros((2, terms.cliques.literals))
    state = record(updates=0, constant=0.0)
    return FixedSums(state, one, wanted, linear, charged, beyond, slopes, spare)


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
    if terms.cliques.literals:
        add_slopes(terms.cliques, sums.slopes, sub, g.linear, g.linear[:0], meter)
    constant = terms.constant + sums.state.constant
    for a in range(sub.size.ones):
        one = sub.ones[a]
        constant += terms.linear[one] + 0.5 * (sums.linear[one] + sums.charged[one])
    g.shape.n, g.shape.constant = n, constant
    meter.work += 20 + n + 4 * sums.one.size


@kernel
def _follow(
    sums: FixedSums, terms: NodeTerms, group_of: Ints, sub: Subproblem, meter: Record
) -> None:
    one, wanted, cliques = sums.one, sums.wanted, terms.cliques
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
            if one[group] >= 0:
                for use in range(cliques.start[one[group]], cliques.start[one[group] + 1]):
                    sums.beyond[cliques.using[use]] -= 1
            one[group] = -1
        for j in range(sums.linear.size):
            sums.linear[j] = sums.charged[j] = 0.0
        for literal in range(sums.slopes.size):
            sums.slopes[literal] = 0.0
        sums.state.constant = 0.0
    for group in range(one.size):
        if one[group] != wanted[group]:
            for j, sign in ((one[group], -1.0), (wanted[group], 1.0)):
                if j >= 0:
                    _add_table_row(terms.fixed, j, sign, sums.linear, meter)
                    _add_table_row(terms.charged, j, sign, sums.charged, meter)
                    if cliques.weight.size:
                        _count(cliques, j, sign, sums, meter)
            one[group] = wanted[group]


@kernel
def _count(cliques: HalfCliques, j: int, sign: float, sums: FixedSums, meter: Record) -> None:
    """Choice j is made, or with a `sign` of -1 taken back."""
    for use in range(cliques.start[j], cliques.start[j + 1]):
        h = np.uint64(cliques.using[use])
        others = sums.beyond[h] - (sign < 0.0)
        sums.beyond[h] += int(sign)
        if others >= 0:
            sums.state.constant += sign * others * cliques.weight[h]
            for a in range(WIDEST):
                if cliques.members[h, a] < 0:
                    break
                sums.slopes[cliques.members[h, a]] += sign * cliques.weight[h]
    meter.work += 10 + 5 * (cliques.start[j + 1] - cliques.start[j])


@kernel
def release(cliques: HalfCliques, sums: FixedSums, j: int, meter: Record) -> None:
    """Set `sums.spare` to what making choice j adds to the slopes of the other groups' literals."""
    slopes = sums.spare
    for literal in range(slopes.size):
        slopes[literal] = 0.0
    for use in range(cliques.start[j], cliques.start[j + 1]):
        h = np.uint64(cliques.using[use])
        for a in range(WIDEST if sums.beyond[h] >= 0 else 0):
            if cliques.members[h, a] < 0:
                break
            slopes[np.uint64(cliques.members[h, a])] += cliques.weight[h]
    for k in range(cliques.literal_start[j], cliques.literal_start[j + 1]):
        slopes[cliques.literal[k]] = 0.0
    meter.work += 5 * (cliques.start[j + 1] - cliques.start[j]) + slopes.size // 8


@kernel
def add_slopes(
    cliques: HalfCliques, slopes: Floats, sub: Subproblem, out: Floats, also: Floats, meter: Record
) -> None:
    """Add to each free choice, by its local number, the slopes of the literals that it sets. The
    second array may be empty."""
    for i in range(sub.size.n):
        j = np.uint64(sub.variable[i])
        total = 0.0
        for k in range(cliques.literal_start[j], cliques.literal_start[j + np.uint64(1)]):
            total += slopes[np.uint64(cliques.literal[np.uint64(k)])]
        out[i] += total
        if also.size:
            also[i] += total
    meter.work += sub.size.n * (1 + cliques.literal.size // cliques.start.size)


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
