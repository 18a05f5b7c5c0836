"""The projection that follows eigenvectors, against one from a full decomposition."""

import numpy as np
import pytest
import scipy.linalg

from qbb.binary.form.standard import standardise
from qbb.binary.sdp.affine import affine_set
from qbb.binary.sdp.cone import Cone, SubspaceIteration, eigen
from qbb.binary.sdp.folding import folding_of
from qbb.binary.sdp.lift import lift
from qbb.binary.sdp.program import lifted_span
from qbb.model.problem import Problem, rows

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


def projected(step, M, *arguments):
    """The upper triangle is spoilt, since nothing may read it."""
    lower = np.where(np.tri(len(M), dtype=bool), M, np.nan)
    step(lower, *arguments)
    return np.tril(lower) + np.tril(lower, -1).T


def error(step, V, M, penalty=1.0):
    return np.linalg.norm(projected(step, M, penalty) - projection(V, M))


@pytest.mark.parametrize("sign", [1.0, -1.0], ids=["low rank", "high rank"])
def test_following_a_drift_stays_close_and_costs_less(rng, V, M, sign):
    cone, drift, M = SubspaceIteration(V), noise(rng, 1e-3), sign * M
    assert error(cone.exact, V, M) < 1e-10
    full = cone.work
    for _ in range(10):
        moved = np.linalg.norm(projection(V, sign * (M + drift)) - projection(V, sign * M))
        M = M + drift
        assert error(cone.follow, V, M) < 0.05 * moved
    assert cone.age == 10
    assert cone.work - full < 5 * full


def test_following_allows_for_a_change_of_penalty(rng, V, M):
    cone, positive, drift = SubspaceIteration(V), projection(V, M), noise(rng, 1e-3)
    projected(cone.exact, M, 1.0)
    M = positive + 4.0 * (M - positive)
    moved = np.linalg.norm(projection(V, M + drift) - positive)
    assert error(cone.follow, V, M + drift, 0.25) < 0.05 * moved


def test_a_rank_that_outgrows_the_followed_vectors_is_projected_exactly(V, M):
    cone = SubspaceIteration(V)
    projected(cone.exact, M, 1.0)
    assert error(cone.follow, V, M + 2.5 * np.eye(ORDER)) < 1e-10


def test_a_sharp_turn_is_projected_exactly(V, M):
    cone = SubspaceIteration(V)
    projected(cone.exact, M, 1.0)
    M = M + 9.0 * (np.outer(V[:, 0], V[:, -1]) + np.outer(V[:, -1], V[:, 0]))
    assert error(cone.follow, V, M) < 1e-10


def test_a_matrix_with_no_positive_part_becomes_zero(V):
    assert not projected(SubspaceIteration(V).exact, -np.eye(ORDER), 1.0).any()


def test_folding_pairs_gives_the_same_projection_for_less_work(rng):
    """Forty lone variables, a group of three and a slack, each entry with a stretch of its own."""
    A = np.vstack([np.arange(43) < 3, np.arange(43) % 5])
    form = standardise(Problem(np.eye(43), None, rows(A, [1, -np.inf], [1, 30])))
    span = lifted_span(affine_set(form.rows), lift(form, 5))
    stretch = rng.uniform(0.3, 3.0, len(span))
    V = np.linalg.qr(stretch[:, None] * span)[0]
    M = rng.normal(size=(len(V), len(V)))
    M += M.T
    folded = Cone(V, folding_of(form.model.groups, stretch, np.float64))
    assert projected(folded.project, M, 1.0, 0) == pytest.approx(projection(V, M), abs=1e-10)
    assert folded.project(M.copy(), 1.0, 0) < Cone(V, None).project(M.copy(), 1.0, 0)


def test_pairs_whose_rows_the_span_ignores_are_not_folded(rng):
    form = standardise(Problem(np.eye(6), None, rows(np.kron(np.eye(3), [1, 1]), 1, 1)))
    V, M = np.eye(7), np.cov(rng.normal(size=(7, 9))) - np.eye(7)
    cone = Cone(V, folding_of(form.model.groups, np.ones(7), np.float64))
    assert projected(cone.project, M, 1.0, 0) == pytest.approx(projection(V, M), abs=1e-10)


def test_another_driver_stands_in_when_divide_and_conquer_fails(monkeypatch, M):
    monkeypatch.setattr("qbb.binary.sdp.cone.diagonalise", lambda _: None)
    values, vectors = eigen(M)
    assert (vectors.T * values) @ vectors == pytest.approx(M)
