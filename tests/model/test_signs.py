"""The bound that the terms' signs give: it is valid, and no report is weaker."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qbb
from qbb.model.problem import objective_at
from qbb.model.signs import bound_by_signs

INF = np.inf


@given(st.integers(0, 10**9))
def test_no_point_is_below_the_bound_and_a_separable_problem_meets_it(seed):
    random = np.random.default_rng(seed)
    lo = random.integers(-3, 2, 3)
    hi = lo + random.integers(0, 4, 3)
    is_separable = bool(random.integers(2))
    Q = random.normal(size=(3, 3)) * (np.eye(3) if is_separable else 1.0)
    sense = random.choice([-1.0, 1.0])
    problem = qbb.Problem(
        Q, random.normal(size=3), [], 0.1, bounds=(lo, hi), maximize=bool(sense < 0)
    )
    points = itertools.product(*map(range, lo, hi + 1))
    least = min(sense * objective_at(problem, np.array(x, float)) for x in points)
    assert bound_by_signs(problem) <= least
    assert not is_separable or bound_by_signs(problem) == pytest.approx(least, abs=1e-10)


@pytest.mark.parametrize(
    ("Q", "c", "bounds", "least"),
    [
        ([[0, 3], [0, 0]], [1, 0], (0, INF), 0.0),
        ([[0, 3], [-4, 0]], [1, 0], (0, INF), -INF),
        ([[1, 0], [0, 0]], [-4, 0], (-INF, INF), -4.0),
        ([[-1, 0], [0, 0]], [0, 0], (-INF, INF), -INF),
        ([[0, 0], [0, 0]], [-1, 0], (0, INF), -INF),
        ([[0, -5], [2, 0]], [-1, 2], (0, 1), -4.0),
    ],
)
def test_whole_numbers_give_an_exact_bound_with_or_without_limits(Q, c, bounds, least):
    assert bound_by_signs(qbb.Problem(Q, c, bounds=bounds, integrality=0)) == least
