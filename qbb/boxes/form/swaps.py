"""Orbital branching: symmetries that exchange pairs of variables, and what they spare a tree.

If a swap takes a box to itself, then each of its points with the split variable's partner in the
upper part has a mirror image in the upper child. So the lower child may keep the partner low too.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qbb.boxes.form.model import Box
from qbb.compiled.jit import entry, kernel
from qbb.model.arrays import Floats, Ints


class Swaps(NamedTuple):
    """Swap s exchanges `first[p]` with `second[p]` for each p from `start[s]` to `start[s + 1]`.
    From `place[j]` to `place[j + 1]`, `swap` lists those that move variable j, each to its
    `partner`. The root's box need not be symmetric, since it holds every point that is wanted."""

    start: Ints
    first: Ints
    second: Ints
    place: Ints
    swap: Ints
    partner: Ints
    root_lo: Floats
    root_hi: Floats


def new_swaps(pairs: Sequence[Ints], root: Box) -> Swaps:
    """Return the table of these swaps, each of which has a column for each of its pairs."""
    counts = np.array([one.shape[1] for one in pairs], np.int64)
    first, second = np.hstack([np.zeros((2, 0), np.int64), *pairs]).copy()
    moved = np.append(first, second)
    order = np.argsort(moved, kind="stable")
    return Swaps(
        start=np.append(0, counts.cumsum()),
        first=first,
        second=second,
        place=np.searchsorted(moved[order], np.arange(root.lo.size + 1)),
        swap=np.tile(np.repeat(np.arange(counts.size), counts), 2)[order],
        partner=np.append(second, first)[order],
        root_lo=root.lo,
        root_hi=root.hi,
    )


@entry
def lower_partners(swaps: Swaps, j: int, parent_lo: Floats, parent_hi: Floats, hi: Floats) -> bool:
    """Give the partners of variable j its upper bound in `hi`, which is that of the lower child of
    the parent's box. Return whether any had a higher one."""
    has_lowered = False
    for p in range(swaps.place[j], swaps.place[j + 1]):
        k = swaps.partner[p]
        if parent_lo[k] <= hi[j] < hi[k] and _keeps(swaps, swaps.swap[p], parent_lo, parent_hi):
            hi[k] = hi[j]
            has_lowered = True
    return has_lowered


@kernel
def _keeps(swaps: Swaps, s: int, lo: Floats, hi: Floats) -> bool:
    """Return whether swap s takes the wanted points of the box to points of the box."""
    for p in range(swaps.start[s], swaps.start[s + 1]):
        j = swaps.first[p]
        k = swaps.second[p]
        if lo[j] != lo[k] and (lo[j] > swaps.root_lo[j] or lo[k] > swaps.root_lo[k]):
            return False
        if hi[j] != hi[k] and (hi[j] < swaps.root_hi[j] or hi[k] < swaps.root_hi[k]):
            return False
    return True
