"""Named sheets, in an Excel workbook or as a folder of CSV files."""

import io
import itertools
import math
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from qbb.formats.output import make_folder, replacing, write_text
from qbb.formats.sheets import Sheet, Unreadable, csv_sheet, csv_text
from qbb.formats.text import MAX_BYTES, decoded, printable, quoted, read_bytes, reason
from qbb.model.errors import InputError, OutputError

WORKBOOKS = (".xlsx", ".xlsm")
Tables: TypeAlias = Mapping[str, Sequence[Sequence[Any]]]  # by sheet; the first row is the header
_CSV = re.compile(r"([^.~].*?)\.(csv|tsv)(\.gz|\.bz2|\.xz)?", re.IGNORECASE | re.DOTALL)
_MOST_ROWS, _MOST_COLUMNS, _MOST_LETTERS = 2**20, 2**14, 2**15 - 1  # Excel's
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_DAMAGED = "this is not an .xlsx workbook, or it is damaged or has a password; save it as .xlsx"


class Page(NamedTuple):
    """A sheet that is not read yet."""

    name: str
    place: str  # for messages
    read: Callable[[], Sheet]


def folder_pages(folder: str) -> list[Page]:
    try:
        files = sorted(os.listdir(folder))
    except OSError as error:
        raise InputError(f"cannot read the folder: {reason(error)}") from None
    found = filter(None, map(_CSV.fullmatch, files))
    return [Page(one[1], printable(one[0]), partial(_csv, folder, one[0])) for one in found]


def _csv(folder: str, file: str) -> Sheet:
    try:
        raw = read_bytes(os.path.join(folder, file))
        text = decoded(raw) if raw.strip(b"\xef\xbb\xbf \t\r\n") else ""
    except InputError as error:
        raise InputError(f"{printable(file)}: {error}") from None
    return csv_sheet(printable(file), text)


def workbook_pages(raw: bytes) -> list[Page]:
    """A formula has the value that the spreadsheet last saved for it."""
    import openpyxl  # slow to import

    require_small_archive(raw, _DAMAGED)
    try:
        with warnings.catch_warnings(action="ignore"):  # about features that it leaves out
            books = [
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=values)
                for values in (True, False)
            ]
    except Exception:  # a damaged file raises whatever the XML's reader happens to
        raise InputError(_DAMAGED) from None
    pages = []
    for values, formulas in zip(*(book.worksheets for book in books), strict=True):
        place = f"sheet {quoted(values.title)}"
        pages.append(Page(values.title, place, partial(_worksheet, place, values, formulas)))
    return pages


def require_small_archive(raw: bytes, damaged: str) -> None:
    try:
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(raw)).infolist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise InputError(damaged) from None
    if size > MAX_BYTES:
        raise InputError(f"unpacked, the file is larger than the limit of {MAX_BYTES // 2**20} MiB")


def _worksheet(place: str, values: Any, formulas: Any) -> Sheet:
    def rows() -> Iterator[list[Any]]:
        for sheet in (values, formulas):
            sheet.reset_dimensions()  # some programs state them wrongly
        for pairs in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
            yield list(itertools.starmap(_value, zip(*pairs, strict=True)))

    try:
        with warnings.catch_warnings(action="ignore"):
            return Sheet(place, enumerate(rows(), 1))
    except (InputError, MemoryError):
        raise
    except Exception:
        raise InputError(f"{place} is damaged") from None


def _value(cell: Any, source: Any) -> Any:
    if cell.data_type == "e":
        return Unreadable(f"the cell shows the error {quoted(str(cell.value))}")
    if source.data_type == "f" and cell.value is None and cell.data_type == "n":
        return Unreadable("its formula has no saved value; open the workbook, and save it again")
    return cell.value


def names_a_folder(path: str) -> bool:
    return path.endswith(("/", os.sep)) or (
        os.path.isdir(path) and "." not in os.path.basename(path)
    )


def write_folder(folder: str, tables: Tables, stale: Sequence[str] = ()) -> None:
    """A `stale` table that is there loses its rows, since they are of an earlier run."""
    make_folder(folder)
    for path in filter(os.path.isfile, (os.path.join(folder, f"{name}.csv") for name in stale)):
        write_text(path, "")
    for name, rows in tables.items():
        write_text(os.path.join(folder, f"{name}.csv"), csv_text(rows))


def write_workbook(path: str, tables: Tables) -> None:
    """Text stays text, even where it starts like a formula."""
    import openpyxl
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book, content = openpyxl.Workbook(), io.BytesIO()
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
        for k, column in enumerate(itertools.zip_longest(*rows[:100], fillvalue=""), 1):
            sheet.cell(1, k).font = Font(bold=True)
            width = max(len(str(value)) for value in column)
            sheet.column_dimensions[get_column_letter(k)].width = min(max(width + 2, 10), 100)
        sheet.freeze_panes = "A2"
    book.save(content)
    with replacing(path) as file:
        file.write(content.getvalue())


def _storable(value: Any) -> Any:
    if isinstance(value, str):
        return _NOT_IN_XML.sub(lambda found: ascii(found[0])[1:-1], value)[:_MOST_LETTERS]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
