"""The search of a problem that falls into independent components, which share limits and gap.

Every component gets a point before any is searched for its optimum. Then they are searched from the
smallest up. One that ran out of its time, or whose gap proves too wide for the whole, is searched
again.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qbb.model.arrays import Floats, Ints
from qbb.model.gap import GapRule
from qbb.model.problem import Problem
from qbb.model.result import Progress, RootBounds, Status
from qbb.runtime.outcome import Forecast, Outcome
from qbb.tree.context import RunContext
from qbb.tree.driver import Search
from qbb.tree.pool import SolutionPool

_RESERVED = 0.5  # the share of a round's time that is divided among its components by their size


@dataclass(eq=False)
class Component:
    """`value` and `bound` are those of a minimisation. `new_search(context, whole)` makes a search
    of it, which looks only for a first point unless `whole`."""

    problem: Problem
    variables: Ints  # its places in the whole problem
    new_search: Callable[[RunContext, bool], Search]
    bound: float
    value: float = math.inf
    x: Floats | None = None
    start: Floats | None = None
    status: Status | None = None  # how its last search ended
    tolerance: float = math.inf  # the absolute gap that its last search aimed at
    open_nodes: int = 0
    root: RootBounds = field(default_factory=RootBounds)
    certified: list[Any] = field(default_factory=list)  # the best, if the run writes a proof
    forecast: Forecast | None = None

    @property
    def size(self) -> int:
        return self.variables.size


class ComponentPool(SolutionPool):
    """The whole's incumbent is made of those of the components. Its values include the offset."""

    def __init__(self, problem: Problem, components: list[Component], rule: GapRule) -> None:
        self.sense = -1.0 if problem.maximize else 1.0
        super().__init__(rule, self.sense, 0.0)
        self._components, self._problem = components, problem

    def total(self, terms: list[float]) -> float:
        return math.fsum([self.sense * self._problem.offset, *terms])

    def assembled(self) -> Floats:
        """With NaN where a component has no point."""
        x = np.empty(self._problem.c.size)
        for one in self._components:
            x[one.variables] = np.nan if one.x is None else one.x
        return x

    @property
    def x(self) -> Floats | None:
        return None if any(one.x is None for one in self._components) else self.assembled()

    @property
    def value(self) -> float:
        return self.total([one.value for one in self._components])

    def offer(self, x: Floats) -> None:
        """Each component tries its share in its next search."""
        for one in self._components:
            one.start = x[one.variables]


@dataclass(frozen=True)
class _Restriction:
    """The transform from the whole to one component. The others keep their incumbents."""

    problem: Problem
    variables: Ints
    pool: ComponentPool

    def postsolve(self, z: Floats) -> Floats:
        x = self.pool.assembled()
        x[self.variables] = z
        return x

    def project(self, x: Floats) -> Floats:
        return x[self.variables]

    inherit = project


