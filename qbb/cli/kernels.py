"""What `qbb compile` runs: between them, these loaders call every entry point."""

import tempfile
from functools import partial
from pathlib import Path

import qbb
from qbb.binary.search import warmup
from qbb.boxes.cutting import trial
from qbb.boxes.search import knapsacks, prepare
from qbb.large_plants import annealer as plant_annealer
from qbb.local_search import annealer
from qbb.model.problem import rows
from qbb.runtime.compilers import Loader


def _load_checker() -> None:
    """Prove and check a problem in which presolve fixes one variable and a tree does the rest."""
    Q = [[0, 3, -4, 2, 0], [0, 0, 5, -3, 0], [0, 0, 0, 4, 0], [0, 0, 0, 0, 0], [0, 0, 0, 0, 0]]
    problem = qbb.Problem(Q, [-1, -2, -1, -2, -1], rows([[2, 3, 4, 5, 9]], 5, 8))
    with tempfile.TemporaryDirectory() as folder:
        qbb.solve(problem, proof=Path(folder, "proof"))
        qbb.check(problem, Path(folder, "proof"))


LOADERS: tuple[Loader, ...] = (
    *warmup.SEARCH,
    prepare.load_kernels,
    warmup.load_separators,
    warmup.load_splitting,
    partial(annealer.load_kernels, True),
    partial(annealer.load_kernels, False),
    plant_annealer.load_kernels,
    trial.load_kernels,
    knapsacks.load_kernels,
    warmup.load_recording,
    _load_checker,
)
