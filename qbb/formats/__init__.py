"""Reading problems from files."""

import os

from qbb.formats.gqap import parse_gqap
from qbb.formats.text import printable, read_lines
from qbb.model.checks import file_name, require_choice
from qbb.model.errors import InputError
from qbb.model.problem import Problem

PARSERS = {"gqap": parse_gqap}
_OTHER_EXTENSIONS = (".lp", ".mps", ".qps", ".qplib")


def read(path: str | os.PathLike[str], format: str | None = None) -> Problem:
    """Read a problem file. The format comes from the file unless `format` names it."""
    name = file_name("path", path)
    shown = printable(name)
    known = ", ".join(PARSERS)
    if format is None:
        extension = os.path.splitext(name)[1].lower()
        if extension in _OTHER_EXTENSIONS:
            raise InputError(f"{shown}: qbb cannot read {extension} files; it reads: {known}")
        format = "gqap"
    require_choice("format", format, tuple(PARSERS))
    try:
        return PARSERS[format](read_lines(name))
    except InputError as error:
        raise InputError(f"{shown}: {error}") from None
