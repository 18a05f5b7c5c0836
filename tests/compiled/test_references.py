"""Named tuples that kernels are passed by reference."""

from typing import NamedTuple

import numpy as np
import pytest
from numba import typeof

from qbb.compiled import pipeline
from qbb.compiled.jit import Record, entry, kernel, record
from qbb.compiled.references import Reference


class Pair(NamedTuple):
    on: bool
    values: np.ndarray


class Inner(NamedTuple):
    flag: bool
    table: np.ndarray
    small: np.float32
    count: int


class Outer(NamedTuple):
    state: Record
    inner: Inner
    pair: Pair
    out: np.ndarray


@kernel
def corner(inner):
    return inner.table[-1, 0] * inner.small + inner.count * inner.flag


@entry
def combine(a: Outer, b: Outer) -> float:
    on, values = a.pair
    for i in range(a.out.size):
        a.out[i] = corner(a.inner) + on * values[i]
        a.state.calls += 1
    return b.out[0] + b.state.calls + corner(b.inner)


def outer(k):
    inner = Inner(k > 1, k * np.arange(6.0).reshape(3, 2), np.float32(0.5), 10 * k)
    return Outer(record(calls=0), inner, Pair(True, np.arange(3) * k), np.zeros(3))


def test_each_call_sees_its_own_fields_and_its_own_writes():
    one, two = outer(1), outer(2)
    assert combine(one, two) == 24.0
    assert (one.out.tolist(), one.state.calls) == ([2, 3, 4], 3)
    assert combine(two, two) == 24.0 + 3 + 24.0
    assert two.out.tolist() == [24, 26, 28]


@pytest.mark.skipif(pipeline.PLAIN, reason="Numba's own pipeline passes every tuple by value")
def test_only_a_small_flat_tuple_goes_by_value():
    fields = typeof(outer(1)).fields
    assert [isinstance(fields[name], Reference) for name in ("inner", "pair")] == [True, False]
