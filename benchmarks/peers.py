"""qbb against CPLEX, Gurobi and SCIP on one thread. Exits with 1 if their answers conflict."""

import argparse
import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import qbb
from benchmarks.contest import Contest, compete
from benchmarks.instances import chosen, instance, new_parser
from benchmarks.libraries import LIBRARIES, member, members
from benchmarks.tables import print_header, print_machine, print_row, shifted_mean
from qbb.model.gqap import FAMILIES

SOLVERS = ("qbb", "CPLEX", "Gurobi", "SCIP")
HALVES = {"held out": (True,), "tuning": (False,), "all": (False, True)}


def entrants(arguments: argparse.Namespace, family: str) -> Iterator[tuple[str, bool]]:
    """Each instance's name, and whether it is held out: every second one of its folder is."""
    folders = ["gqap/lee-ma", "gqap/cordeau"] if family in FAMILIES else [family]
    for folder in folders:
        if family in FAMILIES:
            names = sorted(path.stem for path in arguments.data.glob(f"{folder}/*.txt"))
        else:
            names = members(arguments.data, folder)
        for name in chosen(arguments, names):
            held_out = names.index(name) % 2 == 1
            if held_out or not arguments.held_out:
                yield name, held_out


def halves(
    contests: list[Contest], families: list[str]
) -> Iterator[tuple[str, str, list[Contest]]]:
    for family in families:
        for half, kinds in HALVES.items():
            found = [one for one in contests if one.family == family and one.held_out in kinds]
            if {one.held_out for one in found} == set(kinds):
                yield family, half, found


def print_ratios(contests: list[Contest]) -> None:
    titles = "instances", "qbb", "best peer", "ratio", "qbb lost", "worst loss"
    print_header("family", "half", *titles, text_columns=2)
    for family, half, found in halves(contests, list(FAMILIES)):
        ours = shifted_mean(one.seconds["qbb"] for one in found)
        theirs = shifted_mean(one.best_seconds for one in found)
        losses = [one.seconds["qbb"] / one.best_seconds for one in found]
        print_row(
            family,
            half,
            len(found),
            f"{ours:.3f} s ({sum(one.proved('qbb') for one in found)})",
            f"{theirs:.3f} s ({sum(one.proved(one.best_peer) for one in found)})",
            f"{theirs / ours:.1f}x",
            sum(loss > 1.0 for loss in losses),
            f"{max(losses):.1f}x" if max(losses) > 1.0 else "",
        )


def print_counts(contests: list[Contest]) -> None:
    solvers = "qbb", "SCIP", "CPLEX"
    print_header("library", "half", "instances", *solvers, "qbb lost", text_columns=2)
    for family, half, found in halves(contests, list(LIBRARIES)):
        counts = (sum(one.proved(solver) for one in found) for solver in solvers)
        lost = sum(one.best_seconds < one.seconds["qbb"] for one in found)
        print_row(family, half, len(found), *counts, lost)


def write_table(contests: list[Contest], path: Path) -> None:
    with path.open("w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["family", "instance", "held_out", "cap", *SOLVERS])
        for one in contests:
            table.writerow([one.family, one.name, int(one.held_out), f"{one.cap:g}", *cells(one)])


def cells(one: Contest) -> list[str]:
    """Empty for a solver that did not run, or that lost the race."""
    shown = {name: f"{t:.3f}" if one.proved(name) else "capped" for name, t in one.seconds.items()}
    return [shown.get(name, "") for name in SOLVERS]


def draw_profile(contests: list[Contest], path: Path) -> None:
    """For each solver, the share of instances that it proves within a factor of the fastest."""
    from matplotlib.figure import Figure

    families = list(dict.fromkeys(one.family for one in contests))
    figure = Figure(figsize=(12, 3 * (len(families) + 3) // 4 + 1), layout="constrained")
    factors = np.geomspace(1.0, 1000.0, 400)
    for k, family in enumerate(families):
        axes = figure.add_subplot((len(families) + 3) // 4, 4, k + 1)
        found = [one for one in contests if one.family == family]
        times = {"qbb": [one.seconds["qbb"] for one in found]}
        for peer in SOLVERS[1:]:
            if all(peer in one.seconds for one in found):
                times[peer] = [one.seconds[peer] for one in found]
        if family in FAMILIES:
            times["best peer"] = [one.best_seconds for one in found]
        fastest = np.min(list(times.values()), axis=0)
        for name, seconds in times.items():
            behind = np.where(np.less(seconds, found[0].cap), np.divide(seconds, fastest), np.inf)
            colour = f"C{(*SOLVERS, 'best peer').index(name)}"
            axes.plot(factors, (behind <= factors[:, None]).mean(axis=1), colour, label=name)
        axes.set(title=f"{family}, cap {found[0].cap:g} s", xscale="log", ylim=(0, 1.02))
        axes.legend(fontsize="small")
    figure.supxlabel("time, as a multiple of the fastest solver's")
    figure.supylabel("share of instances proved")
    figure.savefig(path, dpi=90)


def main() -> int:
    parser = new_parser(__doc__, 60.0, "each run on a GQAP")
    everything = [*FAMILIES, *LIBRARIES]
    add = parser.add_argument
    add("--library-cap", type=float, default=60.0, help="seconds for each of the other runs")
    add("--sets", nargs="+", choices=everything, default=everything)
    add("--held-out", action="store_true", help="skip the instances that qbb was tuned on")
    add("--race", action="store_true", help="on a GQAP, stop a peer once another has beaten it")
    add("--out", type=Path, default="docs", help="the folder for peers.csv and peers.png")
    arguments = parser.parse_args()
    print_machine(["cplex", "gurobipy", "pyscipopt"])
    qbb.solve(qbb.Problem([[1.0]]))  # loads the kernels, as an import loads a peer's library
    contests = []
    print_header("family", "instance", *SOLVERS, text_columns=2)
    for family in arguments.sets:
        gqap = family in FAMILIES
        cap = arguments.cap if gqap else arguments.library_cap
        for name, held_out in entrants(arguments, family):
            data = arguments.data
            problem = instance(data, name, family) if gqap else member(data, family, name)
            seconds, wrong = compete(problem, cap, gurobi=gqap, race=gqap and arguments.race)
            contests.append(Contest(family, name, held_out, cap, seconds, wrong))
            print_row(family, name, *cells(contests[-1]))
            write_table(contests, arguments.out / "peers.csv")
    print_ratios(contests)
    print_counts(contests)
    draw_profile(contests, arguments.out / "peers.png")
    wrong = [f"{solver} on {one.family} {one.name}" for one in contests for solver in one.wrong]
    print("\nBounds above a feasible point:", ", ".join(wrong) or "none")
    return 1 if wrong else 0


if __name__ == "__main__":
    raise SystemExit(main())
