"""One run: a first point, the root, the tree, and how the effort is shared between them.

The SDP and the tree trade against each other, and neither's cost is known beforehand. So the SDP
runs in rounds that grow, and after each a tree gets a share of the work spent so far. The first
tree to close ends the run. Once the SDP stops gaining, the tree has all the time. CHR at the root
is traded against the tree in the same way. A convex objective gets a round as it is, before any
SDP, unless its gap is one that only the SDP removes.
"""

import math
from collections.abc import Iterator

import numpy as np

from qbb.compiled.meter import MILLISECOND, UNLIMITED
from qbb.model.arrays import Floats
from qbb.model.options import Options
from qbb.model.result import RootBounds, Status
from qbb.reformulate.methods import Reformulation
from qbb.relaxations.node import new_effort
from qbb.search.engine import Engine
from qbb.search.monitor import Monitor
from qbb.search.root import Root
from qbb.search.tree import Tree

_SLICE = 5 * MILLISECOND  # the work between two returns to Python
_SDP_TIME_SHARE = 0.5  # of a time limit
_WORTH_A_NEW_TREE = 0.03  # the share of the root gap that a round has to close
_PATIENCE = 2  # rounds in a row that may fail to
_SEEK_SHARE = 0.05  # of the SDP's work, for tabu search
_TREE_SHARE = 0.5  # of the SDP's work, for a tree ...
_OVERTIME = 5.0  # ... or this many times it, while the open nodes look cheaper than the next round
_LEAD = 8  # a tree whose root the SDP has not caught up with gets this many times as much
_CHR_SHARE = 1.0  # of a tree's work, for CHR at its root while that is promising
_RESTART = 4.0  # the rise in CHR's credit that is worth a new tree


class Run:
    def __init__(self, engine: Engine, options: Options, monitor: Monitor) -> None:
        self._engine, self._options, self._monitor = engine, options, monitor
        self._limits = engine.limits
        self._root: Root | None = None
        self._tree: Tree | None = None
        self.effort = new_effort(engine.form.model, options.bound)

    @property
    def root(self) -> RootBounds:
        return self._root.bounds if self._root else RootBounds()

    def start_from(self, x0: Floats | None) -> None:
        form = self._engine.form
        with self._limits.timing("root"):
            if x0 is not None:
                self._engine.seek(form.expand @ np.concatenate([[1.0], x0]), 0)
            average = form.model.costs.single + form.model.costs.pair @ form.centre()
            self._engine.seek(-average / (np.ptp(average) or 1.0), 30 * average.size**2)
        self._monitor.report()

    def finish(self, series: Iterator[Reformulation]) -> None:
        """Search until the tree is closed or a limit is reached."""
        failures, mark = 0, -math.inf
        while not self._limits.reached():
            with self._limits.timing("reformulation"):
                reformulation = next(series)
            with self._limits.timing("root"):
                root = self._take(reformulation)
            self._monitor.report(always=True)
            if reformulation.name == "none" and not reformulation.final and root.curved:
                continue
            if not self._gains(mark, root.continuous):
                failures += 1
            elif reformulation.iterations:
                failures, mark = 0, root.continuous
            assert self._root is not None
            ahead = self._root.reformulation.iterations == 0 and self._root is not root
            last = reformulation.final or failures >= _PATIENCE
            self._search(UNLIMITED if last else reformulation.work * (_LEAD if ahead else 1))
            if self._monitor.closed:
                return

    def sdp_seconds(self) -> float:
        self._monitor.report()
        return self._limits.seconds_left(_SDP_TIME_SHARE)

    def _gains(self, old: float, new: float) -> bool:
        cutoff = self._engine.best.state.cutoff
        return bool(cutoff - new < (1.0 - _WORTH_A_NEW_TREE) * (cutoff - old))

    def _take(self, reformulation: Reformulation) -> Root:
        """Bound the root, and plant a new tree if it is clearly the best so far.

        A later round of the SDP is judged by its continuous bound. To replace the objective as it
        is, a round has to beat its CHR bound too, with the same work and from its vertices.
        """
        engine, work, old = self._engine, reformulation.work, self._root
        root = Root(engine, reformulation, precise=self._options.reformulation != "auto")
        better = old is None or self._gains(old.continuous, root.continuous)
        if better and self.effort.state.hull:
            calls = 3 if engine.best.state.value < math.inf else 100  # to find a first point
            budget = MILLISECOND // 2 + work // 30 + calls * int(engine.w.oracle.state.price)
            rival = old if old is not None and old.reformulation.name == "none" else None
            root.run_chr(max(budget, rival.chr_work if rival else 0), old)
            better = rival is None or self._gains(rival.bound, root.bound)
        self._monitor.raise_bound(root.bound)
        if better:
            self._root, self._tree = root, Tree(engine, reformulation.convex, self.effort)
        engine.seek(engine.w.relaxed.warm_x.copy(), int(_SEEK_SHARE * work))
        root.describe()
        return root

    def _search(self, sdp_work: int) -> None:
        """Advance the tree for its share of `sdp_work`, and on while it looks close to done."""
        root, monitor = self._root, self._monitor
        limit = math.inf if self._options.node_limit is None else self._options.node_limit
        while not self._limits.reached() and not (monitor.closed and monitor.nodes):
            tree = self._tree
            assert root is not None
            assert tree is not None
            if monitor.nodes >= limit:
                self._limits.stop(Status.NODE_LIMIT)
                return
            if _CHR_SHARE * tree.work > 2 * root.chr_work and root.promising:
                with self._limits.timing("root"):
                    self._deepen(root, int(_CHR_SHARE * tree.work))
                continue
            share = int(_TREE_SHARE * sdp_work) - tree.work
            left = 0.7 * tree.open_nodes * tree.work / max(tree.nodes, 1)
            if share <= 0 and (left > sdp_work or tree.work > _OVERTIME * sdp_work):
                return
            before, self.effort.state.earned = tree.nodes, root.earned
            with self._limits.timing("tree"):
                tree.advance(min(_SLICE, max(share, _SLICE // 2)), limit - monitor.nodes)
            monitor.nodes += tree.nodes - before
            monitor.open_nodes = tree.open_nodes
            monitor.raise_bound(tree.open_bound)
            monitor.report()

    def _deepen(self, root: Root, budget: int) -> None:
        """Go on with CHR at the root. If it proves strong, a tree that leans on it starts anew."""
        earned = root.earned
        root.run_chr(budget, root)
        root.describe()
        self._monitor.raise_bound(root.bound)
        if root.earned > _RESTART * earned:
            self._tree = Tree(self._engine, root.reformulation.convex, self.effort)
