"""A reformulation's terms, laid out so that a node reads whole rows of them."""

import functools
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from qbb.binary.sdp.hypermetric import NO_CLIQUES, CliqueTerms
from qbb.binary.sdp.repair import ConvexObjective
from qbb.model.arrays import Floats, Ints

LANES = 16  # rows in single precision are padded to a multiple of this


class HalfCliques(NamedTuple):
    """A clique term is the sum of two halves: one over its literals, and one over their opposites.
    With p of a half's literals at 1, it is (p - m)(p - m - 1) / 2 if p > m, and else 0. So once
    p >= m, setting one more of them adds the weight to the slope of each other. Both halves of
    2m + 1 literals have that m. Four literals have 1, and their opposites 2."""

    members: Ints  # (halves, WIDEST): literals, and then -1
    weight: Floats
    start: Ints  # (N + 1,) into `using`
    using: Ints  # the halves with a literal that each choice sets
    literal_start: Ints  # (N + 1,) into `literal`
    literal: Ints  # the literals that each choice sets
    literals: int
    of_pairs: bool  # whether there are cliques, and all are of groups of two choices


def half_cliques(cliques: CliqueTerms, group_of: Ints) -> HalfCliques:
    nothing = np.zeros(0, np.int64)
    cliques = cliques.where(cliques.weight > 0.0)
    if not cliques.weight.size:
        starts = np.zeros(group_of.size + 1, np.int64)
        return HalfCliques(
            cliques.members, cliques.weight, starts, nothing, starts, nothing, 0, False
        )
    own, choices = cliques.literals(group_of)
    members = np.vstack([own, np.where(own < 0, -1, own ^ 1)])
    half, place = np.nonzero(members >= 0)
    starts = np.searchsorted(half, np.arange(len(members) + 1))
    shape = len(members), choices.shape[0]
    halves = sp.csr_array((np.ones(half.size), members[half, place], starts), shape)
    literals = sp.csr_array(choices.T)
    using = sp.csr_array((halves @ choices).T)
    lists = (
        part.astype(np.int64) for one in (using, literals) for part in (one.indptr, one.indices)
    )
    start, used, literal_start, literal = lists
    return HalfCliques(
        members,
        np.tile(cliques.weight, 2),
        start,
        used,
        literal_start,
        literal,
        int(choices.shape[0]),
        not cliques.region.any(),
    )


class NodeTerms(NamedTuple):
    """See `ConvexObjective`. A matrix that would hold only zeros has no rows."""

    constant: float
    linear: Floats  # (N,)
    hessian: Floats  # (N, N)
    released: Floats  # (N, N): row i is the products that fixing i to 1 makes linear
    fixed: Floats  # (N, N): the last two added up
    charged: Floats  # (N, N): row j is what j, at 1, pays in the slack products of each variable
    # `released` turned over, without the entries within a group, and rounded down
    lookahead: NDArray[np.float32]
    cliques: HalfCliques


def padded(size: int) -> int:
    return -(-size // LANES) * LANES


@functools.cache
def no_terms() -> NodeTerms:
    nothing = np.zeros((0, 0))
    tables = nothing, nothing, nothing, nothing, nothing.astype(np.float32)
    return NodeTerms(0.0, np.zeros(0), *tables, half_cliques(NO_CLIQUES, np.zeros(0, np.int64)))


def node_terms(convex: ConvexObjective, group_of: Ints) -> NodeTerms:
    hessian, size, slacks = convex.hessian, group_of.size, convex.slack.any()
    terms = no_terms()._replace(
        constant=float(convex.constant), linear=convex.linear, hessian=hessian, fixed=hessian
    )
    terms = terms._replace(cliques=half_cliques(convex.cliques, group_of))
    if not slacks and not convex.pair.any():
        return terms
    charged = np.ascontiguousarray(convex.slack.T) if slacks else terms.charged
    released = convex.pair + convex.slack if slacks else convex.pair
    turned = convex.pair + charged if slacks else convex.pair
    lookahead = np.zeros((size, padded(size)), np.float32)
    lookahead[:, :size] = (turned - 1e-7 * np.abs(turned)) * (group_of[:, None] != group_of)
    return terms._replace(
        released=released, fixed=hessian + released, charged=charged, lookahead=lookahead
    )
