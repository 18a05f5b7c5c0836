"""Positions, and a plant's further rules and costs."""

import itertools
import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest

import qbb
from qbb.cli.main import main
from qbb.plant.layouts import change_from
from tests.support.ruled_plants import (
    RULES,
    broken,
    feasible_layouts,
    layout_of,
    parts,
    ruled_plant,
)

HALLS = {"north": (0, 0), "east": (30, 40), "south": (0, 90)}
PLANT = {
    "flow": [("oven", "paint", 3), ("press", "oven", 2)],
    "weights": {"area": {"oven": 6, "paint": 5, "press": 4}},
    "capacities": {"area": {"south": 12, "north": 10, "east": 10}},
    "positions": HALLS,
    "metric": "manhattan",
}
TODAY = {"oven": "north", "paint": "south", "press": "east"}


def plant_with(**given):
    return qbb.gqap(**PLANT | given)


@pytest.mark.parametrize("seed", range(40))
def test_the_optimum_and_its_proof_against_every_layout(tmp_path, seed):
    plant = ruled_plant(seed)
    problem = qbb.gqap(**plant)
    costs = feasible_layouts(plant)
    result = qbb.solve(problem, threads=1, proof=tmp_path / "proof")
    assert qbb.check(problem, tmp_path / "proof")
    assert result.status == ("optimal" if costs else "infeasible")
    if costs:
        assert result.objective == pytest.approx(min(costs.values()))
        assert result.objective == pytest.approx(costs[layout_of(result)])
        expected = parts(plant, result.assignment.by_name)
        assert dict.fromkeys(expected, 0) | result.assignment.costs == pytest.approx(expected)


@pytest.mark.parametrize("kind", RULES[:7])
@pytest.mark.parametrize("seed", range(3))
def test_a_list_has_each_of_the_best_layouts_once(kind, seed):
    plant = ruled_plant(seed, n=4, kinds=[kind, "opening"])
    costs = feasible_layouts(plant)
    result = qbb.solve(qbb.gqap(**plant), threads=1, solutions=6)
    assert [one.objective for one in result.solutions] == pytest.approx(sorted(costs.values())[:6])
    assert [costs[layout_of(one)] for one in result.solutions] == pytest.approx(
        sorted(costs.values())[:6]
    )
    assert len(set(map(layout_of, result.solutions))) == len(result.solutions)


@pytest.mark.parametrize("seed", range(25))
def test_the_rules_that_bind_are_those_that_alone_forbid_a_cheaper_step(seed):
    plant = ruled_plant(seed)
    problem = qbb.gqap(**plant)
    for sites, cost in list(feasible_layouts(plant).items())[:3]:
        at = dict(zip(plant["facilities"], sites, strict=True))
        steps = [at | {one: site} for one, site in itertools.product(at, plant["sites"])]
        steps += [at | {a: at[b], b: at[a]} for a, b in itertools.combinations(at, 2)]
        expected = {}
        for step in steps:
            saving = cost - sum(parts(plant, step).values())
            if len(kinds := broken(plant, step)) == 1 and saving > 1e-6:
                expected[kinds[0]] = max(saving, expected.get(kinds[0], 0))
        binding = problem.assignment(problem.as_point("x", at)).binding
        assert {one.kind: one.saving for one in binding[::-1] if one.saving} == pytest.approx(
            expected
        )


def test_the_assignment_says_what_moves_is_rented_and_binds():
    problem = plant_with(
        overflow={"area": {"north": (2, 7)}}, opening={"south": 9}, current=TODAY, most_moves=1
    )
    result = qbb.solve(problem)
    layout = pickle.loads(pickle.dumps(result.assignment))
    assert result.objective == 147
    assert layout.costs == {"traffic": 140, "installation": 0, "opening": 0, "overflow": 7}
    assert layout.moves == (("paint", "south", "north"),)
    assert layout.rented == (("area", "north", 1, 7),)
    assert layout.open_sites == ("north", "east")
    assert layout.binding == (("moves", "the limit of 1 move", 0),)


def test_a_start_is_costed_with_its_rent_and_its_open_sites():
    problem = plant_with(overflow={"north": (2, 7)}, opening={"east": 9, "south": 50})
    start = {"oven": "north", "paint": "north", "press": "east"}
    assert qbb.solve(problem, x0=start, node_limit=0).objective <= 156
    assert (
        change_from(problem, problem.as_point("x0", start), qbb.solve(problem).x).objective == 156
    )


