"""The report's charts, as inline SVG. Only numbers and qbb's own words go into them."""

import math
from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import NamedTuple

from qbb.model.result import Progress
from qbb.reports.numbers import grouped

_WIDTH = 760
_HEIGHT = 300
LEFT = 96
RIGHT = 736
TOP = 16
BOTTOM = 256
_LEGEND_LEFT = 8
_LEGEND_FIRST_END = 500
_LEGEND_ROW = 20
_LEGEND_ENTRY = 122  # its least width
_LEGEND_SAMPLE = 44  # the line before a name, with the spaces around it
_LETTER = 7
_TICKS = 5.0  # about so many on an axis
_MARGIN = 0.06  # of an axis's range, at each end, so that no line lies on the frame
_LEAST_MARGIN = 1e-6  # of the values' size, so that the ticks' labels differ

Steps = Sequence[tuple[float, float]]  # from each x on, the line is at its y


class Axis(NamedTuple):
    place: Callable[[float], float]
    ticks: Mapping[float, str]
    title: str


class Line(NamedTuple):
    name: str
    style: str  # its CSS class
    steps: Steps


def _ticks(low: float, high: float) -> list[float]:
    rough = (high - low) / _TICKS
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * k for k in (1, 2, 5, 10) if power * k >= rough)
    return [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _span(values: Sequence[float]) -> tuple[float, float]:
    low = min(values)
    high = max(values)
    margin = max(_MARGIN * (high - low), _LEAST_MARGIN * max(abs(low), abs(high))) or 1.0
    return low - margin, high + margin


def scale(low: float, high: float, start: float, end: float) -> Callable[[float], float]:
    return lambda v: round(start + (end - start) * (min(max(v, low), high) - low) / (high - low), 1)


def svg(label: str, height: int, parts: Sequence[str]) -> str:
    start = f'<svg role="img" aria-label="{label}" viewBox="0 0 {_WIDTH} {height}">'
    return "".join([start, *parts, "</svg>"])


def step_chart(label: str, lines: Sequence[Line], x: Axis, y: Axis) -> str:
    """Return a chart of lines that move in steps, with its axes and its legend."""
    parts = [
        f'<path class="grid" d="M{LEFT} {y.place(v)}H{RIGHT}"/>'
        f'<text x="{LEFT - 8}" y="{y.place(v) + 4}" text-anchor="end">{text}</text>'
        for v, text in y.ticks.items()
    ]
    parts += [
        f'<text x="{x.place(v)}" y="{BOTTOM + 18}" text-anchor="middle">{text}</text>'
        for v, text in x.ticks.items()
    ]
    parts.append(f'<text x="{RIGHT}" y="{BOTTOM + 38}" text-anchor="end">{x.title}</text>')
    if y.title:
        parts.append(
            f'<text transform="translate(24 {(TOP + BOTTOM) // 2}) rotate(-90)" '
            f'text-anchor="middle">{y.title}</text>'
        )
    places = _legend_places([line.name for line in lines])
    for line, (left, down) in zip(lines, places, strict=True):
        (start, level), *steps = line.steps
        path = f"M{x.place(start)} {y.place(level)}"
        path += "".join(f"H{x.place(at)}V{y.place(v)}" for at, v in steps)
        parts += [
            f'<path class="line data {line.style}" d="{path}H{RIGHT}"/>',
            f'<path class="line {line.style}" d="M{left} {BOTTOM + 34 + down}h28"/>',
            f'<text x="{left + 34}" y="{BOTTOM + 38 + down}">{escape(line.name)}</text>',
        ]
    return svg(label, _HEIGHT + max((down for _, down in places), default=0), parts)


def _legend_places(names: Sequence[str]) -> list[tuple[int, int]]:
    """Return how far right and down each name's entry starts. The first row ends before the title
    of the axis."""
    places = []
    left = _LEGEND_LEFT
    down = 0
    for name in names:
        width = max(_LEGEND_ENTRY, _LEGEND_SAMPLE + _LETTER * len(name))
        if left + width > (RIGHT if down else _LEGEND_FIRST_END):
            left = _LEGEND_LEFT
            down += _LEGEND_ROW
        places.append((left, down))
        left += width
    return places


def history_chart(history: Sequence[Progress]) -> str:
    """Return the bound and the incumbent over time, or nothing if there is nothing to draw.

    The first bounds are far off, and would flatten the rest, so the axis covers only the values
    from the time when the gap has shrunk.
    """
    series = {
        "bound": [(p.seconds, p.bound) for p in history if math.isfinite(p.bound)],
        "incumbent": [(p.seconds, p.objective) for p in history if p.objective is not None],
    }
    end = max(history[-1].seconds, 1e-6)
    shown = []
    for steps in series.values():
        shown += [v for t, v in steps if t >= 0.1 * end]
        shown += [v for t, v in steps if t < 0.5 * end][-1:]
    if not shown:
        return ""
    low, high = _span(shown)
    x = Axis(scale(0.0, end, LEFT, RIGHT), {t: f"{t:.6g}" for t in _ticks(0.0, end)}, "seconds")
    y = Axis(scale(low, high, BOTTOM, TOP), {v: f"{v + 0.0:,.8g}" for v in _ticks(low, high)}, "")
    lines = [Line(name, name, steps) for name, steps in series.items() if steps]
    return step_chart("The bound and the incumbent over time", lines, x, y)


def ladder_chart(rungs: Sequence[tuple[str, float, str]]) -> str:
    """Return the bounds on one scale. A rung is a name, its value, and "bound" or "incumbent"."""
    x = scale(*_span([number for _, number, _ in rungs]), 170, 610)
    parts = []
    for k, (name, number, kind) in enumerate(rungs):
        y = 20 + 30 * k
        parts += [
            f'<text x="0" y="{y + 4}">{name}</text><path class="grid" d="M170 {y}H610"/>',
            f'<circle class="{kind}" cx="{x(number)}" cy="{y}" r="6"/>',
            f'<text x="{_WIDTH}" y="{y + 4}" text-anchor="end">{grouped(number, 10)}</text>',
        ]
    return svg("The bounds from the root to the end", 10 + 30 * len(rungs), parts)
