"""The node bounds over whole trees, through qbb's public calls. Exits with 1 if answers conflict.

First `qbb.compare` gives every bound the same root. Then the default and the continuous bound each
get an ordinary solve, which chooses its own.
"""

import warnings
from pathlib import Path
from typing import Any

import qbb
from benchmarks.instances import chosen, instance, names, new_parser
from benchmarks.tables import counted, print_header, print_machine, print_row, shifted_mean

FAMILIES = ("original", "squared", "random")
BOUNDS = ("continuous", "chr-cold", "chr", "chr-exact")
CORDEAU = ("20-15-35", "20-15-75", "30-06-95", "30-07-75", "30-08-55", "30-10-65", "30-20-95")
NOTABLE = 0.2  # seconds

Runs = dict[str, dict[str, Any]]  # by bound


def seconds(row: dict[str, Any], cap: float) -> float:
    return counted(row["seconds"], row["status"] == "optimal", cap)


def cell(row: dict[str, Any]) -> str:
    end = f"{row['seconds']:.2f}" if row["status"] == "optimal" else f"gap {row['gap']:.1%}"
    return f"{row['nodes']:,} / {row['oracle_calls']:,} / {end}"


def mean_cell(rows: list[dict[str, Any]], cap: float) -> str:
    nodes, calls = (shifted_mean((row[k] for row in rows), 10) for k in ("nodes", "oracle_calls"))
    return f"{nodes:,.0f} / {abs(calls):,.0f} / {shifted_mean(seconds(r, cap) for r in rows):.3f}"


def by_depth(rows: list[dict[str, Any]]) -> list[str]:
    """CHR's share of the nodes that reach it, and of their gap, in three bands of depth."""
    cells = []
    for band in (slice(0, 3), slice(3, 6), slice(6, None)):
        depths = [d for row in rows for d in row["depths"][band] if d.gap_closed is not None]
        runs = sum(d.chr_runs for d in depths) or 1
        pruned = sum(d.pruned_chr for d in depths) / runs
        cells.append(f"{pruned:.0%} / {sum(d.gap_closed * d.chr_runs for d in depths) / runs:.0%}")
    return cells


def plot(runs: dict[tuple[str, str], Runs], path: Path, cap: float) -> None:
    """For each family, the two instances on which the default takes longest."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 6), layout="constrained")
    for family, column in zip(FAMILIES, figure.subplots(2, len(FAMILIES)).T, strict=True):
        keys = [key for key in runs if key[0] == family]
        keys.sort(key=lambda key: -seconds(runs[key]["chr"], cap))
        for key, axes in zip(keys, column, strict=False):
            for (label, row), style in zip(runs[key].items(), ("-", "--", "-", ":"), strict=True):
                steps = [step for step in row["history"] if step.objective is not None]
                gaps = [100 * step.gap for step in steps]
                axes.step([step.seconds for step in steps], gaps, style, where="post", label=label)
            axes.set(title=" ".join(key), xlabel="seconds", ylabel="gap, %", xscale="log")
            axes.set_yscale("symlog", linthresh=0.1, linscale=0.3)
            axes.set_ylim(0, 100)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=100)


def ordinary_solves(problems: dict[tuple[str, str], qbb.Problem], cap: float) -> None:
    print(f"\nOrdinary solves that take over {NOTABLE} s with either bound, in seconds.")
    print_header("family", "instance", "continuous", "default", "ratio", text_columns=2)
    for key, problem in problems.items():
        results = [qbb.solve(problem, bound=b, time_limit=cap, threads=1) for b in BOUNDS[::2]]
        plain, default = (seconds(vars(result), cap) for result in results)
        if max(plain, default) > NOTABLE:
            print_row(*key, f"{plain:.2f}", f"{default:.2f}", f"{default / plain:.2f}")


def main() -> int:
    parser = new_parser(__doc__, 10.0, "each run")
    parser.add_argument("--plot", type=Path, default="docs/node-bounds.png", help="gap by time")
    arguments = parser.parse_args()
    print_machine()
    cap, sets = arguments.cap, {"Lee-Ma": names(arguments, "lee-ma")}
    sets["Cordeau"] = chosen(arguments, CORDEAU)
    problems = {
        (family, name): instance(arguments.data, name, family)
        for family in FAMILIES
        for members in sets.values()
        for name in members
    }
    runs: dict[tuple[str, str], Runs] = {}
    print("\nEach cell is nodes / oracle calls / seconds.")
    print_header("family", "instance", *BOUNDS, text_columns=2)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for key, problem in problems.items():
            rows = qbb.compare({" ".join(key): problem}, BOUNDS, time_limit=cap)
            runs[key] = {row["bound"]: row for row in rows}
            print_row(*key, *map(cell, rows))
    groups = {
        (family, collection): [runs[family, name] for name in members]
        for family in FAMILIES
        for collection, members in sets.items()
        if members
    }
    print_header("family", "instances", *BOUNDS, text_columns=2)
    for key, group in groups.items():
        print_row(*key, *(mean_cell([one[bound] for one in group], cap) for bound in BOUNDS))
    print("\nWith chr-exact, each cell is the share of nodes pruned / of the gap closed.")
    print_header("family", "instances", "depth 0 to 2", "3 to 5", "deeper", text_columns=2)
    for key, group in groups.items():
        print_row(*key, *by_depth([one["chr-exact"] for one in group]))
    plot(runs, arguments.plot, cap)
    ordinary_solves(problems, cap)
    wrong = [str(one.message) for one in caught if "disagree" in str(one.message)]
    print("\nBounds above a feasible point:", ", ".join(wrong) or "none")
    return 1 if wrong else 0


if __name__ == "__main__":
    raise SystemExit(main())
