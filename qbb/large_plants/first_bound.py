"""Gilmore and Lawler's bound for a plant that gets a tree, whose root may take many seconds."""

import math

import numpy as np

from qbb.large_plants.form import UnitForm
from qbb.large_plants.gilmore_lawler import GilmoreLawler
from qbb.large_plants.lagrangian import Lagrangian
from qbb.plant.gqap import Gqap
from qbb.runtime.limits import Limits

_MOST_WORK = 5e7  # for the duals
_SAME = 1e-12  # the share by which rounding may set two sums of the same products apart


def first_bound(problem: Gqap, limits: Limits) -> float:
    """Return a bound as for a minimum and with the offset, or -inf. It is left to the tree to show
    that there is no layout, and a plant that gets no tree has a search with this bound."""
    form = UnitForm(problem)
    if not form.allowed.any():
        return -math.inf
    if not (_has_only_its_traffic(problem) if problem.unformed is None else form.suits_a_tree):
        return -math.inf
    least = GilmoreLawler(form, *form.costs())
    for _ in least.strengthen():
        if limits.reached():
            break
    lagrangian = Lagrangian(form, least.costs, form.extra_cost)
    dearest = least.costs.max(axis=1, where=form.allowed, initial=-np.inf).sum()
    target = float(dearest + np.abs(form.extra_cost) @ form.extra_hi)
    for _ in range(math.ceil(_MOST_WORK / lagrangian.work_a_step)):
        lagrangian.step(target)
        if lagrangian.has_converged or limits.reached():
            break
    if lagrangian.bound > target:
        return -math.inf
    return math.nextafter(lagrangian.bound + form.sense * problem.offset, -math.inf)


def _has_only_its_traffic(problem: Gqap) -> bool:
    """Return whether Q is still that of the flows and distances, which a program may have
    replaced. Any other matrix gives another product with a random vector."""
    plant = problem.plant
    x = np.random.default_rng(0).uniform(1.0, 2.0, problem.c.size)
    placed = problem.placed(x)
    flow = plant.unit_cost * plant.flow
    others = 0, x.size - placed.size
    expected = np.pad((flow @ placed @ plant.distance.T).ravel(), others)
    sizes = np.pad((np.abs(flow) @ placed @ np.abs(plant.distance).T).ravel(), others)
    return bool((np.abs(problem.Q @ x - expected) <= _SAME * sizes).all())
