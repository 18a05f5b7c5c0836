"""Multipliers chosen for the CHR bound, where the SDP chose them for the continuous one.

At any one point the reformulated objective is linear in the multipliers. The CHR bound is the least
of these over the hull, so it is concave in them.
"""

import math
from dataclasses import dataclass

import numpy as np

from qbb.binary.bounds.workspace import ActiveSet
from qbb.binary.form.standard import StandardForm
from qbb.binary.sdp.affine import affine_set
from qbb.binary.sdp.methods import paper_sdp
from qbb.binary.sdp.repair import ConvexObjective, blend
from qbb.model.arrays import Floats
from qbb.model.options import BoundOptions
from qbb.runtime.limits import Limits
from qbb.study.hull import HullRun, hull_run

_FIRST_STEP = 0.05  # down from a factor of 1 ...
_STEP_GROWTH = 3.0  # ... and growing by this, until the best factor is bracketed
_MOST_FACTORS = 10  # each costs a whole CHR run
_LEAST_GAIN = 1e-3  # a gain below this share of the gap is not pursued, ...
_NOISE = 1e-6  # ... nor one below this share of the bound, which is the SDPs' accuracy


@dataclass(frozen=True)
class MultiplierTrial:
    convex: ConvexObjective
    trial: HullRun
    factor: float = 1.0
    climbed: int = 0  # the step of dual ascent that it came from


@dataclass(frozen=True)
class _Line:
    """For every factor t, the CHR bound is at most `height + slope * t`."""

    factor: float
    height: float
    slope: float


class MultiplierSearch:
    """Tries objectives, each from the vertices of the best so far, and remembers them all."""

    def __init__(
        self, form: StandardForm, options: BoundOptions, vertices: ActiveSet | None
    ) -> None:
        self._form, self._options, self._vertices = form, options, vertices
        self._cuts: list[Floats] = []
        self._normals = affine_set(form.rows).normals if options.climb else None
        self.trials: list[HullRun] = []
        self.best: MultiplierTrial | None = None
        self.sdp_iterations, self.sdp_seconds = 0, 0.0

    def attempt(
        self, convex: ConvexObjective, limits: Limits, factor: float = 1.0, climbed: int = 0
    ) -> HullRun:
        vertices = self.best.trial.vertices if self.best else self._vertices
        trial = hull_run(self._form, convex, self._options, limits, vertices)
        self.trials.append(trial)
        if self.best is None or trial.lower > self.best.trial.lower:
            self.best = MultiplierTrial(convex, trial, factor, climbed)
        if trial.z is not None and self._normals is not None:
            self._cuts.append(_cut(self._form, self._normals, convex, trial.z))
        return trial

    def scale(self, plain: ConvexObjective, full: ConvexObjective, limits: Limits) -> None:
        """Search the factors from 0, which is `plain`, to 1. The slope of the bound at a factor is
        the difference of the two objectives at the CHR point there."""
        rising: _Line | None = None
        falling: _Line | None = None
        factor = 1.0
        for _ in range(_MOST_FACTORS):
            z = self.attempt(blend(plain, full, factor), limits.portion(0.5), factor).z
            if z is None or limits.reached():
                return
            line = _Line(factor, plain.at(z), full.at(z) - plain.at(z))
            rising, falling = (line, falling) if line.slope >= 0.0 else (rising, line)
            if falling is None or falling.factor == 0.0:
                return
            if rising is None:
                factor = max(1.0 - max(_STEP_GROWTH * (1.0 - factor), _FIRST_STEP), 0.0)
                continue
            factor = (falling.height - rising.height) / (rising.slope - falling.slope)
            inside = rising.factor < factor < falling.factor
            if not inside or not self._worth(rising.height + rising.slope * factor):
                return

    def climb(self, limits: Limits) -> None:
        """Dual ascent: solve the SDP again with the tangent planes at the CHR points as rows.

        Each plane holds on the whole hull, and lifts the continuous bound of its own objective to
        its CHR bound. So the new SDP's value is at least the best CHR bound so far, and the CHR
        bound of its multipliers is at least that value. Only the multipliers are used, so an
        inexact plane cannot make a bound wrong.
        """
        name, steps = self._options.reformulation, int(self._options.climb)
        for step in range(1, steps + 1):
            if not self._cuts or not self._worth(min(trial.value for trial in self.trials)):
                return
            clock = limits.portion(0.5 / (steps + 1 - step))
            found = paper_sdp(self._form, name, clock.seconds_left, self._cuts)
            self.sdp_seconds += clock.seconds()
            if found is None or limits.reached():
                return
            self.sdp_iterations += found.iterations
            self.attempt(found.convex, limits.portion(1.0 / (steps + 1 - step)), climbed=step)

    def _worth(self, hoped: float) -> bool:
        """Whether a bound of `hoped` would be clearly better than the best one."""
        assert self.best is not None
        lower, value = self.best.trial.lower, min(trial.value for trial in self.trials)
        gap = value - lower if value < math.inf else 0.0
        return hoped - lower > max(_LEAST_GAIN * gap, _NOISE * abs(lower))


def _cut(form: StandardForm, normals: Floats, convex: ConvexObjective, z: Floats) -> Floats:
    """gradient @ (x* - x) <= 0, as a row on (1, x), without its part across the equality rows."""
    gradient = (convex.hessian @ z + convex.linear)[form.position]
    gradient -= normals @ (normals.T @ gradient)
    gradient /= np.linalg.norm(gradient) or 1.0
    return np.concatenate([[gradient @ z[form.position]], -gradient])
