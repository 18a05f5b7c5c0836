"""Tables as people save them, in a workbook or as CSV: cells, their places, names and numbers."""

import bisect
import copy
import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

from qbb.files.text import at_line, finite, is_number, quoted
from qbb.model.arrays import LARGEST_NUMBER
from qbb.model.errors import InputError
from qbb.model.names import NameIndex, name_key
from qbb.model.problem import MAX_ENTRIES

FORMULA = re.compile(r"[=+\-@\t\r\n']|\s+[=+\-@]")  # a spreadsheet would not take it for text
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[ \t,;]*\n', re.IGNORECASE)  # Excel's
_HEAD = 2**16  # the characters that show the delimiter
_BLANK = ("", "-", "\N{EN DASH}", "\N{EM DASH}")
_INFINITE = re.compile(r"\+?(inf|infinity|∞)|unlimited|forbidden", re.IGNORECASE)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_MARK = {  # by the decimal mark; digits before it may be grouped in threes
    mark: re.compile(
        rf"[+-]?([1-9]\d{{0,2}}([{other} '\u2019]\d{{3}})+|\d*)([{mark}]\d*)?([eE][+-]?\d+)?", re.A
    )
    for mark, other in (".,", ",.")
}


class Unreadable(NamedTuple):
    """A cell whose value the workbook does not hold."""

    cause: str


class Row(NamedTuple):
    number: int  # from 1
    cells: list[Any]  # None where blank, and the last is not

    def at(self, column: int) -> Any:
        return self.cells[column] if column < len(self.cells) else None

    def before(self, column: int) -> "Row":
        """Return the row without this column and those after it."""
        last = max((k for k in self.filled if k < column), default=-1)
        return Row(self.number, self.cells[: last + 1])

    @property
    def filled(self) -> list[int]:
        return [k for k, cell in enumerate(self.cells) if cell is not None]


class Block(NamedTuple):
    """Cells that are merged into one."""

    rows: range  # by number, from 1
    columns: range  # from 0


