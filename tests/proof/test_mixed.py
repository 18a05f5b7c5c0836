"""Proofs of format version 2: what the solver writes is accepted, and no false claim is."""

import gzip
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import qbb
from qbb.boxes.reformulation.convexify import NeedsBoundsError
from qbb.boxes.tree.log import END, NO_CHILD, BoxLog
from qbb.model.problem import fingerprint, objective_at
from tests.proof.editing import proved
from tests.support.mixed import (
    assert_right,
    least_squares,
    market,
    mixed_case,
    mixed_cases,
    portfolio,
    with_constant_and_slacks,
)
from tests.support.problems import gqap

STORED = Path(__file__).parent / "stored"


def load(path):
    """The lines of JSON of a tree of boxes, and its steps."""
    _, header, rest = gzip.decompress(path.read_bytes()).split(b"\n", 2)
    header = json.loads(header)
    count = 0 if header["ray"] or header["image"] else header["groups"] + 1
    *lines, steps = rest.split(b"\n", count)
    return [header, *map(json.loads, lines)], steps


def verdict_on(problem, path, lines, steps, version=2):
    text = "".join(json.dumps(line) + "\n" for line in lines)
    path.write_bytes(gzip.compress(b"qbb proof %d\n" % version + text.encode() + steps))
    try:
        return qbb.check(problem, path)
    except qbb.InputError as error:
        return qbb.Verdict("rejected", str(error))


def free_integers():
    return qbb.Problem([[2, 1], [1, 3]], [-70.3, 9.1], bounds=(-np.inf, np.inf))


@given(case=mixed_cases(), name=st.sampled_from(["auto", "auto", "qcr"]))
def test_every_proof_is_accepted(path, case, name):
    optimum = case.optimum()
    assume(not np.isnan(optimum))
    result, verdict = proved(case.problem(), path, reformulation=name)
    assert_right(case, result, optimum)
    assert (
        verdict.status == "infeasible"
        if optimum == np.inf
        else verdict.abs_gap <= 2e-6 * (1 + abs(optimum))
    )


@given(case=mixed_cases(["convex", "integers", "linear", "switched"], open_ends=True))
def test_with_absent_bounds_too(path, case):
    optimum = case.optimum()
    assume(not np.isnan(optimum))
    try:
        result, verdict = proved(case.problem(), path)
    except NeedsBoundsError:
        assume(False)
    assert_right(case, result, optimum)
    assert verdict
    assert (verdict.status == "unbounded") == (optimum == -np.inf)


@pytest.mark.parametrize("limit", [{"time_limit": 0}, {"node_limit": 0}, {"node_limit": 40}, {}])
def test_a_run_proves_the_bound_that_it_reports(path, limit):
    result, verdict = proved(portfolio(market(40), 5), path, **limit)
    assert verdict.status == "bounded"
    assert result.bound - 1e-200 <= verdict.bound <= result.bound + 1e-6


def test_whole_costs_give_exact_optimality(path):
    problem = qbb.Problem([[2, 1], [1, 3]], [-70001, 913], bounds=(-np.inf, np.inf))
    assert proved(problem, path)[1].status == "optimal"


def test_a_0_1_problem_in_disguise_gets_a_0_1_proof(path):
    result, verdict = proved(with_constant_and_slacks(gqap(10, 4)), path)
    assert (verdict.status, result.root.reformulation) == ("optimal", "strong")
    result, verdict = proved(least_squares(False)[0], path)
    assert load(path)[0][0]["image"]
    assert verdict.abs_gap < 1e-5 * result.objective


@pytest.mark.parametrize("name", ["version-2-boxes", "version-2-image"])
def test_a_stored_proof_of_version_2_is_accepted(name):
    verdict = qbb.check(STORED / f"{name}.lp", STORED / f"{name}.proof")
    optimum = qbb.solve(qbb.read(STORED / f"{name}.lp")).objective
    assert [float(verdict.bound), float(verdict.objective)] == pytest.approx(
        [optimum] * 2, rel=2e-6
    )


