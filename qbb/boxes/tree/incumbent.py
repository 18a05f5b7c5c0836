"""The solution pool of a search over boxes, and the heuristic that fills it from relaxed points."""

import math
import threading

import numpy as np

from qbb.boxes.bounds.relaxation import Relaxation
from qbb.boxes.form.model import BoxModel
from qbb.model.arrays import Floats
from qbb.model.gap import GapRule, effective_gap
from qbb.model.problem import is_countable
from qbb.model.tolerances import DEFAULT_GAP, FINEST_GAP
from qbb.qp.program import Care
from qbb.tree.listing import digest
from qbb.tree.pool import SolutionPool

_ESTIMATE_ERROR = 1e-10  # of a value's quick estimate, as a share of the sizes of its terms
_ROUNDING = 1e-11  # a relative distance that only the rounding of a QP solve explains


class BoxPool(SolutionPool):
    """The best point of a model, and its list if it has one. Any thread may offer points."""

    x: Floats | None = None
    value: float = math.inf
    _cutoff: float = math.inf

    def __init__(self, model: BoxModel, gap: float = DEFAULT_GAP, abs_gap: float = 0.0) -> None:
        if not is_countable(model.problem):
            gap = max(gap, FINEST_GAP)
        gap = effective_gap(gap, bool(model.unit))
        offset = model.problem.offset
        rule = GapRule(gap, abs_gap, model.sense * offset, model.smallest, model.unit)
        super().__init__(rule, model.sense, offset)
        self.model = model
        self._lock = threading.Lock()
        self._best_of_setting: dict[bytes, float] = {}  # of the integers, if there is a list

    @property
    def cutoff(self) -> float:
        return self._cutoff if self.listing is None else self.listing.cutoff

    def cutoff_in(self, lo: Floats, hi: Floats) -> float:
        """Return the bound that closes this box. A list takes only the best point of each setting
        of the integers, so a box that fixes them all has only that point to beat."""
        if not self._best_of_setting or (lo < hi)[self.model.integer].any():
            return self.cutoff
        best = self._best_of_setting.get(self._setting(lo))
        return self.cutoff if best is None else min(self.cutoff, self.rule.cutoff(best))

    def _setting(self, x: Floats) -> bytes:
        return digest(x[self.model.integer])

    @property
    def level(self) -> float:
        """The value above which no point is wanted."""
        return max(self.value, self.cutoff)

    def offer(self, x: Floats) -> float:
        """Keep x if it is wanted. Its variables must have values that they may take.

        Return inf if x breaks a row. Otherwise return a number that is at most its value, and is
        the value itself if that is below `level`.
        """
        model = self.model
        if not model.rules.accepts(x):
            return math.inf
        estimate = model.estimate(x)
        added = model.function.value(x) if model.function else 0.0
        least = estimate.value + added - _ESTIMATE_ERROR * estimate.size
        if least >= self.level:
            return least
        value = model.exact(x) + added
        if self.listing is not None:
            self.listing.add([(value, x.copy())])
        with self._lock:
            if self.listing is not None and not model.integer.all():
                setting = self._setting(x)
                self._best_of_setting[setting] = min(
                    self._best_of_setting.get(setting, value), value
                )
            if value < self.value:
                # One statement, so that Ctrl-C cannot part a point from its value.
                self.x, self.value, self._cutoff = x.copy(), value, self.rule.cutoff(value)
        return value

    def demand_below(self, value: float) -> None:
        """Want only points that beat this value, as if a point had it."""
        if value < self.value:
            self.value = value
            self._cutoff = self.rule.cutoff(value)

    def offer_near(self, x: Floats) -> None:
        d = self.model.domains
        if (d.lo <= d.hi).all():
            self.offer(self.model.nearest(x, d.lo, d.hi))


def polish(
    pool: BoxPool,
    g: Relaxation,
    x: Floats,
    lo: Floats,
    hi: Floats,
    is_minimum: bool = False,
    saved: bytes = b"",
) -> float:
    """Round x, give its continuous part the best values, and offer it. Return a bound on the
    points of the box that make its choices.

    If x `is_minimum` of g, that part may have them already. g is left in the box, and solved again
    from `saved` if that is given.
    """
    model = pool.model
    point = model.nearest(x, lo, hi)
    is_feasible = offer_tidily(pool, point, lo, hi) < math.inf
    is_best = is_minimum and not g.terms.weight.size and np.abs(point - x).max() <= _ROUNDING
    if model.integer.all() or (is_best and is_feasible):
        return -math.inf
    low, high = model.with_choices_of(point, lo, hi)
    low, high = np.maximum(low, lo), np.minimum(high, hi)
    is_repeat = is_minimum and np.array_equal(low, lo) and np.array_equal(high, hi)
    bound = -math.inf
    for care in (Care.TIGHTER,) if is_repeat and not is_feasible else (Care.USUAL, Care.TIGHTER):
        g.program.take_care(care)
        relaxed = g.bound(low, high, pool.level)
        bound = max(bound, relaxed.bound)
        if relaxed.ray or relaxed.bound >= pool.level:
            break
        if offer_tidily(pool, model.nearest(relaxed.x, low, high), low, high) < math.inf:
            break
    g.program.take_care(Care.USUAL)
    g.enter(lo, hi)
    if saved:
        g.load(saved)
        g.bound(lo, hi, math.inf)
    return bound


def offer_tidily(pool: BoxPool, x: Floats, lo: Floats, hi: Floats) -> float:
    """Offer x with the values that rounding has moved off a bound or a whole number put back. If
    that does harm, offer x itself too. Return what `BoxPool.offer` does."""
    model = pool.model
    reach = _ROUNDING * np.maximum(np.abs(x), 1.0)
    tidy = x
    for mark in (np.rint(x) + 0.0, lo, hi):
        tidy = np.where(np.abs(x - mark) <= reach, mark, tidy)
    tidy = model.nearest(tidy, lo, hi)
    offered = pool.offer(tidy)
    if (tidy == x).all():
        return offered
    estimate = model.estimate(x)
    noise = _ESTIMATE_ERROR * estimate.size + 1e-8 * model.smallest
    is_harmless = offered < math.inf and model.estimate(tidy).value <= estimate.value + noise
    return offered if is_harmless else min(offered, pool.offer(x))
