"""The one question that a node bound asks of an oracle, and which oracle answers it."""

from typing import NamedTuple

import numpy as np

from qbb.binary.form.standard import KernelModel
from qbb.binary.form.subproblem import Subproblem, lagrangian
from qbb.binary.log.steps import ProofLog, new_log
from qbb.binary.oracles.assignment import Packing, is_assignment, new_packing, pack
from qbb.binary.oracles.cardinality import Changes, new_changes, select
from qbb.binary.oracles.core import Core, expand, new_core
from qbb.binary.oracles.found import Found, keep, new_found
from qbb.binary.oracles.greedy import complete
from qbb.binary.oracles.lagrangian import Dive, dive, new_dive
from qbb.binary.oracles.structure import (
    CAPACITIES,
    CARDINALITY,
    EXTRA_ROWS,
    GENERAL,
    KNAPSACK,
    TRANSPORT,
    first_weights,
    structure,
)
from qbb.binary.oracles.transport import FlowNetwork, assign, new_network, transport
from qbb.compiled.callback import call
from qbb.compiled.jit import Record, kernel, record
from qbb.compiled.meter import UNLIMITED, must_stop
from qbb.model.arrays import Floats, Ints

_RANDOM_MOVES = 10  # that the repair of an LP's rounded point may make
_TIE = 1e-10  # a vertex this near the LP's bound, as a share of its costs, is the cheapest
_PLAIN_WORK = 2000  # for each variable; the plain search has far cheaper nodes, so it goes first


class Oracle(NamedTuple):
    """If `state.address` is not 0, the Python function there answers in place of the compiled
    oracles. It reads `cost`. Unless `state.integer` it solves the LP, and writes its point over
    `cost` and its `duals`, which are a ray if `state.empty`. Otherwise it solves the MILP, and
    improves `found` and `state.bound`.

    `state.call_work` is the least work that a call takes, and `state.milp_work` what must be left
    for the MILP. `state.plain_work` is what the oracle for capacities spends on its plain search,
    for each variable, before it turns to the Lagrangian. `state.packs` is whether it applies.
    """

    state: Record
    found: Found
    cost: Floats  # (N,), local
    reduced: Floats  # (N,), spare
    vertex: Ints  # (G,), spare
    activity: Floats  # (m,), spare
    duals: Floats  # (m,), local
    units: Floats  # (m,): the weight of each row that counts its variables
    changes: Changes
    network: FlowNetwork
    core: Core
    packing: Packing
    dive: Dive
    no_log: ProofLog


def needs_highs(model: KernelModel) -> bool:
    """Whether the rows have a structure that no compiled oracle knows."""
    return structure(model) == GENERAL


def new_oracle(model: KernelModel) -> Oracle:
    N, G, m = model.groups.of.size, model.groups.start.size - 1, model.rows.lower.size
    shape = structure(model)
    state = record(
        structure=shape,
        packs=shape == EXTRA_ROWS or is_assignment(model.rows),
        address=0,
        call_work=0,
        milp_work=0,
        plain_work=_PLAIN_WORK,
        calls=0,
        integer=False,
        empty=False,
        bound=0.0,
    )
    return Oracle(
        state=state,
        found=new_found(G),
        cost=np.zeros(N),
        reduced=np.zeros(N),
        vertex=np.zeros(G, dtype=np.int64),
        activity=np.zeros(m),
        duals=np.zeros(m),
        units=first_weights(model.rows),
        changes=new_changes(model),
        network=new_network(model),
        core=new_core(model, shape == KNAPSACK),
        packing=new_packing(model, shape == EXTRA_ROWS),
        dive=new_dive(model, shape == EXTRA_ROWS),
        no_log=new_log(model),
    )


