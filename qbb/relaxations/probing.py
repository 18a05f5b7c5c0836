"""Probing: a bound for each child of a node, from the node's tangent plane alone.

Fixing a variable to 1 releases its nonnegative products, which are linear in the others. Adding
them to the plane's reduced costs and taking each group's least gives the child's bound.
"""

import numpy as np

from qbb.compiled.jit import Record, kernel
from qbb.model.arrays import Floats
from qbb.reformulate.repair import Convex
from qbb.relaxations.continuous import Continuous
from qbb.standard.region import Region


@kernel
def probe(
    convex: Convex, region: Region, relaxed: Continuous, cutoff: float, child: Floats, meter: Record
) -> None:
    """Raise `child[j]` to a bound on the node's points that choose variable j."""
    reduced, variable, groups = relaxed.reduced, region.variable, region.size.groups
    for i in range(region.size.n):
        one, own = variable[i], region.group[i]
        # The slacks' products are nonnegative on the rows but not on the simplices, so a bound
        # may be higher with them or without.
        plain = relaxed.state.plane + reduced[i]
        if plain < cutoff:
            pair, slack = convex.pair[one], convex.slack[one]
            loaded = plain + slack[one]
            for a in range(region.size.ones):
                loaded += slack[region.ones[a]]
            for g in range(groups):
                if g == own:
                    continue
                least, least_loaded = np.inf, np.inf
                for j in range(region.start[g], region.start[g + 1]):
                    k = np.uint64(variable[np.uint64(j)])
                    cost = reduced[np.uint64(j)] + pair[k]
                    least, least_loaded = min(least, cost), min(least_loaded, cost + slack[k])
                plain, loaded = plain + least, loaded + least_loaded
            plain = max(plain, loaded)
            meter.work += 2 * region.size.n + 4 * groups + region.size.ones
        child[one] = max(child[one], plain)
