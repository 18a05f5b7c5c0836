"""The binary heap of the separators' shortest paths. The lowest key is first."""

from qbb.compiled.jit import inlined
from qbb.model.arrays import Floats, Ints


@inlined
def push(keys: Floats, items: Ints, size: int, key: float, item: int) -> None:
    """Add an item to the heap, which has this `size` before."""
    at = size
    while at and keys[(at - 1) >> 1] > key:
        above = (at - 1) >> 1
        keys[at] = keys[above]
        items[at] = items[above]
        at = above
    keys[at] = key
    items[at] = item


@inlined
def drop_first(keys: Floats, items: Ints, size: int) -> None:
    """Remove the heap's first item, which leaves it with this `size`."""
    key = keys[size]
    item = items[size]
    at = 0
    while 2 * at + 1 < size:
        below = 2 * at + 1
        if below + 1 < size and keys[below + 1] < keys[below]:
            below += 1
        if keys[below] >= key:
            break
        keys[at] = keys[below]
        items[at] = items[below]
        at = below
    keys[at] = key
    items[at] = item
