"""The unit of each variable: the power of two in which its values are of an ordinary size.

Tolerances are shares of a unit, and the search over boxes measures in units, so it does not matter
whether a length is given in nanometres or in kilometres. A continuous variable keeps the user's
unit, which is 1, unless all that the problem says about its size speaks against that.
docs/proof-format.md states the rule, which is part of what "feasible" means.
"""

import hashlib
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Flags, Floats, Ints, Sparse
from qbb.model.variables import Domains

SMALL = 2.0**-7  # sizes from this ...
_LARGE = 2.0**16  # ... to this are ordinary
_SCALED_SIZE = 2.0**8  # what a larger size comes to in its unit
_NARROWEST = 2.0**-30  # a range counts as at least this share of its ends
_ROUNDS = 8  # of passing sizes on through the rows
_EXTREME = 2.0**200  # no unit is further from 1, so that scaling neither overflows nor underflows
_REMEMBERED = 8  # problems. A solve asks for the same units a dozen times.

_found: dict[bytes, Floats] = {}  # by a digest of the numbers, since a problem's arrays may change


class Sizes(NamedTuple):
    """The least and the most that is suggested for each variable: inf and 0 if nothing is."""

    least: Floats
    most: Floats


class _Entries(NamedTuple):
    """The absolute coefficients of the continuous variables in the rows."""

    row: Ints
    column: Ints
    size: Floats


def find_units(Q: Sparse, c: Floats, A: Sparse, sides: tuple[Floats, Floats], d: Domains) -> Floats:
    """Return the units for minimising x'Qx + c'x, with A x between the `sides`."""
    moving = ~d.integer & (d.lo < d.hi)
    if not moving.any():
        return np.ones(c.size)
    digest = hashlib.sha256(repr((Q.nnz, A.shape)).encode())
    for part in (Q.indptr, Q.indices, Q.data, A.indptr, A.indices, A.data, c, *sides):
        digest.update(np.ascontiguousarray(part).data)
    digest.update(np.array([d.lo, d.hi, d.integer]).data)
    if (units := _found.get(key := digest.digest())) is None:
        if len(_found) >= _REMEMBERED:
            _found.clear()
        units = _found[key] = _units(Q, c, A, sides, d, moving)
    return units.copy()


def _units(
    Q: Sparse, c: Floats, A: Sparse, sides: tuple[Floats, Floats], d: Domains, moving: Flags
) -> Floats:
    with np.errstate(all="ignore"):
        least, most = _suggested_sizes(Q, c, A, sides, d, moving)
        unit = np.where((least > _LARGE) & (least < np.inf), least / _SCALED_SIZE, 1.0)
        unit = np.where((most < SMALL) & (most > 0.0), most, unit)
    return np.where(moving, power_of_two_below(unit), 1.0)


def power_of_two_below(sizes: Floats) -> Floats:
    """Return the largest power of two that is at most each size, within the limits on a unit."""
    return np.ldexp(0.5, np.frexp(np.clip(sizes, 1.0 / _EXTREME, _EXTREME))[1])


def _suggested_sizes(
    Q: Sparse, c: Floats, A: Sparse, sides: tuple[Floats, Floats], d: Domains, moving: Flags
) -> Sizes:
    """Return the sizes that the problem suggests for its variables. A *need* is a reason for a
    variable to leave 0, and a *limit* only keeps it from growing. A limit may be an arbitrary large
    number, so it settles the most only where there is no need."""
    width = np.maximum(d.hi - d.lo, _NARROWEST * np.maximum(np.abs(d.lo), np.abs(d.hi)))
    row = np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))
    own = moving[A.indices]
    entries = _Entries(row[own], A.indices[own], np.abs(A.data[own]))
    step = np.where(moving, 0.0, np.where(d.lo < d.hi, 1.0, np.abs(d.lo)))  # of the others
    anchor, pushes = _anchors(A, row, ~own, step, sides, d)
    curvature = np.abs(Q.diagonal())
    slope = np.maximum(np.abs(c), _largest_product(Q, step))

    needs = _through_rows(entries, (anchor * pushes)[entries.row], c.size)
    limits = _through_rows(entries, (anchor * ~pushes)[entries.row], c.size)
    limits = _joined(limits, width)
    needs = _joined(needs, _by_curvature(curvature, slope, needs, width, moving))
    pulled = (curvature == 0.0) & np.where(c < 0.0, d.hi > 0.0, (c > 0.0) & (d.lo < 0.0))
    reach = np.where(pulled & (limits.least < np.inf), limits.least, 0.0)

    most = _passed_on(entries, np.minimum(np.maximum(needs.most, reach), width), width)
    most = _passed_on(entries, np.where(most > 0.0, most, np.minimum(limits.most, width)), width)
    least = np.minimum(needs.least, limits.least)
    for _ in range(_ROUNDS):
        if not (least[moving] > _LARGE).any():
            break
        terms = entries.size * np.where(least < np.inf, least, 0.0)[entries.column]
        beside = np.maximum(_largest_other(entries, terms), anchor[entries.row])
        least = np.minimum(least, _through_rows(entries, beside, c.size).least)
    return Sizes(least, most)


