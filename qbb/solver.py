"""`qbb.solve`: picks the search that suits the problem, and wires the stages together.

Each search is imported where it is used, since loading both would slow every small solve.
"""

import math
import signal
import sys
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from qbb.formats.output import replacing, require_writable, same_file
from qbb.model.arrays import Floats, real_array
from qbb.model.errors import AfterRunError, InputError, ProofNotWrittenError
from qbb.model.gqap import Gqap
from qbb.model.options import Options
from qbb.model.problem import (
    MAX_DENSE,
    MAX_SDP_VARIABLES,
    Problem,
    all_binary,
    has_callables,
    objective_at,
)
from qbb.model.result import Progress, Result, Status, Times
from qbb.model.variables import listed
from qbb.presolve.image import Image, image_of
from qbb.proof.stream import write_blocks
from qbb.reports.progress import ProgressTable, announce_cheaper_root
from qbb.search.checkpoint import Keeper
from qbb.search.limits import Limits
from qbb.search.outcome import Outcome
from qbb.search.reporter import Listeners

if TYPE_CHECKING:
    from qbb.reformulate.methods import Series

Prover = Callable[[Result], Iterable[bytes]]


def run(
    problem: Problem, options: Options, x0: Any = None, series: "Series | None" = None
) -> Result:
    """The benchmarks pass another `series`, to try other roots under the same tree."""
    return run_with_outcome(problem, options, x0, series)[0]


def run_with_outcome(
    problem: Problem, options: Options, x0: Any = None, series: "Series | None" = None
) -> tuple[Result, Outcome]:
    start = None if x0 is None else _starting_point(problem, x0)
    _require_possible(problem, options)
    table = ProgressTable(sys.stderr) if options.verbose else None
    listeners = [listener for listener in (table, options.callback) if listener is not None]
    keeper = None if options.checkpoint is None else Keeper(options.checkpoint, problem, options)
    limits, failures = Limits(options.time_limit), []
    with limits.catching_interrupts(signal.SIGTERM) if keeper else nullcontext():
        if keeper is not None:
            options = replace(options, keeper=keeper)
            listeners = [keeper.listen, *(_counting(keeper, one) for one in listeners)]
        outcome, image, prover = _search(problem, options, limits, listeners, start, series)
        try:
            if keeper is not None:
                with limits.catching_interrupts():
                    keeper.save(outcome.last.nodes)
        except InputError as error:
            failures.append(str(error))
    result = _result(problem, image, outcome, limits, keeper.earlier_nodes if keeper else 0)
    if table is not None:
        table.show(result.history[-1])
    if outcome.status is None:
        failures.append(
            "rounding kept the search from settling some nodes, so the gap stays open; scale the "
            "problem, narrow its bounds or allow a larger gap"
        )
    if options.proof is not None:
        try:
            with Limits(None).catching_interrupts(), replacing(options.proof) as file:
                write_blocks(file, prover(result))
        except InputError as error:
            raise ProofNotWrittenError("; ".join([*failures, str(error)]), result) from None
    if failures:
        raise AfterRunError("; ".join(failures), result)
    return result, outcome


def _counting(
    keeper: Keeper, listener: Callable[[Progress], object]
) -> Callable[[Progress], object]:
    """A search counts its own nodes, and the user hears of the earlier runs' too."""
    return lambda now: listener(replace(now, nodes=now.nodes + keeper.earlier_nodes))


def _search(
    problem: Problem,
    options: Options,
    limits: Limits,
    listeners: Listeners,
    start: Floats | None,
    series: "Series | None",
) -> tuple[Outcome, Image | None, Prover]:
    with limits.timing("root"):
        image = simplified(problem, stepwise=options.proof is not None)
    if image is not None and start is not None:
        start = image.project(start)
    target = image.problem if image else problem
    if options.verbose and target.c.size > MAX_SDP_VARIABLES and options.reformulation == "auto":
        announce_cheaper_root(sys.stderr, target.c.size)
    if suits_binary(target):
        outcome, prover = _binary(target, image, options, limits, listeners, start, series)
    else:
        outcome, prover = _boxes(target, options, limits, listeners, start)
    return outcome, image, prover


def suits_binary(problem: Problem) -> bool:
    return all_binary(problem) and problem.c.size <= MAX_DENSE and not has_callables(problem)


def simplified(problem: Problem, stepwise: bool = False) -> Image | None:
    return None if all_binary(problem) or has_callables(problem) else image_of(problem, stepwise)


