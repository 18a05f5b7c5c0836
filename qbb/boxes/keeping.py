"""The checkpoints of a run over boxes: what it saves as it goes, and how it takes that up again."""

import math
from dataclasses import dataclass

import numpy as np

from qbb.boxes.convex import BoxObjective
from qbb.boxes.convexify import convexify
from qbb.boxes.course import Course
from qbb.boxes.nodes import pack, unpack
from qbb.boxes.root import BoxRoot
from qbb.boxes.strengthen import Strengthener
from qbb.model.arrays import Floats
from qbb.model.problem import fingerprint
from qbb.runtime.checkpoint import Keeper, State, prefixed


@dataclass
class Growth:
    """`x` is the relaxed point of the last round of QCR. The next waits for the work `spent`."""

    root: BoxRoot
    strengthener: Strengthener
    x: Floats
    spent: float = 0.0


class Keeping:
    def __init__(self, course: Course) -> None:
        self._course, self._key = course, fingerprint(course.model.problem)[:32]
        self._keeper: Keeper = course.options.keeper
        self._growth: Growth | None = None

    def watch(self, growth: Growth) -> None:
        self._growth = growth
        self._course.between_steps = lambda: self._keeper.offer(self._key, self._snapshot)

    def close(self) -> None:
        if self._growth is not None or self._keeper.peek(self._key) is None:
            self._keeper.put(self._key, self._snapshot())

    def _snapshot(self) -> State:
        course, growth, tree = self._course, self._growth, self._course.tree
        state = State({"name": None}, {} if course.best.x is None else {"x": course.best.x})
        if growth is None or tree is None or tree.ray is not None:
            return state
        root, brancher = growth.root, course.tools.brancher
        batches = [
            pack(tree.open.heap + tree.open.stack),
            *(course.coordinator.batches() if course.coordinator else []),
        ]
        state.about |= root.convex.listed() | {
            "name": root.convex.name,
            "groups": course.certificate.groups,
            "rounds": growth.strengthener.rounds,
            "spent": growth.spent,
            "work": course.work,
            "chr_work": root.chr_work,
            "numbered": tree.numbered,
            "bound": course.certificate.bound,
            "dropped": tree.pruned_bound,
            "unsettled": tree.unresolved_bound,
            "tolerance_gain": tree.tolerance_gain,
            "parcels": len(batches),
        }
        state.arrays |= {"lo": root.lo, "hi": root.hi, "point": growth.x}
        state.arrays |= {
            "slopes": growth.strengthener.slopes,
            "sums": brancher.sums,
            "counts": brancher.counts,
        }
        for k, batch in enumerate(batches):
            state.arrays |= prefixed(f"parcel{k}", batch)
        if course.log is not None:
            state.arrays["table"], state.steps = (
                np.array(course.log.table),
                course.log.chunks,
            )
        return state

    def restore(self) -> Growth | None:
        """None if there is no tree to go on with."""
        course, state = self._course, self._keeper.peek(self._key)
        if state is not None and "x" in state.arrays:
            course.best.offer(state.arrays["x"])
        if state is None or state.about["name"] is None:
            self._keeper.take(self._key)
            return None
        about, arrays, tools = state.about, state.arrays, course.tools
        with course.limits.timing("root"):
            lo, hi = arrays["lo"], arrays["hi"]
            convex = BoxObjective(
                about["name"], *([*map(tuple, about[k])] for k in ("products", "switches"))
            )
            root = BoxRoot(tools, convex, (lo, hi), course.strict)
            strengthener = Strengthener(
                course.model, lo, hi, convexify(course.model, lo, hi), course.limits
            )
        strengthener.rounds, strengthener.slopes, root.chr_work = (
            about["rounds"],
            arrays["slopes"],
            about["chr_work"],
        )
        tools.brancher.sums[:], tools.brancher.counts[:] = arrays["sums"], arrays["counts"]
        course.certificate.groups, course.work = about["groups"], about["work"]
        if not state.reusable and about["dropped"] < course.best.cutoff:
            course.plant(root)  # the gap is narrower now, so what was dropped counts again
        else:
            self._plant(root, state)
        self._keeper.take(self._key)
        course.describe(root, strengthener.rounds)
        return Growth(root, strengthener, arrays["point"], about["spent"])

    def _plant(self, root: BoxRoot, state: State) -> None:
        course, about = self._course, state.about
        nodes = [
            node for k in range(about["parcels"]) for node in unpack(state.under(f"parcel{k}"))
        ]
        if any(parent is None for _, _, parent in nodes):
            course.plant(root)  # nothing is lost, and a proof has to record the root as it is now
            return
        tree, course.resumed = course.plant(root, nodes=nodes), True
        tree.numbered, tree.pruned_bound, tree.unresolved_bound = (
            about["numbered"],
            about["dropped"],
            about["unsettled"],
        )
        tree.tolerance_gain = about.get("tolerance_gain", 0.0)
        course.certificate.bound = -math.inf if course.strict else about["bound"]
        if course.log is not None:
            course.log.table.frombytes(state.arrays["table"].astype(np.int64).tobytes())
            for chunk in state.steps():
                course.log.add(chunk)
