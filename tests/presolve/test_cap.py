"""Huge costs, which are capped for the search."""

import gzip
import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qbb
from qbb.model.problem import objective_at, rows
from qbb.plant.gqap import Gqap, random_gqap
from qbb.presolve import cap
from qbb.runtime.limits import Limits
from qbb.solver import caps
from tests.proof.editing import proved
from tests.support.problems import convex_gqap, gqap, hard_qubo, squared_gqap

STORED = Path(__file__).parents[1] / "proof" / "stored"
POINTS = np.array([*itertools.product([0.0, 1.0], repeat=10)])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("proofs") / "run.proof"


def caps_for(problem):
    return caps.caps_for(problem, Limits(None))


def small_problem(seed):
    """Its rows often force a huge cost, and without them it may fall into two parts."""
    rng, n = np.random.RandomState(seed), POINTS.shape[1]
    Q, c = rng.uniform(-9, 9, (n, n)), rng.uniform(-9, 9, n)
    if rng.rand() < 0.5:
        Q, c = Q.round(), c.round()
    sizes = rng.choice([1e5, 1e7, 1e9, 1e12], rng.randint(1, 4))
    for costs in (Q, c):
        huge = rng.rand(*costs.shape) < rng.choice([0.03, 0.1, 0.3])
        costs[huge] = rng.choice(sizes, huge.sum())
    A = rng.randint(0, 4, (rng.randint(3), n))
    if rng.rand() < 0.3:
        Q[:5, 5:] = Q[5:, :5] = A[:1, 5:] = A[1:, :5] = 0
    lower, sense = rng.randint(0, 9, len(A)), rng.choice([-1, 1])
    constraints = [rows(A, lower, lower + 2)] if len(A) else []
    return qbb.Problem(sense * Q, sense * c, constraints, 3.0, bool(sense < 0))


def forbidding(cost, seed=1):
    """A GQAP in which some placements have this cost, or without one, are ruled out by a row."""
    data = random_gqap(16, 7, 0.8, seed)
    forbidden = np.random.RandomState(seed).rand(16, 7) < 0.15
    if cost:
        data.installation[forbidden] = cost
        return Gqap(data)
    plain = Gqap(data)
    own = rows(plain.A, plain.lower, plain.upper)
    return qbb.Problem(plain.Q, plain.c, [own, rows(1.0 * forbidden.reshape(1, -1), 0, 0)])


def forced():
    """The cheap variable 0 is in no feasible point, which only the search finds out."""
    plain = gqap(12, 6)
    c = plain.c.copy()
    c[1:6], c[7] = 1e8, 1e13
    never = np.zeros((1, c.size))
    never[0, 0] = 1
    return qbb.Problem(plain.Q, c, [rows(plain.A, plain.lower, plain.upper), rows(never, 0, 0)])


def rewritten(path, **changes):
    first, header, rest = gzip.decompress(path.read_bytes()).split(b"\n", 2)
    header = json.dumps(json.loads(header) | changes).encode()
    forged = path.with_suffix(".forged")
    forged.write_bytes(gzip.compress(b"\n".join([first, header, rest])))
    return forged


def test_most_of_the_small_problems_are_capped():
    assert sum(bool(caps_for(small_problem(seed))) for seed in range(40)) >= 35


@pytest.mark.usefixtures("_no_lumps")
@settings(max_examples=2 * settings().max_examples)
@given(seed=st.integers(0, 10**6), proving=st.booleans(), nodes=st.sampled_from([None, None, 1]))
def test_every_report_agrees_with_enumeration(path, seed, proving, nodes):
    problem, heard = small_problem(seed), []
    sense, activity = -1 if problem.maximize else 1, POINTS @ problem.A.T
    feasible = POINTS[((problem.lower <= activity) & (activity <= problem.upper)).all(axis=1)]
    values = {sense * objective_at(problem, x) for x in feasible}
    least = min(values, default=np.inf)
    result = qbb.solve(
        problem, gap=0, node_limit=nodes, proof=path if proving else None, callback=heard.append
    )
    for report in (*heard, *result.history):
        if report.objective is not None:
            assert np.isclose([*values], sense * report.objective, rtol=1e-12, atol=1e-9).any()
        assert sense * report.bound <= least + 1e-12 * abs(least) + 1e-9
    if nodes is None:
        assert result.status == ("optimal" if values else "infeasible")
        assert not values or sense * result.objective == pytest.approx(least, rel=1e-12)
    if proving:
        verdict = qbb.check(problem, path)
        assert verdict, verdict.statement


@pytest.mark.parametrize("cost", [1e9, 1e12])
@pytest.mark.parametrize("seed", [1, 2])
def test_a_huge_cost_forbids_about_as_cheaply_as_a_row(cost, seed):
    by_row = qbb.solve(forbidding(None, seed), threads=1)
    result = qbb.solve(forbidding(cost, seed), threads=1, node_limit=4 * by_row.nodes)
    assert (result.status, result.objective) == ("optimal", by_row.objective)
    assert result.bound == result.objective


