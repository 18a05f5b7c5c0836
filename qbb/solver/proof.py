"""Putting a run's proof together, from its strongest attempt and that attempt's stages."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from qbb.model.problem import Problem, objective_terms
from qbb.model.result import Status
from qbb.model.tolerances import EPSILON
from qbb.presolve.affine import AffineTransform
from qbb.presolve.linearisation import linearise
from qbb.presolve.state import HARMLESS
from qbb.proof.envelope import Fields, claim_line
from qbb.proof.mixed import empty_proof, mixed_header
from qbb.runtime.outcome import CertifiedPart, Outcome
from qbb.solver.gate import check_outcome
from qbb.solver.pipeline import Attempt
from qbb.solver.stages import ELIMINATION, GRID, ORIGIN, REDUCTION, SCALING, STAGES, Draft, Stage
from qbb.tree.incumbent import RunIncumbent


def proof_blocks(problem: Problem, final: Outcome, attempt: Attempt | None) -> Iterator[bytes]:
    """Yield the proof of the `final` outcome, whose bound this `attempt` showed."""
    if (linear := linearise(problem)) is not None:  # as every attempt had it
        yield claim_line(problem, "logic", {"bounds": linear.steps, "big_m": linear.big_m})
        problem = linear.problem
        final = replace(final, x=None if final.x is None else linear.project(final.x))
    if attempt is not None and attempt.search is not None and attempt.draft.is_for_boxes:
        from qbb.boxes.search.proof_writer import box_proof
        from qbb.boxes.search.state import BoxState

        assert isinstance(attempt.search, BoxState)
        moved = attempt.draft.of(ORIGIN) is not None
        yield from box_proof(problem, attempt.search, final, moved, _fields(attempt.draft, STAGES))
    elif attempt is None or not attempt.outcome.certified:
        yield from empty_proof(problem, final)
    elif (image := _image(attempt.draft)) is None:
        yield from _binary_proof(problem, final, attempt, STAGES)
    else:
        yield from _proof_by_image(problem, final, attempt, image)


def _image(draft: Draft) -> AffineTransform | None:
    """Return the transform that left a 0-1 problem of a mixed one."""
    grid = draft.of(GRID)
    return draft.of(ELIMINATION) if grid is None else grid.expansion


def _fields(draft: Draft, stages: Sequence[Stage[Any]]) -> Fields:
    """Return what the transforms of these stages add to a header."""
    fields: dict[str, object] = {}
    for stage in stages:
        if (transform := draft.of(stage)) is not None:
            fields.update(stage.proof_fields(transform))
    return fields


def _proof_by_image(
    problem: Problem, final: Outcome, attempt: Attempt, image: AffineTransform
) -> Iterator[bytes]:
    """Yield a mixed proof that holds the proof of the 0-1 problem which elimination left."""
    draft = attempt.draft
    options = draft.context.options
    split = STAGES.index(SCALING)
    inner_stages = STAGES[split:]
    later = [transform for stage in inner_stages if (transform := draft.of(stage)) is not None]
    loss = 2 * Fraction(image.loss)
    inner = attempt.outcome
    if (grid := draft.of(GRID)) is not None and not grid.is_exact:
        loss += Fraction(grid.tolerance_gain)
    else:
        inner = check_outcome(RunIncumbent(image.problem), later, inner, options).outcome
    least = None
    if inner.status != Status.INFEASIBLE:
        sense = -1.0 if problem.maximize else 1.0
        least = Fraction(sense * _claim(inner, attempt)) - loss
    yield mixed_header(problem, final, least, _fields(draft, STAGES[:split]))
    yield from _binary_proof(image.problem, inner, attempt, inner_stages)


def _binary_proof(
    problem: Problem, outcome: Outcome, attempt: Attempt, stages: Sequence[Stage[Any]]
) -> Iterator[bytes]:
    """Yield the proof of a 0-1 problem, which went through these stages."""
    reduction = attempt.draft.of(REDUCTION)
    parts = _parts(attempt)
    if reduction is not None and reduction.trace is not None:
        origins = reduction.trace.parts
    else:
        origins = [(np.arange(problem.c.size), np.arange(problem.lower.size))]
    header = {
        "ones": None if outcome.x is None else np.flatnonzero(outcome.x).tolist(),
        "objective": outcome.last.objective,
        "bound": None if outcome.status == Status.INFEASIBLE else _claim(outcome, attempt),
        "presolve": [],
        "parts": len(parts),
    }
    yield claim_line(problem, "binary", {**header, **_fields(attempt.draft, stages)})
    for part, (variables, rows) in zip(parts, origins, strict=True):
        yield from part.blocks(variables, rows)


def _parts(attempt: Attempt) -> list[CertifiedPart]:
    """Return the certified parts. Where presolve fixed everything, the search had a stand-in that
    is no part."""
    reduction = attempt.draft.of(REDUCTION)
    count = len(reduction.trace.parts) if reduction and reduction.trace else 1
    return attempt.outcome.certified[:count]


def _claim(outcome: Outcome, attempt: Attempt) -> float:
    """Return the parts' bounds added up, less what presolve and the units may lose to rounding."""
    from qbb.binary.form.standard import common_unit

    problem = attempt.draft.problem_before(REDUCTION)
    reduction = attempt.draft.of(REDUCTION)
    sense = -1.0 if problem.maximize else 1.0
    n = problem.c.size
    fixed = reduction.base if reduction else np.zeros(n)
    terms = (sense * objective_terms(problem, fixed)).tolist()
    parts = _parts(attempt)
    for part in parts:
        rounded = float(part.least)
        terms += [rounded, float(part.least - Fraction(rounded))]
    if reduction or parts[0].is_rounded:
        sizes = np.abs(np.append(problem.Q.data, problem.c))
        if not common_unit(sizes[sizes != 0.0], 4.0):
            mirrors = HARMLESS * n * reduction.granularity.smallest if reduction else 0.0
            terms.append(-8.0 * (n + 4) * EPSILON * float(sizes.sum()) - mirrors)
    return sense * min(math.fsum(terms), sense * outcome.last.bound)
