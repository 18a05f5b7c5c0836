"""A plant's tables in the spellings that people use, and as LibreOffice saves them."""

import numpy as np
import pytest

import qbb
from qbb.files.book_writing import write_folder, write_workbook
from qbb.model.problem import fingerprint
from tests.formats.saving import SAVED
from tests.formats.test_plant_meaning import BAYS, DISTANCE, FLOW, MACHINES, TRIPS, listed, matrix

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FLOWS = matrix(MACHINES, FLOW)
DISTANCES = matrix(BAYS, DISTANCE)
TWO = {"flows": FLOWS, "distances": DISTANCES}
LISTS = {"facilities": listed("facility", MACHINES), "sites": listed("site", BAYS)}
NUMBERED = {"facilities": listed("facility", [1, 2, 3]), "sites": listed("site", [1, 2, 3])}
NEEDS = listed("facility", MACHINES, area=[10, 20, 50])
ROOMS = listed("site", BAYS, area=[60, 65, 70])


@pytest.fixture(params=["plant.xlsx", "plant"])
def read(request, tmp_path):
    def saved_and_read(tables):
        path = str(tmp_path / request.param)
        (write_workbook if "." in request.param else write_folder)(path, tables)
        return qbb.read(path)

    return saved_and_read


def is_the_line(problem, **arguments):
    return fingerprint(problem) == fingerprint(qbb.gqap(FLOW, DISTANCE, **arguments))


def marked(names, numbers, mark):
    cells = numbers.astype(object)
    np.fill_diagonal(cells, mark)
    return matrix(names, cells)


def with_totals(column, row):
    rows = [[*cells, total] for cells, total in zip(FLOWS, [column, 6, 3, 0], strict=True)]
    return [*rows, [row, 0, 5, 4, 9]]


FLOW_FORMS = [
    FLOWS,
    *(marked(MACHINES, FLOW, mark) for mark in ["X", "M", "30M", "n/a", "---", "∞"]),
    with_totals("Total out", "Total in"),
    with_totals("Total", "Total"),
    with_totals("Summe", "Summe"),
    with_totals("Abgang", "Zugang"),
    with_totals(None, None),
    [[*row, note] for row, note in zip(FLOWS, ["Hinweis", "by truck", None, None], strict=True)],
    [["From", "To"], *FLOWS],
    [[None, "To"], ["From", *MACHINES], *FLOWS[1:]],
    [FLOWS[0], [None, "t/day", "t/day", "t/day"], *FLOWS[1:]],
    [FLOWS[0], ["from"], *FLOWS[1:]],
    [[None, None, 1, 2, 3], *([k or None, *row] for k, row in enumerate(FLOWS))],
    [[None, "mill", "drill"], ["saw", 5, 1], ["mill", None, 3]],
    FLOW.tolist(),
    [["Trips a day"], [], *FLOW.tolist()],
    [row[1:] for row in marked(MACHINES, FLOW, "X")[1:]],
    [MACHINES, *FLOW.tolist()],
    FLOWS[1:],
    *(
        [titles, *TRIPS]
        for titles in [
            ("From Dept", "To Dept", "Flow"),
            ("source", "dest", "amount"),
            ("from_department", "to_department", "trips per day"),
            ("FromMachine", "ToMachine", "Volume (t)"),
            ("Dept From", "Dept To", "Qty"),
            ("von", "nach", "Menge"),
            ("Facility 1", "Facility 2", "Flow"),
        ]
    ),
    [("from", "to", "flow"), (None, None, "t/day"), *TRIPS],
    [("From", "To", "Flow"), ("Dept", "Dept", "per day"), *TRIPS],
    [(None, None, "flow"), ("from", "to"), *TRIPS],
    TRIPS,
    [("Trips a day",), *TRIPS],
]
DISTANCE_FORMS = [
    *(marked(BAYS, DISTANCE, mark) for mark in ["X", "M", "30M", "n/a", "inf"]),
    DISTANCE.tolist(),
    [[0], [1, 0], [2, 1, 0]],
    [[None, "left", "middle"], ["middle", 1], ["right", 2, 1]],
    [("A", "B", "m"), ("left", "middle", 1), ("left", "right", 2), ("middle", "right", 1)],
    [("left", "middle", 1), ("left", "right", 2), ("middle", "right", 1)],
]


