"""The user's own bound and branching rule, and the switches, against enumeration."""

import contextlib
import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import qbb
from qbb.model.options import SWITCHES
from tests.support.cases import TAME, Case, cases, check_answer
from tests.support.mixed import (
    assert_right,
    market,
    mixed_cases,
    portfolio,
    with_constant_and_slacks,
)
from tests.support.problems import gqap, hard_qubo

WEAK = {"reformulation": "eigenvalue", "threads": 1}  # so that a small problem has a tree


class Enumerated:
    """A researcher who knows every point, and checks each node that they are shown."""

    def __init__(self, problem, points):
        self.sense = -1 if problem.maximize else 1
        self.points = points
        self.values = np.einsum("pi,pi->p", points @ problem.Q + problem.c, points) + problem.offset
        self.noise = 1e-9 * (abs(problem.Q).sum() + abs(problem.c).sum() + abs(problem.offset))
        self.nodes = []

    def bound(self, node):
        self.nodes.append(node)
        inside = ((node.lb <= self.points) & (self.points <= node.ub)).all(axis=1)
        least = (self.sense * self.values[inside]).min(initial=np.inf)
        assert (node.lb <= node.x).all()
        assert (node.x <= node.ub).all()
        assert self.sense * node.bound <= least + self.noise
        assert self.sense * node.bound <= self.sense * node.cutoff
        return self.sense * least


def first_free(node):
    return np.flatnonzero(node.lb < node.ub)[0]


def knowing(problem):
    return Enumerated(problem, Case.of(problem).points())


def small_qubo(n=12, seed=0, **more):
    return qbb.Problem(np.random.default_rng(seed).integers(-50, 51, (n, n)), **more)


@settings(max_examples=150)
@given(cases(**TAME), st.sampled_from([(), ("heuristics",), SWITCHES]))
def test_an_exact_bound_and_any_rule_find_the_optimum(case, without):
    problem = case.problem()
    own = Enumerated(problem, case.points())
    check_answer(case, qbb.solve(problem, bound=own.bound, branch=first_free, without=without))


@settings(max_examples=150)
@given(
    cases(**TAME),
    st.sets(st.sampled_from(SWITCHES)),
    st.sampled_from(["chr", "chr-exact", "continuous"]),
    st.sampled_from(["auto", "eigenvalue"]),
)
def test_any_switches_find_the_optimum(case, without, bound, reformulation):
    result = qbb.solve(case.problem(), without=without, bound=bound, reformulation=reformulation)
    check_answer(case, result)


@settings(max_examples=40)
@given(mixed_cases(), st.sets(st.sampled_from(SWITCHES)))
def test_both_functions_and_any_switches_on_a_mixed_problem(case, without):
    def exact(node):
        is_on = (case.kinds >= 2) & ((node.lb > 0) | (node.ub < 0))
        lb, ub = np.maximum(node.lb, case.lb), np.minimum(node.ub, case.ub)
        least = replace(case, lb=lb, ub=ub, kinds=case.kinds - 2 * is_on).optimum()
        assert case.sense * node.bound <= least + 1e-6 * (1 + abs(least))
        return case.sense * (least - 1e-8)

    def last_free(node):
        free = np.flatnonzero((node.lb < node.ub) & (case.kinds % 2 == 1))
        return free[-1] if free.size else None

    result = qbb.solve(case.problem(), bound=exact, branch=last_free, without=without)
    assert_right(case, result, case.optimum())


def test_the_tree_of_boxes_calls_both_functions(tmp_path):
    problem, nodes = portfolio(market(8), 3), []
    best = qbb.solve(problem).objective

    def first_switch(node):
        nodes.append(node)
        return 8 + np.flatnonzero((node.lb < node.ub)[8:])[0]

    proved = qbb.solve(problem, branch=first_switch, proof=tmp_path / "p", without=SWITCHES)
    assert proved.objective == pytest.approx(best)
    assert float(qbb.check(problem, tmp_path / "p").bound) == pytest.approx(best, rel=2e-6)
    assert max(node.depth for node in nodes) > 1
    assert all((node.lb == node.ub)[8 : 8 + node.depth].all() for node in nodes)
    assert qbb.solve(problem, bound=lambda _: best, x0=proved.x).nodes == 1
    with pytest.raises(qbb.InputError, match="cuts off a known feasible point"):
        qbb.solve(problem, bound=lambda _: 2 * best)
    with pytest.raises(qbb.InputError, match="which is continuous"):
        qbb.solve(problem, branch=lambda _: 0, without=SWITCHES)


