"""Objectives as Python functions, users' oracles, and the examples."""

import itertools
import runpy
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, minimize
from scipy.special import xlogy

import qbb
from examples.best_subset import best_subset, sample
from examples.d_optimal_design import d_optimal_design
from examples.spanning_tree import spanning_trees
from tests.support.mixed import assert_right, mixed_cases


@given(case=mixed_cases(["convex", "singular", "switched"]), with_hessian=st.booleans())
def test_a_quadratic_function_gives_the_quadratics_optimum(case, with_hessian):
    optimum, H = case.optimum(), case.sense * (case.Q + case.Q.T)
    assume(not np.isnan(optimum))
    problem = replace(case, Q=0 * case.Q).problem(
        function=lambda x: x @ H @ x / 2,
        gradient=lambda x: H @ x,
        hessian=(lambda _: H) if with_hessian else None,
    )
    assert_right(case, qbb.solve(problem), optimum)


@pytest.mark.parametrize("with_hessian", [True, False])
def test_best_subset_against_a_fit_of_every_subset(with_hessian):
    problem = best_subset(*sample(40, 8, seed=1), k=2)
    if not with_hessian:
        problem.hessian = None

    def fit(chosen):
        E = np.eye(16)[:, chosen]
        return minimize(lambda w: problem.function(E @ w) + 0.1 * w @ w, np.zeros(2)).fun

    result = qbb.solve(problem)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(min(map(fit, itertools.combinations(range(8), 2))))


@pytest.mark.parametrize("seed", range(4))
def test_d_optimal_design_against_every_design(seed):
    experiments = np.random.default_rng(seed).integers(-2, 3, (7, 3)).astype(float)
    problem = d_optimal_design(experiments, runs=4, most=2)
    designs = [np.array(x) for x in itertools.product(range(3), repeat=7) if sum(x) == 4]
    result = qbb.solve(problem)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(max(map(problem.function, designs)))


def test_a_gradient_that_is_infinite_at_the_edge():
    def gradient(x):
        return np.where(x > 0, np.log(np.maximum(x, 1e-300)) + 1, -np.inf)

    row, c = LinearConstraint(np.ones(3), 4, 4), np.array([0, 0.5, 3])
    problem = qbb.Problem(
        None, c, row, bounds=(0, 4), function=lambda x: xlogy(x, x).sum(), gradient=gradient
    )
    result = qbb.solve(problem)
    assert (result.status, result.x.tolist()) == ("optimal", [2, 2, 0])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"function": lambda x: -x @ x, "gradient": lambda x: -2 * x}, "is not convex"),
        (
            {"function": lambda x: np.sin(3 * x).sum(), "gradient": lambda x: 3 * np.cos(3 * x)},
            "not convex",
        ),
        ({"gradient": lambda x: -2 * x}, "or its gradient is wrong"),
        ({"hessian": lambda x: -np.eye(3)}, "has the eigenvalue -1"),
        ({"function": lambda x: np.nan}, "function returned NaN at [2, 2, 2]"),
        ({"gradient": lambda x: x * np.nan}, "gradient returned NaN"),
        ({"gradient": lambda x: x[:2]}, "gradient must return 3 numbers, not shape (2,)"),
        ({"function": lambda x: None}, "function must return one number, not NoneType"),
        ({"function": lambda x: np.inf}, "infinite at every point"),
        ({"bounds": (0, [4, np.inf, 4])}, "needs finite bounds, and the rows give none for x[1]"),
        ({"gradient": None}, "function is given, so gradient must be too"),
        ({"maximize": True}, "is not concave"),
    ],
)
def test_a_bad_function_stops_the_run(given, message):
    usual = {"function": lambda x: x @ x, "gradient": lambda x: 2 * x, "bounds": (0, 4)}
    with pytest.raises(qbb.InputError) as caught:
        qbb.solve(qbb.Problem(None, [-1.3, -4.9, 0.7], **usual | given))
    assert message in str(caught.value)


