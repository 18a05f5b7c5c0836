"""The sites' cards on the plan, in several sizes. Their text is cut to fit."""

import unicodedata
from collections.abc import Iterator, Sequence
from html import escape
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from qbb.model.arrays import Floats

_PADDING = 5.0
_BAR = 5.0
_LEADING = 1.25
_LONG_START = 12  # letters
_BOLD = 1.12  # how much wider bold text is


class Site(NamedTuple):
    """What a card says. `fill` is the share that is used of the fullest resource, if any has a
    limit, and `load` says that in words. Those facilities that move here are `arriving`."""

    number: int
    name: str
    arriving: list[str]
    staying: list[str]
    fill: float | None
    load: str

    @property
    def facilities(self) -> list[str]:
        return self.arriving + self.staying


class _Size(NamedTuple):
    widest: float
    font: float
    name_lines: int
    facility_lines: int
    tells_load: bool


_SIZES = (
    _Size(164.0, 12.0, 2, 5, True),
    _Size(112.0, 11.0, 2, 3, True),
    _Size(76.0, 11.0, 2, 3, True),
    _Size(84.0, 11.0, 1, 1, False),
    _Size(60.0, 10.0, 1, 0, False),
)
_SMALLEST = _Size(32.0, 10.0, 1, 0, False)


class _Line(NamedTuple):
    style: str
    parts: list[tuple[str, bool]]  # text, and whether it names a facility that arrives


def text_width(text: str, font: float) -> float:
    """Return about the most that the text takes in a common sans-serif font."""

    def width(letter: str) -> float:
        if unicodedata.east_asian_width(letter) in "WF" or letter in "MWmw@%…":
            return 1.0
        if letter in " ,.:;'ijlI":
            return 0.32
        return 0.72 if letter.isupper() else 0.62

    return font * sum(map(width, text))


def shortened(text: str, width: float, font: float) -> str:
    """Cut the middle out of a text that is too wide, since names often differ only at an end."""
    short = text
    kept = min(len(text), int(4.0 * width / font))
    while kept > 1 and text_width(short, font) > width:
        kept -= 1
        end = kept // 3
        short = f"{text[: kept - end].rstrip()}…{text[len(text) - end :].lstrip()}"
    return short


def without_common_start(names: Sequence[str]) -> list[str]:
    """Return the names without the words that they all start with, if those are long."""
    words = zip(*(name.split(" ")[:-1] for name in names), strict=False)
    start = " ".join(same[0] for same in takewhile(lambda same: len(set(same)) == 1, words))
    if len(names) < 2 or len(start) < _LONG_START:
        return list(names)
    return [f"…{name[len(start) + 1 :]}" for name in names]