def test_no_proof_of_a_false_claim_is_accepted(path):
    accepted = []

    @given(case=mixed_cases(open_ends=True), seed=st.integers(0, 10**6))
    def mutate(case, seed):
        accepted.extend(mutants_accepted(path, case, seed))

    mutate()
    assert 0.1 < np.mean(accepted) < 0.9  # only an accepted mutant can show a false bound


def mutants_accepted(path, case, seed):
    """The proof of one problem is passed off for a nearby one, with some of its bytes changed."""
    rng = np.random.default_rng(seed)
    try:
        result = qbb.solve(case.problem(), proof=path)
    except NeedsBoundsError:
        assume(False)
    lines, steps = load(path)
    for _ in range(3):
        name = rng.choice(["c", "lower", "upper", "lb", "ub", "offset"])
        change = rng.integers(0, 3, np.shape(getattr(case, name)))
        other = replace(
            case, **{name: getattr(case, name) + (change if name[0] == "u" else -change)}
        )
        problem, changed = other.problem(), bytearray(steps)
        if changed and rng.random() < 0.3:
            changed[rng.integers(len(changed))] ^= 1 << rng.integers(8)
        value = None if result.x is None else objective_at(problem, result.x)
        weakest = None if lines[0]["bound"] is None else -case.sense * 1e99
        header = lines[0] | {"problem": fingerprint(problem), "objective": value, "bound": weakest}
        verdict, optimum = verdict_on(problem, path, [header, *lines[1:]], changed), other.optimum()
        if verdict and not np.isnan(optimum):
            bound = {"infeasible": np.inf, "unbounded": -np.inf}.get(verdict.status)
            bound = case.sense * float(verdict.bound) if bound is None else bound
            assert bound <= optimum + 1e-6 * (1 + min(abs(optimum), 1e9))
            assert verdict.status != "unbounded" or optimum == -np.inf
        yield bool(verdict) and not np.isnan(optimum)


def widest_side(lines, scale):
    max((one["sides"][0] for one in lines[1]["reasons"]), key=lambda side: side[1])[1] *= scale


@pytest.mark.parametrize(
    ("make", "edit", "reason"),
    [
        (free_integers, lambda lines: widest_side(lines, 0.01), "does not follow"),
        (free_integers, lambda lines: widest_side(lines, -1), "wrong sign"),
        (free_integers, lambda lines: lines[1].update(level=-1e9), "shows only"),
        (free_integers, lambda lines: lines[0].update(bound=0.0), "shows only"),
        (free_integers, lambda lines: lines[0].update(bound=None), "no point is feasible"),
        (free_integers, lambda lines: lines[0].update(x=[0.5, 0]), "may not take"),
        (free_integers, lambda lines: lines[0].update(objective=-1e5), "value is"),
        (free_integers, lambda lines: lines[0].update(ray=[1, 0]), "does not fall"),
        (
            free_integers,
            lambda lines: lines[-1]["objective"].update(products=[[0, 1, -0.1]]),
            "negative weight",
        ),
        (
            free_integers,
            lambda lines: lines[-1]["objective"].update(products=[[0, 2, 50]]),
            "not convex",
        ),
        (
            free_integers,
            lambda lines: lines[-1]["objective"].update(switches=[[0, 1, 0.1]]),
            "does not switch",
        ),
        (
            lambda: portfolio(market(3), 2),
            lambda lines: lines[0].update(x=[1, 0, 0, 0, 1, 1]),
            "breaks row 2",
        ),
        (
            lambda: portfolio(market(3), 2),
            lambda lines: lines[-1]["objective"].update(switches=[[0, 4, 0.1]]),
            "does not switch",
        ),
        (
            lambda: least_squares(False)[0],
            lambda lines: lines[0]["image"].update(slacks=[8]),
            "is no slack",
        ),
        (
            lambda: least_squares(False)[0],
            lambda lines: lines[0]["image"]["defined"].pop(),
            "is left",
        ),
    ],
)
def test_an_edited_proof_is_rejected_with_the_reason(path, make, edit, reason):
    qbb.solve(make(), proof=path)
    lines, steps = load(path)
    assert verdict_on(make(), path, lines, steps)
    edit(lines)
    verdict = verdict_on(make(), path, lines, steps)
    assert not verdict
    assert reason in verdict.statement


