"""Branching priorities that are given by name, from a file or from Python."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qbb.model.errors import InputError
from qbb.model.names import NameIndex
from qbb.model.problem import Problem, names_of


class NamedPriorities:
    """Collects a number for each variable, which is 0 until one is given.

    A variable goes by its name or its label. In a plant each of the `facilities` stands for its
    variables, and in any other problem a variable may also go by its position.
    """

    def __init__(self, problem: Problem, facilities: Sequence[Any] = ()) -> None:
        n = problem.c.size
        names: list[Any] = list(names_of(problem))
        self._variables = [slice(j, j + 1) for j in range(n)]
        if problem.labels:
            names += problem.labels
            self._variables *= 2
        if facilities:
            sites = len(vars(problem)["plant"].distance)  # further variables follow the placements
            names += facilities
            self._variables += [
                slice(start, start + sites) for start in range(0, len(facilities) * sites, sites)
            ]
            self.names = NameIndex("facility or a variable", names)
        else:
            self.names = NameIndex("variable", names, positions=n)
        self.numbers = np.zeros(n)
        self._given: set[int] = set()

    def give(self, place: int, priority: float) -> None:
        """Set the priority of what has this position among the `names`."""
        if place in self._given:
            raise InputError(f"{self.names.names[place]!r} has a second priority")
        self._given.add(place)
        self.numbers[self._variables[place]] = priority
