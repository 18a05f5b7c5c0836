"""0-1 problems that get the search over boxes, and costs that only look huge."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import qbb
from qbb.runtime.limits import Limits
from qbb.solver.caps import caps_for
from qbb.solver.nearly_linear import nearly_linear
from tests.presolve.test_grid import drafts  # noqa: F401


def covering(seed, products=0.01, n=32, maximize=False, **sides):
    random = np.random.default_rng(seed)
    sense = -1 if maximize else 1
    rows = LinearConstraint(random.random((50, n)) < 0.2, **sides or {"lb": 1})
    Q = np.triu(random.random((n, n)), 1) * products
    return qbb.Problem(sense * Q, sense * random.integers(20, 100, n), rows, maximize=maximize)


@pytest.mark.parametrize("seed", range(4))
def test_boxes_find_the_optimum_that_the_other_search_proves(seed, drafts, tmp_path):  # noqa: F811
    problem = covering(seed, maximize=seed % 2 == 1)
    result = qbb.solve(problem, threads=1)
    proved = qbb.solve(problem, threads=1, proof=tmp_path / "proof")
    assert [draft.is_for_boxes for draft in drafts] == [True, False]
    assert result.status == "optimal"
    assert result.objective == pytest.approx(proved.objective)


@pytest.mark.parametrize("given", [{"products": 5.0}, {"ub": 1}, {"n": 29}])
def test_large_products_choices_and_small_problems_keep_the_binary_search(given):
    assert nearly_linear(covering(0, **given)) is None


@pytest.mark.parametrize(("sides", "is_capped"), [({"lb": 1}, False), ({"ub": 3}, True)])
def test_costs_that_a_row_cannot_do_without_are_not_capped(sides, is_capped):
    assert bool(caps_for(covering(0, products=1e-4, **sides), Limits(None))) == is_capped
