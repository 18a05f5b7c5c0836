"""`qbb.bounds`: wires the stages together."""

import math
from dataclasses import dataclass, replace

import scipy.sparse as sp

from qbb.binary.form.standard import StandardForm, standardise
from qbb.binary.heuristics.incumbent import gap_rule
from qbb.binary.sdp.methods import reformulations, require_fit
from qbb.binary.sdp.repair import ConvexObjective, blend, eigenvalue_shift, unchanged
from qbb.binary.search.warmup import prepare, prepare_cuts
from qbb.binary.tree.root import keep_stronger
from qbb.compiled.blas import blas_threads
from qbb.model.options import BoundOptions
from qbb.model.problem import Problem
from qbb.model.result import Bounds, Status
from qbb.runtime.limits import Limits
from qbb.study.heuristic import heuristic_run
from qbb.study.hull import HullRun, hull_run, paper_worker
from qbb.study.multipliers import MultiplierSearch
from qbb.study.quadratic import Quadratic

_FIRST_SHARE = 0.25  # of the time limit, for the run before reformulation
_SDP_SHARE = 0.5  # of what is then left


@dataclass(frozen=True)
class Study:
    bounds: Bounds
    convex: ConvexObjective | None  # the objective that `bounds` reports on


def run(problem: Problem, options: BoundOptions) -> Study:
    limits = Limits(options.time_limit)
    form = standardise(problem, tighten=False)
    threads = int(options.threads or 1)
    if not options.heuristic:
        with blas_threads(threads):
            require_fit(form, options.reformulation)
    if not prepare(limits, options.verbose):
        raise KeyboardInterrupt
    if options.reformulation == "cuts" and not prepare_cuts(limits, options.verbose):
        raise KeyboardInterrupt
    with limits.catching_interrupts(), blas_threads(threads):
        plain = None if options.heuristic else unchanged(form)
        alone = options.heuristic or options.reformulation == "none"
        clock = limits.portion(1.0 if alone else _FIRST_SHARE)
        if plain is None:
            before = heuristic_run(form, options, clock)
        else:
            before = hull_run(form, plain, options, clock)
            before = replace(before, report=replace(before.report, reformulation="none"))
        if alone:
            study = Study(_report(form, limits, before, before, []), plain)
        else:
            study = _after(form, options, limits, plain, before)
    if study.convex is None:
        return study
    convex = _in_users_terms(form, study.convex).of(problem)
    return replace(study, bounds=replace(study.bounds, convex=convex))


def _in_users_terms(form: StandardForm, convex: ConvexObjective) -> Quadratic:
    """Return the objective of z = base + E @ x as one of x."""
    base = form.expand[:, [0]].toarray().ravel()
    E = form.expand[:, 1:]
    Q = 0.5 * form.scale * (E.T @ (E.T @ convex.hessian).T)
    c = form.scale * (E.T @ (convex.linear + convex.hessian @ base))
    return Quadratic(sp.csr_array(Q), c, form.user_value(convex.at(base)))


def _after(
    form: StandardForm,
    options: BoundOptions,
    limits: Limits,
    plain: ConvexObjective | None,
    before: HullRun,
) -> Study:
    clock = limits.portion(_SDP_SHARE / (1 + options.climb))
    name = options.reformulation
    try:
        found = next(reformulations(form, "strong" if name == "auto" else name, clock.seconds_left))
    except KeyboardInterrupt:
        limits.stop(Status.INTERRUPTED)
        found = next(reformulations(form, "eigenvalue", clock.seconds_left))
    if found.before_cuts is not None:
        with paper_worker(form, options, limits) as worker:
            found = keep_stronger(worker, found)
    sdp_seconds, uncut = clock.seconds(), found.bound_before_cuts
    search = MultiplierSearch(form, options, before.vertices if options.warm_start else None)
    clock = limits.portion(1.0 / (1 + options.climb))
    if options.factor == 1.0 or limits.reached():
        search.attempt(found.convex, clock)
    elif isinstance(options.factor, str):
        search.scale(plain or eigenvalue_shift(form), found.convex, clock)
    else:
        factor = float(options.factor)
        search.attempt(blend(plain or eigenvalue_shift(form), found.convex, factor), clock, factor)
    try:
        search.climb(limits)
    except KeyboardInterrupt:
        limits.stop(Status.INTERRUPTED)
    best = search.best
    assert best is not None
    reports = [trial.report for trial in search.trials]
    report = replace(
        best.trial.report,
        reformulation=found.name,
        cuts=found.cuts,
        before_cuts=None if uncut is None else form.user_value(uncut),
        sdp_converged=found.converged,
        sdp_iterations=found.iterations + search.sdp_iterations,
        sdp_seconds=sdp_seconds + search.sdp_seconds,
        iterations=sum(one.iterations for one in reports),
        continuous_seconds=sum(one.continuous_seconds for one in reports),
        chr_seconds=sum(one.chr_seconds for one in reports),
    )
    after = replace(best.trial, report=report)
    bounds = _report(form, limits, before, after, search.trials)
    return Study(replace(bounds, factor=best.factor, climbed=best.climbed), best.convex)


def _report(
    form: StandardForm, limits: Limits, before: HullRun, after: HullRun, others: list[HullRun]
) -> Bounds:
    best = min([before, *others], key=lambda trial: trial.value)
    comparable = before is not after and before.lower > -math.inf
    return Bounds(
        **vars(after.report),
        before=before.report,
        best=None if best.x is None else form.user_value(best.value),
        x=best.x,
        reformulation_improvement=(
            gap_rule(form).share_closed(before.lower, after.lower, best.value)
            if comparable
            else None
        ),
        seconds=limits.seconds(),
        interrupted=limits.reached() == Status.INTERRUPTED,
    )
