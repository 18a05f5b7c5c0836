"""Assignment problems from arrays."""

import itertools

import numpy as np
import pytest

import qbb

FLOW, DISTANCE = np.random.default_rng(0).integers(0, 9, (2, 5, 5))


@pytest.mark.parametrize("facilities", [5, 3])
def test_a_qap_against_every_permutation(facilities):
    flow = FLOW[:facilities, :facilities]
    costs = {
        p: (flow * DISTANCE[np.ix_(p, p)]).sum()
        for p in itertools.permutations(range(5), facilities)
    }
    result = qbb.solve(qbb.gqap(flow, DISTANCE))
    assert result.objective == costs[result.assignment.sites] == min(costs.values())


def test_a_gqap():
    flow, installation = [[0, 6, 2], [6, 0, 4], [2, 4, 0]], [[1, 9], [4, 1], [2, 7]]
    result = qbb.solve(qbb.gqap(flow, [[0, 5], [5, 0]], installation, [4, 4, 3], [7, 4]))
    assert (result.objective, result.assignment.sites, result.assignment.loads) == (
        95,
        (1, 0, 0),
        (7, 4),
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"flow": np.ones((2, 3))}, "flow must be a square matrix"),
        ({"weights": np.ones(5)}, "capacities must be too"),
        ({"capacities": [1, 2]}, r"capacities must have the shape \(5,\)"),
        ({"flow": np.ones((700, 700)), "distance": np.ones((200, 200))}, "is 100,000"),
    ],
)
def test_bad_arrays_are_refused(given, message):
    with pytest.raises(qbb.InputError, match=message):
        qbb.gqap(**{"flow": FLOW, "distance": DISTANCE} | given)
