"""The median milliseconds of a warm solve of 10 variables, beside those of an earlier commit."""

import argparse
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy.optimize import LinearConstraint

import qbb

_TURNS = 3


def problems(seed: int) -> dict[str, qbb.Problem]:
    rng = np.random.default_rng(seed)
    Q = rng.integers(-10, 11, (10, 10))
    flow, distance, installation = (rng.integers(0, 9, size) for size in [(5, 5), (2, 2), (5, 2)])
    return {
        "QUBO": qbb.Problem(Q),
        "knapsack": qbb.Problem(Q, None, LinearConstraint(rng.integers(1, 10, (1, 10)), ub=20)),
        "GQAP": qbb.gqap(flow, distance, installation, rng.integers(1, 5, 5), [9, 9]),
    }


def milliseconds(problem: qbb.Problem) -> float:
    started = time.perf_counter()
    qbb.solve(problem)
    return 1e3 * (time.perf_counter() - started)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("earlier", nargs="?", type=Path, help="a checkout of the earlier commit")
    if (earlier := parser.parse_args().earlier) is None:
        drawn = [problems(seed) for seed in range(200)]
        medians = {k: statistics.median(milliseconds(one[k]) for one in drawn) for k in drawn[0]}
        print(", ".join(f"{kind} {median:.2f}" for kind, median in medians.items()))
        return
    for label, checkout in [("earlier", earlier), ("now", Path(__file__).parents[1])] * _TURNS:
        print(f"{label}: ", end="", flush=True)
        environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
        subprocess.run([sys.executable, "-P", __file__], env=environment, check=True)


if __name__ == "__main__":
    main()
