"""Branch and cut against enumeration, and which parts of a problem get it."""

import numpy as np
import pytest
import scipy.sparse as sp
from distributed import Client
from hypothesis import given, settings
from hypothesis import strategies as st

import qbb
from benchmarks.large import random_qubo, spin_glass
from qbb.boxes.cutting.tree import CutTree
from qbb.model.problem import objective_at, rows
from qbb.presolve.contraction import contract
from qbb.reports.result import result_text
from qbb.runtime.limits import Limits
from qbb.solver.sparsity import has_sparse_part
from tests.support.problems import gqap, hard_qubo
from tests.support.sparse import branch_and_cut, branching_cut, drawn, values_of
from tests.support.tuning import tune_cuts

seeds = st.integers(0, 10**9)


def close_to(value, problem):
    return pytest.approx(value, rel=1e-6, abs=1e-12 * (abs(problem.Q).sum() + abs(problem.c).sum()))


@given(seeds, st.booleans(), st.booleans(), st.booleans())
def test_the_optimum_is_that_of_enumeration(tmp_path_factory, seed, cycles, local_search, proving):
    problem, path = drawn(seed), tmp_path_factory.getbasetemp() / "edges.proof"
    with branch_and_cut(cycles, local_search):
        result = qbb.solve(problem, threads=1, proof=path if proving else None)
    values = values_of(problem)
    assert result.status == ("optimal" if values.size else "infeasible")
    if values.size:
        assert result.root.reformulation == "linear"
        assert result.objective == close_to(values[0], problem)
        assert result.bound == close_to(values[0], problem)
    if proving:
        verdict = qbb.check(problem, path)
        assert verdict, verdict.statement
        assert verdict.status == "infeasible" if not values.size else verdict.bound is not None
        assert not values.size or float(verdict.bound) == close_to(values[0], problem)


