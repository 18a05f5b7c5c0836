"""Reading problems from files."""

import os
from collections.abc import Callable

from qbb.formats.detect import detect
from qbb.formats.gqap import parse_gqap, parse_qaplib
from qbb.formats.knapsack import parse_knapsack
from qbb.formats.lp import parse_lp
from qbb.formats.mps import parse_mps
from qbb.formats.qplib import parse_qplib
from qbb.formats.text import printable, read_text
from qbb.formats.triplets import parse_maxcut, parse_qubo
from qbb.model.checks import file_name, require_choice
from qbb.model.errors import InputError
from qbb.model.problem import Problem

PARSERS: dict[str, Callable[[str], Problem]] = {
    "gqap": parse_gqap,
    "lp": parse_lp,
    "mps": parse_mps,
    "qplib": parse_qplib,
    "qaplib": parse_qaplib,
    "qubo": parse_qubo,
    "maxcut": parse_maxcut,
    "qkp": parse_knapsack,
}


def read(path: str | os.PathLike[str], format: str | None = None) -> Problem:
    """Read a problem file, gzipped or not. The format comes from the file unless `format` names it:
    "gqap", "lp", "mps", "qplib", "qaplib", "qubo", "maxcut" or "qkp"."""
    return read_as(file_name("path", path), format)[0]


def read_as(path: str, format: str | None) -> tuple[Problem, str]:
    """The problem, and the format that it was read in."""
    if format is not None:
        require_choice("format", format, tuple(PARSERS))
    try:
        text = read_text(path)
        format = format or detect(path, text)
        return PARSERS[format](text), format
    except InputError as error:
        raise InputError(f"{printable(path)}: {error}") from None
