"""Root bounds as a table for people, and as JSON and CSV for programs."""

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from qbb.files.numbers import percent, value
from qbb.files.text import printable
from qbb.model.result import BoundRun, Bounds
from qbb.reports.json import FORMAT_VERSION, to_json

_FORMULA_STARTS = ("=", "+", "-", "@")
_PYTHON_ONLY = ("convex", "continuous_x", "vertices", "weights")


def bounds_text(file: str, bounds: Bounds) -> str:
    alone = bounds.reformulation in (None, "none")
    runs = {"before": bounds.before} if alone else {"before": bounds.before, "after": bounds}
    columns = [_column(run) for run in runs.values()]
    rows = [] if alone else [("", list(runs))]
    rows += [(label, [column[label] for column in columns]) for label in columns[0]]
    width = max(len(cell) for _, cells in rows for cell in cells)
    lines = [printable(file)]
    lines += [f"  {label:<20}" + "".join(f"{c:>{width + 3}}" for c in row) for label, row in rows]
    if bounds.reformulation_improvement is not None:
        closed = percent(bounds.reformulation_improvement)
        lines.append(f"  Reformulation closes {closed} of the CHR gap to {value(bounds.best)}.")
    if bounds.before_cuts is not None:
        without = value(bounds.before_cuts, 10)
        lines.append(f"  Without its {bounds.cuts:,} cuts, the continuous bound is {without}.")
    if bounds.factor != 1.0:
        lines.append(f"  The multipliers are scaled by {bounds.factor:.3g}.")
    if bounds.climbed:
        lines.append(f"  The multipliers are those of step {bounds.climbed} of the climb.")
    if bounds.before.chr is None:
        lines.append("  On the objective as it is, CHR ran as a heuristic and gives no bound.")
    if bounds.chr is not None and math.isinf(bounds.chr):
        lines.append("  The problem is infeasible.")
    return "\n".join(lines)


def _column(run: BoundRun) -> dict[str, str]:
    def marked(number: float | None, converged: bool) -> str:
        return ("" if converged or number is None else "cut short: ") + value(number, 10)

    return {
        "reformulation": run.reformulation or "none",
        "continuous bound": marked(run.continuous, run.continuous_converged),
        "CHR bound": marked(run.chr, run.chr_converged),
        "best integer value": value(run.incumbent),
        "continuous gap": percent(run.continuous_gap),
        "CHR gap": percent(run.chr_gap),
        "gap improvement": percent(run.gap_improvement),
        "SDP iterations": marked(run.sdp_iterations, run.sdp_converged),
        "CHR iterations": str(run.iterations),
        "SDP seconds": f"{run.sdp_seconds:.2f}",
        "continuous seconds": f"{run.continuous_seconds:.2f}",
        "CHR seconds": f"{run.chr_seconds:.2f}",
    }


def bounds_json(results: Sequence[tuple[str, Bounds]]) -> str:
    return to_json({"results": [{"file": file, **_fields_of(bounds)} for file, bounds in results]})


def bounds_csv(results: Sequence[tuple[str, Bounds]]) -> str:
    """Return a row for each file. The columns of the first run start with `before_`."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for k, (file, bounds) in enumerate(results):
        row = {"file": _as_text(file), **_fields_of(bounds)}
        del row["x"]
        first = row.pop("before")
        row |= {f"before_{key}": item for key, item in first.items() if not key.endswith("cuts")}
        row["format_version"] = FORMAT_VERSION
        # These come last, so that the other columns keep their places.
        row |= {"cuts": row.pop("cuts"), "continuous_without_cuts": row.pop("before_cuts")}
        writer.writerows([row, row.values()] if k == 0 else [row.values()])
    return text.getvalue()


def _fields_of(run: BoundRun) -> dict[str, Any]:
    names = [field.name for field in fields(run) if field.name not in _PYTHON_ONLY]
    values = {name: getattr(run, name) for name in names}
    return values | {"before": _fields_of(run.before)} if isinstance(run, Bounds) else values


def _as_text(name: str) -> str:
    """Return the path with ./ before it, if a spreadsheet would take it for a formula."""
    return printable(f"./{name}" if name.lstrip().startswith(_FORMULA_STARTS) else name)
