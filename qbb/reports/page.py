"""A run as one HTML page that needs nothing else. It has no script, and users' text is escaped."""

import math
import os
from collections.abc import Iterable, Sequence
from html import escape

from qbb.formats.text import printable
from qbb.model.gqap import Gqap
from qbb.model.layouts import Change, cost_parts, site_loads
from qbb.model.problem import Problem, names_of
from qbb.model.result import Result
from qbb.reports import tables
from qbb.reports.charts import history_chart, ladder_chart
from qbb.reports.numbers import percent, value
from qbb.reports.result import nonzero_values

_MOST_VALUES = 2000  # rows of the table of variables, so that the page stays quick to open
_MOST_SOLUTIONS = 200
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
section { overflow-x: auto } p { overflow-wrap: anywhere }
#depths td, #solutions td:not(:last-child), .load { white-space: nowrap }
.load .track { width: auto; min-width: 3rem }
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


def result_page(file: str, problem: Problem, result: Result, change: Change | None = None) -> str:
    title = escape(
        f"{printable(os.path.basename(os.path.normpath(file)))}: {result.status.replace('_', ' ')}"
    )
    sections = {
        "result": ("Result", _summary(problem, result)),
        "assignment": ("Assignment", _assignment(problem, result)),
        "moves": ("What moves", _moves(change, problem.maximize) if change else ""),
        "solutions": ("The best solutions", _solutions(problem, result)),
        "history": ("Bound and incumbent over time", history_chart(result.history)),
        "ladder": ("From the root's bounds to the result", _ladder(result)),
        "time": ("Where the time went", _times(result)),
        "depths": ("Nodes by depth", _titled(tables.depths_table(result))),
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
    parts = {}
    if isinstance(problem, Gqap) and result.x is not None:
        parts = cost_parts(problem, result.x)
    rows = [
        ("problem", f"{sense}, {problem.c.size:,} variables, {problem.lower.size:,} rows"),
        ("status", result.status),
        ("objective", value(result.objective)),
        *((f"of which {part}", value(cost)) for part, cost in parts.items()),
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


def _assignment(problem: Problem, result: Result) -> str:
    if not isinstance(problem, Gqap) or result.x is None:
        return ""
    sites = site_loads(problem, result.x)
    if not problem.plant.named and len(problem.plant.resources) == 1:
        numbered = [
            (site, " ".join(here) or "-", value(load, 8), value(most, 8), _filled(load, most))
            for site, here, (load,), (most,) in sites
        ]
        titles = ("site", "facilities", "load", "capacity", "")
        return _table(titles, numbered) + "\n<p>Both are counted from 1.</p>"
    rows = [
        (printable(site), ", ".join(map(printable, here)) or "-", *map(_load, loads, most))
        for site, here, loads, most in sites
    ]
    return _table(("site", "facilities", *map(printable, tables.load_titles(problem))), rows)


def _filled(load: float, capacity: float) -> _Html:
    return _bar(load / capacity if capacity else 0.0)


def _load(load: float, capacity: float) -> _Html:
    bar = _filled(load, capacity) if capacity < math.inf else ""
    return _Html(f'<div class="load">{tables.load_text(load, capacity)}{bar}</div>')


def _titled(table: tables.Table) -> str:
    return _table(table[0], table[1:]) if table[1:] else ""


def _moves(change: Change, maximize: bool) -> str:
    sentence = tables.change_sentence(change, maximize)
    return f"<p>{escape(sentence)}</p>\n{_titled(tables.moves_table(change))}"


def _solutions(problem: Problem, result: Result) -> str:
    if result.solutions_complete is None or not result.solutions:
        return ""
    table = _titled(tables.solutions_table(problem, result, _MOST_SOLUTIONS))
    return f"<p>{tables.solutions_sentence(result, _MOST_SOLUTIONS)}</p>\n{table}"


def _values(problem: Problem, result: Result) -> str:
    if result.x is None:
        return ""
    rows = nonzero_values(names_of(problem), result.x)
    more = f"\n<p>And {len(rows) - _MOST_VALUES:,} more.</p>" * (len(rows) > _MOST_VALUES)
    return _table(("name", "value"), rows[:_MOST_VALUES]) + more if rows else "<p>None.</p>"
