import pickle
import subprocess
import sys

import cvxpy as cp
import dimod
import numpy as np
import pyomo.environ as pyo
import pytest

import qbb
from qbb.plugins.cvxpy import QBB
from qbb.plugins.dimod import QbbSampler
from qbb.plugins.pyomo import Qbb
from qbb.testing import assert_optimal
from tests.formats.writing import OPTIMUM, POINT, pyomo_model


def fit(sense=cp.Minimize):
    k = cp.Variable(2, integer=True, bounds=[-3, 3], name="k")
    y = cp.Variable(name="y", nonneg=True)
    cost = cp.sum_squares(np.array([[1, 2], [3, 1]]) @ k - [4.2, 1.9]) + cp.abs(y - 2) + 1
    objective = sense(cost if sense is cp.Minimize else -cost)
    return cp.Problem(objective, [cp.abs(y + k[1]) <= 3]), k, y


@pytest.mark.parametrize(("sense", "best"), [(cp.Minimize, 2.05), (cp.Maximize, -2.05)])
def test_a_proof_from_cvxpy_is_checked_in_the_models_sense(sense, best, tmp_path):
    model, _, _ = fit(sense)
    model.solve(solver=QBB(), proof=tmp_path / "proof")
    problem = qbb.convert(model)
    assert qbb.solve(problem).objective == pytest.approx(best)
    for given in (model, problem):
        verdict = qbb.check(given, tmp_path / "proof")
        assert (verdict.objective, verdict.bound) == pytest.approx((best, best), abs=1e-4)
    assert not qbb.check(cp.Problem(model.objective), tmp_path / "proof")


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
def test_a_cvxpy_point_needs_only_the_users_variables(sense):
    model, k, y = fit(sense)
    problem = pickle.loads(pickle.dumps(qbb.convert(model)))
    assert_optimal(problem, {"k": [0, 2], "y": 1})
    assert_optimal(problem, {"k[0]": 0, "k[1]": 2, "y": 1})
    assert_optimal(model, {k: [1e-8, 2], y: 1 + 1e-8}, tolerance=1e-6)
    model.solve(solver="QBB")
    assert_optimal(model, model)
    for point, cause in [
        ({k: [0, 2], y: 0.9}, "not optimal"),
        ({k: [1, 2], y: 1}, "not optimal"),
        ({k: [0, 2], y: 1.1}, "infeasible"),
        ({k: [0, 2]}, "no value for the variable 'y'"),
        ({k: [0, 2], y: np.nan}, "y is NaN"),
    ]:
        with pytest.raises(AssertionError, match=cause):
            assert_optimal(model, point)


def test_the_value_of_the_only_cvxpy_variable_is_a_point():
    S = cp.Variable((2, 2), symmetric=True)
    aim = np.array([[1, 2], [4, 5]])
    model = cp.Problem(cp.Minimize(cp.sum_squares(S - aim)))
    assert_optimal(model, [[1, 3], [3, 5]])
    with pytest.raises(AssertionError, match="not optimal"):
        assert_optimal(model, [[1, 2], [2, 5]])


def test_pyomo(tmp_path):
    m = pyomo_model()
    Qbb().solve(m, solver_options={"proof": tmp_path / "proof"})
    assert qbb.check(qbb.convert(m), tmp_path / "proof").objective == OPTIMUM
    assert_optimal(qbb.convert(m), POINT)
    assert_optimal(m, m)
    m.k.value = 0
    with pytest.raises(AssertionError, match="x is"):
        assert_optimal(m, m)


@pytest.mark.parametrize("constrained", [False, True])
def test_dimod_with_spins_and_labels_that_are_no_text(constrained, tmp_path):
    model = dimod.BQM({2: 1, (0, 1): 0.5}, {(2, (0, 1)): 2, (2, 0): -1}, 3, "SPIN")
    if constrained:
        model = dimod.CQM.from_bqm(model)
        model.add_constraint(dimod.Spin(0) + dimod.Spin(2) <= 0)
    samples = QbbSampler().sample(model, proof=tmp_path / "proof")
    assert qbb.check(model, tmp_path / "proof").objective == samples.first.energy == -0.5
    assert_optimal(qbb.convert(model), samples.first.sample)
    assert_optimal(model, samples)
    with pytest.raises(AssertionError, match="not optimal"):
        assert_optimal(model, {0: -1, 2: 1, (0, 1): 1})


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ([1, 2], "not list"),
        (cp.Variable(), "takes a cvxpy.Problem"),
        (cp.Problem(cp.Minimize(cp.norm(cp.Variable(2)))), "this term is neither"),
        (pyo.AbstractModel(), "takes a concrete Pyomo model"),
        (dimod.DQM(), "convert it with"),
    ],
)
def test_what_cannot_be_converted(model, cause):
    with pytest.raises(qbb.InputError, match=cause):
        qbb.convert(model)


def test_no_library_is_imported_until_its_model_comes():
    code = "import qbb, sys; qbb.convert(qbb.Problem([[1]])); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"cvxpy", "pyomo", "dimod", "numba"}.isdisjoint(loaded)
