"""The basis of the optimality conditions: sparse LU factors, and the pivots made since.

The conditions are M w - u + cost = 0, and a basis has either w_k or u_k for each index k. Since a
u_k has a unit column, only the block of M over the indices with w_k, the *inside*, is eliminated.

A solve marks the entries that it touches and visits only those, until that no longer pays. So on a
large sparse problem a pivot costs far less than a pass over the variables.
"""

from typing import NamedTuple

import numpy as np

from qbb.compiled.jit import Record, inlined, kernel, record
from qbb.model.arrays import Flags, Floats, Ints
from qbb.qp.sparse import (
    Indices,
    Marks,
    Matrix,
    Vector,
    length,
    line,
    mark,
    new_marks,
    next_mark,
    set_all,
    unmark,
)

_FEW_PIVOTS = 8  # never pay for new factors
_STALE_PIVOTS = 100  # after which the basis is factorised again for its accuracy, or ...
_STALE_SHARE = 10  # ... after one for so many indices, since on a large basis few of them meet
_SPARE_PIVOTS = 300  # that fit beyond those, since one step of the method can take many
_THRESHOLD = 0.1  # the least share of its column's largest entry that a pivot may have
_SINGULAR = 1e-13  # the least pivot; the matrix is scaled to entries near 1
_DROP_TOLERANCE = 1e-15  # a smaller entry is rounding, and keeping it would only add fill


class Factors(NamedTuple):
    """Step s of the elimination pivots on `row[s]` of `column[s]`, and the first steps are those of
    the unit columns. Later pivot e replaces position `replaced[e]`, and its column is `updates`'
    e-th.

    The entries of L are numbered by their rows' steps, and those of U backwards from the last step,
    so that both passes of a solve go upwards.
    """

    state: Record
    inside: Flags
    column: Ints
    row: Ints
    reciprocal: Floats  # of each step's pivot
    L: Matrix
    U: Matrix
    updates: Matrix
    replaced: Indices
    divisor: Floats
    step_of: Ints  # by row; -1 until it has been pivoted on
    column_count: Ints
    row_count: Ints
    queue: Ints
    seen: Flags
    dense: Floats  # the column that is being eliminated
    side: Floats  # the right side of the next solve, by step, and ...
    due: Marks  # ... where it is not 0
    halfway: Floats  # and the same after L, backwards
    halfway_due: Marks


