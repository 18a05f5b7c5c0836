"""Swaps of interchangeable parts, and orbital branching against the tree without it."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import qbb
from qbb.boxes.form.model import Box, BoxModel
from qbb.boxes.form.swaps import lower_partners, new_swaps
from qbb.boxes.form.symmetry import find_swaps
from tests.support.tuning import tune_boxes

PLAIN = {"without": ("presolve",)}


def machines(seed, jobs=6, count=3, copies=1, kind=1):
    """Jobs of some `copies` each on equal machines, whose overtime has a squared cost. The
    variables are numbered at random."""
    rng = np.random.default_rng(seed)
    work = rng.permutation(np.arange(5.0, 30.0))[:jobs]
    size = jobs * count
    eye = np.eye(count)
    A = np.block(
        [
            [np.kron(np.eye(jobs), np.ones(count)), np.zeros((jobs, count))],
            [np.kron(work, eye), -eye],
        ]
    )
    lower = np.repeat([copies, -np.inf], [jobs, count])
    upper = np.repeat([copies, 0.7 * copies * work.sum() / count], [jobs, count])
    order = rng.permutation(size + count)
    is_overtime = order >= size
    return qbb.Problem(
        np.diag(1.0 * is_overtime),
        0.5 * is_overtime,
        LinearConstraint(A[:, order], lower, upper),
        bounds=(np.where(is_overtime | (kind == 1), 0, 2), np.where(is_overtime, np.inf, copies)),
        integrality=np.where(is_overtime, 0, kind),
    )


def swaps_of(problem, budget=1e9):
    return find_swaps(BoxModel(problem), budget, lambda: False)


@pytest.fixture(autouse=True)
def _boxes_with_symmetry_at_once(monkeypatch):
    tune_boxes(monkeypatch, symmetry_wait=0, unbounded_work=0)
    monkeypatch.setattr("qbb.solver.stages.on_grids", lambda *_, **__: None)


def test_each_pair_of_equal_machines_has_its_swap():
    assert [one.shape for one in swaps_of(machines(0, count=4))] == [(2, 7)] * 6


def test_no_swap_is_found_without_work_to_spend():
    assert swaps_of(machines(0), budget=0) == []


@pytest.mark.parametrize("field", ["c", "ub", "Q", "A", "upper"])
def test_a_machine_that_differs_in_one_number_is_not_swapped(field):
    problem = machines(0)
    numbers = getattr(problem, field)
    if field == "ub":
        numbers[problem.integrality.argmin()] = 1e3
    else:
        numbers = numbers.data if sp.issparse(numbers) else numbers
        numbers[np.flatnonzero(numbers)[-1]] *= 1 + 1e-15
    assert len(swaps_of(problem)) == 1


def test_equal_colours_without_a_symmetry_give_no_swap():
    """Every variable of Frucht's graph has three neighbours, and no two are alike."""
    place = np.arange(12)
    chords = (place + np.array([-5, -2, -4, 2, 5, -2, 2, 5, -2, -5, 4, 2])) % 12
    edges = np.eye(12)[(place + 1) % 12] + 0.5 * np.eye(12)[chords]
    assert swaps_of(qbb.Problem(edges)) == []


@pytest.mark.parametrize(("other_hi", "expected"), [(1.0, 0.0), (0.0, 1.0)])
def test_a_partner_is_lowered_only_while_the_box_is_symmetric(other_hi, expected):
    swaps = new_swaps([np.array([[0, 2], [1, 3]])], Box(np.zeros(4), np.ones(4)))
    parent_hi = np.array([1.0, 1.0, 1.0, other_hi])
    hi = np.append(0.0, parent_hi[1:])
    lower_partners(swaps, 0, np.zeros(4), parent_hi, hi)
    assert hi[1] == expected


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("shape", [(6, 3, 1, 1), (3, 3, 2, 1), (3, 3, 5, 3), (3, 3, 3, 2)])
@pytest.mark.parametrize("bound", ["chr", "chr-exact"], ids=["compiled", "in Python"])
def test_the_optimum_is_that_of_the_whole_tree(seed, shape, bound):
    problem = machines(seed, *shape)
    expected = qbb.solve(problem, **PLAIN).objective
    assert qbb.solve(problem, bound=bound).objective == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("wait", [0, 300_000], ids=["before the tree", "in a new tree"])
def test_orbital_branching_takes_far_fewer_nodes(monkeypatch, wait):
    tune_boxes(monkeypatch, symmetry_wait=wait, slice_work=300_000)
    problem = machines(1, jobs=8, count=5)
    options = {"threads": 1, "bound": "continuous"}
    assert 4 * qbb.solve(problem, **options).nodes < qbb.solve(problem, **options, **PLAIN).nodes


def test_a_list_has_the_mirror_images():
    assert len(qbb.solve(machines(2, jobs=4), solutions="optimal").solutions) % 6 == 0


def test_a_proof_is_accepted(tmp_path):
    problem = machines(2, jobs=4)
    result = qbb.solve(problem, proof=tmp_path / "proof")
    assert qbb.check(problem, tmp_path / "proof").bound == pytest.approx(result.objective, rel=1e-5)


def test_a_run_that_is_resumed_again_and_again_finds_the_optimum(tmp_path):
    problem = machines(3, jobs=7)
    for _ in range(200):
        result = qbb.solve(problem, checkpoint=tmp_path / "saved", node_limit=15, threads=1)
        if result.status == "optimal":
            break
    assert result.objective == pytest.approx(qbb.solve(problem, **PLAIN).objective, rel=2e-6)
