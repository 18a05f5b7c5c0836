"""Linear terms in place of the products of 0-1 variables that form no cycle.

Each product gets a continuous variable, which its cost presses against McCormick's planes. Without
cycles those planes add up to the objective's convex envelope, so no convex quadratic is stronger
on the box, and the nodes' QPs are sparser.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from qbb.model.arrays import Flags, Floats, Ints, Sparse
from qbb.model.feasibility import Feasibility
from qbb.model.problem import Presolved, Problem, is_countable, names_of

FEWEST_PRODUCTS = 20  # below this, any search has an easy time with them
_MOST_ENTRIES = 3  # of Q for each 0-1 variable: its square, and one product written both ways


@dataclass(frozen=True)
class LinearProducts:
    """The last variables of `problem` stand for the products of `first` with `second`."""

    problem: Problem
    first: Ints
    second: Ints

    def postsolve(self, z: Floats) -> Floats:
        return z[: -self.first.size]

    def project(self, x: Floats) -> Floats:
        return np.append(x, x[self.first] * x[self.second])

    def inherit(self, priorities: Floats) -> Floats:
        return np.append(priorities, np.maximum(priorities[self.first], priorities[self.second]))


def linear_products(problem: Problem) -> LinearProducts | None:
    """Return the problem without such products, or None if it has few. One without a continuous
    variable keeps them, and with them its exact values."""
    is_binary = (problem.integrality == 1) & (problem.lb == 0.0) & (problem.ub == 1.0)
    Q = problem.Q
    if is_countable(problem):
        return None
    entries = np.count_nonzero(is_binary[Q.indices])
    if not FEWEST_PRODUCTS <= entries <= _MOST_ENTRIES * np.count_nonzero(is_binary):
        return None
    pairs = sp.triu(Q + Q.T, 1, "coo")
    in_tree = _in_trees(pairs, is_binary)
    chosen = in_tree[pairs.row]
    if np.count_nonzero(chosen) < FEWEST_PRODUCTS:
        return None
    first = pairs.row[chosen].astype(np.int64)
    second = pairs.col[chosen].astype(np.int64)
    costs = pairs.data[chosen]
    n = problem.c.size
    count = costs.size
    planes, limits = _planes(first, second, (costs > 0.0) != problem.maximize, n)

    linear = Presolved.of(problem)
    linear.Q = sp.csr_array(sp.diags_array(1.0 * ~in_tree) @ Q)
    linear.Q.eliminate_zeros()
    linear.Q.sort_indices()
    linear.Q.resize((n + count, n + count))
    linear.c = np.append(problem.c + Q.diagonal() * in_tree, costs)
    widened = sp.hstack([problem.A, sp.csr_array((problem.lower.size, count))])
    linear.A = sp.vstack([widened, planes], "csr")
    linear.lower = np.append(problem.lower, np.full(limits.size, -np.inf))
    linear.upper = np.append(problem.upper, limits)
    linear.inherited = np.pad(linear.inherited, (0, limits.size))
    linear.lb = np.pad(problem.lb, (0, count))
    linear.ub = np.append(problem.ub, np.ones(count))
    linear.integrality = np.pad(problem.integrality, (0, count))
    linear.units = np.append(linear.units, np.ones(count))
    linear.names = problem.names and (*names_of(problem), *(f"product {k}" for k in range(count)))
    linear.labels = None
    linear.row_names = None
    transform = LinearProducts(linear, first, second)
    rules = Feasibility(problem)
    # Only then has the point the value of the one that it stands for.
    linear.accepts = lambda z: np.array_equal(transform.project(z[:n]), z) and rules.accepts(z[:n])
    return transform


def _in_trees(pairs: Sparse, is_binary: Flags) -> Flags:
    """Return the variables whose connected part of Q is all 0-1, and has no cycle."""
    count, part = connected_components(pairs, directed=False)
    is_tree = np.bincount(part[pairs.row], minlength=count) < np.bincount(part)
    is_tree[part[~is_binary]] = False
    in_tree: Flags = is_tree[part]
    return in_tree


def _planes(first: Ints, second: Ints, is_dear: Flags, n: int) -> tuple[Sparse, Floats]:
    """Return the rows and their upper sides: x + y - z <= 1 for a product z that `is_dear`, and
    z <= x and z <= y for any other."""
    eye = sp.eye_array(n + first.size, format="csr")
    x, y, z = eye[first], eye[second], eye[n:]
    rows = sp.vstack([(x + y - z)[is_dear], (z - x)[~is_dear], (z - y)[~is_dear]], "csr")
    return rows, 1.0 * (np.arange(rows.shape[0]) < is_dear.sum())
