"""The stronger SDP, in the scaled variables that ADMM works on.

    minimise <C, Y>  subject to  Y = V R V' with R positive semidefinite,  Y >= 0,  Y[0, 0] = 1,
                                 Y[i, i] = Y[0, i] for a 0-1 variable,  Y = 0 on exclusive pairs

V spans the lifted vectors that obey the equality rows. Row and column i of Y are multiplied by
`stretch[i]`, which leaves the SDP the same but changes the distances that ADMM goes by.
"""

from typing import Any

import numpy as np

from qbb.binary.form.standard import StandardForm
from qbb.binary.sdp.affine import AffineSet
from qbb.binary.sdp.lift import Lift
from qbb.model.arrays import Floats

RUNAWAY = 1e4  # multipliers beyond this, for a cost of norm 1, are those of an infeasible SDP


def lifted_span(space: AffineSet, lift: Lift) -> Floats:
    """The lifted origin, then the lifted directions."""
    spanning = np.zeros((1 + space.origin.size, 1 + space.directions.shape[1]))
    spanning[0, 0], spanning[1:, 0], spanning[1:, 1:] = 1.0, space.origin, space.directions
    return np.asarray(lift.matrix @ spanning)


def reduced_cost(form: StandardForm, V: Floats, stretch: Floats) -> Floats:
    """V' C V."""
    x = V[1 + form.position] / stretch[1 + form.position, None]
    cross = np.outer(V[0] / stretch[0], 0.5 * form.c @ x)
    return np.asarray(x.T @ form.Q @ x + cross + cross.T)


class EntryConstraints:
    """The constraints on single entries of Y."""

    def __init__(self, lift: Lift, stretch: Floats, dtype: Any) -> None:
        order, size = stretch.size, lift.exclusive.shape[0]
        self._binary = slice(1, 1 + size)
        self._squares = slice(order + 1, (order + 1) * (1 + size), order + 1)  # of Y, flattened
        self._corner, self._own = float(stretch[0]), stretch[self._binary].astype(dtype)
        self._norms = self._own**2 + 2.0 * self._corner**2
        self._zero = np.zeros((order, order), dtype)  # NumPy clips to an array faster than to 0
        self._open = np.ones((order, order), dtype)
        self._open[self._binary, self._binary] = ~lift.exclusive
        # That a cut's slack is not negative follows from its products. A multiplier for that would
        # be lost, since the nodes do not have the cut as a row.
        self._cuts = 1 + size + np.flatnonzero([slack.cut is not None for slack in lift.slacks])

    def project(self, M: Floats) -> Floats:
        z, corner = self._binary, self._corner
        Y = np.maximum(M, self._zero, order="C")
        Y *= self._open
        y = np.maximum((self._own * M.diagonal()[z] + 2.0 * corner * M[0, z]) / self._norms, 0.0)
        Y.reshape(-1)[self._squares] = self._own * y
        Y[0, z] = Y[z, 0] = corner * y
        Y[0, 0] = corner**2
        if self._cuts.size:
            Y[0, self._cuts] = Y[self._cuts, 0] = M[0, self._cuts]
        return Y

    def start(self, form: StandardForm) -> Floats:
        """The Y nearest to that of the centre."""
        centre = np.zeros_like(self._zero[0])
        centre[0], centre[self._binary] = self._corner, self._own * form.centre()
        return self.project(np.outer(centre, centre))
