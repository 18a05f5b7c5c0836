"""Clique inequalities: of literals that all conflict with each other, at most one holds."""

from typing import NamedTuple

import numpy as np

from qbb.boxes.cutting.cycles import VIOLATED
from qbb.boxes.cutting.graph import Graph, adjacency
from qbb.boxes.cutting.keys import CLIQUE, Numbers, split_keys
from qbb.compiled.jit import Record, entry, inlined, record
from qbb.model.arrays import Floats, Ints

_SPREAD = 1e-3  # what a literal's rank loses for each clique of the round that holds it


class _Cliques(NamedTuple):
    """The graph of conflicts between literals, and the cliques of one round."""

    start: Ints
    neighbour: Ints
    candidates: Ints  # the literals that conflict with all members so far
    stamp: Ints  # marks the neighbours of the last member
    uses: Ints  # the cliques of the round that hold each literal
    found: Numbers
    ends: Ints
    state: Record


@inlined
def _grow(c: _Cliques, truth: Floats, member: int, first: int) -> tuple[int, float]:
    """Grow a clique greedily, and write it in order from `found[first]`. Return where it ends, and
    the sum of its members' truth."""
    size = 0
    for k in range(c.start[member], c.start[member + 1]):
        c.candidates[size] = c.neighbour[k]
        size += 1
    end = first
    total = 0.0
    while member >= 0:
        at = end
        while at > first and c.found[at - 1] > member:
            c.found[at] = c.found[at - 1]
            at -= 1
        c.found[at] = member
        end += 1
        total += truth[member]
        c.state.clock += 1
        for k in range(c.start[member], c.start[member + 1]):
            c.stamp[c.neighbour[k]] = c.state.clock
        c.state.work += 20 + 2 * (c.start[member + 1] - c.start[member]) + 3 * size
        member = -1
        highest = -np.inf
        kept = 0
        for k in range(size):
            literal = c.candidates[k]
            if c.stamp[literal] == c.state.clock:
                c.candidates[kept] = literal
                kept += 1
                rank = truth[literal] * (1.0 - _SPREAD * c.uses[literal])
                if rank > highest:
                    member = literal
                    highest = rank
        size = kept
    return end, total


@entry
def _separate(c: _Cliques, truth: Floats, seeds: Ints, work: int) -> int:
    """Grow a clique from each seed while there is room and work. Return how many are violated."""
    count = used = 0
    deadline = c.state.work + work
    for seed in seeds:
        if used + 2 + c.start[seed + 1] - c.start[seed] > c.found.size or c.state.work > deadline:
            break
        c.found[used] = CLIQUE
        end, total = _grow(c, truth, seed, used + 1)
        if total > 1.0 + VIOLATED:
            for k in range(used + 1, end):
                c.uses[c.found[k]] += 1
            c.ends[count] = used = end
            count += 1
    return count


class CliqueSeparator:
    """The separator of the cliques among a graph's conflicts."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        literals = 2 * graph.n + 2
        start, neighbour, _ = adjacency(graph.conflicts.one, graph.conflicts.other, literals)
        self._seeds = np.flatnonzero(np.diff(start))
        self._random = np.random.default_rng(0)
        self._cliques = _Cliques(
            start,
            neighbour,
            candidates=np.zeros(literals, np.int64),
            stamp=np.zeros(literals, np.int64),
            uses=np.zeros(literals, np.int64),
            found=np.zeros(neighbour.size + 2 * literals, np.int32),
            ends=np.zeros(literals, np.int64),
            state=record(clock=0, work=0),
        )

    @property
    def work(self) -> int:
        return int(self._cliques.state.work)

    def cuts(self, z: Floats, work: int) -> list[bytes]:
        """Return cliques that z violates, as far as this `work` finds them."""
        if not self._seeds.size:
            return []
        c = self._cliques
        truth = self._graph.literals_at(z)
        seeds = self._random.permutation(self._seeds[truth[self._seeds] > VIOLATED])
        c.uses[:] = 0
        return split_keys(c.found, c.ends[: _separate(c, truth, seeds, work)])
