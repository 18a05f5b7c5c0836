"""A whole proof: the incumbent, presolve, each part's tree, and the claim that follows."""

import gzip
import math
import zlib
from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from qbb.checker.boxes import Proved, check_boxes
from qbb.checker.edge_tree import check_edge_tree
from qbb.checker.edges import EdgePart
from qbb.checker.grids import Grids
from qbb.checker.image import expand_to_binary
from qbb.checker.knapsacks import with_knapsack_cuts
from qbb.checker.logic import held_to_logic, linear_form
from qbb.checker.mixed import Mixed
from qbb.checker.original import FREE, Original, for_maximum
from qbb.checker.part import Part
from qbb.checker.reader import (
    Reader,
    RejectedError,
    UnreadableError,
    index,
    indices,
    number,
    require,
)
from qbb.checker.reductions import Reductions
from qbb.checker.splits import check_choices
from qbb.files.text import printable, reason
from qbb.model.arrays import Floats
from qbb.model.errors import InputError
from qbb.model.problem import MAX_DENSE, Problem, all_binary, fingerprint, has_callables, negated
from qbb.model.verdict import Verdict, proved, without_bound, without_end

_WRONG_SHAPE = (ArithmeticError, LookupError, RecursionError, TypeError, ValueError)
# A tree may have been written for rows that an image has not widened by their tolerance. It then
# shows a bound that is lower by one of these shares of its size.
_GIVES = (0.0, 1e-11, 1e-9, 1e-7)


class _NarrowRowsError(Exception):
    """The tree of an image with widened rows does not show its bound."""


def verify(problem: Problem, path: str) -> Verdict:
    try:
        with gzip.open(path) as stream, np.errstate(all="ignore"):
            for give in _GIVES[:-1]:
                with suppress(_NarrowRowsError):
                    return _judge(problem, stream, give)
                stream.seek(0)
            return _judge(problem, stream, _GIVES[-1])
    except UnreadableError as error:
        cause = str(error)
    except EOFError:
        cause = "the proof is cut short"
    except (gzip.BadGzipFile, zlib.error):
        cause = "this is not a qbb proof, or it is damaged"
    except OSError as error:
        cause = f"cannot read the file: {reason(error)}"
    except _WRONG_SHAPE:
        cause = "a header does not have the form of a proof's"
    raise InputError(f"{printable(path)}: {cause}")


def _judge(problem: Problem, stream: Any, give: float) -> Verdict:
    reader = Reader(stream)
    try:
        header = reader.line()
        if problem.maximize and header["problem"] == fingerprint(negated(problem)):
            stream.seek(0)  # CVXPY gives a solver every problem as a minimum
            return for_maximum(_judge(negated(problem), stream, give))
        if problem.logic is None:
            return _judge_linear(problem, header, reader, give)
        same = header["problem"] == fingerprint(problem) and reader.kind(header) == "logic"
        require(same, "it is the proof of another problem")
        verdict = _judge_linear(linear_form(problem, header), reader.line(), reader, give)
        return held_to_logic(problem, verdict)
    except RejectedError as error:
        return Verdict("rejected", f"The proof is rejected: {error}.")


def _judge_linear(problem: Problem, header: Any, reader: Reader, give: float) -> Verdict:
    sense = -1 if problem.maximize else 1
    kind = reader.kind(header)
    binary = all_binary(problem) and (problem.c.size <= MAX_DENSE or reader.version >= 5)
    same = header["problem"] == fingerprint(problem) and kind != "logic"
    same = same and (binary or kind == "mixed")
    require(same and not has_callables(problem), "it is the proof of another problem")
    if kind == "binary":
        original = Original(problem)
        rules, (value, x) = original.rules, _incumbent(header, original)
        shown = _bound(header, reader, original, 0.0)
    else:
        mixed = Mixed(problem)
        rules, (value, x) = mixed.rules, mixed.incumbent(header)
        if header["ray"] is not None:
            mixed.require_ray(x, header["ray"])
        if header["ray"] is not None or (reader.version >= 3 and header["bound"] == "none"):
            reader.end()
            verdict = without_bound if header["ray"] is None else without_end
            found = None if value is None else sense * value
            return verdict(x, found, x is not None and rules.needs_tolerance(x))
        shown = _mixed_bound(header, reader, mixed, value, give)
    reader.end()
    _require_claim(header["bound"], shown, value, sense)
    bound = shown.bound
    if value is not None:
        bound = value if bound is None else min(bound, value)
    value, bound = (None if item is None else sense * item for item in (value, bound))
    tolerated = x is not None and rules.needs_tolerance(x)
    return proved(x, value, bound, problem.maximize, shown.leaves, tolerated)


