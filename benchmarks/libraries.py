"""The public instances beyond the GQAP: QAPLIB, quadratic knapsacks, QUBO and Max-Cut."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.optimize import LinearConstraint

import qbb
from qbb.model.arrays import Floats


def _qap(path: Path) -> qbb.Problem:
    numbers = np.array(path.read_text().split(), dtype=float)
    n = int(numbers[0])
    flow, distance = numbers[1:].reshape(2, n, n)
    A = np.vstack([np.kron(np.eye(n), np.ones(n)), np.kron(np.ones(n), np.eye(n))])
    return qbb.Problem(np.kron(flow, distance), None, LinearConstraint(A, 1, 1))


def _knapsack(path: Path) -> qbb.Problem:
    _, size, *words = path.read_text().partition("Comments")[0].split()
    n, numbers = int(size), np.array(words, dtype=float)
    Q = np.zeros((n, n))
    Q[np.triu_indices(n, 1)] = numbers[n : -n - 2]
    row = LinearConstraint(numbers[-n:], -np.inf, numbers[-n - 1])
    return qbb.Problem(Q, numbers[:n], row, maximize=True)


def _symmetric(path: Path) -> Floats:
    numbers = np.array(path.read_text().split(), dtype=float)
    i, j, values = numbers[2:].reshape(-1, 3).T
    M = np.zeros((int(numbers[0]),) * 2)
    np.add.at(M, (i.astype(int) - 1, j.astype(int) - 1), values)
    return M + M.T - np.diag(M.diagonal())


def _cut(path: Path) -> qbb.Problem:
    weights = _symmetric(path)
    return qbb.Problem(-weights, weights.sum(axis=1), maximize=True)


LIBRARIES: dict[str, tuple[str, Callable[[Path], qbb.Problem]]] = {
    "qaplib": (".dat", _qap),
    "qkp": (".txt", _knapsack),
    "qubo": (".sparse", lambda path: qbb.Problem(_symmetric(path))),
    "maxcut": ("", _cut),
}


def members(data: Path, library: str) -> list[str]:
    suffix = LIBRARIES[library][0]
    return sorted(path.name.removesuffix(suffix) for path in data.glob(f"{library}/*{suffix}"))


def member(data: Path, library: str, name: str) -> qbb.Problem:
    suffix, read = LIBRARIES[library]
    return read(data / library / f"{name}{suffix}")
