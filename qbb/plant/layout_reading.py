"""A plant's layout from a file, to start from: today's, or an earlier answer."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from qbb.files.books import LazySheet
from qbb.files.tables import as_list
from qbb.files.text import quoted
from qbb.model.arrays import Floats
from qbb.model.errors import InputError
from qbb.model.names import NameIndex, name_key, not_one_of
from qbb.model.problem import Problem
from qbb.plant.gqap import Gqap
from qbb.plant.layouts import shown_names
from qbb.plant.sheets.columns import FACILITY
from qbb.plant.sheets.rules import SITES

_MOST_WARNINGS = 10


class _Layout:
    """A layout that is filled in by name.

    The plant may have changed since an `earlier` answer, so the names that it lacks are left out
    of such an answer, and not refused.
    """

    def __init__(self, problem: Gqap, earlier: bool) -> None:
        names = shown_names(problem.plant)
        self.facilities = NameIndex("facility", names.facilities)
        self.sites = NameIndex("site", names.sites)
        self._problem = problem
        self._x = np.zeros(problem.plant.installation.shape)
        self._earlier = earlier
        self._left_out: list[str] = []

    def find(self, index: NameIndex, name: str) -> int | None:
        if not self._earlier:
            return index.find(name)
        if name not in index:
            self._left_out.append(not_one_of(name, index.thing, index.names))
        return index.get(name)

    def put(self, i: int | None, k: int | None) -> None:
        if i is None or k is None:
            return
        if self._x[i].any():
            raise InputError(f"{quoted(self.facilities.names[i])} is placed twice")
        self._x[i, k] = 1.0

    def point(self) -> Floats:
        if not self._x.any():
            raise InputError("it places no facility of this plant at one of its sites")
        for cause in list(dict.fromkeys(self._left_out))[:_MOST_WARNINGS]:
            warnings.warn(f"left out of the start: {cause}", UserWarning, stacklevel=2)
        return self._problem.point(self._x)


def layout_in_json(problem: Problem, fields: dict[str, Any]) -> Floats | None:
    """Return the layout of an earlier answer, or of an object of sites by facility, if it is
    one."""
    if not isinstance(problem, Gqap):
        return None
    if "format_version" not in fields:
        facilities = NameIndex("facility", shown_names(problem.plant).facilities)
        has_facilities = any(name in facilities for name in fields)
        return _layout_by_name(problem, fields, earlier=False) if has_facilities else None
    assignment = fields.get("assignment")
    sites = assignment.get("by_name") if isinstance(assignment, dict) else None
    if problem.plant.named and isinstance(sites, dict):
        return _layout_by_name(problem, sites, earlier=True)
    return None


def _layout_by_name(problem: Gqap, sites: Mapping[str, Any], earlier: bool) -> Floats:
    """Return the point that puts each facility at its site in `sites`."""
    layout = _Layout(problem, earlier)
    for facility, site in sites.items():
        layout.put(layout.find(layout.facilities, facility), layout.find(layout.sites, str(site)))
    return layout.point()


def layout_on_sheet(problem: Problem, source: LazySheet, earlier: bool) -> Floats | None:
    """Return the sheet's first layout of a plant, or None if it has no facilities and sites."""
    if not isinstance(problem, Gqap):
        return None
    sheet = source.read()
    table = as_list(sheet, [FACILITY, SITES])
    if table is None:
        return None
    layout = _Layout(problem, earlier or "format_version" in table.others)
    rank = table.others.get("solution")
    facility_column, site_column = table.keys

    for row in table.rows:
        if rank is not None and name_key(row.at(rank)) != "1":
            continue
        if sheet.cell(row, site_column) is None:
            continue
        facility = sheet.text(row, facility_column, "the facility")
        site = sheet.text(row, site_column, "the site")
        try:
            i = layout.find(layout.facilities, facility)
        except InputError as error:
            raise sheet.error(error, row, facility_column) from None
        try:
            layout.put(i, layout.find(layout.sites, site))
        except InputError as error:
            raise sheet.error(error, row, site_column) from None
    return layout.point()
