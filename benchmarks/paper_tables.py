"""Both tables of the paper on the public instances, beside its figures, with the patterns compared.

The figures in paper/*.csv are those of Ahlatçioğlu, Bussieck, Esen, Guignard, Jagla and Meeraus.
Rows whose instance is not public are left out.
"""

import argparse
import csv
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from scipy.stats import spearmanr

import qbb
from benchmarks.instances import instance, names, new_parser
from benchmarks.tables import print_header, print_machine, print_row
from qbb.model.result import BoundRun


@dataclass(frozen=True)
class Figures:
    """What the paper reports of one CHR run."""

    continuous: float
    chr: float
    incumbent: float

    @property
    def continuous_gap(self) -> float:
        return 1.0 - self.continuous / self.incumbent

    @property
    def gap(self) -> float:
        return 1.0 - self.chr / self.incumbent

    @property
    def improvement(self) -> float:
        return 1.0 - self.gap / self.continuous_gap


Row = Sequence[Figures]  # before reformulation and, in Table 2, after it
Pairs = list[tuple[Row, Row]]  # ours and the paper's


def closed_by_qcr(row: Row) -> float:
    """The last column of Table 2."""
    before, after = row
    return (after.chr - before.chr) / (min(before.incumbent, after.incumbent) - before.chr)


def ours(run: BoundRun) -> Figures:
    if run.continuous is None or run.chr is None or run.incumbent is None:
        raise SystemExit("a run found no point; give it a longer --cap")
    return Figures(run.continuous, run.chr, run.incumbent)


def paper_rows(table: str, arguments: argparse.Namespace) -> Iterator[tuple[dict[str, str], Row]]:
    public = names(arguments, "*")
    with open(Path(__file__).parent / "paper" / f"{table}.csv") as file:
        for row in csv.DictReader(file):
            runs = [
                Figures(*(float(row[key + end]) for key in ("continuous", "chr", "incumbent")))
                for end in ("", "_after")
                if "chr" + end in row
            ]
            if row["instance"] in public:
                yield row, runs


def beside(pair: tuple[Row, Row], share: Callable[[Row], float], digits: int = 2) -> str:
    return "{:.{d}f} ({:.{d}f})".format(*(100 * share(row) for row in pair), d=digits)


def chr_cell(run: BoundRun) -> str:
    return f"{run.chr:,.0f}{'' if run.chr_converged else '*'}"


def judge(pairs: Pairs, claims: dict[str, Callable[[Row], bool]]) -> None:
    """A pattern agrees if it holds on about the same share of the rows, within a fifth."""
    print_header("pattern", "here", "paper", "verdict")
    for claim, holds in claims.items():
        here, there = (sum(holds(pair[side]) for pair in pairs) for side in (0, 1))
        verdict = "agrees" if abs(here - there) <= len(pairs) / 5 else "differs"
        print_row(claim, f"{here} of {len(pairs)}", f"{there} of {len(pairs)}", verdict)


def correlate(pairs: Pairs, shares: dict[str, Callable[[Row], float]]) -> None:
    print_header("figure", "median here", "median in the paper", "rank correlation")
    for name, share in shares.items():
        here, there = ([share(pair[side]) for pair in pairs] for side in (0, 1))
        rank = f"{spearmanr(here, there).statistic:.2f}" if len(pairs) > 2 else "-"
        print_row(name, f"{median(here):.2%}", f"{median(there):.2%}", rank)


