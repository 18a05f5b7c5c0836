"""Proofs of branch and cut: the stored one is accepted, and no altered one shows a false bound."""

import gzip
import json
import tracemalloc
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qbb
from qbb.model.problem import fingerprint, rows
from tests.support.sparse import values_of

STORED = Path(__file__).parent / "stored"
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


def judged(path, steps, bound=-2.0, costs=COSTS, edges=EDGES):
    header = {"problem": fingerprint(TRIANGLE), "ones": None, "objective": None, "bound": bound}
    header |= {"presolve": [], "parts": 1, "kind": "binary"}
    part = {"variables": [0, 1, 2], "sides": [], "scale": 1.0, "edges": len(edges)}
    lines = f"qbb proof 5\n{json.dumps(header)}\n{json.dumps(part)}\n".encode()
    graph = np.array(edges, "<u4").T.tobytes() + np.array(costs, "<i8").tobytes()
    path.write_bytes(gzip.compress(lines + graph + steps))
    return qbb.check(TRIANGLE, path)


def with_idle_edges(path, steps, count):
    """The triangle, with so many more copies of one edge that cost nothing."""
    return judged(path, steps, -3.0, COSTS + [0] * count, EDGES + [(0, 1)] * count)


def peak_memory(action):
    tracemalloc.start()
    try:
        assert action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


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


def fixings(*edges):
    return FIXINGS + np.array([len(edges), *edges], "<u4").tobytes()


def test_a_second_child_forgets_what_the_first_one_fixed(path):
    """An edge that stayed fixed could not be split or fixed again."""
    cycle = plane([[3, 5, 7]], [1])
    first = cycle + split(0) + END + END
    assert judged(path, split(1) + first + cycle + fixings(0) + END).bound == -2
    assert judged(path, split(1) + cycle + fixings(0, 0) + END + first).bound == -2


def test_a_child_may_not_fix_edges_by_its_parents_plane(path):
    with pytest.raises(qbb.InputError, match="without a plane"):
        judged(path, plane([[3, 5, 7]], [1]) + split(1) + fixings(0) + 2 * END)


def test_memory_does_not_grow_with_the_depth_times_the_edges(path):
    def peak(depth):
        steps = b"".join(split(4 + k) for k in range(depth)) + END * (depth + 1)
        return peak_memory(lambda: with_idle_edges(path, steps, 20_000))

    assert peak(2000) < 2 * peak(1)


def test_more_edges_than_the_problem_allows_are_rejected(path):
    """It has three variables and three products."""
    assert with_idle_edges(path, END, 100_002)
    assert "more than the 100,006 edges" in with_idle_edges(path, END, 100_003).statement


def test_a_long_plane_takes_about_the_memory_of_its_bytes(path):
    """Only the last of its cuts has a dual."""
    count = 1_000_000
    lengths = np.append(count, np.full(count, 3)).astype("<u4").tobytes()
    literals = np.tile([3, 5, 7], count).astype("<i4").tobytes()
    duals = np.append(np.zeros(count - 1), 1).astype("<i8").tobytes()
    steps = PLANE + lengths + literals + duals + END
    assert peak_memory(lambda: judged(path, steps)) < 2 * len(steps)


