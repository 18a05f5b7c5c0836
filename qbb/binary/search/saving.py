"""The parts of a 0-1 search as plain numbers for a checkpoint, and back."""

import hashlib
from typing import Any

import numpy as np

from qbb.binary.form.standard import StandardForm
from qbb.binary.log.spill import Spool
from qbb.binary.sdp.methods import Reformulation
from qbb.binary.sdp.repair import Certificate, Convex
from qbb.binary.search.tree import Tree
from qbb.runtime.checkpoint import State, prefixed
from qbb.tree.tasks import Parcel

_CONVEX = ("linear", "hessian", "pair", "slack")
_CERTIFICATE = ("shift", "weights", "equations", "multipliers")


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


def save_reformulation(state: State, found: Reformulation) -> None:
    convex, certificate = found.convex, found.certificate
    state.about |= {
        "name": found.name,
        "iterations": found.iterations,
        "converged": found.converged,
    }
    state.about |= {"constant": convex.constant, "slacks": None}
    state.arrays |= prefixed("convex", {name: getattr(convex, name) for name in _CONVEX})
    if certificate is not None:
        state.about["slacks"] = [
            (int(r), bool(upper), limit) for r, upper, limit in certificate.slacks
        ]
        state.arrays |= prefixed(
            "certificate", {name: getattr(certificate, name) for name in _CERTIFICATE}
        )


def saved_reformulation(state: State, final: bool) -> Reformulation:
    about, certificate = state.about, None
    if about["slacks"] is not None:
        certificate = Certificate(
            slacks=[*map(tuple, about["slacks"])], **state.under("certificate")
        )
    convex = Convex(about["constant"], **state.under("convex"))
    name, iterations, work = about["name"], about["iterations"], about["work"]
    return Reformulation(name, convex, iterations, work, final, about["converged"], certificate)


def save_tree(state: State, tree: Tree) -> None:
    parcels = tree.parcels()
    state.about |= {"parcels": len(parcels), "tree_work": tree.work, "earned": tree.earned}
    state.about["top"] = float(tree.frontiers[0].effort.state.top)
    for k, parcel in enumerate(parcels):
        state.arrays |= prefixed(f"parcel{k}", parcel)
    if tree.witness is not None and (spool := tree.witness.spool) is not None:
        state.arrays["named"] = np.array(spool.nodes(), np.int64)
        state.arrays["leaves"] = np.array([float(one.leaves) for one in spool.states])
        state.steps = spool.chunks


def take_parcels(state: State) -> list[Parcel]:
    """Out of the state, so that each is freed once a tree has it."""
    parcels: list[dict[str, Any]] = [{} for _ in range(state.about["parcels"])]
    for name in [name for name in state.arrays if name.startswith("parcel")]:
        number, _, part = name.removeprefix("parcel").partition(".")
        parcels[int(number)][part] = state.arrays.pop(name)
    return parcels


def refill(spool: Spool, state: State) -> None:
    for named, leaves in zip(
        state.arrays["named"].tolist(), state.arrays["leaves"].tolist(), strict=True
    ):
        spool.reserve(named, leaves)
    for chunk in state.steps():
        spool.add(chunk)
