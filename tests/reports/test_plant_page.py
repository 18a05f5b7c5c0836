"""What a plant's report, text and JSON say."""

import json
import math
import re
from html import unescape

import numpy as np
import pytest

import qbb
from qbb.model.problem import rows
from qbb.plant.layouts import change_from
from qbb.reports.claim import claim_of
from qbb.reports.numbers import amount, column
from qbb.reports.page import result_page
from qbb.reports.result import result_json, result_text
from tests.reports.layouts import laid_out, works


def page_of(problem, *sites, **fields):
    return result_page("p.xlsx", problem, laid_out(problem, *sites, **fields))


def cells(page, section):
    body = re.search(rf'<section id="{section}">(.*?)</section>', page, re.DOTALL)[1]
    found = [re.findall(r"<td.*?>(.*?)</td>", row) for row in body.split("<tr>")]
    return [[unescape(re.sub(r"<.*?>", "", cell)) for cell in row] for row in found if row]


def test_the_answer_comes_first_and_the_solver_last():
    shown, folded = page_of(works()).split("<details>")
    sections = ["answer", "plan", "moves", "assignment", "costs", "flows", "rules"]
    assert re.findall(r'<section id="(\w+)"', shown) == sections
    assert "nodes" not in shown
    assert "nodes" in folded


def test_the_parts_of_the_cost_stand_beside_todays():
    assert cells(page_of(works()), "costs") == [
        ["Traffic", "", "3,000", "203,000", "-200,000"],
        ["Rent", "", "50", "0", "+50"],
        ["Total", "", "3,050", "203,000", "-199,950"],
    ]


def test_flows_both_ways_are_one_where_the_distance_is_the_same():
    assert cells(page_of(works(), (2, 0, 1)), "flows") == [
        ["saw → press", "south → north", "1,000", "200", "200,000", ""],
        ["press ↔ oven", "north ↔ east", "30", "100", "3,000", ""],
    ]


def test_a_flow_has_the_distance_of_its_own_direction():
    problem = qbb.gqap([[0, 2], [3, 0]], [[0, 10], [1, 0]])
    found = [row[2:5] for row in cells(page_of(problem, (0, 1)), "flows")]
    assert found == [["2", "10", "20"], ["3", "1", "3"]]


def test_a_rule_is_shown_with_the_saving_that_it_forbids():
    page = page_of(works(most_moves=0), (2, 0, 1))
    assert cells(page, "rules")[0] == ["The limit of 0 moves", "199,950"]


def test_a_rule_counts_sites_from_1_as_the_rest_of_the_page_does():
    problem = qbb.gqap(np.zeros((2, 2)), 1 - np.eye(2), weights=[3, 4], capacities=[3, 9])
    assert cells(page_of(problem, (0, 1)), "rules") == [["The capacity of site 1", "at its limit"]]


def test_a_new_facility_has_no_arrow_and_leaves_no_cost_to_compare():
    page = page_of(works(current={"press": "north", "oven": "east"}))
    assert cells(page, "moves") == [["saw", "-", "north"]]
    assert 'class="move"' not in page
    assert "Saving" not in page


def test_other_layouts_are_marked_where_they_differ():
    problem = works()
    page = result_page("p", problem, qbb.solve(problem, solutions=2))
    assert cells(page, "solutions") == [
        ["Total cost", "3,050", "6,050"],
        ["Extra cost", "", "+3,000"],
        ["Differences", "", "1"],
        ["Moves", "1", "2"],
        ["oven", "east", "south"],
    ]
    assert re.findall("<mark>(.*?)</mark>", page) == ["south"]


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"status": "time_limit"}, "time limit. No layout can cost less than 2,745, so"),
        ({"status": "optimal"}, "would gain at most 305 (10.0%)."),
        ({"status": "interrupted", "bound": -math.inf}, "could be is not known."),
        ({"status": "node_limit", "objective": None}, "One may still exist."),
        ({"status": "infeasible", "objective": None}, "cannot all be met."),
    ],
)
def test_only_a_closed_gap_is_called_proved(fields, said):
    result = laid_out(works(), **{"bound": 2745.0, "gap": 0.1, "abs_gap": 305.0} | fields)
    claim = claim_of(result, "layout", maximize=False)
    assert not claim.is_proved
    assert said in claim.reason


def test_a_plant_too_large_for_its_q_has_a_page():
    line = np.arange(60.0)
    problem = qbb.gqap(np.eye(60, k=1), np.abs(line[:, None] - line))
    page = page_of(problem, range(60))
    assert page.count('class="card"') == 60
    assert cells(page, "flows")[0][:5] == ["1 → 2", "1 → 2", "1", "1", "1"]


def test_a_plant_without_a_layout_says_so():
    problem = works(pin={"saw": "east", "press": "east"})
    assert "No layout exists." in result_page("p", problem, qbb.solve(problem))


@pytest.mark.parametrize(
    ("number", "text"),
    [
        (1234567.891, "1,234,568"),
        (-1200.0, "-1,200"),
        (0.1 + 0.2, "0.3"),
        (999999.96, "1,000,000"),
        (3e-9, "3e-09"),
        (-0.0, "0"),
        (-math.inf, "-inf"),
    ],
)
def test_an_amount_has_separators_and_no_noise(number, text):
    assert amount(number) == text


def test_a_column_lines_up():
    assert column([144.222, 50.0]) == ["144.2", "50.0"]


def test_the_text_has_the_parts_the_rent_and_the_moves():
    problem = works()
    result = laid_out(problem)
    text = result_text(result, problem, change_from(problem, None, result.x))
    assert re.search(r"objective +3050\n  traffic +3000\n  installation +0\n  overflow +50\n", text)
    assert "Site north rents 10 area, for 50." in text
    assert re.search(r"saw +south +north", text)


def test_the_json_has_the_parts():
    problem = works()
    fields = json.loads(result_json(laid_out(problem), problem))
    assert fields["costs"] == {"traffic": 3000, "installation": 0, "overflow": 50}


def test_the_json_has_the_duals_of_an_optimum():
    """The least of x^2 with x at least b is b^2, whose slope at 3 is 6."""
    problem = qbb.Problem([[1]], None, rows([1], 3, np.inf), bounds=(0, 9), integrality=0)
    fields = json.loads(result_json(qbb.solve(problem), problem))
    assert fields["duals"] == pytest.approx([6])
