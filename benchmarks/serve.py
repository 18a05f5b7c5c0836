"""The worker's side: a process that solves one request after another, with a checkout's qbb."""

import os
import pickle
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from benchmarks.solvers import SOLVERS, Job, Model, Outcome

STARTING = "starting"


def _practice_models() -> Iterator[Model]:
    """Yield a dense 0-1, a sparse 0-1 and a mixed model, which between them load each search."""
    random = np.random.default_rng(0)
    dense = random.integers(-9, 10, (30, 30))
    ladder = (np.eye(120, k=1) + np.eye(120, k=7)) * random.choice([-2, 2], (120, 120))
    for Q, integrality in (
        (dense, np.ones(30)),
        (ladder, np.ones(120)),
        (dense[:6] @ dense[:6].T, np.arange(6) % 2),
    ):
        n = integrality.size
        yield Model(
            Q=sp.csr_array(Q, dtype=float),
            c=-(Q + Q.T).sum(axis=1) / 2,
            offset=0.0,
            A=sp.csr_array(np.ones((1, n))),
            lower=np.array([-np.inf]),
            upper=np.array([n - 1.0]),
            lb=np.zeros(n),
            ub=np.ones(n),
            integrality=integrality,
            maximize=False,
        )


def _practise(solver: str) -> None:
    """Make the solver import its modules and load its code, so that no run is timed with that."""
    if solver.startswith("qbb"):
        for model in _practice_models():
            SOLVERS[solver](Job(model, 1.0, 1, lambda: None))


def _with_peak_memory(solver: str, job: Job, options: dict[str, object]) -> Outcome:
    """Solve, and add the most memory that the process held meanwhile, where Linux tells it."""
    is_reset = False
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # the peak starts again from what is held now
        is_reset = True
    outcome = SOLVERS[solver](job, **options)
    if not is_reset:
        return outcome
    (kilobytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return outcome._replace(megabytes=round(int(kilobytes) * 1024 / 1e6))


def main(checkout: str) -> None:
    """Answer each request on standard input with `STARTING`, and then with an `Outcome`."""
    sys.path.insert(0, checkout)
    os.chdir(checkout)
    warnings.simplefilter("ignore")
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a solver prints must not get among the answers

    def answer(message: object) -> None:
        pickle.dump(message, answers)
        answers.flush()

    practised = set()
    while True:
        solver, options, model, cap, threads = pickle.load(sys.stdin.buffer)
        try:
            if solver not in practised:
                _practise(solver)
                practised.add(solver)
            job = Job(model, cap, threads, lambda: answer(STARTING))
            answer(_with_peak_memory(solver, job, options))
        except Exception as error:
            answer(Outcome(f"error: {type(error).__name__}: {error}".strip()))


if __name__ == "__main__":
    main(sys.argv[1])
