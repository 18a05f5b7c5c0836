"""A table that is a matrix with names along the top and down the side."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

from qbb.files.margins import (
    is_extra_column,
    is_margin_column,
    is_margin_row,
    is_sum_column,
    is_sum_row,
)
from qbb.files.sheets import Cell, Row, Sheet, looks_numeric
from qbb.files.tables import MOST_TITLE_ROWS, TOTAL, body, is_footnote, require_titles
from qbb.files.text import quoted
from qbb.files.titles import NO_NAME, is_unit
from qbb.model.names import NameIndex, name_key

IsRemark: TypeAlias = Callable[[Any], bool]
_MOST_SIDES = 3  # columns of labels, such as a caption, a number and a name


class Entry(NamedTuple):
    """The cell that is about things i and j."""

    i: int
    j: int
    row: Row
    column: int


class _Frame(NamedTuple):
    """Where a matrix has its names."""

    place: int  # of the header, among the sheet's rows
    side: int  # the column


def as_matrix(
    sheet: Sheet, down: NameIndex, across: NameIndex, is_remark: IsRemark = lambda _: False
) -> Iterator[Entry] | None:
    """Return the cells of a matrix, if a row near the top has names from `across`, beside a column
    for the names from `down`. A further column is skipped if each of its cells `is_remark`."""
    last_rows = _last_rows(sheet)
    left = min(row.filled[0] for row in last_rows)
    for place, header in enumerate(sheet.rows[:MOST_TITLE_ROWS]):
        first = next((k for k in header.filled if k > left and header.at(k) in across), None)
        if first is None:
            continue
        rows = sheet.rows[place + 1 :]
        side = max(range(left, first), key=lambda k: sum(row.at(k) in down for row in rows))
        frame = _Frame(place, side)
        _refuse_unlabelled(sheet, frame, down, across)
        _refuse_turned(sheet, frame, down, across)
        return _entries(sheet, frame, down, across, is_remark)
    return None


def own_labels(sheet: Sheet, thing: str) -> list[Cell] | None:
    """Return the cells that name the things of a square matrix, or None if it has no labels.

    The labels are the row and the column that have the most names in common.
    """
    frame = _square_frame(sheet)
    if frame is None:
        return None
    header = sheet.rows[frame.place]
    side = frame.side
    labelled = _rows(sheet, frame, NameIndex(thing, header.cells[side + 1 :]))
    rows = [row for row in labelled if row.at(side) is not None]
    columns = [k for k in header.filled if k > side]
    shared = {name_key(row.at(side)) for row in rows} & {name_key(header.at(k)) for k in columns}
    shared -= _totals_on_both_sides(sheet, frame, rows, columns)
    if not shared:
        return None
    named_rows = [row for row in rows if name_key(row.at(side)) in shared]
    kept_columns: list[int] = []
    for k in columns:
        title = header.at(k)
        if name_key(title) in shared or not is_extra_column(
            sheet, title, named_rows, k, kept_columns
        ):
            kept_columns.append(k)
    kept_rows: list[Row] = []
    for row in rows:
        is_named = name_key(row.at(side)) in shared
        if is_named or not is_margin_row(sheet, row, side, kept_rows, kept_columns):
            kept_rows.append(row)
    down = [Cell(sheet, row, side) for row in kept_rows]
    return _in_common(down, [Cell(sheet, header, k) for k in kept_columns], thing)


def _in_common(down: list[Cell], across: list[Cell], thing: str) -> list[Cell]:
    """Return a cell for each name. One that is on one side only may be a slip, and is refused.

    Only a triangle, or the chart of a line, lacks its first name on one side and its last on the
    other.
    """
    side = [cell.key for cell in down]
    top = [cell.key for cell in across]
    if set(side) == set(top):
        return down
    if len(side) > 1 and side[1:] == top[:-1]:
        return [*down, across[-1]]
    if len(side) > 1 and top[1:] == side[:-1]:
        return [across[0], *down]
    odd_ones = set(side) ^ set(top)
    odd = next(cell for cell in across + down if cell.key in odd_ones)
    has = "a column and no row" if odd.key in top else "a row and no column"
    name = quoted(odd.text(f"the {thing}"))
    raise odd.error(f"{name} has {has}; give each {thing} both, and delete what is no {thing}")


def _square_frame(sheet: Sheet) -> _Frame | None:
    if not sheet.rows:
        return None
    left = min(row.filled[0] for row in _last_rows(sheet))
    merits = {}
    for side in range(left, left + _MOST_SIDES):
        labels = [name_key(row.at(side)) for row in sheet.rows]
        for place, header in enumerate(sheet.rows[:MOST_TITLE_ROWS]):
            top = {name_key(cell) for cell in header.cells[side + 1 :]}
            shared = (top & set(labels[place + 1 :])) - {""}
            words = sum(not looks_numeric(name) for name in shared)
            is_data = words < len(shared) and looks_numeric(header.at(side))
            is_alone = place + 2 == len(sheet.rows) and len(top - {""}) == 1
            is_header = len(shared) > 1 or is_alone or not any(map(looks_numeric, top))
            if shared and is_header and not is_data:
                merits[_Frame(place, side)] = (words > 1, len(shared))
    return max(merits, key=merits.__getitem__, default=None)


def _totals_on_both_sides(
    sheet: Sheet, frame: _Frame, rows: list[Row], columns: list[int]
) -> set[str]:
    """Return the labels of totals, among them a last one whose row and column meet at the sum."""
    totals = {
        name_key(row.at(frame.side)) for row in rows if TOTAL.fullmatch(str(row.at(frame.side)))
    }
    last = rows[-1]
    has_grand_total = is_sum_column(sheet, [last], columns[-1], columns[:-1])
    if has_grand_total and len(rows) > 2 and is_sum_row(sheet, last, rows[:-1], columns):
        totals.add(name_key(last.at(frame.side)))
    return totals


def _last_rows(sheet: Sheet) -> list[Row]:
    return [row for row in sheet.rows if not is_footnote(row)][-2:] or sheet.rows


def _rows(sheet: Sheet, frame: _Frame, down: NameIndex) -> list[Row]:
    """Return the rows under the header, without a second row of it: units, the numbers of the
    columns, or a caption for the side."""
    rows = list(body(sheet, frame.place, frame.place + 1))
    if not rows or rows[0].at(frame.side) in down:
        return rows
    cells = [name_key(cell) for cell in rows[0].cells[frame.side + 1 :] if cell is not None]
    if len(set(filter(is_unit, cells))) > 1:
        cause = "the columns differ in their units; qbb converts none, so use one throughout"
        raise sheet.error(cause, rows[0], rows[0].filled[-1])
    are_counted = cells == [str(k + 1) for k in range(len(cells))]
    are_titles = are_counted or not any(map(looks_numeric, cells))
    is_nameless = NO_NAME.fullmatch(name_key(rows[0].at(frame.side)))
    return rows[1:] if not cells or (is_nameless and are_titles) else rows


def _refuse_unlabelled(sheet: Sheet, frame: _Frame, down: NameIndex, across: NameIndex) -> None:
    """Refuse a header that may as well be a row of numbers, among names that are numbers."""
    header = sheet.rows[frame.place]
    if not all(looks_numeric(header.at(k)) for k in header.filled):
        return
    columns = len(header.cells) - frame.side - 1
    rows = sum(not is_footnote(row) for row in sheet.rows[frame.place + 1 :])
    lacks_names = columns < len(across) or rows < len(down)
    has_corner = header.at(frame.side) is not None
    fits_unlabelled = columns + 1 == len(across) and rows < len(down)
    if (has_corner and lacks_names) or fits_unlabelled:
        raise sheet.error(names_or_numbers(down.thing), header, frame.side)


def names_or_numbers(thing: str) -> str:
    """Return the refusal of a first row that may be a matrix's labels, or its first numbers."""
    return (
        "this row may hold names or numbers; give a matrix names along the top and down the "
        f"side, with a word such as {thing!r} in the corner, and give a list a header"
    )


