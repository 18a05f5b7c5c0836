"""The cuts of a reformulation, derived again: of one row's integer hull, and of cliques."""

import itertools
from typing import Any

import numpy as np

from qbb.checker.reader import Reader, index, indices, require
from qbb.checker.rules import Cliques, Space
from qbb.model.arrays import Floats
from qbb.model.tolerances import EPSILON

_LARGEST_COEFFICIENT = 2**10
_MOST_CLIQUES = 10**6
_WIDEST = 5  # choices in a clique


def cut_slack(space: Space, r: int, sign: float, limit: Any, terms: Any, whole: bool) -> Floats:
    """The cut's slack over (1, z). No point within this side of row r may pass its limit."""
    size, entries = space.group.size, slice(space.row_start[r], space.row_start[r + 1])
    profit, weight = np.zeros(size, np.int64), np.zeros(size)
    choices = indices([choice for choice, _ in terms], size)
    profit[choices] = [index(coefficient, _LARGEST_COEFFICIENT) for _, coefficient in terms]
    weight[space.choice[entries]] = sign * space.weight[entries]
    lightest = np.zeros(1)  # for each profit, the least weight of the groups so far
    for g in np.unique(space.group[(profit != 0) | (weight != 0.0)]):
        members = range(space.start[g], space.start[g + 1])
        before, lightest = lightest, np.full(lightest.size + profit[members].max(), np.inf)
        for gain, load in {(profit[j], weight[j]) for j in members}:
            reached = lightest[gain : gain + before.size]
            np.minimum(reached, before + load, out=reached)
    rounding = 0.0 if whole else (space.left.size + 4) * EPSILON * float(np.abs(weight).sum())
    side = space.upper[r] if sign > 0.0 else -space.lower[r]
    beyond = lightest[index(limit, 2**31) + 1 :]
    require((beyond - rounding > side).all(), "a cut removes a point that its row allows")
    return np.append(float(limit), -profit)


def read_cliques(count: Any, reader: Reader, space: Space) -> tuple[Cliques, Floats]:
    """Their halves, and their weighted sum as a matrix over (1, z)."""
    size, count = space.group.size, index(count, _MOST_CLIQUES)
    members = reader.numbers(count * _WIDEST, "<i2").astype(np.int64).reshape(count, _WIDEST)
    weight, used = reader.numbers(count), members >= 0
    lengths = used.sum(axis=1)
    require((members < size).all() and (used[:, 1:] <= used[:, :-1]).all(), "a clique is garbled")
    require((weight >= 0.0).all(), "a clique has a negative weight")
    require((lengths % 2 == 1).all(), "a clique has an even number of choices")
    groups = np.where(used, space.group[members * used], -1 - np.arange(_WIDEST))
    two = np.diff(space.start)[groups[used]] == 2
    apart = np.diff(np.sort(groups, axis=1), axis=1) != 0
    require(two.all() and apart.all(), "a clique's choices are not from different groups of two")
    m, matrix = lengths // 2, np.zeros((1 + size, 1 + size))
    matrix[0, 0] = weight @ (m * (m + 1) // 2)
    for a in range(_WIDEST):
        np.add.at(matrix[0], 1 + members[used[:, a], a], -(m * weight)[used[:, a]])
    for a, b in itertools.combinations(range(_WIDEST), 2):
        has = used[:, b]
        np.add.at(matrix, (1 + members[has, a], 1 + members[has, b]), weight[has])
    opposites = np.where(used, 2 * space.start[groups * used] + 1 - members, -1)
    halves = np.concatenate([members, opposites])
    half, place = np.nonzero(halves >= 0)
    start = np.append(0, np.cumsum(np.bincount(halves[half, place], minlength=size)))
    using = half[np.argsort(halves[half, place], kind="stable")]
    return Cliques(halves, np.tile(weight, 2), np.tile(-m, 2), start, using), matrix
