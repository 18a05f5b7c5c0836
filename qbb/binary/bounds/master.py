"""The master problem of simplicial decomposition: the node's objective over a few vertices.

An active-set method in the manner of Wolfe's, on a Cholesky factor that is updated as vertices come
and go. The factor is that of the vertices' Gram matrix plus a constant and a small ridge, so it
exists for affinely dependent vertices and a singular Hessian. Along a flat direction the Newton
step is then very long, and the ratio test cuts it short by dropping a vertex.
"""

from typing import NamedTuple

import numpy as np

from qbb.binary.bounds.objective import NodeObjective, add_row, hessian_entry
from qbb.binary.form.standard import KernelModel
from qbb.compiled.jit import Record, dot, kernel, record
from qbb.model.arrays import Floats, Ints

_MOST_VERTICES = 600
_RIDGE = 1e-11


class MasterProblem(NamedTuple):
    """The first `state.count` entries of `slot` name the vertices in use; the rest are spare.

    At most `state.most` of them are true vertices. Beyond that the lightest is folded into one more
    column, in the slot `state.blend`, which keeps the current point in the hull. That is restricted
    simplicial decomposition, and with `state.most` = 1 it is the Frank-Wolfe method.
    """

    state: Record
    slot: Ints  # (K,)
    vertex: Ints  # (K, G), by slot
    point: Floats  # (K, N), by slot: the vertex as 0s and 1s
    image: Floats  # (K, N), by slot: the Hessian times the vertex
    weight: Floats  # (K,), in the order of `slot`, like the rest
    factor: Floats  # (K, K), lower triangular
    step: Floats  # (K,)
    unit: Floats  # (K,)
    x: Floats  # (N,): the weighted sum of the vertices
    gradient: Floats  # (N,)


def most_vertices(model: KernelModel) -> int:
    """A few more than the hull's dimension can need."""
    return min(model.groups.of.size - model.groups.start.size + 18, _MOST_VERTICES)


def new_hull(model: KernelModel) -> MasterProblem:
    N, G, K = model.groups.of.size, model.groups.start.size - 1, most_vertices(model) + 1
    return MasterProblem(
        state=record(count=0, groups=0, lift=0.0, most=K - 1, blend=-1),
        slot=np.arange(K, dtype=np.int64),
        vertex=np.zeros((K, G), dtype=np.int64),
        point=np.zeros((K, N)),
        image=np.zeros((K, N)),
        weight=np.zeros(K),
        factor=np.zeros((K, K)),
        step=np.zeros(K),
        unit=np.zeros(K),
        x=np.zeros(N),
        gradient=np.zeros(N),
    )


@kernel
def clear(hull: MasterProblem, g: NodeObjective, groups: int) -> None:
    n, size = g.shape.n, 1e-30
    for i in range(n):
        size += hessian_entry(g, i, i) + 1e-3 * abs(g.linear[i])
    hull.state.count, hull.state.groups, hull.state.lift = 0, groups, size * groups / n
    hull.state.blend = -1


@kernel
def add_vertex(
    hull: MasterProblem, g: NodeObjective, vertex: Ints, weight: float, meter: Record
) -> None:
    state = hull.state
    while state.count - (state.blend >= 0) >= state.most:
        _fold(hull, g.shape.n, meter)
    slot = hull.slot[state.count]
    point, image = hull.point[slot], hull.image[slot]
    for i in range(g.shape.n):
        point[i] = image[i] = 0.0
    for group in range(state.groups):
        hull.vertex[slot, group], point[vertex[group]] = vertex[group], 1.0
        add_row(g, vertex[group], 1.0, image, meter)
    _append(hull, g.shape.n, weight, meter)


