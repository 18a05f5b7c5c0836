import csv
import json
import re
import shlex
import sys
from pathlib import Path

import pytest

from qbb.cli.main import main
from qbb.reports.comparison import Comparison, summary
from qbb.reports.comparison_charts import profile
from qbb.study import compare

NONCONVEX = (
    "Minimize\n obj: [ 2 x * y - 4 x^2 ] / 2\nSubject To\n c: x + y >= {}\nBinary\n x y\nEnd\n"
)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("bent.lp").write_text(NONCONVEX.format(1))
    Path("none.lp").write_text(NONCONVEX.format(3))


def table(path="runs.csv"):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def before_each_row(monkeypatch, action):
    runs = compare.runs

    def watched(*arguments, **options):
        return (action(k, row) or row for k, row in enumerate(runs(*arguments, **options)))

    monkeypatch.setattr(compare, "runs", watched)


def test_the_manuals_commands(capsys):
    page = (Path(__file__).parents[2] / "docs/bounds.md").read_text("utf-8")
    for command in re.findall(r"^qbb ((?:generate|compare) .*)", page, re.MULTILINE):
        assert main(shlex.split(command)) == 0
    out, err = capsys.readouterr()
    assert "[12/12] b.lp, seed 1, chr-exact: optimal" in err
    assert re.search(r"^chr-exact +4 of 4 ", out, re.MULTILINE)
    assert "The runs agree" in out
    rows = table()
    assert len({(row["instance"], row["objective"]) for row in rows}) == 2
    assert all(f"`{key}`" in page for key in rows[0])


def test_json_and_csv_hold_the_same_runs_once_each(small, capsys):
    files = [small, "none.lp", small]
    options = ["--bounds", "chr", "continuous", "chr", "--seeds", "3", "3", "--csv", "runs.csv"]
    assert main(["compare", *files, *options, "--json", "--quiet"]) == 0
    out, err = capsys.readouterr()
    found = json.loads(out)
    assert (err, found["complete"], found["disagreements"]) == ("", True, [])
    assert [row["objective"] for row in found["rows"]] == [95, 95, None, None]
    assert [row["dual_bound"] for row in table()] == ["95.0", "95.0", "", ""]
    assert found["rows"][0]["history"][-1]["gap"] == 0
    assert [arm["solved"] for arm in found["summary"]] == [2, 2]


def test_arms_with_options_and_functions_of_their_own(small, monkeypatch, capsys):
    monkeypatch.setattr("sys.path", [*sys.path])
    Path("my_rules.py").write_text("seen = []\nbound = seen.append\n")
    words = "--arm <paper> bound=chr-exact without=fixing,presolve node-limit=50 --arm mine"
    files = ["--csv", "runs.csv", "--report", "runs.html"]
    assert main(["compare", small, *shlex.split(words), "bound=my_rules:bound", *files]) == 0
    assert sys.modules.pop("my_rules").seen
    assert [(row["arm"], row["bound"], row["node_limit"]) for row in table()] == [
        ("<paper>", "chr-exact", "50"),
        ("mine", "function", ""),
    ]
    assert re.search(r"^<paper> +1 of 1 ", capsys.readouterr().out, re.MULTILINE)
    assert "<paper>" not in Path("runs.html").read_text("utf-8")


def test_finished_rows_are_on_disk_at_once_and_outlast_ctrl_c(small, monkeypatch, capsys):
    def stop_the_fifth(k, _):
        assert k == 0 or len(table()) == k
        if k == 4:
            raise KeyboardInterrupt

    before_each_row(monkeypatch, stop_the_fifth)
    files = ["--csv", "runs.csv", "--report", "runs.html"]
    assert main(["compare", small, "--seeds", "0", "1", *files]) == 130
    assert len(table()) == 4
    for text in (capsys.readouterr().out, Path("runs.html").read_text("utf-8")):
        assert "Only 4 of the 6 runs" in text
        assert "1 of 1" in text


def test_ctrl_c_before_any_row_keeps_an_older_table(small, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    before_each_row(monkeypatch, stop)
    Path("runs.csv").write_text("older")
    assert main(["compare", small, "--csv", "runs.csv"]) == 130
    assert Path("runs.csv").read_text() == "older"


def test_runs_that_disagree_are_named(small, monkeypatch, capsys):
    before_each_row(monkeypatch, lambda k, row: row | {"objective": 90.0} if k == 1 else row)
    assert main(["compare", small]) == 1
    assert "but chr with seed 0 reaches 90.0" in capsys.readouterr().out


def test_a_file_that_is_refused_on_the_way_stops_no_other(capsys):
    Path("=bowl.lp").write_text(NONCONVEX.format(1).replace("2 x * y - ", ""))
    options = ["--reformulation", "none", "--csv", "runs.csv"]
    assert main(["compare", "bent.lp", "=bowl.lp", *options]) == 2
    assert "qbb: error: bent.lp: " in capsys.readouterr().err
    assert [row["instance"] for row in table()] == ["'=bowl.lp"] * 3


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("absent.lp", "absent.lp"),
        ("--seeds -1", "seed"),
        ("--bounds exact", "invalid choice"),
        ("--arm a --bounds chr", "not allowed with"),
        ("--arm a --arm a", "two arms have the name 'a'"),
        ("--arm bound=chr", "needs a name"),
        ("--arm a none.lp", "put the files before --arm"),
        ("--arm a gap=wide", "arm 'a': gap cannot be 'wide'"),
        ("--arm a colour=red", "arm 'a': unknown option 'colour'"),
        ("--arm a branch=absent:rule", "cannot load 'absent:rule'"),
        ("--time-limit -1", "time_limit"),
        ("none.lp --csv none.lp", "would replace the problem file"),
        ("--csv same --report same", "would replace the table"),
        ("--report no/folder.html", "no/folder.html"),
    ],
)
def test_bad_input_is_refused_before_any_run(words, cause, capsys):
    assert main(["compare", "bent.lp", *words.split()]) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert err.count("\n") == 1
    assert cause in err


def test_the_summary_and_the_profile_of_known_runs():
    times = {"a": [0.9, 3.9, 8.0, 1.0], "b": [1.8, 0.975, 2.0]}
    rows = [
        {
            "instance": str(k),
            "seed": 0,
            "arm": arm,
            "bound": "chr",
            "seconds": t,
            "nodes": [0, 30, 999, 5][k],
        }
        | {"status": "time_limit" if t == 8.0 else "optimal"}
        for arm in times
        for k, t in enumerate(times[arm])
    ]
    comparison = Comparison("ab", rows, 8)
    a, b = summary(comparison)
    assert (a["cases"], a["solved"], b["solved"], a["fastest"], b["fastest"]) == (3, 2, 3, 1, 2)
    assert (a["seconds"], a["nodes"]) == pytest.approx(((1 * 4 * 8.1) ** (1 / 3) - 0.1, 10))
    assert profile(comparison.cases, "a", "seconds") == [(1, 1 / 3), (4, 2 / 3)]
    assert profile(comparison.cases, "b", "seconds") == [(1, 2 / 3), (2, 1)]
