"""A plant's tables, in a workbook and as CSV files, as people save them."""

import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qbb
from qbb.cli.main import main
from qbb.files.book_writing import write_folder, write_workbook
from qbb.model.problem import fingerprint
from qbb.plant.template import EXAMPLE
from tests.support.plants import random_plant, renamed

FLOWS, DISTANCES = EXAMPLE["flows"], EXAMPLE["distances"]
NAMES = [row[0] for row in EXAMPLE["facilities"][1:]]


def example():
    needs, rooms, costs = (
        pd.DataFrame(rows[1:], columns=rows[0]).set_index(rows[0][0])
        for rows in (EXAMPLE["facilities"], EXAMPLE["sites"], EXAMPLE["installation"])
    )
    weights = {name: pd.DataFrame(dict.fromkeys(rooms.index, needs[name])) for name in needs}
    weights["area"].loc["paint", "south"], weights["power"].loc["paint", "south"] = 115, 55
    rules = {name: EXAMPLE[name][1:] for name in ("pin", "forbid", "apart", "together")}
    distance = np.array([row[1:] for row in DISTANCES[1:]])
    return qbb.gqap(FLOWS[1:], distance, costs, weights, dict(rooms), NAMES, rooms.index, **rules)


def is_the_example(problem):
    plain = example()
    return (fingerprint(problem), problem.row_names) == (fingerprint(plain), plain.row_names)


@pytest.fixture(params=["plant.xlsx", "plant"])
def saved(request, tmp_path):
    """Writes the example with some tables changed, or left out if they are None."""

    def save(**changes):
        tables = {name: rows for name, rows in (EXAMPLE | changes).items() if rows is not None}
        path = str(tmp_path / request.param)
        (write_workbook if "." in request.param else write_folder)(path, tables)
        return path

    return save


def changed(table, row, column, cell):
    rows = [list(one) for one in EXAMPLE[table]]
    rows[row][column] = cell
    return {table: rows}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"flows": [["Flows in 2026"], [], *FLOWS[:3], [None, None], *FLOWS[3:]]},
        {"flows": [[None, *row] for row in FLOWS]},
        {"flows": FLOWS[1:]},
        {"flows": [(" FLOW", "To ", "From"), *((v, f" {b}", a.upper()) for a, b, v in FLOWS[1:])]},
        {"flows": [*FLOWS, ("Total", None, 248)]},
        {"flows": [(*row, "comment" if row is FLOWS[0] else "by truck") for row in FLOWS]},
        {"flows": None, "Flow ": FLOWS},
        {
            "flows": [
                [None, *NAMES],
                *(
                    [a, *({row[:2]: row[2] for row in FLOWS}.get((a, b)) for b in NAMES)]
                    for a in NAMES
                ),
            ]
        },
        {"distances": [DISTANCES[0], ("north", None, 40, 70), ("east", "-", "-", "50,0")]},
        {
            "distances": [
                ("from", "to", "metres"),
                *[("east", "north", 40), ("north", "south", 70), ("south", "east", 50)],
            ]
        },
        {"installation": list(zip(*EXAMPLE["installation"], strict=True))},
        {"forbid": None} | changed("installation", 2, 2, 600) | {"forbidden": EXAMPLE["forbid"]},
        {"flows": [*FLOWS, (), ("Source: the planners",)]},
        {"apart": EXAMPLE["apart"][1:]},
        {"facilities": [(k or "ID", *row) for k, row in enumerate(EXAMPLE["facilities"])]},
        {"layout": None, "notes": None},
        {"capacities": [[None]]},
        {"together": [("A", "B"), ("saw", "lathe")]},
        {"budget": [("year", 2026)]},
        {"flows": [*FLOWS, ("saw", "lathe", 0)]},
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_same_plant_in_other_forms(saved, changes):
    assert is_the_example(qbb.read(saved(**changes)))


@pytest.mark.parametrize(
    "names",
    [
        dict(zip([*NAMES, *DISTANCES[0][1:]], [*range(1, 8), 1, 2, 3], strict=True)),
        {"north": 40, "east": 200, "south": 120},
        {"north": "Hall", "saw": "machine"},
        {"north": "press", "east": "oven"},
        {"facility": "Department", "other": "Department", "site": "Hall", "area": "Area (m²)"},
    ],
)
def test_names_may_look_like_numbers_or_titles(saved, names):
    assert fingerprint(qbb.read(saved(**renamed(names)))) == fingerprint(example())


def test_the_only_need_goes_with_the_only_capacity(saved):
    needs, rooms = ([row[:2] for row in EXAMPLE[name]] for name in ("facilities", "sites"))
    path = saved(facilities=needs, sites=[("site", "capacity"), *rooms[1:]], weights=None)
    assert qbb.read(path).plant.weights[0, :2, 0].tolist() == [120, 80]


def test_csv_files_from_a_spreadsheet_with_decimal_commas(tmp_path):
    for name, rows in EXAMPLE.items():
        cells = ([c if isinstance(c, str) else f"{c},00" for c in row] for row in rows)
        text = "Our plant;;\r\n;;\r\n" + "".join(";".join(row) + "\r\n" for row in cells)
        (tmp_path / f"Plant - {name.title()}.CSV").write_bytes(text.encode("utf-8-sig"))
    assert is_the_example(qbb.read(tmp_path))


