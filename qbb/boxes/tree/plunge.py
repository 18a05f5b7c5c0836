"""The compiled node loop: a depth-first plunge from one open node.

It bounds, prunes and splits the ordinary nodes, and returns to Python with the nodes that are left
on its path. A node that needs more is handed back still open: one whose relaxed point may be an
incumbent, or whose QP gives trouble.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qbb.boxes.bounds.relaxation import Relaxation, quick_bound
from qbb.boxes.form.model import end_of_part
from qbb.boxes.form.planes import PlaneTerms, TangentPlane, fix_by_reduced_costs
from qbb.boxes.form.propagation import ALL_VARIABLES, Propagator, propagate
from qbb.boxes.form.swaps import Swaps, lower_partners
from qbb.boxes.form.tuning import BoxTuning
from qbb.boxes.tree.branching import Branching, find_fractional, split_fractional
from qbb.boxes.tree.pseudocosts import add_rise
from qbb.compiled.jit import Record, entry, kernel, record
from qbb.model.arrays import Flags, Floats
from qbb.qp.phases import restore
from qbb.qp.sparse import copy
from qbb.qp.tableau import Statuses, Tableau
from qbb.tree.depths import BRANCHED, INFEASIBLE, PRUNED_CONTINUOUS

MOST_LEVELS = 64
NO_FACTORS = -1  # in place of a level's generation
_HANDED_BACK = -1  # in place of a node's ending
_NODE_WORK = 500
_WORK_BY_VARIABLE = 12

_end_of_part = kernel(end_of_part)

# A split on the path. Of the 0 to 2 children that are `waiting`, `upper` says which comes next.
# Its basis was that after so many `pivots` on this `generation` of the factors.
_LEVEL = np.dtype(
    [
        *[(name, np.int64) for name in ("j", "waiting", "generation", "pivots")],
        *[(name, np.float64) for name in ("at", "down", "up", "value", "bound")],
        ("upper", np.bool_),
    ],
    align=True,
)


class Plunge(NamedTuple):
    """The first `state.levels` of `path` are in use, each with a row of the three arrays after it.
    Level 0 is the parent of the node that the plunge starts from."""

    state: Record
    tableau: Tableau
    terms: PlaneTerms
    outer: PlaneTerms
    plane: TangentPlane
    propagator: Propagator
    branching: Branching
    swaps: Swaps
    fixable: Flags  # by their reduced costs
    path: NDArray[Any]
    lo: Floats
    hi: Floats
    status: Statuses


def new_plunge(
    g: Relaxation,
    propagator: Propagator,
    branching: Branching,
    swaps: Swaps,
    fixable: Flags,
    tuning: BoxTuning,
) -> Plunge:
    tableau = g.program.tableau
    state = record(
        levels=0,
        loaded=0,  # the level whose basis the tableau has, or -1
        nodes=0,
        goes_on=False,  # whether the last node that is left should be the next
        pruned_bound=np.inf,
        share=float(tuning.plunge_share),
        least_work=tuning.least_plunge_work,
    )
    return Plunge(
        state,
        tableau,
        g.terms,
        g.outer,
        g.plane,
        propagator,
        branching,
        swaps,
        fixable,
        np.zeros(MOST_LEVELS, _LEVEL),
        np.zeros((MOST_LEVELS, fixable.size)),
        np.zeros((MOST_LEVELS, fixable.size)),
        np.zeros((MOST_LEVELS, tableau.status.size), np.int8),
    )


@entry
def plunge(
    p: Plunge, cutoff: float, lowest: float, budget: int, most_nodes: int, endings: Floats
) -> None:
    """Search below the node that waits at level 0. `lowest` is the least bound of the other open
    nodes, and `endings` counts by level how the nodes end."""
    state = p.state
    meter = p.tableau.factors.state
    started = meter.work
    state.levels = 1
    state.nodes = 0
    state.goes_on = True
    last = 0  # the level of the last node
    while state.levels:
        k = state.levels - 1
        level = p.path[k]
        if not level.waiting:
            state.levels -= 1
            continue
        work = meter.work - started
        if work > state.least_work and (k < last or not _pays(p, cutoff, lowest)):
            state.goes_on = False
            return
        if work >= budget or state.nodes >= most_nodes or state.levels == MOST_LEVELS:
            return
        ending = _expand(p, k, cutoff)
        if ending == _HANDED_BACK:
            state.loaded = k
            return
        level.waiting -= 1
        level.upper = not level.upper
        endings[k, ending] += 1.0
        state.nodes += 1
        last = k


@kernel
def _pays(p: Plunge, cutoff: float, lowest: float) -> bool:
    """Return whether the next node has used up less than the plunge's share of the gap."""
    for k in range(p.state.levels):
        if p.path[k].waiting:
            lowest = min(lowest, p.path[k].bound)
    rise = p.path[p.state.levels - 1].bound - lowest
    return cutoff == np.inf or rise <= p.state.share * (cutoff - lowest)


