"""Names and rules that the package has once."""

import dataclasses
import math

import numpy as np
import pytest

import qbb
from qbb.model.gap import GapRule
from qbb.model.options import Options
from qbb.model.problem import Presolved, Problem, objective_at, with_fields
from qbb.presolve.cap import capped
from qbb.presolve.contraction import contract
from qbb.presolve.elimination import eliminate_variables
from qbb.presolve.inherited import settle_sides
from qbb.presolve.origin import moved_to
from qbb.presolve.reduce import presolve
from qbb.runtime.limits import Limits
from tests.support.mixed import with_constant_and_slacks
from tests.support.problems import gqap


def test_options_are_plain_values():
    plain = {str, int, float, bool, str | None, int | None, float | None, int | str | None}
    plain.add(tuple[str, ...])
    assert {field.type for field in dataclasses.fields(Options)} <= plain


@pytest.mark.parametrize(
    ("rule", "cutoff"),
    [
        (GapRule(0.01, 0.0, 0.0, 1.0), 199.0 - 0.999 * 1.99),
        (GapRule(0.01, 5.0, 0.0, 1.0), 199.0 - 0.999 * 5.0),
        (GapRule(0.01, 0.0, -199.0, 3.0), 199.0 - 0.999 * 0.03),
        (GapRule(0.0, 0.0, 0.0, 1.0, unit=1.0), 198.000001),
        (GapRule(0.01, 0.0, 0.0, 1.0, unit=1.0), 197.000001),
    ],
)
def test_the_cutoff(rule, cutoff):
    assert rule.cutoff(199.0) == pytest.approx(cutoff, abs=1e-12)


def test_a_large_integral_value_keeps_the_next_one_below_the_cutoff():
    assert GapRule(0.0, 0.0, 0.0, 1.0, unit=1.0).cutoff(1e12) > 1e12 - 1.0


def test_the_share_of_a_gap():
    rule = GapRule(0.0, 0.0, 0.0, 1.0)
    shares = [rule.share_closed(weaker, 9.0, 10.0) for weaker in (6.0, 10.0 - 1e-9, -math.inf)]
    assert (shares, rule.share_closed(6.0, 9.0, math.inf)) == ([0.75, 0.0, 0.0], None)


@pytest.mark.parametrize("proving", [False, True])
def test_a_new_field_of_a_problem_survives_presolve(monkeypatch, proving):
    build = Problem.__init__

    def with_one_more(problem, *arguments, **keywords):
        build(problem, *arguments, **keywords)
        problem.novel = None

    monkeypatch.setattr(Problem, "__init__", with_one_more)
    given = with_fields(with_constant_and_slacks(gqap(4, 2)), novel="kept")
    assert eliminate_variables(given, proving).problem.novel == "kept"
    given = with_fields(Problem(None, [1.0, -1.0]), novel="kept")
    part = presolve(given, None, Limits(None), proving).problem
    assert vars(part).keys() >= vars(given).keys()
    assert part.novel == "kept"
    assert part.lb.size == part.ub.size == part.integrality.size == part.c.size


def test_and_so_it_does_every_other_stage(monkeypatch):
    build = Problem.__init__

    def with_one_more(problem, *arguments, **keywords):
        build(problem, *arguments, **keywords)
        problem.novel = None

    monkeypatch.setattr(Problem, "__init__", with_one_more)
    given = with_fields(Problem(np.eye(4, k=1), [1.0, -1.0, 1e9, -2.0]), novel="kept")
    transforms = [
        capped(given, 10.0),
        contract(given, lambda: False),
        settle_sides(Presolved.of(given)),
        moved_to(given, np.ones(4)),
    ]
    assert [transform.problem.novel for transform in transforms] == ["kept"] * 4


def max_cut(n):
    W = np.triu(np.random.default_rng(0).integers(1, 9, (n, n)), 1)
    return Problem(-W - W.T, (W + W.T).sum(axis=1), maximize=True)


def test_a_point_and_its_complement_project_to_one_of_their_value():
    problem, x = max_cut(9), np.arange(9) % 2.0
    reduction = presolve(problem, None, Limits(None))
    y = reduction.project(x)
    assert y.tolist() == reduction.project(1.0 - x).tolist()
    assert objective_at(reduction.problem, y) == objective_at(problem, x)


def test_a_run_stopped_at_once_returns_its_checkpoints_point(tmp_path, monkeypatch):
    problem, given = max_cut(30), {"checkpoint": tmp_path / "c"}
    first = qbb.solve(problem, **given)
    monkeypatch.setattr("qbb.binary.tree.worker.BinaryWorker.find_incumbent", lambda *_: None)
    monkeypatch.setattr("qbb.binary.search.checkpoint.key_of", lambda _: "another")
    again = qbb.solve(problem, time_limit=0, **given)
    assert (again.status, again.objective) == ("time_limit", first.objective)
    assert again.gap == pytest.approx((again.bound - again.objective) / again.objective)
