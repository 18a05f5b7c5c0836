"""Sparse matrices, sparse vectors and sets of indices, as the kernels use them."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from qbb.compiled.jit import Record, inlined, record
from qbb.model.arrays import Floats, Ints, Sparse

Indices: TypeAlias = NDArray[np.uint32]  # unsigned, so that Numba tests none for being negative
Marks: TypeAlias = NDArray[np.uint64]  # a set of indices, with a bit for each

NO_MARK = 2**40  # is above every index


class Matrix(NamedTuple):
    """A compressed sparse matrix, by columns or by rows as its user says."""

    start: Ints
    entry: Indices
    value: Floats


class Vector(NamedTuple):
    """`value` is 0 outside `pattern[:state.count]`."""

    state: Record
    pattern: Indices
    value: Floats


def as_matrix(matrix: Sparse) -> Matrix:
    return Matrix(matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32), matrix.data)


def new_vector(size: int) -> Vector:
    return Vector(record(count=0), np.zeros(size + 1, np.uint32), np.zeros(size))


def new_marks(size: int) -> Marks:
    return np.zeros(size // 64 + 1, np.uint64)


@inlined
def line(M: Matrix, k: int | np.int64) -> Any:
    """Return the places of the entries of column or row k."""
    return range(np.uint64(M.start[k]), np.uint64(M.start[k + 1]))


@inlined
def length(M: Matrix, k: int) -> int:
    return M.start[k + 1] - M.start[k]


@inlined
def mark(marks: Marks, index: int | np.uint64) -> None:
    place = np.uint64(index)
    marks[place >> np.uint64(6)] |= np.uint64(1) << (place & np.uint64(63))


@inlined
def unmark(marks: Marks, index: int) -> None:
    place = np.uint64(index)
    marks[place >> np.uint64(6)] &= ~(np.uint64(1) << (place & np.uint64(63)))


@inlined
def set_all(marks: Marks, marked: bool) -> None:
    """Empty the set, or fill it up to the end of its last word."""
    for w in range(marks.size):
        marks[w] = ~np.uint64(0) if marked else np.uint64(0)


@inlined
def next_mark(marks: Marks, first: int) -> int:
    """Return the least index of the set from `first` on, or NO_MARK."""
    w = first >> 6
    word = marks[np.uint64(w)] & (~np.uint64(0) << np.uint64(first & 63))
    while not word:
        w += 1
        if w == marks.size:
            return NO_MARK
        word = marks[np.uint64(w)]
    return 64 * w + np.int64(trailing_zeros(word))  # type: ignore[return-value]


@inlined
def copy(source: NDArray[Any], target: NDArray[Any]) -> None:
    for k in range(target.size):
        target[k] = source[k]
