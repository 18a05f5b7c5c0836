"""The best points within two changed choices of a good one. They give a list of solutions a cutoff
near its last before any tree."""

import numpy as np

from qbb.binary.form.standard import KernelModel
from qbb.model.arrays import Ints

_MOST_MOVES = 1500  # single changes to make pairs of


def neighbours(model: KernelModel, point: Ints, room: float, most: int) -> list[Ints]:
    """Up to `most`, which cost less than `room` more than the point and seem to obey the rows."""
    pair, rows, left = model.costs.pair, model.rows, point[model.groups.of]
    cost = model.costs.single + pair[point].sum(axis=0)
    rise = cost - cost[left]
    new = np.flatnonzero(left != np.arange(left.size))
    new = np.append(point[0], new[np.argsort(rise[new], kind="stable")[:_MOST_MOVES]])
    old, group = left[new], model.groups.of[new]  # the first move changes nothing
    group[0], change = -1, pair[new] - pair[old]
    total = rise[new, None] + rise[new] + change[:, new] - change[:, old]
    a, b = np.nonzero(np.triu((total < room) & (group[:, None] != group)))

    for r in range(rows.lower.size):
        weight, entries = np.zeros(left.size), slice(rows.start[r], rows.start[r + 1])
        weight[rows.variable[entries]] = rows.weight[entries]
        added = weight[new] - weight[old]
        activity = weight[point].sum() + added[a] + added[b]
        fits = (rows.lower[r] <= activity) & (activity <= rows.upper[r])
        a, b = a[fits], b[fits]

    found = []
    for k in np.argsort(total[a, b], kind="stable")[:most]:
        moved, choices = point.copy(), new[[a[k], b[k]]]
        moved[model.groups.of[choices]] = choices
        found.append(moved)
    return found
