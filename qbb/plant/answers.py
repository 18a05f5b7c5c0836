"""A plant's layout as the tables and the JSON fields of an answer."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from qbb.files.json import plain
from qbb.model.arrays import Floats
from qbb.model.assignment import Assignment
from qbb.plant.costs import rented
from qbb.plant.gqap import Gqap
from qbb.plant.layouts import (
    Change,
    cost_parts,
    moves_between,
    shown_names,
    site_loads,
    site_of_each,
)

LAYOUT_HEADERS = {
    "layout": ("facility", "site"),
    "loads": ("site", "resource", "load", "capacity"),
    "rented": ("site", "resource", "amount", "price", "cost"),
    "moves": ("facility", "from", "to"),
}


class LayoutForm:
    """Shows a point as each facility's site. It is the plant's `qbb.formats.answers.PointForm`."""

    def __init__(self, problem: Gqap) -> None:
        self._problem = problem
        self._plant = problem.plant
        self._names = shown_names(problem.plant)

    def table_names(self, has_start: bool) -> list[str]:
        names = ["layout", "loads"]
        if self._plant.overflows:
            names.append("rented")
        if has_start or self._plant.current:
            names.append("moves")
        return names

    def tables(self, x: Floats) -> dict[str, list[tuple[Any, ...]]]:
        tables = {
            "layout": [LAYOUT_HEADERS["layout"], *self.pairs(x)],
            "loads": [LAYOUT_HEADERS["loads"], *self._loads(x)],
        }
        if self._plant.overflows:
            tables["rented"] = [LAYOUT_HEADERS["rented"], *self._rented(x)]
        return tables

    def pairs(self, x: Floats) -> list[tuple[str, Any]]:
        sites = [self._names.sites[k] for k in site_of_each(self._problem, x)]
        return list(zip(self._names.facilities, sites, strict=True))

    def cost_parts(self, x: Floats) -> dict[str, float]:
        return cost_parts(self._problem, x)

    def differences(self, first: Floats, x: Floats) -> list[str]:
        at = "at" if self._plant.named else "at site"
        moves = moves_between(self._problem, first, x)
        return [f"{move.facility} {at} {move.after}" for move in moves]

    def assignment_fields(self, assignment: Assignment) -> dict[str, Any]:
        if not self._plant.named:
            return asdict(assignment)
        sites = [self._names.sites[k] for k in assignment.sites]
        by_name = dict(zip(self._names.facilities, sites, strict=True))
        return asdict(assignment) | {
            "site_names": self._names.sites,
            "by_name": by_name,
            "costs": assignment.costs,
            "open_sites": assignment.open_sites,
            "moves": [move._asdict() for move in assignment.moves],
            "rented": [rental._asdict() for rental in assignment.rented],
            "binding": [rule._asdict() for rule in assignment.binding],
        }

    def placements(self, x: Floats, change: Change | None) -> Iterator[tuple[Any, ...]]:
        """Yield a header, and a row for each facility with the loads of its site."""
        sites = site_loads(self._problem, x)
        before = {move.facility: move.before for move in change.moves} if change else {}
        prefixes = [f"{name} " for name in self._plant.resource_names or ()] or [""]
        titles = [f"site {prefix}{what}" for prefix in prefixes for what in ("load", "capacity")]
        if change:
            titles.insert(0, "moved from")
        yield *LAYOUT_HEADERS["layout"], *titles
        for facility, k in zip(self._names.facilities, site_of_each(self._problem, x), strict=True):
            pairs = zip(sites[k].loads, sites[k].capacities, strict=True)
            amounts = [plain(amount) for pair in pairs for amount in pair]
            moved_from = [before.get(facility)] if change else []
            yield facility, sites[k].site, *moved_from, *amounts

    def _loads(self, x: Floats) -> Iterator[tuple[Any, ...]]:
        for site in site_loads(self._problem, x):
            amounts = zip(self._plant.resources, site.loads, site.capacities, strict=True)
            for resource, load, capacity in amounts:
                yield site.site, resource, plain(load), plain(capacity)

    def _rented(self, x: Floats) -> Iterator[tuple[Any, ...]]:
        """Yield a row for all that may be rented, with 0 for what is not."""
        amounts = rented(self._plant, self._problem.placed(x)).tolist()
        for (r, k, _, price), amount in zip(self._plant.overflows, amounts, strict=True):
            numbers = map(plain, (amount, price, amount * price))
            yield self._names.sites[k], self._plant.resources[r], *numbers


def named_layout(problem: object) -> LayoutForm | None:
    """Return the form of a plant with names. Any other problem's `.csv` and `.json` hold values."""
    return LayoutForm(problem) if isinstance(problem, Gqap) and problem.plant.named else None


def change_fields(change: Change) -> dict[str, Any]:
    """Return a change as JSON has it."""
    return vars(change) | {"moves": [move._asdict() for move in change.moves]}
