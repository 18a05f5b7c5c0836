"""A plant's facilities, or its sites: from their own list, or else from the flows or distances."""

import re
from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from qbb.files.labelled import own_labels
from qbb.files.sheets import Cell, Sheet, looks_numeric
from qbb.files.tables import MOST_TITLE_ROWS, TOTAL, HeaderPlace, ListTable, find_header, list_under
from qbb.files.text import quoted
from qbb.files.unlabelled import Grid, as_grid
from qbb.model.arrays import Flags, Floats
from qbb.model.errors import InputError
from qbb.model.names import NameIndex, name_key
from qbb.plant.checks import Summary, find_summary
from qbb.plant.sheets.columns import FACILITY, SITE_OR_NAME
from qbb.plant.sheets.from_to import bare_list, from_to_list, lacks_form, list_by_structure
from qbb.plant.sheets.slips import find_slip

_TITLES = {"facility": FACILITY, "site": SITE_OR_NAME}
SHEETS = {"facility": "facilities", "site": "sites"}
_PAIRS = {"facility": "flow", "site": "distance"}


class Things:
    """The facilities or the sites, with what the tables say of each, to tell it from a summary.

    `cells` are those that name them. There are none if they are merely numbered. `table` is their
    own list, if they have one.
    """

    def __init__(
        self, names: NameIndex, cells: list[Cell], table: ListTable | None, is_ordered: bool = True
    ) -> None:
        self.names = names
        self.cells = cells
        self.table = table
        self.is_ordered = is_ordered  # by the user, and not by their first rows in a from-to list
        self.in_list: Flags = np.zeros(len(names), bool)
        self.in_matrix: Flags = np.zeros(len(names), bool)
        self.numbers: list[Floats] = [np.empty((len(names), 0))]

    def refuse_summary(self) -> None:
        """Refuse the first of the things that seems to sum up the others."""
        summary = self._summary() if self.cells else None
        if summary is None:
            return
        thing = self.names.thing
        where = "a from-to list of flows" if thing == "facility" else "the sheet 'opening'"
        raise self.cells[summary.place].error(
            f"{quoted(self.names.names[summary.place])} seems to be a summary and no {thing}, "
            f"since {summary.sign}; delete the row. If it is a {thing}, name it in {where}, if "
            "only with 0"
        )

    def _summary(self) -> Summary | None:
        numbers = np.hstack(self.numbers)
        numbers[np.isinf(numbers)] = np.nan
        if found := find_summary(self.names.names, numbers, self.in_matrix, self.in_list):
            return found
        linked = self.in_list | self.in_matrix
        lines = [cell.row.number for cell in self.cells]
        block = np.array(lines)[linked]
        are_in_one_block = block.size > 1 and np.ptp(block) == block.size - 1
        for i in np.flatnonzero(~linked).tolist():
            if lines[i] in self.cells[i].sheet.summing_rows:
                return Summary(i, "it has a formula over the other rows")
            is_set_off = are_in_one_block and lines[i] > max(block[-1], lines[i - 1]) + 1
            if is_set_off and np.isnan(numbers[i]).all():
                return Summary(i, "it stands apart, and no other table names it")
        return None


class _Named(NamedTuple):
    """The things as a table of flows or of distances has them."""

    cells: list[Cell]  # none in a matrix that has no labels
    grid: Grid | None = None  # that matrix
    trips: ListTable | None = None  # the from-to list, if it is one

    @property
    def is_in_doubt(self) -> bool:
        """Whether the first row of the matrix may be its labels."""
        return self.grid is not None and self.grid.has_numbers_as_labels() == "maybe"

    @property
    def is_unlabelled(self) -> bool:
        return self.grid is not None and not self.is_in_doubt


def read_facilities(sheet: Sheet | None, flows: Sheet, distances: Sheet | None) -> Things:
    """Return the facilities of their own sheet, or if there is none those of the flows."""
    if sheet is not None:
        return _listed("facility", sheet, flows)
    named = _named_in(flows, "facility")
    if named.grid is None or not named.is_in_doubt:
        return _things("facility", named)
    if distances is not None and _named_in(distances, "site").is_unlabelled:
        return _things("facility", named)
    top = named.grid.top
    if named.grid.corner.key or len(top) < 3 or top != sorted(top, key=int):
        raise named.grid.doubt("facility")
    return _things("facility", _labelled(flows, "facility"))


def read_sites(sheet: Sheet | None, distances: Sheet | None, facilities: Things) -> Things:
    """Return the sites of their own sheet, or if there is none those of the distances."""
    if sheet is not None:
        return _listed("site", sheet, distances)
    assert distances is not None
    named = _named_in(distances, "site")
    if named.grid is None or not named.is_in_doubt or not facilities.cells:
        return _things("site", named)
    if not named.grid.corner.key:
        return _things("site", _labelled(distances, "site"))
    if len(named.grid.rows) != len(facilities.names):  # or else labels would leave too few sites
        raise named.grid.doubt("site")
    return _things("site", named)


