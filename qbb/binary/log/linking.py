"""From pieces in the order of a best-first search to steps in depth-first order.

The checker then needs memory for one path only. What the final bound does not need is left out.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from qbb.binary.form.standard import KernelModel
from qbb.binary.log.spill import ChoiceTreeLog
from qbb.binary.log.steps import (
    BOUND,
    CASE,
    CHILD,
    END,
    HEADER,
    NEXT,
    OWNER,
    SHAPE,
    THREAD_SHIFT,
    ProofLog,
    new_log,
    put,
)
from qbb.compiled.jit import entry, kernel
from qbb.model.arrays import Floats, Ints

_FRAME = 2**20  # bytes, after which one ends


def frames(spill: ChoiceTreeLog, model: KernelModel, bound: float) -> Iterator[bytes]:
    """The steps that close the tree's root at `bound`, up to its last END."""
    data = spill.pieces()
    words, reals = data.view(np.int64), data.view(np.float64)
    bases = np.cumsum([0, *spill.nodes()])
    first = np.zeros(bases[-1] + 1, dtype=np.int64)
    _link(words, reals, bases, bound, first, first.copy())
    out, path = new_log(model, True), np.zeros(model.groups.start.size + 3, dtype=np.int64)
    path[:2] = 1, first[1] if first.size > 1 else 0  # the root is thread 0's first node
    while path[0] > 0:
        out.state.used = 0
        _emit(data, words, bases, first, path, out, _FRAME)
        yield out.data[: out.state.used].tobytes()


@kernel
def _place(bases: Ints, node: int) -> int:
    return int(bases[node >> THREAD_SHIFT] + (node & ((1 << THREAD_SHIFT) - 1)))


@entry
def _link(words: Ints, reals: Floats, bases: Ints, bound: float, first: Ints, last: Ints) -> None:
    """Chain the pieces that each node needs. A case is needed if it reaches the bound, and a child
    if its parent's steps do not already put it there."""
    at = 1
    while at < words.size:
        is_child, is_case = words[at + CHILD] != 0, words[at + SHAPE] & 65535 != 0
        reaches = reals[at + BOUND] >= bound
        if not reaches if is_child else reaches or not is_case:
            owner = _place(bases, words[at + OWNER])
            if first[owner] == 0:
                first[owner] = at
            else:
                words[last[owner] + NEXT] = at
            last[owner] = at
        at += HEADER + ((words[at + SHAPE] >> 16) + 7) // 8


@entry
def _emit(
    data: NDArray[np.uint8],
    words: Ints,
    bases: Ints,
    first: Ints,
    path: Ints,
    out: ProofLog,
    enough: int,
) -> None:
    """Fill one frame. `path[0]` is the depth, and `path[d]` the next piece at depth d."""
    state = out.state
    while path[0] > 0 and state.used < enough:
        at = path[path[0]]
        if at == 0:
            put(out, END)
            path[0] -= 1
            continue
        path[path[0]] = words[at + NEXT]
        variable, length = (words[at + SHAPE] & 65535) - 1, words[at + SHAPE] >> 16
        if variable >= 0:
            put(out, CASE + variable)
        for k in range(length):
            out.data[state.used + k] = data[8 * (at + HEADER) + k]
        state.used += length
        if words[at + CHILD] != 0:
            path[0] += 1
            path[path[0]] = first[_place(bases, words[at + CHILD])]
        elif variable >= 0:
            put(out, END)
