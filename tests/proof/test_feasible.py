"""One meaning of "feasible": no two accepted proofs of a problem contradict each other."""

import gzip
import json
import struct
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import qbb
from qbb.checker.image import expand_to_binary
from qbb.checker.mixed import Mixed
from qbb.model.feasibility import Feasibility
from qbb.model.problem import fingerprint, objective_at
from qbb.presolve.elimination import eliminate_variables
from tests.proof.editing import load, proved
from tests.support.mixed import market, mixed_case, portfolio
from tests.support.scaled import hard_case

INF = np.inf
END = b"\0"


def vector(*values):
    return struct.pack(f"<I{len(values)}I{len(values)}d", len(values), *range(len(values)), *values)


def split(j, at):
    return b"\1" + struct.pack("<Id", j, at)


def forged(problem, path, lines=(), steps=b"", x=None, version=2, **header):
    value = None if x is None else objective_at(problem, np.array(x, float))
    blank = {"bound": None, "ray": None, "image": None, "groups": max(len(lines) - 1, 0)}
    header = {"problem": fingerprint(problem), "x": x, "objective": value} | blank | header
    text = "".join(json.dumps(line) + "\n" for line in [header, *lines])
    path.write_bytes(gzip.compress(f"qbb proof {version}\n{text}".encode() + steps))
    return qbb.check(problem, path)


def incumbent(problem, path, x):
    """The verdict on a proof that shows a point and nothing else."""
    return forged(problem, path, x=[*map(float, x)], version=3, bound="none")


@pytest.mark.parametrize("far", [1e9, 1e16, 1e90])
def test_a_far_off_point_is_no_more_feasible_than_a_near_one(path, far):
    rows = LinearConstraint([[1, -1], [1, -1]], [1, -INF], [INF, 0])
    problem = qbb.Problem(None, [-1, 0], rows, bounds=(0, INF), integrality=0)
    assert "breaks row 0" in forged(problem, path, x=[far, far], ray=[1, 1]).statement


@pytest.mark.parametrize("kind", [0, 1])
@pytest.mark.parametrize("upper", [1, 1.5])
def test_a_point_within_the_tolerance_refutes_a_proof_of_infeasibility(path, kind, upper):
    row = LinearConstraint([0.1, 0.2], 0.3 + 5e-11)
    problem = qbb.Problem(
        None, [-1, -1], row, bounds=(0, [1, upper if kind else 1]), integrality=kind
    )
    assert incumbent(problem, path, [1, 1]).used_tolerance
    ray = b"\3" + vector(1.0) + END
    for steps in (ray, split(0, 0.5) + ray + split(1, 0.5) + ray + END):
        assert not forged(problem, path, [{"objective": None}], steps)
    result, verdict = proved(problem, path)
    assert (result.objective, verdict.objective, verdict.used_tolerance) == (-2, -2, True)


@pytest.mark.parametrize("price", [5e-324, 1e-323, 2e-308])
def test_a_product_that_underflows_shows_no_bound(path, price):
    row = LinearConstraint([1, -0.25 * min(5e-324 / price, 1)], ub=0)
    problem = qbb.Problem(None, [-1, 0], row, bounds=(0, INF), integrality=0)
    reason = {"x": [], "prices": [[0, -price]], "sides": [[1, 1e300]]}
    lines = [{"objective": None, "level": 0, "reasons": [reason]}]
    lines += [{"objective": {"products": [], "switches": []}}]
    verdict = forged(problem, path, lines, b"\2" + vector() + vector() + END, bound=-1e305)
    assert "does not follow" in verdict.statement


@pytest.mark.parametrize("steps", range(-12, 13))
def test_the_solver_and_both_kinds_of_proof_draw_the_line_at_the_same_double(path, steps):
    side = 1.5 - 1.5e-9 + steps * 2.0**-52
    problem = qbb.Problem(None, [-1], LinearConstraint([1.5], ub=side))
    feasible = Fraction(1.5) - Fraction(side + 1.5e-9) <= Fraction(1.5 * 2.0**-52)
    result, verdict = proved(problem, path)
    assert result.objective == verdict.objective == verdict.bound == -feasible
    proof = load(path)
    proof.header |= {"ones": [0], "objective": -1.0}
    assert bool(qbb.check(problem, proof.save(path))) == feasible
    assert bool(incumbent(problem, path, [1])) == feasible


@given(seed=st.integers(0, 10**6), shape=st.sampled_from(["convex", "switched", "defined"]))
def test_no_accepted_point_beats_an_accepted_bound(path, seed, shape):
    """The optimum is pushed downhill until the checker no longer takes it."""
    case = mixed_case(seed, shape)
    problem, rules = case.problem(), Feasibility(case.problem())
    result, verdict = proved(problem, path)
    assume(result.x is not None)
    downhill = -np.sign((case.Q + case.Q.T) @ result.x + case.c) * (case.kinds == 0)
    points = [
        np.clip(result.x + size * downhill, rules.domains.lo, rules.domains.hi)
        for size in 1e-8 * 0.5 ** np.arange(9)
    ]
    best = next((x for x in points if rules.violation(x) is None), result.x)
    other = incumbent(problem, path, best)
    assert other
    assert case.sense * other.objective >= case.sense * verdict.bound


