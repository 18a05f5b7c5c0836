"""The search of one 0-1 problem in standard form, as the driver sees it."""

import math
from collections.abc import Iterator
from dataclasses import replace

from qbb.binary import tuning
from qbb.binary.bounds.certificate import CertifiedBound, conclude
from qbb.binary.form.restriction import can_restrict
from qbb.binary.form.standard import StandardForm
from qbb.binary.sdp.cone import eigen_work
from qbb.binary.sdp.methods import reformulations
from qbb.binary.sdp.reformulation import Reformulation
from qbb.binary.sdp.regions import with_metric_sites
from qbb.binary.sdp.rounds import FIRST_ROUND
from qbb.binary.sdp.stored import certify, widened
from qbb.binary.search import checkpoint
from qbb.binary.search.effort import RootEffort, RoundScheduler
from qbb.binary.search.forecast import forecast_of
from qbb.binary.search.proof_writer import CertifiedChoices
from qbb.binary.search.upper import UpperSearch
from qbb.binary.search.warmup import prepare_upper_tree
from qbb.binary.tree.hooks import install_hooks
from qbb.binary.tree.root import keep_stronger
from qbb.binary.tree.threads import ThreadPool
from qbb.binary.tree.worker import BinaryWorker
from qbb.model.arrays import Floats
from qbb.model.problem import Problem
from qbb.model.result import RootBounds
from qbb.runtime.outcome import CertifiedPart, Forecast
from qbb.tree.checkpoint import SavedSearch
from qbb.tree.context import RunContext
from qbb.tree.driver import Search


class BinarySearch(Search):
    def __init__(
        self, problem: Problem, form: StandardForm, context: RunContext, to_optimality: bool = True
    ) -> None:
        """Make a search that goes `to_optimality`, or else only looks for a first point."""
        super().__init__(context)
        options = self.options
        self._to_optimality = to_optimality
        form = replace(_oriented(form, context), priorities=context.priorities)
        self._form = widened(form) if options.proving else form
        self._worker = BinaryWorker(self._form, options, self.limits)
        self.pool = self._worker.pool
        self.size = form.c.size
        self._worker.pool.list_in(context.new_list(self.pool.rule))
        if (hooks := context.node_hooks(self.pool)) is not None:
            install_hooks(self._worker, hooks)
        local = options if context.client is None else replace(options, threads=1)
        self.scheduler = RoundScheduler(
            problem, self.driver, ThreadPool(self._worker, local), tuning.DEFAULT
        )
        self._upper: UpperSearch | None = None
        self._saved: SavedSearch | None = None  # what it resumed from, for the SDP's iterate there
        self._highest_bound = -math.inf

    def run(self, start: Floats | None) -> None:
        form, scheduler, options = self._form, self.scheduler, self.options
        shared = self.driver.shared_root() if self._to_optimality else None
        scheduler.start_from(start if shared is None else shared.x)
        self._saved = self.driver.restore(with_tree=self._to_optimality)
        self.driver.report()
        if not self._to_optimality:
            return
        rounds: Iterator[Reformulation]
        if shared is not None:
            assert isinstance(shared.objective, RootEffort)
            found, scheduler.heuristic_work = shared.objective
            rounds = iter([replace(found, final=True, before_cuts=None)])
        elif self._saved is None:
            cuts = options.cuts == "auto"
            rounds = reformulations(form, options.reformulation, scheduler.sdp_seconds, cuts)
        else:
            rounds, self._upper = checkpoint.resume(scheduler, self._saved)
        rounds = (keep_stronger(self._worker, found) for found in rounds)
        is_free = shared is None and options.node_sdps == options.reformulation == "auto"
        scheduler.may_split = is_free and can_restrict(form)
        if self._upper is None:
            scheduler.finish(certify(form, rounds) if options.proving else rounds)
        is_long = scheduler.is_long or self._upper is not None
        if is_long and prepare_upper_tree(self.limits, options.verbose):
            self._upper = self._upper or UpperSearch.after(scheduler)
            self._upper.run()

    @property
    def work(self) -> float:
        if not self._to_optimality:
            return 0.0
        return self.driver.work + FIRST_ROUND * eigen_work(self.size)

    @property
    def closed(self) -> bool:
        return self.scheduler.closed

    @property
    def bound(self) -> float:
        """The highest bound so far, since a new tree may prune with lower ones than the last."""
        pool, bound = self.pool, self.scheduler.open_bound
        if pool.has_point:
            bound = min(bound, float(self._worker.best.state.pruned_bound))
        elif self.closed:
            bound = math.inf
        self._highest_bound = min(max(self._highest_bound, pool.proven(bound)), pool.value)
        return self._highest_bound

    @property
    def root_bounds(self) -> RootBounds:
        root = self.scheduler.tree_root
        return root.bounds if root else RootBounds()

    @property
    def counts(self) -> tuple[int, int]:
        return int(self._worker.w.oracle.state.calls), int(self.scheduler.chr_budget.state.pruned)

    def after_slice(self) -> None:
        (self._upper or self.scheduler).take_tree_bound()

    def estimate(self, seconds: float) -> Forecast | None:
        return forecast_of(self.scheduler, self._upper, seconds)

    def key(self) -> str:
        return checkpoint.key_of(self._form)

    def snapshot(self) -> SavedSearch | None:
        return checkpoint.snapshot(self.scheduler, self._saved, self._upper)

    def certify(self) -> list[CertifiedPart]:
        pruned_bound = float(self._worker.best.state.pruned_bound)
        most = min(self.pool.value, self._worker.highest)
        bound = conclude(self._form, self.scheduler.certificate, pruned_bound, most)
        if self._upper is not None:
            shown = min(self._upper.open_bound, pruned_bound, most)
            if shown > bound.bound:
                upper = CertifiedBound(self._form, shown, None)
                return [CertifiedChoices(upper, self._upper.forest.records)]
        return [CertifiedChoices(bound)]

    def close(self) -> None:
        if self._upper is not None:
            self._upper.forest.close()
        self._worker.close()


def _oriented(form: StandardForm, context: RunContext) -> StandardForm:
    """Return the form to search. A saved tree's nodes are in the form that it was made in."""
    other = with_metric_sites(form)
    if other is form or context.checkpoint is None:
        return other
    own = widened(form) if context.options.proving else form
    return form if context.checkpoint.peek(checkpoint.key_of(own)) else other
