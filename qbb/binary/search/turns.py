"""Solving what presolve left: the independent parts take turns, and share the limits and the gap.

Every part gets a point before any is searched for its optimum. Then they are searched from the
smallest up. A part that ran out of its time, or whose gap proves too wide for the whole, gets
another turn.
"""

import math
from dataclasses import replace

import numpy as np

from qbb.binary.form.standard import StandardForm, standardise
from qbb.binary.sdp.methods import Series
from qbb.binary.search.attempt import attempt
from qbb.binary.search.ledger import Account, Ledger, relative_tolerance
from qbb.model.options import Options
from qbb.model.result import Progress, Status
from qbb.presolve.reduce import Reduced
from qbb.runtime.limits import Limits
from qbb.runtime.outcome import Forecast, Outcome
from qbb.runtime.reporter import Listeners

_RESERVED = 0.5  # the share of a round's time that is divided among its parts by their size


def solve_reduced(
    reduced: Reduced, options: Options, limits: Limits, listeners: Listeners, series: Series
) -> Outcome:
    """The outcome in the user's variables."""
    forms = [standardise(part) for part in reduced.parts]
    if len(forms) > 1:
        outcome = _Turns(reduced, forms, options, limits, listeners, series).solve()
    else:
        form = replace(forms[0], smallest=reduced.granularity.smallest / abs(forms[0].scale))
        options = replace(options, gap=relative_tolerance(options, reduced.granularity))
        outcome = attempt(form, options, limits, listeners, reduced.start, series)
    return outcome if outcome.x is None else replace(outcome, x=reduced.postsolve(outcome.x))


class _Turns:
    def __init__(
        self,
        reduced: Reduced,
        forms: list[StandardForm],
        options: Options,
        limits: Limits,
        listeners: Listeners,
        series: Series,
    ) -> None:
        self._variables, self._options = reduced.variables, options
        self._limits, self._series = limits, series
        start = reduced.start
        self._accounts = [
            Account(form, None if start is None else start[members], abs(form.scale) * form.lowest)
            for form, members in zip(forms, reduced.variables, strict=True)
        ]
        self._size = sum(account.size for account in self._accounts)
        self._ledger = Ledger(
            self._accounts, reduced.offset, reduced.granularity, limits, listeners
        )
        self._oracle_calls = self._chr_pruned = 0
        self._forecasts: dict[int, Forecast | None] = {}

    def solve(self) -> Outcome:
        no_oracle = replace(self._options, bound="continuous")
        for account in self._accounts:
            self._attempt(account, no_oracle, self._limits, None)
        while not self._over() and (waiting := self._waiting()):
            self._round([account for account in waiting if account.x is None] or waiting)

        ledger, status, y = self._ledger, self._status(), None
        last = ledger.progress()
        if status in (Status.OPTIMAL, Status.INFEASIBLE):
            last = replace(last, open_nodes=0)
        if last.objective is not None:
            y = np.empty(self._size)
            for account, members in zip(self._accounts, self._variables, strict=True):
                y[members] = account.x
        certified = [item for account in self._accounts for item in account.certified]
        counts = self._oracle_calls, self._chr_pruned
        return Outcome(
            status, y, last, ledger.history, ledger.root(), *counts, certified, self._forecast()
        )

    def _forecast(self) -> Forecast | None:
        open_parts = (a for a in self._accounts if a.status is not Status.OPTIMAL)
        known = [self._forecasts.get(id(account)) for account in open_parts]
        if None in known:
            return None
        return Forecast(sum(f.nodes for f in known if f), sum(f.seconds for f in known if f))

    def _over(self) -> bool:
        ends = (account.status for account in self._accounts)
        return Status.INFEASIBLE in ends or self._limits.reached() is not None

    def _tolerance(self, account: Account) -> float:
        return self._ledger.allowed(self._options) * account.size / self._size

    def _close_enough(self) -> bool:
        distance = self._ledger.distance()
        return distance < math.inf and distance <= self._ledger.allowed(self._options)

    def _waiting(self) -> list[Account]:
        done = self._close_enough()

        def waits(account: Account) -> bool:
            if account.status is Status.OPTIMAL:
                width = min(account.tolerance, account.value - account.bound)
                return not done and width > self._tolerance(account)
            return account.status is None or (account.status is Status.TIME_LIMIT and not done)

        return [account for account in self._accounts if waits(account)]

    def _status(self) -> Status | None:
        ends = [account.status for account in self._accounts]
        if Status.INFEASIBLE in ends:
            return Status.INFEASIBLE
        if self._close_enough() or (set(ends) == {Status.OPTIMAL} and not self._waiting()):
            return Status.OPTIMAL
        stuck = Status.MEMORY_LIMIT if Status.MEMORY_LIMIT in ends else Status.NODE_LIMIT
        return self._limits.reached() or stuck

    def _round(self, accounts: list[Account]) -> None:
        """A part may use all the time that is not reserved for those after it."""
        later = sum(account.size for account in accounts)
        reserve = _RESERVED * self._limits.seconds_left() / later
        for account in accounts:
            left = self._limits.seconds_left()
            if self._over() or left <= 0.0:
                return
            fair, later = account.size / later, later - account.size
            share = max(1.0 - reserve * later / left, fair) if left < math.inf else 1.0
            self._turn(account, self._limits.portion(share))

    def _turn(self, account: Account, limits: Limits) -> None:
        ledger, most = self._ledger, self._options.node_limit
        nodes = None if most is None else most - ledger.nodes
        account.tolerance = self._tolerance(account)
        options = replace(self._options, gap=0.0, abs_gap=account.tolerance, node_limit=nodes)
        had_point = account.x is not None
        outcome = self._attempt(account, options, limits, self._series)
        account.status = outcome.status
        self._forecasts[id(account)] = outcome.forecast or self._forecasts.get(id(account))
        if outcome.status is Status.INTERRUPTED:
            account.status = None
            if had_point or account.x is None:  # otherwise its first point ended the turn
                self._limits.stop(Status.INTERRUPTED)
        if outcome.root.continuous is not None:
            account.root = outcome.root
        for stage, seconds in limits.stages.items():
            self._limits.stages[stage] += seconds
        ledger.report(always=True)

    def _attempt(
        self, account: Account, options: Options, limits: Limits, series: Series | None
    ) -> Outcome:
        ledger, nodes = self._ledger, self._ledger.nodes
        seeking = series is not None and account.x is None

        def listen(now: Progress) -> bool:
            ledger.enter(account, now, nodes)
            ledger.report()
            return seeking and now.objective is not None

        start = account.start if account.x is None else account.x
        outcome = attempt(account.form, options, limits, [listen], start, series)
        ledger.enter(account, outcome.last, nodes)
        value = outcome.last.objective
        if value is not None and ledger.sense * value <= account.value:
            account.x = outcome.x
        account.certified = sorted(account.certified + outcome.certified, key=lambda e: e.bound)[
            -1:
        ]
        self._oracle_calls += outcome.oracle_calls
        self._chr_pruned += outcome.chr_pruned
        return outcome
