"""Reading a point to start from: `.sol`, QAPLIB's `.sln`, JSON, CSV, a workbook or a folder."""

import json
import os
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from qbb.files.books import WORKBOOKS, LazySheet, folder_sheets, workbook_sheets
from qbb.files.json import loaded_json
from qbb.files.sheets import Row, Sheet, as_text, csv_sheet
from qbb.files.tables import ListTable, NamedNumber, as_list
from qbb.files.text import (
    at_line,
    finite,
    is_number,
    lines,
    printable,
    quoted,
    read_bytes,
    read_text,
)
from qbb.formats.answers import VERSION
from qbb.formats.builder import CONSTANT, Folded
from qbb.formats.detect import extension_of
from qbb.formats.permutations import is_permutation, read_permutation
from qbb.formats.solutions import HEADING
from qbb.formats.writers import safe_names
from qbb.model.arrays import Floats
from qbb.model.errors import InputError
from qbb.model.names import NameIndex, name_key
from qbb.model.problem import Problem, names_of
from qbb.plant.gqap import Gqap
from qbb.plant.layout_reading import layout_in_json, layout_on_sheet
from qbb.plant.sheets.book import likely_table, short_name, table_of

_VERSION_LINE = re.compile(r"#\s*qbb solution (\d{1,9})")
_SCIPS_COST = re.compile(r"\(obj:[^()]*\)\s*$")


def read_solution(path: str, problem: Problem) -> Floats:
    """Return the point that a file holds. A variable that it leaves out is 0, as in SCIP."""
    try:
        extension = extension_of(path)
        if os.path.isdir(path):
            return _from_book(folder_sheets(path), problem)
        if extension in WORKBOOKS:
            return _from_book(workbook_sheets(read_bytes(path)), problem)
        text = read_text(path)
        if extension in (".csv", ".tsv"):
            return _from_sheet(LazySheet("", "", partial(csv_sheet, "", text)), problem)
        if extension == ".json" or (extension != ".sol" and text.lstrip().startswith("{")):
            return _from_json(loaded_json(text), problem)
        if isinstance(problem, Gqap) and (extension == ".sln" or is_permutation(text, problem)):
            return read_permutation(text, problem)
        return _from_sol(text, problem)
    except InputError as error:
        raise InputError(f"{printable(path)}: {error}") from None


class _Point:
    """A point that is filled in by name.

    The names that `qbb convexify` gave count too, so that another solver's answer comes back.
    """

    def __init__(self, problem: Problem) -> None:
        self.x = np.zeros(problem.c.size)
        self.names = NameIndex("variable", [*safe_names(problem), *names_of(problem)])
        self._folded = problem.folded if isinstance(problem, Folded) else None
        self._given: set[int] = set()

    def give(self, name: str, number: str) -> None:
        if name.strip() == self._folded:
            return
        place = self.names.get(name)
        if place is None:
            if name.strip() == CONSTANT:
                return
            raise InputError(f"{quoted(name.strip())} is not a variable of the problem")
        j = place % self.x.size
        if j in self._given:
            raise InputError(f"{quoted(name)} has a second value")
        self._given.add(j)
        self.x[j] = finite(number, f"the value of {quoted(name)}")


def _require_version(version: Any) -> None:
    if str(version) not in (str(VERSION), f"{VERSION}.0"):
        raise InputError(f"its format version is {quoted(str(version))}, and qbb reads {VERSION}")


def _from_book(book: list[LazySheet], problem: Problem) -> Floats:
    """Read the sheets of an answer, or those of a plant with today's layout."""
    sheets = {table_of(sheet) or name_key(sheet.name): sheet for sheet in book}
    for sheet in book:
        if likely_table(short_name(sheet)) == "current":
            sheets.setdefault("layout", sheet)
    summary = sheets["summary"].read().rows if "summary" in sheets else []
    versions = [row.at(1) for row in summary if row.at(0) == "format_version"]
    for version in versions:
        _require_version(version)
    by_site = isinstance(problem, Gqap) and ("layout" in sheets or "values" not in sheets)
    wanted = "layout" if by_site else "values"
    if wanted not in sheets and len(book) != 1:
        raise InputError(f"it needs a sheet {wanted!r}, or in a folder {wanted}.csv")
    return _from_sheet(sheets.get(wanted, book[0]), problem, is_answer=bool(versions))


