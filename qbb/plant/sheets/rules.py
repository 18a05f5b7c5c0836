"""The sheets of rules that only name things: pin, forbid, allow, apart, together and current."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from qbb.files.labelled import as_matrix
from qbb.files.sheets import Cell, Row, Sheet, as_text, is_word
from qbb.files.tables import HeaderPlace, ListTable, find_header, has_all, list_under
from qbb.files.text import quoted
from qbb.model.errors import InputError
from qbb.model.names import NameIndex, name_key
from qbb.plant.sheets.columns import (
    BETWEEN_NAMES,
    FACILITY,
    NO,
    SITE,
    YES,
    lacks_header,
    refuse_rows_above,
    unknown_column,
)
from qbb.plant.sheets.things import Things

FIRST = rf"{FACILITY}( ?[1a])?"
OTHER = rf"(others?|second|third|fourth)( {FACILITY})?|and|with|from|{FACILITY}( ?[2-9b-h]|\.\d)?"
SITES = rf"((allowed|forbidden|pinned|current|present|today'?s) )?{SITE}( ?[1-9a-h]|\.\d)?"
_COUNTED = ("123456789", "abcdefghi")


class _Rule(NamedTuple):
    """A row of a sheet of rules: the cell of a facility, its position, and those of the others."""

    cell: Cell
    facility: int
    others: list[int]


def read_placements(
    sheet: Sheet | None, facilities: Things, sites: Things
) -> list[tuple[str, str]]:
    """Return the pairs of a facility and a site, where a row may have several sites."""
    return [
        (facilities.names.names[rule.facility], sites.names.names[k])
        for rule in _rules(sheet, facilities, sites)
        for k in _required(rule, "the site")
    ]


def read_allowed(sheet: Sheet | None, facilities: Things, sites: Things) -> list[tuple[str, str]]:
    """Return each facility with each of its sites. A row with none might allow all, or nothing."""
    allowed = read_placements(sheet, facilities, sites)
    if sheet is not None and _is_chart(sheet, facilities.names, sites.names):
        named = {facility for facility, _ in allowed}
        for i, _, row, column in as_matrix(sheet, facilities.names, sites.names) or ():
            if facilities.names.names[i] not in named:
                raise sheet.error("the row allows no site; delete it to allow all", row, column)
    return allowed


def read_pins(sheet: Sheet | None, facilities: Things, sites: Things) -> list[tuple[str, str]]:
    pins = []
    for rule in _rules(sheet, facilities, sites):
        if len(_required(rule, "the site")) > 1:
            raise rule.cell.error(
                "a pin has one site; for a choice of sites, use the sheet 'allow'"
            )
        pins.append((facilities.names.names[rule.facility], sites.names.names[rule.others[0]]))
    return pins


def read_current(sheet: Sheet | None, facilities: Things, sites: Things) -> dict[str, str]:
    """Return today's layout. A facility that has no site in it is new."""
    layout: dict[str, str] = {}
    for rule in _rules(sheet, facilities, sites):
        facility = facilities.names.names[rule.facility]
        for k in rule.others:
            if facility in layout:
                raise rule.cell.error(f"{quoted(facility)} is placed twice")
            layout[facility] = sites.names.names[k]
    return layout


def read_groups(sheet: Sheet | None, facilities: Things) -> list[tuple[str, ...]]:
    """Return the two or more facilities of each row."""
    groups = []
    for rule in _rules(sheet, facilities, facilities):
        members = [rule.facility, *_required(rule, "the other facility")]
        if len(set(members)) < len(members):
            last = rule.cell._replace(column=rule.cell.row.filled[-1])
            raise last.error("the row names one facility twice")
        groups.append(tuple(facilities.names.names[i] for i in members))
    return groups


def rule_header(sheet: Sheet, titles: list[str], names: NameIndex) -> HeaderPlace | None:
    """Find the header of a sheet of rules, whose facilities may be named like titles."""
    keys = set(map(name_key, names.names))
    found = find_header(sheet, titles, names=keys)
    named = find_header(sheet, titles) if found is None else None
    if named is not None:
        first = Cell(sheet, sheet.rows[named.place], named.keys[0])
        if first.key.startswith("facility"):
            raise first.error("this row may be a header or a rule; use the titles facility, other")
    return found


def _required(rule: _Rule, what: str) -> list[int]:
    if not rule.others:
        raise rule.cell._replace(column=rule.cell.column + 1).error(f"{what} is missing")
    return rule.others


def _rules(sheet: Sheet | None, facilities: Things, seconds: Things) -> Iterator[_Rule]:
    """Yield each row's facility with the `seconds` that it names, and note that they are real."""
    if sheet is None:
        return
    for rule in _in_any_form(sheet, facilities.names, seconds.names):
        facilities.in_list[rule.facility] = True
        seconds.in_list[rule.others] = True
        yield rule


