"""An assignment's side rows in two kinds: one capacity for each site, and the extra rows.

Extra rows are further resources, and rules on pairs. Each group makes exactly one choice, so any
row can be written with nonnegative weights and an upper side, and then fills up as a capacity does.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.binary.form.rows import Rows
from qbb.binary.form.standard import KernelModel
from qbb.model.arrays import Flags, Floats, Ints, Sparse


class ExtraRows(NamedTuple):
    """In that form, and by the standard form's variables."""

    is_site: Flags  # (m,): the side rows that are not among them
    start: Ints  # (N + 1,) into row and load
    row: Ints
    load: Floats
    upper: Floats


def is_assignment_with_extras(model: KernelModel) -> bool:
    """Whether every row is a site's capacity, bars some choices, or has two entries at most. A site
    has one choice of each group. Rows on items that are merely taken or left are no assignment."""
    rows, lengths = model.rows, np.diff(model.rows.start)
    row, group = np.repeat(np.arange(lengths.size), lengths), model.groups.of[rows.variable]
    twice = np.zeros(lengths.size, dtype=bool)
    twice[row[1:][(row[1:] == row[:-1]) & (group[1:] == group[:-1])]] = True
    bars = np.bincount(row, rows.weight <= rows.upper[row], lengths.size) == 0
    known = (are_capacities(rows) & (bars | ~twice)) | (lengths <= 2)
    sizes = np.diff(model.groups.start)
    must_go = np.bincount(model.groups.of, np.diff(rows.column_start) > 0) == sizes
    assigns = (must_go & (sizes > 1)).any() or ((sizes > 2).any() and (lengths > 2).any())
    return bool(known.all() and assigns)


def extra_rows(model: KernelModel, used: bool) -> ExtraRows:
    """Without `used`, there are none."""
    rows, size = model.rows, model.groups.of.size
    is_site = _sites(rows) if used else np.ones(rows.lower.size, dtype=bool)
    if is_site.all():
        none = np.zeros(0, dtype=np.int64)
        return ExtraRows(is_site, np.zeros(size + 1, np.int64), none, np.zeros(0), np.zeros(0))
    A = sp.csr_array((rows.weight, rows.variable, rows.start), (is_site.size, size))
    above, below = ~is_site & (rows.upper < np.inf), ~are_capacities(rows) & (rows.lower > -np.inf)
    A, upper = _without_negatives(
        model, sp.vstack([A[above], -A[below]]), np.append(rows.upper[above], -rows.lower[below])
    )
    return ExtraRows(is_site, A.indptr.astype(np.int64), A.indices.astype(np.int64), A.data, upper)


def are_capacities(rows: Rows) -> Flags:
    m = rows.lower.size
    return (np.bincount(rows.row, rows.column_weight < 0.0, m) == 0) & (rows.lower <= 0.0)


def _sites(rows: Rows) -> Flags:
    """Capacities that share no variable. Those that could be overfilled the most come first."""
    m, lengths = rows.lower.size, np.diff(rows.start)
    demand = np.bincount(rows.row, np.abs(rows.column_weight), m)
    overfill = np.where(lengths > 2, demand, 0.0) / np.maximum(rows.upper, 1e-3 * demand + 1e-30)
    overfill[rows.upper < 1e-3 * demand] = 0.0  # such a row only bars its choices
    order = np.argsort(-overfill, kind="stable")
    is_site, taken = np.zeros(m, dtype=bool), np.zeros(rows.column_start.size, dtype=bool)
    for r in order[are_capacities(rows)[order]].tolist():
        members = rows.variable[rows.start[r] : rows.start[r + 1]]
        if not taken[members].any():
            is_site[r] = taken[members] = True
    return is_site


def _without_negatives(model: KernelModel, A: Sparse, upper: Floats) -> tuple[Sparse, Floats]:
    """Add to a row, for each negative weight, that much times the sum of its group."""
    of = model.groups.of
    member = sp.csr_array((np.ones(of.size), (np.arange(of.size), of)))
    lift = (-A).maximum(0.0) @ member
    lifted = sp.csc_array(A + lift @ member.T)
    lifted.eliminate_zeros()
    return lifted, upper + lift.sum(axis=1)
