"""A run that is stopped, killed or short of disk goes on to the same optimum."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import qbb
from qbb.binary.sdp.quick import QuickAdmm
from qbb.binary.search import warmup
from qbb.cli.main import main
from qbb.files.output import _draft_prefix
from qbb.formats.writers import write_problem
from qbb.runtime.limits import Limits
from qbb.solver.caps import caps_for
from qbb.tree import checkpoint
from tests.long.kinds import KINDS, assert_proved, solved
from tests.support.cases import cases
from tests.support.inside import cramp
from tests.support.mixed import assert_right, mixed_cases
from tests.support.problems import dense_cut, gqap, hard_qubo

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize("proving", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_many_short_runs_add_up_to_the_optimum(tmp_path, kind, proving):
    (problem, whole), nodes = solved(kind), []
    given = {"checkpoint": tmp_path / "c", "proof": tmp_path / "p" if proving else None}
    for turn in range(200):
        result = qbb.solve(problem, node_limit=1 + whole.nodes // 4, threads=1 + turn % 3, **given)
        assert result.bound <= whole.objective
        nodes.append(result.nodes)
        if proving:
            assert qbb.check(problem, tmp_path / "p")
        if result.status != "node_limit":
            break
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(whole.objective, rel=1e-6),
    )
    assert nodes == sorted(nodes)
    assert len(nodes) > 1
    again = qbb.solve(problem, **given)
    assert (again.status, again.nodes) == ("optimal", result.nodes)
    if proving:
        assert_proved(problem, tmp_path / "p", whole.objective)


@given(case=cases(), stops=st.lists(st.integers(0, 40), max_size=3), proving=st.booleans())
def test_it_may_be_stopped_anywhere(tmp_path_factory, case, stops, proving):
    result = stopped_and_resumed(tmp_path_factory.mktemp("run"), case.problem(), stops, proving)
    optimum = case.optimum()
    assert result.status == ("infeasible" if optimum is None else "optimal")
    assert optimum is None or abs(result.objective - optimum) <= 1e-6 * abs(optimum) + case.noise()


@given(case=mixed_cases(), stops=st.lists(st.integers(0, 40), max_size=3), proving=st.booleans())
def test_so_may_a_mixed_problem(tmp_path_factory, case, stops, proving):
    assume(not np.isnan(optimum := case.optimum()))
    folder = tmp_path_factory.mktemp("run")
    assert_right(case, stopped_and_resumed(folder, case.problem(), stops, proving), optimum)


def stopped_and_resumed(folder, problem, stops, proving):
    given = {"checkpoint": folder / "c", "proof": folder / "p" if proving else None}
    for checks in stops:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Limits, "seconds", lambda _, ticks=iter(range(10**9)): float(next(ticks)))  # noqa: B008
            qbb.solve(problem, time_limit=checks, **given)
    result = qbb.solve(problem, **given)
    assert not proving or qbb.check(problem, folder / "p")
    return result


def test_no_iteration_of_the_sdp_is_made_twice(tmp_path, monkeypatch):
    warmup.load_separators()  # which makes iterations of its own
    problem, steps, step = gqap(24, 9), [], QuickAdmm._step
    monkeypatch.setattr(
        QuickAdmm, "_step", lambda sdp, *a, **k: steps.append(sdp.iterations) or step(sdp, *a, **k)
    )
    first = qbb.solve(problem, checkpoint=tmp_path / "c", node_limit=1, threads=1)
    second = qbb.solve(problem, checkpoint=tmp_path / "c", threads=1)
    assert 0 < first.root.sdp_iterations < second.root.sdp_iterations  # the first was too weak
    assert steps == list(range(len(steps)))


@pytest.mark.parametrize("problem", [dense_cut(50), gqap(16, 6, tightness=0.97)], ids=str)
def test_the_rounds_go_on_with_their_cuts(tmp_path, monkeypatch, problem):
    optimum = qbb.solve(problem, cuts="none").objective
    cramp(monkeypatch)
    given, seen = {"checkpoint": tmp_path / "c", "proof": tmp_path / "p"}, []
    while (result := qbb.solve(problem, node_limit=3, **given)).status != "optimal":
        seen.append(result.root.cuts)
    assert any(seen)
    assert_proved(problem, tmp_path / "p", optimum)


def test_a_named_reformulation_is_not_solved_again(tmp_path, monkeypatch):
    given = {"checkpoint": tmp_path / "c", "reformulation": "qcr"}
    first = qbb.solve(hard_qubo(40), node_limit=3, **given)
    monkeypatch.setattr("qbb.binary.sdp.methods.solve_qcr", pytest.fail)
    second = qbb.solve(hard_qubo(40), **given)
    assert (first.status, second.status, second.times.reformulation) == ("node_limit", "optimal", 0)
    assert second.root.continuous == pytest.approx(first.root.continuous, rel=1e-5)


@pytest.mark.parametrize("kind", ["gqap", "parts", "portfolio"])
def test_a_narrower_gap_takes_up_what_the_wider_one_dropped(tmp_path, kind):
    problem, whole = solved(kind)
    assert qbb.solve(problem, checkpoint=tmp_path / "c", gap=0.3).gap > 1e-4
    result = qbb.solve(problem, checkpoint=tmp_path / "c")
    assert result.status == "optimal"
    assert result.gap <= 1e-6
    assert result.objective == pytest.approx(whole.objective, rel=1e-6)


@pytest.fixture
def command(tmp_path):
    """A run of many seconds, whose root is too weak to improve."""
    write_problem(str(tmp_path / "m.lp"), gqap(24, 9))
    files = ["--checkpoint", "c", "--proof", "p", "--json", "--reformulation", "eigenvalue"]
    return [sys.executable, "-m", "qbb", "solve", "m.lp", *files]


def started(command, folder, before):
    """Once it has saved more nodes than `before`."""
    path, pipes = folder / "c", {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    process = subprocess.Popen(command, cwd=folder, text=True, **pipes)
    while process.poll() is None and not (path.exists() and saved_nodes(path) > before):
        time.sleep(0.02)
    return process


def saved_nodes(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("qbb-checkpoint.json"))["nodes"]


def test_signals_and_a_kill(tmp_path, command, ctrl_c):
    nodes = [0]
    for number in (signal.SIGKILL, signal.SIGTERM, signal.SIGINT):
        process = started(command, tmp_path, nodes[-1])
        process.send_signal(number)
        out, err = process.communicate()
        nodes.append(saved_nodes(tmp_path / "c"))
        if number != signal.SIGKILL:
            assert (process.returncode, json.loads(out)["status"], json.loads(out)["nodes"]) == (
                130,
                "interrupted",
                nodes[-1],
            )
            assert f"resuming from c, after {nodes[-2]:,} nodes" in err
    assert nodes == sorted(set(nodes))
    assert qbb.check(tmp_path / "m.lp", tmp_path / "p").bound == json.loads(out)["bound"]


@pytest.mark.parametrize("kind", ["gqap", "parts", "portfolio"])
def test_every_checkpoint_along_the_way_leads_to_a_proof(tmp_path, monkeypatch, kind):
    """Each is what a kill at that moment would leave."""
    (problem, whole), copies, save = solved(kind), [], checkpoint.CheckpointFile.save

    def saving(keeper, run):
        save(keeper, run)
        copies.append(shutil.copy(tmp_path / "c", tmp_path / f"copy{len(copies)}"))

    with monkeypatch.context() as patch:
        for name in ("_SOONEST", "_SPACING", "_PATIENCE"):
            patch.setattr(checkpoint, name, 0.0)
        patch.setattr(checkpoint.CheckpointFile, "save", saving)
        qbb.solve(problem, checkpoint=tmp_path / "c", proof=tmp_path / "p", threads=2)
    assert len(copies) > 4
    for copy in copies[:: len(copies) // 3]:
        assert qbb.solve(problem, checkpoint=copy, proof=tmp_path / "p").status == "optimal"
        assert_proved(problem, tmp_path / "p", whole.objective)


def test_a_full_disk_leaves_the_last_checkpoint_and_loses_no_result(tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "No space left on device")

    problem, whole = solved("gqap")
    qbb.solve(problem, checkpoint=tmp_path / "c", node_limit=50)
    before = (tmp_path / "c").read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "_SOONEST", 0.0)
        patch.setattr(np.lib.format, "write_array", full)
        with pytest.raises(qbb.InputError, match="No space left") as caught:
            qbb.solve(problem, checkpoint=tmp_path / "c")
    assert caught.value.result.objective == whole.objective
    assert ((tmp_path / "c").read_bytes(), os.listdir(tmp_path)) == (before, ["c"])


@pytest.mark.parametrize("option", ["checkpoint", "proof"])
def test_the_draft_of_a_killed_run_is_removed_and_nothing_else(tmp_path, option):
    (tmp_path / f"{_draft_prefix('c')}99999999-0123abcd.part").write_text("half")
    (tmp_path / "c.99999999.part").write_text("mine")
    qbb.solve(gqap(4, 2), **{option: tmp_path / "c"})
    assert sorted(os.listdir(tmp_path)) == ["c", "c.99999999.part"]


@pytest.mark.parametrize("option", ["checkpoint", "proof"])
def test_no_output_replaces_the_file_that_was_read(tmp_path, monkeypatch, option):
    qbb.write(gqap(4, 2), tmp_path / "p.lp")
    before = (tmp_path / "p.lp").read_bytes()
    (tmp_path / "link").symlink_to("p.lp")
    monkeypatch.chdir(tmp_path)
    problem = qbb.read("p.lp")
    monkeypatch.chdir(tmp_path.parent)
    with pytest.raises(qbb.InputError, match=f"the {option} would replace"):
        qbb.solve(problem, **{option: tmp_path / "link"})
    assert (tmp_path / "p.lp").read_bytes() == before


def test_no_proof_replaces_a_table_of_the_plant_that_was_read(tmp_path):
    tables = {
        "facilities": "facility\na\nb\n",
        "sites": "site\nx\ny\n",
        "flows": "from,to,flow\na,b,1\n",
        "distances": "from,to,distance\nx,y,1\n",
    }
    for name, text in tables.items():
        (tmp_path / f"{name}.csv").write_text(text)
    problem = qbb.read(tmp_path)
    with pytest.raises(qbb.InputError, match="the proof would replace"):
        qbb.solve(problem, proof=tmp_path / "flows.csv")
    assert qbb.solve(problem, proof=tmp_path / "plant.proof").status == "optimal"


def flipped(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def newer(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("qbb-checkpoint.json", '{"format_version": 5}')


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (
            lambda path: path.unlink() or qbb.solve(gqap(5, 2), checkpoint=path),
            [],
            "of another problem, with 10 variables",
        ),
        (lambda path: path.write_text("my notes"), [], "not a qbb checkpoint"),
        (lambda path: path.write_bytes(path.read_bytes()[:-30]), [], "or it is damaged"),
        (flipped, [], "or it is damaged"),
        (newer, [], "format version is 5"),
        (lambda _: None, ["--reformulation", "qcr"], "had the reformulation 'auto'"),
        (lambda _: None, ["--proof", "p"], "recorded no proof"),
    ],
)
def test_a_wrong_file_is_refused_by_name_and_kept(
    tmp_path, monkeypatch, capsys, change, arguments, message
):
    monkeypatch.chdir(tmp_path)
    write_problem("m.lp", gqap(10, 4))
    assert main(["solve", "m.lp", "--checkpoint", "run.ck"]) == 0
    change(tmp_path / "run.ck")
    before, _ = (tmp_path / "run.ck").read_bytes(), capsys.readouterr()
    assert main(["solve", "m.lp", "--checkpoint", "run.ck", *arguments]) == 2
    error = capsys.readouterr().err
    assert error.startswith("qbb: error: run.ck: ")
    assert message in error
    assert (tmp_path / "run.ck").read_bytes() == before


@pytest.mark.parametrize(
    "name",
    [
        *("version-1-binary", "version-1-boxes", "version-2-cuts", "version-4-upper"),
        # Today each of these problems would be searched in another form.
        *("version-3-stable-set", "version-3-bisection", "version-3-makespan", "version-3-order"),
        "version-3-wide-integers",
    ],
)
def test_a_stored_checkpoint_resumes_whole(tmp_path, name):
    problem, path = (
        qbb.read(STORED / f"{name}.lp.gz"),
        shutil.copy(STORED / f"{name}.checkpoint", tmp_path),
    )
    given, nodes = {"checkpoint": path, "proof": tmp_path / "p"}, saved_nodes(path)
    paused = qbb.solve(problem, node_limit=0, **given)
    assert paused.nodes == nodes
    assert paused.history[-1].open_nodes > 1
    result = qbb.solve(problem, **given)
    assert_proved(problem, tmp_path / "p", qbb.solve(problem).objective)
    assert result.status == "optimal"


def test_a_stored_checkpoint_resumes_with_its_list_and_depths(tmp_path):
    problem = qbb.read(STORED / "version-3-list.lp.gz")
    given = {"checkpoint": shutil.copy(STORED / "version-3-list.checkpoint", tmp_path)}
    paused = qbb.solve(problem, solutions=6, node_limit=0, **given)
    assert (paused.nodes, len(paused.solutions), paused.solutions_complete) == (25, 6, False)
    resumed, fresh = (qbb.solve(problem, solutions=6, **more) for more in (given, {}))
    assert [s.objective for s in resumed.solutions] == [s.objective for s in fresh.solutions]
    assert sum(depth.nodes for depth in resumed.depths[1:]) > 0


def test_a_stored_tree_of_cuts_resumes_without_the_cap_that_it_never_had(tmp_path, capsys):
    problem = qbb.read(STORED / "version-3-uncapped.lp.gz")
    path = shutil.copy(STORED / "version-3-uncapped.checkpoint", tmp_path)
    assert caps_for(problem, Limits(None))
    for _ in range(2):  # the second time from the file that the first wrote
        result = qbb.solve(problem, checkpoint=path, verbose=True)
        assert "resuming from" in capsys.readouterr().err
        assert result.objective == qbb.solve(problem).objective
