"""Run the benchmarks, and write their tables into the docs."""

import argparse
import math
import sys
import time
from fnmatch import fnmatch
from importlib.util import find_spec
from pathlib import Path

from benchmarks import RESULTS, ROOT, paper
from benchmarks.pages import pages_with_tables, regenerated, summary
from benchmarks.runner import Runner, Trial, open_lanes, plan
from benchmarks.sets import SETS
from benchmarks.suite import BENCHMARKS, Benchmark, against_checkout, alone


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    commands = parser.add_subparsers(required=True)

    run = commands.add_parser("run", help="run what the CSV files lack")
    run.set_defaults(command=_run)
    which = run.add_mutually_exclusive_group()
    which.add_argument("--benchmarks", nargs="+", choices=BENCHMARKS, default=list(BENCHMARKS))
    which.add_argument("--checkout", type=Path, help="compare with the qbb in this folder instead")
    which.add_argument("--alone", type=int, metavar="THREADS", help="run only qbb instead")
    run.add_argument("--quick", action="store_true", help="a short cap, and a limit on the clock")
    run.add_argument("--sets", nargs="+", choices=SETS, help="these instead of each one's own")
    run.add_argument("--instances", nargs="+", default=["*"], help="only these names or patterns")
    run.add_argument("--minutes", type=float, help="a limit on the clock, for all benchmarks")
    run.add_argument("--rounds", type=int, default=math.inf, help="stop after so many rounds")
    run.add_argument("--cap", type=float, help="the seconds for each run")
    run.add_argument("--jobs", type=int, default=2, help="the cores to use (default: 2)")
    run.add_argument("--out", type=Path, help="the folder of the CSV files")

    bounds = commands.add_parser("paper", help="compute the root bounds of the paper's tables")
    bounds.set_defaults(command=_paper)
    bounds.add_argument("--tables", nargs="+", choices=paper.TABLES, default=list(paper.TABLES))

    for command in (run, bounds):
        command.add_argument(
            "--shared", type=Path, default=ROOT.parent / "shared", help="the public instances"
        )
    docs = commands.add_parser("docs", help="write the tables of the docs from the CSV files")
    docs.set_defaults(command=_docs)
    return parser


def _chosen(arguments: argparse.Namespace) -> list[Benchmark]:
    if arguments.checkout:
        if not (arguments.checkout / "qbb" / "__init__.py").exists():
            raise FileNotFoundError(f"{arguments.checkout} is no checkout of qbb")
        return [against_checkout(arguments.checkout)]
    if arguments.alone is not None:
        if arguments.alone < 1:
            raise SystemExit("--alone needs at least 1 thread")
        return [alone(arguments.alone)]
    chosen = [BENCHMARKS[name] for name in arguments.benchmarks]
    has_peers = any(arm.is_peer for benchmark in chosen for arm in benchmark.arms)
    if has_peers and not (find_spec("cplex") and find_spec("pyscipopt")):
        raise SystemExit("the peers are missing: pip install cplex pyscipopt")
    return chosen


def _trials(benchmark: Benchmark, arguments: argparse.Namespace) -> list[Trial]:
    return [
        trial
        for trial in plan(benchmark, arguments.shared, arguments.sets or benchmark.sets)
        if trial.round < arguments.rounds
        and any(fnmatch(trial.instance.name, pattern) for pattern in arguments.instances)
    ]


def _seconds(chosen: list[Benchmark], arguments: argparse.Namespace) -> list[float]:
    """Return each benchmark's time on the clock. `--minutes` are shared as a quick run's are."""
    quick = [benchmark.quick_seconds for benchmark in chosen]
    if arguments.minutes is None:
        return quick if arguments.quick else [math.inf for _ in chosen]
    shares = quick if any(quick) else [1.0 for _ in chosen]
    return [60.0 * arguments.minutes * share / sum(shares) for share in shares]


def _run(arguments: argparse.Namespace) -> int:
    """Run the benchmarks, and return 1 if an answer failed a check."""
    if arguments.jobs < 1:
        raise SystemExit("--jobs must be at least 1")
    deadline = time.monotonic()
    chosen = _chosen(arguments)
    is_published = chosen[0].name in BENCHMARKS
    out = arguments.out or (RESULTS if is_published else ROOT / "build" / "results")
    plans = [_trials(benchmark, arguments) for benchmark in chosen]
    if not any(plans):
        raise SystemExit("--sets, --instances and --rounds leave no instance")
    checkouts = {arm.checkout for benchmark in chosen for arm in benchmark.arms}
    failed = False
    with open_lanes(arguments.jobs, checkouts) as lanes:
        times = _seconds(chosen, arguments)
        for benchmark, trials, seconds in zip(chosen, plans, times, strict=True):
            if seconds == 0:
                continue
            deadline += seconds
            cap = arguments.cap or (benchmark.quick_cap if arguments.quick else benchmark.full_cap)
            runner = Runner(benchmark, out / f"{benchmark.name}.csv", cap, lanes, deadline)
            runs = runner.run(trials)
            if text := summary(benchmark.name, runs):
                print(f"\n{text}\n", flush=True)
            failed |= any(run.fault for run in runs)
    return int(failed)


def _paper(arguments: argparse.Namespace) -> int:
    data = arguments.shared / "data"
    if not (data / "gqap").is_dir():
        raise FileNotFoundError(f"{data} has no folder gqap")
    for table in arguments.tables:
        paper.measure(table, data, RESULTS)
    return 0


def _docs(_: argparse.Namespace) -> int:
    for page in pages_with_tables():
        page.write_text(regenerated(page.read_text("utf-8"), RESULTS), "utf-8")
    return 0


def main(argv: list[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    try:
        return arguments.command(arguments)
    except FileNotFoundError as error:
        raise SystemExit(f"{error}; see docs/benchmarks.md") from None
    except KeyboardInterrupt:
        raise SystemExit("Interrupted. The same command goes on from here.") from None


if __name__ == "__main__":
    sys.exit(main())