def test_the_functions_own_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        qbb.solve(qbb.Problem(None, [1.0], function=lambda x: 1 / 0, gradient=lambda x: x))


def test_a_proof_is_refused_before_any_call(tmp_path):
    for more in ({"function": pytest.fail, "gradient": pytest.fail}, {"oracle": pytest.fail}):
        with pytest.raises(qbb.InputError, match="cannot write a proof"):
            qbb.solve(qbb.Problem(None, [1.0], **more), proof=tmp_path / "p")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("bound", ["chr", "chr-cold"])
@pytest.mark.parametrize("objective", ["convex", "indefinite", "function"])
def test_spanning_trees_against_every_tree(objective, bound):
    graph, rng = nx.complete_graph(5), np.random.default_rng(1)
    M = rng.integers(-5, 10, (10, 10))
    trees = [
        np.array([t.has_edge(*e) for e in graph.edges], float)
        for t in nx.SpanningTreeIterator(graph)
    ]
    Q, more = M @ M.T if objective == "convex" else M, {}
    if objective == "function":
        more = {
            "function": lambda x: np.exp(M @ x / 9).sum(),
            "gradient": lambda x: np.exp(M @ x / 9) @ M / 9,
        }
    result = qbb.solve(
        qbb.Problem(Q, oracle=spanning_trees(graph), **more), bound=bound, x0=np.ones(10)
    )
    added = more.get("function", lambda _: 0)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(min(x @ Q @ x + added(x) for x in trees))
    assert any((result.x == x).all() for x in trees)


@given(seed=st.integers(0, 9999))
def test_an_oracle_over_any_set_of_integer_points(seed):
    rng = np.random.default_rng(seed)
    points, Q, c = (
        rng.integers(-3, 4, (rng.integers(0, 12), 3)),
        rng.integers(-3, 6, (3, 3)),
        rng.normal(size=3),
    )

    def oracle(cost, lb, ub):
        return min(
            points[((lb <= points) & (points <= ub)).all(axis=1)], key=cost.dot, default=None
        )

    result = qbb.solve(qbb.Problem(Q, c, bounds=(-3, 3), oracle=oracle))
    best = min((x @ Q @ x + c @ x for x in points), default=None)
    assert result.status == ("infeasible" if best is None else "optimal")
    assert result.objective == (None if best is None else pytest.approx(best, rel=1e-6))


def test_an_oracle_with_continuous_variables():
    def oracle(cost, lb, ub):  # weights on the first two variables or on the last two
        ends = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 1, 0, 1], [0, 0, 1, 1]], float)
        return min(ends[(lb[3] <= ends[:, 3]) & (ends[:, 3] <= ub[3])], key=cost.dot)

    result = qbb.solve(qbb.Problem(np.diag([4, 2, 1, 0]), integrality=[0, 0, 0, 1], oracle=oracle))
    assert result.x == pytest.approx([0, 1 / 3, 2 / 3, 1], abs=1e-6)


@pytest.mark.parametrize(
    ("oracle", "message"),
    [
        (lambda cost, lb, ub: [0.5, 0], "returned 0.5 for x[0]"),
        (lambda cost, lb, ub: [0], "must return 2 numbers"),
        (lambda cost, lb, ub: [1, 1], "breaks row 0"),
        (lambda cost, lb, ub: "tree", "real numbers"),
    ],
)
def test_a_bad_oracle_stops_the_run(oracle, message):
    with pytest.raises(qbb.InputError) as caught:
        qbb.solve(qbb.Problem(np.eye(2), [-1, -1], LinearConstraint([1, 1], 0, 1), oracle=oracle))
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("best_subset", "optimal features [1 4 7]"),
        ("d_optimal_design", "optimal levels [-1.  0.  1.] runs [3. 3. 3.]"),
        ("spanning_tree", "optimal"),
    ],
)
def test_the_examples_run(name, printed, capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / f"{name}.py"), run_name="__main__")
    assert capsys.readouterr().out.startswith(printed)
