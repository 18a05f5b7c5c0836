"""The reductions in their order, and the parts that they leave."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from types import SimpleNamespace

import numpy as np

from qbb.model.arrays import Flags, Floats, Ints
from qbb.model.problem import Problem
from qbb.model.result import Status
from qbb.presolve.activity import drop_redundant_rows, fix_by_rows
from qbb.presolve.cliques import merge_cliques
from qbb.presolve.components import merged_components
from qbb.presolve.dominance import complemented, fix_by_objective, fix_complement_symmetry
from qbb.presolve.implied import substitute_implied
from qbb.presolve.parallel import merge_parallel_rows
from qbb.presolve.probing import fix_by_conflicts
from qbb.presolve.rows import InfeasibleError, read_rows
from qbb.presolve.state import Granularity, PresolveState
from qbb.presolve.symmetry import fix_symmetric_choices, has_choices
from qbb.presolve.trace import Trace
from qbb.runtime.limits import Limits

TIME_SHARE = 0.25  # of a time limit
_MOST_ROUNDS = 12


class Keep(Enum):
    """Which points the reductions have to leave."""

    AN_OPTIMUM = auto()
    ONE_OF_EACH_KIND = auto()  # of the points that `qbb.presolve.orbits` counts as one
    ALL = auto()


@dataclass(frozen=True)
class Reduction:
    """The transform of the 0-1 reductions: x = base + sign * y[source] for a point y of `problem`.
    Where that has several `parts`, they leave out its offset."""

    problem: Problem
    parts: list[Problem]
    variables: list[Ints]  # each part's places in y
    start: Floats | None  # in y; symmetry is broken so that it stays feasible
    base: Floats
    sign: Floats
    source: Ints
    complements: list[tuple[int, float, Flags]]  # unless x[k] has this value, those are flipped
    granularity: Granularity
    trace: Trace | None

    def postsolve(self, y: Floats) -> Floats:
        return self.base + self.sign * y[self.source]

    def project(self, x: Floats) -> Floats:
        x = complemented(x, self.complements)
        y, live = np.zeros(self.problem.c.size), self.sign != 0.0
        y[self.source[live]] = ((x - self.base) * self.sign)[live] + 0.0
        return y

    def inherit(self, priorities: Floats) -> Floats:
        highest, live = np.full(self.problem.c.size, priorities.min()), self.sign != 0.0
        np.maximum.at(highest, self.source[live], priorities[live])
        return highest


def presolve(
    problem: Problem,
    start: Floats | None,
    limits: Limits,
    proving: bool = False,
    share: float = TIME_SHARE,
    keep: Keep = Keep.AN_OPTIMUM,
    mirror_rows: bool = True,
) -> Reduction | None:
    """None if the problem is best solved as it was written. If `proving`, for a proof, no row is
    rewritten and no variable substituted, and it is left to the tree to show infeasibility.
    It stops after this `share` of the time that is left. Without `mirror_rows`, it seeks no
    mirror symmetry among the variables of rows."""
    stop = limits.portion(share).reached
    if stop():
        return None
    try:
        state = PresolveState(problem, start, proving)
        try:
            _reduce(state, stop, keep, mirror_rows)
        except InfeasibleError:
            return None if proving else _decided(state, feasible=False)
        return _split(state, keep) if state.n else _decided(state, feasible=True)
    except KeyboardInterrupt:
        limits.stop(Status.INTERRUPTED)
        return None


def _reduce(
    state: PresolveState, stop: Callable[[], object], keep: Keep, mirror_rows: bool
) -> None:
    if keep is Keep.AN_OPTIMUM:
        _simplify(state, stop)
        before = state.changes
        if state.n and not stop():
            fix_complement_symmetry(state, with_rows=mirror_rows)
            fix_symmetric_choices(state, stop)
        if state.changes > before:
            _simplify(state, stop)
    else:
        # First, since a reduced problem may have symmetries that the user's has not.
        if keep is Keep.ONE_OF_EACH_KIND and has_choices(state):
            fix_symmetric_choices(state, stop, most_families=1)
        elif keep is Keep.ONE_OF_EACH_KIND:
            fix_complement_symmetry(state)
        _simplify(state, stop, dominance=False)
    if not stop() and not state.trace:
        merge_cliques(state, stop)  # last, since a greedy cover hides symmetries


def _simplify(state: PresolveState, stop: Callable[[], object], dominance: bool = True) -> None:
    steps = [] if state.trace else [merge_parallel_rows, substitute_implied]
    steps += [fix_by_objective] * dominance
    for _ in range(_MOST_ROUNDS):
        before = state.changes
        fix_by_rows(state, stop)
        for step in (*steps, fix_by_conflicts):
            if not state.n or stop():
                return
            earlier = state.changes
            step(state)
            if state.changes > earlier:
                drop_redundant_rows(state)
        if state.changes == before:
            return


def _split(state: PresolveState, keep: Keep) -> Reduction | None:
    variables = merged_components(state) if keep is Keep.AN_OPTIMUM else [np.arange(state.n)]
    offset = state.offset()
    if len(variables) == 1 and not state.changes:
        return None
    whole = state.part(np.arange(state.n), offset, listed=len(variables) == 1)
    parts = [whole] if len(variables) == 1 else [state.part(one, 0.0) for one in variables]
    return _reduced(state, whole, parts, variables, state.start)


def _decided(state: PresolveState, feasible: bool) -> Reduction:
    """One variable that changes nothing, so that the search reports as it does on any problem."""
    never = SimpleNamespace(A=[[0.0]], lb=1.0, ub=1.0)
    blank = Problem(None, [0.0], [] if feasible else [never])
    rows, _ = read_rows(blank.A, blank.lower, blank.upper)
    part = state.as_problem(np.zeros((1, 1)), blank.c, rows, state.offset())
    reduction = _reduced(state, part, [part], [np.arange(1)], None)
    return replace(reduction, source=np.zeros_like(reduction.source))


def _reduced(
    state: PresolveState,
    whole: Problem,
    parts: list[Problem],
    variables: list[Ints],
    start: Floats | None,
) -> Reduction:
    way_back = state.base, state.sign, state.source, state.complements
    return Reduction(whole, parts, variables, start, *way_back, state.granularity, state.trace)
