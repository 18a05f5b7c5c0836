"""The first root of a search, whose set-up may take longer than the time limit allows."""

import math

from qbb.boxes.search.far import is_far
from qbb.boxes.search.prepare import RootSetup
from qbb.boxes.search.root import BoxRoot
from qbb.boxes.search.state import BoxState
from qbb.boxes.search.unbounded import certify_ray, feasibility_phase
from qbb.boxes.tree.incumbent import polish
from qbb.model.arrays import Floats
from qbb.model.problem import has_callables
from qbb.runtime.background import OverdueError, leave_if_abandoned, unless_overdue

LARGE = 10_000  # entries of Q and A; below this the set-up takes a moment


def first_root(search: BoxState, start: Floats | None) -> BoxRoot | None:
    """Return the root that the first tree grows from, or None if the run is over without one."""
    model = search.model
    limits = search.limits
    with limits.timing("root"):
        setup = RootSetup(model, limits, search.proving)
        tightener = setup.tightener
        search.certificate.groups = tightener.groups
        if setup.is_infeasible:
            search.certificate.bound = math.inf
            return None
        if limits.reached() and has_callables(model.problem) and tightener.unbounded.any():
            return None
        if (root := _root_in_time(search, setup, start)) is None:
            return None
        if search.may_move and not limits.reached() and is_far(model, root.x, *root.box):
            search.far_point = root.x
            return None
        if start is not None:
            _complete(search, root, start)
    if root.ray is not None:
        certify_ray(search, root.ray)
        return None
    return feasibility_phase(search, root, setup) if tightener.open_sides().size else root


def _root_in_time(search: BoxState, setup: RootSetup, start: Floats | None) -> BoxRoot | None:
    """Return the root, or None if the run has to end first."""
    model = search.model
    proving = search.proving and not setup.tightener.open_sides().size

    def make() -> BoxRoot:
        convex = setup.objective(search.options.reformulation, proving)
        leave_if_abandoned()
        return BoxRoot(search.worker, convex, setup.box, proving, start)

    # A proof needs the root, and a user's function is called from the user's thread only.
    if search.proving or model.function or model.Q.nnz + model.A.nnz < LARGE:
        return make()
    try:
        return unless_overdue(make, search.limits.reached)
    except OverdueError:
        return None


def _complete(search: BoxState, root: BoxRoot, start: Floats) -> None:
    """Keep the start's choices, and find the best continuous values for them."""
    model = search.model
    point = model.nearest(start, *root.box)
    if search.worker.by_oracle:
        lo, hi = model.with_choices_of(point, *root.box)
        for x in search.worker.chr.oracle.minimise(model.c, lo, hi, math.inf, 0).points:
            search.pool.offer(x)
    elif not search.limits.reached():
        polish(search.pool, root.g, point, *root.box)
        root.g.load(root.saved)