class Sheet:
    """A table whose `rows` are those that are not blank. Messages call it `place`.

    With `point_is_decimal`, 1.234 is no thousand unless other cells have decimal commas. With
    `verbatim`, text keeps its spaces, a dash is no blank, and a row that starts with # is kept.
    """

    def __init__(
        self,
        place: str,
        rows: Iterable[tuple[int, Iterable[Any]]],
        point_is_decimal: bool = True,
        verbatim: bool = False,
    ) -> None:
        self.place = place
        self.rows: list[Row] = []
        self.summing_rows: set[int] = set()  # the numbers of those with a formula over its column
        self._merged: dict[int, list[Block]] = {}  # by row number
        self._point_is_decimal = point_is_decimal
        tidy = _none_if_blank if verbatim else _tidy
        count = 0
        for number, given in rows:
            cells = [tidy(cell) if isinstance(cell, str) else cell for cell in given]
            count += len(cells) + 1
            self.require_cells(count)
            while cells and cells[-1] is None:
                cells.pop()
            if cells and (verbatim or not _is_comment(cells)):
                self.rows.append(Row(number, cells))

    def part(self, rows: list[Row]) -> "Sheet":
        """Return a sheet of only these rows, whose cells keep their places."""
        part = copy.copy(self)
        part.rows = rows
        return part

    def merge(self, block: Block) -> None:
        """Note merged cells. Unless they are blank, only the first of them can then be read."""
        start = bisect.bisect_left(self.rows, block.rows.start, key=lambda row: row.number)
        stop = bisect.bisect_left(self.rows, block.rows.stop, key=lambda row: row.number)
        rows = self.rows[start:stop]
        if rows and rows[0].number == block.rows[0] and rows[0].at(block.columns[0]) is not None:
            for row in rows:
                self._merged.setdefault(row.number, []).append(block)

    def cell(self, row: Row, column: int) -> Any:
        """Return what a cell holds, or None if it is blank. Refuse it if that is not known."""
        for rows, columns in self._merged.get(row.number, ()):
            if column in columns and (row.number, column) != (rows[0], columns[0]):
                first = f"{_letters(columns[0])}{rows[0]}"
                cause = f"it is merged with {first}; unmerge the cells, and fill in each"
                raise self.error(cause, row, column)
        cell = row.at(column)
        if isinstance(cell, Unreadable):
            raise self.error(cell.cause, row, column)
        return cell

    def require_cells(self, count: int) -> None:
        if count > 1.01 * MAX_ENTRIES:  # with room for the names around a matrix
            raise self.error(f"it has more than the limit of {MAX_ENTRIES:,} cells")

    @property
    def has_plain_numbers(self) -> bool:
        """Whether a cell such as 1.234 means what it would in Python."""
        return self._point_is_decimal and not self._has_commas

    @cached_property
    def _has_commas(self) -> bool:
        return any("," in "".join(map(str, row.cells)) for row in self.rows)

    def error(self, cause: object, row: Row | None = None, column: int = 0) -> InputError:
        return InputError(self.say(cause, row, column))

    def say(self, cause: object, row: Row | None = None, column: int = 0) -> str:
        """Return the cause, after the names of the sheet and of the cell."""
        places = [self.place] if self.place else []
        if row is not None:
            places.append(f"cell {_letters(column)}{row.number}")
        return f"{', '.join(places)}: {cause}" if places else str(cause)

    def text(self, row: Row, column: int, what: str) -> str:
        cell = self.cell(row, column)
        if cell is None:
            raise self.error(f"{what} is missing", row, column)
        return as_text(cell)

    def find(self, names: NameIndex, row: Row, column: int) -> int:
        """Return the position among the `names` of the one that this cell holds."""
        name = self.text(row, column, f"the {names.thing}")
        try:
            return names.find(name)
        except InputError as error:
            raise self.error(error, row, column) from None

    def number(self, row: Row, column: int, what: str, infinite: bool = False) -> float:
        """Return the cell's number, or NaN if it is blank. `infinite` allows words such as inf."""
        cell = self.cell(row, column)
        if cell is None:
            return math.nan
        if type(cell) in (int, float) and abs(cell) <= LARGEST_NUMBER:
            return float(cell)
        if type(cell) is str and len(cell) < 10 and cell.isascii() and cell.isdigit():
            return float(cell)
        word = as_text(cell).strip()
        if infinite and _INFINITE.fullmatch(word):
            return math.inf
        try:
            return finite(self._plain(word, what) if isinstance(cell, str) else word, what)
        except InputError as error:
            raise self.error(error, row, column) from None

    def _plain(self, word: str, what: str) -> str:
        """Return a number's text with a decimal point, and without separators of thousands."""
        if is_number(word) and not _EITHER_WAY.fullmatch(word):
            return word
        readings = _readings(word)
        if not readings:
            raise InputError(f"{what} must be a number, not {quoted(word)}")
        if len(set(readings.values())) == 1:
            return min(readings.values())
        marks = self._decimal_marks
        if not marks and self._point_is_decimal and "." in word:
            marks = {"."}
        if len(marks) != 1:
            small, large = sorted(readings.values(), key=len, reverse=True)
            raise InputError(
                f"{quoted(word)} may mean {float(small):g} or {large}; write {large}, or add a "
                "fourth decimal"
            )
        return readings[min(marks)]

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The decimal marks that some cell cannot be read without."""
        texts = {cell for row in self.rows for cell in row.cells if isinstance(cell, str)}
        return {min(found) for found in map(_readings, texts) if len(found) == 1}


class Cell(NamedTuple):
    """A place on a sheet."""

    sheet: Sheet
    row: Row
    column: int

    @property
    def key(self) -> str:
        """What the cell holds, in the form in which names are compared."""
        return name_key(self.row.at(self.column))

    def text(self, what: str) -> str:
        return self.sheet.text(self.row, self.column, what)

    def find(self, names: NameIndex) -> int:
        return self.sheet.find(names, self.row, self.column)

    def number(self, what: str, infinite: bool = False, if_blank: str = "") -> float:
        """Return the cell's number. A blank is NaN, or is refused with the advice `if_blank`."""
        value = self.sheet.number(self.row, self.column, what, infinite)
        if if_blank and math.isnan(value):
            raise self.error(f"{what} is missing; {if_blank}")
        return value

    def error(self, cause: object) -> InputError:
        return self.sheet.error(cause, self.row, self.column)


