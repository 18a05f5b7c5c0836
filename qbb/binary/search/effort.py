"""How the 0-1 search shares its effort between a first point, the SDP, the root and the tree.

The SDP and the tree trade against each other, and neither's cost is known beforehand. So the SDP
runs in rounds that grow, and after each a few dives estimate the tree. The tree runs while the next
round stands to save less than it costs. It is estimated again as it goes, and if it proves larger,
the SDP goes on from its last iterate. A convex objective gets a round as it is, before any SDP,
unless its gap is one that only the SDP removes.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qbb.binary.bounds.certificate import BoundCertificate
from qbb.binary.heuristics.neighbours import neighbours
from qbb.binary.sdp.reformulation import Reformulation
from qbb.binary.sdp.short_rows import tight_triangles
from qbb.binary.search.warmup import prepare_cuts
from qbb.binary.tree.root import BinaryRoot
from qbb.binary.tree.threads import ThreadPool
from qbb.binary.tree.tree import ChoiceTree
from qbb.binary.tuning import BinaryTuning
from qbb.compiled.meter import MILLISECOND
from qbb.model.arrays import Floats
from qbb.model.problem import MAX_SDP_VARIABLES, Problem
from qbb.tree.driver import Driver
from qbb.tree.listing import digest
from qbb.tree.tasks import NodeBatch

_SLICE = 10 * MILLISECOND  # the work between two returns to Python
_SDP_GROWTH = 2.5  # an iteration's work grows like this power of the matrix's order
_CENTRES, _NEIGHBOURS = 5, 50  # listed points to look around, and the points tried around each


class RootEffort(NamedTuple):
    """What one run of a comparison leaves for the others."""

    reformulation: Reformulation
    heuristic_work: int


class RoundScheduler:
    def __init__(
        self, problem: Problem, driver: Driver, threads: ThreadPool, tuning: BinaryTuning
    ) -> None:
        self.problem = problem
        self._tuning = tuning.root
        self.upper_tuning = tuning.upper
        self.may_split = False  # whether a long tree may give way to an upper tree
        self.is_long = False  # whether it is to do so now
        self.driver, self.threads = driver, threads
        self.worker, self._options = threads.workers[0], threads.options
        self._limits, self.chr_budget = self.worker.limits, threads.chr_budgets[0]
        self.tree: ChoiceTree | None = None
        self.tree_root: BinaryRoot | None = None
        self.latest: BinaryRoot | None = None  # the last round's root, which may have got no tree
        self.earlier: BinaryRoot | None = None
        self.open_bound = self.worker.form.lowest  # holds for every point not yet pruned or tried
        self.certificate: BoundCertificate | None = None  # behind that, if the run writes a proof
        self._left = math.inf  # the tree's last estimate
        self.heuristic_work = 0  # the work that has gone into local search
        self._searched = False  # whether a tree has run since the last round
        self.review = 0.0  # the tree's work at its next estimate
        self._centres: set[bytes] = set()

    @property
    def closed(self) -> bool:
        return self.open_bound >= self.worker.pool.cutoff

    def raise_bound(self, open_bound: float, certificate: BoundCertificate | None) -> None:
        if open_bound > self.open_bound:
            self.open_bound, self.certificate = open_bound, certificate

    def take_tree_bound(self) -> None:
        assert self.tree is not None
        bound, certificate = self.driver.open_bound, self.tree.certificate
        if certificate is not None:
            certificate.open_bound = bound
        self.raise_bound(bound, certificate)

    def start_from(self, x0: Floats | None) -> None:
        form = self.worker.form
        with self._limits.timing("root"):
            if x0 is not None:
                self.worker.adopt(x0)
            average = form.model.costs.single + form.model.costs.pair @ form.centre()
            scores, budget = -average / (np.ptp(average) or 1.0), 30 * average.size**2
            self.worker.find_incumbent(scores, budget)
            if not self.worker.pool.has_point:
                self.worker.find_incumbent(scores, min(10 * budget, 300 * MILLISECOND))
            self._list_neighbours()
        self.driver.report()

    def finish(self, series: Iterator[Reformulation]) -> None:
        """Search until the tree is closed, a limit is reached, or the tree `is_long`."""
        if self.latest is not None:  # from a checkpoint
            self._search(self.latest)
        while not (self._limits.reached() or self.is_long or (self.closed and self._searched)):
            if self._may_separate() and not prepare_cuts(self._limits, self._options.verbose):
                return
            with self._limits.timing("reformulation"):
                reformulation = next(series)
            reformulation = self._with_earlier_bound(reformulation)
            with self._limits.timing("root"):
                root = self._take(reformulation)
            self.driver.report(always=True)
            self.earlier, self.latest, self._searched = self.latest, root, False
            self.driver.save_if_due()
            if reformulation.final or not (root.as_given and root.curved):
                trial = (
                    self._tuning.long_trial
                    if root.as_given or not self.worker.pool.has_point
                    else self._tuning.trial
                )
                self.review = trial * reformulation.work + self._tuning.least_trial
                self._search(root)

    def _may_separate(self) -> bool:
        latest = self.latest
        if latest is None:
            has_cliques = tight_triangles(self.worker.form).members.size > 0
            return has_cliques or self._options.reformulation == "cuts"
        return latest.reformulation.separates or latest.outlook is not None

    def _with_earlier_bound(self, found: Reformulation) -> Reformulation:
        """For the report, a round with cuts remembers the last bound without any."""
        latest = self.latest
        if not found.cuts or latest is None:
            return found
        known = latest.reformulation
        return replace(
            found, bound_before_cuts=known.bound_before_cuts if known.cuts else latest.continuous
        )

    def sdp_seconds(self) -> float:
        self.driver.report()
        return self._limits.seconds_left(self._tuning.sdp_time_share)

    def _gains(self, old: float, new: float) -> bool:
        cutoff = self.worker.best.state.cutoff
        return bool(cutoff - new < (1.0 - self._tuning.worth_a_new_tree) * (cutoff - old))

    def _take(self, reformulation: Reformulation) -> BinaryRoot:
        """Bound the root, and start a new tree if that should close before the old one does.

        A later round of the SDP is judged by its continuous bound. To replace the objective as it
        is, a round has to beat its CHR bound too, with the same work and from its vertices.
        """
        worker, work, old = self.worker, reformulation.work, self.tree_root
        root = BinaryRoot(worker, reformulation, precise=self._options.reformulation != "auto")
        better = old is None or self._gains(old.continuous, root.continuous)
        if better and self.chr_budget.state.hull:
            oracle = worker.w.oracle.state
            calls = 3 * oracle.call_work if worker.pool.has_point else 20 * oracle.milp_work
            budget = MILLISECOND // 3 + work // 30 + int(calls)
            rival = old if old is not None and old.as_given else None
            if rival is not None and not self._gains(rival.bound, root.continuous):
                budget = max(budget, rival.chr_work)
            root.run_chr(budget, old)
            better = rival is None or self._gains(rival.bound, root.bound)
        self.raise_bound(root.proven, root.certificate)
        if better and old and self.tree and self._left < math.inf and not old.as_given:
            better = (self.tree.work + self._left) * root.tree_ratio(old) < self._left
        if better:
            self.start_tree(root)
        share = self._tuning.heuristic_share if worker.pool.has_point else self._tuning.long_trial
        while self._find_incumbent(root, int(share * work)) and share < self._tuning.long_trial / 2:
            share *= 2.0
        root.describe()
        if self.tree_root is not None:
            self.driver.share_root(RootEffort(self.tree_root.reformulation, self.heuristic_work))
        return root

    def start_tree(
        self,
        root: BinaryRoot,
        certificate: BoundCertificate | None = None,
        batches: list[NodeBatch] | None = None,
    ) -> ChoiceTree:
        """A new tree, or one from a checkpoint's `batches`, whose steps the `certificate` has."""
        self.tree_root, self._left, convex = root, math.inf, root.reformulation.convex
        certificate = certificate or root.tree_certificate(self._options)
        self.tree = ChoiceTree(self.threads, convex, root.chr_rate, certificate, batches)
        self.driver.start_tree(self.tree, self.tree.node_source())
        return self.tree

    def _find_incumbent(self, root: BinaryRoot, total: int) -> bool:
        """Bring the work of local search, from around the root's point, up to `total`. Return
        whether that narrowed the gap so much that the incumbent is probably still poor."""
        gap = self.worker.pool.value - root.bound
        budget, workers = total - self.heuristic_work, self.threads.workers
        if budget > 0:
            self.heuristic_work = total
            self.threads.run(lambda k: workers[k].find_incumbent(root.point, budget), len(workers))
        self._list_neighbours()
        return self.worker.pool.value - root.bound < (1.0 - self._tuning.poor) * gap < math.inf

    def _heuristic_share(self, root: BinaryRoot) -> float:
        """Return local search's share of the tree's work. Where a problem is too large for an SDP
        and its root shows no more than the signs do, a point is all that the run can give."""
        form = self.worker.form
        is_hopeless = form.c.size > MAX_SDP_VARIABLES and root.bound <= form.lowest
        return self._tuning.hopeless_share if is_hopeless else self._tuning.later_heuristic_share

    def _list_neighbours(self) -> None:
        """Try the points around the best of the list, each of those once."""
        worker, form, listing = self.worker, self.worker.form, self.worker.pool.listing
        while listing is not None and worker.uses_heuristics and not self._limits.reached():
            best = listing.points[:_CENTRES]
            if not (fresh := [one for one in best if digest(one[1]) not in self._centres]):
                return
            value, x = fresh[0]
            self._centres.add(digest(x))
            point = np.flatnonzero(form.expand @ np.append(1.0, x))
            for near in neighbours(form.model, point, listing.cutoff - value, _NEIGHBOURS):
                worker.adopt(form.user_point(near))

    def _search(self, latest: BinaryRoot) -> None:
        """Advance the tree until the round after the `latest` looks worth its cost."""
        worker, self._searched = self.worker, True
        may_split = self.may_split and latest.reformulation.sdp is not None
        unreviewed = latest.reformulation.final and not may_split
        while self.driver.may_go_on():
            root, tree = self.tree_root, self.tree
            assert root is not None
            assert tree is not None
            compiled = worker.w.oracle.state.call_work == 0
            chr_work = int(
                (1.0 if root.as_given and compiled else self._tuning.chr_share) * tree.work
            )
            if chr_work > 2 * root.chr_work and root.promising:
                with self._limits.timing("root"):
                    self._deepen(root, chr_work)
            elif (due := self._heuristic_share(root) * tree.work) > (
                1.5 * self.heuristic_work + MILLISECOND
            ):
                with self._limits.timing("root"):
                    self._find_incumbent(root, int(due))
            elif unreviewed or tree.work < self.review or not tree.nodes:
                budget = _SLICE if unreviewed else self.review - tree.work
                least = max(self._tuning.least_trial // 2, 1)
                self.driver.advance(int(min(max(budget, least), _SLICE)))
            elif not self._next_round_pays(root, tree, latest):
                self.review = max(2 * tree.work, tree.work + 0.3 * self._left)
                if may_split:
                    self.review = min(self.review, 4 * tree.work)
                    self.is_long = self._has_proved_long(latest)
                if self.is_long:
                    return
            elif not (compiled and latest.as_given and self._chr_spares_sdp(root)):
                return

    def _chr_spares_sdp(self, root: BinaryRoot) -> bool:
        """Go on with CHR while it is promising, and only briefly while its bound has barely
        risen. Return whether that started a new tree."""
        tree, work = self.tree, root.reformulation.work
        while self.tree is tree and root.promising and not self._limits.reached():
            if root.chr_work >= work * (
                self._tuning.chr_before_sdp if root.chr_rises else self._tuning.chr_share
            ):
                break
            with self._limits.timing("root"):
                self._deepen(root, 2 * root.chr_work)
        return self.tree is not tree

    def _next_round_pays(self, root: BinaryRoot, tree: ChoiceTree, latest: BinaryRoot) -> bool:
        """Whether one more round, and a tree from its root, cost less than the rest of this one."""
        with self._limits.timing("tree"):
            budget = int(self._tuning.dives * max(latest.reformulation.work, tree.work / 3))
            self._left = tree.estimate(budget) / self.driver.slots
        found = latest.reformulation
        ripe_at = self.upper_tuning.root_iterations * self._affordable_share() ** _SDP_GROWTH
        is_ripe = found.iterations >= ripe_at
        if found.final or (is_ripe and self.would_split(self._left)):
            return False
        cost, ratio = latest.next_round(self.earlier)
        ratio = min(ratio * latest.tree_ratio(root), 1.0 - self._tuning.least_saving)
        return cost + ratio * (tree.work + self._left) < self._left

    def _node_sdp_work(self, latest: BinaryRoot) -> float:
        """Return about what the SDP of one node would take."""
        found = latest.reformulation
        whole = found.work * self.upper_tuning.iterations / max(found.iterations, 1)
        return whole * self._affordable_share() ** _SDP_GROWTH

    def _affordable_share(self) -> float:
        """Return the share of the choices whose own cost does not rule them out. The root's SDP
        holds the others too, but no node's does."""
        form = self.worker.form
        single, groups = form.model.costs.single, form.model.groups
        excess = single - np.minimum.reduceat(single, groups.start[:-1])[groups.of]
        return float(np.mean(form.lowest + excess <= self.worker.pool.cutoff))

    def would_split(self, left: float) -> bool:
        """Return whether a tree with so much work left for each thread is to be split. That is
        when it has far more left than the SDPs of its children would take."""
        latest, groups = self.latest, self.worker.form.model.groups
        if not self.may_split or latest is None or latest.reformulation.sdp is None:
            return False
        if self.tree_root is None or self.tree_root.as_given:  # no SDP has beaten the objective
            return False
        children = self._affordable_share() * groups.of.size / (groups.start.size - 1)
        total = left * self.threads.size * self.driver.slots
        return total >= self.upper_tuning.left * children * self._node_sdp_work(latest)

    def _has_proved_long(self, latest: BinaryRoot) -> bool:
        spent = self.driver.work * self.threads.size * self.driver.slots
        tuning = self.upper_tuning
        needed = max(tuning.spent * self._node_sdp_work(latest), tuning.least_spent)
        return spent >= needed and self.would_split(self._left)

    def _deepen(self, root: BinaryRoot, budget: int) -> None:
        """Go on with CHR at the root. If it proves strong, a tree that leans on it starts anew."""
        chr_rate = root.chr_rate
        root.run_chr(budget, root)
        root.describe()
        self.raise_bound(root.proven, root.certificate)
        if root.chr_rate > self._tuning.restart * chr_rate:
            self.start_tree(root)
