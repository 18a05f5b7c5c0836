"""The columns `requires ...` of the facilities and `offers ...` of the sites."""

import re
from typing import NamedTuple

import numpy as np

from qbb.files.tables import ListTable
from qbb.files.text import quoted
from qbb.files.titles import split_title
from qbb.model.arrays import Floats
from qbb.model.names import NameIndex, name_key
from qbb.plant.sheets.columns import NO, YES, is_yes_or_no, require_same_unit
from qbb.plant.sheets.things import Things

_REQUIRES = re.compile(r"requires[\s:_]+(.+)", re.IGNORECASE | re.DOTALL)
_OFFERS = re.compile(r"offers[\s:_]+(.+)", re.IGNORECASE | re.DOTALL)


class Requirements(NamedTuple):
    """The levels by quality."""

    requires: dict[str, Floats]
    offers: dict[str, Floats]


def take_requirements(facilities: Things, sites: Things) -> Requirements:
    """Read the requirements, and take their columns out of the two lists."""
    offers = {}
    if table := sites.table:
        columns = _marked(table, _OFFERS)
        offers = {name: _levels(table, k, if_blank=None) for name, k in columns.items()}
        sites.table = table.without(columns.values())
    requires = {}
    if table := facilities.table:
        columns = _marked(table, _REQUIRES)
        for name, k in columns.items():
            quality = _quality(table, k, name, list(offers))
            if quality in requires:
                raise table.error(f"{quoted(quality)} has a second column", k)
            requires[quality] = _levels(table, k, if_blank=-np.inf)
        facilities.table = table.without(columns.values())
    facilities.numbers += [levels[:, None] for levels in requires.values()]
    return Requirements(requires, offers)


def _quality(table: ListTable, column: int, name: str, offered: list[str]) -> str:
    """Return the offered quality of this name. Only one of the two titles need have a unit."""
    place = NameIndex("quality", offered).get(name)
    if place is not None:
        return offered[place]
    alike = [one for one in offered if split_title(one).words == split_title(name).words]
    if len(alike) != 1:
        raise table.error(f"the sites need a column {quoted('offers ' + name)}", column)
    require_same_unit(table, column, split_title(name).unit, split_title(alike[0]).unit)
    return alike[0]


def _marked(table: ListTable, mark: re.Pattern[str]) -> dict[str, int]:
    """Return the columns whose titles start with the `mark`, by the rest of their titles."""
    columns: dict[str, int] = {}
    for k in table.others.values():
        if match := mark.fullmatch(table.title(k)):
            if name_key(match[1]) in map(name_key, columns):
                raise table.error(f"{quoted(match[1])} has a second column", k)
            columns[match[1]] = k
    return columns


def _levels(table: ListTable, column: int, if_blank: float | None) -> Floats:
    """Return a column's numbers, with 1 for yes and 0 for no. Among those words a blank is no."""
    if is_yes_or_no(table, column):
        if_blank = 0.0
    levels = []
    for row in table.rows:
        cell = table.cell(row, column)
        level = float(cell.key in YES) if cell.key in YES + NO else cell.number("the level", True)
        if np.isnan(level):
            if if_blank is None:
                raise cell.error("the level is missing; write 0 for none, or inf")
            level = if_blank
        levels.append(level)
    return np.array(levels)
