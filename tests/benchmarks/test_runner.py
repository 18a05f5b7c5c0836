import math

import numpy as np
import pytest

import qbb
from benchmarks import ROOT, plants, runner, worker
from benchmarks.checks import value_of
from benchmarks.instances import Instance
from benchmarks.runner import Runner, Trial, open_lanes, plan, spread
from benchmarks.sets import SETS
from benchmarks.solvers import SOLVERS, Job, Outcome
from benchmarks.suite import BENCHMARKS, QBB, Arm, Benchmark
from benchmarks.worker import OutOfTime
from qbb.model.problem import rows
from tests.support.problems import DATA

needs_shared = pytest.mark.skipif(
    not (DATA.parent / "more-data").is_dir(), reason="the public instances are not in ../shared"
)

# With one or two of the three variables at 1, the most is 1 + 4 + 2 + 7 = 14, at (1, 0, 1).
SMALL = qbb.Problem([[0, 3, 2], [0, 0, 1], [0, 0, 0]], [1, 1, 4], rows([1, 1, 1], 1, 2), 7, True)

# A checkout whose solver answers at once, unless its options say otherwise.
STAND_IN = """
import os, time, types
Problem = lambda *arguments, **keywords: None
def solve(problem, time_limit, threads, hang=False, die=False):
    if hang:
        time.sleep(600)
    if die:
        os._exit(1)
    times = types.SimpleNamespace(compile=0.0)
    return types.SimpleNamespace(
        status="stand-in", nodes=0, x=None, bound=99.0, times=times, history=[]
    )
"""


class InProcess:
    """A worker that solves here, and runs out of time after so many solves."""

    def __init__(self, allowed=math.inf):
        self.solves = 0
        self.allowed = allowed

    def solve(self, arm, model, cap, deadline):
        if self.solves >= self.allowed:
            raise OutOfTime
        self.solves += 1
        return SOLVERS[arm.solver](Job(model, cap, arm.threads, lambda: None), **arm.options)


def run_on(names, path, solver, cap=60.0, set_name="qubo"):
    benchmark = Benchmark("test", (QBB, Arm("no cuts", options={"cuts": "none"})), (), 1)
    trials = [Trial(0, set_name, Instance(name, lambda: SMALL, True, 14, True)) for name in names]
    return Runner(benchmark, path / "test.csv", cap, [{ROOT: solver}]).run(trials)


def test_a_run_stores_each_arms_checked_answer(tmp_path):
    runs = run_on("a", tmp_path, InProcess())
    found = [(run.arm, run.split, run.status, run.objective, run.fault) for run in runs]
    assert found == [(arm, "control", "optimal", 14, "") for arm in ("qbb", "no cuts")]


def test_a_run_drops_an_unfinished_trial_and_the_next_goes_on_there(tmp_path):
    assert [run.instance for run in run_on("ab", tmp_path, InProcess(3))] == ["a", "a"]
    solver = InProcess()
    assert [run.instance for run in run_on("ab", tmp_path, solver)] == ["a", "a", "b", "b"]
    assert solver.solves == 2


def test_another_cap_replaces_only_the_set_that_is_run(tmp_path):
    run_on("ab", tmp_path, InProcess())
    run_on("c", tmp_path, InProcess(), set_name="qkp")
    runs = run_on("a", tmp_path, InProcess(), cap=30.0)
    assert {(run.instance, run.cap) for run in runs} == {("a", 30.0), ("c", 60.0)}


class Scripted:
    """A worker whose arms all prove SMALL's optimum in a second, unless qbb is to miss it."""

    def __init__(self, qbb_misses=False):
        self.limits = {}
        self.qbb_misses = qbb_misses

    def solve(self, arm, model, cap, deadline):
        self.limits[arm.name] = cap
        if self.qbb_misses and not arm.is_peer:
            return Outcome("optimal", 1.0, 1, np.array([0.0, 1.0, 1.0]), 13.0)
        found = ((0.5, 7.0), (2.0, 14.0))
        return Outcome("optimal", 1.0, 1, np.array([1.0, 0.0, 1.0]), 14.0, incumbents=found)


@pytest.fixture
def against_peers(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "solver_version", str)

    def run_at(commit, solver):
        monkeypatch.setattr(runner, "commit_of", lambda _: commit)
        trials = [Trial(0, "qubo", Instance("a", lambda: SMALL))]
        return Runner(BENCHMARKS["everyday"], tmp_path / "p.csv", 60.0, [{ROOT: solver}]).run(
            trials
        )

    return run_at


