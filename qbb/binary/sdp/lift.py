"""The lifted vector y = (1, z, slacks), whose products the stronger SDP works on."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from qbb.binary.form.standard import StandardForm
from qbb.model.arrays import Flags, Floats, Sparse


@dataclass(frozen=True)
class Lift:
    """y = matrix @ (1, x). At a feasible point y is nonnegative, and y[i] * y[j] is 0 wherever
    `exclusive[i - 1, j - 1]` is set."""

    matrix: Sparse  # (1 + N + slacks, 1 + n)
    exclusive: Flags  # (N, N)
    slacks: list[tuple[int, float, float]]  # each: its side row, 1 for the upper side, a divisor


def lift(form: StandardForm, most_slacks: int) -> Lift:
    """Lift with a slack for each side of an inequality, the longest rows first if not all fit."""
    groups, rows = form.model.groups, form.side_rows
    exclusive = groups.of[:, None] == groups.of
    np.fill_diagonal(exclusive, False)
    tolerance, equalities = rows.tolerance(), rows.equalities()
    slacks: list[Floats] = []
    sources = []
    for r in np.argsort(-np.diff(rows.A.indptr), kind="stable")[: 10 * most_slacks]:
        a = np.zeros(form.c.size)
        entries = slice(rows.A.indptr[r], rows.A.indptr[r + 1])
        a[rows.A.indices[entries]] = rows.A.data[entries]
        for sign, side in ((1.0, rows.upper[r]), (-1.0, -rows.lower[r])):
            limit = side + tolerance[r]
            room = _mark_overflows(form, sign * a, limit, exclusive)
            if room is not None and not equalities[r] and len(slacks) < most_slacks:
                sources.append((int(r), sign, max(room, 1e-3)))
                slacks.append(np.concatenate([[limit], -sign * a]) / sources[-1][2])
    # Stacking sparse matrices would cost a small problem several iterations of its SDP.
    matrix = np.vstack([np.eye(1, 1 + form.c.size), form.expand.toarray(), *slacks])
    return Lift(sp.csr_array(matrix), exclusive, sources)


def _mark_overflows(form: StandardForm, a: Floats, limit: float, exclusive: Flags) -> float | None:
    """Mark the pairs that break a @ x <= limit. Return its largest slack, if it can bind."""
    groups = form.model.groups
    weight = np.zeros(groups.of.size)
    weight[form.position] = a
    if np.maximum.reduceat(weight, groups.start[:-1]).sum() <= limit:
        return None
    least = np.minimum.reduceat(weight, groups.start[:-1])
    room = float(limit - least.sum())
    extra = weight - least[groups.of]
    heavy = np.flatnonzero((extra > 0.0) & (extra + extra.max() > room))
    clash = extra[heavy, None] + extra[heavy] > room + 1e-12 * np.abs(a).sum()
    np.fill_diagonal(clash, False)
    exclusive[np.ix_(heavy, heavy)] |= clash
    return room
