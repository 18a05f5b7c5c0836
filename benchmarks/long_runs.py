"""The original Cordeau files on two threads, and the longer ones on one thread as well."""

import qbb
from benchmarks.instances import instance, names, new_parser
from benchmarks.tables import print_header, print_machine, print_row

_LONG_TREE = 4.0  # seconds on two threads


def main() -> int:
    parser = new_parser(__doc__, 3600.0, "each run")
    parser.add_argument("--longest", type=float, default=3600.0, help="run to repeat on one thread")
    arguments = parser.parse_args()
    print_machine()
    titles = "value", "gap", "seconds", "tree, s", "nodes", "one thread: seconds", "tree, s"
    print_header("instance", *titles, "speed-up of the tree", "of the whole")
    wrong = []
    for name in names(arguments, "cordeau"):
        problem = instance(arguments.data, name, "original")
        two = qbb.solve(problem, threads=2, time_limit=arguments.cap)
        proved, tree = two.status == "optimal", two.times.tree
        cells = [f"{two.objective:,.0f}", "proved" if proved else f"{two.gap:.2%}"]
        cells += [f"{two.seconds:.2f}", f"{tree:.2f}", f"{two.nodes:,}", "", "", "", ""]
        if proved and tree >= _LONG_TREE and two.seconds <= arguments.longest:
            one = qbb.solve(problem, threads=1)
            cells[-4:-2] = f"{one.seconds:.2f}", f"{one.times.tree:.2f}"
            cells[-2:] = f"{one.times.tree / tree:.2f}x", f"{one.seconds / two.seconds:.2f}x"
            wrong += [name] * (one.objective != two.objective)
        print_row(name, *cells)
    print("\nDifferent optima:", ", ".join(wrong) or "none")
    return 1 if wrong else 0


if __name__ == "__main__":
    raise SystemExit(main())
