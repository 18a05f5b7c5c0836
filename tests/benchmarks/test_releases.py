import csv
import sys
from pathlib import Path

from benchmarks import releases
from benchmarks.releases import Run, contradicts
from tests.support.problems import DATA, needs_data


def test_a_bound_past_a_known_value_is_wrong_in_either_sense():
    run = Run(1.0, True, 10.0, 10.0)
    assert [contradicts(run, value, False) for value in (9, 10, 11)] == [True, False, False]
    assert [contradicts(run, value, True) for value in (9, 10, 11)] == [False, False, True]


@needs_data
def test_it_runs_a_checkout_against_this_one(monkeypatch, tmp_path):
    given = [Path(__file__).parents[2], "--data", DATA, "--out", tmp_path / "out.csv"]
    monkeypatch.setattr(sys, "argv", ["", *map(str, given), "--only", "g05_60.0"])
    assert releases.main() == 0
    (row,) = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert (row["set"], row["objective"], row["wrong"]) == ("maxcut", "536.0", "0")
