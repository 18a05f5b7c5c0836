"""One run on one convex objective: its continuous bound, then its CHR bound to convergence."""

import math
from dataclasses import asdict, dataclass

import numpy as np

from qbb.binary.bounds.master import most_vertices
from qbb.binary.bounds.workspace import ActiveSet
from qbb.binary.form.standard import StandardForm
from qbb.binary.form.subproblem import Subproblem
from qbb.binary.sdp.repair import ConvexObjective
from qbb.binary.tree.worker import BinaryWorker
from qbb.compiled.meter import MILLISECOND, UNLIMITED
from qbb.model.arrays import Floats
from qbb.model.options import BoundOptions, Options
from qbb.model.result import BoundRun
from qbb.runtime.limits import Limits

_CONTINUOUS_SLICES, _SLICE = 100, 100 * MILLISECOND  # the clock is read between two slices
_CONVERGED, _POLISHED = 1e-6, 1e-10  # relative accuracies of the continuous bound
# An oracle call that is harder than this may return a vertex that improves, but is not the best.
_EXTRA_WORK = 20 * MILLISECOND
_MENDING_CALLS, _MISS = 40, 1e-8  # for the relaxed point to come so near to each row
_CONTINUOUS_SHARE = 0.5  # of a run's time


@dataclass(frozen=True)
class HullRun:
    """A run's report, and what a later run may start from, in the standard form's terms."""

    report: BoundRun
    value: float  # of the best vertex, or inf
    x: Floats | None  # that vertex, in the user's variables
    lower: float = -math.inf  # what is proved of the CHR bound
    z: Floats | None = None  # the master's last point
    vertices: ActiveSet | None = None


def paper_worker(form: StandardForm, options: BoundOptions, limits: Limits) -> BinaryWorker:
    """A worker that follows the paper: every vertex comes from the oracle, and there is no local
    search."""
    plain = Options(gap=0.0, seed=options.seed, without=("heuristics",))
    worker = BinaryWorker(form, plain, limits, most_vertices(form.model))
    w = worker.w
    w.oracle.found.state.extra_work = _EXTRA_WORK
    w.settings.pool = options.pool
    return worker


def hull_run(
    form: StandardForm,
    convex: ConvexObjective,
    options: BoundOptions,
    limits: Limits,
    vertices: ActiveSet | None = None,
) -> HullRun:
    """`vertices` are an earlier run's, to start from."""
    with paper_worker(form, options, limits) as worker:
        w = worker.w
        cap = 1 if options.method == "frank-wolfe" else options.max_vertices
        w.hull.state.most = min(w.hull.state.most, cap or math.inf)
        if options.iteration_limit is not None:
            w.settings.most_iterations = min(options.iteration_limit, UNLIMITED)
        if vertices is not None:
            w.active_set.take(vertices)
        with limits.timing("continuous"):
            continuous, settled = _continuous(worker, convex)
        with limits.timing("chr"):
            hull = worker.chr_bound(continuous, UNLIMITED)
        relaxed = _relaxed_point(worker, convex) if continuous < worker.highest else None
    count = w.hull.state.count
    used = np.flatnonzero(w.hull.weight[:count] > 0.0)
    points = np.array([_in_choices(w.sub, w.hull.point[slot]) for slot in w.hull.slot[used]])
    weights = w.hull.weight[used]
    if w.sub.size.groups == 0 and worker.pool.has_point and relaxed is not None:
        # The only point needs no master.
        points, weights = relaxed[None], np.ones(1)
    report = BoundRun(
        **asdict(worker.describe(continuous, hull)),
        continuous_x=None if relaxed is None else relaxed[form.position],
        vertices=points[:, form.position] if weights.size else None,
        weights=weights / weights.sum() if weights.size else None,
        continuous_converged=settled,
        iterations=int(w.settings.iterations),
        continuous_seconds=limits.stages["continuous"],
        chr_seconds=limits.stages["chr"],
    )
    z = _in_choices(w.sub, w.hull.x) if count else None
    value = float(worker.best.state.value)
    return HullRun(report, value, worker.pool.x, hull.bound, z, w.active_set)


def _relaxed_point(worker: BinaryWorker, convex: ConvexObjective) -> Floats:
    """Return the continuous relaxation's point. Its bound may have converged while it still missed
    a row whose dual is near 0, so the descent goes on until it meets them."""
    w = worker.w
    rows = w.sub.size.rows
    for _ in range(_MENDING_CALLS):
        activity = w.relaxed.activity[:rows]
        miss = np.maximum(w.sub.lower[:rows] - activity, activity - w.sub.upper[:rows])
        if (miss <= _MISS).all() or w.sub.size.groups == 0 or worker.limits.reached():
            break
        worker.continuous_bound(convex, -1.0, 0)  # no precision is enough, so it makes every sweep
    return _in_choices(w.sub, w.relaxed.x)


def _in_choices(sub: Subproblem, x: Floats) -> Floats:
    """Return a point of the subproblem as one of the standard form."""
    z = np.zeros(sub.local.size)
    z[sub.ones[: sub.size.ones]] = 1.0
    z[sub.variable[: sub.size.n]] = x[: sub.size.n]
    return z


def _continuous(worker: BinaryWorker, convex: ConvexObjective) -> tuple[float, bool]:
    """The bound, and whether it reached six digits. More are then tried for briefly, because a
    singular Hessian can make them very slow to come."""
    bound = -math.inf
    for _ in range(_CONTINUOUS_SLICES):
        bound = max(bound, worker.continuous_bound(convex, _CONVERGED, _SLICE))
        if worker.w.relaxed.state.converged:
            return max(bound, worker.continuous_bound(convex, _POLISHED, _SLICE)), True
        if worker.limits.seconds_left(_CONTINUOUS_SHARE) <= 0.0:
            break
    return bound, False