class ComponentSearch(Search):
    """It has no tree and no checkpoint entry of its own, since each component's search has."""

    pool: ComponentPool

    def __init__(
        self, context: RunContext, problem: Problem, components: list[Component], rule: GapRule
    ) -> None:
        super().__init__(context)
        self.pool, self.size = ComponentPool(problem, components, rule), problem.c.size
        self._components, self._oracle_calls, self._chr_pruned = components, 0, 0

    def run(self, start: Floats | None) -> None:
        if start is not None:
            self.pool.offer(start)
        without_oracle = self.context.with_options(bound="continuous")
        for one in self._components:
            self._solve_component(one, without_oracle, whole=False)
        while not self._over() and (waiting := self._waiting()):
            self._round([one for one in waiting if one.x is None] or waiting)
        if not (self.closed or self.limits.reached()):
            short = any(one.status is Status.MEMORY_LIMIT for one in self._components)
            self.limits.stop(Status.MEMORY_LIMIT if short else Status.NODE_LIMIT)

    @property
    def closed(self) -> bool:
        ends = {one.status for one in self._components}
        solved = ends == {Status.OPTIMAL} and not self._waiting()
        return Status.INFEASIBLE in ends or solved or self._close_enough()

    @property
    def bound(self) -> float:
        return self.pool.total([one.bound for one in self._components])

    @property
    def open_nodes(self) -> int:
        return sum(one.open_nodes for one in self._components)

    @property
    def counts(self) -> tuple[int, int]:
        return self._oracle_calls, self._chr_pruned

    @property
    def root_bounds(self) -> RootBounds:
        """The sums of the components' roots, under the name of the largest one's reformulation. One
        whose root was never reached adds its present bound and value."""
        components, pool = self._components, self.pool
        rooted = [one for one in components if one.root.continuous is not None]
        if not rooted:
            return RootBounds()

        def first(*known: float | None, otherwise: float) -> float:
            return next((pool.sense * value for value in known if value is not None), otherwise)

        continuous = [first(one.root.continuous, otherwise=one.bound) for one in components]
        hull = [first(one.root.chr, one.root.continuous, otherwise=one.bound) for one in components]
        uncut = [
            first(one.root.before_cuts, one.root.continuous, otherwise=one.bound)
            for one in components
        ]
        compared = any(one.root.before_cuts is not None for one in rooted)
        return pool.root_bounds(
            pool.total(continuous),
            pool.total(hull) if any(one.root.chr is not None for one in rooted) else None,
            pool.total([first(one.root.incumbent, otherwise=one.value) for one in components]),
            reformulation=max(rooted, key=lambda one: one.size).root.reformulation,
            chr_converged=all(one.root.chr_converged for one in components),
            sdp_iterations=sum(one.root.sdp_iterations for one in rooted),
            cuts=sum(one.root.cuts for one in rooted),
            before_cuts=pool.user_value(pool.total(uncut)) if compared else None,
            linearised=sum(one.root.linearised for one in rooted),
        )

    def certified(self) -> list[Any]:
        return [item for one in self._components for item in one.certified]

    def estimate(self, seconds: float) -> Forecast | None:
        """Each component made its dives when its own time ran out."""
        known = [one.forecast for one in self._components if one.status is not Status.OPTIMAL]
        if None in known:
            return None
        return Forecast(sum(f.nodes for f in known if f), sum(f.seconds for f in known if f))

    def _over(self) -> bool:
        infeasible = any(one.status is Status.INFEASIBLE for one in self._components)
        return infeasible or self.limits.reached() is not None

    def _allowed(self) -> float:
        return self.pool.rule.allowed(self.pool.value if self.pool.has_point else 0.0)

    def _close_enough(self) -> bool:
        distances = (one.value - one.bound for one in self._components)
        return self.pool.has_point and math.fsum(distances) <= self._allowed()

    def _waiting(self) -> list[Component]:
        done, allowed = self._close_enough(), self._allowed()

        def waits(one: Component) -> bool:
            if one.status is Status.OPTIMAL:
                width = min(one.tolerance, one.value - one.bound)
                return not done and width > allowed * one.size / self.size
            return one.status is None or (one.status is Status.TIME_LIMIT and not done)

        return [one for one in self._components if waits(one)]

    def _round(self, components: list[Component]) -> None:
        """A component may use all the time that is not reserved for those after it."""
        later = sum(one.size for one in components)
        reserve = _RESERVED * self.limits.seconds_left() / later
        for one in components:
            left = self.limits.seconds_left()
            if self._over() or left <= 0.0:
                return
            fair, later = one.size / later, later - one.size
            self._turn(one, max(1.0 - reserve * later / left, fair) if left < math.inf else 1.0)

    def _turn(self, one: Component, share: float) -> None:
        most, limits = self.options.node_limit, self.limits.portion(share)
        nodes = None if most is None else most - self.driver.nodes
        one.tolerance, had_point = self._allowed() * one.size / self.size, one.x is not None
        context = self.context.with_options(gap=0.0, abs_gap=one.tolerance, node_limit=nodes)
        outcome = self._solve_component(one, replace(context, limits=limits), whole=True)
        one.status, one.forecast = outcome.status, outcome.forecast or one.forecast
        if outcome.status is Status.INTERRUPTED:
            one.status = None
            if had_point or one.x is None:  # otherwise its first point ended the turn
                self.limits.stop(Status.INTERRUPTED)
        if outcome.root.continuous is not None:
            one.root = outcome.root
        for stage, seconds in limits.stages.items():
            self.limits.stages[stage] += seconds
        self.driver.report(always=True)

    def _solve_component(self, one: Component, context: RunContext, whole: bool) -> Outcome:
        sense, nodes, seeking = self.pool.sense, self.driver.nodes, whole and one.x is None

        def enter(now: Progress) -> None:
            if now.objective is not None:
                one.value = min(one.value, sense * now.objective)
            one.bound = min(max(one.bound, sense * now.bound), one.value)
            one.open_nodes, self.driver.nodes = now.open_nodes, nodes + now.nodes

        def listen(now: Progress) -> bool:
            enter(now)
            self.driver.report()
            return seeking and now.objective is not None

        context = context.through(_Restriction(one.problem, one.variables, self.pool))
        search = one.new_search(replace(context, listeners=[listen]), whole)
        outcome = search.solve(one.start if one.x is None else one.x)
        enter(outcome.last)
        if outcome.last.objective is not None and sense * outcome.last.objective <= one.value:
            one.x = outcome.x
        one.certified = sorted(one.certified + outcome.certified, key=lambda item: item.bound)[-1:]
        self._oracle_calls += outcome.oracle_calls
        self._chr_pruned += outcome.chr_pruned
        return outcome
