"""Random small problems that are made to trigger each reduction."""

import functools
import itertools

import numpy as np
from hypothesis import strategies as st
from scipy.linalg import block_diag

from qbb.presolve.reduce import presolve
from qbb.runtime.limits import Limits
from tests.support.cases import SCALES, Case, _numbers, make_case


def reduced(problem, start=None):
    return presolve(problem, start, Limits(None))


def _planted(rng, A, equal=0.3):
    """Sides that a random point meets, or now and then just misses."""
    activity = A @ rng.integers(0, 2, A.shape[1]) + (rng.random(len(A)) < 0.02)
    kind = rng.choice(3, len(A), p=[equal, (1 - equal) / 2, (1 - equal) / 2])
    return A, np.where(kind == 1, -np.inf, activity), np.where(kind == 2, np.inf, activity)


def _random_objective(rng, n, scale, density=0.6):
    return _numbers(rng, (n, n), scale) * (rng.random((n, n)) < density), _numbers(rng, n, scale)


def _short_rows(rng, m, n, most, values):
    A = np.zeros((m, n))
    for a in A:
        columns = rng.choice(n, rng.integers(1, most + 1), replace=False)
        a[columns] = rng.choice(values, columns.size)
    return A


def _forcing(rng, scale):
    n, values = 10, [[-7, -2, -1, 1, 1, 3, 9], [-0.7, 0.1, 0.2, 0.3, 1, 2, 1e7 + 0.1]]
    A = _short_rows(rng, rng.integers(2, 7), n, 5, values[rng.integers(2)])
    return *_random_objective(rng, n, scale), *_planted(rng, A)


def _implied(rng, scale):
    n = 10
    point, A = rng.integers(0, 2, n), np.zeros((rng.integers(1, 8), n))
    for a in A:
        i, j = rng.choice(n, 2, replace=False)
        a[[i, j]] = rng.choice([1, -3]) * np.array([1, -1 if point[i] == point[j] else 1])
    others = _short_rows(rng, rng.integers(3), n, 6, [[1, 2, -3], [0.1, 0.7]][rng.integers(2)])
    lower = np.append(A @ point, np.full(len(others), -np.inf))
    upper = np.append(A @ point, others @ point + 1)
    return *_random_objective(rng, n, scale), np.vstack([A, others]), lower, upper


def _dominated(rng, scale):
    n = 11
    A = _short_rows(rng, rng.integers(3), n, 6, [[1, 2, 3, -1], [0.3, 1, 1.7]][rng.integers(2)])
    return *_random_objective(rng, n, scale, 0.12), *_planted(rng, A, equal=0.1)


def _cut(rng, scale):
    n = 10
    W = np.triu(_random_objective(rng, n, scale, rng.choice([0.25, 0.9]))[0], 1)
    c = (W + W.T).sum(axis=1)
    c[0] += _numbers(rng, 1, scale)[0] * (rng.random() < 0.2)
    return -W - W.T, c, *_planted(rng, _short_rows(rng, int(rng.random() < 0.2), n, 3, [1]))


def _bisection(rng, scale):
    n = 10
    Q, c, *_ = _cut(rng, scale)
    weights = rng.integers(1, rng.choice([2, 5]), (1, n)).astype(float)
    total = weights.sum(axis=1)
    lower = total // 2 - rng.integers(2)
    return Q, c, weights, lower, total - lower + (rng.random() < 0.2)


def _parallel(rng, scale):
    n = 8
    base = _short_rows(rng, 2, n, 8, [[1, 2, -3, 5], [0.1, 0.2, -0.7]][rng.integers(2)])
    A = base[rng.integers(0, 2, 6)] * rng.choice([1, -1, 2, 3, -6, 0.5], (6, 1))
    A, lower, upper = _planted(rng, A, equal=0.1)
    width = rng.integers(0, 3, 6) * np.abs(A).max(axis=1) * 0.75
    return *_random_objective(rng, n, scale), A, lower - width, upper + width


def _conflicting(rng, scale):
    n, density = 10, rng.uniform(0.15, 0.7)
    edges = [pair for pair in itertools.combinations(range(n), 2) if rng.random() < density]
    A = np.array([np.isin(np.arange(n), edge) for edge in edges], dtype=float).reshape(-1, n)
    others, low, high = _planted(rng, _short_rows(rng, rng.integers(3), n, 4, [1, 1, 1, -1, 2]))
    cover = _short_rows(rng, rng.integers(2), n, 4, [1])
    lower = np.concatenate([np.full(len(A), -np.inf), low - 1, np.ones(len(cover))])
    upper = np.concatenate([np.ones(len(A)), high, rng.choice([1, np.inf], len(cover))])
    return *_random_objective(rng, n, scale), np.vstack([A, others, cover]), lower, upper


