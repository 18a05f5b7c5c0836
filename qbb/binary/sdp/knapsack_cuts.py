"""Cuts of the integer hull of one row, for points that the SDP's matrix holds.

Row k of that matrix, divided by its first entry, is the point "given that choice k is made". It has
to lie in the hull too. A cut is found as the direction from such a point to the nearest one of the
hull (Fenchel separation). It is then rounded to whole numbers and given its exact limit, so nothing
in the search for it can make it invalid.
"""

import math
from typing import NamedTuple

import numpy as np

from qbb.binary.form.standard import StandardForm
from qbb.binary.sdp.lift import Cut, Slack, side_weights
from qbb.compiled.jit import Record, dot, entry, kernel, record
from qbb.model.arrays import Floats, Ints
from qbb.model.tolerances import EPSILON

_CELLS = 400  # of the grid that the search rounds weights down to
_CALLS = 40  # of the knapsack solver for one point
_STEPS = 8  # between the vertices that are known, after each call
_LARGEST_COEFFICIENT = 255
_MOST_ITEMS = 120  # a longer row's hull differs little from its continuous relaxation
_LEAST_VIOLATION = 2e-3  # as a distance, summed in squares over the matrix's rows
_STARTS = 4  # rows of the matrix that are tried, beside the first
_REFINEMENTS = 2  # of each start


class Knapsack(NamedTuple):
    """One side of a side row, over the choices that weigh more than the lightest of their group."""

    row: int
    sign: float
    items: Ints
    cells: Ints  # their weights, on the grid
    capacity: int  # on the grid


