"""Problems so small that they get no SDP."""

import pytest
from hypothesis import given

import qbb
from tests.support.cases import cases, check_answer
from tests.support.problems import hard_qubo


@pytest.fixture
def sdp_at_any_size():
    """Here the solver is as users get it."""


@given(cases())
def test_the_answer_is_that_of_enumeration(case):
    check_answer(case, qbb.solve(case.problem()))


def test_only_a_tiny_problem_goes_without_an_sdp(tmp_path):
    tiny, larger = (qbb.solve(hard_qubo(n), proof=tmp_path / str(n)) for n in (10, 30))
    assert (tiny.root.sdp_iterations, larger.root.sdp_iterations > 0) == (0, True)
    assert qbb.check(hard_qubo(10), tmp_path / "10").bound == tiny.objective
