"""`qbb.bounds` for a problem that is not 0-1, or has a function or an oracle."""

import math
from dataclasses import replace

import numpy as np

from qbb.boxes.bounds.decomposition import simplex_minimum
from qbb.boxes.form import tuning
from qbb.boxes.form.convex import BoxObjective
from qbb.boxes.form.model import BoxModel
from qbb.boxes.reformulation.strengthen import Strengthener
from qbb.boxes.search.prepare import RootSetup, prepare
from qbb.boxes.search.root import BoxRoot
from qbb.boxes.tree.incumbent import BoxPool, polish
from qbb.boxes.tree.tree import BoxWorker
from qbb.compiled.blas import blas_threads
from qbb.model.arrays import Floats
from qbb.model.errors import InputError
from qbb.model.options import BoundOptions
from qbb.model.problem import Problem
from qbb.model.result import BoundRun, Bounds, Status
from qbb.runtime.limits import Limits
from qbb.study.quadratic import Quadratic

_BINARY_ONLY = ("method", "max_vertices", "pool", "warm_start", "factor", "climb", "heuristic")
_FIRST_SHARE = 0.3  # of the time limit, for the run before reformulation
_SDP_SHARE = 0.5  # of what is then left


def run(problem: Problem, options: BoundOptions) -> Bounds:
    """Return the root's bounds before and after reformulation."""
    for name in _BINARY_ONLY:
        if getattr(options, name) != getattr(BoundOptions(), name):
            raise InputError(f"{name} is for 0-1 problems of up to 3,000 variables only")
    limits = Limits(options.time_limit)
    model = BoxModel(problem)
    if not prepare(limits, options.verbose):
        raise KeyboardInterrupt
    with limits.catching_interrupts(), blas_threads(int(options.threads or 1)):
        pool = BoxPool(model, gap=0.0)
        setup = RootSetup(model, limits)
        convex = None
        if setup.is_infeasible:
            empty = model.user_value(math.inf)
            before = after = BoundRun("none", empty, empty, True, continuous_converged=True)
        else:
            before, after, root = _before_and_after(setup, pool, options, limits)
            convex = Quadratic.at_root(root).of(problem)
    best = None if pool.x is None else model.user_value(pool.value)
    return Bounds(
        **vars(after),
        before=before,
        best=best,
        x=pool.x,
        reformulation_improvement=_improvement(before, after, best),
        seconds=limits.seconds(),
        interrupted=limits.reached() == Status.INTERRUPTED,
        convex=convex,
    )


def _improvement(before: BoundRun, after: BoundRun, best: float | None) -> float | None:
    """Return the share of the first run's CHR gap that the second closes, if there is one."""
    if before is after or best is None or before.chr is None or after.chr is None:
        return None
    if best == before.chr:
        return None
    share = min((after.chr - before.chr) / (best - before.chr), 1.0)
    return share if math.isfinite(share) else None


def _before_and_after(
    setup: RootSetup, pool: BoxPool, options: BoundOptions, limits: Limits
) -> tuple[BoundRun, BoundRun, BoxRoot]:
    """Return the two runs, and the root of the second. They are one if nothing is reformulated, and
    the first is empty if the objective is not convex as it is."""
    convex = setup.objective(options.reformulation)
    strengthener = Strengthener(setup.model, setup.box, convex, limits, tuning.BOXES.qcr_rounds)
    has_rounds = options.reformulation not in ("none", "eigenvalue") and strengthener.has_more
    is_as_given = convex.name == "none"
    if is_as_given and not has_rounds:
        only, root = _both_bounds(setup, pool, convex, options, limits)
        return only, only, root
    before = BoundRun()
    if is_as_given:
        before, _ = _both_bounds(setup, pool, convex, options, limits.portion(_FIRST_SHARE))
    clock = limits.portion(_SDP_SHARE)
    root = BoxRoot(BoxWorker(pool, clock, "continuous", tuning.BOXES), convex, setup.box)
    if has_rounds:
        root = root.strongest(strengthener, clock)
    converged = not clock.reached()
    seconds = clock.seconds()
    after, root = _both_bounds(setup, pool, root.convex, options, limits)
    after = replace(
        after, sdp_iterations=strengthener.rounds, sdp_converged=converged, sdp_seconds=seconds
    )
    return before, after, root


def _both_bounds(
    setup: RootSetup, pool: BoxPool, convex: BoxObjective, options: BoundOptions, limits: Limits
) -> tuple[BoundRun, BoxRoot]:
    """Return the continuous bound and CHR of one convex objective, and its root."""
    clock = limits.portion(1.0)
    worker = BoxWorker(pool, clock, "chr", tuning.BOXES)
    if options.iteration_limit is not None:
        worker.chr.decomposition.most_calls = options.iteration_limit
    try:
        root = BoxRoot(worker, convex, setup.box)
        seconds = clock.seconds()
        if worker.chr.enabled and math.isfinite(root.continuous):
            root.run_chr(math.inf)
        elif root.relaxed.solved:
            polish(pool, root.g, root.x, *root.box)
    finally:
        worker.close()
    vertices, weights = _active_set(root, pool)
    run = BoundRun(
        **vars(root.describe(with_chr=True)),
        continuous_converged=root.relaxed.solved or root.continuous == math.inf,
        iterations=worker.counts.oracle_calls,
        continuous_seconds=seconds,
        chr_seconds=clock.seconds() - seconds,
        continuous_x=root.x if math.isfinite(root.continuous) else None,
        vertices=vertices,
        weights=weights,
    )
    return run, root


def _active_set(root: BoxRoot, pool: BoxPool) -> tuple[Floats, Floats] | tuple[None, None]:
    """Return the vertices whose mixture is CHR's point, and their weights."""
    found = root.chr_bound
    if pool.x is not None and (root.bound >= pool.cutoff or not pool.model.integer.any()):
        return pool.x[None], np.ones(1)  # CHR stops once it has shown a point to be optimal
    if found is None or not len(found.vertices):
        return None, None
    moves = found.vertices - found.x
    weights = simplex_minimum(moves @ moves.T, np.zeros(len(moves)), None)
    return found.vertices[weights > 0.0], weights[weights > 0.0]
