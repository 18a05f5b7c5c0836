"""One node of the upper tree while a thread has it."""

import math
from collections.abc import Generator
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from qbb.binary.form.restriction import FREE, restrict_form
from qbb.binary.sdp.stored import widened
from qbb.binary.tree.worker import BinaryWorker
from qbb.binary.upper.node_search import NodeSearch
from qbb.binary.upper.nodes import UpperNode
from qbb.binary.upper.root import Ending, ForestRoot
from qbb.model.arrays import Floats


class Subtree(ExitStack):
    """Call `step` until it has an `ending`. Then every point of the node that beats the cutoff has
    been given to the `owner`, a worker on the root's form, or lies in a child."""

    def __init__(self, root: ForestRoot, node: UpperNode, owner: BinaryWorker) -> None:
        super().__init__()
        self.node = node
        self.search: NodeSearch | None = None  # from the first step on, unless the node is a point
        self.ending: Ending | None = None
        self._steps = self._run(root, owner)
        self.callback(self._steps.close)  # which would otherwise keep this alive

    @property
    def work(self) -> int:
        return self.search.work if self.search else 0

    @property
    def nodes(self) -> int:
        return self.search.nodes if self.search else 0

    def step(self, most_nodes: float) -> None:
        """Work for some milliseconds, on at most so many nodes."""
        if self.search is not None:
            self.search.most_nodes = most_nodes
        next(self._steps, None)

    def cut_short(self) -> None:
        """Split the node now, if its tree has begun, so that the work on it is kept."""
        if self.ending is None and self.search and self.search.tree and self.search.tree.nodes:
            self.ending = self.search.end()

    def _run(self, root: ForestRoot, owner: BinaryWorker) -> Generator[None, None, None]:
        if not (self.node.fixed == FREE).any():
            owner.adopt(self.node.fixed.astype(np.float64))
            self.ending = Ending([], math.inf, b"")
            return
        own = restrict_form(root.form, self.node.fixed)
        if root.options.proving:
            own = replace(own, form=widened(own.form))
        self.search = NodeSearch(root, self.node, own, owner)
        self.enter_context(self.search.worker)
        yield from self.search.run()
        self.ending = self.search.end()


def depths_below_root(search: NodeSearch, node: UpperNode, levels: int) -> Floats:
    """Return a node's counts by their depth below the root of all, which has these levels."""
    own = search.threads.chr_budgets[0].depths
    counts = np.zeros((levels, own.shape[1]))
    np.add.at(counts, np.minimum(node.depth + np.arange(len(own)), levels - 1), own)
    return counts
