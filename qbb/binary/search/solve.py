"""The solve of a 0-1 problem: presolve, and the search of what is left."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from qbb.binary.form.standard import StandardForm, standardise
from qbb.binary.sdp.methods import Series, reformulations, require_fit
from qbb.binary.search.search import BinarySearch
from qbb.binary.search.warmup import prepare
from qbb.compiled.blas import blas_threads
from qbb.model.arrays import Floats
from qbb.model.gap import GapRule, effective_gap
from qbb.model.problem import MAX_SDP_VARIABLES, Problem
from qbb.presolve.reduce import TIME_SHARE, Keep, Reduction, presolve
from qbb.runtime.background import OverdueError, unless_overdue
from qbb.runtime.limits import Limits
from qbb.runtime.outcome import Outcome
from qbb.tree.components import Component, ComponentSearch
from qbb.tree.context import RunContext
from qbb.tree.driver import Search

Watch = Callable[[BinarySearch], None]


class Method(NamedTuple):
    """How a part is searched, and a bound that needs no search. They are as in a `Component`."""

    new_search: Callable[[RunContext, bool], Search]
    lowest: float


def search_binary(
    problem: Problem,
    context: RunContext,
    start: Floats | None,
    series: Series | None = None,
    with_presolve: bool = True,
    watch: Watch = lambda _: None,
) -> tuple[Outcome, Reduction | None]:
    """`watch` is given each search before it runs."""
    options, limits = context.options, context.limits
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
        if reduced := None if form else presolved(problem, context, start):
            methods = [sdp_method(part, reduced, series, watch) for part in reduced.parts]
            return search_parts(reduced, context, methods), reduced
        form = form or standardise(problem)
        watch(search := BinarySearch(context, form, series, ready))
        return search.solve(start), None


def presolve_clock(context: RunContext) -> tuple[Limits, float]:
    """The limits of a reduction, and its share of them. Saved nodes need the same reductions. So a
    run that saves cuts them short only when it ends, before it has any nodes, and one that resumes
    never does."""
    checkpoint = context.checkpoint
    clock = Limits(None) if checkpoint and checkpoint.resumes else context.limits
    return clock, 1.0 if checkpoint else TIME_SHARE


def presolved(problem: Problem, context: RunContext, start: Floats | None) -> Reduction | None:
    options, (clock, share) = context.options, presolve_clock(context)
    keep = Keep.ALL if options.listing else Keep.AN_OPTIMUM
    keep = Keep.ONE_OF_EACH_KIND if options.up_to_symmetry else keep
    with context.limits.timing("root"):
        return presolve(problem, start, clock, options.proving, share, keep)


def search_parts(reduced: Reduction, context: RunContext, methods: list[Method]) -> Outcome:
    """The context and the outcome are in the variables that presolve was given."""
    options, granularity, context = context.options, reduced.granularity, context.through(reduced)
    gap = effective_gap(options.gap, granularity.integral)
    if len(methods) > 1:
        parts = zip(reduced.parts, reduced.variables, methods, strict=True)
        components = [Component(part, variables, *method) for part, variables, method in parts]
        rule = GapRule(gap, options.abs_gap, 0.0, granularity.smallest)
        search: Search = ComponentSearch(context, reduced.problem, components, rule)
    else:
        search = methods[0].new_search(context.with_options(gap=gap), True)
    outcome = search.solve(reduced.start)
    if outcome.x is None:
        return outcome
    listed = [(value, reduced.postsolve(y)) for value, y in outcome.listed]
    return replace(outcome, x=reduced.postsolve(outcome.x), listed=listed)


def sdp_method(
    part: Problem, reduced: Reduction | None, series: Series, watch: Watch = lambda _: None
) -> Method:
    form = standardise(part)
    if reduced and len(reduced.parts) == 1:
        form = replace(form, smallest=reduced.granularity.smallest / abs(form.scale))

    def new_search(context: RunContext, whole: bool) -> BinarySearch:
        watch(search := BinarySearch(context, form, series if whole else None))
        return search

    return Method(new_search, abs(form.scale) * form.lowest)


def _require_fit(form: StandardForm, name: str, limits: Limits) -> None:
    """The eigenvalues of a large Q take seconds. A run that ends first never reformulates."""
    with blas_threads(1), suppress(OverdueError):
        if form.c.size <= MAX_SDP_VARIABLES:
            require_fit(form, name)
        else:
            unless_overdue(lambda: require_fit(form, name), limits.reached)
