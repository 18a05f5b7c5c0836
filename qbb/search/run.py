"""One run: a first point, the root, the tree, and how the effort is shared between them.

The SDP and the tree trade against each other, and neither's cost is known beforehand. So the SDP
runs in rounds that grow, and after each a few dives estimate the tree. The tree runs while the next
round stands to save less than it costs. It is estimated again as it goes, and if it proves larger,
the SDP goes on from its last iterate. A convex objective gets a round as it is, before any SDP,
unless its gap is one that only the SDP removes.
"""

import math
from collections.abc import Iterator

import numpy as np

from qbb.compiled.meter import MILLISECOND
from qbb.model.arrays import Floats
from qbb.model.options import Options
from qbb.model.result import RootBounds, Status
from qbb.reformulate.methods import Reformulation
from qbb.search.crew import Crew
from qbb.search.engine import Engine
from qbb.search.monitor import Monitor
from qbb.search.root import Root
from qbb.search.tree import Tree
from qbb.knobs import KNOBS as K

_SLICE = 10 * MILLISECOND  # the work between two returns to Python
_SDP_TIME_SHARE = 0.5  # of a time limit
_WORTH_A_NEW_TREE = 0.02  # the share of the root gap that a round has to close
_RESTART = 4.0  # the rise in CHR's credit that is worth a new tree


class Run:
    def __init__(self, engine: Engine, options: Options, monitor: Monitor) -> None:
        self._engine, self._options, self._monitor = engine, options, monitor
        self._limits = engine.limits
        self._crew = Crew(engine, options)
        self._root: Root | None = None
        self._tree: Tree | None = None
        self._left = math.inf  # the tree's last estimate
        self._sought = 0  # the work that has gone into local search
        self.effort = self._crew.efforts[0]

    @property
    def root(self) -> RootBounds:
        return self._root.bounds if self._root else RootBounds()

    def start_from(self, x0: Floats | None) -> None:
        form = self._engine.form
        with self._limits.timing("root"):
            if x0 is not None:
                self._engine.seek(form.expand @ np.concatenate([[1.0], x0]), 0)
            average = form.model.costs.single + form.model.costs.pair @ form.centre()
            self._engine.seek(-average / (np.ptp(average) or 1.0), int(K[24]) * average.size**2)
        self._monitor.report()

    def finish(self, series: Iterator[Reformulation]) -> None:
        """Search until the tree is closed or a limit is reached."""
        last: Root | None = None
        while not self._limits.reached():
            with self._limits.timing("reformulation"):
                reformulation = next(series)
            with self._limits.timing("root"):
                root = self._take(reformulation)
            self._monitor.report(always=True)
            if reformulation.final or not (root.as_given and root.curved):
                self._search(root, last)
                if self._monitor.closed:
                    return
            last = root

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
            oracle, found = engine.w.oracle.state, engine.best.state.value < math.inf
            budget = int(K[25]) + work // 30 + int(3 * oracle.price if found else 20 * oracle.milp_price)
            rival = old if old is not None and old.as_given else None
            root.run_chr(max(budget, rival.chr_work if rival else 0), old)
            better = rival is None or self._gains(rival.bound, root.bound)
        self._monitor.raise_bound(root.bound)
        if better and old is not None and self._tree is not None and not old.as_given:
            better = (self._tree.work + self._left) * root.tree_ratio(old) < self._left
        if better:
            self._plant(root)
        self._seek(root, int((K[26] if engine.best.state.value < math.inf else 0.5) * work))
        root.describe()
        return root

    def _plant(self, root: Root) -> None:
        self._root, self._left = root, math.inf
        self._tree = Tree(self._crew, root.reformulation.convex, root.earned)

    def _seek(self, root: Root, total: int) -> None:
        """Bring the work of local search, from around the root's point, up to `total`."""
        budget, engines = total - self._sought, self._crew.engines
        if budget > 0:
            self._sought = total
            self._crew.together(lambda k: engines[k].seek(root.point, budget), len(engines))

    def _search(self, latest: Root, earlier: Root | None) -> None:
        """Advance the tree until the round after the `latest` looks worth its cost."""
        monitor, spent = self._monitor, latest.reformulation.work
        step = spent - earlier.reformulation.work if earlier and not earlier.as_given else 0
        cost = spent if latest.as_given else max(1.6 * step, 0.5 * spent)  # of the next round
        found = self._engine.best.state.value < math.inf
        limit = math.inf if self._options.node_limit is None else self._options.node_limit
        review = math.inf if latest.reformulation.final else (K[27] if latest.as_given or not found else K[28]) * spent + K[40]
        while not self._limits.reached() and not (monitor.closed and monitor.nodes):
            root, tree = self._root, self._tree
            assert root is not None
            assert tree is not None
            chr_work = int((1.0 if root.as_given and not self._engine.w.oracle.state.price else K[29]) * tree.work)
            if monitor.nodes >= limit:
                self._limits.stop(Status.NODE_LIMIT)
            elif chr_work > 2 * root.chr_work and root.promising:
                with self._limits.timing("root"):
                    self._deepen(root, chr_work)
            elif K[30] * tree.work > 1.5 * self._sought + MILLISECOND:
                with self._limits.timing("root"):
                    self._seek(root, int(K[30] * tree.work))
            elif tree.work >= review and tree.nodes:
                with self._limits.timing("tree"):
                    self._left = K[31] * tree.estimate(int(K[32] * max(spent, tree.work / 3)))
                ratio = min(latest.tree_ratio(root) * latest.next_ratio(earlier), 0.98)
                if K[39]: print(f"it {latest.reformulation.iterations} gap {latest.bounds.continuous_gap} {latest.bounds.chr_gap} cost {cost/1e9:.3f} done {tree.work/1e9:.3f} left {self._left/1e9:.3f} ratio {ratio:.2f} earned {tree.earned:.2f} inc {self._engine.form.user_value(self._engine.best.state.value)}")
                if cost + ratio * (tree.work + self._left) < self._left:
                    return
                review = max(2 * tree.work, tree.work + 0.3 * self._left)
            else:
                before = tree.nodes
                with self._limits.timing("tree"):
                    budget = min(_SLICE, max(review - tree.work, _SLICE // 20))
                    tree.advance(int(budget), limit - monitor.nodes)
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
            self._plant(root)
        elif self._tree is not None:
            self._tree.earned = root.earned
