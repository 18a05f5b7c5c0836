"""BLAS and LAPACK on symmetric matrices, called so that other threads can run meanwhile.

SciPy's own wrappers hold Python's lock, and NumPy's decompose in double precision only. Every array
here is in C order, vectors are its rows, and a symmetric matrix is its lower triangle.
"""

import ctypes
import functools
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from qbb.model.arrays import Floats

_LOWER = b"U"  # Fortran sees each array transposed
_REALS = {"f": ("s", ctypes.c_float), "d": ("d", ctypes.c_double)}


def times_symmetric(vectors: Floats, M: Floats) -> Floats:
    """Return `vectors @ M`."""
    count, n = _sizes(vectors, M)
    out = np.empty_like(vectors)
    _call("blas", "symm", M, b"L", _LOWER, n, count, 1.0, M, n, vectors, n, 0.0, out, n)
    return out


def add_squares(vectors: Floats, M: Floats, kept: float) -> None:
    """Set M to `kept * M + vectors.T @ vectors`."""
    count, n = _sizes(vectors, M)
    _call("blas", "syrk", M, _LOWER, b"N", n, count, 1.0, vectors, n, kept, M, n)


def subtract_products(first: Floats, second: Floats, M: Floats) -> None:
    """Take `first.T @ second` and its transpose off M."""
    count, n = _sizes(first, M)
    _call("blas", "syr2k", M, _LOWER, b"N", n, count, -1.0, first, n, second, n, 1.0, M, n)


def solve_lower(factor: Floats, sides: Floats) -> Floats:
    """Return the X for which `factor @ X` is `sides`. The factor is a lower triangle."""
    count, n = _sizes(sides.T, factor)
    out = np.array(sides, order="C")
    _call("blas", "trsm", out, b"R", _LOWER, b"N", b"N", count, n, 1.0, factor, n, out, count)
    return out


def diagonalise(M: Floats, gram: Floats | None = None) -> Floats | None:
    """Overwrite M with its eigenvectors, and return the rising eigenvalues, or None on a failure.
    With a `gram` matrix, which is lost, the vectors are orthonormal in its inner product."""
    n = len(M)
    values, status = np.empty(n, M.dtype), np.zeros(1, np.intc)
    reals, whole = np.empty(1 + 6 * n + 2 * n * n, M.dtype), np.empty(3 + 5 * n, np.intc)
    rest = values, reals, reals.size, whole, whole.size, status
    if gram is None:
        _call("lapack", "syevd", M, b"V", _LOWER, n, M, n, *rest)
    else:
        _call("lapack", "sygvd", M, 1, b"V", _LOWER, n, M, n, gram, n, *rest)
    return None if status[0] else values


def _sizes(vectors: Floats, M: Floats) -> tuple[int, int]:
    """Return the number of vectors and their length. Fortran would not notice a misfit."""
    count, n = vectors.shape
    if M.shape != (n, n):
        raise ValueError(f"vectors of length {n} do not fit a matrix of shape {M.shape}")
    return count, n


def _call(library: str, name: str, like: Floats, *arguments: Any) -> None:
    """Call the routine of this array's precision. Fortran takes every argument by its address."""
    prefix, real = _REALS[like.dtype.char]
    addresses: list[Any] = []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            if not argument.flags.c_contiguous or argument.dtype not in (like.dtype, np.intc):
                raise ValueError(f"{name} needs contiguous arrays of one precision")
            addresses.append(ctypes.c_void_p(argument.ctypes.data))
        elif isinstance(argument, bytes):
            addresses.append(argument)
        else:
            kind = real if isinstance(argument, float) else ctypes.c_int
            addresses.append(ctypes.byref(kind(argument)))
    _routine(library, prefix + name)(*addresses)


@functools.cache
def _routine(library: str, name: str) -> Any:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None)(address)
