"""`qbb.solve`: attempts until one passes the gate, and then the checkpoint, proof and result."""

import math
import signal
import sys
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from qbb.formats.output import replacing, require_writable, same_file
from qbb.heuristics.first_point import first_point
from qbb.model.arrays import Floats, real_array
from qbb.model.errors import (
    AfterRunError,
    InputError,
    NotWrittenError,
    NumericalError,
    OutputError,
    ProofNotWrittenError,
)
from qbb.model.gqap import Gqap
from qbb.model.options import Options
from qbb.model.problem import Problem, by_label, has_callables, objective_at
from qbb.model.result import Progress, Result, Status, Times
from qbb.model.variables import listed
from qbb.proof.envelope import write_blocks
from qbb.reports.progress import ProgressTable
from qbb.runtime.limits import Limits
from qbb.runtime.outcome import Outcome
from qbb.solver.gate import GAP_TOO_WIDE, Checked, checked
from qbb.solver.listing import best_first, for_listing, solutions_of
from qbb.solver.priorities import read_priorities
from qbb.solver.routes import Attempt, Prover, search
from qbb.tree.checkpoint import CheckpointFile
from qbb.tree.context import RunContext
from qbb.tree.shared import SharedRoots

if TYPE_CHECKING:
    from qbb.binary.sdp.methods import Series

_NARROWER = 0.1  # the share of the gap that a second attempt aims for, to leave room for rounding
_STOPPED = (Status.TIME_LIMIT, Status.NODE_LIMIT, Status.MEMORY_LIMIT, Status.INTERRUPTED)
_ADVICE = "scale the problem, narrow its bounds or allow a larger gap"


def run(
    problem: Problem,
    options: Options,
    x0: Any = None,
    series: "Series | None" = None,
    *,
    callback: Callable[[Progress], object] | None = None,
    client: Any = None,
    forecast: bool = False,
    priorities: Any = None,
    roots: SharedRoots | None = None,
) -> tuple[Result, Outcome]:
    """The benchmarks pass another `series`, to try other roots under the same tree."""
    start = None if x0 is None else _starting_point(problem, x0)
    order = None if priorities is None else read_priorities(problem, priorities)
    _require_possible(problem, options)
    asked, options = options, for_listing(problem, options)
    table = ProgressTable(sys.stderr) if options.verbose else None
    listeners = [listener for listener in (table, callback) if listener is not None]
    checkpoint = (
        None if options.checkpoint is None else CheckpointFile(options.checkpoint, problem, options)
    )
    limits, failures = Limits(options.time_limit), []
    with limits.catching_interrupts(signal.SIGTERM) if checkpoint else nullcontext():
        if checkpoint is not None:
            listeners = [checkpoint.listen, *(_counting(checkpoint, one) for one in listeners)]
        context = RunContext(
            options, limits, listeners, client, checkpoint, forecast, priorities=order, roots=roots
        )
        start = first_point(problem, start, options, limits, listeners)
        passed, prover = _attempts(problem, Attempt(context, start, series), asked)
        outcome = passed.outcome
        try:
            if checkpoint is not None:
                checkpoint.offer_incumbent(outcome.x)
                outcome = _with_point(problem, outcome, checkpoint.incumbent, options)
                with limits.catching_interrupts():
                    checkpoint.save(outcome.last.nodes)
        except OutputError as error:
            failures.append(str(error))
    outcome = best_first(problem, outcome, options)
    result = _result(problem, outcome, context)
    if table is not None:
        table.show(result.history[-1])
    kind: type[AfterRunError] = NotWrittenError
    if options.proof is not None:
        try:
            with Limits(None).catching_interrupts(), replacing(options.proof) as file:
                write_blocks(file, prover(outcome))
        except InputError as error:
            kind, failures = ProofNotWrittenError, [*failures, str(error)]
    if passed.trouble:
        kind = NumericalError
        failures.insert(0, f"numerical trouble: {passed.trouble}; {_ADVICE}")
    if failures:
        raise kind("; ".join(failures), result)
    return result, outcome


