"""Which sheet of a workbook or a folder is which table of a plant, and what may be left unread."""

import difflib
import itertools
import re
from collections.abc import Callable, Iterator, Sequence

from qbb.files.books import LazySheet
from qbb.files.sheets import Sheet
from qbb.files.text import quoted
from qbb.files.titles import is_unit, split_title
from qbb.model.errors import InputError
from qbb.model.names import NameIndex, name_key
from qbb.plant.sheets.columns import FACILITY, SITE, PlantNames
from qbb.plant.sheets.settings import limit_on_moves, speaks_of_settings

_NAMES = {  # of each table's sheet, in letters alone
    "facilities": "facilit(y|ies)",
    "sites": "sites?|locations",
    "flows": "flows?",
    "distances": "distances?",
    "installation": "installation(s|costs)?|costs",
    "weights": "weights?",
    "capacities": "capacit(y|ies)",
    "pin": "pin(s|ned)?",
    "forbid": "forbid(s|den)?",
    "allow": "allow(s|ed|edsites)?",
    "apart": "(keep)?apart",
    "together": "(keep)?together",
    "spacing": "spacings?",
    "overflow": "overflows?",
    "layout": "layout|today",
}
# A sheet of such a name may be about something else. It counts only for a table that has no other.
_LIKELY_NAMES = {
    "facilities": rf"({FACILITY})(e?s)?(areas?|needs|requirements)?|facilities",
    "sites": rf"({SITE})(e?s)?(areas?|capacit(y|ies))?|zones|blocks|slots|doors",
    "flows": "(?!.*dist).*(flow|traffic|trips).*|fromto",
    "distances": "(?!.*flow).*distance.*|dist",
    "positions": rf"({SITE})?(positions?|coordinates|coords)",
    "installation": "install(ation)?(costs?)?|(placement|assignment)costs?",
    "opening": "openings?(costs?)?",
    "overflow": "rent(als?|able)?(space)?",
    "current": "(current|todays?|present|existing)(layout|sites?)?",
    "constraints": "constraints?",
    "settings": "settings?|options|parameters",
}
_TABLES = list(dict.fromkeys([*_NAMES, *_LIKELY_NAMES]))
_FILLER = re.compile(r"matri(x|ces)|\b(chart|table|tbl|list|data|sheet|of|the|\d+)\b")
_NOT_OF_THE_PLANT = re.compile(r"notes?(\b|_).*|readme|help|about|instructions|priorities")
_LIKE_A_SLIP = 0.75  # a sheet's name that is so near to a table's is taken for a slip
_MOST_LISTED = 8


def table_of(sheet: LazySheet) -> str | None:
    """Return the table of a plant that a sheet is named after, if any."""
    for name in (sheet.name, short_name(sheet)):
        letters = re.sub(r"[\W_]", "", name_key(name))
        for table, pattern in _NAMES.items():
            if re.fullmatch(pattern, letters):
                return table
    return None


def likely_table(name: str) -> str | None:
    """Return the table that a name such as 'Flow matrix (t/day)' or '1. Halls' suggests."""
    if _NOT_OF_THE_PLANT.fullmatch(name_key(name)):
        return None
    words, unit = split_title(name)
    remark = "" if is_unit(unit) else unit  # as in 'pin (old)'
    letters = _FILLER.sub("", words).replace(" ", "") + remark
    patterns = itertools.chain(_NAMES.items(), _LIKELY_NAMES.items())
    return next((table for table, pattern in patterns if re.fullmatch(pattern, letters)), None)


def short_name(sheet: LazySheet) -> str:
    """Return 'flows' for a sheet that a spreadsheet has exported as 'plant - flows.csv'."""
    return sheet.name.rpartition(" - ")[2]


