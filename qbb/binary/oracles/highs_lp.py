"""The LP over any rows, solved again from its last basis. Its answers are only hints: the kernel
makes the bound from the duals, and checks the point against the true rows."""

from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

from qbb.binary.form.standard import KernelModel
from qbb.binary.form.subproblem import Subproblem
from qbb.binary.oracles.highs_model import build, set_subproblem
from qbb.binary.oracles.interface import Oracle
from qbb.compiled.jit import Record
from qbb.compiled.meter import MILLISECOND

_OPTIONS = {"output_flag": False, "threads": 1, "presolve": "off", "solver": "simplex"}
_MOST_WORK = 100 * MILLISECOND  # between two looks at whether the run has to end
_BUILD_WORK = MILLISECOND  # the work of handing the model to HiGHS


def lp_work(model: KernelModel) -> int:
    """The least work that a solve takes."""
    return 450_000 + 1000 * model.groups.of.size + 30 * model.rows.weight.size


class Lp:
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
        self._highs, self._groups = build(model, _OPTIONS), model.groups.start.size - 1
        self._pivot_work = 3000 + 5 * (model.groups.of.size + model.rows.weight.size)
        self._highs.setOptionValue("simplex_iteration_limit", 10 + _MOST_WORK // self._pivot_work)
        meter.work += _BUILD_WORK

    def solve(self) -> None:
        """Write the LP's point over `oracle.cost`, and its duals. What HiGHS lacks is left 0."""
        sub, oracle, highs = self._sub, self._oracle, self._highs
        n, m = sub.size.n, sub.size.rows
        _, scale = set_subproblem(highs, sub, oracle.cost[:n])
        oracle.cost[:n], oracle.duals[:m] = 0.0, 0.0
        if self._run() == highspy.HighsModelStatus.kInfeasible:
            _, oracle.state.empty, duals = self._call(highs.getDualRay)
            known = oracle.state.empty
        else:
            solution = highs.getSolution()
            known, duals = solution.dual_valid, solution.row_dual
            if solution.value_valid:
                oracle.cost[:n] = np.asarray(solution.col_value)[sub.variable[:n]]
        if known:
            duals = -scale * np.asarray(duals)[self._groups + sub.source_row[:m]]
            side = np.where(duals > 0.0, sub.upper[:m], sub.lower[:m])
            oracle.duals[:m] = np.where(np.isfinite(side) & np.isfinite(duals), duals, 0.0)

    def _run(self) -> Any:
        """Pivot to the end, or until the work or the time is spent. Return HiGHS's status."""
        highs, meter = self._highs, self._meter
        while True:
            self._call(highs.run)
            pivots = max(highs.getInfoValue("simplex_iteration_count")[1], 0)
            meter.work += self._oracle.state.call_work + pivots * self._pivot_work
            status = highs.getModelStatus()
            if (
                status != highspy.HighsModelStatus.kIterationLimit
                or meter.work >= self._oracle.found.state.deadline
                or self._seconds_left() <= 0.0
            ):
                return status
