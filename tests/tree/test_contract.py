"""What every search promises under the driver."""

import functools
import json
import math
import zipfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import pytest
import scipy.linalg

import qbb
from qbb.binary.search.search import BinarySearch
from qbb.boxes.cutting.search import CutSearch
from qbb.boxes.search.search import BoxSearch
from qbb.large_plants.search import LargePlantSearch
from qbb.model.errors import OutputError
from qbb.model.options import Options
from qbb.model.result import Status
from qbb.reports.forecast import estimate_of
from qbb.runtime.limits import Limits
from qbb.solver.solve import run
from qbb.tree import checkpoint
from qbb.tree.components import ComponentSearch
from qbb.tree.driver import Driver, Search
from tests.support.mixed import market, portfolio
from tests.support.problems import hard_qubo
from tests.support.sparse import branch_and_cut, branching_cut
from tests.support.tuning import add_box_threads_at_once

PROBLEMS = {
    BinarySearch: lambda: hard_qubo(56),
    ComponentSearch: lambda: qbb.Problem(
        scipy.linalg.block_diag(hard_qubo(50).Q.toarray(), hard_qubo(54).Q.toarray())
    ),
    BoxSearch: lambda: portfolio(market(14), 4),
    CutSearch: branching_cut,
}
# A weak root gives a small problem a tree of some size, and "auto" lets presolve find components.
GIVEN = {BinarySearch: "eigenvalue", ComponentSearch: "auto", BoxSearch: "eigenvalue"}
GIVEN[CutSearch] = "auto"

pytestmark = pytest.mark.parametrize("kind", PROBLEMS, ids=lambda kind: kind.__name__)


@pytest.fixture(autouse=True)
def _routed(kind):
    with branch_and_cut() if kind is CutSearch else nullcontext():
        yield


@functools.cache
def solved(kind):
    problem = PROBLEMS[kind]()
    return problem, qbb.solve(problem, threads=1, reformulation=GIVEN[kind])


def solve(kind, **given):
    """Every report and every exit has a bound that holds, and a point of the stated value."""
    problem, whole = solved(kind)
    result = qbb.solve(problem, reformulation=GIVEN[kind], **{"threads": 1} | given)
    slack = 1e-6 * abs(whole.objective)
    assert all(now.bound <= whole.objective + slack for now in result.history)
    if result.x is not None:
        assert result.objective == pytest.approx(result.x @ (problem.Q @ result.x + problem.c))
        assert result.objective >= whole.bound - slack
    if result.status == "optimal":
        assert result.objective == pytest.approx(whole.objective, rel=1e-6)
    return result


def test_the_problem_reaches_its_search_and_no_search_is_left_out(kind, monkeypatch):
    seen, drive = [], Driver.run
    monkeypatch.setattr(Driver, "run", lambda *a: seen.append(type(a[1])) or drive(*a))
    assert solve(kind).status == "optimal"
    assert seen[0] is kind
    with_trees = set(Search.__subclasses__()) - {LargePlantSearch}  # which has tests of its own
    assert all(any(issubclass(k, base) for k in PROBLEMS) for base in with_trees)


@pytest.mark.parametrize("share", [0.0, 0.02, 0.5])
def test_the_node_limit_is_exact(kind, share):
    limit = math.ceil(share * solved(kind)[1].nodes)
    result = solve(kind, node_limit=limit)
    assert (result.status, result.nodes) == ("node_limit", limit)


@pytest.mark.parametrize("looks", [0, 3, 10, 30])
def test_the_time_may_run_out_at_any_look_at_the_clock(kind, looks, monkeypatch):
    solved(kind)
    ticks = iter(range(10**9))
    monkeypatch.setattr(Limits, "seconds", lambda _: float(next(ticks)))
    assert solve(kind, time_limit=looks).status == "time_limit"


def test_a_callback_stops_it(kind):
    assert solve(kind, callback=lambda _: True).status == "interrupted"


@pytest.mark.parametrize(
    ("error", "status"), [(KeyboardInterrupt, "interrupted"), (MemoryError, "memory_limit")]
)
def test_an_error_in_the_tree_ends_it_in_order(kind, error, status, monkeypatch):
    solved(kind)
    start = Driver.start_tree

    def fail(*_):
        raise error

    def starting(driver, tree, source):
        tree.advance = fail
        start(driver, tree, source)

    monkeypatch.setattr(Driver, "start_tree", starting)
    assert solve(kind).status == status


