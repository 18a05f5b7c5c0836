"""The geometry of a plant's plan."""

import re

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

import qbb
from qbb.reports.page import result_page
from qbb.reports.plan.cards import shortened, text_width, without_common_start
from qbb.reports.plan.points import site_points
from qbb.reports.plan.sheet import Sheet
from tests.reports.layouts import laid_out, works

RANDOM = np.random.default_rng(0)
GRID = np.argwhere(np.ones((3, 4)))
SHAPES = {
    "one": np.zeros((1, 2)),
    "at one point": np.ones((40, 2)),
    "along": np.c_[np.arange(12.0), np.zeros(12)],
    "across": np.c_[np.zeros(30), np.arange(30.0)],
    "one far off": np.r_[RANDOM.random((9, 2)), [[1e9, 1e9]]],
    "tiny": 1e-12 * RANDOM.random((25, 2)),
}


def wide_plan(problem, *sites):
    page = result_page("p", problem, laid_out(problem, *sites))
    return re.search(r'<svg class="plan wide".*?<svg class="plan narrow"', page, re.DOTALL)[0]


def card_centres(plan):
    boxes = re.findall(r'"card" x="(.*?)" y="(.*?)" width="(.*?)" height="(.*?)"', plan)
    boxes = np.array(boxes, float)
    return boxes[:, :2] + boxes[:, 2:] / 2


@pytest.mark.parametrize("shape", SHAPES)
def test_cards_never_overlap_or_leave_the_sheet(shape):
    card = np.array([80.0, 40.0])
    centres = Sheet(SHAPES[shape], 346.0, card).centres
    assert (pdist(centres / card, "chebyshev") > 1).all()
    assert (np.abs(centres[:, 0] - 173) <= 173 - 40).all()


@pytest.mark.parametrize("points", [RANDOM.random((9, 2)), SHAPES["along"], GRID[[0, 0, 5]]])
def test_distances_of_a_plane_are_drawn_to_scale(points):
    distance = cdist(points, points)
    plant = qbb.gqap(np.ones((2, 2)), distance).plant
    drawn = pdist(site_points(plant, np.arange(len(points))).xy)
    assert drawn * distance.max() == pytest.approx(pdist(points), abs=0.01)


def test_positions_are_drawn_to_scale_with_y_upwards():
    north, east, south = card_centres(wide_plan(works()))
    unit = (east[0] - north[0]) / 100
    assert unit > 0
    assert south - north == pytest.approx([0, 200 * unit], abs=0.5)


def test_an_arrow_points_from_todays_site_to_the_new_one():
    plan = wide_plan(works())
    (path,) = re.findall(r'class="move" d="(.*?)"', plan)
    start, _, end = np.array(re.findall(r"[-\d.]+", path), float).reshape(3, 2)
    assert cdist([start, end], card_centres(plan)).argmin(axis=1).tolist() == [2, 0]


def test_a_line_carries_the_traffic_of_both_ways_and_none_within_a_site():
    assert re.findall(r"<title>(\w+ and .*?)</title>", wide_plan(works())) == ["north and east: 30"]


def test_a_qap_whose_first_matrix_is_the_grid_is_drawn_as_that_grid():
    grid = cdist(GRID, GRID)
    flow = np.triu(np.random.default_rng(1).integers(0, 9, (12, 12)) ** 2, 1)
    sites = np.random.default_rng(2).permutation(12)
    drawn = pdist(card_centres(wide_plan(qbb.gqap(grid, flow + flow.T), sites))[sites])
    assert drawn / drawn[0] == pytest.approx(pdist(GRID), rel=0.02)


@pytest.mark.parametrize("sites", [1, 2, 7])
@pytest.mark.parametrize("apart", [0, 1])
def test_sites_that_are_all_as_far_apart_each_get_a_card(sites, apart):
    plant = {"weights": [1, 1], "capacities": np.full(sites, 2)}
    plan = wide_plan(
        qbb.gqap(np.ones((2, 2)), apart * (1 - np.eye(sites)), **plant), (0, sites - 1)
    )
    assert len(card_centres(plan)) == sites
    assert "nan" not in plan


def test_of_very_many_sites_only_those_in_use_are_drawn():
    line = np.arange(200.0)
    problem = qbb.gqap(np.ones((2, 2)), np.abs(line[:, None] - line))
    assert len(card_centres(wide_plan(problem, (3, 170)))) == 2


def test_a_long_name_keeps_both_ends():
    short = shortened("Surface finishing and drying 12", 100, 11)
    assert re.fullmatch(r"Surface.*….*12", short)
    assert text_width(short, 11) <= 100


def test_names_lose_only_a_long_common_start():
    assert without_common_start(["Production hall 1", "Production hall 12"]) == ["…1", "…12"]
    assert without_common_start(["Hall 1", "Hall 2"]) == ["Hall 1", "Hall 2"]
