"""The oracle for any rows: HiGHS, called back from the compiled search."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from qbb.binary.form.standard import KernelModel
from qbb.binary.form.subproblem import Subproblem
from qbb.binary.oracles.highs_lp import Lp, lp_work
from qbb.binary.oracles.highs_milp import Milp, milp_work
from qbb.binary.oracles.interface import Oracle
from qbb.compiled.callback import Callback
from qbb.compiled.jit import Record


class HighsOracle:
    """Answers for `oracle` from now on, and must be kept for as long as it does. It shares nothing
    with any other, and builds the LP and the MILP when each is first asked for."""

    def __init__(
        self,
        model: KernelModel,
        sub: Subproblem,
        oracle: Oracle,
        meter: Record,
        seconds_left: Callable[[], float],
    ) -> None:
        """`seconds_left` returns 0 once the run has to end, for whatever reason."""
        self._state = oracle.state
        self._parts = model, sub, oracle, meter, seconds_left
        self._lp: Lp | None = None
        self._milp: Milp | None = None
        # A thread's first solve fixes HiGHS's scheduler for good, so the caller's is not used.
        self._thread = ThreadPoolExecutor(1)
        self.callback = Callback(self._answer, meter)
        oracle.state.address = self.callback.address
        oracle.state.call_work, oracle.state.milp_work = lp_work(model), milp_work(model)

    def close(self) -> None:
        if self._milp is not None:
            self._milp.interrupt()
        self._thread.shutdown()

    def _answer(self) -> None:
        if self._state.integer:
            self._milp = self._milp or Milp(*self._parts, self._call)
            self._milp.solve()
        else:
            self._lp = self._lp or Lp(*self._parts, self._call)
            self._lp.solve()

    def _call(self, function: Callable[[], Any]) -> Any:
        return self._thread.submit(function).result()
