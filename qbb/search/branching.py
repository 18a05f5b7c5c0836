"""Which group to branch on. Each of its remaining choices becomes a child."""

import numpy as np

from qbb.compiled.jit import kernel
from qbb.model.arrays import Floats
from qbb.relaxations.objective import NodeObjective
from qbb.standard.region import Region

_CURVATURE = 0.5
_POWER = 4


@kernel
def choose_group(
    g: NodeObjective, region: Region, x: Floats, child: Floats, bound: float, cutoff: float
) -> int:
    """The free group whose children leave the least room under the cutoff.

    A subtree grows like a power of that room. Probing sees no curvature, so a share of the rise
    from moving the group alone to the child's choice is added to its bound.
    """
    n, chosen, smallest = region.size.n, 0, np.inf
    for group in range(region.size.groups):
        first, end = region.start[group], region.start[group + 1]
        middle = 0.0
        for i in range(first, end):
            if x[i] > 0.0:
                for j in range(first, end):
                    middle += x[i] * g.hessian[i * n + j] * x[j]
        size = 0.0
        for i in range(first, end):
            curvature = middle + g.hessian[i * n + i]
            for j in range(first, end):
                curvature -= 2.0 * g.hessian[i * n + j] * x[j]
            estimate = max(child[region.variable[i]], bound) + _CURVATURE * 0.5 * curvature
            size += 1e-4 + (max(cutoff - estimate, 0.0) / (cutoff - bound)) ** _POWER
        if size < smallest:
            chosen, smallest = group, size
    return chosen
