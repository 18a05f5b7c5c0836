"""The convex objective of a tree of boxes, and the planes that bound it."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from qbb.checker.convex import require_convex
from qbb.checker.mixed import Mixed
from qbb.checker.reader import index, number, require
from qbb.model.arrays import Floats, Ints, Sparse
from qbb.model.problem import MAX_DENSE
from qbb.model.tolerances import EPSILON

# Error bounds take each number that is not 0 for at least this large. Then the bound of a product
# does not underflow, and covers a product that does.
_LEAST_SIZE = 1e-140
_FARTHEST = 2.0**32  # from 0, that a square's centre and its variable's range may be
_SPARE = 4.0 * EPSILON  # of each slope's error bound, which the rows' rounding may use


class Squares(NamedTuple):
    """The terms weight (y - centre)² that a plane keeps, each for a variable y that is whole."""

    variables: Ints
    weights: Floats
    centres: Floats

    def least(self, slopes: Floats, lo: Floats, hi: Floats) -> Floats:
        """Return the least of each term plus its slope times y, less its rounding."""
        below = np.floor(self.centres - 0.5 * slopes / self.weights)
        y = np.clip([below, below + 1.0], lo, hi)
        linear = slopes * y
        square = self.weights * (y - self.centres) ** 2
        least: Floats = (linear + square - 4.0 * EPSILON * (np.abs(linear) + square)).min(axis=0)
        return least


@dataclass
class IntervalPlane:
    """No feasible value is below `constant + r @ x`, plus the `squares`, for some r between
    `low` and `high`. Sums of its terms are lowered by `rounding` times their sizes.

    `claimed` is the same plane for the points that obey the rows with continuous variables exactly.
    """

    constant: float
    size: float
    low: Floats
    high: Floats
    rounding: float
    claimed: "IntervalPlane | None" = None
    squares: Squares | None = None

    def least(self, lo: Floats, hi: Floats) -> Floats:
        """Return the least value of each variable's term in the box."""
        ends = [
            np.where(r == 0.0, 0.0, r * np.where(r > 0.0, lo, hi)) for r in (self.low, self.high)
        ]
        least = np.minimum(*ends)
        if (squares := self.squares) is not None:
            j = squares.variables
            least[j] = np.minimum(
                *(squares.least(r[j], lo[j], hi[j]) for r in (self.low, self.high))
            )
        return least

    def bound(self, terms: Floats) -> float:
        bound = self.constant + terms.sum() - self.rounding * (self.size + np.abs(terms).sum())
        return float(bound) - 1e-290 if bound < np.inf else -math.inf

    def bounds(self, lo: Floats, hi: Floats) -> list[float]:
        """Over the box: its own, and that of the `claimed` plane."""
        return [one.bound(one.least(lo, hi)) for one in (self, self.claimed or self)]