def _anchors(
    A: Sparse, row: Ints, steady: Flags, step: Floats, sides: tuple[Floats, Floats], d: Domains
) -> tuple[Floats, Flags]:
    """Return each row's largest number that needs no unit, and whether the row can be broken while
    its continuous variables are 0. The `steady` entries are those of the other variables."""
    lower, upper = sides
    row = row[steady]
    column = A.indices[steady]
    a = A.data[steady]
    anchor = np.abs(np.nan_to_num(sides, posinf=0.0, neginf=0.0)).max(axis=0)
    np.maximum.at(anchor, row, np.abs(a) * step[column])
    ends = a * d.lo[column], a * d.hi[column]
    lowest = np.bincount(row, np.minimum(*ends), lower.size)
    highest = np.bincount(row, np.maximum(*ends), lower.size)
    return anchor, (lowest < lower) | (highest > upper)


def _through_rows(entries: _Entries, terms: Floats, n: int) -> Sizes:
    """Return the sizes at which each entry's term would be as large as the given one, if not 0."""
    given = terms > 0.0
    column = entries.column[given]
    size = terms[given] / entries.size[given]
    sizes = Sizes(np.full(n, np.inf), np.zeros(n))
    np.minimum.at(sizes.least, column, size)
    np.maximum.at(sizes.most, column, size)
    return sizes


def _joined(sizes: Sizes, further: Floats) -> Sizes:
    """Return the sizes with one more suggestion for each variable, unless that is 0 or inf."""
    given = (further > 0.0) & (further < np.inf)
    return Sizes(
        np.where(given, np.minimum(sizes.least, further), sizes.least),
        np.where(given, np.maximum(sizes.most, further), sizes.most),
    )


def _largest_product(Q: Sparse, step: Floats) -> Floats:
    """Return the most that one entry of Q adds to each variable's slope, for these steps."""
    row = np.repeat(np.arange(step.size), np.diff(Q.indptr))
    largest = np.zeros(step.size)
    if step[row].any() or step[Q.indices].any():
        np.maximum.at(largest, row, np.abs(Q.data) * step[Q.indices])
        np.maximum.at(largest, Q.indices, np.abs(Q.data) * step[row])
    return largest


def _by_curvature(
    curvature: Floats, slope: Floats, needs: Sizes, width: Floats, moving: Flags
) -> Floats:
    """Return the value at which each variable's square costs as much as the dearest square does
    where its slope or a row takes it."""
    curved = moving & (curvature > 0.0)
    pushed = np.where(needs.least < np.inf, needs.least, 0.0)
    taken_to = np.minimum(np.maximum(slope / curvature, pushed), width)
    dearest = (np.sqrt(curvature) * taken_to)[curved].max(initial=0.0)
    return np.where(curved, dearest / np.sqrt(curvature), 0.0)


def _passed_on(entries: _Entries, sizes: Floats, width: Floats) -> Floats:
    """Give each variable of size 0 the size at which it balances the others in its rows."""
    for _ in range(_ROUNDS):
        unknown = sizes[entries.column] == 0.0
        if not unknown.any():
            break
        beside = _largest_other(entries, entries.size * sizes[entries.column])
        found = np.minimum(_through_rows(entries, beside * unknown, sizes.size).most, width)
        if not found.any():
            break
        sizes = np.maximum(sizes, found)
    return sizes


def _largest_other(entries: _Entries, terms: Floats) -> Floats:
    """Return for each entry the largest of the other entries' terms in its row."""
    row = entries.row
    largest, second = np.zeros((2, row.max(initial=0) + 1))
    np.maximum.at(largest, row, terms)
    is_largest = terms == largest[row]
    alone = is_largest & (np.bincount(row, is_largest, largest.size)[row] == 1)
    np.maximum.at(second, row[~alone], terms[~alone])
    return np.where(alone, second[row], largest[row])


def finest_steps(units: Floats) -> Floats:
    """Return the amount of each variable that a row's tolerance is a share of. For a large unit it
    is so much less that the tolerance is near the rounding of the variable's values."""
    return np.where(units > 1.0, units * (_SCALED_SIZE / _LARGE), units)


def in_units(matrix: Sparse, down: Floats, across: Floats) -> Sparse:
    """Return the matrix with its rows multiplied by `down`, and its columns by `across`."""
    factors = np.repeat(down, np.diff(matrix.indptr)) * across[matrix.indices]
    return sp.csr_array((matrix.data * factors, matrix.indices, matrix.indptr), matrix.shape)
