"""The search of a plant that has too many placements for a tree: annealing, and one root bound."""

import math

import numpy as np

from qbb.large_plants.annealer import PlantAnnealer
from qbb.large_plants.form import UnitForm
from qbb.large_plants.gilmore_lawler import GilmoreLawler, has_shortage
from qbb.large_plants.lagrangian import Lagrangian
from qbb.model.arrays import Floats
from qbb.model.feasibility import EXACT_SUMS
from qbb.model.gap import GapRule, effective_gap
from qbb.model.problem import gap_floor, objective_at
from qbb.model.result import RootBounds, Status
from qbb.plant.gqap import Gqap
from qbb.tree.context import RunContext
from qbb.tree.driver import Search
from qbb.tree.pool import SolutionPool

_FIRST_SWEEPS = 8  # of the first run
_GROWTH = 3  # each run's work over that of the one before
_BOUND_SHARE = 0.2  # of the time left, for the bound
_BOUND_WORK = 0.2  # for the duals, as a share of a run's
_LAST_RUN_SHARE = 0.97  # of the time left
_STALLED = 1e-4  # a run's gain, as a share of the value
_PATIENCE = 3  # runs in a row that have stalled, after which a search without a time limit ends
_LEAST_WORK = 1e8  # of a run that counts as stalled
_MOST_WORK = 3e10  # or after a run of this much


class LayoutPool(SolutionPool):
    def __init__(self, form: UnitForm, rule: GapRule) -> None:
        super().__init__(rule, form.sense, form.problem.offset)
        self._form = form
        self._x: Floats | None = None
        self._value = math.inf

    @property
    def x(self) -> Floats | None:
        return self._x

    @property
    def value(self) -> float:
        return self._value

    def offer(self, x: Floats) -> None:
        form = self._form
        if not form.rules.violation(x):
            self.keep(x, form.sense * (objective_at(form.problem, x) - form.problem.offset))

    def keep(self, x: Floats | None, value: float) -> None:
        """Take a feasible point of this value, if it is the best so far."""
        if value < self._value:
            self._x = x
            self._value = value


class LargePlantSearch(Search):
    """Its root is its only node. So it uses all of a time limit, and without one it ends with the
    status `node_limit` once annealing has stalled."""

    pool: LayoutPool

    def __init__(self, context: RunContext, problem: Gqap) -> None:
        super().__init__(context)
        self._form = form = UnitForm(problem)
        self.size = problem.c.size
        unit = 1.0 if _has_whole_values(problem) else 0.0
        gap = effective_gap(self.options.gap, integral=unit > 0.0)
        offset = form.sense * problem.offset
        rule = GapRule(gap, self.options.abs_gap, offset, gap_floor(problem), unit)
        self.pool = LayoutPool(form, rule)
        self._bound = -math.inf
        if not form.allowed.any() or has_shortage(form):
            self._bound = math.inf

    @property
    def closed(self) -> bool:
        return self.bound >= self.pool.cutoff

    @property
    def bound(self) -> float:
        return self.pool.proven(self._bound)

    @property
    def open_nodes(self) -> int:
        return 0 if self.closed else 1

    @property
    def root_bounds(self) -> RootBounds:
        return RootBounds()

    @property
    def counts(self) -> tuple[int, int]:
        return 0, 0

    def estimate(self, seconds: float) -> None:
        """Return no forecast, since there is no tree to dive into."""

    def run(self, start: Floats | None) -> None:
        if start is not None:
            self.pool.offer(start)
        if self.closed or not self.driver.may_go_on():
            return
        self.driver.nodes = 1
        with self.limits.timing("root"):
            annealer = PlantAnnealer(self._form, self.options.seed)
            annealer.start_at(start, math.inf, self.limits.portion(0.5))
            self._attend(annealer)
            self._improve(annealer, self._lagrangian(annealer))

    def _lagrangian(self, annealer: PlantAnnealer) -> Lagrangian:
        """Return the bound on Gilmore and Lawler's costs, as far as there is time for those."""
        least = GilmoreLawler(self._form, annealer.linear, annealer.traffic)
        limits = self.limits.portion(_BOUND_SHARE)
        for _ in least.strengthen():
            self._attend(annealer)
            if limits.reached():
                break
        return Lagrangian(self._form, least.costs, self._form.extra_cost)

    def _improve(self, annealer: PlantAnnealer, lagrangian: Lagrangian) -> None:
        """Make ever longer runs of annealing, with some steps of the bound before each."""
        form = self._form
        refutation = Lagrangian(form, np.zeros(form.shape), np.zeros(form.extra_cost.size))
        is_timed = self.limits.time_limit < math.inf and self.options.node_limit is None
        work = float(_FIRST_SWEEPS * annealer.own_sweep)
        stalled = 0
        while True:
            self._raise_bound(lagrangian, refutation, _BOUND_WORK * work)
            self.driver.report(always=True)
            if self.closed or self.limits.reached():
                return
            if not is_timed and (stalled >= _PATIENCE or work > _GROWTH * _MOST_WORK):
                self.limits.stop(Status.NODE_LIMIT)
                return
            before = self.pool.value
            limits = self.limits.portion(_LAST_RUN_SHARE)
            annealer.run(self._fitted(work, annealer), limits, pause=lambda: self._attend(annealer))
            self._attend(annealer)
            has_gained = self.pool.value < before - _STALLED * abs(self.pool.value)
            stalled = 0 if has_gained or work < _LEAST_WORK else stalled + 1
            work = min(_GROWTH * work, 2 * _GROWTH * _MOST_WORK)

    def _fitted(self, work: float, annealer: PlantAnnealer) -> float:
        """Return the work of the next run. One that leaves no time for a longer takes it all."""
        affordable = self.limits.seconds_left() * annealer.work / self.limits.seconds()
        return affordable if affordable < _GROWTH * work else work

    def _raise_bound(self, lagrangian: Lagrangian, refutation: Lagrangian, work: float) -> None:
        """Step in the duals. Without a layout, look for those that show that there is none: they
        give a bound above 0 where nothing costs anything."""
        limits = self.limits.portion(_BOUND_SHARE)
        for _ in range(math.ceil(work / lagrangian.work_a_step)):
            if self.pool.has_point or lagrangian.bound == -math.inf:
                lagrangian.step(self.pool.value if self.pool.has_point else None)
                if lagrangian.layout is not None:
                    self.pool.offer(self._form.point(lagrangian.layout))
            else:
                refutation.step(1.0)
            self._bound = math.inf if refutation.bound > 0.0 else lagrangian.bound
            self.driver.report()
            stepping = lagrangian if self.pool.has_point else refutation
            if self.closed or stepping.has_converged or limits.reached():
                return

    def _attend(self, annealer: PlantAnnealer) -> None:
        self.pool.keep(annealer.x, annealer.value)
        self.driver.work = annealer.work
        self.driver.attend()


def _has_whole_values(problem: Gqap) -> bool:
    """Return whether the cost of every layout is a whole number, and is summed exactly."""
    plant = problem.plant
    parts = (plant.flow, plant.distance, problem.c, np.array([plant.unit_cost, problem.offset]))
    if plant.overflows or any((part != np.rint(part)).any() for part in parts):
        return False
    traffic = abs(plant.unit_cost) * np.abs(plant.flow).sum() * np.abs(plant.distance).max()
    return bool(traffic + np.abs(problem.c).sum() + abs(problem.offset) < EXACT_SUMS)
