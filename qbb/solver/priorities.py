"""The user's branching priorities, as one number for each variable."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qbb.model.arrays import Floats, real_array
from qbb.model.errors import InputError
from qbb.model.gqap import Gqap
from qbb.model.problem import Problem, names_of


def read_priorities(problem: Problem, given: Any) -> Floats:
    """A sequence, or a dict by name or label that gives 0 to the rest. For a GQAP either may be by
    facility."""
    n = problem.c.size
    sites = problem.plant.installation.shape[1] if isinstance(problem, Gqap) else 1
    if isinstance(given, Mapping) or hasattr(given, "to_dict"):
        places, numbers = _places(problem, sites), np.zeros(n)
        for name, number in given.items():
            if name not in places:
                raise InputError(f"priorities name {name!r}, which the problem does not have")
            if (one := real_array(f"the priority of {name!r}", number)).ndim:
                raise InputError(f"the priority of {name!r} must be one number")
            numbers[places[name]] = one
    else:
        numbers = real_array("priorities", given)
    if numbers.shape not in ((n,), (n // sites,), (n // sites, sites)):
        also = f", or {n // sites} for the facilities" if sites > 1 else ""
        raise InputError(
            f"priorities must have {n} entries{also}, but their shape is {numbers.shape}"
        )
    return np.repeat(numbers.ravel(), n // numbers.size)


def _places(problem: Problem, sites: int) -> dict[Any, int | slice]:
    places: dict[Any, int | slice] = {j: j for j in range(problem.c.size) if sites == 1}
    for names in (names_of(problem), problem.labels or ()):
        places |= {name: j for j, name in enumerate(names)}
    if isinstance(problem, Gqap):
        facilities = problem.plant.facility_names or range(problem.c.size // sites)
        places |= {name: slice(i * sites, (i + 1) * sites) for i, name in enumerate(facilities)}
    return places
