"""What a list of solutions costs. Exits with 1 if a list's first point is not the optimum."""

import math

import numpy as np

import qbb
from benchmarks.instances import instance, names, new_parser
from benchmarks.tables import print_header, print_machine, print_row

LISTED, GLASSES = 10, 8


def spin_glass(side: int, seed: int) -> qbb.Problem:
    """Couplings of 1 and -1 on a torus, in 0-1 variables."""
    sites, rng = np.arange(side**2).reshape(side, side), np.random.default_rng(seed)
    J = np.zeros((sites.size, sites.size))
    for axis in (0, 1):
        J[sites, np.roll(sites, 1, axis)] = rng.choice([-1.0, 1.0], sites.shape)
    return qbb.Problem(4 * J, -2 * (J + J.T).sum(axis=1), offset=J.sum())


def main() -> int:
    parser = new_parser(__doc__, 10.0, "the solve for the best layout")
    arguments = parser.parse_args()
    print_machine()
    ratios, wrong = [], []
    print_header("instance", "best, s", f"{LISTED} best, s", "ratio")
    for name in names(arguments, "cordeau"):
        problem = instance(arguments.data, name, "original")
        best = qbb.solve(problem, time_limit=arguments.cap, threads=1)
        if best.status == "optimal":
            listed = qbb.solve(problem, solutions=LISTED, threads=1)
            ratios.append(listed.seconds / best.seconds)
            wrong += [name] * (listed.objective != best.objective)
            print_row(name, *(f"{v:.2f}" for v in (best.seconds, listed.seconds, ratios[-1])))
    if ratios:
        mean = math.exp(np.mean(np.log(ratios)))
        print(f"\nGeometric mean of {len(ratios)} ratios: {mean:.2f}")
    print_header("8 x 8 spin glass", "ground states", "seconds")
    for seed in range(0 if arguments.only else GLASSES):
        result = qbb.solve(spin_glass(8, seed), solutions="optimal", threads=1)
        print_row(f"seed {seed}", f"{len(result.solutions):,}", f"{result.seconds:.2f}")
    print("\nLists that miss the optimum:", ", ".join(wrong) or "none")
    return 1 if wrong else 0


if __name__ == "__main__":
    raise SystemExit(main())
