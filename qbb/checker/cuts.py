"""The cuts of a reformulation, derived again: of one row's integer hull, and of cliques."""

import itertools
from typing import Any

import numpy as np
import scipy.sparse as sp

from qbb.checker.reader import Reader, index, indices, require
from qbb.checker.rules import Cliques, Space, propagate
from qbb.model.arrays import Floats, Ints
from qbb.model.tolerances import EPSILON

_LARGEST_COEFFICIENT = 2**10
_MOST_CLIQUES = 10**6
_MOST_REGIONS = 64
_WIDEST = 5  # literals in a clique


def cut_slack(space: Space, r: int, sign: float, limit: Any, terms: Any, whole: bool) -> Floats:
    """Verify a knapsack cut of this side of row r, and return its slack over (1, z)."""
    size = space.group.size
    entries = slice(space.row_start[r], space.row_start[r + 1])
    profit = np.zeros(size, np.int64)
    weight = np.zeros(size)
    choices = indices([choice for choice, _ in terms], size)
    profit[choices] = [index(coefficient, _LARGEST_COEFFICIENT) for _, coefficient in terms]
    weight[space.choice[entries]] = sign * space.weight[entries]
    lightest = np.zeros(1)  # for each profit, the least weight of the groups so far
    for g in np.unique(space.group[(profit != 0) | (weight != 0.0)]):
        members = range(space.start[g], space.start[g + 1])
        before = lightest
        lightest = np.full(before.size + profit[members].max(), np.inf)
        for gain, load in {(profit[j], weight[j]) for j in members}:
            reached = lightest[gain : gain + before.size]
            np.minimum(reached, before + load, out=reached)
    rounding = 0.0 if whole else (space.left.size + 4) * EPSILON * float(np.abs(weight).sum())
    side = space.upper[r] if sign > 0.0 else -space.lower[r]
    beyond = lightest[index(limit, 2**31) + 1 :]
    require((beyond - rounding > side).all(), "a cut removes a point that its row allows")
    return np.append(float(limit), -profit)


def read_cliques(header: Any, reader: Reader, space: Space) -> tuple[Cliques, Floats, Floats]:
    """Return the cliques' halves, and as matrices over (1, z) the sums of their terms and of the
    sizes of those."""
    size = space.group.size
    count = index(header.get("cliques", 0), _MOST_CLIQUES)
    regions = index(header.get("regions", 0), _MOST_REGIONS + 1)
    members = reader.integers(count * _WIDEST, "<i2").reshape(count, _WIDEST)
    region = reader.integers(count, "<i2") if regions else np.zeros(count, np.int64)
    sides = reader.integers(regions * size, "u1").reshape(regions, size) != 0
    sides = np.vstack([np.arange(size) != space.start[space.group], sides])
    weight = reader.numbers(count)
    require(((region >= 0) & (region <= regions)).all(), "a clique's region does not exist")
    _require_cliques(members, region, space)
    # Literal 2v and literal 2v + 1 are the two sides of one group in one region.
    literal_of = 2 * (space.left.size * np.arange(1 + regions)[:, None] + space.group) + sides
    literals = np.where(members >= 0, literal_of[region[:, None], members], -1)
    m = ((members >= 0).sum(axis=1) - 1) // 2
    total = 2 * space.left.size * (1 + regions)
    for own in literals[weight < 0.0]:
        _require_tight(own[own >= 0], literal_of, space)
    halves = _halves(literals, np.maximum(weight, 0.0), m, literal_of, total)
    terms, sizes = (_terms(literals, t, m, literal_of, total) for t in (weight, np.abs(weight)))
    return halves, terms, np.abs(sizes)


def _require_tight(literals: Ints, literal_of: Ints, space: Space) -> None:
    """Verify that a clique's term is 0: it has three literals, which are never all the same."""
    sides = literal_of[literals[0] // (2 * space.left.size)]
    is_tight = literals.size == 3 and not any(
        propagate(space, (sides[:, None] != barred).all(axis=1))
        for barred in (literals, literals ^ 1)
    )
    require(is_tight, "a clique has a negative weight")


def _require_cliques(members: Ints, region: Ints, space: Space) -> None:
    used = members >= 0
    unused_last = (used[:, 1:] <= used[:, :-1]).all()
    require((members < space.group.size).all() and unused_last, "a clique is garbled")
    require(used[:, 0].all(), "a clique has no choice")
    groups = np.where(used, space.group[np.maximum(members, 0)], -1 - np.arange(_WIDEST))
    two = np.diff(space.start)[groups[used & (region == 0)[:, None]]] == 2
    apart = np.diff(np.sort(groups, axis=1), axis=1) != 0
    require(two.all() and apart.all(), "a clique's choices are not from different groups of two")


def _terms(literals: Ints, weight: Floats, m: Ints, literal_of: Ints, total: int) -> Floats:
    """Return the sum of the cliques' terms as a matrix over the constant and the choices."""
    used = literals >= 0
    shape = 1 + total, 1 + total
    matrix = sp.csr_array(([weight @ (m * (m + 1) // 2)], ([0], [0])), shape)
    for a in range(_WIDEST):
        places = 1 + literals[used[:, a], a]
        matrix += sp.csr_array((-(m * weight)[used[:, a]], (0 * places, places)), shape)
    for a, b in itertools.combinations(range(_WIDEST), 2):
        has = used[:, b]
        matrix += sp.csr_array((weight[has], (1 + literals[has, a], 1 + literals[has, b])), shape)
    choices = np.broadcast_to(np.arange(literal_of.shape[1]), literal_of.shape)
    entries = np.append(0, 1 + literal_of), np.append(0, 1 + choices)
    spread = sp.csr_array((np.ones(1 + choices.size), entries), (1 + total, 1 + choices.shape[1]))
    return (spread.T @ matrix @ spread).toarray()


def _halves(literals: Ints, weight: Floats, m: Ints, literal_of: Ints, total: int) -> Cliques:
    """Return each clique's literals and their opposites as halves, indexed by literal."""
    halves = np.concatenate([literals, np.where(literals >= 0, literals ^ 1, -1)])
    places = np.flatnonzero(halves >= 0)
    listed = halves.ravel()[places]
    start = np.append(0, np.cumsum(np.bincount(listed, minlength=total)))
    using = places[np.argsort(listed, kind="stable")] // _WIDEST
    beyond = -np.append(m, (literals >= 0).sum(axis=1) - 1 - m)
    return Cliques(halves, np.tile(weight, 2), beyond, start, using, literal_of, np.zeros(total))
