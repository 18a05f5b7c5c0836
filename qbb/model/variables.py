"""The variables' bounds, kinds and names, as a caller gives them and as the solver reads them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qbb.model.arrays import Flags, Floats, Ints, real_array
from qbb.model.checks import is_real
from qbb.model.errors import InputError
from qbb.model.tolerances import BOUND_SLIP

CONTINUOUS, INTEGER, SEMI_CONTINUOUS, SEMI_INTEGER = range(4)  # as in scipy.optimize.milp
INFINITE = 1e20  # a bound of this size or more is no bound, as there
_NAMED = 8  # variables in one message
_BOUNDS_FORM = (
    "qbb takes all the lower bounds and then all the upper ones, as in "
    "bounds=([lb0, lb1, ...], [ub0, ub1, ...]) or scipy.optimize.Bounds(lb, ub)"
)


def bound_sides(bounds: Any, n: int) -> tuple[Any, Any]:
    """Return the lower and the upper bounds, still as the caller wrote them."""
    if bounds is None:
        return 0.0, 1.0
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return bounds.lb, bounds.ub
    count = _length(bounds)
    pairs = count > 0 and all(_length(item) == 2 for item in bounds)
    if pairs and n != 2:
        raise InputError(f"bounds is a list of pairs, as for linprog, but {_BOUNDS_FORM}")
    if count != 2:
        raise InputError("bounds must be a scipy.optimize.Bounds, or the pair (lb, ub)")
    if pairs and _could_be_for_linprog(bounds):
        (a, b), (c, d) = bounds
        raise InputError(
            "bounds may be (lb, ub), or a pair for each variable as for linprog; write "
            f"scipy.optimize.Bounds([{a}, {b}], [{c}, {d}]) for the first, or "
            f"scipy.optimize.Bounds([{a}, {c}], [{b}, {d}]) for the second"
        )
    return bounds[0], bounds[1]


def read_bounds(lb: Any, ub: Any, n: int) -> tuple[Floats, Floats]:
    sides = []
    for name, given, absent in (("lb", lb, -np.inf), ("ub", ub, np.inf)):
        side = _for_each(f"bounds.{name}", _without_none(given, absent), n)
        side = np.where(np.abs(side) >= INFINITE, np.copysign(np.inf, side), side)
        if (valueless := np.flatnonzero(side == -absent)).size:
            j = valueless[0]
            raise InputError(f"bounds.{name}[{j}] is {side[j]}, which leaves the variable no value")
        sides.append(side)
    return sides[0], sides[1]


def read_integrality(integrality: Any, n: int) -> Ints:
    kinds = _for_each("integrality", INTEGER if integrality is None else integrality, n)
    if (unknown := np.flatnonzero(~np.isin(kinds, range(4)))).size:
        j = unknown[0]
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
    """Return the variables' names, as a message lists them."""
    shown = [f"x[{j}]" if names is None else names[j] for j in variables]
    more = f" and {len(shown) - _NAMED:,} more" if len(shown) > _NAMED else ""
    return ", ".join(name if name.isprintable() else repr(name) for name in shown[:_NAMED]) + more


def _length(given: Any) -> int:
    """Return the length of a list, a tuple or an array, and 0 for anything else."""
    if isinstance(given, np.ndarray):
        return len(given) if given.ndim else 0
    return len(given) if isinstance(given, Sequence) and not isinstance(given, str | bytes) else 0


def _without_none(side: Any, absent: float) -> Any:
    if isinstance(side, list | tuple) or (getattr(side, "ndim", 0) == 1 and side.dtype == object):
        return [absent if bound is None else bound for bound in side]
    return absent if side is None else side


def _could_be_for_linprog(bounds: Any) -> bool:
    """Return whether two pairs would make sense, and another box, as one pair for each variable.

    A tuple of two arrays is qbb's own form. So is one of two lists, if each variable has room.
    """
    (a, b), (c, d) = bounds
    if not all(bound is None or is_real(bound) for bound in (a, b, c, d)):
        return False
    if isinstance(bounds, tuple) and not all(isinstance(side, tuple) for side in bounds):
        cramped = any(None not in (lo, hi) and lo >= hi for lo, hi in ((a, c), (b, d)))
        if not cramped or any(isinstance(side, np.ndarray) for side in bounds):
            return False
    ordered = all(None in (lo, hi) or lo <= hi for lo, hi in bounds)
    return ordered and b != c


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
    integer = integrality % 2 == 1
    semi = integrality >= SEMI_CONTINUOUS
    lo = np.where(integer, np.ceil(lb - BOUND_SLIP), lb) + 0.0
    hi = np.where(integer, np.floor(ub + BOUND_SLIP), ub) + 0.0
    if not semi.any():
        return Domains(lo, hi, integer, np.zeros(lo.size), np.zeros(lo.size))
    only_zero = semi & (lo > hi)
    lo[only_zero] = hi[only_zero] = 0.0
    hole_lo = np.where(semi & (hi < np.where(integer, -1.0, 0.0)), hi, 0.0)
    hole_hi = np.where(semi & (lo > np.where(integer, 1.0, 0.0)), lo, 0.0)
    lo[semi] = np.minimum(lo[semi], 0.0)
    hi[semi] = np.maximum(hi[semi], 0.0)
    return Domains(lo, hi, integer, hole_lo, hole_hi)