def _from_sheet(source: LazySheet, problem: Problem, is_answer: bool = False) -> Floats:
    """Read a layout, or values by name. `is_answer` says that qbb is known to have written them."""
    if (x := layout_on_sheet(problem, source, is_answer)) is not None:
        return x
    sheet = source.read(verbatim=True)
    point = _Point(problem)
    if table := as_list(sheet, ["name|variable", "value"]):
        is_answer = is_answer or "format_version" in table.others
        entries = [NamedNumber(row, *table.keys) for row in _first_solution(table)]
    else:
        entries = [NamedNumber(row, 0, 1) for row in sheet.rows]
    entries = [entry for entry in entries if not _is_comment(entry, point.names)]
    if not entries:
        raise sheet.error("the table has no values")
    for row, name_column, number_column in entries:
        if table is None and row.filled != [0, 1]:
            raise _lacks_header(sheet, row, problem)
        name = sheet.text(row, name_column, "the name")
        number = sheet.text(row, number_column, "the value").strip()
        if not (is_answer and is_number(number)):  # qbb writes no separators of thousands
            number = str(sheet.number(row, number_column, "the value"))
        try:
            point.give(name, number)
        except InputError as error:
            raise sheet.error(error, row, name_column) from None
    return point.x


def _first_solution(table: ListTable) -> Iterator[Row]:
    """Yield the rows of the best solution, where the table lists several."""
    version = table.others.get("format_version")
    rank = table.others.get("solution")
    for row in table.rows:
        if version is not None and row.at(version) is not None:
            _require_version(name_key(row.at(version)))
        if rank is None or name_key(row.at(rank)) == "1":
            yield row


def _is_comment(entry: NamedNumber, names: NameIndex) -> bool:
    first = as_text(entry.row.at(0))
    return first.startswith("# ") and first not in names


def _lacks_header(sheet: Sheet, row: Row, problem: Problem) -> InputError:
    titles = "facility, site; or name, value" if isinstance(problem, Gqap) else "name, value"
    cause = f"a row must have a name and a value, unless the table has a header with: {titles}"
    return sheet.error(cause, row, row.filled[-1])


def _from_sol(text: str, problem: Problem) -> Floats:
    point = _Point(problem)
    for number, line in lines(text):
        if version := _VERSION_LINE.match(line):
            _require_version(version[1])
        if HEADING.match(line):
            continue
        words = _SCIPS_COST.sub("", line).strip().rsplit(maxsplit=1)
        if len(words) != 2:
            raise at_line(number, "a line must have a name and a value")
        name, value = words
        try:
            point.give(json.loads(name) if name.startswith('"') else name, value)
        except json.JSONDecodeError:
            raise at_line(number, f"the quotes in {quoted(name)} do not match") from None
        except InputError as error:
            raise at_line(number, error) from None
    return point.x


def _from_json(fields: Any, problem: Problem) -> Floats:
    if isinstance(fields, dict):
        if "format_version" in fields:
            _require_version(fields["format_version"])
        if (x := layout_in_json(problem, fields)) is not None:
            return x
    point = _Point(problem)
    for name, value in _json_values(fields, problem).items():
        point.give(name, str(value))
    return point.x


def _json_values(fields: Any, problem: Problem) -> dict[str, Any]:
    """Return the values by name of a solution file, of `qbb solve --json`, or of a plain object."""
    values = fields
    if not isinstance(fields, dict):
        values = None
    elif "format_version" in fields:
        values = fields.get("values", fields.get("x"))
    elif isinstance(fields.get("values"), dict):
        values = fields["values"]
    if isinstance(values, list) and len(values) == problem.c.size:
        names = fields.get("names")
        if not isinstance(names, list) or len(names) != len(values):
            names = names_of(problem)
        values = dict(zip(map(str, names), values, strict=True))
    if not isinstance(values, dict):
        raise InputError(f"the file has no point with {problem.c.size} values")
    return values
