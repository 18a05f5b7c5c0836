"""`qbb.solve`: the checks of the input, the run, and then the checkpoint, proof and result."""

import math
import signal
import sys
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qbb.compiled.blas import blas_threads
from qbb.files.output import remove_drafts, replacing, require_writable, same_file
from qbb.files.text import printable
from qbb.model.arrays import Floats, real_array
from qbb.model.errors import (
    InputError,
    NotWrittenError,
    NumericalError,
    OutputError,
    blaming,
)
from qbb.model.node import BoundFunction, BranchFunction
from qbb.model.options import Options
from qbb.model.problem import Problem, by_label, has_callables
from qbb.model.result import Progress, Result, Status, Times
from qbb.model.variables import listed
from qbb.plant.gqap import Gqap
from qbb.proof.envelope import write_proof
from qbb.reports.progress import ProgressTable
from qbb.runtime.limits import Limits
from qbb.runtime.outcome import Outcome
from qbb.solver.attempts import Conclusion, solve_until_settled
from qbb.solver.differences import Differences
from qbb.solver.different import solve_for_different
from qbb.solver.duals import deferred_duals
from qbb.solver.listing import (
    best_first,
    for_listing,
    setting_of,
    solutions_of,
    without_false_symmetry,
)
from qbb.solver.plants import plant_bound, require_possible_at_its_size, without_idle_rent
from qbb.solver.priorities import priorities_of
from qbb.tree.checkpoint import CheckpointFile
from qbb.tree.context import RunContext
from qbb.tree.hooks import Hooks
from qbb.tree.run import Run
from qbb.tree.shared import SharedRoots

if TYPE_CHECKING:
    from distributed import Client

_ADVICE = "scale the problem, narrow its bounds or allow a larger gap"
_NEARLY_INTEGRAL = 1e-4  # how far an integer of x0 may be from a whole number


def run(
    problem: Problem,
    asked: Options,
    x0: object = None,
    *,
    callback: Callable[[Progress], object] | None = None,
    client: "Client | None" = None,
    forecast: bool = False,
    priorities: object = None,
    roots: SharedRoots | None = None,
    bound: BoundFunction | None = None,
    branch: BranchFunction | None = None,
) -> tuple[Result, Outcome]:
    """Solve the problem, and write the files that were asked for."""
    with blaming("x0"):
        start = _current_layout(problem) if x0 is None else _starting_point(problem, x0)
    with blaming("priorities"):
        order = None if priorities is None else priorities_of(problem, priorities)
    _require_possible(problem, asked)
    has_hooks = bound is not None or branch is not None
    require_possible_at_its_size(problem, asked, has_hooks, roots is not None)
    if has_hooks:
        asked = _for_hooks(problem, asked, bound is not None, client)
    options = for_listing(problem, asked)
    apart = None if options.differ is None else Differences(problem, options.differ)
    table = ProgressTable(sys.stderr) if options.verbose else None
    listeners = [listener for listener in (table, callback) if listener is not None]
    checkpoint = None
    if options.checkpoint is not None:
        with blaming("checkpoint"):
            saved = options if apart is None else replace(options, solutions=None, differ=None)
            checkpoint = CheckpointFile(options.checkpoint, problem, saved, bound is not None)
    limits = Limits(options.time_limit)
    hooks = Hooks(problem, limits, bound, branch) if has_hooks else None
    with limits.catching_interrupts():
        with limits.catching(signal.SIGTERM) if checkpoint else nullcontext():
            state = Run(problem, limits, listeners, checkpoint, start)
            context = RunContext(
                state,
                without_false_symmetry(problem, options),
                limits,
                client=client,
                forecast=forecast,
                priorities=order,
                roots=roots,
                hooks=hooks,
                identity=setting_of(problem),
            )
            if hooks is not None and (x := state.incumbent.x) is not None:
                hooks.know(x, hooks.sense * state.incumbent.value)
            # BLAS's threads spin while they wait, which on a busy machine stalls the SDP.
            with blas_threads(1):
                state.first_bound = plant_bound(context)
                if apart is None:
                    conclusion = solve_until_settled(context, asked)
                else:
                    conclusion = solve_for_different(context, asked, apart)
            if hooks is not None and apart is None:
                _hold_against_bound(hooks, conclusion.outcome)
            if hooks is not None and hooks.is_refuted:
                conclusion = _without_bounds(state, conclusion)
            unsaved = _save_checkpoint(state, conclusion.outcome)
        outcome = best_first(problem, without_idle_rent(problem, conclusion.outcome), options)
        result = _result(state, outcome, options)
        if table is not None:
            table.show(result.history[-1])
        unproved = _write_proof(problem, replace(conclusion, outcome=outcome), options)
    failures = [failure for failure in (unsaved, unproved) if failure is not None]
    if hooks is not None and hooks.failure is not None:
        raise _with_result(hooks.failure, result, failures)
    if conclusion.trouble is not None:
        trouble = f"numerical trouble: {conclusion.trouble.cause}; {_ADVICE}"
        raise NumericalError("; ".join([trouble, *failures]), result)
    if failures:
        raise NotWrittenError("; ".join(failures), result)
    return result, outcome


