"""Node bounds compared from one root."""

import json

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings

import qbb
from qbb.study import compare
from qbb.study.renumber import order_for, renumbered
from tests.support.cases import TAME, cases
from tests.support.mixed import market, mixed_cases, portfolio
from tests.support.problems import convex_gqap, dense_cut, gqap, hard_qubo

SHARED = ("reformulation", "sdp_iterations", "cuts", "root_bound", "first_objective")
PROBLEMS = {
    "gqap": lambda: gqap(16, 6),
    "convex": lambda: convex_gqap(12, 5),
    "cut": lambda: dense_cut(50),
    "parts": lambda: qbb.Problem(
        scipy.linalg.block_diag(*[hard_qubo(n).Q.toarray() for n in (30, 34)])
    ),
    "boxes": lambda: portfolio(market(24), 5),
}


@pytest.mark.parametrize("kind", PROBLEMS)
def test_every_arm_has_the_same_root_and_answer(kind):
    problem = PROBLEMS[kind]()
    rows, optimum = qbb.compare(problem, seeds=(0, 1)), qbb.solve(problem).objective
    assert [(row["seed"], row["bound"]) for row in rows] == [
        (seed, bound) for seed in (0, 1) for bound in ("continuous", "chr", "chr-exact")
    ]
    for row in rows:
        assert (row["status"], row["objective"]) == ("optimal", pytest.approx(optimum, rel=2e-6))
        first = rows[3 * row["seed"]]
        assert [row[name] for name in SHARED] == [pytest.approx(first[name]) for name in SHARED]


@pytest.mark.parametrize("name", ["auto", "qcr", "cuts"])
def test_the_sdp_is_solved_once(name, monkeypatch):
    from qbb.binary.search import search

    calls, series = [], search.reformulations
    monkeypatch.setattr(
        search, "reformulations", lambda *a, **k: calls.append(1) or series(*a, **k)
    )
    rows = qbb.compare([gqap(8, 3)], reformulation=name)
    assert (len(calls), len({row["sdp_iterations"] for row in rows})) == (1, 1)
    assert rows[0]["sdp_iterations"] > 0


@settings(max_examples=25)
@given(cases(**TAME))
def test_binary_answers_are_right_under_any_numbering(case):
    optimum, slack = case.optimum(), 2e-6 * case.size()
    near = None if optimum is None else pytest.approx(optimum, rel=2e-6, abs=slack)
    for row in qbb.compare([case.problem()], seeds=3):
        assert row["objective"] == near


@settings(max_examples=25)
@given(mixed_cases(open_ends=True))
def test_mixed_answers_are_those_of_a_solve(case):
    try:
        result = qbb.solve(case.problem())
    except qbb.InputError:
        return
    for row in qbb.compare([case.problem()], seeds=3):
        assert row["status"] == result.status
        if result.status == "optimal":
            assert row["objective"] == pytest.approx(result.objective, rel=1e-5, abs=1e-6)


def test_a_users_functions_are_renumbered_too():
    weights = np.arange(1.0, 6.0)

    def two_cheapest(cost, lb, ub):
        x = lb.copy()
        free = [j for j in np.argsort(cost) if lb[j] < ub[j]]
        x[free[: max(2 - int(lb.sum()), 0)]] = 1.0
        return x if x.sum() == 2 else None

    problem = qbb.Problem(
        None,
        -np.array([3.0, 1, 9, 4, 7]),
        function=lambda x: weights @ np.exp(x),
        gradient=lambda x: weights * np.exp(x),
        hessian=lambda x: np.diag(weights * np.exp(x)),
        oracle=two_cheapest,
    )
    order = order_for(1, 5)
    assert (qbb.solve(renumbered(problem, order)).x == np.array([1, 0, 1, 0, 0])[order]).all()


def test_arms_share_a_root_where_their_options_allow_it(monkeypatch):
    from qbb.binary.search import search

    names, series = [], search.reformulations
    monkeypatch.setattr(
        search, "reformulations", lambda *a, **k: names.append(a[1]) or series(*a, **k)
    )
    arms = {
        "default": {},
        "paper": {"bound": "chr-exact", "reformulation": "qcr"},
        "mine": {"branch": lambda _: None},
        "bare": {"without": ["heuristics", "fixing"], "bound": "continuous"},
        "upper": {"node_sdps": "auto"},
    }
    rows = {row["arm"]: row for row in qbb.compare([gqap(10, 4)], arms=arms)}
    assert [*rows] == [*arms]
    assert names == ["auto", "qcr", "auto"]
    assert len({row["objective"] for row in rows.values()}) == 1
    assert rows["mine"]["work"] == rows["default"]["work"] > 0
    assert rows["bare"]["root_bound"] == pytest.approx(rows["default"]["root_bound"])
    assert rows["bare"]["history"][0]["objective"] is None
    assert all(row["seconds"] >= row["sdp_seconds"] > 0 for row in rows.values())


