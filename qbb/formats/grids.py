"""A square matrix as rows of numbers in CSV or text, with or without names."""

import itertools
import re
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.files.margins import is_extra_column, is_margin_row, is_sum_column
from qbb.files.sheets import Row, Sheet, as_text, csv_sheet, looks_numeric
from qbb.files.tables import TOTAL, is_footnote
from qbb.files.text import lines, quoted
from qbb.formats.matrices import NamedMatrix
from qbb.formats.numbers import plain_numbers
from qbb.formats.remarks import check_remarks
from qbb.formats.sense import Sense
from qbb.model.errors import InputError
from qbb.model.names import NameIndex, name_key
from qbb.model.problem import MAX_ENTRIES, require_size


class _Grid(NamedTuple):
    header: Row | None  # the names along the top
    rows: list[Row]  # of numbers
    side: int | None = None  # the column of their names


def grid_matrix(text: str, sense: Sense) -> NamedMatrix:
    """Read rows of numbers, with any names along the top and down the side. A blank cell is 0."""
    sheet = _sheet(text)
    grid = _grid(sheet)
    if not grid.rows:
        raise InputError("the file has no row of numbers")
    numbers = {row.number for row in [grid.header, *grid.rows] if row}
    header, rows, side = _without_margins(sheet, grid)
    table = [header, *rows] if header else rows
    outside = ((k, line.strip(' \t,;"')) for k, line in lines(text) if k not in numbers)
    check_remarks(outside, sense)
    first = min(row.filled[0] for row in table) if side is None else side + 1
    n = max(len(row.cells) for row in ([header] if header else rows)) - first
    require_size(max(n, len(rows)) ** 2, MAX_ENTRIES, "entries in Q")
    names = None
    if header:
        names = [sheet.text(header, first + j, "the variable's name") for j in range(n)]
    variables = NameIndex("variable of the header", names or [])
    Q = np.zeros((max(n, len(rows)), n))
    seen: set[int] = set()
    for place, row in enumerate(rows):
        i = place if side is None else sheet.find(variables, row, side)
        if i in seen:
            raise sheet.error(f"{quoted(variables.names[i])} has a second row", row, side or 0)
        seen.add(i)
        if len(row.cells) > first + n:
            raise sheet.error("the cell is in a column that has no title", row, len(row.cells) - 1)
        cells = row.cells[first:]
        plain = None if None in cells or not sheet.has_plain_numbers else plain_numbers(cells)
        entries = plain or [sheet.number(row, first + j, "an entry") for j in range(len(cells))]
        Q[i, : len(cells)] = np.nan_to_num(entries)
    if len(rows) != n:
        raise InputError(f"the matrix must be square, but it has {len(rows)} rows and {n} columns")
    _require_even(sheet, rows, first, n)
    return NamedMatrix(sp.csr_array(Q), None if _counts_from_zero(names) else names)


def is_grid(text: str) -> bool:
    """Return whether the first lines are as wide as the file is long."""
    top = "\n".join(line for _, line in itertools.islice(lines(text), 24))
    try:
        sheet = _sheet(top)
        header, rows, side = _without_margins(sheet, _grid(sheet))
    except InputError:
        return False
    if not rows:
        return False
    if header and side is not None:
        return True
    width = max(len(row.filled) for row in [header or rows[0], *rows])
    if len(rows) < 12:
        return width == len(rows)
    return width >= len(rows) and abs(width - sum(1 for _ in lines(text))) <= 24 - len(rows)


def _sheet(text: str) -> Sheet:
    head = re.sub(r"(?m)^[ \t]*[^-+.\d\s].*", "", text[: 2**16])
    if re.search(r"[,;|]|^\t|\t\t", head, re.MULTILINE) or not re.search(r"\d +[-+.\d]", head):
        return csv_sheet("", text)
    return Sheet("", ((k, line.split()) for k, line in lines(text)))


def _grid(sheet: Sheet) -> _Grid:
    """Find the matrix in a sheet, under any titles."""
    rows = sheet.rows
    if not rows:
        return _Grid(None, [])
    side = rows[-1].filled[0]
    last_name = name_key(rows[-1].at(side))
    for place, row in enumerate(rows[:-1][:20]):
        top = {name_key(cell) for cell in row.cells[side + 1 :]}
        next_name = name_key(rows[place + 1].at(side))
        if not looks_numeric(row.at(side)) and len(top) > 1 and {last_name, next_name} & top:
            return _Grid(row, rows[place + 1 :], side)
    start = next((k for k, row in enumerate(rows) if all(map(_is_entry, row.cells[:2]))), len(rows))
    body = rows[start:]
    if not body:
        return _Grid(None, [])
    if _counts_from_zero(body[0].cells) and len(body) == len(body[0].cells) + 1:
        return _Grid(body[0], body[1:])
    if start > 0 and len(rows[start - 1].filled) >= max(2, len(body)):
        return _Grid(rows[start - 1], body)
    return _Grid(None, body)


def _without_margins(sheet: Sheet, grid: _Grid) -> _Grid:
    """Return the matrix without the last columns and rows that hold totals or remarks."""
    header, rows, side = grid
    rows = [row for row in rows if not is_footnote(row)]
    if header is None or not rows:
        return _Grid(header, rows, side)
    first = header.filled[0] if side is None else side + 1
    labels = set() if side is None else {name_key(row.at(side)) for row in rows}
    titles = set(map(name_key, header.cells))
    named = [row for row in rows if side is None or name_key(row.at(side)) in titles]
    end = len(header.cells)
    while end > first + 1:
        title = header.at(end - 1)
        inner = range(first, end - 1)
        if (
            name_key(title) in labels
        ):  # it is a variable's, unless both name and sums show otherwise
            is_margin = TOTAL.fullmatch(str(title)) and is_sum_column(sheet, rows, end - 1, inner)
        elif side is None and len(inner) < len(rows):
            break
        else:
            is_margin = is_extra_column(sheet, title, named, end - 1, inner)
        if not is_margin:
            break
        end -= 1
    names = {name_key(cell) for cell in header.cells[first:end]}
    while side is not None and rows and name_key(rows[-1].at(side)) not in names:
        if not is_margin_row(sheet, rows[-1], side, rows[:-1], range(first, end)):
            break
        rows.pop()
    if end < len(header.cells):
        header = header.before(end)
        rows = [row.before(end) for row in rows]
    return _Grid(header, [row for row in rows if row.cells], side)


def _is_entry(cell: object) -> bool:
    return cell is None or looks_numeric(cell)


def _counts_from_zero(cells: list[str] | None) -> bool:
    """Return whether the cells are 0, 1, 2 and so on, as pandas heads an unlabelled table."""
    return bool(cells) and all(as_text(cell) == str(j) for j, cell in enumerate(cells or ()))


def _require_even(sheet: Sheet, rows: list[Row], first: int, n: int) -> None:
    """Refuse a short row among full ones, which has more likely lost a number than a 0."""
    short = [row for row in rows if len(row.cells) < first + n]
    has_blanks = any(None in row.cells[first:] for row in rows)
    lower = all(len(row.cells) <= first + i + 1 for i, row in enumerate(rows))
    if short and not has_blanks and not lower:
        raise sheet.error("an entry is missing; write 0 for none", short[0], len(short[0].cells))
