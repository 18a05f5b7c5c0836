"""Measuring each continuous variable in its own unit, so that its values are of an ordinary size.

Units are powers of two, so the scaled problem is exactly the given one.
"""

from dataclasses import dataclass

import numpy as np

from qbb.model.arrays import Floats
from qbb.model.feasibility import Feasibility
from qbb.model.problem import Presolved, Problem, units_of
from qbb.model.units import SMALL, in_units, power_of_two_below
from qbb.model.variables import Domains


@dataclass(frozen=True)
class Scaling:
    """x = `units` * z for a point z of `problem`."""

    original: Problem
    problem: Problem
    units: Floats

    def postsolve(self, z: Floats) -> Floats:
        return self.units * z

    def project(self, x: Floats) -> Floats:
        return x / self.units

    def inherit(self, priorities: Floats) -> Floats:
        return priorities


def scale_columns(problem: Problem) -> Scaling | None:
    """Return the problem in its variables' units, or None if it is written in them already."""
    has_constant = ((problem.lb >= problem.ub) & (problem.integrality % 2 == 0)).any()
    if not has_constant and (units_of(problem) == 1.0).all():
        return None
    rules = Feasibility(problem)
    units = rules.units * _scales_of_constants(problem, rules.domains)
    if (units == 1.0).all():
        return None
    scaled = Presolved.of(problem)
    scaled.Q = in_units(problem.Q, units, units)
    scaled.A = in_units(problem.A, np.ones(problem.lower.size), units)
    scaled.c = problem.c * units
    scaled.lb = problem.lb / units
    scaled.ub = problem.ub / units
    scaled.scales = problem.scales * units
    scaled.units = np.ones(units.size)
    scaled.accepts = lambda z: rules.accepts(units * z)
    return Scaling(problem, scaled, units)


def _scales_of_constants(problem: Problem, d: Domains) -> Floats:
    """Return a scale below 1 for each fixed continuous variable that is tiny, or is 0 with huge
    entries in Q. A proof keeps such a variable, and its entries would spoil the others' scaling."""
    constant = ~d.integer & (d.lo == d.hi)
    scales = np.ones(constant.size)
    if constant.any():
        largest = (abs(problem.Q) + abs(problem.Q.T)).max(axis=1).toarray().ravel()
        size = np.where(d.lo == 0.0, 1.0 / np.sqrt(np.maximum(largest, 1.0)), np.abs(d.lo))
        small = constant & (size < SMALL)
        scales[small] = power_of_two_below(size[small])
    return scales
