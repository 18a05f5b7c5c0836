"""The best point so far as the kernels hold it, with the cutoff that `qbb.model.gap` gives."""

from typing import NamedTuple

import numpy as np

from qbb.binary.form.standard import KernelModel, StandardForm
from qbb.binary.form.subproblem import Subproblem
from qbb.binary.heuristics.annealing import AnnealingState, new_annealer
from qbb.binary.heuristics.tabu import TabuState, improve, new_tabu
from qbb.compiled.callback import call
from qbb.compiled.jit import Record, kernel, record
from qbb.compiled.meter import MILLISECOND
from qbb.model.arrays import Floats, Ints
from qbb.model.gap import GapRule, cutoff_for, effective_gap, gap_divisor

_ABOVE_ALL = 1e-3  # how far the first cutoff lies above every value; no rounding comes near it
_HELD = 256  # points for a list of solutions, between two returns to Python
_SURCHARGE_WORK = 100_000
_POLISH_SHARE = 0.04  # of all work
_LONGEST_DESCENT = 20 * MILLISECOND


class Incumbent(NamedTuple):
    """A node is pruned when its bound reaches `state.cutoff`, which is finite from the start.
    `state.pruned_bound` is the lowest bound of any that was.

    While `state.listing`, Python sets the cutoff, and the `state.held` points below it wait in
    `found`. A point that finds no room there is met again, at the latest as a leaf.

    If the form has a surcharge, the Python function at the address `state.surcharge_at` puts the
    candidate's into `state.surcharge`. It is asked only about a point that may matter.
    """

    state: Record
    point: Ints  # (G,)
    candidate: Ints  # (G,)
    activity: Floats  # (m,)
    sizes: Floats  # (m,)
    tabu: TabuState
    annealer: AnnealingState
    found: Ints  # (_HELD, G)
    found_values: Floats


def gap_rule(form: StandardForm, gap: float = 0.0, abs_gap: float = 0.0) -> GapRule:
    gap, offset = effective_gap(gap, bool(form.unit)), form.offset / form.scale
    return GapRule(gap, abs_gap / abs(form.scale), offset, form.smallest, form.unit)


def new_incumbent(form: StandardForm, rule: GapRule) -> Incumbent:
    model = form.model
    G, m = model.groups.start.size - 1, model.rows.lower.size
    highest = form.highest
    state = record(
        value=np.inf,
        cutoff=highest + _ABOVE_ALL * (1.0 + abs(highest)),
        pruned_bound=np.inf,
        **vars(rule),
        usual_excess=0.0,
        polish=True,
        polishing=0,
        listing=False,
        held=0,
        surcharge_at=0,
        surcharge=0.0,
    )
    points = np.zeros((2, G), dtype=np.int64)
    searches, found = (new_tabu(model), new_annealer(model)), np.zeros((_HELD, G), dtype=np.int64)
    return Incumbent(
        state, points[0], points[1], np.zeros(m), np.zeros(m), *searches, found, np.zeros(_HELD)
    )


_gap_divisor, _cutoff_for = kernel(gap_divisor), kernel(cutoff_for)


@kernel
def prune(best: Incumbent, bound: float) -> bool:
    """Whether points with this bound may be pruned. If so, they count as pruned."""
    if bound >= best.state.cutoff:
        best.state.pruned_bound = min(best.state.pruned_bound, bound)
        return True
    return False


@kernel
def offer(
    model: KernelModel, best: Incumbent, sub: Subproblem, vertex: Ints, meter: Record
) -> float:
    """Try a vertex of the subproblem as the incumbent. Descend from it if it is the best so far, or
    much nearer to that than vertices usually are. Return its value, or inf if it breaks a row."""
    state = best.state
    for a in range(sub.size.ones):
        best.candidate[model.groups.of[sub.ones[a]]] = sub.ones[a]
    for g in range(sub.size.groups):
        j = sub.variable[vertex[g]]
        best.candidate[model.groups.of[j]] = j
    before = state.value
    value = _try_candidate(model, best, meter)
    if value == np.inf or not state.polish:
        return value
    excess = max(value - before, 0.0)
    promising = 0.0 < excess < 0.5 * state.usual_excess
    state.usual_excess += 0.05 * (excess - state.usual_excess)
    started = meter.work
    if value < before or (promising and state.polishing < _POLISH_SHARE * started):
        search_from_candidate(model, best, 0, started + _LONGEST_DESCENT, meter)
        state.polishing += meter.work - started
    return value


@kernel
def search_from_candidate(
    model: KernelModel, best: Incumbent, patience: int, deadline: int, meter: Record
) -> None:
    """Run tabu search from the point that was offered last."""
    improve(model, best.tabu, best.candidate, patience, deadline, meter)
    _try_candidate(model, best, meter)


@kernel
def _try_candidate(model: KernelModel, best: Incumbent, meter: Record) -> float:
    """The candidate's value, computed afresh, or inf if it breaks a row."""
    rows, point, state = model.rows, best.candidate, best.state
    for r in range(rows.lower.size):
        best.activity[r] = best.sizes[r] = 0.0
    value = 0.0
    for g in range(point.size):
        j = point[g]
        for k in range(rows.column_start[j], rows.column_start[j + 1]):
            best.activity[rows.row[k]] += rows.column_weight[k]
            best.sizes[rows.row[k]] += abs(rows.column_weight[k])
        part, pair = model.costs.single[j], model.costs.pair[j]
        for h in range(g):
            part += pair[np.uint64(point[h])]
        value += part
    meter.work += 30 + point.size * (8 + point.size // 2) + 3 * rows.lower.size
    for r in range(rows.lower.size):
        doubt = 1.5 * rows.rounding[r] * best.sizes[r]  # the tolerance, and this sum's own rounding
        miss = max(rows.strict_lower[r] - best.activity[r], best.activity[r] - rows.strict_upper[r])
        if miss > doubt or (miss > -doubt and _misses(model, point, r, doubt / 3.0)):
            return np.inf
    if state.surcharge_at and value < max(state.cutoff, state.value):
        state.surcharge = np.inf
        call(state.surcharge_at)
        value += state.surcharge
        meter.work += _SURCHARGE_WORK
    if state.listing and value < state.cutoff and state.held < _HELD:
        for g in range(point.size):
            best.found[state.held, g] = point[g]
        best.found_values[state.held] = value
        state.held += 1
    if value < state.value:
        state.value = value
        divisor = _gap_divisor(value, state.offset, state.smallest)
        cutoff = _cutoff_for(value, divisor, state.gap, state.abs_gap, state.unit)
        state.cutoff = state.cutoff if state.listing else min(state.cutoff, cutoff)
        for g in range(point.size):
            best.point[g] = point[g]
    return value


@kernel
def _misses(model: KernelModel, point: Ints, r: int, tolerance: float) -> bool:
    """Whether the point misses row r, by a sum that keeps what each addition rounds away."""
    rows, total, lost = model.rows, 0.0, 0.0
    for k in range(rows.start[r], rows.start[r + 1]):
        if point[model.groups.of[rows.variable[k]]] == rows.variable[k]:
            before, total = total, total + rows.weight[k]
            added = total - before
            lost += (before - (total - added)) + (rows.weight[k] - added)
    below, above = (rows.strict_lower[r] - total) - lost, (total - rows.strict_upper[r]) + lost
    return max(below, above) > tolerance
