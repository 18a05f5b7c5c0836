"""The k best points and all optima, against enumeration."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import qbb
from qbb.model import options
from qbb.model.gap import GapRule
from qbb.tree.listing import SolutionList
from tests.support.cases import TAME, cases
from tests.support.mixed import MixedCase, least_squares, market, mixed_cases, portfolio
from tests.support.problems import gqap, hard_qubo

WANTED = st.sampled_from([1, 2, 7, 300, "optimal"])


def value_of(problem, X):
    return np.einsum("pi,pi->p", X @ problem.Q + problem.c, X) + problem.offset


def enumerated(problem):
    ranges = [np.arange(lo, hi + 1) for lo, hi in zip(problem.lb, problem.ub, strict=True)]
    X = np.array(list(itertools.product(*ranges)))
    activity = X @ problem.A.T
    return X[((problem.lower <= activity) & (activity <= problem.upper)).all(axis=1)]


def check_list(problem, points, wanted, result, noise=1e-9):
    sense = -1 if problem.maximize else 1
    values = np.sort(sense * value_of(problem, points))
    listed = [sense * one.objective for one in result.solutions]
    assert result.solutions_complete
    assert result.status == ("optimal" if len(points) else "infeasible")
    if wanted == "optimal":
        wanted, noise = len(listed), noise + 2e-9 * np.abs(values[:1]).sum()
        assert wanted >= (values <= values[:1]).sum()
        assert np.ptp(listed or [0]) <= noise
    assert listed == sorted(listed)
    assert listed == pytest.approx(values[:wanted], rel=2e-9, abs=noise)
    found = {tuple(one.x) for one in result.solutions}
    assert len(found) == len(listed)
    assert found <= set(map(tuple, points))
    for one in result.solutions:
        assert one.objective == pytest.approx(value_of(problem, one.x[None])[0], abs=noise)
    if listed:
        assert (result.objective, *result.x) == (sense * listed[0], *result.solutions[0].x)
        assert sense * result.bound <= values[0] + noise


@settings(max_examples=200)
@given(cases(**TAME), WANTED, st.sampled_from(options.NODE_BOUNDS))
def test_a_list_of_binary_points_is_the_true_one(case, wanted, bound):
    problem = case.problem()
    result = qbb.solve(problem, solutions=wanted, bound=bound, gap=0.1)
    check_list(problem, case.points(), wanted, result, case.noise())
    assert sum(depth.nodes for depth in result.depths) == result.nodes


def integer_problem(seed, convex):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 5)
    M, lb = rng.integers(-2, 3, (n, n)), rng.integers(-3, 1, n)
    A = rng.integers(-2, 3, (rng.integers(1, 3), n))
    rows = LinearConstraint(A, A @ lb - rng.integers(0, 9), A @ lb + rng.integers(0, 9))
    bounds = lb, lb + rng.integers(0, 7, n)
    return qbb.Problem(M @ M.T if convex else M, rng.integers(-3, 4, n), rows, bounds=bounds)


@settings(max_examples=120)
@given(st.integers(0, 2**32), st.booleans(), WANTED, st.booleans())
def test_a_list_of_integer_points_is_the_true_one(seed, convex, wanted, up_to_symmetry):
    problem = integer_problem(seed, convex)
    up_to_symmetry &= (problem.ub - problem.lb > 1).any()
    result = qbb.solve(problem, solutions=wanted, up_to_symmetry=up_to_symmetry)
    check_list(problem, enumerated(problem), wanted, result)
    assert sum(depth.nodes for depth in result.depths) == result.nodes


def test_integers_without_bounds_are_listed():
    Q, c = np.array([[2.0, 1.0], [1.0, 3.0]]), np.array([-40.5, 7.0])
    result = qbb.solve(qbb.Problem(Q, c, bounds=(-np.inf, np.inf)), solutions=25)
    boxed = qbb.Problem(Q, c, bounds=(-40, 40))
    check_list(boxed, enumerated(boxed), 25, result)


def test_a_cost_that_forbids_is_paid_where_the_list_needs_it():
    rng = np.random.default_rng(0)
    problem = qbb.Problem(rng.integers(-5, 6, (5, 5)), [1e9, 1e12, 1, -2, 3])
    for wanted in (3, 12, 30, "optimal"):
        check_list(problem, enumerated(problem), wanted, qbb.solve(problem, solutions=wanted))


def layouts(facilities, sites):
    placed = np.array(list(itertools.product(range(sites), repeat=facilities)))
    return np.eye(sites)[placed].reshape(len(placed), -1)


@settings(max_examples=40)
@given(st.integers(0, 2**32), WANTED)
def test_identical_sites_are_not_exchanged(seed, wanted):
    rng = np.random.default_rng(seed)
    kind = np.sort(rng.integers(0, 2, 4))  # sites of one kind are identical
    distance = rng.integers(1, 4, (2, 2))[kind][:, kind] * (1 - np.eye(4))
    flow, installation = rng.integers(0, 4, (5, 5)), rng.integers(0, 3, (5, 2))[:, kind]
    weights, room = rng.integers(1, 4, 5), np.array([4, 5])[kind]
    problem = qbb.gqap(flow, distance, installation, weights, room)
    same = [
        list(order)
        for order in itertools.permutations(range(4))
        if (distance[np.ix_(order, order)] == distance).all() and (kind[list(order)] == kind).all()
    ]

    def family(x):
        return min(tuple(x.reshape(5, 4)[:, order].ravel()) for order in same)

    X = layouts(5, 4)
    X = X[(X.reshape(-1, 5, 4).transpose(0, 2, 1) @ weights <= room).all(axis=1)]
    values = np.sort(value_of(problem, np.array(list({family(x) for x in X})).reshape(-1, 20)))
    values = values[values == values[:1]] if wanted == "optimal" else values[:wanted]
    result = qbb.solve(problem, solutions=wanted, up_to_symmetry=True)
    assert [one.objective for one in result.solutions] == values.tolist()
    assert len({family(one.x) for one in result.solutions}) == len(values)
    assert result.solutions_complete


def test_the_sides_of_a_cut_are_not_exchanged():
    W = 1.0 - np.eye(6)
    problem = qbb.Problem(-W, W.sum(axis=1), maximize=True)
    counts = [
        len(qbb.solve(problem, solutions="optimal", up_to_symmetry=flag).solutions)
        for flag in (False, True)
    ]
    assert counts == [math.comb(6, 3), math.comb(6, 3) // 2]


def test_a_huge_count_stops_at_the_limit_and_says_so(monkeypatch):
    monkeypatch.setattr(options, "_MOST_SOLUTIONS", 700)
    problem = qbb.Problem(np.zeros((60, 60)), np.arange(60) < 5)
    with pytest.warns(UserWarning, match="limit of 700 solutions"):
        result = qbb.solve(problem, solutions="optimal")
    assert (result.status, result.solutions_complete) == ("optimal", False)
    assert [one.objective for one in result.solutions] == [0.0] * 700


def test_a_proof_says_that_it_covers_the_optimum_alone(tmp_path):
    for problem in (gqap(8, 3), integer_problem(5, True), integer_problem(5, False)):
        with pytest.warns(UserWarning, match="optimum alone"):
            result = qbb.solve(problem, solutions=4, proof=tmp_path / "p")
        verdict = qbb.check(problem, tmp_path / "p")
        assert verdict, verdict.statement
        assert float(verdict.bound) == pytest.approx(result.objective, abs=1e-5)
        assert objectives(result) == objectives(qbb.solve(problem, solutions=4))


@pytest.mark.parametrize(
    ("given_", "message"),
    [
        ({"solutions": 0}, "1 or more"),
        ({"solutions": 2.5}, "whole"),
        ({"solutions": True}, "whole"),
        ({"solutions": "all"}, "'optimal'"),
        ({"up_to_symmetry": True}, "give solutions too"),
    ],
)
def test_a_wrong_request_is_refused(given_, message):
    with pytest.raises(qbb.InputError, match=message):
        qbb.solve(hard_qubo(4), **given_)


def check_settings(case, wanted, result):
    """Against the best continuous part of each setting of the integers."""
    settings_, values = case.by_setting()
    least = dict(zip(map(tuple, settings_), values, strict=True))
    found = [tuple(one.x[case.kinds % 2 == 1]) for one in result.solutions]
    listed = [case.sense * one.objective for one in result.solutions]
    assert result.solutions_complete
    assert len(set(found)) == len(found)
    assert listed == pytest.approx([least[setting] for setting in found], rel=1e-6, abs=1e-6)
    if wanted == "optimal":
        wanted = len(listed)
        assert (values <= values.min(initial=np.inf) + 1e-12).sum() <= wanted
        assert np.ptp(listed or [0]) <= 1e-6
    assert listed == pytest.approx(np.sort(values)[:wanted], rel=1e-6, abs=1e-6)
    assert all(case.feasible(one.x) for one in result.solutions)


@settings(max_examples=150)
@given(mixed_cases(), WANTED, st.sampled_from([(), ("presolve",)]))
def test_a_list_with_continuous_variables_has_the_best_settings(case, wanted, without):
    check_settings(case, wanted, qbb.solve(case.problem(), solutions=wanted, without=without))


@pytest.mark.parametrize("threads", [1, 2])
def test_the_best_sets_of_assets(threads):
    problem = portfolio(market(7), 3)
    check_settings(MixedCase.of(problem), 12, qbb.solve(problem, solutions=12, threads=threads))


def test_a_list_whose_continuous_variables_are_eliminated():
    problem, *_ = least_squares(joint=True)
    check_settings(MixedCase.of(problem), 9, qbb.solve(problem, solutions=9))


def test_a_list_with_continuous_variables_resumes(tmp_path):
    problem, options_ = portfolio(market(7), 3), {"solutions": 6, "checkpoint": tmp_path / "saved"}
    assert not qbb.solve(problem, node_limit=15, **options_).solutions_complete
    check_settings(MixedCase.of(problem), 6, qbb.solve(problem, **options_))


def test_a_better_point_of_a_listed_setting_takes_its_place():
    listing = SolutionList(GapRule(0, 0, 0, 1), most=2, identity=lambda x: x[:1].tobytes())
    listing.add(
        (value, np.array([k, value])) for k, value in [(0, 5.0), (1, 4), (0, 3), (1, 3.5), (0, 3.2)]
    )
    assert [x.tolist() for _, x in listing.points] == [[0, 3], [1, 3.5]]
    assert listing.cutoff == 3.5


def test_without_a_list_the_solutions_are_the_point_alone():
    result = qbb.solve(gqap(6, 3))
    assert (objectives(result), result.solutions_complete) == ([result.objective], None)
    assert result.solutions[0].assignment.by_name == result.assignment.by_name


def objectives(result):
    return [one.objective for one in result.solutions]


def _lattice():
    M = np.random.default_rng(0).normal(size=(12, 12))
    return qbb.Problem(M.T @ M, M[0] * 9, bounds=(-2000, 2000))


@pytest.fixture(scope="module", params=[lambda: gqap(18, 7), _lattice], ids=["binary", "boxes"])
def longer(request):
    problem = request.param()
    return problem, qbb.solve(problem, solutions=40, threads=1)


def test_threads_list_the_same(longer):
    problem, whole = longer
    result = qbb.solve(problem, solutions=40, threads=3)
    assert objectives(result) == objectives(whole)
    assert sum(depth.nodes for depth in result.depths) == result.nodes


def test_a_stopped_list_is_not_complete_and_resumes(longer, tmp_path):
    (problem, whole), more = longer, {"checkpoint": tmp_path / "c", "threads": 1}
    for _ in range(2):
        part = qbb.solve(problem, solutions=40, node_limit=whole.nodes // 3, **more)
        assert (part.status, part.solutions_complete) == ("node_limit", False)
        assert all(a >= b for a, b in zip(objectives(part), objectives(whole), strict=False))
    with pytest.raises(qbb.InputError, match="solutions=40"):
        qbb.solve(problem, solutions=41, **more)
    for _ in range(2):
        result = qbb.solve(problem, solutions=40, **more)
        assert (objectives(result), result.solutions_complete) == (objectives(whole), True)


@pytest.mark.xdist_group("listing")
def test_dask_workers_list_the_same(longer, client, remote):
    problem, whole = longer
    result = qbb.solve(problem, solutions=40, client=client)
    assert (objectives(result), result.solutions_complete) == (objectives(whole), True)
    assert sum(nodes for nodes, _ in remote) > 0
    assert sum(depth.nodes for depth in result.depths) == result.nodes