@kernel
def _append(hull: MasterProblem, n: int, weight: float, meter: Record) -> None:
    """Take the first spare slot into use."""
    state, k = hull.state, hull.state.count
    image, row = hull.image[hull.slot[k]], hull.factor[k]
    for a in range(k):
        product = dot(image, hull.point[hull.slot[a]], n) + state.lift
        row[a] = (product - dot(hull.factor[a], row, a)) / hull.factor[a, a]
    own = dot(image, hull.point[hull.slot[k]], n) + state.lift
    row[k] = np.sqrt(max(own - dot(row, row, k), 0.0) + _RIDGE * own)
    hull.weight[k] = weight
    state.count += 1
    meter.work += 30 + k * (15 + (k + n) // 4)


@kernel
def _fold(hull: MasterProblem, n: int, meter: Record) -> None:
    """Merge the lightest vertex into the blend."""
    state, lightest, old = hull.state, -1, -1
    for a in range(state.count):
        if hull.slot[a] == state.blend:
            old = a
        elif lightest < 0 or hull.weight[a] < hull.weight[lightest]:
            lightest = a
    if old < 0:
        state.blend = hull.slot[lightest]
        return
    total = hull.weight[old] + hull.weight[lightest]
    share = hull.weight[lightest] / total if total > 0.0 else 0.5
    blend, gone = state.blend, hull.slot[lightest]
    for i in range(n):
        hull.point[blend, i] += share * (hull.point[gone, i] - hull.point[blend, i])
        hull.image[blend, i] += share * (hull.image[gone, i] - hull.image[blend, i])
    _drop(hull, lightest, meter)
    _drop(hull, old - (old > lightest), meter)  # which makes the blend's the first spare slot
    _append(hull, n, total, meter)
    state.blend = blend


@kernel
def solve_master(hull: MasterProblem, g: NodeObjective, meter: Record) -> None:
    """Minimise over the vertices' weights, dropping those that reach 0. Sets `x` and `gradient`."""
    state, weight, step = hull.state, hull.weight, hull.step
    _combine(hull, g, meter)
    while state.count > 1:
        k = state.count
        base = dot(hull.gradient, hull.x, g.shape.n)
        for a in range(k):
            step[a] = base - dot(hull.gradient, hull.point[hull.slot[a]], g.shape.n)
        _newton(hull)
        length, blocking = 1.0, -1
        for a in range(k):
            if weight[a] + length * step[a] < 0.0:
                length, blocking = -weight[a] / step[a], a
        for a in range(k):
            weight[a] = max(weight[a] + length * step[a], 0.0)
        meter.work += 30 + k * (30 + g.shape.n // 4 + k // 2)
        if blocking >= 0:
            _drop(hull, blocking, meter)
        if length > 0.0:
            _combine(hull, g, meter)
        if blocking < 0:
            break


@kernel
def _newton(hull: MasterProblem) -> None:
    """Turn the descent slopes in `step` into the Newton step whose entries add up to 0."""
    k, L, step, unit = hull.state.count, hull.factor, hull.step, hull.unit
    for a in range(k):
        step[a] = (step[a] - dot(L[a], step, a)) / L[a, a]
        unit[a] = (1.0 - dot(L[a], unit, a)) / L[a, a]
    share = dot(step, unit, k) / dot(unit, unit, k)
    for a in range(k):
        step[a] -= share * unit[a]
    for a in range(k - 1, -1, -1):
        row = L[a]
        solved = step[a] = step[a] / row[a]
        for b in range(a):
            step[b] -= solved * row[b]


@kernel
def _drop(hull: MasterProblem, gone: int, meter: Record) -> None:
    """Remove a vertex. Givens rotations make the factor triangular again."""
    L, cosine, sine = hull.factor, hull.step, hull.unit
    spare = hull.slot[gone]
    k = hull.state.count = hull.state.count - 1
    for a in range(gone, k):
        hull.slot[a], hull.weight[a] = hull.slot[a + 1], hull.weight[a + 1]
        row, old = L[a], L[a + 1]
        for b in range(gone):
            row[b] = old[b]
        carried = old[gone]
        for b in range(gone, a):
            row[b] = cosine[b] * carried + sine[b] * old[b + 1]
            carried = cosine[b] * old[b + 1] - sine[b] * carried
        row[a] = np.sqrt(carried**2 + old[a + 1] ** 2)
        cosine[a], sine[a] = carried / row[a], old[a + 1] / row[a]
    hull.slot[k] = spare
    if spare == hull.state.blend:
        hull.state.blend = -1
    meter.work += 10 + (k - gone) * (20 + k)


@kernel
def _combine(hull: MasterProblem, g: NodeObjective, meter: Record) -> None:
    n, k, x, gradient = g.shape.n, hull.state.count, hull.x, hull.gradient
    total = 0.0
    for a in range(k):
        total += hull.weight[a]
    for i in range(n):
        x[i], gradient[i] = 0.0, g.linear[i]
    for a in range(k):
        weight = hull.weight[a] = hull.weight[a] / total if total > 0.0 else 1.0 / k
        point, image = hull.point[hull.slot[a]], hull.image[hull.slot[a]]
        for i in range(n):
            x[i] += weight * point[i]
            gradient[i] += weight * image[i]
    meter.work += n + k * (10 + n // 2)