def _require_claim(claim: Any, shown: Proved, value: Fraction | None, sense: int) -> None:
    if claim is None:
        require(shown.bound is None and value is None, "it does not show that no point is feasible")
    elif shown.claimable is not None:
        claimed, most = number(claim), float(shown.claimable)
        cause = f"it claims the bound {claimed!r}, but shows only {sense * most!r}"
        require(sense * claimed <= most, cause)


def _mixed_bound(
    header: Any, reader: Reader, mixed: Mixed, value: Fraction | None, give: float
) -> Proved:
    if header["image"] is None:
        if reader.version >= 5 and "knapsacks" in header:
            mixed = with_knapsack_cuts(mixed, header["knapsacks"])
        return check_boxes(reader, mixed, header, value)
    if reader.version < 7 or "grids" not in header:
        return _image_bound(header, reader, mixed, give)
    grids = Grids(mixed, header["grids"])
    level = math.inf if header["bound"] is None else mixed.sense * number(header["bound"])
    is_settled = None
    if header["settles"]:
        grids.require_separate()
        is_settled = partial(grids.is_settled, level)
    bound, claimable, leaves = _image_bound(header, reader, Mixed(grids.problem), give, is_settled)
    if bound is not None:
        bound -= grids.tolerance_loss
    if is_settled is not None and level < math.inf:
        bound = Fraction(level) if bound is None else min(bound, Fraction(level))
        claimable = Fraction(level) if claimable is None else claimable
    return Proved(bound, claimable, leaves)


def _image_bound(
    header: Any,
    reader: Reader,
    mixed: Mixed,
    give: float,
    is_settled: Callable[[Floats], bool] | None = None,
) -> Proved:
    """The bound leaves out the points, in the variables of `mixed`, that are settled."""
    image = expand_to_binary(mixed, header["image"]["slacks"], header["image"]["defined"])
    original = Original(image.problem)
    if is_settled is not None:
        require(not any(header["image"].values()), "a settled image leaves out variables")
        original.is_settled = lambda digits: is_settled(image.point(digits))
    try:
        bound, claimable, leaves = _bound(reader.line(), reader, original, give)
    except RejectedError:
        if image.widened and give < _GIVES[-1]:
            raise _NarrowRowsError from None
        raise
    if bound is None or claimable is None:
        return Proved(None, None, leaves)
    return Proved(bound - image.loss - image.tolerance_loss, claimable - image.loss, leaves)


def _incumbent(header: Any, original: Original) -> tuple[Fraction | None, Any]:
    if header["ones"] is None:
        require(header["objective"] is None, "it claims a value without a point")
        return None, None
    ones, x = indices(header["ones"], original.n), np.zeros(original.n)
    value, x[ones] = original.value(ones), 1.0
    require((cause := original.rules.violation(x)) is None, f"the incumbent {cause}")
    claimed, true = number(header["objective"]), original.sense * float(value)
    require(claimed == true, f"the incumbent's value is {true!r}, not {claimed!r}")
    return value, x


def _bound(header: Any, reader: Reader, original: Original, give: float) -> Proved:
    if reader.version >= 4 and "cap" in header:
        original = original.capped(number(header["cap"]))
    reductions = Reductions(original)
    for step in header["presolve"]:
        reductions.apply(step)
    bound, empty, leaves = original.value(reductions.ones) - reductions.loss, False, 0
    is_whole = original.is_settled is None or header["parts"] == 1
    require(is_whole, "an image with settled points has several parts")
    left, given = reductions.fixed == FREE, Fraction(0)
    for _ in range(index(header["parts"], original.n + 1)):
        about = reader.line()
        in_edges = reader.version >= 5 and "edges" in about
        require(in_edges or original.n <= MAX_DENSE, "the problem is too large for a part")
        part = (
            EdgePart(about, reader, reductions)
            if in_edges
            else Part(about, reader, reductions, give)
        )
        require(left[part.variables].all(), "two parts share a variable")
        left[part.variables] = False
        if isinstance(part, EdgePart):
            least, count = check_edge_tree(reader, part)
            bound += least or 0
            empty |= least is None
            leaves += count
            continue
        least, claimable, count = check_choices(about, reader, part, reductions, give)
        leaves += count
        if least is None or claimable is None:
            empty = True
        else:
            bound += least
            given += claimable - least
    require(not left.any(), "a variable is neither fixed nor in a part")
    return Proved(None, None, leaves) if empty else Proved(bound, bound + given, leaves)
