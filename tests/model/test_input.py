import re

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import qbb

EYE = np.eye(2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"Q": [[1, np.nan], [0, 1]]}, "Q[0, 1] is NaN"),
        ({"Q": sp.coo_matrix([[1, 0], [np.nan, 1]])}, "Q[1, 0] is NaN"),
        ({"Q": [[np.inf]]}, "Q[0, 0] is inf"),
        ({"Q": np.ones((2, 3))}, "Q must be square"),
        ({"Q": np.ones((2, 2, 2))}, "Q must be a matrix"),
        ({"Q": [[1, 2], [3]]}, "Q must be a rectangular array"),
        ({"Q": 1j * EYE}, "real numbers"),
        ({"Q": sp.csr_array(1j * EYE)}, "real numbers"),
        ({"Q": [["1"]]}, "real numbers"),
        ({"Q": None}, "both None"),
        ({"Q": np.zeros((0, 0))}, "no variables"),
        ({"Q": -sp.eye_array(500_000)}, "500,000 variables; the limit is 100,000"),
        ({"Q": EYE, "c": [1, 2, 3]}, "c has 3 entries, but Q is 2 by 2"),
        ({"Q": EYE, "c": [1, None]}, "c[1] is NaN"),
        ({"Q": np.eye(4), "c": EYE}, "c must be a vector"),
        ({"Q": EYE, "offset": np.nan}, "offset is NaN"),
        ({"Q": EYE, "offset": [1, 2]}, "offset must be one number"),
        ({"Q": EYE, "maximize": "no"}, "maximize must be True or False"),
        ({"Q": EYE, "constraints": [(EYE, 0, 1)]}, "LinearConstraint, not tuple"),
        ({"Q": EYE, "constraints": LinearConstraint(np.eye(3), 0, 1)}, "3 columns"),
        ({"Q": EYE, "constraints": LinearConstraint([1, np.nan], 0, 1)}, ".A[0, 1] is NaN"),
        ({"Q": EYE, "constraints": LinearConstraint(EYE, np.nan, 1)}, ".lb[0] is NaN"),
    ],
)
def test_a_bad_problem_is_refused_in_one_line(arguments, message):
    with pytest.raises(qbb.InputError, match=re.escape(message)) as caught:
        qbb.Problem(**arguments)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bound": "lp"}, "unknown bound 'lp'; choose from: chr, chr-cold, chr-exact, continuous"),
        ({"reformulation": None}, "unknown reformulation"),
        ({"timelimit": 3}, "unknown option 'timelimit'"),
        ({"time_limit": -1}, "time_limit must be"),
        ({"time_limit": np.nan}, "time_limit must be"),
        ({"node_limit": 1.5}, "node_limit must be a whole number"),
        ({"gap": "tight"}, "gap must be"),
        ({"abs_gap": np.inf}, "abs_gap must be"),
        ({"threads": 0}, "threads must be"),
        ({"seed": -1}, "seed must be"),
        ({"callback": 3}, "callback must be a function"),
        ({"x0": [1]}, "x0 must have 2 entries"),
        ({"x0": [1, 0.5]}, "x0[1] is 0.5"),
    ],
)
def test_a_bad_option_is_a_value_error(options, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        qbb.solve(qbb.Problem(EYE), **options)


@pytest.mark.parametrize(
    "wrap",
    [
        list,
        np.float32,
        np.int8,
        np.asfortranarray,
        sp.csr_matrix,
        sp.csc_array,
        sp.coo_array,
        sp.lil_matrix,
        sp.dok_array,
        sp.dia_array,
    ],
)
def test_every_kind_of_array_gives_the_same_answer(wrap):
    row = LinearConstraint(wrap([[1, 1, 1]]), 2, 2)
    problem = qbb.Problem(wrap([[0, 100, 0], [100, 0, -3], [1, 0, 0]]), wrap([[1, 1, 1]]), [row])
    result = qbb.solve(problem)
    assert (result.objective, result.x.tolist()) == (-1, [0, 1, 1])


def test_repeated_sparse_entries_add_up():
    Q = sp.coo_array(([-1.0, -2.0], ([0, 0], [1, 1])), (2, 2))
    assert qbb.solve(qbb.Problem(Q, [1, 1])).objective == -1


@pytest.mark.parametrize(
    ("sides", "status"),
    [
        ((2, 1), "infeasible"),
        ((np.inf, np.inf), "infeasible"),
        ((-np.inf, -np.inf), "infeasible"),
        ((0.2, 0.8), "infeasible"),
        ((-np.inf, np.inf), "optimal"),
        ((-1e300, 1e300), "optimal"),
    ],
)
def test_odd_sides(sides, status):
    assert qbb.solve(qbb.Problem(EYE, None, LinearConstraint([1, 1], *sides))).status == status


def test_a_problem_does_not_follow_later_changes_to_the_arrays():
    Q, c = sp.csr_array(-EYE), np.zeros(2)
    problem = qbb.Problem(Q, c)
    Q.data[:], c[:] = 5.0, 5.0
    assert qbb.solve(problem).objective == -2
