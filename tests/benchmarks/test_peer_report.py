"""The published comparison follows from the stored times, and has none of Gurobi's."""

from pathlib import Path

from benchmarks import peer_report
from benchmarks.contest import Contest
from benchmarks.solvers import PEERS

ROOT = Path(__file__).parents[2]
TABLE = ROOT / "docs/peers.csv"


def test_the_published_ratios_follow_from_the_stored_times(capsys):
    peer_report.print_ratios(peer_report.read_table(TABLE))
    printed = capsys.readouterr().out
    assert printed in (ROOT / "docs/benchmarks.md").read_text("utf-8")
    ratios = [row.split(" | ")[5] for row in printed.splitlines()[3:] if "tuning" not in row]
    assert len(ratios) == 6
    assert all(f"| {ratio} |" in (ROOT / "README.md").read_text("utf-8") for ratio in ratios)


def test_no_time_of_gurobi_is_measured_written_or_read(tmp_path):
    assert {setting.split()[0] for setting in PEERS} == {"CPLEX", "SCIP"}
    path, seconds = tmp_path / "peers.csv", {"qbb": 1.0, "CPLEX": 20.0}
    peer_report.write_table([Contest("qkp", "a", True, 20.0, seconds | {"Gurobi": 7.0}, [])], path)
    header = TABLE.read_text().splitlines()[0]
    assert path.read_text().splitlines() == [header, "qkp,a,1,20,1.000,capped,"]
    path.write_text(f"{header},Gurobi\nqkp,a,1,20,1.000,capped,,7.000\n")
    assert peer_report.read_table(path)[0].seconds == seconds
