"""Everything that bounding one node reads and writes. It is allocated once for a whole run."""

from typing import NamedTuple

import numpy as np

from qbb.compiled.jit import Record, record
from qbb.compiled.meter import UNLIMITED
from qbb.heuristics.incumbent import Incumbent
from qbb.model.arrays import Floats, Ints
from qbb.oracles.interface import Oracle, new_oracle
from qbb.relaxations.continuous import Continuous, new_continuous
from qbb.relaxations.master import Hull, new_hull
from qbb.relaxations.objective import NodeObjective, new_objective
from qbb.standard.domain import Domain, full_domain
from qbb.standard.form import Model
from qbb.standard.region import Region, new_region

MOST_INHERITED = 12  # in the tree


class Legacy(NamedTuple):
    """The vertices that a node leaves to its children, heaviest first."""

    state: Record
    choice: Ints  # (most, G), in the standard form's numbers; only free groups count
    weight: Floats

    def take(self, other: "Legacy") -> None:
        """Copy as many of another's vertices as fit."""
        count = self.state.count = min(other.state.count, self.weight.size)
        self.choice[:count], self.weight[:count] = other.choice[:count], other.weight[:count]


def new_legacy(model: Model, most: int) -> Legacy:
    choice = np.zeros((most, model.groups.start.size - 1), dtype=np.int64)
    return Legacy(record(count=0), choice, np.zeros(most))


class Workspace(NamedTuple):
    model: Model
    best: Incumbent
    meter: Record
    domain: Domain
    region: Region
    objective: NodeObjective
    relaxed: Continuous
    child: Floats  # (N,): a bound on the node's points that choose each variable
    hull: Hull
    legacy: Legacy
    oracle: Oracle
    # `greedy`: CHR tries a greedy vertex before the oracle. `pool`: it offers the oracle's pool as
    # incumbents. `iterations` counts the times that it has looked for a vertex, up to
    # `most_iterations`.
    settings: Record


def new_workspace(model: Model, best: Incumbent, meter: Record, inherited: int) -> Workspace:
    N = model.groups.of.size
    return Workspace(
        model=model,
        best=best,
        meter=meter,
        domain=full_domain(model),
        region=new_region(model),
        objective=new_objective(N),
        relaxed=new_continuous(model),
        child=np.zeros(N),
        hull=new_hull(model),
        legacy=new_legacy(model, inherited),
        oracle=new_oracle(model),
        settings=record(greedy=True, pool=True, iterations=0, most_iterations=UNLIMITED),
    )