def test_a_peers_run_outlasts_a_commit_and_still_refutes_qbb(against_peers):
    against_peers("first", Scripted())
    solver = Scripted(qbb_misses=True)
    runs = against_peers("second", solver)
    assert list(solver.limits) == ["qbb"]
    assert [run.fault for run in runs] == ["a bound beyond a known point", "", ""]


def test_cplexs_second_run_gets_no_longer_than_its_first_proof_took(against_peers):
    solver = Scripted()
    against_peers("first", solver)
    assert solver.limits == {"qbb": 60.0, "CPLEX": 60.0, "CPLEX qtolin=0": 1.0}


def test_a_run_stores_how_far_its_early_points_were_from_the_best(against_peers):
    run = against_peers("first", Scripted())[0]
    assert (run.first_point_seconds, run.excess_1s, run.excess_10s) == (0.5, 0.5, 0.0)


@pytest.mark.parametrize("rule", plants.RULES)
def test_a_plant_with_a_rule_has_a_layout_whose_cost_the_check_finds_without_q(rule):
    for seed in range(1, 11):
        arguments = plants.with_rule(rule, seed)
        problem = qbb.gqap(**arguments)
        x = problem.point(np.eye(7)[plants.some_layout(plants.plain(seed))])
        model = Instance(rule, lambda arguments=arguments: arguments).model()
        assert value_of(model, Outcome("", x=x)) == x @ problem.Q @ x + problem.c @ x


@needs_shared
def test_the_rules_are_added_to_the_everyday_plant():
    everyday = SETS["plants"].find(DATA.parent)[2].load()
    problem = qbb.gqap(**plants.plain(3))
    assert abs(problem.Q - everyday.Q).sum() == 0
    assert abs(problem.A - everyday.A).sum() == 0
    assert problem.upper.tolist() == everyday.upper.tolist()


def test_a_worker_uses_its_checkout_and_outlives_a_solver_that_hangs(tmp_path, monkeypatch):
    (tmp_path / "qbb").mkdir()
    (tmp_path / "qbb" / "__init__.py").write_text(STAND_IN)
    model = Instance("small", lambda: SMALL).model()
    with open_lanes(1, [tmp_path]) as lanes:

        def status(cap, **options):
            return lanes[0][tmp_path].solve(Arm("", options=options), model, cap, math.inf).status

        monkeypatch.setattr(worker, "_GRACE_SECONDS", 0.0)
        assert status(0.01, hang=True) == "overran"
        assert status(60) == "stand-in"
        assert status(60, unknown=1).startswith("error: TypeError")
        assert status(60, die=True) == "error: the process died"


@pytest.mark.parametrize(("solver", "package"), [("cplex", "cplex"), ("scip", "pyscipopt")])
def test_a_peer_gets_the_sense_the_offset_and_a_row_with_two_sides(solver, package):
    pytest.importorskip(package, reason=f"{package} is not installed")
    model = Instance("small", lambda: SMALL).model()
    outcome = SOLVERS[solver](Job(model, 60, 1, lambda: None))
    assert outcome.status == "optimal"
    assert value_of(model, outcome) == 14
    assert outcome.bound == pytest.approx(14)


def test_a_control_is_renumbered():
    model = Instance("small", lambda: SMALL, control=True).model()
    assert model.c.tolist() != SMALL.c.tolist()
    assert np.sort(model.c).tolist() == [1, 1, 4]


def test_the_order_of_a_sample_is_spread_over_the_whole_set():
    assert spread(16)[:7] == [8, 4, 12, 2, 10, 6, 14]
    for count in range(60):
        assert sorted(spread(count)) == list(range(count))


def test_a_quick_run_is_given_under_twelve_minutes():
    assert sum(benchmark.quick_seconds for benchmark in BENCHMARKS.values()) < 12 * 60


@needs_shared
def test_the_first_round_has_every_row_of_the_peers_tables():
    peers = BENCHMARKS["peers"]
    trials = plan(peers, DATA.parent, peers.sets)
    rows = [(trial.set, trial.instance.control) for trial in trials]
    assert sorted(rows[: len(set(rows))]) == sorted(set(rows))


@needs_shared
@pytest.mark.parametrize(
    ("set_name", "name", "optimum"),
    [
        ("gqap", "14x9.txt", 2326370),
        ("qaplib", "had12.dat", 1652),
        ("qubo", "bqp100-1.sparse", -7970),
        ("maxcut", "g05_60.0", 536),
    ],
)
def test_an_instance_solves_to_its_published_value(set_name, name, optimum):
    (instance,) = (one for one in SETS[set_name].find(DATA.parent) if one.name == name)
    model = instance.model()
    assert instance.known == optimum
    assert value_of(model, InProcess().solve(QBB, model, 60, math.inf)) == optimum
