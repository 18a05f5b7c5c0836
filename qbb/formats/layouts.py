"""A plant's layout from a file, to start from: today's, or an earlier answer."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from qbb.formats.plant import FACILITY, SITE
from qbb.formats.sheets import Sheet, key
from qbb.formats.tables import Things, as_list
from qbb.formats.text import quoted
from qbb.model.arrays import Floats
from qbb.model.errors import InputError
from qbb.model.gqap import Gqap
from qbb.model.layouts import shown_names
from qbb.model.names import not_one_of


class _Layout:
    """The plant may have changed since an `earlier` answer, so what it lacks is left out of one."""

    def __init__(self, problem: Gqap, earlier: bool) -> None:
        self._things = list(map(Things, ("facility", "site"), shown_names(problem.plant)))
        self._x, self._earlier = np.zeros(problem.plant.installation.shape), earlier
        self._lacking: list[str] = []

    def find(self, axis: int, name: str) -> int | None:
        things = self._things[axis]
        if (place := things.get(name)) is None:
            self._lacking.append(not_one_of(name, things.thing, things.names))
            if not self._earlier:
                raise InputError(self._lacking[-1])
        return place

    def put(self, i: int | None, k: int | None) -> None:
        if i is not None and k is not None:
            if self._x[i].any():
                raise InputError(f"{quoted(self._things[0].names[i])} is placed twice")
            self._x[i, k] = 1.0

    def point(self) -> Floats:
        if not self._x.any():
            raise InputError("it places no facility of this plant at one of its sites")
        for cause in list(dict.fromkeys(self._lacking))[:10]:
            warnings.warn(f"left out of the start: {cause}", UserWarning, stacklevel=2)
        return self._x.ravel()


def layout_by_name(problem: Gqap, sites: Mapping[str, Any], earlier: bool) -> Floats:
    layout = _Layout(problem, earlier)
    for facility, site in sites.items():
        layout.put(layout.find(0, facility), layout.find(1, str(site)))
    return layout.point()


def layout_on_sheet(problem: Gqap, sheet: Sheet, earlier: bool) -> Floats | None:
    """None if the sheet has no columns of facilities and sites. Of a list, the first is taken."""
    if (listed := as_list(sheet, [FACILITY, SITE])) is None:
        return None
    layout = _Layout(problem, earlier or "format_version" in listed.others)
    rank, (first, second) = listed.others.get("solution"), listed.keys
    for row in listed.rows:
        if row.at(second) is None or (rank is not None and key(row.at(rank)) != "1"):
            continue
        facility, site = sheet.text(row, first, "the facility"), sheet.text(row, second, "the site")
        column = first
        try:
            i, column = layout.find(0, facility), second
            layout.put(i, layout.find(1, site))
        except InputError as error:
            raise sheet.error(error, row, column) from None
    return layout.point()
