"""A table that is a list: rows under a header of titles."""

import itertools
import re
from collections.abc import Container, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from qbb.files.sheets import Cell, Row, Sheet, Unreadable, as_text, looks_numeric
from qbb.files.text import quoted
from qbb.files.titles import split_title, whole_header
from qbb.model.errors import InputError
from qbb.model.names import NameIndex, name_key

MOST_TITLE_ROWS = 20
TOTAL = re.compile(r"\s*(grand |sub ?)?(totals?|sum):?\s*", re.IGNORECASE)
REMARK = re.compile(r"(notes?|comments?|remarks?)( ?:.*)?|descriptions?|reasons?|why|id|#|no\.?")
_WITH_UNIT = re.compile(r"\d[\d.,]* ?[^\d\s.,]\S{0,4}")
_FOOTNOTE = re.compile(r"\*|(sources?|notes?|remarks?)\s*:", re.IGNORECASE)


class NamedNumber(NamedTuple):
    """A row with a name in one column and a number in another."""

    row: Row
    name_column: int
    number_column: int


class ListTable(NamedTuple):
    """Rows under a header. `keys` are the columns that say what a row is about. `others` are the
    rest by title, without the columns of remarks and totals."""

    sheet: Sheet
    header: Row
    keys: list[int]
    others: dict[str, int]
    rows: list[Row]

    def title(self, column: int) -> str:
        cell = self.header.at(column)
        if cell is None or isinstance(cell, Unreadable):
            return self.sheet.text(self.header, column, "the title")
        return as_text(cell)

    def error(self, cause: object, column: int) -> InputError:
        """Return a refusal that names the cell with the column's title."""
        return self.sheet.error(cause, self.header, column)

    def column(self, pattern: str) -> int | None:
        """Return the one of the `others` whose title, without its unit, matches the pattern."""
        found = [
            k for title, k in self.others.items() if re.fullmatch(pattern, split_title(title).words)
        ]
        if len(found) > 1:
            first, second = (quoted(self.title(k)) for k in found[:2])
            raise self.error(f"{first} and {second} mean the same; keep one", found[1])
        return found[0] if found else None

    def without(self, columns: Iterable[int | None]) -> "ListTable":
        """Return the list without these of its other columns."""
        dropped = set(columns)
        return self._replace(
            others={title: k for title, k in self.others.items() if k not in dropped}
        )

    def cell(self, row: Row, column: int) -> Cell:
        return Cell(self.sheet, row, column)

    def cells(self, column: int) -> list[Any]:
        """Return the column's cells that are not blank."""
        return [row.at(column) for row in self.rows if row.at(column) is not None]

    def has_numbers(self, column: int) -> bool:
        """Return whether the column holds a number, or only such cells as '9 m2'."""
        cells = self.cells(column)
        if any(map(looks_numeric, cells)):
            return True
        return bool(cells) and all(_WITH_UNIT.fullmatch(str(cell)) for cell in cells)


class HeaderPlace(NamedTuple):
    """Where a list's header is among the sheet's rows, and the columns that are its keys."""

    place: int
    keys: list[int]


def as_list(
    sheet: Sheet, titles: Sequence[str], across: NameIndex | None = None
) -> ListTable | None:
    """Return the list whose header has a cell that matches each of these patterns, if any has."""
    found = find_header(sheet, titles, across)
    return list_under(sheet, found) if found else None


def find_header(
    sheet: Sheet, titles: Sequence[str], across: NameIndex | None = None, names: Container[str] = ()
) -> HeaderPlace | None:
    """Find the row that has a cell that matches each of these patterns.

    Of several such rows near the top the widest is the header, since the others are titles. A row
    with all the names from `across` is the header of a matrix, whatever they are. A row whose
    first matching cell is among the `names` is data.
    """
    candidates = []
    for place, row in enumerate(sheet.rows[:MOST_TITLE_ROWS]):
        keys = _matching_columns(row, titles)
        if keys is None or (across and has_all(row, across)):
            continue
        if name_key(row.at(keys[0])) not in names:
            candidates.append(HeaderPlace(place, keys))

    def merit(candidate: HeaderPlace) -> tuple[int, bool]:
        row = sheet.rows[candidate.place]
        is_singular = not _title(row.at(candidate.keys[0])).endswith("s")
        return len(row.filled), is_singular

    return max(candidates, key=merit, default=None)


def list_under(sheet: Sheet, found: HeaderPlace, needs_titles: bool = True) -> ListTable:
    """Return the list that has this header. If it `needs_titles`, every cell must be under one."""
    header, start = whole_header(sheet.rows, found.place, found.keys)
    others: dict[str, int] = {}
    for k in header.filled:
        title = name_key(header.at(k))
        if k in found.keys or is_skipped(title) or is_skipped(sheet.rows[found.place].at(k)):
            continue
        if title in others:
            raise sheet.error(f"two columns have the title {quoted(title)}", header, k)
        others[title] = k
    rows = [row for row in body(sheet, found.place, start) if not _is_sum(row, found.keys)]
    untitled = [k for k in range(header.filled[0], len(header.cells)) if header.at(k) is None]
    for row in rows if needs_titles else ():
        require_titles(sheet, row, untitled, len(header.cells))
    return ListTable(sheet, header, found.keys, others, rows)


def body(sheet: Sheet, place: int, start: int) -> Iterator[Row]:
    """Yield the rows from `start` on, without footnotes and repeats of the header at `place`."""
    header = sheet.rows[place]
    titles = [name_key(cell) for cell in header.cells]
    has_one_column = len(header.filled) == 1 and start == place + 1
    for row in itertools.islice(sheet.rows, start, None):
        may_repeat = len(row.cells) == len(titles) and name_key(row.cells[-1]) == titles[-1]
        if may_repeat and [name_key(cell) for cell in row.cells] == titles:
            continue  # repeated for a new page
        if has_one_column or not is_footnote(row):
            yield row


def require_titles(sheet: Sheet, row: Row, untitled: Iterable[int], width: int) -> None:
    """Refuse a cell in one of the `untitled` columns, or beyond the table's `width`."""
    for k in itertools.chain(untitled, range(width, len(row.cells))):
        if row.at(k) is not None:
            raise sheet.error(f"{quoted(str(row.at(k)))} is in a column that has no title", row, k)


def is_skipped(title: Any) -> bool:
    """Return whether a list's column of this title holds remarks or totals."""
    return bool(REMARK.fullmatch(name_key(title)) or TOTAL.fullmatch(name_key(title)))


def is_footnote(row: Row) -> bool:
    last = row.cells[-1]
    return isinstance(last, str) and bool(_FOOTNOTE.match(last)) and len(row.filled) == 1


def _matching_columns(row: Row, titles: Sequence[str]) -> list[int] | None:
    """Return a column of its own for each of these patterns, or None if the row lacks one."""
    columns: list[int] = []
    for pattern in titles:
        free = (k for k in row.filled if k not in columns)
        column = next((k for k in free if re.fullmatch(pattern, _title(row.at(k)))), None)
        if column is None:
            return None
        columns.append(column)
    return columns


def has_all(row: Row, names: NameIndex) -> bool:
    return len({names.get(cell) for cell in row.cells} - {None}) == len(names)


def _is_sum(row: Row, keys: list[int]) -> bool:
    named = [row.at(k) for k in keys if row.at(k) is not None]
    return len(named) == 1 and bool(TOTAL.fullmatch(str(named[0])))


def _title(cell: object) -> str:
    return name_key(cell).replace("_", " ").rstrip(":")
