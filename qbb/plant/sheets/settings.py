"""The sheet `settings`, which has the metric and the most moves."""

import difflib
import re
from typing import NamedTuple

from qbb.files.sheets import Cell, Row, Sheet, looks_numeric
from qbb.files.text import quoted
from qbb.files.titles import split_title
from qbb.model.names import not_one_of

_METRIC = "metric"
_MOST_MOVES = "most moves"
_SETTINGS = {
    _METRIC: re.compile(r"(distance )?metric"),
    _MOST_MOVES: re.compile(
        r"(at )?(most|max(imum)?)( number of)? (moves|relocations)|moves? limit"
    ),
}
_METRICS = {
    "manhattan": re.compile(r"manhattan|rectilinear|city ?block|taxicab|l1"),
    "euclidean": re.compile(r"euclid[ei]an|straight line|l2"),
}
_HEADER = re.compile(r"(setting|option|parameter|name|key)s?")
_IN_ONE_CELL = re.compile(r"(.+?)(?:\s*[:=]\s*|\s+(?=\d+$))(.+)")
_NEAR = 0.75


class Settings(NamedTuple):
    """The cells with the settings' values, or None for one that is not given."""

    metric_cell: Cell | None = None
    moves_cell: Cell | None = None

    def metric(self) -> str | None:
        cell = self.metric_cell
        if cell is None:
            return None
        text = cell.text("the metric")
        words = split_title(text).words.removesuffix(" distance")
        metric = next(
            (name for name, pattern in _METRICS.items() if pattern.fullmatch(words)), None
        )
        if metric is None:
            raise cell.error(f"the metric must be 'manhattan' or 'euclidean', not {quoted(text)}")
        return metric

    def most_moves(self) -> int | None:
        cell = self.moves_cell
        if cell is None:
            return None
        most = cell.number("the most moves", infinite=True)
        if most == float("inf"):
            return None
        if most < 0 or not most.is_integer():
            raise cell.error(f"the most moves must be a whole number from 0 up, not {most:g}")
        return int(most)


def read_settings(sheet: Sheet | None) -> Settings:
    """Read rows of a setting and its value. Words after those are remarks."""
    if sheet is None:
        return Settings()
    cells: dict[str, Cell] = {}
    for whole in sheet.rows:
        row = _in_two_cells(whole)
        key = Cell(sheet, row, row.filled[0])
        value = Cell(sheet, row, key.column + 1)
        name = _setting(key)
        if name is None:
            is_title = len(whole.filled) == 1 and not _is_like_a_setting(key)
            if is_title or _HEADER.fullmatch(key.key):
                continue
            raise key.error(not_one_of(key.text("the setting"), "setting", _SETTINGS))
        for k in row.filled:
            if k > value.column and looks_numeric(row.at(k)):
                raise sheet.error("a setting has one value, in the cell beside its name", row, k)
        if value.key and cells.setdefault(name, value) is not value:
            raise key.error(f"row {cells[name].row.number} has {name!r} too")
    return Settings(cells.get(_METRIC), cells.get(_MOST_MOVES))


def speaks_of_settings(sheet: Sheet) -> bool:
    """Return whether a row starts with one of qbb's settings, or with something like one."""
    rows = map(_in_two_cells, sheet.rows)
    return any(_is_like_a_setting(Cell(sheet, row, row.filled[0])) for row in rows)


def limit_on_moves(name: str, sheet: Sheet) -> Cell | None:
    """Return a cell that gives the most moves, on a sheet of another name than the settings'."""
    if sheet.rows and _SETTINGS[_MOST_MOVES].fullmatch(split_title(name).words):
        return Cell(sheet, sheet.rows[0], sheet.rows[0].filled[0])
    cells = (Cell(sheet, row, k) for row in map(_in_two_cells, sheet.rows) for k in row.filled)
    return next(
        (cell for cell in cells if "mov" in cell.key and _setting(cell) == _MOST_MOVES), None
    )


def _is_like_a_setting(cell: Cell) -> bool:
    words = split_title(cell.key).words
    is_near = bool(difflib.get_close_matches(words, _SETTINGS, 1, _NEAR))
    return is_near or re.search(r"\b(metric|move[sd]?|relocations?)\b", words) is not None


def _setting(cell: Cell) -> str | None:
    words = split_title(cell.key).words
    return next((name for name, pattern in _SETTINGS.items() if pattern.fullmatch(words)), None)


def _in_two_cells(row: Row) -> Row:
    """Return a row such as 'most moves: 3' with its name and its value apart."""
    found = _IN_ONE_CELL.fullmatch(str(row.cells[-1])) if len(row.filled) == 1 else None
    return Row(row.number, [*row.cells[:-1], *found.groups()]) if found else row