@settings(max_examples=settings().max_examples // 4)
@given(seeds, st.sampled_from([1, 6, "optimal"]), st.booleans())
def test_a_list_is_that_of_enumeration(seed, wanted, cycles):
    problem = drawn(seed)
    values = values_of(problem)
    if wanted == "optimal" and values.size:
        sizes = np.abs(np.append(problem.Q.data, problem.c))
        values = values[np.abs(values - values[0]) <= 1e-12 * sizes.sum()]
        wanted = wanted if values.size < 50 else 1
    with branch_and_cut(cycles):
        result = qbb.solve(problem, threads=1, solutions=wanted)
    expected = values if wanted == "optimal" else values[:wanted]
    assert [one.objective for one in result.solutions] == close_to(expected.tolist(), problem)
    assert len({one.x.tobytes() for one in result.solutions}) == expected.size
    assert result.solutions_complete
    assert sum(depth.nodes for depth in result.depths) == result.nodes


@given(seeds)
def test_a_contraction_keeps_the_optimum_and_every_points_value(seed):
    problem = drawn(seed)
    if (contraction := contract(problem, lambda: False)) is not None:
        smaller = contraction.problem
        assert values_of(smaller)[:1].tolist() == close_to(values_of(problem)[:1].tolist(), problem)
        z = np.random.default_rng(seed).integers(2, size=smaller.c.size).astype(float)
        x = contraction.postsolve(z)
        assert objective_at(problem, x) == close_to(objective_at(smaller, z), problem)
        assert (contraction.project(x) == z).all()


def test_a_ladder_contracts_to_nothing_at_any_size():
    """A spin glass on it has the value of a dynamic program over its rungs."""
    rungs, random = 2000, np.random.default_rng(0)
    across, along = random.integers(-9, 10, rungs), random.integers(-9, 10, (2, rungs - 1))
    W = sp.diags_array([along.T.ravel(), np.kron(across, [1, 0])[:-1]], offsets=[2, 1], dtype=float)
    problem = qbb.Problem(-(W + W.T), (W + W.T).sum(axis=1), maximize=True)
    best = np.array([0, across[0]])  # by whether the last rung is cut
    for weight, (a, b) in zip(across[1:], along.T, strict=True):
        same, other = max(a + b, 0), max(a, b)
        best = np.maximum(best + same, best[::-1] + other) + np.array([0, weight])
    result = qbb.solve(problem, threads=1)
    assert (result.status, result.objective, result.root.linearised) == ("optimal", best.max(), 1)


def test_priorities_decide_the_first_split(monkeypatch):
    problem, splits = qbb.Problem(np.triu(np.full((9, 9), 2.0), 1), np.full(9, -8.1)), []

    def noting(tree, split, *rest, branch=CutTree._branch):
        splits.append((tree._graph.first[split.j], tree._graph.second[split.j] == tree._graph.n))
        return branch(tree, split, *rest)

    monkeypatch.setattr(CutTree, "_branch", noting)
    for first in (2, 5):
        splits.clear()
        with branch_and_cut(cycles=False):
            qbb.solve(problem, threads=1, priorities={first: 1}, solutions=1)
        assert splits[0] == (first, True)


def test_a_proof_and_a_list_outlast_checkpoints_and_workers(tmp_path, monkeypatch):
    problem, saved = branching_cut(), {"checkpoint": tmp_path / "c", "threads": 1}
    best = values_of(problem)[:7].tolist()
    monkeypatch.setattr("qbb.tree.coordinator._FIRST_WORK", 1)
    tune_cuts(monkeypatch, slice_work=1)
    with branch_and_cut(), Client(processes=False, n_workers=1, dashboard_address=None) as client:
        for nodes in (0, 3, 4, None):
            result = qbb.solve(
                problem, node_limit=nodes, proof=tmp_path / "p", client=client, **saved
            )
            assert qbb.check(problem, tmp_path / "p").bound == result.bound <= best[0]
        assert (result.status, result.bound) == ("optimal", best[0])
        saved["checkpoint"] = tmp_path / "list"
        for nodes in (9, None):
            result = qbb.solve(problem, node_limit=nodes, solutions=7, client=client, **saved)
        assert [one.objective for one in result.solutions] == best


def test_a_checkpoint_of_the_sdp_resumes_there(tmp_path):
    problem, path = spin_glass(10, 2, gaussian=False), tmp_path / "c"
    first = qbb.solve(problem, threads=1, checkpoint=path, cuts="none", node_limit=2)
    later = qbb.solve(problem, threads=1, checkpoint=path, node_limit=1)
    assert (first.nodes, later.nodes, later.root.linearised) == (2, 3, 0)


def test_each_part_gets_its_own_search_and_one_proof_covers_both(tmp_path):
    grid, dense = spin_glass(10, 2), hard_qubo(40)
    Q, c = sp.block_diag([-grid.Q, dense.Q]), np.append(-grid.c, dense.c)
    problem, path = qbb.Problem(Q, c), tmp_path / "proof"
    result = qbb.solve(problem, threads=1, proof=path)
    apart = [qbb.solve(one, threads=1, cuts="none") for one in (grid, dense)]
    assert [one.root.linearised for one in apart] == [0, 0]
    assert result.objective == apart[1].objective - apart[0].objective
    assert 90 < result.root.linearised <= 100
    assert f"branch and cut   {result.root.linearised} variables" in result_text(result, problem)
    assert qbb.check(problem, path).status == "optimal"


def test_a_problem_too_large_for_the_sdp_is_proved(tmp_path):
    n, path = 3200, tmp_path / "proof"
    qubo = random_qubo(n, 2)
    problem = qbb.Problem(qubo.Q, qubo.c, rows(sp.kron(sp.eye_array(n // 2), [[1, 1]]), 0, 1))
    result = qbb.solve(problem, threads=1, proof=path)
    assert (result.status, result.root.linearised) == ("optimal", n)
    assert qbb.check(problem, path).status == "optimal"


@pytest.mark.parametrize("saving", [False, True])
def test_a_graph_whose_cycles_leave_a_wide_gap_goes_to_the_sdp(saving, tmp_path, monkeypatch):
    tune_cuts(monkeypatch, trial_gap=-1.0, tolls=())
    checkpoint = tmp_path / "saved" if saving else None
    root = qbb.solve(spin_glass(10, 2), threads=1, node_limit=1, checkpoint=checkpoint).root
    assert (root.linearised, root.sdp_iterations > 0) == (0, True)


def test_a_trial_that_the_clock_ends_early_keeps_its_point(monkeypatch):
    monkeypatch.setattr("qbb.runtime.limits.Limits.portion", lambda *_: Limits(0.0))
    assert qbb.solve(spin_glass(10, 2), threads=1).root.reformulation == "linear"


def test_a_comparison_of_node_bounds_stays_with_the_sdp():
    runs = qbb.compare([spin_glass(9, 2)], bounds=("continuous", "chr"), seeds=(0,))
    assert [run["sdp_iterations"] > 0 for run in runs] == [True, True]


def test_dense_small_and_assignment_problems_get_no_trial():
    grid = spin_glass(10, 2)
    real_row = qbb.Problem(grid.Q, grid.c, rows(np.full(100, 0.3), 0.0, 9.1))
    assert has_sparse_part(grid)
    for problem in (hard_qubo(100), spin_glass(8, 2), gqap(20, 8), real_row):
        assert not has_sparse_part(problem)
    for options in ({"reformulation": "eigenvalue"}, {"bound": "chr-exact"}, {"cuts": "none"}):
        assert qbb.solve(grid, node_limit=0, **options).root.linearised == 0
