"""The set-up of a large problem ends with the run. No test here looks at a clock."""

import itertools
import sys
import threading

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import qbb
from qbb.binary.form.standard import standardise
from qbb.boxes.reformulation import convexify
from qbb.boxes.search import first_root
from qbb.presolve import reduce
from qbb.runtime import background
from tests.support.problems import gqap


def calls_in(function, *arguments):
    count = itertools.count()
    sys.setprofile(lambda *_: next(count))
    try:
        function(*arguments)
    finally:
        sys.setprofile(None)
    return next(count)


@pytest.mark.parametrize("sides", [(1, np.inf), (-np.inf, 1), (0.5, 1.5)])
def test_python_does_not_loop_over_the_rows(sides):
    def problem(m):
        pairs = np.random.default_rng(0).integers(0, 20, (m, 2)) + np.array([0, 20])
        A = sp.csr_array((np.ones(2 * m), pairs.ravel(), 2 * np.arange(m + 1)), (m, 40))
        return qbb.Problem(np.eye(40), None, [LinearConstraint(A, *sides)])

    assert calls_in(standardise, problem(20_000)) < 2 * calls_in(standardise, problem(200))


def mixed(sense=1):
    random = np.random.default_rng(1)
    Q, c = random.integers(-5, 6, (5, 5)), random.integers(-9, 10, 5)
    Q[4, 4] = 7
    settings = {"bounds": (-2, 3), "integrality": [1, 1, 1, 1, 0], "maximize": sense < 0}
    return qbb.Problem(sense * Q, sense * c, **settings)


@pytest.fixture
def stuck(monkeypatch):
    """Any problem counts as large, and its set-up does not end before the test does.
    Gives the optimum of `mixed`."""
    released = threading.Event()
    optimum = qbb.solve(mixed()).objective
    monkeypatch.setattr(first_root, "LARGE", 0)
    monkeypatch.setattr(background, "GRACE_SECONDS", 0.0)
    monkeypatch.setattr(convexify, "_shift", lambda *_: released.wait(60))
    yield optimum
    assert background.any_abandoned()
    released.set()
    for thread in threading.enumerate():
        if thread.name == "qbb set-up":
            thread.join()


@pytest.mark.parametrize("sense", [1, -1])
def test_a_stage_that_does_not_end_is_left_behind(stuck, sense):
    result = qbb.solve(mixed(sense), time_limit=0.05, x0=np.zeros(5))
    assert (result.status, result.objective) == ("time_limit", 0.0)
    assert -np.inf < sense * result.bound <= stuck


def test_a_stage_that_ends_gives_the_same_run_or_the_same_refusal(monkeypatch):
    direct = qbb.solve(mixed())
    monkeypatch.setattr(first_root, "LARGE", 0)
    result = qbb.solve(mixed())
    assert (result.objective, result.nodes) == (direct.objective, direct.nodes)
    with pytest.raises(qbb.InputError, match="not convex"):
        qbb.solve(qbb.Problem(-np.eye(2), bounds=(0, 1), integrality=0))
    assert not background.any_abandoned()


@pytest.mark.parametrize("density", [0.05, 1.0])
def test_a_large_block_is_told_convex_or_not(density):
    random = np.random.default_rng(0)
    Q = random.normal(size=(60, 60)) * (random.random((60, 60)) < density)
    Q = Q + Q.T - np.linalg.eigvalsh(Q + Q.T)[0] * np.eye(60)
    assert convexify._is_convex(sp.csr_array(Q))
    assert not convexify._is_convex(sp.csr_array(Q - 1e-6 * np.eye(60)))


def test_presolve_obeys_the_limit_until_there_is_a_search_to_resume(tmp_path, monkeypatch):
    started, original = [], reduce._reduce
    monkeypatch.setattr(reduce, "_reduce", lambda *given: started.append(original(*given)))
    for count in (0, 1):
        qbb.solve(gqap(8, 3), checkpoint=tmp_path / "c", time_limit=0)
        assert len(started) == count
    resumed = qbb.solve(gqap(8, 3), checkpoint=tmp_path / "c")
    assert (resumed.status, resumed.objective) == ("optimal", qbb.solve(gqap(8, 3)).objective)
