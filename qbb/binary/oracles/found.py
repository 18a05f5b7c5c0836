"""The vertices that one oracle call has met: its solution pool."""

from typing import NamedTuple

import numpy as np

from qbb.compiled.jit import Record, kernel, record
from qbb.model.arrays import Ints
from qbb.model.tolerances import EPSILON

POOL_SIZE = 32
_EXTRA_WORK = 20_000  # in a tree, where any improving vertex will do and the best seldom pays


class Found(NamedTuple):
    """Each vertex beat the `state.ceiling` of its time and lowered it. The call may end once the
    work reaches `state.deadline`. The first vertex brings that forward: to prove it the cheapest,
    the call gets twice the work that it took to find, plus `state.extra_work`."""

    state: Record
    best: Ints  # (G,)
    pool: Ints  # (POOL_SIZE, G): the earlier ones, of which the last POOL_SIZE are kept


def new_found(groups: int) -> Found:
    return Found(
        record(count=0, pooled=0, ceiling=0.0, started=0, deadline=0, extra_work=_EXTRA_WORK),
        np.zeros(groups, dtype=np.int64),
        np.zeros((POOL_SIZE, groups), dtype=np.int64),
    )


def proving_deadline(state: Record, work: int) -> int:
    """The deadline that a first vertex, found at `work`, sets."""
    return work + 2 * (work - state.started) + state.extra_work


_proving_deadline = kernel(proving_deadline)


@kernel
def keep(found: Found, vertex: Ints, cost: float, groups: int, meter: Record) -> None:
    state = found.state
    if state.count > 0:
        for g in range(groups):
            found.pool[state.pooled % POOL_SIZE, g] = found.best[g]
        state.pooled += 1
    else:
        state.deadline = min(state.deadline, _proving_deadline(state, meter.work))
    for g in range(groups):
        found.best[g] = vertex[g]
    state.count, state.ceiling = state.count + 1, cost


@kernel
def rounding(terms: int, size: float) -> float:
    """The most that floating point can cost a sum of so many terms, whose sizes sum to `size`."""
    return (terms + 2) * EPSILON * size
