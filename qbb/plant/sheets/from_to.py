"""The list of a plant's flows or of its distances: finding its header and its amounts."""

import itertools
import re

from qbb.files.sheets import Sheet, is_word, looks_numeric
from qbb.files.tables import (
    MOST_TITLE_ROWS,
    HeaderPlace,
    ListTable,
    find_header,
    is_footnote,
    is_skipped,
    list_under,
)
from qbb.files.titles import split_title, whole_header
from qbb.files.unlabelled import as_grid
from qbb.model.errors import InputError
from qbb.model.names import NameIndex, name_key
from qbb.plant.sheets.columns import (
    FACILITY,
    SITE,
    PlantNames,
    lacks_header,
    require_mere_text,
    unknown_column,
)

_THING = f"{FACILITY}|{SITE}|node|area|zone"
_ENDS = [
    rf"({end})(\W?({_THING}))?|({_THING})\W?({end})"
    for end in ("from|source|src|origin|orig", "to|target|destination|dest|dst")
]
_AMOUNT = re.compile(r"flows?|amount|distances?|cost|installation( cost)?|value|weight")
_UNIT = re.compile(r"(.*\W)?(units?|uom|per|period|frequency|currency)")
_DIRECTION = re.compile(r".*\b(direction|ways?|return|round ?trip)\b.*")


def from_to_list(sheet: Sheet, names: NameIndex | None = None) -> ListTable | None:
    """Return the list whose titles say where each trip starts and ends."""
    return list_of_amounts(sheet, _ENDS, names)


def list_of_amounts(sheet: Sheet, titles: list[str], across: NameIndex | None) -> ListTable | None:
    """Return the list with these keys. Two titles with no third are the captions of a matrix."""
    found = find_header(sheet, titles, across)
    if found is None:
        return None
    header = whole_header(sheet.rows, found.place, found.keys).titles
    if all(k in found.keys or is_skipped(header.at(k)) for k in header.filled):
        return None
    return list_under(sheet, found)


def list_by_structure(sheet: Sheet, names: NameIndex | None = None) -> ListTable | None:
    """Return a list with any titles, if just two of its columns hold names.

    Such a list does not show which way a trip goes.
    """
    top = sheet.rows[:MOST_TITLE_ROWS]
    body = next((k for k, row in enumerate(top) if any(map(looks_numeric, row.cells))), 0)
    place = max(range(body), key=lambda k: len(top[k].filled), default=None)
    if place is None:
        return None
    header = top[place]
    rows = top[body:]
    columns = [k for k in header.filled if not is_skipped(header.at(k))]
    keys = [k for k in columns if not _AMOUNT.fullmatch(split_title(header.at(k)).words)]
    if len(keys) > 2:
        keys = [k for k in keys if all(is_word(row.at(k)) or row.at(k) is None for row in rows)]
    if len(keys) > 2 and names is not None:
        keys = [k for k in keys if any(row.at(k) in names for row in rows)]
    if len(keys) != 2 or len(columns) < 3:
        return None
    below = {name_key(row.at(k)) for row in sheet.rows[place + 1 :] for k in keys}
    if any(name_key(header.at(k)) in below for k in keys):
        return None
    return list_under(sheet, HeaderPlace(place, keys))


def bare_list(sheet: Sheet, names: NameIndex | None = None) -> ListTable | None:
    """Return a list with no header, whose rows are two names and a number. Its first row stands in
    for the header in messages. Such a list does not show which way a trip goes."""
    below_titles = itertools.dropwhile(lambda row: len(row.filled) == 1, sheet.rows)
    rows = [row for row in below_titles if not is_footnote(row)]
    if not rows or len(columns := rows[0].filled) != 3:
        return None
    *keys, amount = columns
    if not looks_numeric(rows[0].at(amount)):
        return None
    if not all(row.filled in (columns, keys) for row in rows):
        return None
    if not all(is_word(row.at(k)) for row in rows for k in keys):
        grid = as_grid(sheet)
        may_be_a_matrix = len(rows) <= 3 or (grid is not None and grid.shape == (3, 3))
        if may_be_a_matrix or not all(_may_be_a_name(row.at(k)) for row in rows for k in keys):
            return None
    if names is None and len(rows) > 1:  # a header may end in a number, such as a year
        below = {name_key(row.at(k)) for row in rows[1:] for k in keys}
        if below.isdisjoint(name_key(rows[0].at(k)) for k in keys):
            return None
    return ListTable(sheet, rows[0], keys, {"": amount}, rows)


def _may_be_a_name(cell: object) -> bool:
    return is_word(cell) or name_key(cell).isdecimal()


def column_of_amounts(table: ListTable, wanted: str, names: PlantNames) -> int:
    """Return the one column of numbers, and refuse any other that may change their meaning."""
    named = [k for title, k in table.others.items() if _AMOUNT.fullmatch(split_title(title).words)]
    numeric = [k for k in table.others.values() if table.has_numbers(k) or not table.rows]
    columns = named if len(named) == 1 else numeric
    if len(columns) != 1:
        cause = f"the table needs one column of numbers, as in: {wanted}"
        raise table.error(cause, max([*columns, *table.keys]))
    for title, k in table.others.items():
        if k in columns or not table.cells(k):
            continue
        if k in numeric or _DIRECTION.fullmatch(title):
            raise unknown_column(table, k, f"qbb reads only {wanted}")
        if _UNIT.fullmatch(title) and len(set(map(name_key, table.cells(k)))) > 1:
            raise unknown_column(table, k, "qbb converts no units, so use one throughout")
        require_mere_text(table, k, names)
    return columns[0]


def lacks_form(sheet: Sheet, wanted: str, thing: str) -> InputError:
    """Return the refusal of a sheet that is neither a list nor a matrix."""
    return lacks_header(sheet, f"{wanted}; or with a column for each {thing}")
