"""Which group to branch on. Each of its remaining choices becomes a child.

A subtree grows like a power of the room that its root leaves under the cutoff. The groups are
ranked by a guess at their children's room, and the children of the best few are bounded.
"""

import math

import numpy as np

from qbb.binary.bounds.children import bound_child
from qbb.binary.bounds.continuous import choose_penalties
from qbb.binary.bounds.hooks import ask_group
from qbb.binary.bounds.objective import NodeObjective, hessian_entry
from qbb.binary.bounds.workspace import Workspace
from qbb.binary.form.subproblem import Subproblem
from qbb.binary.sdp.hypermetric import WIDEST
from qbb.compiled.jit import dot, kernel
from qbb.model.arrays import Floats

_CURVATURE = 0.5  # the share of a choice's curvature that its child's bound is taken to gain
# With cliques, most of a subtree's gain comes from the terms that it wins back. Beside a choice's
# own release count these shares of the curvature, and of what it lets the next choice release.
_CLIQUE_CURVATURE, _LATER = 0.25, 0.3
_DECAY = 0.5  # a subtree is taken to shrink as (1 + this x the share of the room gained)^-3
# Where the room is tiny, every choice seems to pass the cutoff. From this many times the room on,
# one that passes it by more is preferred, by this much for each factor of e.
_FAR, _REACH = 100.0, 0.05


@kernel
def choose_group(w: Workspace, bound: float, candidates: int) -> int:
    """Return the user's group, or else the one with the smallest subtrees. Raise `w.child` for
    every child that is tried."""
    sub, g, child, guess, cutoff = w.sub, w.objective, w.child, w.guess, w.best.state.cutoff
    if g.terms.cliques.of_pairs:
        _guess_by_releases(w, bound, cutoff)
    else:
        _guess_sizes(g, sub, w.relaxed.x, child, bound, cutoff, w.trial.linear, guess)
    choose_penalties(g, sub, w.relaxed)
    w.meter.work += 40 * sub.size.n
    rows, chosen, smallest = w.model.rows, -1, np.inf
    wanted = ask_group(w.hooks, bound)
    for _ in range(min(candidates, _keep_foremost(w) if wanted < 0 else 1)):
        group = 0
        for other in range(sub.size.groups):
            group = other if guess[other] < guess[group] else group
        if wanted >= 0:
            group = wanted
        if not w.settings.strong_branching:
            return group
        guess[group], size = np.inf, 0.0
        for i in range(sub.start[group], sub.start[group + 1]):
            j = sub.variable[i]
            if child[j] < cutoff and size < smallest and not w.meter.stopped:
                lower, value = bound_child(
                    rows, sub, g, w.sums, w.relaxed, w.trial, i, cutoff, w.log, w.meter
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
def _keep_foremost(w: Workspace) -> int:
    """Rule out the groups without the highest priority. Return how many are left."""
    sub, highest, count = w.sub, -np.inf, 0
    for group in range(sub.size.groups):
        highest = max(highest, w.priority[w.model.groups.of[sub.variable[sub.start[group]]]])
    for group in range(sub.size.groups):
        if w.priority[w.model.groups.of[sub.variable[sub.start[group]]]] < highest:
            w.guess[group] = np.inf
        else:
            count += 1
    return count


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
    """Look-ahead sees no curvature, so a share of the rise from moving the group alone to the
    child's choice is added to its bound. `pull` is work space."""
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
            if estimate - bound > _FAR * (cutoff - bound):
                guess[group] -= _REACH * math.log((estimate - bound) / (_FAR * (cutoff - bound)))


@kernel
def _guess_by_releases(w: Workspace, bound: float, cutoff: float) -> None:
    """Value what each choice would release at the relaxed point."""
    sub, g, x, terms = w.sub, w.objective, w.trial.linear, w.objective.terms
    cliques, beyond = terms.cliques, w.sums.beyond
    for j in range(x.size):  # in the standard form's numbers, and 0 where fixed
        x[j] = w.relaxed.x[sub.local[j]] if sub.local[j] >= 0 else 0.0
    level = w.sums.spare  # of each literal, which is one choice here
    for j in range(x.size):
        for k in range(cliques.literal_start[j], cliques.literal_start[j + 1]):
            level[cliques.literal[k]] = x[j]
    for group in range(sub.size.groups):
        w.guess[group], curvature = 0.0, 0.0
        for i in range(sub.start[group], sub.start[group + 1]):
            curvature += hessian_entry(g, i, i)
        for i in range(sub.start[group], sub.start[group + 1]):
            j = sub.variable[i]
            if w.child[j] >= cutoff:
                continue
            own, x[j] = x[j], 0.0
            gain = (
                max(w.child[j] - bound, 0.0)
                + _CLIQUE_CURVATURE * 0.5 * curvature * (1.0 - own) ** 2
            )
            if terms.released.size:
                gain += dot(terms.released[j], x, x.size)
                for k in range(sub.start[group], sub.start[group + 1]):
                    gain -= terms.released[j, sub.variable[k]] * x[sub.variable[k]]
            if terms.charged.size:
                gain += w.sums.charged[j] + terms.charged[j, j]
            for use in range(cliques.start[j], cliques.start[j + 1]):
                h = np.uint64(cliques.using[use])
                if beyond[h] >= -1:
                    total = squares = 0.0
                    for a in range(WIDEST):
                        if cliques.members[h, a] < 0:
                            break
                        value = level[np.uint64(cliques.members[h, a])]
                        total, squares = total + value, squares + value * value
                    total, squares = total - own, squares - own * own
                    pairs = _LATER * 0.5 * (total * total - squares)
                    gain += cliques.weight[h] * (total if beyond[h] >= 0 else pairs)
            x[j] = own
            w.guess[group] += (1.0 + _DECAY * max(gain, 0.0) / (cutoff - bound)) ** -3
            w.meter.work += 30 + x.size // 6 + 4 * (cliques.start[j + 1] - cliques.start[j])
