"""The rows that keep a point away from earlier ones, for `differ`."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Floats, Ints, Sparse
from qbb.model.errors import InputError
from qbb.model.problem import Problem, with_fields
from qbb.model.variables import INTEGER, domains, listed
from qbb.plant.gqap import Gqap

_LP_SLIP = 1e-6  # the share of a bound from an LP that is added for its tolerances


class Differences:
    """Counts the facilities of a plant that are at other sites, and otherwise the integer variables
    that have other values."""

    def __init__(self, problem: Problem, least: int) -> None:
        """A point has to differ from each earlier one in at `least` so many."""
        if problem.oracle is not None:
            raise InputError(
                "differ adds rows to the problem, which your own oracle would not know"
            )
        self._problem = problem
        self._least = least
        self._is_plant = isinstance(problem, Gqap)
        if isinstance(problem, Gqap):
            self._counted = np.arange(problem.plant.installation.size)
        else:
            self._counted = np.flatnonzero(problem.integrality % 2 == 1)
        self._lo, self._hi = _finite_bounds(problem, self._counted)

    def away_from(self, points: Sequence[Floats]) -> Problem:
        """Return the problem whose points differ enough from each of these. Any variables that it
        needs come after the user's."""
        rows = _Rows(self._problem.c.size)
        moves: dict[tuple[int, float], list[int]] = {}
        for x in points:
            # Each facility that moves leaves one placement, so only those that are made count.
            counted = self._counted[x[self._counted] == 1.0] if self._is_plant else self._counted
            terms: dict[int, float] = {}
            constant = 0.0
            for j in counted.tolist():
                if self._hi[j] - self._lo[j] == 1.0:
                    terms[j] = 1.0 if x[j] == self._lo[j] else -1.0
                    constant -= terms[j] * x[j]
                    continue
                if (j, x[j]) not in moves:
                    moves[j, x[j]] = self._add_moves(rows, j, x[j])
                terms |= dict.fromkeys(moves[j, x[j]], 1.0)
            rows.add(terms, self._least - constant)
        return rows.added_to(self._problem)

    def _add_moves(self, rows: "_Rows", j: int, value: float) -> list[int]:
        """Add a 0-1 variable that forces x[j] above the value, and one that forces it below, as far
        as there is room. Return them."""
        added = []
        for sign, far_end, near_end in (
            (1.0, self._lo[j], self._hi[j]),
            (-1.0, self._hi[j], self._lo[j]),
        ):
            if value != near_end:
                added.append(rows.new_variable())
                rows.add({j: sign, added[-1]: -1.0 - abs(value - far_end)}, sign * far_end)
        return added


class _Rows:
    """Rows with a lower side alone, over a problem's variables and new 0-1 ones."""

    def __init__(self, variables: int) -> None:
        self._variables = variables
        self._terms: list[dict[int, float]] = []
        self._lower: list[float] = []

    def new_variable(self) -> int:
        self._variables += 1
        return self._variables - 1

    def add(self, terms: dict[int, float], lower: float) -> None:
        self._terms.append(terms)
        self._lower.append(lower)

    def added_to(self, problem: Problem) -> Problem:
        if self._variables > problem.c.size:
            problem = _with_binaries(problem, self._variables - problem.c.size)
        weights = [weight for terms in self._terms for weight in terms.values()]
        columns = [j for terms in self._terms for j in terms]
        starts = np.cumsum([0, *map(len, self._terms)])
        A = sp.csr_array((weights, columns, starts), (len(self._terms), self._variables), float)
        return with_fields(
            problem,
            A=sp.vstack([problem.A, A.sorted_indices()], format="csr"),
            lower=np.append(problem.lower, self._lower),
            upper=np.append(problem.upper, np.full(len(self._lower), np.inf)),
        )


def _with_binaries(problem: Problem, count: int) -> Problem:
    """Return the problem with so many more 0-1 variables, which are in nothing."""
    n = problem.c.size
    size = n + count
    calls: dict[str, Any] = {}
    if (function := problem.function) and (gradient := problem.gradient):
        calls["function"] = lambda x: function(x[:n])
        calls["gradient"] = lambda x: np.pad(np.ravel(gradient(x[:n])), (0, count))
    if hessian := problem.hessian:
        calls["hessian"] = lambda x: _resized(sp.csr_array(hessian(x[:n])), size, size).toarray()
    if (logic := problem.logic) is not None:
        wider = _resized(logic.indicators.A, logic.indicators.lower.size, size)
        logic = replace(logic, indicators=logic.indicators._replace(A=wider))
    return with_fields(
        problem,
        logic=logic,
        Q=_resized(problem.Q, size, size),
        c=np.pad(problem.c, (0, count)),
        A=_resized(problem.A, problem.lower.size, size),
        lb=np.pad(problem.lb, (0, count)),
        ub=np.append(problem.ub, np.ones(count)),
        integrality=np.append(problem.integrality, np.full(count, INTEGER)),
        names=problem.names and (*problem.names, *(f"differ[{k}]" for k in range(count))),
        labels=None,
        **calls,
    )


def _resized(matrix: Sparse, rows: int, columns: int) -> Sparse:
    matrix = matrix.copy()
    matrix.resize((rows, columns))
    return matrix


def _finite_bounds(problem: Problem, integers: Ints) -> tuple[Floats, Floats]:
    """Return the variables' bounds, with those that the rows imply where an integer has none."""
    d = domains(problem.lb, problem.ub, problem.integrality)
    lo, hi = d.lo.copy(), d.hi.copy()
    if np.isfinite(hi - lo)[integers].all():
        return lo, hi
    from qbb.qp.highs import SIMPLEX, Ending, HighsSession

    with closing(HighsSession(lo, hi, SIMPLEX)) as highs:
        highs.add_rows(problem.A, problem.lower, problem.upper)
        for sign, ends, side in ((-1.0, lo, "lower"), (1.0, hi, "upper")):
            for j in integers[np.isinf(ends[integers])].tolist():
                highs.set_costs(np.where(np.arange(lo.size) == j, -sign, 0.0))
                if (ending := highs.run()) is Ending.INFEASIBLE:
                    return lo, hi  # there will be no point to differ from
                if ending is not Ending.OPTIMAL:
                    raise InputError(
                        "differ needs bounds on every integer, given or implied by the rows, but "
                        f"{listed(problem.names, [j])} has no {side} bound"
                    )
                reach = sign * highs.lp_solution().x[j]
                ends[j] = sign * np.floor(reach + _LP_SLIP * (1.0 + abs(reach)))
    return lo, hi
