"""Cardinality-constrained portfolios from OR-Library's means and covariances."""

from pathlib import Path

import numpy as np
import scipy.sparse as sp

import qbb
from qbb.model.arrays import Floats
from qbb.model.problem import rows

LEAST_HOLDING = 0.01


def read_market(path: Path) -> tuple[Floats, Floats]:
    """The mean returns and their covariance."""
    numbers = np.array(path.read_text().split(), dtype=float)
    n = int(numbers[0])
    mean, deviation = numbers[1 : 1 + 2 * n].reshape(n, 2).T
    i, j, value = numbers[1 + 2 * n :].reshape(-1, 3).T
    correlation = np.zeros((n, n))
    correlation[i.astype(int) - 1, j.astype(int) - 1] = value
    correlation = np.triu(correlation) + np.triu(correlation, 1).T
    return mean, correlation * np.outer(deviation, deviation)


def portfolio(mean: Floats, covariance: Floats, assets: int, ambition: float) -> qbb.Problem:
    """The least variance, in percent squared, with at most so many assets. The return must be
    `ambition` of the way from the assets' average to the best one's."""
    n, target = mean.size, mean.mean() + ambition * (mean.max() - mean.mean())
    eye, ones, zeros = sp.eye_array(n), np.ones(n), np.zeros(n)
    constraints = [
        rows(np.append(ones, zeros), 1.0, 1.0),
        rows(np.append(100.0 * mean, zeros), 100.0 * target, np.inf),
        rows(np.append(zeros, ones), -np.inf, assets),
        rows(sp.hstack([eye, -eye]), -np.inf, 0.0),
        rows(sp.hstack([eye, -LEAST_HOLDING * eye]), 0.0, np.inf),
    ]
    Q = sp.block_diag([1e4 * covariance, sp.csr_array((n, n))])
    return qbb.Problem(Q, None, constraints, integrality=np.append(zeros, ones))
