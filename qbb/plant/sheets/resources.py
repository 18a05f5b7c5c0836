"""What a plant's facilities need and its sites have of each resource. These amounts add up."""

import re
from typing import NamedTuple

import numpy as np

from qbb.files.labelled import as_matrix
from qbb.files.sheets import Cell, Sheet
from qbb.files.tables import ListTable, as_list
from qbb.files.text import quoted
from qbb.model.arrays import Floats
from qbb.model.errors import InputError
from qbb.model.names import NameIndex, name_key, not_one_of
from qbb.plant.checks import ADDS_UP, is_unused_cost, says_it_adds_up, why_no_amount
from qbb.plant.plant import ONE_RESOURCE
from qbb.plant.sheets.book import PlantBook
from qbb.plant.sheets.columns import (
    FACILITY,
    SITE,
    SITE_OR_NAME,
    PlantNames,
    column_by_site,
    is_yes_or_no,
    put,
    require_every_site,
    require_mere_text,
    require_same_unit,
    required_list,
    unknown_column,
)
from qbb.plant.sheets.resource_names import alike, need_of, supply_of
from qbb.plant.sheets.things import Things

_WEIGHT = re.compile(r"weights?|demand|requirement|size")


class _Column(NamedTuple):
    table: ListTable
    number: int


class _Need(NamedTuple):
    """A cell with a facility's weight: at one site, or with None at any."""

    facility: int
    site: int | None
    cell: Cell


