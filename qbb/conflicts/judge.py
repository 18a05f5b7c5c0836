"""Whether a subset of the rows and bounds leaves a point.

"Feasible" always rests on a point that passed qbb's own rule, and "infeasible" on qbb's own search
or on exact arithmetic. What only HiGHS says is "suspected".
"""

from collections.abc import Callable
from enum import Enum, auto

import numpy as np

from qbb.conflicts.farkas import refutes
from qbb.conflicts.highs import ask_highs
from qbb.conflicts.lattice import has_no_integer_solution
from qbb.conflicts.subsets import Subsets
from qbb.model.arrays import Flags, Floats
from qbb.model.cases import cases_of
from qbb.model.errors import InputError, NumericalError
from qbb.model.feasibility import Feasibility
from qbb.model.options import Options
from qbb.model.problem import Problem, nearest_allowed, with_fields
from qbb.model.result import Status
from qbb.presolve.linearisation import linearise
from qbb.runtime.limits import Limits

_ENDLESS_SECONDS = 1.0  # for a question that may have no end, since an integer lost its bounds
_LEAST_PATIENCE = 0.1  # the share of a question's time that HiGHS gets, after qbb had to help out


class Finding(Enum):
    FEASIBLE = auto()
    INFEASIBLE = auto()
    SUSPECTED = auto()
    UNKNOWN = auto()


# Gets a problem's rule, which variables it has, and the problem with linear rows alone.
_Settle = Callable[[Feasibility, Flags, Problem], Finding]


class Judge:
    """`x` is the last point found. `obstacle` is why the last question was left open, and
    `wants_time` says whether more time could have settled any."""

    def __init__(self, subsets: Subsets, limits: Limits) -> None:
        self._subsets = subsets
        self._limits = limits
        self.x = nearest_allowed(subsets.problem, np.zeros(subsets.problem.c.size))
        self.obstacle: str = Status.TIME_LIMIT
        self.wants_time = False
        self._patience = 1.0

    def ask(self, subset: Flags, seconds: float, trusting: bool) -> Finding:
        """Ask HiGHS, and then qbb. The answer can be "suspected" only if `trusting`."""

        def settle(rule: Feasibility, used: Flags, linear: Problem) -> Finding:
            if linear.oracle is None and (allowed := self._allowed(subset, seconds)):
                said = ask_highs(linear, allowed * self._patience)
                if said.infeasible and trusting:
                    return Finding.SUSPECTED
                if said.x is not None and self._accepts(rule, used, said.x[: used.sum()]):
                    return Finding.FEASIBLE
            answer = self._search(rule, used, subset, seconds)
            # qbb's local search finds a tight packing sooner than HiGHS does.
            self._patience = _LEAST_PATIENCE if answer == Finding.FEASIBLE else 1.0
            return answer

        return self._judge(subset, seconds, settle)

    def prove(self, subset: Flags, seconds: float) -> Finding:
        """Decide with qbb's own means, for a subset that HiGHS has been asked about."""
        return self._judge(
            subset, seconds, lambda rule, used, _: self._search(rule, used, subset, seconds)
        )

    def _judge(self, subset: Flags, seconds: float, settle: _Settle) -> Finding:
        """Settle the subset's problem. If it lacks the bounds that its logical constraints need,
        settle it without those, and then each case of one that the point breaks."""
        problem, used = self._subsets.alone(subset)
        end = self._limits.seconds() + min(seconds, self._limits.seconds_left())
        cases = [problem]
        finding = Finding.INFEASIBLE
        while cases:
            rule = Feasibility(cases.pop())
            answer, broken = self._one_case(rule, used, settle)
            if broken is not None:
                cases += reversed(cases_of(rule.problem, broken))
            elif answer in (Finding.FEASIBLE, Finding.UNKNOWN):
                return answer
            elif answer == Finding.SUSPECTED:
                finding = answer
            if cases and self._limits.seconds() > end:
                return self._out_of_time()
        return finding

    def _one_case(
        self, rule: Feasibility, used: Flags, settle: _Settle
    ) -> tuple[Finding, int | None]:
        """Return the finding, and a logical constraint that its point breaks, if there is one."""
        if answer := self._at_a_glance(rule, used):
            return answer, None
        try:
            transform = linearise(rule.problem)
        except InputError:
            relaxed = Feasibility(with_fields(rule.problem, logic=None))
            answer, _ = self._one_case(relaxed, used, settle)
            return answer, rule.broken_logic(self.x[used]) if answer == Finding.FEASIBLE else None
        return settle(rule, used, transform.problem if transform else rule.problem), None

    def _out_of_time(self) -> Finding:
        self.obstacle = Status.TIME_LIMIT
        self.wants_time = True
        return Finding.UNKNOWN

    def _allowed(self, subset: Flags, seconds: float) -> float:
        if self._subsets.frees_an_integer(subset):
            seconds = min(seconds, _ENDLESS_SECONDS)
        return min(seconds, self._limits.seconds_left())

    def _at_a_glance(self, rule: Feasibility, used: Flags) -> Finding | None:
        d = rule.domains
        if (d.lo > d.hi).any() or rule.has_impossible_row:
            return Finding.INFEASIBLE
        if rule.problem.oracle is None and self._accepts(rule, used, self.x[used]):
            return Finding.FEASIBLE
        is_open = np.isinf(d.hi - d.lo)[d.integer].any()
        return Finding.INFEASIBLE if is_open and has_no_integer_solution(rule) else None

    def _accepts(self, rule: Feasibility, used: Flags, x: Floats) -> bool:
        x = nearest_allowed(rule.problem, x)
        if rule.violation(x):
            return False
        self._keep(used, x)
        return True

    def _keep(self, used: Flags, x: Floats) -> None:
        self.x = nearest_allowed(self._subsets.problem, self.x)
        self.x[used] = x

    def _search(self, rule: Feasibility, used: Flags, subset: Flags, seconds: float) -> Finding:
        if not (allowed := self._allowed(subset, seconds)):
            return self._out_of_time()
        ray = ask_highs(rule.problem, allowed, relaxed=True).ray
        if ray is not None and refutes(rule, ray):
            return Finding.INFEASIBLE
        with self._limits.timing("compile"):
            from qbb.solver.solve import run

        try:
            result = run(
                rule.problem, Options(time_limit=self._allowed(subset, seconds), threads=1)
            )[0]
        except NumericalError as error:
            result = error.result
        self._limits.stages["compile"] += result.times.compile
        if result.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        if result.x is not None:
            self._keep(used, result.x)
            return Finding.FEASIBLE
        if result.status == Status.INFEASIBLE:
            return Finding.INFEASIBLE
        self.obstacle = result.status
        endless = seconds >= _ENDLESS_SECONDS and self._subsets.frees_an_integer(subset)
        self.wants_time |= result.status == Status.TIME_LIMIT and not endless
        return Finding.UNKNOWN
