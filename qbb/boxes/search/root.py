"""The root of one convex objective, with its two bounds."""

import math

import numpy as np

from qbb.boxes.bounds.decomposition import ChrBound
from qbb.boxes.bounds.relaxation import Relaxation
from qbb.boxes.bounds.smooth import Smooth
from qbb.boxes.form.convex import BoxObjective
from qbb.boxes.form.model import Box
from qbb.boxes.reformulation.convexify import repair
from qbb.boxes.reformulation.strengthen import Strengthener
from qbb.boxes.tree.tree import BoxWorker
from qbb.model.arrays import Floats
from qbb.model.errors import InputError
from qbb.model.result import RootBounds
from qbb.runtime.limits import Limits

_CLOSED = 1e-8  # a relative gap at which CHR has nothing left to show


class BoxRoot:
    """A root whose relaxation `g` is solved on making it, as far as the limits allow."""

    def __init__(
        self,
        worker: BoxWorker,
        convex: BoxObjective,
        box: Box,
        proving: bool = False,
        hint: Floats | None = None,
        earlier: "BoxRoot | None" = None,
    ) -> None:
        """A user's function is tried at the `hint` first. The QP may start from the basis of an
        `earlier` root."""
        self._worker = worker
        self.convex = convex
        self.box = box = box.copy()
        self.g: Relaxation
        if worker.model.function:
            self.g = Smooth(worker.model, convex, worker.limits, box, hint)
        else:
            self.g = Relaxation(worker.model, convex, worker.limits, proving)
        if earlier is not None:
            self.g.try_basis(earlier.saved, box, worker.tuning.warm_root_share * earlier.work)
        self.relaxed = self.g.first_guess(*box)
        self.ray: Floats | None = None
        if not worker.limits.reached():
            solved = self.g.bound(*box, math.inf)
            if solved.ray:
                self.ray = solved.x
            elif solved.bound >= self.relaxed.bound:
                self.relaxed = solved
        self.x = np.clip(self.relaxed.x, box.lo, box.hi)
        self.saved: bytes = self.g.save()
        self.work: int = max(self.g.work, earlier.work if earlier else 0)  # of a solve from cold
        self.chr_bound: ChrBound | None = None
        self.chr_work = 0.0

    @property
    def continuous(self) -> float:
        return self.relaxed.bound

    @property
    def bound(self) -> float:
        return self.continuous if self.chr_bound is None else self.chr_bound.bound

    @property
    def promising(self) -> bool:
        """Whether more work may show CHR to be much stronger than is known so far."""
        worker = self._worker
        cutoff = worker.pool.cutoff
        if not worker.chr.enabled or not -math.inf < self.bound < cutoff:
            return False
        if (known := self.chr_bound) is None:
            return True
        if known.converged:
            return False
        wanted = worker.tuning.promising_share * (cutoff - known.bound)
        return cutoff == math.inf or known.upper - known.bound >= wanted

    def run_chr(self, budget: float) -> None:
        """Run CHR, or go on with it. At least half of the budget counts as spent."""
        box_chr = self._worker.chr
        before = box_chr.decomposition.work
        start = self.chr_bound or box_chr.start(self.continuous, self.x)
        self.g.load(self.saved)
        self.chr_bound = box_chr.run(self.g, *self.box, start, budget, at_root=True)
        self.g.load(self.saved)
        self.chr_work += max(box_chr.decomposition.work - before, 0.5 * min(budget, 1e18))

    def describe(self, with_chr: bool, sdp_rounds: int = 0) -> RootBounds:
        """Return the bounds as a result shows them."""
        worker = self._worker
        pool = worker.pool
        bound = min(self.bound, pool.value)
        if self.chr_bound is not None:
            converged = self.chr_bound.converged
        else:
            is_convex = not worker.model.integer.any() and not worker.by_oracle
            converged = is_convex and self.relaxed.solved
        return pool.root_bounds(
            min(self.continuous, pool.value),
            bound if with_chr else None,
            pool.value,
            reformulation=self.convex.name,
            chr_converged=with_chr and (converged or pool.gap(bound) <= _CLOSED),
            sdp_iterations=sdp_rounds if self.convex.name == "diagonal" else 0,
        )

    def new_strengthener(
        self, limits: Limits, first: BoxObjective | None = None, with_squares: bool = False
    ) -> Strengthener:
        """Return QCR for this box, from the root's objective unless that was not the `first`."""
        worker = self._worker
        rounds = worker.tuning.qcr_rounds
        first = first or self.convex
        return Strengthener(
            worker.model, self.box, first, limits, rounds, self.g.proving, with_squares
        )

    def strengthened(self, strengthener: Strengthener, x: Floats) -> "BoxRoot":
        """Return the root after one more round of QCR, or this one if the round fails. x is the
        relaxed point of the last round."""
        proving = self.g.proving
        try:
            convex = repair(self._worker.model, strengthener.next_round(x), *self.box, proving)
        except (InputError, np.linalg.LinAlgError):  # it lacks bounds, or is too large to check
            return self
        return BoxRoot(self._worker, convex, self.box, proving, self.x, self)

    def strongest(self, strengthener: Strengthener, limits: Limits) -> "BoxRoot":
        """Return the best root of all the rounds that there is time for."""
        best = last = self
        while strengthener.has_more and not limits.reached():
            if (new := best.strengthened(strengthener, last.x)) is not best:
                last = new
            if last.continuous > best.continuous:
                best = last
        return best
