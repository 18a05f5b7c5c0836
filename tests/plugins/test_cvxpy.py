import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.solvers import defines

import qbb
from qbb.model.errors import NumericalError
from qbb.plugins.cvxpy import QBB

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def qubo(n=150):
    x, Q = cp.Variable(n, boolean=True), np.random.default_rng(0).normal(size=(n, n))
    return x, Q + Q.T, cp.Minimize(cp.quad_form(x, Q + Q.T, assume_PSD=True))


def test_a_sum_of_squares_takes_the_0_1_path():
    x = cp.Variable(3, boolean=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - 0.4)), [cp.sum(x) == 1])
    assert (problem.solve(solver=QBB()), sorted(x.value)) == (pytest.approx(0.68), [0, 0, 1])
    assert problem.status == "optimal"
    assert problem.solver_stats.extra_stats.bound == pytest.approx(0.68)
    problem.solve(solver=QBB(), reformulation="strong")
    assert problem.solver_stats.extra_stats.root.reformulation == "strong"  # which only that has


def test_a_nonconvex_objective():
    x = cp.Variable(2, boolean=True)
    form = cp.quad_form(x, np.array([[0, -1.5], [-1.5, 0]]), assume_PSD=True)
    assert (cp.Problem(cp.Minimize(form + cp.sum(x))).solve(solver=QBB()), *x.value) == (-1, 1, 1)


def test_integers_bounds_matrices_parameters_and_a_maximum():
    X, y = cp.Variable((2, 2), integer=True), cp.Variable(bounds=[-1, 0.25])
    aim = cp.Parameter((2, 2), value=np.array([[0.2, 7.7], [-3.4, 1.6]]))
    problem = cp.Problem(cp.Maximize(3 + y - cp.sum_squares(X - aim) - cp.abs(y - 2)), [X <= 6])
    assert problem.solve(solver=QBB()) == pytest.approx(3.25 - 1.75 - 0.04 - 2.89 - 0.16 - 0.16)
    assert X.value.tolist() == [[0, 6], [-3, 2]]
    aim.value = np.zeros((2, 2))
    assert problem.solve(solver=QBB()) == pytest.approx(1.5)


@pytest.mark.parametrize("limit", [{"time_limit": 0.3}, {"node_limit": 1}])
def test_a_limit_gives_a_point_its_value_and_a_bound(limit):
    x, Q, objective = qubo(300)
    problem = cp.Problem(objective)
    assert problem.solve(solver=QBB(), **limit) == pytest.approx(x.value @ Q @ x.value)
    assert (problem.status, set(x.value)) == ("user_limit", {0, 1})
    assert -np.inf < problem.solver_stats.extra_stats.bound < problem.value


def test_no_time_invents_no_point():
    x, _, objective = qubo()
    weights = np.random.default_rng(1).integers(1000, 9999, 150)
    problem = cp.Problem(objective, [weights @ x == weights[::2].sum()])
    problem.solve(solver=QBB(), time_limit=1e-9)
    assert problem.status == "user_limit"
    assert np.isnan(x.value).all() or weights @ x.value == weights[::2].sum()


def test_infeasible_and_unbounded():
    k = cp.Variable(integer=True)
    assert cp.Problem(cp.Minimize(k), [2 * k == 1]).solve(solver=QBB()) == np.inf
    assert cp.Problem(cp.Maximize(k), [k >= 1]).solve(solver=QBB()) == np.inf
    assert k.value is None


def test_what_it_cannot_take_is_refused():
    y = cp.Variable(2, name="y")
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(cp.sum(y)), [cp.norm(y) <= 1]).solve(solver=QBB())
    with pytest.raises(qbb.InputError, match=r"continuous variables y\[1\];"):
        cp.Problem(cp.Minimize(cp.quad_form(y, np.diag([1, -1]), assume_PSD=True))).solve(
            solver=QBB()
        )