def _things(thing: str, named: _Named) -> Things:
    if named.grid is not None:
        numbers = [str(k + 1) for k in range(len(named.grid.rows))]
        return Things(NameIndex(thing, numbers), [], None)
    names = _index(thing, named.cells)
    if named.trips is not None:
        _refuse_slips(thing, named.cells, named.trips)
    return Things(names, named.cells, None, is_ordered=named.trips is None)


def _named_in(sheet: Sheet, thing: str) -> _Named:
    if table := from_to_list(sheet) or bare_list(sheet):
        return _ends(table)
    grid = as_grid(sheet)
    if grid and grid.has_numbers_as_labels() != "yes" and len(grid.rows) == len(grid.columns):
        grid.require_square_matrix(thing)
        return _Named(grid.labels) if grid.labels else _Named([], grid)
    return _labelled(sheet, thing)


def _labelled(sheet: Sheet, thing: str) -> _Named:
    if cells := own_labels(sheet, thing):
        return _Named(cells)
    if table := list_by_structure(sheet):
        return _ends(table)
    raise lacks_form(sheet, f"from, to, {_PAIRS[thing]}", thing)


def _ends(table: ListTable) -> _Named:
    """Return the things of a from-to list, in the order in which they first appear."""
    first: dict[object, Cell] = {}
    for row in table.rows:
        for k in table.keys:
            if row.at(k) not in first:
                first[row.at(k)] = table.cell(row, k)
    cells: dict[str, Cell] = {}
    for cell in first.values():
        cells.setdefault(cell.key, cell)
    if not cells:
        raise table.error("nothing is listed under the header", table.keys[0])
    return _Named(list(cells.values()), trips=table)


def _refuse_slips(thing: str, cells: list[Cell], trips: ListTable) -> None:
    """Refuse a total in a from-to list, and two names that may be one, as 'mill' and 'mil'."""
    for cell in cells:
        if TOTAL.fullmatch(cell.key):
            cause = f"{quoted(cell.key)} seems to be a summary and no {thing}; delete the row"
            raise cell.error(cause)
    if names := find_slip(trips):
        first, second = (cell for cell in cells if cell.key in names)
        raise second.error(
            f"{quoted(second.key)} may be a slip for {quoted(first.key)}; correct it, or "
            f"list each {thing} on a sheet {SHEETS[thing]!r}"
        )


def _index(thing: str, cells: list[Cell]) -> NameIndex:
    first: dict[str, Cell] = {}
    names = []
    for cell in cells:
        name = cell.text(f"the {thing}'s name")
        earlier = first.setdefault(cell.key, cell)
        if earlier is not cell:
            raise cell.error(f"row {earlier.row.number} has the {thing} {quoted(name)} too")
        names.append(name)
    return NameIndex(thing, names)


def _listed(thing: str, sheet: Sheet, pairs: Sheet | None) -> Things:
    """Return the things of their own sheet. `pairs` is the table of their flows or distances."""
    used: set[str] = set()
    if pairs is not None:
        with suppress(InputError):  # it is read in earnest once the names are known
            used = {cell.key for cell in _named_in(pairs, thing).cells}
    table = _own_list(sheet, _TITLES[thing], used)
    if table is None:
        first = sheet.rows[0]
        raise sheet.error(f"the table needs a header with: {thing}", first, first.filled[0])
    if not table.rows:
        raise table.error(f"no {thing} is listed under the header", table.keys[0])
    cells = [table.cell(row, table.keys[0]) for row in table.rows]
    return Things(_index(thing, cells), cells, table)


def _own_list(sheet: Sheet, title: str, used: set[str]) -> ListTable | None:
    """Return the list of the things. Its key is the column that has the names in use, whatever its
    title, or else the first column that has this title."""
    titled = find_header(sheet, [title], names=used)
    if titled is None or (used and used.isdisjoint(_keys(sheet, titled.place + 1, *titled.keys))):
        width = max(len(row.cells) for row in sheet.rows)
        columns = [k for k in range(width) if used and used <= _keys(sheet, 0, k)]
        if len(columns) == 1:
            place = titled.place if titled else _place_of_titles(sheet)
            if place is not None:
                titled = HeaderPlace(place, columns)
            elif _is_bare_column(sheet, used):
                return ListTable(sheet, sheet.rows[0], columns, {}, sheet.rows)
    titled = titled or find_header(sheet, [title])
    if titled is None:
        return None
    table = list_under(sheet, titled)
    codes = [k for name, k in table.others.items() if re.fullmatch(title, name.replace("_", " "))]
    return table.without(k for k in codes if table.has_numbers(k))


def _keys(sheet: Sheet, start: int, column: int) -> set[str]:
    return {name_key(row.at(column)) for row in sheet.rows[start:]}


def _place_of_titles(sheet: Sheet) -> int | None:
    """Return the place of the widest row above the first that has a number."""
    top = sheet.rows[:MOST_TITLE_ROWS]
    body = next((k for k, row in enumerate(top) if any(map(looks_numeric, row.cells))), 0)
    return max(range(body), key=lambda k: len(top[k].cells), default=None)


def _is_bare_column(sheet: Sheet, used: Collection[str]) -> bool:
    """Return whether a sheet is a column of names, with no header."""
    is_one_column = all(len(row.filled) == 1 for row in sheet.rows)
    return is_one_column and name_key(sheet.rows[0].cells[-1]) in used
