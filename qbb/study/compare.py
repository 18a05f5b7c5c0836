"""Arms compared on equal terms.

For each instance and seed a *pilot*, which is an ordinary solve, settles the reformulation with its
cuts, and the starting incumbent. Each *arm* that can share that root then searches a tree from it
with its own options.
"""

import math
import os
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple, TypeAlias

from qbb.files.json import json_ready, plain
from qbb.formats import read
from qbb.model.checks import file_name
from qbb.model.errors import NumericalError
from qbb.model.options import Options
from qbb.model.problem import Problem
from qbb.model.result import Depth, Progress, Result, Status
from qbb.model.version import VERSION
from qbb.solver.priorities import priorities_of
from qbb.solver.solve import run
from qbb.study.arms import Arm, RootKind, distinct
from qbb.study.renumber import order_for, renumbered, renumbered_arm
from qbb.tree.shared import SharedRoots

Row: TypeAlias = dict[str, Any]

_ROUNDING = 1e-9  # by which a bound may pass a value, as a share of that or of 1


class _Entry(dict[str, Any]):
    """An entry of a row's `history` or `depths`. JSON takes it as a dict, and it has the attributes
    of the result's own entry too, so that one function can read either."""

    @classmethod
    def of(cls, record: Progress | Depth) -> "_Entry":
        fields = asdict(record)
        entry = cls(json_ready(fields))
        vars(entry).update(fields)
        return entry


class _Measured(NamedTuple):
    result: Result
    cpu_seconds: float


class _Pilot(NamedTuple):
    roots: SharedRoots
    sdp_seconds: float


def runs(instances: Any, arms: Sequence[Arm], seeds: Any = (0,)) -> Iterator[Row]:
    """Yield a row for each run as it ends. All input is checked first, and Ctrl-C raises
    KeyboardInterrupt. `instances` are problems or files, or a dict of those by name."""
    seeds = [int(Options(seed=one).seed) for one in distinct("seeds", seeds)]
    plans = [
        (name, problem, [_with_priorities(arm, problem) for arm in arms])
        for name, problem in _by_name(instances)
    ]
    return (
        {"instance": name} | row
        for name, problem, own in plans
        for seed in seeds
        for row in _case(problem, own, seed)
    )


def disagreements(rows: Sequence[Row]) -> list[str]:
    """Return a sentence for each instance on which one run's bound rules out another's point."""
    by_instance = defaultdict(list)
    for row in rows:
        by_instance[row["instance"]].append(row)
    found = []
    for name, own in by_instance.items():
        sense = -1.0 if own[0]["maximize"] else 1.0
        strongest = max(own, key=lambda row: _bound(row, sense))
        best = min(own, key=lambda row: _value(row, sense))
        value = _value(best, sense)
        slack = _ROUNDING * max(abs(value), 1.0) if math.isfinite(value) else 0.0
        if (bound := _bound(strongest, sense)) > value + slack:
            found.append(
                f"{name}: {_run(strongest)} has the bound {sense * bound!r}, "
                f"but {_run(best)} reaches {sense * value!r}"
            )
    return found


def _value(row: Row, sense: float) -> float:
    if row["status"] == Status.UNBOUNDED:
        return -math.inf
    return math.inf if row["objective"] is None else float(sense * row["objective"])


def _bound(row: Row, sense: float) -> float:
    if row["status"] == Status.INFEASIBLE:
        return math.inf
    return -math.inf if row["dual_bound"] is None else float(sense * row["dual_bound"])


def _run(row: Row) -> str:
    return f"{row['arm']} with seed {row['seed']}"


def _by_name(instances: Any) -> list[tuple[str, Problem]]:
    if not isinstance(instances, Mapping):
        listed = distinct("the problems", instances)
        instances = {
            os.fsdecode(one) if isinstance(one, str | os.PathLike) else f"problem {k}": one
            for k, one in enumerate(listed, 1)
        }
    what = "each problem, unless it is a qbb.Problem,"
    return [
        (str(name), one if isinstance(one, Problem) else read(file_name(what, one)))
        for name, one in instances.items()
    ]


