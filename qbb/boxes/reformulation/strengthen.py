"""QCR for a mixed problem: multipliers on the diagonal, improved round by round.

The continuous bound is concave in them. Each round finds those that are best for the mean of its
slopes so far, which is a small SDP for each block of Q.

A variable is *separable* if its square has a stronger form of its own: a switched variable's
perspective, or the secants of a wide integer. It gets as much of the diagonal as Q can spare.
"""

from typing import NamedTuple

import numpy as np

from qbb.boxes.form.convex import STEPS, BoxObjective, Square
from qbb.boxes.form.indicators import NO_INDICATOR, Indicators, all_indicators, direct_indicators
from qbb.boxes.form.model import Box, BoxModel
from qbb.boxes.reformulation.convexify import DEAR_BLOCK, blocks, convexify, dense_block
from qbb.boxes.reformulation.diagonal import is_definite, largest_diagonal
from qbb.boxes.reformulation.perspective import perspective, switched
from qbb.model.arrays import Floats, Ints, Sparse
from qbb.model.problem import MAX_DENSE, MAX_SDP_VARIABLES, has_callables
from qbb.runtime.limits import Limits

_PRIOR = 0.03  # the weight of every variable, beside that of its slope
_SQUARE_SLOPE = 1.0 / 6.0  # the mean of (x - k)(k + 1 - x) between two whole values
_FARTHEST = 1e9  # from 0, that the range of an integer with a square may reach
_LEAST_SQUARE = 1e-3  # as a share of its diagonal entry
_EXCESS_SHARE = 0.999  # the rest keeps the block definite


class _SeparablePart(NamedTuple):
    """The separable variables of a convex block, and the Schur complement that Q leaves them."""

    variables: Ints
    matrix: Floats


