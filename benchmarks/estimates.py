"""`qbb solve --estimate` against the whole run, on the instances that its probe does not finish."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

import qbb
from benchmarks.instances import chosen, instance, names, new_parser
from benchmarks.portfolios import portfolio, read_market
from benchmarks.tables import print_header, print_machine, print_row
from qbb.cli.solve import SAMPLE_SECONDS
from qbb.model.options import Options
from qbb.reports.forecast import estimate_of
from qbb.solver.solve import run

_FILES = (
    "qaplib/nug16b.dat",
    "qaplib/nug17.dat",
    "qaplib/had18.dat",
    "qaplib/tai15a.dat",
    "qubo/be150.8.1.sparse",
    "maxcut/g05_80.0",
    "maxcut/g05_80.1",
    "maxcut/pm1d_80.0",
    "minlplib/netmod_kar1.lp",
)


def main() -> int:
    arguments = new_parser(__doc__, 60.0, "each whole run").parse_args()
    data, errors, finished = arguments.data, [], 0
    makers: dict[str, Callable[[], qbb.Problem]] = {
        name: partial(instance, data, name, "original") for name in names(arguments, "cordeau")
    }
    makers |= {name.split("/")[1]: partial(qbb.read, data / name) for name in _FILES}
    makers["port4-10-0.1"] = partial(portfolio, *read_market(data / "portfolio/port4.txt"), 10, 0.1)
    print_machine()
    print_header("instance", "nodes", "estimate", "seconds", "estimate")
    for name in chosen(arguments, makers):
        problem = makers[name]()
        probe, outcome = run(problem, Options(time_limit=SAMPLE_SECONDS), forecast=True)
        if probe.status == "optimal":
            finished += 1
            continue
        nodes, seconds = estimate_of(probe, outcome.forecast)
        whole, shown = qbb.solve(problem, time_limit=arguments.cap), f"{seconds or math.nan:.3g}"
        over = "" if whole.status == "optimal" else "over "
        print_row(
            name, f"{over}{whole.nodes:,}", f"{nodes or 0:,}", f"{over}{whole.seconds:.1f}", shown
        )
        if not over and nodes and seconds:
            errors.append([nodes / whole.nodes, seconds / whole.seconds])
    print(f"\nThe probe finished {finished} more.")
    for what, ratios in zip(("nodes", "time"), np.reshape(errors, (-1, 2)).T, strict=True):
        if ratios.size:
            factors = np.maximum(ratios, 1.0 / ratios)
            median, worst = np.median(factors), factors.max()
            print(f"{what}: off by a factor of {median:.1f} in the median, and {worst:.1f} at most")
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