def _with_priorities(arm: Arm, problem: Problem) -> Arm:
    """Return the arm with a priority for each of the problem's variables, if it has any."""
    if arm.priorities is None:
        return arm
    return arm._replace(priorities=priorities_of(problem, arm.priorities))


def _case(problem: Problem, arms: list[Arm], seed: int) -> Iterator[Row]:
    """Yield the rows of one instance and seed. Unless all arms share one root, each is charged with
    the time of its reformulation."""
    order = order_for(seed, problem.c.size)
    problem = renumbered(problem, order)
    sharing = Counter(arm.root_kind for arm in arms)
    pilots: dict[RootKind, _Pilot] = {}
    for given in arms:
        arm = renumbered_arm(given._replace(options=replace(given.options, seed=seed)), order)
        kind = arm.root_kind
        if kind is None or sharing[kind] == 1 < len(sharing):
            measured = _solved(problem, arm, SharedRoots())
            yield _row(problem, arm, measured, measured.result.times.reformulation, charged=0.0)
            continue
        if kind not in pilots:
            pilots[kind] = _pilot(problem, arm)
        roots, sdp_seconds = pilots[kind]
        if not arm.options.uses("heuristics"):
            roots = roots.without_points()
        charged = sdp_seconds if len(sharing) > 1 else 0.0
        yield _row(problem, arm, _solved(problem, arm, roots), sdp_seconds, charged)


def _pilot(problem: Problem, first: Arm) -> _Pilot:
    """Settle the root of the arms like this one, within its limits. Only `auto` needs a tree."""
    options = first.options
    options = replace(
        options,
        bound="chr",
        without=() if options.uses("presolve") else ("presolve",),
        node_limit=options.node_limit if options.reformulation == "auto" else 0,
    )
    roots = SharedRoots()
    measured = _solved(problem, first._replace(options=options, bound=None, branch=None), roots)
    return _Pilot(roots, measured.result.times.reformulation)


def _solved(problem: Problem, arm: Arm, roots: SharedRoots) -> _Measured:
    started = time.process_time()
    try:
        result = run(
            problem,
            arm.options,
            priorities=arm.priorities,
            roots=roots,
            bound=arm.bound,
            branch=arm.branch,
        )[0]
    except NumericalError as error:
        result = error.result
    used = time.process_time() - started
    if result.status == Status.INTERRUPTED:
        raise KeyboardInterrupt
    roots.hand_on()
    # Compiling is no part of a run. Other processes may have done it, while this one waited.
    return _Measured(result, max(used - result.times.compile, min(used, result.seconds)))


def _row(
    problem: Problem, arm: Arm, measured: _Measured, sdp_seconds: float, charged: float
) -> Row:
    """Return a run as plain values, with the `charged` seconds before its own."""
    result = measured.result
    options = arm.options
    values = (now.objective for now in result.history if now.objective is not None)
    history = [replace(now, seconds=charged + now.seconds) for now in result.history]
    row = {
        "arm": arm.name,
        "bound": arm.bound_name,
        "seed": options.seed,
        "status": str(result.status),
        "maximize": problem.maximize,
        "objective": result.objective,
        "dual_bound": result.bound,
        "gap": result.gap,
        "nodes": result.nodes,
        "oracle_calls": result.oracle_calls,
        "work": result.work,
        "seconds": charged + result.seconds,
        "cpu_seconds": charged + measured.cpu_seconds,
        "reformulation": result.root.reformulation,
        "sdp_iterations": result.root.sdp_iterations,
        "sdp_seconds": sdp_seconds,
        "cuts": result.root.cuts,
        "root_bound": result.root.continuous,
        "first_objective": next(values, None),
        "time_limit": _plain_limit(options.time_limit),
        "node_limit": _plain_limit(options.node_limit),
        "version": VERSION,
    }
    return json_ready(row) | {
        "history": [_Entry.of(now) for now in history],
        "depths": [_Entry.of(depth) for depth in result.depths],
    }


def _plain_limit(limit: float | None) -> float | None:
    return None if limit is None else plain(float(limit))
