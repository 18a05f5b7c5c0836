"""A plant's rules and further costs on its sheets, in its answer, and written by `qbb.write`."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qbb
from qbb.cli.main import main
from qbb.files.book_writing import write_folder, write_workbook
from qbb.formats.starts import read_solution
from qbb.model.problem import fingerprint
from tests.formats.test_plant_meaning import BAYS, DISTANCE, FLOW, MACHINES, listed, matrix
from tests.support.plants import random_plant

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TABLES = {
    "facilities": listed("facility", MACHINES, area=[10, 20, 50]),
    "sites": listed("site", BAYS, area=[60, 65, 70]),
    "flows": matrix(MACHINES, FLOW),
    "distances": matrix(BAYS, DISTANCE),
}
ARGUMENTS = {
    "flow": FLOW,
    "distance": DISTANCE,
    "weights": {"area": [10, 20, 50]},
    "capacities": {"area": [60, 65, 70]},
    "facilities": MACHINES,
    "sites": BAYS,
}
TODAY = [("facility", "site"), *zip(MACHINES, BAYS, strict=True)]
POINTS = [("site", "x", "y"), ("left", 0, 0), ("middle", 3, 4), ("right", 6, 0)]
PLACED = {"distance": None, "positions": [row[1:] for row in POINTS[1:]]}
SHORT = ("constraint", "facility", "site", "most")
LONG = ("constraint", "facility", "site", "weight", "least", "most")

IN_METRES = {"distances": None, "Distances (m)": TABLES["distances"]}
IN_FEET = {"spacing": [("facility", "other", "least (ft)"), ("saw", "mill", 2)]}


@pytest.fixture(params=["plant.xlsx", "plant"])
def saved(request, tmp_path):
    def save(changes):
        path = str(tmp_path / request.param)
        tables = {name: rows for name, rows in (TABLES | changes).items() if rows}
        (write_workbook if "." in request.param else write_folder)(path, tables)
        return path

    return save


def sites(**columns):
    return {"sites": listed("site", BAYS, area=[60, 65, 70], **columns)}


def rent(*titles, resource="area"):
    """Return sites in square metres, of which one can rent more."""
    rooms = [("site", "area (m²)"), *TABLES["sites"][1:]]
    return {"sites": rooms, "overflow": [("site", "resource", *titles), ("left", resource, 9, 2)]}


def positioned(metric, **tables):
    return {"distances": None, "positions": POINTS, "settings": [("metric", metric)]} | tables


@pytest.mark.parametrize(
    ("changes", "arguments"),
    [
        (positioned("euclidean"), PLACED | {"metric": "euclidean"}),
        (positioned("Rectilinear", distances=[("from", "to")]), PLACED | {"metric": "manhattan"}),
        (
            positioned("manhattan", positions=None) | sites(Y_coord=[0, 4, 0], x_m=[0, 3, 6]),
            PLACED | {"metric": "manhattan"},
        ),
        (
            positioned("manhattan", sites=None, facilities=None),
            PLACED | {"metric": "manhattan", "weights": None, "capacities": None},
        ),
        *(
            ({"allow": rows}, {"allow": {"saw": ["left", "right"]}})
            for rows in [
                [("facility", "site"), ("saw", "left"), ("saw", "right")],
                [("Machine", "Allowed sites"), ("saw", "left, right")],
                [("facility", "site 1", "site 2"), ("saw", "left", "right")],
                [("facility", "site"), ("saw", "left", "right")],
                [("saw", "left", "right")],
                [("facility", *BAYS), ("saw", "x", None, "yes")],
                [(None, *BAYS), ("saw", 1, 0, 1)],
            ]
        ),
        *(
            ({rule: rows}, {rule: [MACHINES]})
            for rule in ("apart", "together")
            for rows in [
                [MACHINES],
                [("facility", "other"), MACHINES],
                [("Dept 1", "Dept 2", "Dept 3"), MACHINES],
                [("A", "B", "C"), MACHINES],
                [("Keep these so",), ("saw, mill and drill",)],
            ]
        ),
        (
            {"apart": [(None, *MACHINES), ("saw", "X", "x")], "together": [("A", "B")]},
            {"apart": [("saw", "mill")]},
        ),
        (
            {"spacing": [("facility", "other", "least", "most"), ("saw", "mill", 2, None)]},
            {"spacing": [("saw", "mill", 2, None)]},
        ),
        (
            {"Spacing": [("Dept A", "Dept B", "Max distance (m)"), ("saw", "mill", 1)]},
            {"spacing": [("saw", "mill", None, 1)]},
        ),
        ({"Opening costs": [("Hall", "Cost"), ("right", 7)]}, {"opening": {"right": 7}}),
        (sites(opening_cost=[0, 0, 7]), {"opening": {"right": 7}}),
        (
            IN_METRES | {"spacing": [("facility", "other", "min (metres)"), ("saw", "mill", 2)]},
            {"spacing": [("saw", "mill", 2, None)]},
        ),
        (
            {"overflow": [("site", "resource", "most", "price"), ("left", "Area", 20, 0.5)]},
            {"overflow": {"area": {"left": (20, 0.5)}}},
        ),
        (
            {"Rent": [("Hall", "Max", "Cost per m²"), ("left", "inf", 2)]},
            {"overflow": {"area": {"left": (np.inf, 2)}}},
        ),
        (
            {"current": TODAY, "settings": [("setting", "value"), ("most moves", 1)]},
            {"current": TODAY[1:], "most_moves": 1},
        ),
        (
            {"layout": [*TODAY[:3], ("drill", None)], "Parameters": [("Max moves: 0",)]},
            {"current": TODAY[1:3], "most_moves": 0},
        ),
        ({"Current layout": TODAY}, {"current": TODAY[1:]}),
        ({"layout": [("facility", "site"), ("gone", "left")]}, {}),
        (
            {"constraints": [SHORT, ("one", "saw", "left", 1), (None, "mill", "left")]},
            {"constraints": {"one": ({("saw", "left"): 1, ("mill", "left"): 1}, None, 1)}},
        ),
        (
            {"constraints": [LONG, ("c", None, None, None, -1, 0), ("C", "saw", "left", -2)]},
            {"constraints": {"c": ({("saw", "left"): -2}, -1, 0)}},
        ),
    ],
)
def test_a_sheet_means_what_its_argument_does(saved, changes, arguments):
    problem = qbb.read(saved(changes))
    expected = qbb.gqap(**ARGUMENTS | arguments)
    assert fingerprint(problem) == fingerprint(expected)
    assert problem.row_names == expected.row_names
    assert problem.plant.current == expected.plant.current


def test_rent_in_the_unit_of_its_resource(saved):
    plant = qbb.read(saved(rent("most (sq m)", "price (€/m2/year)"))).plant
    assert plant.overflows == ((0, 0, 9, 2),)


def test_a_fixed_cost_that_the_facilities_have_too_is_a_budget(saved):
    needs = listed("facility", MACHINES, area=[10, 20, 50], fixed_cost=[2, 3, 7])
    plant = qbb.read(saved(sites(fixed_cost=[9, 8, 8]) | {"facilities": needs})).plant
    assert plant.resources == ("area", "fixed cost")


def test_facilities_that_are_named_like_titles_keep_their_first_rule(saved):
    names = ["Dept A", "Dept B", "Dept C"]
    changes = {"facilities": listed("Abteilung", names, area=[10, 20, 50])}
    path = saved(changes | {"flows": matrix(names, FLOW), "apart": [names[:2], names[1:]]})
    assert qbb.read(path).plant.apart == ((0, 1), (1, 2))


def test_a_pin_of_names_that_are_like_titles_is_no_header(saved):
    names = ["Machine 1", "Machine 2", "Machine 3"]
    halls = ["Hall 1", "Hall 2", "Hall 3"]
    changes = {"flows": matrix(names, FLOW), "distances": matrix(halls, DISTANCE)}
    changes |= {"facilities": [("facility",)], "sites": None, "pin": [("Machine 1", "Hall 1")]}
    assert qbb.read(saved(changes)).plant.pins == ((0, 0),)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (positioned(None), "positions.*B1: positions need a metric"),
        (positioned("shortest"), "settings.*B1: the metric must be"),
        (positioned("manhattan", positions=POINTS[:3]), "'right' has no row"),
        (positioned("manhattan", positions=[*POINTS[:3], ("right", 6)]), "C4: the position is"),
        (positioned("manhattan", positions=[("site", "lat", "lon"), *POINTS[1:]]), "'lat' is unk"),
        (positioned("manhattan", positions=[("site", "x (m)", "y (ft)"), *POINTS[1:]]), "no units"),
        ({"settings": [("metric", "manhattan")]}, "B1: a metric is for positions"),
        ({"distances": None}, "needs a sheet 'distances'"),
        ({"settings": [("most moves", 2)]}, "B1: moves count from today's layout"),
        ({"current": TODAY, "settings": [("most mvoes", 2)]}, "A1: .* nearest is 'most moves'"),
        ({"current": TODAY, "settings": [("most moves", 1.5)]}, "B1: .* a whole number"),
        ({"current": TODAY, "setings": [("most moves", 2)]}, "A1: .* the nearest is 'settings'"),
        ({"current": TODAY, "settings": [("max changes", 2)]}, "A1: .* is not a setting"),
        ({"current": TODAY, "most_moves": [(2,)]}, "A1: this is no table"),
        ({"current": [*TODAY, ("saw", "right")]}, "A5: 'saw' is placed twice"),
        ({"current": [("facility", "site", "cost"), ("saw", "left", 5)]}, "C1: .* is unknown"),
        ({"alow": [("saw", "left")]}, "A1: .* the nearest is 'allow'"),
        ({"spaceing": [("facility", "other"), ("sw", "mil")]}, "the nearest is 'spacing'"),
        ({"allow": [("saw", "left, rigth")]}, "B1: 'rigth' is not a site"),
        ({"allow": [("facility", "site"), ("saw",)]}, "B2: the site is missing"),
        ({"allow": [(None, *BAYS), ("saw", "x"), ("mill", "no")]}, "3: the row allows no site"),
        ({"allow": [(None, *BAYS), ("swa", "x"), ("mill", "x")]}, "A2: 'swa' is not a facility"),
        ({"pin": [("saw", "left", "right")]}, "A1: a pin has one site"),
        ({"apart": [("facility", "other"), ("saw", "mill", 5)]}, "C2: '5' is not a facility"),
        ({"spacing": [("facility", "other", "leest"), ("saw", "mill", 2)]}, "C1: .* is unknown"),
        ({"spacing": [("facility", "other", "least"), ("saw", "mill")]}, "A2: .* has no limit"),
        ({"spacing": [("facility", "other", "min", "max"), ("saw", "mill", 2, 1)]}, "D2: .* below"),
        (IN_FEET | IN_METRES, "spacing.*C1: .* in 'ft', and its counterpart in 'm'"),
        (IN_FEET | {"distances": [("in km",), *TABLES["distances"]]}, "C1: .* counterpart in 'km'"),
        (
            IN_FEET | positioned("manhattan", positions=[("site", "x (m)", "y"), *POINTS[1:]]),
            "spacing.*C1: .* counterpart in 'm'",
        ),
        (
            {"spacing": [("facility", "other", "min (m)", "max (km)"), ("saw", "mill", 1, 2)]},
            "D1: .* counterpart in 'm'",
        ),
        (rent("most (ft²)", "price"), "C1: .* in 'ft2', and its counterpart in 'm2'"),
        (rent("most", "price ($/sq ft)"), "D1: .* in 'ft2'"),
        (rent("most", "Cost per ft²"), "D1: .* in 'ft2'"),
        (rent("most", "price", resource="area (ft²)"), "B2: .* is not a resource"),
        (sites(opening_cost=[5, None, 7]), "C3: the opening cost is missing"),
        (sites(opning_cost=[5, 6, 7]), "C1: the column 'opning cost' is unknown"),
        ({"opening": [("Hall", "cost"), ("lefft", 1)]}, "A2: 'lefft' is not a site"),
        ({"opening": [("site", "cost"), ("left", -1)]}, "B2: .* cannot be negative"),
        ({"opening": [("site", "cost"), ("left", 1)]} | sites(opening_cost=[1, 2, 4]), "unknown"),
        ({"overflow": [("site", "most", "prise"), ("left", 1, 1)]}, "C1: .* is unknown"),
        ({"overflow": [("site", "resource", "most", "price"), ("left", "aera", 1, 1)]}, "B2"),
        ({"overflow": [("site", "most", "price"), ("left", None, 1)]}, "B2: .* write inf"),
        ({"constraints": [SHORT, ("c", "saw", "left")]}, "A2: the rule has no limit"),
        ({"constraints": [SHORT, ("c", "saw", "left", 1), ("c", "mill", "left", 2)]}, "D3: row 2"),
        ({"constraints": [(*SHORT, "sense"), ("c", "saw", "left", 1, "=")]}, "E1: .* is unknown"),
        ({"constraints": [LONG, ("c", "saw", "left", None, 1)]}, "D2: the weight is missing"),
    ],
)
def test_a_slip_in_a_rule_is_refused_with_its_cell(saved, changes, message):
    with pytest.raises(qbb.InputError, match=message):
        qbb.read(saved(changes))


def test_the_answer_has_the_costs_the_moves_and_the_rent(saved, tmp_path, capsys):
    changes = {
        "opening": [("site", "cost"), ("left", 2), ("middle", 100), ("right", 100)],
        "overflow": [("site", "most", "price"), ("left", 30, 0.5)],
        "current": TODAY,
    }
    path = saved(changes)
    answer = str(tmp_path / "answer.xlsx")
    assert main(["solve", path, "--quiet", "--json", "--solution", answer]) == 0
    costs = {"traffic": 0, "installation": 0, "opening": 2, "overflow": 10}
    assert json.loads(capsys.readouterr().out)["assignment"]["costs"] == costs
    book = pd.read_excel(answer, None, index_col=0)
    assert book["summary"]["value"][list(costs)].to_dict() == costs
    assert book["rented"].loc["left"].tolist() == ["area", 20, 0.5, 10]
    assert book["moves"]["from"].to_dict() == {"mill": "middle", "drill": "right"}
    assert read_solution(answer, qbb.read(path))[9:].tolist() == [1, 0, 0, 20]
    assert main(["solve", path, "--quiet", "--x0", answer, "--solution", answer]) == 0


def test_the_template_solves_as_it_is_and_starts_from_its_current_layout(tmp_path, capsys):
    assert main(["generate", "--template", "-o", path := str(tmp_path / "plant.xlsx")]) == 0
    assert main(["solve", path, "--quiet", "--json", "--x0", path]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert (answer["objective"], answer["start"]["objective"]) == (9430, 10800)


def with_every_rule(seed):
    plant = random_plant(seed)
    rng = np.random.default_rng(seed)
    first, second, *_ = plant["facilities"]
    site = plant["sites"][-1]
    if seed % 2:
        positions = rng.random((len(plant["sites"]), rng.integers(1, 4)))
        plant |= {"distance": None, "positions": positions, "metric": "euclidean"}
    if seed % 3:
        plant["flow"] = plant["flow"] * (rng.random(plant["flow"].shape) < 0.2) / 7
    for name in ("weights", "capacities"):
        plant[name] = {f"{key} (adds up)": amounts for key, amounts in plant[name].items()}
    return plant | {
        "allow": {first: plant["sites"][:2]},
        "spacing": [(first, second, 0.5, None), (second, first, None, 7)],
        "opening": {site: 1.234},
        "overflow": {"area (adds up)": {site: (np.inf, 0.1)}},
        "current": {second: site},
        "most_moves": [None, 0, 1][seed % 3],
        "constraints": [({(first, site): -1.5, (second, site): 2}, None, 1)],
    }


@settings(max_examples=20)
@given(seed=st.integers(0, 10**6), name=st.sampled_from(["plant.xlsx", "plant/"]))
def test_a_written_plant_is_read_as_the_same(tmp_path_factory, seed, name):
    problem = qbb.gqap(**with_every_rule(seed))
    qbb.write(problem, path := f"{tmp_path_factory.mktemp('plant')}/{name}")
    again = qbb.read(path)
    assert fingerprint(again) == fingerprint(problem)
    assert (again.names, again.row_names) == (problem.names, problem.row_names)
    assert again.plant.current == problem.plant.current


@pytest.mark.parametrize(
    "distance", [DISTANCE, {(0, 1): 1, (1, 0): 0, (0, 2): 2, (2, 0): 0, (1, 2): 0}]
)
def test_a_plant_without_names_is_written_too(tmp_path, distance):
    problem = qbb.gqap(FLOW, distance)
    qbb.write(problem, tmp_path / "plant.xlsx")
    assert fingerprint(qbb.read(tmp_path / "plant.xlsx")) == fingerprint(problem)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (qbb.gqap(FLOW, DISTANCE, facilities=["saw", "mill", "Total"]), "cannot hold this plant"),
        (qbb.Problem(FLOW), "hold only a plant"),
    ],
)
def test_what_would_be_read_otherwise_is_not_written(tmp_path, problem, message):
    with pytest.raises(qbb.InputError, match=message):
        qbb.write(problem, tmp_path / "plant.xlsx")
    assert list(tmp_path.iterdir()) == []


def test_no_table_in_a_folder_is_written_over(tmp_path):
    (tmp_path / "flows.csv").write_text("mine")
    with pytest.raises(qbb.InputError, match=r"flows\.csv exists"):
        qbb.write(qbb.gqap(FLOW, DISTANCE), f"{tmp_path}/")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_new_facility_counts_as_no_move(saved, capsys, tmp_path):
    path = saved({"current": TODAY[:3], "settings": [("most moves", 0)]})
    main(["solve", path, "--report", str(tmp_path / "page.html")])
    assert "Moves of the facilities that it places: 0." in capsys.readouterr().out
    assert 'that move</dt><dd class="figure">0<' in (tmp_path / "page.html").read_text("utf-8")
