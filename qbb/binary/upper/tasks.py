"""The upper tree on a cluster: the coordinator's side, and a worker's."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from qbb.binary.tree.threads import ThreadPool
from qbb.binary.tree.worker import BinaryWorker
from qbb.binary.upper.forest import Forest
from qbb.binary.upper.nodes import pack_with_start, unpack
from qbb.binary.upper.root import ForestRoot
from qbb.compiled.blas import blas_threads
from qbb.compiled.meter import MILLISECOND
from qbb.model.arrays import Floats
from qbb.proof.spill import SpillBuffer
from qbb.runtime.limits import Limits
from qbb.tree.tasks import NodeBatch, Report, Task, TaskWorker, collector


class ForestDetails(NamedTuple):
    sdps: int
    records: bytes  # for a proof


class ForestSource:
    """It lends one node at a time, with its warm start."""

    def __init__(self, forest: Forest, threads: ThreadPool) -> None:
        self._forest = forest
        self._threads = threads

    @property
    def waiting(self) -> int:
        self._forest.wind_up()  # what it was searching while there was no worker
        return self._forest.drop_pruned()

    def root(self) -> Callable[[], TaskWorker]:
        return functools.partial(ForestWorker, self._forest.root)

    def export(self, most: int) -> tuple[NodeBatch, int]:
        node = self._forest.take()
        assert node is not None
        return pack_with_start(node), 0

    def incumbent(self) -> Floats | None:
        return self._threads.workers[0].pool.x

    def absorb(self, batch: NodeBatch) -> None:
        self._forest.add(unpack(batch))

    def receive(self, task_id: int, report: Report[ForestDetails]) -> None:
        forest, worker = self._forest, self._threads.workers[0]
        if report.incumbent is not None:
            worker.adopt(report.incumbent)
        worker.note_pruned(report.pruned_bound)
        worker.w.oracle.state.calls += report.oracle_calls
        self._threads.chr_budgets[0].state.pruned += report.chr_pruned
        forest.sdps += report.details.sdps
        if forest.records is not None:
            forest.records.add(report.details.records)
        for batch in report.left:
            self.absorb(batch)


class ForestWorker:
    """It goes depth-first, and ends a step only between two nodes, so that no SDP is wasted."""

    def __init__(self, root: ForestRoot) -> None:
        self._root = replace(root, options=replace(root.options, threads=1))
        self._worker = BinaryWorker(root.form, root.options, Limits(None))
        self.listing = collector(root.options, self._worker.pool.rule)
        self._worker.pool.list_in(self.listing)
        self._threads = ThreadPool(self._worker, self._root.options)
        self._forest = Forest(self._root, self._threads, None)

    @property
    def value(self) -> float:
        return self._worker.pool.value

    def start(self, task: Task) -> None:
        if task.incumbent is not None:
            self._worker.adopt(task.incumbent)
        self._worker.pool.drain()
        self._worker.w.oracle.state.calls = 0
        self._threads.chr_budgets[0].state.pruned = 0
        records = SpillBuffer(None) if self._root.options.proving else None
        self._forest = Forest(self._root, self._threads, records)
        self._forest.depth_first = True
        self._forest.add(unpack(task.batch))

    def step(self, most_nodes: float) -> bool:
        forest, sdps = self._forest, self._forest.sdps
        with blas_threads(1):
            while forest.open_nodes and forest.sdps == sdps and forest.nodes < most_nodes:
                forest.advance(MILLISECOND, most_nodes - forest.nodes)
        return forest.open_nodes > 0 and forest.nodes < most_nodes

    def report(self) -> Report[ForestDetails]:
        forest, worker = self._forest, self._worker
        forest.wind_up()
        records = forest.records.drain() if forest.records else b""
        return Report(
            left=[pack_with_start(node) for node in forest.waiting],
            nodes=forest.nodes,
            work=forest.work,
            incumbent=worker.pool.x,
            pruned_bound=float(worker.best.state.pruned_bound),
            oracle_calls=int(worker.w.oracle.state.calls),
            chr_pruned=int(self._threads.chr_budgets[0].state.pruned),
            details=ForestDetails(forest.sdps, records),
            depths=forest.take_depths(),
        )

    def close(self) -> None:
        self._forest.close()
        self._worker.close()
