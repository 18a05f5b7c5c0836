"""What the lowest and highest activity of each row imply."""

from collections.abc import Callable

import numpy as np

from qbb.presolve.rows import InfeasibleError
from qbb.presolve.state import PresolveState

_EFFORT = 20_000_000  # entries visited, over all passes


def fix_by_rows(state: PresolveState, stop: Callable[[], object]) -> None:
    """Fix each variable whose other value breaks a row, until none is left. Then drop the rows
    that no point can break."""
    rows = state.rows
    zeros, ones = np.zeros((2, state.n), dtype=bool)
    least, most, sizes = rows.least, rows.most, np.abs(rows.weight)
    for _ in range(1 + _EFFORT // (rows.row.size + 3000)):
        above, below = rows.upper + rows.slack - least, most - rows.lower + rows.slack
        room = np.minimum(above, below)
        if (room < 0.0).any() or (rows.lower > rows.upper + 2.0 * rows.slack).any():
            raise InfeasibleError
        forced = np.flatnonzero(sizes > room[rows.row])
        if not forced.size or stop():
            break
        # A variable that can take neither value gets one of them, and the next pass objects.
        to_zero = (sizes[forced] > above[rows.row[forced]]) == (rows.weight[forced] > 0.0)
        zeros[rows.column[forced[to_zero]]] = True
        ones[rows.column[forced[~to_zero]]] = True
        ones &= ~zeros
        free = np.where((zeros | ones)[rows.column], 0.0, rows.weight)
        used, sizes = rows.total(rows.weight * ones[rows.column]), np.abs(free)
        least = used + rows.total(np.minimum(free, 0.0))
        most = used + rows.total(np.maximum(free, 0.0))
    state.fix_implied(zeros, ones)
    drop_redundant_rows(state)


def drop_redundant_rows(state: PresolveState) -> None:
    rows = state.rows
    breakable = (rows.least - rows.slack < rows.lower) | (rows.most + rows.slack > rows.upper)
    if (breakable & (rows.lengths == 0)).any():
        raise InfeasibleError
    state.keep_rows(breakable)
