import gzip
import json
import os

import numpy as np
import pytest

import qbb
from qbb.model.feasibility import Feasibility
from qbb.model.problem import with_fields
from qbb.model.result import Progress
from qbb.runtime.outcome import ListedPoint, Outcome
from qbb.solver.listing import check_list
from qbb.solver.stages import LINEARISATION
from qbb.testing import assert_optimal
from tests.support.logic import drawn, lp

SEEDS = range(int(os.environ.get("QBB_EXAMPLES", 24)))
PICK = ("Maximize\n 3 x + 2 y + 4 b", "gate: b = 1 -> x + y <= 2")
LIMITS = "Bounds\n x <= 3\n y <= 4\nBinary\n b\nSOS\n one: S1:: x:1 y:2"


def solved_and_checked(problem, tmp_path):
    result = qbb.solve(problem, threads=1, proof=tmp_path / "proof")
    verdict = qbb.check(problem, tmp_path / "proof")
    assert verdict, verdict.statement
    if result.x is not None:
        assert verdict.x.tolist() == result.x.tolist()
        assert float(verdict.bound) == pytest.approx(result.objective, rel=1e-5, abs=1e-5)
    return result


@pytest.mark.parametrize("seed", SEEDS)
def test_the_optimum_and_its_proof_against_enumeration(seed, tmp_path):
    case = drawn(seed)
    problem = case.problem()
    best = next(iter(case.values()), None)
    for result in (qbb.solve(problem, threads=1), solved_and_checked(problem, tmp_path)):
        assert result.status == ("infeasible" if best is None else "optimal")
        assert result.objective == pytest.approx(best, abs=1e-5)
    assert_optimal(problem, result.x, gap=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_list_has_each_setting_of_the_users_integers_once(seed):
    case = drawn(seed)
    result = qbb.solve(case.problem(), solutions=6, threads=1)
    assert [one.objective for one in result.solutions] == pytest.approx(case.values()[:6], abs=1e-5)
    assert result.solutions_complete


def test_a_list_does_not_go_through_every_choice_of_windows():
    groups = [[f"x{k}_{j}" for j in range(1, 5)] for k in range(15)]
    gain = " ".join(f"+ {name[-1]} {name}" for group in groups for name in group)
    rows = "\n".join(" + ".join(group) + " <= 1" for group in groups)
    sets = "\n".join("S1:: " + " ".join(f"{name}:{name[-1]}" for name in group) for group in groups)
    problem = lp(f"Maximize\n b {gain}", rows, f"Binary\n b\nSOS\n{sets}")
    result = qbb.solve(problem, solutions=5, node_limit=1000)
    assert [one.objective for one in result.solutions] == pytest.approx([61, 60])
    assert result.solutions_complete


def test_the_users_own_bound_sees_only_their_variables():
    sizes = set()
    qbb.solve(lp(*PICK, LIMITS), bound=lambda node: sizes.add(node.x.size), without=["heuristics"])
    assert sizes == {3}


@pytest.mark.parametrize("most", [1e3, 1e6, 1e9, 1e12, 1e15])
def test_nothing_leaks_through_a_large_bound(most, tmp_path):
    rows = "on: b = 1 -> x <= 0.1\n off: b = 0 -> x + y <= 0.05\n cap: b = 1 -> y <= 0.3"
    rest = f"Bounds\n x <= {most}\n y <= {most}\nBinary\n b\nSOS\n S1:: x:1 y:2"
    problem = lp("Maximize\n 2 x + y - 0.1 b", rows, rest)
    assert solved_and_checked(problem, tmp_path).x.tolist() == [0, pytest.approx(0.3, 1e-12), 1]


@pytest.mark.parametrize("most", [1e3, 1e6, 1e9, 1e12])
def test_a_large_bound_that_nothing_tightens(most, tmp_path):
    rows = "on: b = 1 -> x - y <= 0.1\n need: x >= 2.5"
    rest = f"Bounds\n x <= {most}\n y <= {most}\nBinary\n b\nSOS\n S1:: x:1 y:2"
    problem = lp("Minimize\n x + y - 10 b", rows, rest)
    assert solved_and_checked(problem, tmp_path).x.tolist() == [2.5, 0, 0]


@pytest.mark.parametrize("most", [1e6, 1e9])
def test_a_point_outside_its_window_is_no_incumbent(most, tmp_path):
    """The relaxation puts each member near its own best value, with a window of nearly 0."""
    objective = "Minimize\n - 2 x - 3 y - z + [ 2 x^2 + 2 y^2 + 2 z^2 ] / 2"
    rest = f"Bounds\n x <= {most}\n y <= {most}\n z <= {most}\nSOS\n S1:: x:1 y:2 z:3"
    assert solved_and_checked(lp(objective, "", rest), tmp_path).x == pytest.approx([0, 1.5, 0])


@pytest.mark.parametrize(
    ("rows", "best"),
    [
        ("x + y <= 7", 7),
        ("x - y <= 1\n y - w <= 1\n 0.5 w <= 2.5", 7),
        ("other: b = 0 -> x <= 7", 7),
        ("2 x - y <= 9\n 2 y - x <= 3", 7),
    ],
)
def test_a_bound_may_be_implied(rows, best, tmp_path):
    problem = lp("Maximize\n x + b", f"gate: b = 1 -> x <= 2\n{rows}", "Binary\n b")
    assert solved_and_checked(problem, tmp_path).objective == pytest.approx(best)


@pytest.mark.parametrize(
    ("rows", "rest", "message"),
    [
        ("gate: b = 1 -> x + y <= 2", "x <= 4", "indicator gate needs an upper bound on y"),
        ("gate: b = 1 -> x >= 2", "x free", "indicator gate needs a lower bound on x"),
        ("x <= 3", "SOS\n pick: S1:: x:1 y:2", "SOS1 pick needs an upper bound on y"),
    ],
)
def test_a_missing_bound_is_named(rows, rest, message):
    problem = lp("Minimize\n x + y + b", rows, f"Binary\n b\nBounds\n{rest}")
    with pytest.raises(qbb.InputError, match=message):
        qbb.solve(problem)


@pytest.mark.parametrize(("value", "best"), [(0, 9), (1, 2)])
def test_a_fixed_switch_needs_no_bound(value, best, tmp_path):
    rest = f"Bounds\n b = {value}\n x <= 9\nGeneral\n b"
    problem = lp("Maximize\n x - y", "gate: b = 1 -> x + y <= 2", rest)
    assert solved_and_checked(problem, tmp_path).objective == best


def test_an_unbounded_problem_has_its_proof(tmp_path):
    problem = lp(f"{PICK[0]} + w", PICK[1], LIMITS)
    assert qbb.solve(problem, proof=tmp_path / "proof").status == "unbounded"
    assert qbb.check(problem, tmp_path / "proof").status == "unbounded"


@pytest.mark.parametrize(
    ("x", "cause"),
    [([2 + 1e-7, 0, 1], "indicator gate"), ([3, 1e-12, 0], "SOS1 one"), ([3, 0, 0], None)],
)
def test_a_point_is_held_to_the_constraints_as_written(x, cause):
    assert Feasibility(lp(*PICK, LIMITS)).violation(np.array(x)) == (
        cause and f"breaks the {cause}"
    )


def test_the_last_check_refuses_what_a_wrong_transform_lets_through(monkeypatch):
    def loosened(draft):
        transform = linearise(draft)
        transform.problem.upper[0] += 0.5
        transform.problem.accepts = lambda _: True
        return transform

    linearise = LINEARISATION.apply
    monkeypatch.setitem(vars(LINEARISATION), "apply", loosened)
    with pytest.raises(qbb.NumericalError, match="breaks the indicator gate"):
        qbb.solve(lp(*PICK, LIMITS))


def test_the_last_check_holds_each_listed_point_to_the_logic():
    problem = lp("Minimize\n x + b", " gate: b = 0 -> x >= 1", "Binary\n x b")
    points = [ListedPoint(0.0, np.zeros(2)), ListedPoint(1.0, np.array([1.0, 0.0]))]
    last = Progress(0.0, 1, 0, 0.0, 0.0, 0.0)
    checked = check_list(Feasibility(problem), [], Outcome(None, None, last, listed=points))
    assert [point.x.tolist() for point in checked.listed] == [[1, 0]]


def edited(path, change):
    first, header, rest = gzip.decompress(path.read_bytes()).split(b"\n", 2)
    header = json.loads(header)
    change(header)
    path.write_bytes(gzip.compress(b"\n".join([first, json.dumps(header).encode(), rest])))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda header: header["big_m"].__setitem__(0, 4.0), "a big M is too small"),
        (lambda header: header["big_m"].__setitem__(0, None), "is left out"),
        (lambda header: header["bounds"].clear(), "a big M is too small"),
        (lambda header: header["bounds"][0].__setitem__(1, 6.9), "a bound does not follow"),
        (lambda header: header["bounds"].append([0, 3, None, [[[2, 1, 1]]]]), "need not hold"),
        (lambda header: header["bounds"].append([0, 3, 1, [[[2, 1, 1]]] * 2]), "need not hold"),
    ],
)
def test_an_altered_linearisation_is_rejected(change, cause, tmp_path):
    problem = lp("Maximize\n x + b", "gate: b = 1 -> x <= 2\n x <= 7", "Binary\n b")
    qbb.solve(problem, proof=tmp_path / "proof")
    edited(tmp_path / "proof", change)
    assert cause in qbb.check(problem, tmp_path / "proof").statement


