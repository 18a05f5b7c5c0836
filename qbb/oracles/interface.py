"""The one question that a node bound asks of an oracle."""

from typing import NamedTuple

import numpy as np

from qbb.compiled.callback import call
from qbb.compiled.jit import Record, kernel, record
from qbb.compiled.meter import must_stop
from qbb.model.arrays import Floats, Ints
from qbb.oracles.assignment import Packing, is_assignment, new_packing, pack
from qbb.oracles.found import Found, new_found
from qbb.oracles.lagrangian import Dive, dive, new_dive
from qbb.standard.form import Model
from qbb.standard.region import Region


class Oracle(NamedTuple):
    """If `state.address` is not 0, the Python function there answers in place of the compiled
    search: it reads `cost` and `found`, and writes `found` and `state.bound`.

    `state.price` is the least work that a call takes, and `state.plain_work` what the compiled
    oracle spends on its plain search, for each variable, before it turns to the Lagrangian.
    """

    state: Record
    found: Found
    cost: Floats  # (N,), local
    vertex: Ints  # (G,), spare
    activity: Floats  # (m,), spare
    packing: Packing
    dive: Dive


def needs_highs(model: Model) -> bool:
    """Whether the rows have a structure that no compiled oracle knows."""
    return not is_assignment(model.rows)


def new_oracle(model: Model) -> Oracle:
    groups = model.groups.start.size - 1
    return Oracle(
        record(address=0, price=0, plain_work=2000, calls=0, bound=0.0),
        new_found(groups),
        np.zeros(model.groups.of.size),
        np.zeros(groups, dtype=np.int64),
        np.zeros(model.rows.lower.size),
        new_packing(model),
        new_dive(model),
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
) -> float:
    """Look for the region's cheapest vertex below `ceiling`, until the work reaches `deadline`.

    Return a lower bound on the cost of every vertex, valid however the search ended. What it met
    is in `oracle.found`. `prices` are a guess at the rows' duals.
    """
    state, found = oracle.state, oracle.found
    state.calls += 1
    found.state.count = found.state.pooled = 0
    found.state.ceiling, found.state.started, found.state.deadline = ceiling, meter.work, deadline
    if state.address != 0:
        for i in range(region.size.n):
            oracle.cost[i] = cost[i]
        state.bound = -np.inf
        call(state.address)
        return state.bound
    switch = meter.work + state.plain_work * region.size.n
    bound = pack(oracle.packing, region, cost, prices, switch, oracle.vertex, found, meter)
    if bound >= found.state.ceiling or must_stop(meter, found.state.deadline):
        return bound
    return max(bound, dive(oracle.dive, oracle.packing, region, cost, prices, found, meter))