def csv_sheet(place: str, text: str, verbatim: bool = False) -> Sheet:
    """Return the table in CSV text. Its delimiter is a comma, a semicolon, a tab or a bar."""
    stated = _SEPARATOR_LINE.match(text)
    delimiter = stated[1] if stated else _delimiter(text)
    Sheet(place, ()).require_cells(text.count(delimiter))
    rows = _csv_rows(place, text, delimiter, verbatim)
    if stated:
        next(rows)
    return Sheet(place, rows, point_is_decimal=delimiter != ";", verbatim=verbatim)


def _delimiter(text: str) -> str:
    unquoted = re.sub(r'"[^"]*"', "q", text[:_HEAD]).split("\n")
    if len(text) > _HEAD and len(unquoted) > 1:
        unquoted.pop()  # it is cut short
    head = [line.strip(" ") for line in unquoted if line.strip()]
    lines_with = {mark: sum(mark in line for line in head) for mark in ",;\t|"}
    if not any(lines_with.values()):
        return ";"  # one column, whose commas can only be decimal
    other = max(";\t|", key=lines_with.__getitem__)
    commas_are_even = len({line.count(",") for line in head}) == 1
    if lines_with[","] > lines_with[other] and commas_are_even:
        return ","
    # Commas are also in titles and in numbers, so they count half.
    return "," if lines_with[","] >= 2 * lines_with[other] else other


def _csv_rows(
    place: str, text: str, delimiter: str, verbatim: bool
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=not verbatim)
    try:
        for cells in reader:
            yield reader.line_num, [unguarded(cell) for cell in cells]
    except csv.Error as error:
        cause = at_line(reader.line_num, error)
        raise InputError(f"{place}, {cause}" if place else str(cause)) from None


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Return the rows as CSV, with ' before text that a spreadsheet would take for a formula."""
    table = io.StringIO()
    csv.writer(table, lineterminator="\r\n").writerows(
        [f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell for cell in row]
        for row in rows
    )
    return table.getvalue()


def unguarded(cell: str) -> str:
    """Return a cell without the ' that `csv_text` puts before some text."""
    return cell[1:] if cell[:1] == "'" and FORMULA.match(cell[1:]) else cell


def as_text(cell: Any) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def looks_numeric(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(is_number(cell) or _readings(cell) or _INFINITE.fullmatch(cell))
    return isinstance(cell, int | float | Unreadable) and not isinstance(cell, bool)


def is_word(cell: Any) -> bool:
    """Return whether a cell holds something else than a number."""
    return cell is not None and not looks_numeric(cell)


def _is_comment(cells: list[Any]) -> bool:
    first = str(cells[0])
    return first.startswith("# ") or (first == "#" and len(cells) == 1)


def _none_if_blank(cell: str) -> str | None:
    return cell if cell.strip() else None


def _tidy(cell: str) -> str | None:
    text = cell.strip().strip("\ufeff\u200b")
    return None if text in _BLANK else text


def _readings(word: str) -> dict[str, str]:
    """Return the number in plain form, by each decimal mark that it could have."""
    text = unicodedata.normalize("NFKC", word).replace("\N{MINUS SIGN}", "-").strip("€$£¥ ")
    plain = {
        mark: re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", ".")
        for mark, form in _WITH_MARK.items()
        if form.fullmatch(text)
    }
    return {mark: number for mark, number in plain.items() if is_number(number)}


def _letters(column: int) -> str:
    """Return a spreadsheet's name for a column, such as A for 0 and AA for 26."""
    last = chr(ord("A") + column % 26)
    return _letters(column // 26 - 1) + last if column >= 26 else last
