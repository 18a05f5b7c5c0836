"""One attempt at a problem: its transforms, and the search that suits the last of them.

Each search is imported where it is used, since loading both would slow every small solve.
"""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from qbb.model.arrays import Floats
from qbb.model.problem import MAX_DENSE, MAX_SDP_VARIABLES, Problem, all_binary, has_callables
from qbb.model.result import Status
from qbb.presolve.affine import AffineTransform
from qbb.presolve.elimination import eliminate_variables
from qbb.presolve.origin import moved_to
from qbb.proof.envelope import opening
from qbb.reports.progress import announce_cheaper_root
from qbb.runtime.outcome import Outcome
from qbb.solver.listing import with_symmetry
from qbb.solver.sparsity import has_sparse_part
from qbb.tree.context import RunContext

if TYPE_CHECKING:
    from qbb.binary.sdp.methods import Series
    from qbb.solver.sparse import SparseSearched

Prover = Callable[[Outcome], Iterable[bytes]]  # from the outcome in the user's variables
_MOST_MOVES = 3  # of the origin; from a very distant one, the relaxed point is only roughly right


@dataclass(frozen=True)
class Attempt:
    """Without `presolve`, the problem is searched as it is written, and measured from `near`."""

    context: RunContext
    start: Floats | None
    series: "Series | None" = None
    presolve: bool = True
    near: Floats | None = None


def suits_binary(problem: Problem) -> bool:
    return all_binary(problem) and problem.c.size <= MAX_DENSE and not has_callables(problem)


def simplified(
    problem: Problem, proving: bool = False, listing: bool = False
) -> AffineTransform | None:
    return (
        None
        if all_binary(problem) or has_callables(problem)
        else eliminate_variables(problem, proving, listing)
    )


def search(problem: Problem, attempt: Attempt) -> tuple[Outcome, list[AffineTransform], Prover]:
    options, start = attempt.context.options, attempt.start
    with attempt.context.limits.timing("root"):
        transform = (
            simplified(problem, options.proving, options.listing) if attempt.presolve else None
        )
    if transform is not None and start is not None:
        start = transform.project(start)
    target, transforms = (transform.problem, [transform]) if transform else (problem, [])
    attempt = replace(attempt, context=attempt.context.through(transform))
    if options.verbose and target.c.size > MAX_SDP_VARIABLES and options.reformulation == "auto":
        announce_cheaper_root(sys.stderr, target.c.size)
    if suits_binary(target):
        attempt = replace(attempt, context=with_symmetry(attempt.context, problem, target))
    # The checker's image of a mixed problem has rows that are not whole.
    if not (transform and options.proving) and (found := _sparse(target, attempt, start)):
        return found.outcome, transforms, found.proof
    if suits_binary(target):
        outcome, prover = _binary(target, transform, attempt, start)
        return outcome, transforms, prover
    outcome, moved, prover = _boxes(target, attempt, start)
    return outcome, [*transforms, *filter(None, [moved])], prover


def _sparse(problem: Problem, attempt: Attempt, start: Floats | None) -> "SparseSearched | None":
    context = attempt.context
    with context.limits.timing("root"):
        studied = attempt.series is not None or context.roots is not None
        if studied or not attempt.presolve or not has_sparse_part(problem, context.options):
            return None
    with context.limits.timing("compile"):
        from qbb.solver.sparse import search_sparse
    return search_sparse(problem, context, start)


def _binary(
    problem: Problem, transform: AffineTransform | None, attempt: Attempt, start: Floats | None
) -> tuple[Outcome, Prover]:
    with attempt.context.limits.timing("compile"):
        from qbb.binary.search.proof_writer import blocks, claim, has_cuts
        from qbb.solver.capped import search_capped

    searched = search_capped(problem, attempt.context, start, attempt.series, attempt.presolve)
    outcome, relaxed, reduced = searched.outcome, searched.relaxed, searched.reduced

    def prove(final: Outcome) -> Iterable[bytes]:
        cap = {} if searched.cap is None else {"cap": searched.cap}
        additions = [*cap, *["cuts"] * has_cuts(outcome)]
        if transform is None:
            first, kind = opening("binary", additions)
            yield first
            yield from blocks(problem, relaxed, final, reduced, {**kind, **cap})
            return
        from qbb.boxes.proof_writer import binarised_proof
        from qbb.solver.gate import checked

        own, bound = checked(problem, [], outcome, attempt.context.options).outcome, None
        if own.status != Status.INFEASIBLE:
            least = claim(relaxed, own, reduced) * (-1 if problem.maximize else 1)
            bound = Fraction(least) - 2 * Fraction(transform.loss)
        inner = blocks(problem, relaxed, own, reduced, cap)
        yield from binarised_proof(transform, final, bound, inner, additions)

    return outcome, prove


def _boxes(
    problem: Problem, attempt: Attempt, start: Floats | None
) -> tuple[Outcome, AffineTransform | None, Prover]:
    options, limits = attempt.context.options, attempt.context.limits
    with limits.timing("compile"):
        from qbb.boxes.far import origin_at, origin_near
        from qbb.boxes.knapsacks import with_cuts
        from qbb.boxes.prepare import prepare
        from qbb.boxes.proof_writer import box_proof
        from qbb.boxes.search import BoxSearch
        from qbb.compiled.blas import blas_threads

    if not prepare(limits, options.verbose):
        raise KeyboardInterrupt
    moves = _MOST_MOVES * (attempt.near is None and not has_callables(problem))
    origin = np.zeros(problem.c.size) if attempt.near is None else origin_at(problem, attempt.near)
    with limits.catching_interrupts(), blas_threads(1):
        cut = with_cuts(problem, attempt.context) if attempt.presolve else None
        problem = cut.problem if cut else problem
        while True:
            moved = moved_to(problem, origin) if origin.any() else None
            state = BoxSearch(
                attempt.context.through(moved), moved.problem if moved else problem, moves > 0
            )
            outcome = state.solve(None if start is None else start - origin)
            if state.far_point is None:
                break
            origin, moves = origin_near(problem, state.far_point + origin), moves - 1
    if cut:
        outcome = replace(outcome, root=replace(outcome.root, cuts=len(cut.listed)))
    return outcome, moved, lambda final: box_proof(state, final, moved, cut)
