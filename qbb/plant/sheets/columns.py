"""The titles of a plant's columns, and the refusals of those that qbb does not know."""

import difflib
import math
import re
from typing import Any, NamedTuple

import numpy as np

from qbb.files.sheets import Cell, Sheet, is_word
from qbb.files.tables import MOST_TITLE_ROWS, ListTable, as_list
from qbb.files.text import quoted
from qbb.model.arrays import Floats
from qbb.model.errors import InputError
from qbb.model.names import NameIndex, name_key

_LABEL = r"( ?(name|id|no\.?|nr\.?|number|code|#))?"
FACILITY = (
    r"(facility|facilities|departments?|dept\.?|machines?|(work ?)?station|work ?cent(er|re)"
    rf"|equipment|activity|process|task|name){_LABEL}"
)
SITE = rf"(sites?|locations?|loc\.?|halls?|building|bay|room|processor){_LABEL}"
SITE_OR_NAME = f"{SITE}|name"
YES = ("yes", "y", "true", "x", "ja", "oui", "si", "sí", "✓", "✔")
NO = ("no", "n", "false", "nein", "non")
BETWEEN_NAMES = re.compile(r"[,;/&+|]| (?:and|or) ")
_OF_A_RULE = re.compile(r"\b(allow(ed)?|pinned|forbid(den)?|apart|together|requires)\b")
_NEAR = 0.8
_SHORTEST_WORD = 3  # a shorter name, such as A, may be in a sentence by chance


class PlantNames(NamedTuple):
    facilities: NameIndex
    sites: NameIndex

    def has(self, name: Any) -> bool:
        return name in self.facilities or name in self.sites

    def held_by(self, cell: Any) -> list[str]:
        """Return the names that a cell holds: alone, in a list, or several in a sentence."""
        if self.has(cell):
            return [name_key(cell)]
        if not isinstance(cell, str):
            return []
        for parts in (BETWEEN_NAMES.split(cell), cell.split()):
            if all(map(self.has, parts)):
                return list(map(name_key, parts))
        words = dict.fromkeys(re.findall(r"[^\W\d][\w-]*", name_key(cell)))
        names = [word for word in words if len(word) >= _SHORTEST_WORD and self.has(word)]
        return names if len(names) > 1 else []

    def is_mere_text(self, cell: Any) -> bool:
        """Return whether a cell has words that cannot be a rule."""
        return is_word(cell) and name_key(cell) not in YES + NO and not self.held_by(cell)

    def first_named(self, sheet: Sheet) -> Cell | None:
        """Return the sheet's first cell that holds a name of the plant."""
        cells = (Cell(sheet, row, k) for row in sheet.rows for k in row.filled)
        return next((cell for cell in cells if self.held_by(cell.row.at(cell.column))), None)

    def first_like_a_rule(self, sheet: Sheet) -> Cell | None:
        """Return the first cell near the top that is the title 'facility' or 'site', or nearly a
        name of the plant."""
        words = ["facility", "site", *map(name_key, self.facilities.names + self.sites.names)]
        cells = (
            Cell(sheet, row, k) for row in sheet.rows[:MOST_TITLE_ROWS] for k in row.filled[:4]
        )
        return next(
            (one for one in cells if difflib.get_close_matches(one.key, words, 1, _NEAR)), None
        )


def required_list(sheet: Sheet, titles: list[str], wanted: str) -> ListTable:
    """Return the list whose titles match these patterns. A refusal asks for the `wanted` ones."""
    table = as_list(sheet, titles)
    if table is None:
        raise lacks_header(sheet, wanted)
    return table


def required_column(table: ListTable, pattern: str, wanted: str) -> int:
    column = table.column(pattern)
    if column is None:
        require_no_others(table, wanted)
        raise table.error(f"the table needs a header with: {wanted}", len(table.header.cells))
    return column


def lacks_header(sheet: Sheet, wanted: str) -> InputError:
    first = sheet.rows[0]
    return sheet.error(f"the table needs a header with: {wanted}", first, first.filled[0])


def unknown_column(table: ListTable, column: int, why: str) -> InputError:
    """Return the refusal of a column that may be meant to count, and cannot."""
    title = table.title(column)
    cause = (
        f"the column {quoted(title)} is unknown: {why}. To have it skipped, give it the title "
        f"{quoted('note: ' + title)}"
    )
    return table.error(cause, column)


def require_no_others(table: ListTable, wanted: str) -> None:
    """Refuse a further column that is not empty, on a sheet that has only the `wanted` ones."""
    for k in table.others.values():
        if table.cells(k):
            raise unknown_column(table, k, f"this table has only: {wanted}")


def is_yes_or_no(table: ListTable, column: int) -> bool:
    cells = table.cells(column)
    return bool(cells) and all(name_key(cell) in YES + NO for cell in cells)


def require_mere_text(table: ListTable, column: int, names: PlantNames) -> None:
    """Refuse a column of text that is to be skipped, if it looks like a rule."""
    if is_yes_or_no(table, column):
        why = (
            "it holds yes or no. A need that a site must meet has the title 'requires ...' in "
            "facilities, and 'offers ...' in sites"
        )
        raise unknown_column(table, column, why)
    where = (
        "rules belong on the sheets pin, forbid, allow, apart and together, and today's sites on "
        "the sheet current"
    )
    for row in table.rows:
        own = {name_key(row.at(k)) for k in table.keys}
        others = [name for name in names.held_by(row.at(column)) if name not in own]
        if others:
            raise unknown_column(table, column, f"it names {quoted(others[0])}, but {where}")
    if table.cells(column) and _OF_A_RULE.search(name_key(table.title(column))):
        raise unknown_column(table, column, where)


def refuse_rows_above(table: ListTable, firsts: NameIndex, seconds: NameIndex) -> None:
    """Refuse a pair above the header, where sorting the whole sheet may have put it."""
    first, second = table.keys[:2]
    for row in table.sheet.rows:
        if row.number >= table.header.number:
            return
        if row.at(first) in firsts and row.at(second) in seconds:
            cause = f"this row is above the header, in row {table.header.number}; move it below"
            raise table.sheet.error(cause, row, first)


def put(numbers: Floats, place: int | tuple[int, int], value: float, cell: Cell, what: str) -> None:
    """Store a cell's number unless it is NaN, and refuse it if another is there."""
    if math.isnan(value):
        return
    before = numbers[place]
    if before != value and not math.isnan(before):
        raise cell.error(f"{what} was given as {before:g} before")
    numbers[place] = value


def column_by_site(
    table: ListTable, column: int, sites: NameIndex, what: str, **how: Any
) -> Floats:
    """Return the column's number for each site, or NaN. `how` is as for `Cell.number`."""
    numbers = np.full(len(sites), np.nan)
    for row in table.rows:
        cell = table.cell(row, column)
        site = table.cell(row, table.keys[0]).find(sites)
        put(numbers, site, cell.number(what, **how), cell, what)
    return numbers


def require_every_site(table: ListTable, numbers: Floats, sites: NameIndex) -> None:
    if np.isnan(numbers).any():
        raise table.sheet.error(f"{quoted(sites.names[np.isnan(numbers).argmax()])} has no row")


def require_same_unit(table: ListTable, column: int, unit: str, other: str) -> None:
    """Refuse a column whose unit is not that of its counterpart, if both state one."""
    if unit and other and unit != other:
        cause = (
            f"{quoted(table.title(column))} is in {quoted(unit)}, and its counterpart in "
            f"{quoted(other)}; qbb converts no units, so use one throughout"
        )
        raise table.error(cause, column)
