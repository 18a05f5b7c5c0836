"""An HTML page that needs nothing else. It has no script, and users' text is escaped."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from html import escape

_STYLE = """
:root { color-scheme: light dark; --bound: #2b7bba; --incumbent: #d9730d; --faint: #8884;
  --muted: color-mix(in srgb, CanvasText 64%, Canvas); print-color-adjust: exact }
@media (prefers-color-scheme: dark) { :root { --bound: #5aa9e6; --incumbent: #f0953f } }
body { font: 15px/1.5 system-ui, sans-serif; max-width: 48rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.5rem; line-height: 1.25 }
h2 { font-size: 1.1rem; margin: 2rem 0 .5rem; break-after: avoid }
h1, p, td, th { overflow-wrap: anywhere }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .25rem .8rem .25rem 0; border-bottom: 1px solid var(--faint) }
th { overflow-wrap: normal; vertical-align: bottom } td { vertical-align: top }
th:last-child, td:last-child { padding-right: 0 } tr, svg { break-inside: avoid }
.number { text-align: right } td.number, #depths td { white-space: nowrap }
svg { width: 100% } text { font-size: 13px; fill: currentColor }
.grid { stroke: var(--faint) } .line { fill: none; stroke-width: 2.5 }
.line.bound { stroke: var(--bound) }
.line.incumbent { stroke: var(--incumbent); stroke-dasharray: 7 3 }
circle.bound { fill: var(--bound) } circle.incumbent { fill: var(--incumbent) }
.track { background: var(--faint); width: min(8rem, 14vw); margin-top: .45rem }
.bar { background: var(--bound); height: .6rem }
section { overflow-x: auto } .note { color: var(--muted); font-size: .9em }
.claim { border-left: 4px solid var(--incumbent); padding: .2rem .8rem }
.claim.proved { border-color: #2e9e5b }
details { margin-top: 2.5rem } summary { cursor: pointer; color: var(--muted) }
@media print { body { margin: 0; max-width: none; font-size: 13px }
  section { overflow: visible; break-inside: avoid } details:not([open]) { display: none } }
"""

Sections = Mapping[str, tuple[str, str]]  # a heading and markup, by the section's id


class Markup(str):
    """Markup of our own, which is not escaped."""


def paragraph(text: str, style: str = "") -> str:
    return f'<p class="{style}">{escape(text)}</p>' if style else f"<p>{escape(text)}</p>"


def unbroken(text: str) -> Markup:
    """Return text that no line break may split."""
    return Markup(f'<span style="white-space:nowrap">{escape(text)}</span>')


def bar(share: float) -> Markup:
    width = 100.0 * min(max(share, 0.0), 1.0)
    return Markup(f'<div class="track"><div class="bar" style="width:{width:.1f}%"></div></div>')


def table(
    titles: Sequence[str], rows: Iterable[Sequence[object]], numbers: Collection[int] = ()
) -> str:
    """Return a table. The columns that hold `numbers` are set right, and never broken."""

    def row(cells: Sequence[object], tag: str) -> str:
        parts = []
        for k, cell in enumerate(cells):
            text = cell if isinstance(cell, Markup) else escape(str(cell))
            style = ' class="number"' if k in numbers else ""
            parts.append(f"<{tag}{style}>{text}</{tag}>")
        return f"<tr>{''.join(parts)}</tr>"

    head = f"<thead>{row(titles, 'th')}</thead>" if titles else ""
    return "\n".join([f"<table>{head}", *(row(cells, "td") for cells in rows), "</table>"])


def document(
    title: str,
    sections: Sections,
    style: str = "",
    folded: Sections | None = None,
    heading: str | None = None,
) -> str:
    """Return a page. A section without markup is left out, and the `folded` ones come last."""
    parts = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">",
        f'<title>{escape(title)}</title>\n<link rel="icon" href="data:,">',
        f"<style>{_STYLE}{style}</style>",
        f"<h1>{escape(heading or title)}</h1>",
        *_sections(sections),
    ]
    if folded:
        parts += ["<details><summary>The solver's details</summary>", *_sections(folded)]
        parts.append("</details>")
    return "\n".join([*parts, "</html>\n"])


def _sections(sections: Sections) -> list[str]:
    parts = []
    for key, (heading, body) in sections.items():
        if body:
            start = f"<h2>{heading}</h2>\n" if heading else ""
            parts.append(f'<section id="{key}">\n{start}{body}\n</section>')
    return parts
