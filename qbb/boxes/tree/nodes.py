"""The open boxes of a tree, in memory and as plain arrays."""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qbb.boxes.form.tuning import LoopTuning
from qbb.model.arrays import Floats, Ints
from qbb.tree.tasks import NodeBatch

_OVERHEAD = 1100  # bytes of a parent and its two entries in the heap, beside their arrays
_NO_PARENT = -1  # in a batch


@dataclass(slots=True)
class Split:
    """A split into the values of variable j up to `at`, and those above it. `moves` says how far
    the relaxed point has to go to reach each part."""

    j: int
    at: float
    moves: tuple[float, float] = (0.0, 0.0)
    upper_first: bool = False


@dataclass(slots=True)
class Parent:
    """What two children share: how the box differs from the root's, and a start for each bound."""

    changed: Ints  # the variables whose range is not the root's
    lo: Floats
    hi: Floats
    split: Split
    value: float  # of its own relaxation
    saved: bytes  # the warm start of the relaxation
    vertices: Floats | None  # the warm start of CHR
    depth: int


class Node(NamedTuple):
    """An open box. Nodes sort by their bounds, and among equals the newest comes first.

    Two siblings have consecutive numbers, and that of the upper part is odd.
    """

    bound: float
    minus_number: int
    parent: Parent | None

    @property
    def number(self) -> int:
        return -self.minus_number

    @property
    def is_upper(self) -> bool:
        """Whether it is the upper part of its parent's split."""
        return self.minus_number % 2 == 1

    @property
    def depth(self) -> int:
        return 0 if self.parent is None else self.parent.depth + 1

    def sibling(self) -> "Node":
        return Node(self.bound, -(self.number ^ 1), self.parent)

    def renumbered(self, number: int) -> "Node":
        return Node(self.bound, -number, self.parent)


ROOT = Node(-math.inf, -1, None)


def _size(node: Node) -> int:
    """Return the bytes that a node holds. Its parent counts in full, as the sibling may be gone."""
    parent = node.parent
    if parent is None:
        return 0
    vertices = 0 if parent.vertices is None else parent.vertices.nbytes
    return _OVERHEAD + 24 * parent.changed.size + len(parent.saved) + vertices


class OpenNodes:
    """The open nodes: a heap, and the stack of the present plunge, whose last node is next.

    While `depth_first`, children stay on the stack, so that the heap only shrinks.
    """

    def __init__(self, tuning: LoopTuning, discrete: int = 0) -> None:
        """`discrete` is the number of variables to branch on."""
        self.heap: list[Node] = []
        self.stack: list[Node] = []
        self.bytes = 0
        self.depth_first = False
        self.plunges = True  # or else the order is strictly best-first
        self._plunge_share = tuning.plunge_share
        self._longest_plunge = tuning.least_plunge + tuning.plunge_by_variable * discrete
        self._plunge_depth = 0
        self._plunges_cut_short = 0

    def __len__(self) -> int:
        return len(self.heap) + len(self.stack)

    def listed(self) -> list[Node]:
        return self.heap + self.stack

    @property
    def bound(self) -> float:
        """The lowest bound of any node. Bounds only rise from the bottom of the stack up."""
        in_heap = self.heap[0].bound if self.heap else math.inf
        return min(in_heap, self.stack[0].bound) if self.stack else in_heap

    @property
    def bound_of_others(self) -> float:
        """The lowest bound of any node but the next."""
        in_heap = self.heap[0].bound if self.heap else math.inf
        return min(in_heap, self.stack[0].bound) if len(self.stack) > 1 else in_heap

    def add(self, nodes: Sequence[Node]) -> None:
        for node in nodes:
            heapq.heappush(self.heap, node)
            self.bytes += _size(node)

    def next(self) -> Node:
        """Return the next node. It stays open until `replace` is called, whatever is raised."""
        if not self.stack:
            self.stack.append(heapq.heappop(self.heap))
            self._plunge_depth = 0
        return self.stack[-1]

    def raise_root(self, bound: float) -> None:
        """Give the root this bound if it is higher, and if the root is still open."""
        if len(self) == 1 and (node := self.next()).parent is None:
            self.stack[0] = node._replace(bound=max(bound, node.bound))

    def replace(self, child: Node | None, cutoff: float) -> None:
        """Replace the next node by this child and its sibling, or by nothing.

        A plunge goes on while that pays. Without an incumbent, it may turn to the sibling too.
        """
        if child is None:
            self.replace_by([], 0)
        elif cutoff == math.inf:
            self.replace_by([child.sibling(), child], 2)
        else:
            lowest = min(self.bound_of_others, child.bound)
            pays = child.bound - lowest <= self._plunge_share * (cutoff - lowest)
            self.replace_by([child.sibling(), child], 1 if pays else 0)

    def replace_by(self, nodes: list[Node], keep: int) -> None:
        """Replace the next node by these below it, whose bounds rise. The plunge goes on with the
        last `keep` of them."""
        replaced = self.stack.pop()
        self.bytes += sum(map(_size, nodes)) - _size(replaced)
        if not nodes:
            return
        self._plunge_depth += nodes[-1].depth - replaced.depth
        self.stack += nodes
        if self.depth_first:
            return
        self.unstack(min(keep, len(nodes)) if self.plunges else 0)
        if self.plunges and self._plunge_depth > self._longest_plunge:
            self._turn_back()

    def _turn_back(self) -> None:
        """End a plunge, which could follow wide integers for ever without meeting a good point.

        Go on from the best node, and every other time from the oldest, since all may have the same
        bound.
        """
        self.unstack()
        self._plunge_depth = 0
        self._plunges_cut_short += 1
        if self._plunges_cut_short % 2:
            oldest = max(range(len(self.heap)), key=lambda k: self.heap[k].minus_number)
            self.stack.append(self.heap.pop(oldest))
            heapq.heapify(self.heap)

    def unstack(self, keep: int = 0) -> None:
        """Move all but the last `keep` nodes of the stack to the heap."""
        while len(self.stack) > keep:
            heapq.heappush(self.heap, self.stack.pop(0))

    def take(self, most: int, best: bool) -> list[Node]:
        """Remove and return up to `most` nodes: the `best`, or else some of the worse."""
        self.unstack()
        count = min(most, len(self.heap))
        nodes = [heapq.heappop(self.heap) if best else self.heap.pop() for _ in range(count)]
        self.bytes -= sum(map(_size, nodes))
        return nodes


