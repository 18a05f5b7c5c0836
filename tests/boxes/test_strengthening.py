"""Integers' squares, indicators behind equations and stronger rows, against enumeration."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import qbb
from qbb.boxes.form.indicators import NO_INDICATOR, all_indicators
from qbb.boxes.form.model import Box, BoxModel
from qbb.boxes.reformulation.diagonal import least_share
from qbb.boxes.search.big_m import _with_dear_ends
from tests.support.mixed import MixedCase, assert_right, rebalancing, whole_shares
from tests.support.tuning import strengthen_boxes_at_once

seeds = st.integers(0, 10**6)
patched = settings(
    max_examples=settings().max_examples // 3,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


@pytest.fixture
def _at_once(monkeypatch):
    strengthen_boxes_at_once(monkeypatch)


def integer_squares(seed):
    """Three wide integers and perhaps a continuous variable, with lone squares or a full Q."""
    rng = np.random.default_rng(seed)
    n = 3 + rng.integers(2)
    M = rng.normal(size=(n, n)) * rng.integers(2)
    Q = M @ M.T + np.diag(rng.uniform(0.2, 2, n))
    lb = rng.integers(-4, 2, n).astype(float)
    ub = lb + rng.integers(1, 4 if n == 4 else 9, n)
    A = 1.0 * rng.integers(-2, 4, (rng.integers(3), n))
    activity = A @ np.rint(rng.uniform(lb, ub))
    lower, upper = (activity + sign * rng.choice([0, 1, np.inf], len(A)) for sign in (-1, 1))
    kinds = np.array([1, 1, rng.choice([1, 1, 3]), 0][:n])
    c = -2 * Q @ rng.uniform(lb - 1, ub + 1)
    return MixedCase(Q, c, A, lower, upper, lb, ub, kinds, bool(rng.integers(2)))


def big_m_rows(seed):
    """Continuous variables in rows that a 0-1 variable switches on or off by a large weight."""
    rng = np.random.default_rng(seed)
    m = 4
    weights = rng.choice([-1, 1], m) * rng.choice([2, 7, 50, 1e4], m)
    switches = np.eye(3)[rng.integers(3, size=m)] * weights[:, None]
    A = np.hstack([rng.integers(-1, 3, (m, 3)), switches + (rng.random((m, 3)) < 0.2)])
    sides = rng.integers(0, 3, m) + np.maximum(weights, 0)
    turned = rng.random(m) < 0.5
    A[turned] *= -1
    lower, upper = np.where(turned, -sides, -np.inf), np.where(turned, np.inf, sides)
    Q = np.diag(np.append(rng.uniform(0.1, 1, 3), np.zeros(3)))
    lb, ub = np.append(rng.integers(-1, 1, 3), [0, 0, 0]), np.append(rng.integers(1, 5, 3), [1] * 3)
    kinds = np.array([rng.integers(2), 0, 0, 1, 1, 1])
    return MixedCase(Q, rng.normal(size=6) * 3, A, lower, upper, 1.0 * lb, 1.0 * ub, kinds)


@pytest.mark.usefixtures("_at_once")
@patched
@given(seed=seeds)
def test_squares_of_integers_keep_the_optimum_and_are_proved(seed, tmp_path):
    case = integer_squares(seed)
    problem = case.problem()
    result = qbb.solve(problem, proof=tmp_path / "proof")
    assert_right(case, result, case.optimum())
    assert qbb.check(problem, tmp_path / "proof")
    assert_right(case, qbb.solve(problem), case.optimum())


@pytest.mark.usefixtures("_at_once")
@patched
@given(seed=seeds)
def test_stronger_rows_keep_the_optimum(seed):
    case = big_m_rows(seed)
    assert_right(case, qbb.solve(case.problem()), case.optimum())


@pytest.mark.usefixtures("_at_once")
@patched
@given(seed=seeds, spelling=st.sampled_from(["trades", "sizes", "pairs"]))
def test_indicators_behind_equations_keep_the_optimum(seed, spelling):
    case = MixedCase.of(rebalancing(seed, 4, 2, spelling))
    assert_right(case, qbb.solve(case.problem()), case.optimum())


@pytest.mark.parametrize("spelling", ["trades", "sizes", "pairs"])
def test_a_weight_is_switched_to_its_holding(spelling):
    model = BoxModel(rebalancing(0, 6, 2, spelling))
    found = all_indicators(model, model.domains.lo, model.domains.hi)
    assert found.indicator[:6].tolist() == list(range(model.n - 6, model.n))
    assert found.off[:6].sum() == pytest.approx(1.0, abs=1e-15)


def test_a_variable_that_keeps_a_little_room_is_not_switched():
    rows = LinearConstraint([[1, -1, 0], [0, 1, -1]], [0.5, -np.inf], [0.5, 1e-10])
    model = BoxModel(qbb.Problem(np.diag([1, 0, 0]), None, rows, integrality=[0, 0, 1]))
    found = all_indicators(model, model.domains.lo, model.domains.hi)
    assert found.indicator[0] == NO_INDICATOR


def test_a_rebalancing_needs_few_nodes():
    result = qbb.solve(rebalancing(1, 50, 8, "trades"), node_limit=300)
    assert result.status == "optimal"


def test_a_big_coefficient_does_not_weaken_the_root():
    def root_bound(big):
        rows = [
            LinearConstraint([[1, 0, -big, 0], [0, 1, 0, -big]], ub=0),
            LinearConstraint([1, 1, 0, 0], 1.5),
        ]
        problem = qbb.Problem(
            np.diag([0.3, 0.1, 0, 0]),
            [1, 2, 8, 4],
            rows,
            bounds=(0, [2, 2, 1, 1]),
            integrality=[0, 0, 1, 1],
        )
        return qbb.solve(problem, reformulation="auto", node_limit=0).root.continuous

    assert root_bound(1e4) == pytest.approx(root_bound(2), rel=1e-5)


def test_whole_shares_are_those_of_the_greedy_method(tmp_path):
    problem, target = whole_shares(0, 300, 20_000)
    shares = np.floor(target)
    shares[np.argsort(shares - target)[: int(20_000 - shares.sum())]] += 1
    result = qbb.solve(problem, node_limit=50, proof=tmp_path / "proof")
    assert result.status == "optimal"
    assert result.x.tolist() == shares.tolist()
    assert qbb.check(problem, tmp_path / "proof")


def test_squares_and_offsets_survive_a_checkpoint(tmp_path, monkeypatch):
    strengthen_boxes_at_once(monkeypatch)
    trades = rebalancing(3, 30, 6, "trades")
    M = np.random.default_rng(0).normal(size=(14, 12))
    aim = np.random.default_rng(1).uniform(0, 9, 12)
    problem = qbb.Problem(
        sp.block_diag([trades.Q, M.T @ M]),
        np.append(trades.c, -2 * M.T @ M @ aim),
        LinearConstraint(
            sp.hstack([trades.A, sp.csr_array((trades.A.shape[0], 12))]), trades.lower, trades.upper
        ),
        bounds=(0, np.append(trades.ub, np.full(12, 9))),
        integrality=np.append(trades.integrality, np.ones(12)),
    )
    saved = tmp_path / "saved"
    assert qbb.solve(problem, node_limit=5, checkpoint=saved).status == "node_limit"
    resumed = qbb.solve(problem, checkpoint=saved)
    assert resumed.objective == pytest.approx(qbb.solve(problem, cuts="none").objective, rel=2e-6)


def open_ended(seed):
    """The rows of `big_m_rows`, with two linear variables that have no bound at their dear ends."""
    case = big_m_rows(seed)
    case.Q[1:3] = 0.0
    case.lb[1:3] = np.where(case.c[1:3] < 0, -np.inf, case.lb[1:3])
    case.ub[1:3] = np.where(case.c[1:3] > 0, np.inf, case.ub[1:3])
    return case


@pytest.mark.parametrize("seed", range(30))
def test_a_bound_at_the_dear_end_keeps_the_optimum(seed):
    case = open_ended(seed)
    assert_right(case, qbb.solve(case.problem()), case.optimum())


@pytest.mark.parametrize("sign", [1, -1])
def test_a_variable_that_only_0_1_variables_hold_back_gets_a_bound_of_0(sign):
    rows = LinearConstraint([[sign, -1, 0], [sign, 0, -1]], ub=0)
    box = [-np.inf, 0, 0], [np.inf, 1, 1]
    model = BoxModel(qbb.Problem(None, [-sign, 0, 0], rows, bounds=box, integrality=[0, 1, 1]))
    lo, hi = _with_dear_ends(model, Box(*np.array(box)))
    assert [lo[0], hi[0]] == sorted([0, sign * np.inf])


def chain(seed, switched):
    """Six variables with products between neighbours. Either every other one is an integer with
    a square of any sign, or all are continuous and switched."""
    rng = np.random.default_rng(seed)
    Q = np.diag(rng.uniform(2, 3, 6)) + np.diag(rng.uniform(-2, 2, 5), 1)
    if switched:
        A = np.hstack([np.eye(4), -np.eye(4)])
        c = np.append(rng.uniform(-3, -1, 4), rng.uniform(0.2, 1, 4))
        sides = np.full(4, -np.inf), np.zeros(4)
        box = np.zeros(8), np.ones(8)
        return MixedCase(np.pad(Q[:4, :4], (0, 4)), c, A, *sides, *box, np.repeat([0, 1], 4))
    kinds = np.arange(6) % 2
    Q[kinds == 1, kinds == 1] = rng.uniform(-1, 0.2, 3)
    sides = np.array([-np.inf]), np.array([4.5])
    box = np.zeros(6), np.full(6, 2.0)
    return MixedCase(Q, rng.uniform(-3, 1, 6), np.ones((1, 6)), *sides, *box, kinds)


@pytest.fixture
def _large_blocks(monkeypatch):
    strengthen_boxes_at_once(monkeypatch)
    monkeypatch.setattr("qbb.boxes.reformulation.convexify.MAX_SDP_VARIABLES", 2)
    monkeypatch.setattr("qbb.boxes.reformulation.strengthen.DEAR_BLOCK", 2)


@pytest.mark.usefixtures("_large_blocks")
@pytest.mark.parametrize("switched", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_the_shortcuts_for_large_blocks_keep_the_optimum_and_its_proof(seed, switched, tmp_path):
    case = chain(seed, switched)
    problem = case.problem()
    optimum = case.optimum()
    assert_right(case, qbb.solve(problem), optimum)
    qbb.solve(problem, proof=tmp_path / "proof")
    assert qbb.check(problem, tmp_path / "proof").bound == pytest.approx(optimum, abs=1e-4)


def test_a_sparse_block_of_a_middle_size_starts_stronger_than_by_its_eigenvalue(monkeypatch):
    monkeypatch.setattr("qbb.boxes.reformulation.convexify.DEAR_BLOCK", 2)
    rng = np.random.default_rng(0)
    kinds = np.arange(40) % 2
    Q = np.diag(np.where(kinds, rng.uniform(-1, 1, 40), 2)) + np.diag(rng.uniform(-1, 1, 39), 1)
    problem = qbb.Problem(Q, rng.uniform(-1, 1, 40), integrality=kinds)
    auto, named = (
        qbb.solve(problem, node_limit=0, reformulation=name).root for name in ("auto", "eigenvalue")
    )
    assert (auto.reformulation, named.reformulation) == ("dominant", "eigenvalue")
    assert auto.continuous > named.continuous


def test_a_share_of_a_dominant_diagonal_is_about_the_least():
    Q = np.triu(np.random.default_rng(0).normal(size=(30, 30)), 1)
    Q += Q.T
    share = least_share(sp.csr_array(Q), np.zeros(30), np.full(30, 40.0))
    assert 0 < share + np.linalg.eigvalsh(Q)[0] / 40 < 0.005


def test_a_large_dominant_block_gets_perspective_terms_at_once(monkeypatch):
    strengthen_boxes_at_once(monkeypatch)
    monkeypatch.delattr("qbb.boxes.reformulation.strengthen.largest_diagonal")
    eye = sp.eye_array(600)
    Q = sp.block_diag([2 * eye + 0.1 * sp.eye_array(600, k=1), 0 * eye])
    row = LinearConstraint(sp.hstack([eye, -eye]), ub=0)
    problem = qbb.Problem(Q, np.repeat([-2, 0.6], 600), row, integrality=np.repeat([0, 1], 600))
    assert qbb.solve(problem, node_limit=0).root.continuous == pytest.approx(0, abs=0.1)
