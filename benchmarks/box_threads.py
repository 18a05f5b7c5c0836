"""The trees of boxes on one thread and on two."""

import qbb
from benchmarks.instances import chosen, new_parser
from benchmarks.mixed import instances
from benchmarks.tables import print_header, print_machine, print_row

_NAMES = ("netmod_kar1", "unitcommit1", "slay10m", "port4-10-0.1", "QPLIB_3738")


def main() -> None:
    arguments = new_parser(__doc__, 20.0, "each run").parse_args()
    arguments.only = chosen(arguments, _NAMES)
    problems = {name: problem for _, name, problem in instances(arguments)}
    for path in arguments.data.glob("qplib/*.lp"):
        problems |= {path.stem: qbb.read(path)} if chosen(arguments, [path.stem]) else {}
    print_machine()
    print("A cell has the seconds, with the nodes in brackets. A speed-up needs two closed runs.")
    print_header("instance", "one thread", "two", "speed-up", "in nodes a second of the tree")
    for name, problem in problems.items():
        one, two = runs = [qbb.solve(problem, threads=k, time_limit=arguments.cap) for k in (1, 2)]
        closed = one.status == two.status == "optimal"
        paces = [max(run.nodes, 1) / max(run.times.tree, 1e-9) for run in runs]
        cells = [f"{run.seconds:.1f} ({run.nodes:,})" for run in runs]
        ratio = f"{one.seconds / two.seconds:.2f}x" if closed else "-"
        print_row(name, *cells, ratio, f"{paces[1] / paces[0]:.2f}x")


if __name__ == "__main__":
    main()
