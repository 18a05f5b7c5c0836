"""Projection on the matrices V R V' with R positive semidefinite."""

import math

import numpy as np
import scipy.linalg

from qbb.model.arrays import Floats

_SPARE = 6  # eigenvectors below 0 that are followed too, so that the rank can grow ...
_SPARE_SHARE = 0.2  # ... plus this share of the rank
_MOST_FOLLOWED = 0.7  # as a share of the order; beyond it, following saves nothing
_DAMPING = 0.005  # added to each gap between eigenvalues, as a share of the lowest one's size
_SHARPEST_TURN = 0.8  # the tangent of the angle by which one step may turn an eigenvector


def eigen(M: Floats) -> tuple[Floats, Floats]:
    """Divide and conquer is the fastest driver, but on rare matrices it does not converge."""
    solve = scipy.linalg.get_lapack_funcs("syevd", (M,))
    values, vectors, failed = solve(M, lower=True)
    return scipy.linalg.eigh(M, driver="ev", check_finite=False) if failed else (values, vectors)


def positive_factor(values: Floats, vectors: Floats) -> Floats:
    """F such that F F' is the part of a matrix that has positive eigenvalues."""
    first = values.searchsorted(0.0)
    return vectors[:, first:] * np.sqrt(values[first:])


def eigen_work(order: int) -> int:
    return 80_000 + 100 * order**2 + order**3 // 6


class SubspaceIteration:
    """Projects a series of matrices that change slowly, each as a factor F of F F'.

    It keeps the eigenvectors near and above 0 from one matrix to the next. A step rotates them
    among themselves (Rayleigh-Ritz), then turns them towards the others to first order, taking
    those and their eigenvalues from the last full decomposition (Davidson's correction).
    """

    def __init__(self, V: Floats) -> None:
        self.V = V
        self.work = 0
        self.age = 0  # steps since the last full decomposition
        self._followed = self._others = V[:, :0]
        self._depths = V[0, :0]  # minus the others' eigenvalues, times the penalty

    def exact(self, M: Floats, penalty: float) -> Floats:
        """By a full decomposition. It has to come first after a change of `V`."""
        V = self.V
        values, vectors = eigen(V.T @ M @ V)
        vectors = V @ vectors
        rank = values.size - int(values.searchsorted(0.0))
        count = rank + _SPARE + int(_SPARE_SHARE * rank)
        first = values.size - count if count <= _MOST_FOLLOWED * values.size else values.size
        self._others, self._followed = vectors[:, :first], vectors[:, first:]
        self._depths = -penalty * (values[:first] + _DAMPING * values[0])
        self.age = 0
        self.work += 20_000 + 50 * values.size**2 + values.size * V.shape[0] ** 2 // 11
        return positive_factor(values, vectors)

    def follow(self, M: Floats, penalty: float) -> Floats:
        """Exact if M has moved too far. Its negative part is taken to scale as 1 / `penalty`."""
        B, others = self._followed, self._others
        if not B.size:
            return self.exact(M, penalty)
        order, count = B.shape
        self.work += 50_000 + 60 * count**2 + count * order * (order + count) // 14
        image = M @ B
        solve = scipy.linalg.get_lapack_funcs("sygvd", (B,))
        values, rotation, failed = solve(B.T @ image, B.T @ B)
        if failed or values[1] > 0.0:  # the rank has used up the spare vectors
            return self.exact(M, penalty)
        B = B @ rotation
        turn = others.T @ (image @ rotation - B * values)
        turn /= np.maximum(values, 0.0) + self._depths[:, None] / penalty
        if not math.sqrt(np.einsum("ij,ij->j", turn, turn).max()) <= _SHARPEST_TURN:
            return self.exact(M, penalty)
        self._followed = B + others @ turn
        self.age += 1
        return positive_factor(values, self._followed)
