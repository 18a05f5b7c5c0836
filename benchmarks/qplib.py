"""QPLIB on two threads. Exits with 1 if a bound excludes a published value."""

import qbb
from benchmarks.instances import chosen, new_parser
from benchmarks.releases import SETS, Run, contradicts, published
from benchmarks.tables import print_header, print_machine, print_row


def main() -> int:
    arguments = new_parser(__doc__, 60.0, "each run").parse_args()
    data, known = arguments.data, published(arguments.data)
    paths = sorted(path for one in SETS["qplib"].patterns for path in data.glob(one))
    proved, wrong = [], []
    print_machine()
    print_header("instance", "variables", "seconds", "gap", "root")
    for path in (path for path in paths if chosen(arguments, [path.stem])):
        problem = qbb.read(path)
        result = qbb.solve(problem, threads=2, time_limit=arguments.cap)
        proved.append(result.status == "optimal")
        run = Run(result.seconds, proved[-1], result.objective, result.bound)
        value = known.get(path.relative_to(data).as_posix(), {}).get("value")
        if value and contradicts(run, float(value), problem.maximize):
            wrong.append(path.stem)
        gap = "proved" if run.proved else f"{result.gap:.2%}"
        print_row(path.stem, problem.c.size, f"{run.seconds:.1f}", gap, result.root.reformulation)
    print(f"\nProved: {sum(proved)} of {len(proved)}")
    print("Bounds that exclude a known value:", ", ".join(wrong) or "none")
    return 1 if wrong else 0


if __name__ == "__main__":
    raise SystemExit(main())