@pytest.mark.parametrize("maximize", [False, True])
def test_a_stronger_bound_prunes(maximize):
    problem = small_qubo(offset=1000.5, maximize=maximize)
    plain = qbb.solve(problem, bound="continuous", **WEAK)
    own = qbb.solve(problem, bound=knowing(problem).bound, **WEAK)
    assert own.objective == plain.objective
    assert own.nodes == 1 < plain.nodes


def test_functions_that_return_none_change_nothing():
    problem = gqap(9, 4)
    plain = qbb.solve(problem, bound="continuous", **WEAK)
    depths = []
    own = qbb.solve(
        problem, bound=lambda node: depths.append(node.depth), branch=lambda _: None, **WEAK
    )
    assert own.depths == plain.depths
    assert depths[0] == 0
    assert 0 < max(depths) < len(plain.depths)


def test_the_tree_branches_where_the_rule_says():
    nodes = []
    qbb.solve(small_qubo(), bound=nodes.append, branch=first_free, without=SWITCHES, **WEAK)
    assert len(nodes) > 10
    for node in nodes:
        assert np.flatnonzero(node.lb == node.ub).tolist() == list(range(node.depth))


def test_the_search_is_best_first():
    problem = small_qubo()
    own = knowing(problem)
    qbb.solve(problem, bound=own.bound, branch=first_free, without=SWITCHES, **WEAK)
    assert len(own.nodes) <= 2 * 12  # the path to the optimum, and the siblings along it
    assert max(node.depth for node in own.nodes) == 11


def test_components_are_shown_with_the_others_fixed():
    rng = np.random.default_rng(1)
    blocks = [rng.integers(-50, 51, (40, 40)) for _ in range(2)]
    problem = qbb.Problem(scipy.linalg.block_diag(*blocks), offset=77, maximize=True)
    best = qbb.solve(problem, threads=1)
    nodes = []
    own = qbb.solve(problem, bound=nodes.append, branch=first_free, x0=best.x)
    assert own.objective == best.objective
    roots = [node for node in nodes if node.depth == 0]
    assert {(node.lb < node.ub)[:40].any() for node in roots} == {False, True}
    for node in roots:
        assert (node.lb < node.ub).sum() <= 40
        assert best.objective <= node.cutoff <= best.objective + 1
        assert best.objective <= node.bound
    tight = qbb.solve(problem, bound=lambda _: best.objective, x0=best.x)
    assert tight.nodes == 2 < own.nodes


def test_eliminated_variables_are_shown():
    plain = gqap(5, 3)
    problem = with_constant_and_slacks(plain)
    X = Case.of(plain).points()
    slacks = (plain.upper - X @ plain.A.T)[:, plain.lower < plain.upper]
    own = Enumerated(problem, np.column_stack([X, np.ones(len(X)), slacks]))
    result = qbb.solve(problem, bound=own.bound, branch=first_free, without="heuristics")
    assert result.objective == own.values.min()
    assert len(own.nodes) > 1


def test_a_list_is_whole_with_their_bound():
    problem = small_qubo()
    own = knowing(problem)
    result = qbb.solve(problem, bound=own.bound, branch=first_free, solutions=20)
    assert [one.objective for one in result.solutions] == sorted(own.values)[:20]


def test_the_cutoff_itself_prunes():
    result = qbb.solve(small_qubo(), bound=lambda node: node.cutoff, **WEAK)
    assert result.nodes == 1


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("wrong", [1e6, np.inf])
def test_a_bound_that_cuts_off_a_point_stops_the_run(maximize, wrong):
    problem = small_qubo(maximize=maximize)
    with pytest.raises(qbb.InputError, match="cuts off a known feasible point") as caught:
        qbb.solve(problem, bound=lambda _: -wrong if maximize else wrong)
    assert caught.value.result.status == "interrupted"
    assert caught.value.result.x is not None
    assert caught.value.result.bound == (np.inf if maximize else -np.inf)


def test_a_bound_is_held_against_points_that_are_found_later():
    problem = small_qubo()
    too_high = knowing(problem).values.max() + 1
    with pytest.raises(qbb.InputError, match="at depth 0, which cuts off"):
        qbb.solve(
            problem,
            bound=lambda node: too_high if node.depth == 0 else None,
            without="heuristics",
            **WEAK,
        )


def failing_at(call, error):
    calls = itertools.count(1)

    def function(_node):
        if next(calls) == call:
            raise error

    return function


