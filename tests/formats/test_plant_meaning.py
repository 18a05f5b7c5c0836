"""A plant is read as its author meant it, or it is refused with the edit that settles it."""

import re
import zipfile

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import qbb
from qbb.cli.main import main
from qbb.files.book_writing import write_folder, write_workbook
from qbb.model.problem import fingerprint

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

MACHINES, BAYS = ["saw", "mill", "drill"], ["left", "middle", "right"]
TRIPS = [("saw", "mill", 5), ("mill", "drill", 3), ("saw", "drill", 1)]
TRIPLES = [(0, 1, 5), (1, 2, 3), (0, 2, 1)]
FLOW = np.array([[0, 5, 1], [0, 0, 3], [0, 0, 0]])
DISTANCE = np.array([[0, 1, 2], [1, 0, 1], [2, 1, 0]])


def matrix(names, numbers):
    rows = np.asarray(numbers, object).tolist()
    return [[None, *names], *([name, *row] for name, row in zip(names, rows, strict=True))]


def listed(title, names, **columns):
    titles = [name.replace("_", " ") for name in columns]
    return [(title, *titles), *zip(names, *columns.values(), strict=True)]


def facilities(extra=(), **columns):
    return {"facilities": listed("facility", [*MACHINES, *extra], **columns)}


def sites(**columns):
    return {"sites": listed("site", BAYS, **columns)}


def flows(*rows, titles=()):
    return {"flows": [("from", "to", "flow", *titles), *rows]}


LINE = facilities() | sites() | flows(*TRIPS) | {"distances": matrix(BAYS, DISTANCE)}
AREAS = sites(area=[90] * 3)
NUMBERED = {"facilities": listed("facility", [1, 2, 3])}


@pytest.fixture(params=["plant.xlsx", "plant"])
def saved(request, tmp_path):
    """Writes three machines on three bays in a row, with some tables changed."""

    def save(changes):
        path = str(tmp_path / request.param)
        (write_workbook if "." in request.param else write_folder)(path, LINE | changes)
        return path

    return save


def is_the_line(problem):
    return fingerprint(problem) == fingerprint(qbb.gqap(FLOW, DISTANCE))


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"distances": matrix(BAYS, [[0, 1, 2], [None, 0, 1], [None, None, 0]])},
        {"Budget": [("year", 2026)], "notes on rules": [("saw", "mill")]},
        {"answer": [("facility", "site", "format_version"), ("saw", "left", 1)]},
        facilities(maker=["Acme", "Bolt", "Acme"]),
        {"sites": [("site", "note: x"), *zip(BAYS, [0, 1, 2], strict=True)]},
        flows(("saw", "mill", 2, "rods"), ("saw", "mill", 3, "bars"), *TRIPS[1:], titles=["part"]),
        NUMBERED | {"flows": matrix([1, 2, 3], FLOW)},
        NUMBERED | {"flows": [(0, 1, 2, 3), *matrix([1, 2, 3], FLOW)[1:]]},
    ],
)
def test_the_line_in_forms_that_leave_no_doubt(saved, changes):
    assert is_the_line(qbb.read(saved(changes)))


