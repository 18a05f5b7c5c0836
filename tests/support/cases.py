"""Random small problems of every kind, and their true answers by enumeration.

Those of plain whole numbers come from `qbb.testing`, and shrink. The others are made from a seed:
they have real numbers, convex objectives and degenerate rows, which `qbb.testing` does not draw.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import qbb
from qbb.testing import problems
from qbb.testing.source import problem_source

OBJECTIVES = ["indefinite", "convex", "concave", "low rank", "linear", "zero", "sparse", "ties"]
ROWS = ["none", "assignment", "permutation", "cardinality", "at most one", "general", "degenerate"]
SCALES = ["whole", "real", "tiny", "huge", "huge whole", "mixed"]
TAME = {"scales": ["whole", "real", "tiny", "huge"], "row_scales": ["whole", "real"]}
_KINDS = {
    "none": ["qubo"],
    "assignment": ["gqap"],
    "general": ["general", "knapsack", "infeasible"],
}


@dataclass
class Case:
    label: str
    Q: np.ndarray
    c: np.ndarray
    A: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    offset: float = 0.0
    maximize: bool = False
    sparse: bool = False

    @classmethod
    def of(cls, problem):
        arrays = problem.Q.toarray(), problem.c, problem.A.toarray(), problem.lower, problem.upper
        return cls(problem_source(problem), *arrays, problem.offset, problem.maximize)

    def __repr__(self):
        return self.label

    def problem(self):
        wrap = sp.csr_matrix if self.sparse else np.asarray
        rows = [LinearConstraint(wrap(self.A), self.lower, self.upper)] if len(self.A) else []
        return qbb.Problem(wrap(self.Q), self.c, rows, self.offset, self.maximize)

    def points(self):
        X = np.array(list(itertools.product([0.0, 1.0], repeat=self.c.size)))
        return X[self.feasible(X)]

    def feasible(self, X):
        """By the tolerance that docs/solve.md states."""
        terms = np.count_nonzero(self.A, axis=1)
        activity, slip = X @ self.A.T, (terms + 1) * np.finfo(float).eps * (X @ np.abs(self.A).T)
        return ((activity >= self.lower - slip) & (activity <= self.upper + slip)).all(axis=-1)

    def values(self, X):
        return np.einsum("pi,ij,pj->p", X, self.Q, X) + X @ self.c + self.offset

    def optimum(self):
        """None if the problem is infeasible."""
        values = self.values(self.points())
        return float((max if self.maximize else min)(values)) if values.size else None

    def sense(self):
        return -1 if self.maximize else 1

    def size(self):
        """The largest coefficient of the objective, which the solvers' tolerances follow."""
        return max(np.abs(self.Q).max(), np.abs(self.c).max()) or 1.0

    def noise(self):
        """What rounding may do to one evaluation of the objective."""
        return 1e-14 * (np.abs(self.Q).sum() + np.abs(self.c).sum() + abs(self.offset))


def make_case(seed, objective="indefinite", rows="assignment", scale="whole", row_scale="whole"):
    rng = np.random.default_rng(seed)
    A, lower, upper = _rows(rng, rows, row_scale)
    n = A.shape[1]
    Q, c = _objective(rng, objective, n, scale)
    order = rng.permutation(n)
    return Case(
        f"make_case({seed}, {objective!r}, {rows!r}, {scale!r}, {row_scale!r})",
        Q,
        c,
        A[:, order],
        lower,
        upper,
        offset=float(_numbers(rng, 1, scale)[0]) * rng.integers(2),
        maximize=bool(rng.integers(2)),
        sparse=bool(rng.integers(2)),
    )


def cases(objectives=OBJECTIVES, rows=ROWS, scales=SCALES, row_scales=SCALES):
    parts = (st.sampled_from(part) for part in (objectives, rows, scales, row_scales))
    seeded = st.builds(make_case, st.integers(0, 2**32), *parts)
    kinds = [kind for one in rows for kind in _KINDS.get(one, [])]
    if not (kinds and "indefinite" in objectives and "whole" in scales and "whole" in row_scales):
        return seeded
    kinds += ["badly_scaled"] * ("general" in rows and scales == row_scales == SCALES)
    return sometimes(problems(kinds).map(Case.of), seeded)


def sometimes(plain, others):
    """A quarter are plain, and a failure shrinks towards those."""
    return st.sampled_from([plain, others, others, others]).flatmap(lambda chosen: chosen)


def convex_cases(**kinds):
    """Convex when minimised, concave when maximised."""

    def turned(case):
        case.Q = -case.Q if case.maximize else case.Q
        case.label += " turned convex"
        return case

    return cases(["convex", "low rank", "linear"], **kinds).map(turned)