@kernel
def _expand(p: Plunge, k: int, cutoff: float) -> int:
    """Close the next child of level k, or make it the next level. Return how it ended."""
    t = p.tableau
    level = p.path[k]
    lo = p.lo[k + 1]
    hi = p.hi[k + 1]
    t.factors.state.work += _NODE_WORK + _WORK_BY_VARIABLE * lo.size
    if not _enter_child(p, k, lo, hi):
        return INFEASIBLE
    if p.state.loaded != k:
        restore(t, p.status[k], level.generation, level.pivots)
    p.state.loaded = -1
    value = quick_bound(t, p.terms, p.outer, p.plane, lo, hi, cutoff)
    if value == -np.inf:
        return _HANDED_BACK
    bound = max(level.bound, value)
    if bound < cutoff:
        lost = fix_by_reduced_costs(p.plane, p.fixable, lo, hi, value, cutoff)
        p.state.pruned_bound = min(p.state.pruned_bound, lost)
        for j in range(lo.size):
            t.x[j] = min(max(t.x[j], lo[j]), hi[j])
        if not find_fractional(p.branching, t.x):
            return _HANDED_BACK
    place = p.branching.place[level.j]
    move = level.up if level.upper else level.down
    rise = min(value, cutoff) - level.value
    add_rise(p.branching.pseudocosts, place, 1 if level.upper else 0, move, rise)
    if bound >= cutoff:
        p.state.pruned_bound = min(p.state.pruned_bound, bound)
        return PRUNED_CONTINUOUS if value < np.inf else INFEASIBLE
    split_fractional(p.branching, t, p.terms, t.x, lo, hi, cutoff - bound)
    _descend(p, value, bound)
    return BRANCHED


@kernel
def _enter_child(p: Plunge, k: int, lo: Floats, hi: Floats) -> bool:
    """Write the box of level k's next child, and return whether a point may be left in it."""
    net = p.propagator
    level = p.path[k]
    j = level.j
    copy(p.lo[k], lo)
    copy(p.hi[k], hi)
    end = _end_of_part(level.at, level.upper, net.integer[j], net.hole_lo[j], net.hole_hi[j])
    if level.upper:
        lo[j] = max(lo[j], end)
    else:
        hi[j] = min(hi[j], end)
        if lower_partners(p.swaps, j, p.lo[k], p.hi[k], hi):
            j = ALL_VARIABLES
    work = propagate(net, lo, hi, j)
    p.tableau.factors.state.work += abs(work)
    return work > 0


@kernel
def _descend(p: Plunge, value: float, bound: float) -> None:
    """Add a level for the split that has just been chosen."""
    t = p.tableau
    split = p.branching.split
    k = p.state.levels
    level = p.path[k]
    level.j = split.j
    level.at = split.at
    level.down = split.down
    level.up = split.up
    level.upper = split.upper_first
    level.waiting = 2
    level.value = value
    level.bound = bound
    level.generation = t.factors.state.generation if t.state.factored else NO_FACTORS
    level.pivots = t.factors.state.pivots
    copy(t.status, p.status[k])
    p.state.loaded = k
    p.state.levels += 1