@pytest.mark.parametrize(
    ("changes", "table", "message"),
    [
        ({"distances": matrix(BAYS, np.triu(DISTANCE))}, "distances", "B3: .* leave those cells"),
        ({"distances": matrix(BAYS, np.tril(DISTANCE))}, "distances", "C2: .* leave those cells"),
        (
            {"distances": matrix(["middle", "left", "right"], [[0, 1, 1], [0, 0, 2], [0, 0, 0]])},
            "distances",
            "one direction",
        ),
        *(
            (AREAS | facilities([name], area=[10, 20, 50, area]), "facilities", f"A5: .*{sign}")
            for name, area, sign in [
                ("Average", 26.666666, "mean"),
                ("Mittelwert", 26.7, "mean"),
                ("Moyenne", 27, "mean"),
                ("Gesamt", 80, "sum"),
                ("Largest", 50, "greatest"),
                ("Typical", 20, "median"),
                ("Anzahl", 3, "count"),
                ("Total with 10% spare", 88, "named like"),
            ]
        ),
        (
            {"facilities": [*LINE["facilities"], (), ("Checked in May",)]},
            "facilities",
            "A6: .* stands apart",
        ),
        (
            AREAS
            | facilities(["Summe"], area=[10, 20, 50, 80])
            | {
                "flows": matrix(
                    [*MACHINES, "Summe"], [[0, 5, 1, 6], [0, 0, 3, 3], [0] * 4, [0, 5, 4, 9]]
                )
            },
            "facilities",
            "A5: 'Summe' seems to be a summary",
        ),
        (
            sites(area=[90] * 3, power=[9] * 3)
            | facilities(["Gesamt"], area=[10, 20, 50, 80], power=[1, 2, 4, 0]),
            "facilities",
            "A5: .* the sum of",
        ),
        (
            {
                "sites": listed("site", MACHINES),
                "distances": matrix(MACHINES, DISTANCE),
                "installation": [("site", *MACHINES), *matrix(MACHINES, FLOW)[1:]],
            },
            "installation",
            "A1: the names fit either way round",
        ),
        (sites(x=[0, 1, 2], y=[0, 0, 0]), "sites", "B1: the column 'x' is unknown"),
        (sites(fixed_cost=[5, None, 7]), "sites", "B1: the column 'fixed cost' is unknown"),
        (sites(yearly_cost=[5, None, 7]), "sites", "B1: the column 'yearly cost' is unknown"),
        (
            sites(fixed_cost=[5, 6, 7]) | facilities(fixed_cost=[0] * 3),
            "sites",
            "B1: the column 'fixed cost' is unknown",
        ),
        (sites(x=[0, 1, 2]) | facilities(x=[0] * 3), "sites", "B1: .*'x' is unknown: positions"),
        (sites(height=[9] * 3) | facilities(height=[4] * 3), "sites", "B1: .*'requires height'"),
        (sites(capacity=[9] * 3) | facilities(height=[4] * 3), "facilities", "'requires height'"),
        (sites(crane=[1, 0, 1]) | facilities(crane=[1, 1, 0]), "sites", "B1: .* a yes or a no"),
        (facilities(crane=["yes", "no", None]), "facilities", "B1: .* holds yes or no"),
        (facilities(requires_height=[4] * 3), "facilities", "B1: .* a column 'offers height'"),
        (sites(offers_height=[4, None, 4]), "sites", "B3: the level is missing"),
        (facilities(allowed=["left, right", None, None]), "facilities", "B1: .* names 'left'"),
        (sites(kind=["wet", "dry", "dry"]) | facilities(kind=["dry"] * 3), "facilities", "match"),
        ({"Separate": [("saw", "mill")]}, "Separate", "A1: this is no table .* names 'saw'"),
        ({"Wishes": [("Keep the saw away from the mill.",)]}, "Wishes", "A1: this is no table"),
        (
            {"apart": [("facility", "other", "min distance"), ("saw", "mill", 2)]},
            "apart",
            "C1: the column 'min distance' is unknown",
        ),
        ({"apart": [("first", "last"), ("saw", "mill")]}, "apart", "A1: .* if this is the header"),
        (flows(("saw", "mill", 5, 2), titles=["rate"]), "flows", "D1: the column 'rate' is unkn"),
        (flows(("saw", "mill", 5, "both"), titles=["direction"]), "flows", "D1: the column"),
        (
            flows(("saw", "mill", 5, "t"), ("saw", "drill", 5, "kg"), titles=["unit"]),
            "flows",
            "D1: .* no units",
        ),
        (flows(*TRIPS, TRIPS[0]), "flows", "C5: row 2 has this pair too"),
        ({"flows": [TRIPS[0], *flows(*TRIPS[1:])["flows"]]}, "flows", "A1: .* above the header"),
        *(
            (NUMBERED | {"flows": rows}, "flows", "A1: this row may hold names or numbers")
            for rows in [
                [(0, 1, 2), (1, 0, 3), (2, 3, 0)],
                [(None, 1, 2), (1, None, 3), (2, 3, None)],
                [(1, 2, 3), (2, 3, 1), (3, 1, 2)],
            ]
        ),
    ],
)
def test_what_may_mean_something_else_is_refused(saved, changes, table, message):
    with pytest.raises(qbb.InputError, match=f"{table}.*{message}"):
        qbb.read(saved(changes))


