"""Conflicts, cliques and cuts from rows: none cuts off what it may not, and each does its job."""

import itertools

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import qbb
from qbb.boxes.cutting.cliques import CliqueSeparator
from qbb.boxes.cutting.cycles import CycleSeparator
from qbb.boxes.cutting.graph import Graph
from qbb.boxes.cutting.implications import ImplicationSeparator
from qbb.boxes.cutting.keys import KeyReader
from qbb.model.problem import objective_at, rows
from tests.support.sparse import branch_and_cut, densest, points_of, structured, values_of
from tests.support.tuning import tune_cuts

seeds = st.integers(0, 10**9)


def obeying(graph, X):
    holds = np.stack([1 - X, X], axis=2).reshape(len(X), 2 * graph.n)
    return X[~(holds[:, graph.conflicts.one] * holds[:, graph.conflicts.other]).any(axis=1)]


@given(seeds)
def test_the_conflicts_keep_an_optimum_and_the_value_of_what_they_keep(seed):
    problem = structured(seed)
    graph = Graph(problem)
    sense = -1.0 if problem.maximize else 1.0
    kept = obeying(graph, points_of(problem))
    true = [objective_at(problem, x) for x in kept]
    folded = [graph.cost @ graph.edges_at(x)[: graph.size] + graph.constant for x in kept]
    assert sense * graph.scale * np.array(folded) == pytest.approx(true, abs=1e-9)
    best = sorted(true, reverse=problem.maximize)[:1]
    assert best == pytest.approx(values_of(problem)[:1].tolist(), abs=1e-9)


@given(seeds)
def test_every_cut_is_violated_and_holds_at_every_point(seed):
    problem = structured(seed)
    graph = Graph(problem)
    random = np.random.default_rng(seed)
    mixed = random.integers(2, size=(3, graph.n))
    z = np.mean([graph.edges_at(x)[: graph.size] for x in mixed], axis=0)
    cliques = CliqueSeparator(graph).cuts(z, 10**9)
    implications = ImplicationSeparator(graph, 1000).cuts(z, 10**9)
    anywhere = random.random(graph.size)
    cycles = CycleSeparator(graph).cuts(anywhere, z >= 0, mixed[0], 1e-5, 10**9)
    matrix, sides, _ = KeyReader(graph).inequalities(cliques + implications + cycles)
    assert (matrix @ z < sides)[: len(cliques)].all()
    for x in obeying(graph, points_of(problem)):
        assert (matrix @ graph.edges_at(x)[: graph.size] >= sides).all()


@given(seeds, st.booleans(), st.booleans())
def test_the_optimum_and_its_proof_are_those_of_enumeration(tmp_path_factory, seed, cuts, proving):
    problem = structured(seed)
    path = tmp_path_factory.getbasetemp() / "structure.proof"
    with branch_and_cut(local_search=False, row_cuts=cuts):
        result = qbb.solve(problem, threads=1, proof=path if proving else None)
    best = values_of(problem)[:1].tolist()
    assert result.status == ("optimal" if best else "infeasible")
    assert not best or result.objective == pytest.approx(best[0], abs=1e-9)
    if proving:
        verdict = qbb.check(problem, path)
        assert verdict, verdict.statement
        assert not best or float(verdict.bound) == pytest.approx(best[0], abs=1e-6)


@settings(max_examples=settings().max_examples // 8)
@given(seeds)
def test_a_list_has_the_points_that_pay_a_penalty(seed):
    problem = structured(seed)
    with branch_and_cut():
        result = qbb.solve(problem, threads=1, solutions=8)
    listed = [one.objective for one in result.solutions]
    assert listed == pytest.approx(values_of(problem)[:8].tolist(), abs=1e-9)


def spellings_of_a_stable_set():
    """Yield problems whose optimum has the size of the heaviest stable set of an interval graph."""
    random = np.random.default_rng(0)
    starts = np.sort(random.uniform(0, 15, 120))
    weights = random.integers(1, 10, 120).astype(float)
    overlap = np.triu(np.abs(starts[:, None] - starts) < 1, 1).astype(float)
    pairs = np.eye(120)[np.argwhere(overlap)].sum(axis=1)
    best = [0.0]
    for start, weight in zip(starts, weights, strict=True):
        best.append(max(best[-1], weight + best[np.searchsorted(starts, start - 1)]))
    degrees = (overlap + overlap.T).sum(axis=1)
    cover = qbb.Problem(
        10 * overlap, weights - 10 * degrees, offset=10 * overlap.sum() - weights.sum()
    )
    yield pytest.param(qbb.Problem(10 * overlap, -weights), -best[-1], id="penalties")
    yield pytest.param(qbb.Problem(-1e9 * overlap, weights, maximize=True), best[-1], id="maximum")
    yield pytest.param(qbb.Problem(None, -weights, rows(pairs, -np.inf, 1)), -best[-1], id="rows")
    yield pytest.param(cover, -best[-1], id="cover")


@pytest.mark.parametrize(("problem", "best"), [*spellings_of_a_stable_set()])
def test_cliques_close_a_stable_set_at_its_root(problem, best, tmp_path):
    result = qbb.solve(problem, threads=1, proof=tmp_path / "proof")
    assert (result.status, result.objective) == ("optimal", best)
    assert (result.root.reformulation, result.nodes) == ("linear", 0)
    assert qbb.check(problem, tmp_path / "proof").status == "optimal"


def test_a_bisection_takes_a_small_tree():
    """Two halves of a ring of twelve cliques are joined by two edges."""
    laplacian = nx.laplacian_matrix(nx.ring_of_cliques(12, 8)).astype(float)
    result = qbb.solve(qbb.Problem(laplacian, None, rows(np.ones(96), 48, 48)), threads=1)
    assert (result.status, result.objective, result.root.reformulation) == ("optimal", 2, "linear")
    assert result.nodes < 20


def test_a_long_tree_gives_way_to_a_root_with_cuts_from_the_rows(tmp_path, monkeypatch):
    problem = densest(24, 4)
    edges = sp.csr_array(problem.Q).toarray()
    best = max(edges[np.ix_(four, four)].sum() for four in itertools.combinations(range(24), 4))
    with branch_and_cut():
        plain = qbb.solve(problem, threads=1)
        tune_cuts(monkeypatch, long_tree=1, slice_work=1, second_root_share=100.0)
        given = {"checkpoint": tmp_path / "saved", "proof": tmp_path / "proof", "threads": 1}
        qbb.solve(problem, node_limit=3, **given)
        result = qbb.solve(problem, **given)
    assert (result.status, result.objective) == ("optimal", best)
    assert result.root.continuous < plain.root.continuous - 1
    assert qbb.check(problem, tmp_path / "proof").status == "optimal"
