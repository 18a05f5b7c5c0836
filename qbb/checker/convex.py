"""The reformulation: a convex function that, with nonnegative products, stays below the objective.

It is built here from the problem and the proof's multipliers, so it holds for any multipliers whose
signs are right. Matrices are over v = (1, x).
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from qbb.checker.cuts import cut_slack, read_cliques
from qbb.checker.part import Part
from qbb.checker.reader import Reader, index, number, require
from qbb.checker.rules import Objective, propagate
from qbb.model.arrays import Floats, Ints, Sparse
from qbb.model.tolerances import EPSILON

_MOST_SLACKS = 1000  # of rows and cuts


def read_objective(header: Any, reader: Reader, part: Part) -> Objective:
    """Build the convex function g of a part from the multipliers that follow in the proof.
    `sizes` is g's matrix with each term replaced by its size, which bounds its rounding."""
    n = part.variables.size
    N = part.space.group.size
    shift = reader.numbers(n)
    g = _bordered(part.Q, part.c)
    sizes = _bordered(np.abs(part.Q), np.abs(part.c))
    g += _bordered(np.diag(shift), -shift)
    sizes += _bordered(np.diag(np.abs(shift)), np.abs(shift))
    products = np.zeros((0, 0))
    releases = np.zeros((0, 0))
    lifted = 0  # the order of W
    if header["products"]:
        T = _lift(header["slacks"], part)
        lifted = T.shape[0]
        W = _read_weights(reader, lifted, part)
        squares = np.append(W.diagonal()[:N], np.zeros(lifted - N))
        g -= T.T @ (T.T @ W).T - _border(T.T @ squares)
        sizes += abs(T).T @ (abs(T).T @ np.abs(W)).T + _border(abs(T).T @ np.abs(squares))
        products, releases = _released(T, W, part)
    cliques, terms, term_sizes = read_cliques(header, reader, part.space)
    if cliques.weight.size:
        T = sp.vstack([sp.eye_array(1, 1 + n), _lift([], part)], format="csr")
        g -= T.T @ (T.T @ terms.T).T
        sizes += abs(T).T @ (abs(T).T @ term_sizes.T).T

    equations = header["equations"]
    require(len(equations) <= 2 * n, "there are more equations than the format allows")
    A, lower, upper = part.rows(equations)
    sides = np.array([number(entry[2]) for entry in equations])
    E = sp.hstack([sp.csr_array(-sides[:, None]), A], format="csr")
    multipliers = reader.numbers(sides.size * (1 + n)).reshape(sides.size, 1 + n)
    g += 2.0 * (E.T @ multipliers)
    sizes += 2.0 * (abs(E).T @ np.abs(multipliers))
    widths = np.maximum(np.abs(upper - sides), np.abs(sides - lower))
    missed = 2.0001 * float(widths @ np.abs(multipliers).sum(axis=1))

    g = 0.5 * (g + g.T)
    require_convex(g[1:, 1:])
    roundings = 2 * lifted + cliques.weight.size + sides.size + 8 * N + 64
    reach = _reach(sizes, part.space.group[part.position])
    margin = 4.0 * roundings * EPSILON * reach + missed + 1e-250
    require(margin < 1e100, "the multipliers are too large")
    linear = np.zeros(N)
    hessian = np.zeros((N, N))
    linear[part.position] = 2.0 * g[0, 1:]
    hessian[np.ix_(part.position, part.position)] = 2.0 * g[1:, 1:]
    return Objective(float(g[0, 0]), linear, hessian, products, releases, margin, cliques)


def _border(vector: Floats) -> Floats:
    """Return the matrix whose quadratic form in v is `vector @ v`."""
    matrix = np.zeros((vector.size, vector.size))
    matrix[0] = vector
    return matrix


def _bordered(Q: Floats, c: Floats) -> Floats:
    """Return the matrix whose quadratic form in v is `x @ Q @ x + c @ x`."""
    matrix = _border(np.append(0.0, c))
    matrix[1:, 1:] = Q
    return matrix


