"""A good point for a large problem, before any work on its root."""

import math
from functools import partial
from typing import TYPE_CHECKING

from qbb.model.arrays import Floats
from qbb.model.feasibility import Feasibility
from qbb.model.options import Options
from qbb.model.problem import MAX_DENSE, Problem, all_binary, has_callables, objective_at
from qbb.model.result import Progress
from qbb.runtime.limits import Limits
from qbb.runtime.loading import loaded
from qbb.runtime.reporter import Listeners, Reporter

if TYPE_CHECKING:
    from qbb.heuristics.annealer import Annealer

_LARGE = 1000  # 0-1 variables, above which dense local search is slow on a sparse problem
_SPARSE = 50  # entries of Q and of the rows for each variable, at most
_TIME_SHARE = 0.7  # of a time limit
_MOST_WORK, _MOST_WORK_IN_TIME = 2e9, 2e10  # without a time limit, and with one
_MOST_SWEEPS = 50_000  # of all the runs; beyond that the tree is the likelier to gain
_REPAIR_SWEEPS = 200  # after which the search for a feasible point is left to the tree
_FIRST_SWEEPS, _GROWTH = 8, 4  # of the first run, and each run's over the one before
_STALLED = 1e-4  # a run's gain, as a share of all gains so far
_PATIENCE = 2  # runs in a row that have stalled


def is_large(problem: Problem, saving: bool) -> bool:
    """A checkpoint's tree depends on the start that the 0-1 presolve saw, and with a time limit
    this start varies. So a run that is `saving` one leaves such problems to their own search."""
    n = problem.c.size
    if n <= _LARGE or has_callables(problem) or not problem.integrality.any():
        return False
    sparse = problem.Q.nnz + problem.A.nnz <= _SPARSE * n
    return n > MAX_DENSE or (sparse and not saving and all_binary(problem))


def first_point(
    problem: Problem, start: Floats | None, options: Options, limits: Limits, listeners: Listeners
) -> Floats | None:
    """A feasible point that is no worse than a feasible `start`. Or else `start` itself, which is
    all that a small problem gets."""
    if not is_large(problem, options.checkpoint is not None) or limits.reached():
        return start
    with limits.timing("compile"):
        from qbb.heuristics.annealer import Annealer, load_kernels, only_flips
    if not loaded(limits, options.verbose, partial(load_kernels, only_flips(problem))):
        return start
    with limits.catching_interrupts(), limits.timing("root"):
        own, annealer = limits.portion(_TIME_SHARE), Annealer(problem, options.seed)
        most = _MOST_WORK if limits.time_limit == math.inf else _MOST_WORK_IN_TIME
        most = min(most, _MOST_SWEEPS * annealer.sweep)
        if annealer.start_at(start, min(_REPAIR_SWEEPS * annealer.sweep, most), own):
            _improve(problem, annealer, most, own, Reporter(limits, listeners), limits)
    if annealer.x is None or (start is not None and _beats(problem, start, annealer.x)):
        return start
    return annealer.x


def _beats(problem: Problem, start: Floats, x: Floats) -> bool:
    """The annealer uses only half of the rows' tolerance, so it may have moved a feasible start."""
    rise = objective_at(problem, x) - objective_at(problem, start)
    return (-rise if problem.maximize else rise) > 0.0 and not Feasibility(problem).violation(start)


def _improve(
    problem: Problem,
    annealer: "Annealer",
    most: float,
    own: Limits,
    reporter: Reporter,
    limits: Limits,
) -> None:
    """Ever longer runs, while they gain. The last is stretched to the time that is left."""
    annealer.descend(own)
    first, work, stalled = annealer.value, float(_FIRST_SWEEPS * annealer.sweep), 0
    bound = math.inf if problem.maximize else -math.inf
    while annealer.x is not None:
        value, before = objective_at(problem, annealer.x), annealer.value
        reporter.tell(Progress(limits.seconds(), 0, 0, value, bound, math.inf), always=False)
        if own.reached() or stalled == _PATIENCE or annealer.work + work > most:
            return
        affordable = own.seconds_left() * annealer.work / own.seconds()
        is_last = affordable < (1 + _GROWTH) * work
        annealer.run(most - annealer.work if is_last else work, own)
        gained = before - annealer.value > _STALLED * (first - annealer.value)
        work, stalled = _GROWTH * work, _PATIENCE if is_last else 0 if gained else stalled + 1
