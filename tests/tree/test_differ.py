"""Lists of solutions that differ from each other, against enumeration."""

import itertools
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import qbb
from qbb.cli.main import main
from qbb.tree.driver import Driver
from tests.support.cases import TAME, Case, cases
from tests.support.mixed import mixed_cases
from tests.support.problems import gqap, hard_qubo


def check_greedy(settings_, values, listed, wanted, differ, noise):
    """`listed` has pairs of a setting and its value, which is that of a minimum."""
    allowed = np.ones(len(values), bool)
    for setting, value in listed:
        assert allowed[(settings_ == setting).all(axis=1)].any()
        assert value == pytest.approx(values[allowed].min(), rel=2e-6, abs=noise)
        allowed &= (settings_ != setting).sum(axis=1) >= differ
    assert len(listed) == wanted or not allowed.any()


def apart(result):
    pairs = itertools.combinations(result.solutions, 2)
    return min((one.x != other.x).sum() for one, other in pairs)


@settings(max_examples=60)
@given(cases(**TAME), st.integers(1, 5), st.integers(1, 4))
def test_binary_points_are_the_best_that_differ(case, wanted, differ):
    result = qbb.solve(case.problem(), solutions=wanted, differ=differ)
    points, sense = case.points(), case.sense()
    listed = [(one.x, sense * one.objective) for one in result.solutions]
    check_greedy(points, sense * case.values(points), listed, wanted, differ, case.noise())
    assert result.solutions_complete
    assert result.status == ("optimal" if len(points) else "infeasible")
    assert result.nodes == sum(depth.nodes for depth in result.depths)


@settings(max_examples=60)
@given(mixed_cases(), st.integers(1, 2))
def test_general_integers_count_once_and_continuous_variables_not_at_all(case, differ):
    result = qbb.solve(case.problem(), solutions=4, differ=differ)
    settings_, values = case.by_setting()
    listed = [(one.x[case.kinds % 2 == 1], case.sense * one.objective) for one in result.solutions]
    check_greedy(settings_, values, listed, 4, differ, 2e-6)
    assert result.solutions_complete
    assert all(case.feasible(one.x) for one in result.solutions)


@pytest.mark.parametrize("differ", [1, 3, 5, 6])
def test_a_plant_counts_facilities(differ):
    problem = gqap(5, 3, tightness=0.6)
    case = Case.of(problem)
    points = case.points()
    result = qbb.solve(problem, solutions=5, differ=differ)
    listed = [(one.assignment.sites, one.objective) for one in result.solutions]
    check_greedy(points.reshape(-1, 5, 3).argmax(axis=2), case.values(points), listed, 5, differ, 0)
    assert result.assignment == result.solutions[0].assignment


def test_a_plant_that_rents_space_lists_each_layout_once():
    problem = qbb.gqap(
        [[0, 4, 1], [0, 0, 2], [0, 0, 0]],
        [[0, 1], [1, 0]],
        weights=[1, 1, 1],
        capacities=[2, 2],
        overflow={0: (1, 2.5)},
    )
    result = qbb.solve(problem, solutions=9)
    assert [one.objective for one in result.solutions] == pytest.approx([2.5, 3, 3, 5, 5, 6, 6])
    assert result.solutions_complete


def test_all_optima_that_differ():
    problem = qbb.Problem(None, [0, 0, 0, 1])
    result = qbb.solve(problem, solutions="optimal", differ=2)
    assert {one.objective for one in result.solutions} == {0}
    assert apart(result) >= 2
    assert result.solutions_complete


def test_bounds_may_come_from_the_rows():
    free = {"bounds": (None, None)}
    rows = LinearConstraint([[1, 1], [1, -1]], -4, 4)
    result = qbb.solve(qbb.Problem(np.eye(2), [-1.2, -0.2], rows, **free), solutions=3, differ=2)
    assert [one.x.tolist() for one in result.solutions] == [[1, 0], [0, 1], [2, -1]]
    with pytest.raises(qbb.InputError, match=r"x\[0\] has no lower bound"):
        qbb.solve(qbb.Problem(np.eye(2), **free), solutions=3, differ=2)


def test_the_users_functions_see_only_their_own_variables():
    target = np.array([1.2, 2.1])
    problem = qbb.Problem(
        None,
        [0, 0],
        bounds=(0, 5),
        function=lambda x: ((x - target) ** 2).sum(),
        gradient=lambda x: 2 * (x - target),
        hessian=lambda _: 2 * np.eye(2),
    )
    result = qbb.solve(
        problem,
        solutions=3,
        differ=2,
        priorities=[1, 2],
        bound=lambda node: ((target.clip(node.lb, node.ub) - target) ** 2).sum(),
        branch=lambda node: np.flatnonzero(node.lb < node.ub)[0],
    )
    assert [one.x.tolist() for one in result.solutions] == [[1, 2], [2, 3], [0, 1]]


def test_a_node_limit_is_shared_and_the_list_is_incomplete():
    result = qbb.solve(
        hard_qubo(60), solutions=4, differ=10, node_limit=40, reformulation="eigenvalue"
    )
    assert (result.status, result.solutions_complete) == ("node_limit", False)
    assert (len(result.solutions), result.nodes) == (4, 40)
    assert apart(result) >= 10
    assert result.bound < result.objective == min(one.objective for one in result.solutions)


