"""Which group to branch on. Each of its remaining choices becomes a child.

A subtree grows like a power of the room that its root leaves under the cutoff. The groups are
ranked by a guess at their children's room, and the children of the best few are bounded.
"""

import numpy as np

from qbb.binary.bounds.children import bound_child
from qbb.binary.bounds.continuous import choose_penalties
from qbb.binary.bounds.objective import NodeObjective, hessian_entry
from qbb.binary.bounds.workspace import Workspace
from qbb.binary.form.subproblem import Subproblem
from qbb.compiled.jit import kernel
from qbb.model.arrays import Floats

_CURVATURE = 0.5


@kernel
def choose_group(w: Workspace, bound: float, candidates: int) -> int:
    """The group with the smallest subtrees. Raises `w.child` for every child that it tries."""
    sub, g, child, guess, cutoff = w.sub, w.objective, w.child, w.guess, w.best.state.cutoff
    _guess_sizes(g, sub, w.relaxed.x, child, bound, cutoff, w.trial.linear, guess)
    choose_penalties(g, sub, w.relaxed)
    w.meter.work += 40 * sub.size.n
    rows, charged, chosen, smallest = w.model.rows, w.sums.charged, -1, np.inf
    for _ in range(min(candidates, sub.size.groups)):
        group = 0
        for other in range(sub.size.groups):
            group = other if guess[other] < guess[group] else group
        guess[group], size = np.inf, 0.0
        for i in range(sub.start[group], sub.start[group + 1]):
            j = sub.variable[i]
            if child[j] < cutoff and size < smallest and not w.meter.stopped:
                lower, value = bound_child(
                    rows, sub, g, charged, w.relaxed, w.trial, i, cutoff, w.log, w.meter
                )
                child[j] = max(child[j], lower)
                if child[j] < cutoff:
                    room = cutoff - max(child[j], bound, 0.5 * (lower + value))
                    size += 0.01 + (max(room, 0.0) / (cutoff - bound)) ** 3
        if size < smallest or chosen < 0:
            chosen, smallest = group, size
        if smallest == 0.0:
            break
    return chosen


@kernel
def _guess_sizes(
    g: NodeObjective,
    sub: Subproblem,
    x: Floats,
    child: Floats,
    bound: float,
    cutoff: float,
    pull: Floats,
    guess: Floats,
) -> None:
    """Probing sees no curvature, so a share of the rise from moving the group alone to the child's
    choice is added to its bound. `pull` is work space."""
    for group in range(sub.size.groups):
        first, end = sub.start[group], sub.start[group + 1]
        for i in range(first, end):
            pull[i] = 0.0
        for j in range(first, end):
            if x[j] > 0.0:
                for i in range(first, end):
                    pull[i] += hessian_entry(g, j, i) * x[j]
        middle = guess[group] = 0.0
        for i in range(first, end):
            middle += x[i] * pull[i]
        for i in range(first, end):
            curvature = middle + hessian_entry(g, i, i) - 2.0 * pull[i]
            estimate = max(child[sub.variable[i]], bound) + _CURVATURE * 0.5 * curvature
            guess[group] += 1e-4 + (max(cutoff - estimate, 0.0) / (cutoff - bound)) ** 4
