"""Where variables lack bounds: a first point, the bounds that its value gives, or a ray."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from qbb.boxes.bounds.rays import integral_ray, nearly_a_ray
from qbb.boxes.bounds.relaxation import Relaxation
from qbb.boxes.reformulation.convexify import NeedsBoundsError
from qbb.boxes.search.prepare import RootSetup
from qbb.boxes.search.root import BoxRoot
from qbb.boxes.search.state import BoxState
from qbb.model.arrays import Floats, Ints
from qbb.model.errors import InputError
from qbb.model.problem import with_fields
from qbb.model.result import Status

_LEVEL_MARGIN = 1e-6  # of the terms' sizes, above the incumbent, so that rounding cuts no optimum


def feasibility_phase(search: BoxState, root: BoxRoot, setup: RootSetup) -> BoxRoot | None:
    """Look for a point, and bound the variables by its value. Return the root to go on from, or
    None if there is nothing to go on with."""
    model = search.model
    limits = search.limits
    proving = search.proving
    tuning = search.tuning
    tree = search.start_feasibility_tree(root)
    search.take_root_bound(root)
    while search.pool.level == math.inf and search.driver.nodes < tuning.endless_nodes:
        if not (search.run_heuristic(root) or search.advance(tuning.slice_work // 10)):
            break
    if _may_end_soon(search, root):
        search.advance(tuning.unbounded_work)
    if tree.ray is not None:
        return None
    if search.closed and not proving:
        search.take_root_bound(root)
        return None
    with limits.timing("root"):
        has_new_bounds = _tighten_by_level(search, root, setup)
    open_integers = np.flatnonzero(setup.tightener.unbounded & model.integer)
    if open_integers.size:
        _search_without_bounds(search, open_integers)
        if not proving:
            return None
    if not (has_new_bounds or proving):
        return root
    with limits.timing("root"):
        root = setup.root(search.worker, search.options.reformulation, proving)
    if proving and (root.continuous == -math.inf or open_integers.size) and not limits.reached():
        names = model.named(np.flatnonzero(setup.tightener.unbounded))
        raise NeedsBoundsError(f"a proof needs bounds on {names}, and qbb could derive none")
    return root


def _may_end_soon(search: BoxState, root: BoxRoot) -> bool:
    """Return whether the tree that has found a point deserves a moment to end as it is. A
    checkpoint cannot hold this tree, so short runs would lose that moment again and again."""
    assert search.tree is not None
    options = search.options
    is_plain = options.reformulation == "auto" and not (search.proving or options.checkpoint)
    is_cheap = root.work < search.tuning.unbounded_work
    return is_plain and is_cheap and search.tree.ray is None and search.driver.may_go_on()


def _search_without_bounds(search: BoxState, open_integers: Ints) -> None:
    """Go on with a tree that may have no end, and refuse the problem if it reaches none."""
    while search.driver.nodes < search.tuning.endless_nodes:
        if not search.advance():
            break
    if not (search.closed or search.limits.reached()):
        raise NeedsBoundsError(
            f"the integer {search.model.named(open_integers)} has no bounds, neither the rows nor "
            "the objective give any, and the search did not end without; give it bounds"
        )


def _tighten_by_level(search: BoxState, root: BoxRoot, setup: RootSetup) -> bool:
    """Bound the points that are no worse than the pool's level. Return whether a bound is new."""
    model = search.model
    pool = search.pool
    tightener = setup.tightener
    if pool.x is None or pool.level == math.inf or model.function:
        return search.proving and tightener.from_all_rows(tightener.unbounded)
    if search.proving:
        convex = setup.objective(search.options.reformulation, proving=True)
        g = Relaxation(model, convex, search.limits)
        most_solves = 2 * model.n + 1
    else:
        g = root.g
        most_solves = int(2 * model.integer.sum()) + search.tuning.level_solves
    level = pool.level + _LEVEL_MARGIN * (model.estimate(pool.x).size + model.smallest)
    found = tightener.from_level(g, level, most_solves)
    root.g.load(root.saved)
    return found


def certify_ray(search: BoxState, direction: Floats) -> None:
    """Conclude from an endless direction of the relaxation that the problem is unbounded, or else
    that it has no point."""
    model = search.model
    pool = search.pool
    if pool.x is None:
        _find_any_point(search)
    if pool.x is None:
        return
    search.certificate.ray = integral_ray(model, pool.x, direction)
    if search.certificate.ray is None and not nearly_a_ray(model, direction):
        names = model.named(np.flatnonzero(np.abs(direction) > 1e-9 * np.abs(direction).max()))
        raise InputError(f"qbb can show neither a bound nor that there is none; bound {names}")
    search.unbounded = True


def _find_any_point(search: BoxState) -> None:
    """Search the rows without the objective. If they have no point, a proof needs a second search
    that is recorded."""
    given = search.model.problem
    blank = with_fields(
        given,
        Q=sp.csr_array(given.Q.shape),
        c=np.zeros(given.c.size),
        offset=0.0,
        maximize=False,
        function=None,
        oracle=None,
    )
    silent = search.context.aside(blank).with_options(solutions=None, up_to_symmetry=False)
    inner = type(search)(silent.with_options(proof=None), blank)
    outcome = inner.solve(None)
    if outcome.status == Status.INFEASIBLE and search.proving:
        inner = type(search)(silent.with_options(proof=search.options.proof), blank)
        outcome = inner.solve(None)
    search.driver.nodes += outcome.last.nodes
    if outcome.x is not None:
        search.pool.offer(outcome.x)
    elif outcome.status == Status.INFEASIBLE:
        search.certificate = replace(inner.certificate, convex=None)
