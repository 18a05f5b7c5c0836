"""The checkpoints of a run over boxes: what it saves as it goes, and how it takes that up again."""

import math
from dataclasses import dataclass

import numpy as np

from qbb.boxes.convex import BoxObjective
from qbb.boxes.convexify import convexify
from qbb.boxes.nodes import pack, unpack
from qbb.boxes.root import BoxRoot
from qbb.boxes.state import BoxState
from qbb.boxes.strengthen import Strengthener
from qbb.model.arrays import Floats
from qbb.model.problem import fingerprint
from qbb.tree.checkpoint import CheckpointFile, SavedSearch, prefixed


@dataclass
class QcrRounds:
    """`x` is the relaxed point of the last round of QCR. The next waits for the work `spent`."""

    root: BoxRoot
    strengthener: Strengthener
    x: Floats
    spent: float = 0.0


class Keeping:
    def __init__(self, search: BoxState) -> None:
        self._search, self._key = search, fingerprint(search.model.problem)[:32]
        self._keeper: CheckpointFile = search.options.keeper
        self._growth: QcrRounds | None = None

    def watch(self, rounds: QcrRounds) -> None:
        self._growth = rounds
        self._search.between_steps = lambda: self._keeper.offer(self._key, self._snapshot)

    def close(self) -> None:
        if self._growth is not None or self._keeper.peek(self._key) is None:
            self._keeper.put(self._key, self._snapshot())

    def _snapshot(self) -> SavedSearch:
        search, rounds, tree = self._search, self._growth, self._search.tree
        state = SavedSearch({"name": None}, {} if search.pool.x is None else {"x": search.pool.x})
        if rounds is None or tree is None or tree.ray is not None:
            return state
        root, brancher = rounds.root, search.worker.brancher
        batches = [
            pack(tree.open.heap + tree.open.stack),
            *(search.coordinator.batches() if search.coordinator else []),
        ]
        state.metadata |= root.convex.listed() | {
            "name": root.convex.name,
            "groups": search.certificate.groups,
            "rounds": rounds.strengthener.rounds,
            "spent": rounds.spent,
            "work": search.work,
            "chr_work": root.chr_work,
            "numbered": tree.numbered,
            "bound": search.certificate.bound,
            "dropped": tree.pruned_bound,
            "unsettled": tree.unresolved_bound,
            "tolerance_gain": tree.tolerance_gain,
            "parcels": len(batches),
        }
        state.arrays |= {"lo": root.lo, "hi": root.hi, "point": rounds.x}
        state.arrays |= {
            "slopes": rounds.strengthener.slopes,
            "sums": brancher.sums,
            "counts": brancher.counts,
        }
        for k, batch in enumerate(batches):
            state.arrays |= prefixed(f"parcel{k}", batch)
        if search.log is not None:
            state.arrays["table"], state.steps = (
                np.array(search.log.table),
                search.log.chunks,
            )
        return state

    def restore(self) -> QcrRounds | None:
        """None if there is no tree to go on with."""
        search, state = self._search, self._keeper.peek(self._key)
        if state is not None and "x" in state.arrays:
            search.pool.offer(state.arrays["x"])
        if state is None or state.metadata["name"] is None:
            self._keeper.take(self._key)
            return None
        metadata, arrays, worker = state.metadata, state.arrays, search.worker
        with search.limits.timing("root"):
            lo, hi = arrays["lo"], arrays["hi"]
            convex = BoxObjective(
                metadata["name"], *([*map(tuple, metadata[k])] for k in ("products", "switches"))
            )
            root = BoxRoot(worker, convex, (lo, hi), search.proving)
            strengthener = Strengthener(
                search.model, lo, hi, convexify(search.model, lo, hi), search.limits
            )
        strengthener.rounds, strengthener.slopes, root.chr_work = (
            metadata["rounds"],
            arrays["slopes"],
            metadata["chr_work"],
        )
        worker.brancher.sums[:], worker.brancher.counts[:] = arrays["sums"], arrays["counts"]
        search.certificate.groups, search.work = metadata["groups"], metadata["work"]
        if not state.reusable and metadata["dropped"] < search.pool.cutoff:
            search.start_tree(root)  # the gap is narrower now, so what was dropped counts again
        else:
            self._plant(root, state)
        self._keeper.take(self._key)
        search.describe(root, strengthener.rounds)
        return QcrRounds(root, strengthener, arrays["point"], metadata["spent"])

    def _plant(self, root: BoxRoot, state: SavedSearch) -> None:
        search, metadata = self._search, state.metadata
        nodes = [
            node for k in range(metadata["parcels"]) for node in unpack(state.under(f"parcel{k}"))
        ]
        if any(parent is None for _, _, parent in nodes):
            search.start_tree(
                root
            )  # nothing is lost, and a proof has to record the root as it is now
            return
        tree, search.resumed = search.start_tree(root, nodes=nodes), True
        tree.numbered, tree.pruned_bound, tree.unresolved_bound = (
            metadata["numbered"],
            metadata["dropped"],
            metadata["unsettled"],
        )
        tree.tolerance_gain = metadata.get("tolerance_gain", 0.0)
        search.certificate.bound = -math.inf if search.proving else metadata["bound"]
        if search.log is not None:
            search.log.table.frombytes(state.arrays["table"].astype(np.int64).tobytes())
            for chunk in state.steps():
                search.log.add(chunk)
