"""From a model to a box and a convex objective, or to the reason why it has none."""

import functools

import numpy as np

from qbb.boxes.bounds.tightening import BoundTightener
from qbb.boxes.form.convex import BoxObjective
from qbb.boxes.form.indicators import probe
from qbb.boxes.form.model import Box, BoxModel
from qbb.boxes.form.swaps import lower_partners, new_swaps
from qbb.boxes.form.tuning import BoxTuning
from qbb.boxes.reformulation.convexify import NeedsBoundsError, convexify, repair
from qbb.boxes.search.root import BoxRoot
from qbb.boxes.tree.incumbent import BoxPool
from qbb.boxes.tree.nodes import ROOT
from qbb.boxes.tree.tree import BoxTree, BoxWorker
from qbb.model.errors import InputError
from qbb.model.problem import MAX_DENSE, Problem, has_callables, require_size, rows
from qbb.runtime import loading
from qbb.runtime.limits import Limits


class RootSetup:
    """The set-up that every root of a model starts with: a box, and then a convex objective.

    The box is derived on making it. Choosing the objective may narrow it further.
    """

    def __init__(self, model: BoxModel, limits: Limits, proving: bool = False) -> None:
        if model.function:
            require_size(model.n, MAX_DENSE, "variables and a function")
        self.model = model
        self.tightener = tightener = BoundTightener(model, limits, proving)
        needs_all_bounds = has_callables(model.problem)
        tightener.from_single_rows()
        tightener.from_all_rows(tightener.unbounded & (model.integer | needs_all_bounds))
        if needs_all_bounds and tightener.unbounded.any() and not limits.reached():
            what = "a function" if model.function else "an oracle"
            raise InputError(
                f"with {what}, every variable needs finite bounds, and the rows give none for "
                f"{model.named(np.flatnonzero(tightener.unbounded))}"
            )

    @property
    def box(self) -> Box:
        """The box so far. Its arrays change as bounds are derived."""
        return Box(self.tightener.lo, self.tightener.hi)

    @property
    def is_infeasible(self) -> bool:
        return self.model.has_no_point(*self.box)

    def objective(self, reformulation: str, proving: bool = False) -> BoxObjective:
        """Return the first convex objective, deriving the bounds that it needs."""
        model = self.model
        while True:
            try:
                convex = convexify(
                    model, *self.box, proving=proving, is_auto=reformulation == "auto"
                )
                if reformulation == "none" and convex.products:
                    raise InputError(
                        f"reformulation 'none' needs a {model.shape} objective, and this is not"
                    )
                return repair(model, convex, *self.box, proving)
            except NeedsBoundsError as error:
                wanted = np.isin(np.arange(model.n), error.variables)
                if not self.tightener.from_all_rows(wanted):
                    raise

    def root(self, worker: BoxWorker, reformulation: str, proving: bool = False) -> BoxRoot:
        """Return the root of the first convex objective."""
        return BoxRoot(worker, self.objective(reformulation, proving), self.box, proving)


def prepare(limits: Limits, verbose: bool) -> bool:
    """Load the kernels with the clock stopped. Return False if Ctrl-C came first."""
    return loading.load_kernels(limits, verbose, load_kernels)


@functools.cache
def load_kernels() -> None:
    """Solve a problem that calls every entry point."""
    row = rows([[2.0, 3.0, 1.0]], 3.5, 4.0)
    model = BoxModel(Problem(np.eye(3), None, row, bounds=(0, 3), integrality=[1, 1, 0]))
    worker = BoxWorker(BoxPool(model), Limits(None), "continuous", BoxTuning())
    root = BoxRoot(worker, BoxObjective("none"), Box(model.domains.lo, model.domains.hi))
    worker.pool.offer(np.array([2.0, 0.0, 0.0]))
    tree = BoxTree(worker, root.g, root.box, None)
    tree.open.add([ROOT])
    tree.advance(10**9, 100)
    worker.brancher.choose(root.g, np.zeros(3), *root.box, 1.0)
    lower_partners(new_swaps([], root.box), 0, *root.box, root.box.hi)
    probe(model, *root.box)
