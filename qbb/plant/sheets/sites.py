"""What a plant's sites have beside capacities: positions, opening costs and space to rent."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qbb.files.sheets import Cell, Sheet
from qbb.files.tables import ListTable
from qbb.files.text import quoted
from qbb.files.titles import split_title, unit_in, unit_priced
from qbb.model.arrays import Floats
from qbb.model.names import NameIndex
from qbb.plant.checks import says_it_adds_up
from qbb.plant.plant import ONE_RESOURCE
from qbb.plant.sheets.book import PlantBook
from qbb.plant.sheets.columns import (
    SITE_OR_NAME,
    column_by_site,
    require_every_site,
    require_no_others,
    require_same_unit,
    required_column,
    required_list,
)
from qbb.plant.sheets.resource_names import alike, supply_of
from qbb.plant.sheets.things import Things

_AXES = [
    rf"((pos|position|coord|coordinate|grid|cent(er|re)|centroid|location) ?)?{axis}"
    rf"( ?(pos|coord)\w*)?{other}"
    for axis, other in (("x", "|easting"), ("y", "|northing"), ("z", ""))
]
_OPENING = r"open(ing)? costs?|costs? (to open|of opening)"
_FIXED = r"(fixed|set ?up) (costs?|charges?)"
_MOST = r"(most|max|maximum|limit|amount|rentable)( .*)?"
_PRICE = r"(unit )?(price|cost|rate|rent)( .*)?"


class Positions(NamedTuple):
    """The sites' coordinates, with the list and the column that have the first of them."""

    points: Floats
    table: ListTable
    column: int


def take_positions(book: PlantBook, sites: Things) -> Positions | None:
    """Read the positions on their own sheet, or take their columns out of the list of the sites."""
    table = _filled_list(book.optional("positions"), "site, x, y")
    if table is not None:
        axes = _axes(table)
        require_no_others(table.without(axes), "site, x, y")
    elif (table := sites.table) is not None:
        axes = _axes(table)
        sites.table = table.without(axes)
    if table is None or not axes:
        return None
    coordinates = []
    for k in axes:
        units = [split_title(table.title(one)).unit for one in (k, axes[0])]
        require_same_unit(table, k, *units)
        along = column_by_site(
            table, k, sites.names, "the position", if_blank="each site needs one"
        )
        require_every_site(table, along, sites.names)
        coordinates.append(along)
    points = np.column_stack(coordinates)
    sites.in_matrix[:] = True
    sites.numbers.append(points)
    return Positions(points, table, axes[0])


def take_opening(book: PlantBook, sites: Things) -> Floats | None:
    """Read the opening costs on their own sheet, or take their column out of the list of the
    sites. A site that has none costs 0. A "fixed cost" in that list may be paid whatever the
    layout, and so is not taken."""
    wanted = "site, cost"
    table = _filled_list(book.optional("opening"), wanted)
    if table is not None:
        column = required_column(table, f"{_OPENING}|{_FIXED}|opening|costs?", wanted)
        require_no_others(table.without([column]), wanted)
        for row in table.rows:
            sites.in_list[table.cell(row, table.keys[0]).find(sites.names)] = True
    elif sites.table and (own := sites.table.column(_OPENING)) is not None:
        table = sites.table
        column = own
        sites.table = table.without([column])
    if table is None or not table.cells(column):
        return None
    advice = "write 0 if there is none"
    for row in table.rows:
        _amount(table.cell(row, column), "the opening cost", advice)
    return np.nan_to_num(column_by_site(table, column, sites.names, "the opening cost"))


def read_overflow(
    sheet: Sheet | None, sites: Things, resources: Sequence[str]
) -> dict[str, dict[str, tuple[float, float]]] | None:
    """Return the most that may be rented and its price, by resource and site."""
    wanted = "site, resource, most, price"
    table = _filled_list(sheet, wanted)
    if table is None:
        return None
    columns = [table.column(pattern) for pattern in ("resources?", _MOST, _PRICE)]
    require_no_others(table.without(columns), wanted)
    resource, most, price = columns
    if most is None or price is None or (resource is None and len(resources) > 1):
        raise table.error(f"the table needs a header with: {wanted}", len(table.header.cells))
    index = NameIndex("resource that the sites have", resources or [ONE_RESOURCE])
    offers: dict[str, dict[str, tuple[float, float]]] = {}
    for row in table.rows:
        cell = table.cell(row, table.keys[0])
        k = cell.find(sites.names)
        site = sites.names.names[k]
        name = index.names[0] if resource is None else _resource(table.cell(row, resource), index)
        unit = supply_of(name).unit
        require_same_unit(table, most, unit_in(table.title(most)), unit)
        require_same_unit(table, price, unit_priced(table.title(price)), unit)
        if site in offers.setdefault(name, {}):
            raise cell.error(f"{quoted(site)} has a second row for {quoted(name)}")
        offers[name][site] = (
            _amount(table.cell(row, most), "the most", "write inf for no limit", infinite=True),
            _amount(table.cell(row, price), "the price", "write 0 if it is free"),
        )
        sites.in_list[k] = True
    return offers


def _filled_list(sheet: Sheet | None, wanted: str) -> ListTable | None:
    """Return a list by site, unless it is missing or has only a header."""
    table = required_list(sheet, [SITE_OR_NAME], wanted) if sheet else None
    return table if table and table.rows else None


def _axes(table: ListTable) -> list[int]:
    """Return the columns of x, y and z, as far as the list has them and they are not empty."""
    amounts = [k for title, k in table.others.items() if says_it_adds_up(title)]
    found = [table.without(amounts).column(pattern) for pattern in _AXES]
    axes = [k for k in found if k is not None and table.cells(k)]
    if found[: len(axes)] != axes:
        raise table.error("positions need a column 'x', and 'y' before 'z'", axes[-1])
    return axes


def _resource(cell: Cell, index: NameIndex) -> str:
    """Return the resource that a cell names. A lone resource needs no name."""
    is_alone = len(index) == 1
    if not cell.key and is_alone:
        return index.names[0]
    found = [] if cell.key in index else alike(cell.key, index.names, is_alone)
    found = [name for name in found if _may_be_same_unit(cell.key, name)]
    return found[0] if len(found) == 1 else index.names[cell.find(index)]


def _may_be_same_unit(*titles: str) -> bool:
    return len({supply_of(title).unit for title in titles} - {""}) <= 1


def _amount(cell: Cell, what: str, if_blank: str, infinite: bool = False) -> float:
    amount = cell.number(what, infinite, if_blank)
    if amount < 0.0:
        raise cell.error(f"{what} cannot be negative")
    return amount
