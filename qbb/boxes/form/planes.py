"""Bounds from a tangent plane and duals for the rows. They hold for any point and any duals."""

from typing import NamedTuple

import numpy as np

from qbb.compiled.jit import entry, inlined
from qbb.model.arrays import Flags, Floats, Ints
from qbb.qp.sparse import Matrix, line

_ROUNDING = 2.0**-51  # twice what the checker allows for each operation
_NOISE = 1e-10  # a reduced cost below this share of its terms is taken for rounding ...
_FAR = 1e3  # ... and counts only this many times the variable's size away from the point
_NEAR_END = 0.25  # a square only rises from an end of the range that is this near to its centre
_BOUND_ROUNDING = 1e-15  # a few roundings, by which a reduced cost must pass the cutoff

# The places in a plane's `numbers`.
_CONSTANT = 0  # of g
_CONSTANT_SIZE = 1  # the sum of the sizes of its terms
VALUE = 2  # of g at the point
BOUND_SIZE = 3  # the sum of the sizes of the bound's terms


class PlaneTerms(NamedTuple):
    """In a box, g(x) = x'Hx/2 + cost'x + constant. A product takes from the objective its weight
    times the distances of two variables from their bounds; side 2j is the lower of j, 2j + 1 the
    upper. `sizes` is H with each term taken by its size.

    The product of a 0-1 variable's two distances is `steady`: it is 0 in every box, and is taken
    from 0 and 1 always, so that fixing the variable leaves the parent's basis optimal.

    H stays convex without each integer's `square` times x², so a bound may keep those terms and
    take their least values over the integers.
    """

    H: Matrix
    sizes: Matrix
    c: Floats
    c_sizes: Floats
    constant: float
    constant_size: float
    square: Floats
    first: Ints
    second: Ints
    weight: Floats
    steady: Flags
    A: Matrix  # by rows
    lower: Floats
    upper: Floats
    longest: int  # the most terms in a reduced cost


class TangentPlane(NamedTuple):
    """The linear terms of g in a box, and what `lowest` last found out about a plane. Moving a
    variable off its cheaper bound raises the bound by at least its `slope`."""

    cost: Floats
    cost_sizes: Floats
    numbers: Floats  # at the places that are named above
    slope: Floats
    error_bound: Floats
    fixed_sides: Ints  # that reduced-cost fixing has moved, up to the first -1


def new_plane(n: int) -> TangentPlane:
    cost, cost_sizes, slope, error_bound = np.zeros((4, n))
    return TangentPlane(cost, cost_sizes, np.zeros(4), slope, error_bound, np.full(n + 1, -1))


