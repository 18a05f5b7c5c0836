"""What all parts of a plant's report need to know of its layout."""

import numpy as np

from qbb.files.text import printable
from qbb.model.assignment import Assignment
from qbb.model.result import Result
from qbb.plant import costs
from qbb.plant.gqap import Gqap
from qbb.plant.layouts import Change, change_from, shown_names


class ShownLayout:
    """A plant's layout, and the `change` to it from a start or else from today's layout.

    Facility i is at site `at[i]`, and was at `before[i]`, or at -1. `then` says when that was.
    The names are printable, and the `loads` and what is `rented` go by resource and site.
    """

    def __init__(
        self, problem: Gqap, result: Result, layout: Assignment, change: Change | None
    ) -> None:
        from_today = change_from(problem, None, result.x)
        self.problem = problem
        self.plant = problem.plant
        self.result = result
        self.layout = layout
        self.change = change or from_today
        self.then = "today" if self.change == from_today else "at the start"
        names = shown_names(problem.plant)
        self.facilities = list(map(printable, names.facilities))
        self.sites = list(map(printable, names.sites))
        self.at = np.array(layout.sites)
        self.before = self.at.copy()
        facility = {name: i for i, name in enumerate(names.facilities)}
        site = {name: k for k, name in enumerate(names.sites)}
        for move in self.change.moves if self.change else ():
            self.before[facility[move.facility]] = site.get(move.before, -1)
        placed = self.at[:, None] == np.arange(len(site))
        self.loads = costs.loads(self.plant, placed.astype(float))
        self.rented = np.zeros(self.loads.shape)
        amounts = costs.rented(self.plant, placed.astype(float))
        for overflow, rented in zip(self.plant.overflows, amounts, strict=True):
            self.rented[overflow.resource, overflow.site] = rented

    def here(self, k: int) -> list[int]:
        """Return the facilities at site k."""
        return np.flatnonzero(self.at == k).tolist()