@kernel
def minimise(
    oracle: Oracle,
    sub: Subproblem,
    cost: Floats,
    duals: Floats,
    ceiling: float,
    deadline: int,
    meter: Record,
) -> float:
    """Look for the subproblem's cheapest vertex below `ceiling`, until the work reaches `deadline`.

    Return a lower bound on the cost of every vertex, valid however the search ended. What it met
    is in `oracle.found`. `duals` are a guess at the rows' duals.
    """
    state, found = oracle.state, oracle.found
    state.calls += 1
    found.state.count = found.state.pooled = 0
    found.state.ceiling, found.state.started, found.state.deadline = ceiling, meter.work, deadline
    vertex, units, bound = oracle.vertex, oracle.units, -np.inf
    if state.address != 0 and sub.size.rows > 0:
        return _ask_highs(oracle, sub, cost, meter)
    if state.structure == CARDINALITY or (sub.size.rows == 0 and state.structure != CAPACITIES):
        return select(oracle.changes, units, sub, cost, vertex, found, meter)
    if state.structure == TRANSPORT:
        return transport(oracle.network, units, sub, cost, duals, vertex, found, meter)
    if state.structure == KNAPSACK:
        bound, had_memory = expand(oracle.core, sub, cost, vertex, found, meter)
        if had_memory:
            return bound
    if not state.packs:
        return bound
    switch = meter.work + state.plain_work * sub.size.n
    bound = max(bound, pack(oracle.packing, sub, cost, duals, switch, vertex, found, meter))
    if bound >= found.state.ceiling or must_stop(meter, found.state.deadline):
        return bound
    d, p = oracle.dive, oracle.packing
    return max(bound, dive(d, p, sub, cost, duals, found, oracle.no_log, meter))


@kernel
def repair_vertex(
    oracle: Oracle, sub: Subproblem, cost: Floats, patience: int, meter: Record
) -> bool:
    """`complete` for `oracle.vertex`, but by augmenting paths where the rows allow them. Those
    fail only if the subproblem is empty."""
    vertex, favoured = oracle.vertex, oracle.reduced
    if oracle.state.structure != TRANSPORT:
        return complete(sub, cost, vertex, oracle.activity, patience, meter)
    low, high = np.inf, -np.inf
    for i in range(sub.size.n):
        favoured[i], low, high = cost[i], min(low, cost[i]), max(high, cost[i])
    for g in range(sub.size.groups):
        if vertex[g] >= 0:  # a choice that is already made is cheaper than any other
            favoured[vertex[g]] = low - (high - low) - 1e-9 * abs(low) - 1e-30
    for r in range(sub.size.rows):
        oracle.network.nodes[r].potential = 0.0
    meter.work += sub.size.n
    return assign(oracle.network, oracle.units, sub, favoured, vertex, UNLIMITED, meter) == 0


@kernel
def _ask_highs(oracle: Oracle, sub: Subproblem, cost: Floats, meter: Record) -> float:
    """Bound by the LP's duals, round its point, and turn to the MILP if the question is open."""
    state, found, vertex, x = oracle.state, oracle.found, oracle.vertex, oracle.cost
    n, groups = sub.size.n, sub.size.groups
    _call_back(oracle, cost, n, False)
    if state.empty and lagrangian(sub, x, oracle.duals, oracle.reduced) > 0.0:  # x is 0
        return np.inf
    state.bound = lagrangian(sub, cost, oracle.duals, oracle.reduced)
    if state.bound >= found.state.ceiling:
        return state.bound
    for g in range(groups):
        vertex[g] = sub.start[g]
        for i in range(sub.start[g], sub.start[g + 1]):
            if x[i] > x[vertex[g]]:
                vertex[g] = i
    if complete(sub, oracle.reduced, vertex, oracle.activity, _RANDOM_MOVES, meter):
        total, size = 0.0, 0.0
        for g in range(groups):
            total, size = total + cost[vertex[g]], size + abs(cost[vertex[g]])
        if total < found.state.ceiling:
            keep(found, vertex, total, groups, meter)
        if total - state.bound <= _TIE * size:
            return state.bound
    if not must_stop(meter, found.state.deadline - state.milp_work):
        _call_back(oracle, cost, n, True)
    return state.bound


@kernel
def _call_back(oracle: Oracle, cost: Floats, n: int, integer: bool) -> None:
    for i in range(n):
        oracle.cost[i] = cost[i]
    oracle.state.integer, oracle.state.empty = integer, False
    call(oracle.state.address)
