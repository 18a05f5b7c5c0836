"""The duals with the integers fixed, against finite differences."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.optimize import LinearConstraint

import qbb
from qbb.solver import duals
from tests.support.mixed import market, mixed_cases, portfolio
from tests.support.problems import gqap

STEP = 1e-3


def with_choices_of(case, x):
    fixed = (case.kinds % 2 == 1) | ((case.kinds == 2) & (x == 0) & ((case.lb > 0) | (case.ub < 0)))
    semi_without_hole = (case.kinds == 2) & (case.lb <= 0) & (case.ub >= 0)
    kinds = np.where(semi_without_hole, 2, 0) * ~fixed
    return replace(
        case, lb=np.where(fixed, x, case.lb), ub=np.where(fixed, x, case.ub), kinds=kinds
    )


@settings(max_examples=120)
@given(mixed_cases())
def test_each_dual_lies_between_the_rates_of_change_to_either_side(case):
    result = qbb.solve(case.problem())
    if result.x is None:
        assert result.duals is None
        return
    fixed = with_choices_of(case, result.x)
    value = fixed.optimum()
    assert result.duals.shape == case.lower.shape
    for dual, step in zip(case.sense * result.duals, STEP * np.eye(case.lower.size), strict=True):
        for sign in (-1, 1):
            moved = replace(fixed, lower=case.lower + sign * step, upper=case.upper + sign * step)
            assert not (moved.optimum() - value) / STEP < sign * dual - 1e-3


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_switched_off_row_has_the_rate_at_which_loosening_it_pays(maximize, unit):
    sense = -1 if maximize else 1
    problem = qbb.Problem(
        sense * np.diag([unit**-2, unit**-2, 0]),
        sense * np.array([-6 / unit, -6 / unit, 100]),
        LinearConstraint([[1, 1, 0], [1, 0, -5 * unit], [0, 1, 0]], ub=[2 * unit, 0, 7 * unit]),
        maximize=maximize,
        bounds=(0, [9 * unit, 9 * unit, 1]),
        integrality=[0, 0, 1],
    )
    assert qbb.solve(problem).duals * unit == pytest.approx(sense * np.array([-2, -4, 0]))


def test_the_budget_of_a_portfolio():
    problem = portfolio(market(12), 3)
    result = qbb.solve(problem)
    problem.lower[0] = problem.upper[0] = 2  # too late to change them
    assert result.duals[0] == pytest.approx(2 * result.objective)  # the variance is its square
    assert result.duals[1] == 0


def test_a_point_that_a_limit_left_unpolished_gets_those_of_its_integers():
    row = LinearConstraint([1, 1, 0], 2, 2)
    problem = qbb.Problem(np.eye(3), None, row, bounds=(-9, 9), integrality=[0, 0, 1])
    assert duals.deferred_duals(problem, np.array([5.0, -3, 4]))() == pytest.approx([2])


def test_with_a_function_and_after_pickling():
    problem = qbb.Problem(
        None,
        [0, 0, 1],
        LinearConstraint([1, 1, 1], 3),
        bounds=(0, [5, 5, 1]),
        integrality=[0, 0, 1],
        function=lambda x: np.exp(x[:2]).sum(),
        gradient=lambda x: np.append(np.exp(x[:2]), 0),
    )
    result = pickle.loads(pickle.dumps(qbb.solve(problem)))
    assert result.duals == pytest.approx([np.e], rel=1e-3)


def test_they_are_zero_if_every_variable_is_an_integer():
    assert qbb.solve(gqap(4, 2)).duals.tolist() == [0] * 6


def test_they_are_computed_only_when_read(monkeypatch):
    monkeypatch.delattr(duals, "_fit")
    result = qbb.solve(portfolio(market(6), 2))
    with pytest.raises(NameError):
        _ = result.duals
