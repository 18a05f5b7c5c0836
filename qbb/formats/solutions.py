"""Named values, as `.sol`, JSON or CSV: written after a run, and read back as a starting point."""

import csv
import io
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from qbb.formats.builder import CONSTANT, Folded
from qbb.formats.detect import extension_of
from qbb.formats.output import write_lines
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
        text, extension = read_text(path), extension_of(path)
        if extension == ".csv":
            return _point(problem, _csv_values(text))
        is_json = extension == ".json" or (extension != ".sol" and text.lstrip().startswith("{"))
        return _point(problem, _json_values(text, problem) if is_json else _sol_values(text))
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
    for line, given, word in values:
        name = given if given in index else given.strip()
        try:
            if isinstance(problem, Folded) and name == problem.folded:
                continue
            if name == CONSTANT and name not in index:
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


def _csv_header(text: str) -> tuple[int, str, list[str]] | None:
    """Where it ends, its delimiter and its titles."""
    for line in re.finditer(r"(?mi)^(?=.*\b(?:name|variable)\b)(?=.*\bvalue\b).*", text):
        for delimiter in ",;\t":
            titles = [cell.strip(' \t"').lower() for cell in line[0].split(delimiter)]
            titles = ["name" if title == "variable" else title for title in titles]
            if "name" in titles and "value" in titles:
                return line.end(), delimiter, titles
    return None


def _csv_values(text: str) -> Iterator[Value]:
    header = _csv_header(text)
    start, delimiter, titles = header or (0, max(",;\t", key=text.count), ["name", "value"])
    above, found = text.count("\n", 0, start), False
    reader = csv.reader(io.StringIO(text[start:]), delimiter=delimiter, skipinitialspace=False)
    try:
        for row in (row for row in reader if "".join(row).strip()):
            line, found = above + reader.line_num, True
            cells = dict(reversed([*zip(titles, row, strict=False)]))
            if not {"name", "value"} <= cells.keys() or (not header and "".join(row[2:]).strip()):
                raise at_line(
                    line, "a row must have a name and a value; name other columns in a header"
                )
            if version := cells.get("format_version", "").strip(' "'):
                _require_version(version)
            name, value = cells["name"], cells["value"].strip(' "')
            decimal = value.replace(",", ".") if delimiter == ";" else value
            unsure = re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", value) or not is_number(decimal)
            guarded = name[:1] == "'" and _FORMULA.match(name[1:])
            yield line, name[1:] if guarded else name, value if unsure else decimal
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
    if not isinstance(fields, dict):
        values = None
    elif "format_version" in fields:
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
