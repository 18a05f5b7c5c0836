"""The state of a run over boxes: its tree, its proven bound and its progress."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from qbb.boxes.convex import Convex
from qbb.boxes.distributed import BoxLender
from qbb.boxes.incumbent import Best
from qbb.boxes.log import Recorder
from qbb.boxes.model import Model
from qbb.boxes.nodes import ROOT, Node
from qbb.boxes.root import Root
from qbb.boxes.tools import Tools
from qbb.boxes.tree import Tree
from qbb.compiled.meter import MILLISECOND
from qbb.formats.output import folder_for
from qbb.model.arrays import Floats
from qbb.model.options import Options
from qbb.model.problem import Problem
from qbb.model.result import Progress, RootBounds, Status
from qbb.runtime.limits import Limits
from qbb.runtime.memory import memory_allowance
from qbb.runtime.reporter import Listeners, Reporter
from qbb.tree.coordinator import Loans

SLICE = 5 * MILLISECOND
_FIRST_LOOK = 2**20  # bytes of open nodes, below which the memory is not looked at
# As shares of the nodes' allowance, which leave room for a copy in a checkpoint:
_FRUGAL, _DEEP, _SHALLOW = 0.25, 0.6, 0.4


@dataclass
class Witness:
    """What a proof is written from. The `bound` is the model's."""

    groups: list[dict[str, Any]] = field(default_factory=list)
    convex: Convex | None = None
    recorder: Recorder | None = None
    bound: float = -math.inf
    tolerance_gain: float = 0.0
    ray: list[int] | None = None


class Course:
    def __init__(
        self, problem: Problem, options: Options, limits: Limits, listeners: Listeners
    ) -> None:
        self.model, self.options, self.limits = Model(problem), options, limits
        self.best, self.strict = (
            Best(self.model, options.gap, options.abs_gap),
            options.proof is not None,
        )
        self.tools, self.witness = Tools(self.model, self.best, limits, options.bound), Witness()
        self.reporter, self.root_bounds = Reporter(limits, listeners), RootBounds()
        self.tree: Tree | None = None
        self.recorder: Recorder | None = None  # the tree's
        self.loans: Loans | None = None
        self.nodes, self.unbounded, self.resumed = 0, False, False
        self.far_point: Floats | None = None  # if the search ended to start again from there
        self.may_move = False  # whether it may
        self.work = 0  # of all trees, for one worker
        self.between_steps: Callable[[], None] = lambda: None
        self._allowance: float | None = None

    @property
    def open_bound(self) -> float:
        assert self.tree is not None
        return min(self.tree.open.bound, self.loans.bound if self.loans else math.inf)

    @property
    def exhausted(self) -> bool:
        return self.tree is not None and self.open_bound >= self.best.cutoff

    @property
    def closed(self) -> bool:
        cutoff = self.best.cutoff
        settled = self.tree is not None and self.tree.unsettled >= cutoff
        return self.witness.bound >= cutoff or (settled and self.exhausted)

    def plant(self, root: Root, scouting: bool = False, nodes: list[Node] | None = None) -> Tree:
        """A new tree, or one with a checkpoint's `nodes`. A `scouting` one stays here."""
        self.recall()
        self.recorder = self.loans = None
        if self.options.proof is not None and not scouting:
            self.recorder = Recorder(folder_for(self.options.proof))
        self.tree = Tree(self.tools, root.g, root.lo, root.hi, self.recorder)
        if self.recorder is not None and nodes is None:
            self.tree.note(root.relaxed)
            self.recorder.finish(0, 0)
        self.tree.open.add([ROOT] if nodes is None else nodes)
        if self.options.client is not None and not scouting:
            lender = BoxLender(self.tools, self.options, self.tree, root.x)
            self.loans = Loans(self.options.client, lender, self.limits)
        return self.tree

    def recall(self) -> None:
        """Take back what the workers have."""
        if self.loans is not None:
            self.loans.abandon()

    def describe(self, root: Root, rounds: int = 0) -> None:
        assert self.tree is not None
        self.tree.raise_root(root.continuous if self.strict else root.bound)
        if root.hull is not None and self.options.bound == "chr":
            self.tree.root_vertices = root.hull.vertices
        self.root_bounds = root.describe(self.options.bound != "continuous", rounds)
        if not self.strict:
            self.witness.bound = max(self.witness.bound, root.bound)
        self.reporter.tell(self.progress(), True)

    def advance(self, budget: int = SLICE) -> bool:
        """Return whether there is more to do."""
        tree, limit, loans = self.tree, self.options.node_limit, self.loans
        assert tree is not None
        if self.closed and (self.nodes or self.resumed):
            return False
        before, work = tree.nodes, tree.work
        left = math.inf if limit is None else limit - self.nodes
        try:
            with self.limits.timing("tree"):
                if loans and tree.nodes and left and loans.ready(self.work):
                    self.work += loans.advance(left)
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

    def _mind_the_memory(self, tree: Tree) -> None:
        held = tree.open.bytes
        if self._allowance is None and held > _FIRST_LOOK:
            self._allowance = memory_allowance(self.options.memory_limit, held)
        if self._allowance is not None:
            share = _SHALLOW if tree.open.deep else _DEEP
            tree.open.deep = held >= share * self._allowance
            tree.frugal = held > _FRUGAL * self._allowance and not tree.open.deep

    def progress(self) -> Progress:
        tree, best, witness = self.tree, self.best, self.witness
        if tree is not None and (self.recorder or not self.strict):
            bound = min(self.open_bound, tree.dropped, tree.unsettled)
            if bound >= witness.bound:
                witness.bound, witness.convex, witness.recorder = (
                    bound,
                    tree.g.convex,
                    self.recorder,
                )
                witness.tolerance_gain = tree.tolerance_gain
        # What a point may gain from the tolerance counts, as far as that keeps a closed gap closed.
        lowered = max(
            witness.bound - witness.tolerance_gain, best.cutoff if self.closed else -math.inf
        )
        bound = -math.inf if self.unbounded else best.proven(min(lowered, witness.bound))
        return Progress(
            seconds=self.limits.seconds(),
            nodes=self.nodes,
            open_nodes=(len(tree.open) if tree else 0) + (self.loans.lent if self.loans else 0),
            objective=None if best.x is None else self.model.user_value(best.value),
            bound=self.model.user_value(bound),
            gap=best.gap(bound),
        )
