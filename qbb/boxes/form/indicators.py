"""Continuous variables that a 0-1 variable switches off: its 0 leaves them just one value."""

from typing import NamedTuple

import numpy as np

from qbb.boxes.form.model import BoxModel
from qbb.boxes.form.propagation import (
    ALL_VARIABLES,
    Propagator,
    forget,
    new_propagator,
    propagate,
    run_queue,
    wake,
)
from qbb.compiled.jit import entry, kernel
from qbb.model.arrays import Floats, Ints
from qbb.model.feasibility import by_row

NO_INDICATOR = -1
_SHORT_ROW = 8  # entries. Probing uses a longer row only if it has just one integer.
_PROBE_WORK = 3000  # for each probe, beside ...
_WORK_BY_ENTRY = 400  # ... this for each entry of the indicator's own rows
_SAME = 1e-15  # the share of their size by which the ends of a range with one value may differ


class Indicators(NamedTuple):
    """For each variable its `indicator` or NO_INDICATOR, and its value while that is 0."""

    indicator: Ints
    off: Floats


class Probed(NamedTuple):
    """What the rows give for each switched variable: its range where its indicator is 1, and where
    that is relaxed to a half."""

    indicator: Ints
    off: Floats
    on_lo: Floats
    on_hi: Floats
    half_lo: Floats
    half_hi: Floats


def direct_indicators(model: BoxModel, lo: Floats, hi: Floats) -> Indicators:
    """Return the indicators that force a variable to 0 through rows with no third variable. Only
    those can be used in a proof."""
    A = model.A
    binary = model.integer & (lo == 0.0) & (hi == 1.0)
    short = np.flatnonzero(np.diff(A.indptr) == 2)
    r = np.tile(short, 2)
    first = A.indptr[short]
    own = np.append(first, first + 1)
    other = np.append(first + 1, first)
    j = A.indices[own].astype(np.int64)
    k = A.indices[other]
    rising = A.data[own] > 0.0
    floored = model.lower[r] >= 0.0
    capped = model.upper[r] <= 0.0
    pairs = j * model.n + k
    linked = binary[k] & ~model.integer[j]
    at_least = pairs[linked & np.where(rising, floored, capped)]
    at_most = pairs[linked & np.where(rising, capped, floored)]
    pairs = np.union1d(at_least, at_most)
    j, k = np.divmod(pairs, model.n)
    off = (np.isin(pairs, at_most) | (hi[j] <= 0.0)) & (np.isin(pairs, at_least) | (lo[j] >= 0.0))
    indicator = np.full(model.n, NO_INDICATOR)
    np.maximum.at(indicator, j[off], k[off])
    return Indicators(np.where(lo < hi, indicator, NO_INDICATOR), np.zeros(model.n))


def all_indicators(model: BoxModel, lo: Floats, hi: Floats) -> Indicators:
    """Return the direct indicators, and for the other variables those that probing finds."""
    direct = direct_indicators(model, lo, hi)
    is_direct = direct.indicator != NO_INDICATOR
    if (is_direct | model.integer | (model.Q.diagonal() <= 0.0)).all():
        return direct
    probed = probe(model, lo, hi)
    return Indicators(
        np.where(is_direct, direct.indicator, probed.indicator),
        np.where(is_direct, 0.0, probed.off),
    )


def probe(model: BoxModel, lo: Floats, hi: Floats) -> Probed:
    """Set each 0-1 variable to 0 in turn, and see which variables the rows then fix."""
    A = model.A
    found = Probed(np.full(model.n, NO_INDICATOR), *np.zeros((5, model.n)))
    integers = by_row(np.add, A, model.integer[A.indices])
    net = new_propagator(model, (np.diff(A.indptr) <= _SHORT_ROW) | (integers == 1), exact=True)
    if propagate(net, lo.copy(), hi.copy(), ALL_VARIABLES) > 0:
        relaxed = net._replace(integer=np.zeros(model.n, np.bool_))
        _probe_all(net, relaxed, net.lo.copy(), net.hi.copy(), found)
    return found


@entry
def _probe_all(net: Propagator, relaxed: Propagator, lo: Floats, hi: Floats, found: Probed) -> None:
    """Fill `found`. The two propagators share their box, which starts as `lo` and `hi`."""
    for k in range(lo.size):
        if not (net.integer[k] and lo[k] == 0.0 and hi[k] == 1.0):
            continue
        if _assume(net, lo, hi, k, 0.0) and _note_fixed(net, lo, hi, k, found):
            _assume(net, lo, hi, k, 1.0)
            _note_ranges(net, k, found.indicator, found.on_lo, found.on_hi)
            _assume(relaxed, lo, hi, k, 0.5)
            _note_ranges(net, k, found.indicator, found.half_lo, found.half_hi)


@kernel
def _assume(net: Propagator, lo: Floats, hi: Floats, k: int, value: float) -> bool:
    """Undo the last probe, and propagate this value of variable k. Return whether it may hold."""
    for a in range(net.state.narrowed):
        j = net.narrowed[a]
        net.lo[j] = lo[j]
        net.hi[j] = hi[j]
    forget(net)
    net.lo[k] = net.hi[k] = value
    wake(net, k)
    entries = 0
    for p in range(net.columns.start[k], net.columns.start[k + 1]):
        r = np.int64(net.columns.entry[p])
        entries += net.rows.start[r + 1] - net.rows.start[r]
    return run_queue(net, _PROBE_WORK + _WORK_BY_ENTRY * entries)


@kernel
def _note_fixed(net: Propagator, lo: Floats, hi: Floats, k: int, found: Probed) -> bool:
    """Give indicator k the continuous variables that it has just fixed, unless they have one.
    Return whether there are any."""
    has_any = False
    for a in range(net.state.narrowed):
        j = net.narrowed[a]
        is_fixed = net.hi[j] - net.lo[j] <= _SAME * abs(net.lo[j]) < np.inf
        is_new = found.indicator[j] == NO_INDICATOR and lo[j] < hi[j] and not net.integer[j]
        if is_fixed and is_new:
            found.indicator[j] = k
            found.off[j] = net.lo[j]
            found.on_lo[j] = found.half_lo[j] = lo[j]
            found.on_hi[j] = found.half_hi[j] = hi[j]
            has_any = True
    return has_any


@kernel
def _note_ranges(net: Propagator, k: int, indicator: Ints, lo: Floats, hi: Floats) -> None:
    for a in range(net.state.narrowed):
        j = net.narrowed[a]
        if indicator[j] == k:
            lo[j] = net.lo[j]
            hi[j] = net.hi[j]