X = cp.Variable(2, integer=True, name="x")
R = np.array([[1, 2], [3, 4]]) @ X - 1


@pytest.mark.parametrize(
    ("objective", "constraints", "message"),
    [
        (cp.sum(X), [X >= 0, cp.sum_squares(X) <= 4], r"constraints\[1\] is not linear.*penalty"),
        (cp.sum(X), [cp.SOC(X[0], X)], r"constraints\[0\] is not linear"),
        (cp.norm(R, 2), [], r"neither: Pnorm.*sum_squares\(r\) in place of norm"),
        (cp.sum(cp.logistic(R)) + cp.sum_squares(X), [], r"neither: logistic.*function="),
        (cp.maximum(cp.sum_squares(X), 1), [], "neither: maximum"),
        (cp.trace(cp.Variable((2, 2), PSD=True, name="S")), [], "semidefinite variable, such as S"),
    ],
)
def test_a_refusal_gives_the_cause_and_the_way_round(objective, constraints, message):
    with pytest.raises(cp.SolverError, match=message):
        cp.Problem(cp.Minimize(objective), constraints).solve(solver=QBB())


@pytest.mark.parametrize(("most", "value"), [(0.3, 5), (0.29, np.inf)])
def test_a_constant_row_and_a_variable_without_effect(most, value):
    x, idle, a = cp.Variable(boolean=True), cp.Variable(integer=True), cp.Parameter(value=0.1)
    problem = cp.Problem(cp.Minimize(6 - x + 0 * idle), [0 * x + a + 0.2 <= most])
    assert problem.solve(solver=QBB()) == value


def test_numerical_trouble_is_a_solver_error(numerical_trouble):
    with pytest.raises(cp.SolverError, match="rounding") as caught:
        cp.Problem(cp.Minimize(cp.sum_squares(X - 1))).solve(solver=QBB())
    assert isinstance(caught.value, NumericalError)
    assert (caught.value.result.status, caught.value.result.objective) == ("numerical_error", 0)


def test_a_conflict_is_named_by_labels_and_places():
    x = cp.Variable(3, integer=True, name="x")
    rows = [x <= [9, 2, 9], x[0] == 1, x[0] + x[1] >= 4, cp.abs(x[2]) <= 5]
    rows[2].label = "demand"
    why = QBB().explain(cp.Problem(cp.Minimize(cp.norm(x, 2)), rows), time_limit=60)
    assert sorted(why.rows) == ["constraints[0][1]", "constraints[1]", "demand"]
    assert QBB().explain(cp.Problem(cp.Minimize(cp.sum(x)))).status == "feasible"


def test_another_solvers_duals_are_cleared_where_qbb_has_no_point():
    x = cp.Variable(2)
    rows = [cp.sum(x) == 1, x >= [0.8, 0], cp.norm1(x) <= 5]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x)), rows)
    for _ in range(2):  # the second time, CVXPY reuses its rewriting of the problem
        x.value = None
        cp.Problem(problem.objective, rows).solve(solver="CLARABEL")
        assert all(row.dual_value is not None for row in rows)
        problem.solve(solver="QBB", time_limit=1e-9, warm_start=False)
        assert [row.dual_value for row in rows] == [None, None, None]
    assert cp.Problem(problem.objective, rows).solve(solver="QBB") == pytest.approx(0.68)


def test_a_cone_that_states_a_sum_of_squares():
    v = cp.Variable()
    cone = cp.SOC(2 * v, R + 0.3)
    problem = cp.Problem(cp.Minimize(8 * cp.square(v) + cp.sum(X)), [cone, cp.abs(X) <= 3])
    best = cp.Problem(cp.Minimize(2 * cp.sum_squares(R + 0.3) + cp.sum(X)), [cp.abs(X) <= 3])
    assert best.solve(solver="QBB") == pytest.approx(problem.solve(solver="QBB"))
    assert problem.solver_stats.extra_stats.objective == pytest.approx(best.value)
    assert 2 * v.value == pytest.approx(np.linalg.norm(R.value + 0.3))
    assert QBB().explain(problem).status == "feasible"
    with pytest.raises(cp.SolverError, match="only as a multiple of square"):
        cp.Problem(cp.Minimize(v + cp.sum(X)), [cone]).solve(solver="QBB")
    with pytest.raises(cp.SolverError, match=r"constraints\[0\] is not linear"):
        cp.Problem(problem.objective, [cone, v <= 1]).solve(solver="QBB")


