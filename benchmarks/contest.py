"""One instance, solved by qbb and by its peers one after the other."""

from dataclasses import dataclass

import numpy as np

import qbb
from benchmarks.solvers import PEERS, Outcome, run_qbb, sense
from benchmarks.tables import counted
from qbb.model.problem import objective_at

_SHORTEST_CAP = 0.05  # seconds


@dataclass(frozen=True)
class Contest:
    """`seconds` has qbb, and each peer that ran for as long as it needed or the cap allowed.
    CPLEX stands for the better of its two settings."""

    family: str
    name: str
    held_out: bool
    cap: float
    seconds: dict[str, float]
    wrong: list[str]

    def proved(self, solver: str) -> bool:
        return self.seconds[solver] < self.cap

    @property
    def best_peer(self) -> str:
        return min((name for name in self.seconds if name != "qbb"), key=self.seconds.__getitem__)

    @property
    def best_seconds(self) -> float:
        return self.seconds[self.best_peer]


def conflicts(problem: qbb.Problem, outcomes: dict[str, Outcome]) -> list[str]:
    """The solvers whose bound is above some solver's feasible point."""
    points = [np.round(outcome.x) for outcome in outcomes.values() if outcome.x is not None]
    feasible = [
        x
        for x in points
        if ((problem.lower <= problem.A @ x) & (problem.A @ x <= problem.upper)).all()
    ]
    best = min((sense(problem) * objective_at(problem, x) for x in feasible), default=np.inf)
    return [name for name, outcome in outcomes.items() if outcome.bound > best + 2e-6 * abs(best)]


def compete(problem: qbb.Problem, cap: float, race: bool) -> tuple[dict[str, float], list[str]]:
    """Return a contest's `seconds` and `wrong`. In a `race` a peer stops once an earlier one has
    beaten it, which leaves the best peer's time as it is."""
    outcomes = {"qbb": run_qbb(problem, cap)}
    seconds = {"qbb": counted(outcomes["qbb"].seconds, outcomes["qbb"].proved, cap)}
    for setting, solve in PEERS.items():
        peer = setting.split()[0]
        rivals = [
            time for name, time in seconds.items() if name == peer or (race and name != "qbb")
        ]
        allowed = min(max(min(rivals, default=cap), _SHORTEST_CAP), cap)
        outcome = outcomes[setting] = solve(problem, allowed)
        if outcome.proved or allowed == cap:
            time = counted(outcome.seconds, outcome.proved, cap)
            seconds[peer] = min(seconds.get(peer, cap), time)
    return seconds, conflicts(problem, outcomes)
