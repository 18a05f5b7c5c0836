"""This qbb against an earlier commit of it, on one thread. The two take turns on each instance."""

import argparse
import csv
import json
import math
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.instances import new_parser
from benchmarks.tables import counted, print_header, print_machine, print_row, shifted_mean

_SLOWER = 1.5
_NOTICEABLE = 0.1  # seconds
_AGREEMENT = 2e-6  # relative, between a bound and a known value


class Set(NamedTuple):
    patterns: list[str]
    cap: float  # seconds
    format: str | None = None
    family: str | None = None
    earlier_cap: float | None = None  # for the earlier commit, if that gets less


_GQAPS = ["gqap/lee-ma/*.txt", "gqap/cordeau/*.txt"]
_SMALL_QAPS = [f"qaplib/*[a-z]{size}*.dat" for size in (12, 14, 15, 16)]
SETS = {
    "original": Set(_GQAPS, 60.0, family="original"),
    "squared": Set(_GQAPS, 10.0, family="squared"),
    "random": Set(_GQAPS, 10.0, family="random"),
    "qaplib": Set(_SMALL_QAPS, 5.0, "qaplib"),
    "qkp": Set(["qkp/*.txt"], 5.0, "qkp"),
    "qubo": Set(["qubo/be150*", "qubo/be250*", "qubo/bqp250*"], 120.0, "qubo", earlier_cap=25.0),
    "maxcut": Set(["maxcut/[gpw]*"], 60.0, "maxcut", earlier_cap=5.0),
    "qplib": Set(["qplib/*.lp", "qplib/QPLIB_0752.qplib"], 10.0),
}


class Run(NamedTuple):
    seconds: float  # the cap, if it proved nothing
    proved: bool
    objective: float | None
    bound: float


Solver = Callable[[Path, Set, float], Run]


@contextmanager
def solver(checkout: Path) -> Iterator[Solver]:
    command = [sys.executable, "-P", str(Path(__file__).with_name("runner.py"))]
    environment, pipe = os.environ | {"PYTHONPATH": str(checkout.resolve())}, subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, text=True) as process:

        def solve(file: Path, kind: Set, cap: float) -> Run:
            assert process.stdin is not None
            assert process.stdout is not None
            request: dict[str, Any] = {
                "file": str(file),
                "format": kind.format,
                "family": kind.family,
            }
            request |= {"time_limit": cap, "threads": 1}
            print(json.dumps(request), file=process.stdin, flush=True)
            found = json.loads(process.stdout.readline())
            proved = found["status"] == "optimal"
            seconds = counted(found["seconds"], proved, cap)
            return Run(seconds, proved, found["objective"], found["bound"])

        yield solve


def contradicts(run: Run, value: float, maximize: bool) -> bool:
    """Whether the run's bound excludes a value that some point is known to have."""
    return (run.bound - value) * (-1 if maximize else 1) > _AGREEMENT * max(abs(value), 1.0)


def published(data: Path) -> dict[str, dict[str, str]]:
    """The known value and the sense of each instance, by its path within `data`."""
    with (data / "values.csv").open(newline="") as file:
        return {row["file"]: row for row in csv.DictReader(file)}


def measure(arguments: argparse.Namespace) -> Iterator[dict[str, Any]]:
    known = published(arguments.data)
    with solver(arguments.earlier) as earlier, solver(Path(__file__).parents[1]) as current:
        for name in arguments.sets:
            kind = SETS[name]
            cap = min(kind.cap, arguments.cap)
            for path in sorted(p for one in kind.patterns for p in arguments.data.glob(one)):
                instance = path.name if name == "maxcut" else path.stem
                if instance in arguments.skip or instance not in (arguments.only or [instance]):
                    continue
                old = earlier(path, kind, min(kind.earlier_cap or cap, cap))
                new = current(path, kind, cap)
                row = known.get(path.relative_to(arguments.data).as_posix(), {})
                values = [old.objective]
                if row.get("value") and kind.family in (None, "original"):
                    values.append(float(row["value"]))
                maximize = row.get("sense") == "max"
                yield {
                    "set": name,
                    "instance": instance,
                    "earlier_seconds": round(old.seconds, 3),
                    "earlier_proved": int(old.proved),
                    "seconds": round(new.seconds, 3),
                    "proved": int(new.proved),
                    "objective": new.objective,
                    "bound": new.bound,
                    "wrong": sum(contradicts(new, v, maximize) for v in values if v is not None),
                }


def summarise(rows: list[dict[str, Any]]) -> None:
    print_header("set", "instances", "earlier", "qbb", "ratio", f"{_SLOWER}x slower or more")
    for name in dict.fromkeys(row["set"] for row in rows):
        members, cells, means = [row for row in rows if row["set"] == name], [], []
        common = SETS[name].earlier_cap or math.inf
        for side in ("earlier_", ""):
            means.append(shifted_mean(min(row[side + "seconds"], common) for row in members))
            cells.append(f"{means[-1]:.3f} s ({sum(row[side + 'proved'] for row in members)})")
        slower = [
            f"{row['instance']} ({row['seconds'] / row['earlier_seconds']:.1f}x)"
            for row in members
            if row["earlier_proved"]
            and row["seconds"] >= max(_SLOWER * row["earlier_seconds"], _NOTICEABLE)
        ]
        print_row(name, len(members), *cells, f"{means[0] / means[1]:.2f}x", ", ".join(slower))


def main() -> int:
    parser = new_parser(__doc__, math.inf, "a run, if that is less than its set's cap")
    parser.add_argument("earlier", type=Path, help="a checkout of the earlier commit")
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    parser.add_argument("--skip", nargs="+", metavar="NAME", default=[])
    parser.add_argument("--out", type=Path, default=Path("releases.csv"))
    arguments, rows = parser.parse_args(), list[dict[str, Any]]()
    print_machine()
    with arguments.out.open("w", newline="", buffering=1) as file:
        writer = csv.writer(file, lineterminator="\n")
        for row in measure(arguments):
            writer.writerows([row.values()] if rows else [row.keys(), row.values()])
            rows.append(row)
    summarise(rows)
    wrong = [row["instance"] for row in rows if row["wrong"]]
    print("\nBounds that exclude a known value:", ", ".join(wrong) or "none")
    return 1 if wrong else 0


if __name__ == "__main__":
    raise SystemExit(main())