def portfolio(held, sense):
    w = cp.Variable(4, name="w")
    risk = cp.sum_squares(cp.multiply([1, 2, 1.5, 3], w)) - np.array([1, 5, 2, 0]) @ w
    rows = [cp.sum(w) == 1, w <= 0.55 * held, w >= -1, cp.abs(w[1] - 0.1) <= 0.2, cp.sum(held) <= 3]
    objective = cp.Minimize(risk) if sense == 1 else cp.Maximize(-risk)
    return cp.Problem(objective, rows)


@pytest.mark.parametrize("sense", [1, -1])
def test_duals_are_another_solvers_with_the_integers_fixed(sense):
    held = cp.Variable(4, boolean=True)
    problem = portfolio(held, sense)
    problem.solve(solver="QBB")
    fixed = portfolio(cp.Constant(held.value), sense)
    fixed.solve(solver="CLARABEL")
    assert abs(fixed.constraints[0].dual_value) > 0.1
    for ours, theirs in zip(problem.constraints[:4], fixed.constraints, strict=False):
        assert ours.dual_value == pytest.approx(theirs.dual_value, abs=1e-5)


def test_the_name_is_among_the_installed_and_the_mixed_integer_solvers():
    assert "QBB" in cp.installed_solvers()
    for names in (defines.INSTALLED_SOLVERS, defines.MI_SOLVERS, defines.INSTALLED_MI_SOLVERS):
        assert names.count("QBB") == 1
    assert cp.Problem(cp.Minimize(cp.sum_squares(X - 0.9))).solve(solver="qbb") == pytest.approx(
        0.02
    )


def test_no_problem_gets_qbb_by_default(monkeypatch):
    for name in ("SCIP", *defines.COMMERCIAL_SOLVERS):
        monkeypatch.delitem(defines.SOLVER_MAP_CONIC, name, raising=False)
    with pytest.warns(match="mixed-integer"), pytest.raises(cp.SolverError, match="You need"):
        cp.Problem(cp.Minimize(cp.sum_squares(X - 0.9))).solve()


def test_a_warm_start_is_a_feasible_point_even_without_time():
    x, y = cp.Variable(3, boolean=True), cp.Variable(2, nonneg=True)
    cost = cp.sum_squares(x - 0.3) + cp.norm1(y - 2 * x[:2])
    problem = cp.Problem(cp.Minimize(cost), [cp.sum(x) == 2])
    for start in ([1, 0, 1], [0, 1, 1]):  # the second time, CVXPY reuses its rewriting
        x.value, y.value = np.array(start), np.array([5.0, 5.0])
        assert problem.solve(solver="QBB", time_limit=1e-9) == pytest.approx(9.07)
        assert x.value.tolist() == start


@pytest.mark.parametrize(("warm_start", "x0"), [(True, [1, 0, 1, 0.7, -0.3, 0.7]), (False, None)])
def test_a_warm_start_has_the_variables_that_cvxpy_adds(calls, warm_start, x0):
    x = cp.Variable(3, boolean=True, value=np.array([1, 0, 1]))
    cp.Problem(cp.Minimize(cp.sum_squares(x - 0.3))).solve(solver="QBB", warm_start=warm_start)
    given = calls[0].get("x0")
    assert (given is None) if x0 is None else sorted(given) == pytest.approx(sorted(x0))
