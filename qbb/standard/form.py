"""The standard form: minimise over one choice from each group, subject to side rows.

A multiple-choice row is a group. An "at most one" row, and a variable in neither kind of row, is
a group with one added variable that stands for "none of them". The user's variables are x; the
standard form's, added ones included, are z. A point is the chosen variable of each group.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Floats, Ints, Sparse
from qbb.model.problem import Problem
from qbb.standard.rows import CleanRows, Rows, choice_rows, clean_rows, kernel_rows, power_of_two


class Groups(NamedTuple):
    start: Ints  # (G + 1,): group g is the variables start[g] to start[g + 1] - 1
    of: Ints  # (N,): each variable's group


class Costs(NamedTuple):
    """A point costs `single` for each chosen variable, and `pair` for each two of them."""

    single: Floats  # (N,)
    pair: Floats  # (N, N), symmetric, 0 within a group


class Model(NamedTuple):
    """The standard form as the kernels see it."""

    groups: Groups
    rows: Rows
    costs: Costs


@dataclass(frozen=True)
class StandardForm:
    """The user's objective is `scale * (x @ Q @ x + c @ x) + offset`, and this minimises it
    over `scale`, which is negative for a maximum."""

    model: Model
    Q: Floats  # (n, n), symmetric
    c: Floats
    scale: float
    offset: float
    unit: float  # the values of any two points differ by a multiple of it; 0 if none is known
    rows: CleanRows  # all of them, in x
    side_rows: CleanRows  # those that are no group, in x
    position: Ints  # (n,): x[j] is z[position[j]]
    expand: Sparse  # (N, 1 + n): z = expand @ (1, x)

    def user_value(self, value: float) -> float:
        return float(self.scale * value + self.offset)

    def user_point(self, point: Ints) -> Floats:
        z = np.zeros(self.model.groups.of.size)
        z[point] = 1.0
        return z[self.position]

    def value_range(self) -> tuple[float, float]:
        """Bounds on the value of every point, from the best and worst of each term."""
        firsts, costs = self.model.groups.start[:-1], self.model.costs
        ends = []
        for extreme, outward in ((np.minimum, -1.0), (np.maximum, 1.0)):
            partners = extreme.reduceat(costs.pair, firsts, axis=1)
            terms = np.column_stack([costs.single, 0.5 * partners])
            slip = 0.0 if self.unit else outward * 1e-12 * np.abs(terms).sum(axis=1)
            ends.append(float(extreme.reduceat(terms.sum(axis=1) + slip, firsts).sum()))
        return ends[0], ends[1]


def standardise(problem: Problem) -> StandardForm:
    rows = clean_rows(problem)
    exactly_one, at_most_one = choice_rows(rows)
    groups, position, expand = _layout(rows.A, exactly_one, at_most_one)
    is_side = np.isfinite(rows.upper)
    is_side[exactly_one + at_most_one] = False
    side_rows = rows.select(is_side)

    Q = problem.Q.toarray()
    scale = power_of_two(max(np.abs(Q).max(), np.abs(problem.c).max()))
    scale = -scale if problem.maximize else scale
    Q, c = (Q + Q.T) / (2.0 * scale), problem.c / scale
    size = groups.of.size
    costs = Costs(np.zeros(size), np.zeros((size, size)))
    costs.single[position] = c + Q.diagonal()
    costs.pair[np.ix_(position, position)] = 2.0 * Q
    costs.pair[groups.of[:, None] == groups.of] = 0.0
    return StandardForm(
        model=Model(groups, kernel_rows(side_rows, position, size), costs),
        Q=Q,
        c=c,
        scale=scale,
        offset=problem.offset,
        unit=_unit(costs, abs(scale)),
        rows=rows,
        side_rows=side_rows,
        position=position,
        expand=expand,
    )


def _layout(
    A: Sparse, exactly_one: list[int], at_most_one: list[int]
) -> tuple[Groups, Ints, Sparse]:
    n = A.shape[1]
    members = [A.indices[A.indptr[r] : A.indptr[r + 1]].tolist() for r in exactly_one + at_most_one]
    members += [[j] for j in sorted(set(range(n)).difference(*members))]
    position, start = np.empty(n, dtype=np.int64), [0]
    entries = []
    for g, group in enumerate(members):
        position[group] = start[-1] + np.arange(len(group))
        entries += [(position[j], 1 + j, 1) for j in group]
        end = start[-1] + len(group)
        if g >= len(exactly_one):
            entries += [(end, 0, 1)] + [(end, 1 + j, -1) for j in group]
            end += 1
        start.append(end)
    row, column, value = np.array(entries).T
    expand = sp.csr_array((value.astype(float), (row, column)), (start[-1], 1 + n))
    of = np.repeat(np.arange(len(members), dtype=np.int64), np.diff(start))
    return Groups(np.array(start, dtype=np.int64), of), position, expand


def _unit(costs: Costs, scale: float) -> float:
    """The greatest common divisor of the costs, if the user's are multiples of 1/16 and every
    sum of them is exact in floating point."""
    sizes = np.abs(np.concatenate([part[part != 0.0] for part in costs]))
    if not sizes.size:
        return 1.0
    for parts in (1.0, 16.0):
        whole = sizes * (scale * parts)
        if np.array_equal(whole, np.round(whole)) and whole.max() < 2.0**62:
            unit = float(np.gcd.reduce(whole.astype(np.int64))) / (scale * parts)
            exact = costs.pair.sum(where=costs.pair > 0) - costs.pair.sum(where=costs.pair < 0)
            return unit if (0.5 * exact + np.abs(costs.single).sum()) / unit < 2.0**52 else 0.0
    return 0.0
