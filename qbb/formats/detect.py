"""Telling a file's format from its name and its content."""

import itertools
import os
import re
from array import array
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from qbb.files.text import at_line, is_number, quoted
from qbb.formats.columns import by_titles, has_titles
from qbb.formats.dimod_files import is_dimod_json
from qbb.formats.edge_lists import comments_of, is_edge_list, why_no_graph
from qbb.formats.foreign import foreign_format, has_several_problems
from qbb.formats.graphs import is_graph_file
from qbb.formats.grids import is_grid
from qbb.formats.lp_tokens import starts_like_lp
from qbb.formats.matrices import MATRIX_MARKET
from qbb.formats.mps import starts_like_mps
from qbb.formats.numbers import data_lines, plain_numbers, remarks
from qbb.formats.qplib import starts_like_qplib
from qbb.formats.qubo import problems_in
from qbb.formats.remarks import format_by_comment
from qbb.formats.triplets import DIMACS, QBSOLV, Triplets
from qbb.model.errors import InputError
from qbb.model.problem import MAX_DENSE, MAX_VARIABLES
from qbb.plant.plant import MAX_ORDER, MAX_PLACEMENTS

_CERTAIN = {".lp": "lp", ".mps": "mps", ".qps": "mps", ".qplib": "qplib", ".gqap": "gqap"}
_LIKELY = {
    **dict.fromkeys((".sparse", ".qubo", ".qs"), "qubo"),
    **dict.fromkeys((".qh", ".ising"), "ising"),
    **dict.fromkeys((".mc", ".maxcut"), "maxcut"),
    ".qkp": "qkp",
}
_SAYS_NOTHING = (".txt", ".dat", ".csv", ".tsv")
_VARTYPE = re.compile(r"(vartype|domain)[ \t:=]+(spin|binary|bool)", re.IGNORECASE)
_SPINS = re.compile(r"\b(spins?|ising)\b", re.IGNORECASE)
_NO_GRAPH = re.compile(r"\b(spins?|ising|qubo)\b|sense\W*min", re.IGNORECASE)
_SAY_WHICH = "say which with --format (format= in Python)"


class _Fit(NamedTuple):
    """A format of numbers alone that calls for just as many numbers as the file has."""

    name: str
    order: float  # of its largest matrix
    laid_out: bool  # each of its parts ends with a line, or the file is one line
    wrapped: bool  # the lines are filled to one length, whatever the parts


class _Shape(NamedTuple):
    """What a format of numbers alone calls for, given the sizes at the top of the file."""

    is_allowed: bool  # by the limits on size
    order: float  # of its largest matrix
    parts: list[float]  # how many numbers each has


def extension_of(path: str) -> str:
    """Return the name's extension in lower case, before any that says how it is packed."""
    return os.path.splitext(re.sub(r"\.(gz|xz|bz2)$", "", path.lower()))[1]


def detect(path: str, text: str, maximize: bool | None) -> str:
    """Return the file's format, or refuse a file that may well be in either of two."""
    format = _likeliest(path, text, maximize)
    is_stated = _VARTYPE.search(text[: 2**12]) or QBSOLV.search(text[: 2**16])
    if format == "qubo" and not is_stated:
        _refuse_remarks(text, _SPINS, "'qubo' or 'ising'")
    return format


def _refuse_remarks(text: str, pattern: re.Pattern[str], formats: str) -> None:
    for line, remark in remarks(text):
        if pattern.search(remark):
            raise at_line(line, f"by {quoted(remark)}, this may be {formats}; {_SAY_WHICH}")


def _likeliest(path: str, text: str, maximize: bool | None) -> str:
    extension = extension_of(path)
    if extension in _CERTAIN:
        return _CERTAIN[extension]
    if MATRIX_MARKET.search(text[: 2**12]):
        return "matrix"
    if is_dimod_json(text):
        return "dimod"
    if is_graph_file(text):
        return "maxcut"
    head = [words for _, words in itertools.islice(data_lines(text), 4)]
    fits = _fits(text, head)
    named = _by_its_words(text)
    if named == "lp" and head and not _has_lp_body(text):
        named = None  # the keyword is in a title
    named = named or _LIKELY.get(extension)
    is_solution = extension in (".sln", ".sol")
    is_gqap = any(fit.name == "gqap" and fit.laid_out for fit in fits) and len(head[0]) != 2
    if is_gqap and (named or is_solution):  # a GQAP's title may start like another format
        return "gqap"
    if is_solution:
        raise InputError("this is a solution, and not a problem")
    if named:
        return named
    if named := format_by_comment(text):
        return named
    if not fits and is_edge_list(text):
        _require_graph(text, maximize)
        return "maxcut"
    if not any(fit.laid_out for fit in fits) and _is_matrix(text, extension, head):
        return "matrix"
    if has_titles(text):
        return _graph_or_qubo(text, extension, maximize)
    if not fits and problems_in(text):
        return "qubo"
    if not fits and (sentence := foreign_format(text)):
        raise InputError(sentence)
    return _by_its_numbers(text, extension, head, fits, maximize)


