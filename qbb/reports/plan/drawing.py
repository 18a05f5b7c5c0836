"""The plan: a card for each site, a line for the traffic between two, and an arrow for a move."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from html import escape
from typing import NamedTuple

import numpy as np

from qbb.model.arrays import Floats, Ints
from qbb.plant.plant import Plant
from qbb.reports.html import paragraph
from qbb.reports.numbers import amount, share
from qbb.reports.plan.cards import Cards, Site, cards_by_size, shortened, text_width
from qbb.reports.plan.points import Points, site_points
from qbb.reports.plan.sheet import Curve, Sheet

STYLE = """
figure { margin: 0; break-inside: avoid }
.plan { display: block; border: 1px solid var(--faint); border-radius: 6px; box-sizing: border-box }
.plan.narrow { display: none }
@media screen and (max-width: 560px) {
  .plan.wide:not(:only-child) { display: none } .plan.narrow { display: block }
  .plans { overflow-x: auto } .plan.wide { min-width: 640px } }
.plan svg { width: revert-layer } .plan text { font-size: inherit }
.card { fill: Canvas; stroke: var(--muted) } .empty .card { stroke-dasharray: 3 3 }
.name { font-weight: 600 } .load, .empty text, .key text { fill: var(--muted) }
.room { fill: var(--faint) } .used { fill: var(--bound) } .used.over { fill: #8d5bb9 }
.traffic { fill: none; stroke: var(--bound); opacity: .42 }
.move { fill: none; stroke: var(--incumbent); stroke-width: 2 }
.head, .arrives, text.moved { fill: var(--incumbent) } text.carried { fill: var(--bound) }
.moved, .carried { text-anchor: middle; stroke: Canvas; stroke-width: 4; paint-order: stroke;
  stroke-linejoin: round; font-weight: 600 }
.leader, .scale { fill: none; stroke: var(--muted) } .leader { stroke-dasharray: 1 3 }
.anchor { fill: var(--muted) }
"""
_WIDTHS = {"wide": 766.0, "narrow": 346.0}  # one is shown, so that text keeps its size on a phone
_MOST_NARROW = 36  # sites. With more, a phone scrolls the wide plan.
_MOST_SITES = 150  # above this, the sites that are empty are left out
_MOST_LINES = 36
_MOST_ARROWS = 16  # where there are more, half as many are drawn
_MOST_LABELLED_LINES = 10
_MOST_COVERED = 0.27  # of the sheet, by cards
_MOST_SHIFT = 260.0  # pixels in all, by which larger cards may lie further from their points
_GOOD_FIT = 0.02
_POOR_FIT = 0.2
_THICKEST = 11.0
_LABEL_FONT = 11.0
_WIDEST_LABEL = 96.0


class Plan(NamedTuple):
    """A figure with its caption. If it goes `by_number`, some cards show a site's number, counted
    from 1, in place of its name."""

    markup: str
    by_number: bool


class _Link(NamedTuple):
    """The traffic between two cards, in both directions."""

    first: int
    second: int
    flow: float


class _Arrow(NamedTuple):
    origin: int
    target: int
    facilities: list[str]


def site_plan(
    plant: Plant, at: Ints, before: Ints, sites: Sequence[Site], facilities: Sequence[str]
) -> Plan:
    """Draw the layout in which facility i is at site `at[i]`, and was at `before[i]`, or at -1."""
    shown = np.arange(len(sites))
    if shown.size > _MOST_SITES:
        shown = np.union1d(at, before[before >= 0])
    points = site_points(plant, shown)
    remarks = []
    if exchanged := _with_matrices_exchanged(plant, at, points):
        plant = exchanged
        points = site_points(plant, shown)
        remarks.append(
            "The file's first matrix is drawn as the distances, since it fits far better."
        )
    links = _links(plant, at, shown)
    arrows = _arrows(at, before, shown, facilities)
    moves = sum(len(arrow.facilities) for arrow in arrows)
    if len(arrows) > _MOST_ARROWS:
        arrows = arrows[: _MOST_ARROWS // 2]
    cards = [sites[k] for k in shown.tolist()]
    styles = list(_WIDTHS) if len(cards) <= _MOST_NARROW else ["wide"]
    drawings = {style: _Drawing(cards, points, _WIDTHS[style]) for style in styles}
    figures = [one.markup(style, links[:_MOST_LINES], arrows) for style, one in drawings.items()]
    by_number = any(drawing.cards.by_number for drawing in drawings.values())
    if by_number and plant.site_names:
        remarks.append("Where a site has only a number, the table of sites has its name.")
    if shown.size < len(sites):
        remarks.append(f"The {len(sites) - shown.size:,} sites that stay empty are left out.")
    sentences = [
        *_sites_caption(plant, cards, points),
        *_lines_caption(links),
        *_arrows_caption(arrows, moves),
        *remarks,
    ]
    caption = f"<figcaption>{paragraph(' '.join(sentences), 'note')}</figcaption>"
    return Plan(f'<figure><div class="plans">{"".join(figures)}</div>{caption}</figure>', by_number)


def _with_matrices_exchanged(plant: Plant, at: Ints, points: Points) -> Plant | None:
    """Return a QAP in which the flows serve as distances and the reverse, if that draws far better.

    QAPLIB's files have their two matrices in either order, and the cost is the same."""
    is_bare_qap = plant.one_to_a_site and not plant.named and at.size == len(plant.distance)
    if not is_bare_qap or points.misfit is None or points.misfit < _POOR_FIT:
        return None
    held = at.argsort()
    other = replace(
        plant, flow=plant.distance[np.ix_(at, at)], distance=plant.flow[np.ix_(held, held)]
    )
    misfit = site_points(other, np.arange(at.size)).misfit
    return other if misfit is not None and misfit < points.misfit / 2.0 else None


def _arrows(at: Ints, before: Ints, shown: Ints, facilities: Sequence[str]) -> list[_Arrow]:
    """Return an arrow for each way that facilities go, first those that the most take."""
    card_of = {k: card for card, k in enumerate(shown.tolist())}
    moving = defaultdict(list)
    for name, origin, target in zip(facilities, before, at, strict=True):
        if origin not in (target, -1):
            moving[card_of[origin], card_of[target]].append(name)
    arrows = [_Arrow(*ends, names) for ends, names in moving.items()]
    return sorted(arrows, key=lambda arrow: -len(arrow.facilities))


def _links(plant: Plant, at: Ints, shown: Ints) -> list[_Link]:
    """Return the traffic between each two of the sites that are shown, the heaviest first."""
    placed = (at[:, None] == shown).astype(float)
    between = placed.T @ np.abs(plant.flow) @ placed
    between = np.triu(between + between.T, 1)
    links = [_Link(k, q, float(between[k, q])) for k, q in np.argwhere(between).tolist()]
    return sorted(links, key=lambda link: -link.flow)


def _sites_caption(plant: Plant, sites: Sequence[Site], points: Points) -> Iterator[str]:
    if points.misfit is None:
        yield "Each box is a site, at its position or, where room is short, beside it."
    else:
        yield "Each box is a site. This is no map, but a sketch from the distances."
        if points.misfit > _GOOD_FIT:
            yield f"It misses them by {points.misfit:.0%} on average."
    if not plant.facility_names:
        yield "The numbers under a site's own are its facilities."
    if any(site.fill is not None for site in sites):
        resource = " in its fullest resource" if len(plant.resources) > 1 else ""
        yield f"A bar is a site's load{resource}."


def _lines_caption(links: Sequence[_Link]) -> Iterator[str]:
    if links:
        yield "Blue lines are the traffic between two sites, both ways added up."
    if len(links) > _MOST_LINES:
        carried = sum(link.flow for link in links[:_MOST_LINES]) / sum(link.flow for link in links)
        yield (
            f"Only the {_MOST_LINES} heaviest of {len(links):,} are drawn, "
            f"which carry {share(carried)} of it."
        )


def _arrows_caption(arrows: Sequence[_Arrow], moves: int) -> Iterator[str]:
    if arrows:
        yield "Orange arrows and names are the facilities that move."
    drawn = sum(len(arrow.facilities) for arrow in arrows)
    if drawn < moves:
        yield f"The arrows show only {drawn:,} of the {moves:,} moves."


def _fitted(sites: Sequence[Site], xy: Floats, width: float) -> tuple[Cards, Sheet]:
    """Return the largest cards that leave room for the lines and stay near their points."""
    *larger, smallest = cards_by_size(sites)
    plainest = Sheet(xy, width, smallest.size)
    for cards in larger:
        if Sheet.share_covered(len(sites), width, cards.size) <= _MOST_COVERED:
            sheet = Sheet(xy, width, cards.size)
            if len(sites) * (sheet.mean_shift - plainest.mean_shift) <= _MOST_SHIFT:
                return cards, sheet
    return smallest, plainest


class _Drawing:
    """The plan at one width."""

    def __init__(self, sites: Sequence[Site], points: Points, width: float) -> None:
        self._sites = sites
        self._is_to_scale = points.misfit is None
        self.cards, self._sheet = _fitted(sites, points.xy, width)

    def markup(self, style: str, links: Sequence[_Link], arrows: Sequence[_Arrow]) -> str:
        sheet = self._sheet
        lines = [sheet.add_curve(link.first, link.second, -2.0) for link in links]
        curves = [sheet.add_curve(arrow.origin, arrow.target, 1.0) for arrow in arrows]
        parts = self._leaders()
        for link, line in zip(links, lines, strict=True):
            ends = f"{self._sites[link.first].name} and {self._sites[link.second].name}"
            thickness = max(self._thickest() * link.flow / links[0].flow, 1.0)
            parts.append(
                f'<path class="traffic" stroke-width="{thickness:.1f}" d="{line.path()}">'
                f"<title>{escape(ends)}: {amount(link.flow)}</title></path>"
            )
        parts += map(self._arrow, arrows, curves)
        parts += [self.cards.markup(k, centre) for k, centre in enumerate(sheet.centres)]
        for arrow, curve in zip(arrows, curves, strict=True):
            count = len(arrow.facilities)
            text = arrow.facilities[0] if count == 1 else f"{count:,} facilities"
            parts.append(self._label(curve, text, "moved"))
        if len(links) <= _MOST_LABELLED_LINES:
            for link, line in zip(links, lines, strict=True):
                parts.append(self._label(line, amount(link.flow), "carried"))
        top, bottom = sheet.heights()
        if key := self._key(links, bottom + 6.0):
            parts.append(key)
            bottom += 22.0
        view = f"0 {top:.0f} {sheet.width:.0f} {bottom - top:.0f}"
        return (
            f'<svg class="plan {style}" role="img" aria-label="The plan of the sites" '
            f'font-size="{_LABEL_FONT:g}" viewBox="{view}">'
            f"{''.join(parts)}</svg>"
        )

    def _thickest(self) -> float:
        return min(_THICKEST, float(self.cards.size.min()) / 4.0)

    def _leaders(self) -> list[str]:
        """Return a dot at the position of each site whose card gave way, and a line to the card."""
        sheet = self._sheet
        moved = sheet.displaced & self._is_to_scale
        return [
            f'<path class="leader" d="M{x:.1f} {y:.1f}L{to[0]:.1f} {to[1]:.1f}"/>'
            f'<circle class="anchor" cx="{x:.1f}" cy="{y:.1f}" r="2.5"/>'
            for (x, y), to in zip(sheet.anchors[moved], sheet.centres[moved], strict=True)
        ]

    def _arrow(self, arrow: _Arrow, curve: Curve) -> str:
        x, y = curve.points[-1]
        dx, dy = curve.points[-1] - curve.points[-3]
        turn = f"translate({x:.1f} {y:.1f}) rotate({math.degrees(math.atan2(dy, dx)):.0f})"
        ends = f"from {self._sites[arrow.origin].name} to {self._sites[arrow.target].name}"
        return (
            f"<g><title>{escape(', '.join(arrow.facilities))}: {escape(ends)}</title>"
            f'<path class="move" d="{curve.path()}"/>'
            f'<path class="head" transform="{turn}" d="M2 0l-11 -5v10z"/></g>'
        )

    def _label(self, curve: Curve, text: str, style: str) -> str:
        text = shortened(text, _WIDEST_LABEL, _LABEL_FONT)
        size = np.array([1.1 * text_width(text, _LABEL_FONT), _LABEL_FONT]) + 6.0
        at = self._sheet.add_label(curve, size)
        if at is None:
            return ""
        return f'<text class="{style}" x="{at[0]:.1f}" y="{at[1] + 4:.1f}">{escape(text)}</text>'

    def _key(self, links: Sequence[_Link], y: float) -> str:
        """Return a sample of the thickest line, and a bar of a round length if there is a scale."""
        parts = []
        if links:
            parts.append(
                f'<path class="traffic" stroke-width="{self._thickest():.1f}" d="M10 {y:.0f}h26"/>'
                f'<text x="42" y="{y + 4:.0f}">traffic of {amount(links[0].flow)}</text>'
            )
        sheet = self._sheet
        if self._is_to_scale and sheet.scale:
            longest = sheet.width / 4.0 / sheet.scale
            power = 10.0 ** math.floor(math.log10(longest))
            length = max((power * k for k in (2, 5) if power * k <= longest), default=power)
            pixels = length * sheet.scale
            left = sheet.width - 10.0 - pixels
            parts.append(
                f'<path class="scale" d="M{left:.1f} {y - 3:.0f}v6h{pixels:.1f}v-6"/>'
                f'<text x="{left - 6:.1f}" y="{y + 4:.0f}" text-anchor="end">'
                f"{amount(length)}</text>"
            )
        return f'<g class="key">{"".join(parts)}</g>' if parts else ""
