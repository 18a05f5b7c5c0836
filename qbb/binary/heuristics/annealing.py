"""Simulated annealing on the true objective, for any rows.

A broken row costs a penalty that adapts, so the search crosses infeasible points. Where capacities
are tight, the feasible ones are too far apart for tabu search. It cools many times over. Each
cooling starts from the *elite*, a good point of an earlier one, with two sites exchanged.
"""

from typing import NamedTuple

import numpy as np

from qbb.binary.form.standard import KernelModel
from qbb.binary.heuristics.soft_rows import adapt_penalties
from qbb.binary.heuristics.tabu import TabuState
from qbb.binary.heuristics.walk import Walk, exchange, go_to, new_walk, place, sweep, tolerated
from qbb.compiled.jit import Record, kernel
from qbb.compiled.meter import must_stop
from qbb.model.arrays import Ints

_FIRST_TEMPERATURE, _MOST_TEMPERATURE = 0.12, 10.0  # as multiples of a typical move's change
# The temperature is steered by the uphill moves that a sweep makes for each group, so that it needs
# no tuning to the costs. Their target falls from the first to the last.
_FIRST_UPHILL, _LAST_UPHILL = 0.2, 0.02
_STEERING, _MOST_COOLING = 0.1, 3.0  # the gain of that control, and the largest error it acts on
_LEAST_SWEEPS, _SWEEPS_A_GROUP = 4, 1.3  # of the first cooling
_LENGTHENING = 0.05  # each later cooling is longer by this share of the first
_ELITE_TEMPERATURE = 0.25  # at which a worse point becomes the elite, in typical changes


class AnnealingState(NamedTuple):
    walk: Walk
    elite: Ints  # (G,)


def new_annealer(model: KernelModel) -> AnnealingState:
    walk = new_walk(model)
    return AnnealingState(walk, np.zeros_like(walk.best))


@kernel
def anneal(
    model: KernelModel,
    tabu: TabuState,
    annealer: AnnealingState,
    point: Ints,
    budget: int,
    meter: Record,
) -> bool:
    """Search from `point`, which may break rows, and replace it by the best feasible point met.
    False if there was none."""
    walk = annealer.walk
    deadline = meter.work + budget
    place(model, tabu, walk, point, meter)
    typical = _typical_change(model, tabu)
    for r in range(walk.soft.penalty.size):
        walk.soft.penalty[r] = typical
    lowest = elite_value = np.inf
    first_sweeps = sweeps = _LEAST_SWEEPS + _SWEEPS_A_GROUP * walk.movable.size
    while not must_stop(meter, deadline):
        if elite_value < np.inf:
            go_to(model, tabu, walk, annealer.elite, meter)
            exchange(model, tabu, walk, np.inf, meter)
        walk.state.lowest = np.inf
        _cool(model, tabu, walk, typical, int(sweeps), deadline, meter)
        sweeps += _LENGTHENING * first_sweeps
        found = walk.state.lowest
        if found < lowest:
            lowest = found
            for g in range(point.size):
                point[g] = walk.best[g]
        if found < elite_value + tolerated(_ELITE_TEMPERATURE * typical, meter):
            elite_value = found
            for g in range(point.size):
                annealer.elite[g] = walk.best[g]
    return lowest < np.inf


@kernel
def _cool(
    model: KernelModel,
    tabu: TabuState,
    walk: Walk,
    typical: float,
    sweeps: int,
    deadline: int,
    meter: Record,
) -> None:
    """Cool down within so many sweeps or by the deadline, whichever comes first."""
    temperature = _FIRST_TEMPERATURE * typical
    started = meter.work
    for count in range(sweeps):
        if must_stop(meter, deadline):
            return
        adapt_penalties(walk.soft, typical)
        meter.work += 50 + 6 * walk.soft.penalty.size
        walk.state.uphill = 0
        sweep(model, tabu, walk, temperature, meter)
        done = max(count / sweeps, (meter.work - started) / (deadline - started))
        wanted = walk.movable.size * _FIRST_UPHILL * (_LAST_UPHILL / _FIRST_UPHILL) ** done
        error = max((wanted - walk.state.uphill) / (wanted + 1), -_MOST_COOLING)
        temperature = min(temperature * np.exp(_STEERING * error), _MOST_TEMPERATURE * typical)


@kernel
def _typical_change(model: KernelModel, tabu: TabuState) -> float:
    total = 1e-30
    for j in range(tabu.marginal.size):
        total += abs(tabu.marginal[j] - tabu.marginal[tabu.point[model.groups.of[j]]])
    return total / max(tabu.marginal.size - tabu.point.size, 1)
