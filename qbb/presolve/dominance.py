"""Variables that the objective fixes. Some optimum always survives, though not every one."""

import math

import numpy as np

from qbb.model.arrays import Flags, Floats
from qbb.model.tolerances import EPSILON
from qbb.presolve.components import components
from qbb.presolve.state import HARMLESS, PresolveState

_MARGIN = 1e-12  # of a variable's costs: above the rounding of any sum of them


def fix_by_objective(state: PresolveState) -> None:
    """Fix each variable at a value that is never the worse one and that no row objects to."""
    rows, n = state.rows, state.n
    capped = (rows.most + rows.slack > rows.upper)[rows.row]
    floored = (rows.least - rows.slack < rows.lower)[rows.row]
    positive = rows.weight > 0.0
    may_rise = np.bincount(rows.column, np.where(positive, capped, floored), n) == 0
    may_fall = np.bincount(rows.column, np.where(positive, floored, capped), n) == 0
    free = may_rise | may_fall
    if not free.any():
        return
    free &= ~state.pinned()

    hessian, singles, diagonal = state.hessian, state.singles(), state.hessian.diagonal()
    gains = np.minimum(hessian, 0.0).sum(axis=1) - np.minimum(diagonal, 0.0)
    losses = np.maximum(hessian, 0.0).sum(axis=1) - np.maximum(diagonal, 0.0)
    lowest, highest = singles + gains, singles + losses  # what a rise from 0 to 1 can cost
    margin = _MARGIN * (np.abs(singles) + np.abs(diagonal) + losses - gains)
    if not (free & ((may_fall & (lowest >= -margin)) | (may_rise & (highest <= margin)))).any():
        return
    margin *= not state.granularity.integral
    zeros, ones = np.zeros((2, n), dtype=bool)
    while True:
        down = free & may_fall & (lowest >= margin)
        up = free & may_rise & (highest <= -margin) & ~down
        if not (down | up).any():
            break
        if state.trace:
            state.trace.note("dominated", down, up)
        zeros, ones, free = zeros | down, ones | up, free & ~(down | up)
        settled = np.vstack([-hessian[down], hessian[up]])
        lowest += np.maximum(settled, 0.0).sum(axis=0)
        highest += np.minimum(settled, 0.0).sum(axis=0)
    state.fix(zeros, ones)


def fix_complement_symmetry(state: PresolveState, with_rows: bool = False) -> None:
    """Fix one variable of each component that costs the same at y and 1 - y. It must have no row,
    or `with_rows` only those that hold at both or at neither, as a bisection's does."""
    rows = state.rows
    with np.errstate(invalid="ignore"):
        is_mirrored = (rows.slack == 0.0) & (rows.lower + rows.upper == rows.least + rows.most)
    is_mirrored &= with_rows & (rows.lengths > 2)
    unbound = np.bincount(rows.column, ~is_mirrored[rows.row], state.n) == 0
    if not unbound.any():
        return
    hessian, linear = state.hessian, state.linear
    weights = np.abs(hessian).sum(axis=1)
    tilt = np.abs(2.0 * linear + hessian.sum(axis=1))
    level = unbound & (tilt <= 4.0 * EPSILON * weights)
    if not level.any():
        return
    allowed = 0.0 if state.granularity.integral else HARMLESS * state.granularity.smallest
    chosen = np.zeros(state.n, dtype=bool)
    for members in components(state):
        if not level[members].all():
            continue
        if not state.granularity.integral:
            tilt[members] = [abs(math.fsum([2.0 * linear[j], *hessian[j].data])) for j in members]
        if tilt[members].sum() <= allowed:
            j = members[weights[members].argmax()]
            chosen[j] = True
            if state.trace:
                state.trace.note_complement(j, members)
            state.complement(j, members)
    state.fix(chosen)


def complemented(x: Floats, complements: list[tuple[int, float, Flags]]) -> Floats:
    """Of x and its complements, the one that `fix_complement_symmetry` left."""
    for k, value, flipped in complements:
        x = x if x[k] == value else np.where(flipped, 1.0 - x, x)
    return x
