"""Reading problems from files, and writing them."""

import os
from collections.abc import Callable

from qbb.files.book_writing import names_a_folder
from qbb.files.books import WORKBOOKS, folder_sheets, workbook_sheets
from qbb.files.text import decoded, printable, read_bytes
from qbb.formats.detect import detect, extension_of, is_wide_grid, tables_in
from qbb.formats.dimod_files import DIMOD, parse_dimod
from qbb.formats.edge_lists import is_edge_list
from qbb.formats.foreign import foreign_format
from qbb.formats.gqap import parse_gqap, parse_qaplib
from qbb.formats.graphs import is_graph_file, parse_graph
from qbb.formats.grids import grid_matrix
from qbb.formats.knapsack import parse_knapsack
from qbb.formats.lp import parse_lp
from qbb.formats.matrices import MATRIX_MARKET, NPY, market_matrix, numpy_matrix
from qbb.formats.mps import parse_mps
from qbb.formats.qplib import parse_qplib
from qbb.formats.qubo import parse_ising, parse_maxcut, parse_qubo
from qbb.formats.sense import Sense
from qbb.formats.writers import write_problem
from qbb.model.checks import file_name, require_choice, require_flag
from qbb.model.errors import InputError
from qbb.model.problem import Problem, has_callables
from qbb.plant.gqap import Gqap
from qbb.plant.sheets.reading import read_plant
from qbb.plant.sheets.writing import write_plant

PARSERS: dict[str, Callable[[str, Sense], Problem]] = {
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
FORMATS = (*PARSERS, "plant", "matrix", "dimod")
_OF_A_MATRIX = (None, "matrix", "qubo", "maxcut")
_ZIP = b"PK\x03\x04"


def read(
    path: str | os.PathLike[str], format: str | None = None, maximize: bool | None = None
) -> Problem:
    """Read a problem file, which may be packed with gzip, bzip2 or xz, or a plant's folder.

    format    "gqap", "lp", "mps", "qplib", "qaplib", "qubo", "ising", "maxcut", "qkp",
              "plant", "matrix" or "dimod"; by default it is told from the file
    maximize  the sense, for a file that states none. A file that states the other is refused.

    A file that could mean two problems is refused, with the option or the edit that settles it.
    """
    return read_as(file_name("path", path), format, maximize)[0]


def read_as(path: str, format: str | None, maximize: bool | None = None) -> tuple[Problem, str]:
    """Return the problem, and the format that it was read in."""
    if format is not None:
        require_choice("format", format, FORMATS)
    if maximize is not None:
        require_flag("maximize", maximize)
    sense = Sense(maximize)
    try:
        problem, format = _parsed(path, format, sense)
        problem.maximize = sense.settled(default=problem.maximize)
    except InputError as error:
        raise InputError(f"{printable(path)}: {error}") from None
    files = tables_in(path) if os.path.isdir(path) else [path]
    problem.source_files = tuple(os.path.realpath(file) for file in files)
    return problem, format


def write(problem: Problem, path: str | os.PathLike[str]) -> None:
    """Write an LP or an MPS file, as the name ends in .lp or .mps. It is packed if .gz, .bz2 or .xz
    follows. A name that some solver would misread is changed in the file.

    A plant may also be written as its sheets: to .xlsx, or to a folder whose name ends in /.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a qbb.Problem, not {type(problem).__name__}")
    if has_callables(problem):
        raise InputError("a file cannot hold a problem's Python function or oracle")
    path = file_name("path", path)
    if extension_of(path) != ".xlsx" and not names_a_folder(path):
        write_problem(path, problem)
    elif isinstance(problem, Gqap) and not problem.maximize:
        write_plant(path, problem.plant)
    else:
        raise InputError(
            f"{printable(path)}: sheets hold only a plant whose cost is minimised; for any other "
            "problem the name must end in .lp or .mps"
        )


def _parsed(path: str, format: str | None, sense: Sense) -> tuple[Problem, str]:
    if format in (None, "plant") and os.path.isdir(path):
        return read_plant(folder_sheets(path)), "plant"
    raw = read_bytes(path)
    extension = extension_of(path)
    if extension in (".xls", ".ods", ".numbers") and format in (None, "plant"):
        raise InputError("qbb reads workbooks in the format .xlsx; save this one as that")
    is_workbook = extension in WORKBOOKS or (raw.startswith(_ZIP) and b"xl/workbook.xml" in raw)
    if format == "plant" or (format is None and is_workbook):
        return read_plant(workbook_sheets(raw)), "plant"
    if format in (None, "dimod") and raw.startswith(DIMOD):
        return parse_dimod(raw), "dimod"
    is_numpy = raw.startswith(NPY) or (raw.startswith(_ZIP) and b".npy" in raw[:300])
    if format in _OF_A_MATRIX and is_numpy:
        return numpy_matrix(raw).problem(format == "maxcut"), format or "matrix"
    if extension in (".npy", ".npz", ".pkl", ".pickle") and format in _OF_A_MATRIX:
        raise InputError("this is no array as numpy.save writes it, and qbb never loads a pickle")
    text = decoded(raw)
    del raw  # to free its memory
    try:
        return _from_text(text, format or detect(path, text, sense.asked), sense)
    except InputError as error:
        raise InputError(foreign_format(text) or str(error)) from None


def _from_text(text: str, format: str, sense: Sense) -> tuple[Problem, str]:
    if format == "dimod":
        return parse_dimod(text), format
    if format == "maxcut" and (is_graph_file(text) or is_edge_list(text)):
        return parse_graph(text, sense), format
    if format in _OF_A_MATRIX and MATRIX_MARKET.search(text[: 2**12]):
        return market_matrix(text, sense).problem(format == "maxcut"), format
    if format == "matrix" or (format in _OF_A_MATRIX and is_wide_grid(text)):
        return grid_matrix(text, sense).problem(format == "maxcut"), format
    return PARSERS[format](text, sense), format
