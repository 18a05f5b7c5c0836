"""How a run shares its effort between the SDP, the root and the tree."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

import qbb
from benchmarks.instances import instance
from qbb.binary.form.standard import standardise
from qbb.binary.sdp.methods import reformulations
from qbb.binary.sdp.repair import dominant_shift
from qbb.binary.search.effort import RoundScheduler
from qbb.binary.tree.threads import ThreadPool
from qbb.binary.tree.tree import ChoiceTree
from qbb.binary.tree.worker import BinaryWorker
from qbb.binary.tuning import BinaryTuning
from qbb.model.options import Options
from qbb.runtime.limits import Limits
from qbb.tree.context import RunContext
from qbb.tree.driver import Driver
from qbb.tree.run import Run
from tests.support.inside import PLENTY, tree_for
from tests.support.problems import DATA, convex_gqap, gqap, hard_qubo, needs_data
from tests.support.tuning import tune_root


def test_an_earlier_rounds_chr_bound_does_not_keep_a_better_round_out():
    problem = gqap(12, 6, tightness=0.98)
    form = standardise(problem)
    first, second = itertools.islice(reformulations(form, "auto", lambda: math.inf), 2)
    with BinaryWorker(form, Options(), Limits(None)) as engine:
        run = RoundScheduler(
            problem,
            Driver(RunContext(Run(problem, engine.limits), Options(), engine.limits)),
            ThreadPool(engine, Options()),
            BinaryTuning(),
        )
        early = run._take(replace(first, work=10**10))  # enough for its CHR to converge
        late = run._take(second)
    assert early.continuous < late.continuous < early.bound
    assert run.tree_root.bounds.sdp_iterations == second.iterations


def test_a_gap_that_curvature_makes_goes_to_the_sdp_with_no_tree_before_it():
    problem = convex_gqap(12, 5, tightness=0.4)
    assert qbb.solve(problem, node_limit=0).root.reformulation == "strong"


def test_the_sdp_stops_early_where_the_tree_is_small_and_goes_on_where_it_is_not():
    easy, hard = (qbb.solve(p, threads=1).root.sdp_iterations for p in (gqap(8, 4), hard_qubo(72)))
    assert easy == 8
    assert hard >= 32


def test_an_objective_of_another_size_is_refused():
    engine = BinaryWorker(standardise(hard_qubo(5)), Options(), Limits(None))
    with engine, pytest.raises(ValueError, match="another standard form"):
        engine.use(dominant_shift(standardise(hard_qubo(6))))


@needs_data
def test_a_promising_chr_run_spares_the_sdp(monkeypatch):
    problem = instance(DATA, "16x7", "squared")
    monkeypatch.setattr(ChoiceTree, "estimate", lambda *_: 1e8)  # enough for an SDP to seem to pay
    tune_root(monkeypatch, long_trial=0.0)
    assert qbb.solve(problem, threads=1).root.reformulation == "none"
    tune_root(monkeypatch, chr_before_sdp=0.0)
    assert qbb.solve(problem, threads=1).root.sdp_iterations > 0


def test_the_sdp_goes_on_when_an_estimate_proves_too_low(monkeypatch):
    estimate, lies = ChoiceTree.estimate, iter([0.0, 0.0, 0.0])
    monkeypatch.setattr(ChoiceTree, "estimate", lambda *given: next(lies, estimate(*given)))
    assert qbb.solve(hard_qubo(70), threads=1).root.sdp_iterations >= 16
    monkeypatch.setattr(ChoiceTree, "estimate", lambda *_: 0.0)
    assert qbb.solve(hard_qubo(70), threads=1, node_limit=3000).root.sdp_iterations == 8


@pytest.mark.parametrize("seed", range(3))
def test_dives_estimate_the_work_that_is_left(seed):
    problem = gqap(12, 5, seed)
    with tree_for(problem, x0=qbb.solve(problem).x) as tree:
        tree.advance(PLENTY, 20)
        before, estimate = tree.work, tree.estimate(PLENTY)
        while tree.open_nodes:
            tree.advance(PLENTY, math.inf)
    assert tree.nodes > 500
    assert 0.4 < estimate / (tree.work - before) < 2.5


@pytest.mark.parametrize("seed", range(3))
def test_a_tight_problem_has_a_point_before_any_sdp(seed):
    reports = []
    qbb.solve(gqap(30, 15, seed, tightness=0.97), callback=lambda now: not reports.append(now))
    assert reports[0].objective is not None


def test_a_singular_objective_with_an_optimum_of_zero_has_a_small_tree():
    """The bound is all but the cutoff at every node, so only curvature can guide the branching."""
    rng = np.random.default_rng(0)
    M = rng.normal(size=(14, 44)) * 10.0 ** rng.uniform(-2, 0, 44)
    result = qbb.solve(qbb.Problem(np.round(M.T @ M, 9)), node_limit=100, threads=1)
    assert (result.status, result.objective) == ("optimal", 0.0)
