import io
import json
import pickle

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
        lambda m: pyo.LogicalConstraint(expr=m.flag),
        lambda m: Disjunction(expr=[[m.a * m.b == 0], [m.b == 0]]),
    ],
)
def test_what_it_cannot_take_is_refused_by_name(part):
    m = pyomo_model()
    m.flag = pyo.BooleanVar()
    m.extra = part(m)
    with pytest.raises(qbb.InputError, match="'extra"):
        pyo.SolverFactory("qbb").solve(m)


def three_switches():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), domain=pyo.Binary)
    m.gain = pyo.Objective(expr=3 * m.x[0] * m.x[2] + m.x[1], sense=pyo.maximize)
    return m


def test_a_variable_whose_terms_vanish_gets_a_value():
    m = three_switches()
    m.x[0].fix(0)
    m.y, m.k = pyo.Var(bounds=(2, None)), pyo.Var(domain=pyo.Integers)
    m.apart = pyo.Var(initialize=8)
    m.row = pyo.Constraint(expr=m.x[0] * m.y + m.k - m.k <= 1)
    assert pyo.check_optimal_termination(pyo.SolverFactory("qbb").solve(m))
    assert pyo.value(m.gain) == 1
    assert m.row() == 0
    assert m.y.value >= 2
    assert m.apart.value == 8


@pytest.mark.parametrize(("most", "end"), [(0.3, End.optimal), (0.29, End.infeasible)])
def test_every_variable_fixed(most, end):
    m = three_switches()
    m.x.fix(1)
    m.row = pyo.Constraint(expr=0.1 * m.x[0] + 0.2 * m.x[1] <= most)
    answer = pyo.SolverFactory("qbb").solve(m)
    assert answer.solver.termination_condition == end
    assert answer.problem.upper_bound == (4 if end == End.optimal else -np.inf)


@pytest.mark.parametrize("value", [2, -1, 0.5])
def test_a_variable_fixed_outside_its_domain_is_refused(value):
    m = three_switches()
    m.x[0].fix(value, skip_validation=True)
    with pytest.raises(qbb.InputError, match=r"'x\[0\]' is fixed at"):
        pyo.SolverFactory("qbb").solve(m)


@pytest.mark.parametrize("solver", [pyo.SolverFactory("qbb"), qbb.plugins.pyomo.Qbb()])
@pytest.mark.parametrize("load", [True, False])
def test_another_solvers_duals_are_replaced_when_the_answer_is_loaded(solver, load):
    m = three_switches()
    m.row = pyo.Constraint(expr=m.x[0] <= 1)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.dual[m.row] = 7.0
    m.priority[m.x[0]] = 2
    solver.solve(m, load_solutions=load)
    assert m.dual.get(m.row) == (0.0 if load else 7.0)
    assert m.priority[m.x[0]] == 2


def test_a_variable_fixed_without_a_value_is_refused():
    m = three_switches()
    m.x[0].fix()
    with pytest.raises(qbb.InputError, match="is fixed, and has no value"):
        pyo.SolverFactory("qbb").solve(m)


@pytest.mark.parametrize("load", [True, False])
def test_the_keywords_that_classic_solvers_share(tmp_path, capsys, load):
    m, log = three_switches(), tmp_path / "log"
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    with pyo.SolverFactory("qbb", solver_io="python", executable=None) as solver:
        answer = solver.solve(
            m,
            tee=True,
            logfile=str(log),
            load_solutions=load,
            warmstart=solver.warm_start_capable(),
            keepfiles=True,
            solnfile="unused.sol",
            suffixes=["dual"],
            report_timing=True,
            symbolic_solver_labels=True,
            options_string="seed=3 bound=continuous",
        )
    if not load:
        assert m.x[0].value is None
        m.solutions.load_from(answer)
    assert (m.gain(), len(m.dual)) == (4, 0)
    printed = capsys.readouterr().out
    assert "incumbent" in log.read_text()
    assert log.read_text() in printed
    assert "translate" in printed
    assert pickle.loads(pickle.dumps(answer.solver)).time == answer.solver.wallclock_time


@pytest.mark.parametrize(
    ("make", "keyword"),
    [(pyo.SolverFactory, "warmstart"), (factory.SolverFactory, "warmstart_discrete_vars")],
)
def test_a_warm_start_passes_the_models_values(calls, make, keyword):
    m = three_switches()
    m.x[0].set_value(0.9, skip_validation=True)
    m.x[1].set_value(7, skip_validation=True)
    make("qbb").solve(m, **{keyword: True})
    assert (calls[0]["x0"].tolist(), m.gain()) == ([1, 0, 1], 4)  # in the order x0, x2, x1


def test_the_keywords_of_one_call_do_not_stay_for_the_next(calls):
    solver = pyo.SolverFactory("qbb", options={"seed": 1})
    solver.options["gap"] = 0.25
    solver.set_options("bound=continuous")
    solver.solve(three_switches(), timelimit=50, warmstart=True, options={"node_limit": 9})
    solver.solve(three_switches())
    assert {"seed", "gap", "time_limit", "x0", "node_limit"} <= calls[0].keys()
    lasting = {"seed": 1, "gap": 0.25, "bound": "continuous"}
    assert calls[1] == lasting | {"threads": None, "verbose": False}


def test_classic_results_can_be_written_as_json(tmp_path):
    pyo.SolverFactory("qbb").solve(three_switches()).write(filename=str(tmp_path / "r.json"))
    assert json.loads((tmp_path / "r.json").read_text())["Solver"][0]["Name"] == "qbb"


def test_the_new_interface_logs_to_a_stream_and_takes_0_threads():
    stream = io.StringIO()
    answer = factory.SolverFactory("qbb").solve(three_switches(), tee=stream, threads=0)
    assert answer.incumbent_objective == 4
    assert "incumbent" in stream.getvalue()


def test_a_logfile_that_cannot_be_written(tmp_path):
    with pytest.raises(qbb.InputError, match="cannot write"):
        pyo.SolverFactory("qbb").solve(three_switches(), logfile=tmp_path / "no" / "log")


def test_numerical_trouble_is_the_condition_error(numerical_trouble):
    m = three_switches()
    assert pyo.SolverFactory("qbb").solve(m).solver.termination_condition == End.error
    answer = factory.SolverFactory("qbb").solve(m, raise_exception_on_nonoptimal_result=False)
    assert (answer.solution_status, m.gain()) == (results.SolutionStatus.feasible, 4)


def test_a_conflict_has_the_models_names():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["a", "b"], domain=pyo.Integers, bounds=(0, 3))
    m.least = pyo.Constraint(["a", "b"], rule=lambda m, k: m.x[k] >= {"a": 1, "b": 4}[k])
    why = pyo.SolverFactory("qbb").explain(m, time_limit=60)
    assert (why.rows, why.variables) == (["least[b]"], ["x[b]"])
