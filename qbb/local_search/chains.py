"""Local search under rows, for variables of every kind.

`repair` looks for a feasible point. It mends one broken row at a time, and raises the penalty of a
row that it cannot mend without harm, as Feasibility Jump does. `anneal` goes from one feasible
point to the next by chains: one move, and then those that mend the rows that it broke.
"""

import numpy as np

from qbb.compiled.jit import entry, inlined, kernel, random_below, random_share
from qbb.local_search.walk import LONGEST_CHAIN, LocalSearchState
from qbb.model.arrays import Floats

_SAMPLE = 12  # of a row's variables, among which the one to mend it is chosen
_TIE = 1e-9  # between two changes of the penalties, which the objective then settles
_MOST_SETBACKS = 3  # moves of a chain that leave the rows no better


@inlined
def _miss(w: LocalSearchState, r: int, activity: float) -> float:
    miss = max(w.lower[r] - activity, activity - w.upper[r])
    return miss if miss > w.allowed[r] else 0.0


@inlined
def _allowed_value(w: LocalSearchState, j: int, wanted: float) -> float:
    """Return the first value that x[j] may take at or beyond the wanted one, or else its bound."""
    rising = wanted > w.x[j]
    if w.integer[j]:
        wanted = np.ceil(wanted - 1e-9) if rising else np.floor(wanted + 1e-9)
    if w.hole_lo[j] < wanted < w.hole_hi[j]:
        wanted = w.hole_hi[j] if rising else w.hole_lo[j]
    return min(max(wanted, w.lo[j]), w.hi[j])


@kernel
def _move(w: LocalSearchState, j: int, value: float) -> float:
    """Set x[j] to the value, and return what that adds to the objective."""
    state, products, columns = w.state, w.products, w.columns
    t = value - w.x[j]
    change = t * (w.slope[j] + t * w.diagonal[j])
    w.x[j] = value
    w.slope[j] += 2.0 * t * w.diagonal[j]
    for k in range(products.start[j], products.start[j + 1]):
        w.slope[products.place[k]] += t * products.weight[k]
    for k in range(columns.start[j], columns.start[j + 1]):
        r = columns.place[k]
        w.activity[r] += t * columns.weight[k]
        if _miss(w, r, w.activity[r]) > 0.0:
            if w.place[r] < 0:
                w.broken[state.broken] = r
                w.place[r] = state.broken
                state.broken += 1
        elif w.place[r] >= 0:
            state.broken -= 1
            last = w.broken[state.broken]
            w.broken[w.place[r]] = last
            w.place[last] = w.place[r]
            w.place[r] = -1
    state.work += 60 + 2 * np.int64(products.start[j + 1] - products.start[j])
    state.work += 10 * np.int64(columns.start[j + 1] - columns.start[j])
    return change


@kernel
def _repair_move(w: LocalSearchState, r: int, price: float) -> tuple[int, float, float]:
    """Return a variable that brings row r nearer to its sides, or -1, then its new value, and what
    that adds to the penalties. A unit of those is worth `price` of the objective."""
    rows, columns, state = w.rows, w.columns, w.state
    first = np.int64(rows.start[r])
    length = int(np.int64(rows.start[r + 1] - rows.start[r]))
    need = (w.lower[r] if w.activity[r] < w.lower[r] else w.upper[r]) - w.activity[r]
    best, best_value, best_harm, least = -1, 0.0, 0.0, np.inf
    at = random_below(state, length)
    tried = 0
    for _ in range(length):
        at = at + 1 if at + 1 < length else 0
        j = int(np.int64(rows.place[first + at]))
        state.work += 8
        if w.held_until[j] > state.clock:
            continue
        value = _allowed_value(w, j, w.x[j] + need / rows.weight[first + at])
        t = value - w.x[j]
        harm = 0.0
        if t == 0.0:
            continue
        for k in range(columns.start[j], columns.start[j + 1]):
            s = columns.place[k]
            after = _miss(w, s, w.activity[s] + t * columns.weight[k])
            harm += w.penalty[s] * w.norm[s] * (after - _miss(w, s, w.activity[s]))
        state.work += 20 + 6 * np.int64(columns.start[j + 1] - columns.start[j])
        change = t * (w.slope[j] + t * w.diagonal[j])
        score = change / -harm if harm < 0.0 and change > 0.0 else change + price * harm
        score += price * (harm >= -_TIE)
        if score < least:
            best, best_value, best_harm, least = j, value, harm, score
        tried += 1
        if tried == _SAMPLE:
            break
    return best, best_value, best_harm


