"""A plant from a workbook or a folder, with one sheet for each table."""

import re
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

import numpy as np

from qbb.files.books import LazySheet
from qbb.files.sheets import Sheet, looks_numeric
from qbb.files.titles import unit_in
from qbb.model.errors import InputError
from qbb.model.from_to import both_ways
from qbb.model.names import name_key
from qbb.model.problem import Problem
from qbb.plant.arguments import gqap
from qbb.plant.plant import ONE_RESOURCE, require_plant_size
from qbb.plant.sheets import limits, pairs, rules
from qbb.plant.sheets.book import PlantBook
from qbb.plant.sheets.columns import PlantNames, unknown_column
from qbb.plant.sheets.requirements import take_requirements
from qbb.plant.sheets.resources import Resources
from qbb.plant.sheets.settings import Settings, read_settings
from qbb.plant.sheets.sites import Positions, read_overflow, take_opening, take_positions
from qbb.plant.sheets.things import Things, read_facilities, read_sites


def read_plant(sheets: Sequence[LazySheet]) -> Problem:
    book = PlantBook(sheets)
    flow_sheet = book.required("flows")
    distance_sheet = book.optional("distances")
    facilities, sites = _things(book, flow_sheet, distance_sheet)
    names = book.names = PlantNames(facilities.names, sites.names)

    requirements = take_requirements(facilities, sites)
    settings = read_settings(book.optional("settings"))
    positions = take_positions(book, sites)
    distances = _distances(book, distance_sheet, positions, settings, sites, names)
    opening = take_opening(book, sites)
    resources = Resources(book, facilities, sites)
    overflow = read_overflow(book.optional("overflow"), sites, list(resources.capacities))
    flows = pairs.read_flows(flow_sheet, facilities, names)
    pairs.require_plain_meaning(flows, distances, can_share=bool(resources.capacities or overflow))
    arguments = {
        **_geometry(distances, positions, settings, sites),
        **_amounts(resources),
        **_rules(book, facilities, sites, _unit_of_length(distance_sheet, positions, sites)),
        **_moves(book, settings, facilities, sites),
        **requirements._asdict(),
        "installation": _installation(book, facilities, sites),
        "opening": opening,
        "overflow": overflow,
    }
    book.refuse_unread(names)
    facilities.refuse_summary()
    sites.refuse_summary()
    if not resources.capacities and not overflow:
        _require_enough_sites(facilities, sites)
    flow = np.nan_to_num(flows.given)
    return gqap(flow, facilities=names.facilities.names, sites=names.sites.names, **arguments)


def _things(book: PlantBook, flows: Sheet, distances: Sheet | None) -> tuple[Things, Things]:
    """Return the facilities and the sites."""
    facility_sheet = _with_rows(book.optional("facilities", "weights"))
    site_sheet = _with_rows(book.optional("sites", "capacities"))
    if site_sheet is None and not _has_numbers(distances):
        site_sheet = _with_rows(book.optional("positions"))
    if site_sheet is None and distances is None:
        raise _lacks_distances(book)
    facilities = read_facilities(facility_sheet, flows, distances)
    sites = read_sites(site_sheet, distances, facilities)
    require_plant_size(len(facilities.names), len(sites.names))
    return facilities, sites


def _with_rows(sheet: Sheet | None) -> Sheet | None:
    """Return a list's sheet, unless it has only a header."""
    return sheet if sheet and len(sheet.rows) > 1 else None


def _has_numbers(sheet: Sheet | None) -> bool:
    """Return whether a sheet is there, and has not been cleared down to its titles and names."""
    rows = sheet.rows[1:] if sheet else []
    return any(looks_numeric(cell) for row in rows for cell in row.cells[1:])


def _lacks_distances(book: PlantBook) -> InputError:
    return book.lacks("distances", instead=", or else the columns 'x' and 'y' for its sites")