def test_threads_find_the_same_optimum(kind, monkeypatch):
    """Threads are added at once, however small the tree is."""
    solved(kind)
    add_box_threads_at_once(monkeypatch, least_threaded_slice=1, least_threaded_nodes=1)
    monkeypatch.setattr("qbb.binary.search.effort._SLICE", 10**5)
    monkeypatch.setattr("qbb.binary.tree.tree._WORK_FOR_A_THREAD", 1)
    used, submit = [], ThreadPoolExecutor.submit
    monkeypatch.setattr(ThreadPoolExecutor, "submit", lambda *a: used.append(a[1]) or submit(*a))
    assert solve(kind, threads=3).status == "optimal"
    assert any(job.__qualname__.startswith(("ChoiceTree", "BoxThreads")) for job in used)


def test_a_checkpoint_resumes_with_its_tree(kind, tmp_path, capsys):
    half, given = solved(kind)[1].nodes // 2, {"checkpoint": tmp_path / "c"}
    first = solve(kind, node_limit=half, **given)
    paused = solve(kind, node_limit=0, verbose=True, **given)
    assert f"after {half:,} nodes" in capsys.readouterr().err
    assert (paused.nodes, paused.objective) == (half, first.objective)
    assert paused.bound == pytest.approx(first.bound)
    assert paused.history[-1].open_nodes >= first.history[-1].open_nodes > 0
    assert solve(kind, **given).status == "optimal"


def with_other_keys(path, keep_incumbent):
    """As a version of qbb that presolves differently would have written it."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    header = json.loads(members.pop("qbb-checkpoint.json"))
    header["searches"] = {f"0{key}": saved for key, saved in header["searches"].items()}
    del header["checksum"]
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            if "/" in name or keep_incumbent:
                archive.writestr(f"0{name}" if "/" in name else name, data)
        archive.writestr("qbb-checkpoint.json", json.dumps(header))


@pytest.mark.parametrize("keep_incumbent", [True, False])
def test_a_key_that_misses_gives_the_point_and_no_tree(
    kind, keep_incumbent, tmp_path, capsys, monkeypatch
):
    whole, path = solved(kind)[1], tmp_path / "c"
    solve(kind, checkpoint=path)
    with_other_keys(path, keep_incumbent)
    monkeypatch.setattr("qbb.binary.search.effort.RoundScheduler.start_from", lambda *_: None)
    reports = []
    result = solve(kind, checkpoint=path, node_limit=1, verbose=True, callback=reports.append)
    said = capsys.readouterr().err
    assert "resuming" not in said
    assert said.count("starts again") == 1
    assert result.nodes == 1
    first = next(now for now in reports if now.objective is not None)
    assert (first.nodes, first.objective) == (0, pytest.approx(whole.objective))
    assert solve(kind, checkpoint=path, node_limit=0).nodes == 1


def test_a_save_along_the_way_has_the_users_point(kind, tmp_path, monkeypatch):
    (problem, whole), points, save = solved(kind), [], checkpoint.CheckpointFile.save
    for name in ("_SOONEST", "_SPACING", "_PATIENCE"):
        monkeypatch.setattr(checkpoint, name, 0.0)
    monkeypatch.setattr(
        checkpoint.CheckpointFile, "save", lambda *a: points.append(a[1].incumbent) or save(*a)
    )
    solve(kind, checkpoint=tmp_path / "c")
    x = points[-2]
    assert x @ (problem.Q @ x + problem.c) == pytest.approx(whole.objective)


def test_a_full_disk_is_an_output_error_that_has_the_result(kind, tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array", full)
    with pytest.raises(OutputError, match="No space left") as caught:
        solve(kind, checkpoint=tmp_path / "c")
    assert isinstance(caught.value, qbb.InputError)
    assert caught.value.result.objective == solved(kind)[1].objective


def test_the_estimate_is_of_the_right_order(kind, monkeypatch):
    """The sample run ends after some nodes of each tree, and not by a clock."""
    (problem, whole), advance = solved(kind), Driver.advance

    def briefly(driver, budget):
        driver._node_limit = whole.nodes // 8
        advance(driver, budget)
        if driver.nodes >= driver._node_limit:
            driver._limits.stop(Status.TIME_LIMIT)

    def one_round(search, components, run_round=ComponentSearch._round):
        run_round(search, components)
        search.limits.stop(Status.TIME_LIMIT)

    monkeypatch.setattr(Driver, "advance", briefly)
    monkeypatch.setattr(ComponentSearch, "_round", one_round)
    options = Options(threads=1, reformulation=GIVEN[kind])
    result, outcome = run(problem, options, whole.x, forecast=True)
    assert result.status == "time_limit"
    assert outcome.forecast.seconds > 0.0
    assert whole.nodes / 5 < estimate_of(result, outcome.forecast)[0] < 5 * whole.nodes


@pytest.mark.xdist_group("contract")
def test_dask_workers_take_part_and_keep_the_limits(kind, client, remote):
    half = solved(kind)[1].nodes // 2
    assert solve(kind, client=client, node_limit=half).nodes <= half
    assert solve(kind, client=client).status == "optimal"
    assert sum(nodes for nodes, _ in remote) > 0