def table_one(arguments: argparse.Namespace) -> None:
    print("\nTable 1: squared family, no reformulation. The paper's percentages are in brackets.")
    runs = {
        name: qbb.bounds(
            instance(arguments.data, name, "squared"),
            reformulation="none",
            time_limit=arguments.cap,
        )
        for name in names(arguments, "*")
    }
    shares: dict[str, Callable[[Row], float]] = {
        "continuous gap": lambda row: row[0].continuous_gap,
        "CHR gap": lambda row: row[0].gap,
        "gap improvement": lambda row: row[0].improvement,
    }
    titles = [f"{name} %" for name in shares]
    print_header("instance", "continuous", "CHR", "best value", *titles, "iterations", "seconds")
    pairs: Pairs = []
    for row, paper in paper_rows("table1", arguments):
        run = runs[row["instance"]]
        pairs.append(([ours(run)], paper))
        values = f"{run.continuous:,.0f}", chr_cell(run), f"{run.incumbent:,.0f}"
        cells = (beside(pairs[-1], share) for share in shares.values())
        print_row(row["instance"], *values, *cells, run.iterations, f"{run.seconds:.2f}")
    if pairs:
        correlate(pairs, shares)
        claims: dict[str, Callable[[Row], bool]] = {
            "CHR closes over 40% of the continuous gap": lambda row: row[0].improvement > 0.4,
            "CHR closes over 80% of it": lambda row: row[0].improvement > 0.8,
            "the CHR gap is under 0.6%": lambda row: row[0].gap < 0.006,
        }
        judge(pairs, claims)
    slowest = max(runs, key=lambda name: runs[name].seconds)
    converged = sum(run.chr_converged for run in runs.values())
    print(f"\nAll squared instances: {converged} of {len(runs)} converged.", end=" ")
    print(f"The slowest is {slowest}, at {runs[slowest].seconds:.2f} s.")


def table_two(arguments: argparse.Namespace) -> None:
    print("\nTable 2: random family, before and after QCR. * marks what the cap cut short.")
    shares: dict[str, Callable[[Row], float]] = {
        "gap before": lambda row: row[0].gap,
        "gap after": lambda row: row[1].gap,
        "improvement": closed_by_qcr,
    }
    bounds = "continuous", "CHR", "continuous after", "CHR after", "best value"
    titles = [f"{name} %" for name in shares]
    print_header("instance", "a, b", *bounds, *titles, "seconds: CHR, SDP, CHR", text_columns=2)
    pairs: Pairs = []
    slower = 0
    for row, paper in paper_rows("table2", arguments):
        problem = instance(
            arguments.data, row["instance"], "random", (int(row["a"]), int(row["b"]))
        )
        after = qbb.bounds(problem, reformulation="qcr", time_limit=arguments.cap)
        before = after.before
        pairs.append(([ours(before), ours(after)], paper))
        sdp = f"{after.sdp_seconds:.1f}{'' if after.sdp_converged else '*'}"
        slower += after.chr_seconds > before.chr_seconds
        print_row(
            row["instance"],
            f"{row['a']}, {row['b']}",
            *(
                cell
                for run in (before, after)
                for cell in (f"{run.continuous:,.0f}", chr_cell(run))
            ),
            f"{after.best:,.0f}",
            *(beside(pairs[-1], share, 1) for share in shares.values()),
            f"{before.chr_seconds:.1f}, {sdp}, {after.chr_seconds:.1f}",
        )
    if pairs:
        correlate(pairs, shares)
        claims: dict[str, Callable[[Row], bool]] = {
            "QCR raises the CHR bound": lambda row: row[1].chr > row[0].chr,
            "QCR closes over 25% of the CHR gap": lambda row: closed_by_qcr(row) > 0.25,
            "QCR alone gives more than CHR alone": lambda row: row[1].continuous > row[0].chr,
            "after QCR, CHR closes under 15% more": lambda row: row[1].improvement < 0.15,
            "the second run finds the better point": lambda row: (
                row[1].incumbent < row[0].incumbent
            ),
        }
        judge(pairs, claims)
        print(f"\nCHR took longer after QCR on {slower} of {len(pairs)}.")


def main() -> int:
    arguments = new_parser(__doc__, 60.0, "each row").parse_args()
    print_machine(["scs"])
    table_one(arguments)
    table_two(arguments)
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
