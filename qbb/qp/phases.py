"""The method: dual steps until the primals are within their bounds, then primal ones if need be."""

import numpy as np

from qbb.compiled.jit import dot, entry, inlined, kernel, random_share
from qbb.model.arrays import Floats
from qbb.qp.factors import is_stale
from qbb.qp.sparse import copy, mark, next_mark, set_all, unmark
from qbb.qp.tableau import (
    FREE,
    HELD,
    LOWER,
    REACHED,
    UNBLOCKED,
    UPPER,
    Statuses,
    Tableau,
    drive,
    refactor,
    refresh,
    rewind,
)

OPTIMAL, CUT_OFF, INFEASIBLE, UNBOUNDED, PAUSED, FAILED, _AGAIN = range(7)
_STALLS = 10  # degenerate dual steps in a row, after which the duals are perturbed ...
_DUAL_SHIFT = 1e-6  # ... by about this, which is far above their tolerance
_SHIFT_MARGIN = 0.01  # a dual of the wrong sign is shifted by this share more than it needs
_MOST_WEIGHT = 1e8  # a larger weight would hide a violated bound
_UNMOVED = 1e-13  # a nonbasic value that changes by less needs no correction of the basic ones
_ROUNDS = 40  # of both phases, between which the values are computed afresh


@entry
def optimise(
    t: Tableau, cost: Floats, lo: Floats, hi: Floats, cutoff: float, budget: int, verify: bool
) -> int:
    """Go on from the last basis, with these costs and bounds of the first variables. Write the
    tableau's `x` and `duals`, or the ray's where the outcome is INFEASIBLE or UNBOUNDED.

    Without `verify`, the values are not computed afresh before and after the pivots.
    """
    n = t.cost.size
    N = t.low.size
    unit = t.state.unit
    is_same = not verify
    for j in range(cost.size):
        scaled = cost[j] * t.scale[j] * (1.0 / unit)
        is_same &= t.cost[j] == scaled
        t.cost[j] = scaled
        t.low[j] = lo[j] / t.scale[j]
        t.high[j] = hi[j] / t.scale[j]
    t.state.balanced &= is_same
    outcome = _run(t, (cutoff - t.state.constant) / unit, t.factors.state.work + budget, verify)
    source = t.ray if outcome in (INFEASIBLE, UNBOUNDED) else t.value
    for j in range(t.x.size):
        t.x[j] = source[j] * t.scale[j]
    for i in range(t.duals.size):
        t.duals[i] = source[N + n + i] * unit / t.scale[n + i]
    return outcome


@kernel
def _run(t: Tableau, cutoff: float, deadline: int, verify: bool) -> int:
    outcome = _AGAIN
    rounds = 0
    restarts = 0
    while outcome == _AGAIN:
        if t.state.cold:
            _start_cold(t)
        if not t.state.factored or is_stale(t.factors):
            t.state.factored = refactor(t)
            if not t.state.factored:
                t.state.cold = True
                restarts += 1
                if restarts > 1:
                    return FAILED
                continue
        _place_nonbasic(t)
        if not t.state.balanced:
            refresh(t)
        pivots = t.state.pivots
        _shift_duals(t, 0.0)
        set_all(t.suspects, True)
        t.factors.state.work += 12 * t.low.size
        outcome = _dual_phase(t, cutoff, deadline, True)
        if outcome != _AGAIN and outcome != PAUSED:
            for k in range(t.dual_shift.size):
                t.dual_shift[k] = 0.0
        if outcome == OPTIMAL:
            outcome = _primal_phase(t, deadline)
        if outcome == OPTIMAL and verify and t.state.pivots > pivots:
            outcome = _AGAIN if rounds < _ROUNDS else FAILED
            rounds += 1
            t.state.balanced = False
    return outcome


@kernel
def _start_cold(t: Tableau) -> None:
    """Start with every row free. A variable with no curvature starts at its cheaper bound, and the
    others at 0."""
    n, M = t.cost.size, t.M
    for k in range(t.low.size):
        t.status[k], t.value[k], t.value[t.low.size + k], t.weight[k] = FREE, 0.0, 0.0, 1.0
        if k < n:
            flat = M.start[k] == M.start[k + 1] or M.entry[M.start[k]] >= n
            t.status[k] = HELD if not flat or t.cost[k] == 0.0 else LOWER + (t.cost[k] < 0.0)
    t.state.cold = t.state.factored = False