def check_answer(case, result, gap=1e-6):
    """The result of a finished run, against enumeration."""
    optimum, sense = case.optimum(), case.sense()
    if optimum is None:
        assert (result.status, result.x, result.objective) == ("infeasible", None, None)
        assert result.bound == sense * np.inf
        return
    noise = case.noise()
    assert result.status == "optimal"
    assert case.feasible(result.x)
    assert result.objective == pytest.approx(case.values(result.x[None])[0], abs=noise, rel=0)
    assert result.gap <= gap
    sizes = np.abs(np.append(np.triu(case.Q + case.Q.T, 1), case.c + case.Q.diagonal()))
    smallest = sizes[sizes > 0].min() if sizes.any() else 0.0
    assert abs(result.objective - optimum) <= gap * max(abs(result.objective), smallest) + noise
    reported = [result.root.continuous, result.root.chr, *(step.bound for step in result.history)]
    for bound in [result.bound, *reported]:
        assert bound is None or sense * bound <= sense * optimum + noise


def check_timed_answer(case, result):
    """The result of a run that its time limit may have stopped, against enumeration."""
    optimum, sense = case.optimum(), case.sense()
    assert result.x is None or case.feasible(result.x)
    if optimum is None:
        assert result.status in ("time_limit", "infeasible")
    else:
        assert result.status == "time_limit" or result.gap <= 1e-6
        assert sense * result.bound <= sense * optimum + case.noise()


def _numbers(rng, shape, scale):
    if scale == "whole":
        return rng.integers(-20, 21, shape).astype(float)
    if scale == "huge whole":
        return rng.integers(-3, 4, shape) * 333_333_333.0 + rng.integers(-2, 3, shape)
    if scale == "mixed":
        return rng.choice([-1.0, 1.0], shape) * 10.0 ** rng.uniform(-6, 9, shape)
    return rng.normal(size=shape) * {"real": 1.0, "tiny": 1e-6, "huge": 1e9}[scale]


def _objective(rng, kind, n, scale):
    Q, c = _numbers(rng, (n, n), scale), _numbers(rng, n, scale)
    if kind in ("convex", "concave", "low rank"):
        M = rng.integers(-3, 4, (n, 1 if kind == "low rank" else n))
        sizes = np.abs(_numbers(rng, M.shape[1], scale))
        Q = (M * sizes) @ M.T * (-1 if kind == "concave" else 1)
    elif kind in ("linear", "zero"):
        Q, c = 0 * Q, c * (kind == "linear")
    elif kind == "sparse":
        Q = Q * (rng.random((n, n)) < 0.2)
    elif kind == "ties":
        Q, c = Q[0, 0] * rng.integers(0, 2, (n, n)), c[0] * rng.integers(0, 2, n)
    return Q, c


def _rows(rng, kind, scale):
    if kind in ("assignment", "permutation"):
        return _assignment_rows(rng, kind == "permutation", scale)
    n = int(rng.integers(1, 12))
    if kind == "none":
        return np.zeros((0, n)), np.zeros(0), np.zeros(0)
    if kind == "cardinality":
        k = float(rng.integers(n + 1))
        return np.ones((1, n)), np.array([k - rng.integers(2)]), np.array([k])
    if kind == "at most one":
        A = (rng.random((3, n)) < 0.4).astype(float)
        return A, rng.choice([-np.inf, 0.0, 1.0], 3), np.ones(3)
    m = int(rng.integers(1, 5))
    A = _numbers(rng, (m, n), scale) * (rng.random((m, n)) < 0.7)
    # Sides are met exactly by a planted point; with a second one the rows often conflict.
    planted = rng.integers(0, 2, (2, n))
    middle = np.array([math.fsum(a * planted[int(rng.random() < 0.2)]) for a in A])
    width = np.abs(_numbers(rng, (2, m), scale))
    lower = middle - np.choose(rng.integers(3, size=m), [0.0, width[0], np.inf])
    upper = middle + np.choose(rng.integers(3, size=m), [0.0, width[1], np.inf])
    if kind == "degenerate":  # a repeated row, an empty one, and a fixed variable
        value = float(planted[0, 0])
        A = np.vstack([A, 2 * A[:1], np.zeros(n), np.eye(n)[0]])
        lower = np.append(lower, [2 * lower[0], rng.choice([-1.0, 0.0, 0.0, 0.0, 1.0]), value])
        upper = np.append(upper, [2 * upper[0], 1.0, value])
    return A, lower, upper


def _assignment_rows(rng, permutation, scale):
    facilities, sites = [(3, 3), (2, 2)][rng.integers(2)]
    if not permutation:
        facilities, sites = [(4, 3), (6, 2), (3, 4), (5, 2), (2, 3)][rng.integers(5)]
    weights = np.ones(facilities) if permutation else np.abs(_numbers(rng, facilities, scale))
    A = np.vstack([np.kron(np.eye(facilities), np.ones(sites)), np.kron(weights, np.eye(sites))])
    room = weights.sum() / sites * rng.uniform(0.8, 2.0, sites)
    lower = np.append(np.ones(facilities), np.full(sites, 1.0 if permutation else -np.inf))
    return A, lower, np.append(np.ones(facilities), np.ones(sites) if permutation else room)
