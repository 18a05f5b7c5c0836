"""Options, limits and root bounds of the search over boxes."""

import _thread
import threading
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from scipy.optimize import LinearConstraint

import qbb
from qbb.boxes.bounds.relaxation import Relaxation
from qbb.boxes.tree.tree import BoxTree
from tests.support.mixed import market, mixed_cases, portfolio
from tests.support.tuning import tune_boxes


@pytest.fixture(scope="module")
def solved():
    problem = portfolio(market(60), 6)
    result = qbb.solve(problem)
    assert result.status == "optimal"
    assert result.nodes > 35
    return problem, result


@pytest.mark.parametrize("limit", [0, 1, 30])
def test_node_limit(solved, limit):
    result = qbb.solve(solved[0], node_limit=limit)
    assert (result.status, result.nodes) == ("node_limit", limit)
    assert 0 < result.bound < solved[1].objective


def test_a_run_repeats_exactly(solved):
    again = qbb.solve(solved[0])
    assert (again.nodes, again.root, again.x.tolist()) == (
        solved[1].nodes,
        solved[1].root,
        solved[1].x.tolist(),
    )


def test_a_gap_ends_the_search_early(solved):
    result = qbb.solve(solved[0], gap=0.2)
    assert (result.status, 0 < result.gap <= 0.2) == ("optimal", True)
    assert result.nodes < solved[1].nodes


def test_a_start_gets_the_best_continuous_values(solved):
    problem, exact = solved
    x0 = np.where(problem.integrality, exact.x, 0.9)
    assert qbb.solve(problem, x0=x0, node_limit=0).objective == pytest.approx(exact.objective)
    assert qbb.solve(problem, x0=exact.x, time_limit=0).objective == exact.objective


def test_a_callback_and_ctrl_c_stop_the_run(ctrl_c):
    problem, before = portfolio(market(150), 15), threading.active_count()
    for stop in (lambda now: now.nodes > 0, lambda now: now.nodes and _thread.interrupt_main()):
        result = qbb.solve(problem, callback=stop)
        assert (result.status, result.bound > 0) == ("interrupted", True)
    assert threading.active_count() == before


def test_the_perspective_bound_raises_the_root(solved):
    bounds = qbb.bounds(solved[0], iteration_limit=5)
    assert (bounds.reformulation, bounds.before.reformulation) == ("diagonal", "none")
    assert 2 * bounds.before.continuous < bounds.continuous <= bounds.chr <= solved[1].objective


def test_chr_is_the_default_and_prunes_nodes_of_its_own(monkeypatch):
    rng = np.random.default_rng(3)
    A, aim = rng.integers(3, 30, (2, 9)), rng.uniform(0, 4, 9)
    rows = LinearConstraint(A, A.sum(axis=1) * 2, A.sum(axis=1) * 2)
    problem = qbb.Problem(0.01 * np.eye(9), aim, rows, bounds=(0, 4))
    tune_boxes(monkeypatch, node_chr_share=1e6)
    default, continuous = (qbb.solve(problem, bound=b) for b in ("chr", "continuous"))
    assert default.objective == pytest.approx(continuous.objective)
    assert (continuous.oracle_calls, continuous.root.chr) == (0, None)
    assert default.chr_pruned > continuous.chr_pruned == 0
    assert 10 * default.nodes < continuous.nodes


@given(case=mixed_cases())
def test_the_root_bounds_are_in_order(case):
    optimum = case.optimum()
    assume(np.isfinite(optimum))
    bounds = qbb.bounds(case.problem(), reformulation="eigenvalue", iteration_limit=20)
    noise = 1e-7 * (1 + abs(optimum))
    assert case.sense * bounds.continuous <= case.sense * bounds.chr + noise <= optimum + 2 * noise
    assert bounds.x is None or case.feasible(bounds.x)


def test_the_studies_of_0_1_problems_are_refused(solved):
    with pytest.raises(qbb.InputError, match="heuristic is for 0-1 problems"):
        qbb.bounds(solved[0], heuristic=True)


def test_a_leaf_that_cannot_be_solved_is_never_called_optimal(monkeypatch):
    problem, bound = portfolio(market(3), 2), Relaxation.bound
    optimum = qbb.solve(problem).objective

    def failing(self, lo, hi, cutoff):
        found = bound(self, lo, hi, cutoff)
        return replace(found, bound=min(found.bound, 0.1 - self.model.problem.offset), solved=False)

    monkeypatch.setattr(Relaxation, "bound", failing)
    monkeypatch.setattr(BoxTree, "_suits_plunge", lambda *_: False)
    assert qbb.solve(problem, bound="continuous").objective == pytest.approx(optimum)
    monkeypatch.setattr(Relaxation, "afresh", lambda *_: [])
    with pytest.raises(qbb.NumericalError, match="closing some nodes") as caught:
        qbb.solve(problem, bound="continuous")
    assert caught.value.result.objective == pytest.approx(optimum)
    assert caught.value.result.bound < optimum
