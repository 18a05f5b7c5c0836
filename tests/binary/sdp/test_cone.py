"""The projection that follows eigenvectors, against one from a full decomposition."""

import numpy as np
import pytest
import scipy.linalg

from qbb.binary.sdp.cone import SubspaceIteration, eigen

ORDER, DIMENSION, RANK = 70, 60, 8


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def V(rng):
    return np.linalg.qr(rng.normal(size=(ORDER, DIMENSION)))[0]


@pytest.fixture
def M(rng, V):
    """Of low positive rank on V's span, and with a large part outside it."""
    values = np.concatenate([np.linspace(3, 1, RANK), np.linspace(-1, -4, DIMENSION - RANK)])
    outside = scipy.linalg.null_space(V.T) @ rng.normal(size=(ORDER - DIMENSION, ORDER))
    return (V * values) @ V.T + outside + outside.T


def noise(rng, size):
    entries = size * rng.normal(size=(ORDER, ORDER))
    return entries + entries.T


def projection(V, M):
    values, vectors = np.linalg.eigh(V.T @ M @ V)
    return V @ (vectors * np.maximum(values, 0.0)) @ vectors.T @ V.T


def error(factor, V, M):
    return np.linalg.norm(factor @ factor.T - projection(V, M))


def test_following_a_drift_stays_close_and_costs_less(rng, V, M):
    cone, drift = SubspaceIteration(V), noise(rng, 1e-3)
    assert error(cone.exact(M, 1.0), V, M) < 1e-10
    full = cone.work
    for _ in range(10):
        moved = np.linalg.norm(projection(V, M + drift) - projection(V, M))
        M = M + drift
        assert error(cone.follow(M, 1.0), V, M) < 0.05 * moved
    assert cone.age == 10
    assert cone.work - full < 5 * full


def test_following_allows_for_a_change_of_penalty(rng, V, M):
    cone, positive, drift = SubspaceIteration(V), projection(V, M), noise(rng, 1e-3)
    cone.exact(M, 1.0)
    M = positive + 4.0 * (M - positive)
    moved = np.linalg.norm(projection(V, M + drift) - positive)
    assert error(cone.follow(M + drift, 0.25), V, M + drift) < 0.05 * moved


def test_a_rank_that_outgrows_the_followed_vectors_is_projected_exactly(V, M):
    cone = SubspaceIteration(V)
    cone.exact(M, 1.0)
    M = M + 2.5 * np.eye(ORDER)
    assert error(cone.follow(M, 1.0), V, M) < 1e-10


def test_a_sharp_turn_is_projected_exactly(V, M):
    cone = SubspaceIteration(V)
    cone.exact(M, 1.0)
    M = M + 9.0 * (np.outer(V[:, 0], V[:, -1]) + np.outer(V[:, -1], V[:, 0]))
    assert error(cone.follow(M, 1.0), V, M) < 1e-10


def test_a_high_rank_is_not_followed(rng, V, M):
    cone, M = SubspaceIteration(V), -M
    cone.exact(M, 1.0)
    M = M + noise(rng, 1e-3)
    assert error(cone.follow(M, 1.0), V, M) < 1e-10


def test_another_driver_stands_in_when_divide_and_conquer_fails(monkeypatch, M):
    def failing(matrix, lower):
        return None, None, 1

    monkeypatch.setattr(scipy.linalg, "get_lapack_funcs", lambda *_: failing)
    values, vectors = eigen(M)
    assert (vectors * values) @ vectors.T == pytest.approx(M)
