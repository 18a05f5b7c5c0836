"""Odd-cycle inequalities, found by shortest paths (Barahona and Mahjoub).

Around any cycle an even number of edges is 1. So for an odd set F of a cycle's edges,

    sum over F of (1 - edge) + sum over the others of edge >= 1.

A cut is written as its *literals*: 2e + 1 for an edge e in F, and 2e for any other. Those of a
triangle through the constant are McCormick's inequalities.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qbb.boxes.cutting.graph import Graph, adjacency
from qbb.boxes.cutting.heap import drop_first, push
from qbb.boxes.cutting.keys import split_keys
from qbb.compiled.jit import Record, entry, inlined, record
from qbb.model.arrays import Flags, Floats, Ints

VIOLATED = 1e-4  # the least by which a cut or a row has to be missed
_LITERALS = 12  # that one round may find, for each edge


class Paths(NamedTuple):
    """Shortest paths in two copies of the graph. Node 2v + s is vertex v in copy s, and an edge of
    F leads to the other copy."""

    start: Ints
    neighbour: Ints
    edge: Ints
    distance: Floats
    previous: Ints
    literal: Ints  # that leads from the previous node
    seen: Ints  # the search that last reached each node
    skipped: Flags  # the vertices that are on no violated cycle
    keys: Floats  # a heap
    items: Ints
    found: NDArray[np.int32]  # the cuts' literals
    ends: Ints  # of each cut among those
    state: Record


@inlined
def _shortest(p: Paths, values: Floats, source: int, toll: float) -> tuple[int, int, int]:
    """Find the shortest odd cycle through the source, if it is violated. The copies mirror each
    other, so the search need only go half way. Return the two paths' ends and the literal between
    them. `values` has that of each literal."""
    p.state.searches += 1
    stamp = p.state.searches
    best = 1.0 - VIOLATED
    size = 1
    one = other = link = -1
    p.distance[2 * source] = 0.0
    p.seen[2 * source] = stamp
    p.keys[0] = 0.0
    p.items[0] = 2 * source
    while size and 2.0 * p.keys[0] < best:
        far = p.keys[0]
        node = p.items[0]
        size -= 1
        drop_first(p.keys, p.items, size)
        if far > p.distance[node]:
            continue
        p.state.work += 40 + 10 * (p.start[(node >> 1) + 1] - p.start[node >> 1])
        for k in range(p.start[node >> 1], p.start[(node >> 1) + 1]):
            if p.skipped[p.neighbour[k]]:
                continue
            for odd in range(2):
                if values[2 * p.edge[k] + odd] >= 1.0:
                    continue
                length = far + toll + values[2 * p.edge[k] + odd]
                to = 2 * p.neighbour[k] + ((node & 1) ^ odd)
                if p.seen[to ^ 1] == stamp and length + p.distance[to ^ 1] < best:
                    best = length + p.distance[to ^ 1]
                    one = node
                    other = to ^ 1
                    link = 2 * p.edge[k] + odd
                if 2.0 * length < best and (p.seen[to] != stamp or length < p.distance[to]):
                    p.seen[to] = stamp
                    p.distance[to] = length
                    p.previous[to] = node
                    p.literal[to] = 2 * p.edge[k] + odd
                    push(p.keys, p.items, size, length, to)
                    size += 1
    return one, other, link


@entry
def _separate(p: Paths, values: Floats, sources: Ints, toll: float, work: int) -> tuple[int, int]:
    """Find a violated cycle through each source. Each edge is longer by the `toll`, which favours
    short cycles. Return the number of cuts, and that of the sources that there was room and work
    for."""
    count = used = 0
    deadline = p.state.work + work
    for done in range(sources.size):
        if used + p.seen.size > p.found.size or p.state.work > deadline:
            return count, done
        one, other, link = _shortest(p, values, sources[done], toll)
        if link < 0:
            p.skipped[sources[done]] = True
            continue
        first = used
        p.found[used] = link
        used += 1
        while one != other:  # back to where the two paths part
            if p.distance[one] < p.distance[other]:
                one, other = other, one
            at = used
            while at > first and p.found[at - 1] > p.literal[one]:
                p.found[at] = p.found[at - 1]
                at -= 1
            p.found[at] = p.literal[one]
            one = p.previous[one]
            used += 1
        p.ends[count] = used
        count += 1
    return count, sources.size


@entry
def _span(first: Ints, second: Ints, z: Floats, order: Ints, above: Ints, x: Floats) -> int:
    """Build Kruskal's tree of the edges in this `order`, and write the point at which those are z,
    rounded. Return the place in `order` of the last edge that the tree needs."""
    last = -1
    for v in range(above.size):  # x[v] is 1 if v differs from the vertex above it
        above[v] = v
        x[v] = 0.0
    for k in range(order.size + above.size):
        joining = k < order.size
        if joining:
            a = first[order[k]]
            b = second[order[k]]
        else:  # at the end, each vertex is measured against the constant
            a = k - order.size
            b = above.size - 1
        differ = 0.0
        for _ in range(2):
            while above[a] != a:
                x[a] = abs(x[a] - x[above[a]])
                above[a] = above[above[a]]
                differ = abs(differ - x[a])
                a = above[a]
            a, b = b, a
        if not joining:
            above[k - order.size] = a
            x[k - order.size] = differ
        elif a != b:  # the constant is the last vertex, and so stays on top
            above[min(a, b)] = max(a, b)
            x[min(a, b)] = abs(differ - (z[order[k]] > 0.5))
            last = k
    return last


class CycleSeparator:
    """The separator of a graph's odd-cycle inequalities, and the rounding of its points."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        vertices = graph.n + 1
        size = graph.first.size
        self._paths = Paths(
            *adjacency(graph.first, graph.second, vertices),
            distance=np.zeros(2 * vertices),
            previous=np.zeros(2 * vertices, np.int64),
            literal=np.zeros(2 * vertices, np.int64),
            seen=np.zeros(2 * vertices, np.int64),
            skipped=np.zeros(vertices, np.bool_),
            keys=np.zeros(8 * size + 1),
            items=np.zeros(8 * size + 1, np.int64),
            found=np.zeros(_LITERALS * size + 4 * vertices, np.int32),
            ends=np.zeros(vertices, np.int64),
            state=record(searches=0, work=0),
        )
        ends = graph.column_of[np.array([graph.first, graph.second])[:, : graph.size]]
        triangles = np.vstack([ends, np.arange(graph.size)])
        self._triangles = np.sort(triangles[:, triangles.min(axis=0) >= 0], axis=0).T
        self._above = np.zeros(vertices, np.int64)
        self._next = 0
        self._is_idle = np.column_stack([graph.leanings < 0, graph.leanings > 0])  # by literal

    @property
    def work(self) -> int:
        return int(self._paths.state.work)

    def rounded(self, z: Floats, order: Ints) -> tuple[Floats, int]:
        """Return the point that agrees with z on a spanning tree, and the last edge that the tree
        takes. The edges are tried in this order."""
        graph = self._graph
        x = np.zeros(self._graph.n + 1)
        last = _span(graph.first, graph.second, z, order, self._above, x)
        self._paths.state.work += 100 * graph.size
        return x[:-1], int(order[last])

    def mccormick(self, z: Floats) -> list[bytes]:
        """Return for each product the one of its four inequalities that z violates, if any."""
        values = z[self._triangles]
        odd = values > 0.5
        even = np.flatnonzero((values > 0.5).sum(axis=1) % 2 == 0)
        odd[even, np.abs(values[even] - 0.5).argmin(axis=1)] ^= True
        violated = np.abs(values - odd).sum(axis=1) < 1.0 - VIOLATED
        self._paths.state.work += 30 * values.size
        literals = (2 * self._triangles + odd)[violated]
        return np.ascontiguousarray(literals, np.int32).view("V12").ravel().tolist()

    def cuts(self, z: Floats, fixed: Flags, near: Floats, toll: float, work: int) -> list[bytes]:
        """Return violated cycles. Each has an edge at which z differs from the point `near`,
        whichever that is. The search stops after this `work`, and goes on from there the next
        time.

        Only cycles that push each of their free edges towards its dearer end can raise the bound,
        so the others are left out.
        """
        graph = self._graph
        p = self._paths
        z = graph.with_conflicts(z)
        is_idle = self._is_idle.copy()
        is_idle[: graph.size][fixed] = False
        values = np.where(is_idle, 1.0, np.column_stack([z, 1.0 - z]))
        sources = np.unique(graph.first[np.abs(z - graph.edges_at(near)) > 0.1 * VIOLATED])
        sources = np.roll(sources, -np.searchsorted(sources, self._next))
        p.skipped[:] = False
        count, done = _separate(p, values.ravel(), sources, toll, work)
        self._next = int(sources[done]) if done < sources.size else 0
        return split_keys(p.found, p.ends[:count])
