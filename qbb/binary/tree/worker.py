"""One thread's compiled state for a problem, and the calls that Python makes on it at the root."""

import math
import weakref
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

import numpy as np

from qbb.binary.bounds.root import chr_bound, continuous_bound, find_incumbent
from qbb.binary.bounds.terms import node_terms
from qbb.binary.bounds.workspace import MOST_INHERITED, new_workspace
from qbb.binary.form.standard import StandardForm, Surcharge
from qbb.binary.heuristics.incumbent import Incumbent, gap_rule, new_incumbent
from qbb.binary.oracles.interface import needs_highs
from qbb.binary.sdp.repair import ConvexObjective
from qbb.compiled.callback import Callback
from qbb.compiled.meter import new_meter
from qbb.model.arrays import Floats
from qbb.model.gap import GapRule
from qbb.model.options import Options
from qbb.model.result import RootBounds
from qbb.runtime.limits import Limits
from qbb.tree.listing import SolutionList
from qbb.tree.pool import SolutionPool

_ANNEALING = 0.4  # one run's share of a budget for local search
_CHR_TOLERANCE = 1e-7  # as a share of the bound


@dataclass(frozen=True)
class HullBound:
    bound: float
    upper: float  # the CHR bound lies between the two
    converged: bool


class BinaryPool(SolutionPool):
    """A view of the kernels' incumbent. Its cutoff is finite from the start."""

    def __init__(
        self, form: StandardForm, rule: GapRule, best: Incumbent, adopt: Callable[[Floats], None]
    ) -> None:
        super().__init__(rule, form.scale, form.offset)
        self._form, self._best, self._adopt = form, best, adopt

    @property
    def x(self) -> Floats | None:
        return self._form.user_point(self._best.point) if self.has_point else None

    @property
    def value(self) -> float:
        return float(self._best.state.value)

    @property
    def cutoff(self) -> float:
        """The list's may have fallen by the points of others, and the kernels then get it too."""
        if self.listing is not None:
            self._best.state.cutoff = min(self._best.state.cutoff, self.listing.cutoff)
        return float(self._best.state.cutoff)

    def offer(self, x: Floats) -> None:
        self._adopt(x)

    def list_in(self, listing: SolutionList | None) -> None:
        self.listing, self._best.state.listing = listing, listing is not None

    def drain(self) -> None:
        """Move the points that the kernels hold to the list."""
        best, count = self._best, int(self._best.state.held)
        if self.listing is None:
            return
        values, points = best.found_values[:count].tolist(), best.found[:count]
        if count == len(best.found):  # the incumbent may have found no room
            values, points = [*values, self.value], np.vstack([points, best.point])
        self.listing.add(zip(values, map(self._form.user_point, points), strict=True))
        best.state.held, best.state.cutoff = 0, self.cutoff


