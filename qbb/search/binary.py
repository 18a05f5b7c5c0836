"""The solve of a 0-1 problem: presolve, and the search of what is left."""

from qbb.compiled.blas import blas_threads
from qbb.model.arrays import Floats
from qbb.model.options import Options
from qbb.model.problem import Problem
from qbb.presolve.reduce import Reduced, presolve
from qbb.presolve.turns import solve_reduced
from qbb.reformulate.methods import Series, reformulations, require_fit
from qbb.search.attempt import attempt
from qbb.search.limits import Limits
from qbb.search.outcome import Outcome
from qbb.search.reporter import Listeners
from qbb.search.warmup import prepare
from qbb.standard.form import standardise


def search_binary(
    problem: Problem,
    options: Options,
    limits: Limits,
    listeners: Listeners,
    start: Floats | None,
    series: Series | None = None,
) -> tuple[Outcome, Reduced | None]:
    proving, series = options.proof is not None, series or reformulations
    # A reformulation by name is there to be compared, so it gets the problem as it was written.
    form = None if options.reformulation == "auto" else standardise(problem)
    if form is not None:
        with blas_threads(1):
            require_fit(form, options.reformulation)
    ready = prepare(limits, options.verbose, proving)
    # The linear algebra's threads spin while they wait, which on a busy machine stalls the SDP.
    with limits.catching_interrupts(), blas_threads(1):
        # A resumed run needs the same reductions, so no clock or signal may cut them short.
        clock = Limits(None) if options.keeper else limits
        with limits.timing("root"):
            reduced = None if form else presolve(problem, start, clock, proving)
        if reduced:
            return solve_reduced(reduced, options, limits, listeners, series), reduced
        form = form or standardise(problem)
        return attempt(form, options, limits, listeners, start, series, ready), None
