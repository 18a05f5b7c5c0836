"""Moves of whole clusters, for 0-1 variables without rows.

Where some products are much heavier than others, the variables that they tie freeze together long
before the light ones matter, and no single flip can turn such a cluster. So each variable is merged
with the one that holds it most, the clusters are annealed as variables of their own, and so on up.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from qbb.compiled.jit import Record
from qbb.local_search.flips import flip
from qbb.local_search.walk import EXPONENTIAL, LocalSearchModel, lines
from qbb.model.arrays import Flags, Floats, Ints, Sparse

_HEAT = np.append(np.geomspace(0.4, 0.03, 8), 0.0)  # as shares of the spread of a flip's cost
_SWEEPS = 2  # at each temperature
_NOISE = 0.7  # by which a product's weight is blurred, so that each pass makes other clusters
_WORK_BY_LEVEL = 1_200_000
_USUAL_LEVELS = 5
_WORK_BY_ENTRY = 60


class _Level(NamedTuple):
    """Flipping the clusters y adds `rises @ y + y @ products @ y / 2` to the objective."""

    rises: Floats
    products: Sparse  # symmetric, with no diagonal

    def after(self, flipped: Flags) -> "_Level":
        """Return the level as it is once these clusters have been flipped."""
        signs = 1.0 - 2.0 * flipped
        products = self.products.copy()
        products.data *= signs[_rows_of(products)] * signs[products.indices]
        return _Level(signs * (self.rises + self.products @ (1.0 * flipped)), products)

    def merged(self, cluster: Ints) -> "_Level":
        count = cluster.max() + 1
        first = cluster[_rows_of(self.products)]
        second = cluster[self.products.indices]
        weights = self.products.data
        apart = first != second
        inner = np.bincount(first[~apart], weights[~apart], count)
        products = sp.csr_array((weights[apart], (first[apart], second[apart])), (count, count))
        return _Level(np.bincount(cluster, self.rises) + 0.5 * inner, products)


def pass_work(products: Sparse) -> int:
    """Estimate the work of one call of `flip_clusters`."""
    return _USUAL_LEVELS * _WORK_BY_LEVEL + 2 * _WORK_BY_ENTRY * products.nnz


def flip_clusters(
    model: LocalSearchModel, random: np.random.Generator, stop: Callable[[], object]
) -> Floats:
    """Return a point that is no worse than the model's present one."""
    w = model.walk
    state = w.state
    flipped = w.x == 1.0
    level = _Level(model.c + w.diagonal, model.products).after(flipped)
    owner = np.arange(flipped.size)  # each variable's cluster
    while (level.products.data < 0.0).any() and not stop():
        state.work += _WORK_BY_LEVEL + _WORK_BY_ENTRY * level.products.nnz
        cluster = _clusters(level.products, random)
        owner = cluster[owner]
        level = level.merged(cluster)
        if (gaining := _gaining_flips(level, state)).any():
            flipped ^= gaining[owner]
            level = level.after(gaining)
    return 1.0 * flipped


def _rows_of(matrix: Sparse) -> Ints:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def _clusters(products: Sparse, random: np.random.Generator) -> Ints:
    """Join each variable to the one that gains most from being flipped with it."""
    n = products.shape[0]
    row = _rows_of(products)
    blurred = products.data * random.uniform(1.0 - _NOISE, 1.0 + _NOISE, row.size)
    lowest = np.zeros(n)
    np.minimum.at(lowest, row, blurred)
    chosen = np.flatnonzero((blurred == lowest[row]) & (blurred < 0.0))
    links = sp.csr_array((np.ones(chosen.size), (row[chosen], products.indices[chosen])), (n, n))
    return connected_components(links, directed=False)[1]


def _gaining_flips(level: _Level, state: Record) -> Flags:
    """Anneal the level briefly, and return the connected sets of flips that cost nothing."""
    rises, products = level
    n = rises.size
    row = _rows_of(products)
    spread = 0.5 * float(np.median(np.sqrt(np.bincount(row, products.data**2, n))))
    y = np.zeros(n)
    slope = rises.copy()
    sweep = 2 * n + products.nnz // 8
    for heat in _HEAT:
        thresholds = heat * spread * EXPONENTIAL
        flip(lines(products), np.zeros(n), y, slope, state, thresholds, _SWEEPS * sweep)
    moved = np.flatnonzero(y)
    gaining = np.zeros(n, bool)
    if moved.size:
        _, piece = connected_components(products[moved][:, moved], directed=False)
        changes = np.bincount(piece, (rises + slope)[moved])
        gaining[moved] = changes[piece] <= 0.0
    return gaining
