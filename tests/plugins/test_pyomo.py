import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common import factory, results, util
from pyomo.gdp import Disjunction

import qbb.plugins.pyomo
from tests.formats.writing import OPTIMUM, POINT, pyomo_model

End = pyo.TerminationCondition


def qubo(n):
    m, Q = pyo.ConcreteModel(), np.random.default_rng(0).integers(-99, 100, (n, n)).tolist()
    m.x = pyo.Var(range(n), domain=pyo.Binary)
    m.cost = pyo.Objective(
        expr=sum(Q[i][j] * m.x[i] * m.x[j] for i in range(n) for j in range(i + 1))
    )
    return m


def test_the_classic_interface():
    m = pyomo_model()
    answer = pyo.SolverFactory("qbb").solve(m)
    assert pyo.check_optimal_termination(answer)
    assert {name: m.component(name).value for name in POINT} == POINT
    assert answer.problem.lower_bound == answer.problem.upper_bound == OPTIMUM


def test_the_new_interface_loads_only_when_told():
    m = pyomo_model()
    answer = factory.SolverFactory("qbb").solve(m, load_solutions=False, rel_gap=0, threads=1)
    assert (answer.solution_status, m.k.value) == (results.SolutionStatus.optimal, None)
    answer.solution_loader.load_vars()
    assert (m.k.value, answer.incumbent_objective, answer.extra_info.qbb.status) == (
        1,
        OPTIMUM,
        "optimal",
    )


def test_the_classic_interface_loads_later_too():
    m = pyomo_model()
    m.solutions.load_from(pyo.SolverFactory("qbb").solve(m, load_solutions=False))
    assert pyo.value(m.profit) == OPTIMUM


def test_fixed_variables_parameters_and_inactive_rows():
    m = pyomo_model()
    m.b.fix(0)
    m.span.deactivate()
    m.most = pyo.Param(initialize=3, mutable=True)
    m.part = pyo.Block()
    m.part.cap = pyo.Constraint(expr=m.k * (1 + m.b) <= m.most)
    pyo.SolverFactory("qbb").solve(m)
    assert (m.a.value, m.k.value, pyo.value(m.profit)) == (0, 3, 6.5)


@pytest.mark.parametrize(
    ("given", "end"),
    [({"timelimit": 1}, End.maxTimeLimit), ({"options": {"node_limit": 1}}, End.maxIterations)],
)
def test_limits(given, end):
    m = qubo(400)
    answer = pyo.SolverFactory("qbb").solve(m, **given)
    assert answer.solver.termination_condition == end
    assert answer.problem.lower_bound < answer.problem.upper_bound == pyo.value(m.cost)


def test_infeasible_and_unbounded():
    m = pyomo_model()
    m.never = pyo.Constraint(expr=m.a + m.b >= 3)
    assert pyo.SolverFactory("qbb").solve(m).solver.termination_condition == End.infeasible
    with pytest.raises(util.NoOptimalSolutionError):
        factory.SolverFactory("qbb").solve(m)
    m = pyo.ConcreteModel()
    m.k = pyo.Var(domain=pyo.Integers)
    m.cost = pyo.Objective(expr=m.k)
    assert pyo.SolverFactory("qbb").solve(m).solver.termination_condition == End.unbounded


@pytest.mark.parametrize(
    "part",
    [
        lambda m: pyo.Constraint(expr=m.a * m.b <= 0),
        lambda m: pyo.Constraint(expr=pyo.exp(m.y) <= 2),
        lambda m: pyo.Objective(expr=m.a),
        lambda m: pyo.SOSConstraint(rule=lambda _: ([m.a, m.b], [1, 2]), sos=1),
        lambda m: Disjunction(expr=[[m.a == 0], [m.b == 0]]),
    ],
)
def test_what_it_cannot_take_is_refused_by_name(part):
    m = pyomo_model()
    m.extra = part(m)
    with pytest.raises(qbb.InputError, match="'extra"):
        pyo.SolverFactory("qbb").solve(m)
