"""The rows and columns beside a matrix that are no part of it: totals and remarks."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

from qbb.files.sheets import Row, Sheet, is_word, looks_numeric
from qbb.files.tables import REMARK
from qbb.model.errors import InputError
from qbb.model.names import name_key

_TOTAL_OF = re.compile(
    r"(.*[\W_])?((sub)?totals?|sums?)([\W_].*)?|[\N{GREEK SMALL LETTER SIGMA}∑].*"
)


def is_margin_column(
    sheet: Sheet, title: Any, rows: Sequence[Row], column: int, inner: Sequence[int]
) -> bool:
    """Return whether a column that names nothing holds remarks, or totals of the `inner` ones."""
    if REMARK.fullmatch(name_key(title)) or _TOTAL_OF.fullmatch(name_key(title)):
        return True
    return is_sum_column(sheet, rows, column, inner)


def is_extra_column(
    sheet: Sheet, title: Any, rows: Sequence[Row], column: int, inner: Sequence[int]
) -> bool:
    """Return whether a column that names nothing is a margin, or has words and no number."""
    cells = [row.at(column) for row in rows if row.at(column) is not None]
    has_words = bool(cells) and all(map(is_word, cells))
    return has_words or is_margin_column(sheet, title, rows, column, inner)


def is_margin_row(
    sheet: Sheet, row: Row, side: int, inner: Sequence[Row], columns: Sequence[int]
) -> bool:
    """Return whether a row that names nothing in the column `side` has totals of `inner` rows."""
    if _TOTAL_OF.fullmatch(name_key(row.at(side))):
        return True
    return is_sum_row(sheet, row, inner, columns)


def is_sum_column(sheet: Sheet, rows: Sequence[Row], column: int, inner: Sequence[int]) -> bool:
    """Return whether the column has in each row the sum of the `inner` columns."""
    return _are_sums(
        (_amount(sheet, row, column), [_amount(sheet, row, k) for k in inner]) for row in rows
    )


def is_sum_row(sheet: Sheet, row: Row, inner: Sequence[Row], columns: Sequence[int]) -> bool:
    """Return whether the row has in each column the sum of the `inner` rows."""
    return _are_sums(
        (_amount(sheet, row, k), [_amount(sheet, one, k) for one in inner]) for k in columns
    )


def _are_sums(lines: Iterable[tuple[float, list[float]]]) -> bool:
    """Return whether each total is the sum of its terms, and not all of them are 0."""
    has_amounts = False
    for total, terms in lines:
        if not math.isclose(total, math.fsum(terms), rel_tol=1e-9, abs_tol=1e-9):
            return False
        has_amounts = has_amounts or total != 0.0
    return has_amounts


def _amount(sheet: Sheet, row: Row, column: int) -> float:
    """Return what a spreadsheet's SUM takes a cell for, or NaN if it cannot be read."""
    if not looks_numeric(row.at(column)):
        return 0.0
    try:
        return sheet.number(row, column, "the number")
    except InputError:
        return math.nan
