"""`qbb.solve`: wires the stages together."""

import math
import sys
from dataclasses import replace
from typing import Any

import numpy as np

from qbb.compiled.blas import blas_threads
from qbb.formats.output import replacing, require_writable
from qbb.model.arrays import Floats, real_array
from qbb.model.errors import InputError, ProofNotWrittenError
from qbb.model.gqap import Gqap
from qbb.model.options import Options
from qbb.model.problem import Problem, objective_at
from qbb.model.result import Result, Times
from qbb.presolve.reduce import Reduced, presolve
from qbb.presolve.turns import solve_reduced
from qbb.proof.witness import Evidence
from qbb.proof.writer import write_proof
from qbb.reformulate.methods import Series, reformulations, require_fit
from qbb.reports.progress import ProgressTable
from qbb.search.attempt import Outcome, attempt
from qbb.search.limits import Limits
from qbb.search.warmup import prepare
from qbb.standard.form import standardise


def run(
    problem: Problem, options: Options, x0: Any = None, series: Series = reformulations
) -> Result:
    """The benchmarks pass another `series`, to try other roots under the same tree."""
    start = None if x0 is None else _starting_point(x0, problem.c.size)
    if options.proof is None:
        return _search(problem, options, start, series)[0]
    require_writable(options.proof)
    result, reduced, evidence = _search(problem, options, start, series)
    try:
        with Limits(None).catching_interrupts(), replacing(options.proof) as file:
            write_proof(file, problem, result, reduced, evidence)
    except InputError as error:
        raise ProofNotWrittenError(str(error), result) from None
    return result


def _search(
    problem: Problem, options: Options, start: Floats | None, series: Series
) -> tuple[Result, Reduced | None, list[Evidence]]:
    proving = options.proof is not None
    table = ProgressTable(sys.stderr) if options.verbose else None
    listeners = [listener for listener in (table, options.callback) if listener is not None]
    limits = Limits(options.time_limit)
    # A reformulation by name is there to be compared, so it gets the problem as it was written.
    form = None if options.reformulation == "auto" else standardise(problem)
    if form is not None:
        with blas_threads(1):
            require_fit(form, options.reformulation)
    ready = prepare(limits, options.verbose, proving)
    # The linear algebra's threads spin while they wait, which on a busy machine stalls the SDP.
    with limits.catching_interrupts(), blas_threads(1):
        with limits.timing("root"):
            reduced = None if form else presolve(problem, start, limits, proving)
        if reduced:
            outcome = solve_reduced(reduced, options, limits, listeners, series)
        else:
            form = form or standardise(problem)
            outcome = attempt(form, options, limits, listeners, start, series, ready)
        result = _result(problem, outcome, limits)
    if table is not None:
        table.show(result.history[-1])
    return result, reduced, outcome.evidence


def _starting_point(x0: Any, n: int) -> Floats:
    x = real_array("x0", x0)
    if x.shape != (n,):
        raise InputError(f"x0 must have {n} entries, but its shape is {x.shape}")
    rounded = (x > 0.5).astype(float)
    for j in np.flatnonzero(np.abs(x - rounded) > 1e-4)[:1]:
        raise InputError(f"x0[{j}] is {x[j]:g}, but must be 0 or 1")
    return rounded


def _result(problem: Problem, outcome: Outcome, limits: Limits) -> Result:
    last, stages = replace(outcome.last, seconds=limits.seconds()), limits.stages
    x, abs_gap = outcome.x, math.inf
    if x is not None:
        objective = objective_at(problem, x)  # may differ from the search's sum in the last digit
        bound = (max if problem.maximize else min)(last.bound, objective) if last.gap else objective
        last, abs_gap = replace(last, objective=objective, bound=bound), abs(objective - bound)
    assert outcome.status is not None
    return Result(
        status=outcome.status.value,
        x=x,
        objective=last.objective,
        bound=last.bound,
        gap=last.gap,
        abs_gap=abs_gap,
        nodes=last.nodes,
        seconds=last.seconds,
        root=outcome.root,
        times=Times(stages["compile"], stages["reformulation"], stages["root"], stages["tree"]),
        oracle_calls=outcome.oracle_calls,
        chr_pruned=outcome.chr_pruned,
        assignment=problem.assignment(x) if isinstance(problem, Gqap) and x is not None else None,
        history=[*outcome.history, last],
    )