def _for_hooks(
    problem: Problem, options: Options, own_bound: bool, client: "Client | None"
) -> Options:
    """Return the options of a run that calls the user's functions: on one thread, and in one tree
    at a time. Their bound takes the place of CHR, unless an oracle needs that."""
    if client is not None:
        raise InputError("your own bound or branching rule runs in this process; give no client")
    if own_bound and options.proving:
        raise InputError(
            "qbb cannot write a proof with your own bound, which no checker can verify"
        )
    bound = "continuous" if own_bound and problem.oracle is None else options.bound
    return replace(options, bound=bound, threads=1, node_sdps="none")


def _hold_against_bound(hooks: Hooks, outcome: Outcome) -> None:
    """Hold the user's bounds against the run's best point."""
    if outcome.x is not None and outcome.last.objective is not None:
        hooks.know(outcome.x, outcome.last.objective)


def _without_bounds(state: Run, conclusion: Conclusion) -> Conclusion:
    """Return the conclusion of a run in which a bound of the user's was wrong."""
    outcome = conclusion.outcome
    state.forget_bounds()
    if state.checkpoint is not None:
        state.checkpoint.forget_searches()
    last = replace(outcome.last, bound=state.blank_report().bound, gap=math.inf)
    return replace(conclusion, outcome=replace(outcome, status=Status.INTERRUPTED, last=last))


def _with_result(error: Exception, result: Result, failures: list[str]) -> Exception:
    """Return the exception with the run's `result` on it, and notes on what was not written."""
    with suppress(AttributeError):  # its class may allow no such attribute
        error.result = result  # type: ignore[attr-defined]
        for failure in failures:
            error.add_note(failure)
    return error


def _save_checkpoint(state: Run, outcome: Outcome) -> str | None:
    """Write the checkpoint, if there is one. Return why that failed, if it did."""
    if state.checkpoint is None:
        return None
    if outcome.status in (Status.OPTIMAL, Status.INFEASIBLE):
        state.annealing.ended = True
    try:
        state.checkpoint.save(state.saved())
    except OutputError as error:
        return str(error)
    return None


def _write_proof(problem: Problem, conclusion: Conclusion, options: Options) -> str | None:
    """Write the proof, if one was asked for. Return why that failed, if it did."""
    if options.proof is None:
        return None
    from qbb.solver.proof import proof_blocks

    try:
        with replacing(options.proof) as file:
            write_proof(file, proof_blocks(problem, conclusion.outcome, conclusion.strongest))
    except InputError as error:
        return str(error)
    return None


def _require_possible(problem: Problem, options: Options) -> None:
    if problem.oracle is not None and options.bound == "continuous":
        raise InputError("bound 'continuous' cannot be used with an oracle, which only CHR asks")
    for name, path in (("proof", options.proof), ("checkpoint", options.checkpoint)):
        if path is not None and has_callables(problem):
            what = "a Python function" if problem.function else "your own oracle"
            raise InputError(f"qbb cannot write a {name} for a problem with {what}")
        if path is not None and any(same_file(path, file) for file in problem.source_files):
            raise InputError(
                f"{printable(path)}: the {name} would replace a file that the problem was read "
                "from; give another name"
            )
    if options.proof is not None:
        require_writable(options.proof)
        if options.checkpoint and same_file(options.proof, options.checkpoint):
            raise InputError("the proof would replace the checkpoint")
        remove_drafts(options.proof)


def _current_layout(problem: Problem) -> Floats | None:
    return problem.current_point() if isinstance(problem, Gqap) else None


def _starting_point(problem: Problem, x0: object) -> Floats:
    x = real_array("x0", by_label(problem, "x0", x0))
    n = problem.c.size
    if x.shape != (n,):
        raise InputError(f"x0 must have {n} entries, but its shape is {x.shape}")
    binary = (problem.integrality == 1) & (problem.lb == 0.0) & (problem.ub == 1.0)
    rounded = np.where(binary, x > 0.5, np.where(problem.integrality % 2, np.rint(x), x))
    if (fractional := np.flatnonzero(np.abs(x - rounded) > _NEARLY_INTEGRAL)).size:
        j = int(fractional[0])
        place = f"x0 for {listed(problem.names, [j])}" if problem.names else f"x0[{j}]"
        raise InputError(f"{place} is {x[j]:g}, but must be {'0 or 1' if binary[j] else 'whole'}")
    return rounded


def _result(state: Run, outcome: Outcome, options: Options) -> Result:
    stages = state.limits.stages
    solutions, complete = solutions_of(state.problem, outcome, options)
    last = replace(outcome.last, seconds=state.limits.seconds())
    return Result(
        status=(outcome.status or Status.NUMERICAL_ERROR).value,
        x=outcome.x,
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
        assignment=solutions[0].assignment if solutions else None,
        history=[*state.history, last],
        solutions=solutions,
        solutions_complete=complete,
        depths=state.depths.depths(),
        node_sdps=state.node_sdps,
        work=int(state.work),
        find_duals=deferred_duals(state.problem, outcome.x),
    )
