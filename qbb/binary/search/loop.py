"""The compiled best-first search, and the random dives that estimate what is left of it."""

from typing import NamedTuple

import numpy as np

from qbb.binary.bounds.node import Effort, bound_node, remove_dropped
from qbb.binary.bounds.workspace import Workspace
from qbb.binary.form.domain import choose
from qbb.binary.heuristics.incumbent import drop
from qbb.binary.log.steps import open_node
from qbb.binary.search.branching import choose_group
from qbb.binary.search.queue import Queue, name_node, pop, pop_last, push, split_node, stack_up
from qbb.binary.search.store import Store, compact, end_of, load, save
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
    effort: Effort,
    queue: Queue,
    store: Store,
    stack: Queue,
    shelf: Store,
    tally: Record,
    node_limit: int,
    deadline: int,
    busy: Flags,
    dives: Dives,
) -> bool:
    """Search until the queue is empty, `tally.nodes` reaches the limit or the work `deadline`.
    Beyond the deadline, go on while another thread is `busy` reaching its own.

    The `stack`'s nodes come first, and while `tally.deep` all children go there. Their records are
    on the `shelf`, each above its parent's.

    Return False if the queue or the store has to grow first. At every exit, each point that may
    beat the cutoff lies in an open node.

    Given `dives`, make those instead. An entry point of their own would double the compile time.
    """
    best, region, meter = w.best, w.region, w.meter
    meter.next_poll = meter.work + POLL_INTERVAL
    for a in range(dives.nodes.size):
        load(store, dives.nodes[a], w)
        dives.sizes[a] = _dive(w, effort)
        if a + 1 == dives.nodes.size or meter.work >= deadline or meter.stopped:
            return True
    if not tally.planted:
        push(queue, -np.inf, name_node(save(store, w), -1))
        tally.planted = True
    while queue.state.length + stack.state.length > 0:
        stacked = stack.state.length > 0
        deep = stacked or tally.deep
        if stacked and drop(best, stack.bound[stack.state.length - 1]):
            stack.state.length -= 1
        elif not stacked and drop(best, queue.bound[0]):
            queue.state.length = 0
        elif (
            meter.stopped
            or tally.nodes >= node_limit
            or (meter.work >= deadline and not _others_busy(busy, tally.thread))
        ):
            break
        elif not deep and store.state.used + store.state.largest > store.words.size:
            compact(store, queue)
            if store.state.used > FULLEST * store.words.size - store.state.largest:
                return False
        elif not deep and queue.state.length + w.child.size > queue.node.size:
            return False
        else:
            bound, node = pop_last(stack) if stacked else pop(queue)
            tally.nodes += 1
            load(shelf if stacked else store, node, w)
            shelf.state.used = end_of(shelf, node) if stacked else 0
            if w.trail.state.on:
                open_node(w.trail, split_node(node)[1], bound)
            bound, group = _expand(w, effort, bound)
            if bound < np.inf:
                parent, floor = save(shelf if deep else store, w), stack.state.length
                for i in range(region.start[group], region.start[group + 1]):
                    j = region.variable[i]
                    if w.domain.alive[j] and deep:
                        stack_up(stack, floor, max(bound, w.child[j]), name_node(parent, j))
                    elif w.domain.alive[j]:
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
def _expand(w: Workspace, effort: Effort, bound: float) -> tuple[float, int]:
    """Bound the workspace's node and its children. Return its bound, inf if nothing is left of it,
    and the group to branch on."""
    bound = bound_node(w, effort, bound)
    if bound == np.inf:
        return bound, -1
    if effort.state.top == -np.inf:
        effort.state.top = bound
    cutoff = w.best.state.cutoff
    room = (cutoff - bound) / max(cutoff - effort.state.top, cutoff - bound)
    group = choose_group(w, bound, 1 + int(_RIVALS * room**2))
    bound = max(
        bound,
        remove_dropped(w.region, w.relaxed.x, w.child, w.model.groups.of, w.domain, w.best)[0],
    )
    return (np.inf if drop(w.best, bound) else bound), group


@kernel
def _dive(w: Workspace, effort: Effort) -> float:
    """Knuth's estimate of the work under the workspace's node: follow one random child at each
    level, and divide the work that it takes by the chance of getting there."""
    region, meter = w.region, w.meter
    size, weight, bound = 0.0, 1.0, -np.inf
    while not meter.stopped:
        started = meter.work
        bound, group = _expand(w, effort, bound)
        size += weight * (meter.work - started)
        if bound == np.inf:
            break
        cutoff, chosen, share, total = w.best.state.cutoff, -1, 0.0, 0.0
        for i in range(region.start[group], region.start[group + 1]):
            j = region.variable[i]
            if w.domain.alive[j]:
                likely = 1e-3 + ((cutoff - max(w.child[j], bound)) / (cutoff - bound)) ** 3
                total += likely
                if random_share(meter) * total < likely:
                    chosen, share = j, likely
        weight, bound = min(weight * total / share, 1e30), max(bound, w.child[chosen])
        choose(w.model.groups, w.domain, chosen)
    return size