def test_a_proof_or_a_checkpoint_is_not_taken_for_other_logic(tmp_path):
    problem = lp(*PICK, LIMITS)
    files = {"proof": tmp_path / "proof", "checkpoint": tmp_path / "checkpoint"}
    qbb.solve(problem, **files)
    assert qbb.solve(problem, **files).objective == 10
    for other in (lp(*PICK, LIMITS.replace("S1", "S2")), with_fields(problem, logic=None)):
        assert "another problem" in qbb.check(other, files["proof"]).statement
        with pytest.raises(qbb.InputError, match="another problem"):
            qbb.solve(other, checkpoint=files["checkpoint"])


def test_a_start_and_priorities_are_in_the_users_variables():
    result = qbb.solve(
        lp(*PICK, LIMITS),
        x0=[3, 0, 0],
        priorities=[0, 0, 1],
    )
    assert result.x.tolist() == [2, 0, 1]


def test_bounds_and_compare_keep_the_logic():
    problem = lp(*PICK, LIMITS)
    root = qbb.bounds(problem)
    assert 10 <= root.continuous < 3 * 3 + 2 * 4 + 4
    assert root.x is None or Feasibility(problem).violation(root.x) is None
    assert {row["objective"] for row in qbb.compare(problem, seeds=(0, 1, 2))} == {10}


