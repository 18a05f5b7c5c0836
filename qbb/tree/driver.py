"""The driver that every search runs under.

A search decides how its effort is spent: which root to bound, and when to start a tree. It asks the
driver to advance that tree, a slice of some milliseconds at a time. The driver does the rest: the
limits, the node count, progress, checkpoints, the run's heuristic, Dask's workers, the estimate and
the status.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Protocol

import numpy as np

from qbb.model.arrays import Floats
from qbb.model.result import Progress, RootBounds, Status
from qbb.runtime.outcome import CertifiedPart, Forecast, ListedPoint, Outcome
from qbb.runtime.reporter import is_due
from qbb.tree.checkpoint import RunningSearch, SavedSearch
from qbb.tree.context import RunContext
from qbb.tree.coordinator import Coordinator, NodeSource
from qbb.tree.pool import SolutionPool
from qbb.tree.shared import SharedRoot
from qbb.tree.tasks import NodeBatch

_ESTIMATE_SHARE = 0.3  # of the time so far, for the dives of an estimate


class Tree(Protocol):
    """A node loop with its open nodes. Those that Dask's workers have are not counted here."""

    @property
    def nodes(self) -> int: ...

    @property
    def work(self) -> int: ...

    @property
    def open_nodes(self) -> int: ...

    @property
    def open_bound(self) -> float: ...

    def advance(self, budget: int, most_nodes: float) -> None: ...

    def count_remote(self, nodes: int, work: int) -> None:
        """Add what Dask's workers have done. The work is that of one of them."""

    def take_depths(self) -> Floats:
        """Return the counts by depth since the last call."""

    def batches(self) -> list[NodeBatch]:
        """Return all the open nodes. The arrays are good only until the tree advances."""


class Search(ABC):
    """What the driver needs of a search. Bounds are in the units of its pool."""

    pool: SolutionPool
    size: int  # its variables
    unbounded = False
    far_point: Floats | None = None  # if it ended in order to be measured from there

    def __init__(self, context: RunContext) -> None:
        self.context = context
        self.options = context.options
        self.limits = context.limits
        self.driver = Driver(context)

    def solve(self, start: Floats | None) -> Outcome:
        return self.driver.run(self, start)

    @abstractmethod
    def run(self, start: Floats | None) -> None:
        """Search until the gap is closed, a limit is reached, or nothing more can be done."""

    @property
    @abstractmethod
    def closed(self) -> bool:
        """Whether no point that matters is left to find."""

    @property
    @abstractmethod
    def bound(self) -> float:
        """A bound that holds for every point, at any moment."""

    @property
    @abstractmethod
    def root_bounds(self) -> RootBounds: ...

    @property
    @abstractmethod
    def counts(self) -> tuple[int, int]:
        """The oracle's calls, and the nodes that only CHR pruned."""

    @abstractmethod
    def estimate(self, seconds: float) -> Forecast | None:
        """Estimate what is left, by dives of about this long. The search ends with that."""

    @property
    def open_nodes(self) -> int:
        return self.driver.open_nodes

    @property
    def work(self) -> float:
        """The work so far, with that of a root which will give the run's heuristic no turn."""
        return self.driver.work

    @property
    def work_beside_trees(self) -> int:
        """The work on its bounds that its trees leave out of their own."""
        return 0

    def key(self) -> str | None:
        """Return what a checkpoint saves it under, or None if it saves nothing of its own."""
        return None

    def snapshot(self) -> SavedSearch | None:
        """Return what resumes its tree beside the incumbent and the open nodes, if it has one."""
        return None

    def certify(self) -> list[CertifiedPart]:
        """Return the certified bound of each part, for the proof of a 0-1 problem."""
        return []

    def after_slice(self) -> None:  # noqa: B027
        """Take in what the tree has shown."""

    def close(self) -> None:  # noqa: B027
        """End its threads."""


