"""The routines that are called by address, against NumPy."""

import numpy as np
import pytest

from qbb.compiled import lapack


@pytest.fixture(params=[np.float32, np.float64])
def drawn(request):
    rng = np.random.default_rng(0)
    return lambda *shape: rng.normal(size=shape).astype(request.param)


def whole(lower):
    return np.tril(lower) + np.tril(lower, -1).T


def close_to(expected):
    return pytest.approx(expected, abs=1e-4)


def test_products_read_and_write_the_lower_triangle(drawn):
    M, first, second = drawn(7, 7), drawn(3, 7), drawn(3, 7)
    assert lapack.times_symmetric(first, M) == close_to(first @ whole(M))
    expected = 2.0 * whole(M) + first.T @ first - first.T @ second - second.T @ first
    lapack.add_squares(first, M, 2.0)
    lapack.subtract_products(first, second, M)
    assert whole(M) == close_to(expected)


def test_a_triangular_system_is_solved(drawn):
    factor, sides = np.tril(drawn(5, 5), -1), drawn(5, 8)
    np.fill_diagonal(factor, 3.0)
    assert factor @ lapack.solve_lower(factor, sides) == close_to(sides)


def test_eigenvectors_are_orthonormal_in_the_given_product(drawn):
    M, B = whole(drawn(6, 6)), drawn(6, 20)
    vectors = M.copy()
    values = lapack.diagonalise(vectors, B @ B.T)
    assert vectors @ M @ vectors.T == close_to(np.diag(values))
    assert vectors @ B @ B.T @ vectors.T == close_to(np.eye(6))


def test_a_product_that_is_not_definite_is_a_failure():
    assert lapack.diagonalise(np.eye(2), -np.eye(2)) is None


@pytest.mark.parametrize("vectors", [np.ones((4, 2)).T, np.ones((2, 4), np.float32)])
def test_an_array_that_fortran_would_misread_is_refused(vectors):
    with pytest.raises(ValueError, match="contiguous arrays of one precision"):
        lapack.add_squares(vectors, np.eye(4), 1.0)


def test_a_matrix_of_another_order_is_refused():
    with pytest.raises(ValueError, match="do not fit"):
        lapack.times_symmetric(np.ones((2, 4)), np.eye(3))
