"""Stronger rows for the same points: smaller big-M coefficients, and the bounds that an indicator
implies. Idle rows are dropped, and 0-1 variables that the rows leave one value are fixed. A
continuous variable that lacks a bound at its dear end gets one that some optimum obeys."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.boxes.form.indicators import NO_INDICATOR, probe
from qbb.boxes.form.model import Box, BoxModel
from qbb.boxes.form.propagation import ALL_VARIABLES, new_propagator, propagate
from qbb.boxes.search.prepare import prepare
from qbb.model.arrays import Flags, Floats, Sparse
from qbb.model.feasibility import by_row
from qbb.model.problem import Presolved, Problem, fingerprint, with_fields
from qbb.model.variables import CONTINUOUS
from qbb.presolve.transform import SameVariables
from qbb.tree.context import RunContext

_SMALLER = 0.95  # than its coefficient, which a new one has to be
_MARGIN = 1e-7  # the share of a new coefficient by which it is larger than it has to be
_SUM_ROUNDING = 1e-12  # of a row's terms
_NEW = 0.01  # the share of the way to its bound that a cut must gain where its indicator is a half
_DISTANT = 1e6  # a bound so far from 0 is of no use, and its rounding could matter
_MANY_IDLE = 0.1  # the share of idle rows that alone is worth a new problem


@dataclass(frozen=True)
class StrongerRows(SameVariables):
    """The transform to a problem with the same best points, and a smaller continuous relaxation."""

    problem: Problem


class _Rows(NamedTuple):
    A: Sparse
    lower: Floats
    upper: Floats


def strengthen_rows(problem: Problem, context: RunContext) -> StrongerRows | None:
    """Return the problem with stronger rows, or None if they gain nothing."""
    file = context.checkpoint
    is_binary = (problem.integrality == 1) & (problem.lb == 0.0) & (problem.ub == 1.0)
    if not is_binary[problem.A.indices].any():
        return None
    if file and fingerprint(problem)[:32] in file.trees():  # a tree on the rows as they are
        return None
    if not prepare(context.limits, context.options.verbose):
        raise KeyboardInterrupt
    model = BoxModel(problem)
    d = model.domains
    lo, hi = d.lo.copy(), d.hi.copy()
    net = new_propagator(model)
    if model.has_no_point(lo, hi) or propagate(net, lo, hi, ALL_VARIABLES) < 0:
        return None
    is_fixed = is_binary & (lo == hi)
    kept = ~model.idle_rows(d.lo, d.hi)
    rows = _with_smaller_coefficients(model, net.lo, net.hi, is_binary)
    is_smaller = rows is not None
    rows = rows or _Rows(model.A, problem.lower, problem.upper)
    cuts = _implied_bounds(_model_with(model, rows) if is_smaller else model)
    box = _with_dear_ends(
        model, Box(np.where(is_fixed, lo, problem.lb), np.where(is_fixed, hi, problem.ub))
    )
    is_narrower = (box.lo != problem.lb).any() or (box.hi != problem.ub).any()
    if not (is_smaller or is_narrower or cuts or kept.mean() < 1.0 - _MANY_IDLE):
        return None
    parts = [_Rows(*(field[kept] for field in rows)), *([] if cuts is None else [cuts])]
    A, lower, upper = zip(*parts, strict=True)
    result = with_fields(
        Presolved.of(problem),
        A=sp.vstack(A, "csr"),
        lower=np.concatenate(lower),
        upper=np.concatenate(upper),
        lb=box.lo,
        ub=box.hi,
    )
    assert isinstance(result, Presolved)
    # A row's tolerance goes by its coefficients, so each keeps at least what it had.
    result.inherited = np.zeros(result.lower.size)
    is_changed = by_row(np.add, model.A, rows.A.data != model.A.data) > 0.0
    earlier = problem.inherited if isinstance(problem, Presolved) else 0.0
    result.inherited[: kept.sum()] = np.where(is_changed, model.allowed, earlier)[kept]
    result.accepts = model.rules.accepts
    return StrongerRows(result)


def _model_with(model: BoxModel, rows: _Rows) -> BoxModel:
    return BoxModel(with_fields(model.problem, **rows._asdict()))


def _with_dear_ends(model: BoxModel, box: Box) -> Box:
    """Return the box with a bound for each linear continuous variable that has none at its dear
    end. That is the value up to which no row can keep it from moving towards its cheap end."""
    A = model.A
    d = model.domains
    sign = -np.sign(model.c)  # of a move that gains
    is_open = np.where(sign > 0.0, d.lo == -np.inf, d.hi == np.inf)
    is_open &= (sign != 0.0) & (model.problem.integrality == CONTINUOUS)
    if not is_open.any():
        return box
    is_open &= np.diff(model.hessian.indptr) == 0
    reach = np.where(sign > 0.0, d.hi, -d.lo)  # of each variable times its sign
    for direction, side in ((1.0, model.upper), (-1.0, -model.lower)):
        terms = model.highest_terms(direction, d.lo, d.hi)
        is_endless = terms == np.inf
        terms[is_endless] = 0.0
        row = model.row_of
        room = (side - by_row(np.add, A, terms))[row] + terms
        sizes = by_row(np.add, A, np.abs(terms)) + np.where(side < np.inf, np.abs(side), 0.0)
        room -= _SUM_ROUNDING * sizes[row]
        room[by_row(np.add, A, is_endless)[row] > is_endless] = -np.inf
        blocks = (direction * A.data * sign[A.indices] > 0.0) & (side[row] < np.inf)
        np.minimum.at(reach, A.indices[blocks], (room / np.abs(A.data))[blocks])
    is_open &= np.abs(reach) < _DISTANT
    return Box(
        np.where(is_open & (sign > 0.0), reach, box.lo),
        np.where(is_open & (sign < 0.0), -reach + 0.0, box.hi),
    )


def _with_smaller_coefficients(
    model: BoxModel, lo: Floats, hi: Floats, is_binary: Flags
) -> _Rows | None:
    """Return the rows with each 0-1 variable's coefficient cut down to the most by which its
    inequality can be broken in this box, which holds every point. Return None if none is larger.

    With its harmless value the variable then makes the row just idle, and with the other one the
    row is as before.
    """
    A = model.A
    row = model.row_of
    sign = np.where(model.upper < np.inf, 1.0, -1.0)
    side = np.where(sign > 0.0, model.upper, -model.lower)
    terms = model.highest_terms(sign[row], lo, hi)
    one_sided = np.isinf(model.lower) != np.isinf(model.upper)
    with np.errstate(invalid="ignore"):
        excess = by_row(np.add, A, terms) - side
        sizes = by_row(np.add, A, np.abs(terms)) + np.abs(side)
        is_exact = model.rules.whole & (sizes < 2.0**52)
        new = np.where(is_exact, excess, (1.0 + _MARGIN) * excess + _SUM_ROUNDING * sizes)
        is_cut = (one_sided & (excess > 1e3 * model.allowed))[row]
        is_cut &= (is_binary & (lo < hi))[A.indices] & (new[row] < _SMALLER * np.abs(A.data))
    if not is_cut.any():
        return None
    smaller = A.copy()
    smaller.data = np.where(is_cut, np.copysign(new[row], A.data), A.data)
    # Where 1 is the harmful value, the side follows the coefficient. Large numbers cancel first.
    moves = is_cut & (terms > 0.0)
    side = side - by_row(np.add, A, np.abs(A.data) * moves)
    side += by_row(np.add, A, np.abs(smaller.data) * moves)
    is_changed = by_row(np.add, A, is_cut) > 0.0
    lower = np.where(is_changed & (sign < 0.0), -side, model.problem.lower)
    upper = np.where(is_changed & (sign > 0.0), side, model.problem.upper)
    return _Rows(smaller, lower, upper)


def _implied_bounds(model: BoxModel) -> _Rows | None:
    """Return the cuts that hold a switched variable between its `off` value and its range when it
    is on, in proportion to its indicator. Those that the rows already give are left out."""
    found = probe(model, model.domains.lo, model.domains.hi)
    switched = np.flatnonzero(found.indicator != NO_INDICATOR)
    j = np.tile(switched, 2)
    sign = np.repeat([1.0, -1.0], switched.size)
    reach = sign * (np.append(found.on_hi[switched], found.on_lo[switched]) - found.off[j])
    half = sign * (np.append(found.half_hi[switched], found.half_lo[switched]) - found.off[j])
    with np.errstate(invalid="ignore"):
        is_new = half - 0.5 * reach > _NEW * np.abs(reach) + _MARGIN * (1.0 + np.abs(found.off[j]))
    if not is_new.any():
        return None
    j, sign, reach = j[is_new], sign[is_new], reach[is_new]
    rows = np.tile(np.arange(j.size), 2)
    columns = np.append(j, found.indicator[j])
    A = sp.csr_array((np.append(sign, -reach), (rows, columns)), (j.size, model.n))
    A.eliminate_zeros()
    slack = _MARGIN * (np.abs(reach) + np.abs(found.off[j]))  # so that no cut binds at a leaf
    return _Rows(A, np.full(j.size, -np.inf), sign * found.off[j] + slack)
