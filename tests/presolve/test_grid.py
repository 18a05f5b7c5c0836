"""0-1 problems with a few continuous or wide variables, against enumeration."""

import gzip
import itertools
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

import qbb
from qbb.presolve.grid import on_grids, without_mirror_images
from qbb.solver import attempts
from tests.support.tuning import split_at_once

TASKS, SITES = 6, 3
SIZE = TASKS * SITES
KINDS = ("overflow", "makespan", "balance", "budget", "bounds as rows", "wide integer")


def assignment(kind, seed, whole=True, maximize=False):
    """Tasks on sites, with up to two further variables."""
    random = np.random.default_rng(seed)
    work = random.integers(10, 60, TASKS) * (1.0 if whole else random.uniform(0.3, 0.4, TASKS))
    work *= 100 if kind == "wide integer" else 1
    traffic = np.triu(random.integers(0, 30, (TASKS, TASKS)), 1)
    loads = np.kron(work, np.eye(SITES))
    room = np.round(work.sum() / SITES * random.uniform(0.7, 1.2, SITES))
    rent = np.c_[loads, -np.eye(SITES, 2)]
    highest = np.c_[loads, -np.ones(SITES), np.zeros(SITES)]
    lowest = np.c_[loads, np.zeros(SITES), -np.ones(SITES)]
    own = np.eye(2, SIZE + 2, SIZE)
    most = room[0] // 3
    costs, lb, ub, rows = {
        "overflow": ([4, 2], 0, most, [(rent, -np.inf, room)]),
        "makespan": ([3, 0], 0, [np.inf, 0], [(highest, -np.inf, 0)]),
        "balance": ([2, -2], -np.inf, np.inf, [(highest, -np.inf, 0), (lowest, 0, np.inf)]),
        "budget": ([1, 1], 0, most, [(rent, -np.inf, room), (own.sum(axis=0), -np.inf, most)]),
        "bounds as rows": ([4, 2], -np.inf, np.inf, [(rent, -np.inf, room), (own, 0, most)]),
        "wide integer": ([0.05, 0], 0, [np.inf, 0], [(highest, -np.inf, 0)]),
    }[kind]
    one_each = np.c_[np.kron(np.eye(TASKS), np.ones(SITES)), np.zeros((TASKS, 2))]
    sense = -1 if maximize else 1
    return qbb.Problem(
        sense * sp.block_diag([np.kron(traffic, 1 - np.eye(SITES)), np.zeros((2, 2))]),
        sense * np.r_[np.zeros(SIZE), costs],
        [LinearConstraint(one_each, 1, 1), *(LinearConstraint(*row) for row in rows)],
        maximize=maximize,
        bounds=Bounds(np.r_[np.zeros(SIZE), np.full(2, lb)], np.r_[np.ones(SIZE), np.full(2, ub)]),
        integrality=np.r_[np.ones(SIZE), kind == "wide integer", 0],
    )


def values_of(problem):
    """Each layout's value, from the best on. Each further variable takes one end of its range."""
    sense = -1 if problem.maximize else 1
    A, Q, found = problem.A.toarray(), problem.Q.toarray(), []
    for layout in itertools.product(np.eye(SITES), repeat=TASKS):
        x = np.append(layout, [0.0, 0.0])
        activity = A @ x
        for j in (SIZE, SIZE + 1):
            alone = (A[:, j] != 0.0) & (A[:, 2 * SIZE + 1 - j] == 0.0)
            ends = (np.array([problem.lower, problem.upper]) - activity)[:, alone] / A[alone, j]
            if sense * problem.c[j] >= 0:
                x[j] = ends.min(axis=0).max(initial=problem.lb[j])
            else:
                x[j] = ends.max(axis=0).min(initial=problem.ub[j])
        x = np.where(problem.integrality == 1, np.ceil(x), x)
        fits = (problem.lower - 1e-9 <= A @ x) & (A @ x <= problem.upper + 1e-9)
        if fits.all() and (x <= problem.ub).all():
            found.append(x @ Q @ x + problem.c @ x)
    return sorted(found, reverse=problem.maximize)


def assert_proved(problem, proof, values):
    verdict = qbb.check(problem, proof)
    if values:
        assert float(verdict.bound) == pytest.approx(values[0], rel=2e-6)
        assert (verdict.bound >= values[0]) if problem.maximize else (verdict.bound <= values[0])
    else:
        assert verdict.status == "infeasible"


@pytest.fixture
def drafts(monkeypatch):
    made, solve_once = [], attempts.solve_once

    def recorded(*given):
        attempt = solve_once(*given)
        made.append(attempt.draft)
        return attempt

    monkeypatch.setattr(attempts, "solve_once", recorded)
    return made


@pytest.mark.parametrize("proving", [False, True])
@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_the_optimum_is_that_of_enumeration(kind, whole, proving, drafts, tmp_path):
    for seed in range(3):
        problem = assignment(kind, seed, whole, maximize=seed == 1)
        values = values_of(problem)
        result = qbb.solve(problem, threads=1, proof=tmp_path / "proof" if proving else None)
        assert result.status == ("optimal" if values else "infeasible")
        assert result.objective == (pytest.approx(values[0]) if values else None)
        assert len(drafts) == seed + 1
        assert drafts[-1].made["grid"].is_exact == (whole and kind != "wide integer")
        if proving:
            assert_proved(problem, tmp_path / "proof", values)


def test_the_further_variables_are_those_of_a_linear_program():
    problem = assignment("budget", 1, whole=False)
    result = qbb.solve(problem, threads=1)
    fixed = Bounds(np.r_[result.x[:SIZE], 0, 0], np.r_[result.x[:SIZE], problem.ub[SIZE:]])
    rows = LinearConstraint(problem.A, problem.lower, problem.upper)
    assert result.x == pytest.approx(milp(problem.c, constraints=rows, bounds=fixed).x)


