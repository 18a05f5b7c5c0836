"""What a child's SDP inherits, and the regions that every SDP may use."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qbb
from qbb.binary.form.restriction import FREE, restrict_form, unrestricted
from qbb.binary.form.standard import standardise
from qbb.binary.sdp.regions import candidate_regions, site_of_choices, with_metric_sites
from qbb.binary.sdp.rounds import in_rounds
from qbb.binary.tree.root import BinaryRoot
from qbb.binary.tree.worker import BinaryWorker
from qbb.binary.tuning import UpperTuning
from qbb.binary.upper.node_sdp import NodeSdp
from qbb.model.options import Options
from qbb.runtime.limits import Limits
from tests.support.inside import convex_values, lifted_points
from tests.support.problems import dense_cut
from tests.support.sites import site_case, site_cases


def after(form, iterations):
    rounds = in_rounds(form, lambda: math.inf)
    return next(one for one in rounds if one.iterations >= iterations or one.final)


def bound_of(form, reformulation):
    with BinaryWorker(form, Options(), Limits(None)) as worker:
        return BinaryRoot(worker, reformulation, precise=True).continuous


def shuffled(problem, seed):
    """The problem in another order, and the old place of each variable."""
    order = np.random.default_rng(seed).permutation(problem.c.size)
    rows = qbb.model.problem.rows(problem.A[:, order], problem.lower, problem.upper)
    return qbb.Problem(problem.Q[order][:, order], problem.c[order], rows), order


@pytest.mark.parametrize(
    ("problem", "width"),
    [(site_case(0, 12, (1, 5), "uneven").problem(), 5), (dense_cut(40), 1)],
    ids=["regions", "cliques"],
)
def test_the_inherited_multipliers_bound_a_child_as_well_as_its_parent(problem, width):
    form = standardise(problem)
    parent = after(form, 128)
    assert parent.convex.cliques.weight.size
    iterate, before = parent.sdp.iterate(unrestricted(form)), bound_of(form, parent)
    for choice in range(max(width, 2)):
        fixed = np.full(form.c.size, FREE, np.int8)
        fixed[:width] = np.arange(width) == choice
        child = restrict_form(form, fixed)
        inherited = NodeSdp(form, child, iterate, UpperTuning(), cuts=True).inherited()
        assert child.root_bound(bound_of(child.form, inherited)) >= before - 1e-3 * abs(before)


@given(case=site_cases(), data=st.data())
def test_a_restriction_has_the_values_of_its_points_in_the_root(case, data):
    form, X = standardise(case.problem()), case.points()
    if not len(X):
        return
    x = X[data.draw(st.integers(0, len(X) - 1))]
    sites = int(case.A[0].sum())
    is_fixed = (np.arange(x.size) < sites) | ((x == 0) & (np.arange(x.size) % 3 == 0))
    child = restrict_form(form, np.where(is_fixed, x, FREE).astype(np.int8))
    y = x[~is_fixed]
    value = child.factor * (y @ child.form.Q @ y + child.form.c @ y) + child.constant
    assert form.user_value(value) == case.values(x[None])[0]


def test_regions_raise_the_bound_and_stay_below_every_point(monkeypatch):
    case = site_case(4, 8, (1, 4), "mirrored")
    form = standardise(case.problem())
    found = after(form, 256)
    assert found.convex.cliques.region.any()
    Z, values = lifted_points(case, form)
    assert (convex_values(found.convex, Z) <= values + 1e-9).all()
    monkeypatch.setattr("qbb.binary.sdp.regions._MOST_SITES", 0)
    assert bound_of(form, found) > bound_of(form, after(form, 256))


def test_the_regions_of_a_line_are_found_in_any_order_of_the_variables():
    problem, order = shuffled(site_case(0, 9, (1, 5), "mirrored").problem(), 1)
    form = standardise(problem)
    true_site = np.empty(order.size, np.int64)
    true_site[form.position] = order % 5
    assert len({*zip(site_of_choices(form), true_site, strict=True)}) == 5
    at_first = np.argmax(true_site == 0)
    found = {frozenset(true_site[side == side[at_first]]) for side in candidate_regions(form)}
    assert {frozenset(range(end)) for end in range(1, 5)} <= found


@pytest.mark.parametrize("swapped", [False, True])
def test_a_qaps_sites_are_the_side_with_the_distances(swapped):
    places = np.array(list(np.ndindex(4, 4)))
    distance = np.abs(places[:, None] - places).sum(axis=2)
    flow = np.triu(np.random.default_rng(0).integers(0, 9, (16, 16)), 1)
    given = site_case(0, 16, (4, 4), "qap")
    given.Q = np.kron(distance, flow + flow.T) if swapped else np.kron(flow + flow.T, distance)
    form = with_metric_sites(standardise(given.problem()))
    first_group = np.flatnonzero(form.model.groups.of[form.position] == 0)
    assert first_group.tolist() == [*(range(0, 256, 16) if swapped else range(16))]