def _require_possible(problem: Problem, options: Options) -> None:
    if problem.oracle is not None and options.bound == "continuous":
        raise InputError("bound 'continuous' cannot be used with an oracle, which only CHR asks")
    for name, path in (("proof", options.proof), ("checkpoint", options.checkpoint)):
        if path is not None and has_callables(problem):
            what = "a Python function" if problem.function else "your own oracle"
            raise InputError(f"qbb cannot write a {name} for a problem with {what}")
    if options.proof is not None:
        require_writable(options.proof)
        if options.checkpoint and same_file(options.proof, options.checkpoint):
            raise InputError("the proof would replace the checkpoint")


def _binary(
    problem: Problem,
    image: Image | None,
    options: Options,
    limits: Limits,
    listeners: Listeners,
    start: Floats | None,
    series: "Series | None",
) -> tuple[Outcome, Prover]:
    with limits.timing("compile"):
        from qbb.proof.writer import FIRST_LINE, blocks, claim
        from qbb.search.binary import search_binary

    loss = Fraction(0)
    if image is not None and options.proof is not None:
        from qbb.checker.image import unfold  # so that the proof is of the very problem it derives

        problem, loss = unfold(image.original, [j for j, _ in image.slacks], image.defined)
    outcome, reduced = search_binary(problem, options, limits, listeners, start, series)

    def prove(result: Result) -> Iterable[bytes]:
        if image is None:
            yield FIRST_LINE
            yield from blocks(problem, result, reduced, outcome.evidence)
            return
        from qbb.proof.mixed_writer import image_proof

        own, bound = _result(problem, None, outcome, limits), None
        if own.status != "infeasible":
            least = claim(problem, own, reduced, outcome.evidence) * (-1 if problem.maximize else 1)
            bound = Fraction(math.nextafter(least, -math.inf) if loss else least) - 2 * loss
        yield from image_proof(
            image, result, bound, blocks(problem, own, reduced, outcome.evidence)
        )

    return outcome, prove


def _boxes(
    problem: Problem, options: Options, limits: Limits, listeners: Listeners, start: Floats | None
) -> tuple[Outcome, Prover]:
    with limits.timing("compile"):
        from qbb.compiled.blas import blas_threads
        from qbb.mixed.course import Course
        from qbb.mixed.prepare import prepare
        from qbb.mixed.run import search_boxes
        from qbb.proof.mixed_writer import box_proof

    if not prepare(limits, options.verbose):
        raise KeyboardInterrupt
    with limits.catching_interrupts(), blas_threads(1):
        course = Course(problem, options, limits, listeners)
        return search_boxes(course, start), lambda result: box_proof(course, result)


def _starting_point(problem: Problem, x0: Any) -> Floats:
    x, n = real_array("x0", x0), problem.c.size
    if x.shape != (n,):
        raise InputError(f"x0 must have {n} entries, but its shape is {x.shape}")
    binary = (problem.integrality == 1) & (problem.lb == 0.0) & (problem.ub == 1.0)
    rounded = np.where(binary, x > 0.5, np.where(problem.integrality % 2, np.rint(x), x))
    for j in np.flatnonzero(np.abs(x - rounded) > 1e-4)[:1]:
        place = f"x0 for {listed(problem.names, [j])}" if problem.names else f"x0[{j}]"
        raise InputError(f"{place} is {x[j]:g}, but must be {'0 or 1' if binary[j] else 'whole'}")
    return rounded


def _result(
    problem: Problem, image: Image | None, outcome: Outcome, limits: Limits, earlier: int = 0
) -> Result:
    """`earlier` are the nodes of the runs that this one resumed."""
    *history, last = (replace(p, nodes=p.nodes + earlier) for p in (*outcome.history, outcome.last))
    last, stages = replace(last, seconds=limits.seconds()), limits.stages
    x, abs_gap = outcome.x, math.inf
    if x is not None:
        x = image.restore(x) if image else x
        # It may differ from the search's sum in the last digit.
        objective = float(last.objective or 0.0) if problem.function else objective_at(problem, x)
        bound = (max if problem.maximize else min)(last.bound, objective) if last.gap else objective
        last, abs_gap = replace(last, objective=objective, bound=bound), abs(objective - bound)
    return Result(
        status=(outcome.status or Status.INTERRUPTED).value,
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
        history=[*history, last],
    )
