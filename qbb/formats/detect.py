"""Telling a file's format from its name and its content."""

import os

from qbb.formats.lp_tokens import starts_like_lp
from qbb.formats.mps import starts_like_mps
from qbb.formats.numbers import data_lines, plain_numbers
from qbb.formats.qplib import starts_like_qplib
from qbb.formats.text import is_number
from qbb.formats.triplets import QBSOLV
from qbb.model.errors import InputError
from qbb.model.problem import MAX_DENSE, MAX_VARIABLES

_CERTAIN = {".lp": "lp", ".mps": "mps", ".qps": "mps", ".qplib": "qplib", ".gqap": "gqap"}
_LIKELY = {".sparse": "qubo", ".qubo": "qubo", ".mc": "maxcut", ".maxcut": "maxcut", ".qkp": "qkp"}
_SAYS_NOTHING = (".txt", ".dat", ".csv", ".tsv")


def extension_of(path: str) -> str:
    return os.path.splitext(path.lower().removesuffix(".gz"))[1]


def detect(path: str, text: str) -> str:
    extension = extension_of(path)
    if extension in _CERTAIN:
        return _CERTAIN[extension]
    head = _head(text)
    if _has_count(text, head, "gqap"):
        return "gqap"
    if extension in (".sln", ".sol"):
        raise InputError("this is a solution, and not a problem")
    for name, test in (
        ("qplib", starts_like_qplib),
        ("mps", starts_like_mps),  # the MAX under its OBJSENSE would start an LP file too
        ("lp", starts_like_lp),
    ):
        if test(text):
            return name
    if extension in _LIKELY or QBSOLV.search(text[: 2**16]):
        return _LIKELY.get(extension, "qubo")
    for name in ("qaplib", "qkp"):
        if _has_count(text, head, name):
            return name
    widths = [len(words) for words in head]
    if widths[:1] == [2] and set(widths[1:]) <= {2, 3}:
        return _graph_or_qubo(text, extension)
    if widths[:3] == [1, 2, 2] and head[0] != ["2"]:
        raise InputError(
            "these look like a portfolio's means and deviations, which are not a model"
        )
    if widths[:1] == [1]:  # it is damaged, and the reader will say where
        return "qaplib" if extension == ".dat" or is_number(text.split(None, 1)[0]) else "qkp"
    return "gqap"


def _head(text: str) -> list[list[str]]:
    return [words for (_, words), _ in zip(data_lines(text), range(4), strict=False)]


def _has_count(text: str, head: list[list[str]], name: str) -> bool:
    """Whether the file has just as many numbers as its first ones call for in that format."""
    first = plain_numbers([word for words in head for word in words[:2]][:2]) or [0.0, 0.0]
    n, m = first[0], first[-1]
    size, wanted = {
        "gqap": (n * m, 3 + n * n + m * m + n * m + n + m),
        "qaplib": (n * n, 1 + 2 * n * n + (len(head[0]) == 2 if head else 0)),
        "qkp": (n, 3 + 2 * n + n * (n - 1) / 2),
    }[name]
    if not 1 <= size <= MAX_DENSE:
        return False
    count = 0
    for _, words in data_lines(text):
        if count > wanted or not is_number(words[0]):
            break
        count += len(words)
    return count == wanted


def _graph_or_qubo(text: str, extension: str) -> str:
    """A graph has no loops. A QUBO with no negative entry would have the answer 0."""
    entries, negative = data_lines(text), False
    if (plain_numbers(next(entries)[1]) or [0.0])[0] > MAX_VARIABLES:
        return "qubo"
    for _, words in entries:
        if len(words) == 3 and words[0] == words[1]:
            return "qubo"
        negative = negative or words[-1].startswith("-")
    if negative and extension in _SAYS_NOTHING:
        raise InputError(
            "this may be a QUBO with no diagonal or a Max-Cut graph; say which with the format "
            "'qubo' or 'maxcut'"
        )
    return "maxcut"
