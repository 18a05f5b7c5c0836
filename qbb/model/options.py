"""The settings of a run, checked once."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from qbb.model.errors import InputError
from qbb.model.result import Progress

DEFAULT_GAP = 1e-6
NODE_BOUNDS = ("chr", "chr-cold", "continuous")
REFORMULATIONS = ("auto", "eigenvalue", "qcr", "strong")


@dataclass(frozen=True)
class Options:
    bound: str = "chr"
    reformulation: str = "auto"
    time_limit: float | None = None
    node_limit: int | None = None
    gap: float = DEFAULT_GAP
    abs_gap: float = 0.0
    threads: int | None = None
    seed: int = 0
    verbose: bool = False
    callback: Callable[[Progress], object] | None = None

    def __post_init__(self) -> None:
        require_choice("bound", self.bound, NODE_BOUNDS)
        require_choice("reformulation", self.reformulation, REFORMULATIONS)
        require_number("gap", self.gap)
        require_number("abs_gap", self.abs_gap)
        require_whole("seed", self.seed, 0)
        if self.time_limit is not None:
            require_number("time_limit", self.time_limit, infinite=True)
        if self.node_limit is not None and self.node_limit != math.inf:
            require_whole("node_limit", self.node_limit, 0)
        if self.threads is not None:
            require_whole("threads", self.threads, 1)
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"callback must be a function, not {self.callback!r}")


def require_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {name} {value!r}; choose from: {', '.join(choices)}")


def require_number(name: str, value: Any, *, infinite: bool = False) -> None:
    if not _is_real(value) or not value >= 0 or (value == math.inf and not infinite):
        raise InputError(f"{name} must be a number that is 0 or more, not {value!r}")


def require_whole(name: str, value: Any, least: int) -> None:
    whole = _is_real(value) and (isinstance(value, Integral) or float(value).is_integer())
    if not whole or value < least:
        raise InputError(f"{name} must be a whole number that is {least} or more, not {value!r}")


def _is_real(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
