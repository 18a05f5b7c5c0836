"""Writing the proof of a problem with general integers or continuous variables."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

from qbb.mixed.course import Course
from qbb.model.errors import InputError
from qbb.model.problem import Problem, fingerprint
from qbb.model.result import Result
from qbb.presolve.image import Image
from qbb.proof.boxes import END
from qbb.proof.stream import line

_FIRST_LINE = b"qbb proof 2\n"


def _start(problem: Problem, result: Result, bound: Fraction | None, **rest: Any) -> bytes:
    """`bound` is for the minimum, and None if there is no point."""
    sense = -1.0 if problem.maximize else 1.0
    header = {
        "problem": fingerprint(problem),
        "x": None if result.x is None else result.x.tolist(),
        "objective": result.objective,
        "bound": None if bound is None else sense * min(float(bound), sense * result.bound),
        "ray": None,
        "image": None,
        "groups": 0,
    }
    return _FIRST_LINE + line(header | rest)


def image_proof(
    image: Image, result: Result, bound: Fraction | None, inner: Iterable[bytes]
) -> Iterator[bytes]:
    """`inner` is the proof of the 0-1 problem."""
    steps = {"slacks": [j for j, _ in image.slacks], "defined": image.defined}
    yield _start(image.original, result, bound, image=steps)
    yield from inner


def box_proof(course: Course, result: Result) -> Iterator[bytes]:
    model, witness = course.model, course.witness
    if witness.ray is not None:
        yield _start(model.problem, result, None, ray=witness.ray)
        return
    if witness.bound == -math.inf:
        why = "no exact ray was found" if result.status == "unbounded" else "the run has no bound"
        raise InputError(f"there is no proof to write, since {why}")
    lowest, bound = course.best.proven(witness.bound), None
    if lowest < math.inf:  # a point's value is rounded, unless the unit makes it exact
        exact = model.unit and abs(lowest) < 2.0**47 * model.unit
        below = lowest if exact else math.nextafter(lowest - 1e-280, -math.inf)
        bound = Fraction(below) + Fraction(model.sense * model.problem.offset)
    yield _start(model.problem, result, bound, groups=len(witness.groups))
    for group in witness.groups:
        yield line(group)
    yield line({"objective": witness.convex and witness.convex.listed()})
    yield from [END] if witness.recorder is None else witness.recorder.steps()
