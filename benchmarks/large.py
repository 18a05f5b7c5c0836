"""Large sparse problems, drawn from a seed."""

import numpy as np
import scipy.sparse as sp

import qbb
from qbb.model.arrays import Floats, Ints
from qbb.model.problem import rows


def max_cut(n: int, first: Ints, second: Ints, weights: Floats) -> qbb.Problem:
    W = sp.csr_array((weights, (first, second)), (n, n))
    return qbb.Problem(-(W + W.T), (W + W.T).sum(axis=1), maximize=True)


def spin_glass(side: int, dimensions: int, gaussian: bool = True, seed: int = 0) -> qbb.Problem:
    """Max-Cut on a torus, with whole weights that are normal or else 1 and -1."""
    random, grid = np.random.default_rng(seed), np.arange(side**dimensions)
    cube = grid.reshape((side,) * dimensions)
    second = np.concatenate([np.roll(cube, 1, axis).ravel() for axis in range(dimensions)])
    normal = random.normal(size=second.size)
    weights = np.rint(1e5 * normal) if gaussian else np.sign(normal)
    return max_cut(grid.size, np.tile(grid, dimensions), second, weights)


def random_qubo(n: int, degree: int, seed: int = 0) -> qbb.Problem:
    random = np.random.default_rng(seed)
    places = random.integers(n, size=(2, n * degree // 2))
    Q = sp.csr_array((random.integers(-100, 101, places.shape[1]), tuple(places)), (n, n))
    return qbb.Problem(Q, random.integers(-100, 101, n))


def covering(n: int, seed: int = 0) -> qbb.Problem:
    """Each of n / 2 rows needs one of five variables, and some pairs cost extra."""
    random, m = np.random.default_rng(seed), n // 2
    A = sp.csr_array((np.ones(5 * m), (np.arange(5 * m) // 5, random.integers(n, size=5 * m))))
    A.resize((m, n))
    Q = abs(random_qubo(n, 4, seed).Q)
    return qbb.Problem(Q, random.integers(1, 101, n), rows(A.sign(), 1.0, np.inf))


def on_off(units: int, seed: int = 0) -> qbb.Problem:
    """Units with a fixed cost meet one demand. Each is off, or runs between two outputs."""
    random, eye = np.random.default_rng(seed), sp.eye_array(units)
    most = random.uniform(50.0, 150.0, units)
    Q = sp.diags_array(np.append(random.uniform(0.01, 0.1, units), np.zeros(units)))
    c = np.append(random.uniform(5.0, 15.0, units), random.uniform(100.0, 500.0, units))
    demand = 0.4 * most.sum()
    constraints = [
        rows(sp.hstack([eye, -sp.diags_array(most)]), -np.inf, 0.0),
        rows(sp.hstack([eye, -sp.diags_array(0.2 * most)]), 0.0, np.inf),
        rows(np.repeat([1.0, 0.0], units), demand, demand),
    ]
    bounds = 0.0, np.append(most, np.ones(units))
    return qbb.Problem(Q, c, constraints, bounds=bounds, integrality=np.repeat([0, 1], units))