@pytest.mark.parametrize(
    "changes",
    [
        facilities(["store"], area=[10, 20, 50, 35]),
        facilities(["store"], area=[10, 20, 50, 80]) | flows(*TRIPS, ("store", "saw", 0)),
    ],
)
def test_a_facility_needs_no_flow(saved, changes):
    assert qbb.read(saved(AREAS | changes)).plant.facilities[-1] == "store"


@pytest.mark.parametrize(
    "distances",
    [
        matrix(BAYS, [[0, 1, 2], [0, 0, 1], [2, 1, 0]]),
        [
            ("from", "to", "distance"),
            *[("left", "middle", 1), ("left", "right", 2), ("middle", "right", 1)],
            *[("middle", "left", 0), ("right", "left", 0), ("right", "middle", 0)],
        ],
    ],
)
def test_a_trip_may_be_free_one_way(saved, distances):
    distance = qbb.read(saved({"distances": distances})).plant.distance
    assert distance[:2, :2].tolist() == [[0, 1], [0, 0]]


def test_a_sheet_may_be_named_keep_apart(saved):
    changes = AREAS | facilities(area=[1] * 3) | {"Keep apart": [("saw", "mill")]}
    assert qbb.read(saved(changes)).plant.apart == ((0, 1),)


def test_a_height_that_is_said_to_add_up_does(saved):
    title = {"height (adds up)": [4, 5, 6]}
    assert qbb.read(saved(sites(**title) | facilities(**title))).plant.weights.max() == 6


def test_a_requirement_is_compared_and_the_output_says_so(saved, tmp_path, capsys):
    needs = facilities(area=[1] * 3, requires_height=[6, 6, None], requires_crane=[None, None, "x"])
    rooms = sites(area=[3] * 3, offers_height=[6, 5, 5], offers_crane=["no", "no", "yes"])
    path, page, proof = saved(needs | rooms), tmp_path / "p.html", str(tmp_path / "p.proof")
    assert main(["solve", path, "--quiet", "--report", str(page), "--proof", proof]) == 0
    out = capsys.readouterr().out
    assert re.search(r"objective +8\n.*left +2 of 3  saw, mill\n", out, re.DOTALL)
    for text in (out, page.read_text()):
        assert "What adds up over the facilities at a site: area." in text
        assert "and not added up: height, crane." in text
    assert main(["check", path, proof]) == 0


def test_a_list_holds_only_layouts_that_meet_the_requirements():
    levels = {"requires": {"height": {"mill": 6}}, "offers": {"height": {"left": 9}}}
    result = qbb.solve(qbb.gqap(TRIPS, DISTANCE, sites=BAYS, **levels), solutions=6)
    assert [one.objective for one in result.solutions] == [12, 14]


def edited(tmp_path, changes, edit):
    write_workbook(path := str(tmp_path / "plant.xlsx"), LINE | changes)
    book = openpyxl.load_workbook(path)
    edit(book)
    book.save(path)
    return path


def test_a_number_that_is_merged_over_two_cells_is_refused(tmp_path):
    changes = {"flows": matrix(MACHINES, FLOW)}
    path = edited(tmp_path, changes, lambda book: book["flows"].merge_cells("C2:D2"))
    with pytest.raises(qbb.InputError, match="sheet 'flows', cell D2: it is merged with C2"):
        qbb.read(path)


def test_a_title_may_be_merged(tmp_path):
    changes = {"flows": [["Trips a day"], *matrix(MACHINES, FLOW)]}
    path = edited(tmp_path, changes, lambda book: book["flows"].merge_cells("A1:D1"))
    assert is_the_line(qbb.read(path))


def with_formula(tmp_path, changes, place, formula, saved_value, is_calculated):
    """A workbook that is not calculated is as XlsxWriter saves it."""

    def edit(book):
        book[place[0]][place[1]] = formula
        book.calculation.fullCalcOnLoad = None if is_calculated else True

    path = tmp_path / "saved.xlsx"
    with zipfile.ZipFile(edited(tmp_path, changes, edit)) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            value = f"</f><v>{saved_value}</v>".encode()
            new.writestr(name, re.sub(rb"</f><v ?(/>|></v>)", value, old.read(name)))
    return path


