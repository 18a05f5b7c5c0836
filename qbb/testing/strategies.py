"""Strategies for problems.

A problem is drawn as a list of variables, each with its own cost and column, so that hypothesis
can shrink it by deleting any of them. Each also has its value at a planted point, from which the
sides of the rows are measured. So a problem stays feasible as it shrinks, and none is rejected.
"""

import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from hypothesis import note
from hypothesis import strategies as st

from qbb.model.arrays import Floats
from qbb.model.checks import require_choice, require_flag, require_whole
from qbb.model.errors import InputError
from qbb.model.problem import Problem, negated, rows
from qbb.model.variables import CONTINUOUS, INTEGER, SEMI_CONTINUOUS, SEMI_INTEGER
from qbb.plant.arguments import gqap
from qbb.testing.source import call_source, problem_source

_MOST_VARIABLES = 50  # hypothesis allows an example about 8,000 bytes
_DEFAULT_VARIABLES = 12
_MOST_ROWS = 4
_MOST_SITES = 5
_DEFAULT_KINDS = ("qubo", "knapsack", "general", "gqap")
_DIGITS = st.integers(0, 9)
_SIGNED = st.integers(-9, 9)
_POSITIVE = st.integers(1, 9)
_SLACK = st.sampled_from([np.inf, 0.0, 1.0, 2.0, 5.0])
_SCALES = st.sampled_from([2.0**20, 2.0**-20, 2.0**30, 2.0**-30])  # powers of 2 round nothing


class _Size(NamedTuple):
    least: int
    most: int


def strategy(
    kind: Any, min_variables: int, max_variables: int | None, maximize: bool | None
) -> st.SearchStrategy[Problem]:
    require_whole("min_variables", min_variables, 1)
    most = max(_DEFAULT_VARIABLES, min_variables) if max_variables is None else max_variables
    require_whole("max_variables", most, min_variables)
    if most > _MOST_VARIABLES:
        raise InputError(f"a drawn problem has at most {_MOST_VARIABLES} variables, not {most}")
    if maximize is not None:
        require_flag("maximize", maximize)
    return _problems(_kinds(kind), _Size(int(min_variables), int(most)), maximize)


def _kinds(kind: Any) -> list[str]:
    if kind is None:
        return list(_DEFAULT_KINDS)
    given = list(kind) if isinstance(kind, Iterable) and not isinstance(kind, str) else [kind]
    names = [re.sub("[ -]", "_", one.lower()) if isinstance(one, str) else one for one in given]
    for name in names or [kind]:
        require_choice("kind", name, tuple(_KINDS))
    return names


@st.composite
def _problems(draw: st.DrawFn, kinds: list[str], size: _Size, maximize: bool | None) -> Problem:
    kind = draw(st.sampled_from(kinds))
    if maximize is None:
        maximize = {"knapsack": True, "gqap": False}.get(kind)
    if maximize is None:
        maximize = draw(st.booleans())
    drawn = _KINDS[kind](draw, size)
    problem = gqap(**drawn) if isinstance(drawn, dict) else drawn
    source = call_source("qbb.gqap", drawn) if isinstance(drawn, dict) else None
    if problem.maximize != maximize:
        problem = negated(problem)
        source = None
    note(source or problem_source(problem))
    return problem


