"""Reading problems from files."""

import os
import warnings
from collections.abc import Callable

from qbb.formats.detect import detect
from qbb.formats.foreign import foreign_format
from qbb.formats.gqap import parse_gqap, parse_qaplib
from qbb.formats.knapsack import parse_knapsack
from qbb.formats.lp import parse_lp
from qbb.formats.mps import parse_mps
from qbb.formats.notes import FileWarnings
from qbb.formats.qplib import parse_qplib
from qbb.formats.qubo import parse_ising, parse_maxcut, parse_qubo
from qbb.formats.text import printable, read_text
from qbb.model.checks import file_name, require_choice, require_flag
from qbb.model.errors import InputError
from qbb.model.problem import Problem

PARSERS: dict[str, Callable[[str, FileWarnings], Problem]] = {
    "gqap": parse_gqap,
    "lp": parse_lp,
    "mps": parse_mps,
    "qplib": parse_qplib,
    "qaplib": parse_qaplib,
    "qubo": parse_qubo,
    "ising": parse_ising,
    "maxcut": parse_maxcut,
    "qkp": parse_knapsack,
}


def read(
    path: str | os.PathLike[str], format: str | None = None, maximize: bool | None = None
) -> Problem:
    """Read a problem file, which may be packed with gzip, bzip2 or xz.

    format    "gqap", "lp", "mps", "qplib", "qaplib", "qubo", "ising", "maxcut" or "qkp"; by
              default it is told from the file
    maximize  the sense, for a file that states none. A file that states the other is refused.

    Where a file could mean something else, a `UserWarning` says how it was read.
    """
    return read_as(file_name("path", path), format, maximize)[0]


def read_as(path: str, format: str | None, maximize: bool | None = None) -> tuple[Problem, str]:
    """The problem, and the format that it was read in."""
    if format is not None:
        require_choice("format", format, tuple(PARSERS))
    if maximize is not None:
        require_flag("maximize", maximize)
    notes, text = FileWarnings(maximize), ""
    try:
        text = read_text(path)
        format = format or detect(path, text, notes)
        problem = PARSERS[format](text, notes)
    except InputError as error:
        raise InputError(f"{printable(path)}: {foreign_format(text) or error}") from None
    sense = maximize if notes.stated is None else notes.stated
    if sense is not None:
        problem.maximize = bool(sense)
    for doubt in notes.doubts(problem.maximize):
        warnings.warn(f"{printable(path)}: {doubt}", UserWarning, stacklevel=3)
    return problem, format
