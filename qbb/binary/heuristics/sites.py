"""The sites of a standard form: the rows between which local search exchanges choices."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qbb.binary.form.standard import KernelModel
from qbb.model.arrays import Floats, Ints


class Sites(NamedTuple):
    """A choice's site is the longest of its rows that holds no other choice of its group. All the
    choices with no such row share one site."""

    of: Ints  # (N,)
    choice: NDArray[np.int32]  # (G, sites): each group's choice at each site, or -1
    row: Ints  # (sites,): the site's row if all its choices are at that site, and otherwise m
    load: Floats  # (N,): the weight in that row


def sites_of(model: KernelModel) -> Sites:
    rows, group_of = model.rows, model.groups.of
    m = rows.lower.size
    lengths = np.diff(rows.start)
    row = np.repeat(np.arange(m), lengths)
    repeats = (np.diff(row) == 0) & (np.diff(group_of[rows.variable]) == 0)
    entries = np.flatnonzero(~np.isin(row, row[1:][repeats]))
    entries = entries[np.argsort(-lengths[row[entries]], kind="stable")]
    placed, first = np.unique(rows.variable[entries], return_index=True)
    own_row = np.full(group_of.size, m)
    own_row[placed] = row[entries[first]]
    load = np.zeros(group_of.size)
    load[placed] = rows.weight[entries[first]]

    site_rows, site_of, counts = np.unique(own_row, return_inverse=True, return_counts=True)
    is_whole = counts == np.append(lengths, 0)[site_rows]
    choice = np.full((model.groups.start.size - 1, site_rows.size), -1, np.int32)
    choice[group_of, site_of] = np.arange(group_of.size)
    return Sites(site_of, choice, np.where(is_whole, site_rows, m), load)