def test_their_functions_keep_their_numbers_under_a_seed():
    nodes = []
    arm = {
        "bound": nodes.append,
        "branch": lambda node: np.flatnonzero(node.lb < node.ub)[0],
        "without": ["presolve", "fixing"],
    }
    qbb.compare(hard_qubo(10), arms={"mine": arm}, seeds=3, reformulation="eigenvalue")
    assert len(nodes) > 3
    for node in nodes:
        assert np.flatnonzero(node.lb == node.ub).tolist() == list(range(node.depth))


def test_rows_are_json_as_they_are():
    infeasible = qbb.Problem([[1]], bounds=(1, 0))
    limits = {"time_limit": np.float32(60), "node_limit": np.int64(10**6)}
    rows = qbb.compare(
        [gqap(6, 3), portfolio(market(6), 2), infeasible], seeds=np.arange(2), **limits
    )
    assert json.loads(json.dumps(rows, allow_nan=False)) == rows
    assert (rows[0]["time_limit"], rows[0]["node_limit"]) == (60, 10**6)
    assert rows[0]["version"] == qbb.__version__
    assert rows[0]["cpu_seconds"] > 0


def test_history_and_depths_have_the_attributes_of_a_results():
    arms = {"bare": {"without": "heuristics", "reformulation": "eigenvalue"}}
    (row,) = qbb.compare(hard_qubo(12), arms=arms)
    assert sum(depth.nodes for depth in row["depths"]) == row["nodes"]
    assert row["history"][-1].objective == row["objective"]
    assert (row["history"][0].gap, row["history"][0]["gap"]) == (np.inf, None)


def test_their_exception_has_the_finished_rows():
    arms = {"default": {}, "mine": {"bound": lambda _: 1 / 0}}
    with pytest.raises(ZeroDivisionError) as caught:
        qbb.compare(hard_qubo(12), arms=arms)
    assert [(row["arm"], row["status"]) for row in caught.value.rows] == [("default", "optimal")]


def test_an_error_names_a_variable_by_their_number_under_a_seed():
    arms = {"mine": {"branch": lambda _: 7, "without": ["presolve", "fixing"]}}
    with pytest.raises(qbb.InputError, match=r"chose x\[7\], which is fixed"):
        qbb.compare(hard_qubo(20), arms=arms, seeds=3, reformulation="eigenvalue")


def test_ctrl_c_keeps_the_finished_rows(monkeypatch):
    count, run = iter(range(99)), compare.run

    def interrupted_in_the_third_arm(*given_, **more):
        return run(*given_, **more, callback=lambda _, stop=next(count) == 3: stop)  # noqa: B008

    monkeypatch.setattr(compare, "run", interrupted_in_the_third_arm)
    rows = qbb.compare({"plant": gqap(12, 4)}, seeds=(0, 1))
    assert [(row["instance"], row["bound"]) for row in rows] == [
        ("plant", "continuous"),
        ("plant", "chr"),
    ]


@pytest.mark.parametrize("maximize", [False, True])
def test_a_bound_that_rules_out_a_point_is_a_disagreement(maximize):
    problem = qbb.Problem(hard_qubo(8).Q, maximize=maximize)
    rows = qbb.compare([problem])
    assert compare.disagreements(rows) == []
    rows[1]["dual_bound"] += -1 if maximize else 1
    (sentence,) = compare.disagreements(rows)
    assert sentence.startswith("problem 1: chr with seed 0 has the bound")


@pytest.mark.parametrize(
    ("given_", "message"),
    [
        ({"bounds": ["lp"]}, "unknown bound"),
        ({"bounds": []}, "not be empty"),
        ({"arms": {}}, "arms must be a dict"),
        ({"arms": {"a": "chr"}}, "arm 'a' must be a dict of options"),
        ({"arms": {"a": {"seed": 1}}}, "arm 'a': unknown option 'seed'"),
        ({"arms": {"a": {"branch": 3}}}, "arm 'a': branch must be a function"),
        ({"arms": {"a": {}}, "bounds": ["chr"]}, "not both"),
        ({"seeds": [-1]}, "seed"),
        ({"proof": "p"}, "unknown option 'proof'"),
        ({"problems": [gqap(3, 2), "missing.lp"]}, "missing.lp"),
        ({"problems": [3]}, "qbb.Problem"),
    ],
)
def test_bad_input_is_refused_before_any_run(given_, message, monkeypatch):
    monkeypatch.delattr(compare, "run")
    with pytest.raises(qbb.InputError, match=message):
        qbb.compare(**{"problems": [gqap(3, 2)]} | given_)
