"""The one question that a node bound asks of an oracle."""

from typing import NamedTuple

import numpy as np

from qbb.compiled.callback import call
from qbb.compiled.jit import Record, kernel, record
from qbb.model.arrays import Floats, Ints
from qbb.oracles.assignment import Packing, new_packing, pack
from qbb.standard.form import Model
from qbb.standard.region import Region


class Oracle(NamedTuple):
    """If `state.address` is not 0, the Python function there answers in place of the compiled
    search: it reads `cost`, `state.ceiling` and `state.budget`, and writes `vertex`, `state.bound`
    and `state.found`. `state.price` is the least work that a call takes."""

    state: Record
    cost: Floats  # (N,), local
    vertex: Ints  # (G,)
    activity: Floats  # (m,)
    packing: Packing


def new_oracle(model: Model) -> Oracle:
    return Oracle(
        record(address=0, price=0, calls=0, ceiling=0.0, budget=0, bound=0.0, found=False),
        np.zeros(model.groups.of.size),
        np.zeros(model.groups.start.size - 1, dtype=np.int64),
        np.zeros(model.rows.lower.size),
        new_packing(model),
    )


@kernel
def minimise(
    oracle: Oracle,
    region: Region,
    cost: Floats,
    prices: Floats,
    ceiling: float,
    deadline: int,
    meter: Record,
) -> tuple[float, bool]:
    """Look for the region's cheapest vertex below `ceiling`, until the work reaches `deadline`.

    Return a lower bound on the cost of every vertex, valid however the search ended, and whether
    `oracle.vertex` now holds one below `ceiling`. `prices` are a guess at the rows' duals.
    """
    state = oracle.state
    state.calls += 1
    if state.address == 0:
        return pack(oracle.packing, region, cost, prices, ceiling, deadline, oracle.vertex, meter)
    for i in range(region.size.n):
        oracle.cost[i] = cost[i]
    state.ceiling, state.budget = ceiling, deadline - meter.work
    state.bound, state.found = -np.inf, False
    call(state.address)
    return state.bound, state.found
