"""What the rows force on the variables of a box."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.boxes.form.model import BoxModel
from qbb.compiled.jit import Record, entry, inlined, kernel, record
from qbb.model.arrays import Flags, Floats, Ints
from qbb.qp.sparse import Matrix, as_matrix, copy, length, line

ALL_VARIABLES = -1  # in place of the one that has changed
_ROUNDING = 1e-9  # of a row's terms: far more than its sums and its tolerance can be off by
_SWEEPS = 4  # over the whole matrix, at most
_WORTH = 0.1  # the share of its range that a continuous variable must lose to be looked at again
_LEAST_GAIN = 1e-6  # and the least that it must lose, unless the propagation is exact
_LARGEST = 1e9  # that a new bound may be
_ENTRY_WORK = 8


class Propagator(NamedTuple):
    """The rows by row and by column, and the space that propagation works in."""

    state: Record
    rows: Matrix
    columns: Matrix
    lower: Floats
    upper: Floats
    allowed: Floats
    integer: Flags
    hole_lo: Floats
    hole_hi: Floats
    lo: Floats  # the box, with the continuous variables narrowed too
    hi: Floats
    queue: Ints  # a ring of rows
    queued: Flags
    narrowed: Ints  # the first `state.narrowed` are the variables whose range has changed
    is_narrowed: Flags


def new_propagator(model: BoxModel, among: Flags | None = None, exact: bool = False) -> Propagator:
    """Return a propagator of the rows `among` the model's. An `exact` one gives the continuous
    variables no tolerance, so its bounds on them are right only up to rounding."""
    used = slice(None) if among is None else among
    A = model.A if among is None else model.A[among]
    return Propagator(
        record(exact=exact, head=0, tail=0, narrowed=0, work=0),
        as_matrix(A),
        as_matrix(sp.csc_array(A)),
        model.lower[used],
        model.upper[used],
        model.allowed[used],
        model.integer,
        model.domains.hole_lo,
        model.domains.hole_hi,
        np.zeros(model.n),
        np.zeros(model.n),
        np.zeros(A.shape[0] + 1, np.int64),
        np.zeros(A.shape[0], np.bool_),
        np.zeros(model.n, np.int64),
        np.zeros(model.n, np.bool_),
    )


@entry
def propagate(net: Propagator, lo: Floats, hi: Floats, changed: int) -> int:
    """Narrow the box's integers and holes, starting from the rows of the variable that has
    `changed`. Return the work, negated if no point is left."""
    work_before = net.state.work
    net.state.work += 1 + lo.size // 2
    forget(net)
    copy(lo, net.lo)
    copy(hi, net.hi)
    if changed == ALL_VARIABLES:
        for j in range(lo.size):
            wake(net, j)
    else:
        wake(net, changed)
    is_feasible = run_queue(net, _ENTRY_WORK * _SWEEPS * net.rows.value.size + 10_000)
    for a in range(net.state.narrowed):
        j = net.narrowed[a]
        if net.integer[j]:
            lo[j] = net.lo[j]
            hi[j] = net.hi[j]
        elif net.hole_lo[j] < net.hole_hi[j]:
            if net.lo[j] >= net.hole_hi[j]:
                lo[j] = max(lo[j], net.hole_hi[j])
            if net.hi[j] <= net.hole_lo[j]:
                hi[j] = min(hi[j], net.hole_lo[j])
    work: int = net.state.work - work_before
    return work if is_feasible else -work


@kernel
def forget(net: Propagator) -> None:
    """Empty the list of narrowed variables."""
    for a in range(net.state.narrowed):
        net.is_narrowed[net.narrowed[a]] = False
    net.state.narrowed = 0


@kernel
def wake(net: Propagator, j: int | np.int64) -> None:
    """List variable j as narrowed, and queue its rows."""
    state = net.state
    if not net.is_narrowed[j]:
        net.is_narrowed[j] = True
        net.narrowed[state.narrowed] = j
        state.narrowed += 1
    for p in line(net.columns, j):
        r = net.columns.entry[p]
        if not net.queued[r]:
            net.queued[r] = True
            net.queue[state.tail] = r
            state.tail = state.tail + 1 if state.tail < net.queued.size else 0


@kernel
def run_queue(net: Propagator, budget: int) -> bool:
    """Apply the queued rows to the propagator's own box. Return whether a point may be left."""
    state = net.state
    deadline = state.work + budget
    is_feasible = True
    while state.head != state.tail:
        r = net.queue[state.head]
        state.head = state.head + 1 if state.head < net.queued.size else 0
        if is_feasible and state.work < deadline:
            state.work += _ENTRY_WORK * length(net.rows, r)
            is_feasible = _tighten(net, r, 1.0) and _tighten(net, r, -1.0)
            if state.exact and net.lower[r] == net.upper[r]:  # the second side may help the first
                is_feasible = is_feasible and _tighten(net, r, 1.0)
        net.queued[r] = False
    return is_feasible


@kernel
def _tighten(net: Propagator, r: int, sign: float) -> bool:
    """Apply `sign` times row r as an upper limit. Return False if no point is left.

    The largest term is kept out of the sum, so that it may be infinite, and so that its own bound
    loses no digits.
    """
    rows = net.rows
    room = net.upper[r] if sign > 0.0 else -net.lower[r]
    if room == np.inf:
        return True
    size = abs(room)
    largest = 0.0
    owner = np.int64(-1)  # of the largest term
    for p in line(rows, r):
        j = np.int64(rows.entry[p])
        a = sign * rows.value[p]
        term = a * (net.lo[j] if a > 0.0 else net.hi[j])
        if abs(term) > abs(largest):
            term, largest = largest, term
            owner = j
        room -= term
        size += abs(term) if net.integer[j] else abs(term) + abs(a)
    if room == np.inf:
        return True
    tolerance = net.allowed[r] + _ROUNDING * size
    if room - largest < -tolerance - _ROUNDING * abs(largest):
        return False
    for p in line(rows, r):
        j = np.int64(rows.entry[p])
        a = sign * rows.value[p]
        has_tolerance = net.integer[j] or not net.state.exact
        if j == owner:
            _limit(net, j, a, room + tolerance if has_tolerance else room)
        elif largest > -np.inf and room - largest < abs(a) * (net.hi[j] - net.lo[j]):
            most = room - largest + a * (net.lo[j] if a > 0.0 else net.hi[j])
            _limit(
                net, j, a, most + tolerance + _ROUNDING * abs(largest) if has_tolerance else most
            )
    return True


@inlined
def _limit(net: Propagator, j: np.int64, a: float, most: float) -> None:
    """Keep a times variable j from passing `most`, if that gains enough."""
    new = most / a
    least_gain = 0.0
    if net.integer[j]:
        new = np.floor(new) if a > 0.0 else np.ceil(new)
    else:
        least_gain = min(_WORTH * (net.hi[j] - net.lo[j]), _LARGEST)
        least_gain += 0.0 if net.state.exact else _LEAST_GAIN
    if net.hole_lo[j] < new < net.hole_hi[j] and not net.state.exact:
        new = net.hole_lo[j] if a > 0.0 else net.hole_hi[j]
    gain = net.hi[j] - new if a > 0.0 else new - net.lo[j]
    if abs(new) < _LARGEST and gain > least_gain and net.lo[j] < net.hi[j]:
        if a > 0.0:
            net.hi[j] = max(new, net.lo[j])
        else:
            net.lo[j] = min(new, net.hi[j])
        wake(net, j)
