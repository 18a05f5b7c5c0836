"""What `qbb convexify` does for SCIP and CPLEX: each reads the plain file, and the convex one."""

import tempfile
import time
from pathlib import Path

import qbb
from benchmarks.instances import chosen, instance, new_parser
from benchmarks.portfolios import portfolio, read_market
from benchmarks.tables import print_header, print_machine, print_row
from qbb.formats.writers import write_problem
from qbb.model.options import DEFAULT_GAP
from qbb.study.export import convexified

_FILES = (
    "qubo/gka4d.sparse",
    "qubo/be100.1.sparse",
    "maxcut/g05_60.0",
    "qkp/jeu_100_100_1.txt",
    "qaplib/had12.dat",
    "minlplib/squfl020-040.lp",
)

Run = tuple[float, bool, float]  # its seconds, whether it proved the optimum, and its bound


def scip(path: Path, cap: float) -> Run:
    from pyscipopt import Model

    model = Model()
    model.hideOutput()
    model.readProblem(str(path))
    model.setParams({"limits/time": cap, "limits/gap": DEFAULT_GAP, "lp/threads": 1})
    model.optimize()
    return (
        model.getSolvingTime(),
        model.getStatus() in ("optimal", "gaplimit"),
        model.getDualbound(),
    )


def cplex(path: Path, cap: float, linearise: bool) -> Run:
    from cplex import Cplex

    with Cplex() as model:
        for silence in ("log", "results", "warning"):
            getattr(model, f"set_{silence}_stream")(None)
        model.read(str(path))
        model.parameters.threads.set(1)
        model.parameters.timelimit.set(cap)
        model.parameters.mip.tolerances.mipgap.set(DEFAULT_GAP)
        model.parameters.preprocessing.qtolin.set(-1 if linearise else 0)
        started = time.perf_counter()
        model.solve()
        seconds, solution = time.perf_counter() - started, model.solution
        return seconds, solution.get_status() in (101, 102), solution.MIP.get_best_objective()


def cell(run: Run, optimum: float, maximize: bool) -> str:
    seconds, proved, bound = run
    gap = (bound - optimum if maximize else optimum - bound) / abs(optimum)
    if gap < -2e-5 or (proved and gap > 2e-5):
        return f"WRONG: {bound:g}"
    return f"{seconds:.2f} s" if proved else f"gap {gap:.1%}" if gap < 10.0 else "gap over 1000%"


def main() -> int:
    arguments = new_parser(__doc__, 5.0, "each run of a peer").parse_args()
    data, cap, wrong = arguments.data, arguments.cap, False
    problems = {Path(name).name: qbb.read(data / name) for name in _FILES}
    problems["random 16x7"] = instance(data, "16x7", "random")
    problems["original 12x6-e-g"] = instance(data, "12x6-e-g", "original")
    problems["port2-10-0.1"] = portfolio(*read_market(data / "portfolio/port2.txt"), 10, 0.1)
    print_machine(["pyscipopt", "cplex"])
    print_header("instance", "convexify", "SCIP", "convex", "CPLEX", "convex", "convex, qtolin=0")
    with tempfile.TemporaryDirectory() as folder:
        plain, convex = Path(folder, "plain.lp"), Path(folder, "convex.lp")
        for name in chosen(arguments, problems):
            problem, optimum = problems[name], qbb.solve(problems[name]).objective
            assert optimum is not None
            write_problem(str(plain), problem)
            started = time.perf_counter()
            write_problem(str(convex), convexified(problem, "qcr", 60.0)[0])
            seconds = time.perf_counter() - started
            runs = [scip(plain, cap), scip(convex, cap), cplex(plain, cap, True)]
            runs += [cplex(convex, cap, linearise) for linearise in (True, False)]
            cells = [cell(run, optimum, problem.maximize) for run in runs]
            wrong |= any("WRONG" in text for text in cells)
            print_row(name, f"{seconds:.1f} s", *cells)
    return wrong


if __name__ == "__main__":
    raise SystemExit(main())
