"""Indicator constraints and special ordered sets, as they were written."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from qbb.model.arrays import Flags, Floats, Ints, Sparse


class Indicators(NamedTuple):
    """`lower[k] <= A[k] @ x <= upper[k]` must hold if the variable `switch[k]` is `value[k]`."""

    names: tuple[str, ...]
    switch: Ints
    value: Ints
    A: Sparse
    lower: Floats
    upper: Floats


class IndicatorSides(NamedTuple):
    """The indicators' finite sides as `A @ x <= upper`: first the upper ones, then the lower."""

    indicator: Ints  # that each belongs to
    switch: Ints
    value: Ints
    A: Sparse
    upper: Floats


class Sos(NamedTuple):
    """Only the members in one *window*, which is `level` neighbours, may differ from 0."""

    name: str
    level: int
    members: Ints  # in the order of their weights

    @property
    def windows(self) -> int:
        """The number of windows. A set with only one restricts nothing."""
        return max(self.members.size - self.level + 1, 1)

    def window_of(self, x: Floats) -> int:
        """Return the first window that holds the last member which is not 0."""
        last = np.flatnonzero(x[self.members]).max(initial=0)
        return max(int(last) - self.level + 1, 0)

    def outside(self, window: int) -> Ints:
        """Return the members that this window leaves at 0."""
        return np.delete(self.members, slice(window, window + self.level))

    def holds_at(self, x: Floats) -> bool:
        return not x[self.outside(self.window_of(x))].any()


@dataclass(frozen=True, eq=False)
class Logic:
    """A problem's logical constraints. They are numbered with the indicators first."""

    indicators: Indicators
    sets: tuple[Sos, ...]

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (*self.indicators.names, *(one.name for one in self.sets))

    @cached_property
    def sides(self) -> IndicatorSides:
        """A switch's own term is left out where it is 0 whenever the row counts."""
        given = self.indicators
        uppers = np.flatnonzero(given.upper < np.inf)
        lowers = np.flatnonzero(given.lower > -np.inf)
        k = np.append(uppers, lowers)
        A = sp.vstack([given.A[uppers], -given.A[lowers]], format="csr")
        owner = np.repeat(k, np.diff(A.indptr))
        A.data[(A.indices == given.switch[owner]) & (given.value[owner] == 0)] = 0.0
        A.eliminate_zeros()
        upper = np.append(given.upper[uppers], -given.lower[lowers])
        return IndicatorSides(k, given.switch[k], given.value[k], A, upper)

    def set_at(self, k: int) -> Sos | None:
        """Return constraint k if it is a set."""
        place = k - len(self.indicators.names)
        return self.sets[place] if place >= 0 else None

    def label(self, k: int) -> str:
        """Return constraint k's kind and name, for a message."""
        one = self.set_at(k)
        name = self.names[k] if self.names[k].isprintable() else repr(self.names[k])
        return f"indicator {name}" if one is None else f"SOS{one.level} {name}"

    def variables(self) -> Ints:
        """Return the variables that some constraint mentions."""
        members = (one.members for one in self.sets)
        given = self.indicators
        return np.unique(np.concatenate([given.switch, given.A.indices, *members]))

    def only(self, chosen: Flags) -> "Logic":
        """Return the chosen constraints."""
        given = self.indicators
        k = np.flatnonzero(chosen[: len(given.names)])
        names = tuple(given.names[i] for i in k)
        indicators = Indicators(
            names, given.switch[k], given.value[k], given.A[k], given.lower[k], given.upper[k]
        )
        sets = (self.sets[i] for i in np.flatnonzero(chosen[len(given.names) :]))
        return Logic(indicators, tuple(sets))

    def in_order(self, order: Ints) -> "Logic":
        """Return the constraints for a problem whose variable k is this one's `order[k]`."""
        given = self.indicators
        place = np.zeros(given.A.shape[1], np.int64)
        place[order] = np.arange(order.size)
        return replace(
            self,
            indicators=given._replace(switch=place[given.switch], A=given.A[:, order]),
            sets=tuple(one._replace(members=place[one.members]) for one in self.sets),
        )

    def numbers(self) -> Iterator[Any]:
        """Yield every number of the constraints, for a digest."""
        given = self.indicators
        A = given.A.sorted_indices()
        yield [len(given.names), len(self.sets)]
        yield from (given.switch, given.value, given.lower, given.upper)
        yield from (A.indptr, A.indices, A.data)
        for one in self.sets:
            yield [one.level, one.members.size, *one.members]
