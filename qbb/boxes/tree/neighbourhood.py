"""A part of the root's box as a small model of its own, and which part to take."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from qbb.boxes.bounds.relaxation import Relaxation
from qbb.boxes.form.model import Box, BoxModel
from qbb.boxes.form.propagation import ALL_VARIABLES, Propagator, new_propagator, propagate
from qbb.model.arrays import Flags, Floats, Sparse
from qbb.model.problem import Presolved, with_fields

_AGREES = 0.05  # a relaxed value this near to the centre's
_SPREADING_STEPS = 3  # through the rows, from the seeds of a neighbourhood
_MOST_SEEDS = 4


class Part(NamedTuple):
    """The `model` has the `free` variables, and the others keep their values in `fixed`. Its
    objective is the tree's convex one, less the `constant`."""

    model: BoxModel
    free: Flags
    fixed: Floats
    constant: float


def whole_point(z: Floats, free: Flags, fixed: Floats) -> Floats:
    """Return the point that has z in its free variables."""
    x = fixed.copy()
    x[free] = z
    return x


class Neighbourhoods:
    """Draws the neighbourhoods of one model's points."""

    def __init__(self, model: BoxModel, seed: int) -> None:
        self._model = model
        self._seed = seed

    def around(self, centre: Floats, x: Floats, box: Box, share: float, is_feasible: bool) -> Box:
        """Return the box in which all but this share of the discrete variables keep the centre's
        choices.

        The first to be set free are those on which the relaxed point x differs, as in RINS, and all
        of those unless the centre `is_feasible`. Then come those that the rows tie most closely to
        a few others.
        """
        model = self._model
        discrete = model.discrete
        lo, hi = model.with_choices_of(centre, *box)
        differs = (np.maximum(lo - x, x - hi) > (_AGREES if is_feasible else 1e-6))[discrete]
        rank = self._closeness(1e-3 + differs + (centre > box.lo)[discrete]).argsort().argsort()
        count = int(share * discrete.size) + 2
        if not is_feasible:
            count = int(differs.sum() + share * (~differs).sum())
        chosen = discrete[np.argsort(-(rank + differs * discrete.size))[:count]]
        lo[chosen] = box.lo[chosen]
        hi[chosen] = box.hi[chosen]
        return Box(lo, hi)

    def _closeness(self, odds: Floats) -> Floats:
        """Return how closely each discrete variable is tied to a few drawn at these odds."""
        random = self._random
        discrete = self._model.discrete
        closeness = np.zeros(self._model.n)
        closeness[
            random.choice(discrete, 1 + random.integers(_MOST_SEEDS), p=odds / odds.sum())
        ] = 1.0
        for _ in range(_SPREADING_STEPS):
            closeness += (self._ties @ closeness) @ self._ties
        return closeness[discrete] + 1e-12 * random.random(discrete.size)

    def part(self, g: Relaxation, box: Box) -> Part | None:
        """Return the box without its fixed variables and idle rows, or None if it has no point."""
        model = self._model
        net = self._propagator
        lo, hi = box.copy()
        if propagate(net, lo, hi, ALL_VARIABLES) < 0:
            return None
        plain = ~model.domains.holed
        lo[plain] = net.lo[plain]
        hi[plain] = net.hi[plain]
        free = lo < hi
        free[0] |= not free.any()  # a problem has a variable
        fixed = np.where(free, 0.0, lo)
        kept = ~model.idle_rows(lo, hi, 0.01 * model.allowed)
        used = (model.A @ fixed)[kept]
        g.enter(lo, hi)
        constant, slope = g.tangent(fixed)
        given = self._presolved
        has_hole = (lo < model.domains.hole_hi) & (hi > model.domains.hole_lo) & ~plain
        problem = with_fields(
            given,
            Q=0.5 * g.H[free][:, free],
            c=slope[free],
            offset=constant + model.sense * given.offset,
            maximize=False,
            A=model.A[kept][:, free],
            lower=model.lower[kept] - used,
            upper=model.upper[kept] - used,
            lb=np.where(has_hole, given.lb, lo)[free],
            ub=np.where(has_hole, given.ub, hi)[free],
            integrality=np.where(has_hole, given.integrality, model.integer)[free],
            names=None,
            units=given.units[free],
            scales=np.broadcast_to(given.scales, model.n)[free],
            inherited=model.allowed[kept],
            accepts=lambda z: model.rules.accepts(whole_point(z, free, fixed)),
        )
        return Part(BoxModel(problem), free, fixed, constant)

    @cached_property
    def _random(self) -> np.random.Generator:
        return np.random.default_rng(self._seed)

    @cached_property
    def _propagator(self) -> Propagator:
        return new_propagator(self._model, exact=True)

    @cached_property
    def _presolved(self) -> Presolved:
        """The model's problem with its units and its gap floor, which its parts keep."""
        problem = Presolved.of(self._model.problem)
        problem.accepts = self._model.rules.accepts
        return problem

    @cached_property
    def _ties(self) -> Sparse:
        """The rows' pattern, with each entry the weaker the longer its row and its column are."""
        model = self._model
        ties = model.A.copy()
        in_column = np.bincount(ties.indices, minlength=model.n)[ties.indices]
        ties.data = 1.0 / np.sqrt(np.diff(ties.indptr)[model.row_of] * in_column)
        return ties
