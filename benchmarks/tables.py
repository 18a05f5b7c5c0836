"""Markdown tables and sentences from stored runs."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from benchmarks.cells import (
    Arms,
    best_of,
    is_lost,
    node_ratio,
    open_gaps,
    ratio,
    ratio_to_plain,
    shifted_mean,
    slowest,
    time_cell,
    worst_excess,
    worst_loss,
)
from benchmarks.records import Run
from benchmarks.sets import SETS
from qbb.files.numbers import percent

_SPLITS = {"control": "**Not tuned on**", "tuning": "**Tuned on**"}
_MUCH_SLOWER = 1.5

Rows = list[list[object]]


def markdown(titles: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> str:
    """Return a table whose columns after the first `text_columns` are set right."""
    rule = ["---" if place < text_columns else "--:" for place in range(len(titles))]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (titles, rule, *rows))


def grouped(runs: Iterable[Run], title: Callable[[Run], str]) -> dict[str, list[Arms]]:
    """Return the instances under each title, in the order of the sets."""
    groups: dict[str, dict[tuple[str, str], Arms]] = defaultdict(lambda: defaultdict(dict))
    for run in sorted(runs, key=lambda run: list(SETS).index(run.set)):
        groups[title(run)][run.set, run.instance][run.arm] = run
    return {name: list(instances.values()) for name, instances in groups.items()}


def _by_split(
    titles: Sequence[str], runs: Sequence[Run], rows_of: Callable[[Sequence[Run]], Rows]
) -> str:
    """Return a table with the rows of the controls, and under them those of the other instances."""
    rows: Rows = []
    for split, heading in _SPLITS.items():
        if some := [run for run in runs if run.split == split]:
            rows += [[heading, *("" for _ in titles[1:])], *rows_of(some)]
    return markdown(titles, rows)


def peer_table(runs: Sequence[Run]) -> str:
    """Return a table of qbb against each of the peers that ran."""
    peers = [peer for peer in ("CPLEX", "SCIP") if any(run.arm == peer for run in runs)]

    def rows_of(some: Sequence[Run]) -> Rows:
        rows: Rows = []
        for title, group in grouped(some, _set_title).items():
            ours = [arms["qbb"] for arms in group]
            times = [time_cell([best_of(arms, peer) for arms in group]) for peer in peers]
            versus = ratio([best_of(arms) for arms in group], ours)
            losses = [sum(map(is_lost, group)), worst_loss(group), open_gaps(group)]
            rows.append([title, len(group), time_cell(ours), *times, versus, *losses])
        return rows

    titles = ["set", "instances", "qbb", *peers, "ratio", "lost", "worst loss", "open gaps"]
    return _by_split(titles, runs, rows_of)


def headline_table(runs: Sequence[Run]) -> str:
    """Return a table of qbb against the best peer, with a row for each kind of problem."""

    def rows_of(some: Sequence[Run]) -> Rows:
        rows: Rows = []
        for kind, group in grouped(some, lambda run: SETS[run.set].kind).items():
            ours = [arms["qbb"] for arms in group]
            best = [best_of(arms) for arms in group]
            times = [time_cell(ours), time_cell(best), ratio(best, ours)]
            rows.append([kind, len(group), *times, sum(map(is_lost, group))])
        return rows

    return _by_split(["problems", "instances", "qbb", "best peer", "ratio", "lost"], runs, rows_of)


def plant_table(runs: Sequence[Run]) -> str:
    """Return a table of qbb alone, in which each variant of the plain plant is compared with it."""
    plain = [run for run in runs if run.set == "plants"]

    def rows_of(some: Sequence[Run]) -> Rows:
        rows: Rows = []
        for title, group in grouped(some, _set_title).items():
            ours = [arms["qbb"] for arms in group]
            versus = ratio_to_plain(ours, plain) if SETS[ours[0].set].varies_plant else "-"
            early = worst_excess(run.excess_1s for run in ours)
            rows.append([title, len(ours), time_cell(ours), slowest(ours), versus, early])
        return rows

    titles = ["model", "seeds", "qbb", "slowest", "against the plain", "after 1 s"]
    return _by_split(titles, runs, rows_of)


def instance_table(runs: Sequence[Run]) -> str:
    """Return a table of qbb alone, with a row for each instance."""

    def row(run: Run) -> list[object]:
        first = "-" if run.first_point_seconds is None else f"{run.first_point_seconds:.2f}"
        last = run.excess if run.known is not None or run.proved else None
        excesses = [worst_excess([one]) for one in (run.excess_1s, run.excess_10s, last)]
        return [
            run.instance,
            slowest([run]),
            percent(run.gap),
            first,
            *excesses,
            run.megabytes or "-",
        ]

    titles = ["instance", "proof, s", "gap", "first point, s"]
    titles += ["after 1 s", "after 10 s", "at the end", "memory, MB"]
    in_order = sorted(runs, key=lambda run: (run.set, run.instance))
    return _by_split(titles, in_order, lambda some: [row(run) for run in some])


def checkout_table(runs: Sequence[Run]) -> str:
    """Return the table of another checkout against this one, and where this one is much slower."""
    lines = [option_table(runs), ""]
    for title, group in grouped(runs, _set_title).items():
        for arms in group:
            here = arms["qbb"].counted_seconds
            there = arms["checkout"].counted_seconds
            if here > _MUCH_SLOWER * there:
                name = arms["qbb"].instance
                lines.append(f"- {title}, {name}: {here:.3f} s here, and {there:.3f} s there")
    return "\n".join(lines).rstrip()


def option_table(runs: Iterable[Run]) -> str:
    """Return a table of each other arm against qbb's defaults."""
    rows = []
    for title, group in grouped(runs, _set_title).items():
        default = [arms["qbb"] for arms in group]
        for name in group[0]:
            if name == "qbb":
                continue
            other = [arms[name] for arms in group]
            cells = [time_cell(default), time_cell(other), ratio(other, default)]
            rows.append([title, name, len(group), *cells, node_ratio(other, default)])
    titles = ["set", "variant", "instances", "default", "the variant", "its time", "its nodes"]
    return markdown(titles, rows, text_columns=2)


