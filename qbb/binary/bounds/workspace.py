"""Everything that bounding one node reads and writes. It is allocated once for a whole run."""

from typing import NamedTuple

import numpy as np

from qbb.binary.bounds.children import ChildTrial, new_trial
from qbb.binary.bounds.continuous import Continuous, new_continuous
from qbb.binary.bounds.hooks import no_hooks
from qbb.binary.bounds.lookahead import Lookahead, new_lookahead
from qbb.binary.bounds.master import MasterProblem, new_hull
from qbb.binary.bounds.objective import FixedSums, NodeObjective, new_objective, new_sums
from qbb.binary.bounds.terms import NodeTerms, no_terms
from qbb.binary.form.domain import Domain, full_domain
from qbb.binary.form.standard import KernelModel
from qbb.binary.form.subproblem import Subproblem, new_subproblem
from qbb.binary.heuristics.incumbent import Incumbent
from qbb.binary.log.steps import ProofLog, new_log
from qbb.binary.oracles.interface import Oracle, new_oracle
from qbb.compiled.jit import Record, record
from qbb.compiled.meter import UNLIMITED
from qbb.model.arrays import Flags, Floats, Ints

MOST_INHERITED = 12  # in the tree


class ActiveSet(NamedTuple):
    """The vertices that a node leaves to its children, heaviest first."""

    state: Record
    choice: Ints  # (most, G), in the standard form's numbers; only free groups count
    weight: Floats

    def take(self, other: "ActiveSet") -> None:
        """Copy as many of another's vertices as fit."""
        count = self.state.count = min(other.state.count, self.weight.size)
        self.choice[:count], self.weight[:count] = other.choice[:count], other.weight[:count]


def new_active_set(model: KernelModel, most: int) -> ActiveSet:
    choice = np.zeros((most, model.groups.start.size - 1), dtype=np.int64)
    return ActiveSet(record(count=0), choice, np.zeros(most))


class DomainStack(NamedTuple):
    """A `Domain` for each depth of a refutation."""

    active: Flags  # (G + 1, N)
    choices: Ints  # (G + 1, G)
    binding: Flags


class Workspace(NamedTuple):
    model: KernelModel
    best: Incumbent
    meter: Record
    domain: Domain
    sub: Subproblem
    objective: NodeObjective
    sums: FixedSums
    relaxed: Continuous
    lookahead: Lookahead
    trial: ChildTrial
    guess: Floats  # (G,): of the size of the subtrees from branching on each free group
    priority: Floats  # (G,): only the free groups with the highest are branched on
    child: Floats  # (N,): a bound on the node's points that choose each variable
    hull: MasterProblem
    active_set: ActiveSet
    oracle: Oracle
    log: ProofLog
    stack: DomainStack
    # `greedy`: CHR tries a greedy vertex before the oracle, and without CHR the relaxed point is
    # rounded. `pool`: CHR offers the oracle's pool as incumbents. `iterations` counts the times
    # that it has looked for a vertex, up to `most_iterations`. `depth` is the node's.
    # `lookahead`, `fixing` and `strong_branching` are the user's switches.
    settings: Record
    hooks: Record

    def on(self, terms: NodeTerms) -> "Workspace":
        """The same workspace, bounding with these terms. Only the sums of their rows are new."""
        sums = new_sums(self.child.size, self.guess.size, terms)
        return self._replace(objective=self.objective._replace(terms=terms), sums=sums)


def new_workspace(model: KernelModel, best: Incumbent, meter: Record, inherited: int) -> Workspace:
    N, G = model.groups.of.size, model.groups.start.size - 1
    sub, relaxed = new_subproblem(model), new_continuous(model)
    return Workspace(
        model=model,
        best=best,
        meter=meter,
        domain=full_domain(model),
        sub=sub,
        objective=new_objective(sub),
        sums=new_sums(N, G, no_terms()),
        relaxed=relaxed,
        lookahead=new_lookahead(N),
        trial=new_trial(model, relaxed),
        guess=np.zeros(G),
        priority=np.zeros(G),
        child=np.zeros(N),
        hull=new_hull(model),
        active_set=new_active_set(model, inherited),
        oracle=new_oracle(model),
        log=new_log(model),
        stack=DomainStack(
            np.zeros((G + 1, N), dtype=bool),
            np.zeros((G + 1, G), dtype=np.int64),
            np.zeros(model.rows.lower.size, dtype=bool),
        ),
        settings=record(
            greedy=True,
            pool=True,
            iterations=0,
            most_iterations=UNLIMITED,
            depth=0,
            lookahead=True,
            fixing=True,
            strong_branching=True,
        ),
        hooks=no_hooks(),
    )
