"""Writing named tables as an Excel workbook, or as a folder of CSV files."""

import io
import itertools
import math
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any, TypeAlias

from qbb.files.output import encoded, make_folder, replacing
from qbb.files.sheets import csv_text
from qbb.files.text import printable
from qbb.model.errors import OutputError

Tables: TypeAlias = Mapping[str, Sequence[Sequence[Any]]]  # by sheet; the first row is the header
# Excel's limits
_MOST_ROWS = 2**20
_MOST_COLUMNS = 2**14
_MOST_LETTERS = 2**15 - 1
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def names_a_folder(path: str) -> bool:
    return path.endswith(("/", os.sep)) or (
        os.path.isdir(path) and "." not in os.path.basename(path)
    )


def table_path(folder: str, name: str) -> str:
    return os.path.join(folder, f"{name}.csv")


def write_folder(folder: str, tables: Tables) -> None:
    """Write each table as a CSV file. None is replaced until all have been written."""
    make_folder(folder)
    with ExitStack() as drafts:
        for name, rows in tables.items():
            file = drafts.enter_context(replacing(table_path(folder, name)))
            file.write(encoded(csv_text(rows)))
            file.flush()


def write_workbook(path: str, tables: Tables) -> None:
    """Write each table as a sheet. Text stays text, even where it starts like a formula."""
    import openpyxl
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in tables.items():
        if len(rows) > _MOST_ROWS or max(map(len, rows)) > _MOST_COLUMNS:
            raise OutputError(f"{printable(path)}: the {name} do not fit a workbook; use .csv")
        sheet = book.create_sheet(name)
        for r, row in enumerate(rows, 1):
            for k, value in enumerate(row, 1):
                cell = sheet.cell(r, k, _storable(value))
                if isinstance(cell.value, str):
                    cell.data_type = "s"
                elif isinstance(cell.value, float):  # of which openpyxl would keep 16 digits
                    cell.value = repr(float(cell.value))
                    cell.data_type = "n"
        for k, column in enumerate(itertools.zip_longest(*rows[:100], fillvalue=""), 1):
            sheet.cell(1, k).font = Font(bold=True)
            width = max(len(str(value)) for value in column)
            sheet.column_dimensions[get_column_letter(k)].width = min(max(width + 2, 10), 100)
        sheet.freeze_panes = "A2"
    content = io.BytesIO()
    book.save(content)
    with replacing(path) as file:
        file.write(content.getvalue())


def _storable(value: Any) -> Any:
    if isinstance(value, str):
        return _NOT_IN_XML.sub(lambda found: ascii(found[0])[1:-1], value)[:_MOST_LETTERS]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
