"""A result as text for people, and as JSON for programs."""

from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

from qbb.files.numbers import percent, value
from qbb.files.text import printable
from qbb.formats.answers import form_of
from qbb.model.arrays import Floats
from qbb.model.assignment import Assignment
from qbb.model.errors import InputError, NumericalError
from qbb.model.problem import Problem, names_of
from qbb.model.result import Result, RootBounds, Status
from qbb.plant import wording
from qbb.plant.answers import change_fields
from qbb.plant.costs import rented
from qbb.plant.gqap import Gqap
from qbb.plant.layouts import Change, shown_names, site_loads
from qbb.reports import tables
from qbb.reports.json import to_json

_MOST_VALUES = 50  # variables printed, about a screenful
_MOST_SOLUTIONS = 20


def result_json(result: Result, problem: Problem, change: Change | None = None) -> str:
    form = form_of(problem)

    def fields_of(assignment: Assignment | None) -> dict[str, Any] | None:
        return None if assignment is None else form.assignment_fields(assignment)

    solutions = [
        {"x": one.x, "objective": one.objective, "assignment": fields_of(one.assignment)}
        for one in result.solutions
    ]
    return to_json(
        asdict(replace(result, solutions=[]))
        | {"assignment": fields_of(result.assignment), "solutions": solutions}
        | {"names": names_of(problem), "start": change and change_fields(change)}
        | {"costs": result.assignment and result.assignment.costs, "duals": _duals(result)}
    )


def _duals(result: Result) -> Floats | None:
    """Return an optimum's duals. Another point's may take a solve, which no limit would end."""
    if result.status == Status.OPTIMAL:
        with suppress(InputError, NumericalError):  # the result is still printed
            return result.duals
    return None


def result_text(
    result: Result, problem: Problem, change: Change | None = None, depths: bool = False
) -> str:
    times = result.times
    rows = [
        ("status", result.status),
        ("objective", value(result.objective)),
        *_cost_rows(result.assignment),
        ("bound", value(result.bound)),
        ("gap", percent(result.gap)),
        (
            "nodes",
            f"{result.nodes} ({result.chr_pruned} pruned by CHR alone, "
            f"{result.oracle_calls} oracle calls)",
        ),
        (
            "seconds",
            f"{result.seconds:.2f} (reformulation {times.reformulation:.2f}, "
            f"root {times.root:.2f}, tree {times.tree:.2f})",
        ),
        *_root_rows(result.root),
    ]
    if result.node_sdps:
        rows.append(("node SDPs", str(result.node_sdps)))
    lines = [f"{name:<16} {text}" for name, text in rows]
    if depths and result.depths:
        lines += ["", *tables.aligned(tables.depths_table(result))]
    if result.x is not None and isinstance(problem, Gqap):
        lines += ["", *_layout_lines(problem, result.x), *wording.resource_sentences(problem)]
        lines += _rent_lines(problem, result.x)
    elif result.x is not None:
        lines += ["", *_value_lines(problem, result.x)]
    if change is not None:
        lines += ["", wording.change_sentence(change, problem.maximize)]
        if change.moves:
            lines += tables.aligned(wording.moves_table(change), left=(0, 1, 2))
    if result.solutions_complete is not None and result.solutions:
        lines += ["", tables.solutions_sentence(result, _MOST_SOLUTIONS)]
        listing = tables.solutions_table(problem, result, _MOST_SOLUTIONS)
        lines += tables.aligned(listing, left=(2,))
    return "\n".join(lines)


def _cost_rows(assignment: Assignment | None) -> list[tuple[str, str]]:
    """Return the parts of a plant's cost, unless all of it is traffic."""
    parts = assignment.costs if assignment else {}
    if not any(cost for part, cost in parts.items() if part != "traffic"):
        return []
    return [(f"  {part}", value(cost)) for part, cost in parts.items()]


def _rent_lines(problem: Gqap, x: Floats) -> list[str]:
    plant = problem.plant
    sites = shown_names(plant).sites
    lines = []
    for overflow, amount in zip(plant.overflows, rented(plant, problem.placed(x)), strict=True):
        if amount:
            what = f"{value(amount, 8)} {plant.resources[overflow.resource]}"
            cost = value(amount * overflow.price)
            lines.append(printable(f"Site {sites[overflow.site]} rents {what}, for {cost}."))
    return lines


def _value_lines(problem: Problem, x: Floats) -> list[str]:
    values = tables.nonzero_values(names_of(problem), x)
    lines = [f"{name:<16} {number}" for name, number in values[:_MOST_VALUES]]
    if len(values) > _MOST_VALUES:
        lines.append(f"and {len(values) - _MOST_VALUES:,} more; --solution writes them all")
    elif values:
        lines.append("every other variable is 0")
    else:
        lines.append("every variable is 0")
    return lines


def _root_rows(root: RootBounds) -> list[tuple[str, str]]:
    if root.reformulation is None:
        return []
    cuts = f", {root.cuts:,} cuts" if root.cuts else ""
    effort = ""
    if root.sdp_iterations:
        effort = f" ({root.sdp_iterations} SDP iterations{cuts})"
    elif root.cuts and not root.linearised:
        effort = f" ({root.cuts:,} cuts)"
    rows = [("reformulation", root.reformulation + effort)]
    if root.linearised:
        own_cuts = "" if root.sdp_iterations else cuts
        rows.append(("branch and cut", f"{root.linearised:,} variables{own_cuts}"))
    rows.append(("root incumbent", value(root.incumbent)))
    if root.before_cuts is not None:
        rows.append(("root before cuts", value(root.before_cuts, 10)))
    gap = percent(root.continuous_gap)
    rows.append(("root continuous", f"{value(root.continuous, 10)} (gap {gap})"))
    if root.chr is not None:
        note = "" if root.chr_converged else ", cut short"
        rows.append(("root CHR", f"{value(root.chr, 10)} (gap {percent(root.chr_gap)}{note})"))
    return rows


def _layout_lines(problem: Gqap, x: Floats) -> list[str]:
    sites = site_loads(problem, x)
    if wording.is_numbered(problem):
        return ["site      load  capacity  facilities (both counted from 1)"] + [
            f"{site:>4} {value(loads[0], 8):>9} {value(most[0], 8):>9}  {' '.join(here) or '-'}"
            for site, here, loads, most in sites
        ]
    rows = [["site", *wording.load_titles(problem), "facilities"]]
    for site, here, loads, most in sites:
        rows.append([site, *map(wording.load_text, loads, most), ", ".join(here) or "-"])
    return tables.aligned([list(map(printable, row)) for row in rows], (0, len(rows[0]) - 1))
