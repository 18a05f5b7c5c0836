import itertools

import dimod
import dimod.testing
import numpy as np
import pytest

import qbb
from qbb.plugins.dimod import QbbSampler
from tests.formats.writing import OPTIMUM, POINT, dimod_model


def test_it_is_a_sampler():
    dimod.testing.assert_sampler_api(QbbSampler())
    assert QbbSampler().sample_ising({"a": 1}, {("a", (0, 1)): -2}).first.energy == -3
    assert QbbSampler().sample_qubo({(0, 0): 1, (1, 1): 1, (0, 1): -3}).first.sample == {0: 1, 1: 1}
    assert len(QbbSampler().sample(dimod.BQM("SPIN"))) == 0


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
def test_a_bqm_against_dimods_exact_solver(vartype):
    bqm = dimod.generators.uniform(10, vartype, -1, 1, seed=3)
    found = QbbSampler().sample(bqm)
    dimod.testing.assert_sampleset_energies(found, bqm)
    assert found.first.energy == pytest.approx(dimod.ExactSolver().sample(bqm).first.energy)
    assert (found.info["status"], found.info["bound"]) == (
        "optimal",
        pytest.approx(found.first.energy, rel=1e-5),
    )


def test_a_cqm_with_integers():
    best = QbbSampler().sample_cqm(dimod_model()).first
    assert (best.energy, best.sample, best.is_feasible) == (-OPTIMUM, POINT, True)


def test_a_path_with_a_cardinality_row():
    x, cqm = list(dimod.Binaries(range(40))), dimod.ConstrainedQuadraticModel()
    cqm.set_objective(sum(a * b for a, b in itertools.pairwise(x)))
    cqm.add_constraint(sum(x) >= 21)
    assert QbbSampler().sample_cqm(cqm).first.energy == 1


def test_a_constant_on_the_left_of_a_row():
    (a, b, c), cqm = dimod.Binaries("abc"), dimod.ConstrainedQuadraticModel()
    cqm.set_objective(-(a * b + 2 * b * c + 3 * a * c))
    cqm.add_constraint(a + b + c + 1 <= 3)
    best = QbbSampler().sample_cqm(cqm).first
    assert (best.energy, best.sample, best.is_feasible) == (-3, {"a": 1, "b": 0, "c": 1}, True)


def test_spins_reals_and_discrete_variables():
    (s, t), y, cqm = dimod.Spins("st"), dimod.Real("y"), dimod.ConstrainedQuadraticModel()
    cqm.set_objective(2 * s * t + s - y + 3 * dimod.Binary("p") + dimod.Binary("q"))
    cqm.add_constraint(y + 2 * t <= 0.5)
    cqm.add_discrete("pq")
    best = QbbSampler().sample_cqm(cqm).first
    assert (best.energy, best.sample) == (-2.5, {"s": 1, "t": -1, "y": 2.5, "p": 0, "q": 1})


def test_a_limit_and_an_infeasible_model():
    bqm = dimod.BQM(np.random.default_rng(0).normal(size=(200, 200)), "BINARY")
    found = QbbSampler().sample(bqm, node_limit=1)
    assert (found.info["status"], found.info["bound"] < found.first.energy) == ("node_limit", True)
    cqm = dimod_model()
    cqm.add_constraint(dimod.Binary("a") >= 2)
    assert (len(QbbSampler().sample_cqm(cqm)), QbbSampler().sample_cqm(cqm).info["status"]) == (
        0,
        "infeasible",
    )


def test_soft_and_quadratic_rows_are_refused_by_name():
    a, b = dimod.Binaries("ab")
    for row, more in ((a * b <= 0, {}), (a + b <= 1, {"weight": 2})):
        cqm = dimod_model()
        cqm.add_constraint(row, label="mine", **more)
        with pytest.raises(qbb.InputError, match="constraint 'mine' is"):
            QbbSampler().sample_cqm(cqm)
