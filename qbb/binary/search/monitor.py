"""The state of a run in the user's terms: its proven bound and its progress."""

import math

from qbb.binary.bounds.certificate import BoundCertificate
from qbb.binary.heuristics.incumbent import proven_bound, relative_gap
from qbb.binary.search.worker import BinaryWorker
from qbb.model.result import Progress
from qbb.runtime.reporter import Listeners, Reporter


class Monitor:
    def __init__(self, worker: BinaryWorker, listeners: Listeners) -> None:
        self._worker, self._reporter = worker, Reporter(worker.limits, listeners)
        self.open_bound = worker.form.lowest
        self._bound = -math.inf
        self.certificate: BoundCertificate | None = (
            None  # behind the open bound, if the run writes a proof
        )
        self.nodes = self.open_nodes = 0
        self.history = self._reporter.history

    @property
    def closed(self) -> bool:
        """Whether no point that matters is left to find."""
        return bool(self.open_bound >= self._worker.best.state.cutoff)

    def raise_bound(self, open_bound: float, certificate: BoundCertificate | None = None) -> None:
        """`open_bound` holds for every point that has not been dropped or tried."""
        if open_bound > self.open_bound:
            self.open_bound, self.certificate = open_bound, certificate

    def progress(self) -> Progress:
        best, form = self._worker.best, self._worker.form
        found = best.state.value < math.inf
        bound = proven_bound(best, math.inf if self.closed and not found else self.open_bound)
        self._bound = min(max(self._bound, bound), float(best.state.value))
        return Progress(
            seconds=self._worker.limits.seconds(),
            nodes=self.nodes,
            open_nodes=self.open_nodes,
            objective=form.user_value(best.state.value) if found else None,
            bound=form.user_value(self._bound),
            gap=relative_gap(best, self._bound),
        )

    def report(self, always: bool = False) -> None:
        self._reporter.tell(self.progress(), always)
