"""Whether branch and cut suits a problem, judged by how fast its bound rises."""

import functools
from collections.abc import Iterator

import numpy as np

from qbb.boxes.cutting.cliques import CliqueSeparator
from qbb.boxes.cutting.cutter import Cutter
from qbb.boxes.cutting.cycles import CycleSeparator
from qbb.boxes.cutting.graph import Graph
from qbb.boxes.cutting.implications import ImplicationSeparator
from qbb.boxes.cutting.keys import KeyReader
from qbb.boxes.cutting.tree import CutTree
from qbb.boxes.tree.incumbent import BoxPool
from qbb.boxes.tree.nodes import ROOT
from qbb.model.problem import Problem, rows
from qbb.runtime.limits import Limits


class Trial:
    """Follows a search by branch and cut, and says when the SDP deserves a try.

    The search has `passed` once its cuts have closed nearly all of the gap, or its tree has closed
    half of the root's in the work of the SDP's first rounds. It is then reviewed at longer and
    longer intervals, and has to halve its gap in each.
    """

    def __init__(self, cutter: Cutter, pool: BoxPool, clock: Limits) -> None:
        """The first review comes early if the `clock` runs out."""
        self._cutter = cutter
        self._pool = pool
        self._clock = clock
        self.first_work = cutter.tuning.trial_work * cutter.graph.n**2
        self._review = float(self.first_work)  # the work at the next one
        self._reviewed: float | None = None  # the bound at the last one, or else at the root
        self._root_work = 0.0
        self.passed = False

    def has_failed(self, bound: float, work: float, is_past_root: bool) -> bool:
        """Take in where the search stands, and return whether it is too slow."""
        cutter = self._cutter
        tuning = cutter.tuning
        allowed = tuning.trial_gap + tuning.trial_gap_by_variable * cutter.graph.n
        if self._reviewed is None:
            if not self.passed and cutter.gap_left(bound, self._pool) <= allowed:
                self.passed = True
                self._review *= tuning.trial_patience
            if is_past_root:
                self._reviewed = bound
                self._root_work = work
                # Without rows, what the cycles leave is seldom closed by a few splits.
                if not self.passed and not cutter.graph.sides.lower.size:
                    return True
        if self._has_barely_moved(bound, work):
            return True
        # If the clock ends the trial earlier than this, the SDP would not end its first rounds.
        is_late = not self.passed and work >= tuning.trial_time_share * self.first_work
        if work < self._review and not (is_late and self._clock.reached()):
            return False
        if self._reviewed is None:
            return True
        cutoff = self._pool.cutoff
        if cutoff == np.inf or cutoff - bound > tuning.review_gap * (cutoff - self._reviewed):
            return True
        self.passed = True
        self._reviewed = bound
        self._review *= tuning.review_growth
        return False

    def _has_barely_moved(self, bound: float, work: float) -> bool:
        """Return whether the tree has closed so little that the rest of its trial is no use."""
        tuning = self._cutter.tuning
        if self.passed or self._reviewed is None:
            return False
        if work - self._root_work < tuning.early_review * self.first_work:
            return False
        cutoff = self._pool.cutoff
        return cutoff - bound > tuning.early_gap * (cutoff - self._reviewed)


def passes_trial(cutter: Cutter, limits: Limits, saving: bool) -> bool:
    """Return whether branch and cut passes its trial, for a run that has to choose once and for
    all. The cutter keeps its cuts and its best point. A run that is `saving` a checkpoint chooses
    for the later runs too, so the clock has no say in it."""
    pool = BoxPool(cutter.model)
    clock = limits.portion(1.0 if saving else cutter.tuning.trial_time_share)
    trial = Trial(cutter, pool, clock)
    try:
        for bound, is_past_root in _bounds(cutter, pool, clock):
            if bound < pool.cutoff and trial.has_failed(bound, cutter.work, is_past_root):
                return False
            if trial.passed or bound >= pool.cutoff:
                return True
    finally:
        cutter.program.rest()
    return not saving


def _bounds(cutter: Cutter, pool: BoxPool, limits: Limits) -> Iterator[tuple[float, bool]]:
    """Search until a limit is reached. Yield each bound, and whether the root's rounds are over."""
    for plane in cutter.root_rounds(pool, limits):
        bound = cutter.bound_of(plane)
        yield bound, False
    tree = CutTree(cutter, pool, limits, None)
    tree.open.add([ROOT])
    tree.open.raise_root(bound)
    yield bound, not limits.reached()
    while not limits.reached():
        tree.advance(cutter.tuning.slice_work, np.inf)
        yield tree.open_bound, True


@functools.cache
def load_kernels() -> None:
    """Load the kernels of separation. A triangle under one row calls them all."""
    graph = Graph(Problem(np.ones((3, 3)), np.full(3, -3.0), rows([[1, 1, 1]], 0, 1)))
    z = np.ones(graph.size)
    cycles = CycleSeparator(graph)
    near, _ = cycles.rounded(z, np.arange(z.size))
    cycles.cuts(z, z < 0.0, near, 0.1, 0)
    ImplicationSeparator(graph, 1).cuts(z, 0)
    KeyReader(graph).inequalities(CliqueSeparator(graph).cuts(z, 0))
