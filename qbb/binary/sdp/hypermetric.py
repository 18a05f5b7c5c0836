"""Clique terms: triangles and pentagons of 0-1 quantities, which are never negative.

A *region* puts each choice on one of two sides, and a *literal* is 1 if a group's choice is on a
given side: "this facility is in this set of sites". Region 0 parts each group of two choices.

Take 2m + 1 literals of one region, each from another group. If s of them are 1, then

    (s - m)(s - m - 1) / 2 >= 0,

since s is a whole number. Write each literal as a spin, 1 or -1. Then the term is
(m + the sum of the products of each two spins) / 4.

One literal of a pentagon may be the constant 1, as it is once a branch has settled it. That
leaves four, and the term (s - 1)(s - 2) / 2.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Flags, Floats, Ints, Sparse

WIDEST = 5  # literals in a clique


class Literals(NamedTuple):
    """The literals of some cliques, numbered so that 2v and 2v + 1 are each other's opposites."""

    members: Ints  # (terms, WIDEST): the literals of each clique, and then -1
    choices: Sparse  # (literals, N): 1 for each choice that makes the literal 1


class CliqueTerms(NamedTuple):
    """A member is a choice, and stands for all of its group's choices on its side of the region."""

    members: Ints  # (terms, WIDEST), and then -1
    weight: Floats  # negative only for a term that is 0 at every feasible point
    region: Ints  # (terms,)
    sides: Flags  # (regions, N): those of the regions from 1 up

    @property
    def sizes(self) -> Ints:
        """Each term's literals, without a constant one."""
        return np.einsum("ij->i", self.members >= 0, dtype=np.int64)  # `sum` is slow on short rows

    def where(self, chosen: Flags) -> "CliqueTerms":
        return CliqueTerms(
            self.members[chosen], self.weight[chosen], self.region[chosen], self.sides
        )

    def literals(self, group_of: Ints) -> Literals:
        sides = all_sides(self.sides, group_of)
        groups = int(group_of.max(initial=0)) + 1
        term, place = np.nonzero(self.members >= 0)
        choice, region = self.members[term, place], self.region[term]
        keys = region * groups + group_of[choice]
        is_used = np.bincount(keys, minlength=1) > 0
        vertices = np.flatnonzero(is_used)
        vertex = np.cumsum(is_used)[keys] - 1
        members = np.full(self.members.shape, -1)
        members[term, place] = 2 * vertex + sides[region, choice]
        vertex_region, vertex_group = np.divmod(vertices, groups)
        owner, choice = np.nonzero(group_of == vertex_group[:, None])
        entries = np.ones(choice.size), (2 * owner + sides[vertex_region[owner], choice], choice)
        return Literals(members, sp.csr_array(entries, (2 * vertices.size, group_of.size)))

    def matrix(self, group_of: Ints) -> Floats:
        """Return the terms' weighted sum, as a symmetric matrix over (1, z)."""
        members, choices = self.literals(group_of)
        places, m = 1 + members, (self.sizes - 1) // 2
        weights = self.weight[:, None] * (members >= 0)
        first, second = np.array([*itertools.combinations(range(WIDEST), 2)]).T
        down = np.concatenate([places[:, first].ravel(), np.zeros(1 + places.size, np.int64)])
        across = np.concatenate([places[:, second].ravel(), [0], places.ravel()])
        constant = 0.5 * self.weight @ (m * (m + 1))
        linear = -m[:, None] * weights
        values = np.concatenate([weights[:, second].ravel(), [constant], linear.ravel()])
        upper = sp.csr_array((values, (down, across)), (1 + choices.shape[0],) * 2)
        spread = sp.block_diag([[[1.0]], choices], format="csr")
        whole = (spread.T @ upper @ spread).toarray()
        return 0.5 * (whole + whole.T)


def all_sides(sides: Flags, group_of: Ints) -> Flags:
    """Return the sides of region 0, and then the given ones."""
    is_later = np.append(False, group_of[1:] == group_of[:-1])
    return np.vstack([is_later, sides.reshape(-1, group_of.size)])


NO_SIDES = np.zeros((0, 0), np.bool_)
NO_CLIQUES = CliqueTerms(
    np.zeros((0, WIDEST), np.int64), np.zeros(0), np.zeros(0, np.int64), NO_SIDES
)