def _sites(rng, scale):
    """Identical sites, or sites in a line or a ring. Sometimes one number spoils the symmetry."""
    facilities, sites = [(4, 3), (3, 4), (6, 2), (3, 3), (2, 6)][rng.integers(5)]
    gaps = np.abs(np.subtract.outer(np.arange(sites), np.arange(sites)))
    distance = [gaps, np.minimum(gaps, sites - gaps), gaps > 0][rng.integers(3)]
    Q = np.kron(_numbers(rng, (facilities, facilities), scale), distance)
    c = np.repeat(_numbers(rng, facilities, scale), sites)
    weights = rng.integers(1, 5, facilities) * rng.choice([1, 0.7])
    room = np.full(sites, np.ceil(weights.sum() / sites) + rng.integers(3))
    loads = np.kron(weights, np.eye(sites))
    spoiled = [Q[0], c, room, loads[0], np.zeros(1), np.zeros(1), np.zeros(1)][rng.integers(7)]
    spoiled[rng.integers(spoiled.size)] += rng.choice([-1, 1])
    A = np.vstack([np.kron(np.eye(facilities), np.ones(sites)), loads])
    lower = np.append(np.ones(facilities), np.full(sites, -np.inf))
    return Q, c, A, lower, np.append(np.ones(facilities), room)


def _qap(rng, scale):
    """Either side may be symmetric, or both."""
    gaps = np.abs(np.subtract.outer(np.arange(4), np.arange(4)))
    twins = rng.integers(0, 3, 4)
    kinds = [gaps, np.minimum(gaps, 4 - gaps), rng.integers(0, 4, (3, 3))[twins][:, twins]]
    kinds.append(rng.integers(0, 5, (4, 4)))
    Q = np.kron(kinds[rng.integers(4)], kinds[rng.integers(4)]) * _numbers(rng, 1, scale)
    A = np.vstack([np.kron(np.eye(4), np.ones(4)), np.kron(np.ones(4), np.eye(4))])
    return Q, np.zeros(16), A, np.ones(8), np.ones(8)


def _blocks(rng, scale):
    cases = []
    while sum(case.c.size for case in cases) < 9:
        rows = rng.choice(["none", "cardinality", "general", "at most one"])
        case = make_case(rng.integers(2**32), "indefinite", rows, scale)
        if 2 <= case.c.size <= 5:
            cases.append(case)
    Q, A = (block_diag(*(getattr(case, name) for case in cases)) for name in "QA")
    c, lower, upper = (
        np.concatenate([getattr(case, name) for case in cases]) for name in ("c", "lower", "upper")
    )
    return Q, c, A, lower, upper


KINDS = {
    make.__name__[1:]: make
    for make in (
        _forcing, _implied, _dominated, _cut, _bisection, _parallel, _conflicting, _sites, _qap,
        _blocks,
    )
}  # fmt: skip


@functools.cache
def _all_points(n):
    return (np.arange(2**n)[:, None] >> np.arange(n) & 1).astype(float)


class ShuffledCase(Case):
    def points(self):
        """Row by row, since most of a QAP's 65,536 points fail the first."""
        X = _all_points(self.c.size)
        for a, lower, upper in zip(self.A, self.lower, self.upper, strict=True):
            activity = X @ a
            X = X[(lower - 1e-3 <= activity) & (activity <= upper + 1e-3)]
        return X[self.feasible(X)]


def make_reducible(seed, kind, scale="whole"):
    rng = np.random.default_rng(seed)
    Q, c, A, lower, upper = KINDS[kind](rng, scale)
    columns, rows = rng.permutation(c.size), rng.permutation(len(A))
    return ShuffledCase(
        f"make_reducible({seed}, {kind!r}, {scale!r})",
        Q[columns][:, columns],
        c[columns],
        A[rows][:, columns],
        lower[rows],
        upper[rows],
        offset=float(_numbers(rng, 1, scale)[0]) * rng.integers(2),
        maximize=bool(rng.integers(2)),
    )


def reducible(kinds=tuple(KINDS), scales=SCALES):
    parts = st.integers(0, 2**32), st.sampled_from(kinds), st.sampled_from(scales)
    return st.builds(make_reducible, *parts)
