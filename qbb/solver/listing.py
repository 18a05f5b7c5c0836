"""A run's list of solutions: what it needs beforehand, and its check in the user's variables."""

import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qbb.model.arrays import Floats
from qbb.model.feasibility import EXACT_SUMS, Feasibility
from qbb.model.options import Options, most_solutions
from qbb.model.problem import Problem, objective_at
from qbb.model.result import Solution, Status
from qbb.model.tolerances import TIE
from qbb.plant.gqap import Gqap
from qbb.presolve.linearisation import adds_windows
from qbb.presolve.orbits import representative_of
from qbb.presolve.transform import Transform, postsolve_all
from qbb.runtime.outcome import ListedPoint, Outcome
from qbb.solver.stages import has_continuous_grids
from qbb.tree.context import RunContext
from qbb.tree.listing import Identity, digest


def for_listing(problem: Problem, options: Options) -> Options:
    """Return the options of the search. A list is exact, whatever gap was allowed."""
    if not options.listing:
        return options
    if _suits_a_search_for_each(problem, options):
        options = replace(options, differ=options.differ or 1, up_to_symmetry=False)
    if options.proving:
        _warn(options, "the proof will cover the optimum alone, not the list of solutions", 5)
    return replace(options, gap=min(options.gap, TIE), abs_gap=0.0)


def _suits_a_search_for_each(problem: Problem, options: Options) -> bool:
    """Return whether a search for each solution is to replace one tree for the whole list."""
    if problem.unformed is not None:  # a large plant's search keeps no list
        return True
    if not np.isfinite(problem.ub - problem.lb)[problem.integrality % 2 == 1].all():
        return False
    # One tree would meet each setting of the integers again with every choice of the sets' windows,
    # or at every point of the grids.
    return adds_windows(problem) or (not options.up_to_symmetry and has_continuous_grids(problem))


def setting_of(problem: Problem) -> Identity:
    """Return what tells two listed points apart: the values of their integers."""
    integer = problem.integrality % 2 == 1
    return digest if integer.all() else lambda x: digest(x[integer])


def without_false_symmetry(problem: Problem, options: Options) -> Options:
    """Return the options without `up_to_symmetry` if the problem has a general integer. The
    symmetries of an integer's bits are none of the user's. Nor need those of the rows be
    symmetries of the logical constraints."""
    is_general = (np.floor(problem.ub) - np.ceil(problem.lb) > 1.0).any()
    if options.up_to_symmetry and (is_general or problem.logic is not None):
        return replace(options, up_to_symmetry=False)
    return options


def with_symmetry(context: RunContext, elimination: Transform | None) -> RunContext:
    """Return a context whose list counts symmetric points as one. The symmetries are those of the
    0-1 problem that elimination left, or else of the user's."""
    representative = representative_of(elimination.problem if elimination else context.run.problem)

    def identity(x: Floats) -> bytes:
        return digest(representative(elimination.project(x) if elimination else x))

    return replace(context, identity=identity)


def check_list(rules: Feasibility, transforms: Sequence[Transform], outcome: Outcome) -> Outcome:
    """Return the outcome with its list in the user's variables, feasible, and exactly valued."""
    if not outcome.listed:
        return outcome
    problem = rules.problem
    X = np.array([postsolve_all(transforms, point.x) for point in outcome.listed]) + 0.0
    values = [point.value for point in outcome.listed] if problem.function else _values(problem, X)
    kept = [
        ListedPoint(value, x)
        for value, x, is_sure in zip(values, X, _surely_feasible(rules, X), strict=True)
        if is_sure or not rules.violation(x)
    ]
    kept.sort(key=lambda point: -point.value if problem.maximize else point.value)
    complete = outcome.list_complete and len(kept) == len(X)
    return replace(outcome, listed=kept, list_complete=complete)


def best_first(problem: Problem, outcome: Outcome, options: Options) -> Outcome:
    """Return the outcome with its point at the head of its list. A run that was stopped may know a
    better point than its last search listed."""
    x = outcome.x
    value = outcome.last.objective
    points = outcome.listed
    if x is None or value is None:
        return replace(outcome, listed=[])
    if points:
        first = points[0]
        if first.value >= value if problem.maximize else first.value <= value:
            last = replace(outcome.last, objective=first.value)
            return replace(outcome, x=first.x.copy(), last=last)
        if outcome.status == Status.OPTIMAL:  # they differ by rounding
            revalued = ListedPoint(value, first.x)
            return replace(outcome, x=first.x.copy(), listed=[revalued, *points[1:]])
    setting = setting_of(problem)
    others = [point for point in points if setting(point.x) != setting(x)]
    others = others[: options.solutions - 1] if isinstance(options.solutions, int) else []
    return replace(outcome, listed=[ListedPoint(value, x.copy()), *others])


def solutions_of(
    problem: Problem, outcome: Outcome, options: Options
) -> tuple[list[Solution], bool | None]:
    """Return the listed solutions, and whether none is missing."""
    gqap = problem if isinstance(problem, Gqap) else None
    most = most_solutions(problem.c.size)
    solutions = [Solution(point.x, point.value, gqap) for point in outcome.listed[:most]]
    if not options.listing:
        return solutions, None
    if len(outcome.listed) > most:
        _warn(options, f"the list stops at its limit of {most:,} solutions, and there are more", 6)
        return solutions, False
    closed = outcome.status in (Status.OPTIMAL, Status.INFEASIBLE)
    return solutions, closed and outcome.list_complete


def _values(problem: Problem, X: Floats) -> list[float]:
    """Return the points' values, correctly rounded. Sums of whole numbers are so in any order."""
    Q = problem.Q
    c = problem.c
    largest = np.abs(X).max(axis=0)
    numbers = np.concatenate([Q.data, c, largest])
    if (numbers == np.rint(numbers)).all() and largest @ (abs(Q) @ largest + abs(c)) < EXACT_SUMS:
        return (np.einsum("kj,kj->k", X @ Q + c, X) + problem.offset).tolist()
    return [objective_at(problem, x) for x in X]


def _surely_feasible(rules: Feasibility, X: Floats) -> list[bool]:
    """Return which points the bounds and the rows alone show to be feasible, with no tolerance."""
    if rules.problem.logic is not None:
        return [False] * len(X)
    d = rules.domains
    sure: list[bool] = []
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
