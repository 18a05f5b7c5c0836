"""Rounds of cuts before the search, from the integer hulls of whole rows of 0-1 variables.

The cuts become ordinary rows. They are whole, and hold at every feasible point.
"""

import functools
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.boxes.bounds.relaxation import Relaxation
from qbb.boxes.form import tuning
from qbb.boxes.form.model import BoxModel
from qbb.boxes.form.tuning import BoxTuning
from qbb.boxes.reformulation.convexify import NeedsBoundsError
from qbb.boxes.search.prepare import RootSetup, prepare
from qbb.compiled.meter import MILLISECOND
from qbb.model.arrays import Flags, Floats, Ints, Sparse
from qbb.model.feasibility import by_row
from qbb.model.problem import Presolved, Problem, fingerprint, with_fields
from qbb.presolve.transform import SameVariables
from qbb.qp.fenchel import MOST_ITEMS, deepest_cut, new_space, on_grid, whole_coefficients
from qbb.runtime import loading
from qbb.runtime.limits import Limits
from qbb.tree.context import RunContext

_VIOLATED = 0.01  # as a distance


class KnapsackCut(NamedTuple):
    """A cut as a proof states it."""

    row: int
    upper: int  # 1 if it comes from the row's upper side
    coefficients: list[int]  # one for each of the row's variables
    limit: int


@dataclass(frozen=True)
class KnapsackCuts(SameVariables):
    """The transform that adds the `listed` cuts as rows."""

    problem: Problem
    listed: list[KnapsackCut]


class _Side(NamedTuple):
    """A row's side as a knapsack. A variable of negative weight is `turned` into its opposite."""

    row: int
    upper: int
    variables: Ints
    turned: Floats
    weights: Floats
    room: float


def cut_knapsacks(problem: Problem, context: RunContext) -> KnapsackCuts | None:
    """Return the problem with cuts, or None if they gain nothing."""
    limits = context.limits
    verbose = context.options.verbose
    file = context.checkpoint
    if problem.Q.nnz + problem.A.nnz > tuning.BOXES.knapsack_entries:
        return None
    if not (_is_uneven(problem.A) & _all_in_row(problem.A, problem.integrality % 2 == 1)).any():
        return None
    model = BoxModel(problem)
    sides = _knapsacks(model)
    if not sides or (file and fingerprint(problem)[:32] in file.trees()):  # a tree without cuts
        return None
    if not (prepare(limits, verbose) and loading.load_kernels(limits, verbose, load_kernels)):
        raise KeyboardInterrupt
    with suppress(NeedsBoundsError):  # the search may yet derive them
        return _rounds(model, sides, context.stage_limits(), tuning.BOXES)
    return None


def _is_uneven(A: Sparse) -> Flags:
    """Return which rows have coefficients of different sizes."""
    sizes = np.abs(A.data)
    return by_row(np.minimum, A, sizes, np.inf) < by_row(np.maximum, A, sizes)


def _all_in_row(A: Sparse, among: Flags) -> Flags:
    """Return which rows have only variables `among` these."""
    return by_row(np.add, A, ~among[A.indices]) == 0


def _knapsacks(model: BoxModel) -> list[_Side]:
    """Return the sides whose integer hull may be smaller than their continuous relaxation."""
    A = model.A
    d = model.domains
    found = []
    binary = d.integer & (d.lo == 0.0) & (d.hi == 1.0)
    sizes = np.abs(A.data)
    short = model.rules.whole & (np.diff(A.indptr) <= MOST_ITEMS)
    for r in np.flatnonzero(short & _is_uneven(A) & _all_in_row(A, binary)).tolist():
        entries = slice(A.indptr[r], A.indptr[r + 1])
        for upper, sign, side in ((1, 1.0, model.upper[r]), (0, -1.0, model.lower[r])):
            weights = sign * A.data[entries]
            room = float(sign * side - weights[weights < 0.0].sum())
            if 0.0 < room < sizes[entries].sum():
                turned = (weights < 0.0).astype(np.float64)
                found.append(_Side(r, upper, A.indices[entries], turned, sizes[entries], room))
    return found


