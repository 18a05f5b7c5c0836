"""Runs of annealing on one problem, and the best feasible point that they have ended at."""

import functools
import math

import numpy as np

from qbb.compiled.meter import MILLISECOND
from qbb.local_search import chains
from qbb.local_search.clusters import flip_clusters, pass_work
from qbb.local_search.coarsening import coarser_versions, is_partition
from qbb.local_search.flips import flip
from qbb.local_search.schedule import Pause
from qbb.local_search.walk import EXPONENTIAL, LocalSearchModel
from qbb.model.arrays import Floats
from qbb.model.problem import Problem, all_binary, rows
from qbb.runtime.limits import Limits

_SLICE = 5 * MILLISECOND  # between two looks at the clock
_STEPS = 64  # of a run's temperature, at least
_COOLING = 0.93  # the share of a run after which it only descends
_MOST_SWEEPS = 50  # of a descent
_PRICE = 1e3  # of a broken row, in typical costs
# The first and the last temperature: for flips as shares of the spread of a flip's cost over random
# points, and for chains as shares of a typical cost.
_FLIPS = (0.4, 0.025)
_CHAINS = (0.1, 0.002)
_HOT_PHASE = 0.15  # the share of a run in which ...
_CLIMBING = 0.1  # ... at least this share of the chains from an integer should be kept uphill
_TRIES = 300  # the fewest chains from which that share is measured
_MOST_BOOST = 1e3  # of the first temperature, to reach it
_REFINING = 0.3  # the heat of a run from the point of a smaller version
_LEAST_COARSE_SWEEPS = 30  # of a run that starts from smaller versions
_WORK_BY_VERSION = 3 * MILLISECOND
_CLUSTER_SHARE = 0.3  # of a run of flips, for passes over clusters after the cooling
_CLUSTER_PATIENCE = 12  # passes in a row without a gain


def only_flips(problem: Problem) -> bool:
    return not problem.lower.size and all_binary(problem)


