"""What the lines of an MPS file's BOUNDS section add up to."""

import math

from qbb.formats.builder import ModelBuilder
from qbb.formats.text import quoted
from qbb.model.variables import INTEGER, SEMI_CONTINUOUS

_WITHOUT_VALUE = {"FR": (-math.inf, math.inf), "MI": (-math.inf, None), "PL": (None, math.inf)}


class MpsBounds:
    def __init__(self, builder: ModelBuilder, doubts: list[tuple[int, str]]) -> None:
        self._builder, self._doubts = builder, doubts
        self._named: set[int] = set()
        self._lower: dict[int, int] = {}  # by variable, the line that gave the bound
        self._upper: dict[int, int] = {}
        self._binary: set[int] = set()

    def add(self, line: int, kind: str, name: str, value: float | None) -> None:
        builder, j = self._builder, self._builder.index[name]
        self._named.add(j)
        builder.kinds[j] |= INTEGER * (kind in ("BV", "LI", "UI", "SI"))
        builder.kinds[j] |= SEMI_CONTINUOUS * (kind in ("SC", "SI"))
        if kind == "BV":  # it keeps an earlier bound: Gurobi fixes a binary by FX and then BV
            builder.lb[j], builder.ub[j] = max(builder.lb[j], 0.0), min(builder.ub[j], 1.0)
            self._binary.add(j)
            return
        lower, upper = _WITHOUT_VALUE.get(kind) or (
            value if kind in ("LO", "LI", "FX") else None,
            None if kind in ("LO", "LI") else value,
        )
        for new, bounds, lines in (
            (lower, builder.lb, self._lower),
            (upper, builder.ub, self._upper),
        ):
            if new is None:
                continue
            if j in lines and new != bounds[j] and math.isfinite(bounds[j]):
                cause = f"{kind} replaces the bound that line {lines[j]} gives {quoted(name)}"
                self._doubts.append((line, cause))
            elif j in self._binary and not 0.0 <= new <= 1.0:
                self._doubts.append((line, f"{kind} after BV makes {quoted(name)} more than 0-1"))
            bounds[j], lines[j] = new, line

    def finish(self) -> None:
        builder = self._builder
        for name, j in builder.index.items():
            if builder.kinds[j] == INTEGER and j not in self._named:
                builder.ub[j] = 1.0
            elif builder.ub[j] < 0.0 and j not in self._lower and j not in self._binary:
                builder.lb[j] = -math.inf
                cause = "has a negative upper bound and no lower one, so it is unbounded below"
                self._doubts.append((self._upper[j], f"{quoted(name)} {cause}"))
