import re
import shlex
from pathlib import Path

import pytest

from qbb.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = [
    pytest.param(code, id=page.name)
    for page in PAGES
    for code in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
]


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text("utf-8")):
        target = page.parent / (file or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
