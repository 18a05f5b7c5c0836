"""Ruling out the placements that would break a row, wherever the other units went."""

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Flags, Floats, Sparse

_MOST_ROUNDS = 10
_ROUNDING = 1e-10  # of a row's sums, as a share of the sizes of its weights and its side


def narrow(allowed: Flags, A: Sparse, lower: Floats, upper: Floats) -> None:
    """Clear the flags, by unit and site, of placements that the rows leave no room for. Clear all
    of them if the rows cannot be met."""
    has_upper = upper < np.inf
    has_lower = lower > -np.inf
    one_sided = sp.csr_array(sp.vstack([A[has_upper], -A[has_lower]])).sorted_indices()
    limits = np.append(upper[has_upper], -lower[has_lower])
    limits += _ROUNDING * (abs(one_sided).sum(axis=1) + np.abs(limits))
    entries = one_sided.tocoo()
    for _ in range(_MOST_ROUNDS):
        before = np.count_nonzero(allowed)
        if not _narrow_once(allowed, entries, limits) or not allowed.any(axis=1).all():
            allowed[:] = False
            return
        if np.count_nonzero(allowed) == before:
            return


def _narrow_once(allowed: Flags, entries: Sparse, limits: Floats) -> bool:
    """Make one pass over rows that have upper sides. Return False if one cannot be met."""
    units, sites = allowed.shape
    is_live = allowed.ravel()[entries.col]
    row = entries.row[is_live].astype(np.int64)
    unit, site = np.divmod(entries.col[is_live], sites)
    weight = entries.data[is_live]

    # A run is the entries that one unit has in one row.
    starts = np.flatnonzero(np.diff(row * units + unit, prepend=-1))
    lengths = np.diff(starts, append=row.size)
    least = np.minimum.reduceat(weight, starts)
    may_stay_out = lengths < allowed.sum(axis=1)[unit[starts]]
    least[may_stay_out] = np.minimum(least[may_stay_out], 0.0)
    slack = limits - np.bincount(row[starts], least, limits.size)
    if (slack < 0.0).any():
        return False

    is_too_heavy = weight - np.repeat(least, lengths) > slack[row]
    allowed[unit[is_too_heavy], site[is_too_heavy]] = False
    must_join = may_stay_out & (-least > slack[row[starts]])
    for start, length in zip(starts[must_join].tolist(), lengths[must_join].tolist(), strict=True):
        allowed[unit[start]] &= np.isin(np.arange(sites), site[start : start + length])
    return True
