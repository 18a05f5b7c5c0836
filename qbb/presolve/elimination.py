"""Removing the continuous variables that are fixed, slack or defined by an equality, and where that
pays, the binary expansion of the integers."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Flags, Floats, Ints, Sparse
from qbb.model.feasibility import Feasibility
from qbb.model.problem import (
    MAX_DENSE,
    MAX_ENTRIES,
    Presolved,
    Problem,
    all_binary,
    gap_floor,
    in_variables,
    rows,
    units_of,
    with_fields,
)
from qbb.model.tolerances import BOUND_SLIP, EPSILON
from qbb.model.variables import INTEGER, Domains, domains
from qbb.presolve.affine import NO_ROW, AffineTransform, InRow
from qbb.presolve.binarisation import (
    exact_binarisation,
    expanded_at,
    expansion_weights,
    has_exact_costs,
)
from qbb.presolve.equations import CONSTANT, NOISE, Equations
from qbb.presolve.inherited import inherited_tolerance, widen
from qbb.presolve.mixed_cap import mixed_caps, with_huge_cost

MOST_DIGITS = 10  # of an integer that is written in bits
WIDEST = 2**MOST_DIGITS - 1
_MOST_BITS = 600  # for a nonconvex problem in general integers
_FEW_BITS = 4  # of a mean integer; with more, secants on its range beat the SDP of its bits
_MOST_AMBIGUOUS = 12  # integers with two ways to write a value in bits, in a run that lists points
_LARGEST_BOUND = 1e15  # that a row may give an integer
_NEGLIGIBLE = 0.01  # rounding up to this share of a row's own tolerance leaves its sides alone


class _Substitution(NamedTuple):
    """x = T z + shift, where z[k] is variable `source[k]` or one of its bits."""

    T: Sparse
    shift: Floats
    source: Ints


@dataclass(frozen=True)
class ExpansionRule:
    """When the integers that an elimination leaves are written in bits."""

    widest: int = WIDEST  # the largest range
    few_bits: int = _FEW_BITS
    listing: bool = False  # whether few points may stand for the same one

    def suits(self, problem: Problem) -> bool:
        """Return whether the 0-1 tree would win, as it does where nearly all variables are 0-1 and
        on small nonconvex problems."""
        span = np.floor(problem.ub + BOUND_SLIP) - np.ceil(problem.lb - BOUND_SLIP)
        if span.max() > self.widest:
            return False
        bits = np.ceil(np.log2(span + 1.0))
        if self.listing and np.count_nonzero(2.0**bits != span + 1.0) > _MOST_AMBIGUOUS:
            return False
        if bits.sum() > MAX_DENSE:
            return False
        if bits[span > 1.0].sum() <= 0.25 * bits.sum():
            return True
        if bits.sum() > _MOST_BITS:
            return False
        has_equality = (problem.lower == problem.upper).any()  # of which only the SDP makes use
        if bits[span > 1.0].mean() > self.few_bits and not has_equality:
            return False
        Q = (-1.0 if problem.maximize else 1.0) * problem.Q.toarray()
        return bool(np.linalg.eigvalsh(Q + Q.T)[0] < -1e-9 * np.abs(Q).max())


_USUAL_RULE = ExpansionRule()


def eliminate_variables(
    problem: Problem, proving: bool = False, rule: ExpansionRule = _USUAL_RULE
) -> AffineTransform | None:
    """Return the elimination, or None if there is nothing to gain.

    If `proving`, it does only what a proof can follow: one variable at a time, and only to a 0-1
    problem.
    """
    if not proving:
        transform = _eliminate(_with_row_bounds(problem), proving, rule)
        return None if transform is None else replace(transform, original=problem)
    transform = _eliminate(problem, proving, rule)
    if transform is None:
        return None
    image = exact_binarisation(transform)
    # The checker would charge the bound with the rounding of a huge cost, even if that is not paid.
    return None if mixed_caps(problem) and not has_exact_costs(image) else image


def eliminate_without_expansion(problem: Problem) -> AffineTransform | None:
    """Return the elimination that leaves every integer as it is, or None if it gains nothing."""
    return eliminate_variables(problem, rule=ExpansionRule(widest=0))


def _eliminate(problem: Problem, proving: bool, rule: ExpansionRule) -> AffineTransform | None:
    d = domains(problem.lb, problem.ub, problem.integrality)
    if (d.lo > d.hi).any():
        return None
    Q = sp.csr_array(abs(problem.Q) + abs(problem.Q.T))
    columns = sp.csc_array(problem.A)
    fixed = d.lo == d.hi
    plain = ~d.integer & ~d.holed & (d.lo < d.hi)
    lonely = plain & (np.diff(columns.indptr) <= 1)
    slack = lonely & (problem.c == 0.0) & (np.diff(Q.indptr) == 0)
    if _has_nothing_to_eliminate(problem, plain, fixed | slack):
        return None
    is_all_kept = (d.integer & ~d.holed & ~fixed).all()
    if is_all_kept and not rule.suits(problem):
        return None
    lower, upper, slacks = _sides_without(problem, d, columns, slack)
    solver = Equations(problem, d, lower, upper, plain & ~slack, fixed | slack, slack)
    if solver.unknown.any():
        solver.keep(with_huge_cost(problem))
    solver.one_by_one()
    if solver.unknown.any() and not proving:
        solver.together()
    if not solver.unknown.any() and not d.holed.any():
        transform = _build(problem, d, solver, slacks, bits=False)
        if transform is not None and rule.suits(transform.problem):
            return _build(problem, d, solver, slacks, bits=True)
        if not proving and transform is not None:
            return transform if transform.problem.c.size < problem.c.size else None
    if proving:
        return None
    solver.lonely_ones(lonely)
    if solver.defined:
        transform = _build(problem, d, solver, slacks, bits=False)
        if transform is not None and _entries(transform.problem) <= 2 * _entries(problem) + 20_000:
            return transform
    solver.forget()
    return _build(problem, d, solver, slacks, bits=False) if (fixed | slack).any() else None


def _has_nothing_to_eliminate(problem: Problem, plain: Flags, gone: Flags) -> bool:
    """Return whether continuous variables remain that no equality holds, and no variable just
    goes. That takes a small part of the time of an attempt."""
    in_equality = np.repeat(problem.lower == problem.upper, np.diff(problem.A.indptr))
    return bool(plain.any() and not gone.any() and not plain[problem.A.indices[in_equality]].any())


def _sides_without(
    problem: Problem, d: Domains, columns: Sparse, slack: Flags
) -> tuple[Floats, Floats, list[InRow]]:
    """Return the rows' sides, widened by what the slack variables can add, and each slack's row."""
    lower, upper = problem.lower.copy(), problem.upper.copy()
    slacks = []
    for j in np.flatnonzero(slack).tolist():
        entry = columns.indptr[j]
        if entry == columns.indptr[j + 1]:
            slacks.append(InRow(j, NO_ROW))
            continue
        r = int(columns.indices[entry])
        slacks.append(InRow(j, r))
        a = columns.data[entry]
        least, most = sorted((a * d.lo[j], a * d.hi[j]))
        if lower[r] > -np.inf:
            lower[r] -= most
        if upper[r] < np.inf:
            upper[r] -= least
    return lower, upper, slacks


def _with_row_bounds(problem: Problem) -> Problem:
    """Return the problem with the bounds that rows of one entry give its integers, since a
    modelling layer writes them so. Those rows stay."""
    A = problem.A
    single = np.flatnonzero(np.diff(problem.A.indptr) == 1)
    single = single[problem.integrality[A.indices[A.indptr[single]]] == INTEGER]
    j = A.indices[A.indptr[single]]
    a = A.data[A.indptr[single]]
    if not single.size:
        return problem
    rules = Feasibility(problem)
    ends = rules.outer_lower[single] / a, rules.outer_upper[single] / a
    low, high = np.where(a > 0.0, *ends), np.where(a < 0.0, *ends)
    low, high = np.minimum(low, _LARGEST_BOUND), np.maximum(high, -_LARGEST_BOUND)
    result = with_fields(problem, lb=problem.lb.copy(), ub=problem.ub.copy())
    np.maximum.at(result.lb, j, np.ceil(low - 2.0 * EPSILON * np.abs(low)))
    np.minimum.at(result.ub, j, np.floor(high + 2.0 * EPSILON * np.abs(high)))
    return result


def _entries(problem: Problem) -> int:
    return int(problem.Q.nnz + problem.A.nnz)


def _substitution(d: Domains, solved: Equations, bits: bool) -> _Substitution:
    """Return all variables in terms of those that stay, or of their `bits`."""
    n = d.lo.size
    stays = ~solved.gone
    stays[list(solved.expressions)] = False
    source = np.flatnonzero(stays)
    weights = np.ones(source.size)
    shift = solved.constant.copy()
    if bits:
        lists = [expansion_weights(int(span)) for span in (d.hi - d.lo)[source]]
        shift[source] = d.lo[source]
        source = np.repeat(source, [len(one) for one in lists])
        weights = np.array([weight for one in lists for weight in one], np.float64)
    size = max(source.size, 1)  # a problem has a variable, even if nothing depends on it
    T = sp.csr_array((weights, (source, np.arange(source.size))), (n, size))
    terms = [
        (j, n if k == CONSTANT else k, weight)
        for j, expression in solved.expressions.items()
        for k, weight in expression.items()
    ]
    down, across, values = np.array(terms, np.float64).reshape(-1, 3).T
    E = sp.csr_array((values, (down.astype(np.int64), across.astype(np.int64))), (n, n + 1))
    return _Substitution(sp.csr_array(T + E[:, :n] @ T), shift + E @ np.append(shift, 1.0), source)


def _build(
    problem: Problem, d: Domains, solved: Equations, slacks: list[InRow], bits: bool
) -> AffineTransform | None:
    """Return the transform for what has been solved, or None if its problem would be too large."""
    T, shift, source = _substitution(d, solved, bits)
    n, size = T.shape
    lengths = np.diff(T.indptr).astype(float)
    if min(lengths @ ((problem.Q != 0.0) @ lengths), size**2) > MAX_ENTRIES:
        return None

    # The rows that define a variable go, and that variable's bounds become a row.
    kept = ~np.isin(np.arange(problem.lower.size), [one.row for one in solved.defined])
    solved_for = np.array(list(solved.expressions), np.int64)
    bounded = solved_for[np.isfinite(d.lo[solved_for]) | np.isfinite(d.hi[solved_for])]
    A = sp.vstack([solved.A[kept], sp.eye_array(n, format="csr")[bounded]], format="csr")
    lower = np.concatenate([solved.lower[kept], d.lo[bounded]]) - A @ shift
    upper = np.concatenate([solved.upper[kept], d.hi[bounded]]) - A @ shift
    linear, offset, linear_sizes = expanded_at(problem, shift)
    c = T.T @ linear
    keeps_variables = source.size > 0 and not bits
    names = None
    if keeps_variables:
        names = [problem.names[j] if problem.names else f"x[{j}]" for j in source]
    smaller = in_variables(
        problem,
        _cleaned(T.T @ (problem.Q @ T), abs(T.T) @ (abs(problem.Q) @ abs(T))),
        c * (np.abs(c) > NOISE * (abs(T.T) @ linear_sizes)),
        rows(_cleaned(A @ T, abs(A) @ abs(T)), lower, upper),
        offset,
        bounds=(problem.lb[source], problem.ub[source]) if keeps_variables else None,
        integrality=problem.integrality[source] if keeps_variables else None,
        names=names,
    )

    transform = AffineTransform(problem, smaller, T, shift, slacks, solved.defined, source)
    binary = all_binary(smaller) and size <= MAX_DENSE
    by_row, by_variable = inherited_tolerance(transform, rounding_only=binary)
    inherited = np.hstack([by_row[:, kept], np.tile(by_variable[bounded], (2, 1))])
    if binary:
        allowed = Feasibility(smaller).allowed
        widen(smaller, np.where(inherited > _NEGLIGIBLE * allowed, inherited, 0.0))
        return transform
    presolved = Presolved.of(smaller)
    presolved.inherited = inherited.max(axis=0)
    presolved.gap_floor = gap_floor(problem)
    if keeps_variables:
        presolved.units = units_of(problem)[source]
    return replace(transform, problem=presolved)


def _cleaned(matrix: Sparse, sizes: Sparse) -> Sparse:
    """Return the matrix without the entries that have cancelled, given the sizes of their terms."""
    return matrix.multiply(abs(matrix) > NOISE * sizes)
