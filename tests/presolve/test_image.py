"""Continuous variables that a modelling layer adds leave a 0-1 problem a 0-1 problem."""

import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import qbb
from qbb.model.problem import all_binary
from qbb.presolve.binarisation import expansion_weights
from qbb.presolve.elimination import eliminate_variables
from tests.support.mixed import least_squares, with_constant_and_slacks
from tests.support.problems import gqap


@pytest.mark.parametrize("joint", [False, True])
def test_residuals_that_equalities_define(joint):
    problem, M, b = least_squares(joint)
    assert all_binary(eliminate_variables(problem).problem)
    result = qbb.solve(problem)
    best = min(np.square(M @ x - b).sum() for x in itertools.product((0, 1), repeat=8))
    assert result.objective == pytest.approx(best, rel=1e-9)
    assert result.x[8:] == pytest.approx(M @ result.x[:8] - b)


def test_a_constant_column_and_slacks_change_nothing():
    plain = gqap(10, 4)
    padded = with_constant_and_slacks(plain)
    ours, theirs = (qbb.solve(problem, threads=1) for problem in (padded, plain))
    assert (ours.objective, ours.nodes) == (theirs.objective + 7, theirs.nodes)
    assert (padded.A @ ours.x == padded.upper).all()
    assert qbb.solve(padded, x0=ours.x, time_limit=0).objective == ours.objective
    assert qbb.bounds(padded, reformulation="eigenvalue", iteration_limit=3).x.size == padded.c.size


def test_residuals_of_continuous_variables_go_too():
    problem = least_squares(False)[0]
    problem.integrality[:4] = 0
    assert eliminate_variables(problem).problem.integrality.tolist() == [0] * 4 + [1] * 4


def test_a_defined_variable_keeps_its_bounds():
    row = LinearConstraint([[2, 3, 4, -1]], 0, 0)
    problem = qbb.Problem(
        np.diag([0, 0, 0, -1]), None, row, bounds=(0, [1, 1, 1, 6.5]), integrality=[1, 1, 1, 0]
    )
    assert qbb.solve(problem).x.tolist() == [1, 0, 1, 6]


@pytest.mark.parametrize("span", [1, 2, 3, 4, 7, 8, 100])
def test_digits_give_each_value_of_the_range(span):
    weights = expansion_weights(span)
    sums = {int(np.dot(z, weights)) for z in itertools.product((0, 1), repeat=len(weights))}
    assert sums == set(range(span + 1))
    equality = LinearConstraint([0], 0, 0)  # with which even a wide integer is expanded
    image = eliminate_variables(qbb.Problem([[-1]], None, equality, bounds=(-2, span - 2)))
    for value in range(-2, span - 1):
        assert image.postsolve(image.project(np.array([float(value)]))).tolist() == [value]
