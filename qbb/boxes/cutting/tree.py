"""The tree of boxes over a graph's edges."""

import math
from collections import deque

import numpy as np

from qbb.boxes.cutting.cutter import Cutter
from qbb.boxes.cutting.graph import Graph
from qbb.boxes.cutting.program import Plane
from qbb.boxes.cutting.steps import POINT, fixings_step, packed, plane_step, unpacked
from qbb.boxes.form.model import Box
from qbb.boxes.tree.incumbent import BoxPool
from qbb.boxes.tree.log import BoxLog
from qbb.boxes.tree.loop import BoxLoop
from qbb.boxes.tree.nodes import Node, Parent, Split
from qbb.boxes.tree.pseudocosts import INTEGRAL
from qbb.model.arrays import Floats
from qbb.runtime.limits import Limits
from qbb.tree import depths


def _expected_rises(graph: Graph) -> Floats:
    """Return a first guess at what a split of each column gains, in the units of a typical cost.
    A variable in a row moves against its neighbours, so the costs of all its edges count."""
    sizes = np.abs(graph.cost).astype(float)
    typical = sizes.mean() or 1.0
    ends = np.append(graph.first[: graph.size], graph.second[: graph.size])
    stars = np.bincount(ends, np.tile(sizes, 2), graph.n + 1)
    in_rows = np.unique(graph.rows.indices)
    sizes[in_rows] = stars[graph.variables[in_rows]]
    return sizes / typical + 0.1


class CutTree(BoxLoop):
    """The tree whose nodes are bounded by a cutter's rounds, and split at edges."""

    def __init__(self, cutter: Cutter, pool: BoxPool, limits: Limits, log: BoxLog | None) -> None:
        size = cutter.graph.size
        super().__init__(pool, limits, Box(np.zeros(size), np.ones(size)), log, cutter.tuning)
        self._cutter = cutter
        self._graph = cutter.graph
        self._work = -cutter.work  # what the cutter did before is not this tree's
        self._loaded: Parent | None = None  # whose cuts the program has
        self._weights = _expected_rises(self._graph)
        self._rank = None  # an edge to the constant has its variable's priority
        if (priorities := cutter.priorities) is not None:
            self._rank = np.full(size, priorities.min())
            self._rank[: self._graph.variables.size] = priorities[self._graph.variables]

    @property
    def work(self) -> int:
        return self._work + self._cutter.work

    def close(self) -> None:
        self._cutter.program.rest()

    def expand(self, node: Node) -> Node | None:
        cutter = self._cutter
        parent = node.parent
        lo, hi = self._parents_box(parent)
        if parent is not None:
            lo[parent.split.j] = hi[parent.split.j] = node.is_upper
            if parent is not self._loaded:
                cutter.program.add(unpacked(parent.saved))
        planes = cutter.rounds(lo, hi, self.pool, self.limits, cutter.tuning.node_stalled)
        plane = deque(planes, maxlen=1).pop()  # the last is the best
        value = cutter.bound_of(plane)
        if value < self.pool.cutoff and self.limits.reached():
            return node
        self._depth = node.depth
        self._ending = depths.INFEASIBLE if plane.is_ray else depths.PRUNED_CONTINUOUS
        if self.log is not None:
            self.log.add(plane_step(plane))
        if parent is not None and not plane.is_ray:
            split = parent.split
            rise = min(value, self.pool.cutoff) - parent.value
            cutter.pseudocosts.learn(split.j, node.is_upper, split.moves[node.is_upper], rise)
        child = self._settle(max(node.bound, value), plane, lo, hi)
        self._finish(node, child)
        return child

    def _record(self, step: bytes) -> None:
        if self.log is not None:
            self.log.add(step)

    def _settle(self, bound: float, plane: Plane, lo: Floats, hi: Floats) -> Node | None:
        """Close or split a node whose rounds have ended. Return the child to go on with."""
        if bound >= self.pool.cutoff:
            self._prune(bound)
            return None
        self._fix_by_reduced_costs(plane, lo, hi)
        z = np.clip(self._cutter.program.z, lo, hi)
        if (split := self._fractional(z)) is None:
            order = np.lexsort([-np.abs(plane.reduced), hi - lo])
            x, last = self._cutter.separator.rounded(z, order)
            if lo[last] == hi[last]:
                self._close_point(x, bound, lo, hi)
                return None
            split = Split(last, 0.5, upper_first=bool(z[last] > 0.5))
        value = self._graph.value(plane.least)
        child = self._branch(split, (lo, hi), bound, value, packed(plane.keys))
        self._loaded = child.parent
        return child

    def _fix_by_reduced_costs(self, plane: Plane, lo: Floats, hi: Floats) -> None:
        """Fix each edge whose dearer end would take the bound to the cutoff."""
        others = self._graph.values(plane.least + np.abs(plane.reduced))
        fixed = np.flatnonzero((others >= self.pool.cutoff) & (lo < hi))
        if fixed.size:
            lo[fixed] = hi[fixed] = plane.reduced[fixed] < 0
            self._prune(float(others[fixed].min()))
            self._record(fixings_step(fixed))

    def _fractional(self, z: Floats) -> Split | None:
        """Return the split of the fractional edge whose two expected rises have the highest
        product."""
        edges = np.flatnonzero(np.minimum(z, 1.0 - z) > INTEGRAL)
        if not edges.size:
            return None
        variables = edges[edges < self._graph.variables.size]
        if variables.size and self._graph.is_balanced:  # a product's split would need cycles
            edges = variables
        if self._rank is not None:
            edges = edges[self._rank[edges] == self._rank[edges].max()]
        sums, counts = self._cutter.pseudocosts
        prior = self._cutter.tuning.prior_splits
        moves = np.array([z[edges], 1.0 - z[edges]])
        usual = sums.sum() / ((counts @ self._weights).sum() or 1.0) or 1.0
        guess = prior * usual * self._weights[edges]
        rises = moves * (sums[:, edges] + guess) / (counts[:, edges] + prior)
        best = int(np.argmax(rises[0] * rises[1]))
        down, up = moves[:, best].tolist()
        return Split(int(edges[best]), 0.5, (down, up), upper_first=down > 0.5)

    def _close_point(self, x: Floats, bound: float, lo: Floats, hi: Floats) -> None:
        """Close a box whose fixed edges span the graph, and so leave x or nothing."""
        edges = self._graph.edges_at(x)[: lo.size]
        self._ending = depths.LEAF
        if ((lo <= edges) & (edges <= hi)).all() and self.pool.offer(x) < math.inf:
            self._prune(max(self.pool.model.exact(x), bound))
        self._record(POINT)
