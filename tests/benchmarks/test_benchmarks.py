import sys

import numpy as np
import pytest

import qbb
from benchmarks import contest, lists, open_points, paper_tables, plants, proofs
from benchmarks.contest import conflicts
from benchmarks.libraries import member
from benchmarks.paper_tables import Figures, closed_by_qcr
from benchmarks.solvers import Outcome
from qbb.formats.gqap import parse_gqap
from tests.support.problems import DATA, SMALL_GQAP, needs_data


def test_our_definitions_give_the_percentages_that_the_paper_prints():
    first = Figures(28_996_191, 29_210_393, 29_267_194)
    shares = [first.continuous_gap, first.gap, first.improvement]
    assert [round(100 * share, 2) for share in shares] == [0.93, 0.19, 79.04]
    row = Figures(4_183_813, 4_191_066, 5_295_100), Figures(4_825_174, 4_829_943, 5_208_615)
    assert round(100 * closed_by_qcr(row)) == 63


def test_a_bound_above_another_solvers_point_is_a_conflict():
    outcomes = {
        "right": Outcome(1.0, True, [0, 1, 1, 0, 1, 0], 95),
        "wrong": Outcome(1.0, True, [1, 0, 0, 1, 1, 0], 104),
    }
    assert conflicts(parse_gqap(SMALL_GQAP), outcomes) == ["wrong"]


@needs_data
@pytest.mark.parametrize(
    ("benchmark", "name", "row"),
    [
        (paper_tables, "30-06-95", "| QCR raises the CHR bound | 2 of 2 | 2 of 2 | agrees |"),
        (plants, "14x9", "| shifted mean |"),
        (lists, "30-06-95", "Geometric mean of 1 ratios"),
        (open_points, "12x3-e-h", "| random | the best factor | 1 of 1 |"),
    ],
)
def test_a_benchmark_runs_on_one_instance(monkeypatch, capsys, benchmark, name, row):
    monkeypatch.setattr(sys, "argv", ["", "--data", str(DATA), "--only", name, "--cap", "10"])
    assert benchmark.main() == 0
    assert row in capsys.readouterr().out


def fixed_time(seconds):
    """A solver that needs this long."""
    return lambda _, cap: Outcome(min(seconds, cap), seconds <= cap, None, -np.inf)


@pytest.mark.parametrize(
    ("race", "expected"),
    [
        (False, {"qbb": 1.0, "CPLEX": 3.0, "SCIP": 10.0}),
        (True, {"qbb": 1.0, "CPLEX": 3.0}),
    ],
)
def test_a_race_leaves_the_best_peers_time_as_it_is(monkeypatch, race, expected):
    needs = {"CPLEX qtolin=0": 3.0, "CPLEX": 5.0, "SCIP": 50.0}
    monkeypatch.setattr(contest, "PEERS", {name: fixed_time(t) for name, t in needs.items()})
    monkeypatch.setattr(contest, "run_qbb", fixed_time(1.0))
    assert contest.compete(qbb.Problem([[1.0]]), 10.0, race=race) == (expected, [])


def test_a_maximums_bound_below_another_solvers_point_is_a_conflict():
    outcomes = {"right": Outcome(1.0, True, [1], -5), "wrong": Outcome(1.0, True, [0], 0)}
    assert conflicts(qbb.Problem([[5.0]], maximize=True), outcomes) == ["wrong"]


@needs_data
@pytest.mark.parametrize(
    ("library", "name", "optimum"),
    [
        ("qaplib", "had12", 1652),
        ("qaplib", "nug14", 1014),
        ("qkp", "jeu_100_25_1", 18558),
        ("qubo", "bqp100-1", -7970),
        ("maxcut", "g05_60.0", 536),
    ],
)
def test_each_library_reads_to_its_published_optimum(library, name, optimum):
    result = qbb.solve(member(DATA, library, name))
    assert (result.status, result.objective) == ("optimal", optimum)


def test_the_proof_benchmark_reports_a_rejection(tmp_path, monkeypatch):
    problem, path = qbb.Problem([[1, -3], [0, 1]]), tmp_path / "proof"
    costs, verdict = proofs.measure(problem, 60, path)
    assert (costs.status, verdict.objective, costs.size) == ("optimal", -1, path.stat().st_size)
    check = qbb.check
    monkeypatch.setattr(qbb, "check", lambda _, proof: check(qbb.Problem([[1]]), proof))
    assert proofs.measure(problem, 60, path)[0].status == "rejected"


def test_a_tree_from_a_studied_root_gets_the_problem_that_the_root_had():
    """Presolve would fix the last variable."""
    problem = qbb.Problem([[2, 1, 0], [1, 2, 0], [0, 0, 1]], [-3, -3, 5])
    assert open_points.from_root(problem, 60, {}).result.objective == -1
