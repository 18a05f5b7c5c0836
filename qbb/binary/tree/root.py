"""The root of one reformulation: its two bounds, and what they say of CHR's worth in the tree."""

import itertools
from dataclasses import replace

from qbb.binary.bounds.certificate import BoundCertificate, root_certificate
from qbb.binary.bounds.workspace import new_active_set
from qbb.binary.sdp.reformulation import Reformulation
from qbb.binary.tree.worker import BinaryWorker, HullBound
from qbb.compiled.meter import MILLISECOND
from qbb.files.output import folder_for
from qbb.model.options import Options
from qbb.model.result import RootBounds

_CHR_RATE = 0.1  # CHR's budget from a node, as a share of what the cheaper bounds cost there
_GROWTH = 6.0  # a tree grows about like this power of the gap at its root
_SLOW_GROWTH = 2.5  # once it has cuts of rows, since nodes regain much of what more would add
_WORK_GROWTH, _GROWTH_WITH_CUTS = 1.6, 2.5  # a round's work, over that of the round before
_SECOND_TREE = 0.3  # its size after a second round, over that after the first
_FADING = 0.6  # the share of the gap that a round closes, over the share of the round before
_STRONG = 0.25  # the share of the root gap that CHR has to close to earn more
_MOST_CHR_RATE = 1e4
_PROMISING = 0.3  # the share of the gap that CHR must still be able to close
_RISING = 0.05  # the share that it must have closed
_CURVED = 0.9


def keep_stronger(worker: BinaryWorker, found: Reformulation) -> Reformulation:
    """Cuts are solved for less accurately than `strong` is. Where they add nothing, its objective
    may have the higher bound, and then stays."""
    if found.before_cuts is None:
        return found
    without = replace(found, convex=found.before_cuts, cuts=0)
    before, after = (BinaryRoot(worker, one, precise=True).continuous for one in (without, found))
    return replace(found if after > before else without, bound_before_cuts=before)