def _lift(slacks: Any, part: Part) -> Sparse:
    """Return T such that T @ v is the choices and then the slacks. None of these is negative at a
    covered point."""
    space = part.space
    n = part.variables.size
    require(len(slacks) <= _MOST_SLACKS, "there are more slacks than the format allows")
    T = np.zeros((space.group.size + len(slacks), 1 + n))
    T[part.position, 1 + np.arange(n)] = 1.0
    for none in np.setdiff1d(np.arange(space.group.size), part.position):
        T[none] = np.append(1.0, -1.0 * (space.group[part.position] == space.group[none]))
    for k, (row, is_upper, limit, *cut) in enumerate(slacks, space.group.size):
        r = index(row, space.upper.size)
        sign, side = (1.0, space.upper[r]) if is_upper else (-1.0, -space.lower[r])
        if cut:
            slack = cut_slack(space, r, sign, limit, cut[0], part.whole_rows[r])
            T[k] = slack[1:] @ T[: space.group.size]
            T[k, 0] += slack[0]
            continue
        require(number(limit) >= side or part.give, "a slack can be negative")
        T[k] = np.append(max(limit, side), -sign * part.A[[r]].toarray())
    return sp.csr_array(T)


def _read_weights(reader: Reader, size: int, part: Part) -> Floats:
    """Read W. A weight may be negative only on the square of a choice, or on a product that is
    always 0."""
    W = np.zeros((size, size))
    space = part.space
    N = part.space.group.size
    upper = np.tri(size, dtype=bool).T
    W[upper] = reader.numbers(size * (size + 1) // 2, "<f4")
    W = np.where(upper, W, W.T)
    require((W[N:] >= 0.0).all(), "a product with a slack has a negative weight")
    negative = (W[:N, :N] < 0.0) & (space.group[:, None] != space.group)
    for i in np.flatnonzero(negative.any(axis=1)):
        active = (space.group != space.group[i]) | (np.arange(N) == i)
        wrong = propagate(space, active) and (active & negative[i]).any()
        require(not wrong, "a product that can be 1 has a negative weight")
    return W


def _released(T: Sparse, W: Floats, part: Part) -> tuple[Floats, Floats]:
    """Return the `products` and `releases` of an `Objective`: what a plane wins back of W."""
    N = part.space.group.size
    products = 2.0 * np.maximum(W[:N, :N], 0.0)
    np.fill_diagonal(products, 0.0)
    with_slacks = 2.0 * (T[N:].T @ W[N:, :N]).T
    releases = products.copy()
    releases[:, part.position] += with_slacks[:, 1:]
    releases[np.arange(N), np.arange(N)] += with_slacks[:, 0]
    return products, releases


def require_convex(Q: Floats) -> None:
    """Reject Q unless it is `spare` times the identity, plus L @ L.T, plus a rest whose norm is
    less than `spare`."""
    rounding = (len(Q) + 4) * EPSILON
    spare = 2.0 * rounding * float(np.abs(Q.diagonal()).sum())
    lowered = Q - spare * np.eye(len(Q))
    try:
        L = np.linalg.cholesky(lowered)
    except np.linalg.LinAlgError:
        L = np.zeros_like(Q)
    rest = np.linalg.norm(lowered - L @ L.T)
    rest += rounding * (np.square(L).sum() + np.abs(Q.diagonal()).max()) / 2.0
    require(1.001 * rest + 1e-140 < spare, "the reformulated objective is not convex")


def _reach(sizes: Floats, group: Ints) -> float:
    """Return the most of v @ sizes @ w, where v and w weigh each group by at most 1."""
    blocks = np.append(-1, group)
    order = np.argsort(blocks, kind="stable")
    firsts = np.flatnonzero(np.diff(blocks[order], prepend=-2))
    by_row = np.maximum.reduceat(sizes[order], firsts)
    return float(np.maximum.reduceat(by_row[:, order], firsts, axis=1).sum())
