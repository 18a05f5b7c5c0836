"""Convex MIQPs from MINLPLib, and cardinality-constrained portfolios: qbb, SCIP and CPLEX."""

import argparse
import itertools
import sys
from collections.abc import Iterator

import numpy as np

import qbb
from benchmarks.instances import chosen, new_parser
from benchmarks.portfolios import portfolio, read_market
from benchmarks.solvers import CPLEX_SIZE, Outcome, run_cplex, run_qbb, run_scip, sense
from benchmarks.tables import counted, print_header, print_machine, print_row, shifted_mean
from qbb.model.problem import objective_at

_AGREED = 2e-5  # the peers accept points that miss a row by 1e-6, which lowers their values


def instances(
    arguments: argparse.Namespace, held_out: bool = False
) -> Iterator[tuple[str, str, qbb.Problem]]:
    for path in sorted(arguments.data.glob("minlplib/*.lp")):
        if chosen(arguments, [path.stem]) and not held_out:
            yield "MINLPLib", path.stem, qbb.read(path)
    markets = sorted(arguments.data.glob("portfolio/*.txt"))
    settings = ((7, 12), (0.25,)) if held_out else ((5, 10), (0.1, 0.4))
    for path, assets, ambition in itertools.product(markets, *settings):
        if chosen(arguments, [name := f"{path.stem}-{assets}-{ambition}"]):
            yield "portfolios", name, portfolio(*read_market(path), assets, ambition)


def disagree(problem: qbb.Problem, ours: Outcome, theirs: Outcome) -> bool:
    """Whether either's bound is above the other's point."""
    for one, other in ((ours, theirs), (theirs, ours)):
        if other.x is not None:
            value = sense(problem) * objective_at(problem, np.array(other.x))
            if one.bound > value + _AGREED * abs(value):
                return True
    return False


def main() -> int:
    parser = new_parser(__doc__, 20.0, "each solver on each instance")
    parser.add_argument("--held-out", action="store_true", help="portfolios that were not tuned on")
    parser.add_argument("--without-scip", action="store_true", help="it takes most of the time")
    arguments = parser.parse_args()
    cap, wrong = arguments.cap, []
    times: dict[str, list[dict[str, float]]] = {}
    print_machine(["pyscipopt", "cplex"])
    run_qbb(portfolio(np.arange(3.0), np.eye(3), 2, 0.1), cap)
    run_qbb(qbb.Problem([[1.0]]), cap)
    print_header("instance", "variables", "integers", "rows", "objective", "qbb", "SCIP", "CPLEX")
    for group, name, problem in instances(arguments, arguments.held_out):
        outcomes = {"qbb": run_qbb(problem, cap)}
        if not arguments.without_scip:
            outcomes["SCIP"] = run_scip(problem, cap)
        if max(problem.A.shape) <= CPLEX_SIZE:
            outcomes["CPLEX"] = run_cplex(problem, cap)
        ours = outcomes["qbb"]
        wrong += [
            f"{name} ({peer})" for peer, one in outcomes.items() if disagree(problem, ours, one)
        ]
        seconds = {peer: counted(one.seconds, one.proved, cap) for peer, one in outcomes.items()}
        times.setdefault(group, []).append(seconds)
        value = "" if ours.x is None else f"{objective_at(problem, np.array(ours.x)):.7g}"
        cells = [seconds.get(peer) for peer in ("qbb", "SCIP", "CPLEX")]
        shown = ["-" if t is None else "cap" if t >= cap else f"{t:.2f}" for t in cells]
        print_row(
            name, problem.c.size, problem.integrality.sum(), problem.lower.size, value, *shown
        )
    print_header("set", "peer", "instances", "qbb", "peer's", "ratio", "qbb lost", text_columns=2)
    for (group, rows), peer in itertools.product(times.items(), ("SCIP", "CPLEX")):
        pairs = np.array([(row["qbb"], row[peer]) for row in rows if peer in row]).reshape(-1, 2)
        if pairs.size:
            means = [shifted_mean(column) for column in pairs.T]
            both = [f"{m:.2f} ({(t < cap).sum()})" for m, t in zip(means, pairs.T, strict=True)]
            lost = (pairs[:, 0] > pairs[:, 1]).sum()
            print_row(group, peer, len(pairs), *both, f"{means[1] / means[0]:.2f}x", lost)
    print("\nDisagreements:", ", ".join(wrong) or "none")
    return bool(wrong)


if __name__ == "__main__":
    sys.exit(main())
