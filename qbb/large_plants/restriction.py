"""A large plant whose rules leave few enough placements for a tree."""

from dataclasses import dataclass

import numpy as np

from qbb.large_plants.form import UnitForm
from qbb.model.arrays import Floats, Ints
from qbb.model.problem import Problem, in_variables, rows
from qbb.plant.gqap import Gqap, products_of

_SECONDS_A_PAIR = 3e-7  # of placements, for the stages before a tree, which no limit cuts short


@dataclass(frozen=True)
class AllowedPlacements:
    """The `problem` has the `kept` ones of the plant's `size` variables. The others are 0."""

    problem: Problem
    kept: Ints
    size: int

    def postsolve(self, z: Floats) -> Floats:
        x = np.zeros(self.size)
        x[self.kept] = z
        return x

    def project(self, x: Floats) -> Floats:
        return x[self.kept]

    def inherit(self, priorities: Floats) -> Floats:
        return priorities[self.kept]


def allowed_placements(problem: Gqap, seconds: float) -> AllowedPlacements | None:
    """Return the problem in the placements that are allowed, or None if there are none, or still
    too many, or too many to set a tree up in these seconds."""
    form = UnitForm(problem)
    if not form.suits_a_tree:
        return None
    allowed = form.allowed[form.unit_of]
    kept = np.append(np.flatnonzero(allowed), np.arange(allowed.size, problem.c.size))
    if _SECONDS_A_PAIR * kept.size**2 > seconds:
        return None
    smaller = in_variables(
        problem,
        products_of(problem.plant, allowed),
        problem.c[kept],
        rows(problem.A[:, kept], problem.lower, problem.upper),
        problem.offset,
        bounds=(problem.lb[kept], problem.ub[kept]),
        integrality=problem.integrality[kept],
    )
    return AllowedPlacements(smaller, kept, problem.c.size)