@entry
def enter(terms: PlaneTerms, lo: Floats, hi: Floats, plane: TangentPlane) -> float:
    """Set g's linear terms for the box, and return its constant."""
    cost = plane.cost
    sizes = plane.cost_sizes
    constant = terms.constant
    size = terms.constant_size
    for j in range(cost.size):
        cost[j] = terms.c[j]
        sizes[j] = terms.c_sizes[j]
    for p in range(terms.weight.size):
        a = terms.first[p]
        b = terms.second[p]
        weight = terms.weight[p] if a % 2 == b % 2 else -terms.weight[p]
        s = hi[a // 2] if a % 2 else lo[a // 2]
        t = hi[b // 2] if b % 2 else lo[b // 2]
        sizes[a // 2] += abs(weight) * max(abs(t), terms.steady[p])
        sizes[b // 2] += abs(weight) * max(abs(s), terms.steady[p])
        size += abs(weight) * max(abs(s * t), terms.steady[p])
        if terms.steady[p]:
            s = 0.0
            t = 1.0
        cost[a // 2] += weight * t
        cost[b // 2] += weight * s
        constant -= weight * s * t
    plane.numbers[_CONSTANT] = constant
    plane.numbers[_CONSTANT_SIZE] = size
    return constant


@entry
def lowest(
    terms: PlaneTerms,
    plane: TangentPlane,
    x: Floats,
    duals: Floats,
    lo: Floats,
    hi: Floats,
    with_g: bool,
    proving: bool,
) -> float:
    """Return the least value in the box of g's tangent at x with the rows priced in, less all
    rounding. Without g, a value above 0 shows that the box has no point. Duals of absent sides are
    set to 0.

    Unless `proving`, rounding in a reduced cost is not carried out to a distant or absent bound.
    """
    H = terms.H
    S = terms.sizes
    A = terms.A
    r = plane.slope
    sizes = plane.error_bound
    total = 0.0
    size = 0.0
    value = 0.0
    for j in range(x.size):
        r[j] = 0.0
        sizes[j] = 0.0
    if with_g:
        for j in range(x.size):
            if x[j] != 0.0:
                for p in line(H, j):
                    r[H.entry[p]] += H.value[p] * x[j]
                for p in line(S, j):
                    sizes[S.entry[p]] += S.value[p] * abs(x[j])
        total = value = plane.numbers[_CONSTANT]
        size = plane.numbers[_CONSTANT_SIZE]
        for j in range(x.size):
            total -= 0.5 * x[j] * r[j]
            size += abs(x[j]) * sizes[j]
            value += x[j] * (0.5 * r[j] + plane.cost[j])
            r[j] += plane.cost[j]
            sizes[j] += plane.cost_sizes[j]
    for i in range(duals.size):
        side = terms.lower[i] if duals[i] > 0.0 else terms.upper[i]
        if duals[i] != 0.0 and abs(side) < np.inf:
            total += duals[i] * side
            size += abs(duals[i] * side)
            for p in line(A, i):
                r[A.entry[p]] -= duals[i] * A.value[p]
                sizes[A.entry[p]] += abs(duals[i] * A.value[p])
        else:
            duals[i] = 0.0
    largest = 0.0  # of the terms that the point and the duals bring, and not of a cost never paid
    for j in range(x.size):
        largest = max(largest, sizes[j] - plane.cost_sizes[j] if with_g else sizes[j])
    for j in range(x.size):
        low, high = lo[j], hi[j]
        error_bound = (terms.longest + 8) * _ROUNDING * sizes[j]
        noise = not proving and abs(r[j]) <= _NOISE * (sizes[j] + 1e-3 * largest)
        if noise:
            near = min(max(x[j] if with_g else 0.0, low), high)
            reach = _FAR * (1 + abs(near))
            low, high = max(low, near - reach), min(high, near + reach)
        least = np.inf
        square = terms.square[j] if with_g else 0.0
        for slope in (r[j] - error_bound, r[j] + error_bound):
            if square:
                least = min(least, _least_with_square(slope, square, x[j], low, high))
            else:
                cheaper = low if slope > 0.0 else high
                least = min(least, slope * cheaper if slope != 0.0 else 0.0)
        total += least
        size += abs(least)
        if square:
            farthest = abs(x[j]) + (abs(r[j]) + error_bound) / square + 1.0
            size += 4.0 * (abs(r[j]) + error_bound) * min(farthest, max(abs(low), abs(high)))
            noise |= (x[j] - low if r[j] > 0.0 else high - x[j]) > _NEAR_END
        r[j] = 0.0 if noise else np.sign(r[j]) * max(abs(r[j]) - error_bound, 0.0)
        sizes[j] = error_bound
    plane.numbers[VALUE] = value
    plane.numbers[BOUND_SIZE] = size
    count = x.size + duals.size + terms.weight.size + terms.longest + 8
    bound = total - count * _ROUNDING * size
    return bound if bound < np.inf else -np.inf


@inlined
def _least_with_square(slope: float, square: float, centre: float, lo: float, hi: float) -> float:
    """Return the least of slope y + square (y - centre)² over the integers y from lo to hi."""
    below = np.floor(centre - 0.5 * slope / square)
    least = np.inf
    for candidate in (below, below + 1.0):
        y = min(max(candidate, lo), hi)
        least = min(least, slope * y + square * (y - centre) ** 2)
    return least


@entry
def fix_by_reduced_costs(
    plane: TangentPlane, integer: Flags, lo: Floats, hi: Floats, bound: float, cutoff: float
) -> float:
    """Move in the bounds of integers past the values that would raise the plane's bound to the
    cutoff. Return the least bound of what that cuts off, or inf if it is nothing."""
    room = cutoff - bound + _BOUND_ROUNDING * abs(bound)
    count = 0
    lost = np.inf
    for j in range(lo.size if room < np.inf else 0):
        rate = abs(plane.slope[j]) * (1.0 - 1e-12)
        if integer[j] and rate > 0.0 and rate * (hi[j] - lo[j]) >= room and room < 1e9 * rate:
            steps = max(np.ceil(room / rate), 1.0)
            if steps <= hi[j] - lo[j] and rate * steps >= room:
                if plane.slope[j] > 0.0:
                    hi[j] = lo[j] + steps - 1.0
                    plane.fixed_sides[count] = 2 * j + 1
                else:
                    lo[j] = hi[j] - steps + 1.0
                    plane.fixed_sides[count] = 2 * j
                lost = min(lost, bound + rate * steps)
                count += 1
    plane.fixed_sides[count] = -1
    return lost