@pytest.mark.parametrize(
    ("changes", "table", "message"),
    [
        (
            changed("pin", 1, 0, "pres"),
            "pin",
            "A2: 'pres' is not a facility; the nearest is 'press'",
        ),
        (changed("distances", 0, 2, "eats"), "distances", "C1: 'eats' is not a site; the nearest"),
        (changed("flows", 3, 2, "many"), "flows", "C4: the flow must be a number, not 'many'"),
        (changed("flows", 3, 2, None), "flows", "C4: the flow is missing"),
        (changed("flows", 3, 2, "1,250"), "flows", "C4: '1,250' may mean 1.25 or 1250"),
        (changed("sites", 2, 1, None), "sites", "B3: the capacity is missing; write inf"),
        (changed("sites", 2, 0, "North"), "sites", "A3: row 2 has the site 'North' too"),
        (changed("facilities", 2, 2, None), "facilities", "C3: 'oven' has no 'power'"),
        (
            changed("facilities", 0, 2, "powr"),
            "facilities",
            "C1: the column 'powr' is unknown: 'powr' is not a resource",
        ),
        (changed("installation", 1, 1, None), "installation", "B2: the cost is missing"),
        (changed("apart", 1, 1, "oven"), "apart", "B2: the row names one facility twice"),
        ({"apart": [("ovn", "pait"), ("saw", "oven")]}, "apart", "A1: 'ovn' is not a facility"),
        (changed("weights", 1, 2, "n/a"), "weights", "C2: the weight must be a number"),
        (changed("sites", 1, 1, "9 m2"), "sites", "B2: the capacity must be a"),
        (
            {name: [row[:1] for row in EXAMPLE[name]] for name in ("sites", "facilities")}
            | {"weights": None},
            "sites",
            "B1: with no column of capacities",
        ),
        ({"distances": DISTANCES[:2]}, "distances", "between 'east' and 'south' is missing"),
        ({"flows": [row[:2] for row in FLOWS[1:]]}, "flows", ""),
        ({"flows": None}, "flows", ""),
        ({"apart": None, "appart": EXAMPLE["apart"]}, "appart", "the nearest is 'apart'"),
    ],
)
def test_a_slip_is_refused_with_its_place(saved, changes, table, message):
    with pytest.raises(qbb.InputError, match=f"{table}.*{re.escape(message)}"):
        qbb.read(saved(**changes))


@pytest.mark.parametrize(
    ("cell", "message"), [("=20*2", "its formula has no saved value"), ("#REF!", "the cell shows")]
)
def test_a_cell_without_a_value_is_not_taken_for_a_blank(tmp_path, cell, message):
    write_workbook(path := str(tmp_path / "plant.xlsx"), EXAMPLE)
    book = openpyxl.load_workbook(path)
    book["distances"]["C2"] = cell
    book.save(path)
    with pytest.raises(qbb.InputError, match=f"sheet 'distances', cell C2: {message}"):
        qbb.read(path)


def test_files_that_are_no_workbooks(tmp_path, monkeypatch):
    (tmp_path / "a.xlsx").write_text("facility,area\n")
    (tmp_path / "a.xls").write_bytes(b"\xd0\xcf\x11\xe0")
    with zipfile.ZipFile(tmp_path / "b.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 10**5)
    monkeypatch.setattr("qbb.files.books.MAX_BYTES", 10**4)
    for name, message in (("a.xlsx", "damaged"), ("a.xls", "save this"), ("b.xlsx", "the limit")):
        with pytest.raises(qbb.InputError, match=message):
            qbb.read(tmp_path / name)


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), write=st.sampled_from([write_workbook, write_folder]))
def test_a_random_plant_is_read_back(tmp_path_factory, seed, write):
    given = random_plant(seed) | {"requires": None, "offers": None}
    given["capacities"] = {name: room.round(4) for name, room in given["capacities"].items()}
    given["weights"] = {name: need.round(4) for name, need in given["weights"].items()}
    given["weights"] = {f"{name} (adds up)": need for name, need in given["weights"].items()}
    given["capacities"] = {f"{name} (adds up)": room for name, room in given["capacities"].items()}
    problem, names, sites = qbb.gqap(**given), given["facilities"], given["sites"]

    def matrix(corner, across, down, numbers):
        return [[corner, *across], *([a, *b] for a, b in zip(down, numbers.tolist(), strict=True))]

    tables = {
        "facilities": [["facility"], *([name] for name in names)],
        "sites": matrix("site", given["weights"], sites, problem.plant.capacities.T),
        "flows": matrix("", names, names, given["flow"]),
        "distances": matrix("", sites, sites, given["distance"]),
        "installation": matrix("", sites, names, given["installation"]),
        "pin": [("facility", "site"), *given["pin"].items()],
        "forbid": [("facility", "site"), *given["forbid"]],
        **{rule: [("facility", "other"), *given[rule]] for rule in ("apart", "together")},
    }
    for resource, weights in zip(given["weights"], problem.plant.weights, strict=True):
        tables[resource] = matrix("", sites, names, weights)
    write(path := str(tmp_path_factory.mktemp("plant") / "plant"), tables)
    assert fingerprint(qbb.read(path)) == fingerprint(problem)


@pytest.mark.parametrize("name", ["plant.xlsx", "plant/"])
def test_generate_writes_tables_and_replaces_none(tmp_path, capsys, name):
    template, random, plain = (f"{tmp_path}/{one}" for one in (name, f"r{name}", "r.gqap"))
    assert main(["generate", "--template", "-o", template]) == 0
    assert qbb.read(template).plant.most_moves == 5
    assert main(["generate", "-o", random]) == main(["generate", "-o", plain]) == 0
    assert fingerprint(qbb.read(random)) == fingerprint(qbb.read(plain))
    assert main(["generate", "-o", template]) == 2
    assert "exists" in capsys.readouterr().err
