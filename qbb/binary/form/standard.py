"""The standard form: minimise over one choice from each group, subject to side rows.

A multiple-choice row is a group. An "at most one" row, and a variable in neither kind of row, is
a group with one added variable that stands for "none of them". The user's variables are x; the
standard form's, added ones included, are z. A point is the chosen variable of each group.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.binary.form.rows import CleanRows, Rows, choice_rows, clean_rows, kernel_rows, power_of_two
from qbb.model.arrays import Floats, Ints, Sparse
from qbb.model.gap import floor_for
from qbb.model.problem import Problem

_SMALL = 200  # choices


class Groups(NamedTuple):
    start: Ints  # (G + 1,): group g is the variables start[g] to start[g + 1] - 1
    of: Ints  # (N,): each variable's group


class Costs(NamedTuple):
    """A point costs `single` for each chosen variable, and `pair` for each two of them."""

    single: Floats  # (N,)
    pair: Floats  # (N, N), symmetric, 0 within a group


class KernelModel(NamedTuple):
    """The standard form as the kernels see it."""

    groups: Groups
    rows: Rows
    costs: Costs


class Surcharge(NamedTuple):
    """A point's true value is its cost plus `at(x)`, in the user's units, and inf if it does not
    count. Each point that counts has one of the same true value that costs no more than that, and
    whose surcharge is below `most`. So a bound on the costs is one on the true values."""

    at: Callable[[Floats], float]
    most: float


@dataclass(frozen=True)
class StandardForm:
    """The user's objective is `scale * (x @ Q @ x + c @ x) + offset`, and this minimises it
    over `scale`, which is negative for a maximum."""

    model: KernelModel
    Q: Floats  # (n, n), symmetric
    c: Floats
    scale: float
    offset: float
    unit: float  # the values of any two points differ by a multiple of it; 0 if none is known
    smallest: float  # the least that a relative gap is a share of
    lowest: float  # no point's value is outside these two
    highest: float
    rows: CleanRows  # all of them, in x
    side_rows: CleanRows  # those that are no group, in x
    side_numbers: Ints  # their places in `rows`
    group_rows: list[int]  # those of the first groups; each later group is one variable
    position: Ints  # (n,): x[j] is z[position[j]]
    expand: Sparse  # (N, 1 + n): z = expand @ (1, x)
    priorities: Floats | None = None  # (n,): the user's, for branching
    surcharge: Surcharge | None = None

    @cached_property
    def eigenvalues(self) -> Floats:
        """Those of Q, from the smallest up."""
        return np.asarray(np.linalg.eigvalsh(self.Q), np.float64)

    def centre(self) -> Floats:
        """The z that spreads each group evenly over its choices."""
        groups = self.model.groups
        return 1.0 / np.diff(groups.start)[groups.of]

    def user_value(self, value: float) -> float:
        return float(self.scale * value + self.offset)

    def user_point(self, point: Ints) -> Floats:
        z = np.zeros(self.model.groups.of.size)
        z[point] = 1.0
        return z[self.position]


def standardise(problem: Problem, tighten: bool = True) -> StandardForm:
    """Without `tighten`, the continuous relaxation stays that of the rows as they were written."""
    rows = clean_rows(problem, tighten)
    exactly_one, at_most_one = choice_rows(rows, tighten)
    Q = problem.Q.toarray()
    scale = power_of_two(max(np.abs(Q).max(), np.abs(problem.c).max()))
    scale = -scale if problem.maximize else scale
    form = assemble(
        rows, exactly_one, at_most_one, (Q + Q.T) / (2.0 * scale), problem.c / scale, scale
    )
    return replace(form, offset=problem.offset)


def with_surcharge(form: StandardForm, surcharge: Surcharge) -> StandardForm:
    highest = form.highest + surcharge.most / abs(form.scale)
    return replace(form, surcharge=surcharge, unit=0.0, highest=highest)


def transposed(form: StandardForm) -> StandardForm | None:
    """Return the form with its side rows as the groups, or None unless they too cover each variable
    once and take exactly one."""
    side_rows = form.side_rows
    if form.surcharge is not None:
        return None
    if side_rows.A.nnz != form.c.size or len(form.group_rows) != side_rows.lower.size:
        return None
    exactly_one, _ = choice_rows(side_rows, tighten=True)
    if len(exactly_one) < side_rows.lower.size:
        return None
    numbers = form.side_numbers.tolist()
    other = assemble(form.rows, numbers, [], form.Q, form.c, form.scale)
    return replace(other, offset=form.offset, smallest=form.smallest)


def assemble(
    rows: CleanRows,
    exactly_one: list[int],
    at_most_one: list[int],
    Q: Floats,
    c: Floats,
    scale: float,
    unit: float | None = None,
) -> StandardForm:
    """Return the form whose groups are these rows, with no offset. Q is symmetric. The `unit` is
    found from the costs unless it is given."""
    groups, position, expand = _layout(rows.A, exactly_one, at_most_one)
    is_side = np.isfinite(rows.upper)
    is_side[exactly_one + at_most_one] = False
    side_numbers = np.flatnonzero(is_side)
    side_rows = rows.select(side_numbers)

    size = groups.of.size
    costs = Costs(np.zeros(size), np.zeros((size, size)))
    single, pair = c + Q.diagonal(), 2.0 * Q
    pair[groups.of[position, None] == groups.of[position]] = 0.0
    costs.single[position], costs.pair[np.ix_(position, position)] = single, pair
    sizes = np.abs(np.concatenate([single, pair[np.tri(c.size, dtype=bool)]]))
    sizes = sizes[sizes != 0.0]
    if unit is None:
        unit = common_unit(sizes, abs(scale))
    lowest, highest = (_extreme(groups, costs, sign, exact=unit > 0.0) for sign in (-1.0, 1.0))
    return StandardForm(
        model=KernelModel(groups, kernel_rows(side_rows, position, size), costs),
        Q=Q,
        c=c,
        scale=scale,
        offset=0.0,
        unit=unit,
        smallest=floor_for(sizes),
        lowest=lowest,
        highest=highest,
        rows=rows,
        side_rows=side_rows,
        side_numbers=side_numbers,
        group_rows=exactly_one + at_most_one,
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
    entries, order, places = [], list[int](), list[int]()
    for g, group in enumerate(members):
        order += group
        places += range(start[-1], start[-1] + len(group))
        entries += [(start[-1] + k, 1 + j, 1) for k, j in enumerate(group)]
        end = start[-1] + len(group)
        if g >= len(exactly_one):
            entries += [(end, 0, 1)] + [(end, 1 + j, -1) for j in group]
            end += 1
        start.append(end)
    position[order] = places
    row, column, value = np.array(sorted(entries), np.int32).T.copy()
    pointers = np.searchsorted(row, np.arange(start[-1] + 1)).astype(np.int32)
    expand = sp.csr_array((value.astype(float), column, pointers), (start[-1], 1 + n))
    of = np.repeat(np.arange(len(members), dtype=np.int64), np.diff(start))
    return Groups(np.array(start, dtype=np.int64), of), position, expand


def common_unit(sizes: Floats, scale: float) -> float:
    """The greatest common divisor of the costs, if the user's are multiples of 1/16 and every
    sum of them is exact in floating point."""
    if not sizes.size:
        return 1.0
    whole = sizes * (16.0 * scale)
    if whole.max() >= 2.0**62 or not np.array_equal(whole, np.round(whole)):
        return 0.0
    divisor = int(np.gcd.reduce(whole.astype(np.int64)))
    return divisor / (16.0 * scale) if whole.sum() / (divisor & -divisor) < 2.0**51 else 0.0


def _extreme(groups: Groups, costs: Costs, sign: float, exact: bool) -> float:
    """A bound above every point's value, or with a `sign` of -1 below it, taken term by term."""
    extreme = np.maximum if sign > 0.0 else np.minimum
    partners = 0.5 * sign * _by_group(extreme, costs.pair, groups.start)
    total = sign * costs.single + partners.sum(axis=0)
    sizes = np.abs(costs.single) + np.abs(partners).sum(axis=0)
    slip = 0.0 if exact else 1e-12 * sizes
    return sign * float(np.maximum.reduceat(total + slip, groups.start[:-1]).sum())


def _by_group(extreme: np.ufunc, matrix: Floats, start: Ints) -> Floats:
    """Return the extreme of each group's rows. On a large matrix `reduceat` is far slower."""
    if len(matrix) < _SMALL:
        return extreme.reduceat(matrix, start[:-1])
    return np.array([extreme.reduce(matrix[first:end]) for first, end in itertools.pairwise(start)])
