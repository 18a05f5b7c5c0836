"""Local search on large problems: its points are feasible and good, and small ones skip it."""

import math
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import qbb
from benchmarks.large import covering, on_off, random_qubo, spin_glass
from qbb.local_search import schedule
from qbb.local_search.annealer import Annealer
from qbb.local_search.schedule import (
    AnnealingProgress,
    AnnealingSchedule,
    annealing_leads,
    is_large,
)
from qbb.model.feasibility import Feasibility
from qbb.model.problem import objective_at, rows
from qbb.runtime.limits import Limits
from tests.support.problems import gqap, hard_qubo


def assignment(items=1100, places=3):
    A = sp.kron(sp.eye_array(items), np.ones((1, places)))
    qubo = random_qubo(items * places, 6)
    return qbb.Problem(qubo.Q, qubo.c, rows(A, 1.0, 1.0))


def cardinality(n=3200):
    qubo = random_qubo(n, 6)
    return qbb.Problem(qubo.Q, qubo.c, rows(np.ones(n), n // 3, n // 3), maximize=True)


def semi_continuous(n=3200):
    c = np.random.default_rng(0).uniform(1.0, 9.0, n)
    demand = rows(np.ones(n), 2.5 * n, np.inf)
    return qbb.Problem(0.1 * sp.eye_array(n), c, demand, bounds=(2.0, 9.0), integrality=2)


def integers(n=3200):
    qubo = random_qubo(n, 6)
    return qbb.Problem(qubo.Q, qubo.c, bounds=(-3, 4))


LARGE = {
    "qubo": lambda: random_qubo(3001, 10),
    "max-cut": lambda: spin_glass(40, 2),
    "covering": lambda: covering(4000),
    "on/off": lambda: on_off(1600),
    "assignment": assignment,
    "cardinality": cardinality,
    "semi-continuous": semi_continuous,
    "integers": integers,
}


@pytest.fixture(autouse=True)
def _briefly(monkeypatch):
    monkeypatch.setattr(schedule, "_MOST_WORK", 1e8)
    monkeypatch.setattr(schedule, "_MOST_WORK_IN_TIME", 1e8)


def point(problem, start=None, seed=0):
    """The last point of a schedule that may take all the work that it wants."""
    points = [None]
    runs = AnnealingSchedule(
        Annealer(problem, seed), AnnealingProgress(), Limits(None), points.append
    )
    runs.start(start)
    runs.take_turn(math.inf, lambda: None)
    return points[-1]


@pytest.mark.parametrize("kind", LARGE)
def test_the_point_is_feasible_and_better_than_a_descent(kind):
    problem = LARGE[kind]()
    x, descent = point(problem), Annealer(problem, 0)
    assert descent.start_at(None, 1e9, Limits(None))
    descent.descend(Limits(None))
    assert Feasibility(problem).violation(x) is None
    gain = objective_at(problem, descent.x) - objective_at(problem, x)
    assert (-gain if problem.maximize else gain) > 0.0


@pytest.mark.parametrize("kind", ["qubo", "max-cut", "covering", "on/off"])
def test_a_run_that_stops_at_the_first_point_returns_it(kind):
    problem, heard = LARGE[kind](), []
    result = qbb.solve(problem, threads=1, callback=lambda now: heard.append(now) or True)
    assert result.status == "interrupted"
    rise = (result.objective - heard[0].objective) / abs(result.objective)
    assert -0.01 < (-rise if problem.maximize else rise) <= 1e-9
    assert Feasibility(problem).violation(result.x) is None


def test_it_finds_a_planted_ground_state():
    """Every edge of this graph is cut by one point."""
    random, n = np.random.default_rng(0), 4000
    side, (i, j) = random.integers(2, size=n), random.integers(n, size=(2, 6 * n))
    W = sp.csr_array((np.where(side[i] != side[j], 1.0, -1.0) * (i != j), (i, j)), (n, n))
    problem = qbb.Problem(-(W + W.T), (W + W.T).sum(axis=1), maximize=True)
    assert objective_at(problem, point(problem)) == (side[i] != side[j]).sum()


def test_a_seed_repeats_and_a_start_is_never_made_worse():
    problem = covering(4000)
    x = point(problem)
    assert (point(problem) == x).all()
    assert (point(problem, seed=1) != x).any()
    assert objective_at(problem, point(problem, x, seed=1)) <= objective_at(problem, x)


@pytest.fixture
def timed(monkeypatch):
    """A schedule with a limit of 0.1 s, on a clock that moves with its work and with `waits`."""
    annealer, waits = Annealer(random_qubo(3200, 10), 0), []
    monkeypatch.setattr(Limits, "_now", lambda _: 1e-9 * annealer.work + sum(waits))
    monkeypatch.setattr(schedule, "_PATIENCE", 100)
    runs = AnnealingSchedule(annealer, AnnealingProgress(), Limits(0.1), lambda _: None)
    runs.start(None)
    return runs, annealer, waits


def test_it_takes_no_more_work_than_the_searches_during_their_head_start(timed):
    runs, annealer, _ = timed
    runs.take_turn(4e6, lambda: None)
    assert 1e6 < annealer.work <= 4e6


def test_after_the_head_start_it_takes_most_of_the_time_and_then_ends(timed):
    runs, annealer, waits = timed
    waits.append(0.01)
    runs.take_turn(0.0, lambda: None)
    work = annealer.work
    assert 0.06 < 1e-9 * work < 0.08
    runs.take_turn(1e9, lambda: None)
    assert annealer.work == work


def test_an_infeasible_problem_gets_no_point():
    n = 3200
    both = rows(np.ones((2, n)), [5.0, -np.inf], [np.inf, 4.0])
    assert point(qbb.Problem(None, np.ones(n), both)) is None


@given(st.integers(0, 10**6))
def test_the_moves_keep_their_books(seed):
    """On variables of every kind, the slopes and the broken rows stay those of the point."""
    random, n = np.random.default_rng(seed), 7
    Q, A = random.integers(-5, 6, (n, n)), random.integers(-2, 3, (3, n))
    kinds, inside = random.integers(4, size=n), random.integers(2, 5, n)
    sides = rows(A, A @ inside - random.integers(3, size=3), A @ inside)
    problem = qbb.Problem(Q, inside, sides, bounds=(2, 4), integrality=kinds)
    annealer, limits = Annealer(problem, seed), Limits(None)
    if annealer.start_at(None, 1e5, limits):
        annealer._advance(5.0, 1e5, limits)
    w = annealer._walk
    assert Feasibility(problem).forbidden_value(w.x) is None
    assert w.slope == pytest.approx(problem.c + (Q + Q.T) @ w.x, abs=1e-7)
    missed = np.maximum(problem.lower - A @ w.x, A @ w.x - problem.upper) > 1e-7
    assert set(np.flatnonzero(missed)) <= set(w.broken[: w.state.broken])
    assert annealer._model.value == pytest.approx(objective_at(problem, w.x), abs=1e-6)
    assert annealer.value == math.inf


def test_small_dense_and_continuous_problems_are_left_alone():
    continuous = qbb.Problem(sp.eye_array(4000), integrality=0)
    for problem in (gqap(30, 20), hard_qubo(1200), spin_glass(30, 2), continuous):
        assert not is_large(problem)


@pytest.mark.parametrize(
    ("n", "kinds", "leads"), [(4000, 1, True), (4000, 0, False), (10_000, 0, True)]
)
def test_the_annealer_leads_beside_continuous_variables_only_if_they_are_many(n, kinds, leads):
    problem = qbb.Problem(sp.eye_array(n), integrality=np.tile([1, kinds], n // 2))
    assert annealing_leads(problem) == leads


def test_a_small_solve_does_not_import_the_kernels():
    code = "import qbb, sys; qbb.solve(qbb.Problem([[1]])); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "qbb.local_search.schedule" in loaded
    assert "qbb.local_search.flips" not in loaded
