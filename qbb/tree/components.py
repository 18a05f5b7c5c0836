"""The search of a problem that falls into independent components, which share limits and gap.

Every component gets a point before any is searched for its optimum. Then they are searched from the
smallest up. One that ran out of its time, or whose gap proves too wide for the whole, is searched
again.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from qbb.model.arrays import Floats, Ints
from qbb.model.gap import GapRule
from qbb.model.problem import Problem
from qbb.model.result import Progress, RootBounds, Status
from qbb.runtime.outcome import CertifiedPart, Forecast, Outcome
from qbb.tree.context import RunContext
from qbb.tree.driver import Search
from qbb.tree.pool import SolutionPool
from qbb.tree.restriction import Restriction

_RESERVED = 0.5  # the share of a round's time that is divided among its components by their size


# Makes a search in a context. It goes to optimality if the flag is set, and else only to a point.
NewSearch = Callable[[RunContext, bool], Search]


class SearchFactory(NamedTuple):
    """How one part is searched, and a bound on it, as for a minimum, that needs no search."""

    new_search: NewSearch
    lowest: float


@dataclass(eq=False)
class Component:
    """One part, and what its searches have found. Its values are those of a minimum."""

    problem: Problem
    variables: Ints  # its places in the whole problem
    new_search: NewSearch
    bound: float
    value: float = math.inf
    x: Floats | None = None
    start: Floats | None = None
    status: Status | None = None  # how its last search ended
    tolerance: float = math.inf  # the absolute gap that its last search aimed at
    open_nodes: int = 0
    root: RootBounds = field(default_factory=RootBounds)
    certified: CertifiedPart | None = None  # the best, if the run writes a proof
    forecast: Forecast | None = None

    @property
    def size(self) -> int:
        return self.variables.size


class ComponentPool(SolutionPool):
    """Puts the components' incumbents together. Its values include the offset."""

    def __init__(self, problem: Problem, components: list[Component], rule: GapRule) -> None:
        self.sense = -1.0 if problem.maximize else 1.0
        super().__init__(rule, self.sense, 0.0)
        self._components = components
        self._problem = problem

    def total(self, terms: list[float]) -> float:
        return math.fsum([self.sense * self._problem.offset, *terms])

    def assembled(self) -> Floats:
        """Return the components' points side by side, with NaN where a component has no point."""
        x = np.empty(self._problem.c.size)
        for one in self._components:
            x[one.variables] = np.nan if one.x is None else one.x
        return x

    def restriction_to(self, one: Component) -> Restriction:
        rest = self.total([other.value for other in self._components if other is not one])
        return Restriction(one.problem, one.variables, self.assembled(), self.sense * rest)

    @property
    def x(self) -> Floats | None:
        return None if any(one.x is None for one in self._components) else self.assembled()

    @property
    def value(self) -> float:
        return self.total([one.value for one in self._components])

    def offer(self, x: Floats) -> None:
        """Give each component its share of x, to try in its next search."""
        for one in self._components:
            one.start = x[one.variables]


