"""Finding the interchangeable parts of a model, such as equal machines or the labels of clusters.

A colour is a hash of all that is known to tell a variable from the others. To swap two variables,
they get two new colours in one colouring, and the same two the other way round in a second. Both
are refined and matched. That only proposes a swap, which is then checked exactly.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from qbb.boxes.form.model import BoxModel
from qbb.model.arrays import Floats, Ints, Sparse
from qbb.presolve.hashing import Hashes, hashed, mix

_STEP_WORK = 40_000  # of a round of refinement whatever the size, and ...
_ENTRY_WORK = 4  # ... for each entry of the rows and of H
_VARIABLE_WORK = 40
_CHECK_STEPS = 8  # that the check of a swap costs


def find_swaps(model: BoxModel, budget: float, stop: Callable[[], object]) -> list[Ints]:
    """Return the symmetries that exchange pairs of variables, as far as this work finds them. Each
    has a column for each of its pairs."""
    finder = _Finder(model, budget, stop)
    swaps: list[Ints] = []
    orbit = np.arange(model.n)
    for first, *others in finder.cells():
        images = []
        for other in others:
            if orbit[other] != orbit[first] and (image := finder.swap(first, other)) is not None:
                images.append(image)
                swaps.append(_pairs(image))
                orbit = _joined(orbit, image)
        # Two swaps with the same part give the one between their other parts.
        for one, two in combinations(images, 2):
            if not finder.spend(1):
                break
            swaps.append(_pairs(one[two[one]]))
    return swaps


def _pairs(image: Ints) -> Ints:
    moved = np.flatnonzero(image > np.arange(image.size))
    return np.array([moved, image[moved]])


def _joined(orbit: Ints, image: Ints) -> Ints:
    """Return the number of each variable's orbit, once it is in that of its image too."""
    links = sp.csr_array((np.ones(orbit.size), (orbit, orbit[image])), (orbit.size, orbit.size))
    labels: Ints = connected_components(links, directed=False)[1]
    return labels[orbit]


def _with_hashes(matrix: Sparse) -> Sparse:
    weights = hashed(matrix.data) | np.uint64(1)
    return sp.csr_array((weights, matrix.indices, matrix.indptr), matrix.shape)


class _Finder:
    """The colours of one model, and the work that is left. Colourings are columns of an array."""

    def __init__(self, model: BoxModel, budget: float, stop: Callable[[], object]) -> None:
        d = model.domains
        self._model = model
        self._left = budget
        self._stop = stop
        entries = model.A.nnz + model.hessian.nnz
        self._step = _STEP_WORK + _ENTRY_WORK * entries + _VARIABLE_WORK * model.n
        self._H = _with_hashes(model.hessian)
        self._A = _with_hashes(model.A)
        self._columns = self._A.T
        self._of_variables = np.array([model.c, d.lo, d.hi, d.integer, d.hole_lo, d.hole_hi])
        self._of_rows = np.array([model.lower, model.upper, model.allowed])
        self._row_colours = hashed(*self._of_rows)[:, None]
        self._colours = self._refined(hashed(*self._of_variables)[:, None])

    def spend(self, steps: int) -> bool:
        """Count the work of so many steps, and return whether the search may go on."""
        self._left -= steps * self._step
        return self._left > 0 and not self._stop()

    def cells(self) -> list[list[int]]:
        """Return the sets of discrete variables that share a colour, the smallest first."""
        discrete = self._model.discrete
        _, cell, sizes = np.unique(
            self._colours[discrete, 0], return_inverse=True, return_counts=True
        )
        shared = np.flatnonzero(sizes[cell] > 1)
        shared = shared[np.argsort(cell[shared], kind="stable")]
        cells = np.split(discrete[shared], np.flatnonzero(np.diff(cell[shared])) + 1)
        return sorted((one.tolist() for one in cells if one.size), key=len)

    def swap(self, j: int, k: int) -> Ints | None:
        """Return each variable's image under a swap that exchanges these two, if one is found."""
        n = self._model.n
        if not self.spend(0):
            return None
        colours = np.tile(self._colours, 2)
        while self.spend(_CHECK_STEPS):
            colours[[j, k], 0] = colours[[k, j], 1] = mix(colours[[j, k], 0] + hashed(np.arange(2)))
            colours = self._refined(colours)
            stays = np.flatnonzero(colours[:, 0] == colours[:, 1])  # and so may be told apart
            colours[stays] = mix(colours[stays] + hashed(stays)[:, None])
            colours = self._refined(colours)
            left, right = colours.T
            moved = np.flatnonzero(left != right)
            origins = moved[np.argsort(left[moved], kind="stable")]
            targets = moved[np.argsort(right[moved], kind="stable")]
            if not np.array_equal(left[origins], right[targets]):
                return None
            image = np.arange(n)
            image[origins] = targets
            if self._is_swap(image):
                return image
            ties = np.flatnonzero(np.diff(left[origins]) == 0)
            if not ties.size:
                return None
            j = origins[ties[0]]
            k = targets[ties[0]]
        return None

    def _refined(self, colours: Hashes) -> Hashes:
        """Add the neighbours' colours to each variable's, until that tells no more apart."""
        count = 0
        while self.spend(1):
            before = count
            count = 1 + int(np.count_nonzero(np.diff(np.sort(colours[:, 0]))))
            if count in (before, len(colours)):
                break
            rows = mix(self._row_colours + self._A @ colours)
            colours = mix(mix(colours) + self._H @ colours + self._columns @ rows)
        return colours

    def _is_swap(self, image: Ints) -> bool:
        """Return whether the permutation is its own inverse and leaves the model exactly as is."""
        model = self._model
        same = np.arange(model.n)
        moved = np.flatnonzero(image != same)
        H = model.hessian
        return (
            np.array_equal(image[image], same)
            and np.array_equal(self._of_variables[:, image], self._of_variables)
            and not (H[image[moved]][:, image] != H[moved]).nnz
            and np.array_equal(self._listed_rows(image), self._listed_rows(same))
        )

    def _listed_rows(self, image: Ints) -> Floats:
        """Return all numbers of the rows after the permutation, in an order that ignores theirs."""
        A = self._model.A
        order = np.argsort(self._row_colours[:, 0] + self._A @ hashed(image))
        rows = sp.csr_array((A.data, image[A.indices], A.indptr), A.shape)[order].sorted_indices()
        return np.concatenate([*self._of_rows[:, order], rows.indptr, rows.indices, rows.data])
