"""The outer form of a proof: one compressed stream of its version, a header that says what it
claims, and the blocks that show it. Headers are lines of JSON."""

import gzip
import json
from collections.abc import Collection, Iterable
from typing import IO, Any

from qbb.model.problem import Problem, fingerprint


def line(header: dict[str, Any]) -> bytes:
    return json.dumps(header, allow_nan=False, separators=(",", ":")).encode() + b"\n"


def version_for(kind: str, additions: Collection[str]) -> int:
    """The lowest version that has this kind of proof, and all the additions that it uses."""
    since = {"binary": 1, "mixed": 2, "origin": 3, "no bound": 3, "cap": 4, "cuts": 4}
    since |= {"edges": 5, "knapsacks": 5}
    return max(since[name] for name in (kind, *additions))


def opening(kind: str, additions: Collection[str]) -> tuple[bytes, dict[str, str]]:
    """The first line, and what that version adds to the header."""
    version = version_for(kind, additions)
    return f"qbb proof {version}\n".encode(), {"kind": kind} if version >= 4 else {}


def claim_line(
    problem: Problem, point: dict[str, Any], objective: float | None, bound: object, **rest: Any
) -> bytes:
    """`point` is the incumbent, under the name that this kind of proof has for it."""
    claim = {"objective": objective, "bound": bound}
    return line({"problem": fingerprint(problem)} | point | claim | rest)


def write_blocks(file: IO[bytes], blocks: Iterable[bytes]) -> None:
    with gzip.GzipFile("", "wb", 1, file, mtime=0) as stream:
        for block in blocks:
            stream.write(block)
