import io
from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import qbb
from qbb.plugins.cvxpy import solutions
from qbb.plugins.pyomo import Qbb
from tests.plugins.models import dispatch


@pytest.mark.parametrize("ignore_dpp", [False, True])
def test_a_list_is_in_the_users_variables_and_sense(ignore_dpp):
    aim = cp.Parameter((2, 2), value=np.array([[0.9, 0.2], [0.45, 0.7]]))
    B = cp.Variable((2, 2), boolean=True)
    problem = cp.Problem(cp.Maximize(-cp.sum_squares(B - aim)))
    problem.solve(solver="QBB", solutions=3, ignore_dpp=ignore_dpp)
    listed = solutions(problem)
    assert [one.values[B].tolist() for one in listed] == [
        [[1, 0], [0, 1]],
        [[1, 0], [1, 1]],
        [[1, 0], [0, 0]],
    ]
    assert [one.objective for one in listed] == pytest.approx([-0.3425, -0.4425, -0.7425])


def test_the_best_sets_of_features_against_enumeration():
    random = np.random.default_rng(0)
    A, b = random.normal(size=(12, 6)), random.normal(size=12)
    beta, used = cp.Variable(6), cp.Variable(6, boolean=True)
    rows = [cp.abs(beta) <= 10 * used, cp.sum(used) == 2]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ beta - b)), rows)
    problem.solve(solver="QBB", solutions=5)
    fits = sorted((np.linalg.lstsq(A[:, k], b)[1][0], k) for k in combinations(range(6), 2))
    for one, (error, features) in zip(solutions(problem), fits[:5], strict=True):
        assert tuple(np.flatnonzero(one.values[used])) == features
        assert one.objective == pytest.approx(error)
        assert np.sum((A @ one.values[beta] - b) ** 2) == pytest.approx(error)


def test_only_a_solve_by_qbb_has_a_list():
    with pytest.raises(qbb.InputError, match="last solver was not qbb"):
        solutions(cp.Problem(cp.Minimize(cp.Variable())))


def settings_by_enumeration():
    found = []
    for on in product([0, 1], repeat=3):
        m = dispatch()
        m.span.deactivate()
        for j, value in enumerate(on):
            m.on[j].fix(value)
        Qbb().solve(m, raise_exception_on_nonoptimal_result=False)
        if m.p[0].value is not None:
            found.append([m.cost(), *on])
    return np.array(sorted(found)[:3])


def loaded(m):
    return [m.cost(), *(on.value for on in m.on.values())]


def test_a_list_through_the_newer_interface():
    m = dispatch()
    m.span.deactivate()
    loader = Qbb().solve(m, solver_options={"solutions": 3}).solution_loader
    found = []
    for k in loader.get_solution_ids():
        loader.solution(k).load_solution()
        found.append(loaded(m))
    assert found == pytest.approx(settings_by_enumeration())
    with pytest.raises(qbb.InputError, match="there is no solution 3"):
        loader.solution(3).load_vars()


@pytest.mark.parametrize("load", [True, False])
def test_a_list_through_the_classic_interface(load):
    m = dispatch()
    m.span.deactivate()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    answer = pyo.SolverFactory("qbb").solve(m, options={"solutions": 3}, load_solutions=load)
    if not load:
        m.solutions.load_from(answer)
    assert m.cost() == pytest.approx(answer.problem.upper_bound)
    answer.write(ostream=io.StringIO(), format="json")
    found = []
    for k in range(len(m.solutions)):
        m.solutions.select(k)
        found.append(loaded(m))
        assert answer.solution[k].objective["cost"]["Value"] == pytest.approx(m.cost())
        assert m.dual[m.demand] > 0
    assert found == pytest.approx(settings_by_enumeration())