def test_the_limit_on_duals_holds_for_a_plane_as_a_whole(path):
    count = 100_000
    steps = plane([[3, 5, 7]] * count, [2**62 // (4 * count)] * count) + END
    assert "too large" in judged(path, steps).statement


@pytest.mark.parametrize("counts", [[2**26], [1, 2**18 + 1], [256, *[2**18] * 256]], ids=len)
def test_a_plane_past_a_limit_is_rejected_before_it_is_read(path, counts):
    steps = PLANE + np.array(counts, "<u4").tobytes()
    assert "than the format allows" in judged(path, steps).statement


# Three variables gain 1 each, and a pair costs 2. A row allows at most two of them.
PAIRS = qbb.Problem(TRIANGLE.Q, [-1, -1, -1], rows([[1, 1, 1]], -np.inf, 2))
BOTH_ONES, FIRST_END, SECOND_END, CLIQUE, IMPLICATION = 3, -1, -2, -1, -2


def with_conflicts(path, steps, bound, forbidden=BOTH_ONES, reason=FIRST_END, problem=PAIRS):
    """Edges 0 to 2 lead to the constant, and each product is a conflict."""
    header = {"problem": fingerprint(problem), "ones": None, "objective": None, "bound": bound}
    header |= {"presolve": [], "parts": 1, "kind": "binary"}
    part = {"variables": [0, 1, 2], "sides": [1], "scale": 1.0, "edges": 3, "conflicts": 3}
    lines = f"qbb proof 7\n{json.dumps(header)}\n{json.dumps(part)}\n".encode()
    ends = np.array([(0, 3), (1, 3), (2, 3), *EDGES[1:]], "<u4").T.tobytes()
    costs = np.append(problem.c + 2, [-1, -1, -1]).astype("<i8").tobytes()
    conflicts = np.repeat([forbidden, reason], 3).astype("<i4").tobytes()
    path.write_bytes(gzip.compress(lines + ends + costs + conflicts + steps + END))
    return qbb.check(problem, path)


def cover(excess=1, root=6, flow=1):
    """The cut that says that one of the three variables is 0. Literal 6 always holds."""
    return [IMPLICATION, 0, root, excess, 0, flow, 4, flow, 8, flow]


@pytest.mark.parametrize("reason", [FIRST_END, SECOND_END])
def test_a_clique_of_dear_products_is_accepted(path, reason):
    assert with_conflicts(path, plane([[CLIQUE, 1, 3, 5]], [1]), -1.0, reason=reason).bound == -1


def test_an_implication_is_accepted(path):
    problem = qbb.Problem(PAIRS.Q, PAIRS.c, rows([[1, 1, 1]], -np.inf, 0))
    assert with_conflicts(path, plane([cover(excess=3)], [1]), 0.0, problem=problem).bound == 0


@pytest.mark.parametrize(
    ("cut", "given", "cause"),
    [
        (None, {"forbidden": 2}, "worth its cost"),
        (None, {"forbidden": 4}, "no pair of values"),
        (None, {"forbidden": 1}, "row may break"),
        (None, {"reason": 0}, "does not break its row"),
        (None, {"reason": -3}, "no known reason"),
        (None, {"problem": qbb.Problem(PAIRS.Q, [-3, -1, -1], rows([[1, 1, 1]], 0, 2))}, "worth"),
        ([CLIQUE, 1, 2], {}, "have no conflict"),
        ([CLIQUE, 1, 1], {}, "have no conflict"),
        ([CLIQUE, 1], {}, "have no conflict"),
        (cover(excess=2), {}, "does not reach"),
        (cover()[:-2], {}, "does not reach"),
        (cover()[:-1], {}, "cut short"),
        (cover(flow=-1), {}, "negative number"),
        ([-3, 1, 3], {}, "a row among its edges"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_false_conflict_or_cut_is_rejected(path, cut, given, cause):
    verdict = with_conflicts(path, plane([cut], [1]) if cut else b"", -9.0, **given)
    assert (bool(verdict), cause in verdict.statement) == (False, True), verdict.statement


@pytest.mark.parametrize(("lower", "upper", "holds"), [(1, 2, True), (1, 1, False), (0, 2, False)])
def test_a_mirror_image_may_have_only_rows_that_it_keeps(path, lower, upper, holds):
    problem = qbb.Problem(TRIANGLE.Q, [-2, -2, -2], rows([[1, 1, 1]], lower, upper))
    steps = [["mirror", 0, [0, 1, 2]]]
    header = {"problem": fingerprint(problem), "ones": None, "objective": None, "bound": -9.0}
    header |= {"presolve": steps, "parts": 1, "kind": "binary"}
    part = {"variables": [1, 2], "sides": [], "scale": 1.0, "edges": 2, "conflicts": 0}
    lines = f"qbb proof 7\n{json.dumps(header)}\n{json.dumps(part)}\n".encode()
    graph = np.array([0, 1, 2, 2], "<u4").tobytes() + np.array([-2, -2], "<i8").tobytes()
    path.write_bytes(gzip.compress(lines + graph + END))
    assert bool(qbb.check(problem, path)) == holds


def test_false_costs_are_charged_to_the_bound(path):
    assert not judged(path, END, bound=-1.0, costs=[0, -1, 0, 0])
    assert not judged(path, END, bound=0.0, costs=[0, 0, 0, 0])


@pytest.mark.parametrize(("name", "version"), [("edges", 5), ("conflicts", 7)])
def test_a_stored_proof_is_accepted(name, version):
    problem = qbb.read(STORED / f"version-{version}-{name}.lp")
    proof = STORED / f"version-{version}-{name}.proof"
    verdict = qbb.check(problem, proof)
    assert (verdict.status, verdict.objective) == ("optimal", values_of(problem)[0])
    assert gzip.decompress(proof.read_bytes()).startswith(b"qbb proof %d\n" % version)


@given(st.integers(0, 10**9), st.sampled_from(["version-5-edges", "version-7-conflicts"]))
def test_no_damage_shows_a_false_bound(tmp_path_factory, seed, name):
    """The claim is without a point, and a step beyond the optimum."""
    problem, random = qbb.read(STORED / f"{name}.lp"), np.random.default_rng(seed)
    first, header, part, rest = gzip.decompress((STORED / f"{name}.proof").read_bytes()).split(
        b"\n", 3
    )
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