@pytest.mark.parametrize("lists", [{}, LISTS], ids=["alone", "listed"])
@pytest.mark.parametrize(
    "table",
    [
        *({"flows": rows} for rows in FLOW_FORMS),
        *({"distances": rows} for rows in DISTANCE_FORMS),
    ],
)
def test_flows_and_distances_in_other_forms(read, lists, table):
    assert is_the_line(read(TWO | lists | table))


@pytest.mark.parametrize("lists", [{}, NUMBERED], ids=["alone", "listed"])
@pytest.mark.parametrize(
    "form",
    [
        lambda numbers: numbers.tolist(),
        lambda numbers: matrix([1, 2, 3], numbers),
        lambda numbers: marked([1, 2, 3], numbers, None),
        lambda numbers: [["From/To", 1, 2, 3], *marked([1, 2, 3], numbers, "X")[1:]],
        lambda numbers: [[1, 2, 3], *numbers.tolist()],
    ],
)
def test_matrices_with_numbers_for_names(read, lists, form):
    assert is_the_line(read({"flows": form(FLOW), "distances": form(DISTANCE)} | lists))


@pytest.mark.parametrize(
    "names",
    [
        ("Departments", "Halls", "From-To", "Distance matrix"),
        ("1. Machines", "2. Bays", "3. Flow matrix", "4. Distances (m)"),
        ("dept_list", "location_data", "flow_tbl", "dist_tbl"),
        ("Workstations", "Buildings", "Material flow", "From-To distances"),
    ],
)
def test_sheets_with_other_names(read, names):
    problem = read(dict(zip(names, [NEEDS, ROOMS, FLOWS, DISTANCES], strict=True)))
    assert is_the_line(problem, weights=[10, 20, 50], capacities=[60, 65, 70])


@pytest.mark.parametrize(
    "tables",
    [
        {"Sheet1": [["Our plant"], ["Flows"], *FLOWS, [], ["Distances in m"], *DISTANCES]},
        {"Sheet1": [["Flow matrix"], *FLOWS], "Sheet2": [["Distance"], *DISTANCES]},
        TWO | LISTS | {"Cash flow": [("year", 2026)], "Machines": [("maker", "Acme")]},
        TWO | {"Settings": [("currency", "EUR")], "Constraints": [("Stay within the budget.",)]},
        TWO | {"Constants": [("rate", 0.5)], "Positions": [("job", "staff"), ("welder", 4)]},
        TWO | {"installation": [("facility", *BAYS)]},
        TWO | {"facilities": [[name] for name in MACHINES]},
    ],
)
def test_other_arrangements_of_the_sheets(read, tables):
    assert is_the_line(read(tables))


def test_a_folder_of_matrices_from_numpy(tmp_path):
    np.savetxt(tmp_path / "flow.csv", FLOW)
    np.savetxt(tmp_path / "distance.csv", DISTANCE, "%3d")
    assert is_the_line(qbb.read(tmp_path))


def titled(rows, *header):
    return [*header, *rows[1:]]


@pytest.mark.parametrize(
    ("needs", "rooms"),
    [
        ([("Department", "Area needed (m²)")], [("Hall", "Floor area (m²)")]),
        ([("Dept", "area_required_sqm")], [("Location", "Available space [m2]")]),
        ([("Machine", "Footprint")], [("Bay", "Area capacity")]),
        ([("facility", "Area (m²)")], [("site", "Capacity (m²)")]),
        ([("facility", "area"), (None, "m²")], [("site", "area"), ("unit", "sq m")]),
        ([("facility", "Needs"), (None, "area")], [(None, "area"), ("site",)]),
        ([("facility", "area"), ("Einheit", "m²")], [("site", "area")]),
        ([(None, "area")], [("Halle", "area")]),
    ],
)
def test_needs_and_capacities_with_other_titles(read, needs, rooms):
    problem = read(TWO | {"facilities": titled(NEEDS, *needs), "sites": titled(ROOMS, *rooms)})
    assert is_the_line(problem, weights=[10, 20, 50], capacities=[60, 65, 70])


