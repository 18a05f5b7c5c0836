"""The oracle for any rows: HiGHS's MILP solver, called back from the compiled search."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from qbb.compiled.callback import Callback
from qbb.compiled.jit import Record
from qbb.compiled.meter import MILLISECOND
from qbb.model.arrays import Floats, Ints, Sparse
from qbb.oracles.found import POOL_SIZE
from qbb.oracles.interface import Oracle
from qbb.standard.form import Model
from qbb.standard.region import Region

_COST_SCALE = 1e4  # HiGHS's tolerances are absolute, so the largest cost is made this size
_DOUBT = 1e-6  # what they may cost for each group, at that scale
_SMALL = 2.0**-16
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
        self._highs = _build(model)
        self._step = 100_000 + 500 * (self._size + model.rows.weight.size)
        self._enough, self._deadline = np.inf, 0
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
        highs.setOptionValue("time_limit", self._seconds_left())
        doubt = _DOUBT * (groups + 1)
        self._enough = (found.state.ceiling - base) / scale + 2.0 * doubt
        self._deadline = max(found.state.deadline, self._meter.work + 2 * state.price)
        self._meter.work += state.price
        self._points.clear()
        if self._thread.submit(highs.run).result() == highspy.HighsStatus.kError:
            return
        status, info = highs.getModelStatus().name, highs.getInfo()
        if status == "kInfeasible":
            state.bound = np.inf
        elif status in _BOUNDED:
            if np.isfinite(info.mip_dual_bound):
                state.bound = base + scale * max(info.mip_dual_bound - doubt, 0.0)
            if info.primal_solution_status == highspy.kSolutionStatusFeasible:
                self._points.append(np.asarray(highs.getSolution().col_value))
            self._hand_over(free, cost, groups)

    def _hand_over(self, free: Ints, cost: Floats, groups: int) -> None:
        """The cheapest point is the answer if it is below the ceiling; the rest are the pool."""
        found = self._oracle.found
        distinct = {tuple(np.flatnonzero(point[free] > 0.5)) for point in self._points}
        ranked = sorted((cost[list(v)].sum(), v) for v in distinct if len(v) == groups)
        if ranked and ranked[0][0] < found.state.ceiling:
            found.state.ceiling, found.best[:groups] = ranked.pop(0)
            found.state.count = 1
        found.state.pooled = min(len(ranked), POOL_SIZE)
        for row, (_, vertex) in zip(found.pool, ranked, strict=False):
            row[:groups] = vertex

    def _watch(self, event: Any) -> None:
        self._meter.work += self._step
        event.data_in.user_interrupt = bool(
            event.data_out.mip_dual_bound >= self._enough
            or self._meter.work >= self._deadline
            or self._seconds_left() <= 0.0
        )


def _build(model: Model) -> Any:
    groups, size = model.groups, model.groups.of.size
    A, lower, upper = _safe_rows(model)
    ones = np.ones(groups.start.size - 1)
    choose = sp.csr_array((np.ones(size), np.arange(size), groups.start))
    A = sp.vstack([choose, A], format="csr")
    highs = highspy.Highs()
    for name, value in _OPTIONS.items():
        highs.setOptionValue(name, value)
    highs.addVars(size, np.zeros(size), np.ones(size))
    highs.changeColsIntegrality(size, np.arange(size, dtype=np.int32), np.ones(size, np.uint8))
    sides = np.concatenate([ones, lower]), np.concatenate([ones, upper])
    highs.addRows(A.shape[0], *sides, A.nnz, A.indptr[:-1], A.indices, A.data)
    return highs


def _safe_rows(model: Model) -> tuple[Sparse, Floats, Floats]:
    """The side rows, relaxed where HiGHS's tolerances could make it lose a feasible point.

    A row of small whole numbers goes as it is. In any other, tiny weights move into the sides and
    the sides widen. A point that only the relaxed rows allow is refused as an incumbent.
    """
    rows = model.rows
    shape = (rows.lower.size, model.groups.of.size)
    A = sp.csr_array((rows.weight, rows.variable, rows.start), shape, copy=True)
    owner = np.repeat(np.arange(shape[0]), np.diff(rows.start))
    tiny = np.where(np.abs(A.data) < _SMALL, A.data, 0.0)
    delicate = np.bincount(owner, A.data % _SMALL != 0.0, shape[0]) > 0
    widening = np.where(delicate, 1e-5, 0.0)
    lower = rows.lower - widening - np.bincount(owner, np.maximum(tiny, 0.0), shape[0])
    upper = rows.upper + widening - np.bincount(owner, np.minimum(tiny, 0.0), shape[0])
    A.data -= tiny
    A.eliminate_zeros()
    return A, lower, upper
