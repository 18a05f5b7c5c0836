"""Max-Cut on grids and other sparse graphs: qbb, SCIP and CPLEX, on one thread each."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import qbb
from benchmarks.instances import chosen, new_parser
from benchmarks.large import spin_glass
from benchmarks.libraries import member, members
from benchmarks.mixed import disagree
from benchmarks.solvers import run_cplex, run_qbb, run_scip, sense
from benchmarks.tables import counted, print_header, print_machine, print_row, shifted_mean
from qbb.model.problem import objective_at

_QPLIB = (3565, 3705, 3738, 3852)  # its sparse Max-Cuts but 5755, which is t2g20_5555
_SOLVERS = {"qbb": run_qbb, "SCIP": run_scip, "CPLEX": run_cplex}


def instances(data: Path) -> Iterator[tuple[str, qbb.Problem]]:
    for name in members(data, "maxcut"):
        if name.startswith(("t2g", "t3g")):
            yield name, member(data, "maxcut", name)
    for number in _QPLIB:
        for path in data.glob(f"qplib/QPLIB_{number}.lp"):
            yield path.stem, qbb.read(path)


def main() -> int:
    arguments = new_parser(__doc__, 10.0, "each solver on each instance").parse_args()
    cap, wrong = arguments.cap, []
    times: list[list[float]] = []
    print_machine(["highspy", "pyscipopt", "cplex"])
    run_qbb(spin_glass(10, 2), cap)
    print_header("instance", "variables", "objective", *_SOLVERS)
    for name, problem in instances(arguments.data):
        if not chosen(arguments, [name]):
            continue
        ours, *peers = outcomes = [run(problem, cap) for run in _SOLVERS.values()]
        wrong += [name] * any(disagree(problem, ours, one) for one in peers)
        seconds = [counted(one.seconds, one.proved, cap) for one in outcomes]
        times.append([*seconds, min(seconds[1:])])
        value = objective_at(problem, np.array(ours.x))
        gaps = [(sense(problem) * value - one.bound) / abs(value) for one in outcomes]
        cells = [
            f"{t:.2f}" if t < cap else f"gap {g:.1%}" for t, g in zip(seconds, gaps, strict=True)
        ]
        print_row(name, problem.c.size, f"{value:,.0f}", *cells)
    columns = list(zip(*times, strict=True))
    means = [shifted_mean(column) for column in columns]
    cells = [f"{m:.2f} ({sum(t < cap for t in c)})" for m, c in zip(means, columns, strict=True)]
    print_header("instances", *_SOLVERS, "the better peer", "ratio", text_columns=0)
    print_row(len(times), *cells, f"{means[-1] / means[0]:.1f}x")
    print("\nDisagreements:", ", ".join(wrong) or "none")
    return bool(wrong)


if __name__ == "__main__":
    sys.exit(main())
