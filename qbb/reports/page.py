"""A run as one HTML page: the answer first, and the solver's details folded away."""

import math
import os
from html import escape

from qbb.files.numbers import percent
from qbb.files.text import printable
from qbb.model.problem import Problem, names_of
from qbb.model.result import Result
from qbb.plant.gqap import Gqap
from qbb.plant.layouts import Change
from qbb.reports import plant_findings, plant_page, tables
from qbb.reports.charts import history_chart, ladder_chart
from qbb.reports.claim import claim_of
from qbb.reports.html import bar, document, paragraph, table
from qbb.reports.numbers import grouped
from qbb.reports.shown_layout import ShownLayout

_MOST_VALUES = 2000  # rows of the table of variables, so that the page stays quick to open
_MOST_SOLUTIONS = 200


def result_page(file: str, problem: Problem, result: Result, change: Change | None = None) -> str:
    name = printable(os.path.basename(os.path.normpath(file)))
    title = f"{name}: {result.status.replace('_', ' ')}"
    claim = _claim(problem, result)
    summary = {"result": ("Result", _summary(problem, result))}
    details = {
        "history": ("Bound and incumbent over time", history_chart(result.history)),
        "ladder": ("From the root's bounds to the result", _ladder(result)),
        "time": ("Where the time went", _times(result)),
        "depths": ("Nodes by depth", _titled(tables.depths_table(result, grouped))),
    }
    if not isinstance(problem, Gqap):
        sections = {
            "answer": ("", claim),
            **summary,
            "solutions": ("The best solutions", _solutions(problem, result)),
            "values": ("Variables that are not 0", _values(problem, result)),
        }
        return document(title, sections, folded=details)
    sections = {"answer": ("", claim)}
    if result.assignment is not None:
        shown = ShownLayout(problem, result, result.assignment, change)
        sections = {"answer": ("", claim + plant_page.figures(shown)), **plant_page.sections(shown)}
    if len(result.solutions) > plant_findings.MOST_LAYOUTS:
        details["list"] = ("The list of layouts", _solutions(problem, result))
    return document(title, sections, plant_page.STYLE, summary | details, f"Layout for {name}")


def _claim(problem: Problem, result: Result) -> str:
    thing = "layout" if isinstance(problem, Gqap) else "solution"
    claim = claim_of(result, thing, problem.maximize)
    style = "claim proved" if claim.is_proved else "claim"
    return f'<p class="{style}"><strong>{claim.headline}</strong> {escape(claim.reason)}</p>'


def _summary(problem: Problem, result: Result) -> str:
    sense = "maximise" if problem.maximize else "minimise"
    rows = [
        ("problem", f"{sense}, {problem.c.size:,} variables, {problem.lower.size:,} rows"),
        ("status", result.status),
        ("objective", grouped(result.objective)),
        ("upper bound" if problem.maximize else "lower bound", grouped(result.bound)),
        ("gap", percent(result.gap)),
        ("nodes", f"{result.nodes:,}, of which CHR alone pruned {result.chr_pruned:,}"),
        ("reformulation", result.root.reformulation or "-"),
        ("seconds", f"{result.seconds:,.2f}"),
    ]
    return table((), rows)


def _ladder(result: Result) -> str:
    root = result.root
    rungs = [
        ("root, before cuts", root.before_cuts, "bound"),
        ("root, continuous", root.continuous, "bound"),
        ("root, CHR" if root.chr_converged else "root, CHR (cut short)", root.chr, "bound"),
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
    rows = [(name, f"{t:,.3f}", f"{t / total:.0%}", bar(t / total)) for name, t in stages.items()]
    return table(("stage", "seconds", "share", ""), rows, (1, 2))


def _titled(rows: tables.Table, numbers: tuple[int, ...] = ()) -> str:
    return table(rows[0], rows[1:], numbers) if rows[1:] else ""


def _solutions(problem: Problem, result: Result) -> str:
    if result.solutions_complete is None or not result.solutions:
        return ""
    listing = _titled(tables.solutions_table(problem, result, _MOST_SOLUTIONS, grouped), (0, 1))
    return paragraph(tables.solutions_sentence(result, _MOST_SOLUTIONS)) + listing


def _values(problem: Problem, result: Result) -> str:
    if result.x is None:
        return ""
    rows = tables.nonzero_values(names_of(problem), result.x, grouped)
    if not rows:
        return paragraph("None.")
    markup = table(("name", "value"), rows[:_MOST_VALUES], (1,))
    if len(rows) > _MOST_VALUES:
        markup += paragraph(f"And {len(rows) - _MOST_VALUES:,} more.")
    return markup
