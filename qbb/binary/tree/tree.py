"""One search tree over one reformulation, shared between the threads."""

import functools

import numpy as np

from qbb.binary.bounds.certificate import BoundCertificate
from qbb.binary.sdp.repair import ConvexObjective
from qbb.binary.tree.distributed import BinaryNodeSource
from qbb.binary.tree.frontier import Frontier
from qbb.binary.tree.threads import ThreadPool
from qbb.compiled.meter import MILLISECOND, UNLIMITED
from qbb.model.arrays import Floats
from qbb.tree.depths import taken
from qbb.tree.memory import MemoryPolicy
from qbb.tree.tasks import NodeBatch

_WORK_FOR_A_THREAD = 2 * MILLISECOND  # that the tree has to take before it gets one more
_BATCH_SIZE = 32  # nodes that change hands at a time
_MOST_DIVES = 400
_MOST_CANDIDATES = 20_000  # open nodes to draw the dives from
# New records leave out CHR's vertices, and then the relaxed point, once all take so many bytes,
# however much memory there is. So ten million nodes fit 2 GB.
_VERTICES_UNTIL, _POINTS_UNTIL = 2**26, 2**28


class ChoiceTree:
    def __init__(
        self,
        threads: ThreadPool,
        convex: ConvexObjective,
        chr_rate: float,
        certificate: BoundCertificate | None = None,
        batches: list[NodeBatch] | None = None,
    ) -> None:
        """Start at the root in the first worker's workspace, with the point and vertices there. Or
        take over `batches`, which hold the open nodes of an earlier run, and empty that list."""
        self._threads, self._worker = threads, threads.workers[0]
        self._worker.use(convex)
        self._terms = self._worker.w.objective.terms
        threads.chr_budgets[0].state.top = -np.inf
        self.certificate = certificate
        self._log = certificate.spill if certificate else None
        self.frontiers = [Frontier(self._worker, threads.chr_budgets[0], self._terms, 0, self._log)]
        self.chr_rate = chr_rate  # CHR's budget from a node
        self.work = 0  # of one thread, so that it stands for the time taken
        self.convex, self._remote_nodes = convex, 0
        self._memory = MemoryPolicy(threads.options.memory_limit)
        if batches is not None:
            self._spawn(min(len(batches), self._threads.size))
            self.frontiers[0].skip_the_root()
            while batches:
                min(self.frontiers, key=lambda one: one.open_nodes).absorb(batches.pop(0))
        self.advance(0, 0)
        if certificate is not None:
            certificate.open_bound = self.open_bound

    @property
    def nodes(self) -> int:
        return sum(one.nodes for one in self.frontiers) + self._remote_nodes

    @property
    def open_nodes(self) -> int:
        return sum(one.open_nodes for one in self.frontiers)

    @property
    def open_bound(self) -> float:
        return min(one.open_bound for one in self.frontiers)

    def batches(self) -> list[NodeBatch]:
        return [batch for frontier in self.frontiers for batch in frontier.batches()]

    def take_depths(self) -> Floats:
        return np.sum([taken(one.chr_budget.depths) for one in self.frontiers], axis=0)

    def node_source(self) -> BinaryNodeSource:
        return BinaryNodeSource(
            self._threads,
            self.convex,
            self.chr_rate,
            self.frontiers[0],
            self._log,
            self._quota,
        )

    def count_remote(self, nodes: int, work: int) -> None:
        self._remote_nodes, self.work = self._remote_nodes + nodes, self.work + work

    def advance(self, budget: int, most_nodes: float) -> None:
        """Search on for about `budget` units of work a thread, and `most_nodes` nodes at most."""
        self._share_out()
        frontiers, meters = self.frontiers, [worker.meter for worker in self._threads.workers]
        busy = np.array([frontier.open_nodes > 0 for frontier in frontiers])
        allowed = np.zeros(busy.size, dtype=np.int64)
        each, odd = divmod(int(min(most_nodes, UNLIMITED)), max(int(busy.sum()), 1))
        allowed[busy] = each + (np.arange(busy.sum()) < odd)
        if not busy.all():  # come back soon, with nodes for the idle
            budget = min(budget, MILLISECOND)
        sizes = [one.bytes for one in frontiers]
        used = sum(2 * one.store.state.used for one in frontiers)
        for frontier in frontiers:
            frontier.chr_budget.state.chr_rate = self.chr_rate
            frontier.chr_budget.state.top = frontiers[0].chr_budget.state.top
            store = frontier.store.state
            store.vertices = used < _VERTICES_UNTIL and self._memory.keeps_vertices(used)
            store.points = used < _POINTS_UNTIL and self._memory.keeps_warm_starts(used)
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
        return sizes[k] + (self._memory.measure(held) - sum(sizes)) / len(sizes)

    def estimate(self, budget: int) -> float:
        """The work that is left for each thread, from dives that take about `budget`."""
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
        return mean * self.open_nodes / among.size / self._threads.size

    def _spawn(self, wanted: int) -> None:
        threads = self._threads
        threads.spawn(wanted)
        for k in range(len(self.frontiers), wanted):
            self.frontiers.append(
                Frontier(threads.workers[k], threads.chr_budgets[k], self._terms, k, self._log)
            )

    def _share_out(self) -> None:
        """Those with the best nodes give some to those with the worst, or with none."""
        self._spawn(min(1 + self.work // _WORK_FOR_A_THREAD, self.open_nodes, self._threads.size))
        ranked = sorted(self.frontiers, key=lambda one: (one.open_nodes < 2, one.open_bound))
        for giver, taker in zip(ranked[: len(ranked) // 2], reversed(ranked), strict=False):
            # A full heap has no room, and needs nothing.
            if not (taker.depth_first and taker.open_nodes):
                giver.unstack()
                giver.give(taker, _BATCH_SIZE)
