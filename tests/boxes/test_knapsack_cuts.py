"""Cuts from the whole 0-1 rows of a mixed problem: they lose no point, and a proof covers them."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import qbb
from qbb.model.problem import rows
from tests.support.problems import DATA, needs_data

STORED = Path(__file__).parents[1] / "proof" / "stored"


def commitment(seed, units=7):
    """Units meet a demand, and those that are on must have a reserve. Some switches mean "off"."""
    random, eye = np.random.default_rng(seed), sp.eye_array(units)
    most, off = random.integers(20, 200, units), random.random(units) < 0.3
    weights, demand = np.where(off, -most, most), 0.45 * most.sum()
    sign, reserve = random.choice([-1, 1]), int(1.2 * demand) - most[off].sum()
    constraints = [
        rows(sp.hstack([eye, -sp.diags_array(weights, dtype=float)]), -np.inf, most * off),
        rows(np.repeat([1.0, 0.0], units), demand, demand),
        rows(np.append(np.zeros(units), sign * weights), *sorted([sign * reserve, sign * np.inf])),
    ]
    Q = sp.diags_array(np.append(random.uniform(0.001, 0.01, units), np.zeros(units)))
    c = np.append(random.uniform(1, 3, units), weights * random.uniform(3, 5, units))
    bounds = 0.0, np.append(most, np.ones(units))
    return qbb.Problem(Q, c, constraints, bounds=bounds, integrality=np.repeat([0, 1], units))


@settings(max_examples=settings().max_examples // 5)
@given(st.integers(0, 10**9))
def test_cuts_keep_the_optimum_and_are_proved(tmp_path_factory, seed):
    problem, path = commitment(seed), tmp_path_factory.getbasetemp() / "knapsacks.proof"
    plain = qbb.solve(problem, cuts="none", bound="continuous")
    result = qbb.solve(problem, proof=path, bound="continuous")
    assert (plain.root.cuts, result.status) == (0, "optimal")
    assert result.objective == pytest.approx(plain.objective, rel=2e-6, abs=1e-6)
    assert float(qbb.check(problem, path).bound) == pytest.approx(plain.objective, 1e-5, 1e-5)


def test_they_raise_the_root_and_a_checkpoint_resumes_with_or_without_them(tmp_path):
    problem, roots = commitment(0, 14), []
    for first in ("none", "auto"):
        given = {"checkpoint": tmp_path / first, "threads": 1, "bound": "continuous"}
        before = qbb.solve(problem, cuts=first, node_limit=2, **given)
        after = qbb.solve(problem, node_limit=1, **given)
        assert (after.nodes, after.root.cuts) == (3, before.root.cuts)
        roots.append(before.root)
    assert (roots[0].cuts, roots[1].cuts > 0) == (0, True)
    assert roots[1].continuous > roots[0].continuous


@pytest.mark.parametrize(
    ("place", "change", "cause"),
    [
        (3, lambda limit: limit, None),
        (3, lambda limit: limit - 1, "removes a point"),
        (2, lambda values: [value + 1 for value in values], "removes a point"),
        (1, lambda upper: 1 - upper, "removes a point"),
        (2, lambda values: values[1:], "does not match"),
        (0, lambda _: 0, "not of a short whole row"),
    ],
)
def test_the_stored_proof_is_accepted_and_no_forged_cut(tmp_path, place, change, cause):
    stored = gzip.decompress((STORED / "version-5-knapsacks.proof").read_bytes())
    first, header, rest = stored.split(b"\n", 2)
    cut = (header := json.loads(header))["knapsacks"][0]
    cut[place], path = change(cut[place]), tmp_path / "proof"
    path.write_bytes(gzip.compress(b"\n".join([first, json.dumps(header).encode(), rest])))
    verdict = qbb.check(STORED / "version-5-knapsacks.lp", path)
    assert (bool(verdict), first) == (cause is None, b"qbb proof 5")
    assert cause is None or cause in verdict.statement


@needs_data
def test_a_published_unit_commitment_is_closed():
    result = qbb.solve(qbb.read(DATA / "minlplib" / "unitcommit1.lp"), threads=1, node_limit=3000)
    assert (result.status, result.objective) == ("optimal", pytest.approx(578176.639))
