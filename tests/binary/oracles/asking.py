"""Problems of each structure in disguise, and one call on an oracle."""

import numpy as np

from qbb.binary.oracles.structure import CARDINALITY, KNAPSACK, TRANSPORT
from tests.support.cases import Case
from tests.support.inside import call_oracle

SHAPES = {
    "choice": CARDINALITY,
    "cardinality": CARDINALITY,
    "knapsack": KNAPSACK,
    "assignment": TRANSPORT,
    "transport": TRANSPORT,
}


def ask(engine, cost, ceiling, budget, rng):
    """Return the bound and the vertex found, for a cost on the free variables."""
    w, rows = engine.w, engine.form.model.rows
    free = w.domain.active & (w.domain.choices[engine.form.model.groups.of] > 1)
    cost[~free] = 0.0
    local = np.append(cost[free], np.zeros((~free).sum()))
    duals = np.abs(cost).max() * rng.random(rows.lower.size) * rng.integers(2)
    if w.oracle.state.structure == TRANSPORT:
        duals *= np.where(np.isfinite(rows.lower), rng.choice([-1, 1], duals.size), 1)
    w.oracle.found.state.extra_work = budget
    bound = call_oracle(w, local, duals, ceiling, budget)
    engine.check()
    z = (w.domain.active & ~free).astype(float)
    z[w.sub.variable[w.oracle.found.best[: w.sub.size.groups]]] = 1.0
    return bound, z if w.oracle.found.state.count else None


def linear_case(A, lower, upper, label=""):
    n = A.shape[1]
    return Case(label, np.zeros((n, n)), np.zeros(n), A, np.asarray(lower), np.asarray(upper))


def shaped(shape, seed, large=False):
    """The rows are scaled and some negated, and the variables shuffled."""
    rng = np.random.default_rng(seed)
    make = _sites if SHAPES[shape] == TRANSPORT else _one_row
    A, lower, upper = make(rng, shape, large)
    factor = rng.choice([1.0, -1.0, 3.0, -0.1, 7e5], len(A))
    sides = np.sort([factor * lower, factor * upper], axis=0)
    A = factor[:, None] * A[:, rng.permutation(A.shape[1])]
    return linear_case(A, *sides, f"shaped({shape!r}, {seed}, {large})")


def _one_row(rng, shape, large):
    n = 60 if large else int(rng.integers(4, 12))
    group = np.where(rng.random(n) < rng.choice([0.0, 0.7]), rng.integers(n // 3, size=n), -1)
    A = (group == np.unique(group[group >= 0])[:, None]).astype(float)
    lower, upper = rng.choice([1.0, -np.inf], len(A)), np.ones(len(A))
    if shape == "choice":
        return A, lower, upper
    if shape == "cardinality":
        row, k = (rng.random(n) < 0.8).astype(float), int(rng.integers(2, n // 2 + 1))
        sides = [[(k, k)], [(-np.inf, k)], [(k, np.inf)], [(k, k + 2)], [(k, n), (0, k + 1)]]
        low, high = np.array(sides[rng.integers(5)]).T
    else:
        row = rng.integers(rng.choice([1, -30]), 50, n) + rng.integers(2) * rng.random(n)
        row[:2] = 51, 52
        low, high = [-np.inf], [np.floor(rng.uniform(0.0, 0.6) * np.abs(row).sum()) + 0.5]
    return np.vstack([A, *[row] * len(low)]), np.append(lower, low), np.append(upper, high)


def _sites(rng, shape, large):
    """A tenth of the variables are missing."""
    if shape == "assignment":
        groups, sites = [(3, 3), (3, 4), (2, 5), (12, 12), (9, 14)][
            3 + rng.integers(2) if large else rng.integers(3)
        ]
        most = np.ones(sites)
        fewest = np.where(rng.random(sites) < rng.choice([0.0, groups / sites]), 1.0, -np.inf)
    else:
        groups, sites = (20, 5) if large else [(4, 3), (6, 2)][rng.integers(2)]
        fewest = rng.integers(1, groups // sites + 1, sites).astype(float)
        most = np.maximum(fewest + rng.integers(0, groups // 2, sites), 2.0)
    A = np.vstack(
        [np.kron(np.eye(groups), np.ones(sites)), np.kron(np.ones(groups), np.eye(sites))]
    )
    present = rng.random(A.shape[1]) < 0.9
    present[np.arange(groups) * sites + np.arange(groups) % sites] = True
    ones = np.ones(groups)
    optional = shape == "transport" or (fewest < 0).all()
    needed = ones * (not optional or rng.random() < 0.7)
    return A[:, present], np.append(needed, fewest), np.append(ones, most)
