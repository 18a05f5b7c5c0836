"""Good points for a tree of boxes: dives from the root, and short trees near the incumbent."""

import math
from dataclasses import replace
from typing import NamedTuple

from qbb.boxes.bounds.relaxation import Relaxation
from qbb.boxes.form.convex import BoxObjective
from qbb.boxes.form.model import Box
from qbb.boxes.tree.branching import NEAREST, UPWARDS
from qbb.boxes.tree.incumbent import BoxPool, offer_tidily
from qbb.boxes.tree.neighbourhood import Neighbourhoods, Part, whole_point
from qbb.boxes.tree.nodes import ROOT
from qbb.boxes.tree.pseudocosts import Pseudocosts
from qbb.boxes.tree.tree import BoxTree, BoxWorker
from qbb.compiled.meter import MILLISECOND
from qbb.model.arrays import Floats

_SET_UP_WORK = 6 * MILLISECOND  # of a neighbourhood's model, and ...
_WORK_BY_ENTRY = 100  # ... for each entry of the rows and of H
_RESIZE = 1.3  # of the neighbourhood, after one that was too small or too large


class Start(NamedTuple):
    """A root that is solved, with its relaxed point, its basis and the work that it took."""

    g: Relaxation
    box: Box
    x: Floats
    saved: bytes
    bound: float
    work: float


class BoxHeuristics:
    """The heuristics of one search, and the share of its work that they have earned.

    Each is a tree whose bounds count for nothing, so none of them needs a step in a proof.
    """

    def __init__(self, worker: BoxWorker, seed: int) -> None:
        model = worker.model
        self.work = 0
        self._worker = worker
        self._tuning = worker.tuning
        self._neighbourhoods = Neighbourhoods(model, seed)
        self._enabled = worker.uses("heuristics") and model.discrete.size > 1
        self._enabled &= not (worker.by_oracle or model.function)
        self._runs = 0
        self._free_share = self._tuning.first_neighbourhood  # of the discrete variables
        self._searched_near = -math.inf  # the incumbent's value at the last neighbourhood
        self._earned = 0.0  # the work that the trees' work allows them ...
        self._won = 0.0  # ... and that their last better point does
        self._trees_work = 0.0  # as far as they have had their share of it

    def is_due(self, trees_work: float, root_work: float, gap_left: float) -> bool:
        """Return whether one may run, now that the trees have taken this work. They earn less as
        the share of the root's gap that is left falls."""
        tuning = self._tuning
        self._earned += tuning.heuristic_share * gap_left * (trees_work - self._trees_work)
        self._trees_work = trees_work
        wait = tuning.dive_wait if self._worker.pool.x is None else tuning.heuristic_wait
        has_work = self.work <= self._earned + self._won
        return self._enabled and trees_work + root_work > wait and has_work

    def run(self, root: Start) -> None:
        """Run the next heuristic: every other one is a dive while there is no point. The root's
        relaxation is left with the root's basis."""
        pool = self._worker.pool
        tuning = self._tuning
        value_before = pool.value
        gap = value_before - root.bound
        budget = max(tuning.least_heuristic_work, tuning.heuristic_run * self._trees_work)
        budget = max(budget, tuning.heuristic_roots * root.work)
        if pool.x is None and self._runs % 2 == 0:
            work = self._dive(root, NEAREST if self._runs % 4 else UPWARDS, budget)
        else:
            work = self._search_near(root, budget)
        root.g.load(root.saved)
        self._runs += 1
        self.work += work
        if pool.x is not None and not value_before - pool.value < tuning.heuristic_gain * gap:
            self._won = tuning.heuristic_reward * self.work

    def _dive(self, root: Start, rule: int, budget: float) -> int:
        """Round one variable after another, and backtrack a little, until there is a point. Return
        the work."""
        worker = self._worker
        tuning = self._tuning
        root.g.load(root.saved)
        tree = _new_tree(worker, root.g, root.box)
        tree.open.depth_first = True
        started = tree.work
        with worker.brancher.following(rule):
            while worker.pool.x is None and _is_open(tree):
                backtracks = (tree.nodes - len(tree.open)) // 2
                is_spent = tree.work - started > tuning.dive_budgets * budget
                if is_spent or backtracks > tuning.dive_backtracks:
                    break
                tree.advance(MILLISECOND, math.inf)
        return tree.work - started

    def _search_near(self, root: Start, budget: float) -> int:
        """Search a neighbourhood of the incumbent, or without one of the root's point. Return the
        work."""
        model = self._worker.model
        pool = self._worker.pool
        g = root.g
        # The root's point guides the first search near each incumbent, and some node's the others.
        x = g.program.x if pool.value == self._searched_near < math.inf else root.x
        self._searched_near = pool.value
        centre = model.nearest(x if pool.x is None else pool.x, *root.box)
        box = self._neighbourhoods.around(centre, x, root.box, self._free_share, pool.x is not None)
        work = _SET_UP_WORK + _WORK_BY_ENTRY * (model.n + model.A.nnz + g.H.nnz)
        is_exhausted = True
        if (part := self._neighbourhoods.part(g, box)) is not None:
            tree = self._tree_of(part)
            tree.advance(1, 1)
            tree.advance(int(max(budget, self._tuning.neighbourhood_roots * tree.work)), math.inf)
            if tree.pool.x is not None:
                offer_tidily(pool, whole_point(tree.pool.x, part.free, part.fixed), *root.box)
            is_exhausted = not _is_open(tree)
            work += tree.work
        if not is_exhausted:
            self._free_share /= _RESIZE
        elif pool.value == self._searched_near:
            self._free_share = min(_RESIZE * self._free_share, self._tuning.largest_neighbourhood)
        return work

    def _tree_of(self, part: Part) -> BoxTree:
        """Return a tree for the points of the part that beat the incumbent."""
        worker = self._worker
        model = part.model
        rule = worker.pool.rule
        pool = BoxPool(model, rule.gap, rule.abs_gap)
        pool.demand_below(worker.pool.value - part.constant)
        places = worker.brancher.tables.place[part.free][model.discrete]
        known = Pseudocosts(*(table[:, places].copy() for table in worker.brancher.pseudocosts))
        tuning = replace(self._tuning, reliable_count=0, trial_share=0.0, first_trial_work=0)
        inner = BoxWorker(pool, worker.limits, "continuous", tuning, pseudocosts=known)
        g = Relaxation(model, BoxObjective("none"), worker.limits)
        return _new_tree(inner, g, Box(model.domains.lo, model.domains.hi))


def _new_tree(worker: BoxWorker, g: Relaxation, box: Box) -> BoxTree:
    tree = BoxTree(worker, g, box, None, is_heuristic=True)
    tree.open.add([ROOT])
    return tree


def _is_open(tree: BoxTree) -> bool:
    is_stopped = tree.ray is not None or tree.limits.reached()
    return tree.open_bound < tree.pool.cutoff and not is_stopped
