"""Rows of two or three variables, which the SDP can hold by the thousand since they need no slack.

A row of two rules out pairs of choices, whose products are then 0. Rows that keep three literals
from being all 1 and from being all 0, as those against the cycles of an order do, make their
triangle's term 0. That triangle is *tight*: an equation, whose multiplier may have either sign.
"""

import itertools
from typing import NamedTuple

import numpy as np

from qbb.binary.form.standard import StandardForm
from qbb.model.arrays import Flags, Ints


class TightTriangles(NamedTuple):
    members: Ints  # (triangles, 3): choices of groups of two
    rows: Flags  # the side rows that say no more than these do


def no_triangles(form: StandardForm) -> TightTriangles:
    return TightTriangles(np.zeros((0, 3), np.int64), np.zeros_like(form.model.rows.lower, bool))


def tight_triangles(form: StandardForm) -> TightTriangles:
    size = form.model.groups.of.size
    row, choices = ruled_out(form, 3)
    keys = np.ravel_multi_index(choices.T, (size,) * 3)
    opposite = np.ravel_multi_index(_other_choice(form)[choices].T, (size,) * 3)
    is_tight = np.isin(opposite, keys)
    rows = np.zeros(form.model.rows.lower.size, np.bool_)
    rows[row] = True
    rows[row[~is_tight]] = False
    return TightTriangles(np.unique(choices[is_tight & (keys < opposite)], axis=0), rows)


def ruled_out(form: StandardForm, length: int) -> tuple[Ints, Ints]:
    """Return each way to break a side row that has so many variables, all from different groups of
    two: the row's number, and the choices."""
    rows, groups = form.model.rows, form.model.groups
    numbers = np.flatnonzero(np.diff(rows.start) == length)
    entries = rows.start[numbers, None] + np.arange(length)
    group = groups.of[rows.variable[entries]]
    suits = (np.diff(groups.start)[group] == 2).all(axis=1) & np.diff(group).all(axis=1)
    numbers, entries = numbers[suits], entries[suits]
    values = np.array([*itertools.product((False, True), repeat=length)])
    activity = rows.weight[entries] @ values.T
    # A checker allows a row that is not whole a little more than the search does.
    doubt = 4.0 * form.side_rows.tolerance()[numbers, None]
    lower, upper = rows.lower[numbers, None] - doubt, rows.upper[numbers, None] + doubt
    row, way = np.nonzero((activity < lower) | (activity > upper))
    variables = rows.variable[entries[row]]
    return numbers[row], np.where(values[way], variables, _other_choice(form)[variables])


def _other_choice(form: StandardForm) -> Ints:
    """Return the other choice for each one of a group of two."""
    groups = form.model.groups
    return 2 * groups.start[groups.of] + 1 - np.arange(groups.of.size)