def test_the_verdict_says_when_its_point_needed_the_tolerance(path):
    for weights, needed in (([0.1, 0.2], True), ([0.125, 0.175], False)):
        problem = qbb.Problem(None, [-1, -1], LinearConstraint(weights, ub=0.3))
        verdict = proved(problem, path)[1]
        assert (verdict.objective, verdict.used_tolerance) == (-2, needed)
        assert ("tolerance" in verdict.statement) == needed


def test_a_variable_that_whole_numbers_define_keeps_the_proof_exact(path):
    rows = LinearConstraint([[3, 2, -1, 0], [0, 0, 0, 1]], 1, 1)
    bounds = [0, 0, -INF, 0], [1, 1, INF, INF]
    problem = qbb.Problem(
        np.diag([0, 0, 1, 0]), [0, 0, -3, 7], rows, bounds=bounds, integrality=[1, 1, 0, 0]
    )
    verdict = proved(problem, path)[1]
    assert (verdict.status, verdict.objective) == ("optimal", 5)
    assert incumbent(problem, path, [1, 0, 2 - 1e-10, 1 - 1e-10]).objective == 5


@pytest.mark.parametrize("seed", range(10))
def test_the_proof_of_a_knapsack_with_unbounded_integers_is_accepted(path, seed):
    rng = np.random.default_rng(seed)
    profits, weights = ([2, 3], [3, 5]) if seed == 0 else rng.integers(2, 12, (2, 3))
    capacity, best = 8 + 3 * seed, [0]
    for room in range(1, capacity + 1):
        fitting = [p + best[room - w] for p, w in zip(profits, weights, strict=True) if w <= room]
        best.append(max(fitting, default=0))
    row = LinearConstraint(weights, ub=capacity)
    verdict = proved(qbb.Problem(None, profits, row, maximize=True, bounds=(0, INF)), path)[1]
    assert (verdict.status, verdict.objective) == ("optimal", best[-1])


@pytest.mark.parametrize("limit", [{"node_limit": k} for k in (0, 1, 2, 5)] + [{"time_limit": 0}])
def test_a_run_that_stops_early_still_writes_its_proof(path, limit):
    row = LinearConstraint([-8, 9, 4], 3, 3)
    for problem, optimum in (
        (qbb.Problem(np.eye(3), None, row, bounds=(-INF, INF)), 3),
        (qbb.Problem(np.eye(3), None, row, bounds=(-INF, INF), integrality=[1, 1, 0]), 0.0645162),
        (portfolio(market(3), 2), 9),
    ):
        result, verdict = proved(problem, path, **limit)
        assert verdict.bound <= optimum if verdict.bound is not None else result.bound == -INF


@settings(max_examples=max(settings().max_examples // 5, 1))
@given(seed=st.integers(0, 10**6), hardship=st.sampled_from(["scaled", "both", "planted"]))
def test_the_solver_searches_the_0_1_problem_that_the_checker_derives(seed, hardship):
    problems = (hard_case(seed + k, hardship)[0].problem() for k in range(100))
    image = next(filter(None, (eliminate_variables(problem, proving=True) for problem in problems)))
    ours = image.problem
    theirs = expand_to_binary(
        Mixed(image.original), [j for j, _ in image.slacks], image.defined
    ).problem
    assert (ours.A != theirs.A).nnz == (ours.Q != theirs.Q).nnz == 0
    assert (ours.lower <= theirs.lower).all()
    assert (ours.upper >= theirs.upper).all()
    assert np.abs(ours.c - theirs.c).sum() + abs(ours.offset - theirs.offset) <= image.loss


def test_a_nearly_feasible_incumbent_leaves_the_bound_standing(path):
    problem = qbb.Problem(None, [1], LinearConstraint([1], 100), bounds=(0, 200), integrality=0)
    lines, steps = [{"objective": {"products": [], "switches": []}}], b"\2" + vector() + vector(1.0)
    verdict = forged(problem, path, lines, steps + END, x=[100 - 5e-8], bound=99.9)
    assert (verdict.status, verdict.x, verdict.bound) == ("bounded", None, pytest.approx(100))
    assert not forged(problem, path, lines, steps + END, x=[100 - 5e-7], bound=99.9)


@pytest.mark.parametrize("seed", range(8))
def test_a_run_that_stopped_before_its_root_proves_what_it_finds_on_resuming(path, tmp_path, seed):
    problem, saved = mixed_case(seed, "switched").problem(), tmp_path / "saved"
    proved(problem, path, checkpoint=saved, time_limit=0)
    result, verdict = proved(problem, path, checkpoint=saved)
    assert (verdict.status == "infeasible") == (result.status == "infeasible")
