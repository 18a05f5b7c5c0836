"""One search tree over one reformulation, shared between the threads or a cluster's workers."""

import functools
import math

import numpy as np

from qbb.binary.bounds.certificate import BoundCertificate
from qbb.binary.sdp.repair import ConvexObjective
from qbb.binary.search.distributed import BinaryNodeSource
from qbb.binary.search.frontier import Frontier
from qbb.binary.search.threads import ThreadPool
from qbb.compiled.meter import MILLISECOND, UNLIMITED
from qbb.model.result import Status
from qbb.runtime.memory import memory_allowance
from qbb.tree.coordinator import Coordinator
from qbb.tree.tasks import NodeBatch

_WORK_FOR_A_THREAD = 2 * MILLISECOND  # that the tree has to take before it gets one more
_BATCH_SIZE = 32  # nodes that change hands at a time
_MOST_DIVES = 400
_MOST_CANDIDATES = 20_000  # open nodes to draw the dives from
# New records leave out CHR's vertices, and then the relaxed point, once all take so many bytes, or
# such a share of their allowance.
_VERTICES_UNTIL, _POINTS_UNTIL = 2**26, 2**28
_VERTICES_SHARE, _POINTS_SHARE = 0.125, 0.33


class ChoiceTree:
    def __init__(
        self,
        threads: ThreadPool,
        convex: ConvexObjective,
        chr_rate: float,
        certificate: BoundCertificate | None = None,
        batches: list[NodeBatch] | None = None,
    ) -> None:
        """Plant the root from the first worker's workspace, with the point and vertices there. Or
        take over `batches`, which hold the open nodes of an earlier run, and empty that list."""
        self._threads, self._worker = threads, threads.workers[0]
        self._worker.use(convex)
        self._terms = self._worker.w.objective.terms
        threads.chr_budgets[0].state.top = -np.inf
        self.certificate, self._spill_buffer = (
            certificate,
            certificate.spill if certificate else None,
        )
        self.frontiers = [
            Frontier(self._worker, threads.chr_budgets[0], self._terms, 0, self._spill_buffer)
        ]
        self.chr_rate = chr_rate  # CHR's credit from a node
        self.work = 0  # of one thread, so that it stands for the time taken
        self._allowance, self.coordinator = math.inf, None
        if (client := threads.options.client) is not None:
            source = BinaryNodeSource(
                threads, convex, chr_rate, self.frontiers[0], self._spill_buffer, self._quota
            )
            self.coordinator = Coordinator(client, source, self._worker.limits)
        if batches is not None:
            self._spawn(min(len(batches), self._most_threads))
            self.frontiers[0].skip_the_root()
            while batches:
                min(self.frontiers, key=lambda one: one.open_nodes).absorb(batches.pop(0))
        self.advance(0, 0)

    @property
    def _most_threads(self) -> int:
        return 1 if self.coordinator else self._threads.size

    @property
    def nodes(self) -> int:
        return sum(one.nodes for one in self.frontiers) + (
            self.coordinator.nodes if self.coordinator else 0
        )

    @property
    def open_nodes(self) -> int:
        return sum(one.open_nodes for one in self.frontiers) + (
            self.coordinator.exported if self.coordinator else 0
        )

    @property
    def open_bound(self) -> float:
        here = min(frontier.open_bound for frontier in self.frontiers)
        return min(here, self.coordinator.bound) if self.coordinator else here

    def batches(self) -> list[NodeBatch]:
        """All the open nodes. The arrays are good only until the search goes on."""
        exported = self.coordinator.batches() if self.coordinator else []
        return [batch for frontier in self.frontiers for batch in frontier.batches()] + exported

    def advance(self, budget: int, most_nodes: float) -> None:
        """Search on for about `budget` units of work a thread, and `most_nodes` nodes at most."""
        try:
            # A proof takes the first node that is named here for the root.
            if self.frontiers[0].nodes and self.coordinator and self.coordinator.ready(self.work):
                self.work += self.coordinator.advance(most_nodes)
            else:
                self._advance_here(budget, most_nodes)
        except MemoryError:
            self._worker.limits.stop(Status.MEMORY_LIMIT)
        if self.certificate is not None:
            self.certificate.open_bound = self.open_bound

    def _advance_here(self, budget: int, most_nodes: float) -> None:
        self._share_out()
        frontiers, meters = self.frontiers, [worker.meter for worker in self._threads.workers]
        busy = np.array([frontier.open_nodes > 0 for frontier in frontiers])
        allowed = np.zeros(busy.size, dtype=np.int64)
        each, odd = divmod(int(min(most_nodes, UNLIMITED)), max(int(busy.sum()), 1))
        allowed[busy] = each + (np.arange(busy.sum()) < odd)
        if not busy.all():  # come back soon, with nodes for the idle
            budget = min(budget, MILLISECOND)
        sizes, used = (
            [one.bytes for one in frontiers],
            sum(2 * one.store.state.used for one in frontiers),
        )
        for frontier in frontiers:
            frontier.chr_budget.state.chr_rate = self.chr_rate
            frontier.chr_budget.state.top = frontiers[0].chr_budget.state.top
            frontier.store.state.vertices = used < min(
                _VERTICES_UNTIL, _VERTICES_SHARE * self._allowance
            )
            frontier.store.state.points = used < min(_POINTS_UNTIL, _POINTS_SHARE * self._allowance)
        before = [int(meter.work) for meter in meters]

        def job(k: int) -> None:
            frontiers[k].advance(
                budget, int(allowed[k]), busy, functools.partial(self._quota, sizes, k)
            )

        self._threads.run(job, busy.size)
        self.work += max(int(m.work) - start for m, start in zip(meters, before, strict=True))

    def _quota(self, sizes: list[int], k: int) -> float:
        """The bytes that frontier k may grow to: its own, and its share of what none has."""
        held = sum(frontier.bytes for frontier in self.frontiers)
        self._allowance = memory_allowance(self._threads.options.memory_limit, held)
        return sizes[k] + (self._allowance - sum(sizes)) / len(sizes)

    def estimate(self, budget: int) -> float:
        """The work that is left for each thread or worker, from dives that take about `budget`."""
        frontier, worker = max(self.frontiers, key=lambda one: one.open_nodes), self._worker
        frontier.unstack()
        count = int(frontier.queue.state.length)
        among = np.arange(0, count, 1 + count // _MOST_CANDIDATES)
        room = np.clip(worker.best.state.cutoff - frontier.queue.bound[among], 0.0, 1e30)
        if not room.any():
            return 0.0
        chance = (room / room.max()) ** 3 + 1e-3
        chance /= chance.sum()
        drawn = worker.random.choice(among.size, max(_MOST_DIVES, budget // 10**6), p=chance)
        sizes = frontier.dive(frontier.queue.node[among[drawn]], budget)
        mean = float(np.mean(sizes / chance[drawn[: sizes.size]]))
        workers = max(self.coordinator.slots, 1) if self.coordinator else self._threads.size
        return mean * self.open_nodes / among.size / workers

    def _spawn(self, wanted: int) -> None:
        threads = self._threads
        threads.spawn(wanted)
        for k in range(len(self.frontiers), wanted):
            self.frontiers.append(
                Frontier(
                    threads.workers[k], threads.chr_budgets[k], self._terms, k, self._spill_buffer
                )
            )

    def _share_out(self) -> None:
        """Those with the best nodes give some to those with the worst, or with none."""
        self._spawn(min(1 + self.work // _WORK_FOR_A_THREAD, self.open_nodes, self._most_threads))
        ranked = sorted(self.frontiers, key=lambda one: (one.open_nodes < 2, one.open_bound))
        for giver, taker in zip(ranked[: len(ranked) // 2], reversed(ranked), strict=False):
            if not (
                taker.depth_first and taker.open_nodes
            ):  # a full heap has no room, and needs nothing
                giver.unstack()
                giver.give(taker, _BATCH_SIZE)
