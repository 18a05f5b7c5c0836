"""The tree of boxes on a cluster: the coordinator's side, and a worker's."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

from qbb.boxes.convex import BoxObjective
from qbb.boxes.incumbent import BoxPool
from qbb.boxes.log import BoxLog
from qbb.boxes.model import BoxModel
from qbb.boxes.nodes import OpenNodes, pack, unpack
from qbb.boxes.root import BoxRoot
from qbb.boxes.tree import BoxTree
from qbb.boxes.worker import BoxWorker
from qbb.compiled.blas import blas_threads
from qbb.compiled.meter import MILLISECOND
from qbb.model.arrays import Floats
from qbb.model.options import Options
from qbb.model.problem import Problem
from qbb.runtime.limits import Limits
from qbb.tree.tasks import NodeBatch, Report, Task, TaskWorker, collector

_FIRST_NUMBER = 2**50  # of a task's new nodes, until the coordinator gives them theirs


class BoxDetails(NamedTuple):
    numbered: int  # the new nodes
    unresolved_bound: float
    tolerance_gain: float
    finished: list[tuple[int, bytes, int]]  # the steps for a proof


class BoxNodeSource:
    def __init__(self, worker: BoxWorker, options: Options, tree: BoxTree, point: Floats) -> None:
        self._worker, self._options, self._tree, self._point = worker, options, tree, point

    @property
    def waiting(self) -> int:
        return len(self._tree.open) if self._tree.open.bound < self._worker.pool.cutoff else 0

    def root(self) -> Callable[[], TaskWorker]:
        tree, brancher = self._tree, self._worker.brancher
        root = tree.g.convex, (tree.lo, tree.hi), self._point
        history = brancher.sums, brancher.counts
        return functools.partial(
            BoxTaskWorker,
            self._worker.model.problem,
            self._options,
            root,
            history,
            brancher.priorities,
        )

    def export(self, most: int) -> tuple[NodeBatch, int]:
        nodes = self._tree.open
        return pack(nodes.take(1, best=not nodes.depth_first) + nodes.take(most - 1, best=False)), 0

    def incumbent(self) -> Floats | None:
        return self._worker.pool.x

    def absorb(self, batch: NodeBatch) -> None:
        self._tree.open.add(unpack(batch))

    def receive(self, task_id: int, report: Report[BoxDetails]) -> None:
        tree, worker, details = self._tree, self._worker, report.details
        shift = tree.numbered - _FIRST_NUMBER

        def own(number: int) -> int:
            return number + shift * (number >= _FIRST_NUMBER)

        if report.incumbent is not None:
            worker.pool.offer(report.incumbent)
        tree.numbered += details.numbered
        tree.pruned_bound = min(tree.pruned_bound, report.pruned_bound)
        tree.tolerance_gain = max(tree.tolerance_gain, details.tolerance_gain)
        tree.unresolved_bound = min(tree.unresolved_bound, details.unresolved_bound)
        worker.chr.decomposition.calls += report.oracle_calls
        worker.chr.pruned += report.chr_pruned
        for number, steps, child in details.finished:
            assert tree.log is not None
            tree.log.keep(own(number), steps, own(child))
        for batch in report.left:
            tree.open.add([(bound, -own(-key), parent) for bound, key, parent in unpack(batch)])


class BoxTaskWorker:
    """It goes depth-first, so that what it hands back is one path's worth of nodes."""

    def __init__(
        self,
        problem: Problem,
        options: Options,
        root: tuple[BoxObjective, tuple[Floats, Floats], Floats],
        history: tuple[Floats, Floats],
        priorities: Floats | None,
    ) -> None:
        model, (convex, box, point), proving = BoxModel(problem), root, options.proving
        self._pool = BoxPool(model, options.gap, options.abs_gap)
        self.listing = self._pool.listing = collector(options, self._pool.rule)
        self._worker = worker = BoxWorker(
            model, self._pool, Limits(None), options.bound, priorities
        )
        worker.brancher.sums[:], worker.brancher.counts[:] = history
        with blas_threads(1):
            g = BoxRoot(worker, convex, box, proving, point).g
        self._tree, self._work = BoxTree(worker, g, *box, BoxLog() if proving else None), 0

    @property
    def value(self) -> float:
        return self._pool.value

    def start(self, task: Task) -> None:
        tree, worker = self._tree, self._worker
        if task.incumbent is not None:
            self._pool.offer(task.incumbent)
        tree.open, tree.numbered, tree.nodes, self._work = OpenNodes(), _FIRST_NUMBER, 0, tree.work
        tree.open.depth_first, worker.chr.decomposition.calls, worker.chr.pruned = True, 0, 0
        tree.open.add(unpack(task.batch))

    def step(self, most_nodes: float) -> bool:
        tree = self._tree
        with blas_threads(1):
            tree.advance(20 * MILLISECOND, most_nodes - tree.nodes)
        return tree.open.bound < self._pool.cutoff and tree.nodes < most_nodes

    def report(self) -> Report[BoxDetails]:
        tree, worker, cutoff = self._tree, self._worker, self._pool.cutoff
        nodes, finished = tree.open.heap + tree.open.stack, []
        if tree.log is not None:
            finished, tree.log.finished = tree.log.finished, []
        closed = min((node[0] for node in nodes if node[0] >= cutoff), default=math.inf)
        numbered = tree.numbered - _FIRST_NUMBER
        details = BoxDetails(numbered, tree.unresolved_bound, tree.tolerance_gain, finished)
        counts = worker.chr.decomposition.calls, worker.chr.pruned
        left = [node for node in nodes if node[0] < cutoff]
        return Report(
            [pack(left)] if left else [],
            tree.nodes,
            tree.work - self._work,
            self._pool.x,
            min(tree.pruned_bound, closed),
            *counts,
            details,
            tree.take_depths(),
        )

    def close(self) -> None:
        self._worker.chr.oracle.close()
