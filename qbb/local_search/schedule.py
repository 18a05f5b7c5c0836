"""When a problem is annealed beside its search, and for how long.

On a large problem the annealer gets as much work as the searches take, so an easy one is solved
before it has cost much. Under a time limit the searches have only a head start. If they have not
closed the gap by then, a good point is probably all that the run can give, and the annealer takes
over. On a smaller problem that a tree's own local search is poor at, it gets a share of the work.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qbb.model.arrays import Floats
from qbb.model.problem import MAX_DENSE, Problem, all_binary, is_countable
from qbb.runtime.limits import Limits

Pause = Callable[[], None]  # is called every few milliseconds, to save a checkpoint that is due

_LARGE = 1000  # 0-1 variables, above which dense local search is slow on a sparse problem
_MIXED = 50_000  # variables, below which dives in the tree of boxes find the better points ...
_INTEGERS = 0.4  # ... unless this share of them are integers
_SLOW_ROOT = 10_000  # variables of a mixed problem
_SPARSE = 50  # entries of Q and of the rows for each variable, at most
_SMALL = 100  # variables, below which any local search does
_MANY_ROWS = 1000  # and at least so many for each variable:
_ROWS_BY_VARIABLE = 4
_UNEVEN = 4.0  # the root mean square of the products' sizes, over their mean
_SHARE = 0.4  # of the searches' work, on a problem that is not large
_HEAD_START = 0.1  # of a time limit, for the searches
_TIME_SHARE = 0.7  # of a time limit, for the annealer in all ...
_MOST_OF_THE_REST = 0.85  # ... but after the head start, no more than this share of the time left
_MOST_WORK = 2e9  # without a time limit
_MOST_WORK_IN_TIME = 2e10  # with one
_MOST_SWEEPS = 50_000  # of all the runs; beyond that the tree is the likelier to gain
_REPAIR_SWEEPS = 200  # after which the search for a feasible point is left to the tree
_FIRST_SWEEPS = 8  # of the first run
_GROWTH = 4  # each run's work over that of the one before
_STALLED = 1e-4  # a run's gain, as a share of all gains so far
_PATIENCE = 2  # runs in a row that have stalled
_TELLING = 5e7  # the work of the shortest run that can count as stalled
_SET_UP_BY_ENTRY = 2000  # the work of the stages before a search, for each entry of the problem ...
_SET_UP_BY_PAIR = 40  # ... and for each pair of variables, where they hold dense matrices
_WORK_A_SECOND = 1e9


class Annealing(Protocol):
    """An annealer. It keeps its best point `x`, and a `sweep` is the work of trying each move."""

    x: Floats | None
    value: float
    sweep: int

    @property
    def work(self) -> int: ...

    def start_at(self, x: Floats | None, work: float, limits: Limits) -> bool: ...

    def descend(self, limits: Limits) -> None: ...

    def run(self, work: float, limits: Limits, *, pause: Pause) -> None: ...


@dataclass
class AnnealingProgress:
    """How far the annealing has come. A checkpoint keeps it, so that none is done twice."""

    work: float = 0.0
    sweeps: int = _FIRST_SWEEPS  # of the next run
    stalled: int = 0  # runs in a row
    ended: bool = False


def is_large(problem: Problem) -> bool:
    """Return whether the problem is too large for the local search of a tree to serve alone."""
    n = problem.c.size
    if n <= _LARGE or not problem.integrality.any():
        return False
    if n < _MIXED and np.count_nonzero(problem.integrality) < _INTEGERS * n:
        return False
    sparse = problem.Q.nnz + problem.A.nnz <= _SPARSE * n
    return n > MAX_DENSE or (sparse and all_binary(problem))


def annealing_leads(problem: Problem) -> bool:
    """Return whether the annealer may take over from the search. It does not where continuous
    variables leave the root of a tree of boxes a matter of seconds."""
    return is_large(problem) and (is_countable(problem) or problem.c.size >= _SLOW_ROOT)


def needs_annealing(problem: Problem) -> bool:
    """Return whether a tree's local search needs help. Its moves are slow with thousands of rows,
    and too small where a few products outweigh the rest."""
    n, m = problem.c.size, problem.lower.size
    if is_large(problem):
        return True
    if n < _SMALL or 2 * np.count_nonzero(problem.integrality) < n:
        return False
    if m:
        return m >= max(_MANY_ROWS, _ROWS_BY_VARIABLE * n)
    sizes = np.abs(problem.Q.data)
    own = np.abs(problem.Q.diagonal())
    count = sizes.size - np.count_nonzero(own)
    with np.errstate(all="ignore"):
        squares = (sizes**2).sum() - (own**2).sum()
        is_uneven = count * squares > (_UNEVEN * (sizes.sum() - own.sum())) ** 2
    return bool(is_uneven) and all_binary(problem)


def set_up_work(problem: Problem) -> float:
    """Estimate the work that passes before a search first gives the annealer a turn."""
    if problem.unformed is not None:  # the tree gets only some of its variables
        return _SET_UP_BY_ENTRY * problem.c.size + _SET_UP_BY_PAIR * MAX_DENSE**2
    n = problem.c.size
    pairs = n * n if n <= MAX_DENSE else 0
    return _SET_UP_BY_ENTRY * (n + problem.Q.nnz + problem.A.nnz) + _SET_UP_BY_PAIR * pairs


class AnnealingSchedule:
    """Ever longer runs of an annealer, while they gain. Each better point goes to `offer`."""

    def __init__(
        self,
        annealer: Annealing,
        state: AnnealingProgress,
        limits: Limits,
        offer: Callable[[Floats], None],
        is_large: bool = True,
    ) -> None:
        self._annealer = annealer
        self._state = state
        self._limits = limits
        self._offer = offer
        most = _MOST_WORK if limits.time_limit == math.inf else _MOST_WORK_IN_TIME
        self._most = min(most, _MOST_SWEEPS * annealer.sweep)
        self._is_large = is_large
        self._earned = 0.0  # its share of the searches' work
        self._seconds = 0.0  # that the annealer's own work took
        self._first_value = math.inf

    def start(self, x: Floats | None) -> None:
        """Repair x, or the point nearest to 0, and descend from there."""
        annealer, limits = self._annealer, self._limits.portion(_TIME_SHARE)
        if annealer.start_at(x, min(_REPAIR_SWEEPS * annealer.sweep, self._most), limits):
            annealer.descend(limits)
        self._seconds = limits.seconds()
        self._first_value = annealer.value
        if annealer.x is not None:
            self._offer(annealer.x)

    def take_turn(self, work: float, pause: Pause) -> None:
        """Make the runs that are due, now that a search has done or is about to do this `work`."""
        self._earned += work if self._is_large else _SHARE * work
        limits = self._limits
        if not self._has_more():
            return
        seconds = max(limits.seconds(), self._earned / _WORK_A_SECOND)
        is_late = limits.time_limit < math.inf and seconds >= _HEAD_START * limits.time_limit
        if self._is_large and is_late:
            self._use_the_time(pause)
        while self._has_more() and self._annealer.work + self._next_work <= self._earned:
            self._run(self._next_work, limits, pause)

    @property
    def _next_work(self) -> float:
        return float(self._state.sweeps * self._annealer.sweep)

    def _has_more(self) -> bool:
        state = self._state
        if state.ended or self._annealer.x is None or self._limits.reached():
            return False
        return state.stalled < _PATIENCE and state.work + self._next_work <= self._most

    def _use_the_time(self, pause: Pause) -> None:
        """Make all the runs that fit. The last is stretched to the end of the annealer's time."""
        unused = _TIME_SHARE * self._limits.time_limit - self._seconds
        seconds = min(unused, _MOST_OF_THE_REST * self._limits.seconds_left())
        limits = Limits(seconds, self._limits)
        while self._has_more() and not limits.reached():
            affordable = limits.seconds_left() * self._annealer.work
            if affordable < (1 + _GROWTH) * self._next_work * self._seconds:
                self._run(self._most - self._state.work, limits, pause)
                break
            self._run(self._next_work, limits, pause)
        if not self._limits.reached():
            self._state.ended = True

    def _run(self, work: float, limits: Limits, pause: Pause) -> None:
        annealer, state = self._annealer, self._state
        value_before = annealer.value
        work_before = annealer.work
        started = limits.seconds()
        annealer.run(work, limits, pause=pause)
        self._seconds += limits.seconds() - started
        state.work += annealer.work - work_before
        gain = value_before - annealer.value
        if not self._limits.reached():  # a run that was cut short says nothing, and is made again
            has_gained = gain > _STALLED * (self._first_value - annealer.value)
            state.stalled = 0 if has_gained or work < _TELLING else state.stalled + 1
            state.sweeps *= _GROWTH
        if gain > 0.0 and annealer.x is not None:
            self._offer(annealer.x)
