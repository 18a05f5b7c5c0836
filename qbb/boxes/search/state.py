"""The state of a search over boxes: its tree, and the bound that it can certify."""

import math
from dataclasses import dataclass, field
from functools import partial

from qbb.boxes.bounds.relaxation import Relaxation
from qbb.boxes.bounds.tightening import ListedGroup
from qbb.boxes.form import tuning
from qbb.boxes.form.convex import BoxObjective
from qbb.boxes.form.model import Box, BoxModel
from qbb.boxes.form.symmetry import find_swaps
from qbb.boxes.form.tuning import BoxTuning
from qbb.boxes.search.root import BoxRoot
from qbb.boxes.tree.heuristics import BoxHeuristics, Start
from qbb.boxes.tree.incumbent import BoxPool
from qbb.boxes.tree.log import BEFORE_ROOT, NO_CHILD, BoxTreeLog
from qbb.boxes.tree.nodes import ROOT, Node
from qbb.boxes.tree.pseudocosts import Pseudocosts
from qbb.boxes.tree.search import LoopSearch
from qbb.boxes.tree.tree import BoxTree, BoxWorker
from qbb.model.arrays import Floats, Ints
from qbb.model.options import Options
from qbb.model.problem import Problem, has_callables
from qbb.runtime.limits import Limits
from qbb.runtime.outcome import Forecast
from qbb.tree.context import RunContext


@dataclass
class BoxCertificate:
    """What a proof is written from. The `bound` is the model's."""

    groups: list[ListedGroup] = field(default_factory=list)  # the reasons for derived bounds
    convex: BoxObjective | None = None
    log: BoxTreeLog | None = None
    bound: float = -math.inf
    tolerance_gain: float = 0.0
    ray: list[int] | None = None


@dataclass(frozen=True)
class _RemoteTree:
    """All that one of Dask's workers needs to make a tree like the search's own."""

    problem: Problem
    options: Options
    tuning: BoxTuning
    convex: BoxObjective
    box: Box
    hint: Floats
    pseudocosts: Pseudocosts
    priorities: Floats | None
    swaps: list[Ints]

    def make(self) -> BoxTree:
        options = self.options
        pool = BoxPool(BoxModel(self.problem), options.gap, options.abs_gap)
        limits = Limits(None)
        worker = BoxWorker(
            pool, limits, options.bound, self.tuning, self.priorities, options.without
        )
        worker.brancher.pseudocosts.load(self.pseudocosts)
        root = BoxRoot(worker, self.convex, self.box, options.proving, self.hint)
        return BoxTree(worker, root.g, self.box, None, self.swaps)


