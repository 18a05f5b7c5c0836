"""The moves beyond single flips and cold chains, against problems whose optimum is known."""

import networkx as nx
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import qbb
from benchmarks.large import max_cut, random_qubo
from qbb.local_search.annealer import Annealer
from qbb.local_search.clusters import flip_clusters
from qbb.local_search.schedule import needs_annealing
from qbb.local_search.walk import LocalSearchModel
from qbb.model.problem import objective_at, rows
from qbb.runtime.limits import Limits
from tests.support.problems import gqap, hard_qubo


def annealed(problem, work):
    annealer = Annealer(problem, 0)
    assert annealer.start_at(None, work, Limits(None))
    annealer.run(work, Limits(None))
    return objective_at(problem, annealer.x)


def planted_ring(n=200):
    """A dense Max-Cut whose weights fall with the distance on a ring. One cut takes all the
    positive weights and no negative one."""
    random = np.random.default_rng(0)
    first, second = np.triu_indices(n, 1)
    distance = np.minimum(second - first, n - second + first)
    sizes = np.rint(1e5 * random.random(first.size) ** 3 / distance**4.0)
    sides = random.integers(2, size=n)
    is_cut = sides[first] != sides[second]
    weights = np.where(is_cut, 1.0, -1.0) * (sizes + (distance % 5 == 0) * 0.01)
    return max_cut(n, first, second, weights), weights[is_cut].sum()


@given(st.integers(0, 10**9))
def test_flipping_clusters_never_makes_a_point_worse(seed):
    random = np.random.default_rng(seed)
    n = int(random.integers(1, 30))
    Q = random.integers(-9, 10, (n, n)) * (random.random((n, n)) < random.random())
    model = LocalSearchModel(qbb.Problem(Q, random.integers(-9, 10, n)), seed)
    model.go_to(random.integers(2, size=n).astype(float))
    before = model.value
    model.go_to(flip_clusters(model, random, lambda: False))
    assert model.value <= before


def test_clusters_find_the_optimum_among_weights_of_very_different_sizes():
    problem, best = planted_ring()
    assert needs_annealing(problem)
    assert annealed(problem, 2e8) > best - 1e-3


def test_chains_heat_up_until_they_leave_a_deep_local_optimum(monkeypatch):
    """Each new member of a stable set drives out several others, with all their gains."""
    graph = nx.gnp_random_graph(45, 0.25, seed=0)
    gains = np.triu(np.random.default_rng(0).integers(50, 100, (45, 45)), 1)
    best = max(gains[np.ix_(one, one)].sum() for one in nx.find_cliques(nx.complement(graph)))
    pairs = np.eye(45)[np.array(graph.edges)].sum(axis=1)
    problem = qbb.Problem(gains, None, rows(pairs, -np.inf, 1), maximize=True)
    assert annealed(problem, 5e7) == best
    monkeypatch.setattr("qbb.local_search.annealer._MOST_BOOST", 1.0)
    assert annealed(problem, 5e7) < best


def test_smaller_versions_find_the_two_cuts_of_a_long_ring():
    laplacian = nx.laplacian_matrix(nx.ring_of_cliques(120, 5)).astype(float)
    assert annealed(qbb.Problem(laplacian, None, rows(np.ones(600), 300, 300)), 1e8) == 2


def test_only_problems_that_a_tree_searches_poorly_get_the_annealer():
    qubo = random_qubo(150, 6)
    pairs = np.eye(150)[np.random.default_rng(0).integers(150, size=(1200, 2))].sum(axis=1)
    assert needs_annealing(qbb.Problem(qubo.Q, qubo.c, rows(pairs, -np.inf, 1)))
    assert not any(map(needs_annealing, (qubo, hard_qubo(150), gqap(20, 8))))
