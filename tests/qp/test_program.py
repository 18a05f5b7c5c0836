"""The active-set method alone, against an interior-point one."""

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import assume, given
from hypothesis import strategies as st

from qbb.qp.phases import INFEASIBLE, OPTIMAL, UNBOUNDED
from qbb.qp.program import Program
from tests.support.mixed import least_of_qp


@given(
    seed=st.integers(0, 10**6), n=st.integers(1, 40), m=st.integers(0, 40), rank=st.integers(0, 30)
)
def test_degenerate_programs_from_warm_starts(seed, n, m, rank):
    rng = np.random.default_rng(seed)
    M = rng.integers(-2, 3, (n, rank)) * (rng.random((n, rank)) < 0.3)
    A = 1.0 * rng.integers(-2, 3, (m, n)) * (rng.random((m, n)) < 0.2)
    H, inside = 1.0 * M @ M.T, rng.integers(-1, 2, n)
    lower, upper = (A @ inside + sign * rng.choice([0, 1, np.inf], m) for sign in (-1, 1))
    program = Program(
        sp.csr_array(H), sp.csr_array(A), lower, upper, np.full(n + m, 1e-10), np.ones(n)
    )
    for _ in range(4):
        cost = 1.0 * rng.integers(-3, 4, n)
        lo, hi = (inside + sign * rng.choice([0, 1, 2, 2, 2, 2, np.inf], n) for sign in (-1, 1))
        lo[0] = hi[0] = rng.integers(-2, 3)
        rows = np.vstack([A, np.eye(n)]), np.append(lower, lo), np.append(upper, hi)
        least = least_of_qp(H, cost, *rows)
        assume(not np.isnan(least))
        outcome, x = program.solve(cost, lo, hi, np.inf, 10**9), program.x
        assert outcome == {np.inf: INFEASIBLE, -np.inf: UNBOUNDED}.get(least, OPTIMAL)
        if outcome == OPTIMAL:
            assert x @ (H @ x / 2 + cost) == pytest.approx(least, rel=1e-6, abs=1e-6)
            assert np.clip(rows[0] @ x, *rows[1:]) == pytest.approx(rows[0] @ x, abs=1e-8)