@pytest.mark.parametrize("whole", [True, False])
def test_a_list_has_each_layout_once_with_its_true_value(whole, drafts):
    problem = assignment("overflow", 1, whole)
    result = qbb.solve(problem, threads=1, solutions=8)
    assert drafts[0].made["grid"] is not None
    assert [one.objective for one in result.solutions] == pytest.approx(values_of(problem)[:8])


@pytest.mark.parametrize("threads", [1, 2])
def test_upper_nodes_settle_their_points_too(threads, monkeypatch, tmp_path):
    split_at_once(monkeypatch, iterations=8, patience=0.1)
    problem = assignment("overflow", 4, whole=False)
    result = qbb.solve(problem, threads=threads, proof=tmp_path / "proof")
    assert result.node_sdps > 0
    assert result.objective == pytest.approx(values_of(problem)[0])
    assert_proved(problem, tmp_path / "proof", values_of(problem))


def test_a_checkpoint_is_resumed(tmp_path):
    problem = assignment("balance", 4, whole=False)
    first = qbb.solve(problem, threads=1, node_limit=3, checkpoint=tmp_path / "saved")
    assert first.status == "node_limit"
    result = qbb.solve(problem, threads=1, checkpoint=tmp_path / "saved")
    assert result.objective == pytest.approx(values_of(problem)[0])


def test_a_convex_cost_of_the_variable_is_settled_too(drafts):
    linear = assignment("makespan", 2, whole=False)
    Q = linear.Q + sp.diags_array(0.1 * (np.arange(SIZE + 2) == SIZE))
    given = {"bounds": (linear.lb, linear.ub), "integrality": linear.integrality}
    rows = LinearConstraint(linear.A, linear.lower, linear.upper)
    problem = qbb.Problem(Q, linear.c, rows, **given)
    assert qbb.solve(problem, threads=1).objective == pytest.approx(values_of(problem)[0])
    assert drafts[-1].made["grid"] is not None


@pytest.mark.parametrize("whole", [True, False])
def test_rows_that_are_written_as_equations_get_grids_too(whole, drafts):
    """Each site has its load, and then its unused space, as further variables."""
    plain = assignment("overflow", 1, whole)
    A, one = plain.A.toarray(), np.eye(SITES)
    is_placement = np.arange(SIZE + 2) < SIZE
    rows = [
        LinearConstraint(np.c_[A[:TASKS], np.zeros((TASKS, 2 * SITES))], 1, 1),
        LinearConstraint(np.c_[A[TASKS:] * is_placement, -one, 0 * one], 0, 0),
        LinearConstraint(np.c_[A[TASKS:] * ~is_placement, one, one], *[plain.upper[TASKS:]] * 2),
    ]
    more = np.zeros(2 * SITES)
    problem = qbb.Problem(
        sp.block_diag([plain.Q, np.diag(more)]),
        np.r_[plain.c, more],
        rows,
        bounds=(0, np.r_[plain.ub, more + np.inf]),
        integrality=np.r_[plain.integrality, more],
    )
    assert qbb.solve(problem, threads=1).objective == pytest.approx(values_of(plain)[0])
    assert [draft.made["grid"] is not None for draft in drafts] == [True]


def test_a_cost_that_turns_gets_no_grid():
    problem = assignment("overflow", 1)
    problem.Q = sp.csr_array(problem.Q + sp.diags_array(1.0 * (np.arange(SIZE + 2) == SIZE)))
    problem.c[SIZE] = -5.0
    assert on_grids(problem, proving=False) is None


@pytest.mark.parametrize(("shortfall", "is_symmetric"), [(0.0, True), (0.01, False)])
def test_sites_that_only_the_grid_makes_alike_are_kept_apart(shortfall, is_symmetric):
    problem = assignment("makespan", 1)
    problem.upper[TASKS:] = 0.5 - shortfall * np.arange(SITES)
    problem.A.data[problem.A.data > 1.0] *= 64.0
    grid = on_grids(problem, proving=False)
    fixed = without_mirror_images(grid, lambda: False).problem.ub[:SIZE] == 0.0
    assert fixed.any() == is_symmetric


def test_a_stored_proof_with_settled_points_is_accepted():
    stored = Path(__file__).parents[1] / "proof" / "stored"
    verdict = qbb.check(stored / "version-7-grids.lp", stored / "version-7-grids.proof")
    assert float(verdict.bound) == pytest.approx(values_of(assignment("makespan", 2, False))[0])


def altered(change):
    def alter(header):
        header["grids"][0][change[0]] = change[1](header["grids"][0][change[0]])

    return alter


@pytest.mark.parametrize(
    ("alter", "cause"),
    [
        (altered((1, lambda step: -step)), "may fall"),
        (altered((2, lambda lead: 0.5)), "long lead"),
        (altered((3, lambda low: low + 2)), "before its grid"),
        (altered((4, lambda high: high - 2)), "beyond its grid"),
        (lambda header: header.update(settles=False), "beats the bound"),
        (lambda header: header.update(bound=header["bound"] + 0.01), "rejected"),
    ],
)
def test_an_altered_proof_is_rejected(alter, cause, tmp_path):
    problem = assignment("makespan", 2, whole=False)
    qbb.solve(problem, threads=1, proof=tmp_path / "proof")
    with gzip.open(tmp_path / "proof") as file:
        first, header, rest = file.read().split(b"\n", 2)
    header = json.loads(header)
    alter(header)
    with gzip.open(tmp_path / "proof", "wb") as file:
        file.write(b"\n".join([first, json.dumps(header).encode(), rest]))
    assert cause in qbb.check(problem, tmp_path / "proof").statement
