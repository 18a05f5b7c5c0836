"""A table that is a matrix with no names, or with names along one side only."""

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from qbb.files.labelled import Entry, names_or_numbers
from qbb.files.sheets import Cell, Row, Sheet, is_word, looks_numeric
from qbb.files.tables import is_footnote
from qbb.model.errors import InputError
from qbb.model.names import name_key


class Grid(NamedTuple):
    """A block of numbers. Its `labels`, if it has any, hold for the rows and for the columns."""

    sheet: Sheet
    rows: list[Row]
    columns: range
    labels: list[Cell]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def corner(self) -> Cell:
        return Cell(self.sheet, self.rows[0], self.columns[0])

    @property
    def top(self) -> list[str]:
        """The first row after the corner."""
        return [name_key(self.rows[0].at(k)) for k in self.columns[1:]]

    def entries(self, down: Sequence[int], across: Sequence[int]) -> Iterator[Entry]:
        """Yield the cells, given the things that the rows and the columns are about."""
        for i, row in zip(down, self.rows, strict=True):
            yield from (Entry(i, j, row, k) for j, k in zip(across, self.columns, strict=True))

    def has_numbers_as_labels(self) -> Literal["yes", "no", "maybe"]:
        """Tell whether the first row and the first column are names, and no part of the matrix.

        The corner shows that they are if it is blank or a word, unlike the rest of the diagonal.
        """
        if self.labels or min(self.shape) < 2:
            return "no"
        corner = self.rows[0].at(self.columns[0])
        is_like_the_diagonal = name_key(corner) == name_key(self.rows[1].at(self.columns[1]))
        if not looks_numeric(corner) and not is_like_the_diagonal:
            return "yes"
        top = self.top
        side = [name_key(row.at(self.columns[0])) for row in self.rows[1:]]
        if len(top) < 2 or len(set(top)) < len(top) or not all(map(_is_whole, top)):
            return "no"
        if corner is None:
            may_be = set(top) == set(side) or (len(top) > 2 and _counts(top))
        else:
            may_be = set(top) == set(side) and _counts(top)
        return "maybe" if may_be else "no"

    def doubt(self, thing: str) -> InputError:
        return self.corner.error(names_or_numbers(thing))

    def require_square_matrix(self, thing: str) -> None:
        """Refuse a square whose diagonal shows that it may be a from-to list, or a matrix whose
        blank rows and columns are lost."""
        places = zip(self.rows, self.columns, strict=True)
        if not any(_is_amount(row.at(k)) for row, k in places):
            return
        cells = [[name_key(row.at(k)) for k in self.columns] for row in self.rows]
        if len(cells) == 3 and all(a != b and _is_whole(a) and _is_whole(b) for a, b, _ in cells):
            raise self.doubt(thing)
        if not self.labels and any("" in row for row in cells):
            raise self.corner.error(
                "with blank cells and no names, it is unclear where the matrix starts; fill in "
                "every cell, or put names along the top and down the side"
            )


def as_grid(sheet: Sheet) -> Grid | None:
    """Return the numbers under any titles, unless they have words both above and beside them."""
    rows = [row for row in sheet.rows if not is_footnote(row)]
    start = next((k for k, row in enumerate(rows) if any(map(looks_numeric, row.cells))), None)
    if start is None:
        return None
    top = rows[start - 1] if start and len(rows[start - 1].filled) > 1 else None
    rows = rows[start:]
    if any(sum(map(is_word, row.cells)) > 2 for row in rows[:2]):  # names under their numbers
        return None
    left = min(row.filled[0] for row in rows)
    width = max(len(row.cells) for row in rows)
    if len(rows) > 1 and all(is_word(row.at(left)) for row in rows):
        side = [Cell(sheet, row, left) for row in rows]
        return None if top else Grid(sheet, rows, range(left + 1, width), side)
    if top is None and len(rows) == width - left + 1 > 2 and _counts(rows[0].cells[left:]):
        top = rows.pop(0)  # as pandas heads a table that has no names
    if top is None:
        return Grid(sheet, rows, range(left, width), [])
    columns = range(top.filled[0], len(top.cells))
    if top.filled != list(columns) or left < columns.start or width > columns.stop:
        return None
    return Grid(sheet, rows, columns, [Cell(sheet, top, k) for k in columns])


def _is_amount(cell: object) -> bool:
    return looks_numeric(cell) and name_key(cell).strip("0.,") not in ("", "inf", "∞")


def _is_whole(key: str) -> bool:
    return key.isdecimal() and len(key) < 10


def _counts(cells: Sequence[object]) -> bool:
    """Return whether the cells count from 0 or from 1, or for four steps from anywhere."""
    keys = list(map(name_key, cells))
    if not all(map(_is_whole, keys)):
        return False
    first = int(keys[0])
    return list(map(int, keys)) == list(range(first, first + len(keys))) and (
        first <= 1 or len(keys) > 4
    )
