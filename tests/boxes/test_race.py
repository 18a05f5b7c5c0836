"""Branch and cut beside the SDP: whichever is chosen first, the better one ends the run."""

import signal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qbb
from benchmarks.large import spin_glass
from qbb.solver.race import Race
from tests.support.sparse import branch_and_cut, densest, drawn, structured, values_of
from tests.support.tuning import tune_cuts


def race_at_once(patch, odds):
    patch.setattr("qbb.solver.sparse._TINY", 1)
    patch.setattr("qbb.solver.sparse._may_suit", lambda _: True)
    patch.setattr("qbb.solver.race.Race._odds", lambda *_: odds)
    tune_cuts(patch, trial_work=0, slice_work=1)


@settings(max_examples=settings().max_examples // 2)
@given(st.integers(0, 10**9), st.sampled_from([drawn, structured]), st.sampled_from([0, 1, 1e6]))
def test_either_winner_proves_the_optimum_of_enumeration(tmp_path_factory, seed, kind, odds):
    problem = kind(seed)
    path = tmp_path_factory.getbasetemp() / "race.proof"
    with pytest.MonkeyPatch.context() as patch, branch_and_cut(cycles=False, local_search=False):
        race_at_once(patch, odds)
        result = qbb.solve(problem, threads=1, proof=path)
    best = values_of(problem)[:1].tolist()
    verdict = qbb.check(problem, path)
    assert verdict, verdict.statement
    assert result.status == ("optimal" if best else "infeasible")
    error = 1e-9 * (abs(problem.Q).sum() + abs(problem.c).sum())
    for value in best:
        assert result.objective == pytest.approx(value, rel=1e-6, abs=error)
        assert float(verdict.bound) == pytest.approx(value, rel=1e-5, abs=error)


def test_a_slow_tree_calls_in_the_sdp():
    result = qbb.solve(densest(80, 8), threads=1)
    assert (result.status, result.root.linearised) == ("optimal", 0)
    assert result.objective == qbb.solve(densest(80, 8), threads=1, cuts="none").objective


def test_a_tree_that_barely_moves_does_not_use_its_whole_trial(monkeypatch):
    used, run_rival = [], Race._run_rival

    def noted(race):
        used.append(race.work / race._trial.first_work)
        run_rival(race)

    monkeypatch.setattr(Race, "_run_rival", noted)
    qbb.solve(densest(150, 10), threads=1)
    assert 0.3 < used[0] < 0.7


def test_branch_and_cut_wins_after_it_was_given_up_in_error(monkeypatch):
    problem = spin_glass(14, 2)
    best = qbb.solve(problem, threads=1).objective
    tune_cuts(monkeypatch, trial_work=0)
    called = []
    run_rival = Race._run_rival
    monkeypatch.setattr(Race, "_run_rival", lambda race: called.append(run_rival(race)))
    result = qbb.solve(problem, threads=1)
    assert called
    assert (result.status, result.objective, result.root.reformulation) == (
        "optimal",
        best,
        "linear",
    )


@pytest.mark.parametrize("limit", [0, 1, 7, 20])
def test_both_trees_share_the_node_limit_and_one_rising_bound(limit, monkeypatch, tmp_path):
    problem = densest(60, 12)
    race_at_once(monkeypatch, 1.0)
    result = qbb.solve(problem, threads=1, node_limit=limit, proof=tmp_path / "proof")
    assert result.nodes == limit or (result.status == "optimal" and result.nodes < limit)
    assert (np.diff([now.bound for now in result.history]) <= 0).all()
    assert float(qbb.check(problem, tmp_path / "proof").bound) == pytest.approx(result.bound)


def test_ctrl_c_in_a_turn_of_branch_and_cut_ends_both(monkeypatch, tmp_path, ctrl_c):
    problem = densest(150, 25)
    race_at_once(monkeypatch, 1.0)
    monkeypatch.setattr(Race, "_odds", lambda *_: signal.raise_signal(signal.SIGINT) or 1.0)
    result = qbb.solve(problem, threads=1, proof=tmp_path / "proof")
    assert result.status == "interrupted"
    assert qbb.check(problem, tmp_path / "proof").status == "bounded"