class Driver:
    _search: Search

    def __init__(self, context: RunContext) -> None:
        self._context = context
        self._run = context.run
        self._limits = context.limits
        self._file = context.checkpoint
        self._reported: Progress | None = None
        self._shared_work = 0.0  # the search's, as far as the heuristic has had its share of it
        self._offered: Floats | None = None  # the run's incumbent, when the search last got it
        limit = context.options.node_limit
        self._node_limit = math.inf if limit is None else limit
        self._tree: Tree | None = None
        self._coordinator: Coordinator | None = None
        self._key: str | None = None
        self._saves = False  # whether the checkpoint's entry is this search's to replace
        self.nodes = self.work = 0  # of all its trees; the work is that of one thread or worker
        self.resumed = False

    def run(self, search: Search, start: Floats | None) -> Outcome:
        self._search = search
        try:
            if self._file and (key := search.key()):
                self._key = key
                self._file.claim(key)
            try:
                search.run(self._better_start(start))
            except KeyboardInterrupt:
                self._limits.interrupt()
            finally:
                self._leave_tree()
            if self._file and self._key and (self._saves or not self._file.peek(self._key)):
                self._file.put(self._key, self._snapshot())
            self._run.work += search.work_beside_trees
            return self._outcome()
        finally:
            search.close()
            del self._search  # so that its nodes are freed without waiting for the collector

    @property
    def open_nodes(self) -> int:
        lent = self._coordinator.exported if self._coordinator else 0
        return lent + (self._tree.open_nodes if self._tree else 0)

    @property
    def open_bound(self) -> float:
        """The lowest bound among the open nodes, wherever they are."""
        assert self._tree is not None
        lent = self._coordinator.bound if self._coordinator else math.inf
        return min(self._tree.open_bound, lent)

    @property
    def slots(self) -> int:
        """How many of Dask's workers share the tree, or 1."""
        return max(self._coordinator.slots, 1) if self._coordinator else 1

    @property
    def finished(self) -> bool:
        """Whether the search is closed and has opened its root, as even a closed tree does."""
        return self._search.closed and (self.nodes > 0 or self.resumed)

    def may_go_on(self) -> bool:
        """Return whether the tree is to be advanced."""
        if self._limits.reached() or self.finished:
            return False
        if self.nodes >= self._node_limit:
            self._limits.stop(Status.NODE_LIMIT)
        return self.nodes < self._node_limit

    def start_tree(self, tree: Tree, source: NodeSource | None) -> None:
        """Replace the last tree. Without a `source`, Dask's workers get none of its nodes."""
        self._leave_tree()
        self._tree = tree
        self._coordinator = None
        if source is not None and self._context.client is not None:
            self._coordinator = Coordinator(self._context, source, self._search.pool)
        if self._file:
            self._file.start_afresh_unless_claimed()

    def advance(self, budget: int) -> None:
        """Search one slice of the tree, of about `budget` units of work."""
        tree, coordinator = self._tree, self._coordinator
        left = self._node_limit - self.nodes
        assert tree is not None
        nodes, work = tree.nodes, tree.work
        try:
            with self._limits.timing("tree"):
                # The root is opened here, since a proof takes the first node that is named for it.
                if coordinator and nodes and left > 0 and coordinator.ready(work):
                    tree.count_remote(*coordinator.advance(left))
                else:
                    tree.advance(budget, left)
        except MemoryError:
            self._limits.stop(Status.MEMORY_LIMIT)
        finally:
            self.nodes += tree.nodes - nodes
            self.work += tree.work - work
            self._run.work += tree.work - work
        self._search.after_slice()
        self.attend()

    def count_node_sdps(self, count: int) -> None:
        self._run.node_sdps += count

    def attend(self) -> None:
        """Do what is due between two steps of a search: report, give turns and save."""
        self.report()
        self._let_heuristic_run()
        if self._context.between_steps is not None:
            self._context.between_steps()
        self.save_if_due()

    def report(self, always: bool = False) -> None:
        """Tell the run where the search stands, if it is time or `always`."""
        if not (always or is_due(self._reported, self._objective(), self._limits.seconds())):
            return
        self._reported = now = self._progress()
        if self._context.listener is None:
            self._run.report(now, always)
        else:
            self._context.listener(now, self._search.pool, always)
        if self._key is not None and self._tree is None:  # a first root may take minutes
            self.save_if_due()

    def _let_heuristic_run(self) -> None:
        """Give the run's heuristic its share of the work, and the search any better point."""
        if self._run.heuristic is None:
            return
        work = self._search.work
        with self._limits.timing("root"):
            self._run.heuristic.take_turn(work - self._shared_work, self.save_if_due)
            self._shared_work = work
            if (x := self._run.incumbent.x) is not None and x is not self._offered:
                self._offered = x
                self._search.pool.offer_near(self._context.project(x))

    def _better_start(self, start: Floats | None) -> Floats | None:
        """Return the start, or the heuristic's point if that is better."""
        self._let_heuristic_run()
        pool = self._search.pool
        if self._offered is None or not pool.has_point:
            return start
        if start is not None:
            pool.offer_near(start)
        return pool.x

    def shared_root(self) -> SharedRoot | None:
        """Return the root that this search has to use, and never improve on."""
        roots = self._context.roots
        return None if roots is None else roots.given.get(self._search.key() or "")

    def share_root(self, objective: object) -> None:
        """Note the root of the present tree, and the incumbent."""
        if (roots := self._context.roots) is not None and (key := self._search.key()):
            roots.made[key] = SharedRoot(objective, self._search.pool.x)

    def restore(self, with_tree: bool = True) -> SavedSearch | None:
        """Offer the checkpoint's point to the pool. Return the saved search if it has a tree, which
        stays in the checkpoint until `take_nodes`."""
        file, pool = self._file, self._search.pool
        if file is None or self._key is None:
            return None
        saved = file.peek(self._key)
        if saved is not None and pool.listing is not None:
            pool.listing.add(
                zip(saved.arrays["values"].tolist(), saved.arrays["listed"], strict=True)
            )
            pool.listing.lower_cutoff(saved.metadata["list_cutoff"])
        if saved is not None and "x" in saved.arrays:
            pool.offer(saved.arrays["x"])
        else:
            if (x := self._run.incumbent.x) is not None:
                pool.offer_near(self._context.project(x))
            if (x := file.stray_point(self._search.size)) is not None:
                pool.offer_near(x)
        if saved is not None and saved.has_tree:
            return saved if with_tree else None
        self._saves = with_tree
        return None

    def take_nodes(self, saved: SavedSearch) -> list[NodeBatch] | None:
        """Return the saved nodes, or None if the gap is so much narrower now that what the saved
        tree pruned counts again."""
        assert self._file is not None
        assert self._key is not None
        self._file.remove(self._key)
        self._saves = True
        batches = saved.take_batches()
        stale = not saved.reusable and saved.metadata["dropped"] < self._search.pool.cutoff
        return None if stale else batches

    def save_if_due(self) -> None:
        if self._file is None or not self._file.due:
            return
        self._run.incumbent.offer(self._context.postsolve(self._search.pool.x))
        if self._key is not None and self._saves:
            self._run.save_if_due(RunningSearch(self._key, self._snapshot))
        else:
            self._run.save_if_due()

    def _snapshot(self) -> SavedSearch:
        saved, pool = self._search.snapshot(), self._search.pool
        if saved is None or self._tree is None:
            saved = SavedSearch({"name": None})
        else:
            lent = self._coordinator.batches() if self._coordinator else []
            saved.add_batches(self._tree.batches() + lent)
        if (x := pool.x) is not None:
            saved.arrays["x"] = x
        if pool.listing is not None:
            points = pool.listing.points
            saved.metadata["list_cutoff"] = pool.listing.cutoff
            saved.arrays["values"] = np.array([value for value, _ in points])
            saved.arrays["listed"] = np.array([point for _, point in points])
        return saved

    def _leave_tree(self) -> None:
        if self._tree is not None:
            self._run.depths.add(self._tree.take_depths())
        if self._coordinator is not None:
            self._coordinator.abandon()

    def _objective(self) -> float | None:
        pool = self._search.pool
        return pool.user_value(pool.value) if pool.has_point else None

    def _progress(self) -> Progress:
        search, pool = self._search, self._search.pool
        bound = -math.inf if search.unbounded else search.bound
        return Progress(
            seconds=self._limits.seconds(),
            nodes=self.nodes,
            open_nodes=search.open_nodes,
            objective=self._objective(),
            bound=pool.user_value(bound),
            gap=pool.gap(bound),
        )

    def _outcome(self) -> Outcome:
        search, pool, limits = self._search, self._search.pool, self._limits
        status = limits.reached()
        last = self._progress()
        x = pool.x
        if search.unbounded:
            status = Status.UNBOUNDED
        elif search.closed:
            status = Status.INFEASIBLE if x is None else Status.OPTIMAL
            last = replace(last, open_nodes=0)
        oracle_calls, chr_pruned = search.counts
        certified = search.certify() if search.options.proving else []
        outcome = Outcome(status, x, last, search.root_bounds, oracle_calls, chr_pruned, certified)
        if (listing := pool.listing) is not None:
            listed = [ListedPoint(pool.user_value(value), point) for value, point in listing.points]
            outcome = replace(outcome, listed=listed, list_complete=listing.complete)
        if self._context.forecast and status == Status.TIME_LIMIT:
            with limits.lifted():
                forecast = search.estimate(_ESTIMATE_SHARE * limits.seconds())
            outcome = replace(outcome, forecast=forecast)
        return outcome
