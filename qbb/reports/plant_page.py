"""The sections of a plant's report that are for a manager: the plan, the costs and the rules."""

import math
from collections.abc import Sequence
from html import escape

import numpy as np

from qbb.files.numbers import count_of
from qbb.files.text import printable
from qbb.model.assignment import Assignment
from qbb.model.result import Result
from qbb.plant import costs, wording
from qbb.plant.gqap import Gqap
from qbb.plant.layouts import Change, change_from, shown_names
from qbb.reports.html import Markup, Sections, bar, paragraph, table
from qbb.reports.numbers import amount, column, share, signed
from qbb.reports.plan import drawing
from qbb.reports.plan.cards import Site, without_common_start

STYLE = """
.figures { display: flex; flex-wrap: wrap; gap: .6rem; margin: .4rem 0 .8rem }
.figures div { flex: 1 1 8rem; min-width: fit-content; padding: .5rem .8rem; border-radius: 6px;
  border: 1px solid var(--faint) }
dt, dd { margin: 0; color: var(--muted); font-size: .9em }
dd.figure { color: inherit; font-size: 1.45rem; font-weight: 600; overflow-wrap: anywhere }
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
MOST_LAYOUTS = 5  # side by side
_MOST_FLOWS = 10
_MOST_RULES = 12
_MOST_DIFFERENCES = 40
_SHORT_LIST = 16  # rows. A longer list of moves or sites comes after the other sections.
_PART_NAMES = {
    "traffic": "Traffic",
    "installation": "Installation",
    "opening": "Opening sites",
    "overflow": "Rent",
}


class PlantReport:
    """A plant's layout, and the `change` to it from a start or else from today's layout."""

    def __init__(
        self, problem: Gqap, result: Result, layout: Assignment, change: Change | None
    ) -> None:
        from_today = change_from(problem, None, result.x)
        self._problem = problem
        self._plant = problem.plant
        self._result = result
        self._layout = layout
        self._change = change or from_today
        self._then = "today" if self._change == from_today else "at the start"
        names = shown_names(problem.plant)
        self._facilities = list(map(printable, names.facilities))
        self._sites = list(map(printable, names.sites))
        self._at = np.array(layout.sites)
        self._before = self._at.copy()
        facility = {name: i for i, name in enumerate(names.facilities)}
        site = {name: k for k, name in enumerate(names.sites)}
        for move in self._change.moves if self._change else ():
            self._before[facility[move.facility]] = site.get(move.before, -1)
        placed = self._at[:, None] == np.arange(len(site))
        self._loads = costs.loads(self._plant, placed.astype(float))
        self._rented = np.zeros(self._loads.shape)
        amounts = costs.rented(self._plant, placed.astype(float))
        for overflow, rented in zip(self._plant.overflows, amounts, strict=True):
            self._rented[overflow.resource, overflow.site] = rented

    def figures(self) -> str:
        """Return the few numbers that sum the layout up."""
        change = self._change
        count = len(self._facilities)
        figures = [("Total cost", amount(self._result.objective), "")]
        if change and change.saving is not None and change.objective is not None:
            against = "today's cost" if self._then == "today" else "the start's cost"
            if change.objective:
                against = f"{share(abs(change.saving / change.objective))} of {against}"
            else:
                against = f"against {against}"
            title = "Saving" if change.saving >= 0.0 else "Extra cost"
            figures.append((title, amount(abs(change.saving)), against))
        if change:
            figures.append(("Facilities that move", f"{len(change.moves):,}", f"of {count:,}"))
        else:
            figures.append(("Facilities", f"{count:,}", ""))
        used = len(set(self._layout.sites))
        figures.append(("Sites in use", f"{used:,}", f"of {len(self._sites):,}"))
        tiles = "".join(
            f'<div><dt>{title}</dt><dd class="figure">{figure}</dd><dd>{note}</dd></div>'
            for title, figure, note in figures
        )
        return f'<dl class="figures">{tiles}</dl>'

    def sections(self) -> Sections:
        facilities = without_common_start(self._facilities)
        sites = without_common_start(self._sites)
        cards = [self._card(k, name, facilities) for k, name in enumerate(sites)]
        plan = drawing.site_plan(self._plant, self._at, self._before, cards, facilities)
        lists = {
            "moves": ("What moves", self._moves()),
            "assignment": ("What is at each site", self._site_table(plan.by_number)),
        }
        findings = {
            "costs": ("What the cost is made of", self._costs()),
            "flows": ("The costliest flows", self._flows()),
            "rules": ("The rules that bind", self._rules()),
            "solutions": ("Other good layouts", self._other_layouts()),
        }
        rows = len(self._sites) + np.count_nonzero(self._before != self._at)
        rest = lists | findings if rows <= _SHORT_LIST else findings | lists
        return {"plan": ("", plan.markup), **rest}

    def _here(self, k: int) -> list[int]:
        return np.flatnonzero(self._at == k).tolist()

    def _card(self, k: int, name: str, facilities: Sequence[str]) -> Site:
        here = self._here(k)
        capacities = self._plant.capacities[:, k]
        limited = np.flatnonzero((capacities > 0.0) & (capacities < math.inf))
        fill = None
        load = ""
        if limited.size and not self._plant.one_to_a_site:
            fills = self._loads[limited, k] / capacities[limited]
            r = limited[fills.argmax()]
            fill = float(fills.max()) if self._rented[r, k] else min(float(fills.max()), 1.0)
            resource = printable(self._plant.resources[r])
            load = f"{resource} {fill:.0%}" if self._plant.resource_names else f"{fill:.0%} full"
        if self._rented[:, k].any():
            r = self._rented[:, k].argmax()
            resource = printable(self._plant.resources[r]) if self._plant.resource_names else ""
            load = f"rents {amount(self._rented[r, k])} {resource}".rstrip()
        return Site(
            number=k + 1,
            name=name if self._plant.site_names else f"Site {k + 1}",
            arriving=[facilities[i] for i in here if self._before[i] != k],
            staying=[facilities[i] for i in here if self._before[i] == k],
            fill=fill,
            load=load if here else "empty",
        )

    def _moves(self) -> str:
        change = self._change
        if change is None:
            return ""
        parts = []
        if change.objective is None:
            parts.append(
                f"Not every facility has a site {self._then}, so there is no cost to compare."
            )
        if change.breaks:
            parts.append(f"The layout {self._then} breaks {'; '.join(change.breaks)}.")
        if not change.moves:
            parts.append("Nothing moves.")
        titles, *rows = wording.moves_table(change)
        notes = "".join(paragraph(printable(part)) for part in parts)
        return notes + (table(titles, rows) if rows else "")

    def _site_table(self, by_number: bool) -> str:
        plant = self._plant
        resources = [] if plant.one_to_a_site else list(wording.load_titles(self._problem))
        is_numbered = by_number and plant.site_names is not None
        titles = ["site", "facilities", *map(printable, resources)]
        rows = [
            [
                site,
                ", ".join(self._facilities[i] for i in self._here(k)) or "-",
                *(self._load(r, k) for r in range(len(resources))),
            ]
            for k, site in enumerate(self._sites)
        ]
        if is_numbered:
            titles.insert(0, "no.")
            rows = [[str(k), *row] for k, row in enumerate(rows, 1)]
        numbers = [*range(len(titles) - len(resources), len(titles)), *([0] if is_numbered else [])]
        sentences = wording.resource_sentences(self._problem)
        if not plant.named:
            sentences.insert(0, "Facilities and sites are counted from 1.")
        notes = "".join(paragraph(sentence, "note") for sentence in sentences)
        return table(titles, rows, numbers) + notes

    def _load(self, r: int, k: int) -> Markup:
        load = self._loads[r, k]
        capacity = self._plant.capacities[r, k]
        if capacity == math.inf:
            return Markup(amount(load))
        rented = f"{amount(self._rented[r, k])} rented" if self._rented[r, k] else ""
        filled = bar(load / capacity if capacity else load)
        return Markup(f"{amount(load)} {_whole(f'of {amount(capacity)}')}{filled}{rented}")

    def _costs(self) -> str:
        parts = self._layout.costs
        size = sum(map(abs, parts.values())) or 1.0
        before = {}
        if self._change and self._change.objective is not None:
            placed = self._before[:, None] == np.arange(len(self._sites))
            before = costs.cost_parts(self._plant, placed.astype(float))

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
                text += f" That costs {amount(before['traffic'])} {self._then}."
            return paragraph(text)
        total = sum(parts.values())
        rows.append(["Total", "", amount(total), *compared(total, sum(before.values()))])
        titles = ["", "", "this layout", *([self._then, "change"] if before else [])]
        return table(titles, rows, (2, 3, 4))

    def _flows(self) -> str:
        """Return the flows that cost the most. At one distance, both ways count as one."""
        flow = self._plant.flow
        distance = self._plant.distance[np.ix_(self._at, self._at)]
        is_merged = (distance == distance.T) & (flow != 0.0) & (flow.T != 0.0)
        np.fill_diagonal(is_merged, False)
        flow = np.where(is_merged, np.triu(flow + flow.T), flow)
        cost = self._plant.unit_cost * flow * distance
        first, second = np.nonzero(cost > 0.0)
        order = np.argsort(-cost[first, second], kind="stable")[:_MOST_FLOWS]
        if not order.size:
            return ""
        top = first[order], second[order]
        numbers = zip(
            *(column(matrix[top].tolist()) for matrix in (flow, distance, cost)), strict=True
        )
        rows = []
        for i, j, cells in zip(*top, numbers, strict=True):
            sign = "↔" if is_merged[i, j] else "→"
            who = f"{self._facilities[i]} {sign} {self._facilities[j]}"
            where = f"{self._sites[self._at[i]]} {sign} {self._sites[self._at[j]]}"
            rows.append([who, where, *cells, bar(cost[i, j] / cost[top][0])])
        titles = ["facilities", "sites", "flow", "distance", "cost", ""]
        sentences = []
        if order.size < first.size:
            carried = cost[top].sum() / cost[first, second].sum()
            sentences.append(
                f"These {order.size} of {first.size:,} flows make {share(carried)} of the "
                "traffic's cost."
            )
        if self._plant.unit_cost != 1.0:
            sentences.append(
                f"A unit of flow costs {amount(self._plant.unit_cost)} for each unit of distance."
            )
        note = paragraph(" ".join(sentences), "note") if sentences else ""
        return table(titles, rows, (2, 3, 4)) + note

    def _rules(self) -> str:
        binding = self._layout.binding
        if not binding:
            return paragraph(
                "No rule is at its limit, and none alone stands in the way of a cheaper move or "
                "exchange."
            )
        rows = [
            [
                printable(rule.text[0].upper() + rule.text[1:]),
                amount(rule.saving) if rule.saving else "at its limit",
            ]
            for rule in binding[:_MOST_RULES]
        ]
        note = (
            "Each saving is that of one move, or one exchange of two facilities, which only this "
            "rule forbids. Dropping the rule may save more, and the savings do not add up."
        )
        if len(binding) > _MOST_RULES:
            note += f" These are the first {_MOST_RULES} of {len(binding):,}."
        return table(["rule", "saving without it"], rows, (1,)) + paragraph(note, "note")

    def _other_layouts(self) -> str:
        """Return the first layouts side by side, with a row for each facility that varies."""
        result = self._result
        if result.solutions_complete is None:
            return ""
        solutions = result.solutions[:MOST_LAYOUTS]
        if len(solutions) < 2:
            found = (
                "There is no other" if result.solutions_complete else "The search found no other"
            )
            return paragraph(f"{found} layout for the list.")
        layouts = np.array([one.assignment.sites for one in solutions if one.assignment])
        differs = layouts != layouts[0]
        extra = [one.objective - solutions[0].objective for one in solutions[1:]]
        rows: list[Sequence[object]] = [
            ["Total cost", *(_whole(amount(one.objective)) for one in solutions)],
            ["Extra cost", "", *(_whole(signed(cost)) for cost in extra)],
            ["Differences", "", *differs[1:].sum(axis=1)],
        ]
        if self._change:
            rows.append(["Moves", *(layouts != self._before).sum(axis=1)])
        rows = [[Markup(f"<strong>{title}</strong>"), *cells] for title, *cells in rows]
        varying = np.flatnonzero(differs.any(axis=0))
        for i in varying[:_MOST_DIFFERENCES]:
            names = [self._sites[k] for k in layouts[:, i]]
            cells = [
                Markup(f"<mark>{escape(name)}</mark>") if is_other else name
                for name, is_other in zip(names, differs[:, i], strict=True)
            ]
            name = self._facilities[i]
            rows.append([name if self._plant.facility_names else f"Facility {name}", *cells])
        sentences = ["A site is marked where it differs from this layout's."]
        if varying.size > _MOST_DIFFERENCES:
            sentences.append(f"These are the first {_MOST_DIFFERENCES} of {varying.size:,} rows.")
        elif varying.size < len(self._facilities):
            sentences.append("The other facilities are at the same sites in all.")
        if len(result.solutions) > MOST_LAYOUTS:
            listed = count_of(len(result.solutions), "layout")
            sentences.append(f"The solver's details have more of the {listed} in the list.")
        if not result.solutions_complete:
            sentences.append("The list is not proved complete: better ones may be missing.")
        titles = ["", "this layout", *(f"layout {k}" for k in range(2, len(solutions) + 1))]
        return table(titles, rows) + paragraph(" ".join(sentences), "note")


def _whole(text: str) -> Markup:
    """Return text of our own that no line break may split."""
    return Markup(f'<span style="white-space:nowrap">{text}</span>')
