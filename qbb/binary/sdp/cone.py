"""Projection on the matrices V R V' with R positive semidefinite."""

import math
from functools import cached_property

import numpy as np
import scipy.linalg

from qbb.binary.sdp.folding import Folding, fold, unfold
from qbb.compiled.lapack import add_squares, diagonalise, subtract_products, times_symmetric
from qbb.model.arrays import Floats

_SPARE = 6  # eigenvectors beyond 0 that are followed too, so that the rank can grow ...
_SPARE_SHARE = 0.1  # ... plus this share of the rank
_DAMPING = 0.005  # added to each gap between eigenvalues, as a share of the lowest one's size
_SHARPEST_TURN = 0.8  # the tangent of the angle by which one step may turn an eigenvector
_PRODUCTS_A_UNIT = 38  # the multiplications in a product of matrices that make a unit of work


def eigen(M: Floats) -> tuple[Floats, Floats]:
    """Return the eigenvalues, and the eigenvectors as rows. Divide and conquer is the fastest
    driver, but on rare matrices it does not converge."""
    vectors = np.array(M, order="C")
    if (values := diagonalise(vectors)) is not None:
        return values, vectors
    values, columns = scipy.linalg.eigh(M, driver="ev", check_finite=False)
    return values, columns.T


def positive_factor(values: Floats, vectors: Floats) -> Floats:
    """Return F such that F'F is the part of a matrix that has positive eigenvalues."""
    first = values.searchsorted(0.0)
    return vectors[first:] * np.sqrt(values[first:, None])


def eigen_work(order: int) -> int:
    return 80_000 + 100 * order**2 + order**3 // 6


class Cone:
    """The cone on the span of V, which is projected on in the directions of a `folding` if any."""

    def __init__(self, V: Floats, folding: Folding | None) -> None:
        self._folding = None
        if folding is not None and (folded := folding.of_basis(V)) is not None:
            V = folded
            self._folding = folding
            self._folded = np.zeros((len(V), len(V)), V.dtype)
        self._series = SubspaceIteration(V)

    def project(self, M: Floats, penalty: float, oldest: float) -> int:
        """Project the lower triangle M in place, and return the work. Eigenvectors that have been
        followed for `oldest` steps are computed afresh."""
        series, before = self._series, self._series.work
        step = series.exact if series.age >= oldest else series.follow
        if self._folding is None:
            step(M, penalty)
            return series.work - before
        fold(self._folding, M, self._folded)
        step(self._folded, penalty)
        unfold(self._folding, self._folded, M)
        return series.work - before + 2 * M.size // 3


class SubspaceIteration:
    """Projects a series of matrices that change slowly. Each is a lower triangle, changed in place.

    It keeps the eigenvectors on one side of 0, and a few beyond, from one matrix to the next. A
    step rotates them among themselves (Rayleigh-Ritz), then turns them towards the others to first
    order, taking those and their eigenvalues from the last full decomposition (Davidson's
    correction). It follows the side that costs less, which in a QAP is often the negative one.
    """

    def __init__(self, V: Floats) -> None:
        self._basis = np.ascontiguousarray(V.T)
        self.work = 0
        self.age = 0  # steps since the last full decomposition
        self._side = 1.0  # the sign of the eigenvalues that are followed
        self._followed = self._others = self._basis[:0]
        self._depths = V[0, :0]  # the sizes of the others' eigenvalues, ...
        self._penalty = 1.0  # ... at this penalty

    def exact(self, M: Floats, penalty: float) -> None:
        """Project by a full decomposition."""
        basis = self._basis
        values, vectors = eigen(times_symmetric(basis, M) @ basis.T)
        vectors = vectors @ basis
        add_squares(positive_factor(values, vectors), M, 0.0)
        self.age = 0
        self.work += self._exact_work()

        rank = values.size - int(values.searchsorted(0.0))
        counts = {1.0: _with_spare(rank), -1.0: _with_spare(values.size - rank)}
        self._side = min(counts, key=lambda side: self._following_work(side, counts[side]))
        count = counts[self._side]
        if count >= values.size or self._following_work(self._side, count) > self._exact_work():
            count = 0
        if self._side < 0.0:
            values, vectors = -values[::-1], np.ascontiguousarray(vectors[::-1])
        self._others, self._followed = np.split(vectors, [values.size - count])
        self._depths = -(values[: values.size - count] + _DAMPING * values[0])
        self._penalty = penalty

    def follow(self, M: Floats, penalty: float) -> None:
        """Project from the last eigenvectors, or exactly if M has moved too far. Its negative part
        is taken to scale as 1 / `penalty`."""
        factor = self._turned_factor(M, penalty) if self._followed.size else None
        if factor is None:
            self.exact(M, penalty)
            return
        if self._side < 0.0:
            self._drop_normals(M)
        add_squares(factor, M, float(self._side < 0.0))
        self.age += 1

    def _turned_factor(self, M: Floats, penalty: float) -> Floats | None:
        """Bring the followed vectors up to date, and return the factor of M's part on their side.
        Return None if the rank has used up the spare vectors, or a turn is too sharp."""
        B, others = self._followed, self._others
        self.work += self._following_work(self._side, len(B))
        image = times_symmetric(B, M)
        if self._side < 0.0:
            np.negative(image, out=image)
        rotation = B @ image.T
        values = diagonalise(rotation, B @ B.T)
        if values is None or values[1] > 0.0:
            return None
        B = rotation @ B
        residual = rotation @ image
        residual -= np.multiply(B, values[:, None], out=image)
        turn = residual @ others.T
        growth = self._penalty / penalty if self._side > 0.0 else 1.0
        turn /= np.maximum(values, 0.0)[:, None] + growth * self._depths
        if not math.sqrt(np.einsum("ij,ij->i", turn, turn).max()) <= _SHARPEST_TURN:
            return None
        B += np.matmul(turn, others, out=residual)
        self._followed = B
        return positive_factor(values, B)

    def _drop_normals(self, M: Floats) -> None:
        """Replace M by its part on the span of V."""
        normals = self._normals
        if normals.size:
            image = times_symmetric(normals, M)
            image -= (0.5 * image @ normals.T) @ normals
            subtract_products(normals, image, M)

    @cached_property
    def _normals(self) -> Floats:
        """An orthonormal basis of all that is orthogonal to V. Any factor of a projection is one,
        so Cholesky's method with pivots finds it."""
        basis = self._basis
        rest = np.eye(basis.shape[1], dtype=basis.dtype) - basis.T @ basis
        normals = np.zeros((basis.shape[1] - len(basis), basis.shape[1]), basis.dtype)
        left = rest.diagonal().copy()
        for normal in normals:
            pivot = left.argmax()
            normal[:] = (rest[pivot] - normals[:, pivot] @ normals) / np.sqrt(left[pivot])
            left -= normal**2
        return normals

    def _exact_work(self) -> int:
        size, order = self._basis.shape
        products = size * order * (5 * order // 4 + 2 * size)
        return 20_000 + 45 * size**2 + size**3 // 20 + products // _PRODUCTS_A_UNIT

    def _following_work(self, side: float, count: int) -> int:
        size, order = self._basis.shape
        products = count * order * (3 * order // 2 + 2 * size + 3 * count // 2)
        if side < 0.0:
            products += 2 * (order - size) * order * (2 * order - size)
        return 50_000 + 60 * count**2 + products // _PRODUCTS_A_UNIT


def _with_spare(rank: int) -> int:
    return rank + _SPARE + int(_SPARE_SHARE * rank)
