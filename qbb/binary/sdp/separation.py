"""One round of separation: which slacks leave the SDP, and which cuts and rows join it."""

from functools import cached_property

import numpy as np

from qbb.binary.form.standard import StandardForm
from qbb.binary.sdp.knapsack_cuts import Knapsack, knapsacks, separate
from qbb.binary.sdp.lift import MOST_SLACKS, Lift, Slack
from qbb.binary.sdp.quick import QuickAdmm
from qbb.binary.sdp.regions import candidate_regions
from qbb.model.arrays import Floats

# The iterations after which each kind starts. An easy problem is solved before that.
_EARLIEST = 32  # rows, and triangles where there are no side rows
_KNAPSACKS_FROM = PENTAGONS_FROM = 64  # and triangles beside rows, where they gain less
_INTERVAL, _NODE_INTERVAL = 16, 12  # iterations between two separations, ...
_MOST_A_ROUND = 16  # ... or as many as give a round this many intervals
_YOUNG = 4  # up to this many times their start, new cuts are expected to close at least ...
_HOPED_GAIN = 0.2  # ... this share of the gap, whatever the round before did
_IDLE = 0.02  # a slack whose weights are below this share of the usual ones leaves
_CUTS_A_CHOICE = 0.5  # the most knapsack cuts that are held, since each enlarges the SDP
_LEAST_VIOLATION = 5e-3  # of a row, as a distance, summed in squares over the matrix's rows
_NEW_ROWS = 0.25  # the most that join at a time, as a share of the slacks that may be held
_SAMPLED_ENTRIES = 2**21  # of the rows' activities, at each of the matrix's rows


class Separator:
    def __init__(
        self, form: StandardForm, lift: Lift, most_slacks: int, below_root: bool = False
    ) -> None:
        """The SDP of a node `below_root` is ripe for every kind of cut from its start."""
        self._below_root = below_root
        self._knows_regions = below_root
        self._form, self._most_slacks = form, most_slacks
        self._needs_slack = ~form.side_rows.equalities() & ~lift.tight.rows
        self._most_cuts = min(20 + int(_CUTS_A_CHOICE * form.model.groups.of.size), MOST_SLACKS)
        self._start: int | None = None  # the iteration of the first separation
        self._added = 1  # by the last one
        self.work = 0

    @cached_property
    def _knapsacks(self) -> list[Knapsack]:
        return knapsacks(self._form)

    @cached_property
    def _lacks_rows(self) -> bool:
        """Whether the rows have more sides than the SDP can hold."""
        rows = self._form.side_rows
        sides = np.isfinite(rows.lower).astype(np.int64) + np.isfinite(rows.upper)
        return int(sides[self._needs_slack].sum()) > self._most_slacks

    def is_due(self, sdp: QuickAdmm, converged: bool) -> bool:
        """Whether it is time to start, and some kind of cut exists for this problem."""
        if sdp.iterations < _EARLIEST and not converged:
            return False
        if self._lacks_rows:
            return True
        if sdp.has_rows and sdp.iterations < _KNAPSACKS_FROM and not converged:
            return False
        return self._can_separate_cliques(sdp) or bool(self._knapsacks)

    def interval(self, length: int) -> int:
        return max(_NODE_INTERVAL if self._below_root else _INTERVAL, length // _MOST_A_ROUND)

    def hoped_gain(self, sdp: QuickAdmm) -> float:
        young = self._start is None or sdp.iterations < _YOUNG * self._start
        return _HOPED_GAIN if young and self._added else 0.0

    def run(self, sdp: QuickAdmm) -> int:
        """Return how many inequalities joined."""
        self._start, self._added = self._start or sdp.iterations, 0
        if self._can_separate_cliques(sdp):
            self._added += sdp.separate_cliques(
                self._below_root or sdp.iterations >= PENTAGONS_FROM
            )
        if self._knapsacks or self._lacks_rows:
            self._added += self._change_slacks(sdp)
        return self._added

    def _can_separate_cliques(self, sdp: QuickAdmm) -> bool:
        if not self._knows_regions:
            sdp.cliques.candidates = candidate_regions(self._form)
            self._knows_regions = True
        return sdp.cliques.can_separate

    def _change_slacks(self, sdp: QuickAdmm) -> int:
        Y, slacks, weights = sdp.moments(), sdp.lift.slacks, sdp.slack_weights()
        is_cut = np.array([slack.cut is not None for slack in slacks], np.bool_)
        usual = float(weights[weights > 0.0].mean()) if weights.any() else 0.0
        kept = (weights > _IDLE * usual) | ~(is_cut | self._lacks_rows)
        found = [separate(self._form, knapsack, Y) for knapsack in self._knapsacks]
        self.work += sum(work for _, _, work in found)
        found.sort(key=lambda one: -one[1])
        new = [cut for cut, _, _ in found if cut is not None][: self._most_cuts // 4]
        by_weight = np.flatnonzero(is_cut)[np.argsort(-weights[is_cut], kind="stable")]
        kept[by_weight[self._most_cuts - len(new) :]] = False
        if self._lacks_rows:
            held = {slack[:2] for slack, row in zip(slacks, kept & ~is_cut, strict=True) if row}
            room = min(self._most_slacks - len(held), int(_NEW_ROWS * self._most_slacks))
            new += [one for one in self._violated_rows(Y) if one[:2] not in held][:room]
        if new:
            sdp.change_slacks(kept, new)
        return len(new)

    def _violated_rows(self, Y: Floats) -> list[Slack]:
        """The sides that the rows of Y miss, the worst first. Y is nearly of low rank, so a sample
        of its rows tells which those are."""
        form, rows = self._form, self._form.side_rows
        norms = np.sqrt(rows.A.multiply(rows.A).sum(axis=1))
        sample = Y[:: 1 + norms.size * len(Y) // _SAMPLED_ENTRIES]
        activity = rows.A @ sample[:, 1 + form.position].T
        self.work += len(sample) * (rows.A.nnz + 12 * norms.size)
        misses = np.zeros((2, norms.size))
        for miss, sign, side in zip(misses, (1.0, -1.0), (rows.upper, rows.lower), strict=True):
            usable = np.isfinite(side) & self._needs_slack & (norms > 0.0)
            excess = sign * (activity[usable] - np.outer(side[usable], sample[:, 0]))
            miss[usable] = np.linalg.norm(np.maximum(excess, 0.0), axis=1) / norms[usable]
        worst = np.argsort(-misses, axis=None, kind="stable")[: 2 * self._most_slacks]
        sides = (
            divmod(k, norms.size) for k in worst[misses.flat[worst] > _LEAST_VIOLATION].tolist()
        )
        return [Slack(r, 1.0 - 2.0 * lower, float(norms[r])) for lower, r in sides]