def proof_table(runs: Iterable[Run]) -> str:
    rows = []
    for title, group in grouped(runs, _set_title).items():
        plain = [arms["qbb"] for arms in group]
        proving = [arms["proof"] for arms in group]
        checks = [run.check_seconds for run in proving if run.check_seconds is not None]
        largest = max(run.proof_bytes or 0 for run in proving)
        cells = [time_cell(plain), time_cell(proving), ratio(proving, plain)]
        check = f"{shifted_mean(checks):.2f}" if checks else "-"
        rows.append([title, len(group), *cells, check, f"{largest / 1e6:.1f}"])
    titles = ["set", "instances", "no proof", "with a proof", "its time", "check, s", "largest, MB"]
    return markdown(titles, rows)


def conditions(runs: Sequence[Run]) -> str:
    """Return sentences on how the runs were made, and on what their checks found."""
    caps = _listed(f"{run.cap:g} s" for run in runs)
    dates = _listed(run.date for run in runs)
    machines = _listed(run.machine for run in runs)
    solvers = _listed(run.solver for run in runs)
    jobs = max(run.jobs for run in runs)
    sharing = "one run at a time" if jobs == 1 else f"{jobs} runs at a time"
    text = f"The cap is {caps}. Measured on {dates}, {sharing}, on {machines} ({solvers})."
    wrong = [f"- {run.arm} on {run.set} {run.instance}: {run.fault}" for run in runs if run.fault]
    if not wrong:
        return f"{text} No answer failed a check."
    return "\n".join([f"{text} These runs failed a check, and count as not proved:", "", *wrong])


def _set_title(run: Run) -> str:
    return SETS[run.set].title


def _listed(texts: Iterable[str]) -> str:
    return ", ".join(sorted(set(texts)))
