"""Writing the proof of a problem with general integers or continuous variables."""

import math
from collections.abc import Collection, Iterable, Iterator
from fractions import Fraction
from typing import Any

from qbb.boxes.knapsacks import WithCuts
from qbb.boxes.log import END
from qbb.boxes.state import BoxState
from qbb.model.errors import InputError
from qbb.model.problem import Problem
from qbb.model.result import Status
from qbb.presolve.affine import AffineTransform
from qbb.proof.envelope import claim_line, line, opening
from qbb.runtime.outcome import Outcome

_EXACT_STEPS = 2.0**47  # a value and an offset of up to so many steps add without rounding
_UNDERFLOW = 1e-280  # more than products that round to 0 can hide of a value


def _start(
    problem: Problem,
    outcome: Outcome,
    least: Fraction | None,
    additions: Collection[str] = (),
    **rest: Any,
) -> bytes:
    """`least` is the bound for the minimum, and None if there is no point."""
    sense = -1.0 if problem.maximize else 1.0
    bound = None if least is None else sense * min(float(least), sense * outcome.last.bound)
    fields = {"bound": bound, "ray": None, "image": None, "groups": 0} | rest
    own = {name: name in fields for name in ("origin", "knapsacks")}
    own["no bound"] = fields["bound"] == "none"
    first, kind = opening("mixed", [*additions, *(name for name in own if own[name])])
    point = {"x": None if outcome.x is None else outcome.x.tolist()}
    return first + claim_line(problem, point, outcome.last.objective, **fields, **kind)


def binarised_proof(
    transform: AffineTransform,
    outcome: Outcome,
    bound: Fraction | None,
    inner: Iterable[bytes],
    additions: Collection[str],
) -> Iterator[bytes]:
    """`inner` is the proof of the 0-1 problem, and uses these `additions` to the format."""
    steps = {"slacks": [j for j, _ in transform.slacks], "defined": transform.defined}
    yield _start(transform.original, outcome, bound, additions, image=steps)
    yield from inner


def empty_proof(problem: Problem, outcome: Outcome) -> Iterator[bytes]:
    """It shows the incumbent, if there is one, and no bound."""
    yield _start(problem, outcome, None, bound="none")


def box_proof(
    search: BoxState, outcome: Outcome, moved: AffineTransform | None, cut: WithCuts | None
) -> Iterator[bytes]:
    """The search may have been of the problem with cuts, and of that `moved` to another origin."""
    model, certificate = search.model, search.certificate
    problem = cut.original if cut else moved.original if moved else model.problem
    if certificate.ray is not None:
        yield _start(problem, outcome, None, ray=certificate.ray)
        return
    if outcome.status == Status.UNBOUNDED:
        raise InputError("there is no proof to write, since no exact ray was found")
    if certificate.bound == -math.inf:
        yield from empty_proof(problem, outcome)
        return
    lowest, bound, offset = search.pool.proven(certificate.bound), None, model.problem.offset
    if lowest < math.inf:  # a point's value is rounded, unless the unit makes it exact
        exact = (
            model.unit and max(abs(lowest), abs(offset) * bool(moved)) < _EXACT_STEPS * model.unit
        )
        below = lowest if exact else math.nextafter(lowest - _UNDERFLOW, -math.inf)
        bound = Fraction(below) + Fraction(model.sense * offset)
        if moved:  # the offset at the origin is rounded too
            bound -= Fraction(math.ulp(offset)) * (not exact or offset % 2.0**-5 != 0.0)
    more = {"origin": moved.shift.tolist()} if moved else {}
    more |= {"knapsacks": cut.listed} if cut else {}
    yield _start(problem, outcome, bound, groups=len(certificate.groups), **more)
    for group in certificate.groups:
        yield line(group)
    yield line({"objective": certificate.convex and certificate.convex.listed()})
    yield from [END] if certificate.log is None else certificate.log.steps()