class BoxState(LoopSearch[BoxTree]):
    """What the stages of the search work on. `BoxSearch` puts them in order."""

    def __init__(self, context: RunContext, problem: Problem, may_move: bool = False) -> None:
        """A search that `may_move` ends at once where the origin is too far from the solution."""
        super().__init__(context, BoxModel(problem))
        self.may_move = may_move
        self.proving = self.options.proving
        self.tuning = tuning.BOXES
        self.worker = self._new_worker()
        self.certificate = BoxCertificate()
        self.heuristics = BoxHeuristics(self.worker, int(self.options.seed))
        self._hooks = context.node_hooks(self.pool)
        self._swaps: list[Ints] = []
        self._seeks_symmetry = self._may_use_symmetry()

    def _may_use_symmetry(self) -> bool:
        """Return whether the tree may leave out mirror images. A proof has no step for that, and
        a list or a user's function may tell them apart."""
        options = self.options
        if self.proving or options.listing or self._hooks or has_callables(self.model.problem):
            return False
        return options.reformulation == "auto" and options.uses("presolve")

    def find_symmetry(self, root: BoxRoot) -> bool:
        """Look for swaps, if that is due, for the trees that start from now on. Return whether
        that has found some."""
        tuning = self.tuning
        work = self.driver.work + root.work
        if not self._seeks_symmetry or work < tuning.symmetry_wait:
            return False
        self._seeks_symmetry = False
        budget = tuning.symmetry_work + tuning.symmetry_roots * root.work
        with self.limits.timing("root"):
            self._swaps = find_swaps(self.model, budget, self.limits.reached)
        return bool(self._swaps)

    def _new_worker(self, pseudocosts: Pseudocosts | None = None) -> BoxWorker:
        options = self.options
        priorities = self.context.priorities
        return BoxWorker(
            self.pool,
            self.limits,
            options.bound,
            self.tuning,
            priorities,
            options.without,
            pseudocosts,
        )

    @property
    def closed(self) -> bool:
        cutoff = self.pool.cutoff
        is_resolved = self.tree is not None and self.tree.unresolved_bound >= cutoff
        return self.certificate.bound >= cutoff or (is_resolved and self.exhausted)

    @property
    def bound(self) -> float:
        """The certificate's bound, less what a point may gain from the rows' tolerance as far as a
        closed gap stays closed."""
        certificate = self.certificate
        bound = certificate.bound - certificate.tolerance_gain
        if self.closed:
            bound = max(bound, self.pool.cutoff)
        return self.pool.proven(min(bound, certificate.bound))

    @property
    def counts(self) -> tuple[int, int]:
        return self.worker.counts

    @property
    def work_beside_trees(self) -> int:
        return self.worker.chr.decomposition.work + self.heuristics.work

    def start_tree(self, root: BoxRoot, saved_nodes: list[Node] | None = None) -> None:
        """Start a tree from this root, or else with a checkpoint's nodes."""
        self.log = self._new_log()
        tree = BoxTree(self.worker, root.g, root.box, self.log, self._swaps)
        tree.hooks = self._hooks
        if self.log is not None and saved_nodes is None:
            tree.record(root.relaxed)
            self.log.finish(BEFORE_ROOT, NO_CHILD)
        remote = _RemoteTree(
            problem=self.model.problem,
            options=self.options,
            tuning=self.tuning,
            convex=root.convex,
            box=root.box,
            hint=root.x,
            pseudocosts=self.worker.brancher.pseudocosts,
            priorities=self.context.priorities,
            swaps=self._swaps,
        )
        # A user's function is called from the user's thread only.
        new_twin = None if has_callables(self.model.problem) else partial(self._twin, root)
        self._adopt(tree, [ROOT] if saved_nodes is None else saved_nodes, new_twin, remote.make)

    def start_feasibility_tree(self, root: BoxRoot) -> BoxTree:
        """Start a tree that looks for a first point. It is not recorded, and gets no help."""
        self.log = None
        tree = BoxTree(self.worker, root.g, root.box, None)
        tree.hooks = self._hooks
        self._adopt(tree, [ROOT], new_twin=None, new_remote=None)
        return tree

    def _twin(self, root: BoxRoot) -> BoxTree:
        worker = self._new_worker(self.worker.brancher.pseudocosts)
        g = Relaxation(self.model, root.convex, self.limits, root.g.proving)
        return BoxTree(worker, g, root.box, None, self._swaps)

    def take_root_bound(self, root: BoxRoot, rounds: int = 0) -> None:
        """Take in and report what the root shows, after so many rounds of QCR."""
        assert self.tree is not None
        self.tree.open.raise_root(root.continuous if self.proving else root.bound)
        if root.chr_bound is not None and self.options.bound != "chr-cold":
            self.tree.root_vertices = root.chr_bound.vertices
        self._root_bounds = root.describe(self.options.bound != "continuous", rounds)
        if not self.proving:
            self.certificate.bound = max(self.certificate.bound, root.bound)
        self.certify_tree_bound()
        self.driver.report(always=True)

    def certify_tree_bound(self) -> None:
        """Make the present tree the certificate's, unless an earlier one has shown more."""
        tree = self.tree
        certificate = self.certificate
        if tree is None or tree.log is not self.log or (self.proving and self.log is None):
            return
        bound = min(self.driver.open_bound, tree.pruned_bound, tree.unresolved_bound)
        if bound >= certificate.bound:
            certificate.log = self.log
            certificate.convex = tree.g.convex
            certificate.tolerance_gain = tree.tolerance_gain
            certificate.bound = bound

    def advance(self, budget: int | None = None) -> bool:
        """Search one slice of the tree, and return whether there is more to do."""
        assert self.tree is not None
        if self.driver.finished:
            return False
        self.driver.advance(self.tuning.slice_work if budget is None else budget)
        if self.tree.ray is not None or not self.driver.may_go_on():
            return False
        return not (self.exhausted or self.closed)

    def run_heuristic(self, root: BoxRoot) -> bool:
        """Give a heuristic its turn at the root if one is due, and return whether it was and the
        search may go on."""
        cutoff = self.pool.cutoff
        bound = max(self.driver.open_bound, root.continuous)
        if not (root.relaxed.solved and bound < cutoff):
            return False
        gap_left = (cutoff - bound) / (cutoff - root.continuous) if cutoff < math.inf else 1.0
        is_due = self.heuristics.is_due(self.driver.work, root.work, gap_left)
        if not (is_due and self.driver.may_go_on()):
            return False
        with self.limits.timing("root"):
            self.heuristics.run(
                Start(root.g, root.box, root.x, root.saved, root.continuous, root.work)
            )
        self.driver.attend()
        return self.driver.may_go_on() and not self.closed

    def estimate(self, seconds: float) -> Forecast | None:
        if self.tree is not None:
            self.tree.hooks = None  # the dives' nodes are none of the user's
        return super().estimate(seconds)

    def after_slice(self) -> None:
        self.certify_tree_bound()
        super().after_slice()

    def close(self) -> None:
        super().close()
        self.worker.close()
