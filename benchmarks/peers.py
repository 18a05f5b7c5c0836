"""qbb against SCIP and CPLEX on the Lee-Ma files. Exits with 1 if their answers conflict."""

import numpy as np

import qbb
from benchmarks.instances import FAMILIES, instance, names, new_parser
from benchmarks.solvers import PEERS, Outcome, run_qbb
from benchmarks.tables import counted, print_header, print_machine, print_row, shifted_mean
from qbb.model.problem import objective_at


def conflicts(problem: qbb.Problem, outcomes: dict[str, Outcome]) -> list[str]:
    """The solvers whose bound is above some solver's feasible point."""
    points = [np.round(outcome.x) for outcome in outcomes.values() if outcome.x is not None]
    feasible = [
        x
        for x in points
        if ((problem.lower <= problem.A @ x) & (problem.A @ x <= problem.upper)).all()
    ]
    best = min((objective_at(problem, x) for x in feasible), default=np.inf)
    return [name for name, outcome in outcomes.items() if outcome.bound > best + 2e-6 * abs(best)]


def summarise(label: str, runs: list[dict[str, Outcome]], cap: float) -> None:
    def spent(outcome: Outcome) -> float:
        return counted(outcome.seconds, outcome.proved, cap)

    ours = shifted_mean(spent(run["qbb"]) for run in runs)
    cells = [f"{ours:.3f} s ({sum(run['qbb'].proved for run in runs)})"]
    for peer in PEERS:
        theirs = shifted_mean(spent(run[peer]) for run in runs)
        proved = sum(run[peer].proved for run in runs)
        cells.append(f"{theirs:.3f} s ({proved}), {theirs / ours:.1f}x")
    lost = sum(any(spent(run[peer]) < spent(run["qbb"]) for peer in PEERS) for run in runs)
    print_row(label, *cells, f"{lost} of {len(runs)}")


def main() -> int:
    arguments = new_parser(__doc__, 30.0, "each run").parse_args()
    print_machine(["pyscipopt", "cplex"])
    qbb.solve(qbb.Problem([[1.0]]))  # loads the kernels, as an import loads a peer's library
    solvers = {"qbb": run_qbb, **PEERS}
    runs: dict[str, list[dict[str, Outcome]]] = {family: [] for family in FAMILIES}
    wrong = []
    print_header("family", "instance", *solvers, text_columns=2)
    for family in FAMILIES:
        for name in names(arguments, "lee-ma"):
            problem = instance(arguments.data, name, family)
            run = {solver: solve(problem, arguments.cap) for solver, solve in solvers.items()}
            runs[family].append(run)
            wrong += [f"{solver} on {family} {name}" for solver in conflicts(problem, run)]
            times = (f"{one.seconds:.3f}" if one.proved else "capped" for one in run.values())
            print_row(family, name, *times)
    print_header("family", *solvers, "qbb lost")
    for family in FAMILIES:
        summarise(family, runs[family], arguments.cap)
    summarise("all", [run for family in FAMILIES for run in runs[family]], arguments.cap)
    print("\nBounds above a feasible point:", ", ".join(wrong) or "none")
    return 1 if wrong else 0


if __name__ == "__main__":
    raise SystemExit(main())