def pack(nodes: Sequence[Node]) -> NodeBatch:
    """Return the nodes as plain arrays, without CHR's vertices."""
    by_identity = {id(node.parent): node.parent for node in nodes if node.parent is not None}
    place = {identity: k for k, identity in enumerate(by_identity)}
    parents = list(by_identity.values())
    splits = [(p.split.j, p.split.at, *p.split.moves, p.value) for p in parents]
    lengths = [(p.changed.size, len(p.saved)) for p in parents]
    return {
        "bound": np.array([node.bound for node in nodes]),
        "number": np.array([node.number for node in nodes], np.int64),
        "parent": np.array([place.get(id(node.parent), _NO_PARENT) for node in nodes], np.int64),
        "split": np.reshape(splits, (-1, 5)),
        "lengths": np.array(lengths, np.int64).reshape(-1, 2),
        "depth": np.array([p.depth for p in parents], np.int64),
        "changed": np.concatenate([np.zeros(0, np.int64), *(p.changed for p in parents)]),
        "lo": np.concatenate([np.zeros(0), *(p.lo for p in parents)]),
        "hi": np.concatenate([np.zeros(0), *(p.hi for p in parents)]),
        "saved": np.frombuffer(b"".join(p.saved for p in parents), np.uint8),
    }


def unpack(batch: NodeBatch) -> list[Node]:
    """Return the nodes that `pack` wrote."""
    parents = _unpack_parents(batch)
    columns = (batch[name].tolist() for name in ("bound", "number", "parent"))
    return [
        Node(bound, -number, None if place == _NO_PARENT else parents[place])
        for bound, number, place in zip(*columns, strict=True)
    ]


def _unpack_parents(batch: NodeBatch) -> list[Parent]:
    parents = []
    changed = saved = slice(0, 0)
    columns = (batch[name].tolist() for name in ("split", "lengths", "depth"))
    for (j, at, down, up, value), (variables, length), depth in zip(*columns, strict=True):
        changed = slice(changed.stop, changed.stop + variables)
        saved = slice(saved.stop, saved.stop + length)
        parent = Parent(
            changed=batch["changed"][changed].copy(),
            lo=batch["lo"][changed].copy(),
            hi=batch["hi"][changed].copy(),
            split=Split(int(j), at, (down, up)),
            value=value,
            saved=batch["saved"][saved].tobytes(),
            vertices=None,
            depth=depth,
        )
        parents.append(parent)
    return parents
