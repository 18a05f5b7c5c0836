"""The last resort for any rows: HiGHS's MILP solver."""

from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

from qbb.binary.form.standard import KernelModel
from qbb.binary.form.subproblem import Subproblem
from qbb.binary.oracles.found import POOL_SIZE, proving_deadline
from qbb.binary.oracles.highs_model import build, cover, set_subproblem, side_matrix
from qbb.binary.oracles.interface import Oracle
from qbb.compiled.jit import Record
from qbb.compiled.meter import MILLISECOND
from qbb.model.arrays import Floats, Ints

_ERROR = 1e-6  # what HiGHS's tolerances may cost for each group, at its scale
_MOST_CUTS = 2000  # against points that break a true row; each stays, and slows every later solve
_START_WORK = 3 * MILLISECOND  # that a solve takes before its first interrupt check
_ROOT_STEPS = 20  # interrupt checks in a typical root ...
_DEARER_AT_ROOT = 3  # ... each of which stands for so many times the work of one in the tree
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": _ERROR,
    "presolve": "off",
    "mip_heuristic_run_feasibility_jump": False,
    # Its heuristics that solve smaller MILPs run for long, and cannot be interrupted.
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
    # These problems are small, and cuts cost them more than they save.
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pool_soft_limit": 1,
    "mip_lp_age_limit": 1,
}
_BOUNDED = ("kOptimal", "kInterrupt", "kTimeLimit")


def milp_work(model: KernelModel) -> int:
    """The work that takes a solve past its root, before which it seldom knows more than the LP."""
    return _START_WORK + _ROOT_STEPS * _DEARER_AT_ROOT * _step(model)


def _step(model: KernelModel) -> int:
    """The work between two of HiGHS's interrupt checks, in its tree."""
    return 100_000 + 500 * (model.groups.of.size + model.rows.weight.size)


class Milp:
    def __init__(
        self,
        model: KernelModel,
        sub: Subproblem,
        oracle: Oracle,
        meter: Record,
        seconds_left: Callable[[], float],
        call: Callable[[Callable[[], Any]], Any],
    ) -> None:
        """`call` runs a function on the thread that HiGHS may use."""
        self._sub, self._oracle, self._meter = sub, oracle, meter
        self._seconds_left, self._call = seconds_left, call
        self._model, self._rows, self._cuts = model, side_matrix(model), 0
        self._highs, self._step, size = build(model, _OPTIONS), _step(model), model.groups.of.size
        columns = np.arange(size, dtype=np.int32)
        self._highs.changeColsIntegrality(size, columns, np.ones(size, np.uint8))
        self._improving, self._pruning, self._deadline = np.inf, np.inf, 0
        self._points: list[Floats] = []
        self._highs.cbMipInterrupt += self._on_interrupt_check
        self._highs.cbMipSolution += lambda event: self._points.append(
            np.array(event.data_out.mip_solution)
        )

    def interrupt(self) -> None:
        self._deadline = 0

    def solve(self) -> None:
        """Raise `oracle.state.bound`, and put the vertices met into `oracle.found`."""
        sub, state, found = self._sub, self._oracle.state, self._oracle.found
        n, groups = sub.size.n, sub.size.groups
        free, cost = sub.variable[:n], self._oracle.cost[:n]
        self._highs.clearSolver()
        base, scale = set_subproblem(self._highs, sub, cost)
        error = _ERROR * (groups + 1)
        self._improving = (found.state.ceiling - base) / scale - error
        self._pruning = self._improving + 3.0 * error
        while True:
            bound, cuts = self._run(), self._cuts
            if bound is not None:
                state.bound = max(state.bound, base + scale * max(bound - error, 0.0))
            self._store_vertices(free, cost, groups)
            spent = self._meter.work >= found.state.deadline or self._seconds_left() <= 0.0
            if self._cuts == cuts or spent or state.bound >= found.state.ceiling:
                return

    def _run(self) -> float | None:
        """HiGHS's bound, if it has one. The points that it met are left in `_points`."""
        highs, call_work = self._highs, self._oracle.state.milp_work
        highs.setOptionValue("time_limit", self._seconds_left())
        self._deadline = max(self._oracle.found.state.deadline, self._meter.work + call_work)
        self._meter.work += _START_WORK
        self._points.clear()
        if self._call(highs.run) == highspy.HighsStatus.kError:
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
        conflict = cover(self._model, self._rows, point)
        if conflict is not None and self._cuts < _MOST_CUTS:
            size = conflict.size
            self._highs.addRow(-np.inf, size - 1, size, conflict.astype(np.int32), np.ones(size))
            self._cuts += 1
        return conflict is None

    def _store_vertices(self, free: Ints, cost: Floats, groups: int) -> None:
        """The cheapest point is the answer if it is below the ceiling; the rest are the pool."""
        found = self._oracle.found
        distinct = {tuple(np.flatnonzero(point[free] > 0.5)) for point in self._points}
        ones = self._sub.ones[: self._sub.size.ones]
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

    def _on_interrupt_check(self, event: Any) -> None:
        at_root = event.data_out.mip_node_count == 0
        self._meter.work += self._step * (_DEARER_AT_ROOT if at_root else 1)
        if event.data_out.mip_primal_bound < self._improving:
            end = proving_deadline(self._oracle.found.state, self._meter.work)
            self._deadline = min(self._deadline, end)
        event.data_in.user_interrupt = bool(
            event.data_out.mip_dual_bound >= self._pruning
            or self._meter.work >= self._deadline
            or self._seconds_left() <= 0.0
        )