def test_duals_are_those_of_the_case_that_the_point_is_in():
    problem = lp(f"{PICK[0]} + w", f"{PICK[1]}\n share: w + x + y <= 5", LIMITS)
    assert qbb.solve(problem).duals.tolist() == pytest.approx([1])


@pytest.mark.parametrize(
    ("x", "message"),
    [
        ([3, 0, 1], r"breaks the indicator gate: if b = 1, then x \+ y <= 2"),
        ([1, 1, 1], "breaks the SOS1 one: at most one of x, y may differ from 0"),
        ([3, 0, 0], "the optimum has 10"),
    ],
)
def test_assert_optimal_names_what_is_broken(x, message):
    with pytest.raises(AssertionError, match=message):
        assert_optimal(lp(*PICK, LIMITS), x)


def test_assert_optimal_allows_its_tolerance():
    assert_optimal(lp(*PICK, LIMITS), [2 + 1e-7, 1e-7, 1], tolerance=1e-6)


@pytest.mark.parametrize("bounds", ["", "x <= 9\n y <= 9\n w <= 9"])
def test_a_conflict_has_logical_constraints_and_needs_no_bounds(bounds):
    rows = "on: b = 1 -> x >= 2\n off: b = 0 -> x >= 1\n idle: b = 1 -> w <= 1\n need: y >= 1"
    rest = f"Bounds\n{bounds}\nBinary\n b\nSOS\n one: S1:: x:1 y:2"
    why = qbb.explain(lp("Minimize\n x", rows, rest))
    assert (why.rows, why.variables, why.irreducible) == (["need", "on", "off", "one"], [], True)
    assert "indicator off: if b = 0, then x >= 1" in why.statement


@pytest.mark.parametrize("seed", SEEDS[:12])
def test_explain_agrees_with_enumeration(seed):
    case = drawn(seed)
    case.rows.append((-np.ones(6, int), -4))
    why = qbb.explain(case.problem())
    assert why.status == ("feasible" if case.values() else "infeasible")
    assert why.x is None or Feasibility(case.problem()).violation(why.x) is None


def test_a_proof_may_cut_the_linear_rows(tmp_path):
    rows = "gate: b = 1 -> x + k <= 1\n room: 3 a + 4 b + 5 c + 4 d <= 10"
    rest = "Bounds\n x <= 3\n k <= 5000\nBinary\n a b c d\nGeneral\n k"
    problem = lp("Minimize\n -4 a - 9 b - 7 c - 5 d - x - k + [ 2 x^2 + 2 k^2 ] / 2", rows, rest)
    assert solved_and_checked(problem, tmp_path).root.cuts
