"""Look-ahead: a bound for each child of a node, from the node's tangent plane alone.

Fixing a variable to 1 releases its nonnegative products, which are linear in the others. Adding
them to the plane's reduced costs and taking each group's least gives the child's bound. All
children are taken at once, along whole rows in single precision, with every rounding downwards.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qbb.binary.bounds.continuous import Continuous
from qbb.binary.bounds.terms import NodeTerms, padded
from qbb.binary.form.subproblem import Subproblem
from qbb.compiled.jit import Record, kernel
from qbb.model.arrays import Floats

_ROUNDING = 1.2e-7


class Lookahead(NamedTuple):
    """Work space, in the standard form's numbers."""

    least: NDArray[np.float32]
    rise: Floats


def new_lookahead(size: int) -> Lookahead:
    return Lookahead(np.zeros(padded(size), np.float32), np.zeros(padded(size)))


@kernel
def look_ahead(
    p: Lookahead,
    terms: NodeTerms,
    charged: Floats,
    sub: Subproblem,
    relaxed: Continuous,
    cutoff: float,
    child: Floats,
    with_products: bool,
    meter: Record,
) -> None:
    """Raise `child[j]` to a bound on the node's points that choose variable j, and no variable
    that the plane alone puts at the cutoff. Those get no more than the plane gives them, since
    two of them would otherwise raise each other's bound. Unless `with_products`, none gets more."""
    reduced, plane = relaxed.reduced, relaxed.state.plane
    if with_products and terms.lookahead.size:
        _add_up(terms.lookahead, sub, relaxed, cutoff, p.least, p.rise, meter)
    for i in range(sub.size.n):
        j = sub.variable[i]
        rise = p.rise[j] if terms.lookahead.size else 0.0
        if terms.charged.size:  # nonnegative on the rows, but not on the simplices
            rise = max(rise + charged[j] + terms.charged[j, j], 0.0)
        plain = plane + reduced[i]
        child[j] = max(child[j], plain + rise if with_products and plain < cutoff else plain)
    meter.work += 5 * sub.size.n


@kernel
def _add_up(
    table: NDArray[np.float32],
    sub: Subproblem,
    relaxed: Continuous,
    cutoff: float,
    least: NDArray[np.float32],
    total: Floats,
    meter: Record,
) -> None:
    """For each variable, the sum over the free groups of the least that a choice adds beside it."""
    width = table.shape[1]
    for k in range(width):
        total[k], least[k] = 0.0, 1e30
    for g in range(sub.size.groups):
        for i in range(sub.start[g], sub.start[g + 1]):
            if relaxed.state.plane + relaxed.reduced[i] < cutoff:
                row = table[sub.variable[i]]
                cost = np.float32(min((1.0 - _ROUNDING) * relaxed.reduced[i], 1e30))
                for k in range(width):
                    least[k] = row[k] + cost if row[k] + cost < least[k] else least[k]
                meter.work += 10 + width // 7
        for k in range(width):
            total[k] += least[k] - _ROUNDING * abs(least[k])
            least[k] = 1e30
        meter.work += 10 + width // 8