def new_factors(N: int, entries: int) -> Factors:
    def allocate(columns: int, size: int) -> Matrix:  # memory that is never touched costs nothing
        return Matrix(np.zeros(columns + 1, np.int64), np.empty(size, np.uint32), np.empty(size))

    fill = min(N * N, 50 * entries + 4_000_000) + N
    stale_pivots = max(_STALE_PIVOTS, N // _STALE_SHARE)
    most_pivots = stale_pivots + _SPARE_PIVOTS
    return Factors(
        state=record(
            generation=0,  # counts the factorisations
            pivots=0,
            stale_pivots=stale_pivots,
            factor_work=0,  # of the last factorisation
            update_work=0,  # that the pivots since have added to solves
            work=0,
        ),
        inside=np.zeros(N + 1, np.bool_),
        column=np.zeros(N + 1, np.int64),
        row=np.zeros(N + 1, np.int64),
        reciprocal=np.zeros(N),
        L=allocate(N, fill),
        U=allocate(N, fill),
        updates=allocate(most_pivots, min(most_pivots * N, 20 * N + 10_000_000)),
        replaced=np.zeros(most_pivots, np.uint32),
        divisor=np.zeros(most_pivots),
        step_of=np.zeros(N + 1, np.int64),
        column_count=np.zeros(N + 1, np.int64),
        row_count=np.zeros(N + 1, np.int64),
        queue=np.zeros(N + 1, np.int64),
        seen=np.zeros(N + 1, np.bool_),
        dense=np.zeros(N),
        side=np.zeros(N),
        due=new_marks(N),
        halfway=np.zeros(N),
        halfway_due=new_marks(N),
    )


@kernel
def factorise(f: Factors, M: Matrix) -> bool:
    """Factorise the block `f.inside`, whose pattern is symmetric. Return False if it is
    singular."""
    N = f.dense.size
    work_before = f.state.work
    f.state.generation += 1
    f.state.pivots = 0
    f.state.update_work = 0
    units = _start_with_units(f, M)
    singletons = _order_singletons(M, f.column_count, f.row_count, f.column, f.row, f.queue, units)
    singletons = _order_singletons(
        M, f.row_count, f.column_count, f.row, f.column, f.queue, singletons
    )
    _order_the_rest(f, singletons)
    for s in range(units, N):
        if not (_split(f, M, s) if s < singletons else _eliminate(f, M, s)):
            return False
    for p in range(f.L.start[N]):
        f.L.entry[p] = f.step_of[f.L.entry[p]]
    f.state.work += 20 * N + 8 * (f.L.start[N] + f.U.start[N])
    f.state.factor_work = f.state.work - work_before
    return True


@kernel
def _start_with_units(f: Factors, M: Matrix) -> int:
    """Give the unit columns the first steps, and count the entries of the others. Return the number
    of those steps."""
    s = 0
    for k in range(f.dense.size):
        if f.inside[k]:
            count = 0
            for p in line(M, k):
                count += f.inside[M.entry[p]]
            f.column_count[k] = f.row_count[k] = count
            f.step_of[k] = -1
        else:
            f.column_count[k] = f.row_count[k] = -1
            f.column[s] = f.row[s] = k
            f.step_of[k] = s
            f.reciprocal[s] = -1.0
            s += 1
            f.L.start[s] = f.U.start[s] = 0
    return s


@kernel
def _order_singletons(
    M: Matrix, own: Ints, other: Ints, lines: Ints, pivots: Ints, queue: Ints, s: int
) -> int:
    """Order the lines (columns, or rows) that have one entry left. They cause no fill. `own` and
    `other` count the entries of those lines and of the crossing ones, or are -1 once ordered."""
    waiting = 0
    for k in range(M.start.size - 1):
        if own[k] == 1:
            queue[waiting], waiting = k, waiting + 1
    while waiting:
        waiting -= 1
        k = queue[waiting]
        if own[k] != 1:
            continue
        for p in line(M, k):
            if other[M.entry[p]] >= 0:
                lines[s], pivots[s] = k, M.entry[p]
        i = pivots[s]
        own[k], other[i], s = -1, -1, s + 1
        for p in line(M, i):
            j = M.entry[p]
            if own[j] > 0:
                own[j] -= 1
                if own[j] == 1:
                    queue[waiting], waiting = j, waiting + 1
    return s


@kernel
def _order_the_rest(f: Factors, first: int) -> None:
    """Order the remaining columns from the shortest up, by a counting sort."""
    N, place = f.dense.size, f.queue
    for count in range(N + 1):
        place[count] = 0
    for k in range(N):
        if f.column_count[k] >= 0:
            place[f.column_count[k]] += 1
    for count in range(N + 1):
        place[count], first = first, first + place[count]
    for k in range(N):
        if f.column_count[k] >= 0:
            f.column[place[f.column_count[k]]] = k
            place[f.column_count[k]] += 1


@kernel
def _split(f: Factors, M: Matrix, s: int) -> bool:
    """Store the parts of L and U of a singleton's column, which no earlier step changes."""
    count = 0
    for p in line(M, f.column[s]):
        f.dense[M.entry[p]] = M.value[p]
        f.queue[count] = M.entry[p]
        count += 1
    return _store(f, s, count, f.row[s])


@kernel
def _eliminate(f: Factors, M: Matrix, s: int) -> bool:
    """Take the column of step s through the earlier steps, and store its parts of L and U."""
    L = f.L
    count = 0
    for p in line(M, f.column[s]):
        count = _meet(f, M.entry[p], count)
        f.dense[M.entry[p]] = M.value[p]
    work = 0
    t = next_mark(f.due, 0)
    while t < s:
        unmark(f.due, t)
        v = f.dense[f.row[t]]
        work += 8 + length(L, t)
        for p in line(L, t):
            if not f.seen[L.entry[p]]:
                count = _meet(f, L.entry[p], count)
            f.dense[L.entry[p]] -= v * L.value[p]
        t = next_mark(f.due, t + 1)
    f.state.work += work
    for a in range(count):
        f.seen[f.queue[a]] = False
    return _store(f, s, count, _pivot_row(f, count))


@inlined
def _meet(f: Factors, i: int, count: int) -> int:
    """Add row i to the `count` rows of the column in hand, and return their new number."""
    f.dense[i] = 0.0
    f.seen[i] = True
    f.queue[count] = i
    if f.step_of[i] >= 0 and length(f.L, f.step_of[i]):
        mark(f.due, f.step_of[i])
    return count + 1


@kernel
def _store(f: Factors, s: int, count: int, chosen: int) -> bool:
    """Make step s pivot on the `chosen` row of the column in hand. Return False if it cannot."""
    L = f.L
    U = f.U
    lower = L.start[s]
    upper = U.start[s]
    if chosen < 0 or not abs(f.dense[chosen]) > _SINGULAR:
        return False
    if max(lower, upper) + count > L.value.size:
        return False
    reciprocal = 1.0 / f.dense[chosen]
    for a in range(count):
        i = np.uint64(f.queue[a])
        if f.queue[a] != chosen and abs(f.dense[i]) > _DROP_TOLERANCE:
            if f.step_of[i] >= 0:
                U.entry[upper] = f.dense.size - 1 - f.step_of[i]
                U.value[upper] = f.dense[i]
                upper += 1
            else:
                L.entry[lower] = i
                L.value[lower] = f.dense[i] * reciprocal
                lower += 1
    L.start[s + 1] = lower
    U.start[s + 1] = upper
    f.row[s] = chosen
    f.reciprocal[s] = reciprocal
    f.step_of[chosen] = s
    return True


@kernel
def _pivot_row(f: Factors, count: int) -> int:
    """Return the shortest of the rows whose entry is large enough to pivot on."""
    largest, chosen, score = 0.0, -1, np.inf
    for a in range(count):
        if f.step_of[f.queue[a]] < 0:
            largest = max(largest, abs(f.dense[f.queue[a]]))
    for a in range(count):
        i = f.queue[a]
        if f.step_of[i] < 0 and abs(f.dense[i]) >= _THRESHOLD * largest:
            mine = f.row_count[i] - 0.5 * abs(f.dense[i]) / largest
            if mine < score:
                chosen, score = i, mine
    return chosen


@inlined
def set_side(f: Factors, i: int, value: float) -> None:
    """Set entry i of the right side of the next solve. The others are 0."""
    s = np.uint64(f.step_of[i])
    f.side[s] = value
    mark(f.due, s)


@kernel
def solve(f: Factors, out: Vector, least: float) -> None:
    """Write the basis's inverse times the right side into `out`, by position, and leave out what is
    not above `least` in size."""
    for a in range(out.state.count):
        out.value[out.pattern[a]] = 0.0
    flops = _solve_lower(f)
    flops = _solve_upper(f, out.value, flops)
    flops = _solve_updates(f, out.value, flops)
    N = f.side.size
    count = 0
    p = next_mark(f.due, 0) if flops < N else 0
    while p < N:
        place = np.uint64(p)
        counts = abs(out.value[place]) > least
        out.value[place] = out.value[place] if counts else 0.0
        out.pattern[np.uint64(count)] = place
        count += counts
        p = next_mark(f.due, p + 1) if flops < N else p + 1
    set_all(f.due, False)
    out.state.count = count
    f.state.work += 50 + N // 16 + flops + 4 * min(flops, N) + 4 * count


@inlined
def _subtract(M: Matrix, k: int, v: float, target: Floats, marks: Marks, flops: int) -> int:
    """Take v times column k from the target, and return the solve's new count of operations. Its
    entries are marked while that count is below the target's size."""
    flops += length(M, k)
    if flops < target.size:
        for p in line(M, k):
            target[M.entry[p]] -= v * M.value[p]
            mark(marks, M.entry[p])
    else:
        for p in line(M, k):
            target[M.entry[p]] -= v * M.value[p]
    return flops


@kernel
def _solve_lower(f: Factors) -> int:
    """Move the right side through L to `halfway`. Return the count of operations."""
    N = f.side.size
    flops = 0
    s = next_mark(f.due, 0)
    while s < N:
        v = f.side[np.uint64(s)]
        if v != 0.0:
            f.side[np.uint64(s)] = 0.0
            f.halfway[np.uint64(N - 1 - s)] = v
            mark(f.halfway_due, N - 1 - s)
            flops = _subtract(f.L, s, v, f.side, f.due, flops + 1)
        s = next_mark(f.due, s + 1) if flops < N else s + 1
    set_all(f.due, False)
    return flops


@kernel
def _solve_upper(f: Factors, out: Floats, flops: int) -> int:
    """Move `halfway` through U to `out`, whose entries `due` then marks."""
    N = f.side.size
    back = next_mark(f.halfway_due, 0)
    while back < N:
        v = f.halfway[np.uint64(back)]
        f.halfway[np.uint64(back)] = 0.0
        if abs(v) > _DROP_TOLERANCE:
            s = N - 1 - back
            v *= f.reciprocal[np.uint64(s)]
            position = np.uint64(f.column[np.uint64(s)])
            out[position] = v
            mark(f.due, position)
            flops = _subtract(f.U, s, v, f.halfway, f.halfway_due, flops + 1)
        back = next_mark(f.halfway_due, back + 1) if flops < N else back + 1
    set_all(f.halfway_due, False)
    return flops


@kernel
def _solve_updates(f: Factors, out: Floats, flops: int) -> int:
    before = flops
    for e in range(f.state.pivots):
        v = out[f.replaced[e]]
        if abs(v) > _DROP_TOLERANCE:
            v /= f.divisor[e]
            flops = _subtract(f.updates, e, v, out, f.due, flops)
            out[f.replaced[e]] = v
    f.state.update_work += flops - before + f.state.pivots
    f.state.work += f.state.pivots
    return flops


@kernel
def can_update(f: Factors) -> bool:
    used = f.updates.start[f.state.pivots]
    return f.state.pivots < f.divisor.size and used + f.dense.size <= f.updates.value.size


@kernel
def is_stale(f: Factors) -> bool:
    """Return whether the pivots since the last factors have cost more than new ones would."""
    if f.state.pivots <= _FEW_PIVOTS:
        return False
    return f.state.pivots > f.state.stale_pivots or f.state.update_work > 2 * f.state.factor_work


@kernel
def replace(f: Factors, position: int, column: Vector) -> None:
    """Put a new column into the basis, given what `solve` made of it."""
    E = f.updates
    e = f.state.pivots
    start = E.start[e]
    for a in range(column.state.count):
        E.entry[np.uint64(start + a)] = column.pattern[a]
        E.value[np.uint64(start + a)] = column.value[column.pattern[a]]
    E.start[e + 1] = start + column.state.count
    f.replaced[e] = position
    f.divisor[e] = column.value[position]
    f.state.pivots += 1
