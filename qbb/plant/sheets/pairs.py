"""The tables that have a number for a pair of things: flows, distances and installation costs."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from qbb.files.labelled import Entry, as_matrix
from qbb.files.sheets import Cell, Row, Sheet, is_word
from qbb.files.tables import ListTable
from qbb.files.text import quoted
from qbb.files.unlabelled import Grid, as_grid
from qbb.model.arrays import Floats
from qbb.model.errors import InputError
from qbb.model.from_to import both_ways
from qbb.model.names import NameIndex, name_key
from qbb.plant.checks import unfilled_distance
from qbb.plant.sheets.columns import FACILITY, SITE, PlantNames, put, refuse_rows_above
from qbb.plant.sheets.from_to import (
    bare_list,
    column_of_amounts,
    from_to_list,
    lacks_form,
    list_by_structure,
    list_of_amounts,
)
from qbb.plant.sheets.things import SHEETS, Things

_LIKE_A_NUMBER = re.compile(r".*\d.*|(big.?)?m|\+?(inf|infinity|∞)|unlimited|forbidden")


class Square(NamedTuple):
    """The flows or the distances, with NaN for a pair that is not given."""

    given: Floats
    is_list: bool
    mark: Cell | None  # on the diagonal, and taken for a blank, though it may stand for a number
    undirected: ListTable | None  # the list, if its titles do not show the direction


class _Cells(NamedTuple):
    """The cells of a table by two kinds of thing, whether it is a list or a matrix."""

    entries: Iterator[Entry]
    is_list: bool = False
    undirected: ListTable | None = None


def read_flows(sheet: Sheet, facilities: Things, names: PlantNames) -> Square:
    cells = _square_cells(sheet, facilities, names, "flow")
    marks: list[Cell] = []
    flow = np.full((len(facilities.names),) * 2, np.nan)
    by_pair: dict[tuple[int, int], list[Entry]] = {}
    for entry in _without_marks(sheet, cells, facilities, marks):
        i, j, row, column = entry
        amount = sheet.number(row, column, "the flow")
        if not cells.is_list:
            flow[i, j] = amount
        elif not math.isnan(amount):
            flow[i, j] = amount if math.isnan(flow[i, j]) else flow[i, j] + amount
            if amount:
                by_pair.setdefault((i, j), []).append(entry)
        elif i != j:
            raise sheet.error("the flow is missing", row, column)
    _refuse_repeats(sheet, [one for same in by_pair.values() if len(same) > 1 for one in same])
    _refuse_totals(sheet, facilities, flow)
    facilities.numbers.append(flow)
    return Square(flow, cells.is_list, next(iter(marks), None), cells.undirected)


def read_distances(sheet: Sheet, sites: Things, names: PlantNames) -> Square:
    """Return the distances. A pair is given at least one way, and a 0 in a list is meant."""
    cells = _square_cells(sheet, sites, names, "distance")
    marks: list[Cell] = []
    given = np.full((len(sites.names),) * 2, np.nan)
    places: dict[tuple[int, int], Cell] = {}
    for i, j, row, column in _without_marks(sheet, cells, sites, marks):
        cell = places[i, j] = Cell(sheet, row, column)
        put(given, (i, j), cell.number("the distance"), cell, "the distance")

    def error(cause: str, k: int, other: int) -> InputError:
        return (places.get((k, other)) or places.get((other, k)) or sheet).error(cause)

    distance = both_ways(given)
    if np.isnan(distance).any():
        k, other = np.argwhere(np.isnan(distance))[0].tolist()
        pair = f"{quoted(sites.names.names[k])} and {quoted(sites.names.names[other])}"
        raise error(f"the distance between {pair} is missing", k, other)
    is_unrolled_matrix = len(places) == given.size and not distance.diagonal().any()
    is_list = cells.is_list and not is_unrolled_matrix and bool(places)
    if not is_list and (unfilled := unfilled_distance(distance)):
        cause = (
            "the distances are filled in for one direction, and are 0 in the other; leave "
            "those cells blank, or fill them in. If those trips are free, list the pairs of "
            "different sites under the titles from, to, distance"
        )
        raise error(cause, *unfilled)
    _refuse_totals(sheet, sites, distance)
    sites.numbers.append(distance)
    return Square(given, is_list, next(iter(marks), None), cells.undirected)


def require_plain_meaning(flows: Square, distances: Square | None, can_share: bool) -> None:
    """Refuse what was left open in the flows or the distances, where it changes the cost.

    There are no `distances` if they come from positions. If `can_share`, a site may hold several
    facilities.
    """
    if distances is None:
        return
    distance = both_ways(distances.given)
    for table in (flows.undirected, distances.undirected):
        if table is not None and (distance != distance.T).any():
            cause = "the distances differ by direction, so title these columns 'from' and 'to'"
            raise table.error(cause, table.keys[0])
    if distances.mark and (can_share or np.nan_to_num(flows.given.diagonal()).any()):
        raise _unclear(distances.mark, "the distance within a site")
    if flows.mark and distance.diagonal().any():
        raise _unclear(flows.mark, "a facility's flow to itself")


def read_installation(sheet: Sheet, facilities: Things, sites: Things) -> Floats:
    names = PlantNames(facilities.names, sites.names)
    cells = _placement_cells(sheet, names, facilities.is_ordered and sites.is_ordered)
    costs = np.full((len(names.facilities), len(names.sites)), np.nan)
    advice = "write 0, or inf to forbid the placement"
    for i, k, row, column in cells.entries:
        cell = Cell(sheet, row, column)
        put(costs, (i, k), cell.number("the cost", True, advice), cell, "the cost")
    is_missing = np.isnan(costs)
    if not cells.is_list and is_missing.any() and not is_missing.all():
        i, k = np.argwhere(is_missing)[0]
        where = f"{quoted(names.facilities.names[i])} at {quoted(names.sites.names[k])}"
        raise sheet.error(f"the matrix has no cost for {where}")
    facilities.numbers.append(costs)
    return np.where(is_missing, 0.0, costs)


def _square_cells(sheet: Sheet, things: Things, names: PlantNames, amount: str) -> _Cells:
    index = things.names
    wanted = f"from, to, {amount}"
    if table := from_to_list(sheet, index):
        return _Cells(_listed(table, index, index, wanted, names), is_list=True)
    if table := bare_list(sheet, index):
        return _Cells(_listed(table, index, index, wanted, names), is_list=True, undirected=table)
    grid = as_grid(sheet)
    if grid and (order := _order_of(grid, things, may_be_partial=amount == "flow")):
        grid.require_square_matrix(index.thing)
        return _Cells(grid.entries(order, order))
    if table := list_by_structure(sheet, index):
        return _Cells(_listed(table, index, index, wanted, names), is_list=True, undirected=table)
    if entries := as_matrix(sheet, index, index, names.is_mere_text):
        return _Cells(entries)
    if grid and not grid.labels and grid.has_numbers_as_labels() == "no":
        raise _wrong_shape(grid, len(index))
    raise lacks_form(sheet, wanted, index.thing)


def _order_of(grid: Grid, things: Things, may_be_partial: bool) -> list[int]:
    """Return the thing of each row and column, or nothing unless the grid is the things' matrix.

    If it `may_be_partial`, a matrix with labels need not have all of them.
    """
    index = things.names
    if grid.shape != (len(index),) * 2:
        return []
    if grid.labels:
        if not any(cell.key in index for cell in grid.labels):
            return []
        order = [cell.find(index) for cell in grid.labels]
        return order if len(set(order)) == len(order) else []
    has_labels = grid.has_numbers_as_labels()
    fits_labels = has_labels == "maybe" and things.cells and all(name in index for name in grid.top)
    if fits_labels and (may_be_partial or not grid.corner.key):
        raise grid.doubt(index.thing)
    return [] if has_labels == "yes" else list(range(len(index)))


def _placement_cells(sheet: Sheet, names: PlantNames, is_ordered: bool) -> _Cells:
    facilities, sites = names
    wanted = "facility, site, cost"
    if table := list_of_amounts(sheet, [FACILITY, SITE], sites):
        return _Cells(_listed(table, facilities, sites, wanted, names), is_list=True)
    grid = as_grid(sheet)
    is_bare = grid and not grid.labels and not is_word(grid.rows[0].at(grid.columns[0]))
    if grid and is_bare and is_ordered and grid.shape == (len(facilities), len(sites)):
        return _Cells(grid.entries(range(len(facilities)), range(len(sites))))
    if entries := as_matrix(sheet, facilities, sites, names.is_mere_text):
        return _Cells(entries)
    if entries := as_matrix(sheet, sites, facilities, names.is_mere_text):
        return _Cells(Entry(j, i, row, k) for i, j, row, k in entries)
    raise lacks_form(sheet, wanted, "site")


def _listed(
    table: ListTable, down: NameIndex, across: NameIndex, wanted: str, names: PlantNames
) -> Iterator[Entry]:
    column = column_of_amounts(table, wanted, names)
    refuse_rows_above(table, down, across)
    sheet = table.sheet
    first, second = table.keys
    for row in table.rows:
        yield Entry(sheet.find(down, row, first), sheet.find(across, row, second), row, column)


def _without_marks(
    sheet: Sheet, cells: _Cells, things: Things, marks: list[Cell]
) -> Iterable[Entry]:
    """Yield the entries but for words on the diagonal, such as X, and note each thing's mention.

    A word that may stand for a number, such as M or 30M, is added to the `marks`.
    """
    mentioned = set()
    for entry in cells.entries:
        i, j, row, column = entry
        mentioned.add(i)
        mentioned.add(j)
        cell = row.at(column) if i == j else None
        if isinstance(cell, str) and (is_word(cell) or not re.search(r"\d", cell)):
            if _LIKE_A_NUMBER.fullmatch(name_key(cell)):
                marks.append(Cell(sheet, row, column))
        else:
            yield entry
    (things.in_list if cells.is_list else things.in_matrix)[list(mentioned)] = True


def _refuse_repeats(sheet: Sheet, entries: list[Entry]) -> None:
    """Refuse two of a pair's flows that no other column tells apart."""
    first_rows: dict[tuple[str, ...], Row] = {}
    for _, _, row, column in entries:
        subject = tuple(name_key(row.at(k)) for k in row.filled if k != column)
        first = first_rows.setdefault(subject, row)
        if first is not row:
            cause = (
                f"row {first.number} has this pair too; keep one row, or to have both added "
                "tell them apart in a column 'note'"
            )
            raise sheet.error(cause, row, column)


def _refuse_totals(sheet: Sheet, things: Things, matrix: Floats) -> None:
    """Refuse a last row and column that have the others' sums, unless a list vouches for them."""
    matrix = np.nan_to_num(matrix)
    inner = matrix[:-1, :-1]
    if things.table or things.in_list[-1] or len(inner) < 3 or not inner.any():
        return
    if np.allclose(inner.sum(0), matrix[-1, :-1], atol=0) and np.allclose(
        inner.sum(1), matrix[:-1, -1], atol=0
    ):
        thing = things.names.thing
        raise (things.cells[-1] if things.cells else sheet).error(
            f"the last row and column hold the sums of the others; delete them, or if they are a "
            f"{thing}'s, list each {thing} on a sheet {SHEETS[thing]!r}"
        )


def _unclear(mark: Cell, what: str) -> InputError:
    return mark.error(
        f"{quoted(mark.text(what))} may be a mark or a number, and {what} counts in this plant; "
        "write 0, or the number alone"
    )


def _wrong_shape(grid: Grid, order: int) -> InputError:
    found = "{} by {}".format(*grid.shape)
    return grid.corner.error(
        f"a matrix with no names must be {order} by {order}, and this is {found}; if it is a "
        "list, give it a header"
    )
