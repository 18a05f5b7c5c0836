"""Indicators and special ordered sets, as a reader collects them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qbb.files.text import quoted
from qbb.formats.stand_in import Rows
from qbb.model.errors import InputError
from qbb.model.logic import Indicators, Logic, Sos


class Switch(NamedTuple):
    """A row counts only where this 0-1 variable has this value."""

    variable: int
    value: int


class OpenSet:
    """A special ordered set whose members are still being listed."""

    def __init__(self, name: str, level: int) -> None:
        self.name = name
        self.level = level
        self.weights: dict[int, float] = {}  # by variable
        self._taken: set[float] = set()

    def add(self, variable: int, name: str, weight: float) -> None:
        if variable in self.weights:
            raise InputError(f"the set {quoted(self.name)} has {quoted(name)} twice")
        if weight in self._taken and self.level > 1:
            raise InputError(
                f"two members of the set {quoted(self.name)} have the weight {weight:g}, so their "
                f"order is unclear; give {quoted(name)} another"
            )
        self.weights[variable] = weight
        self._taken.add(weight)

    def closed(self) -> Sos:
        members = sorted(self.weights, key=self.weights.__getitem__)
        return Sos(self.name, self.level, np.array(members, np.int64))


class LogicBuilder:
    """An indicator is first collected as an ordinary row, and `switches` marks it."""

    def __init__(self) -> None:
        self.switches: dict[int, Switch] = {}  # by row
        self.sets: list[OpenSet] = []

    def open_set(self, name: str | None, level: int) -> OpenSet:
        self.sets.append(OpenSet(name or f"s{len(self.sets) + 1}", level))
        return self.sets[-1]

    def variables(self) -> set[int]:
        """Return the switches and the members of the sets."""
        members = {j for one in self.sets for j in one.weights}
        return members | {switch.variable for switch in self.switches.values()}

    def logic(self, rows: Rows, row_names: Sequence[str]) -> Logic | None:
        """Return the logical constraints, if there are any. `rows` includes the indicators'."""
        sets = tuple(one.closed() for one in self.sets if one.weights)
        if not self.switches and not sets:
            return None
        marked = sorted(self.switches)
        switch, value = np.array([self.switches[r] for r in marked], np.int64).reshape(-1, 2).T
        names = tuple(row_names[r] for r in marked)
        if (never := (rows.lower[marked] == np.inf) | (rows.upper[marked] == -np.inf)).any():
            name = quoted(names[never.argmax()])
            raise InputError(f"the indicator {name} has an infinite side that no point can meet")
        A = rows.A[marked]
        A.eliminate_zeros()
        indicators = Indicators(names, switch, value, A, rows.lower[marked], rows.upper[marked])
        return Logic(indicators, sets)
