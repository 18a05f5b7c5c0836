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
from qbb.binary.sdp.steps import EntryLimits, mirror, project_entries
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
        binary = slice(1, 1 + size)
        is_open = np.ones((order, order), dtype)
        is_open[binary, binary] = ~lift.exclusive
        # That a cut's slack is not negative follows from its products. A multiplier for that would
        # be lost, since the nodes do not have the cut as a row.
        cuts = 1 + size + np.flatnonzero([slack.cut is not None for slack in lift.slacks])
        own = stretch[binary].astype(dtype)
        spare = np.zeros(order, dtype), np.zeros(size, dtype)
        self.limits = EntryLimits(is_open, float(stretch[0]), own, cuts, *spare)

    def project(self, M: Floats) -> Floats:
        """Return the matrix nearest to M that obeys the constraints."""
        rest = np.array(M, self.limits.own.dtype, order="C")
        Y = np.empty_like(rest)
        project_entries(self.limits, rest, Y, rest)
        mirror(Y)
        return Y

    def start(self, form: StandardForm) -> Floats:
        """Return the Y nearest to that of the centre."""
        limits = self.limits
        centre = np.zeros_like(limits.first_row)
        centre[0] = limits.corner
        centre[1 : 1 + limits.own.size] = limits.own * form.centre()
        return self.project(np.outer(centre, centre))
