"""Amounts that are written in binary digits and buy room in rows, such as rented space.

Flipping one digit at a time is a poor way to change a number. So local search leaves these digits
alone, pays for the room that its point needs, and writes the digits at the end.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from qbb.binary.form.standard import Costs, KernelModel
from qbb.compiled.jit import kernel
from qbb.model.arrays import Floats, Ints
from qbb.presolve.elimination import MOST_DIGITS

_FEWEST_DIGITS = 3
_ALIKE = 1e-9  # the relative difference up to which numbers count as equal


class Amounts(NamedTuple):
    """Amount k is a whole number t of steps from 0 to `most[k]`, and costs `price[k]` t plus
    `square[k]` t². A step gives some rows more room below their upper sides, and those have no
    other amount. It may take room from others, such as a budget."""

    price: Floats
    square: Floats
    most: Floats
    row_start: Ints  # (amounts + 1,) into row and room
    row: Ints
    room: Floats
    digit_start: Ints  # (amounts + 1,) into the next three, from the largest digit down
    steps: Floats
    off: Ints  # each digit's two choices
    on: Ints


class _Amount(NamedTuple):
    price: float
    square: float
    rows: Ints
    room: Floats
    steps: Floats
    off: Ints
    on: Ints


def amounts_of(model: KernelModel) -> Amounts:
    found: list[_Amount] = []
    is_eased, is_used = np.zeros((2, model.rows.lower.size), bool)
    for variables in _lone_variables_by_rows(model):
        amount = _amount(model, np.array(variables)) if len(variables) >= _FEWEST_DIGITS else None
        if amount is None:
            continue
        eased = amount.rows[amount.room > 0.0]
        if not is_used[eased].any() and not is_eased[amount.rows].any():
            is_eased[eased] = True
            is_used[amount.rows] = True
            found.append(amount)
    return Amounts(
        price=np.array([one.price for one in found], np.float64),
        square=np.array([one.square for one in found], np.float64),
        most=np.array([one.steps.sum() for one in found], np.float64),
        row_start=np.cumsum([0, *(one.rows.size for one in found)]),
        row=np.array([r for one in found for r in one.rows], np.int64),
        room=np.array([room for one in found for room in one.room], np.float64),
        digit_start=np.cumsum([0, *(one.steps.size for one in found)]),
        steps=np.array([steps for one in found for steps in one.steps], np.float64),
        off=np.array([j for one in found for j in one.off], np.int64),
        on=np.array([j for one in found for j in one.on], np.int64),
    )


def _lone_variables_by_rows(model: KernelModel) -> list[list[int]]:
    """Return the variables that are a group by themselves and have few products, in sets with the
    same rows and as many products. The choice after each is its complement."""
    start, rows = model.groups.start, model.rows
    lengths = np.diff(rows.column_start)
    lone = start[:-1][np.diff(start) == 2]
    lone = lone[(lengths[lone] > 0) & (lengths[lone + 1] == 0)]
    sets = defaultdict(list)
    for j in lone.tolist():
        products = np.count_nonzero(model.costs.pair[j : j + 2])
        if products < MOST_DIGITS:
            column = rows.row[rows.column_start[j] : rows.column_start[j + 1]]
            sets[products, column.tobytes()].append(j)
    return list(sets.values())


def _amount(model: KernelModel, lone: Ints) -> _Amount | None:
    """Return the amount of which these variables are the digits, if there is one. It gives room in
    the longest of their rows."""
    rows = model.rows
    first, end = rows.column_start[lone[0] : lone[0] + 2]
    numbers = rows.row[first:end]
    weights = rows.column_weight[rows.column_start[lone, None] + np.arange(end - first)]
    longest = np.argmax(np.diff(rows.start)[numbers])
    order = np.argsort(-np.abs(weights[:, longest]))
    lone, weights = lone[order], weights[order]
    is_complement = weights[:, longest] > 0.0
    room = np.where(is_complement[:, None], weights, -weights)
    steps = np.rint(room[:, longest] / room[-1, longest])
    smaller = steps.sum() - np.cumsum(steps)
    if (steps > smaller + 1.0).any() or not _agree(room, np.outer(steps, room[-1])):
        return None
    on = lone + is_complement
    off = lone + ~is_complement
    if (cost := _cost(model.costs, steps, off, on)) is None:
        return None
    return _Amount(*cost, numbers, room[-1], steps, off, on)


def _cost(costs: Costs, steps: Floats, off: Ints, on: Ints) -> tuple[float, float] | None:
    """Return the price and the square of these digits' number, if its cost is convex, never falls
    and depends on nothing else."""
    change = costs.pair[on] - costs.pair[off]
    alone = costs.single[on] - costs.single[off] + change[:, off].sum(axis=1)
    together = change[:, on] - change[:, off]
    square = together[0, -1] / (2.0 * steps[0])
    price = alone[-1] - square
    products = 2.0 * square * (np.outer(steps, steps) - np.diag(steps**2))
    if square < 0.0 or price < -_ALIKE * square or np.delete(change, np.append(on, off), 1).any():
        return None
    fits = _agree(alone, price * steps + square * steps**2) and _agree(together, products)
    return (price, square) if fits else None


def _agree(numbers: Floats, expected: Floats) -> bool:
    return bool(np.abs(numbers - expected).max() <= _ALIKE * np.abs(expected).max())


@kernel
def write_digits(amounts: Amounts, k: int, steps: float, group_of: Ints, point: Ints) -> None:
    """Give amount k so many steps in the point."""
    for d in range(amounts.digit_start[k], amounts.digit_start[k + 1]):
        j = amounts.off[d]
        if amounts.steps[d] <= steps:
            steps -= amounts.steps[d]
            j = amounts.on[d]
        point[group_of[j]] = j
