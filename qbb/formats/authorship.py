"""Telling the answers that qbb wrote, which it may write over, from a user's files.

A file that cannot be read, or that has anything besides an answer's tables, is the user's.
"""

import csv
import io
import os
import re
import warnings
from collections.abc import Iterator, Mapping

from qbb.files.book_writing import table_path
from qbb.files.json import loaded_json
from qbb.files.text import read_text
from qbb.formats.answers import HEADERS
from qbb.formats.detect import extension_of
from qbb.model.errors import InputError

# A summary has this row exactly if the answer has that table.
_SUMMARY_ROW = {
    "layout": "traffic",
    "loads": "traffic",
    "rented": "overflow",
    "moves": "objective before",
    "solutions": "solutions complete",
}
_ONE_TABLE = re.compile(
    r"(solution,objective,)?"
    r"(name,value|facility,site(,moved from)?(,site [^\0]*load,site [^\0]*capacity)?)"
    r",format_version"
)


def is_expendable(path: str) -> bool:
    """Return whether a new answer can go there at no loss: it is missing, empty or an answer."""
    return not os.path.isfile(path) or os.path.getsize(path) == 0 or _is_answer(path)


def _is_answer(path: str) -> bool:
    """Return whether the file is an answer, as `--solution` or `--json` writes it, or is one of
    the tables of an answer's folder."""
    extension = extension_of(path)
    try:
        if extension == ".xlsx":
            return _is_answer_workbook(path)
        if extension == ".csv":
            folder, name = os.path.split(path)
            is_table = name.removesuffix(".csv") in answer_tables_in(folder)
            return is_table or _ONE_TABLE.fullmatch(",".join(_header(path))) is not None
        if extension == ".json":
            fields = loaded_json(read_text(path))
            return isinstance(fields, dict) and {"format_version", "status"} <= fields.keys()
        return read_text(path).startswith("# qbb solution ")
    except InputError:
        return False


def is_versioned_table(path: str) -> bool:
    """Return whether a CSV file ends its header as those of `--solution` and `--csv` do."""
    return _header(path)[-1:] == ["format_version"]


def answer_tables_in(folder: str) -> set[str]:
    """Return the names of the folder's tables that belong to an earlier answer."""
    headers = {name: _header(table_path(folder, name)) for name in HEADERS}
    summary = [row[0] for row in _rows(table_path(folder, "summary")) if row]
    return _answer_tables(headers, summary)


def _is_answer_workbook(path: str) -> bool:
    import openpyxl  # slow to import

    try:
        with open(path, "rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True)
            headers = {
                sheet.title: [str(cell) for cell in row if cell is not None]
                for sheet in book.worksheets
                for row in sheet.iter_rows(max_row=1, values_only=True)
            }
            summary = [str(row[0]) for row in book["summary"].values if row]
    except Exception:  # a damaged file raises whatever the XML's reader happens to
        return False
    return _answer_tables(headers, summary) == set(book.sheetnames)


def _answer_tables(headers: Mapping[str, list[str]], summary: list[str]) -> set[str]:
    """Return the tables that have qbb's header, and that the summary's first column vouches for."""
    if summary[:3] != ["result", "status", "objective"] or "format_version" not in summary:
        return set()
    vouched = {name for name, row in _SUMMARY_ROW.items() if row in summary} | {"depths", "summary"}
    if "layout" not in vouched:
        vouched.add("values")
    return {name for name in vouched if _has_header(name, headers.get(name, []))}


def _has_header(table: str, titles: list[str]) -> bool:
    if table in ("solutions", "depths"):  # their other titles depend on the problem or the version
        return tuple(titles[:2]) == HEADERS[table][:2]
    return tuple(titles) == HEADERS[table]


def _header(path: str) -> list[str]:
    return next(_rows(path), [])


def _rows(path: str) -> Iterator[list[str]]:
    """Yield the rows of a CSV file in qbb's own dialect, as far as they can be read."""
    try:
        if os.path.isfile(path):  # a pipe would block
            yield from csv.reader(io.StringIO(read_text(path)))
    except (InputError, csv.Error):
        return
