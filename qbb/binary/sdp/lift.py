"""The lifted vector y = (1, z, slacks), whose products the stronger SDP works on."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.binary.form.standard import StandardForm
from qbb.binary.sdp.short_rows import TightTriangles, no_triangles, ruled_out
from qbb.model.arrays import Flags, Floats, Ints, Sparse

MOST_SLACKS = 500  # of rows, and as many of cuts


class Cut(NamedTuple):
    """Whole numbers, with `coefficients @ z[choices] <= limit` at every feasible point."""

    choices: Ints
    coefficients: Ints
    limit: int


class Slack(NamedTuple):
    """Of a side row's upper side if `sign` is 1 and of its lower if -1, or else of a `cut` of that
    side's integer hull. The lift holds it over `divisor`."""

    row: int
    sign: float
    divisor: float
    cut: Cut | None = None


@dataclass(frozen=True)
class Lift:
    """y = matrix @ (1, x). At a feasible point y is nonnegative, and y[i] * y[j] is 0 wherever
    `exclusive[i - 1, j - 1]` is set."""

    matrix: Sparse  # (1 + N + slacks, 1 + n)
    exclusive: Flags  # (N, N)
    slacks: list[Slack]
    tight: TightTriangles  # their rows have no slack


def lift(form: StandardForm, most_slacks: int, tight: TightTriangles | None = None) -> Lift:
    """Lift with a slack for each side of an inequality, the longest rows first if not all fit.

    A row on two choices of large groups, as one that keeps facilities apart, gets none. Its pair is
    exclusive anyway, and a slack for each site makes the SDP many times slower to converge. Nor do
    the rows of the `tight` triangles get one.
    """
    groups, rows = form.model.groups, form.side_rows
    exclusive = groups.of[:, None] == groups.of
    np.fill_diagonal(exclusive, False)
    tolerance, equalities = rows.tolerance(), rows.equalities()
    in_large_group = np.diff(groups.start)[groups.of[form.position]] > 2
    slacks: list[Floats] = []
    sources = []
    first, second = ruled_out(form, 2)[1].T
    exclusive[first, second] = exclusive[second, first] = True
    by_length = np.argsort(-np.diff(rows.A.indptr), kind="stable")
    tight = tight or no_triangles(form)
    by_length = by_length[~tight.rows[by_length]]
    for r in by_length[: 10 * most_slacks]:
        a = np.zeros(form.c.size)
        entries = slice(rows.A.indptr[r], rows.A.indptr[r + 1])
        a[rows.A.indices[entries]] = rows.A.data[entries]
        is_pair = np.count_nonzero(a) == 2 and in_large_group[a != 0.0].all()
        for sign, side in ((1.0, rows.upper[r]), (-1.0, -rows.lower[r])):
            limit = side + tolerance[r]
            room = _mark_overflows(form, sign * a, limit, exclusive)
            if room is not None and not (equalities[r] or is_pair) and len(slacks) < most_slacks:
                sources.append(Slack(int(r), sign, max(room, 1e-3)))
                slacks.append(np.concatenate([[limit], -sign * a]) / sources[-1].divisor)
    # Stacking sparse matrices would cost a small problem several iterations of its SDP.
    matrix = np.vstack([np.eye(1, 1 + form.c.size), form.expand.toarray(), *slacks])
    return Lift(sp.csr_array(matrix), exclusive, sources, tight)


def side_weights(form: StandardForm, r: int, sign: float) -> tuple[Floats, float]:
    """Each choice's weight, and a limit that no feasible point's sum of them passes."""
    rows, weight = form.model.rows, np.zeros(form.model.groups.of.size)
    entries = slice(rows.start[r], rows.start[r + 1])
    weight[rows.variable[entries]] = sign * rows.weight[entries]
    return weight, float(rows.upper[r] if sign > 0.0 else -rows.lower[r])


def slack_rows(form: StandardForm, slacks: list[Slack]) -> Floats:
    """Each slack, undivided, over the constant and the choices."""
    matrix = np.zeros((len(slacks), 1 + form.model.groups.of.size))
    for out, (r, sign, _, cut) in zip(matrix, slacks, strict=True):
        if cut is None:
            weight, out[0] = side_weights(form, r, sign)
            out[1:] -= weight
        else:
            out[0], out[1 + cut.choices] = cut.limit, -cut.coefficients
    return matrix


def with_slacks(form: StandardForm, old: Lift, kept: Flags, new: list[Slack]) -> Lift:
    """The lift with the `kept` ones of its slacks, and then the `new`."""
    size = 1 + len(old.exclusive)
    added = slack_rows(form, new) / np.array([slack.divisor for slack in new])[:, None]
    parts = [old.matrix[:size], old.matrix[size + np.flatnonzero(kept)], added @ old.matrix[:size]]
    slacks = [slack for slack, stays in zip(old.slacks, kept, strict=True) if stays] + new
    return replace(old, matrix=sp.vstack([*map(sp.csr_array, parts)], format="csr"), slacks=slacks)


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


def slack_table(slacks: list[Slack], size: int) -> Floats:
    """For a checkpoint. Each row is a slack's row, sign and divisor, and then its cut's limit, or
    -1, and its coefficient of each of the `size` choices."""
    table = np.zeros((len(slacks), 4 + size))
    for out, (r, sign, divisor, cut) in zip(table, slacks, strict=True):
        out[:4] = r, sign, divisor, -1 if cut is None else cut.limit
        if cut is not None:
            out[4 + cut.choices] = cut.coefficients
    return table


def from_table(table: Floats) -> list[Slack]:
    slacks = []
    for (r, sign, divisor, limit), dense in zip(table[:, :4].tolist(), table[:, 4:], strict=True):
        choices = np.flatnonzero(dense)
        cut = Cut(choices, dense[choices].astype(np.int64), int(limit))
        slacks.append(Slack(int(r), sign, divisor, None if limit < 0 else cut))
    return slacks
