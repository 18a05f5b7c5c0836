"""The 0-1 tree on a cluster: the coordinator's side, and a worker's."""

import functools
from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from qbb.binary.bounds.node import new_effort
from qbb.binary.form.standard import StandardForm
from qbb.binary.log.spill import Spool
from qbb.binary.log.steps import THREAD_SHIFT
from qbb.binary.sdp.repair import Convex
from qbb.binary.search.crew import Crew
from qbb.binary.search.engine import Engine
from qbb.binary.search.frontier import Frontier
from qbb.compiled.blas import blas_threads
from qbb.compiled.meter import MILLISECOND, UNLIMITED
from qbb.model.arrays import Floats
from qbb.model.options import Options
from qbb.runtime.limits import Limits
from qbb.tree.tasks import Hand, Parcel, Report, Task


class BinaryLender:
    def __init__(
        self,
        crew: Crew,
        convex: Convex,
        earned: float,
        frontier: Frontier,
        spool: Spool | None,
        quota: Callable[[list[int], int], float],
    ) -> None:
        self._engine, self._options, self._convex = crew.engines[0], crew.options, convex
        self._earned, self._frontier, self._spool, self._quota = earned, frontier, spool, quota

    @property
    def waiting(self) -> int:
        frontier, best = self._frontier, self._engine.best.state
        if frontier.open_nodes and (bound := frontier.open_bound) >= best.cutoff:
            best.dropped = min(best.dropped, bound)
            frontier.clear()
        return frontier.open_nodes

    def root(self) -> Callable[[], Hand]:
        options = self._options.portable()
        effort = self._earned, float(self._frontier.effort.state.top)
        convex = self._convex._replace(recipe=None)
        return functools.partial(BinaryHand, self._engine.form, options, convex, effort)

    def lend(self, most: int) -> tuple[Parcel, int]:
        return self._frontier.lend(most), self._spool.reserve() if self._spool else 0

    def incumbent(self) -> Floats | None:
        return self._engine.best_point()

    def absorb(self, parcel: Parcel) -> None:
        self._frontier.absorb(parcel, self._quota([self._frontier.bytes], 0))

    def receive(self, ticket: int, report: Report) -> None:
        engine, notes = self._engine, report.notes
        if report.incumbent is not None and notes["value"] < engine.best.state.value:
            engine.adopt(report.incumbent)
        engine.best.state.dropped = min(engine.best.state.dropped, notes["dropped"])
        engine.w.oracle.state.calls += notes["calls"]
        self._frontier.effort.state.pruned += notes["pruned"]
        if self._spool is not None:
            state = self._spool.states[ticket]
            state.named, state.leaves = notes["named"], notes["leaves"]
            self._spool.add(notes["pieces"])
        for parcel in report.left:
            self.absorb(parcel)


class BinaryHand:
    """It goes depth-first, so that what it hands back is one path's worth of nodes."""

    def __init__(
        self, form: StandardForm, options: Options, convex: Convex, effort: tuple[float, float]
    ) -> None:
        self._stack = ExitStack()
        self._engine = engine = self._stack.enter_context(Engine(form, options, Limits(None)))
        with blas_threads(1):
            engine.use(convex)
        own = new_effort(form.model, options.bound)
        own.state.earned, own.state.top = effort
        self._spool = None if options.proof is None else Spool(None)
        self._frontier = Frontier(engine, own, engine.w.objective.terms, 0, self._spool)
        self._frontier.skip_the_root()
        self._frontier.go_deep(for_good=True)
        self._nodes = self._work = 0

    @property
    def value(self) -> float:
        return float(self._engine.best.state.value)

    def start(self, task: Task) -> None:
        engine, frontier = self._engine, self._frontier
        if task.incumbent is not None:
            engine.adopt(task.incumbent)
        frontier.clear()
        frontier.absorb(task.parcel)
        frontier.w.trail.state.named = task.ticket << THREAD_SHIFT
        engine.w.oracle.state.calls = frontier.effort.state.pruned = 0
        self._nodes, self._work = frontier.nodes, int(engine.meter.work)

    def step(self, most_nodes: float) -> bool:
        frontier, last = self._frontier, self._nodes + most_nodes
        frontier.advance(
            10 * MILLISECOND, int(min(last - frontier.nodes, UNLIMITED)), np.ones(1, bool)
        )
        return frontier.open_nodes > 0 and frontier.nodes < last

    def report(self) -> Report:
        engine, frontier = self._engine, self._frontier
        notes = {
            "value": self.value,
            "dropped": float(engine.best.state.dropped),
            "calls": int(engine.w.oracle.state.calls),
            "pruned": int(frontier.effort.state.pruned),
            "named": int(frontier.w.trail.state.named),
            "leaves": float(frontier.w.trail.state.leaves),
            "pieces": self._spool.drain() if self._spool else b"",
        }
        left = [{name: array.copy() for name, array in one.items()} for one in frontier.parcels()]
        work = int(engine.meter.work) - self._work
        return Report(left, frontier.nodes - self._nodes, work, engine.best_point(), notes)

    def close(self) -> None:
        self._stack.close()
