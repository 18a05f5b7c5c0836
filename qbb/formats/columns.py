"""Triplets in a CSV file whose columns have titles, in any order."""

import re

from qbb.files.sheets import Row, Sheet, csv_sheet
from qbb.files.tables import ListTable, as_list
from qbb.files.text import quoted
from qbb.formats.numbers import plain_numbers

ENDS = (
    r"source|src|from|tail|row|i|u|(node|vertex|var) ?[1a]",
    r"target|dst|to|head|col(umn)?|j|v|(node|vertex|var) ?[2b]",
)
VALUE = re.compile(r"(edge[ _])?weight|w|q|val(ue)?|cost|bias|coef+(icient)?")
_COMMENT = re.compile(r"^(#(?![,;\t])|%|//).*", re.MULTILINE)
_COUNTS = re.compile(r"\s*\d+(,\s*\d+\s*|[\s;]+\d+[\s;]*)")
_HEAD = 4096  # characters in which the titles are sought


def has_titles(text: str, in_words: bool = False) -> bool:
    """Return whether a row near the top has titles for both indices, with entries under it.

    With `in_words`, letters such as i and j do not count, since they may head a matrix.
    """
    top = _top(text)
    return top is not None and not (in_words and any(len(top.header.at(k)) == 1 for k in top.keys))


def by_titles(text: str) -> str | None:
    """Return plain triplets on the same lines, or None if the columns have no titles."""
    top = _top(text)
    if top is None:
        return None
    columns = [*top.keys, *value_columns(top)]
    sheet = _sheet(text)
    entries = _plain_entries(sheet, top.header, columns)
    if entries is None:
        rows = table.rows if (table := as_list(sheet, ENDS)) else []
        entries = {
            row.number: [_number(sheet, top.header, row, k) for k in columns] for row in rows
        }
    missing_value = "" if len(columns) == 3 else " 1"
    plain = [""] * max(entries, default=0)
    for line, words in entries.items():
        plain[line - 1] = " ".join(words) + missing_value
    return "\n".join(plain)


def _sheet(text: str) -> Sheet:
    return csv_sheet("", _COMMENT.sub("", text))


def _top(text: str) -> ListTable | None:
    """Return the titles and the first entries, unless counts or no entries follow the titles."""
    head = text if len(text) <= _HEAD else text[:_HEAD].rpartition("\n")[0]
    table = as_list(_sheet(head), ENDS)
    if table is None or not table.rows or len(table.rows[0].cells) < 2:
        return None
    below = head.split("\n")[table.rows[0].number - 1]
    return None if len(table.header.filled) > 2 and _COUNTS.fullmatch(below) else table


def _plain_entries(sheet: Sheet, header: Row, columns: list[int]) -> dict[int, list[str]] | None:
    """Return the columns' cells by line, if every row is full and they are plain numbers.

    Most large files are so, and this is much quicker than looking at each cell.
    """
    rows = [row for row in sheet.rows if row.number > header.number]
    if not sheet.has_plain_numbers or any(len(row.cells) != len(header.cells) for row in rows):
        return None
    entries = {row.number: [row.cells[k] or "" for k in columns] for row in rows}
    return (
        entries if plain_numbers([word for words in entries.values() for word in words]) else None
    )


def value_columns(table: ListTable) -> list[int]:
    """Return the column of the values, or none if the table has only the indices."""
    for title, k in table.others.items():
        if any(re.fullmatch(end, title.replace("_", " ")) for end in ENDS):
            raise table.sheet.error("an earlier column has this index too", table.header, k)
    others = [k for k in table.header.filled if k not in table.keys]
    titled = [k for title, k in table.others.items() if VALUE.fullmatch(title)]
    if len(titled) == 1 or not others:
        return titled
    if others == [2] and table.others:  # the usual place, under a title that is no remark
        return others
    raise table.sheet.error(
        "it is unclear which column has the values; title it 'weight', and delete any like it",
        table.header,
        others[-1],
    )


def _number(sheet: Sheet, header: Row, row: Row, column: int) -> str:
    """Return the cell's number as Python writes it."""
    what = f"the number under {quoted(header.at(column))}"
    sheet.text(row, column, what)  # refuses a blank
    return repr(sheet.number(row, column, what)).removesuffix(".0")
