"""Variables whose cost only rises or only falls, and the values that an optimum can give them."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Flags, Floats, Ints
from qbb.model.feasibility import Feasibility


class Sides(NamedTuple):
    """Each finite side of a row, once for each of some variables that the row has. It says that
    `sign` times the row is at most `limit`, give or take its tolerance."""

    place: Ints  # the variable's, among those
    row: Ints
    sign: Floats
    limit: Floats
    weight: Floats  # the variable's, times the sign

    def where(self, chosen: Flags) -> "Sides":
        return Sides._make(part[chosen] for part in self)

    def is_shared(self, signs: Floats) -> bool:
        """Return whether some side can be eased by paying for one variable, and has another too.
        The `signs` are those of the variables' slopes."""
        is_eased = self.weight * signs[self.place] < 0.0
        side = 2 * self.row + (self.sign > 0.0)
        return bool((np.bincount(side)[side[is_eased]] > 1).any())


class Course(NamedTuple):
    """The cost rises with `sign` times the variable. At some optimum that product is from `least`
    to `most`. At every feasible point it is at most `bound`."""

    sign: float
    least: float
    most: float
    bound: float


def sides_of(rules: Feasibility, variables: Ints) -> Sides:
    entries = sp.coo_array(rules.A[:, variables])
    row = np.tile(entries.row, 2).astype(np.int64)
    sign = np.repeat([1.0, -1.0], entries.nnz)
    limit = np.append(rules.upper[entries.row], -rules.lower[entries.row])
    both = Sides(
        np.tile(entries.col, 2).astype(np.int64),
        row,
        sign,
        limit,
        sign * np.tile(entries.data, 2),
    )
    return both.where(limit < math.inf)


def course_of(rules: Feasibility, sides: Sides, variables: Ints, place: int) -> Course | None:
    """Return the course of one of the variables, or None if it has no end or its cost may turn."""
    d = rules.domains
    j = int(variables[place])
    own = sides.where(sides.place == place)
    rest = sp.csr_array(sp.diags_array(own.sign) @ rules.A[own.row])
    rest.data[rest.indices == j] = 0.0
    rising, falling = rest.maximum(0.0), rest.minimum(0.0)
    rising.eliminate_zeros()  # which would turn an infinite bound into NaN
    falling.eliminate_zeros()
    lightest = rising @ d.lo + falling @ d.hi
    heaviest = rising @ d.hi + falling @ d.lo
    is_finite = np.isfinite(lightest) & np.isfinite(heaviest)
    for sign in (1.0, -1.0):
        weight = sign * own.weight
        least, bound = sorted((sign * d.lo[j], sign * d.hi[j]))
        forced = (own.limit - lightest) / weight
        least = forced[is_finite & (weight < 0.0)].max(initial=least)
        bound = forced[is_finite & (weight > 0.0)].min(initial=bound)
        enough = ((own.limit - heaviest) / weight)[weight < 0.0].max(initial=least)
        most = min(enough, bound)
        if -math.inf < least <= most < math.inf and _rises(rules, j, sign, least, bound):
            return Course(sign, float(least), float(most), float(bound))
    return None


def _rises(rules: Feasibility, j: int, sign: float, least: float, most: float) -> bool:
    """Return whether the cost never falls as `sign` times variable j rises, from the grid point at
    or before `least`."""
    problem, d = rules.problem, rules.domains
    sense = -sign if problem.maximize else sign
    products = sp.csr_array(sense * (problem.Q[[j]] + problem.Q[:, [j]].T))
    products.eliminate_zeros()
    lo, hi = d.lo.copy(), d.hi.copy()
    lo[j], hi[j] = sorted((sign * min(least, 0.0), sign * most))
    if least < 0.0:  # the step is not known yet
        lo[j], hi[j] = -math.inf, math.inf
    ends = np.where(products.data > 0.0, lo[products.indices], hi[products.indices])
    return bool(sense * problem.c[j] + products.data @ ends >= 0.0)
