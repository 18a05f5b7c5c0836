"""The report, in a real browser."""

import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from scipy.optimize import LinearConstraint

import qbb
from qbb.cli.main import main
from qbb.files.book_writing import write_workbook
from qbb.reports.page import result_page
from tests.reports.layouts import laid_out, works
from tests.support.plants import renamed

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]
pytestmark = pytest.mark.skipif(BROWSER is None, reason="no Chromium or Chrome is on the PATH")


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER, args=QUIET)


@pytest.fixture
def show(browser):
    """Opens a file. It must ask for nothing else, log nothing, and fit a phone."""
    page, events = browser.new_page(viewport={"width": 380, "height": 700}), []
    for event in ("console", "pageerror", "dialog", "request"):
        page.on(event, lambda happening, event=event: events.append(event))

    def opened(path):
        page.goto(path.as_uri())
        assert events == ["request"]
        assert page.evaluate("document.documentElement.scrollWidth") <= 380
        return page

    yield opened
    page.close()


def cells(page, section):
    return [
        row.locator("td").all_text_contents()
        for row in page.locator(f"#{section} tr:has(td)").all()
    ]


def test_a_gqaps_page(show, small, tmp_path):
    path = tmp_path / "run.html"
    assert main(["solve", small, "--report", str(path), "--reformulation", "eigenvalue"]) == 0
    page = show(path)
    assert page.title() == "small.gqap: optimal"
    assert page.inner_text("#answer strong") == "This layout is proved to be the best."
    assert not page.locator("#result").is_visible()
    page.click("summary")
    assert dict(cells(page, "result"))["objective"] == "95"
    assert cells(page, "assignment") == [["1", "2, 3", "7 of 7"], ["2", "1", "4 of 4"]]
    assert sum(int(row[2][:-1]) for row in cells(page, "time")) == pytest.approx(100, abs=2)
    for line in ("bound", "incumbent"):
        assert page.locator(f"#history path.{line}").first.bounding_box()["width"] > 20
    rungs = [circle.bounding_box()["x"] for circle in page.locator("#ladder circle").all()]
    assert rungs == sorted(rungs)
    assert len(rungs) == 4
    assert rungs[0] < rungs[-1]


def test_a_plants_page(show, tmp_path):
    name, plant, page = "<img src=x onerror=alert(1)>", tmp_path / "p.xlsx", tmp_path / "p.html"
    write_workbook(str(plant), renamed({"paint": name, "north": "<b>n", "area": "<i>a"}))
    options = ["--x0", str(plant), "--solutions", "2", "--report", str(page)]
    assert main(["solve", str(plant), *options]) == 0
    page = show(page)
    assert page.locator("img, b, i").count() == 0
    assert cells(page, "assignment")[1][:2] == ["east", f"{name}, assembly"]
    assert cells(page, "assignment")[1][2] == "240 of 250"
    assert cells(page, "moves")[0] == [name, "<b>n", "east"]
    assert page.locator("dd.figure").all_inner_texts()[:2] == ["9,430", "1,370"]
    assert cells(page, "solutions")[0] == ["Total cost", "9,430", "10,800"]
    assert cells(page, "depths")[0][:2] == ["0", "1"]


@pytest.mark.parametrize("width", [380, 900])
def test_a_plan_with_long_names_stays_legible(show, tmp_path, width):
    sites = ["Assembly and logistics hall " * 3, "W" * 90, "</title></svg><img src=x>"]
    problem = works(sites)
    (tmp_path / "p.html").write_text(result_page("p", problem, laid_out(problem)), "utf-8")
    page = show(tmp_path / "p.html")
    page.set_viewport_size({"width": width, "height": 700})
    assert page.locator("img").count() == 0
    (plan,) = page.locator("svg.plan:visible").all()
    frame = plan.bounding_box()
    assert plan.locator(".site").count() == 3
    for card in plan.locator(".card").all():
        box = card.bounding_box()
        assert frame["x"] <= box["x"] <= frame["x"] + frame["width"] - box["width"]
        assert frame["y"] <= box["y"] <= frame["y"] + frame["height"] - box["height"]
    assert min(text.bounding_box()["height"] for text in plan.locator("text").all()) >= 10


def test_names_stay_text(show, tmp_path):
    names = ["<script>alert(1)</script>", '"><img src=x onerror=alert(1)>', "a&amp;b", "w" * 300]
    problem = qbb.Problem(-np.eye(4), names=names)
    (tmp_path / "p.html").write_text(
        result_page("<b>x<b>.lp", problem, qbb.solve(problem)), "utf-8"
    )
    page = show(tmp_path / "p.html")
    assert cells(page, "values") == [[name, "1"] for name in names]
    assert (page.inner_text("h1"), page.locator("script, img, b").count()) == (
        "<b>x<b>.lp: optimal",
        0,
    )


@pytest.mark.parametrize(
    ("given", "status"),
    [
        ({"constraints": LinearConstraint([1], 2, 2)}, "infeasible"),
        ({"bounds": (-np.inf, 0), "integrality": 0}, "unbounded"),
    ],
)
def test_a_run_with_nothing_to_draw(show, tmp_path, given, status):
    problem = qbb.Problem(None, [1], **given)
    (tmp_path / "p.html").write_text(result_page("m.lp", problem, qbb.solve(problem)), "utf-8")
    assert dict(cells(show(tmp_path / "p.html"), "result"))["status"] == status
    assert "nan" not in (tmp_path / "p.html").read_text()


@pytest.mark.parametrize("limit", [[], ["--time-limit", "0"]], ids=["solved", "unsolved"])
def test_a_comparisons_page(show, small, tmp_path, limit):
    other, path = tmp_path / "<img src=x onerror=alert(1)>.gqap", tmp_path / "runs.html"
    assert main(["generate", "--facilities", "10", "-o", str(other)]) == 0
    assert main(["compare", small, str(other), "--report", str(path), *limit]) == 0
    page = show(path)
    assert [row[0] for row in cells(page, "runs")] == [small] * 3 + [str(other)] * 3
    assert [row[1] for row in cells(page, "summary")] == ["0 of 2" if limit else "2 of 2"] * 3
    for chart in ("seconds", "nodes", "gap"):
        frame = page.locator(f"#{chart} svg").bounding_box()
        lines = page.locator(f"#{chart} path.data").all()
        colours = {line.evaluate("path => getComputedStyle(path).stroke") for line in lines}
        assert len(colours - {"none"}) == 3
        for box in (line.bounding_box() for line in lines):
            assert 0.7 * frame["width"] < box["width"] < frame["width"]
            assert frame["y"] <= box["y"] <= frame["y"] + frame["height"] - box["height"]
            if chart == "gap":
                assert (box["height"] > 0.5 * frame["height"]) == (not limit)
