"""The GQAP text format: `n m v`, flows, distances, installation costs, weights, capacities."""

import math
import re
from collections.abc import Iterator

import numpy as np

from qbb.model.arrays import LARGEST_NUMBER
from qbb.model.errors import InputError
from qbb.model.gqap import Gqap, GqapData
from qbb.model.problem import MAX_DENSE, require_size

_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)
_COMMENT = re.compile(r"(^|\s)(#|%|//).*")
_WORD = re.compile(r"[^\s;]+")


def parse_gqap(lines: list[str]) -> Gqap:
    words = _Words(lines)
    n = words.count("the number of facilities")
    m = words.count("the number of sites")
    try:
        require_size(n * m, MAX_DENSE)
    except InputError as error:
        raise words.error(f"with {n:,} facilities and {m:,} sites, {error}") from None
    unit_cost = words.number("the unit cost of traffic")
    shapes = {
        "flows": (n, n),
        "distances": (m, m),
        "installation costs": (n, m),
        "weights": (n,),
        "capacities": (m,),
    }
    parts = []
    for name, shape in shapes.items():
        size = math.prod(shape)
        values = [words.number(f"entry {k + 1} of the {size} {name}") for k in range(size)]
        parts.append(np.reshape(values, shape))
    if (extra := words.take()) is not None:
        raise words.error(
            f"{_quoted(extra)} follows the last capacity: the file holds more than "
            f"{n} facilities and {m} sites need"
        )
    return Gqap(GqapData(unit_cost, *parts))


def format_gqap(data: GqapData) -> str:
    header = np.array([*data.installation.shape, data.unit_cost])
    parts = [header, data.flow, data.distance, data.installation, data.weights, data.capacities]
    blocks = [
        "".join(" ".join(f"{value:.17g}" for value in row) + "\n" for row in np.atleast_2d(part))
        for part in parts
    ]
    return "\n".join(blocks)


class _Words:
    """The words of a file after its title, with the line of the one taken last."""

    def __init__(self, lines: list[str]) -> None:
        self._words = _data_words(lines)
        self._line = 0

    def take(self) -> str | None:
        self._line, word = next(self._words, (self._line, None))
        return word

    def number(self, what: str) -> float:
        word = self.take()
        if word is None and self._line == 0:
            raise InputError("the file has no line of numbers; a GQAP starts with 'n m v'")
        if word is None:
            raise self.error(f"the file ends before {what}")
        if not _NUMBER.fullmatch(word):
            hint = "; a comma is ambiguous, so put spaces between numbers and write 1234.5"
            raise self.error(
                f"{what} must be a finite number, not {_quoted(word)}{hint if ',' in word else ''}"
            )
        if abs(value := float(word)) > LARGEST_NUMBER:
            raise self.error(f"{what} is {_quoted(word)}; the limit is {LARGEST_NUMBER:g}")
        return value

    def count(self, what: str) -> int:
        value = self.number(what)
        if value < 1 or not value.is_integer():
            raise self.error(f"{what} must be a positive whole number, not {value:g}")
        return int(value)

    def error(self, cause: str) -> InputError:
        return InputError(f"line {self._line}: {cause}")


def _data_words(lines: list[str]) -> Iterator[tuple[int, str]]:
    started = False
    for number, raw in enumerate(lines, start=1):
        line = _COMMENT.sub("", raw).replace("\N{MINUS SIGN}", "-")
        started = started or _is_header(line)
        if started:
            for match in _WORD.finditer(line):
                yield number, match[0].rstrip(",") or ","


def _is_header(line: str) -> bool:
    """A title may hold numbers too ("12 facilities, 3 sites"), but not as its first two words."""
    first = re.split(r"[\s;,]+", line.strip(), maxsplit=2)[:2]
    words = [word for word in first if word]
    return bool(words) and all(_NUMBER.fullmatch(w) or _NOT_FINITE.fullmatch(w) for w in words)


def _quoted(word: str) -> str:
    return repr(word if len(word) <= 30 else word[:27] + "...")