class Resources:
    """The columns of the sheets `facilities` and `sites`, and the sheets that add to them.

    `weights` and `capacities` are by resource.
    """

    def __init__(self, book: PlantBook, facilities: Things, sites: Things) -> None:
        self._facilities = facilities
        self._names = PlantNames(facilities.names, sites.names)
        self._columns: dict[str, _Column] = {}  # of the capacities
        self._own_columns: dict[str, int] = {}  # of the weights, in the list of the facilities
        if facilities.table and sites.table:
            _refuse_shared_text(facilities.table, sites.table)
        if sites.table:
            self._add_capacities(sites.table)
        if sheet := book.optional("capacities"):
            self._add_capacities(required_list(sheet, [SITE_OR_NAME], "site"))
        self._index = NameIndex("resource that the sites have", list(self._columns))

        self._needs: dict[str, list[_Need]] = {name: [] for name in self._columns}
        if facilities.table:
            self._add_weights(facilities.table.sheet, None)
        if sheet := book.optional("weights"):
            self._add_weights(sheet, None)
        for place, sheet in book.named_after(self._index):
            self._add_weights(sheet, self._index.names[place])

        for name in self._columns:
            self._require_needed_amount(name)
        self.capacities = {name: self._capacities(name) for name in self._columns}
        self.weights = {name: self._weights(name) for name in self._columns}
        for name, weights in self.weights.items():
            self._require_numbers_of_an_amount(name)
            differs_by_site = (weights != weights[:, :1]).any()
            facilities.numbers.append(weights if differs_by_site else weights[:, :1])
            sites.numbers.append(self.capacities[name][:, None])

    def _add_capacities(self, table: ListTable) -> None:
        """Take each column of numbers for a resource."""
        needed = self._facilities.table.others if self._facilities.table else {}
        columns = {}
        for title, k in table.others.items():
            if table.has_numbers(k) or (not table.cells(k) and title in needed):
                columns[title] = k
            else:
                require_mere_text(table, k, self._names)
        for title, k in columns.items():
            is_the_one = len(columns) == 1 and title in ("capacity", "capacities")
            name = ONE_RESOURCE if is_the_one else table.title(k)
            if name_key(name) in map(name_key, self._columns):
                raise table.error(f"{quoted(name)} has capacities already", k)
            self._columns[name] = _Column(table, k)

    def _add_weights(self, sheet: Sheet, resource: str | None) -> None:
        """Note the cells of a list or of a matrix. The sheet may be named after its `resource`."""
        if resource is None and len(self._index) == 1:
            resource = self._index.names[0]
        table = self._list_of_weights(sheet)
        entries = None if table else as_matrix(sheet, *self._names)
        if entries is None:
            table = table or required_list(sheet, [FACILITY], "facility, site")
            self._add_list_of_weights(table, resource)
        elif resource is None:
            raise sheet.error("name a matrix of weights after one of the sites' resources")
        else:
            self._needs[resource] += [
                _Need(i, k, Cell(sheet, row, at)) for i, k, row, at in entries
            ]

    def _list_of_weights(self, sheet: Sheet) -> ListTable | None:
        """Return the list by facility and site, or by facility alone, unless sites are titles."""
        sites = self._names.sites
        table = self._facilities.table
        if table is None or sheet is not table.sheet:
            if by_site := as_list(sheet, [FACILITY, SITE], sites):
                return by_site
            table = as_list(sheet, [FACILITY])
        if table is None or any(title in sites for title in table.others):
            return None
        return table

    def _add_list_of_weights(self, table: ListTable, usual: str | None) -> None:
        """Note the list's cells. A title such as 'weight' stands for the `usual` resource."""
        columns = []
        for title, k in table.others.items():
            if title in self._index or table.has_numbers(k):
                columns.append(k)
            else:
                require_mere_text(table, k, self._names)
        taken: dict[str, int] = {}
        for k in columns:
            resource = self._resource_of(table, k, usual, is_the_only_need=len(columns) == 1)
            if taken.setdefault(resource, k) != k:
                first = quoted(table.title(taken[resource]))
                raise unknown_column(table, k, f"{first} is the need of {quoted(resource)} too")
            for row in table.rows:
                i = table.cell(row, table.keys[0]).find(self._names.facilities)
                site = (
                    table.cell(row, table.keys[1]).find(self._names.sites)
                    if table.keys[1:]
                    else None
                )
                self._needs[resource].append(_Need(i, site, table.cell(row, k)))
        if table is self._facilities.table:
            self._own_columns = taken

    def _resource_of(
        self, table: ListTable, column: int, usual: str | None, is_the_only_need: bool
    ) -> str:
        """Return the resource that a column of needs is about."""
        title = table.title(column)
        names = self._index.names
        if title in self._index:
            return names[self._index.find(title)]
        _require_name_of_an_amount(_Column(table, column))
        found = alike(title, names, is_the_only_need)
        if not found and usual is not None and _WEIGHT.fullmatch(name_key(title)):
            found = [usual]
        if len(found) == 1:
            require_same_unit(table, column, need_of(title).unit, supply_of(found[0]).unit)
            return found[0]
        if found:
            why = f"it may be {quoted(found[0])} or {quoted(found[1])}; give it the same title"
        elif names:
            why = not_one_of(title, self._index.thing, names)
        else:
            why = "a column of numbers here is a need, and no sheet 'sites' gives the capacities"
        raise unknown_column(table, column, why)

    def _require_needed_amount(self, name: str) -> None:
        if not self._needs[name]:
            raise self._unneeded(name)
        _require_name_of_an_amount(self._columns[name])

    def _unneeded(self, name: str) -> InputError:
        why = (
            "a column of numbers here is a capacity, and no table says that a facility needs any. "
            "Positions have the titles 'x' and 'y', and a cost that is paid if the site holds "
            "anything has the title 'opening cost'"
        )
        return unknown_column(*self._columns[name], why)

    def _capacities(self, name: str) -> Floats:
        table, column = self._columns[name]
        sites = self._names.sites
        advice = "write inf for no limit"
        room = column_by_site(table, column, sites, "the capacity", infinite=True, if_blank=advice)
        require_every_site(table, room, sites)
        return room

    def _weights(self, name: str) -> Floats:
        """Return the weights by facility and site. One for a site replaces that for any site."""
        anywhere = np.full(len(self._names.facilities), np.nan)
        by_site = np.full((len(self._names.facilities), len(self._names.sites)), np.nan)
        for i, k, cell in self._needs[name]:
            if k is None:
                put(anywhere, i, cell.number("the weight"), cell, "the weight")
            else:
                put(by_site, (i, k), cell.number("the weight"), cell, "the weight")
        weights = np.where(np.isnan(by_site), anywhere[:, None], by_site)
        if np.isnan(weights).any():
            raise self._missing_weight(name, *np.argwhere(np.isnan(weights))[0])
        return weights

    def _missing_weight(self, name: str, i: int, k: int) -> InputError:
        what = "weight" if name == ONE_RESOURCE else quoted(name)
        facility = quoted(self._names.facilities.names[i])
        site = quoted(self._names.sites.names[k])
        cause = f"{facility} has no {what} at {site}; write 0 if it needs none"
        if self._facilities.table is None:
            return self._needs[name][0].cell.sheet.error(cause)
        cell = self._facilities.cells[i]
        return cell._replace(column=self._own_columns.get(name, cell.column)).error(cause)

    def _require_numbers_of_an_amount(self, name: str) -> None:
        weights = self.weights[name]
        if is_unused_cost(name, weights):
            raise self._unneeded(name)
        are_flags = set(weights.flat) == {0, 1} and set(self.capacities[name]) <= {0, 1}
        could_share = (weights.any(axis=1)).sum() > 1
        if are_flags and could_share and not says_it_adds_up(name):
            raise _no_amount(self._columns[name], "a yes or a no")


def _refuse_shared_text(facilities: ListTable, sites: ListTable) -> None:
    """Refuse a column of text on both sheets, such as a zone, which may be meant to match."""
    for title, k in facilities.others.items():
        if title not in sites.others or facilities.has_numbers(k):
            continue
        own = set(map(name_key, facilities.cells(k)))
        shared = own & set(map(name_key, sites.cells(sites.others[title])))
        if shared and not is_yes_or_no(facilities, k):
            word = min(shared)
            why = (
                f"the sites have it too, but text is not matched. For that, use columns of yes "
                f"and no such as {quoted('requires ' + word)} and {quoted('offers ' + word)}"
            )
            raise unknown_column(facilities, k, why)


def _require_name_of_an_amount(column: _Column) -> None:
    if kind := why_no_amount(column.table.title(column.number)):
        raise _no_amount(column, kind)


def _no_amount(column: _Column, kind: str) -> InputError:
    title = column.table.title(column.number)
    cause = (
        f"{quoted(title)} seems to be {kind}, but qbb would add it up at each site. To have it "
        f"compared, use the titles {quoted('requires ' + title)} in facilities and "
        f"{quoted('offers ' + title)} in sites. On both, {quoted(f'{title} {ADDS_UP}')} adds it "
        f"up, and {quoted('note: ' + title)} skips it"
    )
    return column.table.error(cause, column.number)
