"""The state of a run over boxes: its tree, its proven bound and its progress."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from qbb.boxes.convex import BoxObjective
from qbb.boxes.distributed import BoxNodeSource
from qbb.boxes.incumbent import BoxPool
from qbb.boxes.log import BoxTreeLog
from qbb.boxes.model import BoxModel
from qbb.boxes.nodes import ROOT, Node
from qbb.boxes.root import BoxRoot
from qbb.boxes.tree import BoxTree
from qbb.boxes.worker import BoxWorker
from qbb.compiled.meter import MILLISECOND
from qbb.formats.output import folder_for
from qbb.model.arrays import Floats
from qbb.model.options import Options
from qbb.model.problem import Problem
from qbb.model.result import Progress, RootBounds, Status
from qbb.runtime.limits import Limits
from qbb.runtime.memory import memory_allowance
from qbb.runtime.reporter import Listeners, Reporter
from qbb.tree.coordinator import Coordinator

SLICE = 5 * MILLISECOND
_FIRST_LOOK = 2**20  # bytes of open nodes, below which the memory is not looked at
# As shares of the nodes' allowance, which leave room for a copy in a checkpoint:
_NO_WARM_STARTS, _DEPTH_FIRST, _SHALLOW = 0.25, 0.6, 0.4


@dataclass
class BoxCertificate:
    """What a proof is written from. The `bound` is the model's."""

    groups: list[dict[str, Any]] = field(default_factory=list)
    convex: BoxObjective | None = None
    log: BoxTreeLog | None = None
    bound: float = -math.inf
    tolerance_gain: float = 0.0
    ray: list[int] | None = None


class BoxState:
    def __init__(
        self, problem: Problem, options: Options, limits: Limits, listeners: Listeners
    ) -> None:
        self.model, self.options, self.limits = BoxModel(problem), options, limits
        self.pool, self.proving = (
            BoxPool(self.model, options.gap, options.abs_gap),
            options.proof is not None,
        )
        self.worker, self.certificate = (
            BoxWorker(self.model, self.pool, limits, options.bound),
            BoxCertificate(),
        )
        self.reporter, self.root_bounds = Reporter(limits, listeners), RootBounds()
        self.tree: BoxTree | None = None
        self.log: BoxTreeLog | None = None  # the tree's
        self.coordinator: Coordinator | None = None
        self.nodes, self.unbounded, self.resumed = 0, False, False
        self.far_point: Floats | None = None  # if the search ended to start again from there
        self.may_move = False  # whether it may
        self.work = 0  # of all trees, for one worker
        self.between_steps: Callable[[], None] = lambda: None
        self._allowance: float | None = None

    @property
    def open_bound(self) -> float:
        assert self.tree is not None
        return min(self.tree.open.bound, self.coordinator.bound if self.coordinator else math.inf)

    @property
    def exhausted(self) -> bool:
        return self.tree is not None and self.open_bound >= self.pool.cutoff

    @property
    def closed(self) -> bool:
        cutoff = self.pool.cutoff
        settled = self.tree is not None and self.tree.unresolved_bound >= cutoff
        return self.certificate.bound >= cutoff or (settled and self.exhausted)

    def start_tree(
        self, root: BoxRoot, scouting: bool = False, nodes: list[Node] | None = None
    ) -> BoxTree:
        """A new tree, or one with a checkpoint's `nodes`. A `scouting` one stays here."""
        self.recall()
        self.log = self.coordinator = None
        if self.options.proof is not None and not scouting:
            self.log = BoxTreeLog(folder_for(self.options.proof))
        self.tree = BoxTree(self.worker, root.g, root.lo, root.hi, self.log)
        if self.log is not None and nodes is None:
            self.tree.note(root.relaxed)
            self.log.finish(0, 0)
        self.tree.open.add([ROOT] if nodes is None else nodes)
        if self.options.client is not None and not scouting:
            source = BoxNodeSource(self.worker, self.options, self.tree, root.x)
            self.coordinator = Coordinator(self.options.client, source, self.limits)
        return self.tree

    def recall(self) -> None:
        """Take back what the workers have."""
        if self.coordinator is not None:
            self.coordinator.abandon()

    def describe(self, root: BoxRoot, rounds: int = 0) -> None:
        assert self.tree is not None
        self.tree.raise_root(root.continuous if self.proving else root.bound)
        if root.hull is not None and self.options.bound == "chr":
            self.tree.root_vertices = root.hull.vertices
        self.root_bounds = root.describe(self.options.bound != "continuous", rounds)
        if not self.proving:
            self.certificate.bound = max(self.certificate.bound, root.bound)
        self.reporter.tell(self.progress(), True)

    def advance(self, budget: int = SLICE) -> bool:
        """Return whether there is more to do."""
        tree, limit, coordinator = self.tree, self.options.node_limit, self.coordinator
        assert tree is not None
        if self.closed and (self.nodes or self.resumed):
            return False
        before, work = tree.nodes, tree.work
        left = math.inf if limit is None else limit - self.nodes
        try:
            with self.limits.timing("tree"):
                if coordinator and tree.nodes and left and coordinator.ready(self.work):
                    self.work += coordinator.advance(left)
                else:
                    tree.advance(budget, left)
        except MemoryError:
            self.limits.stop(Status.MEMORY_LIMIT)
        finally:
            self.nodes, self.work = self.nodes + tree.nodes - before, self.work + tree.work - work
        if tree.ray is not None:
            return False
        if tree.nodes - before >= left:
            self.limits.stop(Status.NODE_LIMIT)
        self._mind_the_memory(tree)
        self.reporter.tell(self.progress(), False)
        self.between_steps()
        return not (self.limits.reached() or self.exhausted or self.closed)

    def _mind_the_memory(self, tree: BoxTree) -> None:
        held = tree.open.bytes
        if self._allowance is None and held > _FIRST_LOOK:
            self._allowance = memory_allowance(self.options.memory_limit, held)
        if self._allowance is not None:
            share = _SHALLOW if tree.open.depth_first else _DEPTH_FIRST
            tree.open.depth_first = held >= share * self._allowance
            tree.no_warm_starts = (
                held > _NO_WARM_STARTS * self._allowance and not tree.open.depth_first
            )

    def progress(self) -> Progress:
        tree, pool, certificate = self.tree, self.pool, self.certificate
        if tree is not None and (self.log or not self.proving):
            bound = min(self.open_bound, tree.pruned_bound, tree.unresolved_bound)
            if bound >= certificate.bound:
                certificate.bound, certificate.convex, certificate.log = (
                    bound,
                    tree.g.convex,
                    self.log,
                )
                certificate.tolerance_gain = tree.tolerance_gain
        # What a point may gain from the tolerance counts, as far as that keeps a closed gap closed.
        lowered = max(
            certificate.bound - certificate.tolerance_gain,
            pool.cutoff if self.closed else -math.inf,
        )
        bound = -math.inf if self.unbounded else pool.proven(min(lowered, certificate.bound))
        return Progress(
            seconds=self.limits.seconds(),
            nodes=self.nodes,
            open_nodes=(len(tree.open) if tree else 0)
            + (self.coordinator.exported if self.coordinator else 0),
            objective=None if pool.x is None else self.model.user_value(pool.value),
            bound=self.model.user_value(bound),
            gap=pool.gap(bound),
        )
