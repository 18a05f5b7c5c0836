"""The variables' bounds, kinds and names, as a caller gives them and as the solver reads them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qbb.model.arrays import Flags, Floats, Ints, real_array
from qbb.model.errors import InputError

CONTINUOUS, INTEGER, SEMI_CONTINUOUS, SEMI_INTEGER = range(4)  # as in scipy.optimize.milp
INFINITE = 1e20  # a bound of this size or more is no bound, as there
_NAMED = 8  # variables in one message


def read_bounds(bounds: Any, n: int) -> tuple[Floats, Floats]:
    if bounds is None:
        return np.zeros(n), np.ones(n)
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = bounds.lb, bounds.ub
    if not isinstance(bounds, Sequence | np.ndarray) or np.isscalar(bounds) or _length(bounds) != 2:
        raise InputError("bounds must be a scipy.optimize.Bounds, or the pair (lb, ub)")
    sides = []
    for name, given, absent in (("lb", bounds[0], -np.inf), ("ub", bounds[1], np.inf)):
        side = _for_each(f"bounds.{name}", absent if given is None else given, n)
        side = np.where(np.abs(side) >= INFINITE, np.copysign(np.inf, side), side)
        for j in np.flatnonzero(side == -absent)[:1]:
            raise InputError(f"bounds.{name}[{j}] is {side[j]}, which leaves the variable no value")
        sides.append(side)
    return sides[0], sides[1]


def read_integrality(integrality: Any, n: int) -> Ints:
    kinds = _for_each("integrality", INTEGER if integrality is None else integrality, n)
    for j in np.flatnonzero(~np.isin(kinds, range(4)))[:1]:
        raise InputError(
            f"integrality[{j}] is {kinds[j]:g}, but must be 0 (continuous), 1 (integer), "
            "2 (semi-continuous) or 3 (semi-integer)"
        )
    return kinds.astype(np.int64)


def read_names(names: Any, n: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    given = tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else ()
    if len(given) != n or not all(isinstance(name, str) and name for name in given):
        raise InputError(f"names must be {n} strings, one for each variable, and none empty")
    if len(set(given)) < n:
        raise InputError(f"two variables have the name {Counter(given).most_common(1)[0][0]!r}")
    return tuple(map(str, given))


def listed(names: Sequence[str] | None, variables: Iterable[int]) -> str:
    """Variables for a message."""
    shown = [f"x[{j}]" if names is None else names[j] for j in variables]
    more = f" and {len(shown) - _NAMED:,} more" if len(shown) > _NAMED else ""
    return ", ".join(name if name.isprintable() else repr(name) for name in shown[:_NAMED]) + more


def _length(given: Any) -> int:
    return len(given) if getattr(given, "ndim", 1) else 0


def _for_each(name: str, value: Any, n: int) -> Floats:
    array = real_array(name, value, infinite=True)
    if array.ndim > 1 or array.size not in (1, n):
        raise InputError(f"{name} has shape {array.shape}, but there are {n} variables")
    return np.broadcast_to(array, n).copy()


@dataclass(frozen=True)
class Domains:
    """Each variable lies in `[lo, hi]`, and not strictly between the two ends of its hole. Only a
    semi-continuous or semi-integer variable has one; for the others both ends are 0."""

    lo: Floats
    hi: Floats
    integer: Flags
    hole_lo: Floats
    hole_hi: Floats

    @property
    def holed(self) -> Flags:
        return self.hole_lo < self.hole_hi


def domains(lb: Floats, ub: Floats, integrality: Ints) -> Domains:
    integer, semi = integrality % 2 == 1, integrality >= SEMI_CONTINUOUS
    lo = np.where(integer, np.ceil(lb - 1e-9), lb) + 0.0
    hi = np.where(integer, np.floor(ub + 1e-9), ub) + 0.0
    only_zero = semi & (lo > hi)
    lo[only_zero] = hi[only_zero] = 0.0
    hole_lo = np.where(semi & (hi < np.where(integer, -1.0, 0.0)), hi, 0.0)
    hole_hi = np.where(semi & (lo > np.where(integer, 1.0, 0.0)), lo, 0.0)
    lo[semi], hi[semi] = np.minimum(lo[semi], 0.0), np.maximum(hi[semi], 0.0)
    return Domains(lo, hi, integer, hole_lo, hole_hi)
