"""What the trees of one run share: the incumbent, the branching history, CHR and its credit."""

import math

import numpy as np

from qbb.boxes.branching import WHOLE, Brancher
from qbb.boxes.hull import BoxHull, Decomposition
from qbb.boxes.incumbent import BoxPool
from qbb.boxes.model import BoxModel
from qbb.boxes.oracles import BoxHighsOracle, UserOracle
from qbb.boxes.propagation import new_propagator
from qbb.boxes.relaxation import Relaxation
from qbb.boxes.smooth import Smooth
from qbb.model.arrays import Floats
from qbb.runtime.limits import Limits

_CHR_RATE = 0.05  # CHR's credit from the tree's work
_BONUS = 1.5  # and from a node that only it prunes, as a share of what it spent there
_CALLS = 4  # that it saves up for, before it tries a node
_ENOUGH = 0.1  # with the user's oracle, the share of the room that a node's bound may lose


class BoxWorker:
    def __init__(self, model: BoxModel, pool: BoxPool, limits: Limits, bound: str) -> None:
        self.model, self.pool, self.limits, self._bound = model, pool, limits, bound
        self.by_oracle = model.problem.oracle is not None
        self.plain_integer = model.integer & ~model.domains.holed
        self.propagator, self.brancher = new_propagator(model), Brancher(model, not self.by_oracle)
        oracle = UserOracle(model) if self.by_oracle else BoxHighsOracle(model, limits)
        self.chr = Decomposition(oracle, limits, exact=self.by_oracle)
        self.uses_chr = self.by_oracle or (bound != "continuous" and bool(model.integer.any()))
        self.no_vertices = np.zeros((0, model.n))
        self.chr_pruned, self._balance, self._counted_work = 0, 0.0, 0
        self._polished: set[int] = set()

    def polish(
        self, g: Relaxation, x: Floats, lo: Floats, hi: Floats, exact: bool, saved: bytes
    ) -> None:
        """Round x, give its continuous part the best values, and offer it. If `exact`, x is the
        minimum of g, which may make that needless. g is left in the box, as it was `saved`."""
        model = self.model
        point = model.nearest(x, lo, hi)
        offered = self.offer_tidily(point, lo, hi)
        agree = exact and not g.terms.weight.size and np.abs(point - x).max() <= 1e-11
        if model.integer.all() or (agree and offered < math.inf):
            return
        low, high = model.with_choices_of(point, lo, hi)
        low, high = np.maximum(low, lo), np.minimum(high, hi)
        for level in (0, 1):
            g.program.tighten_tolerances(level)
            relaxed = g.bound(low, high, self.pool.value)
            if relaxed.ray or relaxed.bound >= self.pool.value:
                break
            if self.offer_tidily(model.nearest(relaxed.x, low, high), low, high) < math.inf:
                break
        g.program.tighten_tolerances(0)
        g.enter(lo, hi)
        if saved:
            g.load(saved)
            g.bound(lo, hi, math.inf)

    def offer_tidily(self, x: Floats, lo: Floats, hi: Floats) -> float:
        """Values that rounding has moved off a bound or a whole number are put back, if safe."""
        tidy, reach = x, 1e-11 * np.maximum(np.abs(x), 1.0)
        for mark in (np.rint(x) + 0.0, lo, hi):
            tidy = np.where(np.abs(x - mark) <= reach, mark, tidy)
        tidy = self.model.nearest(tidy, lo, hi)
        offered, (value, size) = self.pool.offer(tidy), self.model.estimate(x)
        noise = 1e-10 * size + 1e-8 * self.model.smallest
        harmless = offered < math.inf and self.model.estimate(tidy)[0] <= value + noise
        return offered if harmless or (tidy == x).all() else min(offered, self.pool.offer(x))

    def hull(
        self, g: Relaxation, lo: Floats, hi: Floats, start: BoxHull, budget: float, at_root: bool
    ) -> BoxHull:
        """CHR in the box. At the root it aims for the bound's value, and at a node only for whether
        it prunes. Each point that it meets is tried as an incumbent."""
        met: list[Floats] = []
        if isinstance(g, Smooth):
            start.x = g.point
        g.enter(lo, hi)

        def settled(hull: BoxHull) -> bool:
            room = min(self.pool.cutoff - hull.upper, abs(hull.upper) + self.model.smallest)
            if hull.bound >= self.pool.cutoff:
                return True
            if at_root or not room > 0.0:
                return False
            if not self.by_oracle:
                return True  # CHR is at most `upper`, so it cannot prune
            return (
                hull.upper - hull.bound <= _ENOUGH * room and self.brancher.distance(hull.x) > WHOLE
            )

        meet = self.pool.offer if self.by_oracle else met.append
        hull = self.chr.bound(g, (lo, hi), start, self.pool.cutoff, budget, settled, meet)
        if self.by_oracle and hull.upper < math.inf:
            choices = hull.vertices[:, self.model.discrete]
            if (choices == choices[0]).all():  # the feasible set is convex for fixed choices
                self.pool.offer(self.model.nearest(hull.x, lo, hi))
        for x in met:
            key = hash(np.rint(x[self.model.discrete]).tobytes())
            if key not in self._polished and not self.limits.reached():
                self._polished.add(key)
                self.polish(g, x, lo, hi, exact=False, saved=b"")
        return hull

    def node_hull(
        self, g: Relaxation, lo: Floats, hi: Floats, start: BoxHull, work: int, saved: bytes
    ) -> BoxHull | None:
        """None if CHR has no credit. `work` is the tree's so far."""
        if self.by_oracle:
            return self.hull(g, lo, hi, start, math.inf, False)
        self._balance += _CHR_RATE * max(work - self._counted_work, 0)
        self._counted_work = work
        if not self.uses_chr or self._balance < _CALLS * self.chr.oracle.call_work:
            return None
        before = self.chr.work
        hull = self.hull(g, lo, hi, start, self._balance, False)
        spent = self.chr.work - before
        self._balance -= spent * (1.0 - _BONUS * (hull.bound >= self.pool.cutoff))
        g.load(saved)
        g.bound(lo, hi, math.inf)
        return hull

    def active_set(self, hull: BoxHull | None, inherited: Floats | None) -> Floats | None:
        """The vertices that a node leaves to its children."""
        if self._bound == "chr-cold":
            return None
        return inherited if hull is None else hull.vertices
