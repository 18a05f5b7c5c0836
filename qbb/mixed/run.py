"""One run over boxes: missing bounds, the root, the tree, and how the effort is shared."""

import math
from dataclasses import dataclass, replace

import numpy as np

from qbb.compiled.meter import MILLISECOND
from qbb.formats.output import folder_for
from qbb.mixed.convex import Convex
from qbb.mixed.convexify import NeedsBoundsError
from qbb.mixed.incumbent import Best
from qbb.mixed.model import Model
from qbb.mixed.prepare import first_objective, first_ranges
from qbb.mixed.ranges import Group, Ranges
from qbb.mixed.rays import nearly_a_ray, whole_ray
from qbb.mixed.relaxation import Relaxation
from qbb.mixed.root import Root, strongest
from qbb.mixed.strengthen import Strengthener
from qbb.mixed.tools import Tools
from qbb.mixed.tree import Tree
from qbb.model.arrays import Floats
from qbb.model.errors import InputError
from qbb.model.options import Options
from qbb.model.problem import Problem, rows
from qbb.model.result import Progress, RootBounds, Status
from qbb.proof.boxes import Recorder
from qbb.search.limits import Limits
from qbb.search.memory import memory_allowance
from qbb.search.outcome import Outcome
from qbb.search.reporter import Listeners, Reporter

_SLICE = 5 * MILLISECOND
_SCOUTING = 20_000  # nodes for a tree that may have no end
_LEVEL_SOLVES = 64  # QPs for the bounds of continuous variables, unless a proof needs them all
_CHR_SHARE = 0.1  # of the tree's work, for CHR at its root while that is promising
_FIRST_CHR = 25 * MILLISECOND  # CHR's work before any tree
_WORTH_A_NEW_TREE = 0.05  # the share of the gap that a round has to close


@dataclass
class Witness:
    """What a proof is written from. The `bound` is the model's."""

    groups: list[Group]
    convex: Convex | None
    recorder: Recorder | None
    bound: float
    ray: list[int] | None = None


