"""ADMM that solves the stronger SDP accurately, in double precision.

An iteration is one eigendecomposition and one entrywise projection. The multipliers can be taken
after any iteration.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from qbb.binary.form.standard import StandardForm
from qbb.binary.sdp.affine import AffineSet
from qbb.binary.sdp.cone import eigen, positive_factor
from qbb.binary.sdp.lift import Lift
from qbb.binary.sdp.program import RUNAWAY, EntryConstraints, lifted_span, reduced_cost
from qbb.model.arrays import Floats

_RELAXATION = 1.8
_CORNER = 1.3  # Y's first row and column are stretched by this times the root of the groups
_FIRST_PENALTY = 0.7  # over the number of groups
_BALANCE = 5.0  # the dual residual is held at this multiple of the primal one
_CHECK_EVERY = 10
_EPOCH = 0.15  # as a share of the iterations so far, and 50 at least


@dataclass
class _Epoch:
    """Sums over a stretch of iterations."""

    first_residual: float
    length: int = 0
    Y: Any = 0.0
    multipliers: Any = 0.0


class Admm:
    def __init__(self, form: StandardForm, space: AffineSet, lift: Lift) -> None:
        groups = form.model.groups
        # Stretched, the constant weighs as much as a point does, and the first iterates are good.
        self._stretch = np.ones(lift.matrix.shape[0])
        self._stretch[0] = _CORNER * math.sqrt(groups.start.size - 1)
        self._V = np.linalg.qr(self._stretch[:, None] * lifted_span(space, lift))[0]
        cost = reduced_cost(form, self._V, self._stretch)
        self._scale = float(np.linalg.norm(cost)) or 1.0
        self._cost = cost / self._scale
        self._entries = EntryConstraints(lift, self._stretch, np.float64)
        self._Y = self._entries.start(form)
        self._U = np.zeros_like(self._Y)  # the multipliers, over the penalty
        self._penalty = _FIRST_PENALTY / groups.start.size
        self._next_balance = _CHECK_EVERY
        self._epoch = _Epoch(math.inf)
        self.iterations = 0
        self.residual = math.inf

    @property
    def diverged(self) -> bool:
        return self._penalty * float(np.abs(self._U).max()) > RUNAWAY

    def step(self) -> None:
        V, Y, U = self._V, self._Y, self._U
        factor = positive_factor(*eigen(V.T @ (Y - U) @ V - self._cost / self._penalty)) @ V.T
        X = factor.T @ factor
        target = _RELAXATION * X + (1.0 - _RELAXATION) * Y + U
        self._Y = self._entries.project(target)
        self._U = target - self._Y
        self.iterations += 1
        if self.iterations % _CHECK_EVERY == 0:
            primal = float(np.linalg.norm(X - self._Y) / np.linalg.norm(self._Y))
            dual = float(np.linalg.norm(self._Y - Y) / (np.linalg.norm(U) + 1.0 / self._penalty))
            self.residual = max(primal, dual)
            if self.iterations >= self._next_balance:
                self._balance(primal, dual)
        self._average()

    def weights(self) -> Floats:
        """The multiplier of each product y[i] * y[j], in the objective's units."""
        stretch = np.outer(self._stretch, self._stretch)
        return -self._penalty * self._scale * self._U * stretch

    def _balance(self, primal: float, dual: float) -> None:
        """Adapt ever less often, so that the iteration settles."""
        self._next_balance = int(1.2 * self.iterations)
        ratio = _BALANCE * (primal + 1e-30) / (dual + 1e-30)
        if not 0.5 < ratio < 2.0:
            self._scale_penalty(min(max(math.sqrt(ratio), 0.5), 2.0))

    def _average(self) -> None:
        """The iterates can circle the solution for very long. After an epoch that has not halved
        the residual, go on from their mean."""
        epoch = self._epoch
        epoch.length += 1
        epoch.Y += self._Y
        epoch.multipliers += self._penalty * self._U
        if epoch.length >= max(50.0, _EPOCH * self.iterations):
            if self.residual > 0.5 * epoch.first_residual:
                target = (epoch.Y + epoch.multipliers / self._penalty) / epoch.length
                self._Y = self._entries.project(target)
                self._U = target - self._Y
            self._epoch = _Epoch(self.residual)

    def _scale_penalty(self, factor: float) -> None:
        self._penalty *= factor
        self._U /= factor
