"""Continuous variables that a 0-1 variable switches off, and the perspective bound that they allow.

If x is 0 whenever b is, then d x² = d (x - p b)² + 2 d p x - d p² b at every feasible point, for
any p. With each p from the perspective relaxation, the continuous bound of this quadratic equals
that relaxation's, and the nodes need no cones. A variable that is switched to another value than 0
is measured from that value.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.boxes.form.convex import BoxObjective, Switch
from qbb.boxes.form.indicators import Indicators
from qbb.boxes.form.model import Box, BoxModel
from qbb.model.arrays import Floats, Ints
from qbb.qp.interior import solve_interior

_DISTANT = 1e6  # a bound so many units from 0 is left out of the perspective relaxation


class Perspective(NamedTuple):
    """What the perspective relaxation gives for each switched variable."""

    centres: Floats  # its p
    slopes: Floats  # of the bound in its d


def switched(
    base: BoxObjective, variables: Ints, found: Indicators, d: Floats, p: Floats
) -> BoxObjective:
    """Return the base with each d x² written about its centre p, unless that hardly matters."""
    indicators = found.indicator[variables]
    weights = d * p**2
    used = weights > 1e-4 * weights.mean()
    columns = (
        part[used].tolist() for part in (variables, indicators, 2.0 * d * p, found.off[variables])
    )
    switches = [Switch(*one) for one in zip(*columns, strict=True)]
    convex = BoxObjective("diagonal", list(base.products), switches, base.squares)
    # A little more than their weight leaves the objective definite.
    secants = np.bincount(indicators[used], weights[used] * (1.0 + 1e-5))
    convex.add_secants(np.arange(secants.size), secants.astype(float))
    return convex


def perspective(
    model: BoxModel,
    base: BoxObjective,
    box: Box,
    variables: Ints,
    found: Indicators,
    d: Floats,
    seconds: float,
) -> Perspective | None:
    """Solve the relaxation that has d t in place of each d x², with x² <= t b. Return None if its
    answer is of no use."""
    lo, hi = box
    n = model.n
    k = variables.size
    terms, H = base.terms(model)
    cost = terms.c.copy()
    ends = np.column_stack([lo, hi]).ravel()
    signed = np.where(terms.first % 2 == terms.second % 2, terms.weight, -terms.weight)
    np.add.at(cost, terms.first // 2, signed * ends[terms.second])
    np.add.at(cost, terms.second // 2, signed * ends[terms.first])
    indicators = found.indicator[variables]
    origin = np.zeros(n)
    origin[variables] = found.off[variables]
    cost += H @ origin
    lo, hi = lo - origin, hi - origin
    H = H - sp.csr_array((2.0 * d, (variables, variables)), H.shape)
    reach = np.maximum(np.abs(lo), np.abs(hi))[variables]
    unit = np.clip(reach, 1e-3, 1e3)  # t is in its square
    cost = np.concatenate([cost, d * unit**2])
    size = float(np.median(cost[n:]))

    # Distant bounds would throw the interior-point method off, and any p is valid without them.
    near_lo = np.where(lo < -_DISTANT, -np.inf, lo)
    near_hi = np.where(hi > _DISTANT, np.inf, hi)
    A, lower, upper = model.rows_with_box(near_lo, near_hi)
    lower[: model.m] -= model.A @ origin
    upper[: model.m] -= model.A @ origin
    A.resize((model.m + n, n + k))
    H.resize((n + k, n + k))
    first = 3 * np.arange(k)  # each cone is (t + b, t - b, 2x)
    t = n + np.arange(k)
    down = np.concatenate([first, first, first + 1, first + 1, first + 2])
    across = np.concatenate([t, indicators, t, indicators, variables])
    weights = np.concatenate([np.ones(3 * k), -np.ones(k), 2.0 / unit])
    cones = sp.csr_array((weights, (down, across)), (3 * k, n + k))
    solution = solve_interior(H / size, cost / size, (A, lower, upper), seconds, 1e-6, cones)
    z = solution.cone_duals.reshape(k, 3)
    x = solution.x
    with np.errstate(all="ignore"):
        p = np.clip(-unit * z[:, 2] / (z[:, 0] + z[:, 1]), lo[variables], hi[variables])
        slopes = np.maximum(x[n:] * unit**2 - x[variables] ** 2, 0.0)
    is_usable = np.isfinite([p, slopes]).all() and np.abs(p).max() < 1e9
    return Perspective(p, slopes) if is_usable else None
