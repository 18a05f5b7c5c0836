"""A reformulation as the proof states it, and the convex objective that follows from just that.

The checker builds its objective from the stored multipliers, so the search has to bound with the
same one. Each margin here is a few times the checker's, so that whatever prunes here prunes there.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from qbb.binary.form.standard import StandardForm
from qbb.binary.sdp.affine import INDEPENDENT, equations
from qbb.binary.sdp.lift import Lift, slack_rows
from qbb.binary.sdp.reformulation import Reformulation
from qbb.binary.sdp.repair import (
    ConvexObjective,
    DualSolution,
    StoredMultipliers,
    in_choices,
    released_products,
)
from qbb.model.arrays import Floats, Sparse
from qbb.model.tolerances import EPSILON

_WEIGHT_BITS = 16  # which take less from a bound than ADMM's own error does
_MULTIPLIER_BITS = 29


def widened(form: StandardForm) -> StandardForm:
    """The bounds then hold further outside the rows than the checker's have to. Which points are
    accepted stays the same."""
    rows, extra = form.model.rows, 2.0 * form.side_rows.tolerance()
    rows = rows._replace(lower=rows.lower - extra, upper=rows.upper + extra)
    return replace(form, model=form.model._replace(rows=rows))


def certify(form: StandardForm, series: Iterator[Reformulation]) -> Iterator[Reformulation]:
    for reformulation in series:
        assert reformulation.convex.dual_solution is not None
        convex, stored_duals = _certify(form, reformulation.convex.dual_solution)
        yield replace(reformulation, convex=convex, stored_duals=stored_duals)


def _certify(
    form: StandardForm, dual_solution: DualSolution
) -> tuple[ConvexObjective, StoredMultipliers]:
    """`g` is a symmetric matrix over (1, x), and `sizes` adds up the sizes of its terms."""
    n, N = form.c.size, form.model.groups.of.size
    g = _symmetric(form.Q + np.diag(dual_solution.shift), form.c - dual_solution.shift)
    sizes = _symmetric(np.abs(form.Q), np.abs(form.c) + 2.0 * np.abs(dual_solution.shift))
    sizes[1:, 1:] += np.diag(np.abs(dual_solution.shift))
    pair = slack = np.zeros((N, N))
    W = np.zeros((0, 0))
    slacks: list[tuple[Any, ...]] = []
    if dual_solution.products is not None:
        T, W, slacks = _stored_products(form, *dual_solution.products)
        squares = W.diagonal() * (np.arange(len(W)) < N)
        g -= T.T @ (T.T @ W).T
        g[0] += T.T @ squares
        sizes += abs(T).T @ (abs(T).T @ np.abs(W)).T
        sizes[0] += abs(T).T @ np.abs(squares)
        g = 0.5 * (g + g.T)
        pair, slack = released_products(form, T[N:], W)
    if (cliques := dual_solution.cliques).weight.size:
        T, terms = _with_constant(form), cliques.matrix(form.model.groups.of)
        g -= T.T @ (T.T @ terms).T
        terms = cliques._replace(weight=np.abs(cliques.weight)).matrix(form.model.groups.of)
        sizes += abs(T).T @ (abs(T).T @ np.abs(terms)).T

    rows = equations(form.rows) if dual_solution.on_equations else np.zeros(0, dtype=np.int64)
    E = np.column_stack([-form.rows.lower[rows], form.rows.A[rows].toarray()])
    multipliers = _shortened(_projecting(g, E), _MULTIPLIER_BITS)
    if rows.size:
        g += (added := E.T @ multipliers) + added.T
        sizes += 2.0 * np.abs(E).T @ np.abs(multipliers)
    missed = 8.0 * float(form.rows.tolerance()[rows] @ np.abs(multipliers).sum(axis=1))

    Q = g[1:, 1:]
    shift = -min(np.linalg.eigvalsh(Q)[0], 0.0) if rows.size or W.size else 0.0
    shift += 8.0 * (n + 4) * EPSILON * (np.abs(Q.diagonal()).sum() + np.linalg.norm(sizes)) + 1e-100
    reach = _reach(form, sizes) + 2.0 * n * shift
    # The checker takes 4 K roundings of the reach, with 64 in K where this has 300, and 1e-250.
    roundings = 2 * len(W) + 2 * cliques.weight.size + rows.size + 8 * N + 300
    constant = g[0, 0] - 12.0 * roundings * EPSILON * reach - missed - 1e-200
    convex = in_choices(form, Q + shift * np.eye(n), 2.0 * g[0, 1:] - shift, float(constant))
    stored = W[np.tri(len(W), dtype=bool).T].astype("<f4")
    stored_duals = StoredMultipliers(
        dual_solution.shift + shift, stored, slacks, rows, multipliers, cliques
    )
    return convex._replace(pair=pair, slack=slack, cliques=cliques), stored_duals


def _with_constant(form: StandardForm) -> Sparse:
    """(1, z) from (1, x)."""
    return sp.vstack([sp.eye_array(1, 1 + form.c.size), form.expand], format="csr")


def _symmetric(Q: Floats, c: Floats) -> Floats:
    return np.block([[0.0, 0.5 * c], [0.5 * c[:, None], Q]])


def _stored_products(
    form: StandardForm, lift: Lift, weights: Floats
) -> tuple[Sparse, Floats, list[tuple[Any, ...]]]:
    """The lift without its constant and with unscaled slacks, and its weights as stored."""
    rows, slacks = slack_rows(form, lift.slacks), list[tuple[Any, ...]]()
    divisors = np.append(np.ones(form.expand.shape[0]), [one.divisor for one in lift.slacks])
    for (r, sign, _, cut), limit in zip(lift.slacks, rows[:, 0].tolist(), strict=True):
        if cut is None:
            slacks.append((r, sign > 0.0, limit))
        else:
            terms = np.column_stack([cut.choices, cut.coefficients]).tolist()
            slacks.append((r, sign > 0.0, cut.limit, terms))
    parts = [form.expand, sp.csr_array(rows @ _with_constant(form))]
    W = np.clip(weights / np.outer(divisors, divisors), -1e38, 1e38)
    W = _shortened(W, _WEIGHT_BITS).astype(np.float32).astype(np.float64)
    return sp.vstack(parts, format="csr"), W, slacks


def _shortened(numbers: Floats, bits: int) -> Floats:
    """Round to so many significant bits. The zeros that follow them compress to almost nothing."""
    fraction, exponent = np.frexp(numbers)
    return np.ldexp(np.rint(np.ldexp(fraction, bits)), exponent - bits)


def _projecting(g: Floats, E: Floats) -> Floats:
    """Multipliers for the equations E @ (1, x) = 0 that project g's argument on them."""
    if not E.size:
        return E
    inverse = np.linalg.pinv(E[:, 1:], INDEPENDENT).T
    pulled = inverse @ g[1:]
    return 0.5 * (pulled[:, 1:] @ inverse.T) @ E - pulled


def _reach(form: StandardForm, sizes: Floats) -> float:
    """The most that the terms of one point can add up to."""
    groups = form.model.groups
    places, firsts = np.append(0, 1 + form.position), np.append(0, 1 + groups.start[:-1])
    for _ in range(2):
        spread = np.zeros((1 + groups.of.size, sizes.shape[1]))
        spread[places] = sizes
        sizes = np.maximum.reduceat(spread, firsts).T
    return float(sizes.sum())