class Strengthener:
    """The rounds of QCR for one box."""

    def __init__(
        self,
        model: BoxModel,
        box: Box,
        first: BoxObjective,
        limits: Limits,
        most_rounds: int,
        proving: bool = False,
        with_squares: bool = False,
    ) -> None:
        """`first` is the objective that `convexify` made for the box. Only `with_squares` may a
        bound be above the continuous minimum of its objective."""
        self._model = model
        self._box = box
        self._limits = limits
        self._most_rounds = most_rounds
        self._proving = proving
        self.rounds = 0
        self.slopes = np.zeros(model.n)  # their sum over the rounds
        self._round_work = 0
        self._later: list[Ints] = []  # the blocks whose SDPs start with the second round
        self._later_work = 0
        Q = 0.5 * model.hessian
        if model.function:
            self._indicators = Indicators(np.full(model.n, NO_INDICATOR), np.zeros(model.n))
        else:
            self._indicators = (direct_indicators if proving else all_indicators)(model, *box)
        shifted = np.zeros(model.n, np.bool_)
        shifted[[j for product in first.products for j in product.variables]] = True
        is_alone = np.diff(Q.indptr) == 1
        binary = model.integer & (box.hi - box.lo == 1.0)
        self._is_switched = self._indicators.indicator != NO_INDICATOR
        has_secants = model.integer & ~shifted & (with_squares and not has_callables(model.problem))
        is_near = np.maximum(-box.lo, box.hi) <= _FARTHEST
        self._is_stepped = has_secants & is_near & (box.hi > box.lo + 1.0)
        self._linear = np.flatnonzero(has_secants & binary & is_alone & (Q.diagonal() > 0.0))
        self._is_separable = self._is_switched | self._is_stepped
        self._diagonal = Q.diagonal()
        self._spare = np.where(is_alone & self._is_separable, self._diagonal, 0.0)  # with no SDP
        self._parts: list[_SeparablePart] = []
        self._shifts = False  # whether any block has integers to put multipliers on
        for block in blocks(Q):
            has_shifts = (binary | (shifted & model.integer))[block].any()
            if block.size > DEAR_BLOCK and not has_shifts and self._take_excess(Q, block):
                if block.size <= MAX_DENSE and self._is_separable[block].any():
                    self._later.append(block)
                    self._later_work += _sdp_work(block.size)
                continue
            if block.size > (MAX_SDP_VARIABLES if has_shifts else MAX_DENSE):
                continue
            if has_shifts:
                self._shifts = True
            elif not shifted[block].any() and (part := self._separable_part(Q, block)):
                self._parts.append(part)
            else:
                continue
            self._round_work += _sdp_work(block.size)
        gains = self._spare > 0.0
        for part in self._parts:
            gains[part.variables] = True
        if (gains & self._is_switched).any():
            self._round_work += 2_000_000 + 6_000 * (model.A.nnz + 4 * model.n) + 200 * Q.nnz
        if (gains & self._is_stepped).any() or self._linear.size:
            self._round_work += 500_000 + 5_000 * model.n
        # Otherwise the first round has the best multipliers already.
        self._has_slopes = self._shifts or any(
            self._is_switched[part.variables].any() for part in self._parts
        )
        self._has_slopes |= bool(self._later)

    @property
    def call_work(self) -> int:
        """The work of the next round, or 0 if there is nothing to gain."""
        return self._round_work + (self._later_work if self.rounds else 0)

    def _take_excess(self, Q: Sparse, block: Ints) -> bool:
        """If the block's diagonal is dominant, give its separable variables what it has to spare.
        Return whether it is."""
        excess = 2.0 * self._diagonal[block] - abs(Q[block]).sum(axis=1)
        is_dominant = bool((excess > _LEAST_SQUARE * self._diagonal[block]).all())
        if is_dominant:
            self._spare[block] = _EXCESS_SHARE * excess * self._is_separable[block]
        return is_dominant

    def _separable_part(self, Q: Sparse, block: Ints) -> _SeparablePart | None:
        """Return the block's separable part, or None if it has none or is not clearly definite."""
        on = self._is_separable[block]
        if not on.any() or (self._diagonal[block] <= 0.0).any():
            return None
        M = dense_block(Q, block)
        scale = np.sqrt(M.diagonal())
        M = M / np.outer(scale, scale)
        if not is_definite(M - 1e-6 * np.eye(block.size)):
            return None
        rest = M[on][:, on] - M[on][:, ~on] @ np.linalg.solve(M[~on][:, ~on], M[~on][:, on])
        return _SeparablePart(block[on], rest * np.outer(scale[on], scale[on]))

    @property
    def has_more(self) -> bool:
        """Whether a further round may gain."""
        most = self._most_rounds if self._has_slopes else 1
        return self.call_work > 0 and self.rounds < most

    def next_round(self, x: Floats) -> BoxObjective:
        """Return the next objective. x is the relaxed point of the last."""
        model = self._model
        lo, hi = self._box
        while self.rounds and self._later:
            if part := self._separable_part(0.5 * model.hessian, self._later.pop()):
                self._parts.append(part)
        self.rounds += 1
        if self._shifts:
            bounded = model.integer & np.isfinite(hi - lo)
            self.slopes[bounded] += np.maximum((x - lo)[bounded] * (hi - x)[bounded], 0.0)
        convex = convexify(model, lo, hi, self._shift if self._shifts else None, self._proving)
        convex.name = "diagonal"
        convex.add_secants(self._linear, -self._diagonal[self._linear])
        self.slopes[self._is_stepped] += _SQUARE_SLOPE
        d = self._separable_diagonal()
        convex.squares = self._squares(d, x)
        used = np.flatnonzero(d * self._is_switched)
        if not used.size:
            return convex
        indicators = self._indicators
        seconds = self._limits.seconds_left(0.5)
        found = perspective(model, convex, self._box, used, indicators, d[used], seconds)
        if found is None:
            return convex
        self.slopes[used] += found.slopes
        return switched(convex, used, indicators, d[used], found.centres)

    def _squares(self, d: Floats, x: Floats) -> list[Square]:
        """Return the squares of the integers that have a diagonal d, with their steps around x."""
        lo, hi = self._box
        used = np.flatnonzero(self._is_stepped & (d > _LEAST_SQUARE * self._diagonal) & (d > 0.0))
        first = np.maximum(np.minimum(np.floor(x) - STEPS // 2, hi - STEPS), lo)
        columns = (part.tolist() for part in (used, d[used], first[used]))
        return [Square(*one) for one in zip(*columns, strict=True)]

    def _separable_diagonal(self) -> Floats:
        """Return what can be taken from the separable variables' diagonal, leaving Q convex."""
        d = np.maximum(self._spare, 0.0)
        for variables, S in self._parts:
            scale = S.diagonal()
            weights = _weights(self.slopes[variables] * scale)
            floor = np.zeros(scale.size)
            cap = np.full(scale.size, np.inf)
            correlation = S / np.sqrt(np.outer(scale, scale))
            shares = largest_diagonal(correlation, weights, floor, cap, self._limits.reached)
            d[variables] = scale * shares
        return d

    def _shift(self, S: Floats, variables: Ints) -> Floats:
        """Return the multipliers of these integers that are best for their slopes so far."""
        width = (self._box.hi - self._box.lo)[variables]
        span = np.maximum(width, 1.0)
        weights = _weights(self.slopes[variables] / span**2)
        cap = np.where(width <= 1.0, np.inf, 0.0)  # x² = x works both ways for two values only
        floor = np.full(span.size, -np.inf)
        scaled = S * np.outer(span, span)
        return -largest_diagonal(scaled, weights, floor, cap, self._limits.reached) / span**2


def _sdp_work(size: int) -> int:
    return 3_000_000 + 1_100 * size**2 + 3 * size**3


def _weights(slopes: Floats) -> Floats:
    """Return each slope's share of their sum, plus a little for every variable."""
    even = np.full(slopes.size, 1.0 / slopes.size)
    total = slopes.sum()
    return even * _PRIOR + slopes / total if total > 0.0 else even
