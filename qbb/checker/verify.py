"""A whole proof: the incumbent, presolve, each part's tree, and the claim that follows."""

import gzip
import zlib
from fractions import Fraction
from typing import Any

import numpy as np

from qbb.checker.boxes import check_boxes
from qbb.checker.convex import read_objective
from qbb.checker.image import unfold
from qbb.checker.mixed import Mixed
from qbb.checker.original import FREE, Original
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
from qbb.checker.tree import check_tree
from qbb.formats.text import printable, reason
from qbb.model.errors import InputError
from qbb.model.problem import MAX_DENSE, Problem, all_binary, fingerprint, has_callables
from qbb.model.verdict import Verdict, proved, without_end

_WRONG_SHAPE = (ArithmeticError, LookupError, RecursionError, TypeError, ValueError)


def verify(problem: Problem, path: str) -> Verdict:
    try:
        with gzip.open(path) as stream, np.errstate(all="ignore"):
            return _judge(problem, stream)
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


def _judge(problem: Problem, stream: Any) -> Verdict:
    reader, sense, exactly = Reader(stream), -1 if problem.maximize else 1, True
    try:
        header = reader.line()
        binary = all_binary(problem) and problem.c.size <= MAX_DENSE
        same = header["problem"] == fingerprint(problem) and (binary or reader.version == 2)
        require(same and not has_callables(problem), "it is the proof of another problem")
        if reader.version == 1:
            original = Original(problem)
            value, x = _incumbent(header, original)
            bound, leaves = _bound(header, reader, original)
        else:
            mixed = Mixed(problem)
            value, x, exactly = mixed.incumbent(header)
            if header["ray"] is not None:
                mixed.require_ray(x, header["ray"])
                reader.end()
                return without_end(x, sense * Fraction(value or 0))
            bound, leaves = _mixed_bound(header, reader, mixed, value)
        reader.end()
        if header["bound"] is None:
            require(bound is None and value is None, "it does not show that no point is feasible")
        elif bound is not None:
            claimed, shown = number(header["bound"]), sense * float(bound)
            holds = sense * claimed <= float(bound)
            require(holds, f"it claims the bound {claimed!r}, but shows only {shown!r}")
    except RejectedError as error:
        return Verdict("rejected", f"The proof is rejected: {error}.")
    if value is not None:
        bound = value if bound is None else min(bound, value)
    value, bound = (None if item is None else sense * item for item in (value, bound))
    return proved(x, value, bound, problem.maximize, leaves, exactly)


def _mixed_bound(
    header: Any, reader: Reader, mixed: Mixed, value: Fraction | None
) -> tuple[Fraction | None, int]:
    if header["image"] is None:
        return check_boxes(reader, mixed, header["groups"], value)
    binary, loss = unfold(mixed.problem, header["image"]["slacks"], header["image"]["defined"])
    bound, leaves = _bound(reader.line(), reader, Original(binary))
    return None if bound is None else bound - loss, leaves


def _incumbent(header: Any, original: Original) -> tuple[Fraction | None, Any]:
    if header["ones"] is None:
        require(header["objective"] is None, "it claims a value without a point")
        return None, None
    ones, x = indices(header["ones"], original.n), np.zeros(original.n)
    missed, value, x[ones] = original.missed_row(ones, roundings=3), original.value(ones), 1.0
    require(missed is None, f"the incumbent breaks row {missed}")
    claimed, true = number(header["objective"]), original.sense * float(value)
    require(claimed == true, f"the incumbent's value is {true!r}, not {claimed!r}")
    return value, x


def _bound(header: Any, reader: Reader, original: Original) -> tuple[Fraction | None, int]:
    """A bound below every covered point, None if there is no such point, and the leaves."""
    reductions = Reductions(original)
    for step in header["presolve"]:
        reductions.apply(step)
    bound, empty, leaves = original.value(reductions.ones) - reductions.loss, False, 0
    left = reductions.fixed == FREE
    for _ in range(index(header["parts"], original.n + 1)):
        about = reader.line()
        part = Part(about, reader, reductions)
        require(left[part.variables].all(), "two parts share a variable")
        left[part.variables] = False
        if about["tree"] is not None:
            leaves += check_tree(reader, part, read_objective(about["tree"], reader, part))
        else:
            require(part.extreme(-1.0) > part.threshold, "a part's bound needs a tree")
            leaves += 1
        bound += part.bound * Fraction(part.scale) - part.loss
        empty |= part.bound > part.extreme(1.0)
    require(not left.any(), "a variable is neither fixed nor in a part")
    return None if empty else bound, leaves
