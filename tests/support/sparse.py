"""Small 0-1 problems for branch and cut, and a way to send any problem there."""

import itertools
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import numpy as np

import qbb
from qbb.boxes.cutting.cutter import Cutter
from qbb.boxes.cutting.cycles import CycleSeparator
from qbb.model.problem import rows
from qbb.solver.sparsity import suits_simplex


def drawn(seed):
    """A Max-Cut or a QUBO, with whole or real costs of any size, and maybe some whole rows."""
    random = np.random.default_rng(seed)
    n, m = int(random.integers(2, 12)), int(random.choice([0, 0, 1, 3]))
    scale = random.choice([1.0, 1.0, 1e-7, 1e9])
    costs = [random.choice([-1.0, 1.0], (n + 1, n)), random.integers(-9, 10, (n + 1, n))]
    costs = scale * [*costs, random.normal(size=(n + 1, n))][random.integers(3)]
    Q, c = costs[:n] * (random.random((n, n)) < random.choice([0.15, 0.3, 0.9])), costs[n]
    if random.integers(2):
        W = np.triu(Q, 1) + np.triu(Q, 1).T
        Q, c = -W, W.sum(axis=1)
    A = random.integers(-3, 4, (m, n)) * (random.random((m, n)) < 0.5)
    middle = A @ random.integers(2, size=n) + (random.random(m) < 0.15)
    sides = rows(A, middle - random.choice([0, 1, np.inf], m), middle + random.choice([0, 2], m))
    offset = scale * random.choice([0.0, 2.5])
    return qbb.Problem(Q, c, sides if m else [], offset, maximize=bool(random.integers(2)))


def structured(seed):
    """A problem on a graph with conflicts, as rows or as penalties, and often a row that counts or
    weighs. Some variables stand for their complements."""
    random = np.random.default_rng(seed)
    n = int(random.integers(4, 13))
    kinds = np.triu(random.choice(4, (n, n), p=random.dirichlet([3, 2, 2, 2])), 1)
    c = -random.integers(0, 6, n).astype(float)
    Q = (kinds == 1) * random.integers(-4, random.choice([0, 5]), (n, n))
    Q = Q + (kinds == 2) * random.choice([2, 5, 40])
    A = np.eye(n)[np.argwhere(kinds == 3)].sum(axis=1)
    lower, upper = np.full(len(A), -np.inf), np.ones(len(A))
    if random.integers(4):
        weights = random.integers(1, random.choice([2, 9]), n)
        total = weights.sum() // random.integers(2, 5)
        A = np.vstack([A, weights])
        lower = np.append(lower, total - random.choice([0, 1, np.inf]))
        upper = np.append(upper, total)
    flipped = 1.0 * (random.random(n) < random.choice([0.0, 0.5]))
    signs = 1.0 - 2.0 * flipped
    sense = random.choice([1.0, -1.0, 0.37])
    sides = rows(A * signs, lower - A @ flipped, upper - A @ flipped) if len(A) else []
    costs = signs * (c + (Q + Q.T) @ flipped)
    return qbb.Problem(
        sense * Q * np.outer(signs, signs), sense * costs, sides, maximize=bool(sense < 0)
    )


def densest(n, k):
    """The k nodes of a random graph that have the most edges between them."""
    edges = np.triu(np.random.default_rng(0).random((n, n)) < 7 / n, 1)
    return qbb.Problem(1.0 * edges, None, rows(np.ones(n), k, k), maximize=True)


def points_of(problem):
    X = np.array(list(itertools.product([0.0, 1.0], repeat=problem.c.size)))
    activity = X @ problem.A.T
    return X[((problem.lower <= activity) & (activity <= problem.upper)).all(axis=1)]


def branching_cut():
    """Cycles leave a gap on a complete graph, so its tree has some dozens of nodes."""
    W = np.random.default_rng(1).integers(20, 31, (9, 9))
    W = np.triu(W, 1) + np.triu(W, 1).T
    return qbb.Problem(W, -W.sum(axis=1))


def values_of(problem):
    """Those of all its feasible points, the best first."""
    X = points_of(problem)
    values = np.sort(((X @ problem.Q + problem.c) * X).sum(axis=1) + problem.offset)
    return values[::-1] if problem.maximize else values


@contextmanager
def branch_and_cut(cycles=True, local_search=True, row_cuts=False):
    """Without cycles and local search, the tree has to do the work even on a tiny problem. With
    `row_cuts`, the first root has those already."""

    def cutting_rows(cutter, *given, make=Cutter.__init__):
        make(cutter, *given)
        cutter.start_cutting_rows()

    def only_offer(_, x, pool, *__):
        return x is None or pool.offer(x)

    with ExitStack() as stack:
        stack.enter_context(patch("qbb.solver.stages.has_sparse_part", lambda *_: True))
        stack.enter_context(patch("qbb.solver.stages.is_sparse", suits_simplex))
        if not cycles:
            stack.enter_context(patch.object(CycleSeparator, "cuts", lambda *_: []))
        if not local_search:
            stack.enter_context(patch.object(Cutter, "try_point", only_offer))
        if row_cuts:
            stack.enter_context(patch.object(Cutter, "__init__", cutting_rows))
        yield
