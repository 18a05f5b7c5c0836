"""A result as text for people, and as JSON for programs."""

from collections.abc import Sequence
from dataclasses import asdict

from qbb.formats.text import printable
from qbb.model.arrays import Floats
from qbb.model.gqap import Assignment
from qbb.model.problem import Problem, names_of
from qbb.model.result import Result, RootBounds
from qbb.reports.json import to_json
from qbb.reports.numbers import percent, value

_MOST_VALUES = 50  # variables printed, about a screenful


def result_json(result: Result, problem: Problem) -> str:
    return to_json(asdict(result) | {"names": names_of(problem)})


def nonzero_values(names: Sequence[str], x: Floats) -> list[tuple[str, str]]:
    return [(printable(names[j]), value(x[j])) for j in x.nonzero()[0].tolist()]


def result_text(result: Result, problem: Problem) -> str:
    times = result.times
    rows = [
        ("status", result.status),
        ("objective", value(result.objective)),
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
    lines = [f"{name:<16} {text}" for name, text in rows]
    if result.assignment is not None:
        lines += ["", *_assignment_lines(result.assignment)]
    elif result.x is not None:
        values = nonzero_values(names_of(problem), result.x)
        lines += ["", *(f"{name:<16} {number}" for name, number in values[:_MOST_VALUES])]
        more = len(values) - _MOST_VALUES
        lines.append(
            f"and {more:,} more; --solution writes them all"
            if more > 0
            else "every other variable is 0"
            if values
            else "every variable is 0"
        )
    return "\n".join(lines)


def _root_rows(root: RootBounds) -> list[tuple[str, str]]:
    if root.reformulation is None:
        return []
    cuts = f", {root.cuts:,} cuts" if root.cuts else ""
    iterations = f" ({root.sdp_iterations} SDP iterations{cuts})" if root.sdp_iterations else ""
    rows = [
        ("reformulation", root.reformulation + iterations),
        ("root incumbent", value(root.incumbent)),
        ("root continuous", f"{value(root.continuous, 10)} (gap {percent(root.continuous_gap)})"),
    ]
    if root.before_cuts is not None:
        rows.insert(2, ("root before cuts", value(root.before_cuts, 10)))
    if root.chr is not None:
        note = "" if root.chr_converged else ", cut short"
        rows.append(("root CHR", f"{value(root.chr, 10)} (gap {percent(root.chr_gap)}{note})"))
    return rows


def _assignment_lines(assignment: Assignment) -> list[str]:
    lines = ["site      load  capacity  facilities (both counted from 1)"]
    for site, (load, capacity) in enumerate(
        zip(assignment.loads, assignment.capacities, strict=True)
    ):
        here = " ".join(str(i + 1) for i, at in enumerate(assignment.sites) if at == site)
        lines.append(f"{site + 1:>4} {value(load, 8):>9} {value(capacity, 8):>9}  {here or '-'}")
    return lines