def test_a_start_is_told_which_rules_it_breaks():
    problem = plant_with(
        allow={"oven": ["east", "south"]},
        spacing=[("oven", "paint", None, 80)],
        constraints={"crane": ({("press", "east"): 2}, None, 1)},
        current=TODAY,
    )
    assert change_from(problem, None, qbb.solve(problem).x).breaks == [
        "the list of sites that oven is allowed at",
        "the rule that keeps oven and paint at most 80 apart",
        "the constraint crane",
    ]


@pytest.mark.parametrize("suffix", [".sol", ".json", ".csv", ".xlsx"])
def test_a_written_solution_reads_back(tmp_path, monkeypatch, capsys, suffix):
    problem = plant_with(overflow={"north": (5, 7)}, opening={"north": 9})
    monkeypatch.setattr("qbb.cli.solve.read_problem", lambda *_: problem)
    answer = str(tmp_path / f"answer{suffix}")
    assert main(["solve", "plant", "--solution", answer]) == 0
    capsys.readouterr()
    main(["solve", "plant", "--x0", answer, "--time-limit", "0", "--json"])
    assert json.loads(capsys.readouterr().out)["start"]["objective"] == 9 + 5 * 7


def test_a_rent_that_was_not_needed_is_not_paid():
    problem = plant_with(overflow={"north": (5, 7)})
    wasteful = np.append(problem.as_point("x0", TODAY)[:-1], 5)
    result = qbb.solve(problem, x0=wasteful, time_limit=0)
    assert result.objective == sum(result.assignment.costs.values()) == 410


@pytest.mark.parametrize(
    "positions",
    [
        {site: HALLS[site] for site in ("south", "east", "north")},
        {site: {"y": y, "X": x} for site, (x, y) in HALLS.items()},
        pd.DataFrame(HALLS, index=["x", "y"]).T[["y", "x"]],
        pd.Series(HALLS),
    ],
)
@pytest.mark.parametrize(("metric", "far"), [("manhattan", 70), ("euclidean", 50)])
def test_positions_go_by_name(positions, metric, far):
    plant = plant_with(positions=positions, metric=metric, sites=list(HALLS)).plant
    assert plant.positions.tolist() == [[0, 0], [30, 40], [0, 90]]
    assert plant.distance[0].tolist() == [0, far, 90]


def test_sites_on_a_line_need_one_coordinate():
    problem = qbb.gqap([[0, 5, 3], [0, 0, 1], [0, 0, 0]], positions=[0, 1, 2], metric="manhattan")
    assert qbb.solve(problem).objective == 10


def test_rounding_puts_no_distance_beyond_its_limit():
    positions = {"north": (0, 0), "east": (0.1, 0.2), "south": (9, 9)}
    result = qbb.solve(plant_with(positions=positions, spacing=[("oven", "paint", 0.3, 0.3)]))
    assert result.objective == pytest.approx(0.9)


def test_a_site_of_a_qap_can_rent_a_second_place():
    flow = [[0, 9, 0], [0, 0, 1], [0, 0, 0]]
    given = {"positions": [0, 1, 2], "metric": "manhattan", "overflow": {1: (1, 2)}}
    assert qbb.solve(qbb.gqap(flow, **given)).objective == 3
    assert qbb.solve(qbb.gqap(flow, apart=[(0, 1)], **given)).objective == 10


