"""A problem as local search sees it, and the point that it moves."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from qbb.compiled.jit import Record, record
from qbb.model.arrays import Flags, Floats, Ints, Sparse
from qbb.model.feasibility import Feasibility
from qbb.model.problem import Problem

LONGEST_CHAIN = 64  # moves that are accepted or undone together
_FARTHEST = 1e9  # that a variable may go, so that an unbounded objective overflows nothing
_DRAWS = 4096
# Quantiles of the exponential distribution. Metropolis accepts a rise below T times one of them.
EXPONENTIAL = -np.log((np.arange(_DRAWS) + 0.5) / _DRAWS)


class Lines(NamedTuple):
    """The rows or the columns of a sparse matrix. Unsigned indices need no test for a sign."""

    start: NDArray[np.uint32]
    place: NDArray[np.uint32]
    weight: Floats


def lines(matrix: Sparse) -> Lines:
    return Lines(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)


class LocalSearchState(NamedTuple):
    """Moving x[j] by t adds `t * (slope[j] + t * diagonal[j])` to the minimised objective."""

    products: Lines  # of Q + Q', without the diagonal
    diagonal: Floats
    rows: Lines
    columns: Lines
    lower: Floats
    upper: Floats
    allowed: Floats  # by which a row may be missed
    norm: Floats  # 1 over each row's largest coefficient
    lo: Floats
    hi: Floats
    hole_lo: Floats
    hole_hi: Floats
    integer: Flags
    x: Floats
    slope: Floats
    activity: Floats
    penalty: Floats  # of each row, for a miss of its largest coefficient
    broken: Ints  # the rows that x misses, in the first `state.broken` places
    place: Ints  # of each row in that list, or -1
    held_until: Ints  # the tick of `state.clock` from which a variable may move again
    moved: Ints  # the variables of the present chain
    before: Floats  # and their values before it
    lowest_x: Floats  # where `state.height`, the sum of the chains' changes, was `state.lowest`
    state: Record


class LocalSearchModel:
    def __init__(self, problem: Problem, seed: int) -> None:
        sense = -1.0 if problem.maximize else 1.0
        self.rules = rules = Feasibility(problem)
        self.c = sense * problem.c
        diagonal = sense * problem.Q.diagonal()
        self.products = sp.csr_array(
            sense * (problem.Q + problem.Q.T) - sp.diags_array(2.0 * diagonal)
        )
        self.products.eliminate_zeros()
        A, d = rules.A, rules.domains
        m, n = A.shape
        largest = rules.sizes.max(axis=1).toarray().ravel() if m else np.zeros(0)
        nearest = np.clip(0.0, d.lo, d.hi)
        self.walk = LocalSearchState(
            products=lines(self.products),
            diagonal=diagonal,
            rows=lines(A),
            columns=lines(sp.csc_array(A)),
            lower=rules.lower,
            upper=rules.upper,
            allowed=0.5 * rules.allowed,
            norm=1.0 / np.maximum(largest, 1e-300),
            lo=np.maximum(d.lo, nearest - _FARTHEST),
            hi=np.minimum(d.hi, nearest + _FARTHEST),
            hole_lo=d.hole_lo,
            hole_hi=d.hole_hi,
            integer=d.integer,
            x=nearest,
            slope=np.zeros(n),
            activity=np.zeros(m),
            penalty=np.ones(m),
            broken=np.zeros(m, np.int64),
            place=np.zeros(m, np.int64),
            held_until=np.zeros(n, np.int64),
            moved=np.zeros(LONGEST_CHAIN, np.int64),
            before=np.zeros(LONGEST_CHAIN),
            lowest_x=np.zeros(n),
            state=record(
                random=seed % 2**63,
                work=0,
                broken=0,
                clock=0,
                next=0,
                gains=0,
                tries=0,
                climbs=0,
                height=0.0,
                lowest=0.0,
                copied=0,  # the work when `lowest_x` was written
            ),
        )
        self.go_to(nearest)

    def go_to(self, x: Floats) -> None:
        """Move to the point nearest to x with allowed values, free of earlier moves' rounding."""
        w = self.walk
        x = np.clip(np.where(w.integer, np.rint(x), x), w.lo, w.hi)
        w.x[:] = np.where((w.hole_lo < x) & (x < w.hole_hi), 0.0, x) + 0.0
        w.slope[:] = self.c + self.products @ w.x + 2.0 * w.diagonal * w.x
        w.activity[:] = self.rules.A @ w.x
        broken = np.flatnonzero(np.maximum(w.lower - w.activity, w.activity - w.upper) > w.allowed)
        w.state.broken = broken.size
        w.broken[: broken.size] = broken
        w.place[:] = -1
        w.place[broken] = np.arange(broken.size)

    @property
    def value(self) -> float:
        """The value of the present point, without the offset."""
        return 0.5 * float((self.walk.x * (self.walk.slope + self.c)).sum())
