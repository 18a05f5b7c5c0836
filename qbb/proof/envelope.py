"""The outer form of a proof: one compressed stream, with its headers as lines of JSON."""

import gzip
import json
from collections.abc import Iterable
from typing import IO, Any


def line(header: dict[str, Any]) -> bytes:
    return json.dumps(header, allow_nan=False, separators=(",", ":")).encode() + b"\n"


def write_blocks(file: IO[bytes], blocks: Iterable[bytes]) -> None:
    with gzip.GzipFile("", "wb", 1, file, mtime=0) as stream:
        for block in blocks:
            stream.write(block)
