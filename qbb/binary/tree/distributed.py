"""The 0-1 tree on a cluster: the coordinator's side, and a worker's."""

import functools
from collections.abc import Callable
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from qbb.binary.bounds.node import new_chr_budget
from qbb.binary.form.standard import StandardForm
from qbb.binary.log.spill import ChoiceTreeLog
from qbb.binary.log.steps import THREAD_SHIFT
from qbb.binary.sdp.repair import ConvexObjective
from qbb.binary.tree.frontier import Frontier
from qbb.binary.tree.threads import ThreadPool
from qbb.binary.tree.worker import BinaryWorker
from qbb.compiled.blas import blas_threads
from qbb.compiled.meter import MILLISECOND, UNLIMITED
from qbb.model.arrays import Floats
from qbb.model.options import Options
from qbb.runtime.limits import Limits
from qbb.tree.depths import taken
from qbb.tree.tasks import NodeBatch, Report, Task, TaskWorker, collector


class BinaryDetails(NamedTuple):
    """The incumbent's value, and the state and the pieces of the task's proof log."""

    value: float
    named: int
    leaves: float
    pieces: bytes


class BinaryNodeSource:
    def __init__(
        self,
        threads: ThreadPool,
        convex: ConvexObjective,
        chr_rate: float,
        frontier: Frontier,
        spill: ChoiceTreeLog | None,
        quota: Callable[[list[int], int], float],
    ) -> None:
        self._worker, self._options, self._convex = threads.workers[0], threads.options, convex
        self._chr_rate, self._frontier = chr_rate, frontier
        self._log, self._quota = spill, quota

    @property
    def waiting(self) -> int:
        frontier, best = self._frontier, self._worker.best.state
        if frontier.open_nodes and (bound := frontier.open_bound) >= self._worker.pool.cutoff:
            best.pruned_bound = min(best.pruned_bound, bound)
            frontier.clear()
        return frontier.open_nodes

    def root(self) -> Callable[[], TaskWorker]:
        chr_budget = self._chr_rate, float(self._frontier.chr_budget.state.top)
        convex = self._convex._replace(dual_solution=None)
        return functools.partial(
            BinaryTaskWorker, self._worker.form, self._options, convex, chr_budget
        )

    def export(self, most: int) -> tuple[NodeBatch, int]:
        batch = self._frontier.export(most)
        return batch, self._log.reserve() if self._log else 0

    def incumbent(self) -> Floats | None:
        return self._worker.pool.x

    def absorb(self, batch: NodeBatch) -> None:
        self._frontier.absorb(batch, self._quota([self._frontier.bytes], 0))

    def receive(self, task_id: int, report: Report[BinaryDetails]) -> None:
        worker, details = self._worker, report.details
        if report.incumbent is not None and details.value < worker.best.state.value:
            worker.adopt(report.incumbent)
        worker.note_pruned(report.pruned_bound)
        worker.w.oracle.state.calls += report.oracle_calls
        self._frontier.chr_budget.state.pruned += report.chr_pruned
        if self._log is not None:
            state = self._log.states[task_id]
            state.named, state.leaves = details.named, details.leaves
            self._log.add(details.pieces)
        for batch in report.left:
            self.absorb(batch)


class BinaryTaskWorker:
    """It goes depth-first, so that what it hands back is one path's worth of nodes."""

    def __init__(
        self,
        form: StandardForm,
        options: Options,
        convex: ConvexObjective,
        chr_budget: tuple[float, float],
    ) -> None:
        self._stack = ExitStack()
        self._worker = worker = self._stack.enter_context(BinaryWorker(form, options, Limits(None)))
        self.listing = collector(options, worker.pool.rule)
        worker.pool.list_in(self.listing)
        with blas_threads(1):
            worker.use(convex)
        own = new_chr_budget(form.model, options.bound)
        own.state.chr_rate, own.state.top = chr_budget
        self._log = None if options.proof is None else ChoiceTreeLog(None)
        self._frontier = Frontier(worker, own, worker.w.objective.terms, 0, self._log)
        self._frontier.skip_the_root()
        self._frontier.go_depth_first(for_good=True)
        self._nodes = self._work = 0

    @property
    def value(self) -> float:
        return float(self._worker.best.state.value)

    def start(self, task: Task) -> None:
        worker, frontier = self._worker, self._frontier
        if task.incumbent is not None:
            worker.adopt(task.incumbent)
        worker.pool.drain()
        frontier.clear()
        frontier.absorb(task.batch)
        frontier.w.log.state.named = task.task_id << THREAD_SHIFT
        worker.w.oracle.state.calls = frontier.chr_budget.state.pruned = 0
        self._nodes, self._work = frontier.nodes, int(worker.meter.work)

    def step(self, most_nodes: float) -> bool:
        frontier, last = self._frontier, self._nodes + most_nodes
        frontier.advance(
            10 * MILLISECOND, int(min(last - frontier.nodes, UNLIMITED)), np.ones(1, bool)
        )
        return frontier.open_nodes > 0 and frontier.nodes < last

    def report(self) -> Report[BinaryDetails]:
        worker, frontier = self._worker, self._frontier
        log = frontier.w.log.state
        pieces = self._log.drain() if self._log else b""
        details = BinaryDetails(self.value, int(log.named), float(log.leaves), pieces)
        counts = int(worker.w.oracle.state.calls), int(frontier.chr_budget.state.pruned)
        left = [{name: array.copy() for name, array in one.items()} for one in frontier.batches()]
        work = int(worker.meter.work) - self._work
        return Report(
            left,
            frontier.nodes - self._nodes,
            work,
            worker.pool.x,
            float(worker.best.state.pruned_bound),
            *counts,
            details,
            taken(frontier.chr_budget.depths),
        )

    def close(self) -> None:
        self._stack.close()
