"""The parts of a 0-1 search as plain numbers for a checkpoint, and back."""

import hashlib
from typing import Any

import numpy as np

from qbb.binary.form.standard import StandardForm
from qbb.binary.log.spill import ChoiceTreeLog
from qbb.binary.sdp.methods import Reformulation
from qbb.binary.sdp.repair import ConvexObjective, StoredMultipliers
from qbb.binary.search.tree import ChoiceTree
from qbb.tree.checkpoint import SavedSearch, prefixed
from qbb.tree.tasks import NodeBatch

_CONVEX = ("linear", "hessian", "pair", "slack")
_STORED_DUALS = ("shift", "weights", "equations", "multipliers")


def key_of(form: StandardForm) -> str:
    """A saved node means something only in the very form that it came from."""
    model, digest = form.model, hashlib.sha256()
    rows = model.rows.start, model.rows.variable, model.rows.weight
    for part in (
        model.groups.start,
        form.position,
        *model.costs,
        *rows,
        model.rows.strict_lower,
        model.rows.strict_upper,
    ):
        digest.update((np.asarray(part, np.float64) + 0.0).astype("<f8").data)
    return digest.hexdigest()[:32]


def save_reformulation(state: SavedSearch, found: Reformulation) -> None:
    convex, stored_duals = found.convex, found.stored_duals
    state.metadata |= {
        "name": found.name,
        "iterations": found.iterations,
        "converged": found.converged,
    }
    state.metadata |= {"constant": convex.constant, "slacks": None}
    state.arrays |= prefixed("convex", {name: getattr(convex, name) for name in _CONVEX})
    if stored_duals is not None:
        state.metadata["slacks"] = [
            (int(r), bool(upper), limit) for r, upper, limit in stored_duals.slacks
        ]
        state.arrays |= prefixed(
            "certificate", {name: getattr(stored_duals, name) for name in _STORED_DUALS}
        )


def saved_reformulation(state: SavedSearch, final: bool) -> Reformulation:
    metadata, stored_duals = state.metadata, None
    if metadata["slacks"] is not None:
        stored_duals = StoredMultipliers(
            slacks=[*map(tuple, metadata["slacks"])], **state.under("certificate")
        )
    convex = ConvexObjective(metadata["constant"], **state.under("convex"))
    name, iterations, work = metadata["name"], metadata["iterations"], metadata["work"]
    return Reformulation(name, convex, iterations, work, final, metadata["converged"], stored_duals)


def save_tree(state: SavedSearch, tree: ChoiceTree) -> None:
    batches = tree.batches()
    state.metadata |= {"parcels": len(batches), "tree_work": tree.work, "earned": tree.chr_rate}
    state.metadata["top"] = float(tree.frontiers[0].chr_budget.state.top)
    for k, batch in enumerate(batches):
        state.arrays |= prefixed(f"parcel{k}", batch)
    if tree.certificate is not None and (spill := tree.certificate.spill) is not None:
        state.arrays["named"] = np.array(spill.nodes(), np.int64)
        state.arrays["leaves"] = np.array([float(one.leaves) for one in spill.states])
        state.steps = spill.chunks


def take_batches(state: SavedSearch) -> list[NodeBatch]:
    """Out of the state, so that each is freed once a tree has it."""
    batches: list[dict[str, Any]] = [{} for _ in range(state.metadata["parcels"])]
    for name in [name for name in state.arrays if name.startswith("parcel")]:
        number, _, part = name.removeprefix("parcel").partition(".")
        batches[int(number)][part] = state.arrays.pop(name)
    return batches


def refill(spill: ChoiceTreeLog, state: SavedSearch) -> None:
    for named, leaves in zip(
        state.arrays["named"].tolist(), state.arrays["leaves"].tolist(), strict=True
    ):
        spill.reserve(named, leaves)
    for chunk in state.steps():
        spill.add(chunk)
