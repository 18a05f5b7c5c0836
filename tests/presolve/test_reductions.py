"""Each reduction fires where it should, and holds back where it should."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import LinearConstraint

import qbb
from qbb.binary.form.standard import standardise
from qbb.binary.oracles.interface import needs_highs
from qbb.presolve import automorphisms
from tests.presolve.reducible import make_reducible, reduced
from tests.support.problems import gqap, hard_qubo

INF = np.inf


def tangled(A, lower, upper):
    """These rows under an objective that fixes nothing."""
    n = np.shape(A)[1]
    return qbb.Problem(np.triu(np.full((n, n), 9), 1), -1 - np.arange(n) % 5, rows(A, lower, upper))


def rows(A, lower, upper):
    return LinearConstraint(np.array(A, dtype=float), lower, upper)


def edge_rows(edges, n):
    return np.array([np.isin(np.arange(n), edge) for edge in edges], dtype=float)


def only_part(problem):
    (part,) = reduced(problem).parts
    return part


def open_choices(problem, facilities):
    """How many sites each facility may still take, from the fewest up."""
    result = reduced(problem)
    return sorted(((result.sign != 0) | (result.base != 0)).reshape(facilities, -1).sum(axis=1))


def qap(flow, distance):
    n = len(flow)
    A = np.vstack([np.kron(np.eye(n), np.ones(n)), np.kron(np.ones(n), np.eye(n))])
    return qbb.Problem(np.kron(flow, distance), None, rows(A, 1, 1))


def grid(*shape):
    places = np.array(list(itertools.product(*map(range, shape))))
    return np.abs(places[:, None] - places).sum(axis=2)


def flows(n):
    flow = np.triu(np.random.default_rng(n).integers(1, 99, (n, n)), 1)
    return flow + flow.T


def identical_sites(facilities, sites, weight=1.0):
    weights = weight * (10 + np.arange(facilities))
    return qbb.Problem(
        np.kron(flows(facilities), 1 - np.eye(sites)),
        None,
        [
            rows(np.kron(np.eye(facilities), np.ones(sites)), 1, 1),
            rows(np.kron(weights, np.eye(sites)), -INF, 2 * weights.sum() / sites),
        ],
    )


@pytest.mark.parametrize(
    "problem", [gqap(12, 5), gqap(12, 2), hard_qubo(60), qap(flows(6), flows(7)[1:, 1:])]
)
def test_a_problem_with_nothing_to_reduce_is_left_as_it_is(problem):
    assert reduced(problem) is None


def test_networkx_is_not_imported_for_a_connected_problem():
    code = (
        "import sys, numpy, qbb; qbb.solve(qbb.Problem(numpy.eye(99, k=1), [-0.5] * 99), "
        "node_limit=0); sys.exit('networkx' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_fixings_follow_a_chain_of_rows():
    chain = np.eye(40, 43, k=1) - np.eye(40, 43)
    result = reduced(tangled([*chain, np.eye(43)[0]], [0] * 40 + [1], INF))
    assert result.base[:41].all()


def test_implied_variables_are_substituted_out():
    A = [[1, -1, 0, 0, 0], [0, 2, 2, 0, 0], [1, 0, 0, 1, 1]]
    result = reduced(tangled(A, [0, 2, 1], [0, 2, 2]))
    assert (result.sign.tolist(), result.source.tolist()) == (
        [1, 1, -1, 1, 1],
        [0, 0, 0, 1, 2],
    )


def test_an_odd_cycle_of_opposites_is_infeasible():
    cycle = np.eye(201) + np.roll(np.eye(201), 1, axis=1)
    result = qbb.solve(tangled(cycle, 1, 1), node_limit=1)
    assert (result.status, result.x, result.bound) == ("infeasible", None, INF)


def test_a_large_cost_is_not_turned_into_a_difference():
    A = [[1, 1, 0, 0], [1, 0, 1, 1]]
    problem = qbb.Problem(None, [1e-5, 1e13, 2e-5, 3e-5], rows(A, 1, [1, 2]))
    result = qbb.solve(problem)
    assert result.objective == 1e-5
    assert result.root.incumbent == pytest.approx(1e-5, rel=1e-14, abs=0)


def test_the_objective_fixes_a_variable_only_in_a_direction_that_no_row_locks():
    free = reduced(qbb.Problem(None, [1, 1, 1, -1], rows([[1, 1, 1, 0]], -INF, 2)))
    locked = reduced(qbb.Problem(None, [1, 1, 1, -1], rows([[1, 1, 1, 0]], 1, INF)))
    assert (free.sign.tolist(), free.base.tolist()) == ([0, 0, 0, 0], [0, 0, 0, 1])
    assert locked.sign.tolist() == [1, 1, 1, 0]


@pytest.mark.parametrize("scale", [1, 0.1])
def test_each_component_of_a_cut_loses_a_variable(scale):
    W = scale * block_diag(flows(20), flows(21))
    parts = reduced(qbb.Problem(-W, W.sum(axis=1), maximize=True)).parts
    assert [part.c.size for part in parts] == [19, 20]


def test_parallel_rows_merge_and_redundant_ones_go():
    a = np.array([2, 4, 6, 8, 2])
    part = only_part(tangled([a, -1.5 * a, a, a[::-1]], [-INF, -INF, 0, -1], [15, -7, 18, 22]))
    assert (part.A.toarray().tolist(), *part.lower, *part.upper) == ([a.tolist()], 6, 14)


def test_a_row_keeps_the_tolerance_of_its_smallest_coefficient():
    A = [[1e-3, 1000.5, 1000.5], [1, 0, 0]]
    problem = qbb.Problem(None, [0, -1, -1], rows(A, -INF, [2001 - 1e-7, 0]))
    assert qbb.solve(problem).objective == -1


def test_edges_become_cliques_and_so_groups():
    edges = [*itertools.combinations(range(3), 2), *itertools.combinations(range(3, 8), 2), (0, 3)]
    part = only_part(tangled(edge_rows(edges, 8), -INF, 1))
    assert part.A.sum(axis=1).tolist() == [5, 3, 2]
    assert np.diff(standardise(part).model.groups.start).tolist() == [6, 4]


def test_a_conflict_with_every_choice_of_a_group_fixes_a_variable():
    A = [*edge_rows([(0, 1), (0, 2), (0, 3)], 4), [0, 1, 1, 1]]
    assert reduced(tangled(A, [-INF] * 3 + [1], 1)).sign.tolist() == [0, 1, 1, 1]


@pytest.mark.parametrize("seed", range(40))
def test_a_compiled_oracle_is_never_lost(seed):
    for problem in (gqap(5, 2 + seed % 3, seed, 0.9), make_reducible(seed, "sites").problem()):
        result = reduced(problem)
        if result and not needs_highs(standardise(problem).model):
            parts = [part for part in result.parts if part.A.nnz]
            assert not any(needs_highs(standardise(part).model) for part in parts)


def test_the_ith_facility_uses_the_first_i_of_identical_sites():
    problem = identical_sites(12, 6)
    assert open_choices(problem, 12) == [1, 2, 3, 4, 5] + [6] * 7
    assert not needs_highs(standardise(only_part(problem)).model)


def test_identical_sites_are_found_with_weights_that_are_not_whole():
    assert sum(open_choices(identical_sites(12, 4, weight=0.7), 12)) < 48


@pytest.mark.parametrize(("shape", "orbits"), [((3, 4), 4), ((3, 3), 3), ((2, 2, 2), 1)])
@pytest.mark.parametrize("swapped", [False, True])
def test_a_qaps_symmetry_is_found_on_either_side_in_any_order(shape, orbits, swapped):
    distance = grid(*shape)
    n, rng = len(distance), np.random.default_rng(0)
    problem = qap(*[flows(n), distance][:: -1 if swapped else 1])
    order, A = rng.permutation(n * n), rng.permutation(problem.A.toarray())
    result = reduced(qbb.Problem(problem.Q[order][:, order], None, rows(A[:, order], 1, 1)))
    active = ((result.sign != 0) | (result.base != 0))[np.argsort(order)].reshape(n, n)
    assert active.sum(axis=0 if swapped else 1).min() == orbits


def test_a_symmetry_that_the_hashes_only_suggest_is_not_used(monkeypatch):
    problem = identical_sites(6, 3)
    assert reduced(problem) is not None
    problem.Q.data[0] += 1
    monkeypatch.setattr(automorphisms, "short", lambda hashes: np.zeros(hashes.shape))
    assert reduced(problem) is None


def test_a_thousand_tiny_components_are_lumped():
    A = np.kron(np.eye(1000), np.ones(3))
    c = np.random.default_rng(0).permutation(3000)
    problem = qbb.Problem(None, c, rows(A, 1, 1))
    assert len(reduced(problem).parts) == 100
    assert qbb.solve(problem).objective == c.reshape(-1, 3).min(axis=1).sum()


def test_the_root_is_filled_when_nothing_is_left():
    result = qbb.solve(qbb.Problem(np.eye(2), [1, -3], offset=5))
    root = result.root
    assert (result.x.tolist(), root.reformulation, root.incumbent) == ([0, 1], "none", 3)
    assert root.continuous == pytest.approx(3) == root.chr


def test_a_refusal_is_about_the_problem_as_it_was_written():
    with pytest.raises(qbb.InputError, match="nonconvex"):
        qbb.solve(qbb.Problem(-np.eye(2)), reformulation="none")
