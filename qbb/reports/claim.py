"""What a run has proved and what it has not, in words for someone who does not know solvers."""

import math
from typing import NamedTuple

from qbb.model.result import Result, Status
from qbb.model.tolerances import DEFAULT_GAP
from qbb.reports.numbers import amount, share

_STOPS: dict[str, str] = {
    Status.OPTIMAL: "The search stopped within the gap that it was allowed.",
    Status.TIME_LIMIT: "The search stopped at its time limit.",
    Status.NODE_LIMIT: "The search stopped at its limit on effort.",
    Status.MEMORY_LIMIT: "The search stopped at its limit on memory.",
    Status.INTERRUPTED: "The search was interrupted.",
    Status.NUMERICAL_ERROR: "The search stopped because of rounding errors.",
}


class Claim(NamedTuple):
    is_proved: bool
    headline: str
    reason: str


def claim_of(result: Result, thing: str, maximize: bool) -> Claim:
    """Return how good the result's point is known to be. `thing` is what a point is called."""
    if result.status == Status.INFEASIBLE:
        reason = "The rules cannot all be met. The command qbb explain names those that conflict."
        return Claim(False, f"No {thing} exists.", reason)
    if result.status == Status.UNBOUNDED:
        return Claim(False, f"No {thing} is the best.", "The objective can improve without end.")
    stop = _STOPS[result.status]
    if result.objective is None:
        return Claim(False, f"No {thing} was found.", f"{stop} One may still exist.")
    if result.status == Status.OPTIMAL and result.gap <= DEFAULT_GAP:
        reason = f"No other {thing} that meets the rules is better"
        reason += " by more than one part in a million." if result.gap else "."
        return Claim(True, f"This {thing} is proved to be the best.", reason)
    headline = f"This is the best {thing} found, but it is not proved to be the best."
    if not math.isfinite(result.bound) or 0.0 < abs(result.objective) <= result.abs_gap:
        return Claim(False, headline, f"{stop} How much better one could be is not known.")
    limit = f"No {thing} can {'reach more' if maximize else 'cost less'} than"
    room = amount(result.abs_gap)
    if result.objective:
        room += f" ({share(result.abs_gap / abs(result.objective))})"
    reason = f"{limit} {amount(result.bound)}, so a better one would gain at most {room}."
    return Claim(False, headline, f"{stop} {reason}")
