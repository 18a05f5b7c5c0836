"""Bounding one node: cheap bounds first, and CHR for the nodes that survive them."""

from typing import NamedTuple

import numpy as np

from qbb.binary.bounds.chr import hull_bound
from qbb.binary.bounds.continuous import descend, warm_start
from qbb.binary.bounds.hooks import ask_bound
from qbb.binary.bounds.lookahead import look_ahead
from qbb.binary.bounds.objective import restrict_objective
from qbb.binary.bounds.recording import affordable, record_bound, record_point
from qbb.binary.bounds.refutation import refute
from qbb.binary.bounds.workspace import Workspace
from qbb.binary.form.domain import propagate
from qbb.binary.form.standard import KernelModel
from qbb.binary.form.subproblem import restrict
from qbb.binary.heuristics.incumbent import offer, prune
from qbb.binary.log.steps import LOOKAHEAD, begin, finish
from qbb.binary.oracles.interface import repair_vertex
from qbb.compiled.jit import Record, kernel, record
from qbb.compiled.meter import UNLIMITED
from qbb.model.arrays import Floats
from qbb.tree import depths

_PRECISION = 0.3  # of the continuous bound, as a share of the room under the cutoff
_SWEEPS = 20
_SOLVE_AGAIN = 0.5  # the weight that fixing has to take from the relaxed point
_REFUTING = 10  # the most for a sub-proof, in times the work on its node so far
_REWARD = 8.0  # CHR's credit from a node that it prunes, in times the cheaper bounds' cost there


class ChrBudget(NamedTuple):
    """How much work CHR may spend on a node, by the node's number of free groups. Each node earns
    some, and a node that only CHR prunes earns what its children would have cost."""

    # `hull`: CHR is the node bound. `warm`: it starts from the parent's vertices. `chr_rate`: its
    # credit from any node, in times the cheaper bounds' cost there. `pruned` counts the nodes that
    # only it pruned. `top` is the bound of the tree's root. `exact`: it has no budget.
    # `ending` is how the last node ended, unless it was branched on.
    state: Record
    balance: Floats  # (G + 1,)
    last: Floats  # the last node's row of ...
    depths: Floats  # ... this table of `qbb.tree.depths`


def new_chr_budget(model: KernelModel, node_bound: str) -> ChrBudget:
    state = record(
        hull=node_bound != "continuous",
        warm=node_bound != "chr-cold",
        exact=node_bound == "chr-exact",
        ending=0,
        chr_rate=0.0,
        pruned=0,
        top=-np.inf,
    )
    levels = model.groups.start.size
    last, table = np.zeros(depths.COLUMNS), np.zeros((levels + 1, depths.COLUMNS))
    return ChrBudget(state, np.zeros(levels), last, table)


@kernel
def count_node(chr_budget: ChrBudget, depth: int, branched: bool) -> None:
    chr_budget.last[depths.BRANCHED if branched else chr_budget.state.ending] = 1.0
    for column in range(depths.COLUMNS):
        chr_budget.depths[depth, column] += chr_budget.last[column]


