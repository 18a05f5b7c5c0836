"""Bounding one node: cheap bounds first, and CHR for the nodes that survive them."""

from typing import NamedTuple

import numpy as np

from qbb.binary.bounds.chr import hull_bound
from qbb.binary.bounds.continuous import descend, warm_start
from qbb.binary.bounds.lookahead import probe
from qbb.binary.bounds.objective import restrict_objective
from qbb.binary.bounds.recording import affordable, record_bound, record_point
from qbb.binary.bounds.refutation import refute
from qbb.binary.bounds.workspace import Workspace
from qbb.binary.form.domain import Domain, propagate
from qbb.binary.form.standard import Model
from qbb.binary.form.subproblem import Region, restrict
from qbb.binary.heuristics.incumbent import Incumbent, drop, offer
from qbb.binary.log.steps import PROBE, begin, finish
from qbb.binary.oracles.interface import mend
from qbb.compiled.jit import Record, kernel, record
from qbb.model.arrays import Floats, Ints

_PRECISION = 0.3  # of the continuous bound, as a share of the room under the cutoff
_SWEEPS = 20
_SOLVE_AGAIN = 0.5  # the weight that fixing has to take from the relaxed point
_REFUTING = 10  # the most for a sub-proof, in times the work on its node so far
_REWARD = 8.0  # CHR's credit from a node that it prunes, in times the cheaper bounds' cost there


class Effort(NamedTuple):
    """How much work CHR may spend on a node, by the node's number of free groups. Each node earns
    some, and a node that only CHR prunes earns what its children would have cost."""

    # `hull`: CHR is the node bound. `warm`: it starts from the parent's vertices. `earned`: its
    # credit from any node, in times the cheaper bounds' cost there. `pruned` counts the nodes that
    # only it pruned. `top` is the bound of the tree's root.
    state: Record
    credit: Floats  # (G + 1,)


def new_effort(model: Model, node_bound: str) -> Effort:
    state = record(
        hull=node_bound != "continuous", warm=node_bound == "chr", earned=0.0, pruned=0, top=-np.inf
    )
    return Effort(state, np.zeros(model.groups.start.size))


@kernel
def bound_node(w: Workspace, effort: Effort, bound: float) -> float:
    """Shrink `w.domain` and return its bound, or inf once nothing in it is left to search.

    Otherwise `w.region` and `w.child` describe what is left, for branching.
    """
    model, best, region, meter = w.model, w.best, w.region, w.meter
    started = meter.work
    for j in range(w.child.size):
        w.child[j] = bound
    again = True
    while True:
        if not propagate(model.groups, model.rows, w.domain, meter):
            return np.inf
        fixed_before = region.size.ones
        restrict(model, w.domain, region, meter)
        if region.size.groups == 0:
            value = offer(model, best, region, w.oracle.vertex, meter)
            if w.trail.state.on and value < np.inf:
                record_point(w.trail, model, region, value)
            return np.inf
        restrict_objective(w.objective, w.sums, model.groups.of, region, meter)
        warm_start(w.objective, region, w.relaxed, meter)
        if not again and region.size.ones == fixed_before:
            break
        cutoff = best.state.cutoff
        lower = descend(w.objective, region, w.relaxed, cutoff, _PRECISION, _SWEEPS, meter)
        bound = max(bound, _recorded(w, lower) if w.trail.state.on else lower)
        if drop(best, bound):
            return np.inf
        probe(
            w.probes, w.objective.terms, w.sums.charged, region, w.relaxed, cutoff, w.child, meter
        )
        least, removed, moved = remove_dropped(
            region, w.relaxed.x, w.child, model.groups.of, w.domain, best
        )
        bound = max(bound, least)
        if drop(best, bound):
            return np.inf
        if removed == 0:
            break
        again = moved > _SOLVE_AGAIN and not meter.stopped

    cost, level = meter.work - started, region.size.groups
    started, lower = meter.work, -np.inf
    effort.credit[level] += effort.state.earned * cost
    if not effort.state.warm:
        w.legacy.state.count = 0
    if effort.credit[level] > 0.0 and effort.state.hull:
        lower, _ = hull_bound(w, 0.0, started + int(effort.credit[level]))
        if w.trail.state.on:  # only a bound that prunes is worth its sub-proof
            deadline = meter.work + _REFUTING * (meter.work - started + cost)
            shown = lower >= best.state.cutoff and refute(w, deadline)
            lower = best.state.cutoff if shown else -np.inf
    elif effort.credit[level] > 0.0:
        _round(w)
    effort.credit[level] -= meter.work - started
    if drop(best, bound):
        return np.inf
    if drop(best, lower):
        effort.state.pruned += 1
        effort.credit[level] += _REWARD * cost
        return np.inf
    return max(bound, lower)


@kernel
def _recorded(w: Workspace, bound: float) -> float:
    """The continuous bound as the proof has it."""
    trail, rows, tolerance = w.trail, w.model.rows, affordable(bound, w.best.state.cutoff)
    begin(trail)
    bound = record_bound(
        trail, PROBE, rows, w.objective, w.region, w.relaxed, -1, tolerance, w.meter
    )
    finish(trail, -1, bound, 0)
    return bound


@kernel
def remove_dropped(
    region: Region, x: Floats, child: Floats, group_of: Ints, domain: Domain, best: Incumbent
) -> tuple[float, int, float]:
    """Remove the choices whose bound passes the cutoff. Return the node's bound from its children,
    how many went, and how much of the relaxed point's weight they held."""
    bound, removed, moved = -np.inf, 0, 0.0
    for group in range(region.size.groups):
        least = np.inf
        for i in range(region.start[group], region.start[group + 1]):
            j = region.variable[i]
            least = min(least, child[j])
            if drop(best, child[j]) and domain.alive[j]:
                domain.alive[j] = False
                domain.choices[group_of[j]] -= 1
                removed, moved = removed + 1, moved + x[i]
        bound = max(bound, least)
    return bound, removed, moved


@kernel
def _round(w: Workspace) -> None:
    """Without CHR's vertices, incumbents come from rounding the relaxed point."""
    region, oracle = w.region, w.oracle
    for i in range(region.size.n):
        oracle.cost[i] = -w.relaxed.x[i]
    for g in range(region.size.groups):
        oracle.vertex[g] = -1
    if mend(oracle, region, oracle.cost, 0, w.meter):
        offer(w.model, w.best, region, oracle.vertex, w.meter)
