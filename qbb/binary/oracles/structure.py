"""What shape the side rows have, read from the matrix alone."""

import numpy as np

from qbb.binary.form.rows import Rows
from qbb.binary.form.standard import KernelModel
from qbb.binary.oracles.assignment import is_assignment
from qbb.binary.oracles.extra_rows import is_assignment_with_extras
from qbb.model.arrays import Floats

CARDINALITY, TRANSPORT, KNAPSACK, CAPACITIES, GENERAL, EXTRA_ROWS = range(6)


def structure(model: KernelModel) -> int:
    rows = model.rows
    m, lengths, units = rows.lower.size, np.diff(rows.start), first_weights(rows)
    if np.array_equal(rows.weight, np.repeat(units, lengths)):  # every row counts its variables
        memberships = np.diff(rows.column_start)
        if ((memberships == 0) | (memberships == m)).all():
            return CARDINALITY
        takes_one = (rows.upper < 2.0 * units) | (lengths <= 1)
        if (memberships <= 1).all() and (takes_one.all() or not is_assignment(rows)):
            return TRANSPORT
    if knapsack_sign(model):
        return KNAPSACK
    if is_assignment(rows):
        return CAPACITIES
    return EXTRA_ROWS if is_assignment_with_extras(model) else GENERAL


def first_weights(rows: Rows) -> Floats:
    """Each row's first weight, or 1 if it has none."""
    return np.where(np.diff(rows.start) > 0, np.append(rows.weight, 1.0)[rows.start[:-1]], 1.0)


def knapsack_sign(model: KernelModel) -> float:
    """1 if there is one row and only its upper side can bind, -1 if only its lower, otherwise 0."""
    rows, firsts = model.rows, model.groups.start[:-1]
    if rows.lower.size != 1:
        return 0.0
    weights = np.zeros(model.groups.of.size)
    weights[rows.variable] = rows.weight
    if rows.lower[0] <= np.minimum.reduceat(weights, firsts).sum():
        return 1.0
    return -1.0 if rows.upper[0] >= np.maximum.reduceat(weights, firsts).sum() else 0.0
