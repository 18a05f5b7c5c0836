"""Special ordered sets, disjuncts, duals and fixed variables in a conflict."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction

import qbb
from qbb.conversion import convert
from qbb.plugins.pyomo import Qbb
from tests.plugins.models import dispatch
from tests.support.logic import drawn

both = pytest.mark.parametrize(
    "solver", [pyo.SolverFactory("qbb"), Qbb()], ids=["classic", "newer"]
)


def model_of(case):
    """Each indicator is a disjunct, which a row ties to its switch."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(
        range(case.lb.size),
        bounds=lambda _, j: (case.lb[j], case.ub[j]),
        domain=lambda _, j: pyo.Integers if case.integer[j] else pyo.Reals,
    )

    def times(a):
        return sum(float(weight) * x for weight, x in zip(a, m.x.values(), strict=True))

    squares = sum(float(q) * m.x[j] ** 2 for j, q in enumerate(case.squares))
    m.cost = pyo.Objective(expr=squares + times(case.costs))
    m.rows = pyo.ConstraintList()
    for a, side in case.rows:
        m.rows.add((None, times(a), int(side)))
    m.cases = Disjunct(range(len(case.indicators)))
    for k, (j, value, a, relation, side) in enumerate(case.indicators):
        sides = (None if relation == "<=" else int(side), None if relation == ">=" else int(side))
        m.cases[k].row = pyo.Constraint(expr=(sides[0], times(a), sides[1]))
        m.rows.add(m.cases[k].binary_indicator_var == (m.x[j] if value else 1 - m.x[j]))
    for k, (level, members) in enumerate(case.sets):
        weights = {j: members.index(j) + 1 for j in sorted(members)}
        special = pyo.SOSConstraint(var=m.x, index=list(weights), weights=weights, sos=int(level))
        m.add_component(f"s{k}", special)
    return m


@both
@pytest.mark.parametrize("seed", range(8))
def test_sets_and_disjuncts_against_enumeration(solver, seed):
    case = drawn(seed)
    m = model_of(case)
    solver.solve(m, raise_exception_on_nonoptimal_result=False)
    best = next(iter(case.values()), None)
    assert (None if m.x[0].value is None else m.cost()) == pytest.approx(best, abs=1e-5)


@both
def test_a_piecewise_function_has_only_implied_bounds(solver):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 3)), pyo.Var()
    m.curve = pyo.Piecewise(
        m.y, m.x, pw_pts=[0, 1, 2, 3], f_rule=[0, 5, 3, 4], pw_constr_type="EQ", pw_repn="SOS2"
    )
    m.need = pyo.Constraint(expr=m.x >= 0.8)
    m.cost = pyo.Objective(expr=m.y)
    solver.solve(m)
    assert (m.x.value, m.y.value) == pytest.approx((2, 3))


def nested():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10))
    m.low, m.high = Disjunct(), Disjunct()
    m.low.row = pyo.Constraint(expr=m.x <= 2)
    m.high.row = pyo.Constraint(expr=m.x >= 4)
    m.high.inner = Disjunction(expr=[[m.x == 5], [m.x >= 8]])
    m.either = Disjunction(expr=[m.low, m.high])
    m.aim = pyo.Param(initialize=0.0, mutable=True)
    m.cost = pyo.Objective(expr=(m.x - m.aim) ** 2)
    return m


@pytest.mark.parametrize(("aim", "x"), [(3, 2), (4, 5), (7, 8)])
def test_nested_disjunctions(aim, x):
    m = nested()
    m.aim = aim
    Qbb().solve(m)
    assert m.x.value == pytest.approx(x)
    assert m.low.indicator_var.value is (x == 2)


@pytest.mark.parametrize(
    "settle", [lambda m: m.low.deactivate(), lambda m: m.high.indicator_var.fix(True)]
)
def test_a_settled_disjunct(settle):
    m = nested()
    settle(m)
    Qbb().solve(m)
    assert m.x.value == pytest.approx(5)


def choice(level, most=None):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5), bounds=(0, most))
    m.gain = pyo.Objective(expr=sum((j + 1) * m.x[j] for j in m.x), sense=pyo.maximize)
    m.pick = pyo.SOSConstraint(var=m.x, sos=level)
    return m


@pytest.mark.parametrize(("level", "fixed", "best"), [(1, 0, 5), (1, 1, 2), (2, 1, 5), (3, 1, 9)])
def test_a_fixed_member_counts(level, fixed, best):
    m = choice(level, most=1)
    m.x[1].fix(fixed)
    Qbb().solve(m)
    assert m.gain() == pytest.approx(best)


def test_a_file_cannot_hold_a_set_of_three(tmp_path):
    with pytest.raises(qbb.InputError, match="has the level 3"):
        qbb.write(convert(choice(3)), tmp_path / "out.lp")


def test_a_member_without_a_bound_is_named():
    with pytest.raises(qbb.InputError, match=r"SOS1 pick needs an upper bound on x\[0\]"):
        Qbb().solve(choice(1))


@both
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals_are_those_of_highs_with_the_integers_fixed(solver, sense):
    m = dispatch(sense)
    m.p[0].setub(3)
    m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    solver.solve(m)
    duals, cost = dict(m.dual), m.rc[m.p[0]]
    for on in m.on.values():
        on.domain = pyo.Reals
        on.fix()
    pyo.SolverFactory("highs").solve(m)
    assert min(abs(m.dual[m.demand]), abs(m.dual[m.span]), abs(cost)) > 0.1
    assert duals == pytest.approx(dict(m.dual), abs=1e-4)
    assert cost == pytest.approx(m.rc[m.p[0]], abs=1e-4)


@both
def test_a_conflict_names_a_fixed_variable(solver):
    m = dispatch()
    m.span.deactivate()
    m.on[0].fix(0)
    m.on[1].fix(1)
    m.p[2].fix(2)
    why = solver.explain(m)
    assert (why.rows, sorted(why.variables)) == (["demand", "link[0]"], ["on[0]", "p[1]", "p[2]"])
    assert "row fixing on[0]: on[0] = 0" in why.statement
    assert m.on[0].fixed


def test_a_conflict_names_a_fixed_factor_and_a_value_out_of_bounds():
    m = dispatch()
    m.share = pyo.Var(initialize=0.1)
    m.share.fix()
    m.scaled = pyo.Constraint(expr=m.share * m.p[0] >= 1)
    assert Qbb().explain(m).variables == ["p[0]", "share"]
    m.scaled.deactivate()
    m.p[0].fix(4.5, skip_validation=True)
    why = Qbb().explain(m)
    assert (why.rows, why.variables) == ([], ["p[0]"])