class BinaryWorker(ExitStack):
    """Use it in a `with` block, which ends the oracle's thread. Budgets are in units of work."""

    def __init__(
        self, form: StandardForm, options: Options, limits: Limits, inherited: int = MOST_INHERITED
    ) -> None:
        super().__init__()
        self.form, self.limits = form, limits
        self.meter = new_meter(int(options.seed))
        rule = gap_rule(form, options.gap, options.abs_gap)
        self.best = new_incumbent(form, rule)
        # An upper tree makes thousands of workers, so none may wait in a cycle to be freed.
        own = weakref.proxy(self)
        self.pool = BinaryPool(form, rule, self.best, partial(BinaryWorker.adopt, own))
        self.w = new_workspace(form.model, self.best, self.meter, inherited)
        self.uses_heuristics = options.uses("heuristics")
        settings = self.w.settings
        settings.greedy = self.best.state.polish = self.uses_heuristics
        settings.lookahead = options.uses("lookahead")
        settings.fixing = options.uses("fixing")
        settings.strong_branching = options.uses("strong-branching")
        if form.priorities is not None:
            self.w.priority[:] = -np.inf
            np.maximum.at(self.w.priority, form.model.groups.of[form.position], form.priorities)
        self.highest = float(self.best.state.cutoff)  # above every point's value
        self._convex: ConvexObjective | None = None
        self.random = np.random.default_rng(int(options.seed))
        self._callbacks: list[Callback] = []
        self.meter.poll = self.address_of(partial(BinaryWorker.poll, own))
        if form.surcharge is not None:
            charge = partial(BinaryWorker._charge, own, form.surcharge)
            self.best.state.surcharge_at = self.address_of(charge)
        if options.bound != "continuous" and needs_highs(form.model):
            self.use_highs()

    def address_of(self, function: Callable[[], None]) -> int:
        """Return where the kernels can call this function. `check` raises what it raised."""
        self._callbacks.append(Callback(function, self.meter))
        return self._callbacks[-1].address

    def use_highs(self) -> None:
        from qbb.binary.oracles.highs import HighsOracle  # most problems never need its import time

        w = self.w
        highs = HighsOracle(w.model, w.sub, w.oracle, w.meter, self.limits.seconds_left)
        self._callbacks.append(highs.callback)
        self.callback(highs.close)

    def check(self) -> None:
        """Raise whatever Python raised while a kernel had called it, and take its points."""
        self.pool.drain()
        for callback in self._callbacks:
            callback.check()

    def find_incumbent(self, scores: Floats, budget: int) -> None:
        """Look for an incumbent near `scores`, a point in z, and then from noisier copies of it.
        A `budget` of 0 only tries that point, and so is no heuristic."""
        if budget and not self.uses_heuristics:
            return
        self.open_domain()
        deadline, noise = self.meter.work + budget, 0.0
        patience = 10 + self.best.point.size
        annealing = int(min(_ANNEALING * budget, 1e5 * scores.size**1.5))
        for _ in range(1 + scores.size):
            find_incumbent(
                self.w,
                scores + noise * self.random.random(scores.size),
                patience,
                annealing,
                deadline,
            )
            self.check()
            if self.meter.work >= deadline or self.meter.stopped:
                break
            noise = min(noise + 0.2, 1.0)

    def adopt(self, x: Floats) -> None:
        """Try the 0-1 point x as the incumbent. If it is not feasible, it serves as a hint."""
        self.find_incumbent(self.form.expand @ np.concatenate([[1.0], x]), 0)

    def note_pruned(self, bound: float) -> None:
        """Count points with this bound as dropped."""
        self.best.state.pruned_bound = min(self.best.state.pruned_bound, bound)

    def use(self, convex: ConvexObjective) -> None:
        """Bound with this objective from now on."""
        if convex.linear.size != self.form.model.groups.of.size:  # the kernels check no index
            raise ValueError("the objective is that of another standard form")
        if convex is not self._convex:
            self._convex, self.w = convex, self.w.on(node_terms(convex, self.form.model.groups.of))

    def continuous_bound(self, convex: ConvexObjective, precision: float, budget: int) -> float:
        """The continuous bound of the workspace's domain."""
        self.use(convex)
        bound = continuous_bound(self.w, self.highest, precision, self.meter.work + budget)
        self.check()
        return bound

    def chr_bound(self, known: float, budget: int) -> HullBound:
        """The CHR bound of what `continuous_bound` last saw. `known` is a lower bound on it."""
        near = self.w.relaxed.state.value
        size = abs(near + self.best.state.offset) + 1e-2 * abs(self.highest - near)
        tolerance = _CHR_TOLERANCE * max(min(size, 1e3 * abs(self.highest - near)), 1e-30)
        lower, upper = chr_bound(self.w, tolerance, self.meter.work + budget)
        self.check()
        lower = max(lower, known)
        converged = lower >= self.highest or upper - lower <= 2.0 * tolerance
        return HullBound(lower, max(upper, lower), bool(converged))

    def describe(self, continuous: float, hull: HullBound | None) -> RootBounds:
        """The root's bounds in the user's terms. One above every point's value shows that there is
        no point."""
        first, second = (
            bound if bound < self.highest else math.inf
            for bound in (continuous, hull.bound if hull else continuous)
        )
        converged = hull is not None and hull.converged
        return self.pool.root_bounds(
            first, second if hull else None, self.pool.value, chr_converged=converged
        )

    def _charge(self, surcharge: Surcharge) -> None:
        x = self.form.user_point(self.best.candidate)
        self.best.state.surcharge = surcharge.at(x) / abs(self.form.scale)

    def open_domain(self) -> None:
        domain = self.w.domain
        domain.active[:], domain.binding[:] = True, True
        domain.choices[:] = np.diff(self.form.model.groups.start)

    def poll(self) -> None:
        """Stop the kernels if the run has to end."""
        if self.limits.reached():
            self.meter.stopped = True
