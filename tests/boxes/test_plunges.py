"""The compiled node loop, the heuristics that run on it, and lists with continuous variables."""

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

import qbb
from qbb.boxes.bounds.relaxation import Relaxation
from qbb.boxes.form.convex import BoxObjective
from qbb.boxes.form.model import BoxModel
from qbb.boxes.form.tuning import BoxTuning
from qbb.boxes.tree.incumbent import BoxPool
from qbb.boxes.tree.tree import BoxTree, BoxWorker
from qbb.runtime.limits import Limits
from tests.support.mixed import (
    assert_right,
    facilities,
    market,
    mixed_cases,
    portfolio,
)
from tests.support.tuning import strengthen_boxes_at_once, tune_boxes

patched = settings(
    max_examples=settings().max_examples // 3,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


def least_squares_in_integers(seed, n):
    rng = np.random.default_rng(seed)
    M = rng.normal(size=(n + 2, n))
    return qbb.Problem(M.T @ M, -2 * M.T @ M @ rng.uniform(0, 9, n), bounds=(0, 9))


@pytest.mark.parametrize(
    "problem", [least_squares_in_integers(0, 16), portfolio(market(25), 4), facilities(0, 8, 12)]
)
def test_the_compiled_loop_agrees_with_the_one_in_python(problem, monkeypatch):
    in_python = []
    expand = BoxTree.expand
    monkeypatch.setattr(BoxTree, "expand", lambda *a: in_python.append(1) or expand(*a))
    given = {"reformulation": "eigenvalue", "bound": "continuous", "threads": 1}
    compiled = qbb.solve(problem, **given)
    assert len(in_python) < compiled.nodes / 2
    assert sum(depth.nodes for depth in compiled.depths) == compiled.nodes
    monkeypatch.setattr(BoxTree, "_suits_plunge", lambda *_: False)
    assert compiled.objective == pytest.approx(qbb.solve(problem, **given).objective, rel=2e-6)


@pytest.mark.parametrize("limit", [2, 3, 17, 64])
def test_a_plunge_stops_at_the_node_limit_with_a_valid_bound(limit):
    problem = least_squares_in_integers(1, 20)
    result = qbb.solve(problem, node_limit=limit, threads=1)
    assert result.nodes == limit
    assert result.bound <= qbb.solve(problem).objective


@patched
@given(case=mixed_cases())
def test_eager_heuristics_keep_the_optimum(case, monkeypatch):
    strengthen_boxes_at_once(monkeypatch)
    optimum = case.optimum()
    assume(not np.isnan(optimum))
    assert_right(case, qbb.solve(case.problem()), optimum)


def test_the_heuristics_find_a_good_point_before_the_tree_does(monkeypatch):
    tune_boxes(monkeypatch, dive_wait=0, heuristic_wait=0, heuristic_share=5.0)
    problem = facilities(1, 15, 30)
    given = {"reformulation": "eigenvalue", "bound": "continuous", "node_limit": 2}
    assert qbb.solve(problem, without=("heuristics",), **given).x is None
    assert qbb.solve(problem, **given).objective < 1.05 * qbb.solve(problem).objective


def best_of_each_setting(case):
    """Return the least value of each setting of the integers that has a point, from the best up."""
    best = {}
    for lo, hi in case.pieces():
        setting = tuple(lo[case.kinds % 2 == 1])
        best[setting] = np.minimum(best.get(setting, np.inf), case.least_in(lo, hi))
    return np.sort([value for value in best.values() if value != np.inf])


@patched
@given(case=mixed_cases(), count=st.integers(1, 6))
def test_a_list_has_the_best_settings_with_their_best_values(case, count):
    values = best_of_each_setting(case)
    assume(np.isfinite(values).all())
    result = qbb.solve(case.problem(), solutions=count)
    listed = [case.sense * one.objective for one in result.solutions]
    assert listed == pytest.approx(values[:count], rel=1e-6, abs=1e-6)
    assert result.status == ("optimal" if values.size else "infeasible")


def test_a_list_does_not_enumerate_the_holes():
    n = 30
    aim = np.append([0.8, 0.4, 0.7], np.random.default_rng(0).uniform(1, 2, n - 3))
    kinds = np.append(1, np.full(n - 1, 2))
    problem = qbb.Problem(
        np.eye(n), -2 * aim, bounds=(np.append(0, np.ones(n - 1)), 2), integrality=kinds
    )
    result = qbb.solve(problem, solutions=5, node_limit=200)
    assert result.status == "optimal"
    assert sorted(one.x[0] for one in result.solutions) == [0, 1, 2]


def test_chr_does_not_earn_more_work_by_pruning(monkeypatch):
    pool = BoxPool(BoxModel(qbb.Problem(None, [1.0, 1.0])))
    pool.offer(np.ones(2))
    box_chr = BoxWorker(pool, Limits(None), "chr", BoxTuning()).chr
    box = np.zeros(2), np.ones(2)
    g = Relaxation(pool.model, BoxObjective("none"), Limits(None))
    pruned = box_chr.start(np.inf, box[0])

    def run(*_, **__):
        box_chr.oracle.work += 10**8
        return pruned

    monkeypatch.setattr(box_chr, "run", run)
    runs = [box_chr.at_node(g, *box, pruned, 4 * 10**9, b"") for _ in range(40)]
    assert runs[0] is pruned
    assert runs[-1] is None