def stored_squares():
    return qbb.read(STORED / "version-7-squares.lp"), *load(STORED / "version-7-squares.proof")


def test_a_stored_proof_with_squares_is_accepted_from_version_7_on(path):
    problem, lines, steps = stored_squares()
    assert verdict_on(problem, path, lines, steps, version=7)
    assert "shows only" in verdict_on(problem, path, lines, steps, version=6).statement


@pytest.mark.parametrize(
    ("square", "reason"),
    [
        ([0, 1e3], "not convex"),
        ([0, -1.0], "not positive"),
        ([1, 0.1], "two squares"),
        ([5, 0.1], "not that of a bounded integer"),
    ],
)
def test_an_edited_square_is_rejected(path, square, reason):
    problem, lines, steps = stored_squares()
    lines[-1]["objective"]["squares"][0] = square
    assert reason in verdict_on(problem, path, lines, steps, version=7).statement


def test_a_fixing_that_ignores_a_square_is_rejected(path):
    """The slope at 2.5 is 1, but x² - 4x falls from 0 to 2."""
    problem = qbb.Problem([[1]], [-4], bounds=(0, 9))
    qbb.solve(problem, proof=path, reformulation="eigenvalue")
    lines, _ = load(path)
    lines[-1]["objective"]["squares"] = [[0, 1.0]]
    log = BoxLog()
    log.plane(np.array([2.5]), np.zeros(0), 0.0)
    log.fixings(np.array([1]), np.zeros(1), np.zeros(1))
    log.finish(1, NO_CHILD)
    verdict = verdict_on(problem, path, lines, log.finished[0].steps + END, version=7)
    assert "ignores its variable's square" in verdict.statement


def test_a_dropped_subtree_and_a_cut_file_are_not_accepted(path):
    problem = portfolio(market(12), 3)
    qbb.solve(problem, proof=path)
    lines, steps = load(path)
    assert "a leaf has no bound" in verdict_on(problem, path, lines, b"\0").statement
    assert "cut short" in verdict_on(problem, path, lines, steps[:-1]).statement


def test_a_0_1_proof_does_not_pass_for_wider_bounds(path):
    qbb.solve(qbb.Problem([[-1]]), proof=path)
    wider = qbb.Problem([[-1]], bounds=(0, 2))
    text = gzip.decompress(path.read_bytes())
    forged = text.replace(fingerprint(qbb.Problem([[-1]])).encode(), fingerprint(wider).encode())
    path.write_bytes(gzip.compress(forged))
    assert not qbb.check(wider, path)


def test_a_ray_is_checked_exactly(path):
    row = LinearConstraint([0.75, -1.75], 0, 0)
    problem = qbb.Problem(None, [-1, 0], row, bounds=(0, np.inf), integrality=[1, 0])
    result, verdict = proved(problem, path)
    assert (result.status, verdict.status) == ("unbounded", "unbounded")
    lines, steps = load(path)
    assert lines[0]["ray"] == [7, 3]
    lines[0]["ray"] = [7 * 10**20 + 1, 3 * 10**20]
    assert "leaves a bound or a row" in verdict_on(problem, path, lines, steps).statement


def test_a_proof_that_needs_bounds_names_the_variables(path):
    with pytest.raises(qbb.InputError, match=r"a proof needs bounds on x\[\d\]"):
        qbb.solve(mixed_case(10, "singular", open_ends=True).problem(), proof=path)
