"""Rows that are multiples of one another become one."""

from dataclasses import replace

import numpy as np

from qbb.presolve.hashing import hashed, short
from qbb.presolve.state import PresolveState


def merge_parallel_rows(state: PresolveState) -> None:
    """Whole rows may differ by any factor. Others may differ by a sign and a power of two, which
    changes neither a digit nor the tolerance. No row may be empty."""
    rows, m = state.rows, state.rows.lower.size
    if m < 2:
        return
    patterns = np.sort(rows.total(short(hashed(np.arange(state.n)))[rows.column]))
    if (patterns[1:] != patterns[:-1]).all():
        return

    whole, first = rows.slack == 0.0, rows.weight[rows.starts]
    integers = np.where(whole[rows.row], np.abs(rows.weight), 1.0).astype(np.int64)
    power = np.ldexp(0.5, np.frexp(first)[1])
    factor = np.sign(first) * np.where(whole, np.gcd.reduceat(integers, rows.starts), power)
    factor[state.delicate] = 1.0
    weight = rows.weight / factor[rows.row]
    keys = np.add.reduceat(hashed(rows.column, weight, whole[rows.row]), rows.starts)
    _, leaders, kind = np.unique(keys, return_index=True, return_inverse=True)
    leader, own = leaders[kind], np.arange(m)
    alike = (rows.lengths == rows.lengths[leader]) & (whole == whole[leader])
    leader = np.where(alike & ~state.delicate & ~state.delicate[leader], leader, own)
    twin = np.arange(rows.row.size) + (rows.starts[leader] - rows.starts)[rows.row]
    differs = rows.total((rows.column != rows.column[twin]) | (weight != weight[twin]))
    leader = np.where(differs == 0.0, leader, own)

    with np.errstate(over="ignore"):  # a side that overflows is out of reach anyway
        sides = np.array([rows.lower, rows.upper]) / factor
        lower, upper = np.where(factor > 0.0, sides, sides[::-1])
        lower, upper = np.where(whole, [np.ceil(lower), np.floor(upper)], [lower, upper])
        np.maximum.at(lower, leader, lower.copy())
        np.minimum.at(upper, leader, upper.copy())
        sides = np.array([lower, upper]) * factor
    # Sides that cross by less than the tolerance still allow points, so such rows stay apart.
    leader = np.where((whole | (lower <= upper))[leader], leader, own)
    merged = np.bincount(leader, minlength=m) > 1
    if merged.any():
        sides = np.where(factor > 0.0, sides, sides[::-1])
        lower, upper = np.where(merged, sides, [rows.lower, rows.upper])
        state.set_rows(replace(rows, lower=lower, upper=upper), state.delicate)
        state.keep_rows(leader == own)
