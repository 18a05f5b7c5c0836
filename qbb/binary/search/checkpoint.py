"""What a 0-1 search saves in a checkpoint beside its incumbent and open nodes, and how it resumes.

The names in `metadata` are those of the file's version 1.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import astuple, replace

import numpy as np

from qbb.binary.form.standard import StandardForm
from qbb.binary.sdp.hypermetric import NO_CLIQUES, CliqueTerms
from qbb.binary.sdp.iterate import SdpIterate
from qbb.binary.sdp.methods import sdp_fits
from qbb.binary.sdp.reformulation import Reformulation
from qbb.binary.sdp.repair import ConvexObjective, StoredMultipliers
from qbb.binary.sdp.rounds import in_rounds, restored
from qbb.binary.search.effort import RoundScheduler
from qbb.binary.search.upper import UpperSearch
from qbb.binary.tree.root import BinaryRoot
from qbb.binary.tree.worker import HullBound
from qbb.binary.upper.forest import Forest
from qbb.binary.upper.nodes import unpack
from qbb.tree.checkpoint import SavedSearch, prefixed
from qbb.tree.tasks import NodeBatch

_CONVEX = ("linear", "hessian", "pair", "slack")
_STORED_DUALS = ("shift", "weights", "equations", "multipliers")


def key_of(form: StandardForm) -> str:
    """Return a digest of the form, since a saved node means nothing in any other."""
    model = form.model
    digest = hashlib.sha256()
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
    if found.cuts or convex.cliques.weight.size or "sdp.slacks" in state.arrays:
        state.metadata |= {"cuts": found.cuts, "before_cuts": found.bound_before_cuts}
        state.arrays |= prefixed("cliques", convex.cliques._asdict())
    if stored_duals is not None:
        state.metadata["slacks"] = stored_duals.slacks
        state.arrays |= prefixed(
            "certificate", {name: getattr(stored_duals, name) for name in _STORED_DUALS}
        )


def saved_reformulation(state: SavedSearch, final: bool) -> Reformulation:
    metadata = state.metadata
    stored_duals = None
    cliques = CliqueTerms(**state.under("cliques")) if "cuts" in metadata else NO_CLIQUES
    if metadata["slacks"] is not None:
        stored_duals = StoredMultipliers(
            slacks=[*map(tuple, metadata["slacks"])], cliques=cliques, **state.under("certificate")
        )
    convex = ConvexObjective(metadata["constant"], cliques=cliques, **state.under("convex"))
    name, iterations, work = metadata["name"], metadata["iterations"], metadata["work"]
    return Reformulation(
        name,
        convex,
        iterations,
        work,
        final,
        metadata["converged"],
        stored_duals,
        cuts=metadata.get("cuts", 0),
        bound_before_cuts=metadata.get("before_cuts"),
    )


def snapshot(
    scheduler: RoundScheduler, resumed: SavedSearch | None, upper: UpperSearch | None
) -> SavedSearch | None:
    """Return what resumes the search beside its open nodes, or None if no tree is worth that."""
    root, latest = scheduler.tree_root, scheduler.latest
    tree = upper.forest if upper else scheduler.tree
    if root is None or tree is None or latest is None:
        return None
    found = latest.reformulation
    auto = scheduler.threads.options.reformulation == "auto"
    if not (auto or tree.nodes or scheduler.driver.resumed):  # its SDP may have been cut short
        return None
    if resumed is not None and latest.outlook is not None:  # there has been no round since
        iterate = resumed.under("sdp")
        more = resumed.metadata["more"]
    else:
        iterate = found.sdp.state() if found.sdp else {}
        more = auto and (found.could_go_on or found.name not in ("strong", "cuts"))
    cost, ratio = latest.next_round(scheduler.earlier)
    metadata = {
        "more": more,
        "work": found.work,
        "outlook": [cost, ratio * latest.tree_ratio(root)],
        "review": scheduler.review,
        "sought": scheduler.heuristic_work,
        "hull": root.hull and [float(value) for value in astuple(root.hull)],
        "chr_work": root.chr_work,
        "bound": float(scheduler.open_bound),
        "dropped": float(scheduler.worker.best.state.pruned_bound),
        "tree_work": tree.work,
        "earned": tree.root.chr_rate if isinstance(tree, Forest) else tree.chr_rate,
        "upper": upper is not None,
        "top": float(scheduler.chr_budget.state.top),
    }
    state = SavedSearch(metadata, prefixed("sdp", iterate))
    save_reformulation(state, root.reformulation)
    if isinstance(tree, Forest):
        state.arrays |= prefixed("upper", tree.root.iterate._asdict())
        if tree.records is not None:
            state.steps = tree.records.chunks
    elif tree.certificate is not None and (spill := tree.certificate.spill) is not None:
        state.arrays["named"] = np.array(spill.nodes(), np.int64)
        state.arrays["leaves"] = np.array([float(one.leaves) for one in spill.states])
        state.steps = spill.chunks
    return state


def resume(
    scheduler: RoundScheduler, state: SavedSearch
) -> tuple[Iterator[Reformulation], UpperSearch | None]:
    """Take up the saved root and tree. Return the rounds of the SDP that are still to come, and the
    upper tree if that is what was saved."""
    worker, metadata, options = scheduler.worker, state.metadata, scheduler.threads.options
    upper = None
    with worker.limits.timing("root"):
        more = metadata["more"] and sdp_fits(worker.form, scheduler.sdp_seconds())
        found = saved_reformulation(state, final=not more)
        if (iterate := state.under("sdp")) and sdp_fits(worker.form, scheduler.sdp_seconds()):
            found = replace(found, sdp=restored(worker.form, iterate))
        root = BinaryRoot(worker, found, precise=False)
        root.outlook = tuple(metadata["outlook"])
        root.chr_work = metadata["chr_work"]
        if metadata["hull"] and scheduler.threads.options.bound != "continuous":
            lowest, highest, converged = metadata["hull"]
            root.hull = HullBound(lowest, highest, bool(converged))
        root.describe()
        scheduler.raise_bound(root.proven, root.certificate)
        scheduler.latest = root
        scheduler.heuristic_work = metadata["sought"]
        batches = scheduler.driver.take_nodes(state)
        if batches is None or (metadata["upper"] and options.node_sdps == "none"):
            scheduler.start_tree(root)
        elif metadata["upper"]:
            upper = _resume_upper_tree(scheduler, root, state, batches)
        else:
            _resume_tree(scheduler, root, state, batches)
    scheduler.driver.report(always=True)
    rounds = in_rounds(
        worker.form, scheduler.sdp_seconds, state.under("sdp"), options.cuts == "auto"
    )
    return rounds, upper


def _resume_upper_tree(
    scheduler: RoundScheduler, root: BinaryRoot, state: SavedSearch, batches: list[NodeBatch]
) -> UpperSearch:
    metadata = state.metadata
    scheduler.worker.note_pruned(metadata["dropped"])
    scheduler.tree_root = root
    upper = UpperSearch(scheduler, SdpIterate(**state.under("upper")), metadata["earned"])
    for batch in batches:
        upper.forest.add(unpack(batch))
    if upper.forest.records is not None:
        for chunk in state.steps():
            upper.forest.records.add(chunk)
    upper.forest.work = metadata["tree_work"]
    scheduler.driver.resumed = True
    upper.take_tree_bound()
    if upper.forest.records is None:
        scheduler.raise_bound(metadata["bound"], None)
    return upper


def _resume_tree(
    scheduler: RoundScheduler, root: BinaryRoot, state: SavedSearch, batches: list[NodeBatch]
) -> None:
    metadata = state.metadata
    certificate = root.tree_certificate(scheduler.threads.options)
    if certificate is not None and certificate.spill is not None:
        for named, leaves in zip(state.arrays["named"], state.arrays["leaves"], strict=True):
            certificate.spill.reserve(int(named), float(leaves))
        for chunk in state.steps():
            certificate.spill.add(chunk)
    scheduler.worker.note_pruned(metadata["dropped"])
    tree = scheduler.start_tree(root, certificate, batches)
    tree.work = metadata["tree_work"]
    tree.chr_rate = metadata["earned"]
    scheduler.review = metadata["review"]
    scheduler.chr_budget.state.top = metadata["top"]
    scheduler.driver.resumed = True
    scheduler.take_tree_bound()
    if certificate is None:
        scheduler.raise_bound(metadata["bound"], None)
