"""The upper tree, forced on small problems, against enumeration."""

import gc
import weakref

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qbb
from qbb.binary.upper.forest import Forest
from qbb.binary.upper.root import ForestRoot
from qbb.tree import connect, coordinator
from tests.long.kinds import assert_proved
from tests.support.cases import cases, check_answer
from tests.support.problems import dense_cut, gqap
from tests.support.sites import site_case, site_cases
from tests.support.tuning import split_at_once

pytestmark = pytest.mark.usefixtures("eager")

LONGER = {
    "gqap": lambda: gqap(13, 5),
    "cut": lambda: dense_cut(22),
    "mirrored": lambda: site_case(1, 9, (2, 2), "mirrored").problem(),
    "qap": lambda: site_case(1, 9, (3, 3), "qap").problem(),
}


@pytest.fixture(params=LONGER)
def longer(request):
    """A problem whose upper tree has several levels, and its optimum from one plain tree."""
    problem = LONGER[request.param]()
    plain = qbb.solve(problem, node_sdps="none", reformulation="eigenvalue")
    assert (plain.status, plain.node_sdps) == ("optimal", 0)
    return problem, plain.objective


@pytest.fixture
def splits(monkeypatch):
    """Each node that was split, with its split and its children."""
    made, split = [], ForestRoot._split

    def splitting(root, node, *more):
        made.append((node, *split(root, node, *more)))
        return made[-1][1:]

    monkeypatch.setattr(ForestRoot, "_split", splitting)
    return made


@given(case=cases() | site_cases(), proving=st.booleans(), threads=st.integers(1, 3))
def test_it_finds_and_proves_the_optimum(tmp_path_factory, case, proving, threads):
    proof = tmp_path_factory.mktemp("run") / "p" if proving else None
    result = qbb.solve(case.problem(), proof=proof, threads=threads)
    check_answer(case, result)
    if proving:
        verdict = qbb.check(case.problem(), proof)
        assert verdict, verdict.statement
        assert result.x is None or verdict.abs_gap <= 2e-6 * abs(result.objective) + case.noise()


@given(case=site_cases(["uneven"]), count=st.integers(2, 12))
def test_it_lists_the_best_points(case, count):
    result = qbb.solve(case.problem(), solutions=count)
    assert [one.objective for one in result.solutions] == sorted(case.values(case.points()))[:count]


@pytest.mark.parametrize("threads", [1, 2])
def test_a_childs_bound_is_never_below_its_parents(longer, splits, tmp_path, threads):
    problem, optimum = longer
    result = qbb.solve(problem, threads=threads, proof=tmp_path / "p")
    assert (result.status, result.objective) == ("optimal", optimum)
    assert result.node_sdps > 3
    assert max(node.depth for node, _, _ in splits) > 0
    assert all(child.bound >= node.bound for node, _, children in splits for child in children)
    assert_proved(problem, tmp_path / "p", optimum)


def test_the_reported_bound_rises_while_it_runs():
    problem, bounds = dense_cut(26), []
    for limit in (3, 15, 40):
        result = qbb.solve(problem, node_limit=limit, threads=1)
        assert (result.status, result.nodes) == ("node_limit", limit)
        bounds.append(-result.bound if problem.maximize else result.bound)
    assert bounds[0] < bounds[1] < bounds[2]


@pytest.mark.parametrize("kind", ["identical", "mirrored", "qap"])
def test_mirror_images_below_the_root_are_searched_once(splits, tmp_path, kind):
    problem = site_case(2, 8, (3, 3) if kind == "qap" else (1, 5), kind).problem()
    result = qbb.solve(problem, proof=tmp_path / "p", threads=1)
    assert any(split.mirrored for _, split, _ in splits)
    assert result.objective == qbb.solve(problem, node_sdps="none").objective
    assert_proved(problem, tmp_path / "p", result.objective)


