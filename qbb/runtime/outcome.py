"""What a search ends with."""

from dataclasses import dataclass, field
from typing import Any

from qbb.model.arrays import Floats
from qbb.model.result import Progress, RootBounds, Status


@dataclass(frozen=True)
class Forecast:
    """What is left of a search."""

    nodes: float
    seconds: float


@dataclass(frozen=True)
class Outcome:
    status: Status | None  # None if the search was neither finished nor stopped
    x: Floats | None
    last: Progress
    history: list[Progress]  # the reports before the last
    root: RootBounds
    oracle_calls: int
    chr_pruned: int
    certified: list[Any]  # for each part of a 0-1 problem, if the run writes a proof
    forecast: Forecast | None = None  # if one was asked for, and can be made
    listed: list[tuple[float, Floats]] = field(default_factory=list)  # with the user's values
    listed_whole: bool = True  # whether, if the search is closed, no point is missing there
