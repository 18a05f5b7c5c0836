"""Runs a benchmark. A trial is all of its arms on one instance, one after the other."""

import math
import time
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from queue import SimpleQueue
from typing import NamedTuple

from benchmarks.checks import best_known, excess, faults, value_of
from benchmarks.instances import Instance
from benchmarks.records import Run, commit_of, machine, read_runs, solver_version, write_runs
from benchmarks.sets import SETS
from benchmarks.solvers import Model, Outcome
from benchmarks.suite import Arm, Benchmark
from benchmarks.worker import OutOfTime, Worker

Lane = dict[Path, Worker]  # the workers of one job, by their checkout


class Trial(NamedTuple):
    """An instance, and the round in which its turn comes."""

    round: float
    set: str
    instance: Instance

    @property
    def split(self) -> str:
        return "control" if self.instance.control else "tuning"

    def has(self, run: Run) -> bool:
        """Return whether the run is of this instance, whatever its split was then."""
        return (run.set, run.instance) == (self.set, self.instance.name)


def spread(count: int) -> list[int]:
    """Return range(count) in an order whose every start is spread evenly over it: the middle,
    then the quarters, the eighths and so on."""
    order: dict[int, None] = {}
    step = 1
    while len(order) < count:
        digits = f"{step:b}"
        order.setdefault(count * int(digits[::-1], 2) >> len(digits))
        step += 1
    return list(order)


def plan(benchmark: Benchmark, shared: Path, sets: Sequence[str]) -> list[Trial]:
    """Return the trials in rounds, each of which takes the next instances of every table row."""
    trials = []
    for name in sets:
        instances = SETS[name].find(shared)
        if not instances:
            raise FileNotFoundError(f"{shared} has no instances of the set {name}")
        table_rows = [instances]
        if benchmark.shows_controls:
            table_rows = [
                [one for one in instances if one.control],
                [one for one in instances if not one.control],
            ]
        for row in table_rows:
            for turn, place in enumerate(spread(len(row))):
                trials.append(Trial(turn / SETS[name].pace, name, row[place]))
    return sorted(trials, key=lambda trial: trial.round)


@contextmanager
def open_lanes(jobs: int, checkouts: Collection[Path]) -> Iterator[list[Lane]]:
    lanes = [{checkout: Worker(checkout) for checkout in checkouts} for _ in range(jobs)]
    try:
        yield lanes
    finally:
        for lane in lanes:
            for worker in lane.values():
                worker.close()


