"""The search of a 0-1 problem that has sparse parts: each part gets branch and cut, or the SDP."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from qbb.binary.form.standard import standardise
from qbb.binary.sdp.methods import reformulations
from qbb.binary.sdp.stored import widened
from qbb.binary.search import checkpoint, proof_writer, warmup
from qbb.binary.search.solve import Method, presolve_clock, presolved, sdp_method, search_parts
from qbb.boxes.cutting import trial
from qbb.boxes.cutting.cutter import Cutter
from qbb.boxes.cutting.proof_writer import CertifiedEdges, part_blocks
from qbb.boxes.cutting.search import NAME, CutSearch, key_of
from qbb.compiled.blas import blas_threads
from qbb.heuristics import annealer
from qbb.model.arrays import Floats, Ints
from qbb.model.problem import MAX_DENSE, MAX_SDP_VARIABLES, Problem, gap_floor, rows
from qbb.presolve.contraction import Contraction, contract
from qbb.presolve.reduce import Reduction
from qbb.proof.envelope import opening
from qbb.runtime.loading import loaded
from qbb.runtime.outcome import Outcome
from qbb.solver.sparsity import has_few_products, is_sparse, suits_simplex
from qbb.tree.context import RunContext

_TINY = 32  # variables of a part that either search closes at once


@dataclass(frozen=True)
class SparseSearched:
    """The outcome is in the variables of the `problem`."""

    problem: Problem
    outcome: Outcome
    reduced: Reduction | None

    def proof(self, final: Outcome) -> Iterator[bytes]:
        first, kind = opening("binary", ["edges"])
        yield first
        problem = self.problem
        yield from proof_writer.blocks(problem, problem, final, self.reduced, kind, _part_blocks)


def _part_blocks(certified: Any, variables: Ints, numbers: Ints) -> Iterable[bytes]:
    write = part_blocks if isinstance(certified, CertifiedEdges) else proof_writer.part_blocks
    return write(certified, variables, numbers)


def search_sparse(
    given: Problem, context: RunContext, start: Floats | None
) -> SparseSearched | None:
    """None if branch and cut suits no part. Presolve works on dense matrices, so a problem that is
    too large for those is one part."""
    options, limits = context.options, context.limits
    with limits.catching_interrupts(), blas_threads(1):
        contraction = _contracted(given, context)
        problem, context = (
            contraction.problem if contraction else given,
            context.through(contraction),
        )
        start = contraction.project(start) if contraction and start is not None else start
        reduced = presolved(problem, context, start) if problem.c.size <= MAX_DENSE else None
    smallest = reduced.granularity.smallest if reduced else gap_floor(problem)
    smallest = min(smallest, gap_floor(given)) if contraction else smallest
    if reduced:
        reduced = replace(reduced, granularity=replace(reduced.granularity, smallest=smallest))
    parts = reduced.parts if reduced else [problem]
    cutters = _cutters(parts, reduced, context, smallest)
    if cutters is None or not (any(cutters) or given.c.size > MAX_DENSE):
        return None
    if not all(cutters):
        warmup.prepare(limits, options.verbose, options.proving)
    series = partial(reformulations, cuts=True)
    methods = [
        _cut_method(cutter) if cutter else sdp_method(part, reduced, series)
        for part, cutter in zip(parts, cutters, strict=True)
    ]
    with limits.catching_interrupts(), blas_threads(1):
        if reduced:
            outcome = search_parts(reduced, context, methods)
        else:
            outcome = methods[0].new_search(context, True).solve(start)
    if contraction and outcome.x is not None:
        outcome = replace(outcome, x=contraction.postsolve(outcome.x))
    return SparseSearched(given, outcome, reduced)


def _contracted(problem: Problem, context: RunContext) -> Contraction | None:
    """A proof has no step for a contraction, and a list needs the points that one loses."""
    if context.options.proving or context.options.listing or not is_sparse(problem):
        return None
    clock, share = presolve_clock(context)
    with context.limits.timing("root"):
        return contract(problem, clock.portion(share).reached)


def _cut_method(cutter: Cutter) -> Method:
    return Method(lambda context, whole: CutSearch(context, cutter, whole), cutter.graph.lowest)


def _cutters(
    parts: list[Problem], reduced: Reduction | None, context: RunContext, smallest: float
) -> list[Cutter | None] | None:
    """For each part, None if it is left to the SDP. A saved tree settles that without a trial.
    None for all if a checkpoint's trees are those of another search."""
    options, limits, saved = context.options, context.limits, context.checkpoint
    inherited = context.through(reduced).priorities
    places = reduced.variables if reduced else [slice(None)]
    priorities = [None if inherited is None else inherited[own] for own in places]
    flips = [partial(annealer.load_kernels, annealer.only_flips(part)) for part in parts]
    if not loaded(limits, options.verbose, trial.load_kernels, *flips):
        raise KeyboardInterrupt
    trees, chosen, found = saved.trees() if saved else {}, [], False
    with limits.catching_interrupts(), blas_threads(1), limits.timing("root"):
        for part, own in zip(parts, priorities, strict=True):
            n, cutter = part.c.size, None
            if n > MAX_DENSE or (suits_simplex(part) and (n <= _TINY or has_few_products(part))):
                cutter = Cutter(_plain(part), options, smallest, own)
            if cutter and key_of(cutter) in trees:
                found = True
            elif trees and n <= MAX_DENSE and _sdp_key(part, options.proving) in trees:
                cutter, found = None, True
            elif cutter and _TINY < n <= MAX_SDP_VARIABLES:
                cutter = cutter if trial.passes_trial(cutter, limits, bool(saved)) else None
            chosen.append(cutter)
    if trees and not found and NAME not in trees.values():
        return None
    only_tiny = all(cutter.graph.n <= _TINY for cutter in chosen if cutter)
    return [None] * len(parts) if only_tiny and not all(chosen) else chosen


def _plain(part: Problem) -> Problem:
    """Without what a part inherits from the whole, such as the test of a presolved problem."""
    return Problem(part.Q, part.c, rows(part.A, part.lower, part.upper), part.offset, part.maximize)


def _sdp_key(part: Problem, proving: bool) -> str:
    form = standardise(part)
    return checkpoint.key_of(widened(form) if proving else form)
