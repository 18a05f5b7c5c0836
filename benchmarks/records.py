"""The stored runs: one CSV file for each benchmark, with a row for each arm on each instance."""

import csv
import os
import platform
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, get_args

_PACKAGES = {"cplex": "CPLEX", "scip": "PySCIPOpt"}


@dataclass(frozen=True, kw_only=True)
class Run:
    """One arm on one instance. `jobs` is how many such runs shared the machine.

    A `loose` point needs a solver's tolerance, and so refutes no other solver. An excess is the
    share by which the best point at that time was worse than the best known value: infinite
    without a point, and None if that time is past the cap. Only qbb's runs have them.
    """

    set: str
    instance: str
    split: str  # "tuning" or "control"
    arm: str
    cap: float
    threads: int
    status: str
    seconds: float | None = None
    nodes: int | None = None
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    known: float | None = None
    fault: str = ""
    proof_bytes: int | None = None
    check_seconds: float | None = None
    jobs: int = 1
    commit: str = ""
    date: str = ""
    solver: str = ""
    machine: str = ""
    loose: bool = False
    first_point_seconds: float | None = None
    excess_1s: float | None = None
    excess_10s: float | None = None
    excess: float | None = None
    megabytes: int | None = None

    @property
    def proved(self) -> bool:
        """Whether it proved the optimum within the cap, and passed the checks."""
        in_time = self.seconds is not None and self.seconds <= self.cap
        return self.status == "optimal" and in_time and not self.fault

    @property
    def counted_seconds(self) -> float:
        """The seconds that it counts for in a mean: the cap, unless it proved the optimum."""
        return self.seconds if self.proved and self.seconds is not None else self.cap


def read_rows(path: Path) -> list[dict[str, str]]:
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def write_rows(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """Replace the file in one step, so that an interrupt cannot leave half of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".tmp")
    with open(draft, "w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    draft.replace(path)


def read_runs(path: Path) -> list[Run]:
    """Return the runs in the file, or none if there is no such file."""
    if not path.exists():
        return []
    types = {field.name: field.type for field in fields(Run)}
    return [
        Run(**{name: _parse(types[name], text) for name, text in row.items()})
        for row in read_rows(path)
    ]


def write_runs(path: Path, runs: Iterable[Run]) -> None:
    in_order = sorted(runs, key=lambda run: (run.set, run.instance))
    write_rows(path, [asdict(run) for run in in_order])


def commit_of(checkout: Path) -> str:
    """Return the last commit that changed the solver, with a + if it has been edited since."""

    def git(*arguments: str) -> str:
        command = ["git", *arguments, "--", "qbb"]
        return subprocess.run(command, cwd=checkout, capture_output=True, text=True).stdout.strip()

    commit = git("log", "-1", "--format=%h") or "unknown"
    return f"{commit}+" if git("status", "--porcelain") else commit


@cache
def solver_version(solver: str) -> str:
    """Return a peer's version, or for qbb that of its compiler."""
    package = _PACKAGES.get(solver, "Numba")
    return f"{package} {version(package)}"


@cache
def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = models[0] if models else platform.machine()
    return f"{processor} with {os.cpu_count()} cores and Python {platform.python_version()}"


def _parse(annotation: Any, text: str) -> Any:
    if optional := get_args(annotation):
        return optional[0](text) if text else None
    return text == "True" if annotation is bool else annotation(text)
