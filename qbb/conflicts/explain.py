"""`qbb.explain`."""

import sys
from functools import partial

import numpy as np

from qbb.conflicts.explanation import EXPLAIN_TIME_LIMIT, Explanation
from qbb.conflicts.narrowing import Narrowing
from qbb.conflicts.statement import counted, statement
from qbb.conflicts.subsets import Subsets
from qbb.model.arrays import Flags
from qbb.model.checks import require_number
from qbb.model.errors import InputError
from qbb.model.problem import Problem
from qbb.model.result import Status
from qbb.runtime.limits import Limits


def explain(
    problem: Problem, *, time_limit: float | None = EXPLAIN_TIME_LIMIT, verbose: bool = False
) -> Explanation:
    """Return why no point is feasible: rows and bounds that conflict, none of which can go.

    After the time limit or Ctrl-C the conflict still holds, but may not be `irreducible`. For a
    feasible problem, the status says so and `x` is a feasible point.

    time_limit  seconds, or None
    verbose     say on standard error how large the conflict still is
    """
    if not isinstance(problem, Problem):
        raise InputError(f"problem must be a qbb.Problem, not {type(problem).__name__}")
    if time_limit is not None:
        require_number("time_limit", time_limit, infinite=True)
    subsets = Subsets(problem)
    limits = Limits(time_limit)

    def report(conflict: Flags) -> None:
        if verbose:
            size = counted(subsets, conflict)
            print(f"{limits.seconds():.2f} s: a conflict of {size}", file=sys.stderr, flush=True)

    search = Narrowing(subsets, limits, report)
    interrupted = False
    try:
        search.run()
    except KeyboardInterrupt:
        interrupted = True
    obstacle = str(Status.INTERRUPTED if interrupted else search.judge.obstacle)
    answer = partial(
        Explanation,
        statement=statement(subsets, search, obstacle),
        interrupted=interrupted,
        seconds=limits.seconds(),
    )
    if search.conflict is None:
        return answer(status=obstacle if search.x is None else "feasible", x=search.x)
    rows, lower, upper = (np.flatnonzero(part).tolist() for part in subsets.split(search.conflict))
    return answer(
        status=Status.INFEASIBLE.value,
        rows=[_row_name(problem, r) for r in rows],
        variables=_named(problem.names, sorted({*lower, *upper})),
        row_indices=rows,
        lower_bounds=lower,
        upper_bounds=upper,
        irreducible=search.irreducible,
    )


def _row_name(problem: Problem, r: int) -> str | int:
    if problem.logic is not None and r >= problem.lower.size:
        return problem.logic.names[r - problem.lower.size]
    return _named(problem.row_names, [r])[0]


def _named(names: tuple[str, ...] | None, indices: list[int]) -> list[str | int]:
    return [k if names is None else names[k] for k in indices]