def _require_graph(text: str, maximize: bool | None) -> None:
    """Refuse a list of pairs with named nodes that may be something else than a graph to cut."""
    if cause := why_no_graph(text) or (maximize is not None and "you give a sense"):
        raise InputError(
            f"this list may be no graph to cut, since {cause}; if it is one, give --format maxcut "
            "(format= in Python). A QUBO's variables must be numbered, and a plant is a workbook "
            "or a whole folder"
        )
    _refuse_remarks(comments_of(text), _NO_GRAPH, "'maxcut', 'qubo' or 'ising'")


def _has_lp_body(text: str) -> bool:
    has_end = re.search(r"(?mi)^\s*+end\b", text[-4096:])
    return bool(has_end or re.search(r"[<>]=|\s[+-]\s", text[: 2**16]))


def is_wide_grid(text: str) -> bool:
    """Return whether the text is a matrix that could not be a list of entries."""
    head = itertools.islice(data_lines(text), 4)
    is_wide = all(len(words) > 3 for _, words in head)
    return is_wide and is_grid(text) and not has_titles(text, in_words=True)


def _is_matrix(text: str, extension: str, head: list[list[str]]) -> bool:
    """Return whether the text is a matrix. Refuse one that may be a list of entries too."""
    if has_titles(text, in_words=True):
        return False
    in_cells = extension in (".csv", ".tsv")
    if not is_grid(text):
        return in_cells and len(head) > 1 and min(len(words) for words in head) > 3
    widths = [len(words) for words in head]
    if max(widths, default=0) > 3:
        return True
    if widths[:2] == [2, 3]:  # a line of counts, and then entries
        return False
    if not _are_triplets(text):
        return in_cells
    may_be_rows = in_cells or (extension in _SAYS_NOTHING and widths == [3, 3, 3])
    if may_be_rows and not has_titles(text):
        raise InputError(f"this may be a 'matrix', or lines of a 'qubo' or 'maxcut'; {_SAY_WHICH}")
    return False


def _by_its_words(text: str) -> str | None:
    for name, test in (
        ("qplib", starts_like_qplib),
        ("mps", starts_like_mps),  # the MAX under its OBJSENSE would start an LP file too
        ("qubo", QBSOLV.search),
        ("maxcut", DIMACS.search),
        ("lp", starts_like_lp),
    ):
        if test(text[: 2**16]):
            return name
    return None


def _by_its_numbers(
    text: str, extension: str, head: list[list[str]], fits: list[_Fit], maximize: bool | None
) -> str:
    widths = [len(words) for words in head]
    counted = widths[:1] == [2] and set(widths[1:]) <= {2, 3}
    uncounted = widths[:1] in ([1], [3]) and set(widths[1:]) == {3}
    if len(head) <= 2 and extension == ".dat":  # it is the start of a QAPLIB file
        uncounted = False
    if ((counted and fits) or uncounted) and _are_triplets(text):
        if rivals := [fit.name for fit in fits if fit.laid_out and fit.order <= 3]:
            raise InputError(f"this may be {rivals[0]!r}, or 'qubo' or 'maxcut'; {_SAY_WHICH}")
        return _graph_or_qubo(text, extension, maximize)
    if fits:
        return _only_fit(fits)
    may_be_qaplib = extension == ".dat" or (bool(head) and head[0][0] == "3")
    if counted or (uncounted and not may_be_qaplib and _starts_with_indices(head)):
        return _graph_or_qubo(text, extension, maximize)
    if widths[:3] == [1, 2, 2] and head[0] != ["2"]:
        raise InputError(
            "these look like a portfolio's means and deviations, which are not a model"
        )
    if has_several_problems(text):
        raise InputError(
            "this looks like an OR-Library file with several problems, which qbb does not read"
        )
    if widths[:1] == [1]:  # it is damaged, and the reader will say where
        return "qaplib" if extension == ".dat" or is_number(text.split(None, 1)[0]) else "qkp"
    return "gqap"


