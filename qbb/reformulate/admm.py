"""ADMM for the stronger SDP.

    minimise <C, Y>  subject to  Y = V R V' with R positive semidefinite,  Y >= 0,  Y[0, 0] = 1,
                                 Y[i, i] = Y[0, i] for a 0-1 variable,  Y = 0 on exclusive pairs

V spans the lifted vectors that obey the equality rows. An iteration is one eigendecomposition and
one entrywise projection. The multipliers can be taken after any iteration.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg

from qbb.model.arrays import Floats
from qbb.reformulate.affine import AffineSet
from qbb.reformulate.lift import Lift
from qbb.standard.form import StandardForm

_RELAXATION = 1.8
_CORNER = 1.3  # Y's first row and column are stretched by this times the root of the groups
_FIRST_PENALTY = 0.7  # over the number of groups
_RISE = 0.6  # the penalty grows like this power of the iterations ...
_RISE_UNTIL = 500  # ... up to here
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
    def __init__(self, form: StandardForm, space: AffineSet, lift: Lift, rough: bool) -> None:
        """A `rough` run aims at a small tree after few iterations, not at the SDP's value: it uses
        single precision, and a rising penalty in place of one that balances the residuals."""
        dtype: Any = np.float32 if rough else np.float64
        order, size = lift.matrix.shape[0], lift.exclusive.shape[0]
        groups = form.model.groups
        self._rough = rough
        self._binary = np.arange(1, 1 + size)
        # Stretched, the constant weighs as much as a point does, and the first iterates are good.
        self._corner = _CORNER * math.sqrt(groups.start.size - 1)
        self._stretch = np.concatenate([[self._corner], np.ones(order - 1)])

        spanning = scipy.linalg.block_diag(1.0, space.directions)
        spanning[1:, 0] = space.origin
        V = np.linalg.qr(self._stretch[:, None] * (lift.matrix @ spanning))[0]
        x = V[1 + form.position]
        cross = np.outer(V[0] / self._corner, 0.5 * form.c @ x)
        cost = x.T @ form.Q @ x + cross + cross.T
        self._scale = float(np.linalg.norm(cost)) or 1.0
        self._V, self._cost = V.astype(dtype), (cost / self._scale).astype(dtype)
        self._open = np.ones((order, order), dtype)
        self._open[1 : 1 + size, 1 : 1 + size] = ~lift.exclusive

        centre = np.zeros(order)
        centre[0], centre[self._binary] = self._corner, form.centre()
        self._Y = self._project(np.outer(centre, centre).astype(dtype))
        self._U = np.zeros_like(self._Y)  # the multipliers, over the penalty
        self._penalty = _FIRST_PENALTY / groups.start.size
        self._next_balance = _CHECK_EVERY
        self._epoch = _Epoch(math.inf)
        self.iterations = 0
        self.residual = math.inf

    @property
    def diverged(self) -> bool:
        """The multipliers run away when the SDP, and so the problem, is infeasible."""
        return self._penalty * float(np.abs(self._U).max()) > 1e4

    def step(self) -> None:
        V, Y, U = self._V, self._Y, self._U
        values, vectors = _eigen(V.T @ (Y - U) @ V - self._cost / self._penalty)
        first = np.searchsorted(values, 0.0)
        factor = V @ (vectors[:, first:] * np.sqrt(values[first:]))
        X = factor @ factor.T
        target = _RELAXATION * X + (1.0 - _RELAXATION) * Y + U
        self._Y = self._project(target)
        self._U = target - self._Y
        self.iterations += 1
        if self._rough and self.iterations < _RISE_UNTIL:
            self._scale_penalty(((self.iterations + 4) / (self.iterations + 3)) ** _RISE)
        if self.iterations % _CHECK_EVERY == 0:
            primal = float(np.linalg.norm(X - self._Y) / np.linalg.norm(self._Y))
            dual = float(np.linalg.norm(self._Y - Y) / (np.linalg.norm(U) + 1.0 / self._penalty))
            self.residual = max(primal, dual)
            if not self._rough and self.iterations >= self._next_balance:
                self._balance(primal, dual)
        if not self._rough:
            self._average()

    def weights(self) -> Floats:
        """The multiplier of each product y[i] * y[j], in the objective's units."""
        stretch = np.outer(self._stretch, self._stretch)
        return -self._penalty * self._scale * self._U.astype(np.float64) * stretch

    def _project(self, M: Floats) -> Floats:
        Y = np.maximum(M, 0.0)
        Y *= self._open
        z, corner = self._binary, self._corner
        x = np.maximum((M[z, z] + 2.0 * corner * M[0, z]) / (1.0 + 2.0 * corner**2), 0.0)
        Y[z, z] = x
        Y[0, z] = Y[z, 0] = corner * x
        Y[0, 0] = corner**2
        return Y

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
                self._Y = self._project(target)
                self._U = target - self._Y
            self._epoch = _Epoch(self.residual)

    def _scale_penalty(self, factor: float) -> None:
        self._penalty *= factor
        self._U /= factor


def _eigen(M: Floats) -> tuple[Floats, Floats]:
    """Divide and conquer is the fastest driver, but on rare matrices it does not converge."""
    try:
        return scipy.linalg.eigh(M, driver="evd", check_finite=False)
    except np.linalg.LinAlgError:
        return scipy.linalg.eigh(M, driver="ev", check_finite=False)
