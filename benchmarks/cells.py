"""The figures in the tables' cells, each from the runs of one row."""

import math
from collections.abc import Iterable, Sequence
from itertools import product
from statistics import geometric_mean, median

from benchmarks.records import Run
from qbb.reports import comparison

SHIFT = 0.1  # seconds
_NODE_SHIFT = 10

Arms = dict[str, Run]  # the runs of one instance, by their arm


def shifted_mean(values: Iterable[float], shift: float = SHIFT) -> float:
    return comparison.shifted_mean([*values], shift)


def best_of(arms: Arms, prefixes: str | tuple[str, ...] = ("CPLEX", "SCIP")) -> Run:
    """Return the best run among the arms whose names start so."""
    return min((run for name, run in arms.items() if name.startswith(prefixes)), key=_standing)


def is_lost(arms: Arms) -> bool:
    """Whether a peer proved the optimum sooner than qbb, or else ended with a smaller gap."""
    return _standing(best_of(arms)) < _standing(arms["qbb"])


def _gap(run: Run) -> float:
    return math.inf if run.gap is None or run.fault else run.gap


def _standing(run: Run) -> tuple[int, float]:
    """Return a key by which the better of two runs comes first."""
    return (0, run.counted_seconds) if run.proved else (1, _gap(run))


def time_cell(runs: Sequence[Run]) -> str:
    """Return the mean time, and in brackets how many were proved."""
    taken = [run for run in runs if run.status != "too_large"]
    if not taken:
        return "too large"
    mean = shifted_mean(run.counted_seconds for run in taken)
    proved = sum(run.proved for run in taken)
    if len(taken) < len(runs):
        return f"{mean:.2f} ({proved} of {len(taken)})"
    return f"{mean:.2f} ({proved})"


def ratio(above: Sequence[Run], below: Sequence[Run]) -> str:
    if not any(run.proved for run in (*above, *below)):
        return "-"
    numerator = shifted_mean(run.counted_seconds for run in above)
    return f"{numerator / shifted_mean(run.counted_seconds for run in below):.2f}x"


def node_ratio(above: Sequence[Run], below: Sequence[Run]) -> str:
    """Return the mean ratio of the nodes, over the instances that both proved."""
    ratios = [
        ((first.nodes or 0) + _NODE_SHIFT) / ((second.nodes or 0) + _NODE_SHIFT)
        for first, second in zip(above, below, strict=True)
        if first.proved and second.proved
    ]
    return f"{geometric_mean(ratios):.2f}x" if ratios else "-"


def worst_loss(group: Sequence[Arms]) -> str:
    lost = [arms for arms in group if is_lost(arms) and best_of(arms).proved]
    if not lost:
        return "-"
    worst = max(lost, key=lambda arms: arms["qbb"].counted_seconds / best_of(arms).counted_seconds)
    ours = f"{worst['qbb'].seconds:.3f}" if worst["qbb"].proved else "open"
    return f"{ours} / {best_of(worst).seconds:.3f}"


def open_gaps(group: Sequence[Arms]) -> str:
    unproved = [arms for arms in group if not any(run.proved for run in arms.values())]
    if not unproved:
        return "-"
    ours = median(_gap(arms["qbb"]) for arms in unproved)
    theirs = median(_gap(best_of(arms)) for arms in unproved)
    return " / ".join(f"{gap:.1%}" if gap < 10 else "over 1000%" for gap in (ours, theirs))


def slowest(runs: Sequence[Run]) -> str:
    if not all(run.proved for run in runs):
        return "open"
    return f"{max(run.counted_seconds for run in runs):.2f}"


def ratio_to_plain(runs: Sequence[Run], plain: Sequence[Run]) -> str:
    """Return the mean and the largest ratio to the time of the plain model of the same seed.

    A seed on which neither was proved says nothing, and is left out."""
    ratios = [
        run.counted_seconds / base.counted_seconds
        for run, base in product(runs, plain)
        if _seed(run) == _seed(base) and (run.proved or base.proved)
    ]
    return f"{geometric_mean(ratios):.2f}x ({max(ratios):.2f}x)" if ratios else "-"


def _seed(run: Run) -> str:
    return run.instance.rpartition("-")[2]


def worst_excess(excesses: Iterable[float | None]) -> str:
    worst = max((excess for excess in excesses if excess is not None), default=None)
    if worst is None:
        return "-"
    return "no point" if worst == math.inf else f"{worst:.2%}"