@kernel
def _place_nonbasic(t: Tableau) -> None:
    """Put the nonbasic unknowns where their statuses say."""
    N = t.low.size
    moved = 0.0
    for k in range(N):
        if t.status[k] == FREE:
            if t.state.loaded or abs(t.value[N + k]) <= t.state.dual_noise:
                moved = max(moved, abs(t.value[N + k]))
                t.value[N + k] = 0.0
            continue
        v = t.low[k] if t.status[k] == LOWER else t.high[k] if t.status[k] == UPPER else t.value[k]
        v = min(max(v if abs(v) < np.inf else 0.0, t.low[k]), t.high[k])
        moved = max(moved, abs(v - t.value[k]))
        t.value[k] = v
        if t.low[k] < t.high[k] or t.status[k] == HELD:
            t.status[k] = LOWER if v == t.low[k] else UPPER if v == t.high[k] else HELD
    t.state.loaded = False
    t.state.balanced &= moved <= _UNMOVED


@inlined
def _wrong_part(t: Tableau, k: int) -> float:
    """Return by how much dual k has the wrong sign. It is negative if the sign is right."""
    dual = t.value[np.uint64(t.low.size + k)]
    status = t.status[np.uint64(k)]
    return -dual if status == LOWER else dual if status == UPPER else abs(dual)


@kernel
def _shift_duals(t: Tableau, least: float) -> None:
    """Shift by a random amount the bound of each dual that has the wrong sign, or is within `least`
    of 0. Otherwise many would block every step at once. The primal phase undoes the shifts."""
    t.state.stalls = 0
    for k in range(t.low.size):
        wrong = _wrong_part(t, k)
        if t.status[k] != FREE and wrong - t.dual_shift[k] > t.state.dual_noise - least:
            t.dual_shift[k] = wrong + (_SHIFT_MARGIN * max(wrong, 0.0) + least) * (
                1.0 + random_share(t.state)
            )


@kernel
def _objective(t: Tableau) -> float:
    """Return the objective, using that x'Hx + cost'x is the sum of each primal times its dual."""
    N = t.low.size
    t.factors.state.work += N // 2
    return 0.5 * (dot(t.cost, t.value, t.cost.size) + dot(t.value, t.value[N:], N))


@kernel
def _worst_primal(t: Tableau) -> int:
    """Return the primal that is farthest beyond its bounds for its weight, or -1 if none is."""
    worst = -1
    score = 0.0
    k = next_mark(t.suspects, 0)
    while k < t.low.size:
        i = np.uint64(k)
        excess = max(t.low[i] - t.value[i], t.value[i] - t.high[i])
        if excess > t.tolerance[i] + t.state.primal_noise and t.status[i] == FREE:
            weight = min(t.weight[i], _MOST_WEIGHT)
            t.factors.state.work += 4
            if excess * excess > score * weight:
                worst = k
                score = excess * excess / weight
        else:
            unmark(t.suspects, k)
        k = next_mark(t.suspects, k + 1)
    return worst


@kernel
def _worst_dual(t: Tableau) -> int:
    """Return the index whose dual has the wrong sign by the most, or -1 if none has."""
    N = t.low.size
    worst = -1
    score = t.state.dual_noise
    unknown = next_mark(t.suspects, N)
    while unknown < 2 * N:
        k = unknown - N
        wrong = _wrong_part(t, k)
        if wrong > t.state.dual_noise and (t.status[k] == FREE or t.low[k] < t.high[k]):
            t.factors.state.work += 4
            if wrong > score:
                worst = k
                score = wrong
        else:
            unmark(t.suspects, unknown)
        unknown = next_mark(t.suspects, unknown + 1)
    return worst


