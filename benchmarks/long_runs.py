"""The original Cordeau files on two threads, each with a proof that is then checked."""

import tempfile
import time
from pathlib import Path

import qbb
from benchmarks.instances import instance, names, new_parser
from benchmarks.tables import print_header, print_machine, print_row


def main() -> int:
    arguments = new_parser(__doc__, 3600.0, "each run").parse_args()
    print_machine()
    titles = "value", "gap", "seconds", "tree, s", "nodes", "cuts", "proof, MB", "check, s"
    print_header("instance", *titles)
    rejected = []
    for name in names(arguments, "cordeau"):
        problem = instance(arguments.data, name, "original")
        with tempfile.TemporaryDirectory() as folder:
            proof = Path(folder) / "proof"
            result = qbb.solve(problem, threads=2, time_limit=arguments.cap, proof=proof)
            start = time.perf_counter()
            verdict = qbb.check(problem, proof)
            checking, size = time.perf_counter() - start, proof.stat().st_size
        gap = "proved" if verdict.status == "optimal" else f"{result.gap:.2%}"
        cells = [f"{result.objective:,.0f}", gap, f"{result.seconds:.2f}"]
        cells += [f"{result.times.tree:.2f}", f"{result.nodes:,}", str(result.root.cuts)]
        print_row(name, *cells, f"{size / 1e6:.1f}", f"{checking:.1f}")
        rejected += [name] * (not verdict)
    print("\nRejected proofs:", ", ".join(rejected) or "none")
    return 1 if rejected else 0


if __name__ == "__main__":
    raise SystemExit(main())
