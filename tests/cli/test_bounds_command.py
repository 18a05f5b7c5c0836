import csv
import io
import json

import pytest

from qbb.cli.main import main
from tests.support.problems import SMALL_GQAP

LINEAR_GQAP = SMALL_GQAP.replace("3 2 2", "3 2 0")  # its optimum is 1 + 1 + 2


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.gqap").write_text(SMALL_GQAP)
    (tmp_path / "linear.gqap").write_text(LINEAR_GQAP)


def test_the_table_has_both_runs(capsys):
    assert main(["bounds", "small.gqap", "linear.gqap"]) == 0
    small, linear = capsys.readouterr().out.split("\n\n")
    rows = [line.split() for line in small.splitlines()]
    assert rows[:3] == [["small.gqap"], ["before", "after"], ["reformulation", "none", "strong"]]
    assert ["best", "integer", "value", "95", "95"] in rows
    assert "heuristic" in small
    assert "heuristic" not in linear
    assert "cut short" not in small + linear


def test_a_bound_that_was_cut_short_is_marked(capsys):
    arguments = ["--reformulation", "eigenvalue", "--iteration-limit", "0"]
    assert main(["bounds", "small.gqap", *arguments]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert "cut short" in next(line for line in lines if "CHR bound" in line)


def test_json_and_csv_hold_the_same_figures(capsys):
    assert main(["bounds", "small.gqap", "linear.gqap", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert main(["bounds", "small.gqap", "linear.gqap", "--csv"]) == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    small, linear = printed["results"]
    assert (printed["format_version"], rows[0]["format_version"]) == (1, "1")
    assert (small["best"], small["x"], small["before"]["chr"]) == (95, [0, 1, 1, 0, 1, 0], None)
    assert (rows[0]["file"], rows[0]["before_chr"]) == ("small.gqap", "")
    assert float(rows[0]["chr"]) == small["chr"] <= 95
    assert float(rows[1]["before_chr"]) == linear["before"]["chr"] == pytest.approx(4)


@pytest.mark.parametrize("name", ["=1+1", "@SUM(1)", "+a", " =a", "\t=a", 'a,"b"', "a\n=b"])
def test_a_file_name_stays_text_in_csv(tmp_path, capsys, name):
    (tmp_path / name).write_text(SMALL_GQAP)
    assert main(["bounds", name, "--csv", "--quiet"]) == 0
    (row,) = csv.DictReader(io.StringIO(capsys.readouterr().out))
    assert row["file"].lstrip()[0] not in "=+-@"
    assert name in row["file"] or repr(name)[1:-1] in row["file"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.gqap"], "absent.gqap: cannot read the file"),
        (["--reformulation", "none"], "small.gqap: reformulation 'none' needs a convex Q"),
        (["--factor", "most"], "factor must be"),
        (["--csv"], "not allowed with"),
    ],
)
def test_bad_input_gets_one_line_and_exit_code_2(capsys, arguments, message):
    assert main(["bounds", "--json", "small.gqap", *arguments]) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert len(err.splitlines()) == 1
    assert message in err


def test_a_refused_file_does_not_lose_the_others(capsys):
    assert main(["bounds", "small.gqap", "linear.gqap", "--reformulation", "none", "--json"]) == 2
    assert [one["file"] for one in json.loads(capsys.readouterr().out)["results"]] == [
        "linear.gqap"
    ]