@dataclass
class Runner:
    """One run of a benchmark, which ends at the `deadline` of `time.monotonic` at the latest."""

    benchmark: Benchmark
    path: Path
    cap: float
    lanes: list[Lane]
    deadline: float = math.inf

    def __post_init__(self) -> None:
        threads = max(arm.threads for arm in self.benchmark.arms)
        self.lanes = self.lanes[: max(1, len(self.lanes) // threads)]
        self._arms = {arm.name: arm for arm in self.benchmark.arms}
        self._commits = {arm.name: commit_of(arm.checkout) for arm in self.benchmark.arms}
        self._idle: SimpleQueue[Lane] = SimpleQueue()
        for lane in self.lanes:
            self._idle.put(lane)

    def run(self, trials: Sequence[Trial]) -> list[Run]:
        """Make the runs that the file lacks, store each trial as it ends, and return all runs.

        A set's first new trial removes its runs that are out of date."""
        stored = [run for run in read_runs(self.path) if run.set in SETS]
        current = [run for run in stored if self._is_current(run)]
        with ThreadPoolExecutor(len(self.lanes)) as pool:
            try:
                futures = {pool.submit(self._try, trial, current): trial for trial in trials}
                for future in as_completed(futures):
                    if not (runs := future.result()):
                        continue
                    trial = futures[future]
                    stored = [run for run in stored if not self._is_replaced(run, trial)] + runs
                    write_runs(self.path, stored)
                    print(self.benchmark.name, _progress(runs), flush=True)
            except BaseException:
                self._stop()
                raise
        return stored

    def _is_current(self, run: Run) -> bool:
        """Return whether the run would be made in the same way now. A peer's outlasts commits."""
        arm = self._arms.get(run.arm)
        if arm is None or (run.cap, run.threads, run.machine) != (self.cap, arm.threads, machine()):
            return False
        if arm.is_peer:
            return run.solver == solver_version(arm.solver)
        return run.commit == self._commits[arm.name]

    def _is_replaced(self, run: Run, trial: Trial) -> bool:
        return trial.has(run) or (run.set == trial.set and not self._is_current(run))

    def _stop(self) -> None:
        self.deadline = -math.inf
        for lane in self.lanes:
            for worker in lane.values():
                worker.interrupt()

    def _try(self, trial: Trial, current: Sequence[Run]) -> list[Run]:
        """Return a run of each arm, or none if nothing is lacking or the time is up too soon."""
        kept = [run for run in current if trial.has(run) and run.split == trial.split]
        if len(kept) == len(self._arms) or time.monotonic() >= self.deadline:
            return []
        lane = self._idle.get()
        try:
            runs = {run.arm: run for run in kept + self._measure(trial, kept, lane)}
            return [runs[name] for name in self._arms]
        except OutOfTime:
            print(f"{self.benchmark.name} {trial.set} {trial.instance.name}: dropped", flush=True)
            return []
        finally:
            self._idle.put(lane)

    def _measure(self, trial: Trial, kept: list[Run], lane: Lane) -> list[Run]:
        """Run the arms that have no `kept` run, and check their answers."""
        model = trial.instance.model()
        arms = [arm for arm in self.benchmark.arms if all(run.arm != arm.name for run in kept)]
        by_arm: dict[str | None, Outcome] = {}
        for arm in arms:
            rival = by_arm.get(arm.races)
            to_beat = rival.seconds if rival and rival.status == "optimal" else None
            limit = min(self.cap, to_beat or math.inf)
            by_arm[arm.name] = lane[arm.checkout].solve(arm, model, limit, self.deadline)
        outcomes = list(by_arm.values())
        found = faults(trial.instance, model, outcomes, kept)
        best = best_known(trial.instance, model, outcomes, kept)
        runs = []
        for arm, outcome, fault in zip(arms, outcomes, found, strict=True):
            run = self._record(trial, arm, model, outcome, fault)
            runs.append(run if arm.is_peer else _with_history(run, model, outcome, best))
        return runs

    def _record(self, trial: Trial, arm: Arm, model: Model, outcome: Outcome, fault: str) -> Run:
        objective = value_of(model, outcome)
        return Run(
            set=trial.set,
            instance=trial.instance.name,
            split=trial.split,
            arm=arm.name,
            cap=self.cap,
            threads=arm.threads,
            status=outcome.status,
            seconds=_rounded(outcome.seconds),
            nodes=outcome.nodes,
            objective=objective,
            bound=outcome.bound,
            gap=_gap(objective, outcome.bound),
            known=trial.instance.known,
            fault=fault,
            proof_bytes=outcome.proof_bytes,
            check_seconds=_rounded(outcome.check_seconds),
            jobs=len(self.lanes),
            commit=self._commits[arm.name],
            date=date.today().isoformat(),
            solver=solver_version(arm.solver),
            machine=machine(),
            loose=objective is not None and value_of(model, outcome, strict=True) is None,
            megabytes=outcome.megabytes,
        )


def _with_history(run: Run, model: Model, outcome: Outcome, best: float | None) -> Run:
    """Add to the run how soon it had a point, and how good that was over time."""
    if best is None:
        best = run.objective
    return replace(
        run,
        first_point_seconds=_rounded(outcome.incumbents[0][0]) if outcome.incumbents else None,
        excess_1s=excess(model, outcome, best, 1.0) if run.cap >= 1.0 else None,
        excess_10s=excess(model, outcome, best, 10.0) if run.cap >= 10.0 else None,
        excess=excess(model, outcome, best, math.inf),
    )


def _gap(objective: float | None, bound: float | None) -> float | None:
    if objective is None or bound is None:
        return None
    return round(abs(objective - bound) / max(abs(objective), 1e-9), 8)


def _rounded(seconds: float | None) -> float | None:
    return None if seconds is None else round(seconds, 4)


def _progress(runs: Sequence[Run]) -> str:
    cells = [
        f"{run.arm} {run.seconds:.2f}" if run.proved else f"{run.arm} ({run.fault or run.status})"
        for run in runs
    ]
    return f"{runs[0].set} {runs[0].instance}: {', '.join(cells)}"
