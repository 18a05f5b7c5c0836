"""The part of a plant's report that is for a manager: the figures, the plan and the sites."""

import math
from collections.abc import Sequence

import numpy as np

from qbb.files.text import printable
from qbb.plant import wording
from qbb.reports import plant_findings
from qbb.reports.html import Markup, Sections, bar, paragraph, table, unbroken
from qbb.reports.numbers import amount, share
from qbb.reports.plan import drawing
from qbb.reports.plan.cards import Site, without_common_start
from qbb.reports.shown_layout import ShownLayout

STYLE = """
.figures { display: flex; flex-wrap: wrap; gap: .6rem; margin: .4rem 0 .8rem }
.figures div { flex: 1 1 8rem; padding: .5rem .7rem; border-radius: 6px;
  border: 1px solid var(--faint) }
dt, dd { margin: 0; color: var(--muted); font-size: .9em }
dd.figure { color: inherit; font-size: 1.3rem; font-weight: 600 }
#moves table { table-layout: fixed } #costs tr:last-child td { font-weight: 600 }
#solutions td:not(.number), #flows td:first-child, #assignment td:not(.number) { min-width: 4.5em }
#assignment .track { width: auto; min-width: 3rem; margin: 0 0 .2rem }
mark { background: #d9730d33; color: inherit; border-radius: 3px; padding: 0 .25em;
  margin: 0 -.25em }
@media screen and (max-width: 560px) { table { font-size: 13px }
  #assignment td.number { white-space: normal; overflow-wrap: normal; width: 3.5em }
  #costs .track, #flows .track { display: none } th, td { padding-right: .5rem } }
"""
STYLE += drawing.STYLE
_SHORT_LIST = 16  # rows. A longer list of moves or sites comes after the other sections.


def figures(shown: ShownLayout) -> str:
    """Return the few numbers that sum the layout up."""
    change = shown.change
    count = len(shown.facilities)
    tiles = [("Total cost", amount(shown.result.objective), "")]
    if change and change.saving is not None and change.objective is not None:
        against = "today's cost" if shown.then == "today" else "the start's cost"
        if change.objective:
            against = f"{share(abs(change.saving / change.objective))} of {against}"
        else:
            against = f"against {against}"
        title = "Saving" if change.saving >= 0.0 else "Extra cost"
        tiles.append((title, amount(abs(change.saving)), against))
    if change:
        tiles.append(("Facilities that move", f"{change.moved:,}", f"of {count:,}"))
    else:
        tiles.append(("Facilities", f"{count:,}", ""))
    used = len(set(shown.layout.sites))
    tiles.append(("Sites in use", f"{used:,}", f"of {len(shown.sites):,}"))
    markup = "".join(
        f'<div><dt>{title}</dt><dd class="figure">{figure}</dd><dd>{note}</dd></div>'
        for title, figure, note in tiles
    )
    return f'<dl class="figures">{markup}</dl>'


def sections(shown: ShownLayout) -> Sections:
    facilities = without_common_start(shown.facilities)
    sites = without_common_start(shown.sites)
    cards = [_card(shown, k, name, facilities) for k, name in enumerate(sites)]
    plan = drawing.site_plan(shown.plant, shown.at, shown.before, cards, facilities)
    lists = {
        "moves": ("What moves", _moves(shown)),
        "assignment": ("What is at each site", _site_table(shown, plan.by_number)),
    }
    findings = plant_findings.sections(shown)
    rows = len(shown.sites) + np.count_nonzero(shown.before != shown.at)
    rest = {**lists, **findings} if rows <= _SHORT_LIST else {**findings, **lists}
    return {"plan": ("", plan.markup), **rest}


def _card(shown: ShownLayout, k: int, name: str, facilities: Sequence[str]) -> Site:
    here = shown.here(k)
    capacities = shown.plant.capacities[:, k]
    limited = np.flatnonzero((capacities > 0.0) & (capacities < math.inf))
    fill = None
    load = ""
    if limited.size and not shown.plant.one_to_a_site:
        fills = shown.loads[limited, k] / capacities[limited]
        r = limited[fills.argmax()]
        fill = float(fills.max()) if shown.rented[r, k] else min(float(fills.max()), 1.0)
        resource = printable(shown.plant.resources[r])
        load = f"{resource} {fill:.0%}" if shown.plant.resource_names else f"{fill:.0%} full"
    if shown.rented[:, k].any():
        r = shown.rented[:, k].argmax()
        resource = printable(shown.plant.resources[r]) if shown.plant.resource_names else ""
        load = f"rents {amount(shown.rented[r, k])} {resource}".rstrip()
    return Site(
        number=k + 1,
        name=name if shown.plant.site_names else f"Site {k + 1}",
        arriving=[facilities[i] for i in here if shown.before[i] != k],
        staying=[facilities[i] for i in here if shown.before[i] == k],
        fill=fill,
        load=load if here else "empty",
    )


def _moves(shown: ShownLayout) -> str:
    change = shown.change
    if change is None:
        return ""
    parts = []
    if change.objective is None:
        parts.append(f"Not every facility has a site {shown.then}, so there is no cost to compare.")
    if change.breaks:
        parts.append(
            f"Among the rules that the layout {shown.then} breaks: {'; '.join(change.breaks)}."
        )
    if not change.moves:
        parts.append("Nothing moves.")
    titles, *rows = wording.moves_table(change)
    notes = "".join(paragraph(printable(part)) for part in parts)
    return notes + (table(titles, rows) if rows else "")


def _site_table(shown: ShownLayout, by_number: bool) -> str:
    plant = shown.plant
    resources = [] if plant.one_to_a_site else list(wording.load_titles(shown.problem))
    is_numbered = by_number and plant.site_names is not None
    titles = ["site", "facilities", *map(printable, resources)]
    rows = [
        [
            site,
            ", ".join(shown.facilities[i] for i in shown.here(k)) or "-",
            *(_load(shown, r, k) for r in range(len(resources))),
        ]
        for k, site in enumerate(shown.sites)
    ]
    if is_numbered:
        titles.insert(0, "no.")
        rows = [[str(k), *row] for k, row in enumerate(rows, 1)]
    numbers = [*range(len(titles) - len(resources), len(titles)), *([0] if is_numbered else [])]
    sentences = wording.resource_sentences(shown.problem)
    if not plant.named:
        sentences.insert(0, "Facilities and sites are counted from 1.")
    notes = "".join(paragraph(sentence, "note") for sentence in sentences)
    return table(titles, rows, numbers) + notes


def _load(shown: ShownLayout, r: int, k: int) -> Markup:
    load = shown.loads[r, k]
    capacity = shown.plant.capacities[r, k]
    if capacity == math.inf:
        return Markup(amount(load))
    rented = f"{amount(shown.rented[r, k])} rented" if shown.rented[r, k] else ""
    filled = bar(load / capacity if capacity else load)
    return Markup(f"{amount(load)} {unbroken(f'of {amount(capacity)}')}{filled}{rented}")
