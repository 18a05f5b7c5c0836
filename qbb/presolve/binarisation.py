"""The 0-1 problem of a binary expansion, to the last bit as docs/proof-format.md defines it.

A proof is about that very problem, so it is worked out in fractions and rounded once. The checker
derives it again with code of its own.
"""

import math
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Floats, Sparse
from qbb.model.feasibility import Feasibility
from qbb.model.problem import Problem, gradient_at, in_variables, objective_at, rows
from qbb.model.tolerances import EPSILON
from qbb.presolve.affine import NO_ROW, AffineTransform
from qbb.presolve.inherited import inherited_tolerance, widen
from qbb.presolve.sides import reachable_sides

Affine = defaultdict[int, Fraction]  # the constant at 0, and the weight of bit k at 1 + k
Side = Fraction | float  # a float only where it is infinite
_EXACT_TOTAL = 2.0**44  # up to which the checker takes sums of whole costs as exact
_CANCELLED = 1e3  # terms this many times their sum lose digits that a bound may need


class Expansion(NamedTuple):
    """The objective around a point."""

    slopes: Floats
    value: float
    sizes: Floats  # that the slopes' rounding errors are a share of


def expansion_weights(span: int) -> list[int]:
    """Return the weights of the bits whose sums are the numbers from 0 to `span`."""
    powers = [2**k for k in range(span.bit_length() - 1)]
    return sorted([*powers, span - sum(powers)])


def expanded_at(problem: Problem, shift: Floats) -> Expansion:
    """Return the objective around the shift, worked out exactly where its terms cancel."""
    Q = problem.Q
    c = problem.c
    size = np.abs(shift)
    linear = c + Q @ shift + Q.T @ shift
    offset = problem.offset + shift @ (Q @ shift + c)
    sizes = np.abs(c) + abs(Q) @ size + abs(Q.T) @ size
    if sizes.max() > _CANCELLED * np.abs(linear).max() or sizes @ size > _CANCELLED * abs(offset):
        linear = gradient_at(problem, shift)
        offset = objective_at(problem, shift)
        sizes = np.abs(linear)
    return Expansion(linear, float(offset), sizes)


def exact_binarisation(transform: AffineTransform) -> AffineTransform:
    """Return the transform with its exact 0-1 problem. It must be a binary expansion that solves
    for one variable at a time."""
    given = transform.original
    size = transform.T.shape[1]
    rules = Feasibility(given)
    values = _values(transform, rules)
    # The bounds of each variable that was solved for become a further row.
    defined = [one.variable for one in transform.defined]
    limits = list(zip(*_sides(transform, rules), strict=True))
    limits += [(exact(rules.domains.lo[j]), exact(rules.domains.hi[j])) for j in defined]
    activities = [_activity(rules.A, r, values) for r in range(given.lower.size)]
    activities += [values[j] for j in defined]
    lower, upper = [], []
    for activity, (low, high) in zip(activities, limits, strict=True):
        error = sum(abs(w - Fraction(float(w))) for k, w in activity.items() if k)
        lower.append(-rounded_up(activity[0] + error - low))
        upper.append(rounded_up(high + error - activity[0]))
    Q, c, offset, loss = _objective(given, values, size)
    A = _as_matrix(activities, size)[:, 1:]
    binary = in_variables(given, Q, c, rows(A, np.add(lower, 0.0), upper), offset)
    by_row, by_variable = inherited_tolerance(transform, rounding_only=False)
    needed = np.hstack([by_row, np.tile(by_variable[defined], (2, 1))])
    needed[:, [one.row for one in transform.defined]] = 0.0  # nothing is left of those rows
    widen(binary, needed - Feasibility(binary).allowed)
    return replace(transform, problem=binary, loss=loss)


