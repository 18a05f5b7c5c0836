"""Branch and cut on one sparse 0-1 problem, as the driver sees it."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from qbb.boxes.cutting.cutter import Cutter
from qbb.boxes.cutting.implications import useful_sides
from qbb.boxes.cutting.program import Plane
from qbb.boxes.cutting.proof_writer import certify
from qbb.boxes.cutting.steps import packed, plane_step, unpacked
from qbb.boxes.cutting.tree import CutTree
from qbb.boxes.cutting.tuning import CutTuning
from qbb.boxes.tree.incumbent import BoxPool
from qbb.boxes.tree.log import BEFORE_ROOT, NO_CHILD
from qbb.boxes.tree.nodes import ROOT, Node
from qbb.boxes.tree.pseudocosts import Pseudocosts
from qbb.boxes.tree.search import LoopSearch
from qbb.model.arrays import Floats
from qbb.model.options import Options
from qbb.model.problem import Problem, fingerprint
from qbb.runtime.limits import Limits
from qbb.runtime.outcome import CertifiedPart
from qbb.tree.checkpoint import SavedSearch
from qbb.tree.context import RunContext

NAME = "linear"  # of the reformulation, in a result and in a checkpoint


def key_of(cutter: Cutter) -> str:
    """Return the problem's key in a checkpoint. It covers the edges, which saved nodes number, and
    which of them are conflicts."""
    graph = cutter.graph
    ends = np.array([graph.first, graph.second], "<i8").tobytes()
    if graph.size < graph.first.size:
        ends += graph.size.to_bytes(8, "little")
    return hashlib.sha256(fingerprint(cutter.model.problem).encode() + ends).hexdigest()[:32]


class _RootFacts(NamedTuple):
    bound: float
    cuts: int


@dataclass(frozen=True)
class _CutterPlan:
    """All that another thread, or one of Dask's workers, needs to make a cutter like the first."""

    problem: Problem
    options: Options
    smallest: float
    priorities: Floats | None
    tuning: CutTuning
    pseudocosts: Pseudocosts
    cuts_rows: bool = False

    def cutter(self, seed: int) -> Cutter:
        options = replace(self.options, seed=seed)
        cutter = Cutter(self.problem, options, self.smallest, self.priorities, self.tuning)
        if self.cuts_rows:
            cutter.start_cutting_rows()
        return cutter

    def remote_tree(self) -> CutTree:
        cutter = self.cutter(int(self.options.seed))
        cutter.pseudocosts.load(self.pseudocosts)
        pool = BoxPool(cutter.model, self.options.gap, self.options.abs_gap)
        return CutTree(cutter, pool, Limits(None), None)