class Search:
    def __init__(
        self, problem: Problem, options: Options, limits: Limits, listeners: Listeners
    ) -> None:
        self.model = model = Model(problem)
        self._options, self._limits, self._reporter = options, limits, Reporter(limits, listeners)
        self._strict, self.best = (
            options.proof is not None,
            Best(model, options.gap, options.abs_gap),
        )
        self.tools = Tools(model, self.best, limits, options.bound)
        self._tree: Tree | None = None
        self._memory = memory_allowance()
        self._root_bounds, self._nodes, self._unbounded = RootBounds(), 0, False
        self.witness = Witness([], None, None, -math.inf)

    def run(self, start: Floats | None) -> Outcome:
        try:
            self._search(start)
        except KeyboardInterrupt:
            self._limits.stop(Status.INTERRUPTED)
        except NeedsBoundsError:
            if not self._limits.reached():  # otherwise there was no time to derive them
                raise
        finally:
            self.tools.chr.oracle.close()
        status, last = self._limits.reached(), self._progress()
        if self._unbounded:
            status = Status.UNBOUNDED
        elif self._closed:
            status = Status.INFEASIBLE if self.best.x is None else Status.OPTIMAL
            last = replace(last, open_nodes=0)
        history, tools = self._reporter.history, self.tools
        return Outcome(
            status,
            self.best.x,
            last,
            history,
            self._root_bounds,
            tools.chr.calls,
            tools.chr_pruned,
            [],
        )

    @property
    def _closed(self) -> bool:
        tree, cutoff = self._tree, self.best.cutoff
        return self.witness.bound >= cutoff or bool(
            tree and tree.exhausted and tree.unsettled >= cutoff
        )

    def _search(self, start: Floats | None) -> None:
        model, name = self.model, self._options.reformulation
        with self._limits.timing("root"):
            if start is not None and not self.tools.by_oracle:
                self._offer(start)
            ranges = first_ranges(model, self._limits, self._strict)
            self.witness.groups = ranges.groups
            if (ranges.lo > ranges.hi).any() or model.has_impossible_row:
                self.witness.bound = math.inf
                return
            if self._limits.reached() and model.function and ranges.unbounded.any():
                return
            strict = self._strict and not ranges.open_sides().size
            convex = first_objective(model, ranges, name, strict)
            root = Root(self.tools, convex, (ranges.lo, ranges.hi), strict, start)
            if start is not None:
                self._complete(root, start)
        if ranges.open_sides().size and (root := self._scout(root, ranges)) is None:
            return
        self._grow(root, Strengthener(model, root.lo, root.hi, root.convex, self._limits))

    def _offer(self, start: Floats) -> None:
        d = self.model.domains
        if (d.lo <= d.hi).all():
            self.best.offer(self.model.nearest(start, d.lo, d.hi))

    def _complete(self, root: Root, start: Floats) -> None:
        """Keep the start's choices, and find the best continuous values for them."""
        point = self.model.nearest(start, root.lo, root.hi)
        if self.tools.by_oracle:
            lo, hi = self.model.with_choices_of(point, root.lo, root.hi)
            for x in self.tools.chr.oracle.minimise(self.model.c, lo, hi, math.inf, 0).points:
                self.best.offer(x)
        elif not self._limits.reached():
            self.tools.polish(root.g, point, root.lo, root.hi, exact=False, saved=b"")
            root.g.load(root.saved)

    def _scout(self, root: Root, ranges: Ranges) -> Root | None:
        """Find a first point, and from its value the bounds that are missing. Return the root to
        go on from, or None if the run is over."""
        model, best = self.model, self.best
        if root.ray is not None:
            self._follow(root.ray)
            return None
        self._plant(root, recorded=False)
        while best.x is None and self._nodes < _SCOUTING and self._advance(_SLICE // 10):
            pass
        if self._closed and not self._strict:
            return None
        with self._limits.timing("root"):
            found = self._close_ranges(root, ranges)
        open_integers = np.flatnonzero(ranges.unbounded & model.integer)
        if open_integers.size and not self._closed:
            while self._nodes < _SCOUTING and self._advance(_SLICE):
                pass
            if not self._closed and not self._limits.reached():
                raise NeedsBoundsError(
                    f"the integer {model.named(open_integers)} has no bounds, neither the rows nor "
                    "the objective give any, and the search did not end without; give it bounds"
                )
        if not self._strict:
            return None if self._closed else root if not found else self._new_root(ranges)
        root = self._new_root(ranges)
        if (root.continuous == -math.inf or open_integers.size) and not self._limits.reached():
            names = model.named(np.flatnonzero(ranges.unbounded))
            raise NeedsBoundsError(f"a proof needs bounds on {names}, and qbb could derive none")
        return root

    def _new_root(self, ranges: Ranges) -> Root:
        with self._limits.timing("root"):
            convex = first_objective(self.model, ranges, self._options.reformulation, self._strict)
            return Root(self.tools, convex, (ranges.lo, ranges.hi), self._strict)

    def _close_ranges(self, root: Root, ranges: Ranges) -> bool:
        model, best, strict = self.model, self.best, self._strict
        if best.x is None or model.function:
            return strict and ranges.from_all_rows(ranges.unbounded)
        g, count = root.g, int(2 * model.integer.sum()) + _LEVEL_SOLVES
        if strict:
            convex = first_objective(model, ranges, self._options.reformulation, True)
            g, count = Relaxation(model, convex, self._limits), 2 * model.n + 1
        level = best.value + 1e-6 * (model.estimate(best.x)[1] + model.smallest)
        found = ranges.from_level(g, level, count)
        g.load(root.saved)
        assert self._tree is not None
        self._tree.disturb()
        return found

    def _follow(self, direction: Floats) -> None:
        """The relaxation has no minimum. Then the problem has none either, if it has a point."""
        model, given = self.model, self.model.problem
        if self.best.x is None:
            blank = Problem(
                None,
                np.zeros(model.n),
                rows(given.A, given.lower, given.upper),
                bounds=(given.lb, given.ub),
                integrality=given.integrality,
                names=given.names,
            )
            inner = Search(blank, replace(self._options, proof=None), self._limits, [])
            outcome = inner.run(None)
            if outcome.status == Status.INFEASIBLE and self._strict:
                inner = Search(blank, self._options, self._limits, [])
                outcome = inner.run(None)
            self._nodes += outcome.last.nodes
            if outcome.x is None:
                if outcome.status == Status.INFEASIBLE:
                    self.witness = replace(inner.witness, convex=None)
                return
            self.best.offer(outcome.x)
        assert self.best.x is not None
        self.witness.ray = whole_ray(model, self.best.x, direction)
        if self.witness.ray is None and not nearly_a_ray(model, direction):
            names = model.named(np.flatnonzero(np.abs(direction) > 1e-9 * np.abs(direction).max()))
            raise InputError(f"qbb can show neither a bound nor that there is none; bound {names}")
        self._unbounded = True

    def _plant(self, root: Root, recorded: bool = True) -> None:
        proof, recorder = self._options.proof, None
        if proof is not None and recorded:
            recorder = Recorder(folder_for(proof))
            recorder.plane(root.relaxed.x, root.relaxed.prices, root.continuous)
            recorder.finish(0, 0)
        self._tree = Tree(self.tools, root.g, root.lo, root.hi, recorder)
        self._describe(root)

    def _describe(self, root: Root, rounds: int = 0) -> None:
        tree = self._tree
        assert tree is not None
        tree.raise_root(root.continuous if self._strict else root.bound)
        if root.hull is not None and self._options.bound == "chr":
            tree.root_vertices = root.hull.vertices
        self._root_bounds = root.describe(self._options.bound != "continuous", rounds)
        if not self._strict:
            self.witness.bound = max(self.witness.bound, root.bound)
        self._report(always=True)

    def _grow(self, root: Root, strengthener: Strengthener) -> None:
        """The tree runs as long as the next round would take, and twice that before the next."""
        name, spent, x = self._options.reformulation, 0.0, root.x
        if name not in ("auto", "none", "eigenvalue"):
            with self._limits.timing("reformulation"):
                root = strongest(root, strengthener, self._limits.portion(0.5))
        with self._limits.timing("root"):
            if root.promising and (
                self.tools.by_oracle or self.tools.chr.oracle.price < _FIRST_CHR
            ):
                root.run_chr(math.inf if self.tools.by_oracle else _FIRST_CHR)
        self._plant(root)
        earlier = 0  # the work of the trees before this one
        while self._advance(_SLICE):
            tree = self._tree
            assert tree is not None
            work = earlier + tree.work
            if name == "auto" and strengthener.has_more and work > spent + 0.5 * strengthener.price:
                old, spent = root, 1.3 * work + strengthener.price
                root, x = self._round(root, strengthener, x)
                spent *= 1.0 if root is not old else 2.0
                if root is not old:
                    earlier = work
                    self._plant(root)
                    self._describe(root, strengthener.rounds)
            elif root.promising and _CHR_SHARE * work > max(
                2 * root.chr_work, 2 * self.tools.chr.oracle.price
            ):
                with self._limits.timing("root"):
                    root.run_chr(_CHR_SHARE * work - root.chr_work)
                tree.disturb()
                self._describe(root, strengthener.rounds)
        self._describe(root, strengthener.rounds)

    def _round(self, root: Root, strengthener: Strengthener, x: Floats) -> tuple[Root, Floats]:
        """One round of QCR. Return the better root, and the new one's relaxed point."""
        with self._limits.timing("reformulation"):
            new = root.strengthened(strengthener, x) or root
        gap = min(self.best.cutoff - root.continuous, abs(root.continuous) + self.model.smallest)
        return new if new.continuous > root.continuous + _WORTH_A_NEW_TREE * gap else root, new.x

    def _advance(self, budget: int) -> bool:
        """Return whether there is more to do."""
        tree, limit = self._tree, self._options.node_limit
        assert tree is not None
        if self._closed and self._nodes:
            return False
        before, left = tree.nodes, math.inf if limit is None else limit - self._nodes
        try:
            with self._limits.timing("tree"):
                tree.advance(budget, left)
        finally:
            self._nodes += tree.nodes - before
        if tree.ray is not None:
            self._follow(tree.ray)
            return False
        if tree.nodes - before >= left:
            self._limits.stop(Status.NODE_LIMIT)
        if tree.bytes > self._memory:
            self._limits.stop(Status.MEMORY_LIMIT)
        self._report()
        return not (self._limits.reached() or tree.exhausted or self._closed)

    def _progress(self) -> Progress:
        tree, best, witness = self._tree, self.best, self.witness
        if tree and tree.bound >= witness.bound and (tree.recorder or not self._strict):
            witness.bound, witness.convex, witness.recorder = (
                tree.bound,
                tree.g.convex,
                tree.recorder,
            )
        bound = -math.inf if self._unbounded else best.proven(witness.bound)
        return Progress(
            seconds=self._limits.seconds(),
            nodes=self._nodes,
            open_nodes=tree.open_nodes if tree else 0,
            objective=None if best.x is None else self.model.user_value(best.value),
            bound=self.model.user_value(bound),
            gap=best.gap(bound),
        )

    def _report(self, always: bool = False) -> None:
        self._reporter.tell(self._progress(), always)