@kernel
def _dual_phase(t: Tableau, cutoff: float, deadline: int, may_refactor: bool) -> int:
    N = t.low.size
    value = t.value
    next_look = 0  # at the objective, which takes a pass over all values
    while True:
        worst = _worst_primal(t)
        if worst < 0:
            return OPTIMAL
        if cutoff < np.inf and t.factors.state.work >= next_look:
            if _objective(t) >= cutoff:
                return CUT_OFF
            next_look = t.factors.state.work + 4 * N
        if t.factors.state.work >= deadline:
            return PAUSED
        if may_refactor and is_stale(t.factors):
            return _AGAIN
        if may_refactor and t.state.stalls > _STALLS:
            _shift_duals(t, _DUAL_SHIFT)
        below = value[worst] < t.low[worst]
        t.status[worst], t.state.infeasible_variable = LOWER if below else UPPER, worst
        target = t.low[worst] if below else t.high[worst]
        ending = drive(t, worst, target, N + worst, 1.0 if below else -1.0)
        if ending != REACHED:
            t.state.factored = False
            if ending == UNBLOCKED:
                t.state.cold = t.position[N + worst] >= 0  # halfway, the statuses are no basis
                t.status[worst], t.state.violation = FREE, abs(target - value[worst])
                return INFEASIBLE
            return _AGAIN


@kernel
def _primal_phase(t: Tableau, deadline: int) -> int:
    N, value = t.low.size, t.value
    while True:
        worst = _worst_dual(t)
        if worst < 0:
            return OPTIMAL
        if t.factors.state.work >= deadline:
            return PAUSED
        if is_stale(t.factors):
            return _AGAIN
        entering = N + worst if t.status[worst] == FREE else worst
        before, t.status[worst] = t.status[worst], FREE
        ending = drive(t, N + worst, 0.0, entering, -np.sign(value[N + worst]))
        if ending != REACHED:
            t.state.factored = False
            if ending == UNBLOCKED:
                t.state.cold, t.status[worst] = t.position[worst] >= 0, before
                return UNBOUNDED
            return _AGAIN


@kernel
def restore(t: Tableau, status: Statuses, generation: int, pivots: int) -> None:
    """Make the next solve start from these statuses. They are those after so many pivots on this
    generation of the factors, which saves a factorisation if it is still the present one."""
    for k in range(t.status.size):
        t.status[k] = status[k]
    t.state.cold = False
    t.state.factored = False
    t.state.loaded = True
    t.state.balanced = False
    if generation == t.factors.state.generation:
        rewind(t, pivots)


@kernel
def start_trials(t: Tableau) -> bool:
    """Keep the optimal basis for `strong_branch`. Return False if there is none."""
    if is_stale(t.factors) and not refactor(t):
        t.state.cold = True
    if t.state.cold or not t.state.factored:
        return False
    copy(t.value, t.kept_value)
    copy(t.weight, t.kept_weight)
    copy(t.status, t.kept_status)
    t.state.kept_objective = _objective(t)
    return True


@kernel
def strong_branch(t: Tableau, j: int, lo: float, hi: float, budget: int, enough: float) -> float:
    """Estimate the objective's gain if the free variable j had these bounds, or return inf if they
    leave no point. It may stop once the gain is `enough`. The basis of `start_trials` is put
    back."""
    f = t.factors
    low = t.low[j]
    high = t.high[j]
    pivots = f.state.pivots
    update_work = f.state.update_work
    started = f.state.work
    t.low[j] = lo / t.scale[j]
    t.high[j] = hi / t.scale[j]
    set_all(t.suspects, False)
    mark(t.suspects, j)
    before = t.state.kept_objective
    outcome = _dual_phase(t, before + enough / t.state.unit, f.state.work + budget, False)
    gain = np.inf if outcome == INFEASIBLE else max(_objective(t) - before, 0.0) * t.state.unit
    t.low[j] = low
    t.high[j] = high
    rewind(t, pivots)
    copy(t.kept_value, t.value)
    copy(t.kept_weight, t.weight)
    copy(t.kept_status, t.status)
    f.state.update_work = update_work
    f.state.work += 2 * t.low.size
    t.state.trial_work += f.state.work - started
    return gain
