"""The outer form of a proof: one compressed stream of its version, a header that says what it
claims, and the blocks that show it. Headers are lines of JSON."""

import gzip
import json
from collections.abc import Iterable, Mapping
from typing import IO

from qbb.model.problem import Problem, fingerprint

VERSION = 7
Fields = Mapping[str, object]  # of a header


def line(header: Fields) -> bytes:
    return json.dumps(header, allow_nan=False, separators=(",", ":")).encode() + b"\n"


def claim_line(problem: Problem, kind: str, fields: Fields) -> bytes:
    """Return the header of a "binary", "mixed" or "logic" proof of this problem."""
    return line({"problem": fingerprint(problem), "kind": kind, **fields})


def write_proof(file: IO[bytes], blocks: Iterable[bytes]) -> None:
    with gzip.GzipFile("", "wb", 1, file, mtime=0) as stream:
        stream.write(f"qbb proof {VERSION}\n".encode())
        for block in blocks:
            stream.write(block)
