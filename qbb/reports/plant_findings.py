"""What a plant's report finds: the cost's parts, the costliest flows, the rules that bind, and
the other layouts."""

from collections.abc import Sequence
from dataclasses import replace
from html import escape

import numpy as np

from qbb.files.numbers import count_of
from qbb.files.text import printable
from qbb.plant import costs
from qbb.plant.binding import binding_rules
from qbb.reports.html import Markup, Sections, bar, paragraph, table, unbroken
from qbb.reports.numbers import amount, column, share, signed
from qbb.reports.shown_layout import ShownLayout

MOST_LAYOUTS = 5  # side by side
_MOST_FLOWS = 10
_MOST_RULES = 12
_MOST_DIFFERENCES = 40
_PART_NAMES = {
    "traffic": "Traffic",
    "installation": "Installation",
    "opening": "Opening sites",
    "overflow": "Rent",
}


def sections(shown: ShownLayout) -> Sections:
    return {
        "costs": ("What the cost is made of", _costs(shown)),
        "flows": ("The costliest flows", _flows(shown)),
        "rules": ("The rules that bind", _rules(shown)),
        "solutions": ("Other good layouts", _other_layouts(shown)),
    }


def _costs(shown: ShownLayout) -> str:
    parts = shown.layout.costs
    size = sum(map(abs, parts.values())) or 1.0
    before = {}
    if shown.change and shown.change.objective is not None:
        placed = shown.before[:, None] == np.arange(len(shown.sites))
        before = costs.cost_parts(shown.plant, placed.astype(float))

    def compared(cost: float, then: float) -> list[str]:
        return [amount(then), signed(cost - then)] if before else []

    rows = [
        [
            _PART_NAMES[part],
            bar(abs(cost) / size),
            amount(cost),
            *compared(cost, before.get(part, 0.0)),
        ]
        for part, cost in parts.items()
        if part == "traffic" or cost or before.get(part)
    ]
    if len(rows) == 1:
        text = "All of it is traffic: each flow times the distance that it travels."
        if before:
            text += f" That costs {amount(before['traffic'])} {shown.then}."
        return paragraph(text)
    total = sum(parts.values())
    rows.append(["Total", "", amount(total), *compared(total, sum(before.values()))])
    titles = ["", "", "this layout", *([shown.then, "change"] if before else [])]
    return table(titles, rows, (2, 3, 4))


def _flows(shown: ShownLayout) -> str:
    """Return the flows that cost the most. At one distance, both ways count as one."""
    plant = shown.plant
    first, second = np.nonzero(plant.flow)
    distance = plant.distance[shown.at[first], shown.at[second]]
    back = plant.flow[second, first]
    is_merged = (distance == plant.distance[shown.at[second], shown.at[first]]) & (back != 0.0)
    is_merged &= first != second
    flow = plant.flow[first, second] + np.where(is_merged, back, 0.0)
    cost = np.where(is_merged & (first > second), 0.0, plant.unit_cost * flow * distance)
    costly = np.flatnonzero(cost > 0.0)
    if not costly.size:
        return ""
    top = costly[np.argsort(-cost[costly], kind="stable")[:_MOST_FLOWS]]
    numbers = zip(*(column(part[top].tolist()) for part in (flow, distance, cost)), strict=True)
    rows = []
    for pair, cells in zip(top, numbers, strict=True):
        ends = [first[pair], second[pair]]
        sign = " ↔ " if is_merged[pair] else " → "
        who = sign.join(shown.facilities[i] for i in ends)
        where = sign.join(shown.sites[k] for k in shown.at[ends])
        rows.append([who, where, *cells, bar(cost[pair] / cost[top[0]])])
    titles = ["facilities", "sites", "flow", "distance", "cost", ""]
    sentences = []
    if top.size < costly.size:
        carried = cost[top].sum() / cost[costly].sum()
        sentences.append(
            f"These {top.size} of {costly.size:,} flows make {share(carried)} of the "
            "traffic's cost."
        )
    if shown.plant.unit_cost != 1.0:
        sentences.append(
            f"A unit of flow costs {amount(shown.plant.unit_cost)} for each unit of distance."
        )
    note = paragraph(" ".join(sentences), "note") if sentences else ""
    return table(titles, rows, (2, 3, 4)) + note


