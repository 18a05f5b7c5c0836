"""Writes the generated parts of the docs, which lie between `<!-- table NAME -->` and
`<!-- end -->`."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from benchmarks import ROOT, paper, tables
from benchmarks.records import Run, read_runs
from benchmarks.sets import SETS

_BLOCK = re.compile(r"<!-- table (\S+) -->\n.*?<!-- end -->", re.DOTALL)
_NO_RUNS = "No run of this benchmark is stored."
_TABLES: dict[str, Callable[[Sequence[Run]], str]] = {  # any other benchmark compares options
    "peers": tables.peer_table,
    "everyday": tables.peer_table,
    "plants": tables.plant_table,
    "large": tables.instance_table,
    "alone": tables.instance_table,
    "proofs": tables.proof_table,
    "checkout": tables.checkout_table,
}


def pages_with_tables() -> list[Path]:
    pages = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    return [page for page in pages if _BLOCK.search(page.read_text("utf-8"))]


def _shown(runs: Sequence[Run]) -> list[Run]:
    """Leave out the runs that only wait for qbb's next run of their instance, or have no set."""
    solved = {(run.set, run.instance) for run in runs if run.arm == "qbb" and run.set in SETS}
    return [run for run in runs if (run.set, run.instance) in solved]


def summary(benchmark: str, runs: Sequence[Run]) -> str:
    """Return the benchmark's table with the conditions of its runs, or "" if it has none."""
    if not (runs := _shown(runs)):
        return ""
    return f"{_TABLES.get(benchmark, tables.option_table)(runs)}\n\n{tables.conditions(runs)}"


def _headline(results: Path) -> str:
    runs = _shown(read_runs(results / "peers.csv") + read_runs(results / "everyday.csv"))
    if not runs:
        return _NO_RUNS
    caps = " or ".join(f"{cap:g} s" for cap in sorted({run.cap for run in runs}))
    return f"{tables.headline_table(runs)}\n\nThe cap is {caps}."


def block(name: str, results: Path) -> str:
    """Return the text of one generated part."""
    if name in paper.TABLES:
        return paper.comparison(name, results)
    if name == "headline":
        return _headline(results)
    return summary(name, read_runs(results / f"{name}.csv")) or _NO_RUNS


def regenerated(text: str, results: Path) -> str:
    """Return a page's text with every generated part made anew."""
    return _BLOCK.sub(
        lambda found: f"<!-- table {found[1]} -->\n\n{block(found[1], results)}\n\n<!-- end -->",
        text,
    )