class BinaryRoot:
    def __init__(self, worker: BinaryWorker, reformulation: Reformulation, precise: bool) -> None:
        """Take the continuous bound: to all its digits if `precise`, else as the tree needs it."""
        self._worker, self.reformulation = worker, reformulation
        precision, least = (1e-9, 50 * MILLISECOND) if precise else (1e-6, 0)
        worker.open_domain()
        budget = least + reformulation.work // 30
        self.continuous = worker.continuous_bound(reformulation.convex, precision, budget)
        self.hull: HullBound | None = None
        self.chr_work = 0  # the budget of the last CHR run
        self.bounds = RootBounds()
        self.outlook: tuple[float, float] | None = None  # `next_round`, as an earlier run saw it
        self._vertices = new_active_set(worker.form.model, worker.w.active_set.weight.size)
        self.point = worker.w.relaxed.warm_x.copy()
        self._duals = worker.w.relaxed.warm_duals.copy()
        stored_duals = reformulation.stored_duals
        self.certificate = root_certificate(worker.w, stored_duals) if stored_duals else None

    @property
    def bound(self) -> float:
        return self.hull.bound if self.hull else self.continuous

    @property
    def proven(self) -> float:
        """The bound that the run may report. A proof holds CHR's only where that prunes a node."""
        return self.certificate.root_bound if self.certificate else self.bound

    @property
    def as_given(self) -> bool:
        """Whether the objective is the user's own."""
        return self.reformulation.name == "none"

    def tree_ratio(self, other: "BinaryRoot") -> float:
        """The size of this root's tree over that of the other's, as their gaps suggest."""
        return self._gap_ratio(other) ** _GROWTH

    def next_round(self, earlier: "BinaryRoot | None") -> tuple[float, float]:
        """A guess at the next round's work, and at the size of its tree over this root's. Each
        round costs more than the one before, and gains less."""
        found = self.reformulation
        work = found.work
        if self.outlook is not None:
            return self.outlook
        if earlier is None or earlier.as_given:
            return (work if self.as_given else 0.5 * work), _SECOND_TREE
        gain = max(_FADING * (1.0 - self._gap_ratio(earlier)), found.hoped_gain)
        growth = _GROWTH_WITH_CUTS if found.separates else _WORK_GROWTH
        cost = max(growth * (work - earlier.reformulation.work), 0.5 * work)
        has_rows = self._worker.form.side_rows.lower.size > 0
        return cost, (1.0 - gain) ** (_SLOW_GROWTH if found.cuts and has_rows else _GROWTH)

    def _gap_ratio(self, other: "BinaryRoot") -> float:
        cutoff = float(self._worker.best.state.cutoff)
        bounds = (
            (self.bound, other.bound) if other.as_given else (self.continuous, other.continuous)
        )
        ours, theirs = cutoff - bounds[0], cutoff - bounds[1]
        return min(max(ours, 0.0) / theirs, 10.0) if theirs > 0.0 else 1.0

    @property
    def promising(self) -> bool:
        """Whether more work may show CHR to be much stronger than is known so far."""
        hull = self.hull
        if hull is None or hull.converged or not self._worker.pool.has_point:
            return False
        proved, hoped = self._share(hull.bound), self._share(hull.upper)
        return hoped - proved >= _PROMISING * (1.0 - proved)

    @property
    def chr_rises(self) -> bool:
        """Whether CHR has closed some of the gap. An oracle that never ends closes none."""
        return self._share(self.bound) >= _RISING

    @property
    def curved(self) -> bool:
        """Whether the gap is owed to the objective's curvature, which the SDP removes, and not to
        the rows. The measure is the mean rise from rounding each group at random."""
        z, hessian = self.point, self.reformulation.convex.hessian
        blocks = itertools.starmap(slice, itertools.pairwise(self._worker.form.model.groups.start))
        rise = 0.5 * (hessian.diagonal() @ z - sum(z[g] @ hessian[g, g] @ z[g] for g in blocks))
        return self._share(self.continuous + float(rise)) > _CURVED

    @property
    def chr_rate(self) -> float:
        """CHR's budget from a node. It grows with the part of the tree that CHR stands to save."""
        left = max(1.0 - self._share(self.bound), 1e-3) / (1.0 - _STRONG)
        return min(_CHR_RATE / min(left, 1.0) ** _GROWTH, _MOST_CHR_RATE)

    def run_chr(self, budget: int, start: "BinaryRoot | None") -> None:
        """Run CHR, or go on with it, from the vertices that `start` ended with."""
        worker, earlier, self.chr_work = self._worker, self.hull, budget
        if earlier is not None:  # the tree has used the workspace since
            worker.open_domain()
            worker.w.relaxed.warm_x[:], worker.w.relaxed.warm_duals[:] = self.point, self._duals
            worker.continuous_bound(self.reformulation.convex, 1e-6, 0)
        if start is not None:
            worker.w.active_set.take(start._vertices)
        hull = worker.chr_bound(self.bound, budget)
        self.hull = replace(hull, upper=min(hull.upper, earlier.upper)) if earlier else hull
        self._vertices.take(worker.w.active_set)

    def tree_certificate(self, options: Options) -> BoundCertificate | None:
        """Return the certificate of a new tree from this root, if the run writes a proof."""
        if self.certificate is None or options.proof is None:
            return None
        return self.certificate.for_tree(folder_for(options.proof))

    def describe(self) -> None:
        """Set `bounds`, with gaps to the incumbent of this moment."""
        before = self.reformulation.bound_before_cuts
        self.bounds = replace(
            self._worker.describe(self.continuous, self.hull),
            reformulation=self.reformulation.name,
            sdp_iterations=self.reformulation.iterations,
            cuts=self.reformulation.cuts,
            before_cuts=None if before is None else self._worker.form.user_value(before),
        )

    def _share(self, bound: float) -> float:
        room = float(self._worker.best.state.cutoff) - self.continuous
        return min((bound - self.continuous) / room, 1.0) if room > 0.0 else 0.0