def _only_fit(fits: list[_Fit]) -> str:
    best = [fit for fit in fits if fit.laid_out] or fits
    if len(best) > 1:
        raise InputError(f"this may be {best[0].name!r} or {best[1].name!r}; {_SAY_WHICH}")
    if not (best[0].laid_out or best[0].wrapped):
        raise InputError(
            f"the file has as many numbers as {best[0].name!r} needs, but not its lines; "
            "name its format with --format (format= in Python)"
        )
    return best[0].name


def _shapes(head: list[list[str]]) -> dict[str, _Shape]:
    """Return the formats whose sizes the first numbers could be."""
    if not head or not is_number(head[0][0]):
        return {}
    first = [word for words in head for word in words[:2] if is_number(word)][:2]
    sizes = plain_numbers(first) or [0.0]
    n = sizes[0]
    m = sizes[-1]
    if n < 1 or not n.is_integer():
        return {}
    qaplib_header = 2 if len(head[0]) == 2 else 1  # a known value may follow the size
    is_gqap = 1 <= n * m <= MAX_PLACEMENTS and max(n, m) <= MAX_ORDER
    shapes = {
        "gqap": _Shape(is_gqap, max(n, m), [3, n * n, m * m, n * m, n, m]),
        "qaplib": _Shape(n * n <= MAX_PLACEMENTS, n, [qaplib_header, n * n, n * n]),
        "qkp": _Shape(n <= MAX_DENSE, n, [1, n, n * (n - 1) / 2, 2 + n]),
    }
    return {name: shape for name, shape in shapes.items() if shape.is_allowed}


def _fits(text: str, head: list[list[str]]) -> list[_Fit]:
    """Return the formats that call for just as many numbers as the file has."""
    shapes = _shapes(head)
    if not shapes:
        return []
    most = max(sum(shape.parts) for shape in shapes.values())
    count = 0
    ends = array("q")  # the count at the end of each line
    before_text = 0  # the count at the first line of text
    for _, words in data_lines(text):
        if not is_number(words[0]):
            before_text = before_text or count
            continue
        count += len(words)
        if count > most:
            break
        ends.append(count)
    fits = []
    for name, shape in shapes.items():
        total = sum(shape.parts)
        if total == count or (name == "qkp" and total == before_text):  # comments follow a knapsack
            widths = np.diff([0, *(end for end in ends if end <= total)])[:-1]
            laid_out = not widths.size or bool(np.isin(np.cumsum(shape.parts), ends).all())
            wrapped = widths.size > 0 and (widths.min() >= 8 or widths.min() == widths.max() > 3)
            fits.append(_Fit(name, shape.order, laid_out, bool(wrapped)))
    return fits


def _are_triplets(text: str) -> bool:
    try:
        Triplets(text, weights_optional=True).require_once("")
    except InputError:
        return False
    return True


def _starts_with_indices(head: list[list[str]]) -> bool:
    return all(word.isdigit() for words in head for word in words[:2])


def _graph_or_qubo(text: str, extension: str, maximize: bool | None) -> str:
    """Tell them apart: a graph has no loops, and a QUBO with no negative entry has the answer 0."""
    entries = data_lines(by_titles(text) or text)
    line, first = next(entries)
    if (plain_numbers(first) or [0.0])[0] > MAX_VARIABLES:
        return "qubo"  # whose reader states the limit
    if len(first) == 3:
        entries = itertools.chain([(line, first)], entries)
    negative = False
    for _, words in entries:
        if len(words) == 3 and words[0] == words[1]:
            return "qubo"
        negative = negative or words[-1].startswith("-")
    if maximize is not None or (negative and extension in _SAYS_NOTHING):
        raise InputError(
            "this may be a QUBO with no diagonal or a Max-Cut graph; give --format qubo or "
            "--format maxcut (format= in Python)"
        )
    _refuse_remarks(text, _NO_GRAPH, "'maxcut', 'qubo' or 'ising'")
    return "maxcut"


def tables_in(folder: str) -> list[str]:
    """Return the paths of the folder's CSV and TSV files, or none if it cannot be listed."""
    names = []
    with suppress(OSError):  # the folder's reader says why
        names = sorted(os.listdir(folder))
    return [os.path.join(folder, name) for name in names if extension_of(name) in (".csv", ".tsv")]