def has_exact_costs(image: AffineTransform) -> bool:
    """Return whether the costs are multiplied out in whole numbers, with no rounding."""
    given = image.original
    T = image.T
    numbers = np.concatenate([given.Q.data, given.c, T.data, image.shift])
    reach = abs(T).sum(axis=1) + np.abs(image.shift)
    total = reach @ (np.abs(given.c) + 2.0 * (abs(given.Q) @ reach))
    return bool((numbers == np.rint(numbers)).all() and total < _EXACT_TOTAL)


def _values(transform: AffineTransform, rules: Feasibility) -> list[Affine]:
    """Return each variable in terms of the bits. A slack counts as 0."""
    d = rules.domains
    slacks = {one.variable for one in transform.slacks}
    values: list[Affine] = [defaultdict(Fraction) for _ in range(d.lo.size)]
    for j in set(np.flatnonzero(d.integer | (d.lo == d.hi)).tolist()) - slacks:
        values[j][0] = Fraction(d.lo[j])
    for k, j in enumerate(transform.source.tolist()):
        values[j][1 + k] = Fraction(transform.T[j, k])
    for j, r in transform.defined:
        others = _activity(rules.A, r, values)
        pivot = Fraction(rules.A[r, j])
        others[0] -= Fraction(rules.upper[r])
        for k, weight in others.items():
            values[j][k] -= weight / pivot
    return values


def _activity(A: Sparse, r: int, values: list[Affine]) -> Affine:
    """Return row r in terms of the bits."""
    total: Affine = defaultdict(Fraction)
    for p in range(A.indptr[r], A.indptr[r + 1]):
        a = Fraction(A.data[p])
        for k, weight in values[A.indices[p]].items():
            total[k] += a * weight
    return total


def _sides(transform: AffineTransform, rules: Feasibility) -> tuple[list[Side], list[Side]]:
    """Return the rows' sides, widened by what the slacks can add."""
    lower, upper = ([*map(exact, side)] for side in reachable_sides(rules))
    for j, r in transform.slacks:
        if r != NO_ROW:
            ends = (exact(end[j]) for end in (rules.domains.lo, rules.domains.hi))
            least, most = sorted(Fraction(rules.A[r, j]) * end for end in ends)
            if lower[r] > -math.inf:
                lower[r] -= most
            if upper[r] < math.inf:
                upper[r] -= least
    return lower, upper


def exact(number: float) -> Side:
    """Return the number as one that sums leave unrounded."""
    return float(number) if math.isinf(number) else Fraction(number)


def rounded_up(number: Side) -> float:
    """Return the least double that is not below the number."""
    return math.nextafter(number, math.inf) if float(number) < number else float(number)


def _as_matrix(affines: list[Affine], size: int) -> Sparse:
    starts = np.cumsum([0, *map(len, affines)])
    places = np.array([k for affine in affines for k in affine], np.int64)
    weights = np.array([float(w) for affine in affines for w in affine.values()])
    matrix = sp.csr_array((weights, places, starts), (len(affines), 1 + size)).sorted_indices()
    matrix.eliminate_zeros()
    return matrix


def _objective(
    given: Problem, values: list[Affine], size: int
) -> tuple[Sparse, Floats, float, float]:
    """Return Q, c, the offset, and more than their rounding and the checker's can change a value
    by."""
    T = _as_matrix(values, size)
    shift = T[:, [0]].toarray().ravel()
    T = T[:, 1:]
    Q = given.Q
    linear, offset, sizes = expanded_at(given, shift)
    spans = abs(T).sum(axis=1)
    terms = float(spans @ (sizes + abs(Q) @ spans))
    moved = np.array([float(abs(value[0] - Fraction(float(value[0])))) for value in values])
    loss = float(moved @ (sizes + (abs(Q) + abs(Q.T)) @ (spans + moved)))
    loss += (2 * shift.size + 16) * EPSILON * (terms + _CANCELLED * abs(offset)) + 1e-100
    return T.T @ (Q @ T), T.T @ linear, offset, loss
