"""Which group to branch on. Each of its remaining choices becomes a child.

A subtree grows like a power of the room that its root leaves under the cutoff. The groups are
ranked by a guess at their children's room, and the children of the best few are bounded.
"""

import numpy as np

from qbb.compiled.jit import kernel
from qbb.relaxations.children import bound_child
from qbb.relaxations.continuous import choose_penalties
from qbb.relaxations.objective import hessian_entry
from qbb.relaxations.workspace import Workspace


@kernel
def choose_group(w: Workspace, bound: float, candidates: int) -> int:
    """The group with the smallest subtrees. Raises `w.child` for every child that it tries."""
    region, cutoff, K = w.region, w.best.state.cutoff, w.knobs
    _guess_sizes(w, bound, cutoff)
    choose_penalties(w.objective, region, w.relaxed)
    chosen, smallest = -1, np.inf
    for _ in range(min(candidates, region.size.groups)):
        group = 0
        for other in range(region.size.groups):
            group = other if w.guess[other] < w.guess[group] else group
        w.guess[group], size = np.inf, 0.0
        for i in range(region.start[group], region.start[group + 1]):
            j = region.variable[i]
            if w.child[j] < cutoff and size < smallest and not w.meter.stopped:
                lower, value = bound_child(
                    w.model, region, w.objective, w.sums.charged, w.relaxed, w.trial, i, cutoff,
                    w.meter, K[3], int(K[4])
                )
                w.child[j] = max(w.child[j], lower)
                if w.child[j] < cutoff:
                    guess = max(w.child[j], bound, lower + K[5] * (value - lower))
                    size += K[6] + (max(cutoff - guess, 0.0) / (cutoff - bound)) ** K[7]
        if size < smallest or chosen < 0:
            chosen, smallest = group, size
        if smallest == 0.0:
            break
    return chosen


@kernel
def _guess_sizes(w: Workspace, bound: float, cutoff: float) -> None:
    """Probing sees no curvature, so a share of the rise from moving the group alone to the child's
    choice is added to its bound."""
    g, region, x, K = w.objective, w.region, w.relaxed.x, w.knobs
    pull = w.trial.linear
    for group in range(region.size.groups):
        first, end = region.start[group], region.start[group + 1]
        middle = 0.0
        for i in range(first, end):
            pull[i] = 0.0
        for j in range(first, end):
            if x[j] > 0.0:
                for i in range(first, end):
                    pull[i] += hessian_entry(g, j, i) * x[j]
        for i in range(first, end):
            middle += x[i] * pull[i]
        size = 0.0
        for i in range(first, end):
            curvature = middle + hessian_entry(g, i, i) - 2.0 * pull[i]
            estimate = max(w.child[region.variable[i]], bound) + K[8] * 0.5 * curvature
            room = (cutoff - estimate) / (cutoff - bound)
            size += K[9] + (room ** K[10] if room > 0.0 else K[15] * room)
        w.guess[group] = size
    w.meter.work += 40 * region.size.n