def _attempts(problem: Problem, attempt: Attempt, asked: Options) -> tuple[Checked, Prover]:
    """After trouble, try a narrower gap if that is all it was, and last go without presolve."""
    usual, earlier, narrowed = attempt.context.options, None, False
    while True:
        try:
            outcome, transforms, prover = search(problem, attempt)
        except InputError:
            if earlier is None:
                raise
            return earlier  # only presolve brought the problem within qbb's reach
        nodes = outcome.last.nodes + (earlier[0].outcome.last.nodes if earlier else 0)
        outcome = replace(outcome, last=replace(outcome.last, nodes=nodes))
        passed = checked(problem, transforms, outcome, asked)
        if not passed.trouble or not attempt.presolve or has_callables(problem):
            return passed, prover
        earlier, options, x = (passed, prover), usual, passed.outcome.x
        if asked.node_limit is not None:
            options = replace(options, node_limit=max(asked.node_limit - nodes, 0))
        presolve = passed.trouble == GAP_TOO_WIDE and not narrowed
        if narrowed := passed.trouble == GAP_TOO_WIDE:
            options = replace(options, gap=_NARROWER * usual.gap, abs_gap=_NARROWER * usual.abs_gap)
        attempt = replace(
            attempt,
            context=replace(attempt.context, options=options),
            start=attempt.start if x is None else x,
            presolve=presolve,
            near=None if presolve else passed.near,
        )


def _with_point(problem: Problem, outcome: Outcome, x: Floats | None, options: Options) -> Outcome:
    """A checkpoint's incumbent x may be one that presolve has cut off by symmetry. A run that stops
    before it has found one as good still returns it."""
    if (
        x is None
        or outcome.status not in _STOPPED
        or objective_at(problem, x) == outcome.last.objective
    ):
        return outcome
    last = replace(outcome.last, objective=objective_at(problem, x), gap=math.inf)
    return checked(problem, [], replace(outcome, x=x, last=last), options).outcome


def _counting(
    checkpoint: CheckpointFile, listener: Callable[[Progress], object]
) -> Callable[[Progress], object]:
    """A search counts its own nodes, and the user hears of the earlier runs' too."""
    return lambda now: listener(replace(now, nodes=now.nodes + checkpoint.earlier_nodes))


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


def _starting_point(problem: Problem, x0: Any) -> Floats:
    x, n = real_array("x0", by_label(problem, "x0", x0)), problem.c.size
    if x.shape != (n,):
        raise InputError(f"x0 must have {n} entries, but its shape is {x.shape}")
    binary = (problem.integrality == 1) & (problem.lb == 0.0) & (problem.ub == 1.0)
    rounded = np.where(binary, x > 0.5, np.where(problem.integrality % 2, np.rint(x), x))
    for j in np.flatnonzero(np.abs(x - rounded) > 1e-4)[:1]:
        place = f"x0 for {listed(problem.names, [j])}" if problem.names else f"x0[{j}]"
        raise InputError(f"{place} is {x[j]:g}, but must be {'0 or 1' if binary[j] else 'whole'}")
    return rounded


def _result(problem: Problem, outcome: Outcome, context: RunContext) -> Result:
    """The nodes include those of the runs that this one resumed."""
    limits, earlier = context.limits, context.checkpoint.earlier_nodes if context.checkpoint else 0
    solutions, complete = solutions_of(problem, outcome, context.options)
    *history, last = (replace(p, nodes=p.nodes + earlier) for p in (*outcome.history, outcome.last))
    last, stages, x = replace(last, seconds=limits.seconds()), limits.stages, outcome.x
    return Result(
        status=(outcome.status or Status.NUMERICAL_ERROR).value,
        x=x,
        objective=last.objective,
        bound=last.bound,
        gap=last.gap,
        abs_gap=math.inf if last.objective is None else abs(last.objective - last.bound),
        nodes=last.nodes,
        seconds=last.seconds,
        root=outcome.root,
        times=Times(stages["compile"], stages["reformulation"], stages["root"], stages["tree"]),
        oracle_calls=outcome.oracle_calls,
        chr_pruned=outcome.chr_pruned,
        assignment=problem.assignment(x) if isinstance(problem, Gqap) and x is not None else None,
        history=[*history, last],
        solutions=solutions,
        solutions_complete=complete,
        depths=context.depths.depths(),
    )
