"""The convex objective of a tree of boxes, and the planes that bound it."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from qbb.checker.convex import require_convex
from qbb.checker.mixed import Mixed
from qbb.checker.original import EPSILON
from qbb.checker.reader import index, number, require
from qbb.model.arrays import Floats, Sparse
from qbb.model.problem import MAX_DENSE


@dataclass
class Plane:
    """No feasible value is below `constant + r @ x`, for some r between `low` and `high`.
    Sums of its terms are lowered by `rounding` times their sizes."""

    constant: float
    size: float
    low: Floats
    high: Floats
    rounding: float

    def least(self, lo: Floats, hi: Floats) -> Floats:
        """Of each variable's term."""
        ends = [
            np.where(r == 0.0, 0.0, r * np.where(r > 0.0, lo, hi)) for r in (self.low, self.high)
        ]
        return np.minimum(*ends)

    def bound(self, terms: Floats) -> float:
        bound = self.constant + terms.sum() - self.rounding * (self.size + np.abs(terms).sum())
        return float(bound) - 1e-290 if bound < np.inf else -math.inf


class Planes:
    """g is the objective less the products and plus the switches. With no `about`, it is 0."""

    def __init__(self, mixed: Mixed, about: Any, lo: Floats, hi: Floats) -> None:
        self._mixed, n, given = mixed, mixed.n, about is not None
        self._columns = sp.csr_array(mixed.A.T)
        self._column_sizes = abs(self._columns)
        products = (
            [(index(a, 2 * n), index(b, 2 * n), number(w)) for a, b, w in about["products"]]
            if given
            else []
        )
        switches = (
            [(index(j, n), index(k, n), number(w)) for j, k, w in about["switches"]]
            if given
            else []
        )
        _require_signs(mixed, products, lo, hi)
        _require_switches(mixed, switches, lo, hi)
        table = np.array(products).reshape(-1, 3)
        self._first, self._second = table[:, :2].T.astype(np.int64)
        self._weight = np.where(self._first % 2 == self._second % 2, table[:, 2], -table[:, 2])
        terms = [(a // 2, b // 2, -w if a % 2 == b % 2 else w) for a, b, w in products]
        terms += [(j, k, -w) for j, k, w in switches]
        self._H = _hessian(mixed.Q if given else sp.csr_array((n, n)), terms)
        _require_blocks(self._H)
        self._H_sizes = abs(self._H)
        own, weights = [j for j, _, _ in switches], np.array([w for _, _, w in switches])
        self._c = given * mixed.c + np.bincount(own, weights, n)
        self._c_sizes = given * np.abs(mixed.c) + np.bincount(own, np.abs(weights), n)
        touched = [self._H.indices, mixed.A.indices, self._first // 2, self._second // 2, own]
        self._longest = int(
            np.bincount(np.concatenate(touched).astype(np.int64), minlength=1).max()
        )

    def plane(self, x: Floats, prices: Floats, lo: Floats, hi: Floats) -> Plane:
        """g's tangent at x, with the products taken in this box, and the rows priced in."""
        mixed, n = self._mixed, x.size
        ends = np.column_stack([lo, hi]).ravel()
        s, t = ends[self._first], ends[self._second]
        places = np.concatenate([self._first, self._second]) // 2
        linear, constants = (
            np.concatenate([self._weight * t, self._weight * s]),
            self._weight * s * t,
        )
        image, image_sizes = self._H @ x, self._H_sizes @ np.abs(x)
        r = image + self._c + np.bincount(places, linear, n) - self._columns @ prices
        sizes = image_sizes + self._c_sizes + np.bincount(places, np.abs(linear), n)
        doubt = (self._longest + 8) * EPSILON * (sizes + self._column_sizes @ np.abs(prices))
        used = np.flatnonzero(prices)
        paid = prices[used] * np.where(prices[used] > 0.0, mixed.lower[used], mixed.upper[used])
        return Plane(
            constant=float(paid.sum() - constants.sum() - 0.5 * x @ image),
            size=float(np.abs(paid).sum() + np.abs(constants).sum() + np.abs(x) @ image_sizes),
            low=r - doubt,
            high=r + doubt,
            rounding=(n + mixed.m + self._weight.size + self._longest + 8) * EPSILON,
        )


def _require_signs(
    mixed: Mixed, products: list[tuple[int, int, float]], lo: Floats, hi: Floats
) -> None:
    ends = np.column_stack([lo, hi]).ravel()
    for a, b, weight in products:
        require(np.isfinite(ends[[a, b]]).all(), "a product uses a bound that is absent")
        zero = a ^ 1 == b and hi[a // 2] - lo[a // 2] <= mixed.domains.integer[a // 2]
        require(weight >= 0.0 or zero, "a product that need not be 0 has a negative weight")


def _require_switches(
    mixed: Mixed, switches: list[tuple[int, int, float]], lo: Floats, hi: Floats
) -> None:
    # The signs that the first variable cannot have while the second is 0.
    signs: dict[tuple[int, int], set[int]] = defaultdict(set)
    for r in np.flatnonzero(np.diff(mixed.A.indptr) == 2).tolist() if switches else []:
        (j, k), (a, b) = mixed.row(r)
        for pair, sign in (((j, k), np.sign(a)), ((k, j), np.sign(b))):
            signs[pair] |= {sign} if mixed.upper[r] <= 0.0 else set()
            signs[pair] |= {-sign} if mixed.lower[r] >= 0.0 else set()
    for j, k, _ in switches:
        binary = mixed.domains.integer[k] and lo[k] >= 0.0 and hi[k] <= 1.0
        forced = (hi[j] <= 0.0 or 1 in signs[j, k]) and (lo[j] >= 0.0 or -1 in signs[j, k])
        require(binary and forced, f"variable {k} does not switch off variable {j}")


def _hessian(Q: Sparse, terms: list[tuple[int, int, float]]) -> Sparse:
    """Of x'Qx plus each term's weight times its two variables. Each entry is rounded once."""
    added = defaultdict(list)
    for j, k, weight in terms:
        added[j, k].append(weight)
        added[k, j].append(weight)
    H = sp.csr_array(Q + Q.T)
    if added:
        j, k = np.array(list(added)).T
        own = zip(Q[j, k].tolist(), Q[k, j].tolist(), added.values(), strict=True)
        exact = [math.fsum([a, b, *weights]) for a, b, weights in own]
        H = H - sp.csr_array((H[j, k], (j, k)), H.shape) + sp.csr_array((exact, (j, k)), H.shape)
    H.eliminate_zeros()
    return H


def _require_blocks(H: Sparse) -> None:
    """Each connected block must have a dominant diagonal, or else a Cholesky factor."""
    diagonal, sizes = H.diagonal(), abs(H).sum(axis=1)
    alone = (sizes == diagonal) & (np.diff(H.indptr) <= 1)
    doubtful = ~alone & ~(2.0 * diagonal > (1.0 + 1e-10) * sizes)
    require((diagonal[doubtful] > 0.0).all(), "the reformulated objective is not convex")
    label = connected_components(H, directed=False)[1]
    for block in (np.flatnonzero(label == one) for one in np.unique(label[doubtful])):
        require(block.size <= MAX_DENSE, "a block of the objective is too large to check")
        scale = 2.0 ** np.floor(0.5 * np.log2(diagonal[block]))
        dense = H[block][:, block].toarray() / np.outer(scale, scale)
        require_convex(dense - 2.0 * EPSILON * np.linalg.norm(dense) * np.eye(block.size))