class PlantBook:
    """The sheets of a plant. Each is handed out once, so that those left over can be checked.

    Once the plant's `names` are set, a sheet whose name only suggests a table is handed out if it
    speaks of the plant.
    """

    def __init__(self, sheets: Sequence[LazySheet]) -> None:
        self.names: PlantNames | None = None
        self._all = sheets
        self._tables: dict[str, LazySheet] = {}
        self._unknown: list[LazySheet] = []
        for sheet in sheets:
            table = table_of(sheet)
            if table is None:
                self._unknown.append(sheet)
            elif self._tables.setdefault(table, sheet) is not sheet:
                raise _same_table(self._tables[table], sheet, table)
        if "flows" not in self._tables and not self._likely("flows"):
            self._unknown = [part for sheet in self._unknown for part in _sections(sheet)]

    def optional(self, *tables: str) -> Sheet | None:
        """Return the sheet of the first of these tables that has one, or None if it is empty."""
        sheet = self._take(tables)
        return sheet if sheet and sheet.rows else None

    def required(self, table: str) -> Sheet:
        sheet = self._take([table])
        if sheet is None:
            raise self.lacks(table)
        if not sheet.rows:
            raise sheet.error("the table is empty")
        return sheet

    def lacks(self, table: str, instead: str = "") -> InputError:
        """Return the refusal of a plant without this table, or what may stand `instead`."""
        there = ", ".join(quoted(sheet.name) for sheet in self._all[:_MOST_LISTED]) or "none"
        return InputError(
            f"a plant needs a sheet {table!r}, or in a folder {table}.csv{instead}, but its tables "
            f"are {there}; 'qbb generate --template -o plant.xlsx' writes an example"
        )

    def named_after(self, names: NameIndex) -> list[tuple[int, Sheet]]:
        """Return the sheets that have one of these names, each after the position of its name."""
        found = []
        for source in list(self._unknown):
            place = names.get(short_name(source))
            if place is not None:
                self._unknown.remove(source)
                found.append((place, source.read()))
        return [(place, sheet) for place, sheet in found if sheet.rows]

    def refuse_unread(self, names: PlantNames) -> None:
        """Refuse a sheet that is no table of the plant, and yet speaks of its things or rules."""
        for source in self._unknown:
            name = short_name(source)
            if _NOT_OF_THE_PLANT.fullmatch(name_key(name)):
                continue
            sheet = source.read()
            if _is_answer(sheet):
                continue
            near = difflib.get_close_matches(name_key(name), _TABLES, 1, _LIKE_A_SLIP)
            cell = names.first_named(sheet) or limit_on_moves(name, sheet)
            if cell is None and near and near[0] in _NAMES:
                cell = names.first_like_a_rule(sheet)
            if cell is None:
                continue
            held = names.held_by(cell.row.at(cell.column)) or [cell.key]
            advice = f"the nearest is {near[0]!r}. Rename it" if near else "give it a table's name"
            raise cell.error(
                f"this is no table that qbb knows, but it names {quoted(held[0])}; {advice}, or to "
                f"have it skipped name it {quoted('notes ' + name)}. The tables are "
                f"{', '.join(_TABLES)}"
            )

    def _take(self, tables: Sequence[str]) -> Sheet | None:
        for table in tables:
            if table in self._tables:
                return self._tables.pop(table).read()
        for table in tables:
            found = [(source, source.read()) for source in self._likely(table)]
            found = [(source, sheet) for source, sheet in found if self._fits(table, sheet)]
            if len(found) > 1:
                raise _same_table(found[0][0], found[1][0], table)
            if found:
                source, sheet = found[0]
                self._unknown.remove(source)
                return sheet
        return None

    def _likely(self, table: str) -> list[LazySheet]:
        return [sheet for sheet in self._unknown if likely_table(short_name(sheet)) == table]

    def _fits(self, table: str, sheet: Sheet) -> bool:
        if _is_answer(sheet) or not sheet.rows:
            return False
        if table == "settings":
            return speaks_of_settings(sheet) or bool(self._likely("current"))
        names = self.names
        return names is None or bool(names.first_named(sheet) or names.first_like_a_rule(sheet))


def _sections(source: LazySheet) -> Iterator[LazySheet]:
    """Yield the parts of a sheet that has headings such as 'Flows' over its tables."""
    if _NOT_OF_THE_PLANT.fullmatch(name_key(short_name(source))):
        yield source
        return
    sheet = source.read()
    headings = {
        place: str(row.cells[-1])
        for place, row in enumerate(sheet.rows)
        if len(row.filled) == 1 and likely_table(str(row.cells[-1]))
    }
    if not {"flows", "distances"} & set(map(likely_table, headings.values())):
        yield source
        return
    for start, stop in itertools.pairwise([-1, *headings, len(sheet.rows)]):
        part = sheet.part(sheet.rows[start + 1 : stop])
        yield LazySheet(headings.get(start, source.name), source.place, _giving(part))


def _giving(sheet: Sheet) -> Callable[..., Sheet]:
    return lambda: sheet


def _is_answer(sheet: Sheet) -> bool:
    """Return whether a sheet is an answer that qbb wrote as one table."""
    return bool(sheet.rows) and "format_version" in sheet.rows[0].cells


def _same_table(first: LazySheet, second: LazySheet, table: str) -> InputError:
    return InputError(
        f"{first.place} and {second.place} are the same table, {table!r}; start the name of one "
        "with 'notes' to have it skipped"
    )