@kernel
def bound_node(w: Workspace, chr_budget: ChrBudget, bound: float) -> float:
    """Shrink `w.domain` and return its bound, or inf once nothing in it is left to search.

    Otherwise `w.sub` and `w.child` describe what is left, for branching.
    """
    model, best, sub, meter = w.model, w.best, w.sub, w.meter
    started, state, last = meter.work, chr_budget.state, chr_budget.last
    for column in range(depths.COLUMNS):
        last[column] = 0.0
    state.ending = depths.PRUNED_CONTINUOUS
    for j in range(w.child.size):
        w.child[j] = bound
    again = True
    settings = w.settings
    asks = w.hooks.bound_address != 0
    while True:
        if not propagate(model.groups, model.rows, w.domain, meter):
            state.ending = depths.INFEASIBLE
            return np.inf
        fixed_before = sub.size.ones
        restrict(model, w.domain, sub, meter)
        if sub.size.groups == 0:
            value = offer(model, best, sub, w.oracle.vertex, meter)
            if w.log.state.on and value < np.inf:
                record_point(w.log, model, sub, value)
            state.ending = depths.LEAF if value < np.inf else depths.INFEASIBLE
            return np.inf
        restrict_objective(w.objective, w.sums, model.groups.of, sub, meter)
        warm_start(w.objective, sub, w.relaxed, meter)
        if not again and sub.size.ones == fixed_before:
            break
        cutoff = best.state.cutoff
        lower = descend(w.objective, sub, w.relaxed, cutoff, _PRECISION, _SWEEPS, meter)
        bound = max(bound, _recorded(w, lower) if w.log.state.on else lower)
        if asks and (bound < cutoff or settings.depth == 0):
            bound = ask_bound(w.hooks, bound)
            asks = False
        if prune(best, bound):
            return np.inf
        if settings.lookahead or settings.fixing:
            look_ahead(
                w.lookahead,
                w.objective.terms,
                w.sums.charged,
                sub,
                w.relaxed,
                cutoff,
                w.child,
                settings.lookahead,
                meter,
            )
        least, removed, moved = remove_pruned(w, 0, sub.size.groups if settings.fixing else 0)
        bound = max(bound, least)
        if prune(best, bound):
            return np.inf
        if removed == 0:
            break
        again = moved > _SOLVE_AGAIN and not meter.stopped

    cost, level = meter.work - started, sub.size.groups
    started, lower = meter.work, -np.inf
    chr_budget.balance[level] += chr_budget.state.chr_rate * cost
    if not chr_budget.state.warm:
        w.active_set.state.count = 0
    if state.exact:
        chr_budget.balance[level] = UNLIMITED
    if chr_budget.balance[level] > 0.0 and state.hull:
        last[depths.CHR_RUNS], last[depths.INHERITED] = 1.0, w.active_set.state.count
        calls = w.oracle.state.calls
        lower, _ = hull_bound(w, 0.0, started + int(chr_budget.balance[level]))
        last[depths.ORACLE_CALLS], room = w.oracle.state.calls - calls, best.state.cutoff - bound
        if best.state.value < np.inf and room > 0.0:
            last[depths.MEASURED] = 1.0
            last[depths.CLOSED] = min(max(lower - bound, 0.0) / room, 1.0)
        if w.log.state.on:  # only a bound that prunes is worth its sub-proof
            deadline = meter.work + _REFUTING * (meter.work - started + cost)
            shown = lower >= best.state.cutoff and refute(w, deadline)
            lower = best.state.cutoff if shown else -np.inf
    elif chr_budget.balance[level] > 0.0 and settings.greedy:
        _round(w)
    chr_budget.balance[level] -= meter.work - started
    if prune(best, bound):
        return np.inf
    if prune(best, lower):
        state.pruned, state.ending = state.pruned + 1, depths.PRUNED_CHR
        chr_budget.balance[level] += _REWARD * cost
        return np.inf
    return max(bound, lower)


@kernel
def _recorded(w: Workspace, bound: float) -> float:
    """The continuous bound as the proof has it."""
    log, rows, tolerance = w.log, w.model.rows, affordable(bound, w.best.state.cutoff)
    begin(log)
    bound = record_bound(
        log, LOOKAHEAD, rows, w.objective, w.sub, w.relaxed, -1, tolerance, w.meter
    )
    finish(log, -1, bound, 0)
    return bound


@kernel
def remove_pruned(w: Workspace, first: int, end: int) -> tuple[float, int, float]:
    """Remove the choices whose bound passes the cutoff, from the free groups `first` to `end - 1`.
    Return the node's bound from its children, how many went, and how much of the relaxed point's
    weight they held."""
    sub, x, child, domain, best = w.sub, w.relaxed.x, w.child, w.domain, w.best
    group_of = w.model.groups.of
    bound, removed, moved = -np.inf, 0, 0.0
    for group in range(first, end):
        least = np.inf
        for i in range(sub.start[group], sub.start[group + 1]):
            j = sub.variable[i]
            least = min(least, child[j])
            if prune(best, child[j]) and domain.active[j]:
                domain.active[j] = False
                domain.choices[group_of[j]] -= 1
                removed, moved = removed + 1, moved + x[i]
        bound = max(bound, least)
    return bound, removed, moved


@kernel
def _round(w: Workspace) -> None:
    """Without CHR's vertices, incumbents come from rounding the relaxed point."""
    sub, oracle = w.sub, w.oracle
    for i in range(sub.size.n):
        oracle.cost[i] = -w.relaxed.x[i]
    for g in range(sub.size.groups):
        oracle.vertex[g] = -1
    if repair_vertex(oracle, sub, oracle.cost, 0, w.meter):
        offer(w.model, w.best, sub, oracle.vertex, w.meter)
