"""The runs of `qbb compare`, summed up, as a table for people, and as CSV and JSON for programs.

An *arm* is one of the sets of options compared, and a *case* is an instance with a seed.
"""

import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from qbb.files.numbers import count_of, percent, value
from qbb.files.sheets import csv_text
from qbb.files.text import printable
from qbb.model.result import Status
from qbb.reports.json import FORMAT_VERSION, to_json
from qbb.reports.tables import aligned

Row: TypeAlias = dict[str, Any]
Case: TypeAlias = dict[str, Row]  # by arm

RUN_TITLES = ("instance", "seed", "arm", "status", "objective", "gap", "nodes", "seconds")
SUMMARY_TITLES = ("arm", "solved", "seconds", "nodes", "fastest")
_CSV_COLUMNS = (
    *("instance", "bound", "seed", "status", "objective", "dual_bound", "gap", "root_bound"),
    *("nodes", "seconds", "sdp_iterations", "sdp_seconds", "reformulation", "cuts"),
    *("oracle_calls", "first_objective", "maximize", "format_version"),
    *("arm", "work", "cpu_seconds", "time_limit", "node_limit", "version"),
)
_SOLVED = (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)
_SHIFTS = {"seconds": 0.1, "nodes": 10.0}  # so that the easiest cases do not rule a mean


@dataclass(frozen=True)
class Comparison:
    arms: Sequence[str]
    rows: Sequence[Row]
    planned: int  # runs
    disagreements: Sequence[str] = ()

    @property
    def cases(self) -> list[Case]:
        """Return the cases that every arm has run. No other is fair to count."""
        cases: dict[tuple[str, int], Case] = {}
        for row in self.rows:
            cases.setdefault((row["instance"], row["seed"]), {})[row["arm"]] = row
        return [case for case in cases.values() if len(case) == len(self.arms)]


def is_solved(row: Row) -> bool:
    return row["status"] in _SOLVED


def summary(comparison: Comparison) -> list[Row]:
    cases = comparison.cases
    by_all = _solved_by_all(cases)
    winners = [
        min(solved, key=lambda row: row["seconds"])["arm"]
        for case in cases
        if (solved := list(filter(is_solved, case.values())))
    ]
    return [
        {
            "arm": arm,
            "bound": next((row["bound"] for row in comparison.rows if row["arm"] == arm), None),
            "cases": len(cases),
            "solved": sum(is_solved(case[arm]) for case in cases),
            "seconds": _mean(cases, arm, "seconds"),
            "nodes": _mean(by_all, arm, "nodes"),
            "fastest": winners.count(arm),
        }
        for arm in comparison.arms
    ]


def _solved_by_all(cases: Sequence[Case]) -> list[Case]:
    return [case for case in cases if all(map(is_solved, case.values()))]


def shifted_mean(values: Iterable[float], shift: float) -> float:
    """Return the geometric mean of the values plus the shift, less the shift."""
    return max(statistics.geometric_mean([one + shift for one in values]) - shift, 0.0)


def _mean(cases: Sequence[Case], arm: str, key: str) -> float | None:
    return shifted_mean((case[arm][key] for case in cases), _SHIFTS[key]) if cases else None


def run_cells(row: Row) -> list[str]:
    return [
        *(printable(str(row["instance"])), str(row["seed"]), printable(row["arm"])),
        row["status"],
        *(value(row["objective"], 10), percent(row["gap"])),
        *(f"{row['nodes']:,}", f"{row['seconds']:.3f}"),
    ]


def summary_cells(comparison: Comparison) -> list[list[str]]:
    return [
        [
            printable(arm["arm"]),
            f"{arm['solved']} of {arm['cases']}",
            "-" if arm["seconds"] is None else f"{arm['seconds']:.3f}",
            "-" if arm["nodes"] is None else f"{arm['nodes']:,.0f}",
            str(arm["fastest"]),
        ]
        for arm in summary(comparison)
    ]


def summary_note(comparison: Comparison) -> list[str]:
    return [
        "A case is an instance with a seed. The means are geometric, and shifted by "
        f"{_SHIFTS['seconds']:g} s and {_SHIFTS['nodes']:g} nodes.",
        "If all arms share one root, the seconds leave out its reformulation.",
        "A run that hit a limit counts its time.",
        "Nodes count only in the cases that every arm solved: "
        f"{len(_solved_by_all(comparison.cases)):,}.",
    ]


def verdict(comparison: Comparison) -> list[str]:
    done = len(comparison.rows)
    planned = comparison.planned
    lines = []
    if done < planned:
        lines.append(f"Only {done:,} of the {planned:,} runs were made.")
    if comparison.disagreements:
        lines += ["The runs disagree, so one of them is wrong:", *comparison.disagreements]
    elif done > 1:
        lines.append("The runs agree: no run's bound rules out another's point.")
    return lines


def comparison_text(comparison: Comparison) -> str:
    parts = [verdict(comparison)]
    if comparison.cases:
        table = aligned([SUMMARY_TITLES, *summary_cells(comparison)], left=(0,))
        parts = [table, summary_note(comparison), *parts]
    if comparison.rows:
        parts = [aligned([RUN_TITLES, *map(run_cells, comparison.rows)], left=(0, 2, 3)), *parts]
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def progress_line(comparison: Comparison) -> str:
    row = comparison.rows[-1]
    planned = str(comparison.planned)
    return (
        f"[{len(comparison.rows):{len(planned)}}/{planned}] {printable(row['instance'])}, "
        f"seed {row['seed']}, {printable(row['arm'])}: {row['status']}, "
        f"{count_of(row['nodes'], 'node')}, {row['seconds']:.2f} s"
    )


def comparison_csv(comparison: Comparison) -> str:
    """Return a row for each run. A value that is missing or infinite is left empty."""
    rows = (
        row
        | {
            "instance": printable(row["instance"]),
            "arm": printable(row["arm"]),
            "format_version": FORMAT_VERSION,
        }
        for row in comparison.rows
    )
    return csv_text([_CSV_COLUMNS, *([row[key] for key in _CSV_COLUMNS] for row in rows)])


def comparison_json(comparison: Comparison) -> str:
    return to_json(
        {
            "rows": comparison.rows,
            "summary": summary(comparison),
            "complete": len(comparison.rows) == comparison.planned,
            "disagreements": comparison.disagreements,
        }
    )
