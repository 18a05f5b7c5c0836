"""A run's list of solutions: what it needs beforehand, and its check in the user's variables."""

import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qbb.model.arrays import Floats
from qbb.model.errors import InputError
from qbb.model.feasibility import EXACT_SUMS, Feasibility
from qbb.model.gqap import Gqap
from qbb.model.options import Options, most_solutions
from qbb.model.problem import Problem, objective_at
from qbb.model.result import Solution, Status
from qbb.model.tolerances import TIE
from qbb.model.variables import domains, listed
from qbb.presolve.orbits import representative_of
from qbb.presolve.transform import Transform
from qbb.runtime.outcome import Outcome
from qbb.tree.context import RunContext
from qbb.tree.listing import digest


def for_listing(problem: Problem, options: Options) -> Options:
    """The options of the search. A list is exact, whatever gap was allowed."""
    if not options.listing:
        return options
    d = domains(problem.lb, problem.ub, problem.integrality)
    if (moving := np.flatnonzero(~d.integer & (d.lo < d.hi))).size:
        raise InputError(
            "a list of solutions needs every variable to be an integer, but "
            f"{listed(problem.names, moving[:1].tolist())} is continuous"
        )
    if options.proving:
        _warn(options, "the proof will cover the optimum alone, not the list of solutions", 5)
    return replace(options, gap=min(options.gap, TIE), abs_gap=0.0)


def with_symmetry(context: RunContext, given: Problem, binary: Problem) -> RunContext:
    """For a search of the `binary` problem that the context's transforms made of the `given` one.
    The symmetries of an integer's bits are none of the user's."""
    if not context.options.up_to_symmetry:
        return context
    if (np.floor(given.ub) - np.ceil(given.lb) > 1.0).any():
        return context.with_options(up_to_symmetry=False)
    representative = representative_of(binary)
    return replace(context, identity=lambda x: digest(representative(context.project(x))))


def checked_list(problem: Problem, transforms: Sequence[Transform], outcome: Outcome) -> Outcome:
    """With its listed points in the user's variables, feasible, and with their exact values."""
    if not outcome.listed:
        return outcome
    values, points = (list(column) for column in zip(*outcome.listed, strict=True))
    for transform in reversed(transforms):
        points = [transform.postsolve(z) for z in points]
    X, rules = np.array(points) + 0.0, Feasibility(problem)
    values = values if problem.function else _values(problem, X)
    kept = [k for k, sure in enumerate(_surely(rules, X)) if sure or not rules.violation(X[k])]
    kept.sort(key=lambda k: -values[k] if problem.maximize else values[k])
    whole = outcome.listed_whole and len(kept) == len(X)
    return replace(outcome, listed=[(values[k], X[k]) for k in kept], listed_whole=whole)


def best_first(problem: Problem, outcome: Outcome, options: Options) -> Outcome:
    """With the first of the list as its point. A run that was stopped may know a better point than
    its last search listed."""
    x, value, points = outcome.x, outcome.last.objective, outcome.listed
    if x is None or value is None:
        return replace(outcome, listed=[])
    if points and (points[0][0] >= value if problem.maximize else points[0][0] <= value):
        last = replace(outcome.last, objective=points[0][0])
        return replace(outcome, x=points[0][1].copy(), last=last)
    if outcome.status == Status.OPTIMAL and points:  # they differ by rounding
        return replace(outcome, x=points[0][1].copy(), listed=[(value, points[0][1]), *points[1:]])
    others = points[: options.solutions - 1] if isinstance(options.solutions, int) else []
    return replace(outcome, listed=[(value, x.copy()), *others])


def solutions_of(
    problem: Problem, outcome: Outcome, options: Options
) -> tuple[list[Solution], bool | None]:
    """And whether they are complete."""
    gqap, most = problem if isinstance(problem, Gqap) else None, most_solutions(problem.c.size)
    solutions = [Solution(x, value, gqap) for value, x in outcome.listed[:most]]
    if not options.listing:
        return solutions, None
    if len(outcome.listed) > most:
        _warn(options, f"the list stops at its limit of {most:,} solutions, and there are more", 6)
        return solutions, False
    closed = outcome.status in (Status.OPTIMAL, Status.INFEASIBLE)
    return solutions, closed and outcome.listed_whole


def _values(problem: Problem, X: Floats) -> list[float]:
    """Correctly rounded. Sums of whole numbers are so in any order."""
    Q, c, largest = problem.Q, problem.c, np.abs(X).max(axis=0)
    numbers = np.concatenate([Q.data, c, largest])
    if (numbers == np.rint(numbers)).all() and largest @ (abs(Q) @ largest + abs(c)) < EXACT_SUMS:
        return (np.einsum("kj,kj->k", X @ Q + c, X) + problem.offset).tolist()
    return [objective_at(problem, x) for x in X]


def _surely(rules: Feasibility, X: Floats) -> list[bool]:
    """Which points are feasible without any tolerance."""
    d, sure = rules.domains, []
    for some in np.array_split(X, 1 + len(X) * rules.lower.size // 10**7):
        activity = (rules.A @ some.T).T
        fits = ((rules.lower <= activity) & (activity <= rules.upper)).all(axis=1)
        allowed = (d.lo <= some) & (some <= d.hi) & (some == np.rint(some))
        allowed &= (some <= d.hole_lo) | (some >= d.hole_hi) | ~d.holed
        sure += (fits & allowed.all(axis=1)).tolist()
    return sure


def _warn(options: Options, message: str, stacklevel: int) -> None:
    if options.verbose:
        print(f"qbb: warning: {message}", file=sys.stderr, flush=True)
    else:
        warnings.warn(message, UserWarning, stacklevel=stacklevel)
