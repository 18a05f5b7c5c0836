"""The compiled best-first search."""

import numpy as np

from qbb.compiled.jit import Record, entry
from qbb.compiled.meter import POLL_INTERVAL
from qbb.heuristics.incumbent import drop
from qbb.reformulate.repair import Convex
from qbb.relaxations.node import Effort, bound_node
from qbb.relaxations.workspace import Workspace
from qbb.search.branching import choose_group
from qbb.search.queue import Queue, name_node, pop, push
from qbb.search.store import Store, compact, load, save


@entry
def search(
    w: Workspace,
    convex: Convex,
    effort: Effort,
    queue: Queue,
    store: Store,
    tally: Record,
    node_limit: int,
    deadline: int,
) -> bool:
    """Search until the tree is closed, the work reaches `deadline` or `tally.nodes` the limit.

    Return False if the queue or the store has to grow first. At every exit, each point that may
    beat the cutoff lies in an open node.
    """
    best, region, meter = w.best, w.region, w.meter
    meter.next_poll = meter.work + POLL_INTERVAL
    if not tally.planted:
        push(queue, -np.inf, name_node(save(store, w), -1))
        tally.planted = True
    while queue.state.length > 0:
        if drop(best, queue.bound[0]):
            queue.state.length = 0
        elif meter.stopped or meter.work >= deadline or tally.nodes >= node_limit:
            break
        elif store.state.used + store.state.largest > store.words.size:
            compact(store, queue)
            if store.state.used > 0.6 * store.words.size:
                return False
        elif queue.state.length + w.child.size > queue.node.size:
            return False
        else:
            bound, node = pop(queue)
            tally.nodes += 1
            load(store, node, w)
            bound = bound_node(w, convex, effort, bound)
            if bound < np.inf:
                cutoff = best.state.cutoff
                group = choose_group(w.objective, region, w.relaxed.x, w.child, bound, cutoff)
                parent = save(store, w)
                for i in range(region.start[group], region.start[group + 1]):
                    j = region.variable[i]
                    if not drop(best, w.child[j]):
                        push(queue, max(bound, w.child[j]), name_node(parent, j))
                meter.work += 200 + 20 * region.size.n
    return True
