"""Proofs of branch and cut: the stored one is accepted, and no altered one shows a false bound."""

import gzip
import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qbb
from qbb.model.problem import fingerprint
from tests.support.sparse import values_of

STORED = Path(__file__).parent / "stored"
PROBLEM, PROOF = STORED / "version-5-edges.lp", STORED / "version-5-edges.proof"
END, SPLIT, PLANE, RAY, FIXINGS, POINT = (bytes([code]) for code in range(6))
# Each of a triangle's three edges gains 1 if it is cut, and at most two can be. x[0] costs 1.
TRIANGLE = qbb.Problem([[0, 2, 2], [0, 0, 2], [0, 0, 0]], [-1, -2, -2])
EDGES, COSTS = [(0, 3), (0, 1), (0, 2), (1, 2)], [1, -1, -1, -1]


def plane(cuts, duals, code=PLANE):
    lengths = np.array([len(cuts), *map(len, cuts)], "<u4").tobytes()
    numbers = np.array([number for cut in cuts for number in cut], "<i4").tobytes()
    return code + lengths + numbers + np.array(duals, "<i8").tobytes()


def split(edge):
    return SPLIT + np.array(edge, "<u4").tobytes() + np.array(0.5, "<f8").tobytes()


def judged(path, steps, bound=-2.0, costs=COSTS):
    header = {"problem": fingerprint(TRIANGLE), "ones": None, "objective": None, "bound": bound}
    header |= {"presolve": [], "parts": 1, "kind": "binary"}
    part = {"variables": [0, 1, 2], "sides": [], "scale": 1.0, "edges": len(EDGES)}
    lines = f"qbb proof 5\n{json.dumps(header)}\n{json.dumps(part)}\n".encode()
    graph = np.array(EDGES, "<u4").T.tobytes() + np.array(costs, "<i8").tobytes()
    path.write_bytes(gzip.compress(lines + graph + steps))
    return qbb.check(TRIANGLE, path)


def test_a_proof_written_from_the_rules_is_accepted(path):
    assert judged(path, plane([[3, 5, 7]], [1]) + END).bound == -2
    points = split(2) + 2 * (POINT + END)
    assert judged(path, split(0) + 2 * (split(1) + 2 * points)).bound == -2


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        (END, "shows only -3"),
        (plane([[3, 5, 6]], [1]) + END, "odd number"),
        (plane([[3]], [1]) + END, "not a cycle"),
        (plane([[3, 5, 1]], [1]) + END, "not a cycle"),
        (plane([[2, 4, 7]], [-1]) + END, "negative"),
        (plane([[3, 5, 7]], [2**62]) + END, "too large"),
        (plane([[3, 5, 7]], [1], RAY) + END, "shows only -3"),
        (POINT + END, "more than one point"),
        (split(1) + split(1) + 3 * END, "leaves nothing out"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_false_step_is_rejected(path, steps, cause):
    verdict = judged(path, steps)
    assert (bool(verdict), cause in verdict.statement) == (False, True), verdict.statement


def test_false_costs_are_charged_to_the_bound(path):
    assert not judged(path, END, bound=-1.0, costs=[0, -1, 0, 0])
    assert not judged(path, END, bound=0.0, costs=[0, 0, 0, 0])


def test_the_stored_proof_is_accepted():
    problem = qbb.read(PROBLEM)
    verdict = qbb.check(problem, PROOF)
    assert (verdict.status, verdict.objective) == ("optimal", values_of(problem)[0])
    assert gzip.decompress(PROOF.read_bytes()).startswith(b"qbb proof 5\n")


@settings(max_examples=settings().max_examples // 2)
@given(st.integers(0, 10**9))
def test_no_damage_shows_a_false_bound(tmp_path_factory, seed):
    """The claim is without a point, and a step beyond the optimum."""
    problem, random = qbb.read(PROBLEM), np.random.default_rng(seed)
    first, header, part, rest = gzip.decompress(PROOF.read_bytes()).split(b"\n", 3)
    claim = {"ones": None, "objective": None, "bound": values_of(problem)[0] + 1.0}
    body, path = bytearray(rest), tmp_path_factory.getbasetemp() / "damaged.proof"
    for place in random.choice(
        np.flatnonzero(np.frombuffer(rest, np.uint8)), random.integers(1, 4)
    ):
        body[place] ^= 1 << random.integers(8)
    header = json.dumps(json.loads(header) | claim).encode()
    path.write_bytes(gzip.compress(b"\n".join([first, header, part, body]), 1))
    with suppress(qbb.InputError):
        assert not qbb.check(problem, path)
