"""A bound on a linear cost of the placements, by subgradient steps in the rows' duals."""

import math

import numpy as np
import scipy.sparse as sp

from qbb.large_plants.form import UnitForm
from qbb.model.arrays import Floats, Ints
from qbb.model.feasibility import by_row

_ROUNDING = 1e-10  # more than a sum of a million terms loses, as a share of the terms' sizes
_MATCHING_ROUNDING = 1e-14  # of an optimal matching, for each unit, as a share of the largest cost
_PATIENCE = 8  # steps without a gain, after which they are halved and start from the best duals
_SHORTEST = 1e-6  # of the steps, as a share of Polyak's
_DEFLECTION = 0.7  # the share of the last direction that stays in the next


class Lagrangian:
    """`bound` holds for `costs` by unit and site, plus `extra_costs` for opening and overflow. It
    is inf if the units cannot be given sites at all. `layout` has the units' sites at the last
    step, if they seem to obey the rows."""

    def __init__(self, form: UnitForm, costs: Floats, extra_costs: Floats) -> None:
        self._form = form
        self._costs = np.concatenate([np.where(form.allowed, costs, np.inf).ravel(), extra_costs])
        rows = form.rows
        both = sp.csr_array(sp.hstack([rows.A.multiply(form.allowed.reshape(1, -1)), rows.B]))
        both.eliminate_zeros()
        largest = by_row(np.maximum, both, np.abs(both.data))
        kept = largest > 0.0
        if form.is_exclusive and not extra_costs.size:  # the matching keeps the capacities
            kept &= ~np.isin(rows.kinds, ["capacity"])
        scale = 2.0 ** -np.floor(np.log2(largest[kept]))
        self._A = sp.csr_array(sp.diags_array(scale) @ both[kept])
        self._sizes = abs(self._A) @ np.append(np.ones(costs.size), form.extra_hi)
        self._lower = scale * (rows.lower - rows.tolerance)[kept]
        self._upper = scale * (rows.upper + rows.tolerance)[kept]
        self._duals = np.zeros(scale.size)
        self._best_duals = self._duals
        self._direction = np.zeros(scale.size)
        self._length = 1.0
        self._stalls = 0
        self.bound = -math.inf
        self.layout: Ints | None = None
        self.work_a_step = (
            200_000 + 5 * self._A.nnz + (100 if form.is_exclusive else 5) * costs.size
        )

    @property
    def has_converged(self) -> bool:
        return self._length < _SHORTEST or self.bound == math.inf

    def step(self, target: float | None) -> None:
        """Bound with the present duals, and move them towards a bound of `target`, if any."""
        value, x = self._relaxed()
        self._stalls += 1
        if value > self.bound:
            self.bound = value
            self._best_duals = self._duals
            self._stalls = 0
        if x is None:
            return
        activity = self._A @ x
        nearest = np.clip(activity, self._lower, self._upper)
        placed = x[: self._form.allowed.size].reshape(self._form.shape)
        self.layout = placed.argmax(axis=1) if (activity == nearest).all() else None
        if target is None:
            return
        if self._stalls >= _PATIENCE:
            self._length *= 0.5
            self._stalls = 0
            self._duals = self._best_duals
            self._direction[:] = 0.0
            return
        sides = np.where(self._duals > 0.0, self._upper, self._lower)
        slope = activity - np.where(self._duals == 0.0, nearest, sides)
        self._direction = (1.0 - _DEFLECTION) * slope + _DEFLECTION * self._direction
        if not slope.any() or value >= target:
            self._length = 0.0
            return
        size = max(self._direction @ self._direction, 0.1 * (slope @ slope))
        duals = self._duals + self._length * (target - value) / size * self._direction
        duals[self._duals * duals < 0.0] = 0.0
        duals[np.where(duals > 0.0, self._upper, -self._lower) == np.inf] = 0.0
        self._duals = duals

    def _relaxed(self) -> tuple[float, Floats | None]:
        """Return the Lagrangian's minimum, less what rounding may have added, and its point."""
        form = self._form
        duals = self._duals
        reduced = self._costs + duals @ self._A
        size = form.allowed.size
        by_unit = reduced[:size].reshape(form.shape)
        if (sites := form.cheapest_sites(by_unit)) is None:
            return math.inf, None
        x = np.zeros(reduced.size)
        x[np.arange(sites.size) * form.shape[1] + sites] = 1.0
        x[size:] = np.where(reduced[size:] < 0.0, form.extra_hi, form.extra_lo)
        used = duals != 0.0
        sides = np.where(duals > 0.0, self._upper, self._lower)[used]
        terms = np.append(reduced[x != 0.0] * x[x != 0.0], -duals[used] * sides)
        loss = _ROUNDING * (np.abs(terms).sum() + np.abs(duals) @ self._sizes)
        if form.is_exclusive:
            loss += _MATCHING_ROUNDING * sites.size * np.abs(by_unit[form.allowed]).max()
        return float(terms.sum() - loss), x
