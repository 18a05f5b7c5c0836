"""Each kind keeps its promise, and shrinks."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import qbb
from qbb.model.problem import all_binary, fingerprint
from qbb.testing import assert_optimal, problems
from tests.support.cases import Case
from tests.support.mixed import MixedCase

KINDS = ["qubo", "knapsack", "general", "gqap", "mixed", "infeasible", "badly_scaled"]
few = settings(max_examples=settings().max_examples // 4)


@pytest.mark.parametrize("kind", KINDS)
@few
@given(data=st.data())
def test_qbb_passes_its_own_judge(kind, data):
    problem = data.draw(problems(kind))
    result = qbb.solve(problem, gap=0, threads=1)
    assert result.status == ("infeasible" if kind == "infeasible" else "optimal")
    assert all_binary(problem) == (kind != "mixed")
    assert_optimal(problem, result.x)


@few
@given(problem=problems())
def test_the_default_is_feasible_and_binary(problem):
    assert all_binary(problem)
    assert len(Case.of(problem).points())


@few
@given(problem=problems("mixed", max_variables=4))
def test_a_mixed_problem_has_both_kinds_and_an_optimum(problem):
    assert set(problem.integrality % 2) == {0, 1}
    assert np.isfinite(MixedCase.of(problem).optimum())


@few
@given(data=st.data(), least=st.integers(1, 50), more=st.integers(0, 9), maximize=st.booleans())
def test_the_size_and_the_sense_are_as_asked(data, least, more, maximize):
    most = min(least + more, 50)
    problem = data.draw(problems(KINDS, min_variables=least, max_variables=most, maximize=maximize))
    assert least <= problem.c.size <= most
    assert problem.maximize == maximize


@pytest.mark.parametrize("kind", KINDS)
def test_a_failure_shrinks_to_few_variables_and_prints_its_code(kind):
    seen = []

    @settings(phases=[Phase.generate, Phase.shrink])
    @given(problems(kind, max_variables=6))
    def dislikes_products(problem):
        seen.append(problem)
        assert not np.triu(problem.Q.toarray(), 1).any()

    with pytest.raises(AssertionError) as failure:
        dislikes_products()
    assert seen[-1].c.size == (4 if kind == "gqap" else 2)
    assert abs(seen[-1].Q).max() == 1
    notes = "\n".join(failure.value.__notes__)
    code = notes[notes.index("problem = qbb.") :].split("\n)")[0] + "\n)"
    names = {"qbb": qbb, "np": np, "LinearConstraint": LinearConstraint}
    exec(code, names)
    assert fingerprint(names["problem"]) == fingerprint(seen[-1])


@settings(max_examples=5)
@given(problems("Badly scaled"))
def test_a_kind_may_be_spelt_as_in_prose(problem):
    assert problem.lower.size


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "qap"}, "unknown kind 'qap'; choose from: qubo, "),
        ({"kind": []}, "unknown kind"),
        ({"min_variables": 0}, "min_variables must be a whole number that is 1 or more"),
        ({"min_variables": 5, "max_variables": 4}, "max_variables must be .* 5 or more"),
        ({"max_variables": 51}, "at most 50 variables"),
        ({"maximize": "yes"}, "maximize must be True or False"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(qbb.InputError, match=message):
        problems(**arguments)


def test_without_hypothesis_the_judge_works_and_the_strategies_say_what_to_install():
    code = """
import sys
sys.modules["hypothesis"] = None
import qbb
from qbb.testing import assert_optimal, problems
assert_optimal(qbb.Problem(None, [1, -1]), [0, 1])
print("judged", "numba" in sys.modules)
problems()
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.stdout == "judged False\n"
    assert run.stderr.endswith("with its extra 'testing', or run 'pip install hypothesis'\n")