@entry
def repair(w: LocalSearchState, price: float, work: int) -> None:
    """Mend broken rows, until none is left or the work is spent."""
    state = w.state
    deadline = state.work + work
    while state.broken and state.work < deadline:
        r = w.broken[random_below(state, state.broken)]
        j, value, harm = _repair_move(w, r, price)
        state.clock += 1
        state.work += 30
        if harm >= 0.0:
            w.penalty[r] += 1.0
        if j >= 0 and (harm < 0.0 or random_below(state, 4) == 0):
            _move(w, j, value)
            w.held_until[j] = state.clock + 2 + random_below(state, 8)


@inlined
def _proposal(w: LocalSearchState, j: int) -> float:
    """Return a new value for x[j]: a bound, the best for it alone, or a step of any scale."""
    x = w.x[j]
    state = w.state
    width = w.hi[j] - w.lo[j]
    if w.integer[j] and width == 1.0:
        return w.lo[j] + w.hi[j] - x
    kind = random_below(state, 8)
    if not w.integer[j] and w.diagonal[j] <= 0.0 and random_below(state, 8) > 0:
        kind = 1  # alone, it is best at a bound
    reach = min(width, 1.0 + 2.0 * abs(x))
    if kind == 0 and w.diagonal[j] > 0.0:
        step = -0.5 * w.slope[j] / w.diagonal[j]
        step = np.rint(step) if w.integer[j] else step
    elif kind <= 1:
        step = width if width <= 1e3 * reach else reach
    else:
        step = reach * random_share(state) ** 4
    if kind > 0 and (x == w.hi[j] or (x > w.lo[j] and random_below(state, 2) == 0)):
        step = -step
    return _allowed_value(w, j, x + step)


@inlined
def _accept(w: LocalSearchState, change: float) -> None:
    """Count a chain that is kept. Note a new lowest point, unless copies would take much of the
    work."""
    state = w.state
    state.gains += change < 0.0
    state.climbs += change > 0.0 and w.integer[w.moved[0]]
    state.height += change
    if state.height < state.lowest and state.work > state.copied + 4 * w.x.size:
        state.lowest = state.height
        state.copied = state.work
        for j in range(w.x.size):
            w.lowest_x[j] = w.x[j]


@entry
def anneal(w: LocalSearchState, price: float, rises: Floats, work: int) -> None:
    """Move on from a feasible point. A chain is kept if it adds less than a random one of the
    `rises`."""
    state = w.state
    deadline = state.work + work
    while state.work < deadline and not state.broken:
        j = state.next = state.next + 1 if state.next + 1 < w.x.size else 0
        value = _proposal(w, j)
        most = rises[random_below(state, rises.size)]
        t = value - w.x[j]
        state.clock += 1
        state.tries += w.integer[j]
        state.work += 30
        # Mending a row seldom gains, so most chains that start far uphill are not followed.
        if t == 0.0 or (t * (w.slope[j] + t * w.diagonal[j]) > most and random_below(state, 4) > 0):
            continue
        change = 0.0
        length = setbacks = 0
        while j >= 0 and length < LONGEST_CHAIN and setbacks <= _MOST_SETBACKS:
            w.moved[length] = j
            w.before[length] = w.x[j]
            w.held_until[j] = state.clock + 1
            change += _move(w, j, value)
            length += 1
            if not state.broken or state.broken > LONGEST_CHAIN - length:
                break
            j, value, harm = _repair_move(w, w.broken[state.broken - 1], price)
            setbacks += harm >= 0.0
        if state.broken or change >= most:
            for k in range(length - 1, -1, -1):
                _move(w, w.moved[k], w.before[k])
        else:
            _accept(w, change)
