"""What every node of an upper tree starts from, and how a node gets its children."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from qbb.binary.form.restriction import Restriction
from qbb.binary.form.standard import StandardForm
from qbb.binary.sdp.iterate import SdpIterate
from qbb.binary.tree.tree import ChoiceTree
from qbb.binary.tree.worker import BinaryWorker
from qbb.binary.tuning import UpperTuning
from qbb.binary.upper.nodes import UpperNode
from qbb.binary.upper.records import record_of
from qbb.binary.upper.splitting import OpenChoices, Split
from qbb.binary.upper.symmetry import decided_in, without_mirror_images
from qbb.model.options import Options
from qbb.model.problem import Problem


class Ending(NamedTuple):
    """What an upper node leaves behind."""

    children: list[UpperNode]
    pruned_bound: float  # the lowest of the points that it dropped, in the root's units
    record: bytes  # for a proof


@dataclass(frozen=True)
class ForestRoot:
    form: StandardForm
    problem: Problem | None  # that of the form, if its symmetries may be used
    iterate: SdpIterate
    options: Options
    tuning: UpperTuning
    chr_rate: float

    def end(
        self,
        node: UpperNode,
        own: Restriction,
        tree: ChoiceTree,
        worker: BinaryWorker,
        iterate: Callable[[], SdpIterate],
    ) -> Ending:
        """End a node whose tree has stopped. What is open of that is split by the node's SDP."""
        split = None
        children: list[UpperNode] = []
        open_choices = OpenChoices(tree, worker)
        if (open_choices.lowest < math.inf).any():
            split, children = self._split(node, own, open_choices, iterate())
        pruned = float(worker.best.state.pruned_bound)
        record = b""
        if tree.certificate is not None:
            record = record_of(own.fixed, tree.certificate, split, worker.highest)
            pruned = min(pruned, tree.certificate.lowest_leaf(worker.form))
        has_point = pruned < worker.highest
        return Ending(children, own.root_bound(pruned) if has_point else math.inf, record)

    def _split(
        self, node: UpperNode, own: Restriction, open_choices: OpenChoices, start: SdpIterate
    ) -> tuple[Split, list[UpperNode]]:
        """Split what is open of a node's tree, by its SDP. Return the split and the children."""
        branching = open_choices.best_branching(start.moments)
        split = open_choices.split(branching, own)
        if self.problem is not None:
            split = without_mirror_images(split, own, node.decided, self.problem)
        depth = node.depth + 1
        passed_on = None if start is self.iterate else start
        children = []
        for child in split.children:
            bound = max(node.bound, own.root_bound(child.bound))
            decided = decided_in(child.fixed, node.decided, branching, own, self.form)
            children.append(UpperNode(bound, child.fixed, decided, depth, node.stalls, passed_on))
        return split, children
