"""Whether the answers on one instance agree with the model, its known value and each other."""

import math
from collections.abc import Sequence

import numpy as np

from benchmarks.instances import Instance
from benchmarks.records import Run
from benchmarks.solvers import Model, Outcome

_ROW_TOLERANCE = 1e-5
_STRICT_TOLERANCE = 1e-7
_INTEGER_AGREEMENT = 2e-6
_MIXED_AGREEMENT = 2e-5  # a point may miss a row within a solver's tolerance, and gain by it


def value_of(model: Model, outcome: Outcome, strict: bool = False) -> float | None:
    """Return the objective at the outcome's point, or None unless it has a feasible one.

    If `strict`, the point may miss a row only by a small share of the row's own terms. A variable
    of 1e-9 that should be 0 can be worth much, and such a point refutes no other solver.
    """
    if outcome.x is None:
        return None
    x = np.where(model.integrality % 2 == 1, np.round(outcome.x), outcome.x)
    if strict:
        x = np.where(x == 0.0, x, np.clip(x, model.lb, model.ub))
    activity = model.A @ x
    terms = abs(model.A) @ np.abs(x)
    slack = _STRICT_TOLERANCE * terms if strict else _ROW_TOLERANCE * (1.0 + terms)
    in_rows = (model.lower - slack <= activity) & (activity <= model.upper + slack)
    in_bounds = np.isclose(x, np.clip(x, model.lb, model.ub), atol=_ROW_TOLERANCE)
    switched_off = (model.integrality > 1) & (x == 0.0)
    if not (in_rows.all() and (in_bounds | switched_off).all()):
        return None
    return float(x @ (model.Q @ x) + model.c @ x + model.offset)


def best_known(
    instance: Instance, model: Model, outcomes: Sequence[Outcome], stored: Sequence[Run] = ()
) -> float | None:
    """Return the best of the published value and the points that need no solver's tolerance."""
    values = [value_of(model, outcome, strict=True) for outcome in outcomes]
    values += [run.objective for run in stored if not run.loose]
    attained = [value for value in (*values, instance.known) if value is not None]
    return min(attained, key=lambda value: model.sense * value, default=None)


def excess(model: Model, outcome: Outcome, best: float | None, seconds: float) -> float:
    """Return the share by which the outcome's point after so many seconds was worse than `best`."""
    values = [value for found, value in outcome.incumbents if found <= seconds]
    if not values or best is None:
        return math.inf
    return round(max(0.0, model.sense * (values[-1] - best) / max(abs(best), 1e-9)), 8)


def faults(
    instance: Instance, model: Model, outcomes: Sequence[Outcome], stored: Sequence[Run] = ()
) -> list[str]:
    """Return what is wrong with each outcome, which is "" if nothing is.

    `stored` are the runs of the other arms on this instance, from an earlier time."""
    values = [value_of(model, outcome) for outcome in outcomes]
    best = best_known(instance, model, outcomes, stored)
    agreement = _INTEGER_AGREEMENT if model.integrality.all() else _MIXED_AGREEMENT

    def better(first: float | None, second: float | None) -> bool:
        if first is None or second is None:
            return False
        return model.sense * (second - first) > agreement * max(abs(first), 0.1)

    def fault(outcome: Outcome, value: float | None) -> str:
        if outcome.status.startswith("error"):
            return outcome.status
        if outcome.x is not None and value is None:
            return "an infeasible point"
        if better(best, outcome.bound):
            return "a bound beyond a known point"
        if instance.known_optimal and better(value, instance.known):
            return "a value beyond the published optimum"
        if outcome.status == "optimal" and better(best, value):
            return "an optimum worse than a known point"
        return ""

    return [fault(outcome, value) for outcome, value in zip(outcomes, values, strict=True)]
