"""No report of any route has a weaker bound than the terms' signs give."""

import numpy as np
import pytest

import qbb
from qbb.model.problem import rows
from tests.support.problems import gqap


def without_gains(most):
    """Costs of at least 0 in an objective that is far from convex, with an offset of 5."""
    Q = np.triu(np.random.default_rng(0).integers(0, 9, (30, 30)), 1)
    half = rows(np.ones(30), 12, np.inf)
    return qbb.Problem(Q, None, half, 5.0, bounds=(0, most))


@pytest.mark.parametrize("limit", [{"time_limit": 0}, {"node_limit": 1}], ids=["time", "nodes"])
@pytest.mark.parametrize(
    "problem", [gqap(12, 4), without_gains(1), without_gains(5000)], ids=range(3)
)
def test_costs_that_are_never_negative_keep_every_bound_at_the_offset(problem, limit):
    result = qbb.solve(problem, threads=1, **limit)
    assert min(result.bound, *(now.bound for now in result.history), np.inf) >= problem.offset
