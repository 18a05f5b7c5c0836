"""`qbb.bounds` against the definitions of what it reports."""

import _thread
import itertools
import threading

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import qbb
from qbb.binary.form.standard import standardise
from qbb.model.options import BoundOptions
from qbb.runtime.limits import Limits
from qbb.study.stages import run
from tests.support.cases import TAME, cases, convex_cases
from tests.support.inside import lifted_points, true_chr_bound, true_continuous_bound
from tests.support.problems import convex_gqap, gqap, hard_qubo

VARIANTS = [
    {},
    {"reformulation": "eigenvalue", "method": "frank-wolfe", "iteration_limit": 20},
    {"reformulation": "diagonal", "max_vertices": 2, "iteration_limit": 20, "pool": False},
    {"reformulation": "qcr", "warm_start": True, "factor": 0.7},
    {"reformulation": "qcr-uv", "factor": "best", "climb": 2},
    {"reformulation": "strong", "factor": "best", "iteration_limit": 1},
    {"heuristic": True},
]


def assert_valid(case, bounds):
    optimum, sense, noise = case.optimum(), case.sense(), case.noise()
    if optimum is None:
        assert (bounds.x, bounds.best, bounds.incumbent, bounds.before.incumbent) == (None,) * 4
        return
    for one in (bounds, bounds.before):
        if one.chr is not None:
            assert sense * one.continuous <= sense * one.chr <= sense * optimum + noise
        assert one.incumbent is None or sense * one.incumbent >= sense * bounds.best
    if bounds.x is not None:
        assert case.feasible(bounds.x)
        assert bounds.best == pytest.approx(case.values(bounds.x[None])[0], abs=noise, rel=0)