class CutSearch(LoopSearch[CutTree]):
    """Rounds of cuts at the root, and then a tree. If that proves long, a second root with cuts
    from the rows gets a share of the work, and starts a new tree if its gap is much smaller."""

    def __init__(self, cutter: Cutter, context: RunContext, to_optimality: bool = True) -> None:
        """Make a search that goes `to_optimality`, or else only looks for a first point."""
        super().__init__(context, cutter.model)
        self._cutter = cutter
        self._to_optimality = to_optimality
        self._spare: Cutter | None = None  # the second root's, or the first's once that has lost
        self._earlier_work = cutter.work  # of the trial, and of its earlier searches
        self._root_facts: _RootFacts | None = None  # once the root's rounds have ended
        self._root_cuts = b""
        self._last_seed = int(self.options.seed)  # each thread anneals with its own
        self._plan = _CutterPlan(
            problem=cutter.model.problem,
            options=self.options,
            smallest=cutter.model.smallest,
            priorities=cutter.priorities,
            tuning=cutter.tuning,
            pseudocosts=cutter.pseudocosts,
        )

    def run(self, start: Floats | None) -> None:
        for _ in self.steps(start):
            pass

    def steps(self, start: Floats | None) -> Iterator[None]:
        """Search, and yield after each round at a root and each slice of a tree."""
        with self.limits.timing("root"):
            saved = self.driver.restore(with_tree=self._to_optimality)
            self._cutter.try_point(start, self.pool, self.limits)
        self.driver.report()
        if not self._to_optimality:
            return
        if saved is None or not self._resume(saved):
            yield from self._bound_root(self._start_tree([ROOT]), self._root_rounds(self._cutter))
        yield from self._grow_tree(until=self._cutter.tuning.long_tree)
        if (
            self._may_go_on()
            and not self._cutter.cuts_rows
            and useful_sides(self._cutter.graph).any()
        ):
            yield from self._try_second_root()
        yield from self._grow_tree(until=math.inf)

    def _may_go_on(self) -> bool:
        return self.driver.may_go_on() and not self.closed

    def _grow_tree(self, until: float) -> Iterator[None]:
        """Advance the tree `until` it has had this much work."""
        while self.driver.work < until and self._may_go_on():
            self.driver.advance(self._cutter.tuning.slice_work)
            yield

    def _try_second_root(self) -> Iterator[None]:
        """Alternate between the tree and a root with cuts from the rows, until that root has
        stalled or overtaken the tree."""
        first = self._cutter
        second = self._spare = self._plan.cutter(int(self.options.seed))
        second.pseudocosts = first.pseudocosts
        second.start_cutting_rows()
        second.program.add(unpacked(self._root_cuts))
        planes = self._root_rounds(second)
        for plane in planes:
            gap = self.pool.cutoff - second.bound_of(plane)
            if gap < first.tuning.second_root_gap * (self.pool.cutoff - self.driver.open_bound):
                self._cutter, self._spare = second, first
                yield from self._bound_root(self._start_tree([ROOT]), chain([plane], planes))
                return
            yield from self._grow_tree(until=second.work / first.tuning.second_root_share)
            if not self._may_go_on():
                return

    def _start_tree(self, nodes: list[Node]) -> CutTree:
        self._plan = replace(self._plan, cuts_rows=self._cutter.cuts_rows)
        self.log = self._new_log()
        tree = CutTree(self._cutter, self.pool, self.limits, self.log)
        self._adopt(tree, nodes, self._twin, self._plan.remote_tree)
        return tree

    def _twin(self) -> CutTree:
        self._last_seed += 1
        cutter = self._plan.cutter(self._last_seed)
        cutter.pseudocosts = self._cutter.pseudocosts
        return CutTree(cutter, self.pool, self.limits, None)

    def close(self) -> None:
        for cutter in self._cutters:
            cutter.program.rest()
        super().close()

    def _root_rounds(self, cutter: Cutter) -> Iterator[Plane]:
        planes = cutter.root_rounds(self.pool, self.limits)
        while True:
            with self.limits.timing("root"):
                plane = next(planes, None)
            if plane is None:
                return
            yield plane

    def _bound_root(self, tree: CutTree, planes: Iterator[Plane]) -> Iterator[None]:
        """Take the root's planes. It stays open with its bound so far, for reports and saves."""
        for plane in planes:
            if self.log is not None:
                self.log.keep(BEFORE_ROOT, plane_step(plane), NO_CHILD)
            tree.open.raise_root(self._cutter.bound_of(plane))
            self._root_cuts = packed(plane.keys)
            self.driver.attend()
            yield
        self._describe_root(_RootFacts(self.driver.open_bound, len(plane.keys)))
        self.driver.report(always=True)
        yield

    def _describe_root(self, facts: _RootFacts) -> None:
        pool = self.pool
        self._root_facts = facts
        if facts.bound < math.inf:
            self._root_bounds = pool.root_bounds(
                min(facts.bound, pool.value),
                None,
                pool.value,
                reformulation=NAME,
                cuts=facts.cuts,
                linearised=self.size,
            )

    def _resume(self, saved: SavedSearch) -> bool:
        """Take up the saved tree. Return False if the search has to start from its root."""
        nodes = self.take_saved_nodes(saved, self._cutter.pseudocosts)
        self._root_cuts = saved.arrays["root"].tobytes()
        self._cutter.program.add(unpacked(self._root_cuts))
        if saved.metadata.get("cuts_rows"):
            self._cutter.start_cutting_rows()
        if nodes is None:
            return False
        self._start_tree(nodes)
        self.restore_tree(saved)
        self._describe_root(_RootFacts(*saved.metadata["root"]))
        return True

    @property
    def _cutters(self) -> list[Cutter]:
        return [self._cutter] if self._spare is None else [self._cutter, self._spare]

    @property
    def work(self) -> float:
        return sum(cutter.work for cutter in self._cutters) - self._earlier_work

    @property
    def closed(self) -> bool:
        return self.exhausted

    @property
    def _lowest(self) -> float:
        """The lowest bound of the leaves and the open nodes."""
        without_cuts = self._cutter.graph.lowest
        if self.tree is None:
            return without_cuts
        return max(min(self.driver.open_bound, self.tree.pruned_bound), without_cuts)

    @property
    def bound(self) -> float:
        return self.pool.proven(self._lowest)

    def key(self) -> str:
        return key_of(self._cutter)

    def snapshot(self) -> SavedSearch | None:
        if self.tree is None:
            return None
        saved = self.save_tree(self._cutter.pseudocosts)
        saved.metadata |= {"name": NAME, "root": self._root_facts}
        saved.metadata["cuts_rows"] = self._cutter.cuts_rows
        saved.arrays["root"] = np.frombuffer(self._root_cuts, np.uint8)
        return saved

    def certify(self) -> list[CertifiedPart]:
        return [certify(self._cutter.graph, self.pool, self._lowest, self.log)]
