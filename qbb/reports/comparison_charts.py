"""The charts of `qbb compare`, as inline SVG. Only numbers and the arms' names go into them."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from qbb.files.text import printable
from qbb.model.arrays import Floats
from qbb.reports.charts import BOTTOM, LEFT, RIGHT, TOP, Axis, Line, Steps, scale, step_chart
from qbb.reports.comparison import Case, Row, is_solved

LINE_STYLE = """
.arm0 { stroke: var(--bound) } .arm1 { stroke: var(--incumbent); stroke-dasharray: 9 4 }
.arm2 { stroke: #1b9e77; stroke-dasharray: 2 4 }
.arm3 { stroke: #a761c4; stroke-dasharray: 9 3 2 3 }
.arm4 { stroke: #d1477a; stroke-dasharray: 5 5 } .arm5 { stroke: #8c8c8c; stroke-dasharray: 14 4 }
.arm6 { stroke: #b08900; stroke-dasharray: 2 3 2 8 }
.arm7 { stroke: #2aa7c9; stroke-dasharray: 1 7 }
"""
_STYLES = 8  # after so many arms they repeat
_LEAST = {"seconds": 1e-3, "nodes": 1.0}  # less counts as this much, so that ratios mean something
_MOST_TICKS = 8
_LEAST_GAP = 1e-4  # a smaller one is drawn as this
_CLOSED = _LEAST_GAP / 10.0  # where a gap of 0 is drawn
_GAP_SAMPLES = 320  # times at which a gap is drawn: one for every two pixels


def profile(cases: Sequence[Case], arm: str, key: str) -> Steps:
    """Return Dolan and Moré's profile: the share of the cases that the arm solved within each
    factor of the best arm."""
    ratios = []
    for case in cases:
        costs = {name: max(row[key], _LEAST[key]) for name, row in case.items() if is_solved(row)}
        if arm in costs:
            ratios.append(costs[arm] / min(costs.values()))
    shares = {ratio: (k + 1) / len(cases) for k, ratio in enumerate(sorted(ratios))}
    return list(({1.0: 0.0} | shares).items())


def profile_chart(cases: Sequence[Case], arms: Sequence[str], key: str) -> str:
    lines = {arm: profile(cases, arm, key) for arm in arms}
    last = math.floor(math.log2(1.05 * max(steps[-1][0] for steps in lines.values()))) + 1
    ticks = [2.0**k for k in range(0, last + 1, math.ceil(last / _MOST_TICKS))]
    ticks = ticks if last > 1 else [1.0, 1.25, 1.5, 1.75, 2.0]
    x = Axis(
        _logarithmic(1.0, 2.0**last, LEFT, RIGHT),
        {tick: f"{tick:,.10g}x" for tick in ticks},
        f"{key}, as a multiple of the best",
    )
    shares = {k / 4: f"{k / 4:.0%}" for k in range(5)}
    y = Axis(scale(-0.02, 1.02, BOTTOM, TOP), shares, "cases solved")
    return step_chart(f"The performance profile of the {key}", _styled(lines), x, y)


def gap_chart(cases: Sequence[Case], arms: Sequence[str]) -> str:
    """Return a chart of the mean gap. A gap counts as 100% until a point and a bound are known."""
    rows = [row for case in cases for row in case.values()]
    longest = max(max(row["seconds"] for row in rows), _LEAST["seconds"])
    first = min((p["seconds"] for row in rows for p in row["history"]), default=longest)
    low = math.floor(math.log10(max(min(first, longest / 2.0), _LEAST["seconds"] / 2.0)))
    end = 1.2 * longest
    times = np.geomspace(10.0**low, end, _GAP_SAMPLES)
    lines = {}
    for arm in arms:
        gaps = np.mean([_gaps_at(case[arm], times) for case in cases], axis=0)
        gaps = np.where(gaps > 0.0, np.maximum(gaps, _LEAST_GAP), _CLOSED)
        changes = np.flatnonzero(np.diff(gaps, prepend=np.inf))
        lines[arm] = list(zip(times[changes].tolist(), gaps[changes].tolist(), strict=True))
    powers = [10.0**k for k in range(low, math.floor(math.log10(end)) + 1)]
    ticks = [t * k for t in powers for k in ((1, 2, 5) if len(powers) < 4 else (1,)) if t * k < end]
    x = Axis(_logarithmic(10.0**low, end, LEFT, RIGHT), {t: f"{t:g}" for t in ticks}, "seconds")
    labels = {_CLOSED: "0"} | {10.0**-k: f"{10.0 ** (2 - k):g}%" for k in range(5)}
    y = Axis(_logarithmic(0.8 * _CLOSED, 1.25, BOTTOM, TOP), labels, "gap")
    return step_chart("The gap over time", _styled(lines), x, y)


def _gaps_at(row: Row, times: Floats) -> Floats:
    gaps = np.array(
        [1.0, *(1.0 if p["gap"] is None else min(p["gap"], 1.0) for p in row["history"])]
    )
    found = gaps[np.searchsorted([p["seconds"] for p in row["history"]], times, side="right")]
    return np.where(is_solved(row) & (times >= row["seconds"]), 0.0, found)


def _logarithmic(low: float, high: float, start: float, end: float) -> Callable[[float], float]:
    linear = scale(math.log(low), math.log(high), start, end)
    return lambda v: linear(math.log(v))


def _styled(lines: Mapping[str, Steps]) -> list[Line]:
    return [
        Line(printable(arm), f"arm{k % _STYLES}", steps)
        for k, (arm, steps) in enumerate(lines.items())
    ]
