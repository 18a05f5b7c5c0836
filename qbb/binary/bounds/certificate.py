"""What stands behind a bound while the run goes on, and what is left of that when it ends."""

import math
from dataclasses import dataclass, replace

from qbb.binary.bounds.recording import record_bound
from qbb.binary.bounds.workspace import Workspace
from qbb.binary.form.standard import StandardForm
from qbb.binary.log.spill import Spool
from qbb.binary.log.steps import PRICES, Trail, new_trail
from qbb.binary.sdp.repair import Certificate
from qbb.compiled.jit import entry


@dataclass
class Witness:
    """One reformulation, the steps of its root's continuous bound, and perhaps a tree on it."""

    certificate: Certificate
    root_steps: bytes
    root_bound: float
    spool: Spool | None = None
    open_bound: float = -math.inf  # the tree's, as far as the spool has it

    def for_tree(self, folder: str | None) -> "Witness":
        return replace(self, spool=Spool(folder), open_bound=-math.inf)


@dataclass(frozen=True)
class Evidence:
    """Every point of `form` is worth at least `bound`. Without a witness, its costs show that.
    A witness's tree shows it if it has a spool, and otherwise its root does."""

    form: StandardForm
    bound: float
    witness: Witness | None


def root_witness(w: Workspace, certificate: Certificate) -> Witness:
    """For the continuous bound that was just taken in the workspace."""
    trail = new_trail(w.model, True)
    bound = _record_root(w, trail)
    return Witness(certificate, trail.data[: trail.state.used].tobytes(), bound)


def conclude(form: StandardForm, witness: Witness | None, dropped: float, most: float) -> Evidence:
    """`dropped` is the lowest bound of any dropped point. No more than `most` is claimed."""
    candidates = [Evidence(form, min(form.lowest, most), None)]
    if witness is not None:
        rooted = replace(witness, spool=None)
        candidates.append(Evidence(form, min(witness.root_bound, most), rooted))
    if witness is not None and witness.spool is not None:
        leaves = [] if form.unit else [float(state.leaves) for state in witness.spool.states]
        candidates.append(Evidence(form, min(witness.open_bound, dropped, most, *leaves), witness))
    return max(candidates, key=lambda evidence: evidence.bound)


@entry
def _record_root(w: Workspace, trail: Trail) -> float:
    return record_bound(
        trail, PRICES, w.model.rows, w.objective, w.region, w.relaxed, -1, 0.0, w.meter
    )
