"""One run: a first point, the root, the tree, and how the effort is shared between them.

The SDP and the tree trade against each other, and neither's cost is known beforehand. So the SDP
runs in rounds that grow, and after each a tree gets a share of the work spent so far. The first
tree to close ends the run. Once the SDP stops gaining, the tree has all the time.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qbb.compiled.meter import MILLISECOND, UNLIMITED
from qbb.model.arrays import Floats
from qbb.model.options import Options
from qbb.model.result import RootBounds, Status
from qbb.reformulate.methods import Reformulation
from qbb.relaxations.node import new_effort
from qbb.search.engine import Engine, HullBound
from qbb.search.monitor import Monitor
from qbb.search.tree import Tree

_SLICE = 5 * MILLISECOND  # the work between two returns to Python
_SDP_TIME_SHARE = 0.5  # of a time limit
_WORTH_A_NEW_TREE = 0.03  # the share of the root gap that a round has to close
_PATIENCE = 2  # rounds in a row that may fail to
_SEEK_SHARE = 0.05  # of the SDP's work, for tabu search
_TREE_SHARE = 0.5  # of the SDP's work, for a tree ...
_OVERTIME = 5.0  # ... or this many times it, while the open nodes look cheaper than the next round


@dataclass(frozen=True)
class _Root:
    continuous: float
    bounds: RootBounds
    tree: Tree


class Run:
    def __init__(self, engine: Engine, options: Options, monitor: Monitor) -> None:
        self._engine, self._options, self._monitor = engine, options, monitor
        self._limits = engine.limits
        self._root: _Root | None = None
        self.effort = new_effort(engine.form.model, options.bound)

    @property
    def root(self) -> RootBounds:
        return self._root.bounds if self._root else RootBounds()

    def start_from(self, x0: Floats | None) -> None:
        form = self._engine.form
        with self._limits.timing("root"):
            if x0 is not None:
                self._engine.seek(form.expand @ np.concatenate([[1.0], x0]), 0)
            costs, groups = form.model.costs, form.model.groups
            average = costs.single + costs.pair @ (1.0 / np.diff(groups.start)[groups.of])
            self._engine.seek(-average / (np.ptp(average) or 1.0), 30 * average.size**2)
        self._monitor.report()

    def finish(self, series: Iterator[Reformulation]) -> None:
        """Search until the tree is closed or a limit is reached."""
        failures = 0
        while not self._limits.reached():
            with self._limits.timing("reformulation"):
                reformulation = next(series)
            with self._limits.timing("root"):
                failures = 0 if self._take(reformulation) else failures + 1
            self._monitor.report(always=True)
            last = reformulation.final or failures >= _PATIENCE
            with self._limits.timing("tree"):
                self._search(UNLIMITED if last else reformulation.work)
            if self._monitor.closed:
                return

    def sdp_seconds(self) -> float:
        self._monitor.report()
        return self._limits.seconds_left(_SDP_TIME_SHARE)

    def _take(self, reformulation: Reformulation) -> bool:
        """Bound the root, and plant a new tree if that bound is clearly the best so far."""
        engine, work = self._engine, reformulation.work
        by_name = self._options.reformulation != "auto"
        precision, least = (1e-9, 50 * MILLISECOND) if by_name else (1e-6, 0)
        engine.open_domain()
        continuous = engine.continuous_bound(reformulation.convex, precision, least + work // 30)
        self._monitor.raise_bound(continuous)
        better = True
        if self._root is not None:
            gap = engine.best.state.cutoff - self._root.continuous
            better = continuous > self._root.continuous + _WORTH_A_NEW_TREE * gap
        if better:
            hull = self._hull(continuous, work) if self.effort.state.hull else None
            tree = Tree(engine, reformulation.convex, self.effort)
        engine.seek(engine.w.relaxed.warm_x.copy(), int(_SEEK_SHARE * work))
        if better:
            bounds = replace(
                engine.describe(continuous, hull),
                reformulation=reformulation.name,
                sdp_iterations=reformulation.iterations,
            )
            self._root = _Root(continuous, bounds, tree)
        return better

    def _hull(self, continuous: float, work: int) -> HullBound:
        engine = self._engine
        calls = 3 if engine.best.state.value < math.inf else 100  # the oracle finds a first point
        budget = MILLISECOND // 2 + work // 30 + calls * int(engine.w.oracle.state.price)
        hull = engine.chr_bound(continuous, budget)
        self._monitor.raise_bound(hull.bound)
        return hull

    def _search(self, sdp_work: int) -> None:
        """Advance the tree for its share of `sdp_work`, and on while it looks close to done."""
        assert self._root is not None
        tree, monitor = self._root.tree, self._monitor
        limit = math.inf if self._options.node_limit is None else self._options.node_limit
        while not self._limits.reached() and not (monitor.closed and monitor.nodes):
            if monitor.nodes >= limit:
                self._limits.stop(Status.NODE_LIMIT)
                return
            share = int(_TREE_SHARE * sdp_work) - tree.work
            left = 0.7 * tree.open_nodes * tree.work / max(tree.nodes, 1)
            if share <= 0 and (left > sdp_work or tree.work > _OVERTIME * sdp_work):
                return
            before = tree.nodes
            tree.advance(min(_SLICE, max(share, _SLICE // 2)), limit - monitor.nodes)
            monitor.nodes += tree.nodes - before
            monitor.open_nodes = tree.open_nodes
            monitor.raise_bound(tree.open_bound)
            monitor.report()
