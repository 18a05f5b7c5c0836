"""Cuts from the product of a row with one literal, the *root*, over the edges that the graph has.

Take a tree of literals that grows from the root along edges, or from the constant. An arc *fails*
where its tail holds and its head does not, which is one of its edge's four cells. If the root holds
and no arc fails, the whole tree holds, and its literals overfill the row by some *excess*. An arc's
*flow* is the part of that load which lies beyond it. So

    sum over the arcs of min(flow, excess) * cell >= excess * root.

A star is the row times the root, as in the reformulation-linearisation technique, and a tree of
shortest paths stands in for the products that have no edge. For a bisection these are the knapsack
tree inequalities, and with the constant as the root they include the row's covers.
"""

from typing import NamedTuple

import numpy as np

from qbb.boxes.cutting.graph import Graph, adjacency
from qbb.boxes.cutting.heap import drop_first, push
from qbb.boxes.cutting.keys import IMPLICATION, Numbers, split_keys
from qbb.compiled.jit import Record, entry, inlined, kernel, record
from qbb.model.arrays import Flags, Floats, Ints

_VIOLATED = 1e-3  # the least by which a cut has to be missed, after division by its excess
_TOLL = 0.02  # on each arc, as a share of the root's truth, which favours shallow trees
_HEAVIEST = 2**30  # the total of a row, so that a flow fits in a key
_GROWTH = 1.6  # of the excess, from one tree that is tried to the next
_FOUND = 3  # cells for each that is wanted


class _Trees(NamedTuple):
    """A graph, its sides by literal, and the shortest paths from one root."""

    start: Ints
    neighbour: Ints
    edge: Ints
    column_of: Ints
    burden_start: Ints  # for each literal, the sides that it takes room from
    burden_side: Ints
    burden_size: Ints
    room: Ints

    distance: Floats
    tail: Ints  # of the arc that reaches each literal
    cell: Ints  # that arc's
    failure: Floats  # and the cell's value
    reached: Ints  # the literals, nearest first
    keys: Floats  # a heap
    items: Ints

    load: Ints  # on each side, of the literals that were reached
    surplus: Floats  # the same, with each literal counted as far as the root implies it
    loaded: Ints  # the sides that have a load
    weight: Ints  # of each literal in the chosen side
    flow: Ints

    found: Numbers
    ends: Ints
    violation: Floats
    state: Record


@inlined
def _reach(t: _Trees, z: Floats, truth: Floats, root: int) -> int:
    """Find the literals that the root implies to some degree: those that a path reaches whose
    failures sum to less than the root's truth. Return their number."""
    constant = truth.size - 2
    limit = truth[root] - _VIOLATED
    toll = _TOLL * truth[root]
    size = count = 0
    for literal in range(constant):
        column = t.column_of[literal >> 1]
        t.distance[literal] = limit if column >= 0 and literal != root ^ 1 else -1.0
        failure = 0.0 if literal == root else truth[literal ^ 1]
        if failure < t.distance[literal]:
            t.distance[literal] = t.failure[literal] = failure
            t.tail[literal] = constant
            t.cell[literal] = 4 * column + 2 * (1 - (literal & 1))
            push(t.keys, t.items, size, failure, literal)
            size += 1
    t.state.work += 5 * constant
    while size:
        far = t.keys[0]
        tail = t.items[0]
        size -= 1
        drop_first(t.keys, t.items, size)
        if far > t.distance[tail]:
            continue
        t.reached[count] = tail
        count += 1
        vertex = tail >> 1
        t.state.work += 60 + 8 * (t.start[vertex + 1] - t.start[vertex])
        for k in range(t.start[vertex], t.start[vertex + 1]):
            for differs in range(2):
                value = (tail & 1) ^ differs
                head = 2 * t.neighbour[k] + value
                just_one = z[t.edge[k]] if differs else 1.0 - z[t.edge[k]]
                failure = max(0.5 * (truth[tail] + truth[head ^ 1] - just_one), 0.0)
                if far + failure + toll < t.distance[head]:
                    t.distance[head] = far + failure + toll
                    t.failure[head] = failure
                    t.tail[head] = tail
                    if vertex < t.neighbour[k]:
                        t.cell[head] = 4 * t.edge[k] + 2 * (tail & 1) + 1 - value
                    else:
                        t.cell[head] = 4 * t.edge[k] + 2 * (1 - value) + (tail & 1)
                    push(t.keys, t.items, size, t.distance[head], head)
                    size += 1
    return count


