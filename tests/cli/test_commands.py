import json
import signal
import subprocess
import sys

import pytest

from qbb.cli.main import main
from tests.support.problems import SMALL_GQAP


def test_solve_prints_the_assignment_and_progress_goes_to_standard_error(small, capsys):
    assert main(["solve", small]) == 0
    out, err = capsys.readouterr()
    words = [line.split() for line in out.splitlines()]
    assert words[:2] == [["status", "optimal"], ["objective", "95"]]
    assert words[2:5] == [["traffic", "80"], ["installation", "15"], ["bound", "95"]]
    assert words[-2:] == [["1", "7", "7", "2", "3"], ["2", "4", "4", "1"]]
    assert "incumbent" in err


def test_json_is_one_object_with_the_promised_keys(small, capsys):
    assert main(["solve", small, "--json", "--quiet", "--bound", "continuous"]) == 0
    out, err = capsys.readouterr()
    result = json.loads(out)
    assert err == ""
    assert {"nodes", "seconds", "times", "history"} < set(result)
    assert (result["status"], result["objective"], result["bound"]) == ("optimal", 95, 95)
    assert (result["x"], result["gap"], result["format_version"]) == ([0, 1, 1, 0, 1, 0], 0, 1)
    assert result["assignment"] == {"sites": [1, 0, 0], "loads": [7, 4], "capacities": [7, 4]}
    assert result["root"]["continuous"] <= 95


def test_an_infeasible_file_is_a_status_with_nulls(tmp_path, capsys):
    path = tmp_path / "full.gqap"
    path.write_text(SMALL_GQAP.replace("7 4\n", "6 5\n"))
    assert main(["solve", str(path), "--json"]) == 0
    result = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert result["status"] == "infeasible"
    assert [result[key] for key in ("x", "objective", "bound", "gap")] == [None] * 4
    assert main(["solve", str(path)]) == 0
    assert "infeasible" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "COMMAND"),
        (["solve"], "FILE"),
        (["solve", "FILE", "--fast"], "unrecognized arguments: --fast"),
        (["solve", "FILE", "--time", "3"], "unrecognized arguments"),
        (["solve", "FILE", "--bound", "lp"], "invalid choice"),
        (["solve", "FILE", "--gap", "nan"], "gap must be a number"),
        (["solve", "FILE", "--time-limit", "-1"], "time_limit must be"),
        (["solve", "no\nsuch", "--json"], "cannot read the file"),
        (["generate", "--sites", "0"], "--sites must be"),
        (["generate", "--tightness", "2"], "--tightness must be"),
        (["generate", "--facilities", "100000"], "the limit is 100,000"),
        (["generate", "-o", "no/such/folder"], "cannot write the file"),
    ],
)
def test_bad_usage_gets_one_line_and_exit_code_2(small, capsys, arguments, message):
    assert main([small if word == "FILE" else word for word in arguments]) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert len(err.splitlines()) == 1
    assert message in err


def test_generate_is_seeded_and_its_file_solves(tmp_path, capsys):
    path = tmp_path / "example.gqap"
    assert main(["generate", "--facilities", "8", "--tightness", "1", "-o", str(path)]) == 0
    assert main(["generate", "--facilities", "8", "--tightness", "1"]) == 0
    assert capsys.readouterr().out == path.read_text()
    assert list(tmp_path.iterdir()) == [path]
    assert main(["solve", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["status"] == "optimal"


@pytest.mark.parametrize("reformulation", ["auto", "qcr"])
def test_ctrl_c_prints_the_incumbent_and_exits_with_130(tmp_path, reformulation):
    path = str(tmp_path / "large.gqap")
    main(["generate", "--facilities", "40", "--sites", "10", "-o", path])
    command = [sys.executable, "-m", "qbb", "solve", path, "--json", "--reformulation"]
    with subprocess.Popen(
        [*command, reformulation],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a CI shell may ignore it
    ) as process:
        next(line for line in process.stderr if line.startswith("*"))
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(4 if reformulation == "qcr" else 0.5)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=120)
    result = json.loads(out)
    assert (process.returncode, result["status"]) == (130, "interrupted")
    assert result["bound"] < result["objective"]
    assert "Traceback" not in err
