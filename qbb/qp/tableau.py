"""The state of the active-set method, and its one kind of step.

Minimise x'Hx/2 + cost'x with x and Ax within bounds. Variables and rows are numbered together, from
0 to N - 1. Each has a primal value (x_j, or a row's activity) and a dual one (a reduced cost, or a
row's dual): unknown k is the primal and N + k the dual. An index is either FREE, with its primal in
the basis and a dual of 0, or in the working set, with its dual in the basis.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qbb.compiled.jit import Record, inlined, kernel
from qbb.model.arrays import Floats, Ints
from qbb.qp.factors import Factors, can_update, factorise, replace, set_side, solve
from qbb.qp.sparse import Marks, Matrix, Vector, length, line, mark

Statuses: TypeAlias = NDArray[np.int8]

FREE, LOWER, UPPER, HELD = range(4)  # HELD is in the working set but between its bounds
REACHED, UNBLOCKED, UPDATES_FULL = range(3)
_REFINEMENTS = 3  # rounds of iterative refinement, at most ...
_REFINED = 1e-6  # ... since a correction this small leaves an error near rounding
_PRIMAL_ROUNDING = 2e-15  # of any primal value, as a share of the largest one
_DUAL_ROUNDING = 1e-14  # and of any dual
_DEGENERATE = 1e-9  # a shorter dual step counts as a stall
_ZERO = 1e-14  # a smaller entry of a column is rounding
_LEAST_WEIGHT = 0.1  # of a primal in pricing
_LEAST_STEP = 1e-14  # by which a blocking unknown moves, so that no step is quite 0


class Tableau(NamedTuple):
    """M is [[H, -A'], [A, 0]] by columns, and multiplies (x, duals). Everything is scaled: the
    caller's primal value is `scale[k]` times the one here."""

    state: Record
    M: Matrix
    factors: Factors
    scale: Floats
    cost: Floats  # (n,)
    low: Floats
    high: Floats
    tolerance: Floats
    status: Statuses
    value: Floats  # (2N,)
    basic: Ints  # the unknown at each position
    position: Ints  # (2N,), or -1
    dual_shift: Floats  # how far each dual may have the wrong sign, while the dual phase lasts
    left: Ints  # the unknown that left the basis in each of the factors' pivots
    weight: Floats  # of each primal in pricing: about the squared length of its edge in the duals
    column: Vector  # the last one solved for, by position
    overlap: Vector  # of each primal's edge with the one that the present step follows
    suspects: Marks  # the unknowns that may be beyond their bounds
    side: Floats  # (N,), for the equations' residuals
    ray: Floats  # (2N,): the direction of the last step that had no end
    x: Floats  # the answer in the caller's units: the first variables, and ...
    duals: Floats  # ... the duals of the first rows
    kept_value: Floats  # what strong branching puts back
    kept_weight: Floats
    kept_status: Statuses


@inlined
def is_inner(unknown: int, n: int, N: int) -> bool:
    """Return whether M has the unknown's column. The others have minus a unit vector."""
    return unknown < n or unknown >= N + n


@kernel
def refactor(t: Tableau) -> bool:
    """Build the basis from the statuses."""
    n, N = t.cost.size, t.low.size
    for k in range(N):
        unknown = k if t.status[k] == FREE else N + k
        t.position[k] = t.position[N + k] = -1
        t.basic[k], t.position[unknown] = unknown, k
        t.factors.inside[k] = is_inner(unknown, n, N)
    t.state.balanced = False
    return factorise(t.factors, t.M)


@kernel
def rewind(t: Tableau, pivots: int) -> None:
    """Take back all but so many of the pivots since the last factorisation. The statuses and the
    values are the caller's to put back."""
    f = t.factors
    while f.state.pivots > pivots:
        f.state.pivots -= 1
        place = f.replaced[f.state.pivots]
        t.position[t.basic[place]] = -1
        t.basic[place] = t.left[f.state.pivots]
        t.position[t.basic[place]] = place
    t.state.cold = False
    t.state.factored = True


@kernel
def refresh(t: Tableau) -> None:
    """Correct the basic values until the equations hold."""
    N = t.low.size
    for _ in range(_REFINEMENTS):
        _find_residuals(t)
        solve(t.factors, t.column, 0.0)
        change = largest_primal = largest_dual = 0.0
        for a in range(t.column.state.count):
            p = t.column.pattern[a]
            t.value[t.basic[p]] -= t.column.value[p]
            change = max(change, abs(t.column.value[p]))
        for k in range(N):
            largest_primal = max(largest_primal, abs(t.value[k]))
            largest_dual = max(largest_dual, abs(t.value[N + k]))
        t.state.primal_noise = _PRIMAL_ROUNDING * largest_primal
        t.state.dual_noise = t.state.dual_tolerance + _DUAL_ROUNDING * largest_dual
        if change <= _REFINED:
            break
    t.state.balanced = True


@kernel
def _find_residuals(t: Tableau) -> None:
    """Make what the values miss the equations by the right side of the next solve."""
    n = t.cost.size
    N = t.low.size
    M = t.M
    for j in range(n):
        t.side[j] = t.cost[j] - t.value[N + j]
    for k in range(n, N):
        t.side[k] = -t.value[k]
    work = 8 * N
    for k in range(N):
        w = t.value[k] if k < n else t.value[N + k]
        if w != 0.0:
            work += length(M, k)
            for p in line(M, k):
                t.side[M.entry[p]] += w * M.value[p]
    for k in range(N):
        if t.side[k] != 0.0:
            set_side(t.factors, k, t.side[k])
    t.factors.state.work += work


@kernel
def drive(t: Tableau, goal: int, target: float, entering: int, direction: float) -> int:
    """Move `entering` until the unknown `goal` is at `target`.

    While a primal goal moves, the duals keep their signs; while a dual one does, the primals keep
    their bounds. One that would not leaves the basis, and its partner moves next (Dantzig's rule).
    So a singular H needs no special case, and with H = 0 this is a simplex pivot.
    """
    N = t.low.size
    value = t.value
    column = t.column.value
    k = goal % N
    heading = 1.0 if target > value[goal] else -1.0
    while can_update(t.factors):
        least = _solve_for(t, entering)
        rate = direction if entering == goal else -direction * column[t.position[goal]]
        reach = max((target - value[goal]) / rate, 0.0) if rate * heading > least else np.inf
        leaving, step = _ratio_test(t, least, direction, goal >= N, N + k, reach)
        if entering == k and goal >= N:  # the primal may reach its own other bound
            own = t.high[k] - value[k] if direction > 0.0 else value[k] - t.low[k]
            if own <= step:
                leaving = k
                step = own
        if step == np.inf:
            _keep_ray(t, entering, direction)
            return UNBLOCKED
        if entering >= N:
            t.state.stalls = t.state.stalls + 1 if step < _DEGENERATE else 0
        _move(t, entering, direction * step)
        if leaving < 0:
            leaving = goal
            value[goal] = target
        rising = leaving == entering or column[t.position[leaving]] < 0.0
        rising = rising == (direction > 0.0)
        if goal < N and entering == N + k and leaving != goal:
            _measure_edge(t, k)
        elif goal < N and entering < N and leaving == goal:
            _update_weights(t, entering, leaving)
        if leaving != entering:
            _pivot(t, entering, leaving)
        if leaving != goal:
            t.status[leaving % N] = FREE if leaving >= N else UPPER if rising else LOWER
        if leaving % N == k:
            return REACHED
        entering = (leaving + N) % (2 * N)
        direction = -1.0 if rising else 1.0
    return UPDATES_FULL


@kernel
def _solve_for(t: Tableau, unknown: int) -> float:
    """Solve for the unknown's column. Return the size below which its entries count as rounding."""
    N = t.low.size
    M = t.M
    column = t.column
    k = unknown % N
    if is_inner(unknown, t.cost.size, N):
        for p in line(M, k):
            set_side(t.factors, M.entry[p], M.value[p])
    else:
        set_side(t.factors, k, -1.0)
    solve(t.factors, column, _ZERO)
    largest = 1.0
    for a in range(column.state.count):
        largest = max(largest, abs(column.value[column.pattern[a]]))
    t.state.pivots += 1
    t.factors.state.work += 150 + 12 * column.state.count
    return t.state.pivot_tolerance * largest


@kernel
def _move(t: Tableau, entering: int, step: float) -> None:
    """Add the step to `entering`, whose column the basic values follow."""
    column = t.column
    t.value[entering] += step
    mark(t.suspects, entering)
    for a in range(column.state.count):
        unknown = np.uint64(t.basic[column.pattern[a]])
        t.value[unknown] -= step * column.value[column.pattern[a]]
        mark(t.suspects, unknown)


@inlined
def _distance_to_bound(t: Tableau, unknown: int, rate: float) -> float:
    """Return how far a basic unknown may move. One that is already beyond may not move further."""
    N = t.low.size
    value = t.value[np.uint64(unknown)]
    if unknown < N:
        return max(t.high[unknown] - value if rate > 0.0 else value - t.low[unknown], 0.0)
    k = np.uint64(unknown - N)
    if t.low[k] == t.high[k] or t.status[k] == (LOWER if rate > 0.0 else UPPER):
        return np.inf
    return max(t.dual_shift[k] - (value if rate > 0.0 else -value), 0.0)


@kernel
def _ratio_test(
    t: Tableau, least: float, direction: float, primals: bool, skip: int, reach: float
) -> tuple[int, float]:
    """Return the unknown that stops the step before `reach`, or -1, and the step. Among near ties
    it takes the largest pivot (Harris), and the step is never quite 0, so that the method cannot
    cycle."""
    N = t.low.size
    column = t.column
    blocking = t.factors.queue  # the positions that may be among the ties
    count = 0
    limit = np.inf
    for a in range(column.state.count):
        p = column.pattern[a]
        unknown = t.basic[p]
        rate = -direction * column.value[p]
        if (unknown < N) == primals and unknown != skip and abs(rate) > least:
            distance = _distance_to_bound(t, unknown, rate)
            if distance < np.inf and distance <= limit * abs(rate):
                slack = t.tolerance[unknown] if primals else t.state.dual_noise
                limit = min(limit, (distance + 0.5 * slack) / abs(rate))
                blocking[count] = p
                count += 1
    if reach <= limit:
        return -1, reach
    leaving = -1
    step = 0.0
    largest = least
    for a in range(count):
        unknown = t.basic[blocking[a]]
        rate = -direction * column.value[blocking[a]]
        if abs(rate) > largest:
            distance = _distance_to_bound(t, unknown, rate)
            if distance <= limit * abs(rate):
                leaving = unknown
                largest = abs(rate)
                step = max(distance, _LEAST_STEP) / abs(rate)
    return leaving, min(step, limit)


@kernel
def _measure_edge(t: Tableau, k: int) -> None:
    """Take primal k's weight and the overlaps from the column of its dual, which is its edge."""
    first_row = t.low.size + t.cost.size
    column = t.column
    weight = 1.0 if k >= t.cost.size else 0.0
    for a in range(column.state.count):
        unknown = t.basic[column.pattern[a]]
        if unknown >= first_row:
            weight += column.value[column.pattern[a]] ** 2
            set_side(t.factors, unknown - t.low.size, column.value[column.pattern[a]])
    t.weight[k] = max(weight, _LEAST_WEIGHT)
    solve(t.factors, t.overlap, _ZERO)


@kernel
def _update_weights(t: Tableau, entering: int, leaving: int) -> None:
    """Update the weights for a pivot between two primals, as the dual simplex method's steepest
    edge does (Forrest and Goldfarb). Curvature makes that inexact, which only costs pivots."""
    column = t.column
    reciprocal = 1.0 / column.value[t.position[leaving]]
    weight = t.weight[leaving]
    for a in range(column.state.count):
        p = column.pattern[a]
        unknown = t.basic[p]
        if unknown < t.low.size:
            ratio = column.value[p] * reciprocal
            updated = t.weight[unknown] + ratio * (ratio * weight - 2.0 * t.overlap.value[p])
            t.weight[unknown] = max(updated, _LEAST_WEIGHT * (1.0 + ratio**2))
    t.weight[entering] = max(weight * reciprocal**2, _LEAST_WEIGHT)


@kernel
def _pivot(t: Tableau, entering: int, leaving: int) -> None:
    place = t.position[leaving]
    t.left[t.factors.state.pivots] = leaving
    replace(t.factors, place, t.column)
    t.basic[place] = entering
    t.position[entering] = place
    t.position[leaving] = -1


@kernel
def _keep_ray(t: Tableau, entering: int, direction: float) -> None:
    for unknown in range(t.ray.size):
        t.ray[unknown] = 0.0
    t.ray[entering] = direction
    for a in range(t.column.state.count):
        p = t.column.pattern[a]
        t.ray[t.basic[p]] = -direction * t.column.value[p]
