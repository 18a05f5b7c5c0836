"""What annealing finds in a standard form, and the values that it gives its points."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import qbb
from qbb.binary.form.standard import standardise
from qbb.binary.heuristics import walk
from qbb.binary.heuristics.amounts import amounts_of
from qbb.binary.heuristics.sites import sites_of
from qbb.binary.tree.worker import BinaryWorker
from qbb.model.options import Options
from qbb.presolve.grid import on_grids
from qbb.runtime.limits import Limits
from tests.presolve.test_grid import SITES, SIZE, TASKS, assignment, values_of


def with_lone_variables(costs, weights):
    """Three items with products in one row, which these further variables are in too."""
    Q = sp.block_diag([-np.ones((3, 3)), np.zeros((len(costs), len(costs)))])
    row = LinearConstraint([[5, 6, 7, *weights]], ub=8)
    return qbb.Problem(Q, [0, 0, 0, *costs], row)


@pytest.mark.parametrize(
    ("costs", "weights", "most"),
    [
        ([3, 6, 12, 9], [-1, -2, -4, -3], [10]),
        ([-3, -6, -12], [1, 2, 4], [7]),  # room that is given up for a gain
        ([0, 0, 0], [-1, -2, -4], [7]),
        ([3, 6, 13], [-1, -2, -4], []),  # a step has no one price
        ([3, 6, 24], [-1, -2, -8], []),  # no digits add up to 4
        ([-3, -6, -12], [-1, -2, -4], []),  # more room is cheaper
    ],
)
def test_only_the_digits_of_a_number_make_an_amount(costs, weights, most):
    model = standardise(with_lone_variables(costs, weights)).model
    assert amounts_of(model).most.tolist() == most


def test_a_row_over_all_sites_does_not_hide_them():
    loads = np.kron(np.arange(2, 2 + TASKS), np.eye(SITES))
    rows = [
        LinearConstraint(np.arange(SIZE) + 2, ub=70),
        LinearConstraint(np.kron(np.eye(TASKS), np.ones(SITES)), 1, 1),
        LinearConstraint(loads, ub=12),
    ]
    sites = sites_of(standardise(qbb.Problem(np.ones((SIZE, SIZE)), None, rows)).model)
    assert sites.choice.tolist() == np.arange(SIZE).reshape(TASKS, SITES).tolist()


@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize(
    ("kind", "count"),
    [("overflow", 2), ("makespan", 1), ("balance", 2), ("budget", 2), ("bounds as rows", 2)],
)
def test_a_solve_finds_the_amounts_of_its_grids(kind, count, whole, monkeypatch):
    found = []

    def recorded(model):
        found.append(amounts_of(model))
        return found[-1]

    monkeypatch.setattr(walk, "amounts_of", recorded)
    qbb.solve(assignment(kind, 1, whole), threads=1, node_limit=1)
    assert found[-1].price.size == count


@pytest.mark.parametrize("seed", range(1, 4))
@pytest.mark.parametrize("square", [0.0, 0.25])
@pytest.mark.parametrize("kind", ["overflow", "makespan", "budget"])
def test_annealing_values_its_point_as_the_digits_that_it_writes(kind, square, seed):
    problem = assignment(kind, seed)
    problem.Q = sp.csr_array(problem.Q + sp.diags_array(square * (np.arange(SIZE + 2) == SIZE)))
    form = standardise(on_grids(problem, proving=False).expansion.problem)
    costs = form.model.costs
    with BinaryWorker(form, Options(), Limits(None)) as worker:
        last = worker.best.annealer.walk
        while last.state.lowest == np.inf:  # the last cooling may end before it meets a point
            worker.find_incumbent(form.centre(), 10**6)
        value = costs.single[last.best].sum() + costs.pair[np.ix_(last.best, last.best)].sum() / 2
        assert last.amounts.square.any() == (square > 0.0)
        assert form.user_value(worker.pool.value) == values_of(problem)[0]
        assert last.state.lowest == pytest.approx(value)
        assert value >= worker.pool.value
