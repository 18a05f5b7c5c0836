"""What an LP file's bounds and lists of variables add up to, in whatever order they come."""

import math

from qbb.formats.builder import ModelBuilder
from qbb.formats.notes import FileWarnings
from qbb.formats.text import at_line, quoted
from qbb.model.variables import INFINITE, INTEGER


class LpLimits:
    def __init__(self, builder: ModelBuilder, notes: FileWarnings) -> None:
        self._builder, self._notes = builder, notes
        self._lower: dict[str, int] = {}  # by variable, the line that gave the bound
        self._upper: dict[str, int] = {}
        self._lists: dict[str, dict[str, int]] = {"binary": {}, "general": {}}
        self._thresholds: dict[str, tuple[float, int]] = {}

    def bound(self, name: str, relation: str, value: float, line: int) -> None:
        builder, j = self._builder, self._builder.index[name]
        for other, bounds, lines in (
            ("<", builder.lb, self._lower),
            (">", builder.ub, self._upper),
        ):
            if relation != other:
                if name in lines and value != bounds[j] and math.isfinite(bounds[j]):
                    cause = f"replaces the bound that line {lines[name]} gives {quoted(name)}"
                    self._notes.warn(line, f"{value:g} {cause}")
                bounds[j], lines[name] = value, line

    def list_in(self, section: str, name: str, line: int) -> None:
        if section in self._lists:
            self._lists[section][name] = line

    def set_threshold(self, name: str, value: float, line: int) -> None:
        """Xpress gives a semi-continuous variable's least value above 0 in that list."""
        if self._thresholds.setdefault(name, (value, line))[0] != value:
            raise at_line(line, f"{quoted(name)} has a second threshold")

    def finish(self) -> None:
        builder = self._builder
        for name, line in self._upper.items():
            if builder.ub[builder.index[name]] < 0.0 and name not in self._lower:
                cause = "has a negative upper bound, and its lower bound is still 0"
                self._notes.warn(line, f"{quoted(name)} {cause}")
        for name, (value, line) in self._thresholds.items():
            j = builder.index[name]
            if builder.lb[j] < 0.0 or value < 0.0:
                cause = "has a threshold and may be negative, which qbb does not take"
                raise at_line(line, f"{quoted(name)} {cause}")
            if builder.lb[j] > 0.0:  # beside a threshold, the bound is an ordinary one
                builder.kinds[j] &= INTEGER
                cause = "has both a threshold and a positive lower bound, so it cannot be 0"
                self._notes.warn(line, f"{quoted(name)} {cause}")
            builder.lb[j] = max(builder.lb[j], value)
        for name, line in self._lists["binary"].items():
            j = builder.index[name]
            wider = -INFINITE < builder.lb[j] < 0.0 or 1.0 < builder.ub[j] < INFINITE
            if wider or name in self._lists["general"]:
                cause = "its bounds are wider" if wider else "it is listed as general too"
                self._notes.warn(line, f"{quoted(name)} is read as 0-1, though {cause}")
            builder.lb[j], builder.ub[j] = max(builder.lb[j], 0.0), min(builder.ub[j], 1.0)
