"""Splitting a tree that has outrun its budget into the children of an upper node.

The tree's work is kept: a child allows only the choices that its open nodes allow, and has the
lowest of their bounds.
"""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from qbb.binary.bounds.workspace import Workspace
from qbb.binary.form.domain import propagate
from qbb.binary.form.restriction import Fixings, Restriction
from qbb.binary.form.standard import StandardForm
from qbb.binary.heuristics.incumbent import prune
from qbb.binary.tree.store import Store, load, over
from qbb.binary.tree.tree import ChoiceTree
from qbb.binary.tree.worker import BinaryWorker
from qbb.compiled.jit import entry, record
from qbb.model.arrays import Flags, Floats, Ints

_UNLIKELY = 1e-3  # added to a choice's relaxed value before dividing by it
_LEAST_LOAD = 0.1  # that a group with no clique counts for, where the mean load is 1


class Branching(NamedTuple):
    """Choices of which every point makes exactly one: those of a group, or of a side row."""

    kind: Literal["group", "row"]
    number: int
    choices: Ints

    def row_in(self, form: StandardForm) -> int | None:
        """Return its place in `form.rows`, or None for a variable that is a group of its own."""
        if self.kind == "row":
            return int(form.side_numbers[self.number])
        return form.group_rows[self.number] if self.number < len(form.group_rows) else None


class Child(NamedTuple):
    choice: int
    bound: float  # in the units of its parent's form
    fixed: Fixings


@dataclass(frozen=True)
class Split:
    """The `mirrored` variables of the root have no child, since the `symmetries` take them to
    others. Each of those is the variables that it moves, and their images."""

    branching: Branching
    children: list[Child]
    mirrored: list[int] = field(default_factory=list)
    symmetries: list[list[list[int]]] = field(default_factory=list)


class OpenChoices:
    """What the open nodes of a tree still allow. The tree must not advance while this is used."""

    def __init__(self, tree: ChoiceTree, worker: BinaryWorker) -> None:
        self._batches = tree.batches()
        self._cliques = tree.convex.cliques
        self._worker = worker
        self.lowest = np.full(worker.w.child.size, np.inf)  # of the nodes that allow each choice
        self._unions(np.zeros(0, np.int64))

    def best_branching(self, moments: Floats) -> Branching:
        """Return the branching whose choices explain the most of an SDP's covariance, for each
        child that is likely to need an SDP of its own. A group counts for more if the cliques lean
        on it. Some node must be open."""
        mean = moments[0, 1:]
        covariance = moments[1:, 1:] - np.outer(mean, mean)
        is_open = self.lowest < math.inf
        explained = np.square(covariance).sum(axis=1) / (np.maximum(mean, 0.0) + _UNLIKELY)
        explained *= self._clique_loads()
        cutoff = min(self._worker.pool.cutoff, self._worker.highest)
        room = np.maximum(cutoff - self.lowest, 0.0)
        survival = room / (room.max() or 1.0) + _UNLIKELY

        def merit(branching: Branching) -> float:
            choices = branching.choices[is_open[branching.choices]]
            if choices.size < 2:
                return -math.inf
            return float(explained[choices].sum() / survival[choices].sum())

        return max(_candidates(self._worker.form, is_open), key=merit)

    def split(self, branching: Branching, restriction: Restriction) -> Split:
        """Return the children that have a point left."""
        w = self._worker.w
        children = []
        unions = self._unions(branching.choices)
        for choice, active in zip(branching.choices.tolist(), unions, strict=True):
            active[branching.choices[branching.choices != choice]] = False
            if _narrow(w, active):
                fixed = restriction.fixings_for(w.domain.active)
                children.append(Child(choice, float(self.lowest[choice]), fixed))
        return Split(branching, children)

    def _clique_loads(self) -> Floats:
        """Return for each choice the weight of its group's cliques, as a factor of about 1."""
        group_of = self._worker.form.model.groups.of
        term, place = np.nonzero(self._cliques.members >= 0)
        groups = group_of[self._cliques.members[term, place]]
        load = np.bincount(groups, np.abs(self._cliques.weight[term]), group_of[-1] + 1)
        return np.asarray(_LEAST_LOAD + load / (load.mean() or 1.0))[group_of]

    def _unions(self, choices: Ints) -> Flags:
        """Return for each of these choices all those of the open nodes that allow it."""
        unions = np.zeros((choices.size, self.lowest.size), np.bool_)
        for batch in self._batches:
            store = over(record(used=0, largest=0, points=True, vertices=True), batch["words"])
            _gather(
                self._worker.w, store, batch["node"], batch["bound"], choices, self.lowest, unions
            )
        return unions


def _candidates(form: StandardForm, is_open: Flags) -> list[Branching]:
    """Return the groups, and the side rows that take exactly one choice. With priorities, return
    only the foremost of the groups that are still open."""
    groups, rows = form.model.groups, form.model.rows
    members = np.split(np.arange(groups.of.size), groups.start[1:-1])
    candidates = [Branching("group", g, choices) for g, choices in enumerate(members)]
    if form.priorities is not None:
        rank = np.full(len(members), -np.inf)
        np.maximum.at(rank, groups.of[form.position], form.priorities)
        rank[np.add.reduceat(is_open, groups.start[:-1], dtype=np.int64) < 2] = -np.inf
        return [candidates[g] for g in np.flatnonzero(rank == rank.max())]
    for r in np.flatnonzero((rows.lower > 0.0) & (rows.upper < 2.0 * rows.lower)).tolist():
        entries = slice(rows.start[r], rows.start[r + 1])
        weights = rows.weight[entries]
        if weights.size and (weights == weights[0]).all() and 2.0 * weights[0] > rows.upper[r]:
            candidates.append(Branching("row", r, rows.variable[entries].astype(np.int64)))
    return candidates


@entry
def _gather(
    w: Workspace,
    store: Store,
    nodes: Ints,
    bounds: Floats,
    choices: Ints,
    lowest: Floats,
    unions: Flags,
) -> None:
    active = w.domain.active
    for a in range(nodes.size):
        if prune(w.best, bounds[a]):
            continue
        load(store, nodes[a], w)
        for j in range(active.size):
            if active[j]:
                lowest[j] = min(lowest[j], bounds[a])
        for place in range(choices.size):
            if active[choices[place]]:
                union = unions[place]
                for j in range(active.size):
                    union[j] |= active[j]


@entry
def _narrow(w: Workspace, active: Flags) -> bool:
    """Set the workspace's domain to these choices and propagate. Return whether any is left."""
    groups, domain = w.model.groups, w.domain
    for g in range(domain.choices.size):
        count = 0
        for j in range(groups.start[g], groups.start[g + 1]):
            domain.active[j] = active[j]
            count += active[j]
        domain.choices[g] = count
        if count == 0:
            return False
    return propagate(groups, w.model.rows, domain, w.meter)
