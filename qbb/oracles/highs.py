"""The oracle for any rows: HiGHS's MILP solver, called back from the compiled search."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import highspy
import numpy as np

from qbb.compiled.callback import Callback
from qbb.compiled.jit import Record
from qbb.compiled.meter import MILLISECOND
from qbb.model.arrays import Floats, Ints
from qbb.oracles.found import POOL_SIZE, end_of_grace
from qbb.oracles.highs_model import build, cover, side_matrix
from qbb.oracles.interface import Oracle
from qbb.standard.form import Model
from qbb.standard.region import Region

_COST_SCALE = 1e4  # HiGHS's tolerances are absolute, so the largest cost is made this size
_DOUBT = 1e-6  # what they may cost for each group, at that scale
_MOST_CUTS = 2000
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": _DOUBT,
    "presolve": "off",
    "mip_heuristic_run_feasibility_jump": False,
    # Its heuristics that solve smaller MILPs run for long, and cannot be interrupted.
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}
_BOUNDED = ("kOptimal", "kInterrupt", "kTimeLimit")


class HighsOracle:
    """Answers for `oracle` from now on, and must be kept for as long as it does."""

    def __init__(
        self,
        model: Model,
        region: Region,
        oracle: Oracle,
        meter: Record,
        seconds_left: Callable[[], float],
    ) -> None:
        """`seconds_left` returns 0 once the run has to end, for whatever reason."""
        self._region, self._oracle, self._meter = region, oracle, meter
        self._seconds_left = seconds_left
        self._size = model.groups.of.size
        self._model, self._rows, self._cuts = model, side_matrix(model), 0
        self._highs = build(model, _OPTIONS)
        self._step = 100_000 + 500 * (self._size + model.rows.weight.size)
        self._wanted, self._enough, self._deadline = np.inf, np.inf, 0
        self._points: list[Floats] = []
        self._highs.cbMipInterrupt += self._watch
        self._highs.cbMipSolution += lambda event: self._points.append(
            np.array(event.data_out.mip_solution)
        )
        # A thread's first solve fixes HiGHS's scheduler for good, so the caller's is not used.
        self._thread = ThreadPoolExecutor(1)
        self.callback = Callback(self._answer, meter)
        oracle.state.address = self.callback.address
        oracle.state.price = 3 * MILLISECOND + 5 * self._step

    def close(self) -> None:
        self._deadline = 0
        self._thread.shutdown()

    def _answer(self) -> None:
        region, state, highs = self._region, self._oracle.state, self._highs
        n, groups, found = region.size.n, region.size.groups, self._oracle.found
        free, cost = region.variable[:n], self._oracle.cost[:n]
        least = np.minimum.reduceat(cost, region.start[:groups])
        extra = cost - least[region.group[:n]]
        base, scale = least.sum(), (extra.max() or 1.0) / _COST_SCALE
        costs, upper = np.zeros(self._size), np.zeros(self._size)
        costs[free], upper[free], upper[region.ones[: region.size.ones]] = extra / scale, 1.0, 1.0
        columns = np.arange(self._size, dtype=np.int32)
        highs.clearSolver()
        highs.changeColsCost(self._size, columns, costs)
        highs.changeColsBounds(self._size, columns, np.zeros(self._size), upper)
        doubt = _DOUBT * (groups + 1)
        self._wanted = (found.state.ceiling - base) / scale - doubt
        self._enough = self._wanted + 3.0 * doubt
        while True:
            bound, cuts = self._run(), self._cuts
            if bound is not None:
                state.bound = max(state.bound, base + scale * max(bound - doubt, 0.0))
            self._hand_over(free, cost, groups)
            spent = self._meter.work >= found.state.deadline or self._seconds_left() <= 0.0
            if self._cuts == cuts or spent or state.bound >= found.state.ceiling:
                return

    def _run(self) -> float | None:
        """HiGHS's bound, if it has one. The points that it met are left in `_points`."""
        highs, price = self._highs, self._oracle.state.price
        highs.setOptionValue("time_limit", self._seconds_left())
        self._deadline = max(self._oracle.found.state.deadline, self._meter.work + 2 * price)
        self._meter.work += price
        self._points.clear()
        if self._thread.submit(highs.run).result() == highspy.HighsStatus.kError:
            return None
        status, info = highs.getModelStatus().name, highs.getInfo()
        if status == "kInfeasible":
            return np.inf
        if status not in _BOUNDED:
            return None
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            self._points.append(np.asarray(highs.getSolution().col_value))
        return info.mip_dual_bound if np.isfinite(info.mip_dual_bound) else None

    def _obeys(self, point: Ints) -> bool:
        """Whether the point obeys the true rows. If not, it is cut off for good."""
        culprits = cover(self._model, self._rows, point)
        if culprits is not None and self._cuts < _MOST_CUTS:
            size = culprits.size
            self._highs.addRow(-np.inf, size - 1, size, culprits.astype(np.int32), np.ones(size))
            self._cuts += 1
        return culprits is None

    def _hand_over(self, free: Ints, cost: Floats, groups: int) -> None:
        """The cheapest point is the answer if it is below the ceiling; the rest are the pool."""
        found = self._oracle.found
        distinct = {tuple(np.flatnonzero(point[free] > 0.5)) for point in self._points}
        ones = self._region.ones[: self._region.size.ones]
        ranked = sorted(
            (cost[list(v)].sum(), v)
            for v in distinct
            if len(v) == groups and self._obeys(np.concatenate([ones, free[list(v)]]))
        )
        if ranked and ranked[0][0] < found.state.ceiling:
            found.state.ceiling, found.best[:groups] = ranked.pop(0)
            found.state.count = 1
        found.state.pooled = min(len(ranked), POOL_SIZE)
        for row, (_, vertex) in zip(found.pool, ranked, strict=False):
            row[:groups] = vertex

    def _watch(self, event: Any) -> None:
        self._meter.work += self._step
        if event.data_out.mip_primal_bound < self._wanted:
            end = end_of_grace(self._oracle.found.state, self._meter.work)
            self._deadline = min(self._deadline, end)
        event.data_in.user_interrupt = bool(
            event.data_out.mip_dual_bound >= self._enough
            or self._meter.work >= self._deadline
            or self._seconds_left() <= 0.0
        )