@pytest.mark.parametrize("proving", [False, True])
def test_short_runs_add_up_to_the_optimum(longer, tmp_path, proving):
    problem, optimum = longer
    sense = -1 if problem.maximize else 1
    files = {"checkpoint": tmp_path / "c", "proof": tmp_path / "p" if proving else None}
    bounds = []
    for turn in range(500):
        result = qbb.solve(problem, node_limit=4 + 4 * turn, threads=1 + turn % 2, **files)
        bounds.append(sense * result.bound)
        if proving:
            verdict = qbb.check(problem, files["proof"])
            assert verdict, verdict.statement
            assert float(verdict.bound) == result.bound
        if result.status != "node_limit":
            break
    assert (result.status, result.objective) == ("optimal", optimum)
    assert len(bounds) > 1
    assert bounds == sorted(bounds)


def test_a_saved_upper_tree_can_be_finished_without_node_sdps(tmp_path):
    problem = gqap(10, 4)
    assert qbb.solve(problem, node_limit=12, checkpoint=tmp_path / "c").node_sdps
    result = qbb.solve(problem, node_sdps="none", checkpoint=tmp_path / "c")
    assert (result.objective, result.node_sdps) == (qbb.solve(problem).objective, 0)


def test_without_memory_for_warm_starts_it_goes_depth_first_from_the_roots(monkeypatch):
    problem, held, add = gqap(10, 4), [], Forest.add
    optimum = qbb.solve(problem).objective

    def adding(forest, nodes):
        add(forest, nodes)
        held.extend(node.start for node in forest.waiting)

    monkeypatch.setattr(Forest, "add", adding)
    monkeypatch.setattr("qbb.binary.upper.forest._MOST_STARTS", 0)
    assert qbb.solve(problem).objective == optimum
    assert held
    assert all(start is None for start in held)


def test_priorities_decide_the_first_split(splits):
    problem = site_case(3, 7, (2, 2), "uneven").problem()
    priorities = np.zeros(problem.c.size)
    priorities[12:16] = 1.0
    qbb.solve(problem, priorities=priorities, threads=1)
    _, _, children = splits[0]
    assert {tuple(np.flatnonzero(child.decided >= 0)) for child in children} == {(12, 13, 14, 15)}


@pytest.mark.xdist_group("cluster")
def test_dasks_workers_share_it(monkeypatch, tmp_path):
    reported, advance = [], coordinator.Coordinator.advance
    monkeypatch.setattr(coordinator, "_FIRST_WORK", 1)
    monkeypatch.setattr(
        coordinator.Coordinator, "advance", lambda *a: reported.append(advance(*a)) or reported[-1]
    )
    problem = gqap(12, 4)
    files = {"checkpoint": tmp_path / "c", "proof": tmp_path / "p"}
    with connect.connected(None, 1) as client:
        first = qbb.solve(problem, client=client, node_limit=30, **files)
        assert first.status == "node_limit"
        assert qbb.check(problem, files["proof"])
        result = qbb.solve(problem, client=client, **files)
        listed = qbb.solve(problem, client=client, solutions=5)
    plain = qbb.solve(problem, node_sdps="none", solutions=5)
    assert sum(nodes for nodes, _ in reported) > 0
    assert result.node_sdps > 0
    assert_proved(problem, files["proof"], plain.objective)
    assert [one.objective for one in listed.solutions] == [one.objective for one in plain.solutions]


def test_a_node_is_freed_without_the_garbage_collector(monkeypatch, tmp_path):
    split_at_once(monkeypatch)
    arrays, settle = [], Forest._settle

    def settling(forest, k):
        if (search := forest._running[k].search) is not None:
            held = search.worker.w.child, search.sdp.admm, search.tree.certificate.spill
            arrays.extend(map(weakref.ref, held))
        settle(forest, k)

    monkeypatch.setattr(Forest, "_settle", settling)
    gc.disable()
    try:
        problem = site_case(0, 8, (1, 4), "uneven").problem()
        result = qbb.solve(problem, threads=1, node_limit=30, proof=tmp_path / "proof")
        assert result.node_sdps > 3
        assert sum(array() is not None for array in arrays) <= 3
    finally:
        gc.enable()
