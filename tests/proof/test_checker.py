"""The checker as a program: what it imports, its commands, its memory, and stored proofs."""

import json
import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import pytest

import qbb
from qbb.cli.main import main
from qbb.model.errors import NotWrittenError
from qbb.proof import spill
from tests.proof.editing import load, proved
from tests.support.problems import SMALL_GQAP, gqap, hard_qubo

STORED = Path(__file__).parent / "stored"


def imported_by(program):
    program += "\nimport sys; print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    return done.stdout.split()


def test_it_shares_no_code_with_the_solver(tmp_path):
    file, proof = str(STORED / "version-1.gqap"), str(tmp_path / "p")
    solving = imported_by(f"import qbb; qbb.solve(qbb.read({file!r}), proof={proof!r})")
    checking = imported_by(f"import qbb; assert qbb.check({file!r}, {proof!r})")
    ours = {name.split(".")[1] for name in checking if name.startswith("qbb.")}
    readers = {"conversion", "files", "formats", "plant"}
    assert ours == {"api", "checker", "compiled", "model", *readers}
    assert not {"highspy", "cvxpy", "scs"} & set(checking)
    assert "qbb.checker" not in solving


def test_the_solver_imports_nothing_of_it_by_any_route():
    package = Path(qbb.__file__).parent
    users = [file for file in package.rglob("*.py") if "qbb.checker" in file.read_text("utf-8")]
    assert {file.relative_to(package).parts[0] for file in users} == {"api.py", "checker"}


def test_a_stored_proof_of_version_1_is_accepted():
    verdict = qbb.check(STORED / "version-1.gqap", STORED / "version-1.proof")
    assert (verdict.status, verdict.objective) == ("optimal", 219519)


def test_its_memory_does_not_grow_with_the_leaves(path):
    problem, peaks, leaves = hard_qubo(100), [], []
    for nodes in (15_000, 45_000):
        proved(problem, path, reformulation="eigenvalue", bound="continuous", node_limit=nodes)
        tracemalloc.start()
        leaves.append(qbb.check(problem, path).leaves)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert leaves[1] > 2 * leaves[0]
    assert peaks[1] < 1.2 * peaks[0]


def test_the_commands_and_their_exit_codes(small, tmp_path, capsys):
    proof = tmp_path / "small.proof"
    assert main(["solve", small, "--quiet", "--proof", str(proof)]) == 0
    capsys.readouterr()
    assert main(["check", small, str(proof)]) == 0
    assert capsys.readouterr().out == (
        "optimal: The incumbent is feasible and has the value 95, and no feasible point is better. "
        "The gap is exactly 0.\n"
    )
    assert main(["check", small, str(proof), "--json"]) == 0
    verdict = json.loads(capsys.readouterr().out)
    assert (verdict["bound"], verdict["abs_gap"], verdict["x"]) == ("95", "0", [0, 1, 1, 0, 1, 0])

    changed = load(proof)
    changed.header["objective"] = 94
    assert main(["check", small, str(changed.save(proof))]) == 1
    assert "the incumbent's value is 95.0, not 94.0" in capsys.readouterr().out
    for unreadable in (small, str(tmp_path / "absent"), str(tmp_path)):
        assert main(["check", small, unreadable]) == 2
        out, err = capsys.readouterr()
        assert (out, err.count("\n")) == ("", 1)
        assert err.startswith(f"qbb: error: {unreadable}: ")


def test_the_proof_is_of_the_numbers_and_not_of_the_file(small, tmp_path):
    qbb.solve(qbb.read(small), proof=tmp_path / "p")
    Path(small).write_bytes(("\ufeffA title\n" + SMALL_GQAP).replace("\n", "\r\n").encode())
    assert qbb.check(small, tmp_path / "p").objective == 95


def test_a_bad_place_for_the_proof_is_refused_before_the_run(small, tmp_path, capsys):
    for place in (small, str(tmp_path), str(tmp_path / "absent" / "p"), ""):
        assert main(["solve", small, "--proof", place]) == 2
        out, err = capsys.readouterr()
        assert (out, err.count("\n")) == ("", 1)
    assert Path(small).read_text() == SMALL_GQAP
    with pytest.raises(qbb.InputError, match="proof must be a file name, not bool"):
        qbb.solve(qbb.read(small), proof=True)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no device that is full")
def test_a_full_disk_does_not_lose_the_result(small, capsys):
    assert main(["solve", small, "--quiet", "--json", "--proof", "/dev/full"]) == 2
    out, err = capsys.readouterr()
    assert json.loads(out)["objective"] == 95
    assert "cannot write the file" in err


def test_a_disk_that_fills_during_the_run_keeps_the_result_and_the_old_proof(tmp_path, monkeypatch):
    def full(**_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(spill, "_IN_MEMORY", 0)
    monkeypatch.setattr(spill, "TemporaryFile", full)
    (tmp_path / "p").write_text("older")
    with pytest.raises(NotWrittenError, match="No space left") as failure:
        qbb.solve(gqap(12, 5), proof=tmp_path / "p")
    assert failure.value.result.objective == qbb.solve(gqap(12, 5)).objective
    assert [(item.name, item.read_text()) for item in tmp_path.iterdir()] == [("p", "older")]
