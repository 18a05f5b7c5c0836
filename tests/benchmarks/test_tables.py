import pytest

from benchmarks import RESULTS
from benchmarks.pages import pages_with_tables, regenerated, summary
from benchmarks.paper import Figures
from benchmarks.records import Run, read_runs, write_runs
from benchmarks.tables import (
    conditions,
    headline_table,
    instance_table,
    option_table,
    peer_table,
    plant_table,
)


def run(instance, arm, seconds, status="optimal", **fields):
    fixed = {"set": "qubo", "split": "control", "cap": 9.9, "threads": 1}
    return Run(instance=instance, arm=arm, seconds=seconds, status=status, **fixed | fields)


@pytest.mark.parametrize("page", pages_with_tables(), ids=lambda page: page.name)
def test_the_docs_show_the_stored_runs(page):
    text = page.read_text("utf-8")
    assert text == regenerated(text, RESULTS), "run `python -m benchmarks docs`"


def test_a_page_follows_its_csv(tmp_path):
    write_runs(tmp_path / "cuts.csv", [run("a", "qbb", 1.0), run("a", "no cuts", 2.0)])
    page = regenerated("Above\n<!-- table cuts -->\nstale\n<!-- end -->\nBelow", tmp_path)
    assert "| QUBO | no cuts | 1 | 1.00 (1) | 2.00 (1) | 2.00x |" in page
    assert "stale" not in page
    assert page.endswith("<!-- end -->\nBelow")


def test_no_stored_run_of_qbb_failed_a_check():
    peers = ("CPLEX", "SCIP")
    files = [path for path in RESULTS.glob("*.csv") if not path.name.startswith("paper")]
    runs = [one for path in files for one in read_runs(path)]
    assert [one for one in runs if one.fault and not one.arm.startswith(peers)] == []


def test_runs_are_read_as_they_were_written(tmp_path):
    runs = [
        run("a, b", "qbb", 0.5, nodes=0, bound=-float("inf")),
        run("c", "SCIP", None, "overran"),
    ]
    write_runs(tmp_path / "runs.csv", runs)
    assert read_runs(tmp_path / "runs.csv") == runs


def test_the_peers_table_takes_the_best_peer_and_shows_the_loss():
    runs = [
        run("a", "qbb", 0.9),
        run("a", "CPLEX", 5.0),
        run("a", "CPLEX qtolin=0", 0.3),
        run("a", "SCIP", 12.0, "time_limit"),
        run("b", "qbb", 0.9),
        run("b", "CPLEX", None, "too_large"),
        run("b", "SCIP", 10.0, "time_limit"),
    ]
    expected = "| QUBO | 2 | 0.90 (2) | 0.30 (1 of 1) | 9.90 (0) | 2.11x | 1 | 0.900 / 0.300 | - |"
    assert peer_table(runs).splitlines()[-1] == expected


def test_a_larger_gap_at_the_cap_is_a_loss():
    gaps = {"qbb": 0.2, "CPLEX": 0.1, "SCIP": None}
    runs = [run("a", arm, 9.9, "time_limit", gap=gap) for arm, gap in gaps.items()]
    assert peer_table(runs).endswith("| - | 1 | - | 20.0% / 10.0% |")


def test_the_headline_shows_the_controls_apart():
    seconds = {("a", "control"): 4.0, ("b", "tuning"): 1.0}
    runs = [run(name, "qbb", one, split=split) for (name, split), one in seconds.items()]
    runs += [run(name, "CPLEX", 2.0, split=split) for name, split in seconds]
    rows = [line.split(" | ") for line in headline_table(runs).splitlines()[2:]]
    assert [rows[0][0], rows[2][0]] == ["| **Not tuned on**", "| **Tuned on**"]
    assert [rows[1][4], rows[3][4]] == ["0.50x", "2.00x"]


def test_a_rule_is_compared_with_the_plain_plant_of_its_own_seed():
    runs = [run(f"plant-{k}", "qbb", one, set="plants") for k, one in ((1, 1), (2, 2), (3, 9))]
    runs += [
        run("allow-1", "qbb", 4.0, set="rule-allow", excess_1s=0.015),
        run("allow-2", "qbb", 2.0, set="rule-allow", excess_1s=0.0),
    ]
    assert plant_table(runs).endswith("| 4.00 | 2.00x (4.00x) | 1.50% |")


def test_an_open_instance_shows_how_its_point_improved():
    history = {"first_point_seconds": 2.0, "excess_1s": float("inf"), "excess": 0.004}
    runs = [run("a", "qbb", 9.9, "time_limit", known=5.0, gap=0.1, megabytes=300, **history)]
    row = "| a | open | 10.00% | 2.00 | no point | - | 0.40% | 300 |"
    assert instance_table(runs).endswith(row)


def test_a_peers_run_is_not_shown_without_qbbs():
    assert summary("peers", [run("a", "CPLEX", 1.0)]) == ""


def test_a_wrong_or_late_run_counts_at_the_cap():
    runs = [run("a", "qbb", 1.0, fault="an infeasible point"), run("a", "other", 11.0)]
    assert "| 9.90 (0) | 9.90 (0) |" in option_table(runs)
    assert "- qbb on qubo a: an infeasible point" in conditions(runs)


def test_our_definitions_give_the_percentages_that_the_paper_prints():
    row = Figures.of({"continuous": "28996191", "chr": "29210393", "incumbent": "29267194"})
    shares = [row.gap(row.continuous), row.gap(row.chr), row.closed(row.continuous, row.chr)]
    assert [round(100 * share, 2) for share in shares] == [0.93, 0.19, 79.04]
    row = Figures(4_183_813, 4_191_066, 5_208_615, 4_825_174, 4_829_943)
    assert round(100 * row.closed(row.chr, row.chr_after)) == 63