class ComponentSearch(Search):
    """Gives the components their turns. Their searches have the trees and checkpoint entries."""

    pool: ComponentPool

    def __init__(
        self, context: RunContext, problem: Problem, components: list[Component], rule: GapRule
    ) -> None:
        super().__init__(context)
        self.pool = ComponentPool(problem, components, rule)
        self.size = problem.c.size
        self._components = components
        self._oracle_calls = 0
        self._chr_pruned = 0

    def run(self, start: Floats | None) -> None:
        if start is not None:
            self.pool.offer(start)
        without_oracle = self.context.with_options(bound="continuous")
        for one in self._components:
            self._solve_component(one, without_oracle, to_optimality=False)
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
        chr_bounds = [
            first(one.root.chr, one.root.continuous, otherwise=one.bound) for one in components
        ]
        uncut = [
            first(one.root.before_cuts, one.root.continuous, otherwise=one.bound)
            for one in components
        ]
        compared = any(one.root.before_cuts is not None for one in rooted)
        return pool.root_bounds(
            pool.total(continuous),
            pool.total(chr_bounds) if any(one.root.chr is not None for one in rooted) else None,
            pool.total([first(one.root.incumbent, otherwise=one.value) for one in components]),
            reformulation=max(rooted, key=lambda one: one.size).root.reformulation,
            chr_converged=all(one.root.chr_converged for one in components),
            sdp_iterations=sum(one.root.sdp_iterations for one in rooted),
            cuts=sum(one.root.cuts for one in rooted),
            before_cuts=pool.user_value(pool.total(uncut)) if compared else None,
            linearised=sum(one.root.linearised for one in rooted),
        )

    def certify(self) -> list[CertifiedPart]:
        return [one.certified for one in self._components if one.certified is not None]

    def estimate(self, seconds: float) -> Forecast | None:
        """Add up the estimates that the components made when their own time ran out."""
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
        done = self._close_enough()
        allowed = self._allowed()

        def waits(one: Component) -> bool:
            if one.status is Status.OPTIMAL:
                width = min(one.tolerance, one.value - one.bound)
                return not done and width > allowed * one.size / self.size
            return one.status is None or (one.status is Status.TIME_LIMIT and not done)

        return [one for one in self._components if waits(one)]

    def _round(self, components: list[Component]) -> None:
        """Give each component a turn, with all the time that is not reserved for those after it."""
        later = sum(one.size for one in components)
        reserve = _RESERVED * self.limits.seconds_left() / later
        for one in components:
            left = self.limits.seconds_left()
            if self._over() or left <= 0.0:
                return
            fair = one.size / later
            later -= one.size
            self._turn(one, max(1.0 - reserve * later / left, fair) if left < math.inf else 1.0)

    def _turn(self, one: Component, share: float) -> None:
        most = self.options.node_limit
        limits = self.limits.portion(share)
        nodes = None if most is None else most - self.driver.nodes
        one.tolerance = self._allowed() * one.size / self.size
        had_point = one.x is not None
        context = self.context.with_options(gap=0.0, abs_gap=one.tolerance, node_limit=nodes)
        outcome = self._solve_component(one, replace(context, limits=limits), to_optimality=True)
        one.status = outcome.status
        one.forecast = outcome.forecast or one.forecast
        if outcome.status is Status.INTERRUPTED:
            one.status = None
            if had_point or one.x is None:  # otherwise its first point ended the turn
                self.limits.stop(Status.INTERRUPTED)
        if outcome.root.continuous is not None:
            one.root = outcome.root
        self.driver.report(always=True)

    def _solve_component(self, one: Component, context: RunContext, to_optimality: bool) -> Outcome:
        """Search one component. A turn that it starts without a point ends at its first."""
        sense = self.pool.sense
        earlier_nodes = self.driver.nodes
        seeks_a_point = to_optimality and one.x is None

        def enter(now: Progress, x: Floats | None) -> None:
            if now.objective is not None and sense * now.objective <= one.value:
                one.value = sense * now.objective
                one.x = x
            one.bound = min(max(one.bound, sense * now.bound), one.value)
            one.open_nodes = now.open_nodes
            self.driver.nodes = earlier_nodes + now.nodes

        def listen(now: Progress, pool: SolutionPool, _milestone: bool) -> None:
            enter(now, pool.x)
            self.driver.report()
            if seeks_a_point and now.objective is not None:
                context.limits.stop(Status.INTERRUPTED)

        context = context.through(self.pool.restriction_to(one))
        search = one.new_search(replace(context, listener=listen), to_optimality)
        outcome = search.solve(one.start if one.x is None else one.x)
        enter(outcome.last, outcome.x)
        for certified in outcome.certified:
            if one.certified is None or certified.least >= one.certified.least:
                one.certified = certified
        self._oracle_calls += outcome.oracle_calls
        self._chr_pruned += outcome.chr_pruned
        return outcome