def knapsacks(form: StandardForm) -> list[Knapsack]:
    """The sides whose integer hull is smaller than their continuous relaxation."""
    rows, groups, found = form.model.rows, form.model.groups, []
    lengths, starts = np.diff(rows.start), groups.start[:-1]
    for r in np.flatnonzero((lengths > 2) & (lengths <= _MOST_ITEMS))[: form.c.size].tolist():
        for sign in (1.0, -1.0):
            weight, limit = side_weights(form, r, sign)
            least = np.minimum.reduceat(weight, starts)
            extra, room = weight - least[groups.of], limit - least.sum()
            items = np.flatnonzero(extra)
            if 0.0 < room < np.maximum.reduceat(extra, starts).sum() and np.ptp(extra[items]):
                unit = 2.0 ** math.ceil(math.log2(room / _CELLS))
                cells = np.minimum(extra[items] / unit, _CELLS + 1).astype(np.int64)
                step = int(np.gcd.reduce(cells)) or 1
                found.append(Knapsack(r, sign, items, cells // step, int(room / unit) // step))
    return found


def separate(form: StandardForm, knapsack: Knapsack, Y: Floats) -> tuple[Slack | None, float, int]:
    """The cut that the rows of Y violate most, its violation, and the work. Y is over the constant
    and the choices, with Y[0, 0] = 1."""
    points, shares, size = Y[:, 1 + knapsack.items], Y[:, 0], knapsack.items.size
    fractionality = points[0] * (1.0 - points[0])
    starts = [0, *(1 + knapsack.items[np.argsort(-fractionality, kind="stable")[:_STARTS]])]
    space, candidates = _space(size, knapsack.capacity), []
    for k in starts:
        mixture = np.eye(1, len(Y), k)[0]
        for _ in range(_REFINEMENTS):  # go on from the mean of the rows that the cut is good for
            if not mixture @ shares > 1e-6:
                break
            point = np.clip(mixture @ points / (mixture @ shares), 0.0, 1.0)
            limit = _deepest_cut(point, knapsack.cells, knapsack.capacity, space)
            if not space.cut.any():
                break
            mixture = np.maximum(points @ space.cut - limit * shares, 0.0)
            candidates.append((float(np.linalg.norm(mixture)), space.cut.copy()))
    violation, cut = max(candidates, key=lambda one: one[0], default=(0.0, space.cut))
    work = 50_000 + int(space.state.work) + 60_000 * len(candidates)
    return _rounded(form, knapsack, cut) if violation > _LEAST_VIOLATION else None, violation, work


def _rounded(form: StandardForm, knapsack: Knapsack, direction: Floats) -> Slack:
    coefficients = np.rint(_LARGEST_COEFFICIENT * direction / direction.max()).astype(np.int64)
    used = coefficients > 0
    profit = np.zeros(form.model.groups.of.size, np.int64)
    profit[knapsack.items[used]] = coefficients[used]
    limit = most_profit(form, knapsack.row, knapsack.sign, profit)
    cut = Cut(knapsack.items[used], coefficients[used], limit)
    return Slack(knapsack.row, knapsack.sign, float(max(limit, 1)), cut)


def most_profit(form: StandardForm, r: int, sign: float, profit: Ints) -> int:
    """The most of these whole profits that a point within this side of row r can make."""
    weight, limit = side_weights(form, r, sign)
    lightest = np.empty(1 + int(profit.sum()))
    _lightest(form.model.groups.start, weight, profit, lightest)
    if form.side_rows.rounding[r]:  # otherwise every sum is exact; the checker allows a quarter
        limit += 4.0 * (form.model.groups.start.size + 4) * EPSILON * float(np.abs(weight).sum())
    return int(np.flatnonzero(lightest <= limit).max(initial=0))


@entry
def _lightest(start: Ints, weight: Floats, profit: Ints, out: Floats) -> None:
    """The least weight of one choice from each group, for each profit."""
    out[:], out[0], top = np.inf, 0.0, 0
    for g in range(start.size - 1):
        most, idle = 0, True
        for j in range(start[g], start[g + 1]):
            most, idle = max(most, profit[j]), idle and profit[j] == 0 and weight[j] == 0.0
        top += most
        for p in range(-1 if idle else top, -1, -1):
            least = np.inf
            for j in range(start[g], start[g + 1]):
                if profit[j] <= p:
                    least = min(least, out[p - profit[j]] + weight[j])
            out[p] = least


class _Space(NamedTuple):
    state: Record
    cut: Floats  # the best so far, of length 1
    direction: Floats
    nearest: Floats  # the point of the hull so far
    vertices: Floats
    weights: Floats
    table: Floats


def _space(items: int, capacity: int) -> _Space:
    cut, direction, nearest = np.zeros((3, items))
    vertices, table = np.zeros((_CALLS + 1, items)), np.zeros((items + 1, capacity + 1))
    return _Space(record(work=0), cut, direction, nearest, vertices, np.zeros(_CALLS + 1), table)


@entry
def _deepest_cut(point: Floats, cells: Ints, capacity: int, s: _Space) -> float:
    """Approach the point from within the hull by pairwise Frank-Wolfe steps. Each direction is a
    cut. Leave the deepest in `s.cut`, or 0 if none cuts the point off, and return its limit."""
    n, deepest, limit = point.size, 1e-4, 0.0
    s.cut[:], s.nearest[:], s.vertices[0], s.weights[0] = 0.0, 0.0, 0.0, 1.0
    for count in range(1, _CALLS + 1):
        distance = _direct(point, s)
        if distance <= 1.05 * deepest:
            break
        most = _pack(s.direction, cells, capacity, s.vertices[count], s.table, s.state)
        depth = (dot(s.direction, point, n) - most) / distance
        if depth > deepest:
            deepest, limit = depth, most / distance
            for i in range(n):
                s.cut[i] = s.direction[i] / distance
        s.weights[count] = 0.0
        for _ in range(_STEPS):
            _step(s, count + 1)
            _direct(point, s)
        s.state.work += _STEPS * (count + 4) * (8 + n // 3)
    return limit


@kernel
def _direct(point: Floats, s: _Space) -> float:
    """Leaving items out keeps a point in the hull, so only what the point has more of counts."""
    for i in range(point.size):
        s.direction[i] = max(point[i] - s.nearest[i], 0.0)
    return math.sqrt(dot(s.direction, s.direction, point.size))


@kernel
def _step(s: _Space, count: int) -> None:
    n, up, down, most, least = s.direction.size, 0, 0, -np.inf, np.inf
    for v in range(count):
        gain = dot(s.direction, s.vertices[v], n)
        if gain > most:
            up, most = v, gain
        if gain < least and s.weights[v] > 0.0:
            down, least = v, gain
    curvature = 1e-12
    for i in range(n):
        change = s.vertices[up, i] - s.vertices[down, i]
        curvature += change * change * (s.direction[i] > 0.0 or change < 0.0)
    step = min((most - least) / curvature, s.weights[down])
    s.weights[up] += step
    s.weights[down] -= step
    for i in range(n):
        s.nearest[i] += step * (s.vertices[up, i] - s.vertices[down, i])


@kernel
def _pack(
    profit: Floats, cells: Ints, capacity: int, vertex: Floats, table: Floats, state: Record
) -> float:
    """The best 0-1 knapsack, filled up with whatever else fits."""
    layer = 0
    table[0] = 0.0
    for i in range(profit.size):
        if profit[i] > 0.0 and cells[i] <= capacity:
            before, after = table[layer], table[layer + 1]
            without, out = before[cells[i] :], after[cells[i] :]
            for c in range(cells[i]):
                after[c] = before[c]
            for c in range(without.size):
                taken = before[c] + profit[i]
                out[c] = taken if taken > without[c] else without[c]
            layer += 1
    most, room = table[layer, capacity], capacity
    state.work += 100 + layer * (20 + capacity // 4)
    for i in range(profit.size - 1, -1, -1):
        vertex[i] = 0.0
        if profit[i] > 0.0 and cells[i] <= capacity:
            if table[layer, room] > table[layer - 1, room]:
                vertex[i], room = 1.0, room - cells[i]
            layer -= 1
    for i in range(profit.size):
        if vertex[i] == 0.0 and cells[i] <= room:
            vertex[i], room = 1.0, room - cells[i]
    return float(most)
