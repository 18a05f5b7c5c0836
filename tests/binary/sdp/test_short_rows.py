"""Orders, whose rows against cycles the SDP holds as equations."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import qbb
from qbb.binary.form.standard import standardise
from qbb.binary.sdp import clique_pool
from qbb.binary.sdp.lift import lift
from qbb.binary.sdp.rounds import first_lift
from qbb.binary.sdp.short_rows import tight_triangles
from tests.support.tuning import split_at_once

ITEMS = 7
PAIRS = [*itertools.combinations(range(ITEMS), 2)]
TRIPLES = [*itertools.combinations(range(ITEMS), 3)]


def ordering(seed, lower=0.0, scale=1.0):
    """A variable says that the first of two items comes before the second."""
    A = np.zeros((len(TRIPLES), len(PAIRS)))
    for row, (i, j, k) in zip(A, TRIPLES, strict=True):
        row[[PAIRS.index(pair) for pair in ((i, j), (j, k), (i, k))]] = scale, scale, -scale
    Q = np.random.default_rng(seed).integers(-9, 10, (len(PAIRS),) * 2)
    return qbb.Problem(Q, None, [LinearConstraint(A, ub=scale), LinearConstraint(A, lb=lower)])


def optimum(problem):
    places = np.array([*itertools.permutations(range(ITEMS))])
    X = np.array([places[:, i] < places[:, j] for i, j in PAIRS], float).T
    return np.einsum("kj,kj->k", X @ problem.Q, X).min()


@pytest.mark.parametrize("scale", [1.0, 0.3])
def test_each_triple_is_one_equation_and_no_slack(scale):
    form = standardise(ordering(0, scale=scale))
    assert len(tight_triangles(form).members) == len(TRIPLES)
    assert not first_lift(form).slacks


def test_a_row_with_one_side_is_no_equation():
    tight = tight_triangles(standardise(ordering(0, lower=-1.0)))
    assert not tight.members.size
    assert not tight.rows.any()


def test_rows_of_two_are_exclusive_pairs_however_many():
    A = np.array([np.isin(range(ITEMS), pair) for pair in PAIRS], float)
    form = standardise(qbb.Problem(None, -np.ones(ITEMS), LinearConstraint(A, ub=1.5)))
    alone = form.position[
        np.diff(form.model.groups.start)[form.model.groups.of[form.position]] == 2
    ]
    assert lift(form, 0).exclusive[np.ix_(alone, alone)].sum() == alone.size * (alone.size - 1)


@pytest.mark.parametrize("is_split", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_best_order_is_found_and_proved(seed, is_split, monkeypatch, tmp_path):
    if is_split:
        split_at_once(monkeypatch)
    problem = ordering(seed)
    result = qbb.solve(problem, threads=1, proof=tmp_path / "proof")
    assert result.objective == optimum(problem)
    assert result.node_sdps > 0 or not is_split
    assert qbb.check(problem, tmp_path / "proof").status == "optimal"


def test_a_checkpoint_keeps_the_equations_for_the_proof(monkeypatch, tmp_path):
    split_at_once(monkeypatch)
    problem = ordering(1)
    files = {"proof": tmp_path / "proof", "checkpoint": tmp_path / "saved"}
    assert qbb.solve(problem, threads=1, node_limit=2, **files).status == "node_limit"
    assert qbb.solve(problem, threads=1, **files).objective == optimum(problem)
    assert qbb.check(problem, tmp_path / "proof").status == "optimal"


def test_a_stored_proof_with_negative_weights_is_accepted():
    stored = Path(__file__).parents[2] / "proof" / "stored"
    verdict = qbb.check(stored / "version-7-order.lp", stored / "version-7-order.proof")
    assert verdict.bound == optimum(ordering(1))


def test_a_negative_weight_is_rejected_without_both_rows(monkeypatch, tmp_path):
    tight, start = (
        tight_triangles(standardise(ordering(0))).members,
        clique_pool.CliquePool.__init__,
    )
    monkeypatch.setattr(
        clique_pool.CliquePool, "__init__", lambda pool, groups, _: start(pool, groups, tight)
    )
    problem = ordering(0, lower=-1.0)
    qbb.solve(problem, threads=1, reformulation="cuts", proof=tmp_path / "proof")
    assert "negative weight" in qbb.check(problem, tmp_path / "proof").statement