class Annealer:
    """Keeps its best point `x`, whose `value` is that of a minimum and leaves out the offset."""

    def __init__(self, problem: Problem, seed: int) -> None:
        self._model = LocalSearchModel(problem, seed)
        self._flips = only_flips(problem)
        self._walk = w = self._model.walk
        self.x: Floats | None = None
        self.value = math.inf
        self._random = np.random.default_rng(seed)
        self._boost = 1.0
        self._problem = problem
        self._is_partition = is_partition(problem)
        entries = problem.Q.nnz + 5 * problem.A.nnz
        self.sweep = 8 * w.x.size + entries // 4 if self._flips else 200 * w.x.size + 4 * entries
        spread = 0.5 * np.sqrt(self._model.products.power(2).sum(axis=1))
        reach = np.minimum(w.hi - w.lo, 1.0)
        costs = spread if self._flips else reach * (np.abs(w.slope) + np.abs(w.diagonal) + spread)
        self._cost = float(np.median(costs[costs > 0.0])) if costs.any() else 1.0

    @property
    def work(self) -> int:
        return int(self._walk.state["work"])

    def start_at(self, x: Floats | None, work: float, limits: Limits) -> bool:
        """Repair x, or the last point, with at most this work. Return whether it is feasible."""
        self._model.go_to(self._walk.x if x is None else x)
        return self._repair(work, limits)

    def descend(self, limits: Limits) -> None:
        """Make the moves that gain, and keep the point that they lead to if it is the best."""
        state = self._walk.state
        for _ in range(_MOST_SWEEPS if self._flips else 4):
            gains = state["gains"]
            self._advance(0.0, 1 if self._flips else self.sweep, limits)
            if state["gains"] == gains or limits.reached():
                break
        if self.start_at(None, self.sweep, Limits(None)):
            self._keep()

    def run(
        self,
        work: float,
        limits: Limits,
        heat: float = 1.0,
        pause: Pause = lambda: None,
    ) -> None:
        """Cool down and descend, within this work or these limits, whichever end first. It starts
        from the last point, at the share `heat` of the usual temperature. Between two steps it
        calls `pause`."""
        if self._is_partition and work >= _LEAST_COARSE_SWEEPS * self.sweep:
            self._cool_in_levels(work, limits, pause)
        elif self._flips and _CLUSTER_SHARE * work >= pass_work(self._model.products):
            self._cool_with_clusters(work, limits, heat, pause)
        else:
            self._cool(work, limits, heat, pause)

    def _cool_with_clusters(self, work: float, limits: Limits, heat: float, pause: Pause) -> None:
        end = self.work + work
        share = 1.0 - _CLUSTER_SHARE
        self._cool(share * work, limits.portion(share), heat, pause)
        idle = 0
        while idle < _CLUSTER_PATIENCE and self.work < end and not limits.reached():
            before = self._model.value
            self._model.go_to(flip_clusters(self._model, self._random, limits.reached))
            self.descend(limits)
            idle = 0 if self._model.value < before else idle + 1
            pause()

    def _cool_in_levels(self, work: float, limits: Limits, pause: Pause) -> None:
        """Anneal the problem's smaller versions and then the problem, each from the last one's
        point. More work goes into both more and longer rounds of that."""
        end = self.work + work
        round_work = math.sqrt(work * _LEAST_COARSE_SWEEPS * self.sweep)
        while self.work < end and not limits.reached():
            versions = coarser_versions(self._problem, self._random)
            share = round_work / (len(versions) + 1)
            x = None
            for problem, merged_into in reversed(versions):
                level = Annealer(problem, int(self._random.integers(2**31)))
                if level.start_at(x, share, limits):
                    level._cool(share, limits, 1.0 if x is None else _REFINING, pause)
                x = level._walk.x[merged_into]
                self._walk.state.work += level.work + _WORK_BY_VERSION
            self.start_at(x, share, limits)
            self._cool(share, limits, _REFINING if versions else 1.0, pause)

    def _cool(self, work: float, limits: Limits, heat: float, pause: Pause) -> None:
        w = self._walk
        hot, cold = self._temperatures()
        hot = max(heat * hot, cold)
        first = self.work
        seconds = limits.seconds_left()
        w.state.height = w.state.lowest = 0.0
        w.state.climbs = w.state.tries = 0
        while not w.state["broken"] or self._repair(self.sweep, limits):
            used = 1.0 - limits.seconds_left() / seconds if 0.0 < seconds < math.inf else 0.0
            done = max((self.work - first) / work, used) / _COOLING
            if done >= 1.0 or limits.reached():
                break
            temperature = (self._boost * hot) ** (1.0 - done) * cold**done
            self._advance(temperature, min(work / _STEPS, _SLICE), limits)
            if heat > _REFINING and done < _HOT_PHASE and w.state["tries"] >= _TRIES:
                self._steer()
            pause()
        self.descend(limits)
        if w.state["lowest"] < min(w.state["height"], 0.0):
            self._model.go_to(w.lowest_x)
            self.descend(limits)

    def _steer(self) -> None:
        """Start hotter if too small a share of the chains climbs. How much a chain costs depends
        on the rows, so the costs alone do not tell."""
        state = self._walk.state
        climbing = state["climbs"] / state["tries"]
        state.climbs = state.tries = 0
        change = math.sqrt(_CLIMBING / max(climbing, _CLIMBING / 4.0))  # at most twofold
        self._boost = min(max(self._boost * max(change, 0.5), 1.0), _MOST_BOOST)

    def _temperatures(self) -> tuple[float, float]:
        """Return the first and the last temperature. Where penalties dwarf the other costs, the
        smallest rises say how cold it has to get."""
        w = self._walk
        hot, cold = (self._cost * share for share in (_FLIPS if self._flips else _CHAINS))
        if self._flips:
            rises = (1.0 - 2.0 * w.x) * w.slope + w.diagonal
            if (rises := rises[rises > 1e-9 * self._cost]).size:
                cold = min(cold, 0.3 * float(np.quantile(rises, 0.1)))
        return hot, cold

    def _advance(self, temperature: float, work: float, limits: Limits) -> None:
        w = self._walk
        rises = temperature * EXPONENTIAL
        deadline = self.work + max(work, 1)
        while (left := math.ceil(min(deadline - self.work, _SLICE))) > 0 and not w.state["broken"]:
            if self._flips:
                flip(w.products, w.diagonal, w.x, w.slope, w.state, rises, left)
            else:
                chains.anneal(w, _PRICE * self._cost, rises, left)
            if limits.reached():
                return

    def _repair(self, work: float, limits: Limits) -> bool:
        w = self._walk
        deadline = self.work + work
        while w.state["broken"] and self.work < deadline and not limits.reached():
            chains.repair(w, _PRICE * self._cost, int(min(deadline - self.work, _SLICE)) + 1)
        if not w.state["broken"]:
            w.penalty[:] = 1.0
            w.held_until[:] = 0
        return not w.state["broken"]

    def _keep(self) -> None:
        x = self._walk.x
        value = self._model.value
        if value < self.value and (self._flips or not self._model.rules.violation(x)):
            self.x = x + 0.0
            self.value = value


@functools.cache
def load_kernels(flips: bool) -> None:
    """Load the kernels for a problem that needs only flips, or those for any other."""
    annealer = Annealer(Problem([[1.0]], None, [] if flips else rows([[1.0]], 1.0, 1.0)), 0)
    annealer.start_at(None, MILLISECOND, Limits(None))
    annealer.descend(Limits(None))