def _digits(count: int, signed: bool) -> st.SearchStrategy[Floats]:
    """Draw integers up to 9 in size. As bytes they are one draw, which is many times quicker."""

    def decoded(data: bytes) -> Floats:
        codes = np.frombuffer(data, np.uint8).astype(np.int64)
        if not signed:
            return (codes % 10).astype(np.float64)
        codes %= 19
        return 1.0 * np.where(codes % 2, (codes + 1) // 2, -codes // 2)

    return st.binary(min_size=count, max_size=count).map(decoded)


def _variables(
    draw: st.DrawFn, size: _Size, *fields: st.SearchStrategy[Any], signed: bool = True
) -> list[Floats]:
    """Draw an upper triangular Q, c, and an array for each field. A variable has its products with
    those before it, the nearest last. Hypothesis shrinks bytes by moving those that are not 0 to
    the end, so a product ends up between neighbours, and the variables around them can go."""
    one = st.tuples(_SIGNED if signed else _DIGITS, _digits(size.most - 1, signed), *fields)
    drawn = draw(st.lists(one, min_size=size.least, max_size=size.most))
    c, products, *others = (np.array(part, float) for part in zip(*drawn, strict=True))
    Q = np.zeros((c.size, c.size))
    for j in range(1, c.size):
        Q[:j, j] = products[j, -j:]
    return [Q, c, *others]


def _slacks(draw: st.DrawFn, least: int) -> Floats:
    """Draw how far each row's two sides are from the planted point. No row is free."""
    pairs = draw(st.lists(st.tuples(_SLACK, _SLACK), min_size=least, max_size=_MOST_ROWS))
    slacks = np.reshape(pairs, (-1, 2))
    slacks[np.isinf(slacks).all(axis=1), 1] = 0.0
    return slacks


def _rows_around(planted: Floats, columns: Floats, slacks: Floats) -> Any:
    A = columns.T[: len(slacks)]
    return rows(A, A @ planted - slacks[:, 0], A @ planted + slacks[:, 1])


def _qubo(draw: st.DrawFn, size: _Size) -> Problem:
    Q, c = _variables(draw, size)
    return Problem(Q, c)


def _knapsack(draw: st.DrawFn, size: _Size) -> Problem:
    spare = draw(_DIGITS)
    Q, c, weights, planted = _variables(draw, size, _POSITIVE, st.booleans(), signed=False)
    return Problem(Q, c, rows([weights], -np.inf, weights @ planted + spare), maximize=True)


def _general(draw: st.DrawFn, size: _Size) -> Problem:
    slacks = _slacks(draw, 1)
    offset = draw(_SIGNED)
    Q, c, columns, planted = _variables(draw, size, _digits(_MOST_ROWS, True), st.booleans())
    return Problem(Q, c, _rows_around(planted, columns, slacks), offset)


def _gqap(draw: st.DrawFn, size: _Size) -> dict[str, Any]:
    """Draw the arguments of `qbb.gqap`. There is one site only if no other number fits the size."""
    fitting = [k for k in range(2, _MOST_SITES + 1) if size.most // k * k >= size.least]
    sites = draw(st.sampled_from([k for k in fitting if k * k <= size.most] or fitting or [1]))
    distance = np.triu(draw(_digits(sites * sites, False)).reshape(sites, sites) % 9 + 1, 1)
    spare = draw(_digits(sites, False))
    facilities = _Size(-(-size.least // sites), size.most // sites)
    fields = _digits(sites, False), st.integers(0, sites - 1)
    flow, weights, installation, planted = _variables(draw, facilities, *fields, signed=False)
    loads = np.bincount(planted.astype(np.int64), weights + 1, sites)
    return {
        "flow": flow + flow.T,
        "distance": distance + distance.T,
        "installation": installation,
        "weights": weights + 1,
        "capacities": loads + spare,
    }


def _mixed(draw: st.DrawFn, size: _Size) -> Problem:
    """Draw a problem with bounded variables, whose Q is convex in the continuous ones."""
    slacks = _slacks(draw, 0)
    types = st.sampled_from([INTEGER, CONTINUOUS] * 3 + [SEMI_CONTINUOUS, SEMI_INTEGER])
    fields = types, st.integers(-3, 3), st.integers(1, 4), st.integers(0, 4)
    size = _Size(min(max(size.least, 2), size.most), size.most)
    Q, c, kinds, lb, width, step, columns = _variables(
        draw, size, *fields, _digits(_MOST_ROWS, True)
    )
    if (kinds % 2 == 0).all():
        kinds[0] = INTEGER
    if (kinds % 2 == 1).all():
        kinds[-1] = CONTINUOUS
    lb = np.where(kinds >= SEMI_CONTINUOUS, np.abs(lb) + 1, lb)
    block = np.ix_(kinds % 2 == 0, kinds % 2 == 0)
    factor = np.fmod(Q[block] + np.diag(c[kinds % 2 == 0]), 4)
    Q[block] = factor.T @ factor
    constraints = _rows_around(lb + np.minimum(step, width), columns, slacks)
    return Problem(Q, c, constraints, bounds=(lb, lb + width), integrality=kinds)


def _infeasible(draw: st.DrawFn, size: _Size) -> Problem:
    """Draw a feasible problem, and one more row that no point of it meets."""
    cause = draw(st.sampled_from(["reach", "sum", "parity"]))
    base = _general(draw, size)
    A = base.A.toarray()
    lower = base.lower
    upper = base.upper
    if cause == "reach":
        row = np.ones(base.c.size)
        least = base.c.size + 1.0
        most = np.inf
    elif cause == "sum":  # of the rows, each written with an upper side
        signs = np.where(upper < np.inf, 1.0, -1.0)
        row = signs @ A
        least = np.where(signs > 0, upper, -lower).sum() + 1.0
        most = np.inf
    else:  # even weights and an odd side, which the continuous relaxation can meet
        row = 2.0 * np.maximum(np.abs(A[0]), 1.0)
        least = most = 2.0 * (row.sum() // 4) + 1.0
    return Problem(base.Q, base.c, [rows(A, lower, upper), rows([row], least, most)], base.offset)


def _badly_scaled(draw: st.DrawFn, size: _Size) -> Problem:
    """Draw a problem whose sums are exact in floating point, so that no answer depends on a
    tolerance."""
    slacks = _slacks(draw, 1)
    unit = draw(st.just(1.0) | _SCALES)
    scales = np.array(draw(st.tuples(*[_SCALES] * _MOST_ROWS)))
    offset = 1e9 * draw(_SIGNED)
    fields = st.sampled_from([1.0, 1e3, 1e6, 1e9]), st.sampled_from([1.0, 1e3, 1e6])
    Q, c, costs, weights, columns, planted = _variables(
        draw, size, *fields, _digits(_MOST_ROWS, True), st.booleans()
    )
    columns = columns * weights[:, None] * scales
    constraints = _rows_around(planted, columns, slacks * scales[: len(slacks), None])
    if unit == 1.0:
        return Problem(Q * costs, c * costs, constraints, offset)
    return Problem(Q * unit, c * unit, constraints)


_KINDS: dict[str, Callable[[st.DrawFn, _Size], Problem | dict[str, Any]]] = {
    "qubo": _qubo,
    "knapsack": _knapsack,
    "general": _general,
    "gqap": _gqap,
    "mixed": _mixed,
    "infeasible": _infeasible,
    "badly_scaled": _badly_scaled,
}