class Cards:
    """A card for each site, all of one `size`. They go `by_number` if the names, cut to fit, would
    not tell the sites apart."""

    def __init__(self, sites: Sequence[Site], size: _Size, by_number: bool = False) -> None:
        self._sites = sites
        self._font = size.font
        self._room = size.widest - 2.0 * _PADDING
        names = [self._name_lines(site.name, size.name_lines) for site in sites]
        self.by_number = by_number or len(set(names)) < len(names)
        if self.by_number:
            names = [(str(site.number),) for site in sites]
        self._lines = []
        for site, name in zip(sites, names, strict=True):
            lines = [_Line("name", [(line, False)]) for line in name]
            lines += self._facility_lines(site, size.facility_lines)
            self._lines.append(lines)
        self._has_bars = any(site.fill is not None for site in sites)
        self._loads = [
            shortened(site.load, self._room, self._font) if size.tells_load else ""
            for site in sites
        ]
        self.size = self._size()

    def markup(self, k: int, centre: Floats) -> str:
        """Return site k's card. Its own viewport clips any text that is wider than it seemed."""
        site = self._sites[k]
        width, height = self.size
        x, y = centre - self.size / 2.0
        frame = f'x="{x:.1f}" y="{y:.1f}" width="{width:.0f}" height="{height:.0f}"'
        tip = f"{site.name}: {', '.join(site.facilities) or 'empty'}\n{site.load}".strip()
        parts = [
            f'<g class="site{"" if site.facilities else " empty"}" font-size="{self._font:g}">',
            f'<title>{escape(tip)}</title><rect class="card" {frame} rx="4"/><svg {frame}>',
        ]
        for row, line in enumerate(self._lines[k]):
            text = "".join(
                f'<tspan class="arrives">{escape(part)}</tspan>' if arrives else escape(part)
                for part, arrives in line.parts
            )
            baseline = _PADDING + self._font * (0.9 + _LEADING * row)
            parts.append(f'<text class="{line.style}" x="{_PADDING}" y="{baseline:.1f}">')
            parts.append(f"{text}</text>")
        bottom = height - _PADDING - (_BAR if self._has_bars else 0.0)
        if self._loads[k]:
            load = escape(self._loads[k])
            parts.append(f'<text class="load" x="{_PADDING}" y="{bottom - 4:.1f}">{load}</text>')
        if site.fill is not None:
            room = width - 2.0 * _PADDING
            box = f'x="{_PADDING}" y="{bottom:.1f}" height="{_BAR}"'
            used = room * min(max(site.fill, 0.0), 1.0)
            parts.append(f'<rect class="room" {box} width="{room:.1f}"/>')
            style = "used over" if site.fill > 1.0 else "used"
            parts.append(f'<rect class="{style}" {box} width="{used:.1f}"/>')
        return "".join([*parts, "</svg></g>"])

    def _size(self) -> Floats:
        widths = [text_width(load, self._font) for load in self._loads]
        for line in (line for lines in self._lines for line in lines):
            font = self._font * _BOLD if line.style == "name" else self._font
            widths.append(text_width("".join(text for text, _ in line.parts), font))
        rows = max(map(len, self._lines)) + any(self._loads)
        height = rows * _LEADING * self._font + (_BAR + 1.0 if self._has_bars else -1.0)
        return np.ceil(np.array([max(*widths, 14.0), height]) + 2.0 * _PADDING)

    def _name_lines(self, name: str, most: int) -> tuple[str, ...]:
        """Return the name on one line, or on two if there may be and it has a space to break at."""
        font = self._font * _BOLD
        if most > 1 and text_width(name, font) > self._room:
            spaces = [k for k, letter in enumerate(name[:100]) if letter == " "]
            fitting = [k for k in spaces if k and text_width(name[:k], font) <= self._room]
            if fitting:
                return name[: fitting[-1]], shortened(name[fitting[-1] + 1 :], self._room, font)
        return (shortened(name, self._room, font),)

    def _facility_lines(self, site: Site, most: int) -> list[_Line]:
        """Return the site's facilities in so many lines. The last counts those that do not fit."""
        if not most:
            return []
        lines: list[list[tuple[str, bool]]] = []
        for k, name in enumerate(site.facilities):
            comma = ", " if k + 1 < len(site.facilities) else ""
            text = shortened(name, self._room - text_width(comma, self._font), self._font) + comma
            before = "".join(part for part, _ in lines[-1]) if lines else ""
            if not lines or text_width(before + text.rstrip(), self._font) > self._room:
                lines.append([])
            lines[-1].append((text, k < len(site.arriving)))
        if len(lines) > most:
            rest = sum(map(len, lines[most - 1 :]))
            count = f"and {rest:,} more" if most > 1 else f"{rest:,} facilities"
            lines[most - 1 :] = [[(count, False)]]
        return [_Line("facilities", parts) for parts in lines]


def cards_by_size(sites: Sequence[Site]) -> Iterator[Cards]:
    """Yield the sites' cards, from the largest that say the most to those with only a number."""
    for size in _SIZES:
        yield Cards(sites, size)
    if all(len(site.facilities) <= 1 for site in sites):
        yield Cards(sites, _SMALLEST._replace(facility_lines=1), by_number=True)
    room = _SMALLEST.widest - 2.0 * _PADDING
    fit = all(text_width(site.name, _SMALLEST.font * _BOLD) <= room for site in sites)
    yield Cards(sites, _SMALLEST, by_number=not fit)
