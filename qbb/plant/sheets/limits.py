"""The sheets of rules that have limits: spacing, and the user's own linear rows."""

import math
from dataclasses import dataclass, field
from typing import Any

from qbb.files.sheets import Cell, Row, Sheet
from qbb.files.tables import ListTable, list_under
from qbb.files.text import quoted
from qbb.files.titles import unit_in
from qbb.model.names import name_key
from qbb.plant.sheets.columns import (
    FACILITY,
    SITE,
    lacks_header,
    refuse_rows_above,
    require_no_others,
    require_same_unit,
    required_list,
)
from qbb.plant.sheets.rules import FIRST, OTHER, rule_header
from qbb.plant.sheets.things import Things

_OF = r"( (distance|dist|spacing|bound|limit))?"
_LIMITS = {
    "least": rf"((at )?least|min|minimum|lower|lb){_OF}",
    "most": rf"((at )?most|max|maximum|upper|ub){_OF}",
}
_WEIGHT = r"weight|coef+(icient)?|factor"


@dataclass
class _Limits:
    """The least and the most, by those words, each with the cell that gave it."""

    cells: dict[str, Cell] = field(default_factory=dict)
    values: dict[str, float] = field(default_factory=dict)

    def add(self, table: ListTable, row: Row, columns: dict[str, int]) -> None:
        for word, k in columns.items():
            if row.at(k) is None:
                continue
            cell = table.cell(row, k)
            value = cell.number(f"the {word}", infinite=word == "most")
            if self.values.setdefault(word, value) != value:
                raise cell.error(f"row {self.cells[word].row.number} gives another {word}")
            self.cells[word] = cell

    def checked(self, rule: Cell) -> tuple[float, float]:
        """Return the two limits of the rule that starts in this cell."""
        if not self.values:
            raise rule.error("the rule has no limit; fill in 'least', 'most' or both")
        least = self.values.get("least", -math.inf)
        most = self.values.get("most", math.inf)
        if least > most:
            raise self.cells["most"].error(f"the most is below the least, which is {least:g}")
        return least, most


@dataclass
class _Constraint:
    cell: Cell  # with its name
    terms: dict[tuple[str, str], float] = field(default_factory=dict)
    limits: _Limits = field(default_factory=_Limits)


def read_spacing(
    sheet: Sheet | None, facilities: Things, unit: str
) -> list[tuple[str, str, float, float]]:
    """Return pairs of facilities, each with the least and the most distance between them. `unit` is
    that of the plant's distances, or "" if they state none."""
    if sheet is None:
        return []
    wanted = "facility, other, least, most"
    index = facilities.names
    found = rule_header(sheet, [FIRST, f"{OTHER}|to"], index)
    if found is None:
        raise lacks_header(sheet, wanted)
    table = list_under(sheet, found)
    refuse_rows_above(table, index, index)
    columns = _limit_columns(table)
    require_no_others(table.without(columns.values()), wanted)
    for k in filter(table.cells, columns.values()):
        own_unit = unit_in(table.title(k))
        require_same_unit(table, k, own_unit, unit)
        unit = unit or own_unit
    spacing = []
    for row in table.rows:
        first, second = (table.cell(row, k) for k in table.keys)
        i = first.find(index)
        j = second.find(index)
        if i == j:
            raise second.error("the row names one facility twice")
        limits = _Limits()
        limits.add(table, row, columns)
        for word, distance in limits.values.items():
            if distance < 0.0:
                raise limits.cells[word].error("a distance cannot be negative")
        facilities.in_list[[i, j]] = True
        spacing.append((index.names[i], index.names[j], *limits.checked(first)))
    return spacing


def read_constraints(sheet: Sheet | None, facilities: Things, sites: Things) -> dict[str, Any]:
    """Return the user's rows by name, as `qbb.gqap` takes them.

    The sheet has a row for each term. One with no name continues the constraint above it.
    """
    if sheet is None:
        return {}
    wanted = "constraint, facility, site, weight, least, most"
    table = required_list(sheet, ["(constraint|rule|row)( name| id)?|name", FACILITY, SITE], wanted)
    name_column, facility_column, site_column = table.keys
    refuse_rows_above(table._replace(keys=table.keys[1:]), facilities.names, sites.names)
    weight_column = table.column(_WEIGHT)
    columns = _limit_columns(table)
    require_no_others(table.without([weight_column, *columns.values()]), wanted)
    constraints: dict[str, _Constraint] = {}
    constraint = None
    for row in table.rows:
        if constraint is None or row.at(name_column) is not None:
            cell = table.cell(row, name_column)
            name = cell.text("the constraint's name")
            constraint = constraints.setdefault(name_key(name), _Constraint(cell))
        constraint.limits.add(table, row, columns)
        weight = None if weight_column is None else table.cell(row, weight_column)
        facility = table.cell(row, facility_column)
        site = table.cell(row, site_column)
        if not facility.key and not site.key and not (weight and weight.key):
            continue  # it has only the name and the limits
        i = facility.find(facilities.names)
        k = site.find(sites.names)
        placement = facilities.names.names[i], sites.names.names[k]
        if placement in constraint.terms:
            raise site.error(f"the constraint has {quoted(placement[0])} at this site already")
        advice = "write 1 to count the placement"
        constraint.terms[placement] = (
            weight.number("the weight", if_blank=advice) if weight else 1.0
        )
        facilities.in_list[i] = True
        sites.in_list[k] = True
    for one in constraints.values():
        if not one.terms:
            raise one.cell.error("the constraint has no row with a facility and a site")
    return {
        one.cell.text("the name"): (one.terms, *one.limits.checked(one.cell))
        for one in constraints.values()
    }


def _limit_columns(table: ListTable) -> dict[str, int]:
    found = {word: table.column(pattern) for word, pattern in _LIMITS.items()}
    return {word: k for word, k in found.items() if k is not None}