@inlined
def _fullest_side(t: _Trees, count: int, truth: float) -> int:
    """Return the side that the literals which were reached overfill most surely, or -1."""
    sides = 0
    for at in range(count):
        literal = t.reached[at]
        t.state.work += 4 * (t.burden_start[literal + 1] - t.burden_start[literal])
        for k in range(t.burden_start[literal], t.burden_start[literal + 1]):
            side = t.burden_side[k]
            if t.load[side] == 0:
                t.loaded[sides] = side
                t.surplus[side] = 0.0
                sides += 1
            t.load[side] += t.burden_size[k]
            t.surplus[side] += t.burden_size[k] * (truth - t.distance[literal])
    best = -1
    highest = -np.inf
    for at in range(sides):
        side = t.loaded[at]
        excess = t.load[side] - t.room[side]
        if excess > 0:
            score = (t.surplus[side] - t.room[side] * truth) / excess
            if score > highest:
                best = side
                highest = score
        t.load[side] = 0
    return best


@kernel
def _failures(t: _Trees, count: int, excess: int, root: int) -> float:
    """Set the flows of the tree of the first `count` literals. Return the left side of its cut,
    divided by the excess."""
    for at in range(count):
        t.flow[t.reached[at]] = t.weight[t.reached[at]]
    total = 0.0
    for at in range(count - 1, -1, -1):
        literal = t.reached[at]
        t.flow[t.tail[literal]] += t.flow[literal]
        total += min(t.flow[literal], excess) * t.failure[literal]
    t.flow[root] = 0
    t.state.work += 8 * count
    return total / excess


@inlined
def _best_tree(t: _Trees, count: int, side: int, root: int) -> tuple[int, int]:
    """Return how many of the nearest literals give the most violated cut, and their excess."""
    excess = -t.room[side]
    best_count = best_excess = 0
    least = np.inf
    due = 1.0
    for at in range(count):
        literal = t.reached[at]
        t.weight[literal] = 0
        for k in range(t.burden_start[literal], t.burden_start[literal + 1]):
            if t.burden_side[k] == side:
                t.weight[literal] = t.burden_size[k]
        excess += t.weight[literal]
        if excess >= due or (excess > 0 and at == count - 1):
            due = _GROWTH * excess
            failures = _failures(t, at + 1, excess, root)
            if failures < least:
                least = failures
                best_count = at + 1
                best_excess = excess
    return best_count, best_excess


@entry
def _separate(t: _Trees, z: Floats, truth: Floats, roots: Ints, work: int) -> tuple[int, int]:
    """Find a cut for each root, while there is room and work. Return the number of cuts, and that
    of the roots that were tried."""
    cuts = used = 0
    deadline = t.state.work + work
    for done in range(roots.size):
        if used + 2 * truth.size > t.found.size or t.state.work > deadline:
            return cuts, done
        root = roots[done]
        count = _reach(t, z, truth, root)
        side = _fullest_side(t, count, truth[root])
        if side < 0:
            continue
        count, excess = _best_tree(t, count, side, root)
        t.violation[cuts] = truth[root] - _failures(t, count, excess, root)
        if t.violation[cuts] < _VIOLATED:
            continue
        t.found[used] = IMPLICATION
        t.found[used + 1] = side
        t.found[used + 2] = root
        t.found[used + 3] = excess
        used += 4
        for at in range(count):
            if t.flow[t.reached[at]]:
                t.found[used] = t.cell[t.reached[at]]
                t.found[used + 1] = t.flow[t.reached[at]]
                used += 2
        t.ends[cuts] = used
        cuts += 1
    return cuts, roots.size


