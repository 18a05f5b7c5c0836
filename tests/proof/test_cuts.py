"""The checker derives each cut again, and rejects a proof whose cuts do not hold."""

import gzip
from pathlib import Path

import pytest

import qbb
from tests.proof.editing import load, proved
from tests.support.problems import dense_cut, gqap

STORED = Path(__file__).parent / "stored"


def stored(kind):
    return qbb.read(STORED / f"version-4-{kind}.lp.gz"), STORED / f"version-4-{kind}.proof"


def first_cut(part):
    return next(slack for slack in part.about["tree"]["slacks"] if slack[3:])


@pytest.mark.parametrize("kind", ["cliques", "knapsacks"])
def test_a_stored_proof_with_cuts_is_accepted(kind, path):
    problem, proof = stored(kind)
    verdict = qbb.check(problem, load(proof).save(path))
    assert (verdict.status, verdict.objective) == ("optimal", qbb.solve(problem).objective)
    assert qbb.check(problem, proof).status == "optimal"


@pytest.mark.parametrize("problem", [dense_cut(30), gqap(12, 4, tightness=0.97)], ids=str)
@pytest.mark.parametrize("name", ["cuts", "strong"])
def test_a_proof_has_the_newest_version_with_cuts_or_without(path, problem, name):
    _, verdict = proved(problem, path, reformulation=name)
    assert verdict.status == "optimal"
    assert gzip.decompress(path.read_bytes()).startswith(b"qbb proof 7\n")


@pytest.mark.parametrize(
    ("array", "place", "value", "message"),
    [
        ("t", 0, -1e-9, "negative weight"),
        ("t", 0, 1e6, "not convex"),
        ("members", 0, 30_000, "garbled"),
        ("members", 0, -1, "garbled"),
        ("members", slice(0, 5), [-1] * 5, "no choice"),
        ("members", slice(0, 5), [0, 0, 2, -1, -1], "different groups"),
        ("members", slice(0, 5), [0, 1, 2, -1, -1], "different groups"),
    ],
)
def test_a_forged_clique_is_rejected(path, array, place, value, message):
    problem, source = stored("cliques")
    proof = load(source)
    proof.parts[0].arrays[array][place] = value
    verdict = qbb.check(problem, proof.save(path))
    assert (bool(verdict), message in verdict.statement) == (False, True), verdict.statement


def lower_limit(cut):
    cut[2] -= 1


def raise_coefficients(cut):
    cut[3] = [[choice, coefficient + 1] for choice, coefficient in cut[3]]


def other_side(cut):
    cut[1] = not cut[1]


@pytest.mark.parametrize("forge", [lower_limit, raise_coefficients, other_side])
def test_a_forged_knapsack_cut_is_rejected(path, forge):
    problem, source = stored("knapsacks")
    proof = load(source)
    forge(first_cut(proof.parts[0]))
    verdict = qbb.check(problem, proof.save(path))
    assert not verdict
    assert "a cut removes a point" in verdict.statement


@pytest.mark.parametrize("term", [[0, -1], [0, 0.5], [0, 10**9], [-1, 1], [10**6, 1], [0], None])
def test_a_garbled_cut_is_refused(path, term):
    problem, source = stored("knapsacks")
    proof = load(source)
    first_cut(proof.parts[0])[3].append(term)
    with pytest.raises(qbb.InputError, match=r"run\.proof: a header"):
        qbb.check(problem, proof.save(path))
