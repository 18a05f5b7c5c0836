"""The rows as annealing sees them: each may be broken, at a penalty that adapts.

The penalty starts where a row's amount, if it has one, can buy no more room. Below that the room
has its price. An amount with several rows is set by the fullest, so the others may take as much as
the second fullest does for nothing. That values the present point exactly, and no move too low.
An amount that is in a budget can buy only what the rest of that row leaves.
"""

from typing import NamedTuple

import numpy as np

from qbb.binary.form.rows import Rows
from qbb.binary.heuristics.amounts import Amounts
from qbb.binary.heuristics.sites import Sites
from qbb.compiled.jit import Record, inlined, kernel, record
from qbb.model.arrays import Flags, Floats

_PENALTY_GROWTH = 0.25  # of a broken row's penalty after each sweep
_BROKEN_ROWS = 0.8  # the others' penalties fall at a rate that leaves about so many rows broken
_LEAST_PENALTY, _MOST_PENALTY = 1e-3, 1e6  # in typical changes; one can soon return from either


class SoftRows(NamedTuple):
    """The arrays have one more row, which allows anything. `total.broken` counts the broken rows,
    and `total.elsewhere` is what the rows of no site owe."""

    total: Record
    activity: Floats  # with the amount that gives the row room at 0
    lower: Floats
    upper: Floats  # with that amount at the most that it can be
    penalty: Floats  # for each unit beyond those
    free: Floats  # the activity above which room is bought
    price: Floats  # of that room, and of its square:
    square: Floats
    owed: Floats  # for the violation and the bought room together
    is_elsewhere: Flags
    needed: Floats  # the steps of each amount


def soft_rows(rows: Rows, sites: Sites, amounts: Amounts) -> SoftRows:
    size = rows.lower.size + 1
    is_elsewhere = np.ones(size, bool)
    is_elsewhere[sites.row] = False
    return SoftRows(
        total=record(broken=0, elsewhere=0.0),
        activity=np.zeros(size),
        lower=np.append(rows.lower, -np.inf),
        upper=np.append(rows.upper, np.inf),
        penalty=np.zeros(size),
        free=np.zeros(size),
        price=np.zeros(size),
        square=np.zeros(size),
        owed=np.zeros(size),
        is_elsewhere=is_elsewhere,
        needed=np.zeros(amounts.price.size),
    )


@inlined
def _violation(soft: SoftRows, r: int, activity: float) -> float:
    return max(max(activity - soft.upper[r], soft.lower[r] - activity), 0.0)


@inlined
def owed_at(soft: SoftRows, r: int, activity: float) -> float:
    bought = max(activity - soft.free[r], 0.0)
    paid = bought * (soft.price[r] + bought * soft.square[r])
    return paid + soft.penalty[r] * _violation(soft, r, activity)


@inlined
def add_to_row(soft: SoftRows, r: int, weight: float) -> float:
    """Add to the activity of row r, and return the change in what it owes."""
    soft.total.broken -= _violation(soft, r, soft.activity[r]) > 0.0
    soft.activity[r] += weight
    soft.total.broken += _violation(soft, r, soft.activity[r]) > 0.0
    owed = owed_at(soft, r, soft.activity[r])
    change = owed - soft.owed[r]
    soft.owed[r] = owed
    if soft.is_elsewhere[r]:
        soft.total.elsewhere += change
    return change


@kernel
def adapt_penalties(soft: SoftRows, typical: float) -> None:
    """Raise each broken row's penalty and lower the others'. A `typical` move changes the cost by
    so much."""
    fall = 1.0 - _BROKEN_ROWS * _PENALTY_GROWTH / max(soft.penalty.size - 1, 1)
    soft.total.broken = 0
    soft.total.elsewhere = 0.0
    for r in range(soft.penalty.size):
        is_broken = _violation(soft, r, soft.activity[r]) > 0.0
        penalty = soft.penalty[r] * (1.0 + _PENALTY_GROWTH if is_broken else fall)
        soft.penalty[r] = min(max(penalty, _LEAST_PENALTY * typical), _MOST_PENALTY * typical)
        soft.owed[r] = owed_at(soft, r, soft.activity[r])
        soft.total.broken += is_broken
        if soft.is_elsewhere[r]:
            soft.total.elsewhere += soft.owed[r]


@kernel
def settle(soft: SoftRows, rows: Rows, amounts: Amounts) -> float:
    """Fit the amounts to the activities, and return their cost. It is inf if they then take a row
    below its lower side."""
    cost = 0.0
    for k in range(amounts.price.size):
        cost += _fit(soft, rows, amounts, k)
    for k in range(amounts.price.size):
        _limit(soft, rows, amounts, k)
    return cost


@inlined
def _fit(soft: SoftRows, rows: Rows, amounts: Amounts, k: int) -> float:
    """Give amount k the steps that its rows need, price their room, and return its cost."""
    first, end = amounts.row_start[k], amounts.row_start[k + 1]
    fullest = second = 0.0
    for e in range(first, end):
        r, room = amounts.row[e], amounts.room[e]
        if room > 0.0:
            steps = (soft.activity[r] - rows.upper[r]) / room
            second = max(second, min(steps, fullest))
            fullest = max(fullest, steps)
    needed = np.ceil(fullest)
    cost = needed * (amounts.price[k] + needed * amounts.square[k])
    for e in range(first, end):
        r, room = amounts.row[e], amounts.room[e]
        if room < 0.0:
            add_to_row(soft, r, room * (soft.needed[k] - needed))
            continue
        soft.free[r] = rows.upper[r] + second * room
        soft.price[r] = (amounts.price[k] + 2.0 * amounts.square[k] * second) / room
        soft.square[r] = amounts.square[k] / (room * room)
        if soft.activity[r] - needed * room < rows.lower[r]:
            cost = np.inf
    soft.needed[k] = needed
    return cost


@inlined
def _limit(soft: SoftRows, rows: Rows, amounts: Amounts, k: int) -> None:
    """Put the upper sides of amount k's rows at the most room that it can buy."""
    first, end = amounts.row_start[k], amounts.row_start[k + 1]
    most = amounts.most[k]
    for e in range(first, end):
        r, room = amounts.row[e], amounts.room[e]
        if room < 0.0:
            left = np.floor((soft.activity[r] - rows.upper[r]) / room)
            most = max(min(most, soft.needed[k] + left), 0.0)
    for e in range(first, end):
        r, room = amounts.row[e], amounts.room[e]
        if room > 0.0:
            soft.total.broken -= _violation(soft, r, soft.activity[r]) > 0.0
            soft.upper[r] = rows.upper[r] + most * room
            soft.total.broken += _violation(soft, r, soft.activity[r]) > 0.0
            add_to_row(soft, r, 0.0)
