"""One search of one standard form, and what came of it."""

from dataclasses import replace

from qbb.binary.bounds.certificate import conclude
from qbb.binary.form.standard import StandardForm
from qbb.binary.sdp.methods import Series
from qbb.binary.sdp.stored import certified, widened
from qbb.binary.search.effort import Run
from qbb.binary.search.forecast import forecast_of
from qbb.binary.search.keeping import Keeping
from qbb.binary.search.monitor import Monitor
from qbb.binary.search.worker import BinaryWorker
from qbb.model.arrays import Floats
from qbb.model.options import Options
from qbb.model.result import Status
from qbb.runtime.limits import Limits
from qbb.runtime.outcome import Outcome
from qbb.runtime.reporter import Listeners


def attempt(
    form: StandardForm,
    options: Options,
    limits: Limits,
    listeners: Listeners,
    start: Floats | None,
    series: Series | None,
    ready: bool = True,
) -> Outcome:
    """Without a `series`, only look for a first point. Unless `ready`, call no kernel."""
    proving = options.proof is not None
    form = widened(form) if proving else form
    forecast = None
    with BinaryWorker(form, options, limits) as worker:
        monitor = Monitor(worker, listeners)
        search = Run(worker, options, monitor)
        keeping = Keeping(options, worker, monitor, search) if options.keeper else None
        try:
            if ready:
                search.start_from(start)
                rounds = keeping.restore(with_tree=series is not None) if keeping else None
                if series is not None:
                    rounds = rounds or series(form, options.reformulation, search.sdp_seconds)
                    search.finish(certified(form, rounds) if proving else rounds)
        except KeyboardInterrupt:
            limits.stop(Status.INTERRUPTED)
        finally:
            if search.tree is not None and search.tree.coordinator:
                search.tree.coordinator.abandon()
        if keeping and ready:
            keeping.close()
        if options.forecast and limits.reached() == Status.TIME_LIMIT and not monitor.closed:
            forecast = forecast_of(search, worker)
    x, last = worker.best_point(), monitor.progress()
    if monitor.closed:
        status: Status | None = Status.INFEASIBLE if x is None else Status.OPTIMAL
        last = replace(last, open_nodes=0)
    else:
        status = limits.reached()
    calls, pruned = int(worker.w.oracle.state.calls), int(search.chr_budget.state.pruned)
    pruned_bound, most = (
        float(worker.best.state.pruned_bound),
        min(worker.best.state.value, worker.highest),
    )
    bounds = [conclude(form, monitor.certificate, pruned_bound, float(most))] if proving else []
    return Outcome(status, x, last, monitor.history, search.root, calls, pruned, bounds, forecast)