def useful_sides(graph: Graph) -> Flags:
    """Return the sides to take cuts from. Those of two variables are conflicts. The two sides of an
    equation give much the same cuts, and the one with less room gives sparser ones."""
    sides = graph.sides
    total = abs(sides.matrix).sum(axis=1)
    is_useful = (np.diff(sides.matrix.indptr) > 2) & (total < _HEAVIEST) & (sides.room >= 0)
    lower = np.flatnonzero(np.diff(sides.numbers // 2) == 0)
    lower = lower[sides.lower[lower] == -sides.lower[lower + 1]]
    is_useful[lower[sides.room[lower] > sides.room[lower + 1]]] = False
    is_useful[lower[sides.room[lower] < sides.room[lower + 1]] + 1] = False
    return is_useful


class ImplicationSeparator:
    """The separator of the cuts from a graph's rows."""

    def __init__(self, graph: Graph, cells: int) -> None:
        """The cuts of one round have about so many `cells` at most."""
        self._graph = graph
        self._cells = cells
        self._next = 0
        sides = graph.sides
        literals = 2 * graph.n + 2
        lengths = np.diff(sides.matrix.indptr)
        side = np.repeat(np.arange(lengths.size), lengths)
        sizes = np.abs(sides.matrix.data)
        entries = np.flatnonzero(useful_sides(graph)[side] & (sizes > 0))
        burdens = sides.burdens[entries]
        entries = entries[np.argsort(burdens, kind="stable")]
        inner = slice(graph.variables.size, None)  # the edges between two variables
        start, neighbour, link = adjacency(graph.first[inner], graph.second[inner], graph.n)
        roots = np.append(2 * graph.variables + np.array([[0], [1]]), 2 * graph.n)
        self._roots = np.random.default_rng(0).permutation(roots)
        heap = literals + 4 * link.size
        self._trees = _Trees(
            start,
            neighbour,
            edge=link + graph.variables.size,
            column_of=graph.column_of,
            burden_start=np.append(0, np.cumsum(np.bincount(burdens, minlength=literals))),
            burden_side=side[entries],
            burden_size=sizes[entries],
            room=sides.room,
            distance=np.zeros(literals),
            tail=np.zeros(literals, np.int64),
            cell=np.zeros(literals, np.int64),
            failure=np.zeros(literals),
            reached=np.zeros(literals, np.int64),
            keys=np.zeros(heap),
            items=np.zeros(heap, np.int64),
            load=np.zeros(lengths.size, np.int64),
            surplus=np.zeros(lengths.size),
            loaded=np.zeros(lengths.size, np.int64),
            weight=np.zeros(literals, np.int64),
            flow=np.zeros(literals, np.int64),
            found=np.zeros(2 * (_FOUND * cells + literals), np.int32),
            ends=np.zeros(roots.size, np.int64),
            violation=np.zeros(roots.size),
            state=record(work=0),
        )

    @property
    def work(self) -> int:
        return int(self._trees.state.work)

    def cuts(self, z: Floats, work: int) -> list[bytes]:
        """Return the cuts that z violates most for their length, of those that this `work` finds.
        The next round goes on with the roots that this one did not try."""
        t = self._trees
        truth = self._graph.literals_at(z)
        roots = np.roll(self._roots, -self._next)
        places = np.flatnonzero(truth[roots] > 2 * _VIOLATED)
        count, done = _separate(t, self._graph.with_conflicts(z), truth, roots[places], work)
        if done < places.size:
            self._next = (self._next + int(places[done])) % roots.size
        keys = split_keys(t.found, t.ends[:count])
        cells = np.diff(t.ends[:count], prepend=0) // 2
        best = np.argsort(-t.violation[:count] / np.sqrt(cells), kind="stable")
        return [keys[k] for k in best[cells[best].cumsum() - cells[best] < self._cells]]