def test_each_need_finds_its_own_capacity(read):
    needs = listed("facility", MACHINES, Power_demand=[1, 2, 3], Area_needed=[10, 20, 50])
    rooms = listed("site", BAYS, Floor_area=[60] * 3, Max_power=[9] * 3)
    plant = read(TWO | {"facilities": needs, "sites": rooms}).plant
    assert plant.weights[:, :, 0].tolist() == [[10, 20, 50], [1, 2, 3]]


@pytest.mark.parametrize(("names", "found"), [(MACHINES, MACHINES), ([7, 8, 9], ["7", "8", "9"])])
def test_the_names_are_those_that_the_flows_use(read, names, found):
    facilities = [("Dept ID", "Name"), *zip([7, 8, 9], MACHINES, strict=True)]
    problem = read(TWO | {"facilities": facilities, "flows": matrix(names, FLOW)})
    assert list(problem.plant.facilities) == found


def test_installation_costs_need_no_labels(read):
    costs = np.arange(9).reshape(3, 3)
    assert is_the_line(read(TWO | {"installation": costs.tolist()}), installation=costs)


def test_a_list_of_numbers_needs_no_header(read):
    trips = [(1, 2, 5), (1, 3, 1), (2, 3, 3), (3, 2, 4)]
    flow = read(TWO | {"flows": trips}).plant.flow
    assert flow.tolist() == [[0, 5, 1], [0, 0, 3], [0, 4, 0]]


def test_two_trips_with_no_header_are_no_matrix(read):
    flow = read(TWO | {"flows": [("saw", "mill", 5), ("mill", "drill", 3)]}).plant.flow
    assert flow.tolist() == [[0, 5, 0], [0, 0, 3], [0, 0, 0]]


def through_a_store(one, other):
    return TWO | {"flows": [("from", "to", "flow"), (one, "store", 5), ("store", other, 3)]}


@pytest.mark.parametrize(
    ("name", "slip"),
    [
        ("lathe", "lathw"),
        ("press", "oress"),
        ("saw", "swa"),
        ("saw", "sw"),
        ("assembly", "asembley"),
        ("paint shop", "paintshop"),
        ("paint shop", "paint-shop"),
        ("lathe 2", "lythe 2"),
        ("cell 2", "cell2"),
    ],
)
def test_a_misspelt_name_makes_no_new_facility(read, name, slip):
    with pytest.raises(qbb.InputError, match=f"B3: '{slip}' may be a slip for '{name}'"):
        read(through_a_store(name, slip))


@pytest.mark.parametrize(
    "names",
    [
        ("milling", "drilling"),
        ("unloading", "loading"),
        ("line A", "line B"),
        ("line VII", "line III"),
        ("press 1", "press 2"),
        ("1-11", "11-1"),
    ],
)
def test_names_that_are_plainly_two_are_read(read, names):
    assert read(through_a_store(*names)).plant.facilities[::2] == names


@pytest.mark.parametrize("names", [("picking", "packing", "dock"), ("DeptA", "DeptB", "DeptC")])
def test_names_that_are_alike_are_read_if_linked_or_counted(read, names):
    trips = [("from", "to", "flow"), (*names[:2], 5), (*names[1:], 3)]
    assert read(TWO | {"flows": trips}).plant.facilities == names


