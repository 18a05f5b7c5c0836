"""Reading a proof's stream: lines of JSON, arrays of numbers and frames of steps."""

import json
import math
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from qbb.model.arrays import Floats, Ints

MAGIC, VERSIONS = b"qbb proof ", (1, 2, 3, 4, 5, 6, 7)
_LONGEST = 2**26  # bytes in a line or a frame
_MOST_BRACKETS = 2**22  # in a line; each pair takes some 70 bytes once it is parsed


class UnreadableError(Exception):
    """The file is not a proof in this format."""


class RejectedError(Exception):
    """The proof does not show what it claims."""


def require(holds: object, reason: str) -> None:
    if not holds:
        raise RejectedError(reason)


class Reader:
    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        first = stream.readline(32)
        version = first.removeprefix(MAGIC).strip()
        if not (first.startswith(MAGIC) and version.isdigit()):
            raise UnreadableError("this is not a qbb proof")
        self.version = int(version)
        if self.version not in VERSIONS:
            raise UnreadableError(f"its format version is {self.version}, and qbb reads 1 to 6")

    def kind(self, header: Any) -> str:
        """Which layout follows this first header. Before version 4, the version says it."""
        if self.version < 4:
            return "binary" if self.version == 1 else "mixed"
        if header["kind"] not in ("binary", "mixed", "logic"):
            raise UnreadableError('its kind is neither "binary" nor "mixed" nor "logic"')
        return str(header["kind"])

    def line(self) -> Any:
        line = self._stream.readline(_LONGEST)
        if not line.endswith(b"\n"):
            raise UnreadableError("a header is cut short, or longer than 64 MiB")
        if line.count(b"[") + line.count(b"{") > _MOST_BRACKETS:
            raise UnreadableError("a header has more than 2^22 lists and objects")
        return json.loads(line)

    def numbers(self, count: int, kind: str = "<f8") -> Floats:
        numbers = np.frombuffer(self._bytes(count * np.dtype(kind).itemsize), kind)
        require(np.isfinite(numbers).all(), "a multiplier is not a finite number")
        return numbers.astype(np.float64)

    def integers(self, count: int, kind: str) -> Ints:
        return np.frombuffer(self._bytes(count * np.dtype(kind).itemsize), kind).astype(np.int64)

    def whole(self, size: int) -> int:
        return int.from_bytes(self._bytes(size), "little")

    def vector(self, end: int) -> tuple[Ints, Floats]:
        """Places below `end`, and a number for each."""
        count = index(self.whole(4), end + 1)
        places = np.frombuffer(self._bytes(4 * count), "<u4").astype(np.int64)
        index(int(places.max(initial=0)), max(end, 1))
        return places, self.numbers(count)

    def frames(self) -> Iterator[NDArray[np.uint8]]:
        while length := self.whole(4):
            if length > _LONGEST:
                raise UnreadableError("a frame of steps is longer than 64 MiB")
            yield np.frombuffer(self._bytes(length), np.uint8)

    def end(self) -> None:
        """Reading to the end also makes gzip compare its checksum."""
        if self._stream.read(1):
            raise UnreadableError("there is more after the last part")

    def _bytes(self, count: int) -> bytes:
        data = self._stream.read(count)
        if len(data) < count:
            raise UnreadableError("the proof is cut short")
        return data


def index(value: Any, end: int) -> int:
    if type(value) is not int or not 0 <= value < end:
        raise UnreadableError("a header names a variable, a row or a value that does not exist")
    return value


def indices(values: Any, end: int) -> Ints:
    """Each at most once."""
    found = np.array([index(value, end) for value in values], dtype=np.int64)
    require(np.unique(found).size == found.size, "a list names a variable twice")
    return found


def number(value: Any) -> float:
    if type(value) not in (int, float) or not math.isfinite(value):
        raise UnreadableError("a header has something else where a finite number belongs")
    return float(value)


def power_of_two(value: Any) -> float:
    """Of either sign."""
    require(abs(math.frexp(number(value))[0]) == 0.5, "a scale is not a power of two")
    return float(value)