def _distances(
    book: PlantBook,
    sheet: Sheet | None,
    positions: Positions | None,
    settings: Settings,
    sites: Things,
    names: PlantNames,
) -> pairs.Square | None:
    """Return the table of distances, or None if positions and a metric stand in for it."""
    if positions is None:
        if sheet is None:
            raise _lacks_distances(book)
        if settings.metric_cell:
            raise settings.metric_cell.error("a metric is for positions, and the sites have none")
        return pairs.read_distances(sheet, sites, names)
    if sheet is not None and _has_numbers(sheet):
        why = (
            f"positions stand in for distances, and {sheet.place} has those. Delete one of the two"
        )
        raise unknown_column(positions.table, positions.column, why)
    if settings.metric_cell is None:
        cause = (
            "positions need a metric. On a sheet 'settings', write 'metric' and beside it "
            "'manhattan' for aisles at right angles, or 'euclidean' for straight lines"
        )
        raise positions.table.error(cause, positions.column)
    return None


def _geometry(
    distances: pairs.Square | None, positions: Positions | None, settings: Settings, sites: Things
) -> dict[str, Any]:
    if distances is None:
        assert positions is not None
        return {"positions": positions.points, "metric": settings.metric()}
    if not distances.is_list:
        return {"distance": both_ways(distances.given)}
    names = sites.names.names  # by pair, a 0 is known to be meant
    known = np.argwhere(~np.isnan(distances.given)).tolist()
    return {"distance": {(names[k], names[other]): distances.given[k, other] for k, other in known}}


def _unit_of_length(distances: Sheet | None, positions: Positions | None, sites: Things) -> str:
    """Return the unit in the titles of the positions or the distances, or in the sheet's name."""
    if positions is not None:
        return unit_in(positions.table.title(positions.column))
    assert distances is not None
    top = takewhile(lambda row: not any(map(looks_numeric, row.cells)), distances.rows)
    titles = [cell for row in top for cell in row.cells if cell not in sites.names]
    name = re.sub(r"(\.\w+)+$|'$", "", distances.place)
    return next(filter(None, map(unit_in, [*titles, name])), "")


def _amounts(resources: Resources) -> dict[str, Any]:
    by_resource = {"weights": resources.weights, "capacities": resources.capacities}
    if list(resources.capacities) in ([], [ONE_RESOURCE]):
        return {name: amounts.get(ONE_RESOURCE) for name, amounts in by_resource.items()}
    return by_resource


def _rules(book: PlantBook, facilities: Things, sites: Things, unit: str) -> dict[str, Any]:
    return {
        "pin": rules.read_pins(book.optional("pin"), facilities, sites),
        "forbid": rules.read_placements(book.optional("forbid"), facilities, sites),
        "allow": rules.read_allowed(book.optional("allow"), facilities, sites),
        "apart": rules.read_groups(book.optional("apart"), facilities),
        "together": rules.read_groups(book.optional("together"), facilities),
        "spacing": limits.read_spacing(book.optional("spacing"), facilities, unit),
        "constraints": limits.read_constraints(book.optional("constraints"), facilities, sites),
    }


def _moves(
    book: PlantBook, settings: Settings, facilities: Things, sites: Things
) -> dict[str, Any]:
    """Return today's layout and the most moves. With a limit, `layout` stands in for `current`."""
    current = rules.read_current(book.optional("current"), facilities, sites)
    if settings.moves_cell and not current:
        current = rules.read_current(book.optional("layout"), facilities, sites)
        if not current:
            raise settings.moves_cell.error("moves count from today's layout, on a sheet 'current'")
    return {"current": current, "most_moves": settings.most_moves()}


def _installation(book: PlantBook, facilities: Things, sites: Things) -> Any:
    sheet = book.optional("installation")
    if sheet is None:
        return None
    keys = [set(map(name_key, things.names.names)) for things in (facilities, sites)]
    if keys[0] == keys[1] and facilities.table is None and "install" not in sheet.place.lower():
        raise sheet.error(
            "these may be the costs of a facility at a site, or of a unit of flow; name the "
            "sheet 'installation', or multiply the flows by them and delete it"
        )
    return pairs.read_installation(sheet, facilities, sites)


def _require_enough_sites(facilities: Things, sites: Things) -> None:
    n = len(facilities.names)
    m = len(sites.names)
    if n <= m:
        return
    cause = (
        f"with no column of capacities each site holds one facility, and {m:,} sites are too few "
        f"for {n:,} facilities"
    )
    if sites.table is None:
        raise InputError(f"{cause}; give the capacities on a sheet 'sites'")
    raise sites.table.error(cause, sites.table.keys[0] + 1)
