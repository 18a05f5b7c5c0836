"""What a branched node leaves for its children, packed into 16-bit words and shared by them.

    header     length (2 words), mark, variables, prices, free groups, vertices
    variables  each one still allowed: its number and its weight in the relaxed point
    prices     each priced row: its number (2 words) and the price as a float32 (2 words)
    vertices   each: its weight, then its choice in each free group

Records are appended, and `compact` squeezes out those that no open node needs.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qbb.compiled.jit import Record, kernel, record
from qbb.relaxations.workspace import MOST_INHERITED, Workspace
from qbb.search.queue import Queue, name_node, split_node
from qbb.standard.form import Model

_LENGTH, _TARGET = 0, 1  # 32-bit slots of the header
_VARIABLES, _PRICES, _GROUPS, _VERTICES = 4, 5, 6, 7  # 16-bit slots
_HEADER = 8
_ONE = 65535.0
_MOST_PRICES = 2000
MOST_WORDS = 2**32  # a record's place, halved, has to fit a 32-bit slot


class Store(NamedTuple):
    """Three views of one buffer. Every record has an even length, which keeps them aligned."""

    state: Record  # `used`, in words; `largest`: the most that one record takes
    words: NDArray[np.uint16]
    longs: NDArray[np.uint32]
    reals: NDArray[np.float32]


def new_store(model: Model, capacity: int) -> Store:
    N, G = model.groups.of.size, model.groups.start.size - 1
    prices = min(model.rows.lower.size, _MOST_PRICES)
    largest = _HEADER + 2 * N + 4 * prices + MOST_INHERITED * (G + 1) + 1
    words = np.empty(2 * max(capacity // 2, 2 * largest), dtype=np.uint16)
    return Store(
        record(used=0, largest=largest), words, words.view(np.uint32), words.view(np.float32)
    )


@kernel
def save(store: Store, w: Workspace) -> int:
    """Append the workspace's node, and return its place."""
    words, region, relaxed, legacy = store.words, w.region, w.relaxed, w.legacy
    place = store.state.used
    k = place + _HEADER
    for j in range(w.domain.alive.size):
        if w.domain.alive[j]:
            words[k], words[k + 1] = j, int(_ONE * min(relaxed.warm_x[j], 1.0))
            k += 2
    words[place + _VARIABLES] = (k - place - _HEADER) // 2
    prices = 0
    for local in range(region.size.rows):
        r = region.source_row[local]
        if 0.0 < abs(relaxed.warm_prices[r]) < 1e30 and prices < _MOST_PRICES:
            store.longs[k // 2], store.reals[k // 2 + 1] = r, relaxed.warm_prices[r]
            k, prices = k + 4, prices + 1
    words[place + _PRICES] = prices
    words[place + _GROUPS], words[place + _VERTICES] = region.size.groups, legacy.state.count
    for v in range(legacy.state.count):
        words[k] = int(_ONE * min(legacy.weight[v], 1.0))
        for g in range(region.size.groups):
            words[k + 1 + g] = legacy.choice[v, w.model.groups.of[region.variable[region.start[g]]]]
        k += 1 + region.size.groups
    store.state.used = k + k % 2
    store.longs[place // 2 + _LENGTH] = store.state.used - place
    w.meter.work += 50 + w.domain.alive.size + k - place
    return place


@kernel
def load(store: Store, node: int, w: Workspace) -> None:
    """Set the workspace to a node: its parent's record, with its own variable fixed to 1."""
    words, groups, domain, relaxed = store.words, w.model.groups, w.domain, w.relaxed
    place, chosen = split_node(node)
    decided = groups.of[chosen] if chosen >= 0 else -1
    for j in range(domain.alive.size):
        domain.alive[j] = False
    for g in range(domain.choices.size):
        domain.choices[g] = 0
    k = place + _HEADER
    for _ in range(words[place + _VARIABLES]):
        j = int(words[k])
        if j == chosen or groups.of[j] != decided:
            domain.alive[j], relaxed.warm_x[j] = True, words[k + 1] / _ONE
            domain.choices[groups.of[j]] += 1
        k += 2
    for r in range(relaxed.warm_prices.size):
        relaxed.warm_prices[r] = 0.0
    for _ in range(words[place + _PRICES]):
        relaxed.warm_prices[store.longs[k // 2]] = store.reals[k // 2 + 1]
        k += 4
    w.legacy.state.count = words[place + _VERTICES]
    for v in range(w.legacy.state.count):
        w.legacy.weight[v] = words[k] / _ONE
        for g in range(words[place + _GROUPS]):
            w.legacy.choice[v, groups.of[words[k + 1 + g]]] = words[k + 1 + g]
        k += 1 + words[place + _GROUPS]
    w.meter.work += 500 + domain.alive.size + 2 * (k - place)


@kernel
def compact(store: Store, queue: Queue) -> None:
    """Move the records that open nodes use to the front. Their order, and so the heap's, stays."""
    longs, used = store.longs, store.state.used // 2
    k = 0
    while k < used:
        longs[k + _TARGET] = 0
        k += longs[k + _LENGTH] // 2
    for a in range(queue.state.length):
        longs[split_node(queue.node[a])[0] // 2 + _TARGET] = 1
    k, free = 0, 0
    while k < used:
        if longs[k + _TARGET] != 0:
            longs[k + _TARGET] = 1 + free
            free += longs[k + _LENGTH] // 2
        k += longs[k + _LENGTH] // 2
    for a in range(queue.state.length):
        place, variable = split_node(queue.node[a])
        queue.node[a] = name_node(2 * (int(longs[place // 2 + _TARGET]) - 1), variable)
    k = 0
    while k < used:
        length, target = int(longs[k + _LENGTH]) // 2, int(longs[k + _TARGET]) - 1
        if target >= 0:
            for b in range(length):
                longs[target + b] = longs[k + b]
        k += length
    store.state.used = 2 * free
