"""The search once its tree has proved long: the split of that tree, and then the upper tree."""

import math

from qbb.binary.form.restriction import unrestricted
from qbb.binary.sdp.iterate import SdpIterate
from qbb.binary.sdp.regions import candidate_regions
from qbb.binary.search.effort import RoundScheduler
from qbb.binary.upper.forest import Forest
from qbb.binary.upper.nodes import UpperNode
from qbb.binary.upper.root import ForestRoot
from qbb.binary.upper.symmetry import may_use_symmetry
from qbb.binary.upper.tasks import ForestSource
from qbb.compiled.meter import MILLISECOND
from qbb.files.output import folder_for
from qbb.proof.spill import SpillBuffer

_SLICE = 10 * MILLISECOND


class UpperSearch:
    def __init__(self, scheduler: RoundScheduler, iterate: SdpIterate, chr_rate: float) -> None:
        """Take over from the scheduler's tree, with a forest that has no node yet."""
        threads, form = scheduler.threads, scheduler.worker.form
        options = threads.options
        problem = scheduler.problem if may_use_symmetry(form, options) else None
        root = ForestRoot(form, problem, iterate, options, scheduler.upper_tuning, chr_rate)
        records = None if options.proof is None else SpillBuffer(folder_for(options.proof))
        self.forest = Forest(root, threads, records)
        self.open_bound = -math.inf  # the forest's own, which its proof shows
        self._scheduler = scheduler
        self._counted = 0  # of the forest's SDPs, by the run
        scheduler.driver.start_tree(self.forest, ForestSource(self.forest, threads))

    @classmethod
    def after(cls, scheduler: RoundScheduler) -> "UpperSearch":
        """Split the scheduler's tree into the first upper nodes."""
        worker, tree, latest = scheduler.worker, scheduler.tree, scheduler.latest
        assert tree is not None
        assert latest is not None
        assert latest.reformulation.sdp is not None
        whole = unrestricted(worker.form)
        with worker.limits.timing("tree"):
            iterate = latest.reformulation.sdp.iterate(whole)
            if not iterate.candidates.size:  # the root may not have come to its cuts
                iterate = iterate._replace(candidates=candidate_regions(worker.form))
            upper = cls(scheduler, iterate, tree.chr_rate)  # Dask's workers give their nodes back
            top = UpperNode(-math.inf, whole.fixed, whole.fixed, 0, 0, None)
            ending = upper.forest.root.end(top, whole, tree, worker, lambda: iterate)
            upper.forest.take_in(ending)
        scheduler.tree = None
        upper.take_tree_bound()
        return upper

    def run(self) -> None:
        driver = self._scheduler.driver
        try:
            while driver.may_go_on():
                driver.advance(_SLICE)
        finally:
            self.forest.wind_up()
            self.take_tree_bound()

    def take_tree_bound(self) -> None:
        scheduler = self._scheduler
        self.open_bound = scheduler.driver.open_bound
        scheduler.open_bound = max(scheduler.open_bound, self.open_bound)
        scheduler.driver.count_node_sdps(self.forest.sdps - self._counted)
        self._counted = self.forest.sdps
