"""One Dask worker against two, on runs of about a minute or more, and the coordinator's cost."""

import resource

import qbb
from benchmarks.instances import chosen, new_parser
from benchmarks.tables import print_header, print_machine, print_row
from qbb.binary.search.warmup import load_kernels
from qbb.tree.connect import connected

_FILES = {
    "be150.8.1": "qubo/be150.8.1.sparse",
    "g05_80.0": "maxcut/g05_80.0",
    "50-10-95": "gqap/cordeau/50-10-95.txt",
}


def main() -> int:
    arguments = new_parser(__doc__, 900.0, "each run").parse_args()
    print_machine(["distributed"])
    print_header(
        "instance",
        "workers",
        "seconds",
        "tree, s",
        "nodes",
        "coordinator's CPU, s",
        "speed-up",
    )
    for name in chosen(arguments, _FILES):
        problem, first = qbb.read(arguments.data / _FILES[name]), None
        for workers in (1, 2):
            with connected(None, workers) as client:
                client.run(load_kernels)
                load_kernels()
                before = sum(resource.getrusage(resource.RUSAGE_SELF)[:2])
                result = qbb.solve(problem, client=client, threads=1, time_limit=arguments.cap)
                used = sum(resource.getrusage(resource.RUSAGE_SELF)[:2]) - before
            first = first or result
            if (result.status, result.objective) != ("optimal", first.objective):
                return 1
            times = f"{result.seconds:.1f}", f"{result.times.tree:.1f}"
            gain = f"{first.seconds / result.seconds:.2f}x"
            print_row(
                name,
                workers,
                *times,
                f"{result.nodes:,}",
                f"{used:.1f}",
                gain,
            )
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
