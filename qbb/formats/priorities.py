"""Branching priorities from a file: a name and a number on each line, as CSV, or as JSON."""

import re

import numpy as np

from qbb.formats.json import loaded_json
from qbb.formats.sheets import Row, Sheet, csv_sheet, key, looks_numeric
from qbb.formats.tables import Things
from qbb.formats.text import lines, printable, quoted, read_text
from qbb.model.arrays import Floats
from qbb.model.errors import InputError
from qbb.model.gqap import Gqap
from qbb.model.layouts import shown_names
from qbb.model.problem import Problem, names_of


def read_priorities(path: str, problem: Problem) -> Floats:
    """One for each variable, and 0 where the file has none. A facility stands for its variables."""
    try:
        return _numbers(_sheet(read_text(path)), problem)
    except InputError as error:
        raise InputError(f"{printable(path)}: {error}") from None


def _sheet(text: str) -> Sheet:
    if text.lstrip().startswith("{"):
        return Sheet("", enumerate(loaded_json(text).items(), 1))
    if len(re.findall(r"(?m)[^,;\t ] +[-+.\d]+ *$", text)) > len(
        re.findall(r'(?m)[,;\t] *"?[-+.\d]+"?[,;\t ]*$', text)
    ):
        return Sheet("", ((k, line.rsplit(maxsplit=1)) for k, line in lines(text)))
    return csv_sheet("", text)


def _numbers(sheet: Sheet, problem: Problem) -> Floats:
    n, names, thing = problem.c.size, list(names_of(problem)), "variable"
    if isinstance(problem, Gqap):
        names, thing = names + shown_names(problem.plant)[0], "facility or a variable"
    things, size = Things(thing, names), n // max(len(names) - n, 1)
    numbers, seen = np.zeros(n), set[int]()
    for row in _body(sheet, things):
        j, column = things.find(sheet, row, row.filled[0]), row.filled[0] + 1
        if j in seen or row.filled[1:] != [column]:
            cause = "has a second priority" if j in seen else "must have one number beside it"
            raise sheet.error(f"{quoted(names[j])} {cause}", row, column)
        seen.add(j)
        place = j if j < n else slice((j - n) * size, (j - n + 1) * size)
        numbers[place] = sheet.number(row, column, "the priority")
    if not seen:
        raise InputError("the file has no line with a name and a priority")
    return numbers


def _body(sheet: Sheet, things: Things) -> list[Row]:
    """Without the titles above it."""
    for place, row in enumerate(sheet.rows):
        if key(row.cells[-1]) == "priority":
            return sheet.rows[place + 1 :]
        if things.get(key(row.at(row.filled[0]))) is not None:
            break
    rows = sheet.rows
    return rows[next((k for k, row in enumerate(rows) if looks_numeric(row.cells[-1])), 0) :]
