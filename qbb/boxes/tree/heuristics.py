"""Good points for a tree of boxes: dives from the root, and short trees near the incumbent."""

import math
from functools import cached_property

import numpy as np

from qbb.boxes.bounds.relaxation import Relaxation
from qbb.boxes.form.model import Box
from qbb.boxes.tree.branching import BY_PSEUDOCOSTS, NEAREST, UPWARDS
from qbb.boxes.tree.nodes import ROOT
from qbb.boxes.tree.tree import BoxTree, BoxWorker
from qbb.compiled.meter import MILLISECOND
from qbb.model.arrays import Flags, Floats, Sparse

_AGREES = 0.05  # a relaxed value this near to the incumbent's
_CALL_WORK = 500_000  # of Python, for each tree
_SPREADING_STEPS = 3  # through the rows, from the seeds of a neighbourhood
_MOST_SEEDS = 4
_RESIZE = 1.4  # of the neighbourhood, after one that was too small or too large


class BoxHeuristics:
    """The heuristics of one search, and the share of its work that they have earned.

    Each is a tree on the search's own relaxation whose bounds count for nothing, so none of them
    needs a step in a proof.
    """

    def __init__(self, worker: BoxWorker, seed: int) -> None:
        self._worker = worker
        self._model = worker.model
        self._tuning = worker.tuning
        self._random = np.random.default_rng(seed)
        self._enabled = worker.uses("heuristics") and self._model.discrete.size > 1
        self._enabled &= not (worker.by_oracle or self._model.function)
        self._dives = [UPWARDS, NEAREST]  # that are still to be made
        self._share = self._tuning.heuristic_share
        self._free_share = self._tuning.first_neighbourhood  # of the discrete variables
        self._searched_near = math.inf  # the incumbent's value at the last neighbourhood
        self.work = 0
        self._balance = 0.0
        self._counted_work = 0.0

    def is_due(self, work: float, root_work: float) -> bool:
        """Return whether one may run, now that the trees have taken this `work`."""
        tuning = self._tuning
        work += tuning.heuristic_head_start * root_work
        self._balance += self._share * max(work - self._counted_work, 0.0)
        self._counted_work = max(work, self._counted_work)
        return self._enabled and self._balance > 0.0 and work > tuning.heuristic_wait

    def run(self, g: Relaxation, box: Box, x: Floats, saved: bytes, root_work: float) -> None:
        """Run the next heuristic on the root that has this relaxed point and this basis."""
        pool = self._worker.pool
        tuning = self._tuning
        value_before = pool.value
        work_before = g.work
        latest = g.program.x.copy()  # of some node
        budget = max(
            tuning.least_heuristic_work, root_work, tuning.heuristic_run * self._counted_work
        )
        g.load(saved)
        if self._dives:
            self._dive(g, box, self._dives.pop(0), tuning.dive_budgets * budget)
        else:
            is_new = pool.value < self._searched_near or pool.x is None
            self._search_near(g, box, x if is_new else latest, budget)
        work = g.work - work_before + _CALL_WORK
        self.work += work
        self._balance -= work
        if pool.value < value_before:
            self._share = min(2.0 * self._share, tuning.most_heuristic_share)
        elif pool.x is not None:
            self._share = max(0.8 * self._share, tuning.least_heuristic_share)

    def _new_tree(self, g: Relaxation, box: Box) -> BoxTree:
        tree = BoxTree(self._worker, g, box, None, is_heuristic=True)
        tree.open.add([ROOT])
        return tree

    def _dive(self, g: Relaxation, box: Box, rule: int, budget: float) -> None:
        """Round one variable after another, and backtrack a little, until there is a better
        point."""
        pool = self._worker.pool
        value = pool.value
        tree = self._new_tree(g, box)
        tree.open.depth_first = True
        end = g.work + budget
        with self._worker.brancher.following(rule):
            while pool.value == value and g.work < end and self._is_open(tree):
                if tree.nodes - 2 * len(tree.open) > self._tuning.dive_backtracks:
                    break
                tree.advance(MILLISECOND, math.inf)

    def _search_near(self, g: Relaxation, box: Box, x: Floats, budget: float) -> None:
        """Search a tree in which most discrete variables keep the incumbent's values, or without an
        incumbent those that are whole in the relaxed point x."""
        model = self._model
        pool = self._worker.pool
        self._searched_near = pool.value
        centre = model.nearest(x if pool.x is None else pool.x, *box)
        lo, hi = model.with_choices_of(centre, *box)
        free = self._neighbourhood(centre, x, box)
        tree = self._new_tree(g, Box(np.where(free, box.lo, lo), np.where(free, box.hi, hi)))
        with self._worker.brancher.following(BY_PSEUDOCOSTS):
            tree.advance(int(budget), math.inf)
        if self._is_open(tree):
            self._free_share /= _RESIZE
        elif pool.value == self._searched_near:
            self._free_share = min(_RESIZE * self._free_share, self._tuning.largest_neighbourhood)

    def _is_open(self, tree: BoxTree) -> bool:
        is_stopped = tree.ray is not None or self._worker.limits.reached()
        return tree.open_bound < tree.pool.cutoff and not is_stopped

    def _neighbourhood(self, centre: Floats, x: Floats, box: Box) -> Flags:
        """Return the variables to set free: those on which x and the centre differ, as in RINS, and
        those that the rows tie most closely to a few of them."""
        model = self._model
        random = self._random
        discrete = model.discrete
        differs = np.where(model.integer, np.abs(centre - x), model.nearest(x, *box) != centre)
        differs = differs[discrete] > _AGREES
        odds = 1e-3 + differs + (centre > box.lo)[discrete]
        seeds = random.choice(discrete, random.integers(_MOST_SEEDS) + 1, p=odds / odds.sum())
        closeness = np.zeros(model.n)
        closeness[seeds] = 1.0
        for _ in range(_SPREADING_STEPS):
            closeness += self._ties.T @ (self._ties @ closeness)
        closeness = closeness[discrete] + 1e-9 * random.random(discrete.size)
        rank = closeness.argsort().argsort() / discrete.size
        count = math.ceil(self._free_share * discrete.size) + 1
        free = np.zeros(model.n, np.bool_)
        free[discrete[np.argsort(-(rank + differs))[:count]]] = True
        return free

    @cached_property
    def _ties(self) -> Sparse:
        """The rows' pattern, with each entry the weaker the longer its row and its column are."""
        model = self._model
        ties = model.A.copy()
        in_column = np.bincount(ties.indices, minlength=model.n)[ties.indices]
        ties.data = 1.0 / np.sqrt(np.diff(ties.indptr)[model.row_of] * in_column)
        return ties
