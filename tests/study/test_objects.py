"""The objects of study in `qbb.bounds`, against enumeration."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qbb
from tests.support.cases import Case, cases
from tests.support.mixed import MixedCase, market, mixed_cases, portfolio, with_constant_and_slacks
from tests.support.problems import convex_gqap, gqap

PLAIN = {"scales": ["whole", "real"], "row_scales": ["whole"]}


def value(problem, x):
    return x @ problem.Q @ x + problem.c @ x + problem.offset


def check_objects(problem, root, noise):
    convex, sense = root.convex, -1 if problem.maximize else 1
    assert np.linalg.eigvalsh(sense * (convex.Q + convex.Q.T).toarray())[0] >= -noise
    assert (root.weights > 0).all()
    assert root.weights.sum() == pytest.approx(1)
    assert (root.chr_x == root.weights @ root.vertices).all()
    assert value(convex, root.continuous_x) == pytest.approx(root.continuous, abs=noise)
    assert value(convex, root.chr_x) == pytest.approx(root.chr, abs=noise)
    activity = problem.A @ root.continuous_x
    assert (problem.lower - 1e-4 <= activity).all()
    assert (activity <= problem.upper + 1e-4).all()


@settings(max_examples=40)
@given(cases(**PLAIN), st.sampled_from(["eigenvalue", "qcr", "strong"]))
def test_those_of_a_binary_problem(case, name):
    problem, points = case.problem(), case.points()
    root = qbb.bounds(problem, reformulation=name)
    if not len(points):
        assert root.vertices is root.weights is root.chr_x is None
        return
    noise = 1e-4 * case.size()
    has_fixed_choice = (np.count_nonzero(case.A, axis=1) == 1).any()
    if name != "strong" or not has_fixed_choice:  # whose products would go back into the bounds
        check_objects(problem, root, noise)
    assert set(map(tuple, root.vertices)) <= set(map(tuple, points))
    lost = case.sense() * (case.values(points) - Case.of(root.convex).values(points))
    assert lost.min() >= -noise
    assert name == "strong" or lost.max() <= noise


@settings(max_examples=40)
@given(mixed_cases())
def test_those_of_a_mixed_problem(case):
    root = qbb.bounds(case.problem())
    if root.best is None:
        return
    check_objects(case.problem(), root, 1e-3)
    assert value(root.convex, root.x) * case.sense <= root.best * case.sense + 1e-6
    for vertex in root.vertices:
        assert vertex[case.kinds % 2 == 1] == pytest.approx(np.rint(vertex[case.kinds % 2 == 1]))


@pytest.mark.parametrize(
    "problem", [with_constant_and_slacks(gqap(6, 3)), portfolio(1e8 * market(8), 3)]
)
def test_they_are_in_the_users_variables(problem):
    root = qbb.bounds(problem, reformulation="qcr")
    check_objects(problem, root, 1e-5 * abs(root.chr))
    assert all(MixedCase.of(problem).feasible(vertex) for vertex in root.vertices)
    assert qbb.solve(root.convex).objective == pytest.approx(qbb.solve(problem).objective)


def test_the_first_run_has_its_own_points():
    problem = convex_gqap(6, 3)
    before = qbb.bounds(problem).before
    assert value(problem, before.chr_x) == pytest.approx(before.chr)
    assert value(problem, before.continuous_x) == pytest.approx(before.continuous)


def test_a_heuristic_has_none():
    root = qbb.bounds(gqap(5, 3), heuristic=True)
    assert root.convex is root.continuous_x is root.chr_x is None
