"""A plant as the tables that `qbb.read` takes."""

import math
import os
from collections.abc import Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from qbb.files.book_writing import Tables, names_a_folder, table_path, write_folder, write_workbook
from qbb.files.books import LazySheet
from qbb.files.json import plain
from qbb.files.sheets import Sheet, csv_sheet, csv_text
from qbb.files.text import printable
from qbb.model.arrays import Flags, Floats
from qbb.model.errors import InputError
from qbb.plant.checks import unfilled_distance
from qbb.plant.gqap import Gqap
from qbb.plant.layouts import shown_names
from qbb.plant.plant import Plant
from qbb.plant.sheets.reading import read_plant

Rows: TypeAlias = list[Sequence[Any]]

HEADERS = {  # of the tables of rules and of further costs
    "opening": ("site", "cost"),
    "overflow": ("site", "resource", "most", "price"),
    "pin": ("facility", "site"),
    "forbid": ("facility", "site"),
    "allow": ("facility", "site"),
    "apart": ("facility", "other"),
    "together": ("facility", "other"),
    "spacing": ("facility", "other", "least", "most"),
    "constraints": ("constraint", "facility", "site", "weight", "least", "most"),
    "current": ("facility", "site"),
    "settings": ("setting", "value"),
}


def write_plant(path: str, plant: Plant) -> None:
    """Write a workbook, or a folder in which none of the tables is yet."""
    tables = plant_tables(plant)
    as_csv = names_a_folder(path)
    try:
        _require_same_plant(tables, as_csv)
    except InputError as error:
        raise InputError(f"{printable(path)}: sheets cannot hold this plant: {error}") from None
    if as_csv:
        require_new_files([table_path(path, name) for name in tables])
        write_folder(path, tables)
    else:
        write_workbook(path, tables)


def require_new_files(paths: Sequence[str]) -> None:
    """Refuse to write over a plant's file, which may have been filled in by hand."""
    for path in paths:
        if os.path.isfile(path) and os.path.getsize(path):
            raise InputError(f"{printable(path)} exists; remove it, or give another name")


def plant_tables(plant: Plant) -> Tables:
    """Return every table of a plant. One that the plant does not use has only its header."""
    facilities, sites = shown_names(plant)
    costs = _matrix("facility", sites, facilities, plant.installation)
    tables = {
        **_things(plant),
        "flows": _flows(plant.unit_cost * plant.flow, facilities),
        **_geometry(plant, sites),
        "installation": costs if plant.installation.any() else [("facility", "site", "cost")],
    }
    rules = _rules(plant)
    return tables | {name: [header, *rules[name]] for name, header in HEADERS.items()}


def _things(plant: Plant) -> dict[str, Rows]:
    """Return the tables of the facilities, of the sites, and of the weights that differ by site."""
    facilities, sites = shown_names(plant)
    is_qap = plant.one_to_a_site and not plant.resource_names and len(facilities) <= len(sites)
    resources = [] if is_qap else list(plant.resources)
    weights = plant.weights[: len(resources)]
    needs = [*weights[:, :, 0], *(one.requires for one in plant.requirements)]
    rooms = [*plant.capacities[: len(resources)], *(one.offers for one in plant.requirements)]
    requires = [f"requires {one.name}" for one in plant.requirements]
    offers = [f"offers {one.name}" for one in plant.requirements]
    by_site = [
        (facilities[i], sites[k], *map(_cell, weights[:, i, k].tolist()))
        for i, k in np.argwhere((weights != weights[:, :, :1]).any(axis=0)).tolist()
    ]
    return {
        "facilities": _matrix("facility", resources + requires, facilities, np.transpose(needs)),
        "sites": _matrix("site", resources + offers, sites, np.transpose(rooms)),
        "weights": [("facility", "site", *resources), *by_site],
    }


