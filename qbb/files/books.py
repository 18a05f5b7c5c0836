"""Reading named sheets, from an Excel workbook or a folder of CSV files."""

import io
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

from qbb.files.sheets import Block, Sheet, Unreadable, csv_sheet
from qbb.files.text import MAX_BYTES, decoded, printable, quoted, read_bytes, reason
from qbb.model.errors import InputError

WORKBOOKS = (".xlsx", ".xlsm")
_CSV = re.compile(r"(?P<name>[^.~].*?)\.(csv|tsv)(\.gz|\.bz2|\.xz)?", re.IGNORECASE | re.DOTALL)
_SPACED_NUMBERS = re.compile(r"[-+.\deE \n]+")  # as numpy.savetxt writes a matrix
_DAMAGED = "this is not an .xlsx workbook, or it is damaged or has a password; save it as .xlsx"
_NOT_CALCULATED = (
    "its formula has no saved value; type the number, or open the workbook in a spreadsheet, "
    "recalculate it and save it"
)
_RANGE = re.compile(r"(?<![!\w$])\$?([A-Z]{1,3})\$?\d+:\$?\1\$?\d+")  # of one column, on this sheet
_FORMULA = re.compile(rb"[<:]f[\s/>]")

# openpyxl gives neither of these: it skips merged cells when it reads a sheet row by row, and it
# reports a workbook that says nothing of its calculation as one that is still to be calculated.
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_AWAITS_CALCULATION = re.compile(
    rb"""\s(fullCalcOnLoad=["'](1|true)|(calcOnSave|calcCompleted)=["'](0|false))"""
)


class LazySheet(NamedTuple):
    """A sheet that is not read yet."""

    name: str
    place: str  # for messages
    read: Callable[..., Sheet]  # takes the `verbatim` of a `Sheet`


def folder_sheets(folder: str) -> list[LazySheet]:
    """Return a sheet for each CSV file in the folder."""
    try:
        files = sorted(os.listdir(folder))
    except OSError as error:
        raise InputError(f"cannot read the folder: {reason(error)}") from None
    return [
        LazySheet(match["name"], printable(file), partial(_csv, folder, file))
        for file in files
        if (match := _CSV.fullmatch(file))
    ]


def _csv(folder: str, file: str, verbatim: bool = False) -> Sheet:
    try:
        raw = read_bytes(os.path.join(folder, file))
        text = decoded(raw) if raw.strip(b"\xef\xbb\xbf \t\r\n") else ""
    except InputError as error:
        raise InputError(f"{printable(file)}: {error}") from None
    if _SPACED_NUMBERS.fullmatch(text):
        text = re.sub(r"(?<=\S) +(?=\S)", ",", text)
    return csv_sheet(printable(file), text, verbatim)


def workbook_sheets(raw: bytes) -> list[LazySheet]:
    """Return a workbook's sheets. A formula has the value that was last saved for it."""
    import openpyxl  # slow to import

    require_small_archive(raw, _DAMAGED)
    try:
        with warnings.catch_warnings(action="ignore"):  # about features that it leaves out
            values = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        is_calculated = _is_calculated(zipfile.ZipFile(io.BytesIO(raw)))
    except Exception:  # a damaged file raises whatever the XML's reader happens to
        raise InputError(_DAMAGED) from None
    formulas = cache(partial(openpyxl.load_workbook, io.BytesIO(raw), read_only=True))
    worksheets = [_Worksheet(sheet, formulas, is_calculated) for sheet in values.worksheets]
    return [LazySheet(sheet.title, sheet.place, sheet.read) for sheet in worksheets]


def require_small_archive(raw: bytes, damaged: str) -> None:
    """Refuse a zip file that is too large once unpacked, or with the words `damaged`."""
    try:
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(raw)).infolist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        raise InputError(damaged) from None
    if size > MAX_BYTES:
        raise InputError(f"unpacked, the file is larger than the limit of {MAX_BYTES // 2**20} MiB")


def _is_calculated(archive: zipfile.ZipFile) -> bool:
    """Return False if the workbook's writer has left its formulas for a spreadsheet to work out."""
    parts = [name for name in archive.namelist() if name.endswith("workbook.xml")]
    return not any(_AWAITS_CALCULATION.search(archive.read(name)) for name in parts)


class _Worksheet:
    """One sheet of a workbook. openpyxl gives its values, and its formulas only in a second copy of
    the workbook, which `formulas` loads."""

    def __init__(self, values: Any, formulas: Callable[[], Any], is_calculated: bool) -> None:
        self.title: str = values.title
        self.place = f"sheet {quoted(values.title)}"
        self._values = values
        self._formulas = formulas
        self._is_calculated = is_calculated
        self._summing_rows: set[int] = set()

    def read(self, verbatim: bool = False) -> Sheet:
        try:
            with self._values._get_source() as source:
                xml = source.read()
            with warnings.catch_warnings(action="ignore"):
                rows = self._rows(has_formulas=_FORMULA.search(xml) is not None)
                sheet = Sheet(self.place, enumerate(rows, 1), verbatim=verbatim)
            for block in _merged_blocks(xml):
                sheet.merge(block)
        except (InputError, MemoryError):
            raise
        except Exception:
            raise InputError(f"{self.place} is damaged") from None
        sheet.summing_rows = self._summing_rows
        return sheet

    def _rows(self, has_formulas: bool) -> Iterator[list[Any]]:
        self._values.reset_dimensions()  # some programs state them wrongly
        if not has_formulas:
            for cells in self._values.iter_rows():
                yield [self._value(cell, cell) for cell in cells]
            return
        formulas = self._formulas()[self.title]
        formulas.reset_dimensions()
        for cells, sources in zip(self._values.iter_rows(), formulas.iter_rows(), strict=True):
            self._summing_rows.update(source.row for source in sources if _sums_its_column(source))
            yield [self._value(cell, source) for cell, source in zip(cells, sources, strict=True)]

    def _value(self, cell: Any, source: Any) -> Any:
        if cell.data_type == "e":
            return Unreadable(f"the cell shows the error {quoted(str(cell.value))}")
        if source.data_type == "f":
            if cell.value is None and cell.data_type == "n":
                return Unreadable(_NOT_CALCULATED)
            if not cell.value and not self._is_calculated:  # XlsxWriter saves 0 for any formula
                return Unreadable(_NOT_CALCULATED)
        return cell.value


def _merged_blocks(xml: bytes) -> Iterator[Block]:
    from openpyxl.utils import range_boundaries

    for reference in _MERGED.findall(xml):
        left, top, right, bottom = range_boundaries(reference.decode())
        yield Block(range(top, bottom + 1), range(left - 1, right))


def _sums_its_column(source: Any) -> bool:
    """Return whether a cell holds a formula over a range of its own column."""
    if source.data_type != "f" or not isinstance(source.value, str):
        return False
    return source.column_letter in _RANGE.findall(source.value)
