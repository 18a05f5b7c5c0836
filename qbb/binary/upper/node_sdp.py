"""The SDP of one upper node, which goes on from an ancestor's."""

import math
from collections.abc import Iterator

from qbb.binary.form.restriction import Restriction
from qbb.binary.form.standard import StandardForm
from qbb.binary.sdp.affine import affine_set
from qbb.binary.sdp.cone import eigen_work
from qbb.binary.sdp.iterate import SdpIterate, start_for
from qbb.binary.sdp.quick import QuickAdmm
from qbb.binary.sdp.reformulation import Reformulation
from qbb.binary.sdp.repair import ConvexObjective, from_products
from qbb.binary.sdp.rounds import SEPARATING, first_lift, most_slacks, repair_work
from qbb.binary.sdp.separation import Separator
from qbb.binary.tuning import UpperTuning

_SET_UP = 3_000_000  # the work of Python, beside that of the matrices


class NodeSdp:
    def __init__(
        self,
        root: StandardForm,
        restriction: Restriction,
        ancestor: SdpIterate,
        tuning: UpperTuning,
        cuts: bool,
    ) -> None:
        self._form = form = restriction.form
        self._tuning = tuning
        self._space = affine_set(form.rows)
        self._start = start_for(ancestor, restriction, root, first_lift(form))
        self.admm = QuickAdmm(form, self._space, self._start.lift, self._start)
        separator = Separator(form, self._start.lift, most_slacks(form), below_root=True)
        self._separator = separator if cuts else None
        self._other_work = _SET_UP + eigen_work(form.c.size) // 2

    @property
    def work(self) -> int:
        separating = self._separator.work if self._separator else 0
        return self.admm.work + separating + self._other_work

    @property
    def _penalties(self) -> tuple[float, float]:
        if self.admm.lift.slacks:
            return self._tuning.penalties_with_slacks
        if self.admm.has_rows:
            return self._tuning.penalties_with_equations
        return self._tuning.penalties

    def round(self, length: int) -> Iterator[None]:
        """Run one round, with a pause after each iteration."""
        tuning, admm, separator = self._tuning, self.admm, self._separator
        hot, cold = self._penalties
        hot *= math.sqrt(length / tuning.iterations)
        for k in admm.cool(length, hot, cold, tuning.oldest_eigenvectors):
            if separator and k % separator.interval(length) == 0 and k <= SEPARATING * length:
                separator.run(admm)
            yield

    def reformulation(self) -> Reformulation:
        """Return the convex objective of the present multipliers."""
        admm = self.admm
        weights, cliques = admm.weights(), admm.clique_terms()
        return self._named(from_products(self._form, self._space, admm.lift, weights, cliques))

    def inherited(self) -> Reformulation:
        """Return the convex objective of the ancestor's multipliers."""
        start = self._start
        convex = from_products(self._form, self._space, start.lift, start.weights, start.cliques)
        return self._named(convex)

    def _named(self, convex: ConvexObjective) -> Reformulation:
        self._other_work += repair_work(self._form, self.admm.lift)
        return Reformulation("strong", convex, self.admm.iterations, self.work, True)