SHARED = {"facilities": NEEDS, "sites": ROOMS}
ONE_WAY = matrix(BAYS, [[0, 1, 2], [3, 0, 1], [2, 1, 0]])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"flows": [[None, "saw", "mil", "drill"], *FLOWS[1:]]}, "C1: 'mil' has a column and no"),
        (LISTS | {"flows": [[None, "saw", "mil", "drill"], *FLOWS[1:]]}, "C1: 'mil' is not a"),
        ({"flows": [*FLOWS, ["Typical", 0, 2, 1]]}, "A5: 'Typical' has a row and no column"),
        ({"flows": [[0, 1, 2], [1, 0, 3], [2, 3, 0]]}, "A1: this row may hold names or numbers"),
        ({"flows": [[1, 2, 5], [2, 3, 3], [1, 3, 1]]}, "A1: this row may hold names or numbers"),
        ({"flows": [["-", 5, 1], ["-", "-", 3], ["-"] * 3]}, "B1: .* where the matrix starts"),
        (LISTS | {"flows": [[0, 5], [0, 0]]}, "A1: .* must be 3 by 3, and this is 2 by 2"),
        ({"flows": [("from", "to", "flow"), *TRIPS, ("mil", "saw", 1)]}, "A5: 'mil' may be a slip"),
        (
            {"flows": [[*row, at] for row, at in zip(FLOWS, ["today", *BAYS], strict=True)]},
            "E1: 'today' is not a facility",
        ),
        ({"flows": [("from", "to", "flow"), *TRIPS, ("Total", "all", 9)]}, "A5: .* a summary"),
        ({"flows": [row[1:] for row in with_totals(None, None)[1:]]}, "hold the sums of the"),
        (
            {
                "distances": matrix(
                    [*BAYS, "Summe"], [[0, 1, 2, 3], [1, 0, 1, 2], [2, 1, 0, 3], [3, 2, 3, 0]]
                )
            },
            "A5: the last row and column hold the sums",
        ),
        ({"distances": titled(DISTANCES, DISTANCES[0], [None, "m", "m", "km"])}, "D2: .* units"),
        ({"facilities": listed("facility", MACHINES, allowed=["lft", None, None])}, "B1: .* rules"),
        ({"pin (old)": [("saw", "left")]}, "A1: this is no table"),
        ({"flows": [("von", "nach", 2026), *TRIPS]}, "A1: the table needs a header"),
        (LISTS | {"flows": [("von", "nach", 2026), *TRIPS]}, "A1: 'von' is not a facility"),
        ({"flows": [*TRIPS, ("drill", "saw", "many")]}, "C4: the flow must be a number"),
        ({"flows": [*TRIPS, ("drill", "saw")]}, "C4: the flow is missing"),
        ({"flows": TRIPS, "distances": ONE_WAY}, "A1: .* by direction"),
        (NUMBERED | {"flows": FLOW.tolist(), "distances": matrix([1, 2], [[0, 1], [1, 0]])}, "A1"),
        (SHARED | {"distances": marked(BAYS, DISTANCE, "30M")}, "B2: '30M' may be a mark or a"),
        ({"distances": matrix(BAYS, [[0, "n/a", 2], [1, 0, 1], [2, 1, 0]])}, "C2: .* not 'n/a'"),
        ({"flows": [("a", "b", "flow"), *TRIPS], "distances": ONE_WAY}, "A1: .* by direction"),
        ({"distances": matrix(BAYS[:2], [[0, 1], [1, 0]])}, "2 sites are too few for 3"),
        ({"facilities": NEEDS}, "B1: .* no sheet 'sites' gives the capacities"),
        (
            {"facilities": titled(NEEDS, ("facility", "area"), (None, "ft²"))}
            | {"sites": titled(ROOMS, ("site", "Floor area (m²)"))},
            "B1: .* is in 'ft2', and its counterpart in 'm2'",
        ),
        (
            SHARED | {"sites": listed("site", BAYS, total_area=[90] * 3, free_area=[60] * 3)},
            "B1: .* may be 'total area' or 'free area'",
        ),
        (
            SHARED | {"facilities": listed("facility", MACHINES, office_area=[1, 2, 4])},
            "B1: the column 'office area' is unknown",
        ),
        (
            {"facilities": listed("facility", MACHINES, height_needed=[1, 2, 4])}
            | {"sites": listed("site", BAYS, height=[9] * 3)},
            "B1: 'height needed' seems to be a level",
        ),
        ({"flows": None, "Flow 2025": FLOWS, "Flow 2026": FLOWS}, "are the same table, 'flows'"),
        ({"flows": None, "Sheet1": FLOWS}, "needs a sheet 'flows'.* 'Sheet1'"),
        ({"distances": matrix(MACHINES, DISTANCE), "costs": FLOWS}, "or of a unit of flow"),
    ],
)
def test_what_stays_ambiguous_is_refused(read, tables, message):
    with pytest.raises(qbb.InputError, match=message):
        read({name: rows for name, rows in (TWO | tables).items() if rows})


@pytest.mark.parametrize(("name", "optimum"), [("charts", 10), ("lists", 8), ("template", 9430)])
def test_workbooks_that_libreoffice_saved(name, optimum):
    assert qbb.solve(qbb.read(SAVED / f"{name}.xlsx")).objective == optimum
