"""A run as one HTML page that needs nothing else. It has no script, and users' text is escaped."""

import math
import os
from collections.abc import Iterable, Sequence
from html import escape

from qbb.formats.text import printable
from qbb.model.gqap import Assignment
from qbb.model.problem import Problem, names_of
from qbb.model.result import Result
from qbb.reports.charts import history_chart, ladder_chart
from qbb.reports.numbers import percent, value
from qbb.reports.result import nonzero_values

_MOST_VALUES = 2000  # rows of the table of variables, so that the page stays quick to open
_STYLE = """
:root { color-scheme: light dark; --bound: #2b7bba; --incumbent: #d9730d; --faint: #8884 }
body { font: 15px/1.5 system-ui, sans-serif; max-width: 48rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.5rem } h2 { font-size: 1.1rem; margin: 2rem 0 .5rem }
h1, td { overflow-wrap: anywhere }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .25rem .6rem .25rem 0; border-bottom: 1px solid var(--faint) }
svg { width: 100% } text { font-size: 13px; fill: currentColor }
.grid { stroke: var(--faint) } .line { fill: none; stroke-width: 2.5 }
.line.bound { stroke: var(--bound) }
.line.incumbent { stroke: var(--incumbent); stroke-dasharray: 7 3 }
circle.bound { fill: var(--bound) } circle.incumbent { fill: var(--incumbent) }
.track { background: var(--faint); width: min(16rem, 18vw) }
.bar { background: var(--bound); height: .8rem }
"""


class _Html(str):
    """Markup of our own, which is not escaped."""


def _bar(share: float) -> _Html:
    width = 100.0 * min(max(share, 0.0), 1.0)
    return _Html(f'<div class="track"><div class="bar" style="width:{width:.1f}%"></div></div>')


def _table(titles: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def row(cells: Sequence[object], tag: str) -> str:
        texts = (cell if isinstance(cell, _Html) else escape(str(cell)) for cell in cells)
        return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>"

    return "\n".join(
        ["<table>", row(titles, "th") * bool(titles), *(row(r, "td") for r in rows), "</table>"]
    )


def result_page(file: str, problem: Problem, result: Result) -> str:
    title = escape(f"{printable(os.path.basename(file))}: {result.status.replace('_', ' ')}")
    sections = {
        "result": ("Result", _summary(problem, result)),
        "history": ("Bound and incumbent over time", history_chart(result.history)),
        "ladder": ("From the root's bounds to the result", _ladder(result)),
        "time": ("Where the time went", _times(result)),
        "assignment": ("Assignment", _assignment(result.assignment) if result.assignment else ""),
        "values": (
            "Variables that are not 0",
            "" if result.assignment else _values(problem, result),
        ),
    }
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            '<meta http-equiv="Content-Security-Policy" '
            "content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">",
            f'<title>{title}</title>\n<link rel="icon" href="data:,">\n<style>{_STYLE}</style>',
            f"<h1>{title}</h1>",
            *(
                f'<section id="{key}">\n<h2>{heading}</h2>\n{body}\n</section>'
                for key, (heading, body) in sections.items()
                if body
            ),
            "</html>\n",
        ]
    )


def _summary(problem: Problem, result: Result) -> str:
    sense = "maximise" if problem.maximize else "minimise"
    rows = [
        ("problem", f"{sense}, {problem.c.size:,} variables, {problem.lower.size:,} rows"),
        ("status", result.status),
        ("objective", value(result.objective)),
        ("upper bound" if problem.maximize else "lower bound", value(result.bound)),
        ("gap", percent(result.gap)),
        ("nodes", f"{result.nodes:,}, of which CHR alone pruned {result.chr_pruned:,}"),
        ("reformulation", result.root.reformulation or "-"),
        ("seconds", f"{result.seconds:.2f}"),
    ]
    return _table((), rows)


def _ladder(result: Result) -> str:
    root = result.root
    rungs = [
        ("root, before cuts", root.before_cuts, "bound"),
        ("root, continuous", root.continuous, "bound"),
        ("root, CHR" + " (cut short)" * (not root.chr_converged), root.chr, "bound"),
        ("final bound", result.bound, "bound"),
        ("optimum" if result.status == "optimal" else "best point", result.objective, "incumbent"),
    ]
    known = [(name, v, kind) for name, v, kind in rungs if v is not None and math.isfinite(v)]
    return ladder_chart(known) if known else ""


def _times(result: Result) -> str:
    times = result.times
    stages = {
        "reformulation": times.reformulation,
        "presolve and root": times.root,
        "tree": times.tree,
    }
    stages["other"] = max(result.seconds - sum(stages.values()), 0.0)
    total = sum(stages.values()) or 1.0
    rows = [(name, f"{t:.3f}", f"{t / total:.0%}", _bar(t / total)) for name, t in stages.items()]
    return _table(("stage", "seconds", "share", ""), rows)


def _assignment(assignment: Assignment) -> str:
    rows = []
    for site, (load, capacity) in enumerate(
        zip(assignment.loads, assignment.capacities, strict=True)
    ):
        here = " ".join(str(i + 1) for i, at in enumerate(assignment.sites) if at == site)
        rows.append(
            (
                site + 1,
                here or "-",
                value(load, 8),
                value(capacity, 8),
                _bar(load / capacity if capacity else 0.0),
            )
        )
    return (
        _table(("site", "facilities", "load", "capacity", ""), rows)
        + "\n<p>Both are counted from 1.</p>"
    )


def _values(problem: Problem, result: Result) -> str:
    if result.x is None:
        return ""
    rows = nonzero_values(names_of(problem), result.x)
    more = f"\n<p>And {len(rows) - _MOST_VALUES:,} more.</p>" * (len(rows) > _MOST_VALUES)
    return _table(("name", "value"), rows[:_MOST_VALUES]) + more if rows else "<p>None.</p>"