@pytest.mark.parametrize("options", VARIANTS, ids=str)
@settings(max_examples=settings().max_examples // 2)
@given(case=st.one_of(cases(), convex_cases()))
def test_every_variant_gives_valid_bounds_and_feasible_points(options, case):
    assert_valid(case, qbb.bounds(case.problem(), **options))


@given(case=cases(), checks=st.integers(0, 150), factor=st.sampled_from([1.0, "best"]))
def test_the_bounds_are_valid_wherever_the_clock_runs_out(case, checks, factor):
    ticks = itertools.count()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("time.perf_counter", lambda: float(next(ticks)))
        bounds = qbb.bounds(case.problem(), time_limit=checks, factor=factor)
    assert_valid(case, bounds)


@pytest.mark.parametrize("name", ["none", "qcr"])
@given(case=convex_cases(**TAME))
def test_both_bounds_are_those_of_the_rows_as_written(name, case):
    assume(case.optimum() is not None)
    form = standardise(case.problem(), tighten=False)
    study = run(case.problem(), BoundOptions(reformulation=name))
    continuous = form.user_value(true_continuous_bound(case, form, study.convex))
    hull = form.user_value(true_chr_bound(study.convex, lifted_points(case, form)[0]))
    assert study.bounds.chr_converged
    assert study.bounds.continuous_converged
    assert study.bounds.continuous == pytest.approx(continuous, abs=1e-4 * case.size())
    assert study.bounds.chr == pytest.approx(hull, abs=1e-5 * case.size())


@pytest.mark.parametrize("sense", [1, -1])
def test_the_example_that_the_docs_work_by_hand(sense):
    Q, c = sense * np.array([[2, 1], [1, 2]]), sense * np.array([-6, -6])
    problem = qbb.Problem(Q, c, LinearConstraint([2, 2], -np.inf, 3), maximize=sense < 0)
    after = qbb.bounds(problem, reformulation="qcr")
    before = after.before
    values = [before.continuous, before.chr, after.continuous, after.chr, after.incumbent]
    assert sense * np.array(values) == pytest.approx([-5.625, -4.5, -5.25, -4, -4], abs=1e-4)
    assert (before.continuous_gap, before.chr_gap) == pytest.approx((1.625 / 4, 0.5 / 4), abs=1e-5)
    assert before.gap_improvement == pytest.approx(1.125 / 1.625, abs=1e-5)
    assert (after.gap_improvement, after.reformulation_improvement) == pytest.approx((1, 1), 1e-3)


def test_the_gaps_are_the_papers():
    after = qbb.bounds(convex_gqap(8, 4), reformulation="qcr")
    for one in (after, after.before):
        assert one.continuous < one.chr < one.incumbent
        assert one.continuous_gap == pytest.approx(1 - one.continuous / one.incumbent)
        assert one.chr_gap == pytest.approx(1 - one.chr / one.incumbent)
        assert one.gap_improvement == pytest.approx(1 - one.chr_gap / one.continuous_gap)
        assert min(one.iterations, one.chr_seconds, one.continuous_seconds) > 0
    assert after.best == min(after.incumbent, after.before.incumbent)
    closed = 1 - (after.best - after.chr) / (after.best - after.before.chr)
    assert after.reformulation_improvement == pytest.approx(closed)
    assert after.sdp_iterations > 0
    assert 0 < after.sdp_seconds < after.seconds


def test_an_infeasible_problem_has_an_infinite_chr_bound():
    bounds = qbb.bounds(qbb.Problem(np.eye(2), None, LinearConstraint([2, 2], 1, 1)))
    assert bounds.before.continuous == pytest.approx(0.125)
    assert (bounds.before.chr, bounds.chr, bounds.chr_converged) == (np.inf, np.inf, True)


@pytest.mark.parametrize(("side", "value"), [(2, 4), (1, None)])
def test_every_variable_fixed_by_a_row(side, value):
    rows = [LinearConstraint(np.eye(2), 1, 1), LinearConstraint([[1, 1]], -np.inf, side)]
    bounds = qbb.bounds(qbb.Problem(np.ones((2, 2)), None, rows))
    assert (bounds.incumbent, bounds.chr) == (value, pytest.approx(value or np.inf, abs=1e-6))


def test_a_point_that_only_highs_would_accept_is_no_vertex():
    row = LinearConstraint([[1e9, 1e9 + 1, 1], [0, 1, 1]], -np.inf, [2e9, 2])
    bounds = qbb.bounds(qbb.Problem(None, [-5, -4, -1], row), reformulation="none")
    assert (bounds.incumbent, bounds.chr, bounds.chr_converged) == (-6, pytest.approx(-6), True)


def test_a_run_that_is_cut_short_says_so():
    problem = convex_gqap(8, 4)
    whole, short = (
        qbb.bounds(problem, reformulation="none", iteration_limit=limit) for limit in (None, 2)
    )
    assert (whole.chr_converged, short.chr_converged, short.iterations) == (True, False, 2)
    assert short.chr < whole.chr


def test_fewer_vertices_take_more_iterations_to_the_same_bound():
    problem = convex_gqap(8, 4, tightness=0.7)
    full, restricted, frank_wolfe = (
        qbb.bounds(problem, reformulation="none", iteration_limit=3000, **options)
        for options in ({}, {"max_vertices": 5}, {"method": "frank-wolfe"})
    )
    assert full.iterations < restricted.iterations <= frank_wolfe.iterations
    assert (restricted.chr, frank_wolfe.chr) == pytest.approx((full.chr, full.chr), rel=1e-3)


def test_the_pool_adds_incumbents_and_leaves_the_bound():
    gains = []
    for seed in range(10):
        pooled, plain = (
            qbb.bounds(convex_gqap(12, 5, seed), reformulation="none", pool=pool)
            for pool in (True, False)
        )
        assert pooled.chr == pytest.approx(plain.chr, rel=1e-6)
        gains.append(plain.incumbent - pooled.incumbent)
    assert min(gains) >= 0 < max(gains)


def test_a_warm_start_reaches_the_same_bound_in_fewer_iterations():
    cold, warm = (
        [
            qbb.bounds(convex_gqap(8, 4, seed), reformulation="qcr", warm_start=warm)
            for seed in range(4)
        ]
        for warm in (False, True)
    )
    assert [one.chr for one in warm] == pytest.approx([one.chr for one in cold], rel=1e-6)
    assert sum(one.iterations for one in warm) < sum(one.iterations for one in cold)


def test_on_a_nonconvex_objective_chr_is_a_heuristic_with_no_bound():
    problem = gqap(10, 4)
    optimum = qbb.solve(problem).objective
    alone, both = qbb.bounds(problem, heuristic=True), qbb.bounds(problem, reformulation="qcr")
    for one in (alone, both.before):
        assert (one.continuous, one.chr, one.chr_gap, one.gap_improvement) == (None,) * 4
        assert optimum <= one.incumbent <= 1.02 * optimum
    assert both.chr <= optimum
    assert both.reformulation_improvement is None


def test_the_heuristic_ends_where_no_vertex_descends():
    # With no rows and a zero diagonal, that is a point that no single flip improves.
    Q = np.triu(np.random.default_rng(0).normal(size=(30, 30)), 1)
    x = qbb.bounds(qbb.Problem(Q), heuristic=True).x
    assert ((1 - 2 * x) * ((Q + Q.T) @ x) >= 0).all()


def test_ctrl_c_returns_what_is_known(ctrl_c, monkeypatch):
    timer, portion = threading.Timer(0.3, _thread.interrupt_main), Limits.portion

    def start_timer(limits, share):
        if timer.ident is None:
            timer.start()
        return portion(limits, share)

    monkeypatch.setattr(Limits, "portion", start_timer)
    bounds = qbb.bounds(hard_qubo())
    assert (bounds.interrupted, bounds.chr_converged) == (True, False)
    assert -np.inf < bounds.chr < bounds.best


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"node_limit": 3}, "unknown option 'node_limit'"),
        ({"method": "newton"}, "unknown method"),
        ({"max_vertices": 0}, "max_vertices must be"),
        ({"max_vertices": 3, "method": "frank-wolfe"}, "Frank-Wolfe keeps none"),
        ({"factor": 1.5}, "factor must be"),
        ({"factor": np.nan}, "factor must be"),
        ({"factor": "worst"}, "factor must be"),
        ({"factor": 0.5, "reformulation": "none"}, "need a reformulation"),
        ({"climb": 2}, "climb needs one of"),
        ({"heuristic": True, "reformulation": "qcr"}, "no reformulation"),
        ({"pool": "yes"}, "pool must be True or False"),
        ({"iteration_limit": -1}, "iteration_limit must be"),
    ],
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(qbb.InputError, match=message):
        qbb.bounds(qbb.Problem(np.eye(2)), **options)