@pytest.mark.parametrize("name", ["bound", "branch"])
def test_their_exception_comes_through_with_the_result(name):
    problem, error = hard_qubo(40), ZeroDivisionError("mine")
    with pytest.raises(ZeroDivisionError) as caught:
        qbb.solve(problem, **{name: failing_at(5, error)}, **WEAK)
    assert caught.value is error
    assert error.result.status == "interrupted"
    assert error.result.nodes < 20
    assert error.result.bound < qbb.solve(problem).objective <= error.result.objective


@pytest.mark.parametrize(
    ("name", "answer", "message"),
    [
        ("bound", np.nan, "must return a number or None"),
        ("bound", "3", "must return a number or None"),
        ("bound", np.zeros(2), "must return a number or None"),
        ("branch", 1.5, "must return a variable's index"),
        ("branch", True, "must return a variable's index"),
        ("branch", -1, "the indices go from 0 to 11"),
        ("branch", 12, "the indices go from 0 to 11"),
        ("branch", 3, r"x\[3\], which is fixed at this node"),
    ],
)
def test_a_wrong_answer_is_refused(name, answer, message):
    with pytest.raises(qbb.InputError, match=message):
        qbb.solve(small_qubo(), **{name: lambda _: answer}, without=SWITCHES, **WEAK)


def test_changing_a_node_does_not_change_the_search():
    def scribble(node):
        node.lb[:] = node.ub[:] = node.x[:] = 7.0

    problem = small_qubo()
    result = qbb.solve(problem, bound=scribble, branch=scribble, **WEAK)
    assert result.objective == knowing(problem).values.min()


def test_a_proof_is_refused_with_their_bound(tmp_path):
    with pytest.raises(qbb.InputError, match="cannot write a proof with your own bound"):
        qbb.solve(small_qubo(), bound=lambda _: None, proof=tmp_path / "p")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "options",
    [{"branch": first_free}, {"without": SWITCHES}, *({"without": one} for one in SWITCHES)],
)
def test_a_proof_holds_with_their_rule_and_each_switch(options, tmp_path):
    problem = gqap(8, 4)
    result = qbb.solve(problem, proof=tmp_path / "p", **options, **WEAK)
    verdict = qbb.check(problem, tmp_path / "p")
    assert result.nodes > 1
    assert verdict.status == "optimal"


def test_only_a_run_with_their_bound_trusts_what_that_pruned(tmp_path):
    problem, path = small_qubo(), tmp_path / "saved"
    wrong = {"bound": lambda node: np.inf if node.ub[0] < 1 or node.lb[1] > 0 else None}
    with contextlib.suppress(qbb.InputError):
        qbb.solve(problem, checkpoint=path, without=SWITCHES, branch=first_free, **wrong, **WEAK)
    result = qbb.solve(problem, checkpoint=path, without=SWITCHES, **WEAK)
    assert result.objective == knowing(problem).values.min()


def test_a_run_with_their_bound_resumes(tmp_path):
    problem, path = hard_qubo(30), tmp_path / "saved"
    with pytest.raises(KeyError):
        qbb.solve(problem, checkpoint=path, bound=failing_at(20, KeyError()), **WEAK)
    nodes = []
    result = qbb.solve(problem, checkpoint=path, bound=nodes.append, **WEAK)
    assert result.objective == qbb.solve(problem).objective
    assert nodes[0].depth > 0


@pytest.mark.parametrize("part", ["lookahead", "strong-branching", "fixing"])
def test_each_part_of_the_tree_saves_nodes(part):
    problem = gqap(10, 4)
    others = set(SWITCHES) - {"heuristics"}
    options = {"bound": "continuous", "reformulation": "strong", "threads": 1}
    with_it = qbb.solve(problem, without=others - {part}, **options)
    assert with_it.nodes < qbb.solve(problem, without=others, **options).nodes


def test_without_heuristics_there_is_no_point_before_the_tree():
    options = {"bound": "continuous", "node_limit": 1, "threads": 1}
    assert qbb.solve(hard_qubo(40), **options).x is not None
    assert qbb.solve(hard_qubo(40), without="heuristics", **options).x is None


def test_without_presolve_no_variable_is_fixed_at_the_root():
    problem = small_qubo(c=[9000] + [0] * 11, constraints=LinearConstraint(np.ones(12), 0, 12))
    for without, highest in ((), 0), ("presolve", 1):
        nodes = []
        qbb.solve(problem, bound=nodes.append, without=without)
        assert nodes[0].ub[0] == highest


@pytest.mark.parametrize("options", [{"without": "cuts"}, {"without": 3}, {"branch": "first"}])
def test_a_wrong_option_is_refused(options):
    with pytest.raises(qbb.InputError, match=r"choose from: presolve|must be a function"):
        qbb.solve(small_qubo(), **options)