@pytest.mark.parametrize(
    ("given", "statement"),
    [
        (
            {"allow": {"oven": "north", "paint": ["north"]}},
            "oven and paint are allowed only at north; oven and paint need 11 of area, and north "
            "has 10",
        ),
        (
            {"spacing": [("oven", "paint", 150, None)]},
            "oven and paint must be at least 150 apart, but can be at most 90 apart",
        ),
        (
            {"spacing": [("oven", "paint", None, 60)], "pin": {"oven": "north", "paint": "east"}},
            "oven and paint must be at most 60 apart, but are at least 70 apart",
        ),
        (
            {"current": TODAY, "most_moves": 0, "forbid": [("press", "east")]},
            "press is forbidden at east; nothing may move from today's layout, which has press at "
            "east",
        ),
        (
            {"current": dict.fromkeys(TODAY, "north"), "most_moves": 1, "pin": {"press": "east"}},
            "north has 10 of area, and there oven needs 6, paint needs 5 and press needs 4",
        ),
        (
            {"constraints": [({("oven", "north"): 1, ("press", "east"): 2}, 4, None)]},
            "the constraint 1 needs oven at north and press at east times 2 to count at least 4",
        ),
        (
            {
                "pin": dict.fromkeys(TODAY, "north"),
                "overflow": {"north": (3, 1)},
                "opening": {"north": 5},
            },
            "need 15 of area, and north has 13 with all that may be rented",
        ),
    ],
)
def test_a_conflict_is_told_in_the_words_of_the_plant(given, statement):
    why = qbb.explain(plant_with(**given))
    assert why.statement.startswith("No layout is feasible: ")
    assert why.statement.endswith(f"{statement}.")


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"metric": None}, "positions need a metric"),
        ({"metric": "taxi"}, "unknown metric 'taxi'"),
        ({"positions": None}, "give either distance, or positions and a metric"),
        ({"distance": np.ones((3, 3))}, "not both"),
        ({"distance": np.ones((3, 3)), "positions": None}, "metric is for positions"),
        ({"positions": HALLS | {"east": (1, 2, 3)}}, "the same 1, 2 or 3 coordinates"),
        ({"positions": HALLS | {"east": (1, np.nan)}}, "positions['east'][1] is NaN"),
        ({"positions": HALLS | {"west": (1, 2)}}, "has the label 'west'"),
        ({"positions": pd.DataFrame(HALLS, index=["lat", "lon"]).T}, "the columns x and y"),
        ({"allow": {"oven": []}}, "allow gives 'oven' no site"),
        ({"allow": {"oven": ["nort"]}}, "allow: 'nort' is not a site; the nearest is 'north'"),
        ({"spacing": [("oven", "paint", 5)]}, "(facility, facility, least, most)"),
        ({"spacing": [("oven", "oven", 5, 6)]}, "two different facilities"),
        ({"spacing": [("oven", "paint", 7, 6)]}, "least is 7, which is above most, 6"),
        ({"spacing": [("oven", "paint", None, -1)]}, "cannot be negative"),
        ({"spacing": [("oven", "paint", "5", None)]}, "least must be a finite number or None"),
        ({"opening": {"east": -1}}, "the opening cost of 'east' must be a number that is 0 or"),
        ({"opening": {"east": np.inf}}, "the opening cost of 'east'"),
        ({"overflow": {"aera": {"east": (1, 2)}}}, "'aera' is not a resource"),
        ({"overflow": {"area": {"east": 5}}}, "must be (the most, the price a unit), not 5"),
        ({"overflow": {"area": {"east": (5, -2)}}}, "the price must be a number that is 0 or"),
        ({"overflow": [("east", 5, 2)]}, "such as {'area': {site: (most, price)}}"),
        ({"most_moves": 2}, "so current, which is today's layout, must be too"),
        ({"current": TODAY, "most_moves": 1.5}, "most_moves must be a whole number"),
        ({"current": [("oven", "east"), ("oven", "north")]}, "current places 'oven' twice"),
        ({"current": ["east", "north"]}, "or have 3 sites"),
        ({"constraints": ({("oven", "east"): 1}, 0, 1)}, "constraints must be a list of"),
        ({"constraints": [({"oven": 1}, 0, 1)]}, "the key 'oven' must be (facility, site)"),
        ({"constraints": [({}, 0, 1)]}, "constraint 1 has no terms"),
        ({"constraints": {"c": ({("oven", "east"): 1}, 2, 1)}}, "constraint 'c': lower is 2"),
    ],
)
def test_bad_input_is_refused_with_its_cause(given, cause):
    with pytest.raises(qbb.InputError, match=re.escape(cause)):
        plant_with(**given)


def test_fractional_rent_with_a_rule_that_presolve_empties():
    needs = [2.5, 2.7, 4.9, 1.2, 3.9]
    plant = ruled_plant(1, kinds=[])
    plant["weights"] = {"area": np.outer(needs, np.ones(3))}
    plant["capacities"] = {"area": [7.51, 9.54, 9.68]}
    plant |= {"allow": {"f4": ["s0", "s2"]}, "overflow": {"area": {"s0": (5.8, 21.3)}}}
    del plant["installation"]
    costs = feasible_layouts(plant | {"installation": np.zeros((5, 3))})
    result = qbb.solve(qbb.gqap(**plant), threads=1)
    assert result.objective == pytest.approx(min(costs.values()))
