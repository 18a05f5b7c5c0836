"""The user's branching priorities, as one number for each variable."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qbb.model.arrays import Floats, real_array
from qbb.model.errors import InputError
from qbb.model.priorities import NamedPriorities
from qbb.model.problem import Problem
from qbb.plant.gqap import Gqap


def priorities_of(problem: Problem, given: Any) -> Floats:
    """Return each variable's priority, from a sequence or from a dict by name or label.

    A dict gives 0 to what it leaves out. For a GQAP either may be by facility.
    """
    plant = problem.plant if isinstance(problem, Gqap) else None
    if isinstance(given, Mapping) or hasattr(given, "to_dict"):
        facilities = () if plant is None else plant.facility_names or range(len(plant.flow))
        return _by_name(problem, facilities, given)
    n = problem.c.size
    numbers = real_array("priorities", given)
    if numbers.shape == (n,):
        return numbers
    if plant is None:
        raise InputError(f"priorities must have {n} entries, but their shape is {numbers.shape}")
    placements = plant.installation
    if numbers.shape not in ((placements.size,), (len(placements),), placements.shape):
        raise InputError(
            f"priorities must have {n} entries, or {len(placements)} for the facilities, but their "
            f"shape is {numbers.shape}"
        )
    by_placement = np.repeat(numbers.ravel(), placements.size // numbers.size)
    return np.pad(by_placement, (0, n - placements.size))


def _by_name(problem: Problem, facilities: Sequence[Any], given: Any) -> Floats:
    priorities = NamedPriorities(problem, facilities)
    for name, given_number in given.items():
        place = priorities.names.find(name, "priorities")
        number = real_array(f"the priority of {name!r}", given_number)
        if number.ndim:
            raise InputError(f"the priority of {name!r} must be one number")
        priorities.give(place, float(number))
    return priorities.numbers