class Planes:
    """g is the objective less the products and plus the switches. With no `about`, it is 0."""

    def __init__(self, mixed: Mixed, about: Any, lo: Floats, hi: Floats, squares: Any = ()) -> None:
        self._mixed, n, given = mixed, mixed.n, about is not None
        self._columns = sp.csr_array(mixed.A.T)
        self._column_sizes = _sizes(self._columns)
        self._stretch = np.maximum(mixed.rules.rounding - _SPARE, 0.0)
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
        self._switched = _switch_loss(mixed, switches, lo, hi)
        table = np.array(products).reshape(-1, 3)
        self._first, self._second = table[:, :2].T.astype(np.int64)
        self._weight = np.where(self._first % 2 == self._second % 2, table[:, 2], -table[:, 2])
        terms = [(a // 2, b // 2, -w if a % 2 == b % 2 else w) for a, b, w in products]
        terms += [(j, k, -w) for j, k, w in switches]
        self._H = _hessian(mixed.Q if given else sp.csr_array((n, n)), terms)
        self._squares = _verified_squares(mixed, squares, lo, hi)
        without_squares = [*terms, *((j, j, -weight) for j, weight in self._squares.items())]
        _require_blocks(_hessian(mixed.Q, without_squares) if self._squares else self._H)
        self._H_sizes = _sizes(self._H)
        own, weights = [j for j, _, _ in switches], np.array([w for _, _, w in switches])
        self._c = given * mixed.c + np.bincount(own, weights, n)
        self._c_sizes = given * _size(mixed.c) + np.bincount(own, _size(weights), n)
        touched = [self._H.indices, mixed.A.indices, self._first // 2, self._second // 2, own]
        self._longest = int(
            np.bincount(np.concatenate(touched).astype(np.int64), minlength=1).max()
        )

    def plane(self, x: Floats, duals: Floats, lo: Floats, hi: Floats) -> IntervalPlane:
        """g's tangent at x, with the products taken in this box, and the rows priced in."""
        mixed, n = self._mixed, x.size
        ends = np.column_stack([lo, hi]).ravel()
        s, t = ends[self._first], ends[self._second]
        places = np.concatenate([self._first, self._second]) // 2
        linear, constants = (
            np.concatenate([self._weight * t, self._weight * s]),
            self._weight * s * t,
        )
        image, image_sizes = self._H @ x, self._H_sizes @ _size(x)
        r = image + self._c + np.bincount(places, linear, n) - self._columns @ duals
        weight, s, t, dual_sizes = _size(self._weight), _size(s), _size(t), _size(duals)
        linear_sizes = np.bincount(places, np.concatenate([weight * t, weight * s]), n)
        sizes = image_sizes + self._c_sizes + linear_sizes + self._column_sizes @ dual_sizes
        error_bound = (self._longest + 8) * EPSILON * sizes
        used = np.flatnonzero(duals)
        at_upper = (duals[used] < 0.0).astype(np.int64)
        paid = duals[used] * np.where(at_upper, mixed.upper[used], mixed.lower[used])
        constant = float(paid.sum() - constants.sum() - 0.5 * x @ image)
        size = float(np.abs(paid).sum() + weight @ (s * t) + np.abs(x) @ image_sizes)
        rounding = (n + mixed.m + self._weight.size + self._longest + 8) * EPSILON
        some = float(dual_sizes[used] @ mixed.claimed_reach[used])
        squares = self._squares_at(x)
        claimed = IntervalPlane(
            constant - some, size, r - error_bound, r + error_bound, rounding, None, squares
        )
        every = float(dual_sizes[used] @ mixed.reach[at_upper, used]) + self._switched
        if self._stretch[used].any():
            error_bound = error_bound + self._column_sizes @ (dual_sizes * self._stretch)
        return IntervalPlane(
            constant - every, size, r - error_bound, r + error_bound, rounding, claimed, squares
        )

    def _squares_at(self, x: Floats) -> Squares | None:
        """Return the squares about the point x. One whose centre is too far away is left out."""
        variables = [j for j in self._squares if abs(x[j]) <= _FARTHEST]
        weights = np.array([self._squares[j] for j in variables])
        return Squares(np.array(variables), weights, x[variables]) if variables else None


def _verified_squares(mixed: Mixed, listed: Any, lo: Floats, hi: Floats) -> dict[int, float]:
    """Return the weight of each variable that has a square."""
    squares = {index(j, mixed.n): number(weight) for j, weight in listed}
    require(len(squares) == len(listed), "a variable has two squares")
    for j, weight in squares.items():
        is_near = max(-lo[j], hi[j]) <= _FARTHEST
        require(mixed.domains.integer[j] and is_near, "a square is not that of a bounded integer")
        require(weight >= _LEAST_SIZE, "a square's weight is not positive")
    return squares


def _size(numbers: Floats) -> Floats:
    return np.where(numbers == 0.0, 0.0, np.maximum(np.abs(numbers), _LEAST_SIZE))


def _sizes(matrix: Sparse) -> Sparse:
    return sp.csr_array((_size(matrix.data), matrix.indices, matrix.indptr), matrix.shape)


def _require_signs(
    mixed: Mixed, products: list[tuple[int, int, float]], lo: Floats, hi: Floats
) -> None:
    ends = np.column_stack([lo, hi]).ravel()
    for a, b, weight in products:
        require(np.isfinite(ends[[a, b]]).all(), "a product uses a bound that is absent")
        zero = a ^ 1 == b and hi[a // 2] - lo[a // 2] <= mixed.domains.integer[a // 2]
        require(weight >= 0.0 or zero, "a product that need not be 0 has a negative weight")


def _switch_loss(
    mixed: Mixed, switches: list[tuple[int, int, float]], lo: Floats, hi: Floats
) -> float:
    """Verify the switches. Return the most that they add where a row's tolerance is used."""
    # How far the first variable can go with this sign while the second is 0.
    leaks: dict[tuple[int, int, float], float] = defaultdict(lambda: math.inf)
    for r in np.flatnonzero(np.diff(mixed.A.indptr) == 2).tolist() if switches else []:
        (j, k), (a, b) = mixed.row(r)
        for own, other, weight in ((j, k, a), (k, j, b)):
            for upper, sign in ((1, 1.0), (0, -1.0)):
                if sign * (mixed.upper if upper else mixed.lower)[r] <= 0.0:
                    key = own, other, sign * np.sign(weight)
                    leaks[key] = min(leaks[key], 1.001 * mixed.reach[upper, r] / abs(weight))
    loss = 0.0
    for j, k, weight in switches:
        binary = mixed.domains.integer[k] and lo[k] >= 0.0 and hi[k] <= 1.0
        above = 0.0 if hi[j] <= 0.0 else leaks[j, k, 1.0]
        below = 0.0 if lo[j] >= 0.0 else leaks[j, k, -1.0]
        require(
            binary and above + below < math.inf, f"variable {k} does not switch off variable {j}"
        )
        loss += abs(weight) * (above if weight > 0.0 else below)
    return loss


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