def _in_any_form(sheet: Sheet, facilities: NameIndex, seconds: NameIndex) -> Iterator[_Rule]:
    are_sites = seconds is not facilities
    wanted = "facility, site" if are_sites else "facility, other"
    further = SITES if are_sites else OTHER
    if _is_chart(sheet, facilities, seconds):
        return _in_chart(sheet, facilities, seconds)
    if found := rule_header(sheet, [FIRST, further], facilities):
        table = list_under(sheet, found, needs_titles=False)
        refuse_rows_above(table, facilities, seconds)
        return _in_rows(table, _columns(table, further, wanted), facilities, seconds)
    table = _without_header(sheet, facilities, seconds, wanted)
    return _in_rows(table, range(table.keys[0] + 1, _width(table)), facilities, seconds)


def _columns(table: ListTable, further: str, wanted: str) -> list[int]:
    """Return the columns that name further things: those so titled, and those with no title."""
    for title, k in table.others.items():
        if table.cells(k) and not re.fullmatch(further, title.replace("_", " ")):
            limits = "; a distance belongs on the sheet 'spacing'" if "dist" in title else ""
            raise unknown_column(table, k, f"this table has only: {wanted}{limits}")
    first = table.header.filled[0]
    untitled = [k for k in range(first, _width(table)) if table.header.at(k) is None]
    return sorted([table.keys[1], *table.others.values(), *untitled])


def _width(table: ListTable) -> int:
    return max((len(row.cells) for row in table.rows), default=0)


def _in_rows(
    table: ListTable, columns: Sequence[int], facilities: NameIndex, seconds: NameIndex
) -> Iterator[_Rule]:
    for row in table.rows:
        cell = table.cell(row, table.keys[0])
        facility, *others = (
            _named(cell, facilities) if seconds is facilities else [cell.find(facilities)]
        )
        for k in columns:
            if table.sheet.cell(row, k) is not None:
                others += _named(table.cell(row, k), seconds)
        yield _Rule(cell, facility, others)


def _named(cell: Cell, names: NameIndex) -> list[int]:
    """Return the things that a cell names: one, or a list such as 'north, east'."""
    text = cell.text(f"the {names.thing}")
    parts = [part.strip() for part in BETWEEN_NAMES.split(text) if part.strip()]
    if text in names or not any(part in names for part in parts):
        return [cell.find(names)]
    try:
        return [names.find(part) for part in parts]
    except InputError as error:
        raise cell.error(error) from None


def _without_header(
    sheet: Sheet, facilities: NameIndex, seconds: NameIndex, wanted: str
) -> ListTable:
    """Return the rows of names under any titles. Titles that are the same but for a last 1, 2, 3 or
    A, B, C are a header too."""

    def has_name(row: Row) -> bool:
        parts = (part for cell in row.cells for part in BETWEEN_NAMES.split(as_text(cell)))
        return any(part in facilities or part in seconds for part in [*row.cells, *parts])

    rows = list(
        itertools.dropwhile(lambda row: len(row.filled) == 1 and not has_name(row), sheet.rows)
    )
    if not rows:
        raise lacks_header(sheet, wanted)
    top = rows[0]
    first = Cell(sheet, top, top.filled[0])
    if not has_name(top):
        if not _are_counted_titles(top, facilities):
            name = quoted(first.text("the facility"))
            raise first.error(f"{name} is not a facility; if this is the header, write: {wanted}")
        rows = rows[1:]
    left = min((row.filled[0] for row in rows), default=first.column)
    return ListTable(sheet, top, [left], {}, rows)


def _are_counted_titles(row: Row, facilities: NameIndex) -> bool:
    titles = [name_key(row.at(k)) for k in row.filled]
    stems = {title[:-1] for title in titles}
    ends = "".join(title[-1:] for title in titles)
    is_counted = len(stems) == 1 and any(count.startswith(ends) for count in _COUNTED)
    is_like_the_names = any(name_key(name)[:-1] in stems for name in facilities.names)
    return len(set(titles)) == 1 or (is_counted and not is_like_the_names)


def _is_chart(sheet: Sheet, facilities: NameIndex, seconds: NameIndex) -> bool:
    """Return whether the first wide row has all the `seconds`, after a corner that is no
    facility and has facilities under it."""
    header = next((row for row in sheet.rows if len(row.filled) > 1), None)
    if header is None or len(seconds) < 2 or not has_all(header, seconds):
        return False
    side = len(header.cells) - len(seconds) - 1
    if side < 0 or header.at(side) in facilities:
        return False
    below = [row for row in sheet.rows if row.number > header.number]
    has_names = any(
        is_word(cell) and cell in seconds for row in below for cell in row.cells[side + 1 :]
    )
    return not has_names and any(row.at(side) in facilities for row in below)


def _in_chart(sheet: Sheet, facilities: NameIndex, seconds: NameIndex) -> Iterator[_Rule]:
    """Yield the cells of a matrix that hold a mark or a yes."""
    for i, j, row, column in as_matrix(sheet, facilities, seconds) or ():
        cell = Cell(sheet, row, column)
        if seconds is facilities and i == j:
            continue
        if sheet.cell(row, column) is None or cell.key in (*NO, "0"):
            continue
        if cell.key not in (*YES, "1"):
            raise cell.error(f"the cell must hold yes, no or nothing, not {quoted(cell.key)}")
        yield _Rule(cell, i, [j])
