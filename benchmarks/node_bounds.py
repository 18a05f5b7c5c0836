"""The node bounds over whole trees. Exits with 1 if their answers conflict."""

from pathlib import Path
from unittest.mock import patch

import qbb
from benchmarks.instances import chosen, instance, names, new_parser
from benchmarks.tables import counted, print_header, print_machine, print_row, shifted_mean
from qbb.binary.search.root import BinaryRoot
from qbb.model.gqap import FAMILIES

BOUNDS = {"continuous": "continuous", "CHR cold": "chr-cold", "CHR warm": "chr"}
UNBUDGETED = "CHR warm, no budget"
LABELS = (*BOUNDS, UNBUDGETED)
CORDEAU = ("20-15-35", "20-15-75", "30-06-95", "30-07-75", "30-08-55", "30-10-65", "30-20-95")

Runs = dict[str, qbb.Result]


def every_bound(problem: qbb.Problem, cap: float) -> Runs:
    runs = {
        label: qbb.solve(problem, bound=name, time_limit=cap, threads=1)
        for label, name in BOUNDS.items()
    }
    with patch.object(BinaryRoot, "chr_rate", 1e6):  # CHR decides every node, whatever that costs
        runs[UNBUDGETED] = qbb.solve(problem, time_limit=cap, threads=1)
    return runs


def seconds(result: qbb.Result, cap: float) -> float:
    return counted(result.seconds, result.status == "optimal", cap)


def cell(result: qbb.Result) -> str:
    end = f"{result.seconds:.2f}" if result.status == "optimal" else f"gap {result.gap:.1%}"
    return f"{result.nodes:,} / {result.oracle_calls:,} / {end}"


def summarise(family: str, collection: str, instances: list[Runs], cap: float) -> None:
    cells = []
    for label in LABELS:
        results = [runs[label] for runs in instances]
        nodes = shifted_mean((result.nodes for result in results), 10)
        calls = shifted_mean((result.oracle_calls for result in results), 10)
        time = shifted_mean(seconds(result, cap) for result in results)
        cells.append(f"{nodes:,.0f} / {abs(calls):,.0f} / {time:.3f}")
    print_row(family, collection, *cells)


def plot(runs: dict[tuple[str, str], Runs], path: Path, cap: float) -> None:
    """For each family, the two instances on which the default takes longest."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 6), layout="constrained")
    for family, column in zip(FAMILIES, figure.subplots(2, len(FAMILIES)).T, strict=True):
        keys = [key for key in runs if key[0] == family]
        keys.sort(key=lambda key: -seconds(runs[key]["CHR warm"], cap))
        for key, axes in zip(keys, column, strict=False):
            for (label, result), style in zip(
                runs[key].items(), ("-", "--", "-", ":"), strict=True
            ):
                steps = [step for step in result.history if step.objective is not None]
                gaps = [100 * step.gap for step in steps]
                axes.step([step.seconds for step in steps], gaps, style, where="post", label=label)
            axes.set(title=" ".join(key), xlabel="seconds", ylabel="gap, %", xscale="log")
            axes.set_yscale("symlog", linthresh=0.1, linscale=0.3)
            axes.set_ylim(0, 100)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=100)


def main() -> int:
    parser = new_parser(__doc__, 20.0, "each run")
    parser.add_argument("--plot", type=Path, default="docs/node-bounds.png", help="gap by time")
    arguments = parser.parse_args()
    print_machine()
    sets = {
        "Lee-Ma": names(arguments, "lee-ma"),
        "Cordeau": chosen(arguments, CORDEAU),
    }
    runs: dict[tuple[str, str], Runs] = {}
    wrong = []
    print("\nEach cell is nodes / oracle calls / seconds.")
    print_header("family", "instance", *LABELS, text_columns=2)
    for family in FAMILIES:
        for name in (name for members in sets.values() for name in members):
            problem = instance(arguments.data, name, family)
            runs[family, name] = every_bound(problem, arguments.cap)
            results = runs[family, name].values()
            print_row(family, name, *map(cell, results))
            values = [result.objective for result in results if result.objective is not None]
            if any(
                result.bound > value + 1e-9 * abs(value) for result in results for value in values
            ):
                wrong.append(f"{family} {name}")
    print_header("family", "instances", *LABELS, text_columns=2)
    for family in FAMILIES:
        for collection, members in sets.items():
            if members:
                summarise(
                    family, collection, [runs[family, name] for name in members], arguments.cap
                )
    plot(runs, arguments.plot, arguments.cap)
    print("\nBounds above a feasible point:", ", ".join(wrong) or "none")
    return 1 if wrong else 0


if __name__ == "__main__":
    raise SystemExit(main())
