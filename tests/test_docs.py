import re
import shlex
import tomllib
from pathlib import Path

import pytest

from qbb.cli.main import main

ROOT = Path(__file__).parents[1]
MANUAL = sorted(ROOT.glob("docs/*.md"))
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *MANUAL]
EXAMPLES = [
    pytest.param(code, id=page.name)
    for page in PAGES
    for code in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
]


@pytest.fixture
def sdp_at_any_size():
    """The examples get the solver that their readers get."""


@pytest.mark.parametrize("code", EXAMPLES)
def test_the_examples_hold(code):
    assert "assert " in code
    exec(code, {})


def test_the_quick_start_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs/quick-start.md").read_text("utf-8")
    for command in re.findall(r"^\$ qbb (.*)", text, re.MULTILINE):
        assert main(shlex.split(command)) == 0, command
    assert "The gap is exactly 0." in capsys.readouterr().out
    written = {path.suffix for path in tmp_path.iterdir()}
    assert written == {".lp", ".sol", ".html", ".proof", ".mps", ".checkpoint"}


def test_the_plant_prints_what_its_page_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs/plant.md").read_text("utf-8")
    runs = re.findall(r"^\$ qbb (.*)\n((?:[^$`].*\n)*)", text, re.MULTILINE)
    for command, shown in runs:
        assert main(shlex.split(command)) == 0, command
        assert shown in capsys.readouterr().out
    assert {path.suffix for path in tmp_path.iterdir()} == {".xlsx", ".html", ".proof"}


def test_the_run_in_the_readme_is_that_of_its_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["generate", "-o", "example.gqap"]) == 0
    capsys.readouterr()
    assert main(["solve", "example.gqap", "--threads", "1"]) == 0
    readme = (ROOT / "README.md").read_text("utf-8")
    shown = re.search(r"^status .*?(?=^```)", readme, re.MULTILINE | re.DOTALL)[0]
    # The SDP is in single precision, so its bounds' last digits depend on the processor.
    varying = re.compile(r"^seconds .*|\d\d\.\d+(?= \(gap)", re.MULTILINE)
    assert varying.sub("", capsys.readouterr().out) == varying.sub("", shown)


def prose(page):
    """Without code, where a # starts no heading and brackets make no link."""
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", prose(page)):
        target = page.parent / (file or page.name)
        assert target.exists()
        assert not anchor or anchor in anchors(target)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_path_into_the_source_exists(page):
    paths = re.findall(r"`((?:qbb|tests|benchmarks|examples)/[\w/.]*)`", prose(page))
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_readme_links_to_every_page():
    linked = set(re.findall(r"\]\(docs/([\w-]+\.md)\)", prose(ROOT / "README.md")))
    assert linked == {page.name for page in MANUAL}


def test_the_pictures_of_the_layers_are_those_that_are_enforced():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    contracts = settings["tool"]["importlinter"]["contracts"]
    pictures = re.findall(
        r"```text\n(.*?)```", (ROOT / "docs/internals.md").read_text("utf-8"), re.S
    )
    drawn = [re.findall(r"^\| +(.*?) +\|(?:  .*)?$", one, re.MULTILINE) for one in pictures]
    assert drawn == [one["layers"] for one in contracts if one["type"] == "layers"]
