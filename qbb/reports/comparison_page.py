"""The runs of `qbb compare` as one HTML page."""

from html import escape

from qbb.files.text import printable
from qbb.reports import comparison as text
from qbb.reports.comparison import Comparison
from qbb.reports.comparison_charts import LINE_STYLE, gap_chart, profile_chart
from qbb.reports.html import document, table

_MOST_RUNS = 2000  # rows of the table of runs, so that the page stays quick to open
_STYLE = LINE_STYLE + "#summary td, #runs td:not(:first-child) { white-space: nowrap }\n"
_STYLE += "#runs td:first-child { min-width: 9rem }\n"
_PROFILE = (
    "A line shows the share of the cases that an arm solved within some multiple of the {} that "
    "the best arm needed. Higher is better."
)
_GAP = (
    "The mean gap of all cases, from the start of each run. A gap counts as 100% at most, and as "
    "that until a point is known. Lower is better."
)


def comparison_page(comparison: Comparison) -> str:
    cases = comparison.cases
    arms = comparison.arms
    rows = comparison.rows
    sections = {"verdict": ("Checks", _paragraphs(*text.verdict(comparison)))}
    if cases:
        summary = table(text.SUMMARY_TITLES, text.summary_cells(comparison))
        sections["summary"] = ("Summary", summary + _paragraphs(*text.summary_note(comparison)))
        for key in ("seconds", "nodes"):
            chart = profile_chart(cases, arms, key) + _paragraphs(_PROFILE.format(key))
            sections[key] = (f"Performance profile: {key}", chart)
        sections["gap"] = ("The gap over time", gap_chart(cases, arms) + _paragraphs(_GAP))
    runs = table(text.RUN_TITLES, map(text.run_cells, rows[:_MOST_RUNS]))
    if len(rows) > _MOST_RUNS:
        runs += _paragraphs(f"And {len(rows) - _MOST_RUNS:,} more, which --csv writes.")
    sections["runs"] = ("Runs", runs)
    return document(f"Compared: {', '.join(map(printable, arms))}", sections, _STYLE)


def _paragraphs(*sentences: str) -> str:
    return "".join(f"\n<p>{escape(sentence)}</p>" for sentence in sentences)
