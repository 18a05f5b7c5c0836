"""The solve of a 0-1 problem: presolve, and the search of what is left."""

from contextlib import suppress

from qbb.binary.form.standard import StandardForm, standardise
from qbb.binary.sdp.methods import Series, reformulations, require_fit
from qbb.binary.search.attempt import attempt
from qbb.binary.search.turns import solve_reduced
from qbb.binary.search.warmup import prepare
from qbb.compiled.blas import blas_threads
from qbb.model.arrays import Floats
from qbb.model.options import Options
from qbb.model.problem import MAX_SDP_VARIABLES, Problem
from qbb.presolve.reduce import TIME_SHARE, Reduced, presolve
from qbb.runtime.background import OverdueError, unless_overdue
from qbb.runtime.limits import Limits
from qbb.runtime.outcome import Outcome
from qbb.runtime.reporter import Listeners


def search_binary(
    problem: Problem,
    options: Options,
    limits: Limits,
    listeners: Listeners,
    start: Floats | None,
    series: Series | None = None,
    with_presolve: bool = True,
) -> tuple[Outcome, Reduced | None]:
    proving, series = options.proof is not None, series or reformulations
    # A reformulation by name is there to be compared, so it gets the problem as it was written.
    form = None if options.reformulation == "auto" and with_presolve else standardise(problem)
    if form is not None:
        _require_fit(form, options.reformulation, limits)
    ready = prepare(limits, options.verbose, proving)
    # The linear algebra's threads spin while they wait, which on a busy machine stalls the SDP.
    with limits.catching_interrupts(), blas_threads(1):
        # Saved nodes need the same reductions. So a run that saves cuts them short only when it
        # ends, before it has any nodes, and one that resumes never does.
        clock = Limits(None) if options.keeper and options.keeper.resumes else limits
        share = 1.0 if options.keeper else TIME_SHARE
        with limits.timing("root"):
            reduced = None if form else presolve(problem, start, clock, proving, share)
        if reduced:
            return solve_reduced(reduced, options, limits, listeners, series), reduced
        form = form or standardise(problem)
        return attempt(form, options, limits, listeners, start, series, ready), None


def _require_fit(form: StandardForm, name: str, limits: Limits) -> None:
    """The eigenvalues of a large Q take seconds. A run that ends first never reformulates."""
    with blas_threads(1), suppress(OverdueError):
        if form.c.size <= MAX_SDP_VARIABLES:
            require_fit(form, name)
        else:
            unless_overdue(lambda: require_fit(form, name), limits.reached)
