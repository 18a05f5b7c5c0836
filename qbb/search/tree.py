"""One search tree over one reformulation, shared between the threads."""

import numpy as np

from qbb.compiled.meter import MILLISECOND, UNLIMITED
from qbb.proof.witness import Witness
from qbb.reformulate.repair import Convex
from qbb.search.crew import Crew
from qbb.search.frontier import Frontier

_WORK_FOR_A_THREAD = 2 * MILLISECOND  # that the tree has to take before it gets one more
_HANDFUL = 32  # nodes that change hands at a time
_MOST_DIVES = 400
_MOST_CANDIDATES = 20_000  # open nodes to draw the dives from


class Tree:
    def __init__(
        self, crew: Crew, convex: Convex, earned: float, witness: Witness | None = None
    ) -> None:
        """Plant the root from the first engine's workspace, with the point and vertices there."""
        self._crew, self._engine = crew, crew.engines[0]
        self._engine.use(convex)
        self._terms = self._engine.w.objective.terms
        crew.efforts[0].state.top = -np.inf
        self.witness, self._spool = witness, witness.spool if witness else None
        self.frontiers = [Frontier(self._engine, crew.efforts[0], self._terms, 0, self._spool)]
        self._earned = earned  # CHR's credit from a node
        self.work = 0  # of one thread, so that it stands for the time taken
        self.advance(0, 0)

    @property
    def nodes(self) -> int:
        return sum(frontier.nodes for frontier in self.frontiers)

    @property
    def open_nodes(self) -> int:
        return sum(frontier.open_nodes for frontier in self.frontiers)

    @property
    def open_bound(self) -> float:
        return min(frontier.open_bound for frontier in self.frontiers)

    def advance(self, budget: int, most_nodes: float) -> None:
        """Search on for about `budget` units of work a thread, and `most_nodes` nodes at most."""
        self._share_out()
        frontiers, meters = self.frontiers, [engine.meter for engine in self._crew.engines]
        busy = np.array([frontier.open_nodes > 0 for frontier in frontiers])
        allowed = np.zeros(busy.size, dtype=np.int64)
        each, odd = divmod(int(min(most_nodes, UNLIMITED)), max(int(busy.sum()), 1))
        allowed[busy] = each + (np.arange(busy.sum()) < odd)
        if not busy.all():  # come back soon, with nodes for the idle
            budget = min(budget, MILLISECOND)
        for frontier in frontiers:
            frontier.effort.state.earned = self._earned
            frontier.effort.state.top = frontiers[0].effort.state.top
        before = [int(meter.work) for meter in meters]
        self._crew.together(
            lambda k: frontiers[k].advance(budget, int(allowed[k]), busy), busy.size
        )
        self.work += max(int(m.work) - start for m, start in zip(meters, before, strict=True))
        if self.witness is not None:
            self.witness.open_bound = self.open_bound

    def estimate(self, budget: int) -> float:
        """The work that is left for each thread, from dives that take about `budget`."""
        frontier, engine = max(self.frontiers, key=lambda one: one.open_nodes), self._engine
        count = frontier.open_nodes
        among = np.arange(0, count, 1 + count // _MOST_CANDIDATES)
        room = np.clip(engine.best.state.cutoff - frontier.queue.bound[among], 0.0, 1e30)
        if not room.any():
            return 0.0
        chance = (room / room.max()) ** 3 + 1e-3
        chance /= chance.sum()
        drawn = engine.random.choice(among.size, _MOST_DIVES, p=chance)
        sizes = frontier.dive(frontier.queue.node[among[drawn]], budget)
        mean = float(np.mean(sizes / chance[drawn[: sizes.size]]))
        return mean * self.open_nodes / among.size / self._crew.size

    def _share_out(self) -> None:
        """Those with the best nodes give some to those with the worst, or with none."""
        crew, frontiers = self._crew, self.frontiers
        wanted = min(1 + self.work // _WORK_FOR_A_THREAD, self.open_nodes, crew.size)
        crew.hire(wanted)
        for k in range(len(frontiers), wanted):
            frontiers.append(
                Frontier(crew.engines[k], crew.efforts[k], self._terms, k, self._spool)
            )
        ranked = sorted(frontiers, key=lambda one: (one.open_nodes < 2, one.open_bound))
        for giver, taker in zip(ranked[: len(ranked) // 2], reversed(ranked), strict=False):
            giver.give(taker, _HANDFUL)