@pytest.mark.parametrize(("table", "optimum"), [("distance", 508866), ("flow", 434920)])
def test_a_huge_distance_or_flow_leaves_the_tree_small(path, table, optimum):
    data = random_gqap(16, 7, 0.8, 1)
    getattr(data, table)[0, 1] = 1e9
    if table == "distance":
        data.distance[1, 0] = 1e9
    _, verdict = proved(Gqap(data), path, threads=1, node_limit=3000)
    assert (verdict.status, verdict.objective) == ("optimal", optimum)


@pytest.mark.parametrize("make", [gqap, squared_gqap, convex_gqap])
def test_an_ordinary_problem_has_no_cap(make):
    assert caps_for(make(12, 6)) == caps_for(hard_qubo(50)) == ()


@pytest.mark.parametrize("patience", [0, cap._PATIENCE])
def test_a_cost_that_cannot_be_avoided_is_paid_in_full(path, monkeypatch, patience):
    monkeypatch.setattr(cap, "_PATIENCE", patience)
    problem = forced()
    assert len(caps_for(problem)) > 1
    plain = qbb.Problem(
        problem.Q,
        problem.c - 1e8 * (problem.c == 1e8),
        rows(problem.A, problem.lower, problem.upper),
    )
    result, verdict = proved(problem, path, threads=1)
    assert result.objective == verdict.bound == qbb.solve(plain).objective + 1e8


@pytest.mark.parametrize("problem", [forbidding(1e12, 2), forced()], ids=["avoided", "paid"])
def test_a_run_in_pieces_resumes_its_trees(tmp_path, path, problem):
    whole, nodes = qbb.solve(problem, threads=1), [0]
    for _ in range(20):
        result, verdict = proved(
            problem, path, threads=1, node_limit=whole.nodes // 3 + 1, checkpoint=tmp_path / "saved"
        )
        assert result.bound <= whole.objective <= result.objective
        assert result.nodes > nodes[-1]
        nodes.append(result.nodes)
        if result.status == "optimal":
            break
    assert len(nodes) > 2
    assert (verdict.status, verdict.objective) == ("optimal", whole.objective)


def test_neither_caps_nor_reductions_are_sought_without_the_time_for_it(monkeypatch):
    monkeypatch.setattr(Limits, "seconds", lambda _: 0.0)
    for name in ("caps_for", "presolve"):
        monkeypatch.setattr(f"qbb.solver.stages.{name}", pytest.fail)
    assert qbb.solve(forbidding(1e12), time_limit=1e-4, node_limit=0).status == "node_limit"


def test_general_integers_are_capped_in_their_digits(path):
    Q = np.array([[1, -3, 1e10], [0, 2, -4], [0, 0, 1]])
    problem = qbb.Problem(Q, [-2, 1, -3], bounds=(0, 3))
    least = min(objective_at(problem, np.array(x, float)) for x in np.ndindex(4, 4, 4))
    _, verdict = proved(problem, path)
    assert (verdict.status, verdict.objective) == ("optimal", least)
    first, outer, inner, _ = gzip.decompress(path.read_bytes()).split(b"\n", 3)
    assert (first, json.loads(outer)["kind"]) == (b"qbb proof 7", "mixed")
    assert json.loads(inner)["cap"] < 1e4


@pytest.mark.parametrize("cap", [-1e12, -1.0, 0.0, 5e-324, 1.0, 1e3, 1e6, 1e12, 1e300])
def test_a_forged_cap_proves_no_false_bound(path, cap):
    problem = forbidding(1e9)
    result, _ = proved(problem, path, threads=1)
    forged = rewritten(path, cap=cap, ones=None, objective=None, bound=result.objective + 1)
    assert qbb.check(problem, forged).status == "rejected"


def test_the_incumbent_is_not_valued_under_the_cap(path):
    problem = qbb.Problem(None, [1e9, 1, 2], rows([[1, 1, 1]], 1, 1))
    proved(problem, path)
    verdict = qbb.check(problem, rewritten(path, cap=0.0, ones=[0], objective=0.0, bound=0.0))
    assert "the incumbent's value is 1000000000.0" in verdict.statement


def test_an_unknown_kind_of_proof_is_refused(path):
    proved(problem := forbidding(1e9), path)
    with pytest.raises(qbb.InputError, match="its kind is neither"):
        qbb.check(problem, rewritten(path, kind="other"))


def test_a_stored_proof_of_version_4_is_accepted():
    proof = STORED / "version-4-cap.proof"
    assert gzip.decompress(proof.read_bytes()).startswith(b"qbb proof 4\n")
    verdict = qbb.check(STORED / "version-4-cap.lp", proof)
    assert (verdict.status, verdict.objective) == ("optimal", 76529)
