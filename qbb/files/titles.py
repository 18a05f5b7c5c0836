"""The titles of a list's columns: their units, and a header that takes two rows."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from qbb.files.sheets import Row, as_text, looks_numeric
from qbb.model.names import name_key

_LENGTH = r"mm|cm|km|m|ft|yd|met(?:er|re)s?|feet"
_UNIT = (
    rf"(?:sq\.? ?|square )?(?:{_LENGTH})(?:\^?[23])?|qm|ha|kg|t|tons?|tonnes?|lbs?|[km]?(?:wh?|va)"
    r"|hp|h|hours|pcs|eur|usd|gbp|[€$£%]"
)
_LAST_UNIT = re.compile(rf"(?: in)? ({_UNIT})$")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_SPELLINGS = (  # of one unit, replaced in this order
    (r"^in |[\s^.]", ""),
    (r"met(er|re)s?", "m"),
    ("feet", "ft"),
    (r"^(?:square|sq|q)(m|ft)$", r"\g<1>2"),
    (r"^(tons?|tonnes?)$", "t"),
)
# What a header's second row may have where the rows under it have names.
NO_NAME = re.compile(rf"|{_BRACKETS.pattern}|units?:?|uom|name|text|id|dept\.?|department")
_ROWS_THAT_SHOW = 8  # which columns hold numbers


class Title(NamedTuple):
    """A column's title in lower case, such as "floor area" with the unit "m2"."""

    words: str
    unit: str


class Header(NamedTuple):
    """A list's titles as one row, and the place among the sheet's rows where its body starts."""

    titles: Row
    body: int


def split_title(cell: Any) -> Title:
    """Return a title's words, and the unit that is in brackets or at its end."""
    text = name_key(cell).replace("_", " ")
    found = _BRACKETS.search(text) or _LAST_UNIT.search(text)
    unit = _usual_spelling(found[1]) if found else ""
    words = f"{text[: found.start()]} {text[found.end() :]}" if found else text
    return Title(" ".join(re.findall(r"\w+", words)), unit)


def unit_in(cell: Any) -> str:
    """Return the known unit that a cell holds, alone or in a title, or "" if there is none."""
    unit = _usual_spelling(name_key(cell)) if is_unit(cell) else split_title(cell).unit
    return unit if is_unit(unit) else ""


def unit_priced(title: Any) -> str:
    """Return the unit that a price is for, as in 'Rent (€/m²)' or 'cost per ft2', or ""."""
    found = re.search(
        r"(?:/|\bper\b)(.+?)(?=[/()\[\]]|\bper\b|$)", name_key(title).replace("_", " ")
    )
    return unit_in(found[1].strip()) if found else ""


def _usual_spelling(unit: str) -> str:
    for spelling, usual in _SPELLINGS:
        unit = re.sub(spelling, usual, unit)
    return unit


def whole_header(rows: Sequence[Row], place: int, keys: list[int]) -> Header:
    """Return the header at `place`, with what the row below or above adds to its titles.

    `keys` are the columns that say what a row is about.
    """
    header = rows[place]
    following = rows[place + 1 : place + 1 + _ROWS_THAT_SHOW]
    if following and _is_second_row(following[0], keys, following[1:]):
        return Header(_with_row_below(header, following[0], keys), place + 2)
    if place and rows[place - 1].number == header.number - 1:
        header = _with_row_above(header, rows[place - 1], following)
    return Header(header, place + 1)


def _is_second_row(row: Row, keys: list[int], body: Sequence[Row]) -> bool:
    """Return whether a row has words where the rows under it have numbers: units, or any words
    if it names nothing."""
    if any(map(looks_numeric, row.cells)):
        return False
    columns = [k for k in row.filled if k not in keys]
    is_nameless = all(NO_NAME.fullmatch(name_key(row.at(k))) for k in keys)
    are_units = len(keys) == 1 and all(is_unit(row.at(k)) for k in columns)
    if not is_nameless and not are_units:
        return False
    return any(looks_numeric(under.at(k)) for k in columns for under in body)


def _with_row_below(upper: Row, lower: Row, keys: list[int]) -> Row:
    """Join two rows of titles. One in the upper row holds for the blank cells to its right."""
    cells = []
    group = None
    for k in range(max(len(upper.cells), len(lower.cells))):
        group = None if k in keys else upper.at(k) or group
        if k in keys or lower.at(k) is None:
            cells.append(upper.at(k))
        else:
            cells.append(_joined(group, lower.at(k)))
    return Row(upper.number, cells)


def _with_row_above(header: Row, above: Row, body: Sequence[Row]) -> Row:
    """Take from the row above the titles of columns that have none, or only a unit."""
    cells = [header.at(k) for k in range(max(len(header.cells), len(above.cells)))]
    for k in above.filled:
        if k <= header.filled[0] or all(row.at(k) is None for row in body):
            continue
        if cells[k] is None:
            cells[k] = above.at(k)
        elif len(above.filled) > 1 and (is_unit(cells[k]) or _BRACKETS.fullmatch(str(cells[k]))):
            cells[k] = _joined(above.at(k), cells[k])
    while cells[-1] is None:
        cells.pop()
    return Row(header.number, cells)


def is_unit(cell: Any) -> bool:
    return re.fullmatch(_UNIT, name_key(cell)) is not None


def _joined(upper: Any, lower: Any) -> str:
    if upper is None:
        return as_text(lower)
    if is_unit(lower):
        return f"{as_text(upper)} ({lower})"
    return f"{as_text(upper)} {as_text(lower)}"
