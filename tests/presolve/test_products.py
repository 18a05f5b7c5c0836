"""Linear terms for the products of 0-1 variables that form no cycle, against enumeration."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import qbb
from qbb.presolve.products import linear_products
from tests.support.mixed import MixedCase, assert_right


def forest(seed, size=5):
    """A tree of products on 0-1 variables, one more of them in a block with a continuous variable,
    and a continuous variable with a lone square."""
    rng = np.random.default_rng(seed)
    n = size + 3
    Q = np.diag(np.append(rng.normal(size=size), [1.0, 2.0, 0.5]))
    for j in range(1, size):
        Q[j, rng.integers(j)] = 4 * rng.normal()
    Q[size, size + 1] = 1.0
    A = 1.0 * rng.integers(-2, 4, (2, n))
    sides = A @ rng.integers(2, size=n)
    kinds = np.repeat([1, 0], [size + 1, 2])
    box = np.zeros(n), 3.0 - 2.0 * kinds
    maximize = bool(seed % 2)
    return MixedCase(
        Q, 2 * rng.normal(size=n), A, sides - [np.inf, 0], sides, *box, kinds, maximize
    )


@pytest.fixture
def _however_few(monkeypatch):
    monkeypatch.setattr("qbb.presolve.products.FEWEST_PRODUCTS", 1)


@pytest.mark.usefixtures("_however_few")
@pytest.mark.parametrize("seed", range(16))
def test_the_optimum_is_that_of_enumeration(seed):
    case = forest(seed)
    problem = case.problem(names=[f"v{j}" for j in range(case.c.size)])
    result = qbb.solve(problem, x0=np.zeros(case.c.size), priorities=np.arange(case.c.size) % 2)
    assert_right(case, result, case.optimum())


def test_only_the_products_of_the_tree_get_variables():
    assert linear_products(forest(0, size=30).problem()).first.size == 29


def test_a_block_with_a_cycle_stays():
    case = forest(0, size=30)
    case.Q[[0, 0], [28, 29]] = 1.0
    assert linear_products(case.problem()) is None


def test_a_problem_in_integers_stays():
    assert linear_products(qbb.Problem(np.eye(30, k=1))) is None


def test_the_root_of_a_chain_is_exact():
    rng = np.random.default_rng(0)
    Q = np.diag(np.append(rng.normal(size=39), [0, 0]), 1) + np.diag(np.arange(42) >= 40)
    row = LinearConstraint(np.arange(42) >= 40, lb=1)
    problem = qbb.Problem(Q, 0.3 * rng.normal(size=42), row, integrality=np.arange(42) < 40)
    result = qbb.solve(problem)
    assert result.root.continuous == pytest.approx(result.objective)


def test_a_point_whose_products_are_wrong_is_not_accepted():
    transform = linear_products(
        qbb.Problem(np.pad(np.eye(30, k=1), (0, 1)), integrality=np.arange(31) < 30)
    )
    z = np.zeros(60)
    assert transform.problem.accepts(z)
    z[-1] = 1.0
    assert not transform.problem.accepts(z)