def _refuse_turned(sheet: Sheet, frame: _Frame, down: NameIndex, across: NameIndex) -> None:
    """Refuse a matrix whose names fit either way round, if its corner says that it is turned."""
    header = sheet.rows[frame.place]
    corner = name_key(header.at(frame.side)).removesuffix("s")
    if down.thing == across.thing or corner != across.thing:
        return
    if set(map(name_key, down.names)) == set(map(name_key, across.names)):
        cause = (
            f"the names fit either way round; put each {down.thing} in a row, and write "
            f"{down.thing!r} in this corner"
        )
        raise sheet.error(cause, header, frame.side)


def _entries(
    sheet: Sheet, frame: _Frame, down: NameIndex, across: NameIndex, is_remark: IsRemark
) -> Iterator[Entry]:
    header = sheet.rows[frame.place]
    side = frame.side
    rows = _rows(sheet, frame, down)
    named_rows = [row for row in rows if row.at(side) in down]
    columns: dict[int, int] = {}
    for k in header.filled:
        j = across.get(header.at(k)) if k > side else None
        if j is not None and columns.setdefault(j, k) != k:
            raise sheet.error(f"{quoted(across.names[j])} has a second column", header, k)
    inner = list(columns.values())
    # Unless every name has its column, a further one may be that of a misspelt name.
    is_complete = len(inner) == len(across)
    width = max(len(row.cells) for row in [header, *rows])
    untitled = []
    for k in sorted(set(range(side + 1, width)).difference(inner)):
        cells = [row.at(k) for row in named_rows if row.at(k) is not None]
        if is_complete and cells and all(map(is_remark, cells)):
            continue
        if is_margin_column(sheet, header.at(k), named_rows, k, inner if is_complete else []):
            continue
        if header.at(k) is not None:
            sheet.find(across, header, k)  # refuses the name
        untitled.append(k)
    summed = named_rows if len(named_rows) == len(down) else []
    seen = set()
    for row in rows:
        if row.at(side) not in down and is_margin_row(sheet, row, side, summed, inner):
            continue
        require_titles(sheet, row, untitled, len(row.cells))
        i = sheet.find(down, row, side)
        if i in seen:
            raise sheet.error(f"{quoted(down.names[i])} has a second row", row, side)
        seen.add(i)
        yield from (Entry(i, j, row, k) for j, k in columns.items())