def _rounds(
    model: BoxModel, sides: list[_Side], limits: Limits, rules: BoxTuning
) -> KnapsackCuts | None:
    """Add cuts while they raise the continuous bound. Return None if they hardly do."""
    setup = RootSetup(model, limits)
    if setup.is_infeasible:
        return None
    convex = setup.objective("auto")
    result = KnapsackCuts(model.problem, [])
    best = None
    basis = b""
    work = 0
    bounds: list[float] = []
    for _ in range(rules.knapsack_rounds):
        g = Relaxation(BoxModel(result.problem), convex, limits)
        g.load(basis and basis.ljust(g.model.n + g.model.m, b"\0"))  # the new rows are free
        relaxed = g.bound(*setup.box, np.inf)
        if not relaxed.solved:
            return result if relaxed.bound == np.inf and result.listed else best
        bounds.append(relaxed.bound)
        gain = bounds[-1] - bounds[0]
        work += g.work
        basis = g.save()
        is_useful = gain > rules.knapsack_useless * abs(model.user_value(relaxed.bound))
        best = result if is_useful else None
        stalled = len(bounds) > 2 and bounds[-1] - bounds[-3] <= 2 * rules.knapsack_stalled * gain
        if stalled or work > rules.knapsack_work or limits.reached():
            break
        new = [cut for side in sides if not limits.reached() and (cut := _cut(side, relaxed.x))]
        if not new:
            break
        work += MILLISECOND * len(new)
        result = KnapsackCuts(_extended(result.problem, model, new), result.listed + new)
    return best


def _cut(side: _Side, x: Floats) -> KnapsackCut | None:
    """Return a cut of the side's integer hull that x violates, if one is found."""
    point = np.abs(side.turned - np.clip(x[side.variables], 0.0, 1.0))
    if side.weights[point > _VIOLATED].sum() <= side.room:
        return None
    cells, capacity = on_grid(side.weights, side.room)
    space = new_space(cells.size, capacity)
    deepest_cut(point, cells, capacity, space)
    if not space.cut.any():
        return None
    profits = whole_coefficients(space.cut)
    lightest = np.append(0.0, np.full(profits.sum(), np.inf))  # by profit; whole sums are exact
    for profit, weight in zip(profits[profits > 0], side.weights[profits > 0], strict=True):
        lightest[profit:] = np.minimum(lightest[profit:], lightest[:-profit] + weight)
    most = int(np.flatnonzero(lightest <= side.room).max())
    if profits @ point - most <= _VIOLATED * np.linalg.norm(profits):
        return None
    signed = np.where(side.turned, -profits, profits)
    return KnapsackCut(side.row, side.upper, signed.tolist(), most - int(profits @ side.turned))


def _extended(problem: Problem, model: BoxModel, cuts: list[KnapsackCut]) -> Problem:
    """Return the problem with these cuts as further rows."""
    rows = model.A[[cut.row for cut in cuts]]
    rows.data = np.concatenate([cut.coefficients for cut in cuts]).astype(np.float64)
    rows.eliminate_zeros()
    limits = np.array([cut.limit for cut in cuts], np.float64)
    more = {"lower": np.full(len(cuts), -np.inf), "upper": limits}
    if isinstance(problem, Presolved):
        more["inherited"] = np.zeros(len(cuts))
    longer = {name: np.append(getattr(problem, name), added) for name, added in more.items()}
    return with_fields(problem, A=sp.vstack([problem.A, rows], "csr"), **longer)


@functools.cache
def load_kernels() -> None:
    _cut(_Side(0, 1, np.arange(2), np.zeros(2), np.array([2.0, 3.0]), 4.0), np.full(2, 0.8))