def test_the_zero_that_stands_in_for_a_formulas_value_is_refused(tmp_path):
    path = with_formula(tmp_path, {}, ("distances", "D2"), "=1+1", 0, is_calculated=False)
    with pytest.raises(qbb.InputError, match="cell D2: its formula has no saved value"):
        qbb.read(path)


@pytest.mark.parametrize(
    ("cell", "formula", "value", "is_calculated"),
    [("D2", "=1+1", 2, False), ("D2", "=1+1", 2, True), ("B2", "=1-1", 0, True)],
)
def test_a_formulas_true_value_is_read(tmp_path, cell, formula, value, is_calculated):
    path = with_formula(tmp_path, {}, ("distances", cell), formula, value, is_calculated)
    assert is_the_line(qbb.read(path))


def test_a_formula_over_the_other_rows_is_no_facility(tmp_path):
    changes = AREAS | facilities(["Planned"], area=[10, 20, 50, 0])
    path = with_formula(tmp_path, changes, ("facilities", "B5"), "=1.1*SUM(B2:B4)", 88, True)
    with pytest.raises(qbb.InputError, match=r"A5: 'Planned' .* a formula over the other rows"):
        qbb.read(path)


@pytest.mark.parametrize(
    "flow",
    [
        pd.DataFrame(TRIPLES, columns=["source", "dest", "amount"]),
        pd.DataFrame(TRIPLES, columns=["src", "dst", "amount"]).iloc[:, ::-1],
        {(a, b): amount for a, b, amount in TRIPLES},
        FLOW.tolist(),
        tuple(map(tuple, FLOW.tolist())),
        pd.DataFrame(FLOW),
    ],
)
def test_the_line_from_python(flow):
    assert is_the_line(qbb.gqap(flow, DISTANCE))


def with_margins():
    table = pd.DataFrame(FLOW, MACHINES, MACHINES)
    table["All"] = table.sum(axis=1)
    table.loc["All"] = table.sum()
    return table


def weighed(name, needs=(1, 1, 0), rooms=(2, 2, 2)):
    return {"weights": {name: needs}, "capacities": {name: rooms}}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"distance": np.triu(DISTANCE)}, "one direction only: from 1 to 0"),
        ({"distance": pd.DataFrame(np.tril(DISTANCE), BAYS, BAYS).stack()}, "one direction only"),
        ({"flow": TRIPLES}, "a 3 x 3 matrix or three triples"),
        ({"flow": [(1, 2, 5), (2, 3, 3), (1, 3, 1)]}, "three triples"),
        ({"flow": list(map(list, TRIPLES))}, "three triples"),
        ({"flow": pd.DataFrame(TRIPLES)}, "three triples"),
        ({"flow": pd.DataFrame(TRIPLES, columns=["von", "nach", "Menge"])}, "three triples"),
        ({"distance": [(0, 1, 1), (1, 2, 1), (0, 2, 2)]}, "distance may be"),
        ({"flow": nx.DiGraph([(0, 1, {"tons": 5})])}, "no attribute 'weight'"),
        ({"flow": with_margins(), "capacities": 4}, "'All' seems to be a summary"),
        (
            {"flow": TRIPS, "capacities": 9}
            | {"weights": pd.Series([1, 2, 6, 3], [*MACHINES, "Mittel"])},
            "'Mittel' seems to be a summary",
        ),
        (weighed("Ceiling height (m)"), "give it as requires= and offers="),
        (weighed("crane", rooms=[True, False, True]), "a yes or a no"),
        (weighed("fixed_cost", needs=[0, 0, 0]), "no facility needs any"),
        ({"weights": {0: 1, 1: 2, 2: 1}, "capacities": {0: 2, 1: 2, 2: 2}}, "may name resources"),
        ({"requires": {"height": {0: 6}}}, "offers must be too"),
        ({"requires": {"height": {0: 6}}, "offers": {"hight": [9] * 3}}, "the nearest is 'hight'"),
        ({"requires": {"height": 6}, "offers": {"height": [9] * 3}}, "must be a dict such as"),
    ],
)
def test_arguments_that_may_mean_something_else_are_refused(change, message):
    with pytest.raises(qbb.InputError, match=message):
        qbb.gqap(**{"flow": FLOW, "distance": DISTANCE} | change)