def _flows(flow: Floats, facilities: list[str]) -> Rows:
    """Return a matrix, or for few flows a list in which a flow of 0 names each idle facility."""
    is_listed = flow != 0.0
    if 3 * is_listed.sum() > flow.size:
        return _matrix("facility", facilities, facilities, flow)
    idle = np.flatnonzero(~is_listed.any(axis=0) & ~is_listed.any(axis=1))
    is_listed[idle, idle] = True
    return _list("flow", facilities, flow, is_listed)


def _geometry(plant: Plant, sites: list[str]) -> dict[str, Rows]:
    distance = plant.distance
    if plant.positions is not None:
        axes = ["x", "y", "z"][: plant.positions.shape[1]]
        positions = _matrix("site", axes, sites, plant.positions)
        return {"distances": [("from", "to", "distance")], "positions": positions}
    if unfilled_distance(distance):  # in a matrix, its zeros would be taken for blanks
        is_listed = (distance != 0.0) | ~np.eye(len(sites), dtype=bool)
        distances = _list("distance", sites, distance, is_listed)
    else:
        distances = _matrix("site", sites, sites, distance)
    return {"distances": distances, "positions": [("site", "x", "y")]}


def _rules(plant: Plant) -> dict[str, Rows]:
    """Return the rows under each of the `HEADERS`."""
    facility, site = shown_names(plant)
    allowed = [(i, k) for i, own in plant.allowances for k in own]
    placements = {
        "pin": plant.pins,
        "forbid": plant.forbids,
        "allow": allowed,
        "current": plant.current,
    }
    pairs = {"apart": plant.apart, "together": plant.together}
    return {
        **{name: [(facility[i], site[k]) for i, k in rule] for name, rule in placements.items()},
        **{name: [(facility[i], facility[j]) for i, j in rule] for name, rule in pairs.items()},
        "opening": [(site[k], _cell(cost)) for k, cost in plant.openings],
        "overflow": [
            (site[k], plant.resources[r], _cell(most), _cell(price))
            for r, k, most, price in plant.overflows
        ],
        "spacing": [
            (facility[i], facility[j], *_limits(least, most))
            for i, j, least, most in plant.spacings
        ],
        "constraints": [
            (name, facility[i], site[k], _cell(weight), *_limits(lower, upper))
            for name, terms, lower, upper in plant.constraints
            for i, k, weight in terms
        ],
        "settings": [("metric", plant.metric), ("most moves", plant.most_moves)],
    }


def _matrix(corner: str, across: list[str], down: list[str], numbers: Floats) -> Rows:
    rows = zip(down, numbers.reshape(len(down), len(across)).tolist(), strict=True)
    return [(corner, *across), *((name, *map(_cell, row)) for name, row in rows)]


def _list(title: str, names: list[str], numbers: Floats, is_listed: Flags) -> Rows:
    pairs = zip(np.argwhere(is_listed).tolist(), numbers[is_listed].tolist(), strict=True)
    return [("from", "to", title), *((names[i], names[j], _cell(value)) for (i, j), value in pairs)]


def _limits(least: float, most: float) -> tuple[Any, Any]:
    """Return the cells of two limits. One that is absent is blank, unless both are."""
    return _cell(least), None if most == math.inf and least > -math.inf else _cell(most)


def _cell(number: float) -> Any:
    if math.isinf(number):
        return "inf" if number > 0.0 else None
    return plain(number)


def _require_same_plant(tables: Tables, as_csv: bool) -> None:
    """Refuse tables that would be read otherwise, as they are with a facility named 'Total'."""

    def sheet(name: str) -> Sheet:
        rows = tables[name]
        place = f"sheet {name!r}"
        return csv_sheet(place, csv_text(rows)) if as_csv else Sheet(place, enumerate(rows, 1))

    problem = read_plant([LazySheet(name, name, partial(sheet, name)) for name in tables])
    assert isinstance(problem, Gqap)
    for name, rows in plant_tables(problem.plant).items():
        if rows != tables[name]:
            raise InputError(f"the sheet {name!r} would be read otherwise; use plainer names")
