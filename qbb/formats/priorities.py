"""Branching priorities from a file: a name and a number on each line, as CSV, or as JSON."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from qbb.formats.json import loaded_json
from qbb.formats.sheets import Row, Sheet, csv_sheet, key, looks_numeric
from qbb.formats.tables import Things, as_list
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
    for row, name, column in _entries(sheet, things):
        if (j := things.find(sheet, row, name)) in seen or row.at(column) is None:
            cause = "has a second priority" if j in seen else "has no priority"
            raise sheet.error(f"{quoted(names[j])} {cause}", row, column)
        seen.add(j)
        place = j if j < n else slice((j - n) * size, (j - n + 1) * size)
        numbers[place] = sheet.number(row, column, "the priority")
    if not seen:
        raise InputError("the file has no line with a name and a priority")
    return numbers


def _entries(sheet: Sheet, things: Things) -> Iterator[tuple[Row, int, int]]:
    """Each row, with the columns of its name and of its number."""
    if listed := as_list(sheet, ["name|variable|facility", "priority|priorities"]):
        yield from ((row, listed.keys[0], listed.keys[1]) for row in listed.rows)
        return

    def is_title(row: Row) -> bool:
        return not looks_numeric(row.cells[-1]) and things.get(key(row.at(row.filled[0]))) is None

    for row in itertools.dropwhile(is_title, sheet.rows):
        if len(row.filled) > 2:
            cause = "a line must have a name and a number; put quotes around a name with a comma"
            raise sheet.error(cause, row, row.filled[2])
        yield row, row.filled[0], row.filled[0] + 1
