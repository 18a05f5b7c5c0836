"""Plants as a spreadsheet saves them. `python -m tests.formats.saving` has LibreOffice calculate
them and store them in `saved/`."""

import subprocess
import tempfile
from pathlib import Path

import openpyxl

from qbb.plant.template import TEMPLATE

SAVED = Path(__file__).parent / "saved"

# Three machines with the flows 5, 3 and 1, on three bays in a row. The optimum is 10.
CHARTS = {
    "From-To": [
        ["Trips a day"],
        [],
        [None, None, "To", None, None, "Total out"],
        [None, None, "saw", "mill", "drill"],
        ["From", "saw", "X", 5, "=D5-4", "=SUM(C5:E5)"],
        [None, "mill", None, "X", 3, "=SUM(C6:E6)"],
        [None, "drill", None, None, "X", "=SUM(C7:E7)"],
        [None, "Total in", "=SUM(C5:C7)", "=SUM(D5:D7)", "=SUM(E5:E7)", "=SUM(F5:F7)"],
    ],
    "Distance matrix (m)": [
        ["From \\ To", 1, 2, 3],
        [1, "M", "=ABS(C1-A2)", "=ABS(D1-A2)"],
        [2, "=C2", "M", "=ABS(D1-A3)"],
        [3, "=D2", "=D3", "M"],
    ],
}
# The saw and the mill share the left bay, and only the right one has a crane. The optimum is 8.
LISTS = {
    "Departments": [
        ["Dept No.", "Department", "Area needed", "Requires"],
        [None, None, "m²", "crane"],
        [10, "saw", 1200.5, False],
        [20, "mill", "=2*400", False],
        [30, "drill", 900, True],
        [None, "Total", "=SUM(C3:C5)"],
    ],
    "Halls": [
        ["Hall", "Position", None, "Floor area (m²)", "Offers crane", "Opening cost (€)"],
        [None, "x", "y"],
        ["left", 0, 0, 2100, "no", 0],
        ["middle", 1, 0, 1000, "no", 1500],
        ["right", "=B4+1", 0, 1000, "yes", 0],
    ],
    "Material flow": [
        ["From Dept", "To Dept", "Flow"],
        [None, None, "[pallets/day]"],
        ["saw", "mill", 5],
        ["mill", "drill", 3],
        ["saw", "drill", 1],
    ],
    "Settings": [["Metric", "Rectilinear"]],
}
MERGED = {
    "From-To": ["A1:F1", "C3:E3", "F3:F4", "A5:A7"],
    "Departments": ["A1:A2", "B1:B2"],
    "Halls": ["A1:A2", "B1:C1", "D1:D2", "E1:E2", "F1:F2"],
}
BOOKS = {"charts": CHARTS, "lists": LISTS, "template": TEMPLATE}


def uncalculated(path, tables):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in tables.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
        for block in MERGED.get(name, []):
            sheet.merge_cells(block)
    book.save(path)
    return path


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        paths = [uncalculated(f"{folder}/{name}.xlsx", tables) for name, tables in BOOKS.items()]
        profile = f"-env:UserInstallation={Path(folder).as_uri()}/profile"
        command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", SAVED]
        subprocess.run([*command, *paths], check=True)