@pytest.fixture
def looks_as_seconds(monkeypatch):
    looks = itertools.count()  # the clock moves on by a second at each
    monkeypatch.setattr("qbb.runtime.limits.Limits._now", lambda _: next(looks))


@pytest.fixture
def nodes_as_seconds(monkeypatch):
    """Each slice of a tree is one node, and only those move the clock."""
    slices, advance = [], Driver.advance
    monkeypatch.setattr(Driver, "advance", lambda self, _: slices.append(advance(self, 1)))
    monkeypatch.setattr("qbb.runtime.limits.Limits._now", lambda _: len(slices))


@pytest.mark.usefixtures("nodes_as_seconds")
@pytest.mark.parametrize(("limit", "spent"), [("time_limit", "seconds"), ("node_limit", "nodes")])
def test_the_first_search_closes_with_little_more_than_a_plain_solve_needs(limit, spent):
    problem = hard_qubo(26)
    options = {"threads": 1, "reformulation": "eigenvalue"}
    plain = qbb.solve(problem, **options)
    options[limit] = math.ceil(1.2 * getattr(plain, spent))
    result = qbb.solve(problem, solutions=3, differ=10, **options)
    assert result.bound == result.objective == plain.objective
    assert len(result.solutions) == 3


@pytest.mark.usefixtures("looks_as_seconds")
def test_a_search_without_a_point_keeps_all_the_time():
    A = np.random.default_rng(0).integers(0, 100, (6, 50))
    halves = A.sum(axis=1) // 2
    problem = qbb.Problem(np.eye(50), None, LinearConstraint(A, halves, halves))
    options = {"threads": 1, "bound": "continuous", "without": "heuristics"}
    result = qbb.solve(problem, solutions=3, differ=2, time_limit=100, **options)
    assert (result.status, result.x) == ("time_limit", None)
    assert result.seconds >= 100


@pytest.mark.parametrize("maximize", [False, True])
def test_a_bound_may_round_qbbs_own_although_its_box_holds_an_earlier_solution(maximize):
    def rounded(node):
        return np.floor(node.bound + 1e-6) if maximize else np.ceil(node.bound - 1e-6)

    problem = qbb.Problem(hard_qubo(12).Q, maximize=maximize)
    options = {"solutions": 4, "differ": 4, "reformulation": "eigenvalue"}
    own = qbb.solve(problem, bound=rounded, **options).solutions
    usual = qbb.solve(problem, **options).solutions
    assert [one.objective for one in own] == [one.objective for one in usual]


def test_a_wrong_bound_stops_a_list():
    with pytest.raises(qbb.InputError, match="your bound is not valid") as caught:
        qbb.solve(hard_qubo(12), solutions=3, differ=2, bound=lambda _: 1e9)
    assert caught.value.result.bound == -np.inf


@pytest.mark.usefixtures("looks_as_seconds")
def test_a_time_limit_leaves_time_for_each():
    result = qbb.solve(
        hard_qubo(80), solutions=3, differ=10, time_limit=200, threads=1, reformulation="eigenvalue"
    )
    assert (result.status, result.solutions_complete) == ("time_limit", False)
    assert len(result.solutions) == 3


def test_a_stop_after_the_optimum_keeps_it_and_its_bound():
    problem = hard_qubo(20)
    plain = qbb.solve(problem, threads=1)
    result = qbb.solve(
        problem, solutions=9, differ=5, threads=1, callback=lambda now: now.nodes > plain.nodes
    )
    assert (result.status, result.solutions_complete) == ("interrupted", False)
    assert result.objective == result.bound == plain.objective
    assert len(result.solutions) < 9


def test_the_proof_and_the_checkpoint_are_those_of_the_optimum(tmp_path):
    problem = gqap(8, 3)
    files = {"proof": tmp_path / "proof", "checkpoint": tmp_path / "saved"}
    qbb.solve(problem, node_limit=1, reformulation="eigenvalue", **files)
    with pytest.warns(UserWarning, match="the optimum alone"):
        result = qbb.solve(problem, solutions=3, differ=4, reformulation="eigenvalue", **files)
    assert result.solutions_complete
    assert qbb.check(problem, files["proof"]).status == "optimal"
    assert qbb.solve(problem, reformulation="eigenvalue", **files).objective == result.objective


def test_the_flags(tmp_path, capsys):
    qbb.write(hard_qubo(8), tmp_path / "q.lp")
    flags = [
        "--solutions",
        "3",
        "--differ",
        "4",
        "--without",
        "fixing,presolve",
        "--without",
        "lookahead",
        "--json",
    ]
    assert main(["solve", str(tmp_path / "q.lp"), *flags]) == 0
    first, second, _ = (
        np.array(one["x"]) for one in json.loads(capsys.readouterr().out)["solutions"]
    )
    assert (first != second).sum() >= 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"differ": 2}, "give solutions too"),
        ({"differ": 0, "solutions": 2}, "1 or more"),
        ({"differ": 1.5, "solutions": 2}, "whole number"),
        ({"differ": 2, "solutions": 2, "up_to_symmetry": True}, "cannot be used with"),
    ],
)
def test_a_wrong_option_is_refused(options, message):
    with pytest.raises(qbb.InputError, match=message):
        qbb.solve(hard_qubo(4), **options)
