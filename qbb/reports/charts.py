"""The report's charts, as inline SVG. Only numbers and qbb's own words go into them."""

import math
from collections.abc import Callable, Sequence

from qbb.model.result import Progress
from qbb.reports.numbers import value

_WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM = 760, 300, 96, 736, 16, 256
_TICKS = 5.0  # about so many on an axis
_MARGIN = 0.06  # of an axis's range, at each end, so that no line lies on the frame
_LEAST_MARGIN = 1e-6  # of the values' size, so that the ticks' labels differ


def _ticks(low: float, high: float) -> list[float]:
    rough = (high - low) / _TICKS
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * k for k in (1, 2, 5, 10) if power * k >= rough)
    return [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _span(values: Sequence[float]) -> tuple[float, float]:
    low, high = min(values), max(values)
    margin = max(_MARGIN * (high - low), _LEAST_MARGIN * max(abs(low), abs(high))) or 1.0
    return low - margin, high + margin


def scale(low: float, high: float, start: float, end: float) -> Callable[[float], float]:
    return lambda v: round(start + (end - start) * (min(max(v, low), high) - low) / (high - low), 1)


def svg(label: str, height: int, parts: Sequence[str]) -> str:
    start = f'<svg role="img" aria-label="{label}" viewBox="0 0 {_WIDTH} {height}">'
    return "".join([start, *parts, "</svg>"])


def history_chart(history: Sequence[Progress]) -> str:
    """Empty if there is nothing to draw. The first bounds are far off, and would flatten the rest,
    so the axis covers only the values from the time when the gap has shrunk."""
    series = {
        "bound": [(p.seconds, p.bound) for p in history if math.isfinite(p.bound)],
        "incumbent": [(p.seconds, p.objective) for p in history if p.objective is not None],
    }
    end = max(history[-1].seconds, 1e-6)
    shown = [v for points in series.values() for t, v in points if t >= 0.1 * end]
    shown += [
        before[-1]
        for points in series.values()
        if (before := [v for t, v in points if t < 0.5 * end])
    ]
    if not shown:
        return ""
    low, high = _span(shown)
    x, y = scale(0.0, end, LEFT, RIGHT), scale(low, high, BOTTOM, TOP)
    parts = [
        f'<path class="grid" d="M{LEFT} {y(v)}H{RIGHT}"/>'
        f'<text x="{LEFT - 8}" y="{y(v) + 4}" text-anchor="end">{v + 0.0:.8g}</text>'
        for v in _ticks(low, high)
    ]
    parts += [
        f'<text x="{x(t)}" y="{BOTTOM + 18}" text-anchor="middle">{t:.6g}</text>'
        for t in _ticks(0.0, end)
    ]
    parts.append(f'<text x="{RIGHT}" y="{BOTTOM + 38}" text-anchor="end">seconds</text>')
    for k, (name, points) in enumerate(series.items()):
        if points:
            steps = "".join(f"H{x(t)}V{y(v)}" for t, v in points[1:])
            start, left = f"M{x(points[0][0])} {y(points[0][1])}", LEFT + 110 * k
            parts.append(f'<path class="line {name}" d="{start}{steps}H{RIGHT}"/>')
            parts.append(f'<path class="line {name}" d="M{left} {BOTTOM + 34}h22"/>')
            parts.append(f'<text x="{left + 28}" y="{BOTTOM + 38}">{name}</text>')
    return svg("The bound and the incumbent over time", HEIGHT, parts)


def ladder_chart(rungs: Sequence[tuple[str, float, str]]) -> str:
    """Each rung is a name, its value, and "bound" or "incumbent"."""
    x = scale(*_span([number for _, number, _ in rungs]), 170, 610)
    parts = []
    for k, (name, number, kind) in enumerate(rungs):
        y = 20 + 30 * k
        parts += [
            f'<text x="0" y="{y + 4}">{name}</text><path class="grid" d="M170 {y}H610"/>',
            f'<circle class="{kind}" cx="{x(number)}" cy="{y}" r="6"/>',
            f'<text x="{_WIDTH}" y="{y + 4}" text-anchor="end">{value(number, 10)}</text>',
        ]
    return svg("The bounds from the root to the end", 10 + 30 * len(rungs), parts)
