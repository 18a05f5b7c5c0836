"""The buffer in which one thread of one tree records its steps, and their encoding.

The buffer is a run of pieces, each a header of five 64-bit words and then steps. A piece is

    steps of a node       its variable is -1
    a case of a node      the steps that bound one child, without opening it
    a child of a node     no steps; the child's own pieces name it as their owner
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qbb.binary.form.standard import KernelModel
from qbb.compiled.callback import call
from qbb.compiled.jit import Record, kernel, record
from qbb.model.arrays import Floats, Ints
from qbb.model.tolerances import EPSILON

END, PLANE, DUALS, LOOKAHEAD, PACK, CASE = range(6)
OWNER, NEXT, BOUND, SHAPE, CHILD, HEADER = range(6)  # SHAPE is length << 16 | variable + 1
THREAD_SHIFT = 40  # a node's name is its thread's number, then its own from 1
_REFUTATION = 2**24  # the bytes that are kept free for one
_EXPONENTS = 200


class ProofLog(NamedTuple):
    """Nothing is recorded unless `state.on`. `state.node` owns the next piece. `state.flush` is the
    address of a `Callback` that empties the buffer. `state.leaves` is below the exact value of
    every feasible point that was a node by itself."""

    state: Record
    data: NDArray[np.uint8]
    words: Ints  # the same memory
    reals: Floats
    group_of: Ints


def new_log(model: KernelModel, on: bool = False, thread: int = 0) -> ProofLog:
    N, m = model.groups.of.size, model.rows.lower.size
    state = record(
        on=on,
        used=0,
        start=0,
        node=0,
        named=thread << THREAD_SHIFT,
        flush=0,
        leaves=np.inf,
        rounding=16.0 * (m + N + 16) * EPSILON,  # of a step, by the sizes of its multipliers' terms
    )
    data = np.empty(2 * (_REFUTATION + 16 * (N + m)) if on else 0, dtype=np.uint8)
    return ProofLog(state, data, data.view(np.int64), data.view(np.float64), model.groups.of)


@kernel
def begin(log: ProofLog) -> None:
    state = log.state
    if 2 * state.used > log.data.size:
        call(state.flush)
    state.start = state.used
    state.used += 8 * HEADER


@kernel
def finish(log: ProofLog, variable: int, bound: float, child: int) -> None:
    state = log.state
    at, length = state.start // 8, state.used - state.start - 8 * HEADER
    log.words[at + OWNER], log.words[at + NEXT], log.reals[at + BOUND] = state.node, 0, bound
    log.words[at + SHAPE], log.words[at + CHILD] = length << 16 | (variable + 1), child
    state.used += -state.used % 8


@kernel
def open_node(log: ProofLog, variable: int, bound: float) -> None:
    """Go from the owner to its child that chooses `variable`, and is known to have this bound."""
    state = log.state
    state.named += 1
    begin(log)
    finish(log, variable, bound, state.named)
    state.node = state.named


@kernel
def overflowed(log: ProofLog) -> bool:
    """Whether the open piece is too long to keep."""
    return bool(log.state.used - log.state.start > _REFUTATION)


@kernel
def put(log: ProofLog, number: int) -> None:
    """Seven bits a byte, lowest first."""
    state = log.state
    while state.on and state.used < log.data.size:
        log.data[state.used] = (number & 127) | (128 if number > 127 else 0)
        state.used += 1
        number >>= 7
        if number == 0:
            break


@kernel
def round_off(values: Floats, count: int, tolerance: float) -> int:
    """Round to multiples of a power of two near `tolerance`, and return its exponent."""
    for k in range(count):
        values[k] = values[k] if abs(values[k]) < 1e60 else 0.0
        tolerance = max(tolerance, abs(values[k]) * 2.0**-44)
    exponent = math.frexp(min(max(tolerance, 1e-59), 1e59))[1] - 1
    unit = math.ldexp(1.0, exponent)
    for k in range(count):
        values[k] = np.rint(values[k] / unit) * unit
    return exponent


@kernel
def put_exponent(log: ProofLog, step: int, exponent: int) -> None:
    put(log, step)
    put(log, exponent + _EXPONENTS)


@kernel
def put_multiplier(log: ProofLog, last: int, index: int, value: float, exponent: int) -> int:
    """Indices rise, and `last` is the one before. Return the next `last`."""
    if value == 0.0:
        return last
    put(log, index - last)
    put(log, 2 * int(math.ldexp(abs(value), -exponent)) + (value < 0.0))
    return index
