"""The search of one upper node: rounds of its SDP, and the compiled tree on the best of them.

As at the root, the two trade against each other. Where splits have many children, most nodes are
leaves, and a short first round settles them. Another follows while the tree seems to cost more.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from qbb.binary.form.restriction import Restriction
from qbb.binary.sdp.reformulation import Reformulation
from qbb.binary.sdp.stored import certify
from qbb.binary.tree.root import BinaryRoot
from qbb.binary.tree.threads import ThreadPool
from qbb.binary.tree.tree import ChoiceTree
from qbb.binary.tree.worker import BinaryWorker
from qbb.binary.upper.node_sdp import NodeSdp
from qbb.binary.upper.nodes import UpperNode
from qbb.binary.upper.points import SharedPoints
from qbb.binary.upper.root import Ending, ForestRoot
from qbb.binary.upper.splitting import OpenChoices
from qbb.compiled.meter import MILLISECOND

_SLICE = 5 * MILLISECOND
_MOST_STALLS = 8  # that count; a node's tree is then split after hours


class NodeSearch:
    """Its `worker` is on the node's own form, and has to be closed."""

    def __init__(
        self, root: ForestRoot, node: UpperNode, own: Restriction, owner: BinaryWorker
    ) -> None:
        options = replace(root.options, threads=1)
        self._root = root
        self._tuning = root.tuning
        self._node = node
        self._own = own
        self._inherited = own.own_level(node.bound)
        self.worker = BinaryWorker(own.form, options, owner.limits)
        self.threads = ThreadPool(self.worker, options)
        self._points = SharedPoints(self.worker, owner, own)
        start = node.start or root.iterate
        self.sdp = NodeSdp(root.form, own, start, root.tuning, options.cuts == "auto")
        self.tree: ChoiceTree | None = None
        self.most_nodes = math.inf  # in the next step
        self._bound = -math.inf  # that of the tree's root
        self._earlier_nodes = 0  # of the trees that it has given up

    @property
    def work(self) -> int:
        return self.sdp.work + int(self.worker.meter.work)

    @property
    def nodes(self) -> int:
        return self._earlier_nodes + (self.tree.nodes if self.tree else 0)

    def run(self) -> Iterator[None]:
        """Search until the tree is closed or is better split. Pause every few milliseconds."""
        tuning = self._tuning
        has_many_siblings = np.diff(self._root.form.model.groups.start).max() > 2
        short = tuning.short_rounds if has_many_siblings else ()
        lengths = short + tuning.rounds
        for k, length in enumerate(lengths):
            before = max(self._bound, self._inherited)
            yield from self.sdp.round(length)
            self._round_the_matrix()
            self._take(self.sdp.reformulation())
            is_warm = k >= len(short)
            if is_warm and self._bound < self._inherited:
                self._take(self.sdp.inherited())
            cutoff = self.worker.pool.cutoff
            is_fast = self._bound - before >= tuning.worth_a_round * (cutoff - before)
            next_round = self._work_of(lengths[k + 1]) if k + 1 < len(lengths) else math.inf
            if not is_warm or is_fast:
                wants_more = yield from self._search(next_round, may_split=next_round == math.inf)
            else:
                wants_more = yield from self._search(tuning.slow_round * next_round, may_split=True)
            if not wants_more:
                return

    def end(self) -> Ending:
        assert self.tree is not None
        node = self._node._replace(stalls=self._stalls)
        iterate = partial(self.sdp.admm.iterate, self._own)
        return self._root.end(node, self._own, self.tree, self.worker, iterate)

    @property
    def _stalls(self) -> int:
        """The SDPs in a row that have barely moved the bound. Each puts off the next split, so that
        a tree which SDPs cannot shrink pays for few of them."""
        gap = self.worker.pool.cutoff - self._inherited
        has_gained = self._bound - self._inherited >= self._tuning.least_gain * gap
        return 0 if has_gained else self._node.stalls + 1

    def _work_of(self, iterations: int) -> float:
        return self.sdp.work * iterations / self.sdp.admm.iterations

    def _take(self, found: Reformulation) -> None:
        """Bound the node with this objective, and start a new tree if that is the best so far."""
        options = self._root.options
        if options.proving:
            found = next(certify(self.worker.form, iter([found])))
        root = BinaryRoot(self.worker, found, precise=False)
        if self.tree is None or root.continuous > self._bound:
            self._earlier_nodes = self.nodes
            self._bound = root.continuous
            certificate = root.tree_certificate(options)
            self.tree = ChoiceTree(self.threads, found.convex, self._root.chr_rate, certificate)

    def _round_the_matrix(self) -> None:
        """Look for points near the SDP's mean, given one choice that is drawn by its weight."""
        moments = self.sdp.admm.moments().astype(np.float64)
        chances = np.maximum(moments[0, 1:], 0.0) + 1e-9
        given = self.worker.random.choice(chances.size, p=chances / chances.sum())
        scores = moments[1 + given, 1:] / max(chances[given], 1e-3)
        self.worker.find_incumbent(scores, int(self._tuning.rounding * self.sdp.work))
        self._points.exchange()

    def _search(self, for_a_round: float, may_split: bool) -> Generator[None, None, bool]:
        """Advance the tree until it is closed, or until its rest seems to cost more than its
        children or than `for_a_round`. Return whether it was the last. Dives tend to guess too low,
        so what the tree has taken counts too."""
        tree, tuning = self.tree, self._tuning
        assert tree is not None
        review = tree.work + tuning.trial * self._work_of(tuning.iterations)
        while tree.open_bound < self.worker.pool.cutoff:
            if tree.work < review or not tree.nodes:
                tree.advance(int(min(max(review - tree.work, 1.0), _SLICE)), self.most_nodes)
                self._points.exchange()
                yield
                continue
            left = max(tree.estimate(int(tuning.dives * review)), 0.5 * tree.work)
            if may_split and left >= self._work_of_children(tree):
                return False
            if left >= for_a_round:
                return True
            review = 3.0 * max(review, tree.work)
        return False

    def _work_of_children(self, tree: ChoiceTree) -> float:
        tuning = self._tuning
        open_choices = OpenChoices(tree, self.worker)
        branching = open_choices.best_branching(self.sdp.admm.moments())
        children = np.count_nonzero(open_choices.lowest[branching.choices] < math.inf)
        patience = tuning.patience * tuning.growing_patience ** min(self._stalls, _MOST_STALLS)
        return patience * children * self._work_of(tuning.iterations)
