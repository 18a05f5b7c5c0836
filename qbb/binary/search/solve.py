"""The solve of a 0-1 problem: presolve, and the search of what is left."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from qbb.binary.form.standard import StandardForm, standardise
from qbb.binary.sdp.methods import Series, reformulations, require_fit
from qbb.binary.search.search import BinarySearch
from qbb.binary.search.warmup import prepare
from qbb.compiled.blas import blas_threads
from qbb.model.arrays import Floats, Ints
from qbb.model.gap import GapRule, effective_gap
from qbb.model.problem import MAX_SDP_VARIABLES, Problem
from qbb.presolve.reduce import TIME_SHARE, Keep, Reduction, presolve
from qbb.runtime.background import OverdueError, unless_overdue
from qbb.runtime.limits import Limits
from qbb.runtime.outcome import Outcome
from qbb.tree.components import Component, ComponentSearch
from qbb.tree.context import RunContext

Watch = Callable[[BinarySearch], None]


def search_binary(
    problem: Problem,
    context: RunContext,
    start: Floats | None,
    series: Series | None = None,
    with_presolve: bool = True,
    watch: Watch = lambda _: None,
) -> tuple[Outcome, Reduction | None]:
    """`watch` is given each search before it runs."""
    options, limits, checkpoint = context.options, context.limits, context.checkpoint
    proving, series = (
        options.proving,
        series or partial(reformulations, cuts=options.cuts == "auto"),
    )
    # A reformulation by name is there to be compared, so it gets the problem as it was written.
    form = None if options.reformulation == "auto" and with_presolve else standardise(problem)
    if form is not None:
        _require_fit(form, options.reformulation, limits)
    ready = prepare(limits, options.verbose, proving)
    # The linear algebra's threads spin while they wait, which on a busy machine stalls the SDP.
    with limits.catching_interrupts(), blas_threads(1):
        # Saved nodes need the same reductions. So a run that saves cuts them short only when it
        # ends, before it has any nodes, and one that resumes never does.
        clock = Limits(None) if checkpoint and checkpoint.resumes else limits
        share = 1.0 if checkpoint else TIME_SHARE
        keep = Keep.ALL if options.listing else Keep.AN_OPTIMUM
        keep = Keep.ONE_OF_EACH_KIND if options.up_to_symmetry else keep
        with limits.timing("root"):
            reduced = None if form else presolve(problem, start, clock, proving, share, keep)
        if reduced:
            return _search_reduced(reduced, context.through(reduced), series, watch), reduced
        form = form or standardise(problem)
        watch(search := BinarySearch(context, form, series, ready))
        return search.solve(start), None


def _search_reduced(
    reduced: Reduction, context: RunContext, series: Series, watch: Watch
) -> Outcome:
    """The outcome in the variables that presolve was given."""
    options, granularity = context.options, reduced.granularity
    gap = effective_gap(options.gap, granularity.integral)
    if len(reduced.parts) > 1:
        components = [
            _component(*pair, series, watch)
            for pair in zip(reduced.parts, reduced.variables, strict=True)
        ]
        rule = GapRule(gap, options.abs_gap, 0.0, granularity.smallest)
        outcome = ComponentSearch(context, reduced.problem, components, rule).solve(reduced.start)
    else:
        form = standardise(reduced.problem)
        form = replace(form, smallest=granularity.smallest / abs(form.scale))
        watch(search := BinarySearch(context.with_options(gap=gap), form, series))
        outcome = search.solve(reduced.start)
    if outcome.x is None:
        return outcome
    listed = [(value, reduced.postsolve(y)) for value, y in outcome.listed]
    return replace(outcome, x=reduced.postsolve(outcome.x), listed=listed)


def _component(problem: Problem, variables: Ints, series: Series, watch: Watch) -> Component:
    form = standardise(problem)

    def new_search(context: RunContext, whole: bool) -> BinarySearch:
        watch(search := BinarySearch(context, form, series if whole else None))
        return search

    return Component(problem, variables, new_search, abs(form.scale) * form.lowest)


def _require_fit(form: StandardForm, name: str, limits: Limits) -> None:
    """The eigenvalues of a large Q take seconds. A run that ends first never reformulates."""
    with blas_threads(1), suppress(OverdueError):
        if form.c.size <= MAX_SDP_VARIABLES:
            require_fit(form, name)
        else:
            unless_overdue(lambda: require_fit(form, name), limits.reached)
