"""Amounts that are written in binary digits and only buy room in rows, such as rented space.

Flipping one digit at a time is a poor way to change a number. So local search leaves these digits
alone, pays for the room that its point needs, and writes the digits at the end.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from qbb.binary.form.standard import KernelModel
from qbb.compiled.jit import kernel
from qbb.model.arrays import Floats, Ints

_FEWEST_DIGITS = 3
_ALIKE = 1e-9  # the relative difference up to which two digits' columns count as parallel


class Digit(NamedTuple):
    steps: float  # that it adds to its amount
    off: int  # its two choices
    on: int


class Amounts(NamedTuple):
    """Amount k is a whole number of steps from 0 to `most[k]`, at `price[k]` each. A step gives
    each of its rows more room below the upper side, and no row has two amounts."""

    price: Floats
    most: Floats
    row_start: Ints  # (amounts + 1,) into row and room
    row: Ints
    room: Floats
    digit_start: Ints  # (amounts + 1,) into the next three, from the largest digit down
    steps: Floats
    off: Ints
    on: Ints


class _Amount(NamedTuple):
    price: float
    rows: Ints
    room: Floats
    digits: list[Digit]


def amounts_of(model: KernelModel) -> Amounts:
    found: list[_Amount] = []
    is_taken = np.zeros(model.rows.lower.size, bool)
    for pairs in _digits_by_rows(model):
        amount = _amount(model, pairs) if len(pairs) >= _FEWEST_DIGITS else None
        if amount is not None and not is_taken[amount.rows].any():
            is_taken[amount.rows] = True
            found.append(amount)
    digits = [digit for one in found for digit in one.digits]
    return Amounts(
        price=np.array([one.price for one in found], np.float64),
        most=np.array([sum(digit.steps for digit in one.digits) for one in found], np.float64),
        row_start=np.cumsum([0, *(one.rows.size for one in found)]),
        row=np.array([r for one in found for r in one.rows], np.int64),
        room=np.array([room for one in found for room in one.room], np.float64),
        digit_start=np.cumsum([0, *(len(one.digits) for one in found)]),
        steps=np.array([digit.steps for digit in digits], np.float64),
        off=np.array([digit.off for digit in digits], np.int64),
        on=np.array([digit.on for digit in digits], np.int64),
    )


def _digits_by_rows(model: KernelModel) -> list[list[int]]:
    """Return the lone variables that are in rows and in no product, in sets with the same rows.
    The choice after each is its complement."""
    start, rows = model.groups.start, model.rows
    lengths = np.diff(rows.column_start)
    lone = start[:-1][np.diff(start) == 2]
    lone = lone[(lengths[lone] > 0) & (lengths[lone + 1] == 0)]
    sets = defaultdict(list)
    for j in lone.tolist():
        if not model.costs.pair[j : j + 2].any():
            sets[rows.row[rows.column_start[j] : rows.column_start[j + 1]].tobytes()].append(j)
    return list(sets.values())


def _amount(model: KernelModel, variables: list[int]) -> _Amount | None:
    """Return the amount of which these variables are the digits, if there is one."""
    rows, single = model.rows, model.costs.single
    lone = np.array(variables)
    first, end = rows.column_start[lone[0] : lone[0] + 2]
    weights = rows.column_weight[rows.column_start[lone, None] + np.arange(end - first)]
    is_complement = weights[:, 0] > 0.0
    on = lone + is_complement
    off = lone + ~is_complement
    # Each digit's cost, and then the room that it gives in each row.
    effects = np.c_[single[on] - single[off], np.where(is_complement[:, None], weights, -weights)]
    order = np.argsort(effects[:, 1])
    step = effects[order[0]]
    if step[0] < 0.0 or step[1:].min() <= 0.0:
        return None
    steps = np.rint(effects[:, 1] / step[1])
    if not np.allclose(effects, np.outer(steps, step), _ALIKE, 0.0):
        return None
    if (2.0 * steps[order] > np.cumsum(steps[order]) + 1.0).any():  # some number has no digits
        return None
    digits = [Digit(steps[k], off[k], on[k]) for k in order[::-1]]
    return _Amount(step[0], rows.row[first:end], step[1:], digits)


@kernel
def write_digits(amounts: Amounts, k: int, steps: float, group_of: Ints, point: Ints) -> None:
    """Give amount k so many steps in the point."""
    for d in range(amounts.digit_start[k], amounts.digit_start[k + 1]):
        j = amounts.off[d]
        if amounts.steps[d] <= steps:
            steps -= amounts.steps[d]
            j = amounts.on[d]
        point[group_of[j]] = j
