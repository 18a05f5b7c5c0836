"""Points in a library's own terms, which lack the variables that the library adds."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from qbb.model.arrays import Floats
from qbb.model.errors import InputError, NumericalError
from qbb.model.options import Options
from qbb.model.problem import Problem, nearest_allowed, with_fields
from qbb.model.result import Status

# What the rows are widened by, in turn. Another solver's point may miss them by a little.
_WIDENINGS = (0.0, 1e-9, 1e-7, 1e-5)


class Converted(Problem):
    """A problem that was a library's model. Its `reader` gets a point in that library's terms, and
    returns it with NaN for each variable that the library added. Anything else it returns as it is.
    """

    reader: Callable[[Any], Any]

    @classmethod
    def of(cls, problem: Problem, reader: Callable[[Any], Any]) -> "Converted":
        result = cls.__new__(cls)
        vars(result).update(vars(problem), reader=reader)
        return result

    def as_point(self, name: str, given: Any) -> Any:
        x = self.reader(given)
        if x is given:
            return super().as_point(name, given)
        return np.where(np.isnan(x), completed(self, x, _WIDENINGS), x)


def completed(
    problem: Problem, x: Floats, widenings: tuple[float, ...] = (0.0,), seconds: float | None = None
) -> Floats:
    """Return x within its domains, and with the best value for each continuous variable that is
    NaN. A missing integer, and a variable for which no value fits, is as near 0 as it can be."""
    missing = np.isnan(x) & (problem.integrality == 0)
    x = nearest_allowed(problem, np.nan_to_num(x, posinf=0.0, neginf=0.0))
    if not missing.any():
        return x
    from qbb.solver.solve import run

    used = abs(problem.A) @ missing > 0.0
    for widening in widenings:
        rest = with_fields(
            problem,
            A=problem.A[used],
            lower=problem.lower[used] - widening,
            upper=problem.upper[used] + widening,
            lb=np.where(missing, problem.lb, x),
            ub=np.where(missing, problem.ub, x),
        )
        with suppress(InputError, NumericalError):
            result = run(rest, Options(threads=1, gap=0.0, time_limit=seconds))[0]
            if result.status == Status.INTERRUPTED:
                raise KeyboardInterrupt
            if result.x is not None:
                return result.x
    return x


def value_in(values: Any, key: Any, name: str) -> Any:
    """Return a variable's value from a mapping."""
    if (value := values.get(key)) is None:
        raise InputError(f"there is no value for the variable {name!r}")
    return value
