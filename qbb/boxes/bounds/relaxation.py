"""The continuous bound of a box, for a quadratic objective."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from qbb.boxes.bounds.secants import secant_program
from qbb.boxes.form.convex import BoxObjective
from qbb.boxes.form.function import Tangent
from qbb.boxes.form.model import Box, BoxModel
from qbb.boxes.form.planes import (
    BOUND_SIZE,
    VALUE,
    PlaneTerms,
    TangentPlane,
    enter,
    lowest,
    new_plane,
)
from qbb.compiled.jit import kernel
from qbb.compiled.meter import MILLISECOND
from qbb.model.arrays import Floats, Sparse
from qbb.model.exact import plus_product
from qbb.model.tolerances import EPSILON
from qbb.qp.interior import solve_interior
from qbb.qp.phases import CUT_OFF, INFEASIBLE, OPTIMAL, PAUSED, UNBOUNDED, optimise
from qbb.qp.program import Care, Program
from qbb.qp.tableau import Tableau
from qbb.runtime.limits import Limits

_SLICE = 20 * MILLISECOND
_PRECISE = 1e-10  # the share of its terms' sizes by which a bound may trail the value
_ROUGH = 1e-7  # and the same for a box that is split in any case
_EARLY = 1e-9  # the share by which a QP has to pass the cutoff, for its safe bound to reach it
_TINY = 1e-100  # a checker cannot tell a smaller number from one that underflows
_LARGE_GAIN = 1e-5  # from the rows' tolerance, as a share of a bound
_CALL = 50_000  # the work of Python around one solve


@dataclass(slots=True)
class Relaxed:
    """The answer for a box. `bound` follows from `x` and `duals`, and is inf if the duals show that
    the box is empty. If `solved`, x is the minimum, with this `value`. With `ray`, x is an endless
    direction."""

    bound: float
    x: Floats
    duals: Floats
    value: float = math.inf
    solved: bool = False
    ray: bool = False


@kernel
def quick_bound(
    t: Tableau,
    terms: PlaneTerms,
    outer: PlaneTerms,
    plane: TangentPlane,
    lo: Floats,
    hi: Floats,
    cutoff: float,
) -> float:
    """Return the box's bound as `Relaxation.bound` would without a proof, or -inf if that takes
    more than a slice or a second attempt. The point is left in the tableau."""
    early = cutoff - enter(terms, lo, hi, plane) + _EARLY * abs(cutoff)
    for verify in (False, True):
        outcome = optimise(t, plane.cost, lo, hi, early, _SLICE, verify)
        t.factors.state.work += 20 * lo.size + terms.A.value.size + terms.H.value.size // 2
        if outcome == INFEASIBLE:
            is_empty = lowest(outer, plane, t.x, t.duals, lo, hi, False, False) > 0.0
            return np.inf if is_empty else -np.inf
        if outcome not in (OPTIMAL, CUT_OFF):
            break
        bound = lowest(terms, plane, t.x, t.duals, lo, hi, True, False)
        value = plane.numbers[VALUE]
        allowed = (_ROUGH if value < cutoff else _PRECISE) * plane.numbers[BOUND_SIZE]
        if bound >= cutoff or (outcome == OPTIMAL and value - bound <= allowed < np.inf):
            return bound if abs(value) < np.inf else -np.inf
        early = np.inf
    return -np.inf


class Relaxation:
    """The QP of a convex objective g, which is solved for one box after another."""

    def __init__(
        self, model: BoxModel, convex: BoxObjective, limits: Limits, proving: bool = False
    ) -> None:
        """If `proving`, the bounds are those that a checker accepts."""
        self.model = model
        self.convex = convex
        self.proving = proving
        self._limits = limits
        self.terms, self.H = convex.terms(model)
        self.basis_of: object = None  # set by whoever leaves a basis here; any other use clears it
        # With this, the slopes' error bounds cover the rounding that the rows are allowed.
        longest = self.terms.longest + model.widest_inexact_row // 4
        if proving:
            self.terms = self.terms._replace(longest=longest)
        # With the rows' whole tolerance, for showing that a box or a part of it has no point.
        self.outer = self.terms._replace(
            lower=model.lower - model.allowed,
            upper=model.upper + model.allowed,
            longest=longest,
        )
        self.plane = new_plane(model.n)
        if convex.squares:
            self.program = secant_program(model, self.H, convex.squares)
        else:
            self.program = self.new_program(self.H, model.c)
        self._most_work = 100 * _SLICE + 200 * (model.n + model.m) * self.program.pivot_work
        self._extra_work = 0
        self._constant = 0.0

    def new_program(self, H: Sparse, cost: Floats) -> Program:
        """Return a QP over the model's rows. `cost` is a typical one, to scale by."""
        model = self.model
        return Program(H, model.A, model.lower, model.upper, model.aim, cost)

    @property
    def work(self) -> int:
        return self.program.work + self._extra_work

    def save(self) -> bytes:
        """Return what `load` needs to start a nearby box from here."""
        return self.program.basis()

    def load(self, saved: bytes) -> None:
        self.basis_of = None
        self.program.load(saved)

    def try_basis(self, saved: bytes, box: Box, budget: float) -> None:
        """Go on from another objective's basis if that solves the box within the budget, and
        otherwise start cold."""
        if len(saved) != self.program.tableau.status.size:
            return
        self.load(saved)
        self.enter(*box)
        end = self.work + budget
        outcome = PAUSED
        while outcome == PAUSED and self.work < end and not self._limits.reached():
            step = int(min(_SLICE, end - self.work)) + 1
            outcome = self.program.solve(self.plane.cost, *box, math.inf, step)
        if outcome != OPTIMAL:
            self.load(b"")

    def enter(self, lo: Floats, hi: Floats) -> float:
        """Make g the objective of this box, and return its constant."""
        self.basis_of = None
        self._constant = enter(self.terms, lo, hi, self.plane)
        return self._constant

    def tangent(self, x: Floats) -> Tangent:
        """Return g's tangent at x, in the box that was entered last."""
        image = self.H @ x
        value = float(x @ (0.5 * image + self.plane.cost)) + self._constant
        return Tangent(value, image + self.plane.cost)

    def curvature(self, x: Floats) -> Sparse | Floats:
        return self.H

    def lowest(self, x: Floats, duals: Floats, lo: Floats, hi: Floats, proving: bool) -> float:
        """Return the bound that g's tangent at x gives with these duals."""
        return lowest(self.terms, self.plane, x, duals, lo, hi, True, proving)

    def tolerance_gain(self, duals: Floats) -> float:
        """Return more than a point can gain on the plane with these duals, by using the tolerance
        of the rows with continuous variables."""
        return float(np.abs(duals) @ self._uncovered) + self._leak

    @cached_property
    def _uncovered(self) -> Floats:
        """The miss of each row that is tolerated, but that bounds do not cover."""
        model = self.model
        sides = np.abs(np.nan_to_num([model.lower, model.upper], posinf=0.0, neginf=0.0))
        reach = np.where(model.rules.whole, 0.0, model.allowed + EPSILON * sides.min(axis=0))
        return 1.01 * (reach - model.covered)

    @cached_property
    def _leak(self) -> float:
        """What a point can gain on the switches, since the tolerance lets their variables be not
        quite 0."""
        model = self.model
        leaks = np.zeros(self.model.n)
        pairs = np.flatnonzero(np.diff(model.A.indptr)[model.row_of] == 2)
        reach = model.allowed[model.row_of[pairs]] / np.abs(model.A.data[pairs])
        np.maximum.at(leaks, model.A.indices[pairs], reach)
        return 1.01 * sum(
            abs(one.weight) * float(leaks[one.variable]) for one in self.convex.switches
        )

    def first_guess(self, lo: Floats, hi: Floats) -> Relaxed:
        """Return a bound that takes no solve."""
        x = np.clip(np.zeros(lo.size), lo, hi)
        duals = np.zeros(self.model.m)
        self.enter(lo, hi)
        return Relaxed(self.lowest(x, duals, lo, hi, self.proving), x, duals)

    def bound(self, lo: Floats, hi: Floats, cutoff: float) -> Relaxed:
        """Minimise g over the box. Stop early at the cutoff, or at a limit."""
        self.enter(lo, hi)
        found = self.minimise(self.H, self.plane.cost, lo, hi, cutoff, lambda one: one.solved)
        if self.proving and math.isfinite(found.bound):
            # Large duals, as big-M rows can have, make the rows' tolerance dear in a proof. The
            # lower bound then gets the node split.
            gain = self.tolerance_gain(found.duals)
            size = max(abs(self.model.user_value(found.bound)), self.model.smallest)
            if gain > _LARGE_GAIN * size:
                found.bound -= gain
        return found

    def minimise(
        self,
        H: Sparse | Floats,
        cost: Floats,
        lo: Floats,
        hi: Floats,
        cutoff: float = math.inf,
        good: Callable[[Relaxed], bool] = lambda found: found.ray or found.value < math.inf,
    ) -> Relaxed:
        """Solve the program, whose Hessian is H, with these costs, and bound g from its answer.
        Until that is `good`, try with more care, and last by an interior-point method."""
        found = self._attempt(cost, lo, hi, cutoff)
        for care in (Care.TIGHTER, Care.SAFER_PIVOTS, None):
            if good(found) or found.bound >= cutoff or self._limits.reached():
                break
            if care is not None:
                self.program.take_care(care)
                new = self._attempt(cost, lo, hi, cutoff)
                self.program.take_care(Care.USUAL)
            else:
                new = self._interior(sp.csr_array(H), cost, lo, hi)
            if good(new) or new.bound > found.bound:
                found = new
            else:
                self.plane.slope[:] = 0.0  # it is no longer that of the answer
        return found

    def _attempt(self, cost: Floats, lo: Floats, hi: Floats, cutoff: float) -> Relaxed:
        """Run the active-set method in slices, until it has an answer or has to give up."""
        program = self.program
        end = self.work + self._most_work
        early = cutoff - self._constant + _EARLY * abs(cutoff)
        while True:
            self._extra_work += _CALL
            outcome = program.solve(cost, lo, hi, early, _SLICE)
            if outcome == PAUSED and self.work < end and not self._limits.reached():
                continue
            x = program.x.copy()
            duals = program.duals.copy()
            if self.proving:
                x[np.abs(x) < _TINY] = duals[np.abs(duals) < _TINY] = 0.0
            if outcome == UNBOUNDED:
                return Relaxed(-math.inf, x, duals, ray=True)
            if outcome == INFEASIBLE:
                found = self._refuted(duals, lo, hi)
                if found.bound == math.inf or self.work >= end:
                    return found
                if program.relax_violated_bound():
                    continue
                return found
            found = self._judged(x, duals, lo, hi, _PRECISE if outcome == OPTIMAL else None)
            if outcome != CUT_OFF or found.bound >= cutoff:
                return found
            early = math.inf  # it stopped at the cutoff, but the safe bound falls short

    def afresh(self, lo: Floats, hi: Floats) -> Iterator[Relaxed]:
        """Solve without the fixed variables, whose large coefficients, as in x <= 1e9 b, spoil the
        scaling of the rest. Then again with no objective, in case that led far from the rows."""
        model = self.model
        free = lo < hi
        point = np.where(free, 0.0, lo)
        A = model.A[:, free]
        H = self.H[free][:, free]
        used = np.flatnonzero(np.diff(A.indptr))
        lower, upper = (plus_product(side, model.A, -point) for side in (model.lower, model.upper))
        pull = np.where(lower > 0.0, 1.0, 0.0) - np.where(upper < 0.0, 1.0, 0.0)
        broken = np.where(np.diff(A.indptr) == 0, pull, 0.0)
        if broken.any():  # rows of fixed variables alone
            beyond_tolerance = np.maximum(lower, -upper) > model.allowed
            yield self._refuted(broken * beyond_tolerance, lo, hi)
        lower, upper = lower[used], upper[used]
        aim = model.aim[np.concatenate([np.flatnonzero(free), model.n + used])]
        self.enter(lo, hi)
        cost = (self.plane.cost + self.H @ point)[free]
        for share in (1.0, 0.0):
            program = Program(share * H, A[used], lower, upper, aim, share * cost)
            while True:
                outcome = program.solve(share * cost, lo[free], hi[free], math.inf, self._most_work)
                x = point.copy()
                x[free] = program.x
                duals = np.zeros(model.m)
                duals[used] = program.duals
                if outcome != INFEASIBLE:
                    break
                yield self._refuted(duals, lo, hi)
                if not program.relax_violated_bound():
                    break
            self._extra_work += _CALL + program.work
            if outcome == OPTIMAL:
                yield self._judged(x, duals, lo, hi, _PRECISE)

    def _interior(self, H: Sparse, cost: Floats, lo: Floats, hi: Floats) -> Relaxed:
        """Solve by the interior-point method, where the active-set method has failed."""
        self._extra_work += 5 * MILLISECOND + 2000 * self.program.pivot_work
        size = float(max(np.abs(cost).max(), abs(H).max())) or 1.0
        rows = self.model.rows_with_box(lo, hi)
        seconds = self._limits.seconds_left()
        answer = solve_interior(H / size, cost / size, rows, seconds, 1e-12)
        duals = size * answer.duals[: self.model.m]
        if answer.infeasible:
            return self._refuted(duals, lo, hi)
        return self._judged(answer.x, duals, lo, hi, 10.0 * _PRECISE)

    def _refuted(self, duals: Floats, lo: Floats, hi: Floats) -> Relaxed:
        """Return an infinite bound if these duals show the box to be empty, and else none."""
        found = self._nothing(lo, hi)
        if lowest(self.outer, self.plane, found.x, duals, lo, hi, False, self.proving) > 0.0:
            return Relaxed(math.inf, found.x, duals)
        return self._nothing(lo, hi)

    def _judged(
        self, x: Floats, duals: Floats, lo: Floats, hi: Floats, share: float | None
    ) -> Relaxed:
        """Return the answer that a point and its duals give. It counts as solved if the bound
        trails the value by at most this `share` of its terms' sizes, and never without a share."""
        bound = self.lowest(x, duals, lo, hi, proving=False)
        value = float(self.plane.numbers[VALUE])
        size = float(self.plane.numbers[BOUND_SIZE])
        if not math.isfinite(value):
            return self._nothing(lo, hi)
        solved = False
        if share is not None:
            solved = value - bound <= share * size < math.inf
            if not solved and bound > -math.inf:
                solved = value - bound <= share * self.model.smallest + self._noise(x, lo, hi)
        if self.proving:
            bound = self.lowest(x, duals, lo, hi, proving=True)
        return Relaxed(bound, x, duals, value, solved)

    def _noise(self, x: Floats, lo: Floats, hi: Floats) -> float:
        """Return what rounding in the reduced costs takes from a bound, however good the point."""
        return 4.0 * float(self.plane.error_bound @ np.minimum(hi - lo, 2e3 * (1.0 + np.abs(x))))

    def _nothing(self, lo: Floats, hi: Floats) -> Relaxed:
        """Return an answer that shows nothing, and clear the slopes to go with it."""
        self.plane.slope[:] = 0.0
        return Relaxed(-math.inf, np.clip(np.zeros(lo.size), lo, hi), np.zeros(self.model.m))
