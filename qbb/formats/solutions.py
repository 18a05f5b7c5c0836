"""Named values, as `.sol`, JSON or CSV: written after a run, and read back as a starting point."""

import csv
import io
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from qbb.formats.detect import extension_of
from qbb.formats.output import write_lines
from qbb.formats.sheet import Folded
from qbb.formats.text import at_line, finite, is_number, lines, printable, quoted, read_text
from qbb.formats.writers import safe_names
from qbb.model.arrays import Floats
from qbb.model.errors import InputError
from qbb.model.problem import Problem, names_of
from qbb.model.result import Result

VERSION = 1
_FORMULA = re.compile(r"[=+\-@\t\r\n']|\s+[=+\-@]")  # a spreadsheet would not take it for text
_VERSION_LINE = re.compile(r"#\s*qbb solution (\d{1,9})")
_HEADING = re.compile(r"\s*(#|solution status:|objective value:|=obj=)", re.IGNORECASE)
Value = tuple[int, str, str]  # its line, the name and the number


def require_solution_name(path: str) -> None:
    if extension_of(path) not in (".sol", ".json", ".csv"):
        raise InputError(f"{printable(path)}: a solution's name must end in .sol, .json or .csv")


def write_solution(path: str, problem: Problem, result: Result) -> None:
    assert result.x is not None
    numbers = [int(v) if v.is_integer() and abs(v) < 2**53 else v for v in result.x.tolist()]
    values, extension = dict(zip(names_of(problem), numbers, strict=True)), extension_of(path)
    if extension == ".json":
        fields = {"format_version": VERSION, "status": result.status, "objective": result.objective}
        write_lines(path, [json.dumps(fields | {"values": values}, indent=1)])
    elif extension == ".csv":
        table = io.StringIO()
        rows = [("'" * bool(_FORMULA.match(name)) + name, v, VERSION) for name, v in values.items()]
        csv.writer(table, lineterminator="\r\n").writerows(
            [("name", "value", "format_version"), *rows]
        )
        write_lines(path, [table.getvalue()], ending="")
    else:
        top = [f"# qbb solution {VERSION}", f"# Objective value = {result.objective!r}"]
        write_lines(path, [*top, *(f"{_sol_name(name)} {v}" for name, v in values.items())])


def _sol_name(name: str) -> str:
    plain = name.isprintable() and " " not in name and name[0] != '"' and not _HEADING.match(name)
    return name if plain else json.dumps(name)


def read_solution(path: str, problem: Problem) -> Floats:
    """A variable that the file leaves out is 0, as in SCIP's files."""
    try:
        text = read_text(path)
        if text.lstrip().startswith("{") and extension_of(path) not in (".sol", ".csv"):
            return _point(problem, _json_values(text, problem))
        return _point(
            problem, _csv_values(text) if extension_of(path) == ".csv" else _sol_values(text)
        )
    except InputError as error:
        raise InputError(f"{printable(path)}: {error}") from None


def _point(problem: Problem, values: Iterator[Value]) -> Floats:
    """The names that `qbb convexify` gave count too, so that another solver's answer comes back."""
    index = {
        name: j
        for names in (safe_names(problem), names_of(problem))
        for j, name in enumerate(names)
    }
    x, seen = np.zeros(problem.c.size), set[int]()
    for line, name, word in values:
        try:
            if isinstance(problem, Folded) and name == problem.folded:
                continue
            if name not in index or index[name] in seen:
                cause = (
                    "has a second value" if name in index else "is not a variable of the problem"
                )
                raise InputError(f"{quoted(name)} {cause}")
            x[index[name]] = finite(word, f"the value of {quoted(name)}")
            seen.add(index[name])
        except InputError as error:
            raise at_line(line, error) if line else error from None
    return x


def _require_version(version: Any) -> None:
    if str(version) not in (str(VERSION), f"{VERSION}.0"):
        raise InputError(f"its format version is {quoted(str(version))}, and qbb reads {VERSION}")


def _sol_values(text: str) -> Iterator[Value]:
    if not text.strip():
        raise InputError("the file is empty")
    for number, line in lines(text):
        if version := _VERSION_LINE.match(line):
            _require_version(version[1])
        if _HEADING.match(line):
            continue
        words = re.sub(r"\(obj:[^()]*\)\s*$", "", line).strip().rsplit(maxsplit=1)
        if len(words) != 2:
            raise at_line(number, "a line must have a name and a value")
        try:
            yield number, json.loads(words[0]) if words[0][0] == '"' else words[0], words[1]
        except json.JSONDecodeError:
            raise at_line(number, f"the quotes in {quoted(words[0])} do not match") from None


def _csv_values(text: str) -> Iterator[Value]:
    header = re.search(r'(?mi)^[ \t"]*(?:name|variable)[ "]*([,;\t])[ "]*value\b.*', text)
    start, delimiter = (header.end(), header[1]) if header else (0, max(",;\t", key=text.count))
    above, found = text.count("\n", 0, start), False
    reader = csv.reader(io.StringIO(text[start:]), delimiter=delimiter, skipinitialspace=False)
    try:
        for row in (row for row in reader if "".join(row).strip()):
            line, cells, found = (
                above + reader.line_num,
                [cell.strip(' "') for cell in row[1:]],
                True,
            )
            if not cells or (not header and any(cells[1:])):
                raise at_line(
                    line, "a row must have a name and a value; name other columns in a header"
                )
            if header and "format_version" in header[0].lower() and cells[1:] and cells[1]:
                _require_version(cells[1])
            decimal = cells[0].replace(",", ".") if delimiter == ";" else cells[0]
            unsure = re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", cells[0]) or not is_number(decimal)
            name = row[0][1:] if row[0][:1] == "'" and _FORMULA.match(row[0][1:]) else row[0]
            yield line, name, cells[0] if unsure else decimal
    except csv.Error as error:
        raise at_line(above + reader.line_num, error) from None
    if not found:
        raise InputError("the file has no values")


def _json_values(text: str, problem: Problem) -> Iterator[Value]:
    """Those of a solution file, of `qbb solve --json`, or of a plain object of names and values."""
    try:
        fields = json.loads(text)
    except json.JSONDecodeError as error:
        raise at_line(error.lineno, f"this is not JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError("this is not JSON that qbb can read") from None
    values = fields
    if "format_version" in fields:
        _require_version(fields["format_version"])
        values = fields.get("values", fields.get("x"))
    elif isinstance(fields.get("values"), dict):
        values = fields["values"]
    if isinstance(values, list) and len(values) == problem.c.size:
        names = fields.get("names")
        named = isinstance(names, list) and len(names) == len(values)
        values = dict(zip(map(str, names) if named else names_of(problem), values, strict=True))
    if not isinstance(values, dict):
        raise InputError(f"the file has no point with {problem.c.size} values")
    return ((0, name, str(value)) for name, value in values.items())
