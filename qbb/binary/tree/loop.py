"""The compiled best-first search, and the random dives that estimate what is left of it."""

from typing import NamedTuple

import numpy as np

from qbb.binary.bounds.node import ChrBudget, bound_node, count_node, remove_pruned
from qbb.binary.bounds.workspace import Workspace
from qbb.binary.form.domain import choose
from qbb.binary.heuristics.incumbent import prune
from qbb.binary.log.steps import open_node
from qbb.binary.tree.branching import choose_group
from qbb.binary.tree.queue import Queue, name_node, pop, pop_last, push, split_node, stack_up
from qbb.binary.tree.store import Store, compact, end_of, load, save
from qbb.compiled.jit import Record, entry, kernel, random_share
from qbb.compiled.meter import POLL_INTERVAL
from qbb.model.arrays import Flags, Floats, Ints

_RIVALS = 3  # more groups to try at the root, and fewer as the room under the cutoff shrinks
FULLEST = 0.8  # a store that is fuller than this after compacting has to grow


class Dives(NamedTuple):
    """Open nodes to dive from, and the estimate that each dive gave."""

    nodes: Ints
    sizes: Floats


NO_DIVES = Dives(np.zeros(0, dtype=np.int64), np.zeros(0))


@entry
def search(
    w: Workspace,
    chr_budget: ChrBudget,
    queue: Queue,
    store: Store,
    stack: Queue,
    arena: Store,
    tally: Record,
    node_limit: int,
    deadline: int,
    busy: Flags,
    dives: Dives,
) -> bool:
    """Search until the queue is empty, `tally.nodes` reaches the limit or the work `deadline`.
    Beyond the deadline, go on while another thread is `busy` reaching its own.

    The `stack`'s nodes come first, and while `tally.depth_first` all children go there. Their
    records are on the `arena`, each above its parent's.

    Return False if the queue or the store has to grow first. At every exit, each point that may
    beat the cutoff lies in an open node.

    Given `dives`, make those instead. An entry point of their own would double the compile time.
    """
    best, sub, meter = w.best, w.sub, w.meter
    meter.next_poll = meter.work + POLL_INTERVAL
    for a in range(dives.nodes.size):
        load(store, dives.nodes[a], w)
        dives.sizes[a] = _dive(w, chr_budget)
        if a + 1 == dives.nodes.size or meter.work >= deadline or meter.stopped:
            return True
    if not tally.root_opened:
        w.settings.depth = 0
        push(queue, -np.inf, name_node(save(store, w), -1))
        tally.root_opened = True
    while queue.state.length + stack.state.length > 0:
        stacked = stack.state.length > 0
        depth_first = stacked or tally.depth_first
        if stacked and prune(best, stack.bound[stack.state.length - 1]):
            stack.state.length -= 1
        elif not stacked and prune(best, queue.bound[0]):
            queue.state.length = 0
        elif (
            meter.stopped
            or tally.nodes >= node_limit
            or best.state.held == best.found_values.size
            or (meter.work >= deadline and not _others_busy(busy, tally.thread))
        ):
            break
        elif not depth_first and store.state.used + store.state.largest > store.words.size:
            compact(store, queue)
            if store.state.used > FULLEST * store.words.size - store.state.largest:
                return False
        elif not depth_first and queue.state.length + w.child.size > queue.node.size:
            return False
        else:
            bound, node = pop_last(stack) if stacked else pop(queue)
            tally.nodes += 1
            load(arena if stacked else store, node, w)
            arena.state.used = end_of(arena, node) if stacked else 0
            if w.log.state.on:
                open_node(w.log, split_node(node)[1], bound)
            bound, group = _expand(w, chr_budget, bound)
            count_node(chr_budget, w.settings.depth, bound < np.inf)
            if bound < np.inf:
                parent, floor = save(arena if depth_first else store, w), stack.state.length
                for i in range(sub.start[group], sub.start[group + 1]):
                    j = sub.variable[i]
                    if w.domain.active[j] and depth_first:
                        stack_up(stack, floor, max(bound, w.child[j]), name_node(parent, j))
                    elif w.domain.active[j]:
                        push(queue, max(bound, w.child[j]), name_node(parent, j))
    return True


@kernel
def _others_busy(busy: Flags, own: int) -> bool:
    busy[own] = False
    count = 0
    for other in range(busy.size):
        count += busy[other]
    return count > 0


@kernel
def _expand(w: Workspace, chr_budget: ChrBudget, bound: float) -> tuple[float, int]:
    """Bound the workspace's node and its children. Return its bound, inf if nothing is left of it,
    and the group to branch on."""
    bound = bound_node(w, chr_budget, bound)
    if bound == np.inf:
        return bound, -1
    if chr_budget.state.top == -np.inf:
        chr_budget.state.top = bound
    cutoff = w.best.state.cutoff
    room = (cutoff - bound) / max(cutoff - chr_budget.state.top, cutoff - bound)
    rivals = 0 if w.objective.terms.cliques.of_pairs else _RIVALS  # there they would mislead
    group = choose_group(w, bound, 1 + int(rivals * room**2))
    first = 0 if w.settings.fixing else group
    end = w.sub.size.groups if w.settings.fixing else group + 1
    bound = max(bound, remove_pruned(w, first, end)[0])
    return (np.inf if prune(w.best, bound) else bound), group


@kernel
def _dive(w: Workspace, chr_budget: ChrBudget) -> float:
    """Knuth's estimate of the work under the workspace's node: follow one random child at each
    level, and divide the work that it takes by the chance of getting there."""
    sub, meter = w.sub, w.meter
    size, weight, bound = 0.0, 1.0, -np.inf
    while not meter.stopped:
        started = meter.work
        bound, group = _expand(w, chr_budget, bound)
        size += weight * (meter.work - started)
        if bound == np.inf:
            break
        cutoff, chosen, share, total = w.best.state.cutoff, -1, 0.0, 0.0
        for i in range(sub.start[group], sub.start[group + 1]):
            j = sub.variable[i]
            if w.domain.active[j]:
                likely = 1e-3 + ((cutoff - max(w.child[j], bound)) / (cutoff - bound)) ** 3
                total += likely
                if random_share(meter) * total < likely:
                    chosen, share = j, likely
        weight, bound = min(weight * total / share, 1e30), max(bound, w.child[chosen])
        choose(w.model.groups, w.domain, chosen)
    return size
