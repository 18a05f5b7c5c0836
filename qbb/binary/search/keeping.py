"""A 0-1 search's checkpoints: what it saves as it goes, and how it takes that up again."""

from collections.abc import Iterator
from dataclasses import astuple

from qbb.binary.sdp.methods import Reformulation, in_rounds, sdp_fits
from qbb.binary.search import checkpoint
from qbb.binary.search.effort import Run
from qbb.binary.search.monitor import Monitor
from qbb.binary.search.root import BinaryRoot
from qbb.binary.search.worker import BinaryWorker, HullBound
from qbb.model.options import Options
from qbb.tree.checkpoint import CheckpointFile, SavedSearch, prefixed


class Keeping:
    def __init__(self, options: Options, worker: BinaryWorker, monitor: Monitor, run: Run) -> None:
        self._options, self._worker, self._monitor, self._run = options, worker, monitor, run
        self._keeper: CheckpointFile = options.keeper
        self._key, self._owns = checkpoint.key_of(worker.form), False
        self._saved: SavedSearch | None = None  # what it resumed from, for the SDP's iterate there

    def close(self) -> None:
        if self._owns or self._keeper.peek(self._key) is None:
            self._keeper.put(self._key, self._snapshot())

    def _snapshot(self) -> SavedSearch:
        run, state, x = self._run, SavedSearch({"name": None}), self._worker.best_point()
        state.arrays |= {} if x is None else {"x": x}
        root, tree, latest = run.tree_root, run.tree, run.latest
        if root is None or tree is None or latest is None:
            return state
        found, auto = latest.reformulation, self._options.reformulation == "auto"
        if not (auto or tree.nodes or run.resumed):  # its SDP may have been cut short
            return state
        checkpoint.save_reformulation(state, root.reformulation)
        checkpoint.save_tree(state, tree)
        cost, ratio = latest.next_round(run.earlier)
        if self._saved is not None and latest.outlook is not None:  # there has been no round since
            iterate, more = self._saved.under("sdp"), self._saved.metadata["more"]
        else:
            iterate = found.iterate() if found.iterate else {}
            more = auto and (bool(iterate) or found.name != "strong")
        state.arrays |= prefixed("sdp", iterate)
        state.metadata |= {
            "more": more,
            "work": found.work,
            "outlook": [cost, ratio * latest.tree_ratio(root)],
            "review": run.review,
            "sought": run.heuristic_work,
            "hull": root.hull and [float(value) for value in astuple(root.hull)],
            "chr_work": root.chr_work,
            "bound": float(self._monitor.open_bound),
            "dropped": float(self._worker.best.state.pruned_bound),
        }
        return state

    def restore(self, with_tree: bool) -> Iterator[Reformulation] | None:
        """Return the rounds of the SDP that are still to come, or None if all are."""
        state = (self._keeper.take if with_tree else self._keeper.peek)(self._key)
        if with_tree:
            self._owns = True
            self._run.between_steps = lambda: self._keeper.offer(self._key, self._snapshot)
        if state is not None and "x" in state.arrays:
            self._worker.adopt(state.arrays["x"])
            self._monitor.report()
        if state is None or state.metadata["name"] is None or not with_tree:
            return None
        run, form = self._run, self._worker.form
        with self._worker.limits.timing("root"):
            more = state.metadata["more"] and sdp_fits(form, run.sdp_seconds())
            self._plant(state, final=not more)
        self._monitor.report(always=True)
        return in_rounds(form, run.sdp_seconds, state.under("sdp"))

    def _plant(self, state: SavedSearch, final: bool) -> None:
        worker, run, monitor, metadata = self._worker, self._run, self._monitor, state.metadata
        root = BinaryRoot(worker, checkpoint.saved_reformulation(state, final), precise=False)
        root.outlook, root.chr_work = tuple(metadata["outlook"]), metadata["chr_work"]
        if metadata["hull"] and self._options.bound != "continuous":
            bound, upper, converged = metadata["hull"]
            root.hull = HullBound(bound, upper, bool(converged))
        root.describe()
        monitor.raise_bound(root.proven, root.certificate)
        run.latest, run.heuristic_work, self._saved = root, metadata["sought"], state
        batches, certificate = checkpoint.take_batches(state), run.certificate_for(root)
        if not state.reusable and metadata["dropped"] < worker.best.state.cutoff:
            run.start_tree(root)  # the gap is narrower now, so what was dropped counts again
            return
        if certificate is not None and certificate.spill is not None:
            checkpoint.refill(certificate.spill, state)
        worker.best.state.pruned_bound = min(worker.best.state.pruned_bound, metadata["dropped"])
        tree, run.review, run.resumed = (
            run.start_tree(root, certificate, batches),
            metadata["review"],
            True,
        )
        tree.work, tree.chr_rate, run.chr_budget.state.top = (
            metadata["tree_work"],
            metadata["earned"],
            metadata["top"],
        )
        monitor.open_nodes = tree.open_nodes
        monitor.raise_bound(tree.open_bound, tree.certificate)
        if certificate is None:
            monitor.raise_bound(metadata["bound"])