def _rules(shown: ShownLayout) -> str:
    plant = shown.plant
    counted_from_1 = replace(
        plant,
        facility_names=plant.facility_names or tuple(f"facility {i}" for i in shown.facilities),
        site_names=plant.site_names or tuple(f"site {k}" for k in shown.sites),
    )
    binding = binding_rules(counted_from_1, shown.at)
    if not binding:
        return paragraph(
            "No rule is at its limit, and none alone stands in the way of a cheaper move or "
            "exchange."
        )
    first = binding[:_MOST_RULES]
    savings = column([rule.saving for rule in first])
    rows = [
        [printable(rule.text[0].upper() + rule.text[1:]), saving if rule.saving else "at its limit"]
        for rule, saving in zip(first, savings, strict=True)
    ]
    note = (
        "Each saving is that of one move, or one exchange of two facilities, which only this "
        "rule forbids. Dropping the rule may save more, and the savings do not add up."
    )
    if len(binding) > _MOST_RULES:
        note += f" These are the first {_MOST_RULES} of {len(binding):,}."
    return table(["rule", "saving without it"], rows, (1,)) + paragraph(note, "note")


def _other_layouts(shown: ShownLayout) -> str:
    """Return the first layouts side by side, with a row for each facility that varies."""
    result = shown.result
    if result.solutions_complete is None:
        return ""
    solutions = result.solutions[:MOST_LAYOUTS]
    if len(solutions) < 2:
        found = "There is no other" if result.solutions_complete else "The search found no other"
        return paragraph(f"{found} layout for the list.")
    layouts = np.array([one.assignment.sites for one in solutions if one.assignment])
    differs = layouts != layouts[0]
    extra = [one.objective - solutions[0].objective for one in solutions[1:]]
    rows: list[Sequence[object]] = [
        ["Total cost", *(unbroken(amount(one.objective)) for one in solutions)],
        ["Extra cost", "", *(unbroken(signed(cost)) for cost in extra)],
        ["Differences", "", *differs[1:].sum(axis=1)],
    ]
    if shown.change:
        rows.append(["Moves", *((layouts != shown.before) & (shown.before >= 0)).sum(axis=1)])
    rows = [[Markup(f"<strong>{title}</strong>"), *cells] for title, *cells in rows]
    varying = np.flatnonzero(differs.any(axis=0))
    for i in varying[:_MOST_DIFFERENCES]:
        names = [shown.sites[k] for k in layouts[:, i]]
        cells = [
            Markup(f"<mark>{escape(name)}</mark>") if is_other else name
            for name, is_other in zip(names, differs[:, i], strict=True)
        ]
        name = shown.facilities[i]
        rows.append([name if shown.plant.facility_names else f"Facility {name}", *cells])
    sentences = ["A site is marked where it differs from this layout's."]
    if varying.size > _MOST_DIFFERENCES:
        sentences.append(f"These are the first {_MOST_DIFFERENCES} of {varying.size:,} rows.")
    elif varying.size < len(shown.facilities):
        sentences.append("The other facilities are at the same sites in all.")
    if len(result.solutions) > MOST_LAYOUTS:
        listed = count_of(len(result.solutions), "layout")
        sentences.append(f"The solver's details have more of the {listed} in the list.")
    if not result.solutions_complete:
        sentences.append("The list is not proved complete: better ones may be missing.")
    titles = ["", "this layout", *(f"layout {k}" for k in range(2, len(solutions) + 1))]
    return table(titles, rows) + paragraph(" ".join(sentences), "note")
